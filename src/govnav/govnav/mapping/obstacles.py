"""Obstacles as points, sorted into square buckets for exact distance queries, and the zones that slow the car."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array


class Box(NamedTuple):
    """A car's body (m): from `rear` behind the rear axle to `front` ahead of it, and `side` to either side."""

    rear: float
    front: float
    side: float


class SlowZones(NamedTuple):
    """A speed mask's `cells`. A metre in one takes as long as `1 + delays[cell]` metres at top speed.

    (`x`, `y`) is the outer corner of the first, and (`cos`, `sin`) the way along a row, in cells per metre.
    """

    cells: NDArray[np.int8]
    delays: Array
    x: float
    y: float
    cos: float
    sin: float


class Obstacles(NamedTuple):
    """Bucket `b = row * columns + column` holds `points[starts[b] : starts[b + 1]]`.

    `x` and `y` (m) are the outer corner of bucket 0, and `size` a bucket's side.
    """

    points: Array
    starts: NDArray[np.int32]
    x: float
    y: float
    size: float
    columns: int
    rows: int
    zones: SlowZones


@kernel
def index_points(points: Array, size: float) -> Obstacles:
    """Sort rows of (x, y) into buckets with sides of `size` (m)."""
    left, bottom = (points[0, 0], points[0, 1]) if len(points) else (0.0, 0.0)
    right, top = left, bottom
    for i in range(len(points)):
        left, right = min(left, points[i, 0]), max(right, points[i, 0])
        bottom, top = min(bottom, points[i, 1]), max(top, points[i, 1])
    columns, rows = int((right - left) / size) + 1, int((top - bottom) / size) + 1
    starts, buckets = np.zeros(columns * rows + 2, np.int32), np.zeros(len(points), np.int32)
    for i in range(len(points)):
        buckets[i] = int((points[i, 1] - bottom) / size) * columns + int((points[i, 0] - left) / size)
        starts[buckets[i] + 2] += 1
    for bucket in range(2, len(starts)):
        starts[bucket] += starts[bucket - 1]
    ordered = np.empty((len(points), 2))
    for i in range(len(points)):
        place = starts[buckets[i] + 1]
        ordered[place, 0], ordered[place, 1] = points[i, 0], points[i, 1]
        starts[buckets[i] + 1] += 1
    zones = SlowZones(np.zeros((0, 0), np.int8), np.zeros(0), 0.0, 0.0, 0.0, 0.0)
    return Obstacles(ordered, starts, left, bottom, size, columns, rows, zones)


@leaf
def delay_near(zones: SlowZones, x: float, y: float, margin: float) -> float:
    """Return the largest delay at a position and at the corners of a square that reaches `margin` (m) from it."""
    dx, dy, reach = x - zones.x, y - zones.y, margin * math.hypot(zones.cos, zones.sin)
    u, v, delay = dx * zones.cos + dy * zones.sin, dy * zones.cos - dx * zones.sin, 0.0
    for across, up in ((0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)):
        column, row = math.floor(u + across * reach), math.floor(v + up * reach)
        if 0 <= row < zones.cells.shape[0] and 0 <= column < zones.cells.shape[1] and zones.cells[row, column] > 0:
            delay = max(delay, zones.delays[zones.cells[row, column]])
    return delay


@leaf
def buckets_around(obstacles: Obstacles, x: float, y: float, wide: float, high: float) -> tuple[int, int, int, int]:
    """Return the half-open ranges of rows, then of columns, within `wide` and `high` (m) of a position."""
    scale = 1 / obstacles.size
    x, y = x - obstacles.x, y - obstacles.y
    first, last = max(math.floor((x - wide) * scale), 0), min(math.floor((x + wide) * scale) + 1, obstacles.columns)
    if first >= last:
        return 0, 0, 0, 0
    low, top = max(math.floor((y - high) * scale), 0), min(math.floor((y + high) * scale) + 1, obstacles.rows)
    return low, top, first, last


@leaf
def nearest_point(obstacles: Obstacles, x: float, y: float, reach: float) -> tuple[float, int]:
    """Return the distance (m) to the nearest point and its index, or (`reach`, -1) if none is nearer than that."""
    low, top, first, last = buckets_around(obstacles, x, y, reach, reach)
    least, nearest = reach * reach, -1
    for row in range(low, top):
        base = row * obstacles.columns
        for i in range(obstacles.starts[base + first], obstacles.starts[base + last]):
            squared = (obstacles.points[i, 0] - x) ** 2 + (obstacles.points[i, 1] - y) ** 2
            if squared < least:
                least, nearest = squared, i
    return (math.sqrt(least) if nearest >= 0 else reach), nearest


@leaf
def body_clearance(obstacles: Obstacles, body: Box, x: float, y: float, yaw: float, reach: float) -> float:
    """Return the distance (m) from the body at a pose to the nearest point: 0 at contact, and at most `reach`."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    half, middle = (body.front + body.rear) / 2, (body.front - body.rear) / 2
    x, y = x + middle * cos, y + middle * sin
    wide, high = half * abs(cos) + body.side * abs(sin), half * abs(sin) + body.side * abs(cos)
    low, top, first, last = buckets_around(obstacles, x, y, wide + reach, high + reach)
    least = reach * reach
    for row in range(low, top):
        base = row * obstacles.columns
        for i in range(obstacles.starts[base + first], obstacles.starts[base + last]):
            dx, dy = obstacles.points[i, 0] - x, obstacles.points[i, 1] - y
            along = max(abs(dx * cos + dy * sin) - half, 0.0)
            across = max(abs(dy * cos - dx * sin) - body.side, 0.0)
            least = min(least, along * along + across * across)
    return math.sqrt(least)


@kernel
def clearances(obstacles: Obstacles, body: Box, poses: Array, reach: float) -> Array:
    """Return `body_clearance` for each row that begins (x, y, yaw)."""
    result = np.empty(len(poses))
    for i in range(len(poses)):
        result[i] = body_clearance(obstacles, body, poses[i, 0], poses[i, 1], poses[i, 2], reach)
    return result
