"""The paper's reference governor on a real car: with a body, a lidar that cannot see behind, and faults."""

from __future__ import annotations

import math

import numpy as np

from govnav.bounds import Bank, LinearSystem, lyapunov_bank
from govnav.cartesian import linearization
from govnav.cartesian.commitments import Commitment, Commitments
from govnav.cartesian.controller import CartesianController
from govnav.cartesian.operating_profile import OperatingProfile
from govnav.cartesian.reference_governor import Assessment, ReferenceGovernor
from govnav.cartesian.route import Route
from govnav.cartesian.zone import EllipseZones, is_straight, straight_zone
from govnav.control.base_controller import least_step
from govnav.control.base_governor import BaseGovernor
from govnav.control.monitor import DOUBTS, MILD_FAULTS
from govnav.control.takeover import TRIAL
from govnav.errors import InputError
from govnav.geometry import Array, Pose, wrap
from govnav.messages import ControllerState, Decision, Ellipse, GovernorState, Plan, Reference, View
from govnav.perception.drift import Error, wheel_error
from govnav.perception.proved_space import Blocked
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import LATE_TICKS
from govnav.vehicle.tuning import derive_tuning

MAX_ROWS = 1_000_000
"""The most rows that a plan may have."""
_GAIN = 4.0
"""The paper's `k_g`, times the lead."""
_CORNERING = 0.6
"""The share of the lateral acceleration that following the plan may use. The rest is for corrections."""
_RUNGS = 10
"""Radii that are tested at once when the distance to the obstacles is measured."""
_SLOWING = (Reason.SINGULAR, Reason.STEERING_LIMIT, Reason.TRACKING_ERROR)


class CartesianGovernor(BaseGovernor):
    """Moves `g` along the plan while the bound's ellipse, widened by the body's disc, lies in observed free space.

    Where that disc does not fit, as behind a car that has just started, the car may be launched straight ahead in a
    zone no wider than its body and the swerve that its steering error allows.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        if vehicle.sees_in_3d:
            raise InputError("the cartesian law allows for no slope, and so takes no 3D sensor: use the path law")
        if vehicle.people.speed:
            raise InputError(
                "the cartesian law proves nothing about what moves: use the path law, or drop people.speed"
            )
        super().__init__(vehicle, CartesianController, _SLOWING)
        self._profile, self._tuning, self._least_step = (
            OperatingProfile(vehicle),
            derive_tuning(vehicle),
            least_step(vehicle),
        )
        self._zones = EllipseZones(self._profile)
        self._core = ReferenceGovernor(
            lyapunov_bank(self._profile.system),
            start=(0.0, 0.0),
            gain=_GAIN / self._profile.lead,
            epsilon=(1e-3 * vehicle.body.width) ** 2,
            follow=self._profile.ratio > 1,
        )
        self._core.bank.bound(np.zeros(6))
        self._route: Route | None = None
        self._plan_id = self._newest_plan = 0
        self._rejected = (0, Reason.PLAN_INVALID)
        self._home: Pose | None = None
        self._launched: float | None = None
        self._moved = False
        self._commitments = Commitments(vehicle)
        self._blocked: Blocked | None = None
        self._ready = -math.inf
        self._margin = self._clearance = 0.0

    @property
    def systems(self) -> tuple[LinearSystem, ...]:
        """The six-state error system, in the axes of the metric."""
        return (self._profile.system,)

    def on_bank(self, index: int, bank: Bank) -> None:
        """Use this bank for `systems[index]`. Raises `InputError` if it is for another system."""
        if index != 0 or bank.system != self._profile.system:
            raise InputError("the bank is not for this governor's system")
        self._core.bank = bank

    def on_plan(self, plan: Plan) -> None:
        """Take a plan that passes near `g`, or near a car at rest. Only its positions are used."""
        if plan.id <= self._newest_plan:
            return
        self._newest_plan, poses, state = plan.id, np.asarray(plan.poses, dtype=float), self._state
        if not poses.size:
            self._plan_id, self._route = plan.id, None
            return
        if poses.ndim != 2 or poses.shape[1] != 3 or len(poses) > MAX_ROWS or not (np.abs(poses) < 1e9).all():
            self._rejected = (plan.id, Reason.PLAN_INVALID)
            return
        route, standing = Route(poses[:, :2]), state is not None and state.at_rest
        point = np.array(state.pose[:2]) if state and standing else self._core.g
        overlap = 2 * self._vehicle.drive.forward * self._profile.lead
        if state is None or route.locate(point, 0.0, overlap) > self._profile.body_radius:
            self._rejected = (plan.id, Reason.PLAN_DETACHED)
            return
        self._plan_id, self._route, self._moved = plan.id, route, self._moved or standing

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state, unless it is malformed or out of order."""
        numbers = state.stamp + sum(state.pose) + state.speed + state.acceleration + state.steering
        if not math.isfinite(numbers) or not self._is_news(state):
            return
        self._state, self._moved = state, self._moved or not state.at_rest
        if not self._commitments.confirm(state):
            self._home = None  # The car gets no room until it stands.

    def step(self, now: float) -> Decision:
        """Check the inputs and the zones in force, then move `g` and certify its room."""
        fault, state = self._find_fault(now), self._state
        backup = self._backup.step(now, state, None, self._inputs.history.latest)
        fault = Reason.CONTROLLER_STALE if backup else fault
        if state is None or (fault is not None and fault not in MILD_FAULTS):
            self._commitments.doubt(now)
            self._moved = True
            return Decision(self._report(now, fault or Reason.CONTROLLER_STALE), Reference(now, brake=True), backup)
        if state.reason in DOUBTS:
            self._commitments.doubt(now)
            fault = fault or state.reason
        reference = Reference(-math.inf)
        if fault is None and state is not self._answered:
            self._answered = state
            if commitment := self._advance(state):
                self._commitments.open.append(commitment)
                reference = commitment.reference
        return Decision(self._report(now, fault or self._reason(state)), reference)

    def view(self) -> View | None:
        """Return the zones that cover the car, and the reasoning behind the newest, if there is one."""
        if not self._commitments.cover_the_car:
            return None
        newest, ratio = self._commitments.open[-1].reference, self._profile.ratio
        centre, (along, across) = Pose(*newest.point, newest.heading), newest.room
        free = Ellipse(centre, max(self._clearance, along), max(self._clearance / ratio, across))
        if not across:
            across = self._profile.swerve((self._launched or 0.0) + along + self._vehicle.body.front, 0.0)[0]
            free = Ellipse(centre, along, across)
        zone = np.array([commitment.zone for commitment in self._commitments.occupied])
        x, y = self._core.goal.tolist()
        return View(zone, Ellipse(centre, along, across), free, (x, y), bound=across, clearance=free.across)

    def _forget(self, clock: bool) -> None:
        self._commitments.clear()
        self._route, self._home, self._plan_id = None, None, 0
        if clock:
            self._newest_plan, self._state = 0, None

    def _breach(self, state: ControllerState) -> Reason | None:
        zones = [each.zone for each in self._commitments.open]
        if zones and self._inputs.free_space.is_invaded(np.array(zones)):
            return Reason.INTRUSION
        watched = not state.at_rest and state.reason not in DOUBTS
        return Reason.TRACKING_ERROR if watched and (self._has_left(state) or self._has_swerved(state)) else None

    def _has_left(self, state: ControllerState) -> bool:
        """Return whether odometry puts the car outside the ellipse in force, which the controller should prevent."""
        held = self._commitments.open[0].reference if self._commitments.open else None
        if held is None or is_straight(held):
            return False
        x, y, _ = Pose(*held.point, held.heading).inverse().compose(state.pose)
        return math.hypot(x / held.room[0], y / held.room[1]) > 1 + self._profile.position_error / held.room[1]

    def _has_swerved(self, state: ControllerState) -> bool:
        """Return whether odometry puts a car that is being launched further off its line than the zone allows for."""
        if self._home is None or self._launched is None:
            return False
        if not all(map(is_straight, (commitment.reference for commitment in self._commitments.occupied))):
            return False
        profile, (ahead, aside, turned) = self._profile, self._home.inverse().compose(state.pose)
        offset, turn = profile.swerve(abs(ahead) + 2 * profile.position_error, 2 * profile.singular_speed)
        lost = self._drift(abs(ahead), curved=False)
        offset, turn = offset + profile.stray(0.0, abs(state.speed)) + lost.at(abs(ahead)), turn + lost.heading
        return abs(aside) > offset or abs(wrap(turned)) > turn + 2 * self._vehicle.odometry.heading_error

    def _advance(self, state: ControllerState) -> Commitment | None:
        """Move `g`, by the paper's law if there is room for it and else straight on, and return its certified room."""
        core, route = self._core, self._route
        if state.at_rest and (self._moved or not self._home or self._home.distance(state.pose) > 2 * self._least_step):
            self._return_home(state.pose)
        if self._home is None:
            return None
        z = linearization.coordinates(
            linearization.CarState(*state.pose, state.steering, state.speed, state.acceleration),
            self._vehicle.body.wheelbase,
        )
        self._margin, path = self._profile.margin(abs(state.speed)), core.g[None]
        if route is not None:
            reach = self._cruise(state, route) / core.gain
            route.locate(core.g, route.progress, route.progress + reach)
            path = route.stretch(route.progress, route.progress + reach, 4)
        if self._launched is not None:
            energy = -1.0 if route is None else core.assess(z, core.g, core.axes, self._distance).energy
            if energy < (self._profile.singular_speed / core.gain) ** 2:
                commitment = self._launch(state, self._home, self._launched, path[-1])
                if commitment is not None or energy < 0:
                    return commitment or self._launch(state, self._home, self._launched, core.g)
            self._launched = None
        assessment = core.step(z, path, self._distance, self._period)
        return self._certify(state, assessment) if assessment.energy >= 0 else None

    def _return_home(self, pose: Pose) -> None:
        """Put `g` on a car that has come to rest, wherever it stopped."""
        core, cos, sin = self._core, math.cos(pose.yaw), math.sin(pose.yaw)
        self._home, self._launched, self._moved, self._ready = pose, 0.0, False, self._stamp
        core.g = core.goal = np.array(pose[:2])
        core.axes = np.array([[cos, sin], [-sin, cos]])
        if route := self._route:
            behind = 2 * self._vehicle.drive.forward * self._profile.lead
            route.locate(core.g, route.progress - behind, route.progress)

    def _cruise(self, state: ControllerState, route: Route) -> float:
        """Return the speed (m/s) of `g` that the limits and the bends round it allow."""
        profile, drive = self._profile, self._vehicle.drive
        around = drive.forward * profile.lead
        bend = route.sharpest(route.progress - around, route.progress + around, self._vehicle.body.wheelbase)
        speed = min(
            drive.forward, self._speed_limit, math.sqrt(_CORNERING * drive.lateral_acceleration / (bend + 1e-9))
        )
        if state.surprise is Reason.TAKEN_OVER:
            speed = min(speed, max(2 * TRIAL * drive.forward, 2 * profile.singular_speed))
        if restrictions := self._inputs.restrictions:
            ahead = np.vstack([state.pose[:2], route.stretch(route.progress - around, route.progress + around, 24)])
            speed = min(speed, restrictions.speed_along(ahead, 0.0))
        if self._launched is not None or state.reason is Reason.STEERING_LIMIT or state.surprise:
            speed = min(speed, 1.5 * profile.singular_speed)
        return speed

    def _distance(self, g: Array, metric: Array) -> float:
        """Return the paper's `d_S(g, O)`, for obstacles that include unobserved space and are grown by the body."""
        values, vectors = np.linalg.eigh(metric)
        axes = vectors.T if values[1] > (1 + 1e-9) * values[0] else self._core.axes
        low, high, free = math.sqrt(self._core.bank.gain[0]), self._tuning.sight, 0.0
        for _ in range(2):
            radii = low * (high / low) ** (np.arange(_RUNGS) / (_RUNGS - 1))
            self._blocked = blocked = self._inputs.first_blocked(self._around(g, axes, radii + self._margin))
            if blocked is None or blocked.index == 0:
                return free if blocked else high
            free = low = float(radii[blocked.index - 1])
            high = float(radii[blocked.index])
        return free

    def _around(self, g: Array, axes: Array, radii: Array) -> Array:
        """Return the zones of these rooms, widened by the drift of a drive from one end of each to the other."""
        if self._vehicle.drift.is_stated:
            lost = [self._drift(2 * radius, curved=True).at(radius) for radius in radii.tolist()]
            radii = radii + self._profile.ratio * np.array(lost)
        return self._zones.around(g, axes, radii)

    def _drift(self, distance: float, curved: bool) -> Error:
        """Return what the wheels may lose over a distance (m), which is driven straight or with up to a right angle."""
        turn = min(distance * max(self._vehicle.max_curvature), math.pi / 2) * curved
        return wheel_error(
            self._inputs.drift.rates, max(self._vehicle.max_curvature), distance, turn, 3 * self._profile.lead
        )

    def _certify(self, state: ControllerState, assessment: Assessment) -> Commitment | None:
        g, axes, radius = assessment.g, assessment.axes, math.sqrt(assessment.bound) + self._margin
        zone = self._around(g, axes, np.array([radius]))
        if self._inputs.first_blocked(zone) is not None:
            return None
        self._clearance = math.sqrt(assessment.clearance) + self._margin
        point, room = (float(g[0]), float(g[1])), (radius, radius / self._profile.ratio)
        return Commitment(
            Reference(state.stamp, point=point, heading=math.atan2(axes[0, 1], axes[0, 0]), room=room), zone[0]
        )

    def _launch(self, state: ControllerState, home: Pose, launched: float, goal: Array) -> Commitment | None:
        """Move `g` straight ahead of where the car stood, as long as the plan runs that way."""
        core, profile = self._core, self._profile
        ahead, aside, _ = home.inverse().compose(Pose(goal[0], goal[1], 0.0))
        if abs(aside) > self._vehicle.goal.position / 2 or ahead < launched - self._least_step:
            return None
        launched += -math.expm1(-core.gain * self._period) * max(ahead - launched, 0.0)
        overshoot = self._margin / profile.ratio + self._least_step
        length = launched + overshoot + self._drift(launched + overshoot, curved=False).position
        zone = straight_zone(profile, home, length, 2 * profile.singular_speed)
        if blocked := self._inputs.first_blocked(zone[None]):
            self._blocked = blocked
            return None
        x, y, _ = home.compose(Pose(launched, 0.0, 0.0))
        self._launched, core.g, core.goal = launched, np.array([x, y]), goal
        return Commitment(Reference(state.stamp, point=(x, y), heading=home.yaw, room=(overshoot, 0.0)), zone)

    def _reason(self, state: ControllerState) -> Reason:
        route, core = self._route, self._core
        unheard = (
            self._commitments.open
            and state.stamp - self._commitments.open[0].reference.basis > (LATE_TICKS - 0.5) * self._period
        )
        if state.reason is Reason.REFERENCE_STALE and unheard:
            return state.reason
        if not state.at_rest:
            return state.reason if state.reason in _SLOWING else Reason.DRIVING
        if route is None:
            return Reason.NO_PLAN
        if state.reason is Reason.STEERING:
            self._ready = self._stamp
            return Reason.STEERING
        heading = np.array([math.cos(state.pose.yaw), math.sin(state.pose.yaw)])
        if route.length - route.progress < 2 * self._least_step and (
            (route.points[-1] - state.pose[:2]) @ heading < 3 * self._least_step
        ):
            return Reason.ARRIVED
        if not self._speed_limit:
            self._ready = self._stamp
            return Reason.DRIVING
        starting = self._commitments.open and self._stamp - self._ready < 2 * self._profile.lead
        if starting and (core.goal - state.pose[:2]) @ heading > self._least_step:
            return Reason.DRIVING
        cramped = (
            self._launched is not None or not self._commitments.open or self._clearance < self._profile.body_radius
        )
        if self._blocked is not None and cramped:
            return self._blocked.reason
        return Reason.STEERING_LIMIT

    def _report(self, now: float, reason: Reason) -> GovernorState:
        state, latest = self._state, self._inputs.history.latest
        pose = state.pose if state else latest.pose if latest else Pose(0.0, 0.0, 0.0)
        x, y = pose[:2] if self._home is None else self._core.g.tolist()
        trying = state is not None and state.surprise is Reason.TAKEN_OVER
        reason = Reason.TAKEN_OVER if trying and reason is Reason.DRIVING and self._route else reason
        blocked = self._blocked if reason in (Reason.OBSTACLE, Reason.UNOBSERVED) else None
        return GovernorState(
            stamp=now,
            reason=reason,
            pose=pose,
            speed=state.speed if state else 0.0,
            steering=state.steering if state else 0.0,
            at_rest=state is None or state.at_rest,
            certified=self._commitments.cover_the_car and not trying,
            plan_id=self._plan_id,
            rejected_id=self._rejected[0],
            rejection=self._rejected[1],
            g=self._route.progress if self._route else 0.0,
            point=(x, y),
            refused_at=(blocked.point if blocked else (x, y)) if reason.is_refusal else None,
            max_curvature=self._tuning.max_curvature,
        )
