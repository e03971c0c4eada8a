"""What one sweep proves: a polygon of free space, and boxes that each contain a point of an obstacle.

Obstacles are taken to be at least `lidar.thinnest_obstacle` across, with no corner sharper than a right angle. Such an
obstacle cannot hide between two beams that are closer than that, and it reaches past the nearer of their ends by at
most half the gap. So each pair of neighbouring beams spans a free quadrilateral, and the outline is the boundary of
their sum. Its true vertices lie within a known error of the measured ones. A point further than that from the measured
outline is therefore wound round equally often by both: if it is inside the measured one, it is in a free quadrilateral.
This holds however the lidar moved during the sweep.

A beam that clips an edge may read anything up to the surface behind, so it counts only as far as its nearer neighbour.
One or two beams that stand out may all have done so, and count only as far as if they had failed.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.derived.tuning import derive_tuning
from govnav.geometry import Array
from govnav.sensing.returns import DROPOUTS
from govnav.sensing.sweep import Sweep, edge_depth
from govnav.vehicle import Vehicle

SOLID, LONE, THIN, SUSPECT = 0.0, 1.0, 2.0, 3.0
"""Kinds of hit.

A lone hit is by a single beam. A thin one is on something that is certainly thinner than obstacles should be.
A suspect is a lone hit from an earlier sweep.
"""


@kernel
def _pull_in(length: Array, valid: NDArray[np.intp], edge: float, increment: float, thinnest: float) -> Array:
    """Return the lengths that hold even if a beam on either side of an edge, a jump of `edge` (m), reads too long."""
    result = length.copy()
    for k in range(len(valid) - 1):
        i, j = valid[k], valid[k + 1]
        if j - i <= DROPOUTS + 1 and abs(length[j] - length[i]) > edge:
            far, step = (k + 1, -1) if length[i] < length[j] else (k, 1)
            for at in (far, far + step):
                if 0 <= at + step < len(valid) and abs(valid[at + step] - valid[at]) <= DROPOUTS + 1:
                    beam, beside = valid[at], valid[at + step]
                    result[beam] = min(result[beam], length[beside] * (1 - increment * abs(beam - beside) / 2))
        for end in range(k + 2, min(k + 4, len(valid))):
            last, after = valid[end - 1], valid[end]
            if max(length[j], length[last]) + edge / 2 < min(length[i], length[after]):
                result[j] = min(result[j], thinnest / (increment * (after - i)))
                result[last] = min(result[last], thinnest / (increment * (after - i)))
    return result


@kernel
def _without_dropouts(length: Array) -> NDArray[np.intp]:
    """Return the beams that are not in a short run of invalid ones."""
    kept, count, run = np.empty(len(length), np.intp), 0, 0
    for i in range(len(length)):
        if length[i] > 0 and run <= DROPOUTS:
            count -= run
        kept[count], count, run = i, count + 1, 0 if length[i] > 0 else run + 1
    return kept[:count]


@kernel
def _trace(
    rays: Array, length: Array, valid: NDArray[np.intp], numbers: tuple[float, ...], closed: bool, vertices: Array
) -> int:
    """Fill `vertices` from the beams listed in `valid`, and return how many there are."""
    shift, turn, range_error, thinnest, sight, range_min, drift, merge = numbers
    pairs = len(valid) if closed else len(valid) - 1
    if len(valid) < 2:
        return 0
    count, previous = 0, -np.inf
    for pair in range(pairs):
        i, j = valid[pair], valid[pair + 1 if pair + 1 < len(valid) else 0]
        dx, dy = rays[j, 0] - rays[i, 0], rays[j, 1] - rays[i, 1]
        doubt = 2 * min(drift * abs(j - i), 1.0)
        ahead = dx * rays[i, 2] + dy * rays[i, 3]
        cos = rays[i, 2] * rays[j, 2] + rays[i, 3] * rays[j, 3]
        spread = abs(rays[i, 2] * rays[j, 3] - rays[i, 3] * rays[j, 2]) / cos + doubt * turn + 1e-12
        aside = abs(dx * rays[i, 3] - dy * rays[i, 2]) + doubt * shift * math.sqrt(2) + abs(ahead) * spread
        near = far = 0.0
        if cos > 0.5 and min(length[i], length[j]) > range_min:
            reach = min(min(length[i], length[j] + ahead) - range_error, (thinnest - aside) / spread)
            reach = min(reach - (aside + reach * spread) / 2, sight)
            if reach > max(ahead, 0.0):
                near, far = reach, reach - ahead
        # Two vertices that nearly coincide on one beam become the nearer of them.
        if abs(near - previous) < merge:
            near, count = min(near, previous), count - 1
        for beam, distance in ((i, near), (j, far)):
            vertices[count, 0] = rays[beam, 0] + distance * rays[beam, 2]
            vertices[count, 1] = rays[beam, 1] + distance * rays[beam, 3]
            vertices[count, 2] = shift + distance * turn
            count += 1
        previous = far

    if closed:
        return count
    # The way back is along the lidar's own path, for which a chord with a larger error stands.
    first, last = valid[0], valid[-1]
    dx, dy = rays[last, 0] - rays[first, 0], rays[last, 1] - rays[first, 1]
    bow, step = 0.0, 1 / (last - first)
    for i in valid:
        share = (i - first) * step
        bow = max(bow, abs(rays[first, 0] + share * dx - rays[i, 0]), abs(rays[first, 1] + share * dy - rays[i, 1]))
    for beam in (last, first):
        vertices[count, 0], vertices[count, 1], vertices[count, 2] = rays[beam, 0], rays[beam, 1], shift + bow
        count += 1
    return count


@kernel
def _box_hits(rays: Array, length: Array, hit: NDArray[np.bool_], numbers: tuple[float, ...], boxes: Array) -> int:
    """Fill `boxes`, and return how many there are. A run of hits is thin or lone if it stands out on both sides."""
    shift, turn, range_error, far_error, thinnest, increment, cell = numbers
    count, run_start, run_beam = 0, -1, 0
    for i in range(len(length)):
        if not hit[i]:
            run_start = -1
            continue
        error = max(range_error, far_error * length[i] ** 2)
        along, across, step = error + length[i] * turn * turn, (length[i] + error) * turn, 2 * error + cell
        cos, sin = rays[i, 2], rays[i, 3]
        boxes[count, 0], boxes[count, 1] = rays[i, 0] + length[i] * cos, rays[i, 1] + length[i] * sin
        boxes[count, 2] = shift + along * abs(cos) + across * abs(sin)
        boxes[count, 3] = shift + along * abs(sin) + across * abs(cos)
        boxes[count, 4] = SOLID
        count += 1

        gap = length[i] * increment
        beyond = length[i] + step + gap
        if i == 0 or length[i - 1] > beyond or length[i - 1] == 0:
            run_start, run_beam = count - 1, i
        elif length[i] - length[i - 1] > step + gap:
            run_start = -1
        if run_start >= 0 and (i + 1 == len(length) or length[i + 1] > beyond or length[i + 1] == 0):
            passed = run_beam > 0 and i + 1 < len(length) and length[run_beam - 1] > 0 and length[i + 1] > 0
            one, two, depth = rays[run_beam - 1], rays[min(i + 1, len(length) - 1)], length[i] + thinnest
            dx, dy = one[0] - two[0] + depth * (one[2] - two[2]), one[1] - two[1] + depth * (one[3] - two[3])
            if passed and math.hypot(dx, dy) < thinnest:
                for k in range(run_start, count):
                    boxes[k, 4] = THIN
            elif count - run_start == 1:
                boxes[run_start, 4] = LONE
            run_start = -1
    return count


class Outliner:
    """Applies a vehicle's error bounds to its sweeps. `sight` (m) is the furthest that an outline reaches."""

    def __init__(self, vehicle: Vehicle, sight: float) -> None:
        self._vehicle, self._sight = vehicle, sight
        self._tuning, self._edge = derive_tuning(vehicle), edge_depth(vehicle)

    def outline(self, sweep: Sweep) -> Array:
        """Return the free polygon as rows of (x, y, error), where error (m) bounds how far off each of x and y is."""
        lidar, beams = self._vehicle.lidar, len(sweep.length)
        drift = abs(sweep.duration) / (beams - 1) * self._vehicle.odometry.rate
        limits = lidar.range_error, lidar.thinnest_obstacle, self._sight, sweep.range_min
        numbers = tuple(map(float, (*self._pose_errors(sweep), *limits, drift, self._tuning.cell / 2)))
        vertices, valid = np.empty((2 * beams + 3, 3)), sweep.length.nonzero()[0]
        length = _pull_in(sweep.length, valid, self._edge, abs(sweep.increment), lidar.thinnest_obstacle)
        if lidar.far_error:
            length -= np.maximum(lidar.far_error * length**2 - lidar.range_error, 0.0)
        return vertices[: _trace(sweep.rays, length, valid, numbers, sweep.is_closed, vertices)]

    def blind_range(self, sweep: Sweep) -> Array:
        """Return a loop like `outline`'s, which runs out to `range_min` and back along each beam that is blind."""
        if sweep.blind is None:
            return np.zeros((0, 3))
        rays, (shift, turn) = sweep.rays[sweep.blind], self._pose_errors(sweep)
        starts = np.column_stack([rays[:, :2], np.full(len(rays), shift)])
        ends = starts + sweep.range_min * np.column_stack(
            [rays[:, 2:], np.full(len(rays), turn + abs(sweep.increment))]
        )
        loop = np.stack([starts, ends, starts], axis=1).reshape(-1, 3)
        return np.concatenate([loop, starts[::-1]])

    def hits(self, sweep: Sweep) -> Array:
        """Return rows of (x, y, half width, half height, kind): each box contains the point that a beam hit."""
        lidar = self._vehicle.lidar
        limits = lidar.range_error, lidar.far_error, lidar.thinnest_obstacle, abs(sweep.increment), self._tuning.cell
        numbers, boxes = tuple(map(float, (*self._pose_errors(sweep), *limits))), np.empty((len(sweep.hit), 5))
        beams = slice(None) if sweep.length.all() else _without_dropouts(sweep.length)
        return boxes[: _box_hits(sweep.rays[beams], sweep.length[beams], sweep.hit[beams], numbers, boxes)]

    def _pose_errors(self, sweep: Sweep) -> tuple[float, float]:
        """Return bounds on the error of a beam's origin (m, along each axis) and of its direction (rad)."""
        odometry, lidar = self._vehicle.odometry, self._vehicle.lidar
        turn = odometry.heading_error + sweep.heading_slack
        lever = math.hypot(lidar.x, lidar.y) if sweep.lever is None else sweep.lever
        return odometry.position_error + sweep.position_slack + lever * turn, turn
