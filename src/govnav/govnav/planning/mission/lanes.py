"""Lanes: the curves to drive along waypoints that lie too close together to be aimed at one by one.

A lane rounds the corners that it can. At one that is too tight, as between the rows of a field, it ends, and the car
turns beyond it, in the headland, to enter the next.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, transform, wrap
from govnav.planning.mission.rounding import round_off
from govnav.planning.path import arc_lengths

STRAIGHT = 0.1
"""Turning radii within which the waypoints of a straight run keep to their line."""
KINK = 0.15
"""rad, the least turn that ends a run. Noise within `STRAIGHT` makes smaller ones."""
SHARP = 2.0
"""rad. An arc that rounds a sharper corner misses its tip by more than 0.85 turning radii."""
SHORTEST_ROW = 1.0
"""Turning radii. Shorter runs are the chords of a bend."""
CHORDS = 5
"""The most runs that a half circle between two rows falls into."""
ROW_SPACING = 3.0
"""Turning radii between a row's waypoints, under which rounding its end would make the car miss the next."""
NARROW = 2.2
"""Turning radii between two rows, under which a half circle of the curvature that plans use does not fit."""
RETRACING = 0.03
"""Turning radii within which a run leads back along the last. The car may then simply reverse."""
INCIDENTAL = 0.42
"""Turning radii from the end of a row within which a waypoint is passed without being aimed at."""
CLOSE = 1.2
"""Turning radii between waypoints, under which the car cannot aim at one without regard to the next."""
CORNER = 0.6
"""rad. A gentler turn between close waypoints is taken well by aiming at them one by one."""
RELEASE = 2.0
"""Turning radii at an open end of a lane, which are left free for the turn into it or out of it."""

Run = tuple[int, int]
"""The indices of a first and a last waypoint."""


class Lanes(NamedTuple):
    """For each waypoint: its lane's heading (rad) or NaN, and how far (m) that lies to its left.

    One that is `incidental` lies in the turn between two rows, and close enough to either to be passed anyway.
    """

    headings: Array
    asides: Array
    incidental: NDArray[np.bool_]


def _corners(points: Array, tolerance: float) -> list[int]:
    """Return the ends of the straight runs, by Douglas and Peucker's method.

    Each point is compared with the place at the same share of the chord, so a line that doubles back is not straight.
    """
    lengths, found, spans = arc_lengths(points), {0, len(points) - 1}, [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        shares = (lengths[first : last + 1] - lengths[first]) / max(lengths[last] - lengths[first], 1e-12)
        off = np.hypot(*(points[first] + np.outer(shares, points[last] - points[first]) - points[first : last + 1]).T)
        if off.max() > tolerance:
            found.add(corner := first + int(off.argmax()))
            spans += [(first, corner), (corner, last)]
    kept = [0]
    for corner, after in pairwise(sorted(found)[1:]):
        if abs(wrap(_bearing(points, corner, after) - _bearing(points, kept[-1], corner))) > KINK:
            kept.append(corner)
    return [*kept, len(points) - 1]


def _bearing(points: Array, first: int, last: int) -> float:
    dx, dy = points[last] - points[first]
    return math.atan2(dy, dx)


def _turn(points: Array, one: Run, other: Run) -> float:
    return abs(wrap(_bearing(points, *other) - _bearing(points, *one)))


def _length(points: Array, run: Run) -> float:
    return math.dist(points[run[0]], points[run[1]])


def _is_tight(points: Array, one: Run, other: Run, radius: float) -> bool:
    """Return whether two runs are rows, between which the car must turn beyond their ends."""
    shorter, link = min(_length(points, run) for run in (one, other)), points[one[1] : other[0] + 1]
    if shorter < SHORTEST_ROW * radius or _turn(points, one, other) < SHARP:
        return False
    to_ends = np.minimum(np.hypot(*(link - link[0]).T), np.hypot(*(link - link[-1]).T))
    along = Pose(points[one[1], 0], points[one[1], 1], _bearing(points, *one)).inverse()
    retraces = np.abs(transform(along, points[list(other)])[:, 1]).max() < RETRACING * radius
    if retraces or to_ends.max() > INCIDENTAL * radius:
        return False
    dense = all(run[1] - run[0] > max(1, _length(points, run) / (ROW_SPACING * radius)) for run in (one, other))
    return dense or STRAIGHT * radius < math.dist(link[0], link[-1]) < min(shorter, NARROW * radius)


def _tight_turns(points: Array, runs: list[Run], radius: float) -> Iterator[tuple[Run, Run]]:
    """Yield each row that ends in a tight turn, with the row after that."""
    index = 0
    while index < len(runs):
        one, index = runs[index], index + 1
        if later := [other for other in runs[index : index + CHORDS + 1] if _is_tight(points, one, other, radius)]:
            other = max(later, key=lambda run: _length(points, run))
            index = runs.index(other, index)
            yield one, other


def _chains(links: NDArray[np.bool_]) -> list[Run]:
    """Return the first and last points of each unbroken chain, where link `i` joins point `i` to the next."""
    edges = np.flatnonzero(np.diff(links, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _cut(chain: Run, cuts: Iterable[int]) -> list[Run]:
    return list(pairwise([chain[0], *sorted(cut for cut in cuts if chain[0] < cut < chain[1]), chain[1]]))


def find_lanes(points: Array, radius: float) -> Lanes:
    """Return the lanes through rows of (x, y), for a car with this turning radius (m)."""
    count, lengths = len(points), arc_lengths(points)
    lanes = Lanes(np.full(count, math.nan), np.zeros(count), np.zeros(count, np.bool_))
    if count < 4:
        return lanes
    runs = list(pairwise(_corners(points, STRAIGHT * radius)))
    corners = {one[1]: _turn(points, one, other) for one, other in pairwise(runs)}
    held, firm = np.diff(lengths) < CLOSE * radius, set[int]()
    for one, other in _tight_turns(points, runs, radius):
        held[slice(*one)], held[one[1] : other[0]], held[slice(*other)] = True, False, True
        lanes.incidental[one[1] + 1 : other[0]] = True
        firm |= {one[1], other[0]}
    firm |= {0} if firm else set()
    cuts = firm | {corner for corner, turn in corners.items() if turn > SHARP}
    pending = [run for chain in _chains(held) for run in _cut(chain, cuts)]
    while pending:  # From the last to the first, so that a point which two lanes share ends the earlier one.
        first, last = pending.pop()
        inner = {corner: turn for corner, turn in corners.items() if first < corner < last}
        if _is_moot(lengths[last] - lengths[first], {first, last} & firm - {0}, inner.values(), radius):
            continue
        curve = round_off(points[first : last + 1], radius)
        misfits = ([at for at in inner if low <= at - first < high] for low, high in _chains(~curve.fits))
        if breaks := {max(each, key=inner.__getitem__) for each in misfits if each}:
            firm |= breaks
            pending += _cut((first, last), breaks)
            continue
        kept, along = curve.fits.copy(), lengths[first : last + 1]
        for end in {first, last} - firm - {count - 1}:
            kept &= np.abs(along - lengths[end]) > RELEASE * radius
        kept[[0, -1]] |= [first in firm, last in firm]
        lanes.headings[first : last + 1][kept] = curve.headings[kept]
        lanes.asides[first : last + 1][kept] = curve.asides[kept]
    return lanes


def _is_moot(length: float, firm_ends: set[int], turns: Iterable[float], radius: float) -> bool:
    """Return whether a chain of waypoints needs no lane: it goes nowhere, or has neither a tight end nor a corner."""
    return length < STRAIGHT * radius or not (firm_ends or max(turns, default=0.0) > CORNER)
