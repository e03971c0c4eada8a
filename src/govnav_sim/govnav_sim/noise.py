"""How the errors that a vehicle file only bounds are drawn."""

from __future__ import annotations

import math
from enum import Enum

import numpy as np

from govnav.geometry import Array

_SHORTEST_HOLD, _LONGEST_HOLD = 0.04, 5.0  # s


class Errors(str, Enum):
    """Where in its range each unknown error lies. The nominal delay, lags and limits apply in every case."""

    RANDOM = "random"
    EDGE = "edge"
    NONE = "none"

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` errors as fractions of their bounds, from -1 to 1."""
        if self is Errors.NONE:
            return np.zeros(count)
        fractions = rng.uniform(-1, 1, count)
        return np.copysign(1.0, fractions) if self is Errors.EDGE else fractions


class Noise:
    """Channels of bounded noise.

    Random noise is drawn afresh for each sample. At the edge, each channel stays at one end of its range for a while
    and then jumps to the other, so that filtering cannot remove it.
    """

    def __init__(self, errors: Errors, rng: np.random.Generator, channels: int) -> None:
        self._errors, self._rng = errors, rng
        self._values = errors.draw(rng, channels)
        self._flips = np.zeros(channels)

    def sample(self, time: float) -> Array:
        """Return each channel as a fraction of its bound. `time` (s) must not go backwards."""
        if self._errors is Errors.RANDOM:
            return self._errors.draw(self._rng, len(self._values))
        if self._errors is Errors.EDGE and time >= self._flips.min():
            due = self._flips <= time
            self._values = np.where(due, -self._values, self._values)
            holds = self._rng.uniform(math.log(_SHORTEST_HOLD), math.log(_LONGEST_HOLD), int(due.sum()))
            self._flips[due] = time + np.exp(holds)
        return self._values
