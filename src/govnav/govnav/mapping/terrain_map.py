"""Writing what the 3D sensors show into the planner's map: kerbs, table tops and drops are obstacles, and ramps not."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import NDArray

from govnav.compiled import leaf
from govnav.geometry import Array
from govnav.mapping.occupancy import HIT, LATELY, LEAST, LOOKED_AT, MOST, MOVED, OLD, SURELY_FREE, OccupancyGrid
from govnav.mapping.tiles import FLAGS, ODDS, OFFSET_X, OFFSET_Y, Tiles, locate
from govnav.perception.drift import Mark
from govnav.perception.elevation import CLEAR, DROP, UNSEEN
from govnav.perception.sweep import Rays, Sweep
from govnav.perception.terrain import Terrain
from govnav.vehicle import Vehicle

NOTHING, LOOKED, EMPTY, FREE, BLOCKED = range(5)
"""What a cell of the elevation map says: nothing; that it is in view; that no obstacle is there; that it is proved
free as well; and that the car cannot drive there."""


@leaf
def paint(tiles: Tiles, states: NDArray[np.int8], corner: tuple[int, int], size: float) -> None:
    """Obstacles come last, since several cells of this `size` (m) may share one of the planner's, or the reverse."""
    layers, scale = tiles.layers, size / tiles.resolution
    parts = int(scale) + 1
    for blocking in (False, True):
        for row in range(len(states) * parts):
            for column in range(len(states) * parts):
                state = states[row // parts, column // parts]
                if state == NOTHING or (state == BLOCKED) != blocking:
                    continue
                x, y = (corner[0] + (column + 0.5) / parts) * scale, (corner[1] + (row + 0.5) / parts) * scale
                slot, cell = locate(tiles, x, y)
                if not slot:
                    continue
                odds, flags = layers[slot, ODDS, cell], layers[slot, FLAGS, cell]
                if blocking:
                    layers[slot, FLAGS, cell] = flags & ~OLD | LOOKED_AT | (MOVED if odds <= SURELY_FREE else 0)
                    layers[slot, ODDS, cell] = MOST
                    layers[slot, OFFSET_X, cell], layers[slot, OFFSET_Y, cell] = 125 * (x % 1) + 1, 125 * (y % 1) + 1
                else:
                    layers[slot, FLAGS, cell] = flags | (LOOKED_AT if state == FREE else LATELY * (state == LOOKED))
                    if state != LOOKED:
                        layers[slot, ODDS, cell] = LEAST if state == FREE else min(odds, -HIT)


class TerrainMap:
    """The planner's own elevation map, whose verdicts it copies into the `grid`. That keeps them once it scrolls on."""

    def __init__(self, vehicle: Vehicle, grid: OccupancyGrid) -> None:
        self.terrain, self._grid = Terrain(vehicle, proving=False), grid
        self._blocked = np.zeros((0, 2))
        paint(grid.tiles, np.zeros((0, 0), np.int8), (0, 0), 1.0)  # Compile it now.

    def clear(self) -> None:
        """Forget every cloud."""
        self.terrain.clear()
        self._blocked = self._blocked[:0]

    def add(self, sweep: Sweep, rays: Rays, mark: Mark, movers: Array) -> None:
        """Take a cloud that began at `mark`. What is near the `movers`, rows of (x, y, _, _, radius), is not mapped."""
        terrain, sizes = self.terrain, self.terrain.sizes
        terrain.add(sweep, rays, mark)
        if terrain.serial == 1:
            terrain.seed(mark)
        verdicts, (x, y) = terrain.verdicts, terrain.centres()
        blocked = verdicts > CLEAR
        # A drop shows only some way beyond its edge, which is where the ground was last seen.
        if (drops := verdicts == DROP).any():
            beside = int(sizes.gap / sizes.cell) + 1
            blocked |= scipy.ndimage.binary_dilation(drops, iterations=beside, mask=verdicts == UNSEEN)
        for at_x, at_y, _, _, radius in movers.tolist():
            blocked &= np.hypot(x - at_x, y - at_y) > 2 * radius

        states = np.where(terrain.has_ground, EMPTY, LOOKED * (terrain.cells["looked"] == terrain.serial))
        columns, rows = (np.floor(self._blocked / sizes.cell).astype(np.intp) - terrain.corner).T
        inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < len(states))
        states[rows[inside], columns[inside]] = EMPTY
        states[verdicts == CLEAR], states[blocked] = FREE, BLOCKED
        self._blocked = terrain.points(blocked)
        self._grid._store.cover(*rays.car[:2], 1.2 * sizes.reach)
        paint(self._grid.tiles, states.astype(np.int8), terrain.corner, sizes.cell)
        self._grid.version += 1
