"""A route as the car can drive it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from govnav.geometry import Array
from govnav.planning.path import DIRECTION, YAW, arc_lengths

SPEED, DWELL = 5, 6
"""A line's columns after those of a path: the speed (m/s) not to exceed, and the time (s) to stand."""
ENDLESS = 2**60
"""A row that is never got to."""


@dataclass(eq=False)
class Line:
    """Rows of a path, with `SPEED` and `DWELL`. Those of a `closed` line are counted on from lap to lap.

    A *leg* runs from one place where the car comes to rest, a cusp or a stop, to the next.
    Nothing here takes longer on a longer line.
    """

    rows: Array
    closed: bool
    length: float = field(init=False)

    def __post_init__(self) -> None:
        rows = self.rows
        self._lengths = arc_lengths(np.vstack([rows, rows[:1]]) if self.closed else rows)
        self.length, turns = float(self._lengths[-1]), rows[:, DIRECTION] != np.roll(rows[:, DIRECTION], -1)
        ends = turns | (rows[:, DWELL] > 0)
        ends[-1] |= not self.closed
        self._ends = np.flatnonzero(ends)

    def s(self, row: int) -> float:
        """Return a row's arc length (m)."""
        laps, row = divmod(row, len(self.rows))
        return laps * self.length + float(self._lengths[row])

    def row(self, s: float) -> int:
        """Return the first row from an arc length (m) on, or the nearest that there is."""
        laps = math.floor(s / self.length) if self.closed else 0
        row = int(np.searchsorted(self._lengths, s - laps * self.length))
        return laps * len(self.rows) + row if self.closed else min(row, len(self.rows) - 1)

    def leg(self, row: int) -> tuple[int, int]:
        """Return the first and the last row of the leg that holds a row."""
        if not len(self._ends):
            return -ENDLESS, ENDLESS
        count = len(self._ends)
        index = row // len(self.rows) * count + int(np.searchsorted(self._ends, row % len(self.rows)))
        before, last = (each // count * len(self.rows) + int(self._ends[each % count]) for each in (index - 1, index))
        return before + 1, last

    def stretch(self, first: int, last: int) -> Array:
        """Return a copy of these rows and those between them, with unwrapped headings."""
        rows = self.rows.take(np.arange(first, last + 1), axis=0, mode="wrap")
        rows[:, YAW] = np.unwrap(rows[:, YAW])
        return rows
