"""The proof that the car is at rest before anything that moves can meet its leading face.

Whatever lay outside the space that one scan proved is, a time later, within that time at `people.speed` of its border.
So each place that the face reaches while it still moves must lie that far inside.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.certify.types import Certificate
from govnav.compiled import kernel, leaf
from govnav.geometry import Array

AT_REST = 0.05
"""m/s below which the car counts as at rest."""
WATCHED = 1.0
"""m of slack beyond which none is measured."""


class Proof(NamedTuple):
    """What one sweep showed: its `outline` and its blind `spikes`, as rows of (x, y, error).

    All its beams began within `travel` (m) of `origin`.
    """

    outline: Array
    spikes: Array
    origin: tuple[float, float]
    travel: float


@leaf
def _to_segment(x: float, y: float, one: Array, other: Array) -> float:
    dx, dy = other[0] - one[0], other[1] - one[1]
    share = min(max(((x - one[0]) * dx + (y - one[1]) * dy) / max(dx * dx + dy * dy, 1e-18), 0.0), 1.0)
    return math.sqrt((one[0] + share * dx - x) ** 2 + (one[1] + share * dy - y) ** 2)


@leaf
def _side(point: Array, one: Array, other: Array) -> float:
    return float((other[0] - one[0]) * (point[1] - one[1]) - (other[1] - one[1]) * (point[0] - one[0]))


@leaf
def _between(a: Array, b: Array, c: Array, d: Array) -> float:
    """Return the distance between the segments from `a` to `b` and from `c` to `d`."""
    if _side(c, a, b) * _side(d, a, b) < 0 and _side(a, c, d) * _side(b, c, d) < 0:
        return 0.0
    one = min(_to_segment(a[0], a[1], c, d), _to_segment(b[0], b[1], c, d))
    return min(one, min(_to_segment(c[0], c[1], a, b), _to_segment(d[0], d[1], a, b)))


@leaf
def _is_inside(outline: Array, point: Array) -> bool:
    winding = 0
    for i in range(len(outline)):
        one, other = outline[i - 1], outline[i]
        if (one[1] <= point[1]) != (other[1] <= point[1]) and (_side(point, one, other) > 0) == (other[1] > one[1]):
            winding += 1 if other[1] > one[1] else -1
    return winding != 0


@kernel
def least_slack(proof: Proof, faces: Array, needs: Array, heading: float) -> tuple[float, float, float]:
    """Return the least by which a face is further inside the proof than it `needs` (m) to be, and the place to blame.

    `faces` is shaped (count, 2 ends, 2). The car drives towards `heading`, and the borders of a blind sector that
    points away from that do not count.
    """
    (x, y), centre, least = proof.origin, (faces[-1, 0] + faces[-1, 1]) / 2, WATCHED
    if not _is_inside(proof.outline, centre):
        return -math.inf, centre[0], centre[1]
    reach = needs.max() + WATCHED + np.sqrt(((faces - centre) ** 2).sum(axis=2).max())
    blamed = centre[0], centre[1]
    for loop in (proof.outline, proof.spikes):
        for i in range(len(loop)):
            one, other = loop[i - 1], loop[i]
            error = math.sqrt(2) * max(one[2], other[2])
            if _to_segment(centre[0], centre[1], one, other) > reach + error:
                continue
            if math.hypot(other[0] - x, other[1] - y) < math.hypot(one[0] - x, one[1] - y):
                one, other = other, one
            onwards = (other[0] - x) * math.cos(heading) + (other[1] - y) * math.sin(heading)
            if math.hypot(one[0] - x, one[1] - y) <= proof.travel and onwards <= proof.travel:
                continue
            for face in range(len(faces)):
                spare = _between(faces[face, 0], faces[face, 1], one, other) - error - needs[face]
                if spare < least:
                    least, blamed = spare, (one[0], one[1])
    return least, blamed[0], blamed[1]


class Sighting(NamedTuple):
    """A `proof` that was begun no earlier than `stamp`. Since then the car may have lost `position` and `heading`."""

    proof: Proof
    stamp: float
    position: float
    heading: float


def slack(certificate: Certificate, sightings: Iterable[Sighting], speed: float) -> tuple[float, tuple[float, float]]:
    """Return the slack (m) of a stop against what moves at a speed (m/s), and the place that leaves least.

    It must not be negative. One sighting must do alone, since older proofs say nothing of what moves.
    """
    state, zone, funnel, car = certificate.state, certificate.zone, certificate.funnel, certificate.state.car
    faces, best = np.ascontiguousarray(zone[:, 1:3]), (-math.inf, (zone.item(-1, 1, 0), zone.item(-1, 1, 1)))
    heading = state.pose.yaw + (math.pi if certificate.candidate.direction < 0 else 0.0)
    # The true face may lie behind a quadrilateral's front by as much as that is longer than the body.
    inset = np.hypot(*(zone[:, 1] + zone[:, 2] - zone[:, 0] - zone[:, 3]).T) / 2 - car.front - car.rear

    # The last moment at which the car may be short of each quadrilateral's end, and still moving.
    moving = np.flatnonzero(funnel[:, types.FASTEST] > AT_REST)
    least = np.minimum.accumulate((funnel[:, types.DISTANCE] - funnel[:, types.ALONG])[::-1])[::-1]
    rows = np.minimum(least.searchsorted(certificate.ends, side="right"), moving.max(initial=0) + 1)
    moments = state.measured + funnel[np.minimum(rows, len(funnel) - 1), types.TIME]
    for proof, stamp, position, turn in sightings:
        reach = speed * (moments - stamp)
        needs = reach + inset + position + (certificate.ends[-1] + reach + max(car.front, car.rear)) * turn
        spare, x, y = least_slack(proof, faces, needs, heading)
        best = max(best, (spare, (x, y)))
    return best
