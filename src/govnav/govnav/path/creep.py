"""When the car creeps, uncertified, over space that it only remembers."""

from __future__ import annotations

import math

import numpy as np

from govnav.derived.coverage import leading_direction
from govnav.derived.tuning import CREEP, derive_tuning
from govnav.geometry import Pose, transform
from govnav.messages import ControllerState
from govnav.path.certifier import Refusal
from govnav.path.route import Route
from govnav.reasons import Reason
from govnav.safety.inputs import Inputs
from govnav.vehicle import Vehicle

INSISTENCE = 1.0
"""s for which a plan must stand although it is refused. A planner that knows a way in view has sent that by then."""
HEADROOM = 0.95
"""The share of `CREEP` that is asked for, which leaves room for the feedback."""


class Creep:
    """Sets `inputs.creeping`, from when a standing car has no other way until it no longer needs what is remembered.

    `speed` (m/s) is the most to ask for meanwhile.
    """

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        self.speed = HEADROOM * CREEP / (1 + vehicle.drive.gain_error + vehicle.drift.distance)
        self._inputs, self._body, self._leading = inputs, vehicle.body, leading_direction(vehicle)
        self._margin = derive_tuning(vehicle).start_margin
        self._refused = (0, math.inf)
        """The plan that was last refused for want of a proof, and since when."""

    def note(self, state: ControllerState, route: Route, refusal: Refusal | None, standing: bool, moves: bool) -> None:
        """Take the outcome of a search for a stop: whether it `moves` the car, and what held it back."""
        inputs = self._inputs
        leaned, inputs.leaned = inputs.leaned, False
        if inputs.creeping:
            # Only a stop that needed no memory, or a car that is at rest on another plan, ends it.
            inputs.creeping = leaned if moves else not standing or route.plan_id == self._refused[0]
            self._refused = route.plan_id if inputs.creeping else self._refused[0], self._refused[1]
        elif standing and not moves and refusal is not None and refusal.reason is Reason.REMEMBERED:
            if route.plan_id != self._refused[0]:
                self._refused = route.plan_id, state.stamp
            insisted = abs(state.stamp - self._refused[1]) >= INSISTENCE
            inputs.creeping = insisted or self._is_beside(state.pose, route.leg.direction, refusal.point)

    def resist(self, pose: Pose, direction: int) -> None:
        """Take what is only remembered beyond the end that led for an obstacle."""
        body, side = self._body, self._body.width / 2 + self._margin
        end = body.front if direction > 0 else -body.rear
        near, far = end + direction * self._margin, end + direction * (self._margin + body.width)
        self._inputs.free_space.forget(
            transform(pose, np.array([[near, -side], [far, -side], [far, side], [near, side]]))
        )

    def _is_beside(self, pose: Pose, direction: int, point: tuple[float, float]) -> bool:
        """Return whether a point lies alongside a car that is to drive the way it sees. No other plan avoids that."""
        along = pose.inverse().compose(Pose(*point, 0.0)).x
        return direction == self._leading and (along < self._body.front if direction > 0 else along > -self._body.rear)
