"""The two integrals of the lateral bound, the heading error and the offset, and where they put the body."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.path.arithmetic import plus, product, read, size, widen

CURVATURE, SLOPE, HEADING_DEFECT, CURVATURE_DEFECT, LENGTH_DEFECT = range(5)
"""The columns of a leg's shape, which but for the first are bounds from one row to the next."""
FRONT, REAR, OFFSET, HEADING = 0, 2, 4, 6
"""The columns of a swing: the least and the largest offset of the body's ends and axle, and the heading error."""
CRABBING, TWIST = range(2)
"""What a metre can add to the offset beyond the sine of the heading error, and to that error."""


class Extent(NamedTuple):
    """How far (m) the body reaches from the rear axle's middle, seen in the direction of travel."""

    ahead: float
    behind: float
    half_width: float


class Place(NamedTuple):
    """The rear axle's offset (m) from the path, and the heading error (rad)."""

    offset: Interval
    heading: Interval


class Way(NamedTuple):
    """What moves a place's bounds on: the `curvature` (1/m), and the axle's `slip` (rad).

    The axle's course is within `outward` (rad) of the heading's bounds, and the offset's go off them by `aside`.
    """

    curvature: Interval
    slip: Interval
    outward: Interval
    aside: Interval


class Advance(NamedTuple):
    """The `place` after a length of path, and the distance `driven` for each metre of it.

    In a metre, the offset changes by the sine of the heading error give or take `crabbing`.
    """

    place: Place
    driven: Interval
    crabbing: float


@leaf
def advance(place: Place, way: Way, shape: Array, row: float, direction: int, length: float) -> Advance:
    """Return how the car gets along a length of path about `row`."""
    curvature, slip, aside = way.curvature, way.slip, way.aside
    at = min(max(int(row), 0), len(shape) - 1)
    bend = direction * read(shape[:, CURVATURE], row)
    course = size(plus(place.heading, way.outward, 1.0)) + abs(length) * (size(curvature) + abs(bend))
    cos, inner = math.cos(min(course, 1.5)), product(widen(place.offset, abs(length) * course), Interval(bend, bend))
    inner = widen(Interval(1 - inner.high, 1 - inner.low), shape[at, LENGTH_DEFECT])
    driven = Interval(inner.low * (1 - size(slip) ** 2), inner.high / cos)
    rate = product(curvature, driven)
    heading = plus(
        place.heading, widen(Interval(rate.low - bend, rate.high - bend), shape[at, CURVATURE_DEFECT]), length
    )
    low = math.tan(max((place.heading.low + heading.low) / 2 + aside.low, -1.5))
    high = math.tan(min((place.heading.high + heading.high) / 2 + aside.high, 1.5))
    sideways = product(inner, Interval(low, high))
    if length > 0:  # A car can pass a bound only from that bound, so each has the radius of its own side.
        spread = abs(bend) * length * course + shape[at, LENGTH_DEFECT]
        sideways = Interval(
            low * (1 - bend * place.offset.low) - abs(low) * spread,
            high * (1 - bend * place.offset.high) + abs(high) * spread,
        )
    offset = plus(place.offset, widen(sideways, shape[at, HEADING_DEFECT]), length)
    steepest = math.sqrt(1 - cos * cos) / cos
    crabbing = (
        size(slip) + steepest * (1 - cos + size(Interval(inner.low - 1, inner.high - 1))) + shape[at, HEADING_DEFECT]
    )
    return Advance(Place(offset, heading), driven, crabbing)


@leaf
def note(swing: Array, place: Place, body: Extent, sag: float, first: bool) -> None:
    """Make a row of the swing hold this place, and what lies within `sag` (m) of it."""
    low, high = math.sin(place.heading.low), math.sin(place.heading.high)
    offset = widen(place.offset, sag)
    ends = (
        (FRONT, offset.low + body.ahead * low, offset.high + body.ahead * high),
        (REAR, offset.low - body.behind * high, offset.high - body.behind * low),
        (OFFSET, offset.low, offset.high),
    )
    for column, least, most in ends:
        swing[column] = least if first else min(swing[column], least)
        swing[column + 1] = most if first else max(swing[column + 1], most)
    swing[HEADING] = size(place.heading) if first else max(swing[HEADING], size(place.heading))


@leaf
def trail_tail(swing: Array, rates: Array, station: int, behind: float, spacing: float) -> None:
    """Narrow a station's swing of the tail, which is nearly where the axle was. `rates` has a row for each."""
    first = station - math.ceil(behind / spacing)
    if first < 1:
        return
    crabbing = twist = 0.0
    for each in range(first, station + 1):
        crabbing, twist = max(crabbing, rates[each, CRABBING]), max(twist, rates[each, TWIST])
    apart, later = behind * (crabbing + twist * behind / 2), min(first + 1, station)
    own = swing[station]
    own[REAR] = max(own[REAR], min(swing[first, OFFSET], swing[later, OFFSET]) - apart)
    own[REAR + 1] = min(own[REAR + 1], max(swing[first, OFFSET + 1], swing[later, OFFSET + 1]) + apart)
