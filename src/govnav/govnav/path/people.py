"""The proof that the car is at rest before anything that moves can meet its leading face.

Whatever lay outside the space that one scan proved is, a time later, within that time at `people.speed` of its border.
So each place that the face reaches while it still moves must lie that far inside.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.path.longitudinal import Travel
from govnav.perception.drift import DriftLog
from govnav.perception.free_space import FreeSpace
from govnav.vehicle import Vehicle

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


class PeopleBound:
    """Checks stops against each lidar's newest sweep. One of them must do alone: older proofs say nothing of movers."""

    def __init__(self, vehicle: Vehicle, free_space: FreeSpace, drift: DriftLog) -> None:
        self._vehicle, self._free_space, self._drift = vehicle, free_space, drift
        least_slack(Proof(np.eye(3), np.eye(3), (0.0, 0.0), 0.0), np.zeros((1, 2, 2)), np.zeros(1), 0.0)

    def slack(
        self, now: float, zone: Array, behind: int, travel: Travel, heading: float, spacing: float
    ) -> tuple[float, tuple[float, float]]:
        """Return the slack (m) of a stop, which must not be negative, and the place that leaves least.

        The `zone` has a trapezoid for each station, of which `behind` are before the car's predicted one.
        """
        vehicle, best = self._vehicle, (-math.inf, (float(zone[-1, 1, 0]), float(zone[-1, 1, 1])))
        faces = np.ascontiguousarray(zone[:, 1:3])
        # The true face may lie behind a trapezoid's front by twice what that is longer than the body at each end.
        inset = (
            np.hypot(*(zone[:, 1] + zone[:, 2] - zone[:, 0] - zone[:, 3]).T) / 2
            - vehicle.body.front
            - vehicle.body.rear
        )
        moving = self._last_moving(travel, (np.arange(len(zone)) - behind + 0.5) * spacing)
        for shown in self._free_space.newest.values():
            sweep = shown.sweep
            ends = sweep.rays[[0, -1], :2]
            origin = float(ends[:, 0].mean()), float(ends[:, 1].mean())
            reach = vehicle.people.speed * (now - sweep.stamp + vehicle.lidars[sweep.lidar].stamp_error + moving)
            lost = self._drift.latest.since(shown.mark).plus(self._drift.uncounted)
            needs = (
                reach
                + inset
                + lost.position
                + (travel.reach + reach + max(vehicle.body.front, vehicle.body.rear)) * lost.heading
            )
            proof = Proof(shown.outline, shown.spikes, origin, math.dist(*ends) / 2 + 0.1 * spacing)
            spare, x, y = least_slack(proof, faces, needs, heading)
            best = max(best, (spare, (x, y)))
        return best

    def _last_moving(self, travel: Travel, distances: Array) -> Array:
        """Return the latest time (s) from now at which the car may still be moving short of each distance (m)."""
        drive, timing = self._vehicle.drive, self._vehicle.timing
        period, lag = 1 / timing.rate, drive.lag + drive.lag_error
        speed = max(travel.last_speed, drive.dead_band) * (1 + drive.gain_error)
        coasting = lag * math.log(max(speed / AT_REST, 1.0)) + max(speed / drive.braking - lag, 0.0)
        pulsing = (drive.dead_band > 0) * (drive.lag + 2 * period)
        least = np.minimum.accumulate(travel.places[-2::-1, 0])[::-1]
        ticks = np.searchsorted(least, distances + travel.noise, side="right")
        times = np.where(ticks < len(least), ticks * period, (len(least) - 1) * period + coasting + pulsing)
        return np.asarray(times + timing.delay + timing.delay_error)
