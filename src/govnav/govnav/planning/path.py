"""Paths as rows of (x, y, yaw, curvature, direction). At a cusp, each of the two legs has a row of its own."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array, Pose, transform
from govnav.mapping.obstacles import Obstacles, body_clearance, delay_near
from govnav.planning.rules import Ends, Rules, needed_clearance, pace, wanted_clearance

X, Y, YAW, CURVATURE, DIRECTION = range(5)
ZONE_MARGIN = 0.4
"""Half widths of the car within which a slow zone counts. The search keeps a whole one, for smoothing to cut."""


@leaf
def advance(x: float, y: float, yaw: float, curvature: float, length: float) -> tuple[float, float, float]:
    """Return the pose after driving a signed length (m) along an arc."""
    half = curvature * length / 2
    chord = length * math.sin(half) / half if abs(half) > 1e-9 else length
    return x + chord * math.cos(yaw + half), y + chord * math.sin(yaw + half), yaw + 2 * half


@kernel
def roll_out(start: Pose, arcs: Array, curvature: float, rules: Rules) -> Array:
    """Return the leg that drives rows of (curvature, signed length), with each jump in curvature spread out.

    It starts with `curvature`, unless that is NaN, and ends a little beside the place where the arcs end.
    """
    total, jump = 0.0, 0.0
    for i in range(len(arcs)):
        total += arcs[i, 1]
        jump = max(jump, abs(arcs[i, 0] - arcs[max(i - 1, 0), 0]))
    count = max(math.ceil(abs(total) / rules.spacing), 4)
    step, window = abs(total) / count, max(jump / (0.9 * rules.slope), 1e-6)
    leg = np.empty((count + 1, 5))
    x, y, yaw = start.x, start.y, start.yaw
    for row in range(count + 1):
        mean, edge = arcs[0, 0], 0.0
        for i in range(1, len(arcs)):
            edge += abs(arcs[i - 1, 1])
            mean += (arcs[i, 0] - arcs[i - 1, 0]) * min(max((row * step - edge) / window + 0.5, 0.0), 1.0)
        if row:
            change = 0.97 * rules.slope * step
            mean = min(max(mean, curvature - change), curvature + change)
            x, y, yaw = advance(x, y, yaw, (curvature + mean) / 2, total / count)
        if row or math.isnan(curvature):
            curvature = mean
        leg[row, X], leg[row, Y], leg[row, YAW], leg[row, CURVATURE] = x, y, yaw, curvature
        leg[row, DIRECTION] = math.copysign(1.0, total)
    return leg


@kernel
def assess(path: Array, obstacles: Obstacles, rules: Rules, ends: Ends) -> Array:
    """Return rows of (clearance, clearance to spare, length so far, cost so far)."""
    result = np.zeros((len(path), 4))
    for i in range(len(path)):
        wanted = wanted_clearance(rules, path[i, DIRECTION])
        clearance = body_clearance(obstacles, rules.body, path[i, X], path[i, Y], path[i, YAW], wanted)
        result[i, 0], result[i, 1] = clearance, clearance - needed_clearance(rules, ends, path[i, X], path[i, Y])
        if i:
            step = math.hypot(path[i, X] - path[i - 1, X], path[i, Y] - path[i - 1, Y])
            cost = step * pace(rules, clearance, path[i, CURVATURE], path[i, DIRECTION])
            if obstacles.zones.cells.size:
                cost += step * delay_near(obstacles.zones, path[i, X], path[i, Y], ZONE_MARGIN * rules.body.side)
            result[i, 2] = result[i - 1, 2] + step
            result[i, 3] = result[i - 1, 3] + (cost if path[i, DIRECTION] == path[i - 1, DIRECTION] else rules.cusp)
    return result


def leg_starts(rows: Array, column: int = DIRECTION) -> list[int]:
    """Return the first row of each run in which a column keeps its sign, then the number of rows."""
    backwards = rows[:, column] < 0
    return [0, *(np.flatnonzero(backwards[1:] != backwards[:-1]) + 1).tolist(), len(rows)]


def split_legs(rows: Array, column: int = DIRECTION) -> list[Array]:
    """Split rows wherever a column changes sign."""
    starts = leg_starts(rows, column)
    return [rows[first:last] for first, last in pairwise(starts)]


def arc_lengths(rows: Array) -> Array:
    """Return the distance (m) along rows that begin (x, y), from the first to each."""
    return np.concatenate([[0.0], np.cumsum(np.hypot(rows[1:, X] - rows[:-1, X], rows[1:, Y] - rows[:-1, Y]))])


def pose_of(row: Array) -> Pose:
    """Return the pose in a row."""
    return Pose(float(row[X]), float(row[Y]), float(row[YAW]))


def nearest_row(rows: Array, x: float, y: float) -> int:
    """Return the row, of those that begin (x, y), that is nearest to a position."""
    return int(((rows[:, X] - x) ** 2 + (rows[:, Y] - y) ** 2).argmin())


def moved_poses(change: Pose, rows: Array) -> Array:
    """Return rows that begin (x, y, yaw), with `change` composed onto each."""
    return np.column_stack([transform(change, rows), rows[:, YAW] + change.yaw, rows[:, 3:]])


def to_poses(path: Array) -> Array:
    """Return rows of (x, y, yaw) as a `Plan` holds them, with one row at each cusp."""
    return path[np.concatenate([[True], np.diff(arc_lengths(path)) > 1e-9]), :3]
