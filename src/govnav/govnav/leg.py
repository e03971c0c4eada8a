"""A stretch of path that is driven in one direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from govnav.geometry import Array


@dataclass(frozen=True, eq=False)
class Leg:
    """Rows of (x, y, yaw, curvature) at arc lengths `start + i * spacing`, of which those up to `end` are driven.

    Yaw is the body's, unwrapped. Curvature is `tan(steering) / wheelbase`, so yaw changes by `direction * curvature`
    per metre. Rows beyond `end` continue the last arc.
    """

    direction: int
    spacing: float
    start: float
    end: float
    nodes: Array

    def at(self, s: float) -> Array:
        """Return (x, y, yaw, curvature) at arc length `s`, interpolated linearly and held beyond the rows."""
        return np.array(self.floats_at(s))

    def floats_at(self, s: float) -> tuple[float, float, float, float]:
        """Return the same as plain numbers, which is several times faster."""
        last, place = len(self.nodes) - 1, (s - self.start) / self.spacing
        place = 0.0 if place < 0 else last if place > last else place
        row = last - 1 if place == last else int(place)
        (x, y, yaw, curvature), to = self.nodes[row : row + 2].tolist()
        share = place - row
        return (
            x + share * (to[0] - x),
            y + share * (to[1] - y),
            yaw + share * (to[2] - yaw),
            curvature + share * (to[3] - curvature),
        )

    def value_at(self, values: Array, s: float) -> float:
        """Return, in the same way, something of which there is one value for each row."""
        place = min(max((s - self.start) / self.spacing, 0.0), len(values) - 1)
        row = min(int(place), len(values) - 2)
        here, there = values[row : row + 2].tolist()
        return float(here + (place - row) * (there - here))

    def window(self, first: float, last: float) -> Leg:
        """Return the rows that cover arc lengths `first` to `last`, without copying them."""
        low = min(max(int((first - self.start) / self.spacing), 0), len(self.nodes) - 2)
        high = max(int((last - self.start) / self.spacing) + 2, low + 2)
        start = self.start + low * self.spacing
        return Leg(self.direction, self.spacing, start, min(self.end, last), self.nodes[low:high])
