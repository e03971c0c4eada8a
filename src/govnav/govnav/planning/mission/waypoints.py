"""The positions that a goal is to be reached by: which are passed, which are skipped, and which are worth aiming at."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, transform, wrap
from govnav.mapping.clusters import stand_alone
from govnav.mapping.occupancy import OccupancyGrid, is_seen
from govnav.planning.goal import Goal
from govnav.planning.mission.lanes import RELEASE, SHARP, Lanes, find_lanes
from govnav.planning.path import DIRECTION, arc_lengths
from govnav.planning.rules import Rules

Point = tuple[float, float]
VIA_RADIUS, PASS_RADIUS, ABREAST = 0.25, 0.5, 1.6
"""Turning radii within which a waypoint is aimed at, is passed, and is left behind by a car that is on its way on."""
IN_LINE = 0.2
"""Turning radii within which a waypoint lies on the line between two others."""
CLOSENESS = ((2.0, VIA_RADIUS), (4.0, VIA_RADIUS), (3.0, 0.45))
"""Ever looser ways to keep to waypoints: the longest such line, and how near each aim to come, in turning radii."""
ALONG = 0.5
"""The cosine of the largest angle at which a car goes along a lane, or is on its way on, and not across."""
ALIGNED, STRAIGHT_ON = 0.7, 0.05
"""rad within which two headings are those of one lane, and of one straight."""
FIRST_STRIDE, BEND_STRIDE, STRAIGHT_STRIDE = 1.0, 0.5, 4.0
"""Turning radii to the first aim along a lane, in which the car can mend its own offset, and between the others."""


class Waypoint(tuple[float, float]):
    """A position with what `Lanes` says of it."""

    heading: float
    aside: float
    incidental: bool

    def __new__(cls, point: Point, heading: float = math.nan, aside: float = 0.0, incidental: bool = False) -> Waypoint:
        waypoint = super().__new__(cls, point)
        waypoint.heading, waypoint.aside, waypoint.incidental = heading, aside, incidental
        return waypoint


def lane_pose(point: Point) -> Pose | None:
    """Return the pose of the lane beside a waypoint, if it has one."""
    if not isinstance(point, Waypoint) or math.isnan(point.heading):
        return None
    return Pose(*point, point.heading).compose(Pose(0.0, point.aside, 0.0))


def _is_incidental(point: Point) -> bool:
    return isinstance(point, Waypoint) and point.incidental


def with_lanes(goal: Goal, rules: Rules) -> Goal:
    """Return the goal with the lanes of its waypoints, unless it has them."""
    if not goal.via or isinstance(goal.via[0], Waypoint):
        return goal
    lanes = find_lanes(np.array([*goal.via, (goal.x, goal.y)]), rules.radius)
    return replace(goal, via=tuple(map(Waypoint, goal.via, *(column.tolist() for column in lanes))))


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
        if (near := distances < ABREAST * rules.radius).any():
            # The way on is towards the first stop that is not in the same place.
            later = (stop for stop in stops[count + 1 :] if math.dist(stop, (x, y)) > VIA_RADIUS * rules.radius)
            to_x, to_y = next(later, (x, y))
            way = math.atan2(to_y - y, to_x - x)
            behind = dx * np.cos(rows[:, 2]) + dy * np.sin(rows[:, 2]) > 0
            done |= near & behind & (dx * (to_x - x) + dy * (to_y - y) > 0) & (np.cos(rows[:, 2] - way) > ALONG)
        if (lane := lane_pose(point)) is not None:  # The car may come close as it leaves the row before, or turns.
            done &= np.cos(rows[:, 2] - lane.yaw) * (rows[:, DIRECTION] if rows.shape[1] > DIRECTION else 1) > ALONG
        if not done.any():
            return passed
        rows, passed = rows[done.argmax() :], count + 1
    return len(goal.via)


def comes_near(points: tuple[Point, ...], rows: Array, rules: Rules) -> bool:
    """Return whether rows that begin (x, y) come so near each point that they pass those in line with it too."""
    return all(np.hypot(*(rows[:, :2] - point).T).min() < (PASS_RADIUS - IN_LINE) * rules.radius for point in points)


def passing_heading(before: Point, point: Point, after: Point) -> float:
    """Return the heading at a waypoint: halfway through its turn or, if that is a sharp one, the way on."""
    if (lane := lane_pose(point)) is not None:
        return lane.yaw
    way_in, way_on = (math.atan2(to[1] - at[1], to[0] - at[0]) for at, to in ((before, point), (point, after)))
    turn = wrap(way_on - way_in)
    return way_on - turn / 2 if abs(turn) < SHARP else way_on


def worth_aiming_at(start: Point, goal: Goal, rules: Rules, longest: float) -> tuple[Point, ...]:
    """Return the waypoints without those that a straight line between their neighbours passes anyway."""
    via = [point for point in goal.via if not _is_incidental(point)]
    stops, kept, here, first = np.array([*via, (goal.x, goal.y)]), [], np.array(start), 0
    while first < len(stops) - 1:
        last = first
        while last + 1 < len(stops) and _is_in_line(here, stops[first : last + 2], rules, longest):
            last += 1
        if last < len(stops) - 1:
            kept.append(via[last])
        here, first = stops[last], last + 1
    return tuple(kept)


def aims_along_lanes(start: Pose, goal: Goal, rules: Rules) -> tuple[Point, ...]:
    """Return the ends of each lane and a few waypoints between, with those off the lanes that are worth aiming at."""
    aims: list[Point] = []
    loose: list[Point] = []
    via, before, entered = [point for point in goal.via if not _is_incidental(point)], start, False
    for point, after in pairwise([*via, (goal.x, goal.y)]):
        if (pose := lane_pose(point)) is None:
            loose.append(point)
            continue
        if loose:
            leading = worth_aiming_at(before[:2], Goal(*point, via=tuple(loose)), rules, CLOSENESS[0][0])
            aims += (aim for aim in leading if not _leads_into(aim, pose, rules))
        elif not aims:
            _, across, turn = pose.inverse().compose(before)
            entered = entered or (abs(wrap(turn)) < ALIGNED and abs(across) < VIA_RADIUS * rules.radius)
        following = lane_pose(after)
        bend = math.inf if following is None else abs(wrap(following.yaw - pose.yaw))
        stride = STRAIGHT_STRIDE if bend + abs(wrap(pose.yaw - before.yaw)) < STRAIGHT_ON else BEND_STRIDE
        stride = stride if aims else max(stride, FIRST_STRIDE)
        if loose or not entered or bend > ALIGNED or pose.distance(before) > stride * rules.radius:
            aims.append(point)
            before, loose, entered = pose, [], bend <= ALIGNED
    return (*aims, *worth_aiming_at(before[:2], replace(goal, via=tuple(loose)), rules, CLOSENESS[0][0]))


def _leads_into(point: Point, lane: Pose, rules: Rules) -> bool:
    """Return whether a car that lines up for a lane passes a waypoint anyway."""
    along, across, _ = lane.inverse().compose(Pose(*point, 0.0))
    return -RELEASE * rules.radius < along <= 0 and abs(across) < VIA_RADIUS * rules.radius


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
        self._lanes = Lanes(np.full(len(via), math.nan), np.zeros(len(via)), np.zeros(len(via), np.bool_))
        self._unjudged: list[int] = []
        """Those that are done with, but that the car may still be getting nearer to."""
        self._ahead: tuple[Point, ...] | None = None
        self._moved_from: Pose | None = None
        self._direction = 1.0

    @property
    def ahead(self) -> tuple[Point, ...]:
        """Where the car has still to go. One on which something stands is moved to beside that."""
        if self._ahead is None:
            columns = self._aims, *self._open_lanes()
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
        self._lanes, self._ahead = self._lanes._replace(headings=self._lanes.headings + change.yaw), None

    def begin(self, pose: Pose, goal: Goal) -> None:
        """Find the lanes, and drop those that lead up to a car which is already on the route, facing along it."""
        radius, stops = self._rules.radius, np.vstack([self._points, (goal.x, goal.y)])
        self._lanes, self._ahead = find_lanes(stops, radius), None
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
        # What is incidental to a turn is done with as the car nears the next row, and is passed only as it enters.
        judged = [*self._unjudged, *done]
        entry = self._points[done[-1]]
        self._unjudged = [
            index
            for index in judged
            if self._lanes.incidental[index] and math.dist(self._points[index], entry) < ABREAST * self._rules.radius
        ]
        far = (index for index in judged if self._closest[index] >= PASS_RADIUS * self._rules.radius)
        missed = (index for index in far if index not in self._unjudged)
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

    def _open_lanes(self) -> Lanes:
        """Return the lanes with a gap round each waypoint that is taken, in which the search finds its own way."""
        count, lanes = len(self._points), self._lanes
        headings, incidental = lanes.headings[:count].copy(), lanes.incidental[:count].copy()
        lengths, reach = arc_lengths(self._points), RELEASE * self._rules.radius
        for taken in np.flatnonzero((self._aims != self._points).any(axis=1) & ~np.isnan(headings)):
            first, last = np.searchsorted(lengths, (lengths[taken] - reach, lengths[taken] + reach))
            same = np.cos(self._lanes.headings[first : last + 1] - self._lanes.headings[taken]) > ALONG
            gap = first + np.flatnonzero(same[: last - first])
            headings[gap] = math.nan
            incidental[gap] = last < len(headings) and same[-1]  # The lane goes on beyond the gap.
        return Lanes(headings, lanes.asides[:count], incidental)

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
