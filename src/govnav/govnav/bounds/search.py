"""The outer search over alpha that Theorems 1 and 2 share."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from govnav.bounds.certificate import Certificate, certified_bound
from govnav.bounds.system import LinearSystem
from govnav.geometry import Array

_GOLDEN = (3 - math.sqrt(5)) / 2


class AlphaSearch:
    """Keeps the best certificate that `solve(alpha)` gives for state `z`.

    The best alpha is often tiny, at a kink, or next to `max_alpha`, so it is sought by its place
    `log(alpha / (max_alpha - alpha))`.
    """

    LOWEST, HIGHEST = -30.0, 9.0

    def __init__(self, system: LinearSystem, z: Array, solve: Callable[[float], Certificate | None]) -> None:
        self._system, self._z, self._solve = system, z, solve
        self.certificate: Certificate | None = None
        self.bound = math.inf
        self.place = 0.0

    def attempt(self, place: float) -> bool:
        """Solve at this place, and return whether it is the best so far."""
        if not self.LOWEST <= place <= self.HIGHEST:
            return False
        certificate = self._solve(alpha_at(self._system, place))
        bound = certified_bound(self._system, certificate, self._z)
        if bound >= self.bound:
            return False
        self.certificate, self.bound, self.place = certificate, bound, place
        return True

    def refine(self, step: float, tolerance: float) -> None:
        """Walk downhill from the best place in strides of `step`, then narrow the bracket by golden sections."""
        start = self.place
        while self.attempt(self.place - step):
            pass
        if self.place == start:
            while self.attempt(self.place + step):
                pass
        low, high = self.place - step, self.place + step
        while high - low > tolerance:
            best = self.place
            trial = best + _GOLDEN * ((high if high - best > best - low else low) - best)
            edge = best if self.attempt(trial) else trial
            low, high = (edge, high) if edge < self.place else (low, edge)


def alpha_at(system: LinearSystem, place: float) -> float:
    """Return the alpha at this place of the search."""
    return system.max_alpha / (1 + math.exp(-place))


def place_of(system: LinearSystem, alpha: float) -> float:
    """Return the place of this alpha in the search."""
    place = math.log(alpha / max(system.max_alpha - alpha, 1e-300))
    return float(np.clip(place, AlphaSearch.LOWEST, AlphaSearch.HIGHEST))
