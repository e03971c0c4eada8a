"""A model of the motor and the servo, which stands in for measurements of acceleration and steering angle."""

from __future__ import annotations

import math
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose
from govnav.vehicle import Vehicle

MEMORY = 1.0
"""s of commands that are kept."""
DENSEST = 3
"""The most commands in a period, on average. A guard sends a driver's new command between its ticks."""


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


FIELDS = len(Sent._fields)


class Actuators:
    """A delay and two first-order lags, driven by the commands sent. Steering is in angles of the wheels.

    Times given to this class are those of commands: `state(now)` is the car's state at `now + delay`.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._servo, self._drive = vehicle.steering, vehicle.drive
        self._delay, self._wheelbase, period = vehicle.timing.delay, vehicle.body.wheelbase, 1 / vehicle.timing.rate
        self._lags = vehicle.drive.lag, vehicle.steering.lag
        self._step, self._closed = vehicle.steering.rate * period, 1 - decay(period, vehicle.steering.lag)
        self._sent: deque[Sent] = deque(maxlen=DENSEST * math.ceil((MEMORY + self._delay) * vehicle.timing.rate))
        self._period, self._rows = period, array("d")
        """The same commands, flat, and some older ones."""
        self._left, self._right = vehicle.lock
        self._found = math.nan, (0.0, 0.0)
        """The last time that `state` was asked for, and its answer."""

    def reset(self, stamp: float, speed: float, steering: float) -> None:
        """Forget the past, and take the car to be holding this speed and wheel angle."""
        self.restore(np.array([[stamp, speed, steering, speed, steering]]))

    def recent(self, count: int) -> Array:
        """Return the commands of the last ticks as rows of `Sent`, oldest first."""
        rows, sent = min(count, len(self._sent)), self._sent
        while rows < len(sent) and sent[-1].stamp - sent[-rows].stamp < (count - 1.5) * self._period:
            rows += 1
        return np.ndarray((rows, FIELDS), buffer=self._rows[len(self._rows) - FIELDS * rows :])

    def restore(self, rows: Array) -> None:
        """Continue from another model's `recent` rows."""
        self._sent.clear()
        self._found = math.nan, (0.0, 0.0)
        for row in rows.tolist():
            self._record(Sent(*row))

    def state(self, now: float) -> tuple[float, float]:
        """Return the speed and wheel angle at which a command sent at `now` will find the car."""
        if now != self._found[0] and self._sent:
            self._found = now, self._after(self._sent[-1], now - self._sent[-1].stamp)
        return self._found[1]

    def steering_command(self, now: float, target: float) -> float:
        """Return the command that brings the wheels to `target` in one tick, or as near as lock and rate allow."""
        angle = self.state(now)[1]
        return self.within_reach(now, angle + min(max(target - angle, -self._step), self._step) / self._closed)

    def within_reach(self, now: float, command: float) -> float:
        """Return the nearest steering command that is within the lock, and that the servo's rate does not limit."""
        angle, lead = self.state(now)[1], self._servo.rate * self._servo.lag
        if lead > 0:
            command = min(max(command, angle - lead), angle + lead)
        return min(max(command, -self._right), self._left)

    def send(self, now: float, speed: float, steering: float) -> float:
        """Record a command, and return the steering to put in it, with the servo's known bias and gain cancelled."""
        servo = self._servo
        stalled = abs(speed) < self._drive.dead_band
        centred = speed == 0 and not servo.at_rest
        self._record(Sent(now, 0.0 if stalled else speed, servo.bias if centred else steering, *self.state(now)))
        return 0.0 if centred else (steering - servo.bias) / servo.gain

    def predict(self, pose: Pose, stamp: float, now: float) -> Pose:
        """Return where a car that was at `pose` at `stamp` will be when a command sent at `now` takes effect."""
        x, y, yaw = pose
        for distance, turn in self.motion(stamp - self._delay, now):
            heading = yaw + turn / 2
            x, y, yaw = x + distance * math.cos(heading), y + distance * math.sin(heading), yaw + turn
        return Pose(x, y, yaw)

    def motion(self, first: float, last: float) -> list[tuple[float, float]]:
        """Return the signed distance (m) and the turn (rad) under each command between two times, oldest first."""
        pieces, (drive_lag, steering_lag) = [], self._lags
        for sent in reversed(self._sent):
            stamp, speed_command, steering_command, speed, steering = sent
            if stamp < last:
                begin = first if first > stamp or sent is self._sent[0] else stamp
                time = last - stamp
                if begin > stamp:
                    (speed, steering), time = self._after(sent, begin - stamp), last - begin
                if time >= 1e-9:  # A lag's mean is its command, plus the lag times its change over the time.
                    later_speed, later_steering = self._after(sent, last - stamp)
                    speed = speed_command + drive_lag * (speed - later_speed) / time
                    steering = steering_command + steering_lag * (steering - later_steering) / time
                distance, last = speed * (last - begin), begin
                pieces.append((distance, distance * math.tan(steering) / self._wheelbase))
            if last <= first:
                break
        pieces.reverse()
        return pieces

    def _record(self, sent: Sent) -> None:
        self._sent.append(sent)
        self._rows.extend(sent)
        if len(self._rows) > 2 * FIELDS * len(self._sent):
            del self._rows[: -FIELDS * len(self._sent)]
        self._found = math.nan, (0.0, 0.0)

    def _after(self, sent: Sent, elapsed: float) -> tuple[float, float]:
        (_, speed_command, steering_command, speed, steering), (drive_lag, steering_lag) = sent, self._lags
        return (
            speed_command + ((speed - speed_command) * math.exp(-elapsed / drive_lag) if drive_lag else 0.0),
            steering_command
            + ((steering - steering_command) * math.exp(-elapsed / steering_lag) if steering_lag else 0.0),
        )
