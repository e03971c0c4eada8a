"""What the guard changed during a drive, kept in bounded memory."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from typing import Any, NamedTuple

from govnav.geometry import Pose
from govnav.messages import Change, Intervention
from govnav.vehicle import Vehicle

MAX_SAMPLES = 3000
MAX_CRASHES = 500

_SAME_PLACE = 2.0  # body lengths, within which one crash after another is the same crash


class Crash(NamedTuple):
    """From time `t`, the driver's command would have taken the car into something, with its rear axle at `pose`."""

    t: float
    pose: Pose


class InterventionLog:
    """Each intervention counts until the next, or until the driver gives the car back."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._apart = _SAME_PLACE * (vehicle.body.front + vehicle.body.rear)
        self._last: tuple[float, Intervention | None] = 0.0, None
        self._interval = 0.0
        self.seconds: defaultdict[tuple[Change, str], float] = defaultdict(float)
        """By change and cause."""
        self.samples: list[tuple[float, Intervention | None]] = []
        """Times and interventions, thinned evenly on a long drive. None begins a time without the guard."""
        self.crashes: deque[Crash] = deque(maxlen=MAX_CRASHES)
        """The last of the `crash_count` places, in the map."""
        self.crash_count = 0

    def add(self, now: float, intervention: Intervention | None, frame: Pose) -> None:
        """Take what the guard says now, in a frame that lies at `frame` in the map."""
        (then, last), self._last = self._last, (now, intervention)
        if last is not None and now > then:
            self.seconds[last.change, last.cause] += now - then
        if intervention is None:
            if last is not None:
                self._sample(now, None)
            return
        if last is None or now >= self.samples[-1][0] + self._interval - 1e-6:
            self._sample(now, intervention)
        pose = intervention.crash and frame.compose(intervention.crash)
        if (
            pose
            and math.isfinite(sum(pose))
            and not (self.crashes and pose.distance(self.crashes[-1].pose) < self._apart)
        ):
            self.crashes.append(Crash(now, pose))
            self.crash_count += 1

    def figures(self) -> dict[str, Any]:
        """Return the findings for result.json, which are none if no driver had the car."""
        if not self.samples:
            return {}
        by_change: dict[str, dict[str, float]] = {}
        for (change, cause), seconds in self.seconds.items():
            by_change.setdefault(change.value, {})[cause] = round(seconds, 2)
        passed = sum(seconds for (change, _), seconds in self.seconds.items() if change is Change.PASSED)
        changed = round(1 - passed / total, 4) if (total := sum(self.seconds.values())) else 0.0
        return {"changed": changed, "crashes_averted": self.crash_count, "seconds_by_change": by_change}

    def _sample(self, now: float, intervention: Intervention | None) -> None:
        if len(self.samples) >= MAX_SAMPLES:
            pairs = zip(self.samples[::2], self.samples[1::2], strict=True)
            self.samples = [second if second[1] is None else first for first, second in pairs]
            self._interval = sum(self.seconds.values()) / len(self.samples)
        self.samples.append((now, intervention))
