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
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.returns import DROPOUTS
from govnav.perception.sweep import Sweep, edge_depth
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import derive_tuning

SOLID, LONE, THIN, SUSPECT = 0.0, 1.0, 2.0, 3.0
"""Kinds of hit.

A lone hit is by a single beam. A thin one is on something that is certainly thinner than obstacles should be.
A suspect is a lone hit from an earlier sweep.
"""
NO_LOOP, NO_HITS = np.zeros((0, 3)), np.zeros((0, 5))


@leaf
def _pull_in(
    length: Array, valid: NDArray[np.intp], edge: float, increment: float, thinnest: float, result: Array
) -> None:
    """Shorten a copy of the lengths, to hold even if a beam on either side of a jump of `edge` (m) reads too long."""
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


@kernel
def _without_dropouts(length: Array) -> NDArray[np.intp]:
    """Return the beams that are not in a short run of invalid ones."""
    kept, count, run = np.empty(len(length), np.intp), 0, 0
    for i in range(len(length)):
        if length[i] > 0 and run <= DROPOUTS:
            count -= run
        kept[count], count, run = i, count + 1, 0 if length[i] > 0 else run + 1
    return kept[:count]


@leaf
def _span_pairs(
    rays: Array, length: Array, valid: NDArray[np.intp], numbers: tuple[float, ...], reaches: Array
) -> None:
    """Fill in how far (m) the space between each beam in `valid` and the next is free, along each of the two."""
    shift, turn, range_error, thinnest, sight, range_min, drift = numbers
    for pair in range(len(reaches)):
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
        reaches[pair, 0], reaches[pair, 1] = near, far


@leaf
def _trace(
    rays: Array,
    valid: NDArray[np.intp],
    reaches: Array,
    pose_errors: tuple[float, float],
    merge: float,
    vertices: Array,
) -> int:
    """Fill `vertices` from the pairs of beams, and return how many there are. Two within `merge` (m) become one."""
    (shift, turn), count, previous = pose_errors, 0, -np.inf
    for pair in range(len(reaches)):
        i, j = valid[pair], valid[pair + 1 if pair + 1 < len(valid) else 0]
        near, far = reaches[pair, 0], reaches[pair, 1]
        if abs(near - previous) < merge:
            near, count = min(near, previous), count - 1
        x, y = rays[i, 0] + near * rays[i, 2], rays[i, 1] + near * rays[i, 3]
        next_x, next_y = rays[j, 0] + far * rays[j, 2], rays[j, 1] + far * rays[j, 3]
        vertices[count, 0], vertices[count, 1], vertices[count, 2] = x, y, shift + near * turn
        vertices[count + 1, 0], vertices[count + 1, 1], vertices[count + 1, 2] = next_x, next_y, shift + far * turn
        count, previous = count + 2, far

    if len(reaches) == len(valid):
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


@leaf
def _box_hits(
    rays: Array,
    length: Array,
    hit: NDArray[np.bool_],
    beams: NDArray[np.intp],
    numbers: tuple[float, ...],
    boxes: Array,
) -> int:
    """Fill `boxes` from these beams, and return how many there are. A run that stands out is thin or lone."""
    shift, turn, range_error, far_error, thinnest, increment, cell = numbers
    count, run_start, run_beam, last = 0, -1, 0, len(beams) - 1
    for at, i in enumerate(beams):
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

        gap, before, after = length[i] * increment, length[beams[at - 1]], length[beams[min(at + 1, last)]]
        beyond = length[i] + step + gap
        if at == 0 or before > beyond or before == 0:
            run_start, run_beam = count - 1, at
        elif length[i] - before > step + gap:
            run_start = -1
        if run_start >= 0 and (at == last or after > beyond or after == 0):
            passed = run_beam > 0 and at < last and length[beams[run_beam - 1]] > 0 and after > 0
            one, two, depth = rays[beams[run_beam - 1]], rays[beams[min(at + 1, last)]], length[i] + thinnest
            dx, dy = one[0] - two[0] + depth * (one[2] - two[2]), one[1] - two[1] + depth * (one[3] - two[3])
            if passed and math.hypot(dx, dy) < thinnest:
                for k in range(run_start, count):
                    boxes[k, 4] = THIN
            elif count - run_start == 1:
                boxes[run_start, 4] = LONE
            run_start = -1
    return count


class Errors(NamedTuple):
    """A lidar's error bounds as the vehicle file has them, the jump (m) that is an `edge`, and how far (m) to prove."""

    range_error: float
    far_error: float
    thinnest: float
    edge: float
    sight: float
    cell: float


@kernel
def _outline(
    rays: Array,
    length: Array,
    errors: Errors,
    pose_errors: tuple[float, float],
    geometry: tuple[float, float, float],
    closed: bool,
) -> Array:
    """`geometry` is the turn (rad) and the share of an odometry period between two beams, and the least range (m)."""
    (range_error, far_error, thinnest, edge, sight, cell), (increment, drift, range_min) = errors, geometry
    valid, count, sure, vertices = np.empty(len(length), np.intp), 0, length.copy(), np.empty((2 * len(length) + 3, 3))
    for i in range(len(length)):
        if length[i]:
            valid[count], count = i, count + 1
    _pull_in(length, valid[:count], edge, increment, thinnest, sure)
    for i in range(len(sure) if far_error else 0):
        sure[i] -= max(far_error * sure[i] ** 2 - range_error, 0.0)
    if count < 2:
        return vertices[:0]
    numbers = pose_errors[0], pose_errors[1], range_error, thinnest, sight, range_min, drift
    reaches = np.empty((count if closed else count - 1, 2))
    _span_pairs(rays, sure, valid[:count], numbers, reaches)
    return vertices[: _trace(rays, valid[:count], reaches, pose_errors, cell / 2, vertices)]


@kernel
def _hits(
    rays: Array,
    length: Array,
    hit: NDArray[np.bool_],
    errors: Errors,
    pose_errors: tuple[float, float],
    increment: float,
    known: Array,
) -> Array:
    boxes = np.empty((len(known) + len(length), 5))
    for row in range(len(known)):
        for column in range(5):
            boxes[row, column] = known[row, column]
    numbers = (
        pose_errors[0],
        pose_errors[1],
        errors.range_error,
        errors.far_error,
        errors.thinnest,
        increment,
        errors.cell,
    )
    return boxes[: len(known) + _box_hits(rays, length, hit, _without_dropouts(length), numbers, boxes[len(known) :])]


@kernel
def _spikes(rays: Array, beams: NDArray[np.intp], shift: float, turn: float, range_min: float) -> Array:
    loop = np.empty((4 * len(beams), 3))
    for k, i in enumerate(beams):
        for row in (3 * k, 3 * k + 2, len(loop) - 1 - k):
            loop[row, 0], loop[row, 1], loop[row, 2] = rays[i, 0], rays[i, 1], shift
        loop[3 * k + 1, 0], loop[3 * k + 1, 1] = (
            rays[i, 0] + range_min * rays[i, 2],
            rays[i, 1] + range_min * rays[i, 3],
        )
        loop[3 * k + 1, 2] = shift + range_min * turn
    return loop


class Outliner:
    """Applies a vehicle's error bounds to its sweeps. `sight` (m) is the furthest that an outline reaches."""

    def __init__(self, vehicle: Vehicle, sight: float) -> None:
        lidar, self._odometry = vehicle.lidar, vehicle.odometry
        limits = lidar.range_error, lidar.far_error, lidar.thinnest_obstacle, edge_depth(vehicle), sight
        self._errors = Errors._make(map(float, (*limits, derive_tuning(vehicle).cell)))
        self._lever = math.hypot(lidar.x, lidar.y)
        _spikes(np.zeros((1, 4)), np.zeros(1, np.intp), 0.0, 0.0, 0.0)  # Compile it now, and not on the way.

    def outline(self, sweep: Sweep) -> Array:
        """Return the free polygon as rows of (x, y, error), where error (m) bounds how far off each of x and y is."""
        drift = abs(sweep.duration) / (len(sweep.length) - 1) * self._odometry.rate
        geometry = abs(sweep.increment), drift, sweep.range_min
        return _outline(sweep.rays, sweep.length, self._errors, self._pose_errors(sweep), geometry, sweep.is_closed)

    def blind_range(self, sweep: Sweep) -> Array:
        """Return a loop like `outline`'s, which runs out to `range_min` and back along each beam that is blind."""
        if sweep.blind is None:
            return NO_LOOP
        shift, turn = self._pose_errors(sweep)
        return _spikes(sweep.rays, np.flatnonzero(sweep.blind), shift, turn + abs(sweep.increment), sweep.range_min)

    def hits(self, sweep: Sweep, known: Array = NO_HITS) -> Array:
        """Return rows of (x, y, half width, half height, kind), after the `known`: each box holds what a beam hit."""
        return _hits(
            sweep.rays, sweep.length, sweep.hit, self._errors, self._pose_errors(sweep), abs(sweep.increment), known
        )

    def _pose_errors(self, sweep: Sweep) -> tuple[float, float]:
        """Return bounds on the error of a beam's origin (m, along each axis) and of its direction (rad)."""
        turn = self._odometry.heading_error + sweep.heading_slack
        lever = self._lever if sweep.lever is None else sweep.lever
        return self._odometry.position_error + sweep.position_slack + lever * turn, turn
