"""Rows of waypoints, as in a field: straight runs with turns between them that are too tight to be rounded.

The car drives such a row from end to end, and turns beyond it, in the headland.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, wrap
from govnav.planning.path import arc_lengths

STRAIGHT = 0.1
"""Turning radii within which the waypoints of a straight run keep to their line."""
KINK = 0.15
"""rad, the least turn that ends a run. Noise within `STRAIGHT` makes smaller ones."""
SHARP = 2.0
"""rad. An arc that rounds a sharper corner misses its tip by more than 0.85 turning radii."""
SHORTEST_ROW = 1.0
"""Turning radii. Shorter runs are the chords of a bend."""
DENSE = 3.0
"""Turning radii between waypoints, under which a turn at one end of a run would make the car miss the next."""
NARROW = 2.2
"""Turning radii between two rows, under which a half circle of the curvature that plans use does not fit."""
BULGING = 1.5
"""Turning radii between two rows, from which a half circle that bulges still passes all the waypoints of the turn."""
INCIDENTAL = 0.42
"""Turning radii from the end of a row within which a waypoint is passed without being aimed at."""
RELEASE = 2.0
"""Turning radii of a row that are left free to round a corner that is not tight."""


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


def _is_tight(points: Array, one: tuple[int, int], other: tuple[int, int], radius: float) -> bool:
    """Return whether the turn from one run to a later one must be made beyond their ends."""
    lengths = [math.dist(points[first], points[last]) for first, last in (one, other)]
    if min(lengths) < SHORTEST_ROW * radius or abs(wrap(_bearing(points, *other) - _bearing(points, *one))) < SHARP:
        return False
    link, span = points[one[1] : other[0] + 1], math.dist(points[one[1]], points[other[0]])
    if not _are_incidental(link, radius).all():
        return span < BULGING * radius and arc_lengths(link)[-1] < min(*lengths, math.pi * radius)
    dense = all(
        last - first > max(1, length / (DENSE * radius))
        for (first, last), length in zip((one, other), lengths, strict=True)
    )
    return dense or STRAIGHT * radius < span < min(*lengths, NARROW * radius)


def _are_incidental(link: Array, radius: float) -> NDArray[np.bool_]:
    """Return which points of a turn lie close to either of its ends."""
    return np.asarray(np.minimum(np.hypot(*(link - link[0]).T), np.hypot(*(link - link[-1]).T)) < INCIDENTAL * radius)


def find_rows(points: Array, radius: float) -> tuple[Array, NDArray[np.bool_]]:
    """Return the heading (rad) of the row that each point is in, or NaN, and which are passed in a turn anyway."""
    headings, incidental = np.full(len(points), math.nan), np.zeros(len(points), np.bool_)
    if len(points) < 4:
        return headings, incidental
    runs, turns, index = list(pairwise(_corners(points, STRAIGHT * radius))), [], 0
    while index < len(runs):
        # A half circle has up to five chords. Of the runs that could follow, the longest is the row.
        later = [other for other in runs[index + 1 : index + 7] if _is_tight(points, runs[index], other, radius)]
        if later:
            turns.append((runs[index], row := max(later, key=lambda run: math.dist(points[run[0]], points[run[1]]))))
        index = runs.index(row) if later else index + 1
    firm = {0, len(points) - 1, *(end for one, other in turns for end in (one[1], other[0]))}
    # Where two rows share a point, it ends the first.
    for first, last in sorted({run for turn in turns for run in turn}, reverse=True):
        row_points, held = points[first : last + 1], np.ones(last + 1 - first, np.bool_)
        for end in {first, last} - firm:
            held &= np.hypot(*(row_points - points[end]).T) > RELEASE * radius
        held[[0, -1]] |= [first in firm, last in firm]
        headings[first : last + 1][held] = _bearing(points, first, last)
    for (_, leaves), (enters, _) in turns:
        incidental[leaves + 1 : enters] = _are_incidental(points[leaves : enters + 1], radius)[1:-1]
    return headings, incidental
