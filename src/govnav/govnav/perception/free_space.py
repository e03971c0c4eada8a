"""The governor's own map: the space round the car that the lidar has proved free.

A cell is free when one scan frees all of it, within 20 widths of the car, or more if it is fast. Each test adds the
drift as a margin. When that reaches half a cell near the car, or a whole one in the open, the grid is shrunk by whole
cells and the margin starts again.

A hit that neither the errors nor the drift explain has moved in: something that creeps out from a wall is noticed once
it has come twice the errors and a cell. So is a far obstacle that one or two beams had met at nearly the range behind
it. A hit on something too thin may be missed by later beams, so only scans from close by free its cells again.

Once the car has stood, the proofs of what is out of view lapse. That space, and what drift has taken, is remembered.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.perception import bit_grid
from govnav.perception.ageing import Ageing, Due
from govnav.perception.archive import RESTORED, Archive
from govnav.perception.bit_grid import (
    FREE,
    LATELY,
    NO_CELLS,
    PLANES,
    PROVED,
    RECENT,
    REMEMBERED,
    SIDE,
    STICKY,
    STRUCK,
    TAKEN,
    WORDS,
    Cells,
    Margin,
    Words,
)
from govnav.perception.border import border
from govnav.perception.drift import EXACT, Error, Mark
from govnav.perception.erosion import erode
from govnav.perception.outline import Outliner
from govnav.perception.patch import Patch, of_grid
from govnav.perception.start import Assumed, assumed_cells
from govnav.perception.sweep import Sweep
from govnav.reasons import Reason
from govnav.vehicle import Body, Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import DRIFT_STEP, derive_tuning

BESIDE = 4
"""Cells. A blocked cell this near to a hit is reported as an obstacle."""
MAX_SUSPECTS = 512
"""Hits by a single beam that are remembered, in case later sweeps miss what they hit."""
MISPLACED = 0.1
"""The share of a sweep's hits that, lying just inside proved space, shows more drift than the odometry has owned to."""
FAR_PASSES = 6
"""Cells of erosion beyond what is needed within sight. Space so far away that it needs more is forgotten."""
OPEN_STEP = 0.85
"""Cells of drift beside the car at which proved space is shrunk, if no obstacle is near."""
PROVING = 0.1
"""s between proofs, while the car has all the room that it wants. One sweep adds next to nothing to the last."""
START = Mark(0.0, Pose(0.0, 0.0, 0.0), 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Blocked:
    """The first polygon that is not in free space, and a point of it that is to blame.

    `occupied` says that the point is at or next to a seen obstacle, rather than merely unobserved, and `remembered`
    that the car could creep over the polygon.
    """

    index: int
    point: tuple[float, float]
    occupied: bool
    kept_out: bool = False
    remembered: bool = False

    @property
    def reason(self) -> Reason:
        """What the governor reports."""
        if self.kept_out or self.remembered:
            return Reason.KEEP_OUT if self.kept_out else Reason.REMEMBERED
        return Reason.OBSTACLE if self.occupied else Reason.UNOBSERVED


class Shown(NamedTuple):
    """A sweep, its free polygon and its blind range as `Outliner` gives them, and the mark at which it began."""

    sweep: Sweep
    outline: Array
    spikes: Array
    mark: Mark


def _loosened(sweep: Sweep, error: Error, driven: float) -> Sweep:
    """Return a sweep that allows for drift, as one from a slower lidar must for what was eroded before it came."""
    shift = error.at(driven + (sweep.lever or 0.0))
    seam = sweep.seam and _loosened(sweep.seam, error, driven)
    return replace(
        sweep, position_slack=sweep.position_slack + shift, heading_slack=sweep.heading_slack + error.heading, seam=seam
    )


def entered(polygons: Array, pose: Pose, direction: int, body: Body, margin: float) -> Array:
    """Return the polygons without what lies behind the body as it goes this way, or within `margin` (m) of that."""
    (x, y, yaw), end = pose, body.rear if direction > 0 else body.front
    way = direction * np.array([math.cos(yaw), math.sin(yaw)])
    behind = margin - end - (polygons - (x, y)) @ way
    return np.asarray(polygons + behind.clip(min=0.0)[..., None] * way)


def _around(one: Cells, other: Cells) -> Cells:
    return min(one[0], other[0]), min(one[1], other[1]), max(one[2], other[2]), max(one[3], other[3])


class FreeSpace:
    """A rolling grid in the `odom` frame, of fixed size, centred on the lidar.

    A cell becomes free when one sweep shows all of it to be free, whatever the errors within the vehicle's bounds.
    Free space then shrinks as the odometry drifts: by whole cells from time to time, and by a margin on each query
    for the drift since.

    A hit that cannot be explained by those errors means that something has moved in: the cells round it are taken
    until three sweeps have seen through them. Beams can miss a thin pole, so the cells round a hit by a single beam
    are given back only by sweeps from close by. `intruders` counts the last sweep's hits that took cells.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.epoch = self.intruders = 0
        self._body, self._leading = vehicle.body, leading_direction(vehicle)
        self._tuning = derive_tuning(vehicle)
        self._scale = 1 / self._tuning.cell
        self._sight = min(self._tuning.sight, 0.4 * SIDE * self._tuning.cell)
        self._vehicle = vehicle
        self._outliners = [Outliner(vehicle.with_lidar(index), self._sight) for index in range(len(vehicle.lidars))]
        self._grid = np.zeros((PLANES, SIDE, WORDS), dtype=np.int64)
        self._scratch = np.zeros(2 * SIDE * WORDS, dtype=np.int64)
        self._corner = np.full(2, -SIDE // 2, dtype=np.int64)
        self._assumed = np.array([0.0, 0.0, -math.inf])
        self._suspects = np.zeros((0, 5))
        self.newest: dict[int, Shown] = {}
        """What each lidar's last proof showed."""
        self._sweeps: dict[int, Sweep] = {}
        self._strides = [int(PROVING * lidar.rate + 1e-6) for lidar in vehicle.lidars]
        self._waited = [0] * len(vehicle.lidars)
        self._waiting_seed: Pose | None = None
        self._drifts = vehicle.drift.is_stated
        self._eroded = self._latest = START
        self._margin, self._uncounted = Margin(), EXACT
        self._archive, self._restored = Archive(self._grid, self._scale), START
        self._thinnest = min(each.thinnest_obstacle for each in vehicle.lidars)
        self._extent = (0.0, 0.0, 0.0, 0.0)
        """The box (left, bottom, right, top) of the places from which space was proved."""
        self._held = NO_CELLS
        """Such a box of cells, round all that are free or proved. It shrinks as drift takes them."""
        self._ageing = Ageing(vehicle)
        self._warm_up()

    def follow(self, mark: Mark, uncounted: Error = EXACT) -> None:
        """Answer from now on for the car at this mark, which is no earlier than that of any sweep."""
        self._latest, self._uncounted = mark, uncounted
        (x, y, _), (position, heading) = mark.pose, mark.since(self._eroded)
        self._margin = Margin(float(x), float(y), position + uncounted.position, heading + uncounted.heading)

    def add(self, sweep: Sweep, mark: Mark = START, urgent: bool = True) -> bool:
        """Take a sweep that began at `mark`. One that is displaced, or of another epoch, erases all before it.

        Its hits count at once. Unless more space is `urgent`, or has just been lost, it frees none if it comes within
        `PROVING` of the last that did. Return whether it was used for that.
        """
        x, y, lidar = sweep.rays.item(-1, 0), sweep.rays.item(-1, 1), sweep.lidar
        if sweep.epoch != self.epoch or sweep.displaced:
            self.epoch, self._waiting_seed, self._assumed[2] = sweep.epoch, None, -math.inf
            self._suspects = self._suspects[:0]
            self.newest.clear()
            self._sweeps.clear()
            self._grid.fill(0)
            self._archive.clear()
        eroded, due = self._eroded, self._ageing.due(sweep.stamp, mark.pose)
        if due in (Due.WATCH, Due.RESUME):
            self._grid[LATELY, self._rows()] = 0
        if not self.newest:
            self._eroded, self._extent = mark, (x, y, x, y)
        elif mark.stamp < self._eroded.stamp:
            sweep = _loosened(sweep, self._eroded.since(mark), math.dist(mark.pose[:2], self._eroded.pose[:2]))
        elif self._is_large(error := mark.since(self._eroded), sweep):
            self._archive.keep(self._eroded)
            self._erode(mark.pose, error)
            self._eroded = mark
        elif (excess := 1 - self._thinnest / max(error.at(self._sight), 1e-9)) > 0:
            # Sweeps may share a margin only while it is thinner than an obstacle, which could else slip between them.
            sweep = _loosened(sweep, Error(excess * error.position, excess * error.heading), 0.0)
        if self._eroded is not eroded:
            self.follow(self._latest, self._uncounted)
        self._sweeps[lidar], self._waited[lidar] = sweep, self._waited[lidar] + 1
        urgent = urgent or self._eroded is not eroded or due is not Due.NOTHING
        if proves := urgent or self._waited[lidar] >= self._strides[lidar]:
            self._prove(sweep, mark, x, y)
        if self._strike(sweep) > MISPLACED and self._drifts:
            self._erode(mark.pose, Error(self._tuning.cell, 0.0))
            self._archive.clear()
        if due in (Due.LAPSE, Due.RESUME):
            self._lapse(self._latest.pose)
        if self._waiting_seed is not None:
            self.seed(self._waiting_seed)
        return proves

    def look_back(self) -> None:
        """Win back what rounding has taken off older proofs. That takes a while, and only a reversing car needs it."""
        if self._restored is not self._eroded:
            self._restored = self._eroded
            self._archive.restore(self._eroded)
            self._hold(*self._eroded.pose[:2], RESTORED / self._scale)

    def seed(self, pose: Pose) -> None:
        """Assume that the body at `pose` is free, and what the lidars cannot see close round it.

        If there has been no sweep, the seed waits for one. A later hit takes back any assumed cell that it may lie in.
        """
        self._waiting_seed = None if self.newest else pose
        if not self.newest:
            return
        self._centre_on(pose.x, pose.y)
        where, bits, cells = self._assume(pose)
        bits &= ~(self._grid[RECENT][where] | self._grid[STICKY][where])
        np.bitwise_or.at(self._grid[REMEMBERED], where, bits * ~cells.behind)
        bits *= ~cells.doubtful
        np.bitwise_or.at(self._grid[FREE], where, bits)
        np.bitwise_and.at(self._grid[TAKEN], where, ~bits)
        np.bitwise_or.at(self._grid[PROVED], where, bits * cells.under)

    def returns(self) -> Array:
        """Return the hits of each lidar's newest sweep, as rows of (x, y)."""
        return np.concatenate([np.zeros((0, 2)), *(sweep.points() for sweep in self._sweeps.values())])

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

    def _assume(self, pose: Pose) -> tuple[tuple[Words, Words], Words, Assumed]:
        """Return the words and bits of the cells that are assumed free round a pose, and let hits take them."""
        shown = [(each.sweep, self._outliners[index]) for index, each in self.newest.items()]
        cells = assumed_cells(self._vehicle, pose, shown)
        self._hold(pose.x, pose.y, cells.radius)
        earlier = self._assumed[2] + math.dist(self._assumed[:2], pose[:2])
        self._assumed[:] = pose.x, pose.y, max(cells.radius, earlier)
        return (cells.rows % SIDE, (cells.columns >> 6) % WORDS), 1 << (cells.columns & 63), cells

    def _lapse(self, pose: Pose) -> None:
        """Keep as proved only what has lately been seen. The margin round the car stays free, but is now assumed."""
        grid, rows, self._assumed[2] = self._grid, self._rows(), -math.inf
        where, bits, cells = self._assume(pose)
        # Corrections of the pose may have put the body where nothing is remembered. It can always creep on from there.
        np.bitwise_or.at(grid[REMEMBERED], where, bits * ~cells.behind & ~grid[STRUCK][where])
        np.bitwise_or.at(grid[LATELY], where, bits * cells.under)
        grid[PROVED, rows] &= grid[LATELY, rows]
        np.bitwise_or.at(grid[LATELY], where, bits * ~cells.doubtful)
        grid[FREE, rows] &= grid[LATELY, rows]
        grid[LATELY, rows] = 0
        self._archive.clear()

    def _warm_up(self) -> None:
        """Compile the kernels now, on a sweep that shows nothing."""
        nothing = Sweep(0.0, np.zeros((2, 4)), np.zeros(2), np.zeros(2, dtype=np.bool_), 1.0, 0)
        self._prove(nothing, START, 0.0, 0.0)
        self._strike(nothing)
        self._erode(START.pose, Error())
        self.newest.clear()
        self.first_blocked(np.zeros((1, 3, 2)))
        self.distance((0.0, 0.0), 1.0)

    def _rows(self) -> Words:
        """Return the rows within which all lies that has been seen."""
        reach = self._sight + 2 * (self._body.front + self._body.rear + self._body.width)
        ends = np.floor(np.array([self._extent[1] - reach, self._extent[3] + reach]) * self._scale).astype(np.int64)
        bottom, top = ends.clip(self._corner[1], self._corner[1] + SIDE - 1).tolist()
        return np.arange(bottom, top + 1) % SIDE

    def _hold(self, x: float, y: float, reach: float) -> None:
        """Note that cells may have been freed within `reach` (m) of a place, along each axis."""
        column, row, cells = math.floor(x * self._scale), math.floor(y * self._scale), int(reach * self._scale) + 2
        self._held = _around(self._held, (column - cells, row - cells, column + cells, row + cells))

    def _strike(self, sweep: Sweep) -> float:
        """Record a sweep's hits, and return the share of them that lie just inside proved space."""
        hits = self._outliners[sweep.lidar].hits(sweep, self._suspects)
        suspects, self.intruders, shallow = bit_grid.strike(
            self._grid, self._corner, self._scale, hits, self._assumed, self._margin, 2 * self._tuning.near
        )
        self._suspects = hits[max(suspects - MAX_SUSPECTS, 0) : suspects]
        return shallow / max(len(hits), 1)

    def _prove(self, sweep: Sweep, mark: Mark, x: float, y: float) -> None:
        """Free what a sweep shows, which ended with its lidar at (x, y)."""
        outliner, (left, bottom, right, top) = self._outliners[sweep.lidar], self._extent
        self._extent = min(left, x), min(bottom, y), max(right, x), max(top, y)
        self._centre_on(x, y)
        nearby = x, y, max(self._tuning.cell / 4 / abs(sweep.increment), 3 * self._body.width)
        presumed = None if sweep.presumed is None else replace(sweep, length=sweep.presumed)
        for part in filter(None, (presumed, sweep.seam, sweep)):
            outline, spikes = outliner.outline(part), outliner.blind_range(part)
            loops = np.concatenate([outline, spikes]) if len(outline) and len(spikes) else outline
            box = bit_grid.prove(
                self._grid, self._corner, self._scratch, self._scale, loops, len(outline), nearby, part is presumed
            )
            self._held = _around(self._held, box)
        self.newest[sweep.lidar], self._waited[sweep.lidar] = Shown(sweep, outline, spikes, mark), 0

    def _is_large(self, error: Error, sweep: Sweep) -> bool:
        """A wide margin costs room beside obstacles. Without any, it costs less than shrinking by a whole cell does."""
        near, cell = self._tuning.near, self._tuning.cell
        if error.at(near) <= DRIFT_STEP * cell:
            return False
        return error.at(near / 4) > OPEN_STEP * cell or sweep.length[sweep.hit].min(initial=math.inf) < near

    def _erode(self, car: Pose, error: Error) -> None:
        """Take an error of the motion up to the car's pose off all that is known to be free."""
        scale, (column, row), (left, bottom, right, top) = self._scale, self._corner.tolist(), self._held
        box = np.array([max(left, column), max(bottom, row), min(right, column + SIDE - 1), min(top, row + SIDE - 1)])
        passes = math.ceil(error.at(self._sight) * scale) + FAR_PASSES
        cells = Error(error.position * scale, float(error.heading))
        most, x, y = passes if passes <= 64 else 0, car.x * scale, car.y * scale
        self._held = _around(*(erode(self._grid[plane], box, x, y, cells, most) for plane in (FREE, PROVED)))
        offsets = self._suspects[:, :2] - car[:2]
        self._suspects[:, 2:4] += (error.position + error.heading * np.hypot(*offsets.T))[:, None]
        self._suspects = self._suspects[self._suspects[:, 2:4].max(axis=1, initial=0.0) < self._body.width / 2]

    def _centre_on(self, x: float, y: float) -> None:
        """Scroll by whole words, erasing the cells that leave. The lidar may stray by a word before that happens."""
        for axis, (position, corner) in enumerate(zip((x, y), self._corner.tolist(), strict=True)):
            old, new = corner // 64, round(position * self._scale / 64) - WORDS // 2
            if abs(new - old) < 2:
                continue
            for block in range(min(old, new), min(max(old, new), min(old, new) + WORDS)):
                if axis == 0:
                    self._grid[:, :, block % WORDS] = 0
                else:
                    self._grid[:, block % WORDS * 64 : block % WORDS * 64 + 64] = 0
            self._corner[axis] = 64 * new
