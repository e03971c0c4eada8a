"""The reference governor of the `path` law."""

from __future__ import annotations

import math

import numpy as np

from govnav.certify.car import Car
from govnav.certify.space import SensedSpace
from govnav.certify.state import StateKeeper
from govnav.certify.types import Certificate
from govnav.certify.watch import ahead_of, has_strayed
from govnav.control.base_governor import BaseGovernor
from govnav.control.controller import PathController
from govnav.control.intervals import Interval
from govnav.control.learner import Learner
from govnav.control.monitor import DOUBTS, MILD_FAULTS
from govnav.control.response import WATCHED
from govnav.geometry import Array, Pose, sum_of_squares
from govnav.limits import Limit
from govnav.messages import (
    Change,
    ControllerState,
    Decision,
    DriverCommand,
    GovernorState,
    Intervention,
    Plan,
    Reference,
    View,
)
from govnav.propose import route as routes
from govnav.propose import throttle
from govnav.propose.commitments import Commitment, Commitments
from govnav.propose.creep import Creep
from govnav.propose.derating import Derating
from govnav.propose.guarding.shield import Shield
from govnav.propose.reference_update import ReferenceUpdate
from govnav.propose.stop_system import ScheduleBook, StopBank, StopSystem
from govnav.propose.warm_up import warm_up
from govnav.reasons import Reason
from govnav.records.record import Record
from govnav.vehicle import TYRE_RANGE, Vehicle
from govnav.vehicle.timing import COMMAND_TIMEOUT, LATE_TICKS
from govnav.view import CertificateView

LOOK_AHEAD = 1.0
"""s at top speed of committed path beyond `g` that the planner is told of."""
EFFECTS_OF_SLIP = (*WATCHED, Reason.TRACKING_ERROR, Reason.WHEEL_SLIP)


class PathGovernor(BaseGovernor):
    """Commits the car, at each tick, to the fastest stop along the plan that is sure to be safe.

    While another driver has the car, the stop begins with that driver's command instead. In `lockstep`, the controller
    ticks right after each step that gives it a reference, so that a command is certified and sent at the same moment.
    Without `guarding`, the kernels for another driver are compiled only if one comes, which a real car cannot wait for.
    """

    def __init__(self, vehicle: Vehicle, lockstep: bool = False, guarding: bool = True) -> None:
        super().__init__(vehicle, PathController)
        self._look_ahead = LOOK_AHEAD * vehicle.top_speed
        self._keeper, self._commitments = StateKeeper(vehicle, self._inputs), Commitments(vehicle, lockstep)
        self._derating, self._learner = Derating(vehicle), Learner(vehicle)
        self._book, self._learnt = ScheduleBook(vehicle), self._keeper.car
        schedules = self._book.of(self._keeper.sensors, False)
        space = SensedSpace(vehicle, self._inputs)
        self._creep, self._lockstep = Creep(vehicle, self._inputs), lockstep
        parts = vehicle, self._inputs, space, self._commitments, self._derating, self._creep
        self._update, self._shield = ReferenceUpdate(*parts, schedules), Shield(*parts)
        self._guarding = self._giving_back = False
        self._void = self._moved = False
        self._braked = -math.inf
        self._new: Reference | None = None
        warm_up(vehicle, self._inputs, space, schedules, guarding)

    @property
    def systems(self) -> tuple[StopSystem, ...]:
        """The steered stop, or none if all the car's stops are blind."""
        return self._book.systems

    def on_bank(self, index: int, bank: StopBank) -> None:
        """Use this bank for `systems[index]`. Raises `InputError` if it is for another system."""
        self._book.adopt(index, bank)

    def on_plan(self, plan: Plan) -> None:
        """Take a plan, which is followed only if it can be certified."""
        if not self._guarding:
            self._update.offer(plan)

    def on_driver(self, command: DriverCommand | None, steer: bool = True, timeout: float = COMMAND_TIMEOUT) -> None:
        """Guard another driver's command in place of the plan, for `timeout` (s) and then stop. None gives back.

        Unless the guard may `steer`, it only brakes. The plan is dropped, and the car comes to rest before the next.
        """
        shield, self._giving_back = self._shield, command is None
        if command is not None:
            shield.driver, shield.may_steer, shield.timeout, self._guarding = command, bool(steer), timeout, True
            self._update.forget()

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state, unless it is malformed or out of order."""
        usable = state.commands.shape[1:] == (5,) and len(state.commands) > 0
        usable = usable and math.isfinite(state.stamp + sum(state.pose) + state.speed + sum_of_squares(state.commands))
        if usable and self._is_news(state):
            self._update.follow(state, min(abs(state.stamp - self._state.stamp), 1.0) if self._state else 0.0)
            if self._commitments.in_force and state.reference_basis == -math.inf:
                self._drop()  # The controller has restarted.
            self._state = state
            self._commitments.confirm(state)
            self._derating.note(state)

    def step(self, now: float) -> Decision:
        """Check the assumptions, commit to a new stop if one can be certified, and else keep the last or brake."""
        state, fault, self._new = self._state, self._find_fault(now), None
        held = self._commitments.in_force.reference if self._commitments.in_force else None
        if backup := self._backup.step(now, state, held, self._inputs.history.latest):
            fault = Reason.CONTROLLER_STALE
        doubt = state.reason if state and state.reason in DOUBTS else None
        fault = self._watch_car(now, state, fault) if state else fault
        if state and self._learner.is_due(state.stamp):
            fault = (
                self._learn(now, state, held, fault is None and doubt is None and not self._derating.is_trying) or fault
            )

        if state:
            self._keeper.observe(state, self._next_tick(now, state))
        if self._guarding and self._giving_back:
            self._shield.driver = DriverCommand(now, 0.0, self._shield.intervention.steering)
            self._guarding = state is not None and not self._commitments.is_standing(state)
        if state and fault is None and doubt is None and (reference := self._commit(now, state)):
            self._void, self._new = self._derating.is_unsure(state) or self._creep.is_unproved, reference
            return Decision(self._report(now, self._proposer.reason), reference)

        if state and (fault is None or fault in MILD_FAULTS) and self._is_invaded(state):
            fault = self._monitor.raise_alarm(Reason.INTRUSION, now)
        if fault is not None and fault not in MILD_FAULTS:
            self._void, self._braked = True, now
            return Decision(self._report(now, fault), Reference(now, brake=True), backup)
        self._void = self._void or doubt is not None
        return Decision(self._report(now, fault or doubt or self._proposer.reason), held or Reference(-math.inf))

    def settle(self, decision: Decision, state: ControllerState) -> Decision:
        """In lockstep, take the state of the controller's tick. Return the step's decision as the car has got it."""
        self.on_controller(state)
        reference, reason = decision.reference, state.reason
        if reference is None or reference.brake or (reference.basis == state.reference_basis and not reason.is_fault):
            return decision
        self._void, self._new = True, None
        reason = reason if reason.is_fault else Reason.REFERENCE_STALE
        return Decision(self._report(state.stamp, reason), reference)

    def view(self) -> View | None:
        """Return the certificate that covers the car, if there is one."""
        certificate = self._valid(self._commitments.newest)
        return certificate and CertificateView.of(certificate, self._inputs.free_space)

    def record(self, reference: Reference | None) -> Record | None:
        """Return the record of the last step's reference, if that was new. Ask before giving any other input."""
        newest, state = self._commitments.newest, self._answered
        if not (state and newest and newest.reference is reference is self._new):
            return None
        unproved, unsure = self._creep.is_unproved, self._derating.is_unsure(state)
        return Record.of(newest.certificate, reference, self._vehicle, self._inputs, unproved, unsure)

    @property
    def _proposer(self) -> ReferenceUpdate | Shield:
        return self._shield if self._guarding else self._update

    def _next_tick(self, now: float, told: ControllerState) -> float:
        return now if self._lockstep else told.stamp + self._period

    def _drop(self) -> None:
        self._commitments.clear()
        self._update.forget()

    def _valid(self, commitment: Commitment | None) -> Certificate | None:
        return None if self._void or commitment is None else commitment.certificate

    def _commit(self, now: float, told: ControllerState) -> Reference | None:
        """Answer a fresh state with a newly certified reference, if there is one."""
        commitments, keeper, before = self._commitments, self._keeper, self._commitments.newest
        if (told is self._answered and not self._lockstep) or now - told.stamp >= LATE_TICKS * self._period:
            return None
        self._derating.sampling_speed = self._inputs.free_space.sampling_speed
        self._answered, self._derating.speed_limit, keeper.car = told, self._speed_limit, self._derated(told)

        # The controller goes on with its draft until the answer comes, unless it has been braking instead.
        earlier, sent = commitments.coming(told.stamp), told.commands[-1, 1:3]
        if earlier is not None and (not self._is_sent(earlier[0], told)):
            earlier = None
        coming = np.tile((0.0, sent[1]), (commitments.late, 1)) if earlier is None else earlier[1:, :2]
        if state := keeper.state(told, self._next_tick(now, told), coming):
            self._proposer.advance(told, state, earlier, self._book.of(state.sensors, state.gyro))
        newest = commitments.newest
        return None if newest is None or newest is before else newest.reference

    def _is_sent(self, row: Array, told: ControllerState) -> bool:
        """Return whether the controller's last speed command is that of a draft's row, with no braking since."""
        newest = self._commitments.newest
        is_later = newest is not None and not newest.reference.basis <= self._braked <= told.stamp
        return is_later and abs(row.item(throttle.COMMAND) - told.commands.item(-1, 1)) < self._keeper.car.creep / 4

    def _derated(self, told: ControllerState) -> Car:
        """Return what is known of the car, within the lock and the grip that it has shown."""
        car, limits = self._learnt, self._derating.limits(1)
        if limits.braking == math.inf and (limits.left, limits.right) == self._vehicle.max_curvature:
            return car
        braking, turning = min(car.drive.limit, limits.braking), min(car.turning, TYRE_RANGE * limits.turning)
        grip = min(car.tyres.grip, self._derating.floor)
        lock = Interval(*limits.lock(car.wheelbase))
        if told.at_rest:  # Wheels that were left beyond that lock must be able to come back.
            angles = told.commands[:, 2]
            lock = Interval(min(lock.low, float(angles.min())), max(lock.high, float(angles.max())))
        return car._replace(
            drive=car.drive._replace(limit=braking), tyres=car.tyres._replace(grip=grip), turning=turning, lock=lock
        )

    def _is_invaded(self, state: ControllerState) -> bool:
        newest = self._commitments.newest
        if newest is None or (self._void and state.at_rest):
            return False
        return self._inputs.free_space.is_invaded(ahead_of(newest.certificate, state.stamp))

    def _watch_car(self, now: float, state: ControllerState, fault: Reason | None) -> Reason | None:
        """Return the fault, which slipping wheels may explain. Drop the route of a car that was moved off it."""
        odometry, route = self._inputs.history.latest, self._update.route
        slipping = odometry is not None and self._derating.on_odometry(odometry)
        driven = not state.at_rest and state.reason is not Reason.TAKEN_OVER
        if slipping and driven and fault in (None, *EFFECTS_OF_SLIP, *MILD_FAULTS):
            fault = self._monitor.raise_alarm(Reason.WHEEL_SLIP, now)
        if self._creep.feel(state, slipping) and fault in (None, *MILD_FAULTS):
            fault = self._monitor.raise_alarm(Reason.SPEED_RESPONSE, now)
        if slipping or self._derating.is_trying:
            self._learner.pardon()
        moved, self._moved = self._moved, state.reason in (Reason.TAKEN_OVER, Reason.ROLLING) or slipping or self._moved
        if moved and state.at_rest and not state.reason.is_fault:
            self._moved = False
            if route and not routes.is_on(route.leg, state.pose, self._update.s):
                self._drop()
        return fault

    def _forget(self, clock: bool) -> None:
        self._drop()
        self._derating.grip.reset()

    def _breach(self, state: ControllerState) -> Reason | None:
        certificate, drift = self._valid(self._commitments.in_force), self._inputs.drift
        if certificate is None or state.at_rest or state.reason in DOUBTS or not self._inputs.history.latest:
            return None
        lost = drift.latest.since(drift.at(certificate.state.measured)).plus(drift.uncounted)
        return Reason.TRACKING_ERROR if has_strayed(certificate, self._inputs.history.latest, lost) else None

    def _learn(self, now: float, state: ControllerState, held: Reference | None, sound: bool) -> Reason | None:
        """Update what is known of the car, and return a fault if it has changed faster than is allowed for."""
        learner, odometry = self._learner, self._inputs.history.latest
        if odometry is None:
            return None
        changed = learner.update(state, odometry, held.trim if held else 0.0, sound)
        # The motor's loop holds the wheels' speed, and they may drift from the ground's.
        speed_error = learner.gain_error + self._inputs.drift.rates.distance
        self._learnt, self._keeper.trim = Car.of(self._vehicle, learner.learnt, speed_error), learner.trim
        return changed and self._monitor.raise_alarm(changed, now)

    def _report(self, now: float, reason: Reason) -> GovernorState:
        state, newest, latest = self._state, self._commitments.newest, self._inputs.history.latest
        if self._derating.is_trying and reason in (Reason.DRIVING, Reason.STEERING, Reason.GUARDING):
            reason = Reason.TAKEN_OVER
        headroom, usable = self._derating.headroom, self._derating.curvature
        pose = state.pose if state else latest.pose if latest else Pose(0.0, 0.0, 0.0)
        at_rest = state is None or self._commitments.is_standing(state)
        route, s, ahead, g, last = self._update.route, self._update.s, None, 0.0, 0.0
        if route is not None:
            g = newest.g if newest and newest.leg_id == route.leg_id and not at_rest else s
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
            certified=self._valid(newest) is not None,
            plan_id=route.plan_id if route else 0,
            leg_index=max(route.leg_index, 0) if route else 0,
            rejected_id=self._update.rejected[0],
            rejection=self._update.rejected[1],
            ahead=ahead,
            g=g,
            point=route.leg.floats_at(g)[:2] if route else (pose.x, pose.y),
            refused_at=self._proposer.refusal.point if reason.is_refusal else None,
            max_curvature=(usable[0] - headroom[0], usable[1] - headroom[1]),
            limited_by=limit.value if limit else "",
            limit_key=limit.key if isinstance(limit, Limit) else "",
            intervention=self._intervention(reason) if self._guarding else None,
        )

    def _intervention(self, reason: Reason) -> Intervention:
        shield, state = self._shield, self._state
        if reason is shield.reason or (reason is Reason.TAKEN_OVER and not (state and state.reason.is_fault)):
            return shield.intervention
        (speed, angle), servo = state.commands[-1, 1:3].tolist() if state else (0.0, 0.0), self._vehicle.steering
        sent = speed / self._vehicle.drive.gain, (angle - servo.bias) / servo.gain
        return Intervention(shield.driver, *sent, Change.STOPPED, reason.value)

    def _limit(self, reason: Reason) -> Limit | Reason | None:
        if self._guarding:
            return None
        if reason in (Reason.DRIVING, Reason.CREEPING) or reason.is_refusal:
            return self._update.limit
        if reason is Reason.STEERING:
            return Limit.STEERING_RATE
        return None if reason in (Reason.NO_PLAN, Reason.ARRIVED) else reason
