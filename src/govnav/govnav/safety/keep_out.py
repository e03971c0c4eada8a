"""The cells that the body must not touch, less those that it has to cross to get out of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.derived.tuning import derive_tuning
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import SOLID, GridMap
from govnav.vehicle import Vehicle

NO_POLYGON = np.zeros((0, 2))


class Pardon(NamedTuple):
    """What is not kept out of for now: a connected `region`, if it is not 0, and the cells that touch `spot`.

    That is a convex polygon, in the mask's cells.
    """

    region: int
    spot: Array


NO_PARDON = Pardon(0, NO_POLYGON)


@leaf
def _touches(polygon: Array, column: int, row: int) -> bool:
    """Return whether a convex polygon touches a cell: whether no side of either has the other beyond it."""
    corners, area = len(polygon), 0.0
    left = bottom = math.inf
    right = top = -math.inf
    for i in range(corners):
        x, y = polygon[i, 0], polygon[i, 1]
        area += x * polygon[(i + 1) % corners, 1] - y * polygon[(i + 1) % corners, 0]
        left, right, bottom, top = min(left, x), max(right, x), min(bottom, y), max(top, y)
    if left > column + 1 or right < column or bottom > row + 1 or top < row:
        return False
    for i in range(corners):
        dx, dy = polygon[(i + 1) % corners, 0] - polygon[i, 0], polygon[(i + 1) % corners, 1] - polygon[i, 1]
        inwards = dx * (row + 0.5 - polygon[i, 1]) - dy * (column + 0.5 - polygon[i, 0])
        if math.copysign(1.0, area) * inwards < -(abs(dx) + abs(dy)) / 2:
            return False
    return True


@kernel
def _first_touch(regions: NDArray[np.int32], polygons: Array, pardon: Pardon) -> tuple[int, int, int]:
    """Return the first polygon that touches a cell of a region, and that cell's column and row; or else -1."""
    for index in range(len(polygons)):
        polygon = polygons[index]
        first, last = (
            max(math.floor(polygon[:, 0].min()), 0),
            min(math.floor(polygon[:, 0].max()) + 1, regions.shape[1]),
        )
        for row in range(
            max(math.floor(polygon[:, 1].min()), 0), min(math.floor(polygon[:, 1].max()) + 1, len(regions))
        ):
            for column in range(first, last):
                forbidden = regions[row, column] != 0 and regions[row, column] != pardon.region
                if forbidden and _touches(polygon, column, row) and not _touches(pardon.spot, column, row):
                    return index, column, row
    return -1, 0, 0


class KeepOut:
    """One mask, whose frame lies at `anchor`.

    A car whose middle is in a region may drive anywhere in that region until it has left it. One that only touches a
    region may use the place where it stands, so it can move away but not through.
    """

    def __init__(self, grid: GridMap, vehicle: Vehicle) -> None:
        from scipy import ndimage  # Imported late to save memory. The car stands until its first masks are in.

        self.grid, self.anchor, self.pardon = grid, Pose(0.0, 0.0, 0.0), NO_PARDON
        self.regions: NDArray[np.int32] = ndimage.label(grid.cells >= SOLID, np.ones((3, 3)), output=np.int32)[0]
        body, tuning = vehicle.body, derive_tuning(vehicle)
        corners = np.array([[-body.rear, -1], [body.front, -1], [body.front, 1], [-body.rear, 1]]) * [1, body.width / 2]
        outwards = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        self._body, self._around = corners, corners + tuning.start_margin * outwards
        self._near = corners + 0.6 * tuning.start_margin * outwards
        """What counts as touching. At first that includes being too near to be certified."""
        self.first_touch(np.zeros((1, 4, 2)))

    @property
    def corner(self) -> Pose:
        """Where the outer corner of the first cell lies."""
        return self.anchor.compose(self.grid.origin)

    def follow(self, pose: Pose) -> None:
        """Note where the car is."""
        near, around = (self._cells(transform(pose, each)) for each in (self._near, self._around))
        self._near = self._body
        if _first_touch(self.regions, around[None], NO_PARDON)[0] < 0:
            self.pardon = NO_PARDON
            return
        column, row = np.floor(near.mean(axis=0)).astype(int).tolist()
        inside = 0 <= row < self.regions.shape[0] and 0 <= column < self.regions.shape[1]
        if inside and self.regions[row, column] and not self.pardon.region:
            self.pardon = Pardon(int(self.regions[row, column]), NO_POLYGON)
        elif self.pardon is NO_PARDON and _first_touch(self.regions, near[None], NO_PARDON)[0] >= 0:
            self.pardon = Pardon(0, around)

    def first_touch(self, polygons: Array) -> tuple[int, tuple[float, float]] | None:
        """Return the first of these convex polygons to touch a cell that is kept out of, and the cell's middle."""
        cells = self._cells(polygons.reshape(-1, 2)).reshape(polygons.shape)
        index, column, row = _first_touch(self.regions, cells, self.pardon)
        size = self.grid.resolution
        return (
            None if index < 0 else (index, self.corner.compose(Pose((column + 0.5) * size, (row + 0.5) * size, 0))[:2])
        )

    def _cells(self, points: Array) -> Array:
        return transform(self.corner.inverse(), points) / self.grid.resolution
