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

Kinds = NDArray[np.int8]

INVALID, HIT, MIXED, MISSING = range(4)
"""A MIXED range ends on no surface: it lies between two, or is speckle. A MISSING one had no return."""
DROPOUTS = 3
"""Beams. So short a run of missing returns is a failed measurement, whatever lies beside it."""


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
    """What is needed of the vehicle file. The body's sizes include the range's error, and `edge` (m) is a jump."""

    rear: float
    front: float
    side: float
    range_error: float
    edge: float
    dark_range: float
    thinnest: float
    invalid_is_clear: bool
    masked: Array


class Returns(NamedTuple):
    """Each beam's `length` (m) and kind, whether it `hit`, and whether it starts `blind`; and whether any does."""

    length: Array
    kinds: Kinds
    hit: NDArray[np.bool_]
    blind: NDArray[np.bool_]
    any_hit: bool
    any_missing: bool
    any_blind: bool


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
def _bound_missing(length: Array, kinds: Kinds, beams: Beams, quirks: Quirks, blind: NDArray[np.bool_]) -> None:
    """Give each missing return the length that it frees, and note which of them start `blind` outside the body.

    That is the dark range. A run of them in one surface frees only up to it, or is left for its neighbours to bridge.
    """
    first, dark, error = 0, min(quirks.dark_range, beams.range_max), quirks.range_error
    exposed = beams.range_min >= _body_ranges(beams, quirks, error)[0]
    while first < len(length):
        last = first
        while last < len(length) and kinds[last] == MISSING:
            last += 1
        if last > first:
            before, after = length[first - 1] if first else 0.0, length[last] if last < len(length) else 0.0
            angle, reach = (last - first + 1) * abs(beams.increment), dark
            chord = math.sqrt(max(before**2 + after**2 - 2 * before * after * math.cos(angle), 0.0))
            if last - first <= DROPOUTS or (min(before, after) > 0 and angle < math.pi and chord < 2 * quirks.side):
                reach = min(dark, min(before, after))
                reach = 0.0 if reach * angle <= quirks.thinnest else reach
            for i in range(first, last):
                length[i] = reach
                blind[i] = exposed and reach > 0 and not _is_on_body(beams, quirks, i, beams.range_min, error)
        first = last + 1


@kernel
def interpret(ranges: Array, beams: Beams, quirks: Quirks) -> Returns:
    """Return what a scan's ranges mean."""
    length, kinds, blind = np.zeros(len(ranges)), np.zeros(len(ranges), np.int8), np.zeros(len(ranges), np.bool_)
    _classify(ranges, beams, quirks, length, kinds)
    _bound_missing(length, kinds, beams, quirks, blind)
    hit, hits, missing, blinds = np.empty(len(ranges), np.bool_), 0, 0, 0
    for i in range(len(ranges)):
        hit[i] = kinds[i] == HIT
        hits, missing, blinds = hits + hit[i], missing + (kinds[i] == MISSING), blinds + blind[i]
    return Returns(length, kinds, hit, blind, hits > 0, missing > 0, blinds > 0)
