"""Where the car may reverse: the governor drives only through space that its lidar has shown to be free."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import leaf
from govnav.geometry import Array, Pose
from govnav.mapping.occupancy import PROVED, has_flag
from govnav.mapping.tiles import Tiles
from govnav.planning.path import DIRECTION, YAW, X, Y
from govnav.planning.rules import Rules
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import in_view, sees
from govnav.vehicle.tuning import derive_tuning

SEEN, HIDDEN, BLIND = range(3)
"""Unseen space is hidden if driving on may show it, and blind if it lies where the lidar does not point."""


class Visibility(NamedTuple):
    """What has been seen, and a row for each lidar's blind sector: its tip, axis and the cosine of its half angle.

    They `reach` (m) so far; with a reach of 0, everything counts as seen. For its first `flank` metres forwards, a car
    that cannot see beside itself must keep to what it has seen too. One that `looks_back` will see what is only hidden.
    `flag` is the map's flag for the cells that count as seen.
    """

    tiles: Tiles
    sectors: Array
    reach: float
    flank: float
    looks_back: bool
    flag: int = PROVED


def sight_from(vehicle: Vehicle, tiles: Tiles, pose: Pose | None, looks_back: bool = True) -> Visibility:
    """Return the sight of the car at a pose; without one, that of a car that has seen everything."""
    if pose is None:
        return Visibility(tiles, np.zeros((0, 5)), 0.0, 0.0, False)
    sectors, body, tuning = [], vehicle.body, derive_tuning(vehicle)
    for lidar in vehicle.guiding_lidars:
        x, y, yaw = pose.compose(Pose(lidar.x, lidar.y, lidar.yaw))
        sectors.append((x, y, -math.cos(yaw), -math.sin(yaw), math.cos(max(math.pi - lidar.field_of_view / 2, 0.0))))
    beside = (body.width / 2 + tuning.start_margin) * np.array([-1.0, 1.0])
    flank = 0.0 if in_view(vehicle, np.full(2, 0.15 * body.front), beside).all() else body.front + tuning.blind_ahead
    return Visibility(tiles, np.array(sectors), tuning.sight, flank, looks_back and sees(vehicle, -1))


@leaf
def is_blind(sight: Visibility, x: float, y: float) -> bool:
    """Return whether a position lies in the blind sector of every lidar."""
    for sector in sight.sectors:
        dx, dy = x - sector[0], y - sector[1]
        distance = math.sqrt(dx * dx + dy * dy)
        if not (distance < sight.reach and dx * sector[2] + dy * sector[3] > sector[4] * distance):
            return False
    return sight.reach > 0


@leaf
def sweeps_blind(sight: Visibility, rules: Rules, x: float, y: float, yaw: float) -> bool:
    """Return whether a side of the body, widened by a little, is on unseen space that no lidar points at."""
    cos, sin, side = math.cos(yaw), math.sin(yaw), rules.body.side + 0.75 * rules.least
    for i in range(10):
        along, across = (rules.body.front + rules.body.rear) * (i // 2) / 4 - rules.body.rear, side * (2 * (i % 2) - 1)
        px, py = x + cos * along - sin * across, y + sin * along + cos * across
        if is_blind(sight, px, py) and not has_flag(sight.tiles, px, py, sight.flag):
            return True
    return False


@leaf
def cover(sight: Visibility, rules: Rules, x: float, y: float, yaw: float) -> int:
    """Return the worst of `SEEN`, `HIDDEN` and `BLIND` on the tail and sides of the body, widened by a margin."""
    if sight.reach == 0:
        return SEEN
    cos, sin, margin, worst = math.cos(yaw), math.sin(yaw), rules.least + 0.45 * rules.spacing, SEEN
    tail, side = -rules.body.rear - margin, rules.body.side + margin
    for i in range(-6, 7):
        along = tail + (rules.body.front - tail) * max(abs(i) - 2, 0) / 4
        across = side * min(max(i / 2, -1.0), 1.0)
        px, py = x + cos * along - sin * across, y + sin * along + cos * across
        if not has_flag(sight.tiles, px, py, sight.flag):
            if is_blind(sight, px, py):
                return BLIND
            worst = SEEN if sight.looks_back else HIDDEN
    return worst


@leaf
def worst_cover(sight: Visibility, rules: Rules, path: Array) -> int:
    """Return the worst cover of any row that is driven backwards, or is among the first."""
    worst, driven = SEEN, 0.0
    for i in range(len(path)):
        driven += math.hypot(path[i, X] - path[max(i - 1, 0), X], path[i, Y] - path[max(i - 1, 0), Y])
        if driven < sight.flank and sweeps_blind(sight, rules, path[i, X], path[i, Y], path[i, YAW]):
            return BLIND
        if path[i, DIRECTION] < 0:
            worst = max(worst, cover(sight, rules, path[i, X], path[i, Y], path[i, YAW]))
    return worst
