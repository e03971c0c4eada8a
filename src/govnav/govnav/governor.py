"""The reference governor of the `path` law."""

from __future__ import annotations

import math

import numpy as np

from govnav.bounds import Bank, LinearSystem
from govnav.control.base_governor import BaseGovernor
from govnav.control.controller import PathController
from govnav.control.learner import Learner
from govnav.control.monitor import DOUBTS, MILD_FAULTS
from govnav.control.response import WATCHED
from govnav.geometry import Pose, sum_of_squares
from govnav.limits import Limit
from govnav.messages import ControllerState, Decision, GovernorState, Plan, Reference, View
from govnav.path.certifier import Certifier, Pending, Tube
from govnav.path.commitments import Commitment, Commitments
from govnav.path.derating import Derating
from govnav.path.errors import Errors
from govnav.path.longitudinal import SYSTEMS
from govnav.path.monitor import has_strayed, is_invaded, is_on_leg
from govnav.path.reference_update import ReferenceUpdate
from govnav.path.steering import Steering
from govnav.path.view import TubeView
from govnav.propose import route as routes
from govnav.propose.stop_search import StopSearch
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import LATE_TICKS
from govnav.vehicle.tuning import derive_tuning

LOOK_AHEAD = 1.0
"""s at top speed of committed path beyond `g` that the planner is told of."""
EFFECTS_OF_SLIP = (*WATCHED, Reason.TRACKING_ERROR, Reason.WHEEL_SLIP)


class PathGovernor(BaseGovernor):
    """Commits the car, at each tick, to the fastest stop along the plan that is sure to be safe."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle, PathController)
        self._headroom = np.subtract(vehicle.max_curvature, derive_tuning(vehicle).max_curvature).tolist()
        self._look_ahead = LOOK_AHEAD * vehicle.top_speed
        self._certifier = Certifier(vehicle, self._inputs)
        self._commitments = Commitments(vehicle)
        self._derating, self._learner = Derating(vehicle), Learner(vehicle)
        self._update = ReferenceUpdate(vehicle, self._inputs, self._certifier, self._commitments, self._derating)
        self._void = self._moved = False
        self._warm_up()

    @property
    def systems(self) -> tuple[LinearSystem, ...]:
        """The longitudinal chain under noise and under drift, in units that make it the same for every car."""
        return SYSTEMS

    def on_bank(self, index: int, bank: Bank) -> None:
        """Use this bank for `systems[index]`."""
        self._certifier.use_bank(index, bank)

    def on_plan(self, plan: Plan) -> None:
        """Take a plan, which is followed only if it can be certified."""
        self._update.offer(plan)

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state, unless it is malformed or out of order."""
        usable = len(state.errors) == len(Errors._fields) and len(state.commands) > 0
        usable = usable and math.isfinite(
            state.stamp + state.g + state.speed + sum_of_squares(state.errors) + sum_of_squares(state.commands)
        )
        if usable and self._is_news(state):
            self._state = state
            self._commitments.confirm(state)
            self._derating.note(state)

    def step(self, now: float) -> Decision:
        """Check the assumptions, commit to a new stop if one can be certified, and else keep the last or brake."""
        state, fault = self._state, self._find_fault(now)
        held = self._commitments.in_force.reference if self._commitments.in_force else None
        if backup := self._backup.step(now, state, held, self._inputs.history.latest):
            fault = Reason.CONTROLLER_STALE
        doubt = state.reason if state and state.reason in DOUBTS else None
        fault = self._watch_car(now, state, fault) if state else fault
        if state and self._learner.is_due(state.stamp):
            fault = (
                self._learn(now, state, held, fault is None and doubt is None and not self._derating.is_trying) or fault
            )

        if state and fault is None and doubt is None and (reference := self._commit(now, state)):
            self._void = self._derating.is_unsure(state) or self._update.creep.is_unproved
            return Decision(self._report(now, self._update.reason), reference)

        if state and (fault is None or fault in MILD_FAULTS) and self._is_invaded(state):
            fault = self._monitor.raise_alarm(Reason.INTRUSION, now)
        if fault is not None and fault not in MILD_FAULTS:
            self._void = True
            return Decision(self._report(now, fault), Reference(now, brake=True), backup)
        self._void = self._void or doubt is not None
        return Decision(self._report(now, fault or doubt or self._update.reason), held or Reference(-math.inf))

    def view(self) -> View | None:
        """Return the certificate that covers the car, if there is one."""
        tube = self._tube(self._commitments.newest)
        return None if tube is None else TubeView.of(tube, self._certifier, self._inputs, self._vehicle)

    def _tube(self, commitment: Commitment | None) -> Tube | None:
        return None if self._void or commitment is None else commitment.tube

    def _commit(self, now: float, state: ControllerState) -> Reference | None:
        """Answer a fresh state with a newly certified reference, if there is one."""
        commitments, before = self._commitments, self._commitments.newest
        if state is self._answered or now - state.stamp >= LATE_TICKS * self._period or not commitments.settled:
            return None
        self._answered, self._derating.speed_limit = state, self._speed_limit
        self._update.advance(state, self._tube(commitments.in_force))
        newest = commitments.newest
        return None if newest is None or newest is before else newest.reference

    def _is_invaded(self, state: ControllerState) -> bool:
        newest = self._commitments.newest
        if newest is None or newest.tube is None or (self._void and state.at_rest):
            return False
        return is_invaded(self._inputs.free_space, state, newest.tube)

    def _watch_car(self, now: float, state: ControllerState, fault: Reason | None) -> Reason | None:
        """Return the fault, which slipping wheels may explain. Drop the route of a car that was moved off it."""
        odometry, held = self._inputs.history.latest, self._commitments.in_force
        slipping = odometry is not None and self._derating.on_odometry(odometry)
        driven = not state.at_rest and state.reason is not Reason.TAKEN_OVER
        if slipping and driven and fault in (None, *EFFECTS_OF_SLIP, *MILD_FAULTS):
            fault = self._monitor.raise_alarm(Reason.WHEEL_SLIP, now)
        if self._update.creep.feel(state, slipping) and fault in (None, *MILD_FAULTS):
            fault = self._monitor.raise_alarm(Reason.SPEED_RESPONSE, now)
        if slipping or self._derating.is_trying:
            self._learner.pardon()
        moved, self._moved = self._moved, state.reason in (Reason.TAKEN_OVER, Reason.ROLLING) or slipping or self._moved
        if moved and state.at_rest and not state.reason.is_fault:
            self._moved = False
            if held and not is_on_leg(held.route.leg, state):
                self._update.forget()
        return fault

    def _forget(self, clock: bool) -> None:
        self._update.forget()
        self._derating.grip.reset()

    def _breach(self, state: ControllerState) -> Reason | None:
        tube = self._tube(self._commitments.in_force)
        watched = not state.at_rest and state.reason not in DOUBTS
        return Reason.TRACKING_ERROR if tube and watched and has_strayed(self._vehicle, state, tube) else None

    def _learn(self, now: float, state: ControllerState, held: Reference | None, sound: bool) -> Reason | None:
        """Update what is known of the car, and return a fault if it has changed faster than is allowed for."""
        learner, odometry = self._learner, self._inputs.history.latest
        if odometry is None:
            return None
        changed = learner.update(state, odometry, held.trim if held else 0.0, sound)
        self._certifier.use(learner.learnt, learner.trim, learner.gain_error)
        return changed and self._monitor.raise_alarm(changed, now)

    def _report(self, now: float, reason: Reason) -> GovernorState:
        state, newest, latest = self._state, self._commitments.newest, self._inputs.history.latest
        if self._derating.is_trying and reason in (Reason.DRIVING, Reason.STEERING):
            reason = Reason.TAKEN_OVER
        headroom, usable = self._headroom, self._derating.curvature
        pose = state.pose if state else latest.pose if latest else Pose(0.0, 0.0, 0.0)
        at_rest = state is None or self._update.is_standing(state)
        route, ahead, g, last = None, None, 0.0, 0.0
        if newest is not None and state is not None:
            route, g, joined = newest.route, newest.reference.g, state.leg_id == newest.route.leg_id
            s, at_rest = Errors.of(state).s if joined else g, at_rest or (state.at_rest and not joined)
            last = max(g, s) + self._look_ahead
            ahead = route.leg.window(min(s, route.leg.end), min(last, route.leg.end))
        limit = self._limit(reason)
        return GovernorState(
            stamp=now,
            reason=reason,
            pose=pose,
            speed=state.speed if state else 0.0,
            steering=state.steering if state else 0.0,
            at_rest=at_rest,
            certified=self._tube(newest) is not None,
            plan_id=route.plan_id if route else 0,
            leg_index=max(route.leg_index, 0) if route else 0,
            rejected_id=self._update.rejected[0],
            rejection=self._update.rejected[1],
            ahead=ahead,
            leg_ends=route is not None and last >= route.leg.end,
            g=g,
            point=route.leg.floats_at(g)[:2] if route else (pose.x, pose.y),
            refused_at=self._update.refusal.point if reason.is_refusal else None,
            max_curvature=(usable[0] - headroom[0], usable[1] - headroom[1]),
            limited_by=limit.value if limit else "",
            limit_key=limit.key if isinstance(limit, Limit) else "",
        )

    def _limit(self, reason: Reason) -> Limit | Reason | None:
        if reason in (Reason.DRIVING, Reason.CREEPING) or reason.is_refusal:
            return self._update.limit
        if reason is Reason.STEERING:
            return Limit.STEERING_RATE
        return None if reason in (Reason.NO_PLAN, Reason.ARRIVED) else reason

    def _warm_up(self) -> None:
        """Compile the kernels now, by certifying a straight drive, and not when the car is waiting."""
        spacing = self._certifier.spacing
        plan = Plan(1, np.outer(np.arange(4) * 4 * spacing, [1.0, 0.0, 0.0]))
        route = routes.begin(1, 0, 1, routes.split(plan, spacing), spacing)
        state = ControllerState(0.0, Reason.ARRIVED, Pose(0.0, 0.0, 0.0), errors=np.zeros(7), commands=np.zeros((1, 5)))
        pending = Pending(np.zeros(0), [Steering(route.leg, np.zeros(2), np.zeros(2))])
        StopSearch(self._vehicle, self._certifier, self._inputs).choose(route, state, pending, self._derating.limits(1))
