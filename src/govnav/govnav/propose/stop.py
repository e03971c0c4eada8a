"""The speeds of a stop: a few more ticks of ordinary driving, then hard braking to rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel
from govnav.control.model import decay
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import usable_jerk

HOLD = 2
"""Ticks of ordinary driving. The next reference normally replaces all but the first."""
RAMP = 0.95
"""The share of `drive.jerk` that a stop uses."""


class Motion(NamedTuple):
    """The arc length (m) and speed (m/s) at which a candidate begins, and the acceleration (m/s²) until then.

    A reference is `late` by so many ticks.
    """

    position: float
    speed: float
    acceleration: float
    late: int

    @property
    def is_parked(self) -> bool:
        """Whether the speed profile has ended. The car itself may still be coasting."""
        return self.speed == 0 and self.acceleration == 0


class Drivetrain(NamedTuple):
    """The tick (s), the motor's lag (s), the share of speed that coasting leaves after a tick, and a stop's jerk."""

    period: float
    lag: float
    left: float
    jerk: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Drivetrain:
        """Return those of a vehicle."""
        period, drive = 1 / vehicle.timing.rate, vehicle.drive
        return cls(period, drive.lag, decay(period, drive.lag), RAMP * usable_jerk(vehicle))


@kernel
def stop_speeds(
    train: Drivetrain, motion: Motion, acceleration: float, hold: int, jerk: float, braking: float
) -> Array:
    """Return the speed at each tick, if `acceleration` is held for some ticks and then ramps to `braking`.

    A ramp that is under way goes on at once. The speeds end where slowing any further would take a negative command.
    """
    period, most = train.period, max(acceleration, 0.0)
    rising = (hold + 2) * period + (most + braking) / jerk
    speeds = np.empty(int((rising + (motion.speed + most * rising) / braking) / period) + 3)
    if acceleration < motion.acceleration - 0.99 * period * jerk:
        hold = min(hold, 1 + motion.late)
    speeds[0], slope, count = motion.speed, acceleration, 1
    while count < len(speeds):
        if count > hold:
            slope = min(max(slope - period * jerk, -braking), slope + period * jerk)
        speeds[count] = speeds[count - 1] + period * slope
        if speeds[count] <= train.left * speeds[count - 1]:
            break
        count += 1
    return speeds[:count]


@kernel
def stop_length(train: Drivetrain, speeds: Array) -> float:
    """Return the distance (m) to rest, with the coasting after the last speed."""
    return float(train.period * (speeds.sum() - (speeds[0] + speeds[-1]) / 2) + train.lag * speeds[-1])
