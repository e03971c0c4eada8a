"""When the car creeps, uncertified, over space that it only remembers."""

from __future__ import annotations

import math

from govnav.certify.types import Refusal
from govnav.geometry import Pose
from govnav.messages import ControllerState
from govnav.perception.inputs import Inputs
from govnav.propose.commitments import Commitment
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import CREEP

INSISTENCE = 1.0
"""s for which a plan must stand although it is refused. A planner that knows a way in view has sent that by then."""
HEADROOM = 0.95
"""The share of `CREEP` that is asked for, which leaves room for the feedback."""
RESISTANCE = Reason.SPEED_RESPONSE, Reason.ODOMETRY_SPEED, Reason.TAKEN_OVER
"""How a car answers that has met something. A mux that withholds its commands looks the same."""
BARRED = 45.0
"""s for which the car does not creep again where it met resistance. That outlasts the default `goal.patience`."""


class Creep:
    """Sets `inputs.creeping`, from when a standing car has no other way until it no longer needs what is remembered.

    `speed` (m/s) is the most to ask for meanwhile, and `is_unproved` says that the last stop is no certificate.
    """

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        self.speed = HEADROOM * CREEP / (1 + vehicle.drive.gain_error + vehicle.drift.distance)
        self._inputs, self._body, self._leading = inputs, vehicle.body, leading_direction(vehicle)
        self.is_unproved, self._direction, self._resisted = False, 0, (Pose(0.0, 0.0, 0.0), -math.inf)
        self._refused = (0, math.inf)
        """The plan that was last refused for want of a proof, and since when."""

    def note(
        self,
        state: ControllerState,
        plan_id: int,
        direction: int,
        stop: Commitment | None,
        refusal: Refusal | None,
        standing: bool,
        leaning: bool,
        insistence: float = INSISTENCE,
    ) -> None:
        """Take the outcome of a search for a stop, what held it back, and whether it is `leaning` on memory ahead.

        Whatever the car is trying to do has a `plan_id` and a `direction`.
        """
        inputs, (refused_id, since) = self._inputs, self._refused
        moves = stop is not None and stop.moves
        if stop is not None:
            # A stop's last commands outlast its speed profile, and may lean on memory too.
            driven = moves or bool(stop.certificate.candidate.commands[:, 0].any())
            leaning = inputs.creeping and leaning and driven
            self.is_unproved = leaning or inputs.needs_memory(stop.certificate.zone, direction * driven)
        self._direction = direction if moves else self._direction
        if inputs.creeping:
            # It ends with a stop that needed no memory, or with another plan for a car at rest.
            inputs.creeping = self.is_unproved if moves else not standing or plan_id == refused_id
            self._refused = plan_id if inputs.creeping else refused_id, since
        elif standing and not moves and refusal is not None and refusal.reason is Reason.REMEMBERED:
            self._refused = plan_id, since if plan_id == refused_id else state.stamp
            insisted = abs(state.stamp - self._refused[1]) >= insistence
            inputs.creeping = insisted or self._is_beside(state.pose, direction, refusal.point)

    def feel(self, state: ControllerState, slipping: bool) -> bool:
        """Return whether a creeping car has just met resistance. It then creeps no further that way for a while."""
        inputs, (place, stamp) = self._inputs, self._resisted
        if abs(state.stamp - stamp) > BARRED or state.pose.distance(place) > self._body.front + self._body.rear:
            inputs.barred = None
        held = slipping or state.reason in RESISTANCE or state.surprise is Reason.SPEED_RESPONSE
        if resisted := held and inputs.creeping and self.is_unproved:
            inputs.barred, inputs.creeping, self._resisted = self._direction, False, (state.pose, state.stamp)
        return resisted

    def _is_beside(self, pose: Pose, direction: int, point: tuple[float, float]) -> bool:
        """Return whether a point lies alongside a car that is to drive the way it sees. No other plan avoids that."""
        along = pose.inverse().compose(Pose(*point, 0.0)).x
        return direction == self._leading and (along < self._body.front if direction > 0 else along > -self._body.rear)
