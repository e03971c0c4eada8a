"""The goals and paths that are refused at once."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import arc_lengths
from govnav.planning.rules import Rules

MAX_DISTANCE = 18_000
"""Map cells from the car to a goal, a via position or any point of a path: 900 m at 0.05 m."""
MAX_LENGTH = 40_000
"""Map cells along a path that is to be followed: 2 km at 0.05 m."""
MAX_DETOUR = 6_000
"""Map cells beyond the start and the goal within which obstacles are planned round: 300 m at 0.05 m."""
MAX_POSES = 200_000
MAX_VIA = 1_000


def check_goal(goal: Goal) -> Goal:
    """Return the goal with plain floats, or raise `PlanningError`."""
    if len(goal.via) > MAX_VIA:
        raise PlanningError(Failure.INVALID_GOAL, f"the goal has {len(goal.via):,} via poses; the limit is {MAX_VIA:,}")
    via = tuple((float(point[0]), float(point[1])) for point in goal.via)
    if not all(map(math.isfinite, (goal.x, goal.y, goal.yaw or 0.0, *(value for point in via for value in point)))):
        raise PlanningError(Failure.INVALID_GOAL, "the goal holds a number that is not finite")
    return Goal(float(goal.x), float(goal.y), None if goal.yaw is None else math.remainder(goal.yaw, math.tau), via)


def check_path(poses: Array, rules: Rules) -> Array:
    """Return a copy of a path as rows of (x, y, yaw), with NaN for missing headings, or raise `PlanningError`."""
    rows = np.array(poses, dtype=float)
    if not rows.size:
        raise PlanningError(Failure.INVALID_PATH, "the path is empty")
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise PlanningError(Failure.INVALID_PATH, f"a path needs rows of x, y and perhaps yaw, not shape {rows.shape}")
    if len(rows) > MAX_POSES:
        raise PlanningError(Failure.INVALID_PATH, f"the path has {len(rows):,} poses; the limit is {MAX_POSES:,}")
    if len(bad := np.flatnonzero(~np.isfinite(rows[:, :2]).all(axis=1))):
        raise PlanningError(Failure.INVALID_PATH, f"pose {bad[0]} of the path has a position that is not finite")
    with np.errstate(over="ignore"):
        length, limit = arc_lengths(rows)[-1], MAX_LENGTH * rules.spacing
    if length > limit:
        raise PlanningError(Failure.TOO_FAR, f"the path is {length:,.6g} m long; the limit is {limit:,.0f} m")
    yaw = np.where(np.isfinite(rows[:, 2]), rows[:, 2], np.nan) if rows.shape[1] == 3 else np.full(len(rows), np.nan)
    return np.column_stack([rows[:, :2], yaw])


def check_reach(car: Pose, rows: Array, rules: Rules, slack: float = 1.0) -> None:
    """Raise `PlanningError` if any of the rows, which begin (x, y), is more than `slack` times too far away."""
    distance, limit = np.hypot(rows[:, 0] - car.x, rows[:, 1] - car.y).max(), MAX_DISTANCE * rules.spacing
    if distance > slack * limit:
        raise PlanningError(
            Failure.TOO_FAR, f"the way leads {distance:,.6g} m from the car; the limit is {limit:,.0f} m"
        )
