"""Nav2's behaviours, as drivers of the guard: a straight drive over a distance, and a spell of teleoperation.

None of this is trusted. A `Behaviour` lives with the client's goal, and a `StraightDrive` beside the governor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

from govnav.geometry import Pose, wrap
from govnav.limits import describe_limit
from govnav.messages import Change, DriverCommand, GovernorState
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

TOLERANCE = 0.003
"""m short of its distance at which a straight drive is over."""
BLOCKED = 1.0
"""s for which the guard must hold the car, so that something which only passes by is waited for."""
HEADWAY = 0.01
"""m in that time, below which the car counts as held."""
CLOSING_TICKS = 4
"""The time constant with which the last of the distance is covered. It is well above the tick of a command's delay."""
SLOWING = 0.5
"""The share of `drive.acceleration` with which the car slows for the end, so that the guard need not clip it."""
PULSE = 1.1
"""Dead bands. The margin is for a motor that has been learnt to run fast, whose commands the guard lowers."""
ASTRAY = 0.5
"""rad off its line at which the car has been moved by something else. So it has at a wheelbase to the side."""
SETTLING = 3.0
"""Wheelbases over which the car returns to its line."""


class Outcome(str, Enum):
    """How a behaviour ends."""

    DONE = "done"
    CANCELLED = "cancelled"
    PREEMPTED = "preempted"
    INVALID_INPUT = "invalid_input"
    TIMEOUT = "timeout"
    COLLISION_AHEAD = "collision_ahead"
    ODOMETRY_RESET = "odometry_reset"
    TAKEN_OVER = "taken_over"
    ABANDONED = "abandoned"


@dataclass(frozen=True)
class Order:
    """To drive `distance` (m, negative backwards) at `speed` (m/s, positive), or with `teleop` to obey the joystick.

    It is repeated while it lasts. The answer is the same order with the distance `traveled`, and in the end with an
    `outcome` and the `text` that explains it. The order whose `id` is 0 calls off the last.
    """

    id: int = 0
    teleop: bool = False
    distance: float = 0.0
    speed: float = 0.0
    traveled: float = 0.0
    outcome: Outcome | None = None
    text: str = ""


class Behaviour:
    """One goal, from when it `began` (s) until its `order` has an outcome. An `allowance` (s) of zero has no end."""

    def __init__(self, order: Order, began: float, allowance: float) -> None:
        self.order, self.elapsed, self._now, self._allowance = order, 0.0, began, allowance

    def on_answer(self, answer: Order) -> None:
        """Take the governor's answer."""
        if answer.id == self.order.id and self.order.outcome is None:
            self.order = answer

    def end(self, outcome: Outcome, text: str) -> None:
        """End it, unless it is over."""
        if self.order.outcome is None:
            self.order = replace(self.order, outcome=outcome, text=text)

    def step(self, now: float) -> None:
        """Count the time."""
        self.elapsed, self._now = self.elapsed + max(now - self._now, 0.0), now
        if 0 < self._allowance < self.elapsed:
            self.end(Outcome.TIMEOUT, f"the time allowance of {self._allowance:g} s is over")


def straight_order(id: int, vehicle: Vehicle, target: tuple[float, float, float], speed: float) -> Order:
    """Return the order to drive to `target` (m, in the car's frame) at a signed speed. One that is unfit is over."""
    distance, order = target[0], Order(id, distance=target[0], speed=abs(speed))
    if not math.isfinite(sum(target) + speed):
        problem = "the target and the speed must be finite"
    elif any(target[1:]):
        problem = "the target's y and z must be zero, since the car drives straight"
    elif distance and not distance * speed > 0:
        problem = "the speed must have the sign of the target's x, and not be zero"
    elif distance < 0 and not vehicle.drive.reverse:
        problem = "the vehicle file's drive.reverse forbids reversing"
    else:
        return order
    return replace(order, outcome=Outcome.INVALID_INPUT, text=problem)


class StraightDrive:
    """Stops the car, straightens its wheels, and drives along the line on which it then stands.

    `order` says how far it has got.
    """

    def __init__(self, order: Order, vehicle: Vehicle) -> None:
        self.order, self._vehicle, self._sign = order, vehicle, math.copysign(1.0, order.distance)
        self._start: Pose | None = None
        self._standing_since = math.inf
        self._held: tuple[float, float] | None = None
        """Since when (s) the guard has held the car back, and how far (m) that had come."""
        self._closing, self._debt = False, 0.0
        self._pulse = vehicle.drive.dead_band * PULSE
        self._tolerance = max(TOLERANCE, self._pulse / vehicle.timing.rate / 2)
        if order.traveled:
            self._end(Outcome.ABANDONED, "the governor has restarted, so the distance is no longer known")

    def step(self, now: float, state: GovernorState) -> DriverCommand:
        """Return the command for this tick, from the governor's last state."""
        if self._start is None:
            return self._prepare(now, state)
        if state.reason is Reason.ODOMETRY_JUMP:
            self._end(Outcome.ODOMETRY_RESET, "odometry jumped, so the distance is no longer known")
            return self._command(now, 0.0, 0.0)
        drive, off = self._vehicle.drive, self._start.inverse().compose(state.pose)
        if abs(off.y) > self._vehicle.body.wheelbase or abs(wrap(off.yaw)) > ASTRAY:
            self._end(Outcome.TAKEN_OVER, "something else has moved the car off its line")
            return self._command(now, 0.0, 0.0)
        self.order = replace(self.order, traveled=max(self._sign * off.x, 0.0))
        # Where the car would coast to moves at the very speed that is commanded.
        coast = self._sign * state.speed * (drive.lag + max(now - state.stamp, 0.0))
        left = abs(self.order.distance) - self._sign * off.x - coast
        self._closing = left < self._tolerance or (self._closing and not state.at_rest)
        if self._closing and state.at_rest:
            self._end(Outcome.DONE, "the distance is covered")
        self._watch_guard(now, state)

        length = max(SETTLING * self._vehicle.body.wheelbase, 2 * abs(state.speed) * self._vehicle.steering.lag)
        curvature = -(off.y / length + 2 * self._sign * wrap(off.yaw)) / length
        if self._closing:
            return self._command(now, 0.0, curvature)
        closing = left * self._vehicle.timing.rate / CLOSING_TICKS
        top = drive.forward if self._sign > 0 else drive.reverse
        speed = min(self.order.speed, top, math.sqrt(2 * SLOWING * drive.acceleration * left), closing)
        return self._command(now, self._sign * self._pulsed(speed), curvature)

    def _pulsed(self, speed: float) -> float:
        """Return this tick's speed (m/s). One at which the motor would stall is made of pulses."""
        if speed >= self._pulse:
            return speed
        self._debt += speed
        pulse = self._pulse * (self._debt >= self._pulse)
        self._debt -= pulse
        return pulse

    def _prepare(self, now: float, state: GovernorState) -> DriverCommand:
        servo = self._vehicle.steering
        if not state.at_rest or state.reason.is_fault:
            self._standing_since = math.inf
            return self._command(now, 0.0, math.tan(state.steering) / self._vehicle.body.wheelbase)
        self._standing_since = min(self._standing_since, now)
        turning = max(servo.left, servo.right) / servo.rate + 3 * servo.lag
        if abs(state.steering) <= servo.error or not servo.at_rest or abs(now - self._standing_since) > turning:
            self._start = state.pose
        return self._command(now, 0.0, 0.0)

    def _watch_guard(self, now: float, state: GovernorState) -> None:
        made, traveled = state.intervention, self.order.traveled
        if state.reason.is_fault or self._closing or (self._held and traveled > self._held[1] + HEADWAY):
            self._held = None
        elif made is not None and made.change in (Change.BRAKED, Change.STOPPED):
            self._held = self._held or (now, traveled)
            if abs(now - self._held[0]) > BLOCKED:
                self._end(Outcome.COLLISION_AHEAD, describe_limit(made.cause)[1])

    def _command(self, now: float, speed: float, curvature: float) -> DriverCommand:
        """Return what the car's own driver must be sent for this true speed and curvature."""
        servo = self._vehicle.steering
        angle = (math.atan(curvature * self._vehicle.body.wheelbase) - servo.bias) / servo.gain
        return DriverCommand(now, speed / self._vehicle.drive.gain, min(max(angle, -servo.right), servo.left))

    def _end(self, outcome: Outcome, text: str) -> None:
        self.order = replace(self.order, outcome=outcome, text=text)
