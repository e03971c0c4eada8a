"""Where the car may reverse: the governor drives only through space that its lidar has shown to be free."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.compiled import leaf
from govnav.geometry import Array, Pose
from govnav.mapping.occupancy import is_seen
from govnav.mapping.tiles import Tiles
from govnav.planning.path import DIRECTION, YAW, X, Y
from govnav.planning.rules import Rules
from govnav.tuning import derive_tuning
from govnav.vehicle import Vehicle

SEEN, HIDDEN, BLIND = range(3)
"""Unseen space is hidden if driving on may show it, and blind if it lies where the lidar does not point."""


class Sight(NamedTuple):
    """What has been seen, and the lidar's blind sector: its tip, axis, the cosine of its half angle, and reach (m).

    With a reach of 0, everything counts as seen.
    """

    tiles: Tiles
    x: float
    y: float
    axis_x: float
    axis_y: float
    cosine: float
    reach: float


def sight_from(vehicle: Vehicle, tiles: Tiles, pose: Pose | None) -> Sight:
    """Return the sight of the car at a pose; without one, that of a car that has seen everything."""
    if pose is None:
        return Sight(tiles, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0)
    lidar = vehicle.lidar
    x, y, yaw = pose.compose(Pose(lidar.x, lidar.y, lidar.yaw))
    cosine = math.cos(max(math.pi - lidar.field_of_view / 2, 0.0))
    return Sight(tiles, x, y, -math.cos(yaw), -math.sin(yaw), cosine, derive_tuning(vehicle).sight)


@leaf
def is_blind(sight: Sight, x: float, y: float) -> bool:
    """Return whether a position lies in the blind sector."""
    dx, dy = x - sight.x, y - sight.y
    distance = math.sqrt(dx * dx + dy * dy)
    return distance < sight.reach and dx * sight.axis_x + dy * sight.axis_y > sight.cosine * distance


@leaf
def cover(sight: Sight, rules: Rules, x: float, y: float, yaw: float) -> int:
    """Return the worst of `SEEN`, `HIDDEN` and `BLIND` on the tail and sides of the body, widened by a margin."""
    if sight.reach == 0:
        return SEEN
    cos, sin, margin, worst = math.cos(yaw), math.sin(yaw), rules.least + 0.45 * rules.spacing, SEEN
    tail, side = -rules.body.rear - margin, rules.body.side + margin
    for i in range(-6, 7):
        along = tail + (rules.body.front - tail) * max(abs(i) - 2, 0) / 4
        across = side * min(max(i / 2, -1.0), 1.0)
        px, py = x + cos * along - sin * across, y + sin * along + cos * across
        if not is_seen(sight.tiles, px, py):
            if is_blind(sight, px, py):
                return BLIND
            worst = HIDDEN
    return worst


@leaf
def worst_cover(sight: Sight, rules: Rules, path: Array) -> int:
    """Return the worst cover of any row that is driven backwards."""
    worst = SEEN
    for i in range(len(path)):
        if path[i, DIRECTION] < 0:
            worst = max(worst, cover(sight, rules, path[i, X], path[i, Y], path[i, YAW]))
    return worst
