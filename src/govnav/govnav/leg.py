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
        place = min(max((s - self.start) / self.spacing, 0.0), len(self.nodes) - 1.0)
        row = min(int(place), len(self.nodes) - 2)
        return np.asarray(self.nodes[row] + (place - row) * (self.nodes[row + 1] - self.nodes[row]))

    def window(self, first: float, last: float) -> Leg:
        """Return the rows that cover arc lengths `first` to `last`, without copying them."""
        low = min(max(int((first - self.start) / self.spacing), 0), len(self.nodes) - 2)
        high = max(int((last - self.start) / self.spacing) + 2, low + 2)
        start = self.start + low * self.spacing
        return Leg(self.direction, self.spacing, start, min(self.end, last), self.nodes[low:high])
