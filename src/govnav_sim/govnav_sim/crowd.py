"""Where a run's obstacles are."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from govnav.geometry import Array, Pose
from govnav_sim.obstacles import Obstacle
from govnav_sim.world import NO_DISCS


class Crowd:
    """A pursuer makes for where the car's nose, `front` (m) ahead of its axle, will be if it drives straight on."""

    def __init__(self, obstacles: Sequence[Obstacle], front: float) -> None:
        self._obstacles, self._front = tuple(obstacles), front
        self._appeared: dict[int, float] = {}
        self._pursuers: dict[int, tuple[float, complex]] = {}

    def discs(self, now: float, car: Pose, speed: float) -> Array:
        """Return rows of (x, y, radius) for the obstacles that are present. Time must not go backwards."""
        if not self._obstacles:
            return NO_DISCS
        rows = []
        for index, obstacle in enumerate(self._obstacles):
            if now >= obstacle.after and math.hypot(car.x - obstacle.x, car.y - obstacle.y) <= obstacle.near:
                self._appeared.setdefault(index, now)
            age = now - self._appeared.get(index, math.inf)
            if 0 <= age < obstacle.lasts:
                place = self._pursue(index, now, car, speed) if obstacle.pursues else obstacle.position(age)
                rows.append((*place, obstacle.radius))
        return np.array(rows, dtype=float).reshape(-1, 3)

    def _pursue(self, index: int, now: float, car: Pose, speed: float) -> tuple[float, float]:
        obstacle = self._obstacles[index]
        then, place = self._pursuers.get(index, (now, complex(obstacle.x, obstacle.y)))
        nose = car.compose(Pose(self._front + obstacle.radius, 0.0, 0.0))
        soonest = abs(complex(*nose[:2]) - place) / (obstacle.speed + abs(speed))
        way = complex(*nose.compose(Pose(speed * soonest - obstacle.radius / 2, 0.0, 0.0))[:2]) - place
        place += way * min(obstacle.speed * (now - then) / max(abs(way), 1e-9), 1.0)
        self._pursuers[index] = now, place
        return place.real, place.imag
