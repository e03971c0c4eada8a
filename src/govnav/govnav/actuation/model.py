"""A model of the motor and the servo, which stands in for measurements of acceleration and steering angle."""

from __future__ import annotations

import math
from collections import deque
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose
from govnav.vehicle import Vehicle

MEMORY = 1.0
"""s of commands that are kept."""


def decay(elapsed: float, lag: float) -> float:
    """Return the share of a step that a first-order lag has still to cover after `elapsed` seconds."""
    return math.exp(-elapsed / lag) if lag > 0 else 0.0


def lead(period: float, lag: float) -> float:
    """Return the time (s) by which a lag that is driven to a new value each period runs ahead of a straight ramp."""
    return period * (1 / (1 - decay(period, lag)) - 0.5) - lag


class Sent(NamedTuple):
    """A command, with the speed and wheel angle that the model has when it takes effect, one delay later."""

    stamp: float
    speed_command: float
    steering_command: float
    speed: float
    steering: float


class Actuators:
    """A delay and two first-order lags, driven by the commands sent. Steering is in angles of the wheels.

    Times given to this class are those of commands: `state(now)` is the car's state at `now + delay`.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._delay = vehicle.timing.delay
        self._sent: deque[Sent] = deque(maxlen=math.ceil((MEMORY + self._delay) * vehicle.timing.rate))
        self._left, self._right = vehicle.lock

    def reset(self, stamp: float, speed: float, steering: float) -> None:
        """Forget the past, and take the car to be holding this speed and wheel angle."""
        self._sent.clear()
        self._sent.append(Sent(stamp, speed, steering, speed, steering))

    def recent(self, count: int) -> Array:
        """Return the last commands as rows of `Sent`, oldest first."""
        return np.fromiter(chain(*islice(self._sent, max(len(self._sent) - count, 0), None)), np.float64).reshape(-1, 5)

    def restore(self, rows: Array) -> None:
        """Continue from another model's `recent` rows."""
        self._sent.clear()
        self._sent.extend(Sent(*row) for row in rows.tolist())

    def state(self, now: float) -> tuple[float, float]:
        """Return the speed and wheel angle at which a command sent at `now` will find the car."""
        if not self._sent:
            return 0.0, 0.0
        return self._after(self._sent[-1], now - self._sent[-1].stamp)

    def steering_command(self, now: float, target: float) -> float:
        """Return the command that brings the wheels to `target` in one tick, or as near as lock and rate allow."""
        servo, period = self._vehicle.steering, 1 / self._vehicle.timing.rate
        angle, left = self.state(now)[1], decay(period, servo.lag)
        step = min(max(target - angle, -servo.rate * period), servo.rate * period)
        command = angle + step / (1 - left)
        if servo.lag > 0:
            command = min(max(command, angle - servo.rate * servo.lag), angle + servo.rate * servo.lag)
        return min(max(command, -self._right), self._left)

    def send(self, now: float, speed: float, steering: float) -> float:
        """Record a command, and return the steering to put in it, with the servo's known bias and gain cancelled."""
        servo = self._vehicle.steering
        stalled = abs(speed) < self._vehicle.drive.dead_band
        centred = speed == 0 and not servo.at_rest
        self._sent.append(Sent(now, 0.0 if stalled else speed, servo.bias if centred else steering, *self.state(now)))
        return 0.0 if centred else (steering - servo.bias) / servo.gain

    def predict(self, pose: Pose, stamp: float, now: float) -> Pose:
        """Return where a car that was at `pose` at `stamp` will be when a command sent at `now` takes effect."""
        x, y, yaw = pose
        for distance, turn in self.motion(stamp - self._delay, now):
            x += distance * math.cos(yaw + turn / 2)
            y += distance * math.sin(yaw + turn / 2)
            yaw += turn
        return Pose(x, y, yaw)

    def motion(self, first: float, last: float) -> list[tuple[float, float]]:
        """Return the signed distance (m) and the turn (rad) under each command between two times, oldest first."""
        pieces = []
        for sent in reversed(self._sent):
            if sent.stamp < last:
                begin = first if sent is self._sent[0] else max(first, sent.stamp)
                speed, steering = self._mean(sent, max(begin - sent.stamp, 0.0), last - sent.stamp)
                distance = speed * (last - begin)
                pieces.append((distance, distance * math.tan(steering) / self._vehicle.body.wheelbase))
                last = begin
            if last <= first:
                break
        return pieces[::-1]

    def _after(self, sent: Sent, elapsed: float) -> tuple[float, float]:
        drive, servo = self._vehicle.drive, self._vehicle.steering
        return (
            sent.speed_command + (sent.speed - sent.speed_command) * decay(elapsed, drive.lag),
            sent.steering_command + (sent.steering - sent.steering_command) * decay(elapsed, servo.lag),
        )

    def _mean(self, sent: Sent, begin: float, end: float) -> tuple[float, float]:
        """Return the mean speed and wheel angle between two times after a command."""
        (speed, steering), (later_speed, later_steering) = self._after(sent, begin), self._after(sent, end)
        if end - begin < 1e-9:
            return speed, steering
        return (
            sent.speed_command + self._vehicle.drive.lag * (speed - later_speed) / (end - begin),
            sent.steering_command + self._vehicle.steering.lag * (steering - later_steering) / (end - begin),
        )
