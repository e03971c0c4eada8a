"""What a governor knows of the world, and whether it is fresh."""

from __future__ import annotations

import math

from govnav.messages import Odometry, Scan
from govnav.reasons import Reason
from govnav.sensing.free_space import FreeSpace
from govnav.sensing.sweep import SweepReader
from govnav.sensing.track import Track
from govnav.timing import HOLD, SILENT_PERIODS, odometry_timeout, oldest_odometry
from govnav.vehicle import Vehicle


class Senses:
    """Turns odometry and scans into `free_space`."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.track = Track(vehicle)
        self.free_space = FreeSpace(vehicle)
        self._vehicle = vehicle
        self._reader = SweepReader(vehicle, self.track)
        self._epoch = self.track.epoch
        self._seeded = False
        self._seen = self._jumped = -math.inf

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self.track.add(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self._reader.add(scan)

    def update(self, now: float, at_rest: bool) -> Reason | None:
        """Add the scans that have come, and return what is wrong with the inputs, if anything.

        After `ODOMETRY_JUMP`, nothing from before it is in the right place any more.
        """
        lidar = self._vehicle.lidar
        self.track.drop_future(now)
        if self._epoch != self.track.epoch:
            self._epoch, self._seeded, self._seen, self._jumped = self.track.epoch, False, -math.inf, now
        for sweep in self._reader.take(now):
            self.free_space.add(sweep)
            self._seen = sweep.stamp
        latest = self.track.latest
        if 0 <= now - self._jumped < HOLD:
            return Reason.ODOMETRY_JUMP
        if latest is None or now - latest.stamp > odometry_timeout(self._vehicle):
            return Reason.ODOMETRY_STALE
        if (
            not -HOLD
            < now - self._seen
            <= SILENT_PERIODS / lidar.rate + lidar.sweep_time + oldest_odometry(self._vehicle)
        ):
            return Reason.SCAN_INVALID if self._reader.unusable else Reason.SCAN_STALE
        if at_rest and not self._seeded:
            self.free_space.seed(latest.pose)
            self._seeded = True
        return None
