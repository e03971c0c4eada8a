"""Several drives as one, with pauses between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from govnav.geometry import Array
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.events import Event

PAUSE = 3.0
"""s from one drive to the next."""


@dataclass(frozen=True, eq=False)
class Pool:
    """`shifts` holds what was added to the times of each of `parts`."""

    recording: Recording
    parts: Sequence[Recording]
    shifts: Array

    def event(self, start: float, end: float) -> Event:
        """Return a stretch of the pooled time as one of its drive."""
        index = int(np.searchsorted(self.shifts + [part.odometry[0, 0] for part in self.parts], start + PAUSE / 2)) - 1
        return Event(self.parts[index].name, start - float(self.shifts[index]), end - float(self.shifts[index]))


def pool(parts: Sequence[Recording]) -> Pool:
    """Return the odometry and commands of these drives, one after the other."""
    pairs = pairwise(parts)
    shifts = np.cumsum([0.0] + [one.odometry[-1, 0] + PAUSE - other.odometry[0, 0] for one, other in pairs])
    odometry = np.vstack([part.odometry + shift * np.eye(5)[0] for part, shift in zip(parts, shifts, strict=True)])
    commands: list[Array] = []
    for part, shift in zip(parts, shifts, strict=True):
        if commands:  # The model starts each drive at the speed that the car had.
            start, *_, speed = part.odometry[0]
            commands.append(np.array([[start + shift - PAUSE / 2, speed, part.commands[0, 2]]]))
        commands.append(part.commands + shift * np.eye(3)[0])
    whole = replace(parts[0], odometry=odometry, commands=np.vstack(commands), scans=(), twists=None)
    return Pool(whole, parts, shifts)
