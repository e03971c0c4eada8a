"""What users draw on a map, since the lidar cannot see it: where the car must not go, and where it must go slowly."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.mapping.grid_map import FREE, OCCUPIED, UNKNOWN, GridMap
from govnav.mapping.map_file import load_map
from govnav.mapping.prior import transform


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


@dataclass(frozen=True, eq=False)
class Masks:
    """The car keeps out of the occupied cells of each of `keep_out`. All the masks are in one frame."""

    keep_out: tuple[GridMap, ...] = ()
    speed: SpeedMask | None = None

    def __bool__(self) -> bool:
        return bool(self.keep_out or self.speed)


def beyond_map(prior: GridMap) -> GridMap:
    """Return the keep-out mask of a map's unknown cells, and of its edge."""
    cells = np.pad(np.where(prior.cells == UNKNOWN, np.int8(OCCUPIED), np.int8(FREE)), 1, constant_values=OCCUPIED)
    return GridMap(cells, prior.resolution, prior.origin.compose(Pose(-prior.resolution, -prior.resolution, 0.0)))


def load_masks(keep_out: str | Path | None, speed: str | Path | None, stay_on: GridMap | None = None) -> Masks:
    """Return the masks in these map_server files, and that of a map to stay on. Raises `InputError`."""

    def load(name: str, path: str | Path) -> GridMap:
        try:
            return load_map(Path(path).expanduser())
        except InputError as error:
            raise InputError(f"the {name} mask cannot be used: {error}") from None

    grids = [*([load("keep-out", keep_out)] if keep_out else []), *([beyond_map(stay_on)] if stay_on else [])]
    return Masks(tuple(grids), SpeedMask(load("speed", speed)) if speed else None)
