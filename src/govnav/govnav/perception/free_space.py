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
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose
from govnav.perception import bit_grid
from govnav.perception.ageing import Ageing, Due
from govnav.perception.archive import RESTORED, Archive
from govnav.perception.bit_grid import (
    FREE,
    LATELY,
    PROVED,
    RECENT,
    REMEMBERED,
    SIDE,
    STICKY,
    STRUCK,
    TAKEN,
    WORDS,
    Words,
)
from govnav.perception.drift import Error, Mark
from govnav.perception.outline import Outliner
from govnav.perception.proved_space import START, ProvedSpace, around
from govnav.perception.start import Assumed, assumed_cells
from govnav.perception.sweep import Sweep
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import DRIFT_STEP

MAX_SUSPECTS = 512
"""Hits by a single beam that are remembered, in case later sweeps miss what they hit."""
MISPLACED = 0.1
"""The share of a sweep's hits that, lying just inside proved space, shows more drift than the odometry has owned to."""
OPEN_STEP = 0.85
"""Cells of drift beside the car at which proved space is shrunk, if no obstacle is near."""
PROVING = 0.1
"""s between proofs, while the car has all the room that it wants. One sweep adds next to nothing to the last."""


class Shown(NamedTuple):
    """A sweep, its polygon and its blind range as `Outliner` gives them, and the mark at which it began.

    Nothing that gives a return is in the polygon. It takes in what is presumed, or each trail would reach to the lidar.
    """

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


class FreeSpace(ProvedSpace):
    """A rolling grid in the `odom` frame, of fixed size, centred on the lidar.

    A cell becomes free when one sweep shows all of it to be free, whatever the errors within the vehicle's bounds.
    Free space then shrinks as the odometry drifts: by whole cells from time to time, and by a margin on each query
    for the drift since.

    A hit that cannot be explained by those errors means that something has moved in: the cells round it are taken
    until three sweeps have seen through them. Beams can miss a thin pole, so the cells round a hit by a single beam
    are given back only by sweeps from close by. `intruders` counts the last sweep's hits that took cells.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._vehicle = vehicle
        self._outliners = [Outliner(vehicle.with_lidar(index), self._sight) for index in range(len(vehicle.lidars))]
        self._scratch = np.zeros(2 * SIDE * WORDS, dtype=np.int64)
        self._assumed = np.array([0.0, 0.0, -math.inf])
        self._suspects = np.zeros((0, 5))
        self.newest: dict[int, Shown] = {}
        """What each lidar's last proof showed."""
        self._sweeps: dict[int, Sweep] = {}
        self._strides = [int(PROVING * lidar.rate + 1e-6) for lidar in vehicle.lidars]
        self._waited = [0] * len(vehicle.lidars)
        self._waiting_seed: Pose | None = None
        self._drifts = vehicle.drift.is_stated
        self._archive, self._restored = Archive(self._grid, self._scale), START
        self._thinnest = min(each.thinnest_obstacle for each in vehicle.lidars)
        self._extent = (0.0, 0.0, 0.0, 0.0)
        """The box (left, bottom, right, top) of the places from which space was proved."""
        self._ageing = Ageing(vehicle)
        self._warm_up()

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
            bit_grid.clear(self._grid)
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
        # What moved in beside the car is remembered as free too, since no lidar may ever see that it has gone.
        passed = grid[TAKEN][where] * ~cells.doubtful & ~grid[STICKY][where]
        np.bitwise_or.at(grid[REMEMBERED], where, bits * ~cells.behind & (passed | ~grid[STRUCK][where]))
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
            if part is (presumed or sweep):
                self.newest[sweep.lidar] = Shown(sweep, outline, spikes, mark)
            loops = np.concatenate([outline, spikes]) if len(outline) and len(spikes) else outline
            box = bit_grid.prove(
                self._grid, self._corner, self._scratch, self._scale, loops, len(outline), nearby, part is presumed
            )
            self._held = around(self._held, box)
        self._waited[sweep.lidar] = 0

    def _is_large(self, error: Error, sweep: Sweep) -> bool:
        """A wide margin costs room beside obstacles. Without any, it costs less than shrinking by a whole cell does."""
        near, cell = self._tuning.near, self._tuning.cell
        if error.at(near) <= DRIFT_STEP * cell:
            return False
        return error.at(near / 4) > OPEN_STEP * cell or sweep.length[sweep.hit].min(initial=math.inf) < near

    def _erode(self, car: Pose, error: Error) -> None:
        """Take an error of the motion up to the car's pose off all that is known to be free."""
        super()._erode(car, error)
        offsets = self._suspects[:, :2] - car[:2]
        self._suspects[:, 2:4] += (error.position + error.heading * np.hypot(*offsets.T))[:, None]
        self._suspects = self._suspects[self._suspects[:, 2:4].max(axis=1, initial=0.0) < self._body.width / 2]
