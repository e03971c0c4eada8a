"""The odometry by which a sensor's beams are deskewed, and what interpolating it may cost."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

from govnav.messages import Odometry
from govnav.perception.history import History
from govnav.vehicle import GRAVITY, Vehicle

GAP_PERIODS = 3.5
"""Beams are placed only between odometry samples that are at most this many periods apart."""


class Track(NamedTuple):
    """Rows of (time, x, y, yaw), and how far (m, rad) the car can be from where straight lines between them put it."""

    poses: tuple[tuple[float, ...], ...]
    slack: tuple[float, float]


class Placer:
    """Looks up the car's track in a history of its odometry."""

    def __init__(self, vehicle: Vehicle, history: History) -> None:
        self._vehicle, self._history, self._longest_gap = vehicle, history, GAP_PERIODS / vehicle.odometry.rate
        drive, wheelbase = vehicle.drive, vehicle.body.wheelbase
        self._curvature, self._along = max(vehicle.max_curvature), max(drive.braking, drive.acceleration)
        self._bending = vehicle.steering.rate * (1 / wheelbase + wheelbase * self._curvature**2)

    def track(self, stamp: float, first: float, last: float, doubt: float) -> Track | None:
        """Return the track between two times that may be off by `doubt` (s), counted from `stamp`, if it is known."""
        poses, gap, speed = [], 0.0, 0.0
        for sample in (samples := self._history.around(first - doubt, last + doubt)):
            poses.append((sample.stamp - stamp, *sample.pose))
            speed = max(speed, abs(sample.speed))
        for earlier, later in pairwise(samples):
            gap = max(gap, later.stamp - earlier.stamp)
        if not samples or gap > self._longest_gap:
            return None
        return Track(tuple(poses), self._slack(samples, gap, speed, doubt))

    def _slack(self, samples: list[Odometry], gap: float, speed: float, doubt: float) -> tuple[float, float]:
        """The samples are up to `gap` (s) apart, and show up to this `speed`.

        A function with second derivative at most M is within M h² / 8 of its chord over a time h. No tyre gives more
        than gravity sideways.
        """
        car, curvature, along, curvature_rate = self._vehicle, self._curvature, self._along, self._bending
        unseen = gap / (1 / car.drive.braking + 1 / car.drive.acceleration)  # Speeding up, then braking back.
        speed = speed + car.odometry.speed_error + unseen
        across = min(speed**2 * curvature, GRAVITY)
        shift, turn = math.hypot(along, across) * gap**2 / 8, (along * curvature + speed * curvature_rate) * gap**2 / 8
        if doubt:
            shift += doubt * max(
                (a.pose.distance(b.pose) / (b.stamp - a.stamp) for a, b in pairwise(samples)), default=0
            )
            turn += doubt * max(
                (abs(b.pose.yaw - a.pose.yaw) / (b.stamp - a.stamp) for a, b in pairwise(samples)), default=0
            )
        return shift, turn
