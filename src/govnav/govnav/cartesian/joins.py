"""Forward curves that join a car's heading, and a goal's, to a grid route, which knows nothing of headings."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from govnav.geometry import Array, Pose
from govnav.planning.path import arc_lengths, pose_of
from govnav.planning.search.reeds_shepp import MAX_WORDS, PIECES, connect

JOINS = np.array([1.0, 1.5, 2.2, 3.0, 4.5, 7.0])
"""Turning radii from a route's end at which a curve may join it."""


@dataclass(frozen=True)
class Joiner:
    """Makes rows of (x, y, yaw), `spacing` (m) apart, from straights and arcs of `radius` (m).

    `cost` gives that of some rows, in metres. It is infinite for a curve that may not be driven.
    """

    radius: float
    spacing: float
    cost: Callable[[Array], float]

    def join(
        self, runs: Sequence[tuple[float, Array]], route: Array, goal: Pose, cuts: tuple[float, float]
    ) -> Array | None:
        """Return the cheapest rows that begin with one of the `runs`, follow the route, and end at `goal`, if any do.

        Each run comes with its cost. The goal's yaw is NaN if any will do. `cuts` says how much (m) of the route's
        start and end may be replaced by curves.
        """
        line = _rounded(route, self.radius, self.spacing)
        length, last = float(arc_lengths(line)[-1]), len(line) - 1
        step = max(length / last, 1e-9)
        offsets = np.round(JOINS * self.radius / step).astype(int).tolist()

        tails = [(0.0, last, line[-1:])]
        if not math.isnan(goal.yaw):
            tails = [
                (self.cost(curve) - offset * step, last - offset, curve)
                for offset in offsets
                if offset * step <= min(length, cuts[1])
                for curve in self._to_goal(pose_of(line[last - offset]), goal)
            ]
        tails.sort(key=lambda tail: tail[0])
        choices = []
        if length <= min(*cuts, 2 * JOINS[-1] * self.radius):
            for toll, run in runs:
                choices += [
                    (toll + self.cost(curve), [run[:-1], curve]) for curve in self._to_goal(pose_of(run[-1]), goal)
                ]
        for offset in offsets:
            extra, leaves, tail = next((tail for tail in tails if tail[1] >= offset), (math.inf, 0, line))
            if extra == math.inf or offset * step > cuts[0]:
                break
            # The route itself is never ruled out, even where rounding has taken some of its room.
            onward = min(self.cost(line[offset : offsets[-1] + 1]), 4 * (offsets[-1] - offset) * step)
            onward += max(last - offsets[-1], 0) * step + extra
            for toll, run in runs:
                for curve in self._curves(pose_of(run[-1]), pose_of(line[offset])):
                    choices.append(
                        (toll + self.cost(curve) + onward, [run[:-1], curve[:-1], line[offset:leaves], tail])
                    )
        cost, parts = min(choices, key=lambda choice: choice[0], default=(math.inf, []))
        if cost == math.inf:
            return None
        rows = np.vstack(parts)
        rows[:, 2] = np.unwrap(rows[:, 2])
        return rows

    def _to_goal(self, start: Pose, goal: Pose) -> list[Array]:
        """Return curves to the goal. One to a heading ends with a straight, on which the car lines up."""
        if math.isnan(goal.yaw):
            return self._curves(start, goal)
        before = goal.compose(Pose(-0.7 * self.radius, 0.0, 0.0))
        finish = straight(before, 0.7 * self.radius, self.spacing)
        return [np.vstack([curve[:-1], finish]) for curve in self._curves(start, before)]

    def _curves(self, start: Pose, end: Pose) -> list[Array]:
        """Return the shortest few Dubins curves."""
        x, y, yaw = start.inverse().compose(end)
        words = np.zeros((MAX_WORDS, PIECES, 2))
        words = words[: connect(words, x / self.radius, y / self.radius, yaw)]
        words = words[(words[:, :, 1] >= 0).all(axis=1)]
        _, shortest = np.unique(words[:, :, 1].sum(axis=1).round(6), return_index=True)
        return [_sample(start, word * [1 / self.radius, self.radius], self.spacing) for word in words[shortest[:3]]]


def straight(start: Pose, length: float, spacing: float) -> Array:
    """Return rows of (x, y, yaw) from `start` straight on."""
    return _sample(start, np.array([[0.0, length]]), spacing)


def _rounded(points: Array, width: float, spacing: float) -> Array:
    """Return evenly spaced rows of (x, y, yaw) along a polyline whose corners are blurred over about `width` (m)."""
    s = arc_lengths(points)
    places = np.linspace(0.0, s[-1], max(math.ceil(s[-1] / spacing), 1) + 1)
    line = np.interp(places, s, points[:, 0] + 1j * points[:, 1])
    half = math.ceil(width / spacing)
    weights = np.exp(-0.5 * np.linspace(-3, 3, 2 * half + 1) ** 2)
    line = np.convolve(np.pad(line, half, "reflect", reflect_type="odd"), weights / weights.sum(), "valid")
    return np.column_stack([line.real, line.imag, np.unwrap(np.angle(np.gradient(line)))])


def _sample(start: Pose, arcs: Array, spacing: float) -> Array:
    """Return the poses along rows of (curvature, length)."""
    point, yaw, rows = complex(start.x, start.y), start.yaw, [np.array([start], dtype=float)]
    for curvature, length in arcs[arcs[:, 1] > 1e-9]:
        s = np.linspace(0.0, length, math.ceil(length / spacing) + 1)[1:]
        points = point + s * np.sinc(curvature * s / math.tau) * np.exp(1j * (yaw + curvature * s / 2))
        rows.append(np.column_stack([points.real, points.imag, yaw + curvature * s]))
        point, yaw = points[-1], yaw + curvature * length
    return np.concatenate(rows)
