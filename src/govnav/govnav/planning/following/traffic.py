"""The lanes of slower vehicles on a route, which the car keeps out of to pass them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose
from govnav.planning.following.frenet import Frenet
from govnav.planning.rules import Rules

SAME_WAY = 0.7
"""The cosine of the largest angle to the line at which something goes along it."""
SLOWER = 0.8
"""The share of the route's speed below which a vehicle is worth passing."""
FORESIGHT = 1.8
"""s for which a vehicle is taken to keep its speed and its offset from the line."""
HEADWAY = 0.3
"""s of the other's driving that are left before the car pulls in again."""
PACE = 0.8
"""The share of the route's speeds that the car is taken to keep while it passes, beside walls and another vehicle."""
BEND, INSIDE = 7.0, 2.5
"""Turning radii: a line bends if its radius is less than the first, and its inside is then barred as far as the second.
The wall there may be out of sight, and the other vehicle makes for it."""


class Lane(NamedTuple):
    """Rows of (x, y) that outline where a vehicle will be, and its speed (m/s) at the stations there, else 0."""

    points: Array
    speeds: Array
    alongside: bool


def lanes_to_pass(movers: Array, frame: Frenet, car: float, stations: Array, speeds: Array, rules: Rules) -> list[Lane]:
    """Return the lanes of the vehicles that are worth passing.

    The car is at the arc length `car`, and could have these `speeds` (m/s) at the stations. A lane starts where its
    vehicle is now, since the governor does not count on it moving away, and ends where the car will be past it.
    Until the car is alongside, it also takes in the inside of every bend that comes before that.
    """
    found, body, curvatures = [], rules.body, frame.bend(stations)[0]
    times = np.cumsum(np.diff(stations, prepend=min(car, stations[0])) / np.maximum(PACE * speeds, 1e-3))
    for x, y, vx, vy, radius in movers.tolist():
        heading = math.atan2(frame.direction * vy, frame.direction * vx)
        s, offset, angle = frame.locate(Pose(x, y, heading))
        speed = math.hypot(vx, vy)
        # Only its near side is seen. It is taken to be as long as the car, or as it is wide.
        length = max(body.front + body.rear, 2 * radius) + HEADWAY * speed
        if math.cos(angle) < SAME_WAY or not car - body.rear - length < s < stations[-1]:
            continue
        beside = s - radius < car + 2 * body.front
        if not beside and speed > SLOWER * speeds[stations > s].max():
            continue
        past = stations - body.rear > s + speed * times + length
        end = stations[past.argmax()] if past.any() else math.inf
        first, last = max(s - radius / 2, 0.0), min(end, s + speed * FORESIGHT + length, frame.s[-1])
        along = np.arange(first, last, body.front / 2)
        across = offset + radius * np.linspace(-1, 1, 1 + math.ceil(radius / body.side))
        bends = (stations > first) & (stations < end) & (np.abs(curvatures) * rules.radius > 1 / BEND) & (not beside)
        inside = np.sign(curvatures[bends, None]) * np.arange(0.0, INSIDE * rules.radius, body.side)
        if len(along):
            lengths = np.append(np.repeat(along, len(across)), np.repeat(stations[bends], inside.shape[1]))
            points = frame.beside(lengths, np.append(np.tile(across, len(along)), offset + inside))[:, :2].copy()
            found.append(Lane(points, np.where(bends | ((stations > first) & (stations < last)), speed, 0.0), beside))
    return found
