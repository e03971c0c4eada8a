"""Paths for the `cartesian` law: grid A* on an inflated map."""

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
from govnav.mapping.occupancy import OccupancyGrid
from govnav.planning.costmap import disc_route
from govnav.planning.following.tour import LOOK
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import arc_lengths
from govnav.planning.rules import derive_rules
from govnav.planning.search.grid import find_route
from govnav.vehicle import Vehicle

DETOUR = 1.2
"""A route with room to drive at speed is taken unless it is this much longer than one with just enough."""
TURNS = (1.15, 0.95)
"""The radii of the curves that are tried in turn, as shares of the tightest that a plan of the `path` law has.

The first is wider because the car follows `g` through a low-pass filter, and so turns tighter than the plan.
"""
LAUNCHES = (2.5, 1.7)
"""The lengths of a plan's first straight, in radii of the body's disc."""


class DiscRouter:
    """Plans for a disc that holds the body and the bound at rest, forwards only.

    The route's corners are rounded, and Dubins curves join it to the car's heading and to the goal's. A plan from
    rest begins with a straight if it can, on which the governor may launch the car.
    """

    def __init__(self, vehicle: Vehicle, grid: OccupancyGrid) -> None:
        profile, self._rules, self._grid = OperatingProfile(vehicle), derive_rules(vehicle), grid
        at_rest = (math.sqrt(lyapunov_bank(profile.system).gain[0]) + profile.margin(0.0)) / profile.ratio
        self.tight = profile.body_radius + at_rest
        self._least = self.tight + self._rules.least
        self._ample = self._least + 2 * profile.singular_speed * profile.lead / profile.ratio
        self.launches = [share * profile.body_radius for share in LAUNCHES]

    def room(self, rows: Array) -> Array:
        """Return the distance (m) from each row to the nearest obstacle, as far as that matters."""
        return self._grid.clearance(rows, self._ample)

    def plan(self, start: Pose, goal: Goal, followed: Array | None, launch: bool | None) -> Array:
        """Return rows from `start` to the goal, along the rows `followed` if there are any, or raise `PlanningError`.

        `launch` says whether a plan that begins with a straight is preferred. It is None for a moving car.
        """
        rules, obstacles = self._rules, self._grid.obstacles()
        end = Pose(goal.x, goal.y, math.nan if goal.yaw is None else goal.yaw)
        ahead, aside, turn = start.inverse().compose(end)
        in_line = abs(aside) < rules.position_tolerance / 3 and not abs(wrap(turn)) > rules.heading_tolerance / 2
        if in_line and 0 < ahead < self.launches[0] and not goal.via and followed is None:
            return straight(start, ahead, rules.spacing)

        runs = []
        for length in [0.0] if launch is None else [*self.launches, 0.0]:
            run = straight(start, length, rules.spacing)
            room = clearances(obstacles, rules.body, run, rules.least)
            if room.min() >= 0.8 * room[0]:
                disliked = launch is not None and launch != bool(length)
                runs.append((self.launches[0] if length else 0.0, disliked, run))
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
        narrow = [disc_route(self._grid, self._rules, first, last, self._least) for first, last in stops]
        choices = [narrow]
        with contextlib.suppress(PlanningError):
            roomy = [
                disc_route(self._grid, self._rules, first, last, self._ample - self._rules.least)
                for first, last in stops
            ]
            if arc_lengths(np.vstack(roomy))[-1] < DETOUR * arc_lengths(np.vstack(narrow))[-1]:
                choices.insert(0, roomy)
        for legs in choices:
            first, last = (float(arc_lengths(leg)[-1]) if goal.via else math.inf for leg in (legs[0], legs[-1]))
            yield np.vstack(legs), (first, last)
        # The shortest way may lead back, with no room to turn. One from further ahead may still lead on.
        ahead = start.compose(Pose(self.launches[0] + radius, 0.0, 0.0))
        with contextlib.suppress(PlanningError):
            behind = start.compose(Pose(-self._least, 0.0, 0.0))
            toll = np.array([[behind.x, behind.y, 2 * self._least + radius]])
            onward = find_route(self._grid.obstacles(), self._rules, ahead[:2], stops[0][1], self._least, toll)[0]
            yield np.vstack([onward[:-1, :2], stops[0][1], *narrow[1:]]), (first, last)

    def _rest_of(self, followed: Array, start: Pose) -> Array:
        """Return what lies beyond a start of the rows to follow, which begin at the car."""
        course = Route(followed[:, :2])
        course.locate(np.array(start[:2]), 0.0, LOOK * self._rules.radius + math.dist(start[:2], followed[0, :2]))
        route = course.stretch(course.progress, course.length, math.ceil(course.length / self._rules.spacing) + 1)
        if self._grid.clearance(route, self._ample).min() < self.tight:
            raise PlanningError(Failure.PATH_BLOCKED, f"the path is less than {2 * self.tight:.2f} m wide")
        return route

    def _cost(self, obstacles: Obstacles, ends: Array, rows: Array) -> float:
        """Return a curve's length, weighted by its lack of room. Near a plan's `ends`, as much as they have will do."""
        points = np.column_stack([np.vstack([ends, rows[:, :2]]), np.zeros(len(rows) + 2)])
        room = clearances(obstacles, Box(0.0, 0.0, 0.0), points, self._ample)
        needed = np.full(len(rows), self._least)
        for end, spare in zip(ends, room, strict=False):
            near = np.hypot(*(rows[:, :2] - end).T) < 2 * self.launches[0]
            needed[near] = np.minimum(needed[near], max(spare - self._rules.spacing, self.tight))
        if (room[2:] < needed).any():
            return math.inf
        lack = (self._ample - room[3:]) / (self._ample - self._least)
        return float(np.sum((1 + 2 * lack**2) * np.diff(arc_lengths(rows))))
