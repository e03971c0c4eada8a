"""A plan as the `cartesian` governor sees it: a line of positions, with no headings."""

from __future__ import annotations

import numpy as np

from govnav.geometry import Array


class Route:
    """Points with their arc lengths `s`, and the governor's `progress`. Queries cost the same at any length."""

    def __init__(self, points: Array) -> None:
        steps = np.hypot(*np.diff(points, axis=0).T)
        self.points = points[np.concatenate([[True], steps > 1e-9])]
        self.s = np.concatenate([[0.0], np.cumsum(steps[steps > 1e-9])])
        self.length = float(self.s[-1])
        self.progress = 0.0

    def stretch(self, first: float, last: float, count: int) -> Array:
        """Return `count` evenly spaced points between two arc lengths, which are cut off at the ends."""
        places = np.linspace(min(max(first, 0.0), self.length), min(max(last, 0.0), self.length), count)
        low, high = np.searchsorted(self.s, places[[0, -1]])
        near = slice(max(low - 1, 0), high + 1)
        return np.column_stack([np.interp(places, self.s[near], self.points[near, axis]) for axis in (0, 1)])

    def locate(self, point: Array, first: float, last: float) -> float:
        """Move `progress` to the place nearest to `point` between two arc lengths, and return how far off that is."""
        low, high = np.searchsorted(self.s, [first, last])
        low = min(max(low - 1, 0), max(len(self.s) - 2, 0))
        offsets, s = self.points[low : high + 2] - point, self.s[low : high + 2]
        if len(s) < 2:
            return float(np.hypot(*offsets[0]))
        steps, lengths = np.diff(offsets, axis=0), np.diff(s)
        shares = np.clip(-np.sum(offsets[:-1] * steps, axis=1) / lengths**2, 0.0, 1.0)
        distances = np.hypot(*(offsets[:-1] + shares[:, None] * steps).T)
        nearest = distances.argmin()
        self.progress = float(s[nearest] + shares[nearest] * lengths[nearest])
        return float(distances[nearest])

    def sharpest(self, first: float, last: float, spacing: float) -> float:
        """Return the largest curvature (1/m) between two arc lengths, as chords of about `spacing` (m) show it."""
        span = min(last, self.length) - max(first, 0.0)
        count = int(span / spacing)
        if count < 2:
            return 0.0
        chords = np.diff(self.stretch(first, last, count + 1) @ [1, 1j])
        return float(np.abs(np.angle(chords[1:] * chords[:-1].conj())).max() * count / span)
