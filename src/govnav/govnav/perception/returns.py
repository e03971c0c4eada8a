"""What each range of a real lidar means: a hit, a missing return, or nothing that can be used.

Up to three missing returns in a row, or a patch narrower than the car between two hits, free no further than the beams
beside them. That is all that one scan can tell; `surface_memory` and `speckle` add what the scans before it show.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.vehicle import Vehicle

Kinds = NDArray[np.int8]

INVALID, HIT, MIXED, MISSING = range(4)
"""A MIXED range ends on no surface: it lies between two, or is speckle. A MISSING one had no return."""
DROPOUTS = 3
"""Beams. So short a run of missing returns is a failed measurement, whatever lies beside it."""
DARKEST = 1 / 16
"""The least echo of an obstacle, over that of a white surface that is met head-on at the same range."""
GLANCE = 1 / 3
"""The sine of the angle to the beam below which a wall is taken to echo no more than white does head-on."""
WALL_GAPS = 6
"""Gaps between beams, over which a wall must be straight."""


class Beams(NamedTuple):
    """A scan's geometry in the car's frame. `first` is the direction (rad) of beam 0 from the lidar's x axis."""

    x: float
    y: float
    yaw: float
    first: float
    increment: float
    range_min: float
    range_max: float


class Quirks(NamedTuple):
    """What is needed of the vehicle file. The body's sizes include the range's error, and `edge` (m) is a jump.

    A missing return frees `dark_range` (m), or up to `best_dark_range` where the returns beside it prove as much.
    """

    rear: float
    front: float
    side: float
    range_error: float
    edge: float
    dark_range: float
    thinnest: float
    invalid_is_clear: bool
    masked: Array
    best_dark_range: float = 0.0


class Returns(NamedTuple):
    """Each beam's `length` (m) and kind, whether it `hit`, and whether it starts `blind`; and whether any does.

    `dark_range` (m) is the furthest that this scan's missing returns are believed.
    """

    length: Array
    kinds: Kinds
    hit: NDArray[np.bool_]
    blind: NDArray[np.bool_]
    any_hit: bool
    any_missing: bool
    any_blind: bool
    dark_range: float


def best_dark_range(vehicle: Vehicle) -> float:
    """Return the most (m) that a missing return of the first lidar can free. A stated dark range is never exceeded."""
    lidar = vehicle.lidar
    return max(vehicle.dark_range, math.sqrt(DARKEST) * lidar.range if lidar.dark_range is None else 0.0)


@leaf
def _body_ranges(beams: Beams, quirks: Quirks, inset: float) -> tuple[float, float]:
    """Return the ranges (m) below which every beam is on the body, and above which none is."""
    ahead, behind, aside = quirks.front - beams.x, quirks.rear + beams.x, abs(beams.y)
    return min(ahead, behind, quirks.side - aside) - inset, math.hypot(max(ahead, behind), quirks.side + aside)


@leaf
def _is_on_body(beams: Beams, quirks: Quirks, beam: int, distance: float, inset: float) -> bool:
    angle = beams.yaw + beams.first + beam * beams.increment
    x, y = beams.x + distance * math.cos(angle), beams.y + distance * math.sin(angle)
    return inset - quirks.rear <= x <= quirks.front - inset and abs(y) <= quirks.side - inset


@leaf
def _next_hit(kinds: Kinds, beam: int, step: int) -> int:
    """Return the next beam to one side that had a return, past any dropouts, or -1."""
    for other in range(beam + step, beam + step * (DROPOUTS + 1), step):
        if 0 <= other < len(kinds) and (kinds[other] == HIT or kinds[other] == MIXED):
            return other
    return -1


@leaf
def _continues(length: Array, kinds: Kinds, beam: int, beside: int, error: float) -> bool:
    """Return whether a hit is in line with the two to one side. Along a wall, 1 / range is nearly linear in angle."""
    further = _next_hit(kinds, beside, 1 if beside > beam else -1)
    if further < 0:
        return False
    slope = (1 / length[beside] - 1 / length[further]) / (beside - further)
    expected = 1 / max(1 / length[beside] + slope * (beam - beside), 1e-9)
    return bool(abs(expected - length[beam]) < 1.5 * error + 0.1 * abs(length[beam] - length[beside]))


@leaf
def _classify(ranges: Array, beams: Beams, quirks: Quirks, length: Array, kinds: Kinds) -> None:
    """Fill in each beam's length and kind, by REP 117 and the driver's quirks. Missing returns have no length yet."""
    beyond = _body_ranges(beams, quirks, 0.0)[1]
    for i in range(len(ranges)):
        distance, masked = beams.range_min if ranges[i] == -np.inf else ranges[i], False
        for k in range(len(quirks.masked)):
            low, high = quirks.masked[k, 0], quirks.masked[k, 1]
            masked = masked or (beams.first + i * beams.increment - low) % math.tau <= high - low
        if masked:
            continue
        if distance > 0 and beams.range_min <= distance < beams.range_max:
            if distance > beyond or not _is_on_body(beams, quirks, i, distance, 0.0):
                length[i], kinds[i] = distance, HIT
        elif distance >= beams.range_max or (quirks.invalid_is_clear and (ranges[i] == 0 or math.isnan(distance))):
            kinds[i] = MISSING

    error = quirks.range_error
    for i in range(1, len(ranges) - 1):
        if kinds[i] != HIT or (
            kinds[i - 1] == HIT == kinds[i + 1] and abs(length[i + 1] - length[i - 1]) <= quirks.edge
        ):
            continue
        before, after = _next_hit(kinds, i, -1), _next_hit(kinds, i, 1)
        if min(before, after) >= 0:
            near, far = min(length[before], length[after]), max(length[before], length[after])
            between = far - near > quirks.edge and near + max(error, quirks.edge / 2) < length[i] < far - error
            if between and not (
                _continues(length, kinds, i, before, error) or _continues(length, kinds, i, after, error)
            ):
                kinds[i] = MIXED


@leaf
def _shown_dark_range(length: Array, kinds: Kinds, beam: int, step: int, increment: float) -> float:
    """Return the dark range (m) that a beam shows, if it and those to one side end on a wall at a glance; else 0.

    An echo falls with the square of the range r. So if the wall answers, all obstacles do within
    r sqrt(DARKEST). Along a wall, 1 / r is linear in the angle. A reflector or a post cannot pass for one.
    """
    inner = beam + step * WALL_GAPS
    if min(beam, inner) < 0 or max(beam, inner) >= len(kinds):
        return 0.0
    for other in range(beam, inner + step, step):
        if kinds[other] != HIT and kinds[other] != MIXED:
            return 0.0
    slope = (1 / length[inner] - 1 / length[beam]) / WALL_GAPS
    for gaps in range(1, WALL_GAPS):
        if abs(1 / length[beam + step * gaps] - 1 / length[beam] - slope * gaps) > 1.25 * slope:
            return 0.0
    is_glancing = increment / math.hypot(increment, slope * length[beam]) < GLANCE
    return float(length[beam]) * math.sqrt(DARKEST) if is_glancing else 0.0


@leaf
def _bound_missing(length: Array, kinds: Kinds, beams: Beams, quirks: Quirks, blind: NDArray[np.bool_]) -> float:
    """Give each missing return the length that it frees, and note which of them start `blind` outside the body.

    That is the dark range. A run of them in one surface frees only up to it, or is left for its neighbours to bridge.
    A run in which a wall fades out may free more. Returns the longest dark range (m) that was used.
    """
    first, furthest, error, increment = 0, quirks.dark_range, quirks.range_error, abs(beams.increment)
    exposed = beams.range_min >= _body_ranges(beams, quirks, error)[0]
    while first < len(length):
        last = first
        while last < len(length) and kinds[last] == MISSING:
            last += 1
        if last > first:
            before, after = length[first - 1] if first else 0.0, length[last] if last < len(length) else 0.0
            angle, dark = (last - first + 1) * increment, quirks.dark_range
            if last - first > DROPOUTS and dark < quirks.best_dark_range:
                one = _shown_dark_range(length, kinds, first - 1, -1, increment)
                shown = max(one, _shown_dark_range(length, kinds, last, 1, increment))
                dark = max(dark, min(shown, quirks.best_dark_range))
            reach, furthest = min(dark, beams.range_max), max(furthest, dark)
            chord = math.sqrt(max(before**2 + after**2 - 2 * before * after * math.cos(angle), 0.0))
            if last - first <= DROPOUTS or (min(before, after) > 0 and angle < math.pi and chord < 2 * quirks.side):
                reach = min(reach, min(before, after))
                reach = 0.0 if reach * angle <= quirks.thinnest else reach
            for i in range(first, last):
                length[i] = reach
                blind[i] = exposed and reach > 0 and not _is_on_body(beams, quirks, i, beams.range_min, error)
        first = last + 1
    return furthest


@kernel
def interpret(ranges: Array, beams: Beams, quirks: Quirks) -> Returns:
    """Return what a scan's ranges mean."""
    length, kinds, blind = np.zeros(len(ranges)), np.zeros(len(ranges), np.int8), np.zeros(len(ranges), np.bool_)
    _classify(ranges, beams, quirks, length, kinds)
    dark_range = _bound_missing(length, kinds, beams, quirks, blind)
    hit, hits, missing, blinds = np.empty(len(ranges), np.bool_), 0, 0, 0
    for i in range(len(ranges)):
        hit[i] = kinds[i] == HIT
        hits, missing, blinds = hits + hit[i], missing + (kinds[i] == MISSING), blinds + blind[i]
    return Returns(length, kinds, hit, blind, hits > 0, missing > 0, blinds > 0, dark_range)
