"""A rolling grid of proved space: what may be asked of it, and how drift shrinks it. Each layer fills its own."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.perception import bit_grid
from govnav.perception.bit_grid import FREE, NO_CELLS, PLANES, PROVED, REMEMBERED, SIDE, TAKEN, WORDS, Cells, Margin
from govnav.perception.border import border
from govnav.perception.drift import EXACT, Error, Mark
from govnav.perception.erosion import erode
from govnav.perception.patch import Patch, of_grid
from govnav.reasons import Reason
from govnav.vehicle import Body, Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import derive_tuning

BESIDE = 4
"""Cells. A blocked cell this near to a hit is reported as an obstacle."""
FAR_PASSES = 6
"""Cells of erosion beyond what is needed within sight. Space so far away that it needs more is forgotten."""
START = Mark(0.0, Pose(0.0, 0.0, 0.0), 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Blocked:
    """The first polygon that is not in free space, and a point of it that is to blame.

    `occupied` says that the point is at or next to a seen obstacle, rather than merely unobserved, and `remembered`
    that the car could creep over the polygon. A 3D sensor may know its `cause`.
    """

    index: int
    point: tuple[float, float]
    occupied: bool
    kept_out: bool = False
    remembered: bool = False
    cause: Reason | None = None

    @property
    def reason(self) -> Reason:
        """What the governor reports."""
        if self.kept_out or self.remembered:
            return Reason.KEEP_OUT if self.kept_out else Reason.REMEMBERED
        return self.cause or (Reason.OBSTACLE if self.occupied else Reason.UNOBSERVED)


def entered(polygons: Array, pose: Pose, direction: int, body: Body, margin: float) -> Array:
    """Return the polygons without what lies behind the body as it goes this way, or within `margin` (m) of that."""
    (x, y, yaw), end = pose, body.rear if direction > 0 else body.front
    way = direction * np.array([math.cos(yaw), math.sin(yaw)])
    behind = margin - end - (polygons - (x, y)) @ way
    return np.asarray(polygons + behind.clip(min=0.0)[..., None] * way)


def around(one: Cells, other: Cells) -> Cells:
    """Return the box round two boxes of cells."""
    return min(one[0], other[0]), min(one[1], other[1]), max(one[2], other[2]), max(one[3], other[3])


class ProvedSpace:
    """The planes of a `bit_grid` in the `odom` frame of an `epoch`, as of the mark at which they were last shrunk.

    Each query adds the drift since as a margin. `intruders` counts the last sweep's hits that took cells.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.epoch = self.intruders = 0
        self.sampling_speed = math.inf
        """m/s above which the sensors would leave holes in the ground ahead."""
        self._body, self._leading = vehicle.body, leading_direction(vehicle)
        self._tuning = derive_tuning(vehicle)
        self._scale = 1 / self._tuning.cell
        self._sight = min(self._tuning.sight, 0.4 * SIDE * self._tuning.cell)
        self._grid = np.zeros((PLANES, SIDE, WORDS), dtype=np.int64)
        self._corner = np.full(2, -SIDE // 2, dtype=np.int64)
        self._eroded = self._latest = START
        self._margin, self._uncounted = Margin(), EXACT
        self._held = NO_CELLS
        """A box of cells round all that are free or proved. It shrinks as drift takes them."""

    def follow(self, mark: Mark, uncounted: Error = EXACT) -> None:
        """Answer from now on for the car at this mark, which is no earlier than that of any sweep."""
        self._latest, self._uncounted = mark, uncounted
        (x, y, _), (position, heading) = mark.pose, mark.since(self._eroded)
        self._margin = Margin(float(x), float(y), position + uncounted.position, heading + uncounted.heading)

    def is_free(self, points: Array) -> NDArray[np.bool_]:
        """Return which rows of (x, y) are free."""
        return bit_grid.are_free(self._grid, self._corner, self._scale, points, self._margin)

    def free_lengths(self, rays: Array, limit: float) -> Array:
        """Return about how far (m) rows of (x, y, cos, sin) stay free, up to `limit`. This proves nothing."""
        return bit_grid.free_lengths(self._grid, self._corner, self._scale, rays, self._margin, limit)

    def border(self, direction: int, creeping: bool, square: tuple[float, float, float, int]) -> tuple[Array, Margin]:
        """Return `border.border` of a square, for a car that moves this way, and its margin. This proves nothing."""
        planes = self._planes(direction, creeping)
        return border(self._grid, planes[0], planes[-1], self._scale, 2 * BESIDE, *square), self._margin

    def first_blocked(self, polygons: Array, direction: int = 0, creeping: bool = False) -> Blocked | None:
        """Return the first of these convex polygons, shaped (count, corners, 2), to touch a cell that is not free.

        What is only assumed will not do for a car that moves in the `direction` that it does not lead with. A
        `creeping` car may use what is remembered, and need not ask what lies at the end that it drives away from.
        """
        polygons = np.ascontiguousarray(polygons, dtype=np.float64)
        if polygons.ndim != 3 or polygons.shape[1] == 0 or polygons.shape[2] != 2:
            raise InputError(f"polygons must be shaped (count, corners, 2), not {polygons.shape}")
        blocked = self._find_blocked(*self._question(polygons, direction, creeping))
        if creeping:
            return blocked
        if blocked and not self.first_blocked(polygons[blocked.index, None], direction, creeping=True):
            return replace(blocked, remembered=True)
        return blocked

    def patch(self, polygons: Array, direction: int, creeping: bool) -> Patch:
        """Return a copy of the cells by which `first_blocked` judges these polygons."""
        polygons, planes = self._question(polygons, direction, creeping)
        return of_grid([self._grid[plane] for plane in planes], self._corner, self._scale, self._margin, polygons)

    def is_invaded(self, polygons: Array) -> bool:
        """Return whether a hit has taken any of these polygons, which were free. Drift alone takes nothing."""
        return bit_grid.find_blocked(self._grid, self._corner, self._scale, polygons, Margin(), TAKEN, 0)[0] >= 0

    def distance(self, point: tuple[float, float] | Array, limit: float, metric: Array | None = None) -> float:
        """Return the least sqrt(d' S d) over offsets d (m) from `point` to cells that are not free, at most `limit`.

        `metric` is the positive definite 2x2 matrix S, by default the identity.
        """
        (a, b), (mirrored, c) = ((1.0, 0.0), (0.0, 1.0)) if metric is None else np.asarray(metric, float).tolist()
        b = (b + mirrored) / 2
        if not (a > 0 and 0 < a * c - b * b < math.inf):
            raise InputError("the metric must be positive definite")
        if not (limit > 0 and math.isfinite(point[0] + point[1])):
            return 0.0
        x, y = float(point[0]) * self._scale, float(point[1]) * self._scale
        mean, spread, margin = (a + c) / 2, math.hypot((a - c) / 2, b), self._margin
        furthest = math.dist(point[:2], margin[:2]) + min(limit / math.sqrt(mean - spread), SIDE / self._scale)
        lost = (margin.position + margin.heading * furthest) * math.sqrt(mean + spread)
        cells = bit_grid.nearest(self._grid, self._corner, x, y, (limit + lost) * self._scale + 1, a, b, c)
        return min(max(cells / self._scale - lost, 0.0), limit)

    def _question(self, polygons: Array, direction: int, creeping: bool) -> tuple[Array, tuple[int, ...]]:
        """Return what of the polygons must lie in which planes."""
        if creeping:
            polygons = entered(polygons, self._latest.pose, direction, self._body, self._tuning.start_margin)
        return polygons, self._planes(direction, creeping)

    def _planes(self, direction: int, creeping: bool) -> tuple[int, ...]:
        return (REMEMBERED,) if creeping else (FREE, PROVED) if direction == -self._leading else (FREE,)

    def _find_blocked(self, polygons: Array, planes: tuple[int, ...]) -> Blocked | None:
        blocked = None
        for plane in planes:
            index, x, y, occupied = bit_grid.find_blocked(
                self._grid,
                self._corner,
                self._scale,
                polygons[: blocked and blocked.index],
                self._margin,
                plane,
                BESIDE,
            )
            blocked = blocked if index < 0 else Blocked(index, (x, y), occupied)
        return blocked

    def _hold(self, x: float, y: float, reach: float) -> None:
        """Note that cells may have been freed within `reach` (m) of a place, along each axis."""
        column, row, cells = math.floor(x * self._scale), math.floor(y * self._scale), int(reach * self._scale) + 2
        self._held = around(self._held, (column - cells, row - cells, column + cells, row + cells))

    def _erode(self, car: Pose, error: Error) -> None:
        """Take an error of the motion up to the car's pose off all that is known to be free."""
        scale, (column, row), (left, bottom, right, top) = self._scale, self._corner.tolist(), self._held
        box = np.array([max(left, column), max(bottom, row), min(right, column + SIDE - 1), min(top, row + SIDE - 1)])
        passes = math.ceil(error.at(self._sight) * scale) + FAR_PASSES
        cells = Error(error.position * scale, float(error.heading))
        most, x, y = passes if passes <= 64 else 0, car.x * scale, car.y * scale
        self._held = around(*(erode(self._grid[plane], box, x, y, cells, most) for plane in (FREE, PROVED)))

    def _centre_on(self, x: float, y: float) -> None:
        """Scroll by whole words, erasing the cells that leave. The lidar may stray by a word before that happens."""
        for axis, (position, corner) in enumerate(zip((x, y), self._corner.tolist(), strict=True)):
            old, new = corner // 64, round(position * self._scale / 64) - WORDS // 2
            if abs(new - old) < 2:
                continue
            for block in range(min(old, new), min(max(old, new), min(old, new) + WORDS)):
                if axis == 0:
                    bit_grid.clear(self._grid[:, :, block % WORDS])
                else:
                    bit_grid.clear(self._grid[:, block % WORDS * 64 : block % WORDS * 64 + 64])
            self._corner[axis] = 64 * new
