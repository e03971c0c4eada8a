"""From drive commands to the joints of the Gazebo car. Nothing here imports ROS."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from govnav.errors import InputError
from govnav.vehicle import Body, Lidar, Vehicle


def lidar_name(stem: str, index: int) -> str:
    """Return a name for the topic or the frame of one of a vehicle's lidars: `scan`, `scan_2` and so on."""
    return f"{stem}_{index + 1}" if index else stem


class Joints(NamedTuple):
    """The knuckles' angles (rad) and the rear wheels' speeds (rad/s). Each name is a joint's and a topic's."""

    left_knuckle: float
    right_knuckle: float
    rear_left_wheel: float
    rear_right_wheel: float


@dataclass(frozen=True)
class Chassis:
    """The sizes (m) that a model needs and a vehicle file does not give."""

    wheelbase: float
    track: float
    wheel_radius: float
    lidar_height: float

    @classmethod
    def inside(cls, body: Body) -> Chassis:
        """Return a chassis whose wheels stay inside the body's rectangle, however they are steered."""
        overhang = min(body.rear, body.front - body.wheelbase)
        if overhang < 0.04 * body.wheelbase:
            raise InputError(
                f"the body leaves no room for wheels: it must reach {0.04 * body.wheelbase:.3g} m beyond each axle"
            )
        radius = min(0.15 * body.wheelbase, body.width / 5, overhang)
        return cls(body.wheelbase, body.width - 2 * radius, radius, lidar_height=3 * radius)

    def mount(self, lidar: Lidar) -> tuple[float, ...]:
        """Return a sensor's (x, y, z, roll, pitch, yaw) on the model. Gazebo's cameras have x forward too."""
        if lidar.is_3d:
            return lidar.x, lidar.y, lidar.z, lidar.roll, lidar.pitch, lidar.yaw
        return lidar.x, lidar.y, self.lidar_height, 0.0, 0.0, lidar.yaw

    def joints(self, speed: float, steering: float) -> Joints:
        """Return the joints at which all four wheels roll about one centre, for a bicycle's speed and steering."""
        slope = math.tan(steering)
        spread = slope * self.track / (2 * self.wheelbase)
        spin = speed / self.wheel_radius
        return Joints(
            math.atan2(slope, 1 - spread), math.atan2(slope, 1 + spread), spin * (1 - spread), spin * (1 + spread)
        )


class Actuators:
    """The servo and motor that the vehicle file describes, and a watchdog.

    Gazebo's joint controllers follow at once and hold their last value for ever. The controller expects a delay and
    two lags, so they are added here. After `timeout` seconds without a usable command the car brakes at its limit,
    with the wheels held where they are.
    """

    def __init__(self, vehicle: Vehicle, timeout: float) -> None:
        self._vehicle = vehicle
        self._chassis = Chassis.inside(vehicle.body)
        self._timeout = timeout
        self._reset(-math.inf)

    def _reset(self, now: float) -> None:
        self._time = now
        self._waiting: deque[tuple[float, float, float]] = deque()
        self._newest = self._expiry = -math.inf
        self._target = (0.0, 0.0)
        self._speed = self._steering = 0.0

    @property
    def timed_out(self) -> bool:
        """Whether the watchdog, and not a command, is in charge."""
        return self._time >= self._expiry

    def on_command(self, stamp: float, speed: float, steering: float) -> None:
        """Take a command, whose delay counts from `stamp`. One that is out of order or not finite is dropped."""
        if stamp < self._newest or not all(map(math.isfinite, (stamp, speed, steering))):
            return
        servo, drive = self._vehicle.steering, self._vehicle.drive
        self._newest = stamp
        self._waiting.append(
            (
                stamp + self._vehicle.timing.delay,
                speed if abs(speed) >= drive.dead_band else 0.0,
                servo.gain * min(max(steering, -servo.right), servo.left) + servo.bias,
            )
        )

    def step(self, now: float) -> Joints:
        """Return the joints at `now`. A clock that goes back means that the world was reset."""
        if now < self._time:
            self._reset(now)
        while self._waiting and self._waiting[0][0] <= now:
            due, speed, steering = self._waiting.popleft()
            self._run_until(due)
            self._target, self._expiry = (speed, steering), due + self._timeout
        self._run_until(now)
        return self._chassis.joints(self._speed, self._steering)

    def _run_until(self, end: float) -> None:
        servo, drive = self._vehicle.steering, self._vehicle.drive
        commanded = min(end, self._expiry) - self._time
        if commanded > 0:
            self._speed = _follow(self._speed, self._target[0], drive.lag, drive.braking, commanded)
            self._steering = _follow(self._steering, self._target[1], servo.lag, servo.rate, commanded)
        unattended = end - max(self._time, self._expiry)
        if unattended > 0:
            self._speed = _follow(self._speed, 0.0, 0.0, drive.braking, unattended)
        self._time = max(self._time, end)


def _follow(value: float, target: float, lag: float, rate: float, duration: float) -> float:
    """Solve `value' = clip((target - value) / lag, ±rate)` over `duration`."""
    gap = abs(target - value)
    saturated = min(duration, max(0.0, gap / rate - lag))
    gap -= rate * saturated
    if duration > saturated:
        gap = gap * math.exp((saturated - duration) / lag) if lag > 0 else 0.0
    return target - math.copysign(gap, target - value)
