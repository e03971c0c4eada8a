"""A map's obstacles as short pieces of surface, made tile by tile as the car comes near."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, transform
from govnav.grid_map import SOLID, GridMap

PLACE, NORMAL, INWARD = slice(0, 2), slice(2, 4), slice(4, 6)
"""A wall piece's columns: the middle of a cell's face, the outward normal, and the way (m) through the wall."""
TILE, KEPT_TILES = 6.4, 100
"""m, a tile's side; and how many are kept, which is more than a lidar's view takes."""
THICKEST = 3
"""Cells. A mapper draws a surface up to this thick, and what lies deeper is the filling of an obstacle."""
SMOOTHING = 4
"""Rounds of averaging a normal with its neighbours, which irons out the steps of a slanting wall."""
_RIM = THICKEST + SMOOTHING + 1
_SIDES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


def trace(solid: NDArray[np.bool_]) -> Array:
    """Return a wall piece, in cells, for each face between a solid cell and another. `solid` is indexed [x, y]."""
    solid = np.pad(solid, THICKEST)
    side, x, y = np.nonzero([solid & ~np.roll(solid, -out, (0, 1)) for out in _SIDES])
    cell, out, along = np.column_stack([x, y]), _SIDES[side], _SIDES[(side + 1) % 4]

    # The outline goes on round an inner corner, straight ahead, or round an outer corner.
    inner, straight = solid[tuple((cell + along + out).T)], solid[tuple((cell + along).T)]
    onward = cell + along * (inner | straight)[:, None] + out * inner[:, None]
    turn = np.where(inner, -1, np.where(straight, 0, 1))
    keys = np.ravel_multi_index((side, x, y), (4, *solid.shape))
    after = np.searchsorted(keys, np.ravel_multi_index(((side + turn) % 4, *onward.T), (4, *solid.shape)))
    before = np.argsort(after)

    normal = out.astype(np.float64)
    for _ in range(SMOOTHING):
        normal = normal[before] + 2 * normal + normal[after]
    normal /= np.maximum(np.hypot(*normal.T), 1e-9)[:, None]
    thickness = np.cumprod([solid[tuple((cell - depth * out).T)] for depth in range(THICKEST)], axis=0).sum(axis=0)
    return np.column_stack([cell - THICKEST + 0.5 + out / 2, normal, -out * thickness[:, None]])


class Walls:
    """Answers questions about a map, in the map's frame, at a cost that does not depend on its size."""

    def __init__(self, grid: GridMap) -> None:
        self._grid, self._to_grid = grid, grid.origin.inverse()
        self._side = math.ceil(TILE / grid.resolution)
        self._tile = lru_cache(maxsize=KEPT_TILES)(self._trace_tile)

    def contains(self, pose: Pose) -> bool:
        """Return whether a position is on the map."""
        (x, y, _), (rows, columns) = self._to_grid.compose(pose), self._grid.cells.shape
        return 0 <= x / self._grid.resolution <= columns and 0 <= y / self._grid.resolution <= rows

    def near(self, pose: Pose, reach: float) -> Array:
        """Return the wall pieces within `reach` (m) of a position."""
        size, centre = self._side * self._grid.resolution, self._to_grid.compose(pose)
        columns, rows = (
            range(
                max(math.floor((at - reach) / size), 0), min(math.floor((at + reach) / size), cells // self._side) + 1
            )
            for at, cells in zip(centre[:2], self._grid.cells.shape[::-1], strict=True)
        )
        pieces = np.concatenate([np.zeros((0, 6)), *(self._tile(column, row) for column in columns for row in rows)])
        return np.asarray(pieces[(pieces[:, 0] - pose.x) ** 2 + (pieces[:, 1] - pose.y) ** 2 < reach**2])

    def cast(self, lidar: Pose, towards: Array, reach: float) -> Array:
        """Return the range (m) to the first solid cell on the way to each row of (x, y), or beyond it up to `reach`.

        It is infinite if there is none.
        """
        cells, size, start = self._grid.cells, self._grid.resolution, self._to_grid.compose(lidar)
        ways = transform(self._to_grid, towards) - start[:2]
        ways /= np.hypot(*ways.T)[:, None]
        steps = np.arange(1.0, max(reach / size, 2.0), 0.7)
        x, y = (np.floor(start[axis] / size + ways[:, axis, None] * steps).astype(np.intp) for axis in (0, 1))
        inside = (x >= 0) & (x < cells.shape[1]) & (y >= 0) & (y < cells.shape[0])
        solid = inside & (cells[y * inside, x * inside] >= SOLID)
        return np.where(solid.any(axis=1), steps[solid.argmax(axis=1)] * size, np.inf)

    def _trace_tile(self, column: int, row: int) -> Array:
        grid, low = self._grid, np.array([column, row]) * self._side
        (left, bottom), (right, top) = np.maximum(low - _RIM, 0), low + self._side + _RIM
        pieces = trace(grid.cells[bottom:top, left:right].T >= SOLID)
        pieces[:, PLACE] += left, bottom
        pieces = pieces[((pieces[:, PLACE] >= low) & (pieces[:, PLACE] < low + self._side)).all(axis=1)]
        turn = Pose(0.0, 0.0, grid.origin.yaw)
        place, inward = (pieces[:, part] * grid.resolution for part in (PLACE, INWARD))
        return np.hstack([transform(grid.origin, place), transform(turn, pieces[:, NORMAL]), transform(turn, inward)])
