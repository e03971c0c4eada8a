"""What users draw on a map, since the lidar cannot see it: where the car must not go, and where it must go slowly."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import GridMap


@dataclass(frozen=True, eq=False)
class SpeedMask:
    """As in Nav2, a cell that holds `value` limits the speed to `base + multiplier * value`.

    That is in m/s, or with `percent` a share of the top speed. A cell that is free or unknown, or whose limit is
    not above zero, sets none. Raises `InputError` for numbers that are not finite.
    """

    grid: GridMap
    base: float = 100.0
    multiplier: float = -1.0
    percent: bool = True

    def __post_init__(self) -> None:
        if not math.isfinite(self.base + self.multiplier):
            raise InputError(f"a speed mask's base and multiplier must be finite, not {self.base}, {self.multiplier}")

    def limits(self, anchor: Pose, points: Array, top_speed: float) -> Array:
        """Return the limit (m/s) at rows that begin (x, y), if the mask's frame lies at `anchor`."""
        cells = self.grid.cells
        columns, rows = np.floor(transform(anchor.compose(self.grid.origin).inverse(), points) / self.grid.resolution).T
        inside = (rows >= 0) & (rows < cells.shape[0]) & (columns >= 0) & (columns < cells.shape[1])
        values = np.zeros(len(points))
        values[inside] = cells[rows[inside].astype(int), columns[inside].astype(int)]
        limits = (self.base + self.multiplier * values) * (top_speed / 100 if self.percent else 1.0)
        return np.where((values > 0) & (limits > 0), limits, math.inf)


@dataclass(frozen=True)
class Masks:
    """The car keeps out of the occupied cells of each of `keep_out`. All the masks are in one frame."""

    keep_out: tuple[GridMap, ...] = ()
    speed: SpeedMask | None = None

    def __bool__(self) -> bool:
        return bool(self.keep_out or self.speed)
