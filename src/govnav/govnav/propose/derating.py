"""The limits that the governor drives within, lowered when the car proves weaker than its file says."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from govnav.control.grip import Grip
from govnav.control.takeover import TRIAL
from govnav.limits import Limit
from govnav.messages import ControllerState, Odometry
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import derive_tuning

STEERING_STEP, SPEED_STEP = 0.9, 0.7
"""What is left of the curvature, or of the speed, after each fault."""
LEAST_STEERING, LEAST_SPEED = 0.5, 0.25
SATURATED = 0.85
"""The share of the lock beyond which even a small surprise means that the car has less of it."""
RECOVERY = 60.0
"""s without a fault after which one step of the speed is given back. Steering is never given back."""
CAUTION, CAUTIOUS_TIME = 0.6, 2.0
"""The share of the speed that is left during a surprise, and the seconds after it in which the rest is given back."""
MISTAKEN = 3.0
"""s before a takeover or a slip is recognized, in which a poor response is put down to it."""
FIRM_TRIAL = 4
"""Every so many trials of a car that was taken over are twice as fast, for a sill or a motor that stalls when slow."""
BRAKING, SLOWING, SPEEDING, TURNING = 0.85, 0.55, 0.7, 0.5
"""The shares of the grip that a slip showed, which the car then counts on. It may brake and turn at once."""
ICY = 0.12
"""The share of `drive.braking` below which the wheels slip too easily for any stop to be certified. The car
then goes on uncertified, slowly enough to stop in half a wheelbase."""
FIRST_TEST = 30.0
"""Wheelbases without a slip after which the car tests the floor, by speeding up as hard as its file allows.
That is for a grip of `drive.acceleration`, and less for less. It doubles whenever the test fails."""
ICY_TEST = 3.0
"""On ice, a test allows so many times the speed, for so many wheelbases."""
BLAMES = {
    Reason.SPEED_RESPONSE: Limit.POOR_MOTOR,
    Reason.ODOMETRY_SPEED: Limit.POOR_MOTOR,
    Reason.STEERING_RESPONSE: Limit.POOR_STEERING,
}
WEAK_HEADROOM = 0.75
"""The share of the headroom that a plan must leave of a lock that has proved weak."""


class Limits(NamedTuple):
    """The speed (m/s), and the curvatures (1/m) to the left and to the right, that the car may use now.

    A plan may bend as far as `tightest`. Once the wheels have slipped, the floor also limits the `braking`, and the
    ordinary `slowing`, `acceleration` and `turning` (m/s²).
    """

    speed: float
    left: float
    right: float
    tightest: tuple[float, float] = (math.inf, math.inf)
    braking: float = math.inf
    slowing: float = math.inf
    acceleration: float = math.inf
    turning: float = math.inf

    def lock(self, wheelbase: float) -> tuple[float, float]:
        """Return the least and the greatest wheel angle (rad)."""
        return -math.atan(wheelbase * self.right), math.atan(wheelbase * self.left)


class Derating:
    """The vehicle's limits, the user's speed limit, and what the faults so far have taken off them."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.speed_limit, self.grip = math.inf, Grip(vehicle)
        self.sampling_speed, self._leading = math.inf, leading_direction(vehicle)
        """m/s that the 3D sensors allow, the way that the car leads."""
        self.is_trying = False
        """Whether the car was taken over, and has not followed a command since."""
        self.headroom = np.subtract(vehicle.max_curvature, derive_tuning(vehicle).max_curvature).tolist()
        """The curvatures (1/m) that plans leave for corrections."""
        self.curvature = list(vehicle.max_curvature)
        self._vehicle, self._pull = vehicle, vehicle.drive.braking - vehicle.braking_on_slope
        """m/s² that the steepest slope takes off the braking."""
        self._speed_share = 1.0
        self._reason: Reason | None = None
        self._changed = self._surprised = -math.inf
        self._caution, self._weak, self._blamed = 1.0, False, Limit.POOR_MOTOR
        self._before: deque[tuple[float, float, float, list[float]]] = deque(maxlen=8)
        """The time of each recent step down, with the speed's share, its last change and the curvatures before it."""
        self._trials, self._patience = 0, FIRST_TEST

    @property
    def is_testing(self) -> bool:
        """Whether the car may speed up harder than the floor is known to allow."""
        return self.grip.shown < math.inf and self._tested > 0

    @property
    def _tested(self) -> float:
        """The wheelbases for which the car has been testing the floor, or if negative has yet to wait."""
        share = min(self.grip.slipped_at / self._vehicle.drive.acceleration, 1.0)
        return self.grip.clean / self._vehicle.body.wheelbase - share * self._patience

    @property
    def floor(self) -> float:
        """The grip (m/s²) that stops count on, if the wheels have slipped or the ground may slope.

        On ice they are no certificates.
        """
        shown = math.inf if self._is_icy else self.grip.shown
        return min(max(shown - self._pull, shown / 2), self._vehicle.grip_on_slope) if self._pull else shown

    @property
    def _is_icy(self) -> bool:
        return BRAKING * self.grip.shown < ICY * self._vehicle.drive.braking

    def on_odometry(self, odometry: Odometry) -> bool:
        """Take the newest measurement, and return whether the car must stop because its wheels slip."""
        testing, icy = self.is_testing, self._is_icy
        if slipping := self.grip.add(odometry):
            self.pardon(odometry.stamp)
        if testing and (slipping or (icy and self._tested > ICY_TEST)):
            self._patience *= 2
        elif self.grip.shown == math.inf:
            self._patience = FIRST_TEST
        return slipping and (testing or not icy)  # On ice, even a motor's pulses slip.

    def pardon(self, now: float) -> None:
        """Take back the recent steps down, for which the motor and the steering were not to blame."""
        self._surprised, self._caution = -math.inf, 1.0
        while self._before and abs(now - self._before[-1][0]) < MISTAKEN:
            _, self._speed_share, self._changed, self.curvature = self._before.pop()

    def note(self, state: ControllerState) -> None:
        """Take one step down for each new fault in the car's response, and slow down for a while after a surprise."""
        taken = state.reason is Reason.TAKEN_OVER
        self.is_trying = taken or state.surprise is Reason.TAKEN_OVER or (self.is_trying and state.reason.is_fault)
        self._trials = (self._trials + (taken and self._reason is not state.reason)) * self.is_trying
        before = state.stamp, self._speed_share, self._changed, self.curvature.copy()
        self._step(state)
        self._blamed = BLAMES.get(state.surprise or state.reason, self._blamed)
        if self._speed_share < before[1] or self.curvature != before[3]:
            self._before.append(before)
        if self.is_trying:
            self.pardon(state.stamp)

    def _step(self, state: ControllerState) -> None:
        self._surprised = state.stamp if state.surprise else self._surprised
        self._caution = CAUTION + (1 - CAUTION) * min(abs(state.stamp - self._surprised) / CAUTIOUS_TIME, 1.0)
        new, self._reason = state.reason is not self._reason, state.reason
        if state.surprise is None:
            self._weak = False
        steers_badly = state.surprise is Reason.STEERING_RESPONSE or (new and state.reason is Reason.STEERING_RESPONSE)
        if steers_badly and self._spare_lock(state, new):
            return
        if new and state.reason in (Reason.STEERING_RESPONSE, Reason.SPEED_RESPONSE):
            self._speed_share, self._changed = max(SPEED_STEP * self._speed_share, LEAST_SPEED), state.stamp
        elif abs(state.stamp - self._changed) > RECOVERY:
            self._speed_share, self._changed = min(self._speed_share / SPEED_STEP, 1.0), state.stamp

    def _spare_lock(self, state: ControllerState, new: bool) -> bool:
        """Use less of the lock, and return true, if the car has answered badly in a tight turn."""
        curvature = math.tan(state.steering) / self._vehicle.body.wheelbase
        side, curvature = int(curvature < 0), abs(curvature)
        least = LEAST_STEERING * self._vehicle.max_curvature[side]
        weak = state.surprise is Reason.STEERING_RESPONSE and curvature > SATURATED * self.curvature[side]
        weak, self._weak = weak and not self._weak, weak or self._weak
        if blamed := weak or (new and state.reason is Reason.STEERING_RESPONSE and curvature > least):
            self.curvature[side] = max(min(STEERING_STEP * self.curvature[side], curvature), least)
        return blamed

    def tightest(self) -> tuple[float, float]:
        """Return the tightest bends (1/m) of a plan, to the left and right. A weak lock needs room for corrections."""
        left, right = (
            usable - WEAK_HEADROOM * headroom * (usable < stated)
            for usable, stated, headroom in zip(self.curvature, self._vehicle.max_curvature, self.headroom, strict=True)
        )
        return left, right

    def limits(self, direction: int) -> Limits:
        """Return the limits for driving in this direction."""
        drive = self._vehicle.drive
        top = drive.forward if direction > 0 else drive.reverse
        speed, grip = min(min(self._speed_share, self._caution) * top, self.speed_limit), self.grip.shown
        if direction == self._leading:
            speed = min(speed, self.sampling_speed)
        if self.is_trying:
            speed = min(speed, TRIAL * self._vehicle.top_speed * (1 + (self._trials % FIRM_TRIAL == 0)))
        (left, right), braking = self.curvature, BRAKING * grip
        if self._is_icy:
            crawl = math.sqrt(braking * self._vehicle.body.wheelbase) * (ICY_TEST if self.is_testing else 1.0)
            speed, braking = min(speed, crawl), math.inf
        speeding = math.inf if self.is_testing else SPEEDING * grip
        limits = Limits(speed, left, right, self.tightest(), braking, SLOWING * grip, speeding, TURNING * grip)
        if not self._pull:
            return limits
        braking = min(max(braking - self._pull, braking / 2), self._vehicle.braking_on_slope)
        turning = min(limits.turning, self._vehicle.grip_on_slope * TURNING / BRAKING)
        return limits._replace(
            braking=braking, slowing=min(limits.slowing, SLOWING / BRAKING * braking), turning=turning
        )

    def cap(self, direction: int) -> Limit:
        """Return what sets the speed of `limits`."""
        drive, share = self._vehicle.drive, min(self._speed_share, self._caution)
        top = share * (drive.forward if direction > 0 else drive.reverse)
        if direction == self._leading and self.sampling_speed < min(top, self.speed_limit):
            return Limit.GROUND
        if self.speed_limit < top:
            return Limit.SPEED_LIMIT
        if self._is_icy:
            return Limit.GRIP
        return self._blamed if share < 1 else Limit.FORWARD if direction > 0 else Limit.REVERSE

    def is_unsure(self, state: ControllerState) -> bool:
        """Return whether no certificate can be trusted: the car is being tried, or the floor is being tested or icy."""
        testing = self.is_testing and state.acceleration * state.speed > BRAKING * self.grip.shown * abs(state.speed)
        return self.is_trying or testing or self._is_icy
