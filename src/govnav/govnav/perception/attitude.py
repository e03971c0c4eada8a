"""The height, pitch and roll of the car for each cloud, found by fitting its returns to the ground in the map."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.perception.traversability import FOOT, TOP
from govnav.vehicle.sight import Sizes

POINTS = 1200
"""Returns that are fitted."""
SWINGS = 0.1 * 0.4 ** np.arange(6)
"""rad by which the tilt may still be wrong, in each round of the fit."""
PRIOR = np.array([0.02, 0.05, 0.05, 0.02, 0.02])
"""How much the height (in widths of a step, times 30), the tilt and its change within a sweep are thought to vary."""
LEVELLING = 2000.0
"""Cells of driving in which the map comes to take the car's own plane for level, so that no tilt builds up."""


class Attitude(NamedTuple):
    """The plane of the wheels: its `height` (m) under the rear axle, and its rise for each metre along x and y.

    The last two are by how much those change from the start of a sweep to its end.
    """

    height: float = 0.0
    rise_x: float = 0.0
    rise_y: float = 0.0
    swing_x: float = 0.0
    swing_y: float = 0.0

    def moved(self, before: Pose, after: Pose) -> Attitude:
        """Return the attitude of a car that has gone on along this plane."""
        height = self.height + self.rise_x * (after.x - before.x) + self.rise_y * (after.y - before.y)
        return Attitude(height, self.rise_x, self.rise_y)

    def levelled(self, distance: float, cell: float) -> Attitude:
        """Return it a little nearer to level, after a drive of this length (m)."""
        kept = math.exp(-distance / cell / LEVELLING)
        return self._replace(rise_x=kept * self.rise_x, rise_y=kept * self.rise_y)

    def apply(self, rays: Array, car: tuple[float, float], corner: tuple[float, float]) -> Array:
        """Return the starts and ends of deskewed rays in the map, from its `corner`, for a car at this place."""
        x, y, z = np.array([-self.rise_x, -self.rise_y, 1.0]) / math.hypot(self.rise_x, self.rise_y, 1.0)
        turn = np.array(  # The least rotation that takes the z axis to the plane's normal.
            [[1 - x * x / (1 + z), -x * y / (1 + z), x], [-x * y / (1 + z), 1 - y * y / (1 + z), y], [-x, -y, z]]
        )
        both = np.zeros((7, 6))
        both[:3, :3] = both[3:6, 3:] = turn.T
        shift = np.array([car[0] - corner[0], car[1] - corner[1], self.height]) - turn[:, :2] @ car
        placed = rays @ both
        placed += np.tile(shift, 2)
        if self.swing_x or self.swing_y:
            placed[:, 5] += rays[:, 6] * (self.swing_x * (rays[:, 3] - car[0]) + self.swing_y * (rays[:, 4] - car[1]))
        return np.asarray(placed)


def fit_attitude(
    guess: Attitude, returns: Array, car: tuple[float, float], corner: tuple[float, float], ground: Array, sizes: Sizes
) -> Attitude:
    """Return the attitude at which most returns lie on the `ground`: each cell's height, or NaN.

    Returns are weighed ever more narrowly by Tukey's biweight. What they do not show stays as it was guessed.
    """
    rows = np.flatnonzero(np.maximum(np.abs(returns[:, 3] - car[0]), np.abs(returns[:, 4] - car[1])) < sizes.sight)
    near = returns[rows[:: len(rows) // (2 * POINTS) + 1]]
    ends = guess.apply(near, car, corner)[:, 3:]
    columns, rows = (ends[:, :2] / sizes.cell).astype(np.intp).clip(0, len(ground) - 1).T
    misses = ground[rows, columns] - ends[:, 2]
    used = np.flatnonzero(np.isfinite(misses))
    used = used[:: len(used) // POINTS + 1]
    (x, y), time, misses = (near[used, 3:5] - car).T, near[used, 6], misses[used]
    terms, ranges = np.column_stack([np.ones(len(used)), x, y, time * x, time * y]), np.hypot(x, y)
    prior, change = np.diag((PRIOR * [30 * sizes.step, 1, 1, 1, 1]) ** -2.0), np.zeros(5)
    for swing in SWINGS:
        scale = sizes.step / 2 + swing * ranges
        weighed = terms.T * ((1 - ((misses - terms @ change) / scale) ** 2).clip(min=0.0) ** 2 / scale**2)
        change = np.linalg.solve(weighed @ terms + prior, weighed @ misses)
    return Attitude(*(np.array(guess) + change).tolist())


def ground_of(surface: Array, is_even: NDArray[np.bool_]) -> Array:
    """Return the heights to fit to: the middle of the surface where it `is_even`, and else NaN."""
    return np.where(is_even, (surface[FOOT] + surface[TOP]) / 2, np.nan)
