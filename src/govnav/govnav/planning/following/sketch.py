"""From the points that a user gives, with their noise, pauses and repeats, to a polyline with a direction."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.planning.goal import Failure, PlanningError
from govnav.planning.path import arc_lengths, leg_starts
from govnav.planning.route import Route
from govnav.planning.rules import Rules

WAY, SPEED, STOP, SOURCE = range(2, 6)
"""A sketch's columns after x and y: 1 or -1 for the step that leaves the point, its speed and its stop, and its index
among the given points."""
NEAR = 0.6
"""Turning radii by which a place on a route may be further from the car than the nearest, and still be taken first."""
GRAIN, RETREAT = 0.15, 0.4
"""Turning radii within which points are averaged, and by which they must go back to be more than noise."""
SIGMAS = 6.0
"""Standard deviations of the noise that the grain is at least."""
REVERSAL = math.radians(150)
"""A line that turns by more than this at one point has a cusp there."""
GAP = 4.0
"""Turning radii by which a loop may stop short of its start, if its other steps are much shorter."""
ALONG = 0.95
"""The cosine within which a heading lies along the line, and the share of headings that must."""


def final_heading(route: Route) -> float | None:
    """Return a route's last heading, unless it has none: they are missing, or all the same."""
    if (headings := route.headings) is None or not math.isfinite(yaw := float(headings[-1])):
        return None
    return yaw if len(headings) == 1 or not np.all(headings == yaw) else None


def from_car(route: Route, car: Pose, rules: Rules) -> Route:
    """Return a route from where it first comes about as near to the car as it ever does.

    A car at the end of a route that comes back to its start drives it again.
    """
    points, radius = route.points, rules.radius
    if len(points) < 2:
        return route
    steps, offsets = np.diff(points, axis=0), np.array(car[:2]) - points[:-1]
    shares = np.clip(np.sum(steps * offsets, axis=1) / np.maximum(np.sum(steps**2, axis=1), 1e-18), 0, 1)
    distances, lengths = np.hypot(*(offsets - shares[:, None] * steps).T), arc_lengths(points)
    row = int(np.argmax(distances < distances.min() + NEAR * radius))
    while row + 1 < len(distances) and shares[row] == 1 and distances[row + 1] <= distances[row]:
        row += 1
    left = lengths[-1] - lengths[row] - shares[row] * math.hypot(*steps[row])
    if left < NEAR * radius + distances[row] and distances[0] < min(GAP * radius, lengths[-1] / 4):
        return route
    rest = _select(route, np.arange(row, len(points)))
    rest.points[0] += shares[row] * steps[row]
    if rest.stops is not None and shares[row] * math.hypot(*steps[row]) > NEAR * radius:
        rest.stops[0] = 0.0
    return rest


def closed(route: Route, rules: Rules) -> Route:
    """Return a loop that ends with its first point, less what it had driven of a second lap.

    Raises `PlanningError` if its ends are too far apart.
    """
    points, radius = route.points, rules.radius
    lengths, distances = arc_lengths(points), np.hypot(*(points - points[0]).T)
    away = int(distances.argmax())
    late = np.flatnonzero((lengths > 0.75 * lengths[-1]) & (np.arange(len(points)) > away))
    last = int(late[distances[late].argmin()]) if len(late) else len(points) - 1
    if distances[last] > radius:
        last = len(points) - 1
    if (gap := float(distances[last])) > max(GAP * radius, 2 * float(np.diff(lengths).max(initial=0.0))):
        raise PlanningError(Failure.INVALID_PATH, f"the route ends {gap:.1f} m from its start, so it has no laps")
    # An end that lies beside the start is given some length in which to get there.
    while last > away and distances[last] < min(4 * gap, radius) and (route.stops is None or not route.stops[last]):
        last -= 1
    loop = _select(route, np.append(np.arange(last + 1), 0))
    if loop.stops is not None:
        loop.stops[-1] = 0.0
    return loop


def sketch(route: Route, car: Pose, rules: Rules) -> tuple[Array, bool]:
    """Return a route's sketch, and whether its points and headings are exact. Raises `PlanningError`."""
    count = len(route.points)
    rows = np.column_stack(
        [
            route.points,
            np.ones(count),
            np.full(count, np.inf) if route.speeds is None else np.nan_to_num(route.speeds, nan=np.inf, posinf=np.inf),
            np.zeros(count) if route.stops is None else route.stops,
            np.arange(count),
        ]
    )
    starts = np.flatnonzero(np.diff(arc_lengths(rows), prepend=-1.0) > 1e-3 * rules.spacing)
    distinct = rows[starts]
    distinct[:, SPEED : STOP + 1] = np.maximum.reduceat(rows[:, SPEED : STOP + 1], starts)
    if len(distinct) > 1 and (ways := _ways_by_heading(route, distinct, car)) is not None:
        turns_back = np.cos(np.diff(_bearings(distinct))) < 0
        if route.directions is None and np.all(turns_back == (np.diff(ways) != 0)):
            distinct[:, WAY] = np.append(ways, ways[-1])
            return distinct, True
    grain = _grain(distinct, rules.radius)
    said = np.ones(len(distinct)) if route.directions is None else route.directions[_sources(distinct)]
    legs = [_thinned(distinct[a : b + 1], grain, rules) for a, b in pairwise(_cusps(distinct, said, grain, rules))]
    for index, leg in enumerate(legs):
        leg[:, WAY] = (-1) ** index
    rows = np.concatenate([*(leg[:-1] for leg in legs), legs[-1][-1:]])
    rows[:, WAY] *= _first_way(route, rows, car, rules) if len(rows) > 1 else 1
    return rows, False


def legs_of(rows: Array) -> list[Array]:
    """Split a sketch at its cusps. Each is in both of its legs."""
    return [rows[first : last + 1] for first, last in pairwise(leg_starts(rows[:-1], WAY))]


def _select(route: Route, rows: NDArray[np.int64]) -> Route:
    columns = {name: getattr(route, name) for name in ("points", "headings", "speeds", "directions", "stops", "rows")}
    return replace(route, **{name: values[rows] for name, values in columns.items() if values is not None})


def _sources(rows: Array) -> NDArray[np.int64]:
    return rows[:, SOURCE].astype(np.int64)


def _bearings(rows: Array) -> Array:
    return np.asarray(np.arctan2(np.diff(rows[:, 1]), np.diff(rows[:, 0])))


def _ways_by_heading(route: Route, rows: Array, car: Pose) -> Array | None:
    """Return 1 or -1 for each step, if the route has headings that lie along it and are no mere default."""
    if route.headings is None or not np.isfinite(headings := route.headings[_sources(rows)]).all():
        return None
    agreement = np.cos(headings[:-1] - _bearings(rows))
    meant = len(headings) == 2 or np.ptp(headings[:-1]) > 0 or math.cos(headings[0] - car.yaw) > 0.9
    return np.where(agreement < 0, -1.0, 1.0) if meant and np.mean(np.abs(agreement) > ALONG) > ALONG else None


def _grain(rows: Array, radius: float) -> float:
    """Return the distance (m) below which points say nothing of a direction."""
    if len(rows) < 20 or np.median(np.diff(arc_lengths(rows))) > radius / 2:
        return GRAIN * radius
    # Third differences leave out bends. For white noise, the median of their size is 5.3 standard deviations.
    noise = float(np.median(np.hypot(*np.diff(rows[:, :2], 3, axis=0).T))) / 5.3
    return min(max(GRAIN * radius, SIGMAS * noise), radius)


def _anchors(rows: Array, said: Array, grain: float, rules: Rules) -> list[int]:
    """Return points that each lie a grain beyond the last, or so far back as to be meant, or `said` to go back."""
    points, anchors, way = (rows[:, 0] + 1j * rows[:, 1]).tolist(), [0], 0j
    retreat = max(RETREAT * rules.radius, 2 * grain)
    for index, point in enumerate(points):
        step = point - points[anchors[-1]]
        onwards = (step * way.conjugate()).real >= 0 or said[index] != said[anchors[-1] - 1]
        if abs(step) >= (grain if onwards else retreat):
            anchors.append(index)
            way = step
    return anchors


def _cusps(rows: Array, said: Array, grain: float, rules: Rules) -> list[int]:
    """Return the first row, those at which the line turns back, and the last."""
    anchors, cusps = _anchors(rows, said, grain, rules), [0]
    for turn in np.flatnonzero(np.cos(np.diff(_bearings(rows[anchors]))) < math.cos(REVERSAL)).tolist():
        before, at, after = anchors[turn : turn + 3]
        first = max(before, cusps[-1] + 1)
        cusps.append(first + int(np.argmax(rows[first:after, :2] @ (rows[at, :2] - rows[before, :2]))))
    return [*cusps, len(rows) - 1]


def _thinned(rows: Array, grain: float, rules: Rules) -> Array:
    """Return a leg with the mean of each grain of points. Its ends and its stops stay where they are."""
    starts, end = _anchors(rows, np.ones(len(rows)), grain, rules), rows[-1, :2]
    while len(starts) > 1:
        step = rows[starts[-1], :2] - rows[starts[-2], :2]
        if math.dist(end, rows[starts[-1], :2]) >= 2 * grain and (end - rows[starts[-1], :2]) @ step > -grain * grain:
            break
        starts.pop()
    if len(rows) > 1:
        beyond = np.hypot(*(rows[:, :2] - end).T) > grain
        starts.append(max(len(rows) - int(np.argmax(beyond[::-1])), starts[-1] + 1) if beyond.any() else len(rows) - 1)
    thin, counts = rows[starts], np.diff([*starts, len(rows)])
    thin[:, :2] = np.add.reduceat(rows[:, :2], starts) / counts[:, None]
    thin[:, SPEED : STOP + 1] = np.maximum.reduceat(rows[:, SPEED : STOP + 1], starts)
    stops = np.flatnonzero(rows[:, STOP] > 0)
    thin[np.searchsorted(starts, stops, side="right") - 1, :2] = rows[stops, :2]
    thin[0, :2], thin[-1, :2], thin[-1, SOURCE] = rows[0, :2], end, rows[-1, SOURCE]
    return thin


def _first_way(route: Route, rows: Array, car: Pose, rules: Rules) -> float:
    """Return -1 if the first leg of a sketch is driven backwards, by its directions, its headings or else the car."""
    ways, lengths = rows[:-1, WAY], np.diff(arc_lengths(rows))
    said = _ways_by_heading(route, rows, car) if route.directions is None else route.directions[_sources(rows[:-1])]
    if said is None:
        return -1.0 if ways.min() < 0 and math.cos(_bearings(rows[:2])[0] - car.yaw) < 0 else 1.0
    first = 1.0 if (said * ways) @ lengths >= 0 else -1.0
    if route.directions is not None:
        for low, high in pairwise(leg_starts((first * said * ways)[:, None], 0)):
            if first * said[low] != ways[low] and lengths[low:high].sum() > 2 * rules.radius:
                where = route.name_of(int(rows[low, SOURCE]))
                raise PlanningError(
                    Failure.INVALID_PATH, f"at {where} the direction does not agree with where the line turns back"
                )
    return first
