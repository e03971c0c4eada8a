"""When the `cartesian` law plans again, which it does from the governor's point."""

from __future__ import annotations

import math

import numpy as np

from govnav.cartesian.router import DiscRouter
from govnav.geometry import Array, Pose, wrap
from govnav.messages import GovernorState
from govnav.planning.base_planner import BasePlanner
from govnav.planning.dispatch import SETTLE, Fate
from govnav.planning.following.tour import Tour
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.roles import Context, Pilot
from govnav.planning.path import arc_lengths, nearest_row, pose_of
from govnav.planning.trip import Trip
from govnav.planning.warm_up import warm_up
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

CHECK_PERIOD = 0.2
"""s between checks of the plan against the map."""
PLANNING_TIME = 0.25
"""s for which `g` is expected to go on along the old plan."""
FURTHEST = 32.0
"""Turning radii of a route that are planned at a time."""


class CartesianPlanner(BasePlanner):
    """The planner of the `cartesian` law. It gives the governor no speeds, so it refuses a route that has any."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._router = DiscRouter(vehicle, self.grid)
        warm_up(vehicle)
        self._path(self._context(), Pose(0.0, 0.0, 0.0), Goal(4 * self._rules.radius, 4 * self._rules.radius, 0.0))

    def _pilot(self, context: Context, task: Trip | Tour) -> Pilot:
        speeds = task.route.speeds if isinstance(task, Tour) else None
        if speeds is not None and (speeds < context.vehicle.top_speed).any():
            raise PlanningError(Failure.INVALID_PATH, "the cartesian law cannot keep to a route's speeds")
        return CartesianPilot(context, self._router, task)

    def _path(self, context: Context, start: Pose, goal: Goal) -> Array:
        return self._router.plan(start, goal, None, launch=True)


class CartesianPilot:
    """A `Pilot` that plans again when the goal has moved, the way has narrowed or the car stands."""

    def __init__(self, context: Context, router: DiscRouter, task: Trip | Tour) -> None:
        self._context, self._router, self._task, self._rules = context, router, task, context.rules
        self._room, self.remaining = np.zeros(0), 0.0
        self.drop()

    def drop(self) -> None:
        """Note that the last plan no longer leads anywhere."""
        self._aim: Goal | None = None
        self._checked_at = self._moving_at = -math.inf

    def move(self, change: Pose) -> None:
        """The goal is compared with the last plan's at each step."""

    def forget(self) -> None:
        """Nothing is learnt from refusals."""

    def advance(self, now: float, state: GovernorState) -> None:
        """Send a new plan if one is needed. Raises `PlanningError` if there is no way."""
        task, dispatcher, line = self._task, self._context.dispatcher, None
        if isinstance(task, Trip):
            goal, changed = task.aim(state)
            self._aim = None if changed else self._aim
        elif task.is_driven:
            goal = task.goal
        else:
            line = task.window(0.0, FURTHEST * self._rules.radius)[0]
            goal = Goal(*pose_of(line[-1]))
            if state.at_rest and task.left_of_leg < self._rules.radius and state.reason is Reason.ARRIVED:
                task.end_leg()
                return
        self._plan(now, goal, line, state)
        if len(rows := dispatcher.plan.poses):
            rest = rows[nearest_row(rows, state.pose.x, state.pose.y) :]
            self.remaining = task.remaining if isinstance(task, Tour) else float(arc_lengths(rest)[-1])

    def _plan(self, now: float, goal: Goal, line: Array | None, state: GovernorState) -> None:
        dispatcher, router, progress = self._context.dispatcher, self._router, self._context.progress
        rows, fate = dispatcher.plan.poses, dispatcher.fate(now, state)
        following = len(rows) > 0 and fate is Fate.ACCEPTED
        if not state.at_rest or state.reason in (Reason.DRIVING, Reason.STEERING) or state.reason.is_fault:
            self._moving_at = now
        if state.reason.is_fault or (len(rows) and not following and now - dispatcher.sent_at < SETTLE):
            return
        same_goal = following and self._is_aimed_at(goal, line is not None)
        if same_goal and now - max(self._moving_at, dispatcher.sent_at) > SETTLE:
            progress.note_trouble(state)
        elif same_goal and not self._has_narrowed(now, state):
            return
        if state.at_rest:
            # After a failure the other way of starting is tried, in turn.
            self._send(now, goal, router.plan(state.pose, goal, line, launch=progress.troubles % 2 == 0))
            return
        if not following:
            dispatcher.halt(now, state)
            return
        s = arc_lengths(rows)
        launch = min(s[np.argmax(rows[:, 2] != rows[0, 2]) - 1], router.launches[0])  # The governor may still be on it.
        places = [state.g - self._rules.radius, max(state.g + abs(state.speed) * PLANNING_TIME, launch)]
        first, join = np.minimum(np.searchsorted(s, places), len(rows) - 1)
        try:
            self._send(now, goal, np.vstack([rows[first:join], router.plan(pose_of(rows[join]), goal, line, None)]))
        except PlanningError:
            # The old plan stands while its next stretch is open: the way may look different from further on.
            near = slice(join, join + round(2 * self._rules.radius / self._rules.spacing))
            least = np.minimum(router.tight, self._room[near] - self._rules.spacing) if same_goal else math.inf
            if (router.room(rows[near]) < least).any():
                raise
            self._checked_at = now + 2 * CHECK_PERIOD

    def _send(self, now: float, goal: Goal, rows: Array) -> None:
        self._aim, self._room = goal, self._router.room(rows)
        self._context.dispatcher.send(now, rows)

    def _is_aimed_at(self, goal: Goal, on_line: bool) -> bool:
        aim, rules, task = self._aim, self._rules, self._task
        if aim is None:
            return False
        apart = math.dist((goal.x, goal.y), (aim.x, aim.y))
        if on_line and isinstance(task, Tour) and task.left_of_leg > FURTHEST * rules.radius:
            return apart < 2 * rules.radius  # The end of what is planned moves on with the car.
        turned = goal.yaw is not None and aim.yaw is not None and abs(wrap(goal.yaw - aim.yaw))
        return apart <= rules.position_tolerance / 3 and turned < rules.heading_tolerance / 3

    def _has_narrowed(self, now: float, state: GovernorState) -> bool:
        """Return whether the plan ahead of `g` has less room than it had when it was made."""
        if abs(now - self._checked_at) < CHECK_PERIOD or 0 < self._checked_at - now < 3 * CHECK_PERIOD:
            return False
        self._checked_at, rows = now, self._context.dispatcher.plan.poses
        ahead = min(int(np.searchsorted(arc_lengths(rows), state.g)), len(rows) - 1)
        return bool((self._router.room(rows[ahead:]) < self._room[ahead:] - self._rules.spacing).any())
