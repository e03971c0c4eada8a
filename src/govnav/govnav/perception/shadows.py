"""Finding what gives no return by the shadow that it casts on what does.

As the lidar moves, the shadow's edge sweeps over the surface behind. Each point of that surface last answered along a
line that just cleared the dark thing, so all those lines meet the shadow's present edge at the thing's own edge. A
surface that fades at a glance, or has been taken away, gives lines that do not meet.

Between its two edges the thing may reach as near as a right-angled corner does: to the circle over them. From there on
the shadow is filled with dark points. Returns from other places then carve away all that is not the thing.
"""

from __future__ import annotations

import math

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.recall import (
    ANSWERED,
    BEAM,
    BORN,
    COLUMNS,
    FROM_X,
    FROM_Y,
    INFERRED,
    RADIUS,
    STEADY,
    Moment,
    Recalled,
    Scope,
    X,
    Y,
    drifted,
    least_steady,
    place,
)
from govnav.perception.returns import DROPOUTS, HIT, MISSING, Returns

OUTSIDE, SLOPE, AGE, DEPTH, WORTH = range(5)
"""A line's columns: how far (m) outside the edge it passes the lidar, and how steeply it comes in; for how long (s) and
how deep (rad) its point is in the shadow; and 1 if it can place the edge, or -1 if its point flickered."""
LEAST_LINES, AGREEMENT = 3, 0.7
"""The least lines, from as many scans, and the share of all up to the deepest, that must meet."""
LEAST_SWEEP, LEAST_BEAMS = 0.01, 2.5
"""rad, and beams, by which an edge must have swept over the surface, beyond what drift explains."""
LEAST_BASELINE, STRAY = 0.025, 0.008
"""m by which a line must pass the lidar, and by which it may miss the meeting place beyond the beams' spacing."""
LEAST_TIME = 0.19
"""s for which a point must have been missing, for its line to place the edge."""
SOLID = 4
"""Of twice as many beams beside the shadow, more than these must be on one surface."""
CLEAR = 0.8
"""The share of the range of the surface behind, beyond which lines that meet show only that the surface has faded."""
WALL = 1.2
"""m. A shorter surface may be someone walking, whose trail looks like a shadow. It needs another on the far side."""
SLANT = 0.35
"""The share of its range by which a surface may come nearer or go further, behind half a shadow."""
WIDEST, ONE_EDGE = 10.0, 1.5
"""Widths of the car that are filled between two edges, and from one edge while the other has not been placed."""
MOST_POINTS = 1500
"""About the most that one shadow is filled with."""


@leaf
def _beside(returns: Returns, edge: int, step: int) -> float:
    """Return the range (m) of the surface to one side of a shadow's edge, or 0 if there is none."""
    first, count = 0.0, 0
    for beam in range(edge + step, edge + step * (2 * SOLID + 1), step):
        if 0 <= beam < len(returns.kinds) and returns.kinds[beam] == HIT:
            first = first or returns.length[beam]
            count += abs(returns.length[beam] - first) < SLANT * first / 4
        elif not first and abs(beam - edge) > DROPOUTS:
            break
    return first if count > SOLID else 0.0


@leaf
def _is_wall(returns: Returns, edge: int, step: int, increment: float) -> bool:
    """Return whether the surface to one side of a shadow's edge goes on for `WALL`, past any dropouts."""
    last, extent, beam = edge, 0.0, edge + step
    while 0 <= beam < len(returns.kinds) and abs(beam - last) <= DROPOUTS + 1 and extent < WALL:
        if returns.kinds[beam] == HIT:
            last, extent = beam, extent + returns.length[beam] * increment * abs(beam - last)
        beam += step
    return extent >= WALL


@kernel
def _lines(points: Array, rays: Array, edge: int, middle: int, behind: float, now: Moment, scope: Scope) -> Array:
    """Return the lines of the missing points from a shadow's `edge` to its `middle`, which are beams.

    The points must go on with the surface that answers beside the shadow, at the range `behind` (m). If all of that
    is newer than they are, it has moved on, and they are its trail. One that is now further away may have faded.
    """
    ray, inwards = rays[edge], math.copysign(1.0, now.increment * (middle - edge))
    lines, count, oldest = np.empty((len(points), 5)), 0, math.inf
    for k in range(len(points)):
        dx, dy = points[k, X] - ray[0] - behind * ray[2], points[k, Y] - ray[1] - behind * ray[3]
        if points[k, ANSWERED] == now.stamp and dx * dx + dy * dy < WALL**2:
            oldest = min(oldest, points[k, BORN])
    for k in range(len(points)):
        if points[k, RADIUS] or not min(edge, middle) <= points[k, BEAM] <= max(edge, middle):
            continue
        dx, dy = points[k, X] - ray[0], points[k, Y] - ray[1]
        far, depth = dx * ray[2] + dy * ray[3], inwards * (dy * ray[2] - dx * ray[3])
        dx, dy = points[k, FROM_X] - ray[0], points[k, FROM_Y] - ray[1]
        back, aside = dx * ray[2] + dy * ray[3], inwards * (dy * ray[2] - dx * ray[3])
        receded = far > math.hypot(far - back, depth - aside) + scope.spacing / 2 or far > 0.95 * scope.range
        if receded or abs(far - behind) > SLANT * behind:
            continue
        slope, age = (depth - aside) / (far - back), now.stamp - points[k, ANSWERED]
        lines[count, OUTSIDE], lines[count, SLOPE], lines[count, AGE] = slope * back - aside, slope, age
        swept = depth - drifted(points, k, now, far) > far * max(LEAST_SWEEP, LEAST_BEAMS * abs(now.increment))
        if points[k, STEADY] >= least_steady(now) and oldest < points[k, BORN] + LEAST_TIME / 2:
            lines[count, WORTH] = swept and LEAST_TIME < age < INFERRED and lines[count, OUTSIDE] > LEAST_BASELINE
        else:
            lines[count, WORTH] = (
                -1.0 if 2 * points[k, STEADY] < min(points[k, ANSWERED] - points[k, BORN], least_steady(now)) else 0.0
            )
        lines[count, DEPTH], count = (depth - scope.spacing) / far, count + 1
    return lines[:count]


@leaf
def _do_meet(lines: Array, deepest: int, distance: float, now: Moment) -> bool:
    """Return whether the lines from the edge up to the `deepest` meet the edge at this distance (m)."""
    increment, tried, meeting, scans, shallowest = abs(now.increment), 0, 0, 0, math.inf
    slack = STRAY + 1.5 * increment * distance
    # A line clears the thing by up to what the lidar moves aside from one scan to the next.
    step = lines[deepest, OUTSIDE] * (now.stamp - now.before) / lines[deepest, AGE]
    for k in range(len(lines)):
        if lines[k, DEPTH] > lines[deepest, DEPTH]:
            continue
        tried += 1
        if lines[k, WORTH] >= 0 and -slack < lines[k, OUTSIDE] - lines[k, SLOPE] * distance < slack + step:
            meeting, shallowest, new = meeting + 1, min(shallowest, lines[k, DEPTH]), True
            for other in range(k):
                new = new and lines[other, AGE] != lines[k, AGE]
            scans += new
    return scans >= LEAST_LINES and meeting >= AGREEMENT * tried and shallowest < 2 * increment


@kernel
def _edge_range(lines: Array, behind: float, now: Moment) -> float:
    """Return how near (m) a dark thing may be at a shadow's edge, or infinity if its lines show none."""
    steepest, nearest, furthest = 0.0, math.inf, 0.0
    for k in range(len(lines)):
        outside, slope = lines[k, OUTSIDE], lines[k, SLOPE]
        if lines[k, WORTH] > 0 and slope > steepest and _do_meet(lines, k, outside / slope, now):
            steepest, nearest, furthest = slope, outside / (slope + abs(now.increment)), outside / slope
    return nearest if furthest < CLEAR * behind else math.inf


@kernel
def _fill(rays: Array, first: int, last: int, ranges: tuple[float, float], now: Moment, scope: Scope) -> Array:
    """Return the dark points of a shadow whose edges are at these ranges (m)."""
    increment = abs(now.increment)
    one_x, one_y = rays[first, 0] + ranges[0] * rays[first, 2], rays[first, 1] + ranges[0] * rays[first, 3]
    two_x, two_y = rays[last, 0] + ranges[1] * rays[last, 2], rays[last, 1] + ranges[1] * rays[last, 3]
    x, y, radius = (one_x + two_x) / 2, (one_y + two_y) / 2, math.hypot(two_x - one_x, two_y - one_y) / 2
    near, end = min(ranges) / 2, max(max(ranges) + radius, scope.dark_range)
    spacing = max(scope.spacing, math.sqrt((end**2 - near**2) * increment * (last - first) / (2 * MOST_POINTS)))
    points, count, distance = np.empty((2 * MOST_POINTS + len(rays), COLUMNS)), 0, near
    while distance < end:
        steps = min(math.ceil(distance * increment * (last - first) / spacing), last - first)
        for step in range(steps + 1):
            beam = first + round(step * (last - first) / max(steps, 1))
            dx, dy = x - rays[beam, 0], y - rays[beam, 1]
            along, across = dx * rays[beam, 2] + dy * rays[beam, 3], dy * rays[beam, 2] - dx * rays[beam, 3]
            if distance > along - math.sqrt(max(radius**2 - across**2, 0.0)) - spacing and count < len(points):
                place(points, count, rays, beam, distance, 0.75 * spacing, now)
                count += 1
        distance += spacing
    return points[:count]


@kernel
def find_dark(found: Recalled, rays: Array, returns: Returns, now: Moment, scope: Scope) -> Array:
    """Return the dark points of the first shadow that those which are known do not explain."""
    kinds, last = returns.kinds, -1
    for first in range(len(rays)):
        if first <= last or kinds[first] != MISSING or found.dark[first] < math.inf:
            continue
        expected, last = False, first - 1
        while last + 1 < len(rays) and kinds[last + 1] == MISSING and found.dark[last + 1] == math.inf:
            expected, last = expected or found.expected[last + 1], last + 1
        if not expected or last - first < DROPOUTS:
            continue
        middle, points, increment = (first + last) // 2, found.points, abs(now.increment)
        before, after, one, other = _beside(returns, first, -1), _beside(returns, last, 1), math.inf, math.inf
        narrow = WIDEST * 2 * scope.side / (increment * (last - first))
        closed = max(before, after) < 2 * min(before, after, narrow)
        if before and (closed or _is_wall(returns, first, -1, increment)):
            one = _edge_range(_lines(points, rays, first, middle, before, now, scope), before, now)
        if after and (closed or _is_wall(returns, last, 1, increment)):
            other = _edge_range(_lines(points, rays, last, middle, after, now, scope), after, now)
        near = min(one, other)
        if near < math.inf:
            # An end of the shadow that touches what is known to be dark needs no edge of its own.
            begun = one < math.inf or found.dark[max(first - 1, 0)] < math.inf
            ended = other < math.inf or found.dark[min(last + 1, len(rays) - 1)] < math.inf
            beams = int((WIDEST if begun and ended else ONE_EDGE) * 2 * scope.side / (near * increment)) + 1
            low, high = (first, min(first + beams, last)) if one == near else (max(last - beams, first), last)
            one, other = one if low == first else near, other if high == last else near
            return _fill(
                rays, low, high, (one if one < math.inf else near, other if other < math.inf else near), now, scope
            )
    return np.empty((0, COLUMNS))
