"""What a scan means in the light of the scans before it.

A missing return may be open space, something dark, a mirror or a part of the car. It frees the dark range only
where nothing speaks for the other three: no surface is remembered on its beam, and the beam has answered before or
points where the car drives.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.messages import Odometry
from govnav.perception.ageing import OUTAGE, STOOD
from govnav.perception.drift import DriftLog
from govnav.perception.recall import ANSWERED, COLUMNS, Moment, Recalled, Scope, recall
from govnav.perception.returns import HIT, MISSING, Beams, Returns, best_dark_range
from govnav.perception.shadows import find_dark
from govnav.perception.speckle import Grain, despeckle
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import CREEP

BEARINGS = 720
"""Sectors round the car, in each of which it is noted whether the lidar has ever had a return."""
AHEAD = 0.55 * math.pi
"""rad to each side of the way that the car drives, within which a lidar is taken to have a clear view."""
MOST_POINTS = 8192
"""Beyond these, the points that have been silent for longest are dropped."""
CHANGED, LEAST_CHANGED = 0.2, 25
"""The share, and the least number, of points that one scan must contradict to show that the car was moved."""
STILL = 0.05
"""m/s below which the car counts as standing."""
PASSING = 1.0
"""s for which someone who walks past may answer from one place."""


class Review(NamedTuple):
    """The fields of a `Sweep` that have the same names."""

    dark: NDArray[np.bool_] | None
    presumed: Array | None
    displaced: bool


@kernel
def _withhold(
    returns: Returns, sure: NDArray[np.bool_], found: Recalled, beams: Beams, trusted: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], Array, bool, bool]:
    """Shorten the missing returns. Return which end on something dark, the presumed lengths, and if either matters."""
    length, presumed, dark = returns.length, returns.length.copy(), np.zeros(len(sure), np.bool_)
    any_dark = any_withheld = False
    width = max(abs(beams.increment) * BEARINGS / math.tau, 1.0)
    for i in range(len(length)):
        bearing = (beams.yaw + beams.first + i * beams.increment) * (BEARINGS / math.tau)
        if sure[i]:
            for sector in range(math.ceil(bearing - width / 2), math.floor(bearing + width / 2) + 1):
                trusted[sector % BEARINGS] = True
        if returns.kinds[i] != MISSING or not length[i]:
            continue
        if found.dark[i] < math.inf:
            length[i] = presumed[i] = max(min(found.dark[i], found.recent[i]), beams.range_min, 1e-3)
            dark[i] = returns.hit[i] = any_dark = True
        elif found.hidden[i] or not trusted[round(bearing) % BEARINGS]:
            length[i] = presumed[i] = 0.0
        elif found.expected[i]:
            length[i], presumed[i], any_withheld = 0.0, min(length[i], found.recent[i]), True
    return dark, presumed, any_dark, any_withheld


@kernel
def _review(
    kept: tuple[Array, Array, NDArray[np.bool_]],
    rays: Array,
    returns: Returns,
    beams: Beams,
    now: Moment,
    grain: Grain,
    scope: Scope,
    may_be_moved: bool,
) -> tuple[Array, Array, NDArray[np.bool_], Array, bool, bool, bool]:
    """Return the points and lone hits that replace those `kept`, what `_withhold` does, and if the car was moved."""
    points, lone, trusted = kept
    sure, lone = despeckle(rays, returns, abs(beams.increment), grain, lone)
    found = recall(points, rays, returns, sure, now, scope)
    displaced = may_be_moved and found.changed > max(CHANGED * found.tested, LEAST_CHANGED)
    if displaced:
        found = recall(points[:0], rays, returns, sure, now, scope)
    if returns.any_missing:
        shadow = find_dark(found, rays, returns, now, scope)
        if len(shadow):
            found = recall(_stacked(found.points, shadow), rays, returns, sure, now, scope)
    dark, presumed, any_dark, any_withheld = _withhold(returns, sure, found, beams, trusted)
    return found.points, lone, dark, presumed, any_dark, any_withheld, displaced


@kernel
def _stacked(one: Array, other: Array) -> Array:
    """Do what `np.concatenate` does, which takes seconds to compile."""
    both = np.empty((len(one) + len(other), COLUMNS))
    for row in range(len(both)):
        for column in range(COLUMNS):
            both[row, column] = one[row, column] if row < len(one) else other[row - len(one), column]
    return both


class SurfaceMemory:
    """The surfaces that one of a vehicle's lidars has shown, in the frame of the odometry that `drift` logs."""

    def __init__(self, vehicle: Vehicle, drift: DriftLog, index: int = 0) -> None:
        self._drift, self._leading = drift, 0.0 if leading_direction(vehicle) > 0 else math.pi
        vehicle = vehicle.with_lidar(index)
        body, lidar, noise = vehicle.body, vehicle.lidar, vehicle.lidar.range_error + vehicle.odometry.position_error
        spacing = body.width / 6
        self._grain = Grain(lidar.thinnest_obstacle, lidar.thinnest_obstacle + 2 * lidar.range_error, 1.5 * noise)
        self._is_wary = vehicle.people.speed > 0
        sizes, times = (body.rear, body.front, body.width / 2), (STOOD, PASSING if self._is_wary else math.inf)
        self._scope = Scope._make(
            map(float, (spacing, spacing + 2 * noise, lidar.range, best_dark_range(vehicle), *sizes, *times))
        )
        self._trusted = np.cos(np.arange(BEARINGS) * math.tau / BEARINGS - self._leading) > math.cos(AHEAD)
        self.clear()
        self._warm_up()

    @property
    def looks_back(self) -> bool:
        """Whether the lidar has had a return from straight behind the way that the car drives."""
        return bool(self._trusted[round((self._leading + math.pi) * BEARINGS / math.tau) % BEARINGS])

    def clear(self) -> None:
        """Forget the surfaces, but not which beams have answered."""
        self._points, self._lone, self._stamp = np.zeros((0, COLUMNS)), np.zeros((0, 3)), -math.inf

    def review(self, stamp: float, rays: Array, beams: Beams, returns: Returns, car: Odometry) -> Review:
        """Correct a scan's `returns` in place, and remember what it shows. `car` is the newest odometry."""
        mark = self._drift.at(stamp)
        return self._review(rays, beams, returns, car, (stamp, mark.distance, mark.position, mark.heading))

    def _review(self, rays: Array, beams: Beams, returns: Returns, car: Odometry, totals: tuple[float, ...]) -> Review:
        now = Moment._make(map(float, (totals[0], beams.increment, *car.pose, *totals[1:], self._stamp)))
        kept = self._points, self._lone, self._trusted
        may_be_moved = bool(abs(car.speed) < STILL or now.stamp - now.before > OUTAGE)
        points, self._lone, dark, presumed, any_dark, any_withheld, displaced = _review(
            kept,
            rays,
            returns,
            beams,
            now,
            self._grain,
            self._scope,
            may_be_moved,
        )
        if len(points) > MOST_POINTS:
            points = points[np.sort(np.argsort(points[:, ANSWERED])[-MOST_POINTS * 3 // 4 :])]
        self._points, self._stamp = points, now.stamp
        presumes = any_withheld and (self._is_wary or abs(car.speed) < 2 * CREEP)
        return Review(dark if any_dark else None, presumed if presumes else None, displaced)

    def _warm_up(self) -> None:
        """Compile the kernels now, and not when a return is first missing."""
        nothing = np.zeros(2, np.bool_)
        returns = Returns(np.zeros(2), np.full(2, HIT, np.int8), nothing, nothing, False, True, False, 0.0)
        car = Odometry(0.0, Pose(0.0, 0.0, 0.0), 0.0)
        self._review(np.ones((2, 4)), Beams(0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0), returns, car, (0.0,) * 4)
        self.clear()
