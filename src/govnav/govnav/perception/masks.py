"""What users draw on a map, since the lidar cannot see it: where the car must not go, and where it must go slowly."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import OCCUPIED, GridMap

CRAWL, CRAWL_SHARE = 0.1, 0.05
"""No cell limits the speed to less than the lower of these, in m/s and as a share of the top speed."""


@dataclass(frozen=True, eq=False)
class SpeedMask:
    """As in Nav2, a cell that holds `value` limits the speed to `base + multiplier * value`.

    That is in m/s, or with `percent` a share of the top speed. A cell that is free or unknown sets no limit. One whose
    limit is zero, which in Nav2 means none, is crossed at a crawl. Raises `InputError` for numbers that are not
    finite, and for a mask that limits nothing.
    """

    grid: GridMap
    base: float = 100.0
    multiplier: float = -1.0
    percent: bool = True

    def __post_init__(self) -> None:
        if not math.isfinite(self.base + self.multiplier):
            raise InputError(f"a speed mask's base and multiplier must be finite, not {self.base}, {self.multiplier}")
        cells = self.grid.cells
        if (darkest := int(cells.max())) <= 0:
            raise InputError("a speed mask must limit something, and all this one's cells are free or unknown")
        ends = darkest, int(cells.min(initial=OCCUPIED, where=cells > 0))
        if self.percent and min(self.base + self.multiplier * value for value in ends) >= 100:
            raise InputError(
                f"a speed mask must limit something, and with a base of {self.base:g} and a multiplier of "
                f"{self.multiplier:g} all this one's cells allow the top speed"
            )

    def limits(self, anchor: Pose, points: Array, top_speed: float) -> Array:
        """Return the limit (m/s) at rows that begin (x, y), if the mask's frame lies at `anchor`."""
        cells = self.grid.cells
        columns, rows = np.floor(transform(anchor.compose(self.grid.origin).inverse(), points) / self.grid.resolution).T
        inside = (rows >= 0) & (rows < cells.shape[0]) & (columns >= 0) & (columns < cells.shape[1])
        values = np.zeros(len(points))
        values[inside] = cells[rows[inside].astype(int), columns[inside].astype(int)]
        limits = (self.base + self.multiplier * values) * (top_speed / 100 if self.percent else 1.0)
        return np.where(values > 0, np.maximum(limits, min(CRAWL, CRAWL_SHARE * top_speed)), math.inf)


@dataclass(frozen=True)
class Masks:
    """The car keeps out of the occupied cells of each of `keep_out`. All the masks are in one frame."""

    keep_out: tuple[GridMap, ...] = ()
    speed: SpeedMask | None = None

    def __bool__(self) -> bool:
        return bool(self.keep_out or self.speed)
