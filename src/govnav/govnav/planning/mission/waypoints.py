"""The positions that a goal is to be reached by: which are passed, which are skipped, and which are worth aiming at."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, transform, wrap
from govnav.mapping.clusters import stand_alone
from govnav.mapping.occupancy import OccupancyGrid, is_seen
from govnav.planning.goal import Goal
from govnav.planning.mission.rows import RELEASE, SHARP, find_rows
from govnav.planning.path import DIRECTION
from govnav.planning.rules import Rules

Point = tuple[float, float]
VIA_RADIUS, PASS_RADIUS, ABREAST = 0.25, 0.5, 1.6
"""Turning radii within which a waypoint is aimed at, is passed, and is left behind by a car that is on its way on."""
IN_LINE = 0.2
"""Turning radii within which a waypoint lies on the line between two others."""
CLOSENESS = ((2.0, VIA_RADIUS), (4.0, VIA_RADIUS), (3.0, 0.45))
"""Ever looser ways to keep to waypoints: the longest such line, and how near each aim to come, in turning radii."""
AGAINST = -0.3
"""The cosine of the angle to its row beyond which a car is not passing a waypoint, but leaving the row before."""
ALIGNED = 0.5
"""rad within which two headings are those of one row."""
ON_ROW = 0.05
"""Turning radii by which smoothing may move a path off a row."""
ROW_STRIDE = 4.0
"""Turning radii between the aims along a row."""


class Waypoint(tuple[float, float]):
    """A position that is in a row with this `heading` (rad), or is `incidental` to the turn between two rows."""

    heading: float
    incidental: bool

    def __new__(cls, point: Point, heading: float = math.nan, incidental: bool = False) -> Waypoint:
        waypoint = super().__new__(cls, point)
        waypoint.heading, waypoint.incidental = heading, incidental
        return waypoint


def row_heading(point: Point) -> float:
    """Return the heading (rad) of the row that a waypoint is in, or NaN."""
    return point.heading if isinstance(point, Waypoint) else math.nan


def _is_incidental(point: Point) -> bool:
    return isinstance(point, Waypoint) and point.incidental


def with_rows(goal: Goal, rules: Rules) -> Goal:
    """Return the goal with the rows among its waypoints marked, unless they are already."""
    if not goal.via or isinstance(goal.via[0], Waypoint):
        return goal
    headings, incidental = find_rows(np.array([*goal.via, (goal.x, goal.y)]), rules.radius)
    return replace(goal, via=tuple(map(Waypoint, goal.via, headings.tolist(), incidental.tolist())))


def count_passed(goal: Goal, rows: Array, rules: Rules) -> int:
    """Return how many of a goal's waypoints are done with, in their order, by rows that begin (x, y, yaw)."""
    stops, passed = [*goal.via, (goal.x, goal.y)], 0
    for count, point in enumerate(goal.via):
        if _is_incidental(point):
            continue
        x, y = point
        dx, dy = rows[:, 0] - x, rows[:, 1] - y
        distances = np.hypot(dx, dy)
        done = distances < PASS_RADIUS * rules.radius
        if not math.isnan(heading := row_heading(point)):
            done &= np.cos(rows[:, 2] - heading) * (rows[:, DIRECTION] if rows.shape[1] > DIRECTION else 1) > AGAINST
        if (near := distances < ABREAST * rules.radius).any():
            # The way on is towards the first stop that is not in the same place.
            later = (stop for stop in stops[count + 1 :] if math.dist(stop, (x, y)) > VIA_RADIUS * rules.radius)
            to_x, to_y = next(later, (x, y))
            way = math.atan2(to_y - y, to_x - x)
            behind = dx * np.cos(rows[:, 2]) + dy * np.sin(rows[:, 2]) > 0
            done |= near & behind & (dx * (to_x - x) + dy * (to_y - y) > 0) & (np.cos(rows[:, 2] - way) > 0.5)
        if not done.any():
            return passed
        rows, passed = rows[done.argmax() :], count + 1
    return len(goal.via)


def comes_near(points: tuple[Point, ...], rows: Array, rules: Rules) -> bool:
    """Return whether rows that begin (x, y) come so near each point that they pass those in line with it too."""
    reaches = (PASS_RADIUS - IN_LINE if math.isnan(row_heading(point)) else ON_ROW for point in points)
    gaps = (np.hypot(*(rows[:, :2] - point).T).min() for point in points)
    return all(gap < reach * rules.radius for gap, reach in zip(gaps, reaches, strict=True))


def passing_heading(before: Point, point: Point, after: Point) -> float:
    """Return the heading at a waypoint: halfway through its turn or, if that is a sharp one, the way on."""
    if not math.isnan(heading := row_heading(point)):
        return heading
    way_in, way_on = (math.atan2(to[1] - at[1], to[0] - at[0]) for at, to in ((before, point), (point, after)))
    turn = wrap(way_on - way_in)
    return way_on - turn / 2 if abs(turn) < SHARP else way_on


def worth_aiming_at(start: Point, goal: Goal, rules: Rules, longest: float) -> tuple[Point, ...]:
    """Return the waypoints without those that a straight line between their neighbours passes anyway."""
    stops, kept, here, first = np.array([*goal.via, (goal.x, goal.y)]), [], np.array(start), 0
    while first < len(stops) - 1:
        last = first
        while last + 1 < len(stops) and _is_in_line(here, stops[first : last + 2], rules, longest):
            last += 1
        if last < len(stops) - 1:
            kept.append(goal.via[last])
        here, first = stops[last], last + 1
    return tuple(kept)


def aims_along_rows(start: Pose, goal: Goal, rules: Rules) -> tuple[Point, ...]:
    """Return the ends of each row and a few waypoints between, with those off the rows that are worth aiming at."""
    aims: list[Point] = []
    via, before = [point for point in goal.via if not _is_incidental(point)], start
    for point, after in pairwise([*via, (goal.x, goal.y)]):
        if math.isnan(heading := row_heading(point)):
            aims.append(point)
            before = Pose(*point, math.nan)
            continue
        along, across, turn = Pose(*point, heading).inverse().compose(before)
        entered = abs(wrap(turn)) < ALIGNED and abs(across) < IN_LINE * rules.radius
        goes_on = abs(wrap(row_heading(after) - heading)) < ALIGNED
        if not (entered and goes_on and along > -ROW_STRIDE * rules.radius):
            aims.append(point)
            before = Pose(*point, heading)
    kept: list[Point] = []
    for loose, group in groupby(aims, lambda point: math.isnan(row_heading(point))):
        points = tuple(group)
        end = next(iter(aims[aims.index(points[-1]) + 1 :]), (goal.x, goal.y))
        origin = kept[-1] if kept else start[:2]
        kept += worth_aiming_at(origin, Goal(*end, via=points), rules, CLOSENESS[0][0]) if loose else points
    return tuple(kept)


def _is_in_line(start: Array, stops: Array, rules: Rules, longest: float) -> bool:
    """Return whether the line from the start to the last stop passes the others, in their order."""
    chord, slack = stops[-1] - start, IN_LINE * rules.radius
    if math.dist(stops[0], stops[-1]) > longest * rules.radius and len(stops) > 2:
        return False
    along, across = transform(Pose(start[0], start[1], math.atan2(chord[1], chord[0])).inverse(), stops).T
    close = math.dist(stops[-2], stops[-1]) < rules.radius or math.dist(start, stops[-2]) < rules.radius
    return bool(close and np.abs(across).max() < slack and np.diff(along, prepend=0.0).min() > -slack)


class Waypoints:
    """`skipped` holds the indices of those that the car did not come near, or will not."""

    def __init__(self, via: tuple[Point, ...], rules: Rules) -> None:
        self.skipped: tuple[int, ...] = ()
        self._rules, self._points = rules, np.array(via, dtype=np.float64).reshape(-1, 2)
        self._aims, self._closest = self._points.copy(), np.full(len(via), math.inf)
        self._open = list(range(len(via)))
        self._headings, self._incidental = np.full(len(via), math.nan), np.zeros(len(via), np.bool_)
        self._ahead: tuple[Point, ...] | None = None
        self._moved_from: Pose | None = None
        self._direction = 1.0

    @property
    def ahead(self) -> tuple[Point, ...]:
        """Where the car has still to go. One on which something stands is moved to beside that, and frees its row."""
        if self._ahead is None:
            headings, reach = self._headings.copy(), RELEASE * self._rules.radius
            for taken in self._points[(self._aims != self._points).any(axis=1)]:
                headings[np.hypot(*(self._points - taken).T) < reach] = math.nan
            columns = self._aims, headings, self._incidental
            self._ahead = tuple(map(Waypoint, *(column[self._open].tolist() for column in columns)))
        return self._ahead

    @property
    def remaining(self) -> int:
        """How many there are from the next one on, skipped or not."""
        return len(self._points) - self._open[0] if self._open else 0

    @property
    def remark(self) -> str:
        """What to add to a line about the goal."""
        listed = ", ".join(map(str, self.skipped[:10])) + " and more" * (len(self.skipped) > 10)
        return f"; skipped waypoint{'s' * (len(self.skipped) > 1)} {listed}" if listed else ""

    def move(self, change: Pose) -> None:
        """Compose `change` onto them all."""
        self._points, self._aims = transform(change, self._points), transform(change, self._aims)
        self._headings, self._ahead = self._headings + change.yaw, None

    def begin(self, pose: Pose, goal: Goal) -> None:
        """Find the rows, and drop those that lead up to a car which is already on the route, facing along it."""
        radius, stops = self._rules.radius, np.vstack([self._points, (goal.x, goal.y)])
        (self._headings, self._incidental), self._ahead = find_rows(stops, radius), None
        local = transform(pose.inverse(), stops)
        for index, (one, other) in enumerate(pairwise(local)):
            if one[0] >= 0 or math.hypot(*local[-1]) < radius:
                return
            way = (other - one) / max(math.dist(one, other), 1e-9)
            if other[0] >= 0 and way[0] > 0.5 and abs(one[0] * way[1] - one[1] * way[0]) < radius:
                self._open = self._open[index + 1 :]
                return

    def tick_off(self, pose: Pose, goal: Goal) -> bool:
        """Drop those that the car is done with, and return whether there were any."""
        if not self._open:
            return False
        self._closest = np.minimum(self._closest, np.hypot(*(self._points - pose[:2]).T))
        moved = (self._moved_from or pose).inverse().compose(pose).x
        if self._moved_from is None or abs(moved) > self._rules.spacing:
            self._moved_from, self._direction = pose, math.copysign(1.0, moved or 1.0)
        row = np.array([(*pose, 0.0, self._direction)])
        if not (count := count_passed(Goal(goal.x, goal.y, None, self.ahead), row, self._rules)):
            return False
        done, self._open, self._ahead = self._open[:count], self._open[count:], self.ahead[count:]
        missed = (index for index in done if self._closest[index] >= PASS_RADIUS * self._rules.radius)
        self.skipped = tuple(sorted((*self.skipped, *missed)))
        return True

    def skip(self, aim: Point) -> None:
        """Give up the waypoints that are aimed at near this place."""
        near = [index for index in self._open if math.dist(self._aims[index], aim) < VIA_RADIUS * self._rules.radius]
        self._open = [index for index in self._open if index not in near]
        self.skipped = tuple(sorted((*self.skipped, *near)))
        self._ahead = None

    def step_aside(self, pose: Pose, goal: Goal, grid: OccupancyGrid, largest: float) -> None:
        """Aim beside each coming waypoint that has no room, or lies in something under `largest` (m) across."""
        rules, before, self._ahead = self._rules, np.array(pose[:2]), None
        room, reach = rules.body.side + 1.5 * rules.least, largest + 2 * rules.radius
        for place, index in enumerate(self._open):
            point = self._points[index]
            if math.dist(point, pose[:2]) > 10 * rules.radius:
                return
            self._aims[index], near = point, grid.points(point[0], point[1], reach)
            if len(near) and self._is_taken(point, near, grid, largest):
                ring = np.outer([0.3, 0.55, 0.8, 1.05, 1.3], np.exp(1j * np.arange(16) * math.tau / 16)).ravel()
                places = point + rules.radius * np.column_stack([ring.real, ring.imag])
                usable = (grid.clearance(places, 2 * room) > room) & _are_seen(grid, places)
                after = self._points[self._open[place + 1]] if place + 1 < len(self._open) else (goal.x, goal.y)
                costs = sum(
                    weight * np.hypot(*(places - end).T) for weight, end in ((1, before), (1, after), (2, point))
                )
                costs = costs + 2 * (_distance_to_line(places, before, np.array(after)) < room) * room
                if usable.any():
                    self._aims[index] = places[np.where(usable, costs, math.inf).argmin()]
            before = self._aims[index]

    def _is_taken(self, point: Array, near: Array, grid: OccupancyGrid, largest: float) -> bool:
        rules, distances = self._rules, np.hypot(*(near - point).T)
        if distances.min() < rules.body.side + rules.least:
            return True
        hidden = distances.min() < largest / 2 and not is_seen(grid.tiles, *point.tolist())
        return bool(hidden and stand_alone(near, 2 * rules.spacing, largest)[distances.argmin()])


def _are_seen(grid: OccupancyGrid, places: Array) -> NDArray[np.bool_]:
    return np.array([is_seen(grid.tiles, x, y) for x, y in places.tolist()])


def _distance_to_line(places: Array, one: Array, other: Array) -> Array:
    way = other - one
    shares = np.clip((places - one) @ way / max(float(way @ way), 1e-12), 0.0, 1.0)
    return np.asarray(np.hypot(*(one + np.outer(shares, way) - places).T))
