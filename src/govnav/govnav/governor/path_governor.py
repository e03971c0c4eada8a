"""The reference governor of the `path` law."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.actuation.learner import Learner
from govnav.bounds import Bank, LinearSystem
from govnav.control.path_controller import PathController
from govnav.geometry import Array, Pose
from govnav.governor import route as routes
from govnav.governor.backup import Backup
from govnav.governor.certifier import Certifier, Pending, Tube
from govnav.governor.chooser import Chooser
from govnav.governor.commitments import Commitment, Commitments
from govnav.governor.derating import Derating
from govnav.governor.picture import Picture
from govnav.governor.pilot import Pilot
from govnav.governor.senses import Senses
from govnav.governor.watch import DOUBTS, MILD_FAULTS, Watch
from govnav.mapping.masks import Masks
from govnav.messages import ControllerState, Decision, GovernorState, Odometry, Plan, Reference, Scan, View
from govnav.path.along import SYSTEMS
from govnav.path.steering import Steering
from govnav.reasons import Reason
from govnav.timing import HOLD, LATE_TICKS
from govnav.tuning import derive_tuning
from govnav.vehicle import Vehicle

LOOK_AHEAD = 1.0
"""s at top speed of committed path beyond `g` that the planner is told of."""


class PathGovernor:
    """Commits the car, at each tick, to the fastest stop along the plan that is sure to be safe."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._period = vehicle, 1 / vehicle.timing.rate
        self._plannable = derive_tuning(vehicle).max_curvature
        self._senses = Senses(vehicle)
        self._watch = Watch(vehicle, self._senses)
        self._certifier = Certifier(vehicle, self._senses)
        self._commitments = Commitments(self._period)
        self._derating, self._learner = Derating(vehicle), Learner(vehicle)
        self._pilot = Pilot(vehicle, self._senses, self._certifier, self._commitments, self._derating)
        self._backup = Backup(vehicle, PathController)
        self._state: ControllerState | None = None
        self._answered: ControllerState | None = None
        self._void = False
        self._stamp = -math.inf
        self._warm_up()

    @property
    def systems(self) -> tuple[LinearSystem, ...]:
        """The longitudinal chain under noise and under drift, in units that make it the same for every car."""
        return SYSTEMS

    def on_bank(self, index: int, bank: Bank) -> None:
        """Use this bank for `systems[index]`."""
        self._certifier.along.use(index, bank)

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._senses.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self._senses.on_scan(scan)

    def on_plan(self, plan: Plan) -> None:
        """Take a plan, which is followed only if it can be certified."""
        self._pilot.offer(plan)

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state, unless it is malformed or out of order."""
        usable = len(state.errors) == 7 and len(state.commands) > 0
        usable = usable and math.isfinite(
            state.stamp + state.g + state.speed + state.errors.sum() + state.commands.sum()
        )
        if usable and (self._state is None or not self._state.stamp - HOLD < state.stamp <= self._state.stamp):
            self._state = state
            self._commitments.confirm(state)
            self._derating.note(state)

    def set_speed_limit(self, speed: float | None) -> None:
        """Drive no faster than this (m/s). None lifts the limit."""
        self._derating.speed_limit = math.inf if speed is None else speed if speed > 0 else 0.0

    def set_masks(self, masks: Masks) -> None:
        """Keep out of these keep-outs, and within these speed limits."""
        self._senses.restrictions.use(masks)

    def place_masks(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies in the odometry's. None holds the car until that is known."""
        self._senses.restrictions.place(anchor)

    def set_emergency_stop(self, on: bool) -> None:
        """Brake and hold the car, or release it."""
        self._watch.emergency = on

    def step(self, now: float) -> Decision:
        """Check the assumptions, certify a new reference if one can be, and else check the last certificate."""
        state, commitments = self._state, self._commitments
        fault = self._find_fault(now)
        held = commitments.in_force.reference if commitments.in_force else None
        if backup := self._backup.step(now, state, held, self._senses.track.latest):
            fault = Reason.CONTROLLER_STALE
        doubt = state.reason if state and state.reason in DOUBTS else None
        if state and self._learner.is_due(state.stamp):
            fault = self._learn(now, state, held, fault is None and doubt is None) or fault

        before = commitments.newest
        fresh = state is not None and state is not self._answered and now - state.stamp < LATE_TICKS * self._period
        if state and fresh and fault is None and doubt is None and commitments.settled:
            self._answered = state
            self._pilot.advance(state, self._tube(commitments.in_force))
        newest = commitments.newest
        if newest is not None and newest is not before:
            self._void = False
            return Decision(self._report(now, self._pilot.reason), newest.reference)

        if state and newest and newest.tube and (fault is None or fault in MILD_FAULTS):
            at_risk = not (self._void and state.at_rest)
            if at_risk and self._watch.is_invaded(state, newest.tube):
                fault = self._watch.raise_alarm(Reason.INTRUSION, now)
        if fault is not None and fault not in MILD_FAULTS:
            self._void = True
            return Decision(self._report(now, fault), Reference(now, brake=True), backup)
        self._void = self._void or doubt is not None
        return Decision(self._report(now, fault or doubt or self._pilot.reason), held or Reference(-math.inf))

    def is_free(self, points: Array) -> NDArray[np.bool_]:
        """Return which rows of (x, y) are proved free now. The car's own footprint is."""
        return self._senses.is_free(points)

    def returns(self) -> Array:
        """Return the hits of the newest scan that was used, as rows of (x, y)."""
        return self._senses.free_space.returns()

    def movers(self) -> Array:
        """Return what is seen to move, as rows of (x, y, velocity along x and y, radius)."""
        return self._senses.tracker.movers(self._stamp)

    def view(self) -> View | None:
        """Return the certificate that covers the car, if there is one."""
        tube = self._tube(self._commitments.newest)
        return None if tube is None else Picture.of(tube, self._certifier, self._senses, self._vehicle)

    def _tube(self, commitment: Commitment | None) -> Tube | None:
        return None if self._void or commitment is None else commitment.tube

    def _find_fault(self, now: float) -> Reason | None:
        state = self._state
        if now < self._stamp:
            self._pilot.forget()
            self._watch.raise_alarm(Reason.CLOCK_JUMP, now)
        self._stamp = now
        sensed = self._senses.update(now, state is not None and state.at_rest)
        if sensed is Reason.ODOMETRY_JUMP:
            self._pilot.forget()
        return self._watch.fault(now, sensed, state, self._tube(self._commitments.in_force))

    def _learn(self, now: float, state: ControllerState, held: Reference | None, sound: bool) -> Reason | None:
        """Update what is known of the car, and return a fault if it has changed faster than is allowed for."""
        learner, odometry = self._learner, self._senses.track.latest
        if odometry is None:
            return None
        changed = learner.update(state, odometry, held.trim if held else 0.0, sound)
        self._certifier.use(learner.learnt, learner.trim, learner.gain_error)
        return changed and self._watch.raise_alarm(changed, now)

    def _report(self, now: float, reason: Reason) -> GovernorState:
        state, newest, latest = self._state, self._commitments.newest, self._senses.track.latest
        lock, left = self._vehicle.max_curvature, self._derating.curvature
        pose = state.pose if state else latest.pose if latest else Pose(0.0, 0.0, 0.0)
        at_rest = state is None or self._pilot.is_standing(state)
        route, ahead, g, last = None, None, 0.0, 0.0
        if newest is not None and state is not None:
            route, g, joined = newest.route, newest.reference.g, state.leg_id == newest.route.leg_id
            s, at_rest = float(state.errors[6]) if joined else g, at_rest or (state.at_rest and not joined)
            last = max(g, s) + LOOK_AHEAD * self._vehicle.top_speed
            ahead = route.leg.window(min(s, route.leg.end), min(last, route.leg.end))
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
            rejected_id=self._pilot.rejected[0],
            rejection=self._pilot.rejected[1],
            ahead=ahead,
            leg_ends=route is not None and last >= route.leg.end,
            g=g,
            point=route.leg.floats_at(g)[:2] if route else (pose.x, pose.y),
            refused_at=self._pilot.refusal.point if reason.is_refusal else None,
            max_curvature=(self._plannable[0] - lock[0] + left[0], self._plannable[1] - lock[1] + left[1]),
        )

    def _warm_up(self) -> None:
        """Compile the kernels now, by certifying a straight drive, and not when the car is waiting."""
        spacing = self._certifier.spacing
        plan = Plan(1, np.outer(np.arange(4) * 4 * spacing, [1.0, 0.0, 0.0]))
        route = routes.begin(1, 0, 1, routes.split(plan, spacing), spacing)
        state = ControllerState(0.0, Reason.ARRIVED, Pose(0.0, 0.0, 0.0), errors=np.zeros(7), commands=np.zeros((1, 5)))
        pending = Pending(np.zeros(0), [Steering(route.leg, np.zeros(2), np.zeros(2))])
        Chooser(self._vehicle, self._certifier).choose(route, state, pending, self._derating.limits(1))
