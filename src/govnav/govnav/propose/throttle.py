"""From a stop's speeds to the motor's commands, whose input is the jerk. Nothing here is trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.control.estimator import REST
from govnav.control.model import decay
from govnav.geometry import Array
from govnav.propose.stop import Drivetrain
from govnav.vehicle import Vehicle

COMMAND, ANGLE, SPEED, SLOPE, DEBT, PULSING, BRAKED, EXCESS, TARGET = range(9)
"""The columns of a draft, which has a row for each tick. The first two are the candidate's commands, and the rest is
what the next draft goes on from: the profile's speed after the tick and its slope, the distance (m) that pulses owe,
whether one is under way, the recent braking (m/s²), the lateral chain's last state (1/m), and the wheels' target."""
NUDGE = 0.009
"""m/s, the most reverse that is commanded against the last of the speed."""
LONGEST_END = 100
"""Ticks of pulses or of the finish."""


class Throttle(NamedTuple):
    """Speeds inside the `dead_band` (m/s) are made of pulses.

    Left to its lag, the last of a stop would take four lags. So the finish commands reverse, to keep up to `finish`
    (m/s²) of braking until the speed is what `doubt` (s) could cancel but for `creep` (m/s), and then a `nudge` (m/s).
    A car that cannot reverse, has a dead band, or steers by its speed's sign is left to coast.
    """

    dead_band: float
    finish: float
    nudge: float
    doubt: float
    creep: float
    kept: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Throttle:
        """Return that of a vehicle."""
        drive, creep = vehicle.drive, REST * vehicle.top_speed
        able = drive.lag > 0 and drive.dead_band == 0 and vehicle.steering.at_rest
        return cls(
            dead_band=drive.dead_band * (1 + 1e-6),  # Still outside the band after rounding to single precision.
            finish=min(drive.acceleration, min(drive.forward, drive.reverse) / drive.lag) if able else 0.0,
            nudge=min(NUDGE, creep / (1 + drive.gain_error)),
            doubt=drive.lag_error + 2 * vehicle.timing.delay_error,
            creep=creep,
            kept=decay(1 / vehicle.timing.rate, drive.lag + drive.lag_error),
        )


@leaf
def _finish(train: Drivetrain, throttle: Throttle, speed: float, braking: float, braked: float) -> float:
    if not throttle.nudge / 4 < speed <= throttle.finish * train.lag:
        return 0.0
    wanted = max(speed - min(braking, throttle.finish) * train.period, throttle.doubt * braked - throttle.creep)
    wanted = max(min(wanted, train.left * speed - (1 - train.left) * throttle.nudge), 0.0)
    return (wanted - train.left * speed) / (1 - train.left)


@kernel
def throttle_for(
    train: Drivetrain, throttle: Throttle, speeds: Array, last: Array, speed: float, slope: float
) -> Array:
    """Return a draft with the commands that invert the motor's lag, for a model at this `speed` and `slope`.

    `last` is the row of the tick before. A pulse only pays off debt, so the car is never ahead of its profile.
    """
    period, left, band = train.period, train.left, throttle.dead_band
    draft, debt, pulsing, braked = (
        np.zeros((len(speeds) + LONGEST_END, TARGET + 1)),
        last[DEBT],
        last[PULSING],
        last[BRAKED],
    )
    for tick in range(len(draft)):
        row, running = draft[tick], tick + 1 < len(speeds)
        braking = max(-slope, 0.0)
        braked, command = braking + throttle.kept * max(braked - braking, 0.0), 0.0
        if running:
            row[SPEED], row[SLOPE] = speeds[tick + 1], (speeds[tick + 1] - speeds[tick]) / period
            command = (speeds[tick + 1] - left * speeds[tick]) / (1 - left)
        if command >= band:
            pulsing, command = 1.0, command if running else _finish(train, throttle, speed, braking, braked)
        else:
            debt += command * period
            pulsing = 0.0 if debt < band * period else 1.0 if not running or debt >= band * train.lag else pulsing
            debt, command = debt - pulsing * band * period, pulsing * band
        row[COMMAND], row[DEBT], row[PULSING], row[BRAKED] = command, debt, pulsing, braked
        slope = (1 - left) * (command - speed) / period
        speed += period * slope
        if not (running or command):
            return draft[: tick + 1]
    return draft
