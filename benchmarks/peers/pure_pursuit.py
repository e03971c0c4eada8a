"""Regulated pure pursuit, after the description in Nav2's documentation.

It steers on the arc through a point that is further ahead the faster it goes, slows for tight arcs and near obstacles,
and stops if that arc would collide. To keep to the same limits as govnav, it also brakes ahead of the plan's bends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.floor import speed_profile
from benchmarks.peers.follower import Situation
from govnav.geometry import Pose
from govnav.mapping.obstacles import Box, clearances
from govnav.vehicle import Vehicle


@dataclass(frozen=True)
class Settings:
    """Times are in s and lengths in m. Full speed needs arcs of `min_radius` and `proximity` beside the body."""

    lookahead_time: float = 0.3
    min_lookahead: float = 0.4
    min_radius: float = 0.9
    proximity: float = 0.1
    collision_time: float = 0.3
    min_speed: float = 0.25


class PurePursuit:
    """The tracker."""

    def __init__(self, vehicle: Vehicle, settings: Settings) -> None:
        self._vehicle, self._settings = vehicle, settings
        self._body = Box(vehicle.body.rear, vehicle.body.front, vehicle.body.width / 2)

    def track(self, situation: Situation) -> tuple[float, float]:
        """Return the speed (m/s, along the leg) and the wheel angle (rad) that it wants."""
        settings, drive, pose, leg = self._settings, self._vehicle.drive, situation.pose, situation.leg
        lookahead = max(settings.lookahead_time * situation.speed, settings.min_lookahead)
        target = pose.inverse().compose(Pose(*leg.at(situation.s + lookahead)[:3]))
        left, right = self._vehicle.max_curvature
        curvature = min(max(2 * target.y / (target.x**2 + target.y**2), -right), left)

        reach = min(settings.collision_time * situation.speed + self._vehicle.body.width / 10, leg.end - situation.s)
        distances = leg.direction * np.linspace(0, reach, 8)
        chords, headings = distances * np.sinc(distances * curvature / math.tau), pose.yaw + distances * curvature / 2
        arc = np.column_stack(
            [pose.x + chords * np.cos(headings), pose.y + chords * np.sin(headings), pose.yaw + distances * curvature]
        )
        obstacles = situation.grid.obstacles(arc, sum(self._body) + settings.proximity)
        room = clearances(obstacles, self._body, arc, settings.proximity)

        share = min(1 / max(abs(curvature) * settings.min_radius, 1.0), room[0] / settings.proximity)
        rows = situation.rows(drive.forward**2 / (2 * drive.acceleration) + lookahead)
        bends = np.append(curvature, rows[1:, 3])
        limits = drive.forward, drive.acceleration, drive.lateral_acceleration
        allowed = speed_profile(np.full(len(bends) - 1, leg.spacing), bends, *limits)[0]
        speed = min(max(share * drive.forward, settings.min_speed), allowed) if room.min() > 0 else 0.0
        return speed, math.atan(curvature * self._vehicle.body.wheelbase)
