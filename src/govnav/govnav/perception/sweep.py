"""From a driver's scan to beams that can be trusted."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.messages import Odometry, Scan
from govnav.perception.history import CLOCK_SKEW, SAME_TIME, History
from govnav.perception.returns import Beams, Quirks, Returns, interpret
from govnav.vehicle import Vehicle

if TYPE_CHECKING:
    from govnav.perception.surface_memory import SurfaceMemory

MAX_BEAMS = 20_000
MAX_WAITING = 8
"""Scans that wait for their odometry. Older ones are dropped."""
GRAVITY = 9.81
"""m/s², more than tyres give sideways."""
GAP_PERIODS = 3.5
"""A scan is placed only between odometry samples that are at most this many periods apart."""
SEAM = 4
"""The beams on either side of a seam that are joined are this share of a turn."""


@dataclass(eq=False)
class Sweep:
    """A scan's beams in the `odom` frame, each from where the lidar was when it fired, in the driver's order.

    `rays` holds rows of (x, y, cos, sin). A beam is free along its `length` (m), and ends on an obstacle where `hit`.
    An invalid beam has length 0 and no hit. `increment` (rad, signed) is the turn from one beam to the next, and
    `epoch` that of the odometry history which placed them. A hit at `range_min` may be anywhere nearer.

    The beams took `duration` (s), from a lidar `lever` (m) from the rear axle, or where the vehicle file says if None.
    The slacks (m, rad) bound what interpolating, and the stamp's error, add to the pose's error.

    `stamp` is when the earliest beam fired. A beam that is `blind` does not show what is within `range_min`.
    `seam` joins the beams on both sides of the place where a spinning lidar began this sweep and ended the last.
    `lidar` is the scan's.

    A hit that is `dark` had no return, and was inferred. `presumed` holds longer lengths that prove nothing, but that
    the car may creep on. A sweep that is `displaced` shows another place than the last, although the car has stood.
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
    blind: NDArray[np.bool_] | None = None
    seam: Sweep | None = None
    lidar: int = 0
    dark: NDArray[np.bool_] | None = None
    presumed: Array | None = None
    displaced: bool = False

    @property
    def is_closed(self) -> bool:
        """Whether the beams go all the way round."""
        return abs(self.increment) * len(self.length) > 0.95 * math.tau

    def points(self) -> Array:
        """Return the hits as rows of (x, y)."""
        rays = self.rays[self.hit]
        return np.asarray(rays[:, :2] + rays[:, 2:] * self.length[self.hit, None])


class _Turn(NamedTuple):
    """A scan's beams before they are placed. They fired `wait` (s) apart, which is negative if the last was first."""

    beams: Beams
    wait: float
    returns: Returns


def edge_depth(vehicle: Vehicle) -> float:
    """Return the jump (m) from one range to the next that marks the edge of an obstacle."""
    return max(2 * vehicle.lidar.range_error, vehicle.body.width / 4)


@kernel
def _place_rays(count: int, beams: Beams, wait: float, poses: Array) -> Array:
    """Return the rays of beams that fired `wait` (s) apart, by `poses`: rows of (time after beam 0, x, y, yaw)."""
    rays = np.empty((count, 4))
    forward, left = math.cos(beams.yaw + beams.first), math.sin(beams.yaw + beams.first)
    step_cos, step_sin = math.cos(beams.increment), math.sin(beams.increment)
    lidar_x = lidar_y = cos = sin = 0.0
    for i in range(count):
        if i > 0:
            forward, left = forward * step_cos - left * step_sin, left * step_cos + forward * step_sin
        if i == 0 or wait != 0:
            row, later = 0, min(1, len(poses) - 1)
            while later + 1 < len(poses) and poses[later, 0] < i * wait:
                row, later = later, later + 1
            share = (i * wait - poses[row, 0]) / (poses[later, 0] - poses[row, 0]) if later else 0.0
            yaw = poses[row, 3] + share * (poses[later, 3] - poses[row, 3])
            cos, sin = math.cos(yaw), math.sin(yaw)
            lidar_x = poses[row, 1] + share * (poses[later, 1] - poses[row, 1]) + cos * beams.x - sin * beams.y
            lidar_y = poses[row, 2] + share * (poses[later, 2] - poses[row, 2]) + sin * beams.x + cos * beams.y
        rays[i, 0], rays[i, 1] = lidar_x, lidar_y
        rays[i, 2], rays[i, 3] = cos * forward - sin * left, sin * forward + cos * left
    return rays


def as_fired(scan: Scan, vehicle: Vehicle) -> Scan:
    """Return a driver's scan with its true mounting, and such that beam `i` fired at `stamp + i * time_increment`."""
    lidar, gaps = vehicle.lidars[scan.lidar], len(scan.ranges) - 1
    stamp, wait = scan.stamp - lidar.stamp_delay, scan.time_increment or lidar.sweep_time / gaps
    if lidar.backwards:
        stamp, wait = stamp + abs(wait) * gaps, -abs(wait)
    mount = Pose(lidar.x, lidar.y, lidar.yaw) if lidar.calibrated else scan.mount
    return Scan(
        stamp,
        scan.angle_min,
        scan.angle_increment,
        wait,
        scan.range_min,
        scan.range_max,
        scan.ranges,
        mount,
        scan.lidar,
    )


class SweepReader:
    """Holds each scan until odometry from after its last beam has come, then turns it into a `Sweep`.

    `unusable` says whether the newest scan was malformed or held no usable range. Without a `memory`, each scan is
    read alone, and every missing return is believed.
    """

    def __init__(self, vehicle: Vehicle, history: History, index: int = 0, memory: SurfaceMemory | None = None) -> None:
        self.unusable, self.memory = False, memory
        self._history, self._index, self._all = history, index, vehicle
        self._vehicle = vehicle = vehicle.with_lidar(index)
        self._waiting: deque[Scan] = deque(maxlen=MAX_WAITING)
        self._newest = -math.inf
        self._last: tuple[_Turn, float] | None = None
        self._last_with_hits: Sweep | None = None
        body, lidar, error = vehicle.body, vehicle.lidar, vehicle.lidar.range_error
        self._quirks = Quirks(
            rear=body.rear + error,
            front=body.front + error,
            side=body.width / 2 + error,
            range_error=error,
            edge=edge_depth(vehicle),
            dark_range=vehicle.dark_range,
            thinnest=lidar.thinnest_obstacle,
            invalid_is_clear=lidar.invalid_is_clear,
            masked=np.array(lidar.masked, dtype=np.float64).reshape(-1, 2),
        )
        self._epoch, self._longest_gap = history.epoch, GAP_PERIODS / vehicle.odometry.rate
        self._curvature, self._along = (
            max(vehicle.max_curvature),
            max(vehicle.drive.braking, vehicle.drive.acceleration),
        )
        self._bending = vehicle.steering.rate * (1 / body.wheelbase + body.wheelbase * self._curvature**2)

    def add(self, scan: Scan) -> None:
        """Queue a scan. One that is older than its predecessor is dropped, and so is another lidar's."""
        if scan.lidar != self._index:
            return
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
            self._waiting.append(as_fired(scan, self._all))

    def take(self, now: float) -> list[Sweep]:
        """Return the sweeps that can be placed by now, oldest first."""
        if self._newest - self._vehicle.lidar.stamp_delay > now + CLOCK_SKEW:
            self._newest = -math.inf
            self._waiting.clear()
        if self._epoch != self._history.epoch:
            self._epoch, self._last, self._last_with_hits = self._history.epoch, None, None
            if self.memory:
                self.memory.clear()
        sweeps = []
        while self._waiting and (latest := self._history.latest) is not None:
            scan = self._waiting[0]
            duration = scan.time_increment * (len(scan.ranges) - 1)
            if latest.stamp < scan.stamp + max(duration, 0.0) + self._vehicle.lidar.stamp_error - SAME_TIME:
                break
            if (sweep := self._place(self._waiting.popleft())) is not None:
                sweeps.append(sweep)
        return sweeps

    def _place(self, scan: Scan) -> Sweep | None:
        lidar = self._vehicle.lidar
        range_min, range_max = max(scan.range_min, 0.0), scan.range_max if scan.range_max < math.inf else lidar.range
        beams = Beams(*map(float, (*scan.mount, scan.angle_min, scan.angle_increment, range_min, range_max)))
        returns = interpret(np.array(scan.ranges, dtype=np.float64), beams, self._quirks)
        turn = _Turn(beams, float(scan.time_increment), returns)
        if (sweep := self._sweep(turn, scan.stamp)) is None:
            return None
        self.unusable = not (returns.any_hit or (returns.any_missing and self._may_be_empty(sweep, beams.range_max)))
        if self.unusable:
            return None
        if self.memory:
            car = self._history.samples[-1]
            sweep.dark, sweep.presumed, sweep.displaced = self.memory.review(
                sweep.stamp, sweep.rays, beams, returns, car
            )
        if sweep.hit.any():
            self._last_with_hits = sweep
        before, self._last = self._last, (turn, sweep.stamp)
        if before and sweep.is_closed and math.cos(beams.yaw + beams.first) > -0.9:
            sweep.seam = self._join(*before, sweep)
        return sweep

    def _sweep(self, turn: _Turn, stamp: float) -> Sweep | None:
        """Return the sweep whose beam 0 fired at `stamp`, or None unless odometry covers it."""
        (beams, wait, returns), doubt = turn, self._vehicle.lidar.stamp_error
        duration = wait * (len(returns.length) - 1)
        first, last = stamp + min(duration, 0.0), stamp + max(duration, 0.0)
        poses, gap, speed = [], 0.0, 0.0
        for sample in (samples := self._history.around(first - doubt, last + doubt)):
            poses.append((sample.stamp - stamp, *sample.pose))
            speed = max(speed, abs(sample.speed))
        for earlier, later in pairwise(samples):
            gap = max(gap, later.stamp - earlier.stamp)
        if not samples or gap > self._longest_gap:
            return None
        return Sweep(
            first,
            _place_rays(len(returns.length), beams, wait, np.array(poses, dtype=float)),
            returns.length,
            returns.hit,
            beams.increment,
            self._history.epoch,
            beams.range_min,
            duration,
            math.hypot(beams.x, beams.y),
            *self._slack(samples, gap, speed),
            returns.blind if returns.any_blind else None,
            lidar=self._index,
        )

    def _join(self, turn: _Turn, began: float, sweep: Sweep) -> Sweep | None:
        """Return the beams that ended the last turn and began this sweep. They free, but hit nothing.

        A spinning lidar does not pause, so unless a scan was lost one followed the other at once, whatever the stamps.
        """
        lidar, beams = self._vehicle.lidar, len(turn.returns.length)
        count, period = min(beams, len(sweep.length)) // SEAM, abs(turn.wait) * beams
        follows = abs(sweep.stamp - began - period) < min(0.3 * period + 2 * lidar.stamp_error, 0.8 * period)
        if count < 2 or turn.wait * sweep.duration <= 0 or not follows:
            return None
        if (last := self._sweep(turn, sweep.stamp - (period if turn.wait > 0 else -turn.wait))) is None:
            return None
        one, other = (last, sweep) if turn.wait > 0 else (sweep, last)
        blind = [np.zeros_like(each.hit) if each.blind is None else each.blind for each in (one, other)]
        joined = np.concatenate([blind[0][-count:], blind[1][:count]])
        return replace(
            sweep,
            stamp=sweep.stamp - abs(turn.wait) * count,
            rays=np.concatenate([one.rays[-count:], other.rays[:count]]),
            length=np.concatenate([one.length[-count:], other.length[:count]]),
            hit=np.zeros(2 * count, np.bool_),
            duration=turn.wait * (2 * count - 1),
            position_slack=max(last.position_slack, sweep.position_slack),
            heading_slack=max(last.heading_slack, sweep.heading_slack),
            blind=joined if joined.any() else None,
            dark=None,
            presumed=None,
        )

    def _slack(self, samples: list[Odometry], gap: float, speed: float) -> tuple[float, float]:
        """Return how far (m, rad) the car can be from where straight lines between these samples put it at a stamp.

        They are up to `gap` (s) apart, and show up to this `speed`. A function with second derivative at most M is
        within M h² / 8 of its chord over a time h.
        """
        car, curvature, along, curvature_rate = self._vehicle, self._curvature, self._along, self._bending
        unseen = gap / (1 / car.drive.braking + 1 / car.drive.acceleration)  # Speeding up, then braking back.
        speed = speed + car.odometry.speed_error + unseen
        across = min(speed**2 * curvature, GRAVITY)
        shift, turn = math.hypot(along, across) * gap**2 / 8, (along * curvature + speed * curvature_rate) * gap**2 / 8
        if doubt := car.lidar.stamp_error:
            shift += doubt * max(
                (a.pose.distance(b.pose) / (b.stamp - a.stamp) for a, b in pairwise(samples)), default=0
            )
            turn += doubt * max(
                (abs(b.pose.yaw - a.pose.yaw) / (b.stamp - a.stamp) for a, b in pairwise(samples)), default=0
            )
        return shift, turn

    def _may_be_empty(self, sweep: Sweep, reach: float) -> bool:
        """A scan without any return is believed only if it could not have seen the last returns either.

        Walls do not all vanish at once, but a failing lidar may report "nothing in range" on every beam.
        `reach` (m) is the range that such beams claim.
        """
        if self._last_with_hits is None:
            return True
        offsets = self._last_with_hits.points() - sweep.rays[len(sweep.rays) // 2, :2]
        distances = np.hypot(offsets[:, 0], offsets[:, 1])
        half_view = min(abs(sweep.increment) * len(sweep.rays) / 2, math.pi)
        in_view = offsets @ sweep.rays[len(sweep.rays) // 2, 2:] >= distances * math.cos(half_view)
        expected = in_view & (distances < 0.9 * reach)
        return bool(expected.sum() * abs(sweep.increment) < math.radians(10))
