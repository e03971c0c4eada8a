"""Moving the governor on: to a new plan, to the next leg, or to a later stop."""

from __future__ import annotations

import math

import numpy as np

from govnav.certify.certifier import Space
from govnav.certify.types import Refusal, State
from govnav.control.base_controller import least_step
from govnav.geometry import Array
from govnav.leg import Leg
from govnav.limits import Limit
from govnav.messages import ControllerState, Plan
from govnav.perception.inputs import Inputs
from govnav.propose import route as routes
from govnav.propose.commitments import Commitments
from govnav.propose.creep import Creep
from govnav.propose.cruise import Comfort
from govnav.propose.derating import Derating
from govnav.propose.drafting import Outset
from govnav.propose.frenet import project
from govnav.propose.giving_way import GivingWay
from govnav.propose.limiting import Cause
from govnav.propose.route import Piece, PlanRefused, Route
from govnav.propose.schedule import Schedules
from govnav.propose.stop import HOLD
from govnav.propose.stop_search import ARRIVED, StopSearch
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import STATIONS_PER_WHEELBASE

PATIENCE = 0.3
"""s for which a new plan may fail to be certified, before it is turned down."""
STUCK = 0.1
"""s for which a standing car must be refused, noise notwithstanding, before the planner is told why."""
SLOWING = 0.7
"""The share of ordinary braking with which the car slows for a lower speed of its plan."""


class ReferenceUpdate:
    """Adds to `commitments` what can be certified.

    The car is at arc length `s` of `route`. `reason` says what it last did or why it could not, `refusal` what last
    held it back, and `rejected` is the last plan that it turned down, with the reason.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        inputs: Inputs,
        space: Space,
        commitments: Commitments,
        derating: Derating,
        creep: Creep,
        schedules: Schedules,
    ) -> None:
        self.reason, self.refusal = Reason.NO_PLAN, Refusal(Reason.MOTION_LIMIT, (0.0, 0.0))
        self.rejected = (0, Reason.PLAN_INVALID)
        self.route: Route | None = None
        self.s, self._spacing, self._leg_id = 0.0, vehicle.body.wheelbase / STATIONS_PER_WHEELBASE, 0
        self._vehicle, self._commitments, self._derating = vehicle, commitments, derating
        self.search, self._least_step = StopSearch(vehicle, inputs, space, schedules), least_step(vehicle)
        self._inputs, self._giving_way, self._creep = inputs, GivingWay(vehicle), creep
        self._comfort = Comfort.of(vehicle)
        self._plan: tuple[int, tuple[Piece, ...]] | None = None
        self._plan_tried: float | None = None
        self._newest_plan = 0
        self._moved, self._placed = -math.inf, False
        self._cap: Cause = Limit.FORWARD

    def offer(self, plan: Plan) -> None:
        """Take a plan, unless a later one has come before it."""
        if plan.id <= self._newest_plan:
            return
        self._newest_plan = plan.id
        try:
            pieces = routes.split(plan, self._spacing)
            if self._vehicle.drive.reverse == 0 and any(piece.direction < 0 for piece in pieces):
                raise PlanRefused(Reason.PLAN_INVALID)
            self._plan, self._plan_tried = (plan.id, pieces), None
        except PlanRefused as refusal:
            self.rejected = (plan.id, refusal.reason)

    def forget(self) -> None:
        """Drop the route and any plan that waits."""
        self.route, self._plan, self._newest_plan, self.reason = None, None, 0, Reason.NO_PLAN

    def follow(self, state: ControllerState, elapsed: float) -> None:
        """Note how far along its route the car has got, `elapsed` (s) after the last state."""
        self.s, placed, self._placed = self.s + abs(state.speed) * elapsed, self._placed, False
        if self.route is not None and not placed:
            self.s = project(self.route.leg, state.pose, self.s).s

    def advance(self, told: ControllerState, state: State, earlier: Array | None, schedules: Schedules) -> None:
        """Make at most one commitment, given what the controller has `told`, and the draft that it is following."""
        route, newest, self.search.schedules = self.route, self._commitments.newest, schedules
        if route is None and self._plan is None:
            self.reason = Reason.NO_PLAN
            return
        leg_id = newest.leg_id if newest and earlier is not None else 0
        outset = self.search.drafter.outset(state, earlier, leg_id, self._commitments.is_standing(told))
        if self._plan is not None:
            try:
                self._switch(told, outset, *self._plan)
                return
            except PlanRefused as refusal:
                self.rejected, self._plan = (self._plan[0], refusal.reason), None
        if route is None:
            self.reason = Reason.NO_PLAN
        elif self._has_arrived(route, outset) and route.later:
            self._begin(told, outset, self._route(route.plan_id, route.leg_index + 1, route.later), 0.0)
        else:
            self._drive(told, outset, route)

    @property
    def limit(self) -> Cause | None:
        """What held the last stop below top speed, if anything did."""
        return self.search.limit(self._cap)

    def _route(self, plan_id: int, leg_index: int, pieces: tuple[Piece, ...]) -> Route:
        self._leg_id += 1
        return routes.begin(plan_id, leg_index, self._leg_id, pieces, self._spacing)

    def _switch(self, told: ControllerState, outset: Outset, plan_id: int, pieces: tuple[Piece, ...]) -> None:
        """Try to put the new plan in force. Until that succeeds the car slows down on the old one."""
        route, least = self.route, self._commitments.furthest_g()
        if not pieces:
            self._plan = None
            if route is not None:
                motion = self.search.drafter.situation(outset, route, self.s, self._derating.limits(1)).motion
                self.route = route.cut(plan_id, self.s if outset.standing else max(least, self.search.stopping(motion)))
                self._drive(told, outset, self.route)
            return
        if outset.standing:
            fresh = self._route(plan_id, 0, pieces)
            try:
                start, self._plan = routes.locate(fresh.leg, told.pose, -4 * fresh.leg.spacing), None
                self._begin(told, outset, fresh, start)
                return
            except PlanRefused:
                if route is None:
                    raise
        if route is None:
            return  # The car is stopping on a reference that has been forgotten.
        frozen = self.s + abs(told.speed) * (outset.state.late + HOLD) * outset.state.car.period
        joined = routes.splice(route, plan_id, pieces, self.s, frozen)
        if joined.leg.end < least - self._least_step and not told.at_rest:
            raise PlanRefused(Reason.PLAN_DETACHED)
        self._plan_tried = told.stamp if self._plan_tried is None else self._plan_tried
        if self._drive(told, outset, joined):
            self.route, self._plan = joined, None
        elif told.stamp - self._plan_tried > PATIENCE:
            raise PlanRefused(self.refusal.reason)
        else:
            self._drive(told, outset, route, easing=True)

    def _masked_speed(self, leg: Leg, s: float) -> float:
        """Return the speed (m/s) that the masks allow at an arc length, given what lies ahead."""
        if not (restrictions := self._inputs.restrictions):
            return math.inf
        first = min(max(int((s - leg.start) / leg.spacing), 0), len(leg.nodes) - 1)
        return restrictions.speed_along(
            leg.nodes[first : first + 1 + int(restrictions.reach / leg.spacing)], leg.spacing
        )

    def _planned_speed(self, route: Route, s: float, speed: float) -> float:
        """Return the speed (m/s) from which a car that has this one can keep to the plan's speeds."""
        leg, drive = route.leg, self._vehicle.drive
        first = min(max(int((s - leg.start) / leg.spacing), 0), len(route.speeds) - 1)
        limits = route.speeds[first : first + 1 + int(self._inputs.restrictions.reach / leg.spacing)]
        if (lowest := float(limits.min())) >= self._vehicle.top_speed:
            return math.inf
        early = max(speed - lowest, 0.0) * drive.acceleration / drive.jerk + speed * drive.lag
        distances = np.maximum(np.arange(len(limits)) * leg.spacing - early, 0.0)
        return math.sqrt((limits**2 + 2 * SLOWING * self._comfort.braking * distances).min())

    def _has_arrived(self, route: Route, outset: Outset) -> bool:
        return outset.standing and route.leg.end - self.s < ARRIVED * self._least_step

    def _begin(self, told: ControllerState, outset: Outset, route: Route, s: float) -> None:
        """Put a standing car on another route."""
        self.route, self.s, self._moved = route, s, told.stamp
        self._drive(told, outset, route)

    def _drive(self, told: ControllerState, outset: Outset, route: Route, easing: bool = False) -> bool:
        """Commit to the fastest stop on the route, or if `easing` to a slower one, and return whether there is one."""
        limits, arrived, s = self._derating.limits(route.leg.direction), self._has_arrived(route, outset), self.s
        movers = self._inputs.tracker.movers(told.stamp + self._vehicle.timing.delay)
        allowed = 0.0 if easing else min(limits.speed, self._masked_speed(route.leg, s))
        masked = Limit.KEEP_OUT if self._inputs.restrictions.is_inside else Limit.SPEED_MASK
        cap = Limit.STOP_AHEAD if easing else masked if allowed < limits.speed else None
        planned = min(self._planned_speed(route, s, abs(told.speed)), self.search.drafter.tight.speed(route, s))
        if planned < allowed:
            allowed, cap = planned, Limit.PLAN_SPEED
        if self._inputs.creeping and self._creep.speed < allowed:
            allowed, cap = self._creep.speed, Limit.CREEP
        limits = limits._replace(speed=self._giving_way.speed_limit(route.leg, s, abs(told.speed), allowed, movers))
        self._cap = Reason.GIVING_WAY if limits.speed < allowed else cap or self._derating.cap(route.leg.direction)
        within = route.cut(route.plan_id, s) if arrived else route
        now = self.search.drafter.situation(outset, within, s, limits)
        if route is self.route:
            self.s, self._placed = now.s - outset.pose.distance(told.pose), True
        stop, refusal = self.search.choose(now)
        # A car that eases off for a new plan may have to creep for that one.
        plan_id, leaning = self._plan[0] if self._plan else route.plan_id, self.search.outlook.needs_memory
        self._creep.note(told, plan_id, route.leg.direction, stop, refusal, outset.standing, leaning)
        if stop is not None:
            self._commitments.in_flight.append(stop)

        turning = told.reason is Reason.STEERING or (stop is not None and len(stop.certificate.candidate.commands) > 1)
        if not told.at_rest or turning:
            self._moved = told.stamp
        self.refusal = refusal or (self.refusal if easing else Refusal(Reason.MOTION_LIMIT, told.pose[:2]))
        if route.cancelled or (arrived and not route.later):
            self.reason, self._moved = Reason.NO_PLAN if route.cancelled else Reason.ARRIVED, told.stamp
        elif limits.speed == 0 < allowed:
            self.reason, self._moved = Reason.GIVING_WAY, told.stamp
        elif abs(told.stamp - self._moved) > STUCK:
            self.reason = self.refusal.reason
        elif outset.standing and turning and not (stop and stop.moves):
            self.reason = Reason.STEERING
        else:
            self.reason = Reason.CREEPING if self._creep.is_unproved else Reason.DRIVING
        return stop is not None
