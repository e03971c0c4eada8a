"""The limits that the governor drives within, lowered when the car proves weaker than its file says."""

from __future__ import annotations

import math

from govnav.messages import ControllerState
from govnav.path.certifier import Limits
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

STEERING_STEP, SPEED_STEP = 0.9, 0.7
"""What is left of the curvature, or of the speed, after each fault."""
LEAST_STEERING, LEAST_SPEED = 0.5, 0.25
SATURATED = 0.85
"""The share of the lock beyond which even a small surprise means that the car has less of it."""
RECOVERY = 60.0
"""s without a fault after which one step of the speed is given back. Steering is never given back."""
CAUTION, CAUTIOUS_TIME = 0.6, 2.0
"""The share of the speed that is left during a surprise, and the seconds after it in which the rest is given back."""


class Derating:
    """The vehicle's limits, the user's speed limit, and what the faults so far have taken off them."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.speed_limit = math.inf
        self.curvature = list(vehicle.max_curvature)
        self._vehicle = vehicle
        self._speed_share = 1.0
        self._reason: Reason | None = None
        self._changed = self._surprised = -math.inf
        self._caution, self._weak = 1.0, False

    def note(self, state: ControllerState) -> None:
        """Take one step down for each new fault in the car's response, and slow down for a while after a surprise."""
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

    def limits(self, direction: int) -> Limits:
        """Return the limits for driving in this direction."""
        drive = self._vehicle.drive
        top = drive.forward if direction > 0 else drive.reverse
        return Limits(min(min(self._speed_share, self._caution) * top, self.speed_limit), *self.curvature)
