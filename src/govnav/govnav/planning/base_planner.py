"""What the planners of both laws share: the map, and the life of a goal."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose, wrap
from govnav.grid_map import GridMap
from govnav.mapping.mapper import Mapper
from govnav.mapping.obstacles import Obstacles
from govnav.messages import GovernorState, Odometry, Plan, Scan
from govnav.perception.masks import Masks
from govnav.perception.tracker import largest_mover
from govnav.planning.following.fitting import final_heading, from_car
from govnav.planning.goal import Failure, Goal, Phase, PlanningError, Status
from govnav.planning.mission.admission import MAX_DETOUR, check_goal, check_path, check_reach
from govnav.planning.mission.life import Event, Life, Stage
from govnav.planning.mission.patience import Patience
from govnav.planning.mission.progress import Progress
from govnav.planning.mission.region import shifts_within
from govnav.planning.mission.waypoints import Waypoints
from govnav.planning.path import arc_lengths, moved_poses, nearest_row
from govnav.planning.pipeline import FAR_GREED, HORIZON
from govnav.planning.rules import derive_rules
from govnav.planning.search.grid import find_route
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

STALE = 1.0
"""s after which the governor's state or a scan is too old to plan from."""
SETTLE = 0.5
"""s after a plan is sent in which the car may yet start to move."""
REFRAME = 2.0
"""s around a reset of the odometry in which `move_goal` may tell of the new frame."""
AIMING = 0.3
"""s between looks at what stands on the coming waypoints."""
THOROUGH = 3
"""Looks after which all that is out of view is doubted, and not only what can move."""
NO_ROWS = np.zeros((0, 3))
GOING = Reason.DRIVING, Reason.CREEPING, Reason.GIVING_WAY


class BasePlanner(ABC):
    """Maps, and takes the car to one goal at a time. All but the prior map and the masks is in the `odom` frame."""

    _status: Status
    _goal: Goal | None
    _followed: Array | None
    _checkpoints: Array

    def __init__(self, vehicle: Vehicle) -> None:
        self._mapper = Mapper(vehicle)
        self.grid, self._history = self._mapper.grid, self._mapper.history
        self._vehicle, self._rules = vehicle, derive_rules(vehicle)
        self._state: GovernorState | None = None
        self._plan = Plan(0, NO_ROWS)
        self._now = -math.inf
        self._forget_times()
        self._start_task(None, None)

    @property
    def status(self) -> Status:
        """How the goal is getting on, as of the last step."""
        return self._status

    @property
    def map_version(self) -> int:
        """A number that changes when `snapshot` may."""
        return self.grid.version

    def snapshot(self) -> GridMap | None:
        """Return what the lidar has shown so far, if anything."""
        return self.grid.snapshot()

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._mapper.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan. About ten a second are mapped, from each lidar."""
        self._mapper.on_scan(scan)

    def on_governor(self, state: GovernorState) -> None:
        """Take the governor's state."""
        if math.isfinite(state.stamp + sum(state.pose)) and not (
            self._state and 0 < self._state.stamp - state.stamp < STALE
        ):
            self._state = state

    def set_prior(self, grid: GridMap | None) -> None:
        """Plan round the obstacles of this map too, until the lidar sees through them."""
        self.grid.set_prior(grid)

    def set_anchor(self, anchor: Pose) -> None:
        """Say where the prior map's frame lies in `odom`."""
        if math.isfinite(sum(anchor)):
            self.grid.set_anchor(anchor)

    def set_masks(self, masks: Masks) -> None:
        """Plan round these keep-outs. The governor must be given them too."""
        self.grid.set_masks(masks)

    def place_masks(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies in `odom`, or that this is not known."""
        self.grid.forbidden.restrictions.place(anchor)

    def set_goal(self, goal: Goal | None) -> None:
        """Drive to this goal instead of the last; None stops the car. A goal that cannot be used fails at once."""
        try:
            self._start_task(None if goal is None else check_goal(goal), None)
        except PlanningError as error:
            self._refuse(error)

    def follow(self, poses: Array) -> None:
        """Drive along rows of (x, y) or (x, y, yaw), instead of to the last goal."""
        try:
            self._follow(check_path(poses, self._rules))
        except PlanningError as error:
            self._refuse(error)

    def move_goal(self, change: Pose) -> None:
        """Compose `change` onto the goal, its via positions and the path being followed, as localization has moved."""
        if self._goal is not None and math.isfinite(sum(change)):
            self._goal = self._goal.moved(change)
            self._waypoints.move(change)
            if self._followed is not None:
                self._followed, self._checkpoints = (
                    moved_poses(change, rows) for rows in (self._followed, self._checkpoints)
                )
            if math.hypot(change.x, change.y) > 0.1 * self._vehicle.body.width or abs(wrap(change.yaw)) > 0.05:
                self._reframed_at = self._now

    def compute_path(self, start: Pose | None, goal: Goal) -> Array:
        """Return rows of (x, y, yaw) from `start`, or from the car, to the goal. The drive is not affected.

        Raises `PlanningError`.
        """
        if start is None and self._history.latest is not None:
            start = self._history.latest.pose
        if start is None or not math.isfinite(sum(start)):
            raise PlanningError(
                Failure.INVALID_GOAL, "the start is not known" if start is None else "the start is not finite"
            )
        goal, start = check_goal(goal), Pose(*map(float, start))
        check_reach(start, np.array([*goal.via, (goal.x, goal.y)]), self._rules)
        if self.grid.is_solid(start.x, start.y):
            raise PlanningError(Failure.START_OCCUPIED, "the start is in an obstacle of the map")
        self._check_free(goal)
        return self._path(start, goal)

    def step(self, now: float) -> Plan | None:
        """Map the new scans, and return a plan if the governor is to be given another."""
        if now < self._now:
            self._forget_times()
            self._state, self._life.since = None, now
        self._now = now
        if self._mapper.update(now):
            self._life.on(Event.RESET, now)
        rows = self._pursue(now) if self._life.stage.phase is Phase.ACTIVE else self._halt(now)
        if rows is None:
            return None
        self._plan, self._sent_at = Plan(max(self._plan.id + 1, int(now * 1e9)), rows), now
        return self._plan

    @abstractmethod
    def _advance(self, now: float, goal: Goal, state: GovernorState) -> Array | None:
        """Return the rows of a new plan, or None to keep the last. Raise `PlanningError` if there is no way."""

    @abstractmethod
    def _path(self, start: Pose, goal: Goal) -> Array:
        """Return a whole path for `compute_path`, or raise `PlanningError`."""

    def _drop_plan(self) -> None:  # noqa: B027
        """Note that the last plan no longer leads to the goal: there is a new goal, or the car is being stopped."""

    def _resume(self, pose: Pose) -> None:
        """Plan afresh from where another driver has left the car."""
        self._drop_plan()

    def _distance_remaining(self, pose: Pose, goal: Goal) -> float:
        rows = self._plan.poses
        if not len(rows):
            return float(arc_lengths(np.array([pose[:2], *goal.via, (goal.x, goal.y)]))[-1])
        return float(
            arc_lengths(rows[nearest_row(rows, pose.x, pose.y) :])[-1] + math.dist(rows[-1, :2], (goal.x, goal.y))
        )

    def _has_followed(self) -> bool:
        """Return whether the car has been along the whole path that it was given, if it was given one."""
        return not len(self._checkpoints)

    def _obstacles(
        self, start: tuple[float, ...], goal: Goal, extra: Array | None = None, recent: bool = False
    ) -> Obstacles:
        """Return the obstacles that matter on the way from a start to a goal, with the points `extra`."""
        ends = np.array([start[:2], *goal.via, (goal.x, goal.y)])
        check_reach(Pose(start[0], start[1], 0.0), ends, self._rules, 1.5)
        return self.grid.obstacles(ends, MAX_DETOUR * self._rules.spacing, extra, recent)

    def _route(self, start: tuple[float, float], goal: tuple[float, float], radius: float) -> Array:
        """Return rows of (x, y) along which a disc of this radius (m) gets from start to goal, by grid A*."""
        start, goal = (float(start[0]), float(start[1])), (float(goal[0]), float(goal[1]))
        greed = FAR_GREED if math.dist(start, goal) > HORIZON * self._rules.radius else 1.0
        route, _ = find_route(self._obstacles(start, Goal(*goal)), self._rules, start, goal, radius, greed=greed)
        return np.vstack([start, route[1:-1, :2], goal])

    def _recover(self, pose: Pose) -> None:
        """Count a recovery. Raise `PlanningError` if there have been too many around one place."""
        self._status = replace(self._status, recoveries=self._status.recoveries + 1)
        self._progress.note_trouble(pose, self._state.reason if self._state else Reason.NO_PLAN)

    def _forget_times(self) -> None:
        self._mapper.forget_times()
        self._sent_at = self._reframed_at = self._aimed_at = -math.inf

    def _follow(self, path: Array) -> None:
        self._start_task(Goal(float(path[-1, 0]), float(path[-1, 1]), final_heading(path)), path)

    def _start_task(self, goal: Goal | None, followed: Array | None) -> None:
        via, rules = goal.via if goal else (), self._rules
        self._goal, self._followed, self._checkpoints = goal and replace(goal, via=()), followed, NO_ROWS
        self._life, self._begun_at = Life(Stage.NEW if goal else Stage.IDLE), -math.inf
        self._waypoints, self._progress = Waypoints(via, rules), Progress(rules.radius)
        self._patience = Patience(self._vehicle.goal.patience, 3 * rules.radius)
        self._problem: PlanningError | None = None
        self._ways_out: list[tuple[float, float]] = []
        self._status = Status(Phase.ACTIVE, "planning", poses_remaining=len(via) + 1) if goal else Status()
        self._drop_plan()

    def _refuse(self, error: PlanningError) -> None:
        self._start_task(None, None)
        self._life, self._status = Life(Stage.FAILED), Status(Phase.FAILED, str(error), error.failure)

    def _check_free(self, goal: Goal) -> None:
        """Raise `PlanningError` for a waypoint in a wall or a keep-out, or a goal whose whole tolerance is."""
        grid, shifts = self.grid, shifts_within(self._rules).tolist()
        for stop in (stop for stop in goal.via if grid.is_solid(*stop) or grid.forbidden.is_solid(*stop)):
            raise PlanningError(Failure.GOAL_OCCUPIED, "a waypoint is in an obstacle of the map", stop)
        places = [(goal.x + shift.real, goal.y + shift.imag) for shift in shifts]
        if all(grid.forbidden.is_solid(*place) for place in places):
            raise PlanningError(Failure.GOAL_OCCUPIED, "the goal is in a keep-out", lasting=True)
        if all(grid.is_solid(*place) for place in places):
            raise PlanningError(Failure.GOAL_OCCUPIED, "the goal is in an obstacle of the map")

    def _halt(self, now: float) -> Array | None:
        """Return an empty plan if the car may still be following another. It is repeated while that is so."""
        state = self._state
        unheard = state is not None and state.reason in GOING and 0 < state.plan_id < self._plan.id
        if len(self._plan.poses) or (unheard and now - self._sent_at > STALE):
            self._drop_plan()
            return NO_ROWS
        return None

    def _is_parked(self, state: GovernorState) -> bool:
        """Return whether the car is at rest, and nothing that has been sent could set it going."""
        if len(self._plan.poses):
            return (
                state.at_rest and state.reason is Reason.ARRIVED and self._plan.id in (state.plan_id, state.rejected_id)
            )
        return state.at_rest and state.reason not in GOING and state.stamp - self._sent_at > SETTLE

    def _is_at(self, pose: Pose, goal: Goal, share: float = 1.0) -> bool:
        near = math.hypot(pose.x - goal.x, pose.y - goal.y) <= share * self._rules.position_tolerance
        aligned = goal.yaw is None or abs(wrap(pose.yaw - goal.yaw)) <= share * self._rules.heading_tolerance
        return near and aligned and not goal.via

    def _is_there(self, pose: Pose, goal: Goal) -> bool:
        return self._is_at(pose, goal) and self._has_followed()

    def _say(self, text: str) -> None:
        if text != self._status.text:
            self._status = replace(self._status, text=text)

    def _pursue(self, now: float) -> Array | None:
        """Do what the goal's stage asks for."""
        life, odometry = self._life, self._history.latest
        state = self._state if self._state and now - self._state.stamp <= STALE else None
        if odometry is None or now - odometry.stamp > STALE:
            self._say("waiting for odometry")
            return None
        try:
            if life.stage is Stage.NEW:
                self._begin(now, odometry.pose)
            if life.stage is Stage.REFRAMING and not self._is_reframed(now):
                return self._halt(now)
        except PlanningError as error:
            self._problem = error
            life.on(Event.HOPELESS, now)
        if life.stage is Stage.GIVING_UP:
            return self._give_up(now, state)
        if state is None:
            self._say("waiting for the governor")
            return None
        goal = self._tick_off(now, odometry.pose)
        if state.intervention is not None:
            return self._pause(now, state.pose)
        if life.stage is Stage.PAUSED:
            life.on(Event.GIVEN_BACK, now)
            self._resume(state.pose)
        if state.at_rest and self._is_there(odometry.pose, goal):
            if self._is_parked(state):
                life.on(Event.ARRIVED, now)
                text = "at the goal" + self._waypoints.remark
                self._status = Status(
                    Phase.REACHED, text, recoveries=self._status.recoveries, skipped=self._waypoints.skipped
                )
            stale = state.plan_id != self._plan.id and self._sent_at < self._begun_at
            if stale or life.stage is Stage.REACHED or state.reason.is_refusal or not len(self._plan.poses):
                return self._halt(now)
        if now - self._mapper.mapped_at > STALE:
            self._say("waiting for a scan")
            return None
        if life.stage is Stage.WAITING and not (
            self._patience.is_due(now) and state.at_rest and not state.reason.is_fault
        ):
            return self._halt(now)
        return self._drive(now, goal, state)

    def _begin(self, now: float, pose: Pose) -> None:
        assert self._goal is not None
        self._begun_at = now
        if self._followed is None:
            self.grid.age()
            check_reach(pose, np.array([*self._waypoints.ahead, (self._goal.x, self._goal.y)]), self._rules)
            self._waypoints.begin(pose, self._goal)
        else:
            check_reach(pose, self._followed, self._rules)
            self._followed = from_car(self._followed, pose, self._rules)
            marks = np.floor(arc_lengths(self._followed) / self._rules.radius)
            self._checkpoints = self._followed[1:][np.diff(marks) > 0]
        self._life.on(Event.BEGUN, now)

    def _pause(self, now: float, pose: Pose) -> Array | None:
        """Leave the car to the driver who has it. Neither the time nor the way counts against the goal."""
        self._life.on(Event.TAKEN, now)
        self._progress.renew()
        self._patience.resume()
        self._say(f"waiting, because {Reason.GUARDING.text}")
        return self._halt(now)

    def _is_reframed(self, now: float) -> bool:
        if self._reframed_at > self._life.since - REFRAME and not len(self._plan.poses):
            self._life.on(Event.REFRAMED, now)
            return True
        if now - self._life.since > REFRAME:
            raise PlanningError(Failure.ODOMETRY_RESET, "odometry was reset, so where the goal lies is no longer known")
        self._say("odometry was reset; waiting for localization")
        return False

    def _tick_off(self, now: float, pose: Pose) -> Goal:
        """Drop the waypoints and checkpoints that the car is done with, and return the goal as it then is."""
        assert self._goal is not None
        waypoints = self._waypoints
        if waypoints.tick_off(pose, self._goal):
            self._progress.renew()
            self._patience.renew()
        if waypoints.remaining and abs(now - self._aimed_at) > AIMING:
            self._aimed_at = now
            waypoints.step_aside(pose, self._goal, self.grid, largest_mover(self._vehicle))
        while len(self._checkpoints) and math.dist(self._checkpoints[0, :2], pose[:2]) < 1.5 * self._rules.radius:
            self._checkpoints = self._checkpoints[1:]
        return replace(self._goal, via=waypoints.ahead) if waypoints.remaining else self._goal

    def _drive(self, now: float, goal: Goal, state: GovernorState) -> Array | None:
        try:
            if not len(self._plan.poses):
                self._check_free(goal)
            if state.reason is Reason.TAKEN_OVER:
                self._progress.renew()
            elif self._followed is None:
                self._progress.note_place(state.pose)
            rows = self._advance(now, self._way_out(state.pose) or goal, state)
        except PlanningError as error:
            return self._wait(now, goal, state, error)
        recoveries = self._status.recoveries
        if rows is not None and self._life.stage is Stage.WAITING:
            self._life.on(Event.PLANNED, now)
            self._patience.resume()
            recoveries += 1
        waypoints, remaining = self._waypoints, self._distance_remaining(state.pose, goal)
        text = state.reason.text + waypoints.remark if self._life.stage is Stage.DRIVING else self._status.text
        self._status = Status(
            Phase.ACTIVE, text, None, remaining, waypoints.remaining + 1, recoveries, waypoints.skipped
        )
        return rows

    def _way_out(self, pose: Pose) -> Goal | None:
        """Return where to go first, if the car is inside a keep-out."""
        inside = self._followed is None and self.grid.forbidden.restrictions.is_inside
        if inside != bool(self._ways_out):
            self._ways_out = self.grid.forbidden.ways_out(pose) if inside else []
            if inside and not self._ways_out:
                raise PlanningError(Failure.START_OCCUPIED, "the car is in a keep-out, with no room outside it")
            self._drop_plan()
        return Goal(*self._ways_out[0]) if self._ways_out else None

    def _wait(self, now: float, goal: Goal, state: GovernorState, error: PlanningError) -> Array | None:
        """Stop, and look again from time to time: what blocks the way may move, or have moved unseen."""
        self._problem, life, patience = error, self._life, self._patience
        if error.lasting:
            life.on(Event.HOPELESS, now)
            return self._give_up(now, state)
        self._ways_out = self._ways_out[1:] + self._ways_out[:1]
        if error.stop is not None and self._may_skip(error.stop, goal, state.pose):
            self._waypoints.skip(error.stop)
            patience.renew()
            self._drop_plan()
            return None
        life.on(Event.BLOCKED, now)
        self._say(f"waiting, because {error}")
        if state.at_rest:
            if patience.fail(now, math.dist(state.pose[:2], (*goal.via, (goal.x, goal.y))[0])):
                self._forget(error)
            elif patience.waited >= patience.limit:
                life.on(Event.HOPELESS, now)
        return self._halt(now)

    def _may_skip(self, stop: tuple[float, float], goal: Goal, pose: Pose) -> bool:
        """A waypoint is given up if it is in an obstacle, or has been waited for, and the route goes on without it."""
        if stop not in goal.via:
            return False
        rules, grid, patience = self._rules, self.grid, self._patience
        if grid.is_solid(*stop) or grid.forbidden.is_solid(*stop):
            return True
        if (
            grid.clearance(np.array([stop]), 2 * rules.radius)[0] >= 1.5 * rules.radius
            and patience.waited < patience.limit / 3
        ):
            return False
        later = [*goal.via[goal.via.index(stop) + 1 :], (goal.x, goal.y)]
        for index in sorted({min(2**power - 1, len(later) - 1) for power in range(11)}):
            with contextlib.suppress(PlanningError):
                self._route(pose[:2], later[index], rules.body.side + rules.least)
                return True
        return False

    def _forget(self, error: PlanningError) -> None:
        """Drop the obstacles that may have left unseen. Those still in view come back with the next scan."""
        self.grid.forget_doubtful(largest_mover(self._vehicle))
        if self._patience.looks >= THOROUGH:
            self.grid.age()
        if error.failure is Failure.GOAL_OCCUPIED and self._goal is not None:
            self.grid.forget_near(self._goal.x, self._goal.y, sum(self._rules.body))
        self._progress.renew()

    def _give_up(self, now: float, state: GovernorState | None) -> Array | None:
        assert self._problem is not None
        if not len(self._plan.poses) and (state is None or self._is_parked(state)):
            self._life.on(Event.STOPPED, now)
            text, failure = str(self._problem), self._problem.failure
            self._status = replace(self._status, phase=Phase.FAILED, text=text, failure=failure)
        return self._halt(now)
