"""Storage for a grid without edges: square tiles that exist only where the car has been."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import leaf

SHIFT = 6
SIDE = 1 << SHIFT
"""Cells along a tile's side."""
ODDS, FLAGS, OFFSET_X, OFFSET_Y, WEIGHT = range(5)
"""The layers: log-odds, flags, and where in the cell its obstacle lies (in 127ths), with the weight of that mean."""
MAX_TILES = 8192
"""168 MB, or 84,000 m² at 0.05 m. Beyond it the tiles furthest from the car are dropped."""
MAX_SPAN = 400
"""Tiles further than this from the car are dropped too: 1.3 km at 0.05 m."""


class Tiles(NamedTuple):
    """`layers[table[r - row, c - column], layer]` holds tile (r, c), flattened. Slot 0 stays blank, for the absent.

    Cell (0, 0) of tile (0, 0) has its outer corner at the frame's origin. `resolution` (m) is a cell's side.
    """

    table: NDArray[np.int32]
    layers: NDArray[np.int8]
    row: int
    column: int
    resolution: float


@leaf
def locate(tiles: Tiles, x: float, y: float) -> tuple[int, int]:
    """Return the slot of the tile that holds a position given in cells, and the cell's index in the tile."""
    column, row = math.floor(x), math.floor(y)
    r, c = (row >> SHIFT) - tiles.row, (column >> SHIFT) - tiles.column
    slot = tiles.table[r, c] if 0 <= r < tiles.table.shape[0] and 0 <= c < tiles.table.shape[1] else 0
    return slot, ((row & (SIDE - 1)) << SHIFT) | (column & (SIDE - 1))


class TileStore:
    """Makes tiles as they are needed, and keeps their number bounded."""

    def __init__(self, resolution: float) -> None:
        self.tiles = Tiles(np.zeros((1, 1), np.int32), np.zeros((1, 5, SIDE * SIDE), np.int8), 0, 0, resolution)
        self._slots: dict[tuple[int, int], int] = {}
        self._spare: list[int] = []
        self._covered = (range(0), range(0))

    def span(self, centre: float, reach: float) -> range:
        """Return the tiles along one axis that lie within `reach` (m) of a coordinate."""
        size = SIDE * self.tiles.resolution
        return range(math.floor((centre - reach) / size), math.floor((centre + reach) / size) + 1)

    def cover(self, x: float, y: float, reach: float) -> None:
        """Make sure that there are tiles within `reach` (m) of a position."""
        rows, columns = self.span(y, reach), self.span(x, reach)
        if (rows, columns) == self._covered:
            return
        self._covered = rows, columns
        missing = [(row, column) for row in rows for column in columns if (row, column) not in self._slots]
        if not missing:
            return
        self._drop_far(rows[len(rows) // 2], columns[len(columns) // 2], MAX_TILES - len(missing))
        layers = self.tiles.layers
        if (lack := len(missing) - len(self._spare)) > 0:
            count = min(max(len(layers) + lack, 2 * len(layers)), MAX_TILES + 1)
            self._spare.extend(range(len(layers), count))
            layers = np.zeros((count, *layers.shape[1:]), np.int8)
            layers[: len(self.tiles.layers)] = self.tiles.layers
        self._slots.update((key, self._spare.pop()) for key in missing)
        keys = np.array(list(self._slots))
        low = keys.min(axis=0)
        table = np.zeros(keys.max(axis=0) - low + 1, np.int32)
        table[tuple((keys - low).T)] = list(self._slots.values())
        self.tiles = Tiles(table, layers, int(low[0]), int(low[1]), self.tiles.resolution)

    def _drop_far(self, row: int, column: int, keep: int) -> None:
        by_distance = sorted((max(abs(r - row), abs(c - column)), r, c) for r, c in self._slots)
        for rank, (distance, r, c) in enumerate(by_distance):
            if rank >= keep or distance > MAX_SPAN:
                self._spare.append(self._slots.pop((r, c)))
                self.tiles.layers[self._spare[-1]] = 0
