"""How far the car went between two measurements: by its pose, by its wheels, and by the model of its commands."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.control.model import Actuators
from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.vehicle import Vehicle

SLACK = 1.5
"""The multiple of what the vehicle file's bounds explain, beyond which a difference is taken to be real."""
CREEP_SLIP = 0.25
"""The share of the distance by which wheels that grip may disagree with the pose."""
UNSHOWN = 0.05
"""m/s below which a VESC's odometry reads zero."""


def position_noise(vehicle: Vehicle) -> float:
    """Return the distance (m) between two measured poses that noise alone never amounts to."""
    return 2 * math.sqrt(2) * vehicle.odometry.position_error + 0.01 * vehicle.body.wheelbase


def advance(last: Pose, pose: Pose) -> float:
    """Return the signed distance (m) along the car's heading between two poses, whose headings are unwrapped."""
    heading = (last.yaw + pose.yaw) / 2
    return (pose.x - last.x) * math.cos(heading) + (pose.y - last.y) * math.sin(heading)


def shrink(value: float, by: float) -> float:
    """Return a value that is nearer to zero by this much, or zero."""
    return value - by if value > by else value + by if value < -by else 0.0


class Stride(NamedTuple):
    """The `elapsed` (s) up to a measurement, in which the pose `moved` (m).

    `wheels` and `model` are mean speeds (m/s). The bounds on the motor explain `allowance` (m) between the pose and
    the model, and the odometry may have `lost` (m) more. While the car is `sliding`, its wheels do not show its motion.
    """

    stamp: float
    elapsed: float
    pose: Pose
    moved: float
    wheels: float
    model: float
    allowance: float
    lost: float
    sliding: bool

    @property
    def excess(self) -> float:
        """The signed distance (m) that the car went without being told to."""
        return self.moved - self.model * self.elapsed


class Strides:
    """Cuts odometry with unwrapped headings into strides."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._noise = vehicle, position_noise(vehicle)
        self._time_error = vehicle.timing.delay_error + vehicle.drive.lag_error
        self._speed_error = max(vehicle.odometry.speed_error, UNSHOWN)
        self.reset()

    def reset(self) -> None:
        """Start afresh, as when the odometry has been interrupted."""
        self._last: Odometry | None = None
        self._model = self._slide = 0.0

    def add(self, odometry: Odometry, actuators: Actuators) -> Stride | None:
        """Take the newest measurement, and return the stride that it ends, if it is new."""
        car, last, self._last = self._vehicle, self._last, odometry
        if last is None or (elapsed := odometry.stamp - last.stamp) <= 0:
            return None
        pieces = actuators.motion(last.stamp - car.timing.delay, odometry.stamp - car.timing.delay)
        distance, moved = sum(piece[0] for piece in pieces), advance(last.pose, odometry.pose)
        wheels, before, self._model = (last.speed + odometry.speed) / 2, self._model, distance / elapsed
        allowance = car.drive.gain_error * abs(distance) + self._time_error * abs(self._model - before)
        lost = (car.drift.distance + abs(car.wheels.scale - 1) * (odometry.drift is None)) * abs(distance)
        if last.drift is not None and odometry.drift is not None:
            # A lidar whose stamps wander corrects the pose only once the car has stopped. That is no motion.
            booked = odometry.drift[0] - last.drift[0]
            is_correction = abs(self._model) < UNSHOWN or booked > lost + car.odometry.position_error
            lost = booked if is_correction else min(lost, booked)
        slide = shrink(self._slide + moved - wheels * elapsed, (self._speed_error + CREEP_SLIP * abs(wheels)) * elapsed)
        self._slide = min(max(slide, -SLACK * self._noise), SLACK * self._noise)
        sliding = abs(slide) > self._noise
        return Stride(
            odometry.stamp, elapsed, odometry.pose, moved, wheels, self._model, SLACK * allowance, lost, sliding
        )
