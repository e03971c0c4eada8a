"""From a driver's scan to beams that can be trusted."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from govnav.geometry import Array
from govnav.messages import Scan
from govnav.sensing.track import CLOCK_SKEW, Track
from govnav.vehicle import Vehicle

MAX_BEAMS = 20_000
MAX_WAITING = 8
"""Scans that wait for their odometry. Older ones are dropped."""
GAP_PERIODS = 3.5
"""A scan is placed only between odometry samples that are at most this many periods apart."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A scan's beams in the `odom` frame, each from where the lidar was when it fired, in the driver's order.

    `rays` holds rows of (x, y, cos, sin). A beam is free along its `length` (m), and ends on an obstacle where `hit`.
    An invalid beam has length 0 and no hit. `increment` (rad, signed) is the turn from one beam to the next, and
    `epoch` that of the odometry track which placed them.
    """

    stamp: float
    rays: Array
    length: Array
    hit: NDArray[np.bool_]
    increment: float
    epoch: int

    def points(self) -> Array:
        """Return the hits as rows of (x, y)."""
        rays = self.rays[self.hit]
        return np.asarray(rays[:, :2] + rays[:, 2:] * self.length[self.hit, None])


@njit(cache=True)
def _read_beams(
    ranges: Array, limits: Array, angles: Array, mount: Array, body: Array, poses: Array, invalid_is_clear: bool
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Classify each range by REP 117, and place its beam by `poses`, which are evenly spread over the sweep."""
    count = len(ranges)
    rays, length, hit = np.empty((count, 4)), np.zeros(count), np.zeros(count, np.bool_)
    for i in range(count):
        place = i / (count - 1) * (len(poses) - 1)
        row = min(int(place), len(poses) - 2)
        share = place - row
        yaw = poses[row, 2] + share * (poses[row + 1, 2] - poses[row, 2])
        cos, sin = math.cos(yaw), math.sin(yaw)
        angle = mount[2] + angles[0] + i * angles[1]
        forward, left = math.cos(angle), math.sin(angle)
        rays[i, 0] = poses[row, 0] + share * (poses[row + 1, 0] - poses[row, 0]) + cos * mount[0] - sin * mount[1]
        rays[i, 1] = poses[row, 1] + share * (poses[row + 1, 1] - poses[row, 1]) + sin * mount[0] + cos * mount[1]
        rays[i, 2], rays[i, 3] = cos * forward - sin * left, sin * forward + cos * left

        distance = limits[0] if ranges[i] == -np.inf else ranges[i]
        if distance > 0 and limits[0] <= distance <= limits[1]:
            x, y = mount[0] + distance * forward, mount[1] + distance * left
            if not (-body[0] <= x <= body[1] and abs(y) <= body[2]):
                length[i], hit[i] = distance, distance < limits[1]
        elif distance == np.inf or (invalid_is_clear and (ranges[i] == 0 or distance > limits[1])):
            length[i] = limits[1]
    return rays, length, hit


class SweepReader:
    """Holds each scan until odometry from after its last beam has come, then turns it into a `Sweep`.

    `unusable` says whether the newest scan was malformed or held no usable range.
    """

    def __init__(self, vehicle: Vehicle, track: Track) -> None:
        self.unusable = False
        self._track = track
        self._vehicle = vehicle
        self._waiting: deque[Scan] = deque(maxlen=MAX_WAITING)
        self._newest = -math.inf
        self._returns = np.zeros((0, 2))
        body, error = vehicle.body, vehicle.lidar.range_error
        self._body = np.array([body.rear + error, body.front + error, body.width / 2 + error])
        self._epoch = track.epoch

    def add(self, scan: Scan) -> None:
        """Queue a scan. One that is older than its predecessor is dropped."""
        numbers = scan.stamp + scan.angle_min + scan.angle_increment + scan.time_increment + scan.range_min
        span = abs(scan.angle_increment) * (len(scan.ranges) - 1)
        if not (
            math.isfinite(numbers + sum(scan.mount))
            and 2 <= len(scan.ranges) <= MAX_BEAMS
            and 0 < span < 1.05 * math.tau
            and scan.range_max > max(scan.range_min, 0.0)
        ):
            self.unusable = True
        elif scan.stamp > self._newest:
            self._newest = scan.stamp
            self._waiting.append(scan)

    def take(self, now: float) -> list[Sweep]:
        """Return the sweeps that can be placed by now, oldest first."""
        if self._newest > now + CLOCK_SKEW:
            self._newest = -math.inf
            self._waiting.clear()
        if self._epoch != self._track.epoch:
            self._epoch, self._returns = self._track.epoch, np.zeros((0, 2))
        sweeps = []
        while self._waiting and (latest := self._track.latest) is not None:
            scan = self._waiting[0]
            duration = scan.time_increment * (len(scan.ranges) - 1)
            if latest.stamp < scan.stamp + max(duration, 0.0) - 1e-6:
                break
            if (sweep := self._place(self._waiting.popleft(), duration)) is not None:
                self.unusable = not self._is_credible(sweep)
                if not self.unusable:
                    sweeps.append(sweep)
        return sweeps

    def _place(self, scan: Scan, duration: float) -> Sweep | None:
        rate, lidar = self._vehicle.odometry.rate, self._vehicle.lidar
        steps = min(max(math.ceil(2 * abs(duration) * rate), 1), 64)
        poses = [self._track.pose_at(scan.stamp + duration * i / steps, GAP_PERIODS / rate) for i in range(steps + 1)]
        if None in poses:
            return None
        rays, length, hit = _read_beams(
            np.array(scan.ranges, dtype=np.float64),
            np.array([scan.range_min, scan.range_max if math.isfinite(scan.range_max) else lidar.range], dtype=float),
            np.array([scan.angle_min, scan.angle_increment], dtype=float),
            np.array(scan.mount, dtype=float),
            self._body,
            np.array(poses, dtype=float),
            lidar.invalid_is_clear,
        )
        return Sweep(scan.stamp, rays, length, hit, scan.angle_increment, self._track.epoch)

    def _is_credible(self, sweep: Sweep) -> bool:
        """A scan without any return is believed only if it could not have seen the last returns either.

        Walls do not all vanish at once, but a failing lidar may report "nothing in range" on every beam.
        """
        if sweep.hit.any():
            self._returns = sweep.points()
            return True
        if not sweep.length.any():
            return False
        offsets = self._returns - sweep.rays[len(sweep.rays) // 2, :2]
        distances = np.hypot(offsets[:, 0], offsets[:, 1])
        half_view = min(abs(sweep.increment) * len(sweep.rays) / 2, math.pi)
        in_view = offsets @ sweep.rays[len(sweep.rays) // 2, 2:] >= distances * math.cos(half_view)
        expected = in_view & (distances < 0.9 * sweep.length.max())
        return bool(expected.sum() * abs(sweep.increment) < math.radians(10))
