"""How hard to speed up or slow down, so that ordinary braking will do for all that lies ahead.

Nothing here is trusted. A pace that is too bold is not certified, and the car then brakes harder than it need have.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.propose.route import CURVATURE, SLOPE
from govnav.propose.stop import HOLD, Drivetrain, Motion, stop_length, stop_speeds
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import BESSEL_PEAK, usable_jerk

JERK_SHARE, BRAKING_SHARE, TURNING_SHARE, STEERING_SHARE = 0.9, 0.997, 0.98, 0.6
"""What ordinary driving plans to use of the jerk, its braking, the lateral acceleration and the steering's rate."""
TIGHTENING = 0.4
"""The share of the lateral acceleration that is given up at full lock, where a hard stop is least certain."""
WARY = 0.2
"""s of driving that are kept as slack against `people.speed`."""
BISECTIONS = 9


class Comfort(NamedTuple):
    """The limits of ordinary driving. `bending` (1/m/s) is how fast the curvature may change.

    Each 1/m of curvature takes the share `tightening` off the lateral acceleration.
    """

    acceleration: float
    braking: float
    jerk: float
    turning: float
    bending: float
    tightening: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Comfort:
        """Return those of a vehicle."""
        drive, gentlest = vehicle.drive, vehicle.tuning.stop_time
        braking = min(drive.acceleration, 0.65 * drive.braking)
        return cls(
            acceleration=drive.acceleration,
            braking=min(braking, BESSEL_PEAK * vehicle.top_speed / gentlest) if gentlest else braking,
            jerk=JERK_SHARE * usable_jerk(vehicle),
            turning=TURNING_SHARE * drive.lateral_acceleration,
            bending=STEERING_SHARE * vehicle.steering.rate / vehicle.body.wheelbase,
            tightening=TIGHTENING / max(vehicle.max_curvature),
        )


class Road(NamedTuple):
    """A leg's `shape` in rows `spacing` (m) apart from arc length `start`, where to stop, and the car's top speed.

    The car must be slow enough for a row from `lead` (m) before it.
    """

    shape: Array
    start: float
    spacing: float
    end: float
    top_speed: float
    lead: float


@kernel
def _fits(train: Drivetrain, comfort: Comfort, motion: Motion, way: Road, acceleration: float) -> bool:
    """Return whether one tick of this acceleration leaves an ordinary stop that keeps every limit."""
    braking = max(BRAKING_SHARE * comfort.braking, min(-acceleration, comfort.braking))
    speeds = stop_speeds(train, motion, acceleration, 1, comfort.jerk, braking)
    position, row = motion.position, max(int((motion.position - way.start) / way.spacing), 0)
    for tick in range(1, len(speeds)):
        speed = speeds[tick]
        position += train.period * (speeds[tick - 1] + speed) / 2
        command = (speed - train.left * speeds[tick - 1]) / (1 - train.left)
        if max(speed, command) > way.top_speed:
            return False
        last = min(int((position + way.lead - way.start) / way.spacing) + 1, len(way.shape) - 1)
        for each in range(row, last + 1):
            bend, slope = abs(way.shape[each, CURVATURE]), way.shape[each, SLOPE]
            if (
                speed**2 * bend > comfort.turning * max(1 - comfort.tightening * bend, 0.5)
                or speed * slope > comfort.bending
            ):
                return False
        row = max(int((position - way.start) / way.spacing), 0)
    return bool(position + train.lag * speeds[-1] <= way.end)


@kernel
def ordinary_acceleration(train: Drivetrain, comfort: Comfort, motion: Motion, way: Road) -> float:
    """Return the largest acceleration (m/s²) that fits, or else the most that ordinary braking allows."""
    before, step = motion.acceleration, train.period * comfort.jerk
    high = min(before + step, max(comfort.acceleration, before - step))
    if before < -comfort.braking:
        high = max(high, min(before + train.period * train.jerk, -comfort.braking))
    low = min(max(before - step, -comfort.braking), high)
    if _fits(train, comfort, motion, way, high):
        return high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if _fits(train, comfort, motion, way, middle):
            low = middle
        else:
            high = middle
    return low


@kernel
def accelerations(
    train: Drivetrain, comfort: Comfort, motion: Motion, way: Road, braking: float, last: float
) -> tuple[float, float]:
    """Return the acceleration (m/s²) that a moving car wants, and the least on its way to a stop's `braking`.

    It wants the least if its stop would else end after arc length `last`, by more than the ticks that it holds.
    """
    wanted = ordinary_acceleration(train, comfort, motion, way)
    before = motion.acceleration
    hardest = min(max(before - train.period * train.jerk, -braking), wanted)
    speeds = stop_speeds(train, motion, wanted, HOLD + motion.late, train.jerk, braking)
    overshoots = motion.position + stop_length(train, speeds) > last + HOLD * train.period * motion.speed
    return hardest if overshoots else wanted, hardest


def wary_speed(people: float, speed: float, slack: float, braking: float, top: float) -> float:
    """Return the speed (m/s) that would use up most of a certificate's `slack` (m) against something at `people` (m/s).

    The car is at a `speed` (m/s), and its stops have this `braking` (m/s²).
    """
    if not (people and speed):
        return math.inf
    return max(speed + (slack - WARY * speed) / ((people + speed) / braking + WARY), 0.05 * top)


def ordinary_stop(comfort: Comfort, speed: float, acceleration: float) -> float:
    """Return a little more than the distance (m) in which ordinary braking stops the chain."""
    ramp = max(acceleration + comfort.braking, 0.0) / comfort.jerk
    peak = speed + max(acceleration, 0.0) ** 2 / (2 * comfort.jerk)
    return peak * ramp + peak**2 / (2 * BRAKING_SHARE * comfort.braking)
