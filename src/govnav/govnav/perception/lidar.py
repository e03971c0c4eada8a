"""A planar lidar as a sensor of the front end: its scans are checked, read and deskewed.

Reading and deskewing are pure functions whose last results are kept, by value. So the parts of one process do that work
once for a scan, and each gets just what it would get alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.messages import Cloud, Scan
from govnav.perception.drift import DriftLog
from govnav.perception.history import History
from govnav.perception.placing import Placer
from govnav.perception.returns import Beams, Quirks, Returns, best_dark_range, interpret
from govnav.perception.surface_memory import SurfaceMemory
from govnav.perception.sweep import MAX_BEAMS, Sweep, as_fired, edge_depth
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

SEAM = 4
"""The beams on either side of a seam that are joined are this share of a turn."""
SHARED = 16
"""Results that are kept for the other parts. The planner asks last, up to ten scans after the odometer."""


class Turn(NamedTuple):
    """A scan's beams before they are placed. Beam `i` fired at `start + i * wait` (s), and `wait` may be negative.

    `end` is the time up to which odometry is needed. The `returns` are shared, and must be copied to be changed.
    """

    start: float
    wait: float
    end: float
    beams: Beams
    returns: Returns


@dataclass(frozen=True, eq=False)
class _Driver:
    """Holds a lidar's quirks. There is one for equal vehicles, so it is a key that is quick to compare."""

    quirks: Quirks


@lru_cache(maxsize=16)
def _driver(vehicle: Vehicle) -> _Driver:
    body, lidar, error = vehicle.body, vehicle.lidar, vehicle.lidar.range_error
    quirks = Quirks(
        rear=body.rear + error,
        front=body.front + error,
        side=body.width / 2 + error,
        range_error=error,
        edge=edge_depth(vehicle),
        dark_range=vehicle.dark_range,
        thinnest=lidar.thinnest_obstacle,
        invalid_is_clear=lidar.invalid_is_clear,
        masked=np.array(lidar.masked, dtype=np.float64).reshape(-1, 2),
        best_dark_range=best_dark_range(vehicle),
    )
    return _Driver(quirks)


@lru_cache(maxsize=SHARED)
def _read(driver: _Driver, beams: Beams, ranges: bytes) -> Returns:
    return interpret(np.frombuffer(ranges).copy(), beams, driver.quirks)


@lru_cache(maxsize=SHARED)
def _deskewed(count: int, beams: Beams, wait: float, poses: tuple[tuple[float, ...], ...]) -> Array:
    return _place_rays(count, beams, wait, np.array(poses, dtype=np.float64))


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


class PlanarLidar:
    """One of the vehicle's lidars. Without `drift`, each scan is read alone, and every missing return is believed."""

    def __init__(self, vehicle: Vehicle, history: History, index: int = 0, drift: DriftLog | None = None) -> None:
        self.unusable, self.stamp_delay = False, vehicle.lidars[index].stamp_delay
        self._memory = None if drift is None else SurfaceMemory(vehicle, drift, index)
        self._history, self._index, self._all = history, index, vehicle
        self._vehicle = vehicle = vehicle.with_lidar(index)
        self._driver, self._placer = _driver(vehicle), Placer(vehicle, history)
        self._last: tuple[Turn, float] | None = None
        self._last_with_hits: Sweep | None = None

    @property
    def looks_back(self) -> bool:
        """Whether the lidar has had a return from straight behind the way that the car drives."""
        return self._memory is not None and self._memory.looks_back

    @property
    def fault(self) -> Reason:
        """What to report once its sweeps are overdue."""
        return Reason.SCAN_INVALID if self.unusable else Reason.SCAN_STALE

    def forget(self) -> None:
        """Drop all that was placed in the odometry's old frame."""
        self._last = self._last_with_hits = None
        if self._memory:
            self._memory.clear()

    def read(self, scan: Scan | Cloud) -> Turn | None:
        """Return what a scan's ranges mean, or None if it is malformed."""
        if isinstance(scan, Cloud):
            self.unusable = True
            return None
        numbers = scan.stamp + scan.angle_min + scan.angle_increment + scan.time_increment + scan.range_min
        span = abs(scan.angle_increment) * (len(scan.ranges) - 1)
        if not (
            math.isfinite(numbers + sum(scan.mount))
            and 2 <= len(scan.ranges) <= MAX_BEAMS
            and 0 < span < 1.05 * math.tau
            and scan.range_max > max(scan.range_min, 0.0)
        ):
            self.unusable = True
            return None
        scan, lidar = as_fired(scan, self._all), self._vehicle.lidar
        range_min, range_max = max(scan.range_min, 0.0), scan.range_max if scan.range_max < math.inf else lidar.range
        beams = Beams(*map(float, (*scan.mount, scan.angle_min, scan.angle_increment, range_min, range_max)))
        returns = _read(self._driver, beams, np.asarray(scan.ranges, dtype=np.float64).tobytes())
        end = scan.stamp + max(scan.time_increment * (len(scan.ranges) - 1), 0.0) + lidar.stamp_error
        return Turn(scan.stamp, float(scan.time_increment), end, beams, returns)

    def place(self, turn: Turn) -> Sweep | None:
        """Return the beams in the odometry's frame, or None if they are of no use or odometry does not cover them."""
        start, wait, end, beams, (length, kinds, hit, blind, hits, missing, blinds, dark_range) = turn
        returns = Returns(length.copy(), kinds.copy(), hit.copy(), blind.copy(), hits, missing, blinds, dark_range)
        turn = Turn(start, wait, end, beams, returns)
        if (sweep := self._sweep(turn, start)) is None:
            return None
        self.unusable = not (returns.any_hit or (returns.any_missing and self._may_be_empty(sweep, beams.range_max)))
        if self.unusable:
            return None
        if self._memory:
            car = self._history.samples[-1]
            sweep.dark, sweep.presumed, sweep.displaced = self._memory.review(
                sweep.stamp, sweep.rays, beams, returns, car
            )
        if np.count_nonzero(sweep.hit):
            self._last_with_hits = sweep
        before, self._last = self._last, (turn, sweep.stamp)
        if before and sweep.is_closed and math.cos(beams.yaw + beams.first) > -0.9:
            sweep.seam = self._join(*before, sweep)
        return sweep

    def _sweep(self, turn: Turn, stamp: float) -> Sweep | None:
        """Return the sweep whose beam 0 fired at `stamp`, or None unless odometry covers it."""
        (_, wait, _, beams, returns), doubt = turn, self._vehicle.lidar.stamp_error
        duration = wait * (len(returns.length) - 1)
        first, last = stamp + min(duration, 0.0), stamp + max(duration, 0.0)
        if (track := self._placer.track(stamp, first, last, doubt)) is None:
            return None
        return Sweep(
            first,
            _deskewed(len(returns.length), beams, wait, track.poses).copy(),
            returns.length,
            returns.hit,
            beams.increment,
            self._history.epoch,
            beams.range_min,
            duration,
            math.hypot(beams.x, beams.y),
            *track.slack,
            returns.blind if returns.any_blind else None,
            lidar=self._index,
        )

    def _join(self, turn: Turn, began: float, sweep: Sweep) -> Sweep | None:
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
