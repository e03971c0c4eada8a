"""The car's own odometry, with what is known to be wrong with it cancelled."""

from __future__ import annotations

import copy
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.messages import Command, Odometry
from govnav.vehicle import Vehicle

REMEMBERED = 256
"""Steering commands that are kept, to be acted on after `wheels.delay`."""
CREEP = 1e-5
"""m. A shorter step does not show the curvature that was commanded."""


class _Model(NamedTuple):
    """The `wheels` section, with the wheelbase and the steering's rate."""

    scale: float
    turn_scale: float
    curvature_bias: float
    gyro_bias: float
    slip: float
    understeer: float
    delay: float
    lag: float
    wheelbase: float
    steering_rate: float


@kernel
def _steer(model: _Model, told: Array, start: float, end: float, angle: float) -> tuple[float, float]:
    """Return the wheels' angle at `end`, and its mean since `start`.

    `told` holds rows of (until, angle, the angle that the stack sent), in order.
    """
    steps = min(int((end - start) / 0.004) + 1, 100)
    step, total, row = (end - start) / steps, 0.0, len(told) - 1
    while row > 0 and told[row - 1, 0] > start - model.delay:
        row -= 1
    for i in range(steps):
        # The command is averaged over the step, so that the result changes smoothly with the delay.
        first = start + i * step - model.delay
        last, target = first + step, 0.0
        while row < len(told) - 1 and told[row, 0] < last:
            target += (told[row, 0] - first) * told[row, 1]
            first, row = told[row, 0], row + 1
        target = (target + (last - first) * told[row, 1]) / step
        change = (target - angle) * (1 - math.exp(-step / max(model.lag, 1e-9)))
        change = min(max(change, -model.steering_rate * step), model.steering_rate * step)
        total, angle = total + angle + change / 2, angle + change
    return angle, total / steps


@kernel
def _steer_unseen(model: _Model, told: Array, end: float, stood: float, angle: float) -> float:
    """Return the wheels' angle after the car `stood` (s) until `end`, given that before.

    A standing car shows no commands. They differ from the newest one as those that the stack sent do, and so not at
    all if it is not driving. Timing leaves open which of the last few it is that now shows.
    """
    shown, one, two, three = told[-1, 1], told[-1, 2], told[-2, 2], told[-3, 2]
    sent = min(max(shown, min(one, two, three)), max(one, two, three))
    for row in range(len(told) - 1):
        if told[row, 0] > end - stood + 1e-6:
            told[row, 1] = shown + told[row, 2] - sent
    settled = model.delay + 10 * model.lag + math.pi / model.steering_rate
    return _steer(model, told, end - min(stood, settled), end, angle if stood < settled else shown)[0]


@kernel
def _reckon(model: _Model, rows: Array, state: Array, told: Array, sent: float) -> Array:
    """Return corrected rows for all of `rows` but the first, which `state` stands for.

    `sent` is the angle (rad) that the stack commanded throughout them.
    """
    result = np.empty((len(rows) - 1, 5))
    for i in range(len(result)):
        elapsed, turn = rows[i + 1, 0] - rows[i, 0], (rows[i + 1, 3] - rows[i, 3] + math.pi) % math.tau - math.pi
        dx, dy, yaw = rows[i + 1, 1] - rows[i, 1], rows[i + 1, 2] - rows[i, 2], rows[i, 3] + turn / 2
        ahead = model.scale * (dx * math.cos(yaw) + dy * math.sin(yaw))
        aside = model.scale * (dy * math.cos(yaw) - dx * math.sin(yaw))
        speed = model.scale * (rows[i, 4] + rows[i + 1, 4]) / 2
        turn = model.turn_scale * (turn - model.gyro_bias * elapsed)
        if model.delay + model.lag > 0:
            for row in range(len(told) - 1):
                told[row, 0], told[row, 1], told[row, 2] = told[row + 1, 0], told[row + 1, 1], told[row + 1, 2]
            told[-1, 0], told[-1, 2], angle = rows[i + 1, 0], sent, state[3]
            if abs(ahead) > CREEP:
                told[-1, 1] = math.atan(model.wheelbase * turn / ahead)
                if state[4] > 0:
                    state[3] = _steer_unseen(model, told, rows[i, 0], state[4], state[3])
                state[3], angle = _steer(model, told, rows[i, 0], rows[i + 1, 0], state[3])
            state[4] = 0.0 if abs(ahead) > CREEP else state[4] + elapsed
            turn = ahead * math.tan(angle) / model.wheelbase
        turn = (turn + model.curvature_bias * ahead) / max(1 + model.understeer * speed**2 / model.wheelbase, 0.5)
        aside -= model.slip * speed * abs(speed) * turn
        cos, sin = math.cos(state[2] + turn / 2), math.sin(state[2] + turn / 2)
        state[0] += cos * ahead - sin * aside
        state[1] += sin * ahead + cos * aside
        state[2] += turn
        result[i, 0], result[i, 1], result[i, 2], result[i, 3] = rows[i + 1, 0], state[0], state[1], state[2]
        result[i, 4] = model.scale * rows[i + 1, 4]
    return result


class SentAngles:
    """The stack's own steering commands, as a heading that is computed from them would show them."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._servo, self._bias = vehicle.steering, vehicle.body.wheelbase * vehicle.wheels.curvature_bias
        self._late = vehicle.timing.delay + min(vehicle.timing.motor_lead, 0.0) - vehicle.wheels.delay
        self._sent: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)

    def __deepcopy__(self, memo: dict[int, Any]) -> SentAngles:
        twin = copy.copy(self)
        twin._sent = self._sent.copy()
        return twin

    def add(self, command: Command) -> None:
        """Take a command. One that is not finite is ignored."""
        if math.isfinite(command.stamp + command.steering):
            wheels = self._servo.gain * command.steering + self._servo.bias
            self._sent.append((command.stamp + self._late, math.atan(math.tan(wheels) - self._bias)))

    def at(self, stamp: float) -> float:
        """Return the angle (rad) that shows at this time, or 0 before the first."""
        return next((angle for since, angle in reversed(self._sent) if since <= stamp), 0.0)


class DeadReckoning:
    """Integrates the corrected steps of the car's odometry, from the sample `first`, at `pose` or at its own."""

    def __init__(self, vehicle: Vehicle, first: Odometry, pose: Pose | None = None) -> None:
        self._model = _Model(
            **vehicle.wheels.model_dump(), wheelbase=vehicle.body.wheelbase, steering_rate=vehicle.steering.rate
        )
        self._last = (first.stamp, *first.pose, first.speed)
        self._state = np.array([*(pose or first.pose), 0.0, math.inf])
        """x, y, yaw, the wheels' angle, and the time for which the car has stood."""
        self._told = np.zeros((REMEMBERED, 3))
        self._told[:, 0] = first.stamp

    @property
    def curvature(self) -> float:
        """The curvature (1/m) at which the wheels are taken to stand, if the heading comes from their command."""
        return math.tan(self._state[3]) / self._model.wheelbase

    def step(self, odometry: Odometry, sent: SentAngles) -> Odometry:
        """Return the corrected measurement. Its stamp must be later than the last."""
        before, self._last = self._last, (odometry.stamp, *odometry.pose, odometry.speed)
        rows, angle = np.array([before, self._last], dtype=np.float64), sent.at((before[0] + odometry.stamp) / 2)
        _, x, y, yaw, speed = _reckon(self._model, rows, self._state, self._told, angle)[0].tolist()
        return Odometry(odometry.stamp, Pose(x, y, yaw), speed)

    @classmethod
    def of_drive(cls, vehicle: Vehicle, rows: Array) -> Array:
        """Return a whole drive corrected: rows of (stamp, x, y, yaw, speed), in order of time."""
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        stamp, x, y, yaw, speed = rows[0].tolist()
        self = cls(vehicle, Odometry(stamp, Pose(x, y, yaw), speed))
        first = [stamp, x, y, yaw, vehicle.wheels.scale * speed]
        return np.vstack([first, _reckon(self._model, rows, self._state, self._told, 0.0)])
