"""Where, within a goal's tolerance, to stop."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Pose
from govnav.mapping.obstacles import Obstacles, clearances
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import pose_of
from govnav.planning.rules import Rules
from govnav.planning.search.grid import are_reachable


def shifts_within(rules: Rules) -> NDArray[np.complex128]:
    """Return offsets (m) from a goal that cover its tolerance, less the car's own errors. The first is zero."""
    outermost = max(0.65, 1 - 1.2 * rules.least / rules.position_tolerance)
    rings = [(0.2, 12), (0.4, 12), (0.65, 12), *[(outermost, 32)] * (outermost > 0.65)]
    shifts = [share * np.exp(1j * np.arange(count) * math.tau / count) for share, count in rings]
    return rules.position_tolerance * np.concatenate([[0j], *shifts])


def place_goal(
    obstacles: Obstacles, rules: Rules, goal: Goal, start: tuple[float, float] | None = None
) -> tuple[Pose, float]:
    """Return the pose to aim at and its clearance: the goal, or a roomier pose within its tolerance.

    With a `start`, it is one that a route leads to from there. Raises `PlanningError`.
    """
    turns = np.arange(24) * math.tau / 24 if goal.yaw is None else np.array([0, -0.4, 0.4]) * rules.heading_tolerance
    stages = [np.zeros(1, complex), shifts_within(rules)]
    if start is not None:
        places = np.column_stack([goal.x + stages[1].real, goal.y + stages[1].imag])
        stages = [stages[1][are_reachable(obstacles, rules, start, places, rules.body.side + rules.least)]]
        if not len(stages[0]):
            raise PlanningError(
                Failure.NO_PATH, f"there is no way to the goal that is {2 * (rules.body.side + rules.least):.2f} m wide"
            )
    for shifts in stages:
        shift, turn = np.repeat(shifts, len(turns)), np.tile(turns, len(shifts))
        poses = np.column_stack([goal.x + shift.real, goal.y + shift.imag, (goal.yaw or 0.0) + turn])
        room = clearances(obstacles, rules.body, poses, 1.4 * rules.least)
        away = 0.32 * rules.least * np.abs(shift) / rules.position_tolerance
        best = int(np.argmax(room - away - (0 if goal.yaw is None else 0.3 * rules.body.front * abs(turn))))
        if room[best] >= 1.39 * rules.least:
            break
    if room[best] < 0.2 * rules.least:
        raise PlanningError(Failure.GOAL_OCCUPIED, "at the goal the car would touch an obstacle")
    return pose_of(poses[best]), float(room[best])
