"""The way from a sensor to the stack, which takes time."""

from __future__ import annotations

import copy
import math
from collections import deque
from typing import Any

import numpy as np

from govnav.messages import Cloud, Imu, Odometry, Scan
from govnav_sim.noise import Errors

Measurement = Odometry | Scan | Cloud | Imu


class Link:
    """Delivers messages in order, each `longest` (s) late, or with random errors from half of that up."""

    def __init__(self, longest: float, errors: Errors, rng: np.random.Generator) -> None:
        self._longest = longest
        self._shares = tuple(rng.uniform(0.5, 1.0, 251).tolist()) if errors is Errors.RANDOM else (1.0,)
        self._count = 0
        self._on_the_way: deque[tuple[float, Measurement]] = deque()

    def __deepcopy__(self, memo: dict[int, Any]) -> Link:
        twin = copy.copy(self)
        twin._on_the_way = self._on_the_way.copy()
        return twin

    @property
    def due(self) -> float:
        """The time (s) at which the next message arrives, or infinity."""
        return self._on_the_way[0][0] if self._on_the_way else math.inf

    def send(self, message: Measurement, now: float) -> None:
        """Send a message. As far as the latency allows, it does not arrive before its own stamp."""
        self._count += 1
        latency = max(self._longest * self._shares[self._count % len(self._shares)], message.stamp - now)
        due = now + min(latency, self._longest)
        self._on_the_way.append((max(due, self._on_the_way[-1][0]) if self._on_the_way else due, message))

    def take(self, until: float) -> list[tuple[float, Measurement]]:
        """Return the messages that have arrived by this time, each after its time of arrival."""
        arrived = []
        while self._on_the_way and self._on_the_way[0][0] <= until:
            arrived.append(self._on_the_way.popleft())
        return arrived
