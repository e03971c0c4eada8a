"""What a governor knows of the world, and whether it is fresh."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.messages import Cloud, Odometry, Scan
from govnav.perception.drift import DriftLog
from govnav.perception.free_space import FreeSpace
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import History
from govnav.perception.proved_space import Blocked
from govnav.perception.restrictions import Restrictions
from govnav.perception.tracker import Tracker
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD, odometry_timeout, scan_timeout

if TYPE_CHECKING:
    from govnav.perception.layers import Layers


def _free_space_for(vehicle: Vehicle) -> FreeSpace | Layers:
    if not vehicle.sees_in_3d:
        return FreeSpace(vehicle)
    from govnav.perception.layers import Layers  # A car without 3D sensors loads none of their kernels.

    return Layers(vehicle)


class Inputs:
    """Turns odometry, scans and clouds into `free_space`, and into the `tracker`'s movers.

    A law may set `has_room` if more free space would not have changed its last step. That holds for one `update`.
    While it sets `creeping`, remembered space counts as free.
    In the direction that is `barred`, such space counts as an obstacle.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.history = History(vehicle)
        self.drift = DriftLog(vehicle)
        self.free_space = _free_space_for(vehicle)
        self._vehicle = vehicle
        self.restrictions, self.tracker = Restrictions(vehicle), Tracker(vehicle)
        self._front_end = FrontEnd(vehicle, self.history, self.drift)
        self._timeouts = [scan_timeout(vehicle.with_lidar(index)) for index in range(len(vehicle.lidars))]
        self._epoch, self._odometry_timeout = self.history.epoch, odometry_timeout(vehicle)
        self._seeded = self.has_room = self.creeping = False
        self.barred: int | None = None
        self._seen, self._jumped = [-math.inf] * len(self._timeouts), -math.inf

    @property
    def is_still(self) -> bool:
        """Whether nothing is seen to move, and the vehicle file does not ask to allow for what might."""
        return not (self.free_space.intruders or self.tracker.is_following or self._vehicle.people.speed)

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        if self.history.add(odometry):
            self.drift.add(self.history.samples[-1], self.history.epoch)
            self.free_space.follow(self.drift.latest, self.drift.uncounted)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self._front_end.add(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud."""
        self._front_end.add(cloud)

    def hazards(self) -> dict[Reason, Array]:
        """Return what blocks the car in the elevation map, by its cause. A car without one has no causes."""
        return {} if isinstance(self.free_space, FreeSpace) else self.free_space.hazards()

    def first_blocked(self, polygons: Array, direction: int = 0) -> Blocked | None:
        """Return the first of these convex polygons that a car which moves this way (1, -1 or 0) may not enter."""
        blocked = self.free_space.first_blocked(polygons, direction)
        if blocked and blocked.remembered:
            if direction == self.barred:
                blocked = Blocked(blocked.index, blocked.point, occupied=True)
            elif self.creeping:
                blocked = self.free_space.first_blocked(polygons, direction, creeping=True)
        if not self.restrictions.keep_outs:
            return blocked
        touch = self.restrictions.first_touch(polygons[: blocked and blocked.index])
        return Blocked(*touch, occupied=False, kept_out=True) if touch else blocked

    def may_creep(self, direction: int) -> bool:
        """Return whether remembered space counts as free for a car that moves this way."""
        return self.creeping and direction != self.barred

    def needs_memory(self, polygons: Array, direction: int) -> bool:
        """Return whether a creeping car is let into these polygons only because it remembers them."""
        blocked = self.free_space.first_blocked(polygons, direction) if self.creeping else None
        return blocked is not None and blocked.remembered

    def is_free(self, points: Array) -> NDArray[np.bool_]:
        """Return which rows of (x, y) are proved free, or lie under the car."""
        points = np.ascontiguousarray(points, dtype=np.float64)
        if points.size and (points.ndim != 2 or points.shape[1] != 2):
            raise InputError(f"points must be shaped (count, 2), not {points.shape}")
        points, latest, body = points.reshape(-1, 2), self.history.latest, self._vehicle.body
        if latest is None:
            return np.zeros(len(points), np.bool_)
        (x, y, yaw), rounding = latest.pose, 1e-9
        with np.errstate(invalid="ignore"):
            local = (points.view(np.complex128)[:, 0] - complex(x, y)) * complex(math.cos(yaw), -math.sin(yaw))
        free = np.abs(local.real - (body.front - body.rear) / 2) <= (body.front + body.rear) / 2 + rounding
        free &= np.abs(local.imag) <= body.width / 2 + rounding
        return np.asarray(free | (self.free_space.is_free(points) & (self.free_space.epoch == self.history.epoch)))

    def update(self, now: float, at_rest: bool) -> Reason | None:
        """Add the scans that have come, and return what is wrong with the inputs, if anything.

        After `ODOMETRY_JUMP`, nothing from before it is in the right place any more.
        """
        self.history.drop_future(now)
        urgent, self.has_room = not self.has_room, False
        if self._epoch != self.history.epoch:
            self._epoch, self._seeded, self._jumped = self.history.epoch, False, now
            self._seen = [-math.inf] * len(self._timeouts)
        for sweep in self._front_end.take(now):
            if self.free_space.add(sweep, self.drift.at((sweep.seam or sweep).stamp), urgent):
                self.tracker.add(sweep)
            self._seen[sweep.lidar], self._seeded = sweep.stamp, self._seeded and not sweep.displaced
        latest = self.history.latest
        if 0 <= now - self._jumped < HOLD:
            return Reason.ODOMETRY_JUMP
        if latest is None or now - latest.stamp > self._odometry_timeout:
            return Reason.ODOMETRY_STALE
        for sensor, seen, timeout in zip(self._front_end.sensors, self._seen, self._timeouts, strict=True):
            if not -HOLD < now - seen <= timeout:
                return sensor.fault
        if at_rest or latest.speed < 0:
            self.free_space.look_back()
        if at_rest and not self._seeded:
            self.free_space.seed(latest.pose)
            self._seeded = True
        self.restrictions.follow(latest.pose)
        return Reason.MASK_MISSING if self.restrictions.anchor is None else None
