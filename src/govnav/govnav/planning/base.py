"""What the planners of both laws share: the map, the goal and its status."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.grid_map import GridMap
from govnav.mapping.mapper import Mapper
from govnav.mapping.obstacles import Obstacles
from govnav.messages import GovernorState, Odometry, Plan, Scan
from govnav.planning.foreign_path import final_heading, from_car
from govnav.planning.goal import Failure, Goal, Phase, PlanningError, Status
from govnav.planning.grid_search import find_route
from govnav.planning.limits import MAX_DETOUR, check_goal, check_path, check_reach
from govnav.planning.path import arc_lengths, moved_poses, nearest_row
from govnav.planning.path_maker import FAR_GREED, HORIZON, count_passed
from govnav.planning.rules import derive_rules
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

STALE = 1.0
"""s after which the governor's state or a scan is too old to plan from."""
PATIENCE = 10.0
"""s to wait at rest for a way to open."""
RETRY = 0.5
"""s between searches while there is no way. It grows with each."""
SETTLE = 0.5
"""s after a plan is sent in which the car may yet start to move."""
REFRAME = 2.0
"""s around a reset of the odometry in which `move_goal` may tell of the new frame."""
MAX_RECOVERIES = 15
"""Recoveries in a row, without the car getting anywhere, before the goal is given up."""
MAX_VISITS = 10
MAX_FORGETTING = 3
"""Times for one goal that doubtful obstacles are forgotten, so that the car goes to look again."""
HOPELESS = frozenset(
    {Failure.INVALID_GOAL, Failure.INVALID_PATH, Failure.TOO_FAR, Failure.NO_PROGRESS, Failure.ODOMETRY_RESET}
)
NO_ROWS = np.zeros((0, 3))


class BasePlanner(ABC):
    """Maps, and takes the car to one goal at a time. Everything but the prior map is in the `odom` frame."""

    _status: Status
    _goal: Goal | None
    _followed: Array | None
    _checkpoints: Array
    _trouble_at: Pose | None
    _visited: Pose | None

    def __init__(self, vehicle: Vehicle) -> None:
        self._mapper = Mapper(vehicle)
        self.grid, self._track = self._mapper.grid, self._mapper.track
        self._vehicle, self._rules = vehicle, derive_rules(vehicle)
        self._state: GovernorState | None = None
        self._plan = Plan(0, NO_ROWS)
        self._now = -math.inf
        self._reset_at: float | None = None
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
        """Take a scan. About ten a second are mapped."""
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

    def set_goal(self, goal: Goal | None) -> None:
        """Drive to this goal instead of the last; None stops the car. A goal that cannot be used fails at once."""
        try:
            self._start_task(None if goal is None else check_goal(goal), None)
        except PlanningError as error:
            self._refuse(error)

    def follow(self, poses: Array) -> None:
        """Drive along rows of (x, y) or (x, y, yaw), instead of to the last goal."""
        try:
            path = check_path(poses, self._rules)
            self._start_task(Goal(float(path[-1, 0]), float(path[-1, 1]), final_heading(path)), path)
        except PlanningError as error:
            self._refuse(error)

    def move_goal(self, change: Pose) -> None:
        """Compose `change` onto the goal, its via positions and the path being followed, as localization has moved."""
        if self._goal is not None and math.isfinite(sum(change)):
            self._goal = self._goal.moved(change)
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
        if start is None and self._track.latest is not None:
            start = self._track.latest.pose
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
            self._state = None
        self._now = now
        if self._mapper.update(now):
            self._reset_at = now if self._begun else None
        rows = self._pursue(now) if self._status.phase is Phase.ACTIVE else self._halt(now)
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

    def _obstacles(self, start: tuple[float, ...], goal: Goal, extra: Array | None = None) -> Obstacles:
        """Return the obstacles that matter on the way from a start to a goal, with the points `extra`."""
        ends = np.array([start[:2], *goal.via, (goal.x, goal.y)])
        check_reach(Pose(start[0], start[1], 0.0), ends, self._rules, 1.5)
        return self.grid.obstacles(ends, MAX_DETOUR * self._rules.spacing, extra)

    def _route(self, start: tuple[float, float], goal: tuple[float, float], radius: float) -> Array:
        """Return rows of (x, y) along which a disc of this radius (m) gets from start to goal, by grid A*."""
        start, goal = (float(start[0]), float(start[1])), (float(goal[0]), float(goal[1]))
        greed = FAR_GREED if math.dist(start, goal) > HORIZON * self._rules.radius else 1.0
        route, _ = find_route(self._obstacles(start, Goal(*goal)), self._rules, start, goal, radius, greed=greed)
        return np.vstack([start, route[1:-1, :2], goal])

    def _recover(self, pose: Pose) -> None:
        """Count a recovery. Raise `PlanningError` if there have been too many around one place."""
        if self._trouble_at is None or pose.distance(self._trouble_at) > 4 * self._rules.radius:
            self._trouble_at, self._troubles = pose, 0
        self._troubles += 1
        self._status = replace(self._status, recoveries=self._status.recoveries + 1)
        if self._troubles > MAX_RECOVERIES:
            cause = "" if self._state is None else f": {self._state.reason.text}"
            raise PlanningError(Failure.NO_PROGRESS, f"the car got no further in {self._troubles} attempts{cause}")

    def _note_visit(self, pose: Pose) -> None:
        """Raise `PlanningError` if the car keeps coming back to one place on its way to one stop."""
        size = 3 * self._rules.radius
        if self._followed is None and (self._visited is None or pose.distance(self._visited) > size):
            self._visited, cell = pose, (pose.x // size, pose.y // size)
            self._visits[cell] += 1
            if self._visits[cell] > MAX_VISITS:
                raise PlanningError(Failure.NO_PROGRESS, f"the car has come back here {MAX_VISITS} times")

    def _forget_times(self) -> None:
        self._mapper.forget_times()
        self._sent_at = self._retry_at = -math.inf
        self._reframed_at = self._forgot_at = -math.inf
        self._blocked_since: float | None = None
        self._reset_at = None

    def _start_task(self, goal: Goal | None, followed: Array | None) -> None:
        self._goal, self._followed, self._checkpoints = goal, followed, NO_ROWS
        self._begun, self._forgotten = False, 0
        self._begun_at = -math.inf
        self._problem: PlanningError | None = None
        self._trouble_at = self._visited = None
        self._visits: Counter[tuple[float, float]] = Counter()
        self._troubles, self._retry_at = 0, -math.inf
        self._blocked_since = self._reset_at = None
        self._status = Status() if goal is None else Status(Phase.ACTIVE, "planning", poses_remaining=len(goal.via) + 1)
        self._drop_plan()

    def _refuse(self, error: PlanningError) -> None:
        self._start_task(None, None)
        self._status = Status(Phase.FAILED, str(error), error.failure)

    def _check_free(self, goal: Goal) -> None:
        if any(self.grid.is_solid(x, y) for x, y in (*goal.via, (goal.x, goal.y))):
            raise PlanningError(Failure.GOAL_OCCUPIED, "the goal is in an obstacle of the map")

    def _halt(self, now: float) -> Array | None:
        """Return an empty plan if the car may still be following another. It is repeated while that is so."""
        state = self._state
        unheard = state is not None and state.reason is Reason.DRIVING and 0 < state.plan_id < self._plan.id
        if len(self._plan.poses) or (unheard and now - self._sent_at > STALE):
            self._drop_plan()
            return NO_ROWS
        return None

    def _is_parked(self, now: float, state: GovernorState) -> bool:
        """Return whether the car is at rest, and nothing that has been sent could set it going."""
        if len(self._plan.poses):
            return (
                state.at_rest and state.reason is Reason.ARRIVED and self._plan.id in (state.plan_id, state.rejected_id)
            )
        return state.at_rest and state.reason is not Reason.DRIVING and state.stamp - self._sent_at > SETTLE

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
        state, odometry = self._state, self._track.latest
        if odometry is None or now - odometry.stamp > STALE:
            self._say("waiting for odometry")
            return None
        try:
            if not self._begun:
                self._begin(odometry.pose)
            if self._reset_at is not None and not self._is_reframed(now, self._reset_at):
                return self._halt(now)
        except PlanningError as error:
            self._problem = error
        if state is None or now - state.stamp > STALE:
            self._say("waiting for the governor")
            return self._give_up(now, None) if self._problem and self._problem.failure in HOPELESS else None
        if self._problem is not None and self._problem.failure in HOPELESS:
            return self._give_up(now, state)
        goal = self._tick_off(odometry.pose)
        if state.at_rest and self._is_there(odometry.pose, goal):
            if self._is_parked(now, state):
                self._status = Status(Phase.REACHED, "at the goal", recoveries=self._status.recoveries)
            if self._status.phase is Phase.REACHED or state.reason.is_refusal or not len(self._plan.poses):
                return self._halt(now)
            if state.plan_id != self._plan.id and self._sent_at < self._begun_at:
                return self._halt(now)
        if now - self._mapper.mapped_at > STALE:
            self._say("waiting for a scan")
            return None
        return self._drive(now, goal, state)

    def _begin(self, pose: Pose) -> None:
        assert self._goal is not None
        self._begun, self._begun_at = True, self._now
        self.grid.age()
        if self._followed is None:
            check_reach(pose, np.array([*self._goal.via, (self._goal.x, self._goal.y)]), self._rules)
            return
        check_reach(pose, self._followed, self._rules)
        self._followed = from_car(self._followed, pose, self._rules)
        marks = np.floor(arc_lengths(self._followed) / self._rules.radius)
        self._checkpoints = self._followed[1:][np.diff(marks) > 0]

    def _is_reframed(self, now: float, reset_at: float) -> bool:
        if self._reframed_at > reset_at - REFRAME and not len(self._plan.poses):
            self._reset_at = None
            return True
        if now - reset_at > REFRAME:
            raise PlanningError(Failure.ODOMETRY_RESET, "odometry was reset, so where the goal lies is no longer known")
        self._say("odometry was reset; waiting for localization")
        return False

    def _tick_off(self, pose: Pose) -> Goal:
        """Drop the via positions and checkpoints that the car has come to, and return the goal as it then is."""
        assert self._goal is not None
        if self._goal.via and (passed := count_passed(self._goal.via, np.array([pose]), self._rules)):
            self._goal = replace(self._goal, via=self._goal.via[passed:])
            self._visits.clear()
        while len(self._checkpoints) and math.dist(self._checkpoints[0, :2], pose[:2]) < 1.5 * self._rules.radius:
            self._checkpoints = self._checkpoints[1:]
        return self._goal

    def _drive(self, now: float, goal: Goal, state: GovernorState) -> Array | None:
        if self._problem is not None and (now < self._retry_at or not state.at_rest or state.reason.is_fault):
            return self._halt(now)
        try:
            if not len(self._plan.poses):
                self._check_free(goal)
            self._note_visit(state.pose)
            rows = self._advance(now, goal, state)
            if rows is not None and self._blocked_since is not None:
                self._recover(state.pose)
        except PlanningError as error:
            return self._wait(now, state, error)
        if rows is not None:
            self._problem = self._blocked_since = None
        text = state.reason.text if self._problem is None else self._status.text
        remaining = self._distance_remaining(state.pose, goal)
        self._status = Status(Phase.ACTIVE, text, None, remaining, len(goal.via) + 1, self._status.recoveries)
        return rows

    def _wait(self, now: float, state: GovernorState, error: PlanningError) -> Array | None:
        """Stop, and look again from time to time: what blocks the way may move, or have moved unseen."""
        self._problem = error
        self._say(f"waiting, because {error}")
        if state.at_rest:
            self._blocked_since = now if self._blocked_since is None else self._blocked_since
            waited = now - self._blocked_since
            self._retry_at = now + RETRY + min(waited / 2, max(PATIENCE - waited, 0.0))
            if waited > PATIENCE / 3 and self._forgot_at < self._blocked_since and self._forgotten < MAX_FORGETTING:
                self._forgot_at, self._forgotten, self._retry_at = now, self._forgotten + 1, now + RETRY
                self._forget(error)
            elif waited >= PATIENCE:
                return self._give_up(now, state)
        return self._halt(now)

    def _forget(self, error: PlanningError) -> None:
        """Drop the obstacles that may have left unseen. Those still in view come back with the next scan."""
        self.grid.forget_doubtful()
        if error.failure is Failure.GOAL_OCCUPIED and self._goal is not None:
            self.grid.forget_near(self._goal.x, self._goal.y, sum(self._rules.body))

    def _give_up(self, now: float, state: GovernorState | None) -> Array | None:
        assert self._problem is not None
        if not len(self._plan.poses) and (state is None or self._is_parked(now, state)):
            self._status = replace(
                self._status, phase=Phase.FAILED, text=str(self._problem), failure=self._problem.failure
            )
        return self._halt(now)
