"""When a new path to a goal is worth giving up the old one for."""

from __future__ import annotations

import math

from govnav.planning.goal import Failure, PlanningError
from govnav.planning.path import DIRECTION, leg_starts
from govnav.planning.pipeline import Draft, total_cost
from govnav.planning.search.hybrid import Scene

GAIN, LEAST_GAIN = 0.02, 0.1
"""The share of its cost that a new path must save, and the turning radii that it must save besides."""
COURTESY = 4.0
"""s to wait for something that has stepped into the way, before taking a long way round it."""


def added_cusps(new: Draft, old: Draft) -> int:
    """Return how many more times a path changes direction than another from the same start."""
    return len(leg_starts(new.path)) + int(new.path[0, DIRECTION] != old.path[0, DIRECTION]) - len(leg_starts(old.path))


def beats(scene: Scene, new: Draft, old: Draft) -> bool:
    """Return whether a path is clearly better than another from the same start."""
    turns_back = new.path[0, DIRECTION] != old.path[0, DIRECTION]
    if not old.complete and math.dist(new.path[-1, :2], old.path[-1, :2]) > 1e-6:
        # What lies beyond the old path was measured on an older map, so the costs cannot be compared.
        return added_cusps(new, old) <= 0
    cost = total_cost(scene, new) + turns_back * scene.rules.cusp
    return bool(cost < (1 - GAIN) * total_cost(scene, old) - LEAST_GAIN * scene.rules.radius)


class Courtesy:
    """Turns down long detours for a while, after something has stepped into the way."""

    def __init__(self) -> None:
        self._since, self._dearest = -math.inf, math.inf

    def extend(self, now: float, dearest: float) -> None:
        """Take no path that costs more than this, unless the car has lately waited already."""
        if not 0 <= now - self._since < 4 * COURTESY:
            self._since, self._dearest = now, dearest

    def check(self, now: float, scene: Scene, draft: Draft) -> None:
        """Raise `PlanningError` if it is better to wait than to take this path."""
        if 0 <= now - self._since < COURTESY and total_cost(scene, draft) > self._dearest:
            raise PlanningError(Failure.PATH_BLOCKED, "something has stepped into the way")
