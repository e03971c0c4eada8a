"""How much of the car's place its odometry may have lost, between any two moments."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.perception.history import MEMORY
from govnav.vehicle import LARGEST_TRANSFER, Vehicle

SMOOTHING = 0.1
"""s, the time constant with which the wheels' acceleration is estimated."""


class Rates(NamedTuple):
    """The first six keys of the vehicle file's `drift`."""

    distance: float
    sideways: float
    skid: float
    heading: float
    turn: float
    gyro: float


class Error(NamedTuple):
    """Bounds on the error of a motion: of where the car is (m), and of its heading (rad)."""

    position: float = 0.0
    heading: float = 0.0

    def at(self, distance: float) -> float:
        """Return the bound (m) for a place this far from the car."""
        return self.position + distance * self.heading

    def plus(self, other: Error) -> Error:
        """Return the bounds on the sum of two errors."""
        return Error(self.position + other.position, self.heading + other.heading)


EXACT = Error()


class Stretch(NamedTuple):
    """A part of a drive: the distance (m) and the turn (rad), both positive."""

    distance: float
    turn: float


class Slide(NamedTuple):
    """An error of up to `length` (m) either way along `direction` (rad), and of up to `stray` (m) across that."""

    length: float
    direction: float
    stray: float


class Mark(NamedTuple):
    """Running totals up to a sample of the odometry. `position` includes what errors of heading have led to."""

    stamp: float
    pose: Pose
    distance: float
    position: float
    heading: float
    slide: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def slide_since(self, earlier: Mark) -> Slide:
        """Return the part of `since(earlier).position` that lies along corridors. Cauchy-Schwarz bounds its stray."""
        length, cos, sin = (new - old for new, old in zip(self.slide, earlier.slide, strict=True))
        length = min(max(length, 0.0), self.since(earlier).position)
        return Slide(length, math.atan2(sin, cos) / 2, math.sqrt(max(length * (length - math.hypot(cos, sin)) / 2, 0)))

    def since(self, earlier: Mark) -> Error:
        """Return the error of the motion from an earlier mark to this one."""
        position = self.position - earlier.position - earlier.heading * (self.distance - earlier.distance)
        return Error(max(position, 0.0), max(self.heading - earlier.heading, 0.0))


def wheel_rates(vehicle: Vehicle, corrected: bool = True) -> Rates:
    """Return the bounds on the wheels' drift. Unless the odometer has `corrected` them, their known errors add."""
    drift, wheels = vehicle.drift, vehicle.wheels
    if corrected:
        return Rates(drift.distance, drift.sideways, drift.skid, drift.heading, drift.turn, drift.gyro)
    squared_speed = vehicle.top_speed**2
    understeer = abs(wheels.understeer) * squared_speed / vehicle.body.wheelbase
    early = float(wheels.is_commanded)  # Such a heading may show all of a turn before the car makes any.
    return Rates(
        drift.distance + abs(wheels.scale - 1),
        drift.sideways,
        drift.skid + abs(wheels.slip) * squared_speed,
        drift.heading + abs(wheels.curvature_bias),
        drift.turn + abs(wheels.turn_scale - 1) + understeer + early,
        drift.gyro + abs(wheels.gyro_bias),
    )


def gyro_rates(vehicle: Vehicle) -> Rates:
    """Return the bounds on the drift of the corrected wheels, when their turn comes from the IMU."""
    return wheel_rates(vehicle)._replace(heading=0.0, turn=vehicle.imu.scale_error, gyro=vehicle.imu.bias_error)


def least_stretch(vehicle: Vehicle) -> Stretch:
    """Return the motion that noise alone never amounts to."""
    return Stretch(3 * vehicle.odometry.position_error, 2.1 * vehicle.odometry.heading_error)


def wheel_error(rates: Rates, curvature: float, distance: float, turn: float, time: float) -> Error:
    """Return the most that the wheels lose over a short stretch, on a car that turns by at most `curvature` (1/m).

    However long a car stands, its gyro has drifted by no more than it shows.
    """
    along, sideways, skid, by_distance, by_turn, gyro = rates
    position = math.hypot(along * distance, sideways * distance + skid * turn)
    return Error(position, by_distance * distance + by_turn * turn + min(gyro * time, turn + distance * curvature))


class Trip:
    """Cuts a drive into stretches, each too long to be noise, so that a standing car covers no distance."""

    def __init__(self, vehicle: Vehicle, first: Odometry) -> None:
        self._curvature, self._least = max(vehicle.max_curvature), least_stretch(vehicle)
        self._from, self._counted = first, EXACT
        self._last, self._rates = first, wheel_rates(vehicle)

    def add(self, odometry: Odometry, rates: Rates) -> tuple[float, Error]:
        """Take a sample with an unwrapped heading. Return the length of any stretch that it completes, and the loss.

        A stretch's loss is counted as it grows, since a gyro may take many seconds to complete one.
        """
        counted = self._counted
        if rates != self._rates and counted is not EXACT:  # What is counted so far was lost at other rates.
            self._counted = counted = self._loss(self._last, rates)[2]
        self._last, self._rates = odometry, rates
        distance, turn, lost = self._loss(odometry, rates)
        if counted is not EXACT:
            lost = Error(max(lost.position - counted.position, 0.0), max(lost.heading - counted.heading, 0.0))
        if distance <= self._least.distance and turn <= self._least.turn:
            self._counted = counted.plus(lost)
            return 0.0, lost
        self._from, self._counted = odometry, EXACT
        return distance, lost

    def _loss(self, odometry: Odometry, rates: Rates) -> tuple[float, float, Error]:
        """Return the distance, the turn and the loss from the start of the stretch."""
        start = self._from
        distance, turn = start.pose.distance(odometry.pose), abs(odometry.pose.yaw - start.pose.yaw)
        return distance, turn, wheel_error(rates, self._curvature, distance, turn, abs(odometry.stamp - start.stamp))


class Mistiming:
    """What a heading that is computed from the steering command loses while that changes.

    The true servo may be early or late, and the car's yaw trails its wheels. So the true curvature is somewhere among
    those of the recent past. That costs heading before the car has turned at all, which no rate per radian covers.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._time, self._yaw_lag = vehicle.timing.delay_error + vehicle.steering.lag_error, vehicle.tyres.yaw_lag
        self._low = self._high = 0.0

    def add(self, curvature: float, speed: float, elapsed: float) -> float:
        """Take the curvature (1/m) that the car is reckoned to have had for `elapsed` (s). Return the loss (rad)."""
        below, above = max(curvature - self._low, 0.0), max(self._high - curvature, 0.0)
        lag = self._time + self._yaw_lag * abs(speed)
        kept = math.exp(-elapsed / lag) if lag else 0.0
        self._low, self._high = curvature - kept * below, curvature + kept * above
        return abs(speed) * max(below, above) * lag * (1 - kept)


class Slipping:
    """What the tyres cost dead reckoning, per radian turned, beyond `drift`'s rates, which were measured at one pace.

    With the share `m` of an axle's load moved, the rear axle skids by a further `slip v² m / (1 - m)`. A heading that
    is computed from the steering is also off by `(understeer + 2 slip m / (1 - m²)) v² / wheelbase`. Where the file
    bounds the slip from both sides, what `wheels.slip` may leave of it skids too.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, tyres, cancelled = vehicle, vehicle.tyres, vehicle.wheels.slip
        self._speed: float | None = None
        self._unknown = max(tyres.slip - cancelled, cancelled - tyres.least_slip) if tyres.least_slip else 0.0

    def add(self, speed: float, elapsed: float) -> Error:
        """Take the speed, `elapsed` (s) after the last. Return the loss per radian."""
        vehicle, tyres = self._vehicle, self._vehicle.tyres
        smooth = speed if self._speed is None else self._speed
        change = (speed - smooth) * -math.expm1(-elapsed / SMOOTHING)
        self._speed = smooth + change
        moved = min(tyres.transfer * abs(change) / elapsed, LARGEST_TRANSFER)
        skid = (self._unknown + tyres.slip * moved / (1 - moved)) * speed**2
        turn = (tyres.understeer + 2 * tyres.slip * moved / (1 - moved**2)) * speed**2 / vehicle.body.wheelbase
        turn = max(turn - vehicle.drift.turn, 0.0) * vehicle.wheels.is_commanded
        return Error(max(skid - vehicle.drift.skid, 0.0), turn)


class DriftLog:
    """The marks of the recent past. `rates` bound the drift of the odometry that is coming in, if matching fails.

    Between two marks, noise may hide a least stretch, and may have had another counted early. What can be lost in
    those is `uncounted`.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.rates = self._uncorrected = wheel_rates(vehicle, corrected=False)
        self._vehicle, self._corrected = vehicle, wheel_rates(vehicle)
        least = wheel_error(self.rates, max(vehicle.max_curvature), *least_stretch(vehicle), 0.0)
        self.uncounted = self._hidden = least.plus(least)
        self._marks: deque[Mark] = deque()
        self._trip: Trip | None = None
        self._totals, self._epoch = (0.0, 0.0), 0

    @property
    def latest(self) -> Mark:
        """The newest mark. There must have been a sample."""
        return self._marks[-1]

    def add(self, odometry: Odometry, epoch: int = 0) -> None:
        """Take a sample of a `History`. The marks start afresh with each of its epochs."""
        if self._trip is None or epoch != self._epoch:
            self._epoch = epoch
            self._trip, self._totals = Trip(self._vehicle, odometry), odometry.drift or (0.0, 0.0)
            self._marks = deque([Mark(odometry.stamp, odometry.pose, 0.0, 0.0, 0.0, odometry.slide)])
        self.rates, self.uncounted = (
            (self._uncorrected, self._hidden) if odometry.drift is None else (self._corrected, EXACT)
        )
        last, (distance, (position, heading)) = self._marks[-1], self._trip.add(odometry, self.rates)
        if odometry.drift is not None:
            position, heading = odometry.drift[0] - self._totals[0], odometry.drift[1] - self._totals[1]
            self._totals = odometry.drift
        heading += last.heading
        position += last.position + heading * distance
        marks, stamp = self._marks, odometry.stamp
        if stamp < last.stamp:
            marks.clear()
        marks.append(Mark(stamp, odometry.pose, last.distance + distance, position, heading, odometry.slide))
        while len(marks) > 1 and marks[1].stamp < stamp - MEMORY:
            marks.popleft()

    def at(self, stamp: float) -> Mark:
        """Return the last mark that is no later than a stamp of the history."""
        for mark in reversed(self._marks):
            if mark.stamp <= stamp:
                break
        return mark
