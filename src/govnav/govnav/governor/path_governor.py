"""The reference governor of the `path` law."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from govnav.bounds import Bank, LinearSystem
from govnav.control.frenet import project
from govnav.control.path_controller import PathController, least_step
from govnav.geometry import Pose
from govnav.governor import route as routes
from govnav.governor.along import SYSTEM
from govnav.governor.backup import Backup
from govnav.governor.certifier import Certifier, Refusal, Tube
from govnav.governor.commitments import Commitment, Commitments
from govnav.governor.derating import Derating
from govnav.governor.picture import picture
from govnav.governor.route import Piece, PlanRefused, Route
from govnav.governor.senses import Senses
from govnav.messages import ControllerState, Decision, GovernorState, Odometry, Plan, Reference, Scan, View
from govnav.reasons import Reason
from govnav.timing import HOLD, LATE_TICKS, SILENT_PERIODS
from govnav.tuning import derive_tuning
from govnav.vehicle import Vehicle

PATIENCE = 0.3
"""s for which `g` waits for a new plan to become certifiable, before that plan is turned down."""
STUCK = 0.1
"""s for which a standing car must be refused, noise notwithstanding, before the planner is told why."""
SHIFT_PAUSE = 0.2
"""s between attempts to change the level, when references take longer than a tick to arrive."""
LOOK_AHEAD = 1.0
"""s at top speed of committed path beyond `g` that the planner is told of."""
MILD_FAULTS = (Reason.SCAN_STALE, Reason.SCAN_INVALID)
"""After these the last certificate still holds, so the car stops on it."""


class PathGovernor:
    """Moves `g` along the plan, leg by leg, as far as the car is sure to stop safely."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._period = 1 / vehicle.timing.rate
        self._least_step = least_step(vehicle)
        self._senses = Senses(vehicle)
        self._certifier = Certifier(vehicle, self._senses.free_space)
        self._commitments = Commitments(self._period)
        self._derating = Derating(vehicle)
        self._backup = Backup(vehicle, PathController)
        self._state: ControllerState | None = None
        self._answered: ControllerState | None = None
        self._plan: tuple[int, tuple[Piece, ...]] | None = None
        self._plan_tried: float | None = None
        self._newest_plan = 0
        self._rejected = (0, Reason.PLAN_INVALID)
        self._emergency = self._void = False
        self._alarm: tuple[Reason, float] | None = None
        self._reason, self._refusal = Reason.NO_PLAN, Refusal(Reason.NO_PLAN, (0.0, 0.0))
        self._stamp = self._moved = self._shift_tried = -math.inf
        self._warm_up()

    @property
    def systems(self) -> tuple[LinearSystem, ...]:
        """The longitudinal chain, in units that make it the same for every car and level."""
        return (SYSTEM,)

    def on_bank(self, index: int, bank: Bank) -> None:
        """Use this bank for `systems[index]`."""
        self._certifier.along.use(bank)

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._senses.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self._senses.on_scan(scan)

    def on_plan(self, plan: Plan) -> None:
        """Take a plan, unless a later one has come before it."""
        if plan.id <= self._newest_plan:
            return
        self._newest_plan, self._plan_tried = plan.id, None
        try:
            pieces = routes.split(plan, self._certifier.spacing)
            if self._vehicle.drive.reverse == 0 and any(piece.direction < 0 for piece in pieces):
                raise PlanRefused(Reason.PLAN_INVALID)
            self._plan = (plan.id, pieces)
        except PlanRefused as refusal:
            self._rejected = (plan.id, refusal.reason)

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state, unless it is malformed or out of order."""
        usable = len(state.errors) == 7 and math.isfinite(state.stamp + state.g + state.speed + state.errors.sum())
        if usable and (self._state is None or not self._state.stamp - HOLD < state.stamp <= self._state.stamp):
            self._state = state
            self._commitments.confirm(state)
            self._derating.note(state)

    def set_speed_limit(self, speed: float | None) -> None:
        """Drive no faster than this (m/s). None lifts the limit."""
        self._derating.speed_limit = math.inf if speed is None else speed if speed > 0 else 0.0

    def set_emergency_stop(self, on: bool) -> None:
        """Brake and hold the car, or release it."""
        self._emergency = on

    def step(self, now: float) -> Decision:
        """Check the inputs and the certificate in force, then certify the next reference."""
        state, commitments = self._state, self._commitments
        fault = self._find_fault(now)
        held = commitments.in_force.reference if commitments.in_force else None
        backup = self._backup.step(now, state, held, self._senses.track.latest)
        fault = Reason.CONTROLLER_STALE if backup else fault

        before = commitments.newest
        if (
            fault is None
            and state
            and state is not self._answered
            and commitments.settled
            and self._is_sound(state, now)
        ):
            self._answered = state
            self._advance(now, state)
        newest = commitments.newest
        if newest is not before and newest is not None:
            self._void = False
            return Decision(self._report(now, self._reason), newest.reference)

        if state and (fault is None or fault in MILD_FAULTS) and self._is_invaded(state):
            fault = self._raise(Reason.INTRUSION, now)
        if fault is not None and fault not in MILD_FAULTS:
            self._void = True
            return Decision(self._report(now, fault), Reference(now, brake=True), backup)
        doubt = state.reason if state and self._is_doubtful(state) else None
        self._void = self._void or doubt is not None
        return Decision(self._report(now, fault or doubt or self._reason), held or Reference(-math.inf))

    def view(self) -> View | None:
        """Return the certificate that covers the car, if there is one."""
        newest = self._commitments.newest
        if self._void or newest is None or newest.tube is None:
            return None
        return picture(newest.tube, self._certifier, self._senses.free_space)

    def _find_fault(self, now: float) -> Reason | None:
        state = self._state
        if now < self._stamp:
            self._commitments.clear()
            self._plan, self._newest_plan, self._alarm = None, 0, (Reason.CLOCK_JUMP, now + HOLD)
        self._stamp = now
        sensed = self._senses.update(now, state is not None and state.at_rest)
        if sensed is Reason.ODOMETRY_JUMP:
            self._commitments.clear()
            self._plan = None
        if self._emergency:
            return Reason.EMERGENCY_STOP
        if self._alarm is not None and (now < self._alarm[1] or (state is not None and not state.at_rest)):
            return self._alarm[0]
        self._alarm = None
        if sensed is not None and sensed not in MILD_FAULTS:
            return sensed
        if state is None or abs(now - state.stamp) > SILENT_PERIODS * self._period:
            return Reason.CONTROLLER_STALE
        if state.reason.is_fault and state.reason is not Reason.REFERENCE_STALE and not self._is_doubtful(state):
            return state.reason
        if not self._is_doubtful(state) and self._has_strayed(state):
            return self._raise(Reason.TRACKING_ERROR, now)
        return sensed

    def _raise(self, reason: Reason, now: float) -> Reason:
        """Brake until the car has stopped."""
        self._alarm = (reason, now + HOLD)
        return reason

    @staticmethod
    def _is_doubtful(state: ControllerState) -> bool:
        """Late ticks and late odometry void the certificate. The controller itself brakes if they last."""
        return state.reason in (Reason.CONTROLLER_LATE, Reason.ODOMETRY_STALE)

    def _is_sound(self, state: ControllerState, now: float) -> bool:
        return not self._is_doubtful(state) and now - state.stamp < LATE_TICKS * self._period

    def _has_strayed(self, state: ControllerState) -> bool:
        """Whether odometry puts the car outside the certificate in force, by more than its noise."""
        held = self._commitments.in_force
        if held is None or held.tube is None or self._void or state.at_rest:
            return False
        tube, (ahead, behind, _) = held.tube, self._certifier.bodies[held.route.leg.direction]
        e, heading, _, s = state.errors[3:].tolist()
        row = min(max(round((s - tube.first) / self._certifier.spacing), 0), len(tube.swing) - 1)
        (front_low, front_high, rear_low, rear_high, _), noise = tube.swing[row].tolist(), tube.noise[row]
        return not (
            s <= tube.reach
            and front_low - noise <= e + ahead * heading <= front_high + noise
            and rear_low - noise <= e - behind * heading <= rear_high + noise
        )

    def _is_invaded(self, state: ControllerState) -> bool:
        """Whether what the car has still to cover of the last certified zone has stopped being free."""
        newest = self._commitments.newest
        if newest is None or newest.tube is None or (self._void and state.at_rest):
            return False
        tube = newest.tube
        passed = int((project(tube.leg, state.pose, tube.first).s - tube.first) / self._certifier.spacing) - 1
        return self._senses.free_space.first_blocked(tube.zone[min(max(passed, 0), len(tube.zone) - 1) :]) is not None

    def _advance(self, now: float, state: ControllerState) -> None:
        """Commit to a new plan, to the next leg, or to a further `g`, if any of them can be certified."""
        held = self._commitments.in_force
        route = held.route if held else None
        if self._plan is not None and route is not None and route.plan_id == self._plan[0]:
            self._plan = None
        if self._plan is not None:
            try:
                self._switch(now, state, route, *self._plan)
                return
            except PlanRefused as refusal:
                self._rejected, self._plan = (self._plan[0], refusal.reason), None
        if route is None:
            self._reason = Reason.NO_PLAN
        elif self._has_arrived(route, state) and route.later:
            following = routes.begin(
                route.plan_id, route.leg_index + 1, state.leg_id + 1, route.later, route.leg.spacing
            )
            self._stand(state, following, 0.0)
        else:
            self._drive(state, route)

    def _switch(
        self, now: float, state: ControllerState, route: Route | None, plan_id: int, pieces: tuple[Piece, ...]
    ) -> None:
        """Try to put the new plan in force. Until that succeeds `g` stays where it is."""
        least, s = self._commitments.least_g(state), float(state.errors[6])
        standing = state.at_rest and least <= state.g + self._least_step
        if not pieces:
            if route is None:
                self._plan = None
            elif standing:
                self._stand(state, route.cut(plan_id, s), s)
            else:
                self._drive(state, route.cut(plan_id, least))
            return
        if standing:
            fresh = routes.begin(plan_id, 0, state.leg_id + 1, pieces, self._certifier.spacing)
            try:
                self._stand(state, fresh, routes.locate(fresh.leg, state.pose, -4 * fresh.leg.spacing))
                return
            except PlanRefused:
                if route is None:
                    raise
        self._plan_tried = now if self._plan_tried is None else self._plan_tried
        if route is not None:
            joined = routes.splice(route, plan_id, pieces, s, s + self._certifier.switching(state))
            if joined.leg.end < least - self._least_step and not state.at_rest:
                raise PlanRefused(Reason.PLAN_DETACHED)
            if self._drive(state, joined):
                return
        if now - self._plan_tried > PATIENCE and (route is not None or state.at_rest):
            raise PlanRefused(self._refusal.reason if route is not None else Reason.PLAN_DETACHED)

    def _has_arrived(self, route: Route, state: ControllerState) -> bool:
        return state.at_rest and route.leg.end - state.g < 1.5 * self._least_step and not self._is_starting(state)

    def _is_starting(self, state: ControllerState) -> bool:
        return self._commitments.least_g(state) > state.g + self._least_step

    def _stand(self, state: ControllerState, route: Route, s: float) -> None:
        """Put a standing car on another route. It sets off only on a later, certified reference."""
        held = self._commitments.in_force
        self._reason = Reason.NO_PLAN if route.cancelled else Reason.STEERING
        self._commit(state, route, s, 0, held.tube if held and not self._void else None)

    def _drive(self, state: ControllerState, route: Route) -> bool:
        """Commit to the furthest `g` on the route, and return whether there is one."""
        least, limits = self._commitments.least_g(state), self._derating.limits(route.leg.direction)
        arrived = self._has_arrived(route, state)
        within = route.cut(route.plan_id, least) if arrived else route
        may_shift = not self._commitments.in_flight
        if not may_shift and state.stamp - self._shift_tried > SHIFT_PAUSE and self._certifier.may_gain(state):
            return False  # On a slow link references are always in flight, unless a gap is left for a change of level.
        if may_shift:
            self._shift_tried = state.stamp
        tube, refusal = self._certifier.choose(within, state, least, limits, may_shift)
        self._refusal = refusal or self._refusal
        if refusal is None or not state.at_rest or (tube is not None and tube.g > state.g + self._least_step):
            self._moved = state.stamp
        if arrived or route.cancelled:
            self._reason = Reason.NO_PLAN if route.cancelled else Reason.ARRIVED
        elif refusal is not None and abs(state.stamp - self._moved) > STUCK:
            self._reason = refusal.reason
        else:
            self._reason = Reason.STEERING if state.reason is Reason.STEERING else Reason.DRIVING
        if tube is not None:
            self._commit(state, route, tube.g, tube.level, tube)
        return tube is not None

    def _commit(self, state: ControllerState, route: Route, g: float, level: int, tube: Tube | None) -> None:
        margin = routes.RUN_UP * route.leg.spacing
        first, last = (tube.first, tube.reach) if tube and tube.leg.nodes is route.leg.nodes else (g, g)
        leg = route.leg.window(first - margin, last + margin)
        reference = Reference(state.stamp, leg=leg, leg_id=route.leg_id, g=g, level=level)
        self._commitments.in_flight.append(Commitment(reference, route, tube))

    def _report(self, now: float, reason: Reason) -> GovernorState:
        state, newest, latest = self._state, self._commitments.newest, self._senses.track.latest
        lock, tuning = self._vehicle.max_curvature, derive_tuning(self._vehicle)
        left, right = (tuning.max_curvature[side] - (lock[side] - self._derating.curvature[side]) for side in (0, 1))
        pose = state.pose if state else latest.pose if latest else Pose(0.0, 0.0, 0.0)
        report = GovernorState(
            stamp=now,
            reason=reason,
            pose=pose,
            speed=state.speed if state else 0.0,
            steering=state.steering if state else 0.0,
            at_rest=state is None or state.at_rest,
            rejected_id=self._rejected[0],
            rejection=self._rejected[1],
            point=(pose.x, pose.y),
            refused_at=self._refusal.point if reason.is_refusal else None,
            max_curvature=(left, right),
        )
        if newest is None or state is None:
            return report
        route, g = newest.route, newest.reference.g
        s = float(state.errors[6]) if state.leg_id == route.leg_id else g
        last = max(g, s) + LOOK_AHEAD * self._vehicle.drive.forward
        x, y = route.leg.at(g)[:2].tolist()
        return replace(
            report,
            at_rest=state.at_rest and (s + 1.5 * self._least_step > g or reason is not Reason.DRIVING),
            certified=newest.tube is not None and not self._void,
            plan_id=route.plan_id,
            leg_index=max(route.leg_index, 0),
            ahead=route.leg.window(min(s, route.leg.end), min(last, route.leg.end)),
            leg_ends=last >= route.leg.end,
            g=g,
            point=(x, y),
        )

    def _warm_up(self) -> None:
        """Compile the kernels now, by certifying a straight drive, and not when the car is waiting."""
        spacing = self._certifier.spacing
        plan = Plan(1, np.outer(np.arange(4) * 4 * spacing, [1.0, 0.0, 0.0]))
        route = routes.begin(1, 0, 1, routes.split(plan, spacing), spacing)
        state = ControllerState(0.0, Reason.ARRIVED, Pose(0.0, 0.0, 0.0), errors=np.zeros(7))
        self._certifier.choose(route, state, 0.0, self._derating.limits(1), may_shift=False)
        self._certifier.along.radius(np.zeros(3), 0)
