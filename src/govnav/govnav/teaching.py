"""Teaching a route by driving it."""

from __future__ import annotations

import math
from array import array

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose, wrap
from govnav.planning.route import Route
from govnav.vehicle import Vehicle

MAX_POINTS = 100_000
"""The most that are kept, in 4 MB: 5 km for a 1:10 car. Beyond that, every other point is dropped."""
RAMP = 2.0
"""s of driving on either side of a halt, in which the driver is taken to be setting off or slowing down for it."""

_STANDING = 0.03  # m/s
_POINTS_PER_WIDTH = 6  # of the body: 5 cm apart for a 1:10 car
_FIELDS = 5  # x, y, heading, signed speed, and 1 if the car stood since the point before


class RouteRecorder:
    """Takes the car's pose and speed while somebody drives, and gives the line, its directions and its speeds.

    The driver's pauses are not part of the route, and neither is the slow driving into and out of them. Otherwise the
    car would crawl through the seam of a loop, and wherever its teacher once waited for somebody to pass.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._spacing = vehicle.body.width / _POINTS_PER_WIDTH
        self._rows = array("d")
        self._tip: tuple[float, ...] | None = None
        """The newest sample in the direction of the last point. It becomes a point at a cusp and at the end."""
        self._stood = True
        self.length = 0.0
        """m recorded so far."""

    def add(self, pose: Pose, speed: float) -> None:
        """Take the rear axle's pose in the map, and its speed (m/s), which is negative backwards."""
        if not math.isfinite(sum(pose) + speed):
            return
        if abs(speed) < _STANDING:
            self._stood = True
            return
        sample = (pose.x, pose.y, wrap(pose.yaw), speed)
        if self._tip is None:
            self._keep(sample)
        elif speed * self._tip[3] > 0:
            self._tip = sample
            if math.dist(sample[:2], self._rows[-_FIELDS:][:2]) >= self._spacing:
                self._keep(sample)
        elif math.dist(sample[:2], self._tip[:2]) >= self._spacing:  # A shorter way back is only a roll.
            self._keep(self._tip)
            self._stood = True
            self._keep(sample)

    def route(self) -> Route:
        """Return what was driven so far. Raises `InputError` if the car has hardly moved."""
        if self._tip is None or self.length < 2 * self._spacing:
            raise InputError("there is no route yet, since the car has not moved")
        rows = np.array([*self._rows, *self._tip, 0.0]).reshape(-1, _FIELDS)
        rows = rows[np.r_[True, np.diff(rows[:, :2], axis=0).any(axis=1)]]
        arrivals = np.sign(rows[:, 3])
        speeds = _without_ramps(rows[:, :2], np.abs(rows[:, 3]), rows[:, 4] > 0)
        return Route(rows[:, :2], rows[:, 2], speeds, np.r_[arrivals[1:], arrivals[-1]])

    def _keep(self, sample: tuple[float, ...]) -> None:
        if self._rows:
            self.length += math.dist(sample[:2], self._rows[-_FIELDS:][:2])
        self._rows.extend((*sample, self._stood))
        self._tip, self._stood = sample, False
        if len(self._rows) >= MAX_POINTS * _FIELDS:
            self._thin()

    def _thin(self) -> None:
        """Drop every other point, but for the cusps and the last, and go on at twice the spacing."""
        rows = np.array(self._rows).reshape(-1, _FIELDS)
        kept = np.r_[np.diff(np.sign(rows[:, 3])) != 0, True]
        kept[::2] = True
        halts = np.diff(np.cumsum(rows[:, 4])[kept], prepend=0)
        self._rows = array("d", np.column_stack([rows[kept, :4], halts > 0]).ravel())
        self._spacing *= 2


def _without_ramps(points: Array, speeds: Array, halts: np.ndarray) -> Array:
    """Return the speeds, with the first and last `RAMP` of each stretch between halts at the fastest within it."""
    steps = np.r_[0.0, np.hypot(*np.diff(points, axis=0).T)]
    times = np.cumsum(2 * steps / (speeds + np.r_[speeds[0], speeds[:-1]]))
    levelled = speeds.copy()
    for stretch in np.split(np.arange(len(speeds)), np.flatnonzero(halts[1:]) + 1):
        for end in stretch[[0, -1]]:
            ramp = stretch[np.abs(times[stretch] - times[end]) <= RAMP]
            levelled[ramp] = np.maximum(levelled[ramp], speeds[ramp].max())
    return levelled
