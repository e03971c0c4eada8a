"""Feeding the planner's map with scans, clouds and odometry."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from govnav.geometry import Pose
from govnav.mapping.obstacles import Box
from govnav.mapping.occupancy import LOOKED_AT, OccupancyGrid
from govnav.messages import Cloud, Matching, Odometry, Scan
from govnav.perception.ageing import Ageing, Due
from govnav.perception.drift import DriftLog, Mark
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import MEMORY, History
from govnav.perception.tracker import HISTORY, Tracker
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import derive_tuning

if TYPE_CHECKING:
    from govnav.mapping.terrain_map import TerrainMap

MAP_PERIOD = 0.09
"""s between the scans that are mapped."""


class Mapper:
    """Keeps `grid` up to date. `mapped_at` is when it last added a sweep.

    Obstacles from before the odometry drifted by half a plan's clearance are marked doubtful: they may close a way
    that is open. What the `tracker` follows is not mapped.

    A car with 3D sensors maps their clouds alone. A planar lidar takes a ramp for a wall, so it only tracks.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.grid, self.history = OccupancyGrid(vehicle), History(vehicle)
        self.tracker, self.mapped_at, self._queued_at = Tracker(vehicle), -math.inf, [-math.inf] * len(vehicle.lidars)
        self._body, self._tuning = vehicle.body, derive_tuning(vehicle)
        self._drift, self._ageing = DriftLog(vehicle), Ageing(vehicle)
        self._front_end = FrontEnd(vehicle, self.history, self._drift)
        self._epoch, self._seeded = self.history.epoch, False
        self._aged: Mark | None = None
        self.noticed_at, self._movers = -math.inf, 0
        """When something was last found to move."""
        self._terrain: TerrainMap | None = None
        if vehicle.sees_in_3d:
            from govnav.mapping.terrain_map import TerrainMap  # A car without them loads none of their kernels.

            self._terrain = TerrainMap(vehicle, self.grid)

    @property
    def looks_back(self) -> bool:
        """Whether any lidar has had a return from behind the car."""
        return not self._terrain and any(sensor.looks_back for sensor in self._front_end.sensors)

    @property
    def is_unmatched(self) -> bool:
        """Whether the odometer has matched no scan for a second."""
        samples = self.history.samples
        full = len(samples) > 1 and samples[-1].stamp - samples[0].stamp > 0.8 * MEMORY
        return full and all(each.matching is Matching.WHEELS for each in samples)

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        if self.history.add(odometry):
            self._drift.add(self.history.samples[-1], self.history.epoch)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan. About ten a second are mapped."""
        self._queue(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud. About ten a second are mapped."""
        self._queue(cloud)

    def forget_times(self) -> None:
        """Go on after the clock has jumped back."""
        self.mapped_at, self._queued_at = -math.inf, [-math.inf] * len(self._queued_at)

    def update(self, now: float) -> bool:
        """Map the scans that have come, and return whether the odometry was reset, which erases the map."""
        self.history.drop_future(now)
        if was_reset := self._epoch != self.history.epoch:
            self._epoch, self._aged, self.mapped_at = self.history.epoch, None, -math.inf
            self._clear()
        for sweep in self._front_end.take(now):
            mark = self._drift.latest
            if sweep.displaced:
                self._clear()
            if (due := self._ageing.due(sweep.stamp, mark.pose)) in (Due.WATCH, Due.RESUME):
                self.grid.watch()
            if self._aged is None:
                self._aged = mark
            elif mark.since(self._aged).at(self._tuning.near) > self._tuning.clearance / 2:
                self._aged = mark
                self.grid.age()
            standing = sweep.hit.copy()
            for beams in self.tracker.add(sweep):
                standing[beams] = False
            self._forget_trails(now)
            if not self._terrain:
                self.grid.add(replace(sweep, hit=standing))
            elif sweep.cloud is not None:
                self._terrain.add(sweep, sweep.cloud, self._drift.at(sweep.stamp), self.tracker.movers(now))
            self.mapped_at = now
            if due in (Due.LAPSE, Due.RESUME) or not self._seeded:
                self._assume(mark.pose)
            if due in (Due.LAPSE, Due.RESUME):
                self.grid.lapse()
        if self.history.latest is not None:
            self.grid.forbidden.restrictions.follow(self.history.latest.pose)
        return was_reset

    def _queue(self, message: Scan | Cloud) -> None:
        known = 0 <= message.lidar < len(self._queued_at) and math.isfinite(message.stamp)
        if known and not 0 <= message.stamp - self._queued_at[message.lidar] < MAP_PERIOD:
            self._queued_at[message.lidar] = message.stamp
            self._front_end.add(message)

    def _clear(self) -> None:
        self._seeded = False
        self.grid.clear()
        if self._terrain:
            self._terrain.clear()

    def _assume(self, pose: Pose) -> None:
        """Mark what the governor assumes to be free round a standing car, less the strip that it may not back into."""
        body, spare = self._body, 0.3 * self.grid.resolution
        margin, self._seeded = self._tuning.start_margin + spare, True
        ahead = max(margin, self._tuning.blind_ahead)
        self.grid.mark(pose, Box(body.rear + spare, body.front + ahead, body.width / 2 + margin), LOOKED_AT)

    def _forget_trails(self, now: float) -> None:
        """Something is known to move only after some scans, which have mapped it. Drop those cells."""
        movers = self.tracker.movers(now)
        if len(movers) > self._movers:
            self.noticed_at = now
            for x, y, vx, vy, radius in movers.tolist():
                back = HISTORY / 2
                self.grid.forget_near(x - vx * back, y - vy * back, 1.5 * radius + math.hypot(vx, vy) * back)
        self._movers = len(movers)
