"""The governor's own map: the space round the car that the lidar has proved free."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.sensing import bit_grid
from govnav.sensing.bit_grid import FREE, PLANES, PROVED, RECENT, SIDE, STICKY, WORDS
from govnav.sensing.outline import Outliner
from govnav.sensing.sweep import Sweep
from govnav.tuning import derive_tuning
from govnav.vehicle import Vehicle

BESIDE = 4
"""Cells. A blocked cell this near to a hit is reported as an obstacle."""
MAX_SUSPECTS = 512
"""Hits by a single beam that are remembered, in case later sweeps miss what they hit."""


@dataclass(frozen=True)
class Blocked:
    """The first polygon that is not in free space, and a point of it that is to blame.

    `occupied` says that the point is at or next to a seen obstacle, rather than merely unobserved.
    """

    index: int
    point: tuple[float, float]
    occupied: bool


class FreeSpace:
    """A rolling grid in the `odom` frame, of fixed size, centred on the lidar.

    A cell becomes free when one sweep shows all of it to be free, whatever the errors within the vehicle's bounds.
    In a static world it then stays free. A hit that cannot be explained by those errors means that something has moved
    in: the cells round it are taken until three sweeps have seen through them. Beams can miss a thin pole, so the
    cells round a hit by a single beam are given back only by sweeps from close by.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.epoch = 0
        self._body = vehicle.body
        self._tuning = derive_tuning(vehicle)
        self._scale = 1 / self._tuning.cell
        self._outliner = Outliner(vehicle, min(self._tuning.sight, 0.4 * SIDE * self._tuning.cell))
        self._grid = np.zeros((PLANES, SIDE, WORDS), dtype=np.int64)
        self._scratch = np.zeros(2 * SIDE * WORDS, dtype=np.int64)
        self._corner = np.full(2, -SIDE // 2, dtype=np.int64)
        self._assumed = np.array([0.0, 0.0, -math.inf])
        self._suspects = np.zeros((0, 5))
        self._sweep: Sweep | None = None
        self._waiting_seed: Pose | None = None

        self.add(Sweep(0.0, np.zeros((2, 4)), np.zeros(2), np.zeros(2, dtype=np.bool_), 1.0, 0))
        self._sweep = None
        self.first_blocked(np.zeros((1, 3, 2)))
        self.distance((0.0, 0.0), 1.0)

    def add(self, sweep: Sweep) -> None:
        """Take a sweep. One from another epoch of the odometry erases everything before it, a seed included."""
        if sweep.epoch != self.epoch:
            self.epoch, self._waiting_seed, self._assumed[2] = sweep.epoch, None, -math.inf
            self._suspects = self._suspects[:0]
            self._grid.fill(0)
        self._sweep = sweep
        x, y = sweep.rays[-1, :2].tolist()
        self._centre_on(x, y)
        nearby = np.array([x, y, max(self._tuning.cell / 4 / abs(sweep.increment), 3 * self._body.width)])
        bit_grid.prove(self._grid, self._corner, self._scratch, self._scale, self._outliner.outline(sweep), nearby)
        hits = np.concatenate([self._suspects, self._outliner.hits(sweep)])
        suspects = bit_grid.strike(self._grid, self._corner, self._scale, hits, self._assumed)
        self._suspects = hits[max(suspects - MAX_SUSPECTS, 0) : suspects]
        if self._waiting_seed is not None:
            self.seed(self._waiting_seed)

    def seed(self, pose: Pose) -> None:
        """Assume that the body at `pose` and the cells centred within `tuning.start_margin` of it are free.

        What the newest sweep hit, and what lies behind that, is left out. If there has been no sweep, the seed waits
        for one. A later hit takes back any assumed cell that it may lie in.
        """
        self._waiting_seed = pose if self._sweep is None else None
        if self._sweep is None:
            return
        body, margin, cell = self._body, self._tuning.start_margin, self._tuning.cell
        radius = math.hypot(max(body.front, body.rear) + margin, body.width / 2 + margin) + cell
        self._centre_on(pose.x, pose.y)
        offsets = np.arange(-math.ceil(radius / cell), math.ceil(radius / cell) + 1)
        columns, rows = np.meshgrid(math.floor(pose.x / cell) + offsets, math.floor(pose.y / cell) + offsets)
        x, y = (columns + 0.5) * cell, (rows + 0.5) * cell
        forward = (x - pose.x) * math.cos(pose.yaw) + (y - pose.y) * math.sin(pose.yaw)
        left = (y - pose.y) * math.cos(pose.yaw) - (x - pose.x) * math.sin(pose.yaw)
        outside = np.maximum(np.maximum(forward - body.front, -body.rear - forward), np.abs(left) - body.width / 2)
        chosen = outside <= margin
        chosen[chosen] = (outside[chosen] <= 0) | ~self._shadowed(self._sweep, x[chosen], y[chosen], pose, radius)

        where = rows[chosen] % SIDE, (columns[chosen] >> 6) % WORDS
        bits = (1 << (columns[chosen] & 63)) & ~(self._grid[RECENT][where] | self._grid[STICKY][where])
        np.bitwise_or.at(self._grid[FREE], where, bits)
        np.bitwise_or.at(self._grid[PROVED], where, np.where(outside[chosen] <= -cell, bits, 0))
        if self._assumed[2] > 0:
            radius = max(radius, self._assumed[2] + math.dist(self._assumed[:2], pose[:2]))
        self._assumed[:] = pose.x, pose.y, radius

    def first_blocked(self, polygons: Array) -> Blocked | None:
        """Return the first of these convex polygons, shaped (count, corners, 2), to touch a cell that is not free."""
        polygons = np.ascontiguousarray(polygons, dtype=np.float64)
        if polygons.ndim != 3 or polygons.shape[1] == 0 or polygons.shape[2] != 2:
            raise InputError(f"polygons must be shaped (count, corners, 2), not {polygons.shape}")
        index, x, y, occupied = bit_grid.find_blocked(self._grid, self._corner, self._scale, polygons, BESIDE)
        return None if index < 0 else Blocked(index, (x, y), occupied)

    def distance(self, point: tuple[float, float] | Array, limit: float, metric: Array | None = None) -> float:
        """Return the least sqrt(d' S d) over offsets d (m) from `point` to cells that are not free, at most `limit`.

        `metric` is the positive definite 2x2 matrix S, by default the identity.
        """
        (a, b), (mirrored, c) = ((1.0, 0.0), (0.0, 1.0)) if metric is None else np.asarray(metric, float).tolist()
        b = (b + mirrored) / 2
        if not (a > 0 and 0 < a * c - b * b < math.inf):
            raise InputError("the metric must be positive definite")
        if not limit > 0:
            return 0.0
        x, y = float(point[0]) * self._scale, float(point[1]) * self._scale
        cells = bit_grid.nearest(self._grid, self._corner, x, y, limit * self._scale + 1, a, b, c)
        return min(cells / self._scale, limit)

    def _shadowed(self, sweep: Sweep, x: Array, y: Array, pose: Pose, radius: float) -> NDArray[np.bool_]:
        """Return which cells, given by their centres, may touch what a beam hit near `pose`, or lie behind it."""
        hits, rays, length = self._outliner.hits(sweep), sweep.rays[sweep.hit], sweep.length[sweep.hit]
        errors = 2 * np.hypot(hits[:, 2], hits[:, 3]) + length * abs(sweep.increment) + self._tuning.cell
        near = np.hypot(hits[:, 0] - pose.x, hits[:, 1] - pose.y) < radius + errors
        rays, start = rays[near], np.where(length > sweep.range_min, length, 0.0)[near]
        dx, dy = x[:, None] - rays[:, 0], y[:, None] - rays[:, 1]
        short = np.maximum(start - dx * rays[:, 2] - dy * rays[:, 3], 0.0)
        return np.asarray((short**2 + (dx * rays[:, 3] - dy * rays[:, 2]) ** 2 < errors[near] ** 2).any(axis=1))

    def _centre_on(self, x: float, y: float) -> None:
        """Scroll by whole words, erasing the cells that leave. The lidar may stray by a word before that happens."""
        for axis, position in enumerate((x, y)):
            old = int(self._corner[axis]) // 64
            new = round(position * self._scale / 64) - WORDS // 2
            if abs(new - old) < 2:
                continue
            for block in range(min(old, new), min(max(old, new), min(old, new) + WORDS)):
                if axis == 0:
                    self._grid[:, :, block % WORDS] = 0
                else:
                    self._grid[:, block % WORDS * 64 : block % WORDS * 64 + 64] = 0
            self._corner[axis] = 64 * new
