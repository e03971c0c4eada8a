"""Moving the governor on: to a new plan, to the next leg, or to a later stop."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from govnav.control.base_controller import least_step
from govnav.leg import Leg
from govnav.limits import Limit
from govnav.messages import ControllerState, Plan, Reference
from govnav.path.certifier import Certifier, Refusal, Tube
from govnav.path.commitments import Commitment, Commitments
from govnav.path.derating import Derating
from govnav.path.errors import Errors
from govnav.perception.inputs import Inputs
from govnav.propose import route as routes
from govnav.propose.creep import Creep
from govnav.propose.frenet import project
from govnav.propose.giving_way import GivingWay
from govnav.propose.limiting import Cause
from govnav.propose.route import Piece, PlanRefused, Route
from govnav.propose.stop_search import ARRIVED, StopSearch
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import LEVELS

PATIENCE = 0.3
"""s for which a new plan may fail to be certified, before it is turned down."""
STUCK = 0.1
"""s for which a standing car must be refused, noise notwithstanding, before the planner is told why."""
STILL = 1e-6
"""m/s below which the model of the car has no coasting left."""


class ReferenceUpdate:
    """Adds to `commitments` what can be certified.

    `reason` says what it last did or why it could not, `refusal` what last held it back, and `rejected` is the last
    plan that it turned down, with the reason.
    """

    def __init__(
        self, vehicle: Vehicle, inputs: Inputs, certifier: Certifier, commitments: Commitments, derating: Derating
    ) -> None:
        self.reason, self.refusal = Reason.NO_PLAN, Refusal(Reason.MOTION_LIMIT, (0.0, 0.0))
        self.rejected = (0, Reason.PLAN_INVALID)
        self._vehicle, self._certifier, self._commitments, self._derating = vehicle, certifier, commitments, derating
        self._search, self._least_step = StopSearch(vehicle, certifier, inputs), least_step(vehicle)
        self._inputs, self._giving_way, self.creep = inputs, GivingWay(vehicle), Creep(vehicle, inputs)
        self._plan: tuple[int, tuple[Piece, ...]] | None = None
        self._plan_tried: float | None = None
        self._newest_plan = 0
        self._moved = -math.inf
        self._cap: Cause = Limit.FORWARD

    def offer(self, plan: Plan) -> None:
        """Take a plan, unless a later one has come before it."""
        if plan.id <= self._newest_plan:
            return
        self._newest_plan = plan.id
        try:
            pieces = routes.split(plan, self._certifier.spacing)
            if self._vehicle.drive.reverse == 0 and any(piece.direction < 0 for piece in pieces):
                raise PlanRefused(Reason.PLAN_INVALID)
            self._plan, self._plan_tried = (plan.id, pieces), None
        except PlanRefused as refusal:
            self.rejected = (plan.id, refusal.reason)

    def forget(self) -> None:
        """Drop the route and any plan that waits, whose frame or clock is no longer the car's."""
        self._commitments.clear()
        self._plan, self._newest_plan, self.reason = None, 0, Reason.NO_PLAN

    def advance(self, state: ControllerState, standing_on: Tube | None) -> None:
        """Make at most one commitment. `standing_on` is the certificate that covers the car if it does not move."""
        held = self._commitments.in_force
        route = held.route if held else None
        if self._plan is not None and route is not None and route.plan_id == self._plan[0]:
            self._plan = None
        if self._plan is not None:
            try:
                self._switch(state, route, *self._plan, standing_on)
                return
            except PlanRefused as refusal:
                self.rejected, self._plan = (self._plan[0], refusal.reason), None
        if route is None:
            self.reason = Reason.NO_PLAN
        elif self._has_arrived(route, state) and route.later:
            place = (route.plan_id, route.leg_index + 1, state.leg_id + 1)
            self._stand(state, routes.begin(*place, route.later, route.leg.spacing), 0.0, standing_on)
        else:
            self._drive(state, route)

    @property
    def limit(self) -> Cause | None:
        """What held the last stop below top speed, if anything did."""
        return self._search.limit(self._cap)

    def is_standing(self, state: ControllerState) -> bool:
        """Return whether the car is at rest, and no reference that was sent can set it off."""
        return state.at_rest and not self._commitments.may_set_off

    def _switch(
        self, state: ControllerState, route: Route | None, plan_id: int, pieces: tuple[Piece, ...], tube: Tube | None
    ) -> None:
        """Try to put the new plan in force. Until that succeeds the car slows down on the old one."""
        least, s, standing = self._commitments.furthest_g(state), Errors.of(state).s, self.is_standing(state)
        if not pieces:
            if route is None:
                self._plan = None
            elif standing:
                self._stand(state, route.cut(plan_id, s), s - self._least_step, tube)
            else:
                self._drive(state, route.cut(plan_id, max(least, self._search.stopping(state))))
            return
        if standing:
            fresh = routes.begin(plan_id, 0, state.leg_id + 1, pieces, self._certifier.spacing)
            try:
                start = routes.locate(fresh.leg, state.pose, -4 * fresh.leg.spacing)
                if not self._launch(state, fresh, start):
                    self._stand(state, fresh, start, tube)
                return
            except PlanRefused:
                if route is None:
                    raise
        if route is None:
            return  # The car is stopping on a reference that has been forgotten.
        joined = routes.splice(route, plan_id, pieces, s, s + self._certifier.switching(state))
        if joined.leg.end < least - self._least_step and not state.at_rest:
            raise PlanRefused(Reason.PLAN_DETACHED)
        self._plan_tried = state.stamp if self._plan_tried is None else self._plan_tried
        if self._drive(state, joined):
            return
        if state.stamp - self._plan_tried > PATIENCE:
            raise PlanRefused(self.refusal.reason)
        self._drive(state, route, easing=True)

    def _masked_speed(self, leg: Leg, s: float) -> float:
        """Return the speed (m/s) that the masks allow at an arc length, given what lies ahead."""
        if not (restrictions := self._inputs.restrictions):
            return math.inf
        vehicle, first = self._vehicle, min(max(int((s - leg.start) / leg.spacing), 0), len(leg.nodes) - 1)
        early = vehicle.top_speed * (vehicle.drive.lag + vehicle.drive.acceleration / vehicle.drive.jerk)
        nodes = leg.nodes[
            first : first + 1 + int((early + vehicle.top_speed**2 / vehicle.drive.acceleration) / leg.spacing)
        ]
        return restrictions.speed_limit(nodes, np.maximum(np.arange(len(nodes)) * leg.spacing - early, 0.0))

    def _has_arrived(self, route: Route, state: ControllerState) -> bool:
        return self.is_standing(state) and route.leg.end - state.g < ARRIVED * self._least_step

    def _launch(self, state: ControllerState, route: Route, s: float) -> bool:
        """Set a car off on another route at once, if it is dead still and its wheels already suit that route."""
        idle = state.reason in (Reason.NO_PLAN, Reason.ARRIVED)
        if not (idle and self._vehicle.steering.at_rest and abs(state.speed) < STILL):
            return False
        before, (s, offset, heading) = Errors.of(state), project(route.leg, state.pose, s)
        errors = Errors(state.g + before.beyond - before.s, 0.0, 0.0, offset, math.sin(heading), 0.0, s)
        tube = self._choose(replace(state, leg_id=route.leg_id, g=s, errors=np.array(errors)), route)
        if tube is None or not len(tube.speeds):
            return False
        self._commit(route, tube)
        return True

    def _stand(self, state: ControllerState, route: Route, s: float, tube: Tube | None) -> None:
        """Put a standing car on another route. It sets off only on a later, certified reference."""
        self.reason, self._moved = Reason.NO_PLAN if route.cancelled else Reason.STEERING, state.stamp
        margin = routes.RUN_UP * route.leg.spacing
        reference = Reference(state.stamp, leg=route.leg.window(s - margin, s + margin), leg_id=route.leg_id, g=s)
        self._commitments.in_flight.append(Commitment(reference, route, tube))

    def _drive(self, state: ControllerState, route: Route, easing: bool = False) -> bool:
        """Commit to the fastest stop on the route, or if `easing` to a slower one, and return whether there is one."""
        if (tube := self._choose(state, route, easing)) is not None:
            self._commit(route, tube)
        return tube is not None

    def _choose(self, state: ControllerState, route: Route, easing: bool = False) -> Tube | None:
        """Return the certificate of that stop, if there is one, and note the reason for it."""
        limits, arrived = self._derating.limits(route.leg.direction), self._has_arrived(route, state)
        s, movers = Errors.of(state).s, self._inputs.tracker.movers(state.stamp + self._vehicle.timing.delay)
        allowed = 0.0 if easing else min(limits.speed, self._masked_speed(route.leg, s))
        masked = Limit.KEEP_OUT if self._inputs.restrictions.is_inside else Limit.SPEED_MASK
        cap = Limit.STOP_AHEAD if easing else masked if allowed < limits.speed else None
        if self._inputs.creeping and self.creep.speed < allowed:
            allowed, cap = self.creep.speed, Limit.CREEP
        limits = limits._replace(speed=self._giving_way.speed_limit(route.leg, s, abs(state.speed), allowed, movers))
        self._cap = Reason.GIVING_WAY if limits.speed < allowed else cap or self._derating.cap(route.leg.direction)
        within = route.cut(route.plan_id, state.g) if arrived else route
        tube, refusal = self._search.choose(within, state, self._commitments.pending(state), limits)
        self.creep.note(state, route, tube, refusal, self.is_standing(state))

        if not state.at_rest or state.reason is Reason.STEERING or (tube is not None and len(tube.speeds)):
            self._moved = state.stamp
        self.refusal = refusal or Refusal(Reason.MOTION_LIMIT, (state.pose.x, state.pose.y))
        if arrived or route.cancelled:
            self.reason, self._moved = Reason.NO_PLAN if route.cancelled else Reason.ARRIVED, state.stamp
        elif limits.speed == 0 < allowed:
            self.reason, self._moved = Reason.GIVING_WAY, state.stamp
        elif abs(state.stamp - self._moved) > STUCK:
            self.reason = self.refusal.reason
        elif state.reason is Reason.STEERING:
            self.reason = Reason.STEERING
        else:
            self.reason = Reason.CREEPING if self.creep.is_unproved else Reason.DRIVING
        return tube

    def _commit(self, route: Route, tube: Tube) -> None:
        """Send a certificate's reference on its way."""
        reference = Reference(
            tube.stamp,
            leg=tube.steering.leg,
            leg_id=route.leg_id,
            g=tube.g,
            level=LEVELS - 1,
            speeds=tube.speeds,
            curvatures=tube.steering.curvatures,
            trim=tube.trim,
        )
        self._commitments.in_flight.append(Commitment(reference, route, tube, tube.steering))
