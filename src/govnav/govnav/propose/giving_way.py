"""The speed at which the car lets what moves go by. Nothing here is trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.leg import Leg
from govnav.vehicle import Vehicle

SHARES = np.array([0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.0])
"""Of the top speed, to which the car may slow."""
HOLDS = np.array([0.25, 0.5, 1.0])
"""Shares of the horizon for which it may stay that slow."""
STEPS = 40
ROOM, DOUBT, HASTE = 0.2, 0.12, 0.12
"""What is kept from a mover: m, plus m for each second ahead, plus m for each m/s of the car's speed."""
PENALTY, AT_REST, FICKLE = 25.0, 0.6, 0.05
"""What a metre too little of that costs, in horizons at top speed, a quarter of each; the share of it that counts
while the car stands; and what a change from full speed to none costs."""
SAME_WAY = 0.75
"""The cosine of the largest angle to the path at which something goes along it. In a bend, its fitted
velocity lags behind by up to half of that angle."""
UNEVEN = 0.08
"""What a foreseen change of speed by the top speed costs. So a slower vehicle is followed steadily."""


class Mobility(NamedTuple):
    """The car's limits (m/s²), how far (s) it looks ahead, and its body (m)."""

    acceleration: float
    turning: float
    horizon: float
    front: float
    rear: float
    side: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Mobility:
        """Return those of a vehicle."""
        drive, body = vehicle.drive, vehicle.body
        horizon = max(4.0, 2 + 2 * vehicle.top_speed / drive.acceleration)
        return cls(0.8 * drive.acceleration, drive.lateral_acceleration, horizon, body.front, body.rear, body.width / 2)


class Stretch(NamedTuple):
    """The rows of a leg from the car to its end, `spacing` (m) apart."""

    nodes: Array
    spacing: float


@leaf
def _try(
    mobility: Mobility, ahead: Stretch, speed: float, top: float, slow: float, hold: float, movers: Array
) -> tuple[float, float]:
    """Go no faster than `slow` for `hold` (s). Return the cost of the room that is lacking, and of the drive."""
    step, end, place, lacking = mobility.horizon / STEPS, (len(ahead.nodes) - 1) * ahead.spacing, 0.0, 0.0
    changes = 0.0
    for index in range(1, STEPS + 1):
        time, node = index * step, ahead.nodes[min(int(place / ahead.spacing), len(ahead.nodes) - 1)]
        wanted = min(slow if time <= hold else top, math.sqrt(mobility.turning / (abs(node[3]) + 1e-9)))
        wanted = min(wanted, math.sqrt(2 * mobility.acceleration * max(end - place, 0.0)))
        later = min(max(wanted, speed - mobility.acceleration * step), speed + mobility.acceleration * step)
        place, speed, changes = place + step * (speed + later) / 2, later, changes + abs(later - speed)
        node = ahead.nodes[min(int(place / ahead.spacing), len(ahead.nodes) - 1)]
        cos, sin = math.cos(node[2]), math.sin(node[2])
        for mover in movers:
            dx, dy = mover[0] + mover[2] * time - node[0], mover[1] + mover[3] * time - node[1]
            along, across = dx * cos + dy * sin, abs(dy * cos - dx * sin) - mobility.side
            along = max(along - mobility.front, -mobility.rear - along)
            gap = math.hypot(max(along, 0.0), max(across, 0.0)) + min(max(along, across), 0.0) - mover[4]
            lack = ROOM + DOUBT * time + HASTE * speed - gap
            lacking = max(lacking, lack * (1.0 if speed > 0 else AT_REST) / (1 + time))
    return PENALTY * lacking, (UNEVEN * changes - place / mobility.horizon) / top


@kernel
def _choose(mobility: Mobility, ahead: Stretch, speed: float, top: float, last: float, movers: Array) -> float:
    crowding, delay = _try(mobility, ahead, speed, top, top, 0.0, movers)
    if crowding == 0:
        return top
    best, least = top, crowding + delay + FICKLE * (1 - last / top)
    for share in SHARES:
        for hold in HOLDS:
            crowding, delay = _try(mobility, ahead, speed, top, share * top, hold * mobility.horizon, movers)
            cost = crowding + delay + FICKLE * abs(share - last / top)
            if cost < least - 1e-3:
                best, least = share * top, cost
    return best


class GivingWay:
    """Picks, among a few ways of slowing down for a while, the quickest that keeps clear of where movers will be.

    Standing still is one of them, so the car stops in someone's path only if going on is worse.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._mobility, self._last = Mobility.of(vehicle), math.inf
        _choose(self._mobility, Stretch(np.zeros((2, 4)), 1.0), 0.0, 1.0, 1.0, np.zeros((1, 5)))

    def speed_limit(self, leg: Leg, s: float, speed: float, top: float, movers: Array) -> float:
        """Return the limit (m/s) for a car at arc length `s` that could otherwise go at `top`."""
        if not len(movers) or top <= 0:
            self._last = math.inf
            return top
        first, last = (max(int((each - leg.start) / leg.spacing), 0) for each in (s, max(leg.end, s)))
        ahead = Stretch(leg.nodes[min(first, len(leg.nodes) - 1) : last + 1], leg.spacing)
        passing = np.array([self._passing_speed(ahead, leg.direction, mover) for mover in movers.tolist()])
        top = float(passing[passing > 0].min(initial=top))
        self._last = _choose(self._mobility, ahead, speed, top, min(self._last, top), movers[passing == 0])
        return self._last

    def _passing_speed(self, ahead: Stretch, direction: int, mover: list[float]) -> float:
        """Return the speed (m/s) at which to pass something that goes the same way beside the path; else 0.

        It is taken to keep its distance from the path, as a vehicle in another lane does.
        """
        x, y, vx, vy, radius = mover
        node = ahead.nodes[np.hypot(ahead.nodes[:, 0] - x, ahead.nodes[:, 1] - y).argmin()]
        cos, sin = direction * math.cos(node[2]), direction * math.sin(node[2])
        along, across = vx * cos + vy * sin, abs((y - node[1]) * cos - (x - node[0]) * sin)
        spare = across - self._mobility.side - radius - ROOM / 2
        return math.hypot(vx, vy) + spare / HASTE if spare > 0 and along > SAME_WAY * math.hypot(vx, vy) else 0.0
