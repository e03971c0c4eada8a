"""The poses near a guess at which a scan may fit the map, by brute force on a coarse grid.

This is correlative scan matching. It only gives the matcher its starts, since that converges from a few cells away.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from govnav.geometry import Array, Pose, transform
from govnav.perception.drift import Error

TURN_STEP = 0.03
"""rad. Half of it moves a point that is 10 m away by one coarse cell of an ordinary map."""
MOST_POINTS, STARTS = 250, 5
APART = 2
"""Steps, along each axis, round a start within which no other is taken."""


def likely_poses(walls: Array, points: Array, guess: Pose, window: Error, cell: float) -> list[Pose]:
    """Return the poses within `window` of a guess that put the most `points` on `walls`, the best first.

    Both are rows of (x, y): the points in the car's frame, and the walls in the map's. `cell` (m) is the grid's step.
    """
    points = points[:: math.ceil(len(points) / MOST_POINTS)]
    shifts, turns = math.ceil(window.position / cell), math.ceil(window.heading / TURN_STEP)
    middle = math.ceil(np.hypot(*points.T).max() / cell) + shifts + 2
    marked = np.rint((walls - guess[:2]) / cell).astype(np.intp) + middle
    marked = marked[((marked > 0) & (marked < 2 * middle)).all(axis=1)]
    worth = np.zeros((2 * middle + 1, 2 * middle + 1), np.uint8)
    for beside in np.ndindex(3, 3):
        worth[tuple((marked + beside - 1).T)] = 1
    worth[tuple(marked.T)] = 2

    shifted = sliding_window_view(worth, (2 * shifts + 1, 2 * shifts + 1))
    votes = np.empty((2 * turns + 1, 2 * shifts + 1, 2 * shifts + 1))
    for turn in range(2 * turns + 1):
        turned = transform(Pose(0.0, 0.0, guess.yaw + (turn - turns) * TURN_STEP), points)
        corners = np.rint(turned / cell).astype(np.intp) + middle - shifts
        votes[turn] = shifted[tuple(corners.T)].sum(axis=0, dtype=np.uint16)
    offsets = np.linspace(-1.0, 1.0, 2 * shifts + 1)
    votes -= np.hypot(offsets[:, None], offsets)  # Of equals, as along a corridor, the nearest wins.

    poses = []
    for _ in range(STARTS):
        turn, x, y = best = [int(index) for index in np.unravel_index(votes.argmax(), votes.shape)]
        if votes[turn, x, y] <= 0:
            break
        votes[tuple(slice(max(index - APART, 0), index + APART + 1) for index in best)] = 0
        yaw = guess.yaw + (turn - turns) * TURN_STEP
        poses.append(Pose(guess.x + (x - shifts) * cell, guess.y + (y - shifts) * cell, yaw))
    return poses
