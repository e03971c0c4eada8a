"""Feeding the planner's map with scans and odometry."""

from __future__ import annotations

import math

from govnav.mapping.obstacles import Box
from govnav.mapping.occupancy import OccupancyGrid
from govnav.messages import Odometry, Scan
from govnav.sensing.drift import DriftLog, Mark
from govnav.sensing.sweep import SweepReader
from govnav.sensing.track import Track
from govnav.tuning import derive_tuning
from govnav.vehicle import Vehicle

MAP_PERIOD = 0.09
"""s between the scans that are mapped."""


class Mapper:
    """Keeps `grid` up to date. `mapped_at` is when it last added a sweep.

    Obstacles from before the odometry drifted by half a plan's clearance are marked doubtful: they may close a way
    that is open.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.grid, self.track = OccupancyGrid(vehicle), Track(vehicle)
        self.mapped_at = self._queued_at = -math.inf
        self._body, self._tuning = vehicle.body, derive_tuning(vehicle)
        self._sweeps, self._drift = SweepReader(vehicle, self.track), DriftLog(vehicle)
        self._epoch, self._seeded = self.track.epoch, False
        self._aged: Mark | None = None

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        if self.track.add(odometry):
            self._drift.add(self.track.samples[-1], self.track.epoch)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan. About ten a second are mapped."""
        if math.isfinite(scan.stamp) and not 0 <= scan.stamp - self._queued_at < MAP_PERIOD:
            self._queued_at = scan.stamp
            self._sweeps.add(scan)

    def forget_times(self) -> None:
        """Go on after the clock has jumped back."""
        self.mapped_at = self._queued_at = -math.inf

    def update(self, now: float) -> bool:
        """Map the scans that have come, and return whether the odometry was reset, which erases the map."""
        self.track.drop_future(now)
        if was_reset := self._epoch != self.track.epoch:
            self._epoch, self._seeded, self._aged, self.mapped_at = self.track.epoch, False, None, -math.inf
            self.grid.clear()
        for sweep in self._sweeps.take(now):
            mark = self._drift.latest
            if self._aged is None:
                self._aged = mark
            elif mark.since(self._aged).at(self._tuning.near) > self._tuning.clearance / 2:
                self._aged = mark
                self.grid.age()
            self.grid.add(sweep)
            self.mapped_at = now
        if not self._seeded and self.mapped_at == now and self.track.latest is not None:
            body, margin = self._body, self._tuning.start_margin + 0.3 * self.grid.resolution
            around = Box(body.rear + margin, body.front + margin, body.width / 2 + margin)
            self.grid.mark(self.track.latest.pose, around, seen=True)
            self._seeded = True
        return was_reset
