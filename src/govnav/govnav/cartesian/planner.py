"""Grid A* on an inflated map, replanned from the governor."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, tee

import numpy as np

from govnav.bounds import lyapunov_bank
from govnav.cartesian.joins import Joiner, straight
from govnav.cartesian.operating_profile import OperatingProfile
from govnav.cartesian.route import Route
from govnav.geometry import Array, Pose, wrap
from govnav.mapping.obstacles import Box, Obstacles, clearances
from govnav.messages import GovernorState
from govnav.planning.base_planner import NO_ROWS, SETTLE, BasePlanner
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import arc_lengths, pose_of
from govnav.planning.search.grid import find_route
from govnav.planning.warm_up import warm_up
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

CHECK_PERIOD = 0.2
"""s between checks of the plan against the map."""
PLANNING_TIME = 0.25
"""s for which `g` is expected to go on along the old plan."""
DETOUR = 1.2
"""A route with room to drive at speed is taken unless it is this much longer than one with just enough."""
TURNS = (1.15, 0.95)
"""The radii of the curves that are tried in turn, as shares of the tightest that a plan of the `path` law has.

The first is wider because the car follows `g` through a low-pass filter, and so turns tighter than the plan.
"""
LAUNCHES = (2.5, 1.7)
"""The lengths of a plan's first straight, in radii of the body's disc."""


class CartesianPlanner(BasePlanner):
    """Plans for a disc that holds the body and the bound at rest, forwards only.

    The route's corners are rounded, and Dubins curves join it to the car's heading and to the goal's. A plan from
    rest begins with a straight if it can, on which the governor may launch the car.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        profile = OperatingProfile(vehicle)
        at_rest = (math.sqrt(lyapunov_bank(profile.system).gain[0]) + profile.margin(0.0)) / profile.ratio
        self._tight = profile.body_radius + at_rest
        self._least = self._tight + self._rules.least
        self._ample = self._least + 2 * profile.singular_speed * profile.lead / profile.ratio
        self._launches = [share * profile.body_radius for share in LAUNCHES]
        self._room = np.zeros(0)
        warm_up(vehicle)
        self._path(Pose(0.0, 0.0, 0.0), Goal(4 * self._rules.radius, 4 * self._rules.radius, 0.0))

    def _drop_plan(self) -> None:
        self._aim: Goal | None = None
        self._checked_at = self._moving_at = -math.inf

    def _path(self, start: Pose, goal: Goal) -> Array:
        return self._plan_from(start, goal, None, launch=True)

    def _advance(self, now: float, goal: Goal, state: GovernorState) -> Array | None:
        rows = self._plan.poses
        following = len(rows) > 0 and state.plan_id == self._plan.id
        if not state.at_rest or state.reason in (Reason.DRIVING, Reason.STEERING) or state.reason.is_fault:
            self._moving_at = now
        if state.reason.is_fault or (len(rows) and not following and now - self._sent_at < SETTLE):
            return None
        same_goal = following and self._is_aimed_at(goal)
        if same_goal and now - max(self._moving_at, self._sent_at) > SETTLE:
            self._recover(state.pose)
        elif same_goal and not self._has_narrowed(now, state):
            return None
        if state.at_rest:
            # After a failure the other way of starting is tried, in turn.
            return self._adopt(
                goal, self._plan_from(state.pose, goal, self._followed, launch=self._progress.troubles % 2 == 0)
            )
        if not following:
            return NO_ROWS if len(rows) else None
        s = arc_lengths(rows)
        launch = min(s[np.argmax(rows[:, 2] != rows[0, 2]) - 1], self._launches[0])  # The governor may still be on it.
        places = [state.g - self._rules.radius, max(state.g + abs(state.speed) * PLANNING_TIME, launch)]
        first, join = np.minimum(np.searchsorted(s, places), len(rows) - 1)
        try:
            onward = self._plan_from(pose_of(rows[join]), goal, self._followed, launch=None)
        except PlanningError:
            # The old plan stands while its next stretch is open: the way may look different from further on.
            near = slice(join, join + round(2 * self._rules.radius / self._rules.spacing))
            room = self.grid.clearance(rows, self._ample)
            if not same_goal or (room[near] < np.minimum(self._tight, self._room[near] - self._rules.spacing)).any():
                raise
            self._checked_at = now + 2 * CHECK_PERIOD
            return None
        return self._adopt(goal, np.vstack([rows[first:join], onward]))

    def _adopt(self, goal: Goal, rows: Array) -> Array:
        self._aim, self._room = goal, self.grid.clearance(rows, self._ample)
        return rows

    def _is_aimed_at(self, goal: Goal) -> bool:
        aim, rules = self._aim, self._rules
        if aim is None or math.dist((goal.x, goal.y), (aim.x, aim.y)) > rules.position_tolerance / 3:
            return False
        return goal.yaw is None or aim.yaw is None or abs(wrap(goal.yaw - aim.yaw)) < rules.heading_tolerance / 3

    def _has_narrowed(self, now: float, state: GovernorState) -> bool:
        """Return whether the plan ahead of `g` has less room than it had when it was made."""
        if abs(now - self._checked_at) < CHECK_PERIOD or 0 < self._checked_at - now < 3 * CHECK_PERIOD:
            return False
        self._checked_at, rows = now, self._plan.poses
        ahead = min(int(np.searchsorted(arc_lengths(rows), state.g)), len(rows) - 1)
        return bool((self.grid.clearance(rows[ahead:], self._ample) < self._room[ahead:] - self._rules.spacing).any())

    def _plan_from(self, start: Pose, goal: Goal, followed: Array | None, launch: bool | None) -> Array:
        """Return rows from `start` to the goal, or raise `PlanningError`.

        `launch` says whether a plan that begins with a straight is preferred. It is None for a moving car.
        """
        rules, obstacles = self._rules, self.grid.obstacles()
        end = Pose(goal.x, goal.y, math.nan if goal.yaw is None else goal.yaw)
        ahead, aside, turn = start.inverse().compose(end)
        in_line = abs(aside) < rules.position_tolerance / 3 and not abs(wrap(turn)) > rules.heading_tolerance / 2
        if in_line and 0 < ahead < self._launches[0] and not goal.via and self._has_followed():
            return straight(start, ahead, rules.spacing)

        runs = []
        for length in [0.0] if launch is None else [*self._launches, 0.0]:
            run = straight(start, length, rules.spacing)
            room = clearances(obstacles, rules.body, run, rules.least)
            if room.min() >= 0.8 * room[0]:
                disliked = launch is not None and launch != bool(length)
                runs.append((self._launches[0] if length else 0.0, disliked, run))
        cost = partial(self._cost, obstacles, np.array([start[:2], end[:2]]))
        for disliked, routes in zip((False, True), tee(self._routes(start, goal, followed)), strict=True):
            chosen = [(toll, run) for toll, dislike, run in runs if dislike == disliked]
            for route, cuts in routes if chosen else ():
                for share in TURNS:
                    rows = Joiner(share * rules.radius, rules.spacing, cost).join(chosen, route, end, cuts)
                    if rows is not None:
                        return rows
        width = 2 * self._least
        raise PlanningError(Failure.NO_PATH, f"no way that is {width:.2f} m wide can be driven without reversing")

    def _routes(self, start: Pose, goal: Goal, followed: Array | None) -> Iterator[tuple[Array, tuple[float, float]]]:
        """Yield routes, the best first, each with how much (m) of its start and end a curve may cut off."""
        radius = self._rules.radius
        if followed is not None:
            yield self._rest_of(followed, start), (2.6 * radius, 2.6 * radius)
            return
        stops = list(pairwise([(start.x, start.y), *goal.via, (goal.x, goal.y)]))
        narrow = [self._route(first, last, self._least) for first, last in stops]
        choices = [narrow]
        with contextlib.suppress(PlanningError):
            roomy = [self._route(first, last, self._ample - self._rules.least) for first, last in stops]
            if arc_lengths(np.vstack(roomy))[-1] < DETOUR * arc_lengths(np.vstack(narrow))[-1]:
                choices.insert(0, roomy)
        for legs in choices:
            first, last = (float(arc_lengths(leg)[-1]) if goal.via else math.inf for leg in (legs[0], legs[-1]))
            yield np.vstack(legs), (first, last)
        # The shortest way may lead back, with no room to turn. One from further ahead may still lead on.
        ahead = start.compose(Pose(self._launches[0] + radius, 0.0, 0.0))
        with contextlib.suppress(PlanningError):
            behind = start.compose(Pose(-self._least, 0.0, 0.0))
            toll = np.array([[behind.x, behind.y, 2 * self._least + radius]])
            onward = find_route(self.grid.obstacles(), self._rules, ahead[:2], stops[0][1], self._least, toll)[0]
            yield np.vstack([onward[:-1, :2], stops[0][1], *narrow[1:]]), (first, last)

    def _rest_of(self, followed: Array, start: Pose) -> Array:
        """Return what is still to be driven of another planner's path."""
        course, radius = Route(followed[:, :2]), self._rules.radius
        reached = course.length - len(self._checkpoints) * radius
        course.locate(np.array(start[:2]), reached - 3 * radius, reached + 2 * radius)
        route = course.stretch(course.progress, course.length, math.ceil(course.length / self._rules.spacing) + 1)
        if self.grid.clearance(route, self._ample).min() < self._tight:
            raise PlanningError(Failure.PATH_BLOCKED, f"the path is less than {2 * self._tight:.2f} m wide")
        return route

    def _cost(self, obstacles: Obstacles, ends: Array, rows: Array) -> float:
        """Return a curve's length, weighted by its lack of room. Near a plan's `ends`, as much as they have will do."""
        points = np.column_stack([np.vstack([ends, rows[:, :2]]), np.zeros(len(rows) + 2)])
        room = clearances(obstacles, Box(0.0, 0.0, 0.0), points, self._ample)
        needed = np.full(len(rows), self._least)
        for end, spare in zip(ends, room, strict=False):
            near = np.hypot(*(rows[:, :2] - end).T) < 2 * self._launches[0]
            needed[near] = np.minimum(needed[near], max(spare - self._rules.spacing, self._tight))
        if (room[2:] < needed).any():
            return math.inf
        lack = (self._ample - room[3:]) / (self._ample - self._least)
        return float(np.sum((1 + 2 * lack**2) * np.diff(arc_lengths(rows))))
