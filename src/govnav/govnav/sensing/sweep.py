"""From a driver's scan to beams that can be trusted."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit
from numpy.typing import NDArray

from govnav.geometry import Array
from govnav.messages import Odometry, Scan
from govnav.sensing.track import CLOCK_SKEW, SAME_TIME, Track
from govnav.vehicle import Vehicle

MAX_BEAMS = 20_000
MAX_WAITING = 8
"""Scans that wait for their odometry. Older ones are dropped."""
GRAVITY = 9.81
"""m/s², more than tyres give sideways."""
GAP_PERIODS = 3.5
"""A scan is placed only between odometry samples that are at most this many periods apart."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A scan's beams in the `odom` frame, each from where the lidar was when it fired, in the driver's order.

    `rays` holds rows of (x, y, cos, sin). A beam is free along its `length` (m), and ends on an obstacle where `hit`.
    An invalid beam has length 0 and no hit. `increment` (rad, signed) is the turn from one beam to the next, and
    `epoch` that of the odometry track which placed them. A hit at `range_min` may be anywhere nearer.

    The beams took `duration` (s), from a lidar `lever` (m) from the rear axle, or where the vehicle file says if None.
    The slacks (m, rad) bound what interpolating between odometry samples adds to the pose's error.
    """

    stamp: float
    rays: Array
    length: Array
    hit: NDArray[np.bool_]
    increment: float
    epoch: int
    range_min: float = 0.0
    duration: float = 0.0
    lever: float | None = None
    position_slack: float = 0.0
    heading_slack: float = 0.0

    def points(self) -> Array:
        """Return the hits as rows of (x, y)."""
        rays = self.rays[self.hit]
        return np.asarray(rays[:, :2] + rays[:, 2:] * self.length[self.hit, None])


@njit(cache=True)
def _read_beams(
    ranges: Array, limits: Array, angles: Array, mount: Array, body: Array, poses: Array, invalid_is_clear: bool
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Classify each range by REP 117, and place its beam by `poses`: rows of (time after the first beam, x, y, yaw)."""
    count = len(ranges)
    rays, length, hit = np.empty((count, 4)), np.zeros(count), np.zeros(count, np.bool_)
    forward, left = math.cos(mount[2] + angles[0]), math.sin(mount[2] + angles[0])
    step_cos, step_sin = math.cos(angles[1]), math.sin(angles[1])
    lidar_x = lidar_y = cos = sin = 0.0
    for i in range(count):
        if i > 0:
            forward, left = forward * step_cos - left * step_sin, left * step_cos + forward * step_sin
        if i == 0 or angles[2] != 0:
            row, later = 0, min(1, len(poses) - 1)
            while later + 1 < len(poses) and poses[later, 0] < i * angles[2]:
                row, later = later, later + 1
            share = (i * angles[2] - poses[row, 0]) / (poses[later, 0] - poses[row, 0]) if later else 0.0
            yaw = poses[row, 3] + share * (poses[later, 3] - poses[row, 3])
            cos, sin = math.cos(yaw), math.sin(yaw)
            lidar_x = poses[row, 1] + share * (poses[later, 1] - poses[row, 1]) + cos * mount[0] - sin * mount[1]
            lidar_y = poses[row, 2] + share * (poses[later, 2] - poses[row, 2]) + sin * mount[0] + cos * mount[1]
        rays[i, 0], rays[i, 1] = lidar_x, lidar_y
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
        self._last_with_hits: Sweep | None = None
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
            self._epoch, self._last_with_hits = self._track.epoch, None
        sweeps = []
        while self._waiting and (latest := self._track.latest) is not None:
            scan = self._waiting[0]
            duration = scan.time_increment * (len(scan.ranges) - 1)
            if latest.stamp < scan.stamp + max(duration, 0.0) - SAME_TIME:
                break
            if (sweep := self._place(self._waiting.popleft(), duration)) is not None:
                self.unusable = not self._is_credible(sweep)
                if not self.unusable:
                    sweeps.append(sweep)
        return sweeps

    def _place(self, scan: Scan, duration: float) -> Sweep | None:
        rate, lidar = self._vehicle.odometry.rate, self._vehicle.lidar
        samples = self._track.around(scan.stamp, scan.stamp + duration)
        if not samples or any(b.stamp - a.stamp > GAP_PERIODS / rate for a, b in pairwise(samples)):
            return None
        rays, length, hit = _read_beams(
            np.array(scan.ranges, dtype=np.float64),
            np.array([scan.range_min, scan.range_max if math.isfinite(scan.range_max) else lidar.range], dtype=float),
            np.array([scan.angle_min, scan.angle_increment, scan.time_increment], dtype=float),
            np.array(scan.mount, dtype=float),
            self._body,
            np.array([(sample.stamp - scan.stamp, *sample.pose) for sample in samples], dtype=float),
            lidar.invalid_is_clear,
        )
        slack = self._interpolation_error(samples)
        lever = math.hypot(scan.mount.x, scan.mount.y)
        epoch, range_min = self._track.epoch, max(scan.range_min, 0.0)
        return Sweep(scan.stamp, rays, length, hit, scan.angle_increment, epoch, range_min, duration, lever, *slack)

    def _interpolation_error(self, samples: list[Odometry]) -> tuple[float, float]:
        """Return how far (m, rad) the car can be from a straight line between these samples.

        A function with second derivative at most M is within M h² / 8 of its chord over a time h.
        """
        car = self._vehicle
        gap = max((b.stamp - a.stamp for a, b in pairwise(samples)), default=0.0)
        speed = max(abs(sample.speed) for sample in samples) + car.odometry.speed_error + car.drive.braking * gap
        curvature, along = max(car.max_curvature), max(car.drive.braking, car.drive.acceleration)
        curvature_rate = car.steering.rate * (1 / car.body.wheelbase + car.body.wheelbase * curvature**2)
        across = min(speed**2 * curvature, GRAVITY)
        return math.hypot(along, across) * gap**2 / 8, (along * curvature + speed * curvature_rate) * gap**2 / 8

    def _is_credible(self, sweep: Sweep) -> bool:
        """A scan without any return is believed only if it could not have seen the last returns either.

        Walls do not all vanish at once, but a failing lidar may report "nothing in range" on every beam.
        """
        if sweep.hit.any():
            self._last_with_hits = sweep
            return True
        if not sweep.length.any():
            return False
        if self._last_with_hits is None:
            return True
        offsets = self._last_with_hits.points() - sweep.rays[len(sweep.rays) // 2, :2]
        distances = np.hypot(offsets[:, 0], offsets[:, 1])
        half_view = min(abs(sweep.increment) * len(sweep.rays) / 2, math.pi)
        in_view = offsets @ sweep.rays[len(sweep.rays) // 2, 2:] >= distances * math.cos(half_view)
        expected = in_view & (distances < 0.9 * sweep.length.max())
        return bool(expected.sum() * abs(sweep.increment) < math.radians(10))
