"""The paper's reference governor on a real car: with a body, a lidar that cannot see behind, and faults."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.bounds import Bank, LinearSystem, lyapunov_bank
from govnav.cartesian import law
from govnav.cartesian.controller import CartesianController
from govnav.cartesian.course import Course
from govnav.cartesian.grants import Grant, Grants
from govnav.cartesian.profile import Profile
from govnav.cartesian.reference_governor import Assessment, ReferenceGovernor
from govnav.cartesian.room import EllipseZones, is_straight, straight_zone
from govnav.control.path_controller import least_step
from govnav.errors import InputError
from govnav.geometry import Array, Pose, wrap
from govnav.governor.backup import Backup
from govnav.governor.senses import Senses
from govnav.mapping.masks import Masks
from govnav.messages import ControllerState, Decision, Ellipse, GovernorState, Odometry, Plan, Reference, Scan, View
from govnav.reasons import Reason
from govnav.sensing.drift import Error, Stretch, wheel_error
from govnav.sensing.free_space import Blocked
from govnav.timing import HOLD, LATE_TICKS, SILENT_PERIODS
from govnav.tuning import derive_tuning
from govnav.vehicle import Vehicle

MAX_ROWS = 1_000_000
"""The most rows that a plan may have."""
_GAIN = 4.0
"""The paper's `k_g`, times the lead."""
_CORNERING = 0.6
"""The share of the lateral acceleration that following the plan may use. The rest is for corrections."""
_RUNGS = 10
"""Radii that are tested at once when the distance to the obstacles is measured."""
_LATE = (Reason.CONTROLLER_LATE, Reason.ODOMETRY_STALE)
_SLOWING = (Reason.SINGULAR, Reason.STEERING_LIMIT, Reason.TRACKING_ERROR)
_HARMLESS = (Reason.SCAN_STALE, Reason.SCAN_INVALID, Reason.MASK_MISSING)


class CartesianGovernor:
    """Moves `g` along the plan while the bound's ellipse, widened by the body's disc, lies in observed free space.

    Where that disc does not fit, as behind a car that has just started, the car may be launched straight ahead in a
    zone no wider than its body and the swerve that its steering error allows.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._profile, self._tuning = vehicle, Profile(vehicle), derive_tuning(vehicle)
        self._period, self._least_step = 1 / vehicle.timing.rate, least_step(vehicle)
        self._senses, self._backup = Senses(vehicle), Backup(vehicle, CartesianController)
        self._zones = EllipseZones(self._profile)
        self._core = ReferenceGovernor(
            lyapunov_bank(self._profile.system),
            start=(0.0, 0.0),
            gain=_GAIN / self._profile.lead,
            epsilon=(1e-3 * vehicle.body.width) ** 2,
            follow=self._profile.ratio > 1,
        )
        self._core.bank.bound(np.zeros(6))
        self._state: ControllerState | None = None
        self._answered: ControllerState | None = None
        self._course: Course | None = None
        self._plan_id = self._newest_plan = 0
        self._rejected = (0, Reason.PLAN_INVALID)
        self._home: Pose | None = None
        self._launched: float | None = None
        self._moved = self._emergency = False
        self._grants = Grants(vehicle.timing)
        self._alarm: tuple[Reason, float] | None = None
        self._blocked: Blocked | None = None
        self._speed_limit = math.inf
        self._stamp = self._ready = -math.inf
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

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._senses.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self._senses.on_scan(scan)

    def on_plan(self, plan: Plan) -> None:
        """Take a plan that passes near `g`, or near a car at rest. Only its positions are used."""
        if plan.id <= self._newest_plan:
            return
        self._newest_plan, poses, state = plan.id, np.asarray(plan.poses, dtype=float), self._state
        if not poses.size:
            self._plan_id, self._course = plan.id, None
            return
        if poses.ndim != 2 or poses.shape[1] != 3 or len(poses) > MAX_ROWS or not (np.abs(poses) < 1e9).all():
            self._rejected = (plan.id, Reason.PLAN_INVALID)
            return
        course, standing = Course(poses[:, :2]), state is not None and state.at_rest
        point = np.array(state.pose[:2]) if state and standing else self._core.g
        overlap = 2 * self._vehicle.drive.forward * self._profile.lead
        if state is None or course.locate(point, 0.0, overlap) > self._profile.body_radius:
            self._rejected = (plan.id, Reason.PLAN_DETACHED)
            return
        self._plan_id, self._course, self._moved = plan.id, course, self._moved or standing

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state, unless it is malformed or out of order."""
        numbers = state.stamp + sum(state.pose) + state.speed + state.acceleration + state.steering
        if not math.isfinite(numbers) or (self._state and self._state.stamp - HOLD < state.stamp <= self._state.stamp):
            return
        self._state, self._moved = state, self._moved or not state.at_rest
        if not self._grants.confirm(state):
            self._home = None  # The car gets no room until it stands.

    def set_speed_limit(self, speed: float | None) -> None:
        """Drive no faster than this (m/s). None lifts the limit."""
        self._speed_limit = math.inf if speed is None else speed if speed > 0 else 0.0

    def set_masks(self, masks: Masks) -> None:
        """Keep out of these keep-outs, and within these speed limits."""
        self._senses.restrictions.use(masks)

    def place_masks(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies in the odometry's. None holds the car until that is known."""
        self._senses.restrictions.place(anchor)

    def set_emergency_stop(self, on: bool) -> None:
        """Brake and hold the car, or release it."""
        self._emergency = on

    def step(self, now: float) -> Decision:
        """Check the inputs and the zones in force, then move `g` and certify its room."""
        fault, state = self._find_fault(now), self._state
        backup = self._backup.step(now, state, None, self._senses.track.latest)
        fault = Reason.CONTROLLER_STALE if backup else fault
        if state is None or (fault is not None and fault not in _HARMLESS):
            self._grants.doubt(now)
            self._moved = True
            return Decision(self._report(now, fault or Reason.CONTROLLER_STALE), Reference(now, brake=True), backup)
        if state.reason in _LATE:
            self._grants.doubt(now)
            fault = fault or state.reason
        reference = Reference(-math.inf)
        if fault is None and state is not self._answered:
            self._answered = state
            if grant := self._advance(state):
                self._grants.open.append(grant)
                reference = grant.reference
        return Decision(self._report(now, fault or self._reason(state)), reference)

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
        """Return the zones that cover the car, and the reasoning behind the newest, if there is one."""
        if not self._grants.cover_the_car:
            return None
        newest, ratio = self._grants.open[-1].reference, self._profile.ratio
        centre, (along, across) = Pose(*newest.point, newest.heading), newest.room
        free = Ellipse(centre, max(self._clearance, along), max(self._clearance / ratio, across))
        if not across:
            across = self._profile.swerve((self._launched or 0.0) + along + self._vehicle.body.front, 0.0)[0]
            free = Ellipse(centre, along, across)
        zone = np.array([grant.zone for grant in self._grants.occupied])
        x, y = self._core.goal.tolist()
        return View(zone, Ellipse(centre, along, across), free, (x, y), bound=across, clearance=free.across)

    def _find_fault(self, now: float) -> Reason | None:
        state = self._state
        jumped, self._stamp = now < self._stamp, now
        sensed = self._senses.update(now, state is not None and state.at_rest)
        if jumped or sensed is Reason.ODOMETRY_JUMP:
            self._grants.clear()
            self._course, self._home, self._plan_id = None, None, 0
        if jumped:
            self._newest_plan, self._alarm, self._state = 0, (Reason.CLOCK_JUMP, now + HOLD), None
        if self._emergency:
            return Reason.EMERGENCY_STOP
        if self._alarm is not None and (now < self._alarm[1] or (state is not None and not state.at_rest)):
            return self._alarm[0]
        self._alarm = None
        if sensed is not None and sensed not in _HARMLESS:
            return sensed
        if state is None or abs(now - state.stamp) > SILENT_PERIODS * self._period:
            return Reason.CONTROLLER_STALE
        if state.reason.is_fault and state.reason not in (Reason.REFERENCE_STALE, *_LATE, *_SLOWING):
            return state.reason
        if self._grants.open and self._senses.free_space.is_invaded(
            np.array([each.zone for each in self._grants.open])
        ):
            self._alarm = (Reason.INTRUSION, now + HOLD)
        elif not state.at_rest and state.reason not in _LATE and (self._has_left(state) or self._has_swerved(state)):
            self._alarm = (Reason.TRACKING_ERROR, now + HOLD)
        return self._alarm[0] if self._alarm else sensed

    def _has_left(self, state: ControllerState) -> bool:
        """Return whether odometry puts the car outside the ellipse in force, which the controller should prevent."""
        held = self._grants.open[0].reference if self._grants.open else None
        if held is None or is_straight(held):
            return False
        x, y, _ = Pose(*held.point, held.heading).inverse().compose(state.pose)
        return math.hypot(x / held.room[0], y / held.room[1]) > 1 + self._profile.position_error / held.room[1]

    def _has_swerved(self, state: ControllerState) -> bool:
        """Return whether odometry puts a car that is being launched further off its line than the zone allows for."""
        if self._home is None or self._launched is None:
            return False
        if not all(map(is_straight, (grant.reference for grant in self._grants.occupied))):
            return False
        profile, (ahead, aside, turned) = self._profile, self._home.inverse().compose(state.pose)
        offset, turn = profile.swerve(abs(ahead) + 2 * profile.position_error, 2 * profile.singular_speed)
        lost = self._drift(abs(ahead), curved=False)
        offset, turn = offset + profile.stray(0.0, abs(state.speed)) + lost.at(abs(ahead)), turn + lost.heading
        return abs(aside) > offset or abs(wrap(turned)) > turn + 2 * self._vehicle.odometry.heading_error

    def _advance(self, state: ControllerState) -> Grant | None:
        """Move `g`, by the paper's law if there is room for it and else straight on, and return its certified room."""
        core, course = self._core, self._course
        if state.at_rest and (self._moved or not self._home or self._home.distance(state.pose) > 2 * self._least_step):
            self._return_home(state.pose)
        if self._home is None:
            return None
        z = law.coordinates(
            law.CarState(*state.pose, state.steering, state.speed, state.acceleration), self._vehicle.body.wheelbase
        )
        self._margin, path = self._profile.margin(abs(state.speed)), core.g[None]
        if course is not None:
            reach = self._cruise(state, course) / core.gain
            course.locate(core.g, course.progress, course.progress + reach)
            path = course.stretch(course.progress, course.progress + reach, 4)
        if self._launched is not None:
            energy = -1.0 if course is None else core.assess(z, core.g, core.axes, self._distance).energy
            if energy < (self._profile.singular_speed / core.gain) ** 2:
                grant = self._launch(state, self._home, self._launched, path[-1])
                if grant is not None or energy < 0:
                    return grant or self._launch(state, self._home, self._launched, core.g)
            self._launched = None
        assessment = core.step(z, path, self._distance, self._period)
        return self._grant(state, assessment) if assessment.energy >= 0 else None

    def _return_home(self, pose: Pose) -> None:
        """Put `g` on a car that has come to rest, wherever it stopped."""
        core, cos, sin = self._core, math.cos(pose.yaw), math.sin(pose.yaw)
        self._home, self._launched, self._moved, self._ready = pose, 0.0, False, self._stamp
        core.g = core.goal = np.array(pose[:2])
        core.axes = np.array([[cos, sin], [-sin, cos]])
        if course := self._course:
            behind = 2 * self._vehicle.drive.forward * self._profile.lead
            course.locate(core.g, course.progress - behind, course.progress)

    def _cruise(self, state: ControllerState, course: Course) -> float:
        """Return the speed (m/s) of `g` that the limits and the bends round it allow."""
        profile, drive = self._profile, self._vehicle.drive
        around = drive.forward * profile.lead
        bend = course.sharpest(course.progress - around, course.progress + around, self._vehicle.body.wheelbase)
        speed = min(
            drive.forward, self._speed_limit, math.sqrt(_CORNERING * drive.lateral_acceleration / (bend + 1e-9))
        )
        if restrictions := self._senses.restrictions:
            ahead = np.vstack([state.pose[:2], course.stretch(course.progress - around, course.progress + around, 24)])
            speed = min(speed, restrictions.speed_limit(ahead, np.zeros(len(ahead))))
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
            self._blocked = blocked = self._senses.first_blocked(self._around(g, axes, radii + self._margin))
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
        return wheel_error(self._vehicle, self._senses.drift.rates, Stretch(distance, turn, 3 * self._profile.lead))

    def _grant(self, state: ControllerState, assessment: Assessment) -> Grant | None:
        g, axes, radius = assessment.g, assessment.axes, math.sqrt(assessment.bound) + self._margin
        zone = self._around(g, axes, np.array([radius]))
        if self._senses.first_blocked(zone) is not None:
            return None
        self._clearance = math.sqrt(assessment.clearance) + self._margin
        point, room = (float(g[0]), float(g[1])), (radius, radius / self._profile.ratio)
        return Grant(
            Reference(state.stamp, point=point, heading=math.atan2(axes[0, 1], axes[0, 0]), room=room), zone[0]
        )

    def _launch(self, state: ControllerState, home: Pose, launched: float, goal: Array) -> Grant | None:
        """Move `g` straight ahead of where the car stood, as long as the plan runs that way."""
        core, profile = self._core, self._profile
        ahead, aside, _ = home.inverse().compose(Pose(goal[0], goal[1], 0.0))
        if abs(aside) > self._vehicle.goal.position / 2 or ahead < launched - self._least_step:
            return None
        launched += -math.expm1(-core.gain * self._period) * max(ahead - launched, 0.0)
        overshoot = self._margin / profile.ratio + self._least_step
        length = launched + overshoot + self._drift(launched + overshoot, curved=False).position
        zone = straight_zone(profile, home, length, 2 * profile.singular_speed)
        if blocked := self._senses.first_blocked(zone[None]):
            self._blocked = blocked
            return None
        x, y, _ = home.compose(Pose(launched, 0.0, 0.0))
        self._launched, core.g, core.goal = launched, np.array([x, y]), goal
        return Grant(Reference(state.stamp, point=(x, y), heading=home.yaw, room=(overshoot, 0.0)), zone)

    def _reason(self, state: ControllerState) -> Reason:
        course, core = self._course, self._core
        unheard = (
            self._grants.open and state.stamp - self._grants.open[0].reference.basis > (LATE_TICKS - 0.5) * self._period
        )
        if state.reason is Reason.REFERENCE_STALE and unheard:
            return state.reason
        if not state.at_rest:
            return state.reason if state.reason in _SLOWING else Reason.DRIVING
        if course is None:
            return Reason.NO_PLAN
        if state.reason is Reason.STEERING:
            self._ready = self._stamp
            return Reason.STEERING
        heading = np.array([math.cos(state.pose.yaw), math.sin(state.pose.yaw)])
        if course.length - course.progress < 2 * self._least_step and (
            (course.points[-1] - state.pose[:2]) @ heading < 3 * self._least_step
        ):
            return Reason.ARRIVED
        if not self._speed_limit:
            self._ready = self._stamp
            return Reason.DRIVING
        starting = self._grants.open and self._stamp - self._ready < 2 * self._profile.lead
        if starting and (core.goal - state.pose[:2]) @ heading > self._least_step:
            return Reason.DRIVING
        cramped = self._launched is not None or not self._grants.open or self._clearance < self._profile.body_radius
        if self._blocked is not None and cramped:
            return self._blocked.reason
        return Reason.STEERING_LIMIT

    def _report(self, now: float, reason: Reason) -> GovernorState:
        state, latest = self._state, self._senses.track.latest
        pose = state.pose if state else latest.pose if latest else Pose(0.0, 0.0, 0.0)
        x, y = pose[:2] if self._home is None else self._core.g.tolist()
        blocked = self._blocked if reason in (Reason.OBSTACLE, Reason.UNOBSERVED) else None
        return GovernorState(
            stamp=now,
            reason=reason,
            pose=pose,
            speed=state.speed if state else 0.0,
            steering=state.steering if state else 0.0,
            at_rest=state is None or state.at_rest,
            certified=self._grants.cover_the_car,
            plan_id=self._plan_id,
            rejected_id=self._rejected[0],
            rejection=self._rejected[1],
            g=self._course.progress if self._course else 0.0,
            point=(x, y),
            refused_at=(blocked.point if blocked else (x, y)) if reason.is_refusal else None,
            max_curvature=self._tuning.max_curvature,
        )
