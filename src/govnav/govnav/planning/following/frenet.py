"""Positions as a distance along a line and an offset to its left, both taken in the direction of travel."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose, wrap
from govnav.planning.path import CURVATURE, DIRECTION, YAW, arc_lengths, pose_of


class Frenet:
    """The frame of some `rows` of one leg. `s` (m) is the arc length of each."""

    def __init__(self, rows: Array) -> None:
        self.rows, self.s, self.direction = rows, arc_lengths(rows), float(rows[0, DIRECTION])
        self._slope = np.gradient(rows[:, CURVATURE], self.s) if len(rows) > 1 else np.zeros(1)

    def at(self, s: Array) -> Array:
        """Return rows at these arc lengths."""
        return np.column_stack([np.interp(s, self.s, column) for column in self.rows.T])

    def bend(self, s: Array) -> tuple[Array, Array]:
        """Return how fast the direction of travel turns (1/m) at these arc lengths, and the slope of that."""
        curvature, slope = (np.interp(s, self.s, each) for each in (self.rows[:, CURVATURE], self._slope))
        return self.direction * curvature, self.direction * slope

    def locate(self, pose: Pose, first: float = 0.0, last: float = math.inf) -> tuple[float, float, float]:
        """Return the arc length, the offset and the angle (rad) of a pose, which is near the stretch given."""
        low = min(int(np.searchsorted(self.s, first)), len(self.s) - 1)
        rows = self.rows[low : max(int(np.searchsorted(self.s, last)), low) + 1]
        against = np.cos(rows[:, YAW] - pose.yaw) < 0
        s = float(self.s[low + np.argmin(np.hypot(rows[:, 0] - pose.x, rows[:, 1] - pose.y) + 1e6 * against)])
        for _ in range(3):
            row = self.at(np.array([s]))[0]
            along, across, angle = pose_of(row).inverse().compose(pose)
            s += self.direction * along / max(1 - row[CURVATURE] * across, 0.3)
        return s, self.direction * across, wrap(angle)

    def beside(self, s: Array, offsets: Array) -> Array:
        """Return the rows of a path that has these offsets, as if it ran parallel to the line at each."""
        rows = self.at(s)[:, : DIRECTION + 1].copy()
        rows[:, :2] += (
            self.direction * offsets[:, None] * np.column_stack([-np.sin(rows[:, YAW]), np.cos(rows[:, YAW])])
        )
        return rows

    def path(self, s: Array, offsets: Array, slopes: Array, seconds: Array) -> Array:
        """Return the rows of the path that has these offsets, with their first and second derivatives by `s`."""
        rows, (bend, rate) = self.beside(s, offsets), self.bend(s)
        rows[:, YAW] += np.arctan2(slopes, 1 - bend * offsets)
        base, gain = turning(bend, rate, offsets, slopes)
        rows[:, CURVATURE] = self.direction * (base + gain * seconds)
        return rows


def turning(bend: Array, rate: Array, d: Array, slope: Array) -> tuple[Array, Array]:
    """Return `a` and `b` of the curvature `a + b d''` of a path at the offset `d` from a line with curvature `k`:

    ((1 - k d)² k + d' (k' d + 2 k d') + (1 - k d) d'') / ((1 - k d)² + d'²)^(3/2)
    """
    scale = np.maximum(1 - bend * d, 0.1)
    cubed = (scale**2 + slope**2) ** 1.5
    return (scale**2 * bend + slope * (rate * d + 2 * bend * slope)) / cubed, scale / cubed
