"""An occupancy grid as map_server and `nav_msgs/OccupancyGrid` hold it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Pose

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
SOLID = 65
"""The occupancy from which a cell of a prior map or a mask is an obstacle."""
MAX_CELLS = 150_000_000
"""The most cells in a map: 612 m square at 0.05 m."""


@dataclass(frozen=True, eq=False)
class GridMap:
    """`cells[row, column]` is -1 for unknown, or the occupancy from 0 to 100. Rows run along y, columns along x.

    `resolution` (m) is a cell's side, and `origin` the pose of the outer corner of `cells[0, 0]`.
    Raises `InputError` for a grid that is empty, larger than `MAX_CELLS` or not finite.
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: Pose

    def __post_init__(self) -> None:
        if self.cells.ndim != 2 or self.cells.size == 0 or self.cells.dtype != np.int8:
            raise InputError(f"a map needs rows and columns of int8, not {self.cells.shape} of {self.cells.dtype}")
        if self.cells.size > MAX_CELLS:
            raise InputError(f"the map has {self.cells.size:,} cells, and the limit is {MAX_CELLS:,}")
        if not 0 < self.resolution < math.inf:
            raise InputError(f"the map's resolution must be a positive number, not {self.resolution}")
        if not math.isfinite(sum(self.origin)):
            raise InputError(f"the map's origin must be finite, not {tuple(self.origin)}")
