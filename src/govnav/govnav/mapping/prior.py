"""A map that was made beforehand, reduced to the outlines of its obstacles."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose, transform
from govnav.grid_map import SOLID, GridMap

BAND = 512
"""Rows that are outlined at a time, which bounds the memory needed."""


def outline(grid: GridMap, spacing: float) -> Array:
    """Return points, at most about `spacing` (m) apart, on the edges between solid cells and others.

    They are in the frame of the grid's own corner, in order of y.
    """
    pieces = max(math.ceil(grid.resolution / spacing - 0.25), 1)
    found = []
    for low in range(0, len(grid.cells) + 1, BAND):
        solid = grid.cells[max(low - 1, 0) : low + BAND] >= SOLID
        solid = np.pad(solid, ((int(low == 0), int(low + BAND > len(grid.cells))), (1, 1)))
        along_x, along_y = solid[1:] != solid[:-1], solid[:, 1:] != solid[:, :-1]
        found.append(np.argwhere(along_x[:, 1:] | along_x[:, :-1] | along_y[1:]) + np.array([low, 0.0]))
        for share in np.arange(1, pieces) / pieces:
            found.append(np.argwhere(along_x[:, 1:]) + np.array([low, share]))
            found.append(np.argwhere(along_y[1:]) + np.array([low + share, 0]))
    points = np.concatenate(found)[:, ::-1] * grid.resolution
    if grid.resolution < spacing / 3:
        points = points[np.unique(np.floor(points * 3 / spacing), axis=0, return_index=True)[1]]
    return np.ascontiguousarray(points[np.argsort(points[:, 1], kind="stable")])


class Prior:
    """Answers queries about a map whose frame lies at `anchor`."""

    def __init__(self, grid: GridMap, spacing: float) -> None:
        self._grid = grid
        self._outline = outline(grid, spacing)
        self._heights = self._outline[:, 1].copy()

    def points(self, anchor: Pose, x: float, y: float, reach: float) -> Array:
        """Return the outline's points, at least those within `reach` (m) of a position."""
        corner = anchor.compose(self._grid.origin)
        centre = corner.inverse().compose(Pose(x, y, 0.0))
        low, high = np.searchsorted(self._heights, (centre.y - reach, centre.y + reach))
        strip = self._outline[low:high]
        return transform(corner, strip[np.abs(strip[:, 0] - centre.x) <= reach] if reach < math.inf else strip)

    def is_solid(self, anchor: Pose, x: float, y: float) -> bool:
        """Return whether a position lies in an obstacle."""
        local = anchor.compose(self._grid.origin).inverse().compose(Pose(x, y, 0.0))
        row, column = math.floor(local.y / self._grid.resolution), math.floor(local.x / self._grid.resolution)
        rows, columns = self._grid.cells.shape
        return 0 <= row < rows and 0 <= column < columns and bool(self._grid.cells[row, column] >= SOLID)
