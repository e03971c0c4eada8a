"""The least and smoothest offset from a line that keeps within a corridor.

The offset `d` is a uniform cubic B-spline in the line's arc length. It minimizes

    ∫ d² + 3 l² d'² + 3 l⁴ d''² + l⁶ d'''² ds

so that, where nothing is in the way, it dies away as `exp(-s / l)` does, with no overshoot. Each bound adds the square
of what it is broken by, and Newton's method finds the minimum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array
from govnav.planning.following.frenet import Frenet, turning
from govnav.planning.rules import Rules

WISH, NEED, MUST, ARRIVE = 300.0, 3e4, 1e6, 2e3
"""The weights of the room for speed, of the room to pass at all, of the clearance and the steering's limits, and of
ending on the line."""
SHARE = 0.95
"""Of the steering's limits that is aimed at."""
STEPS, HALVINGS = 30, 12


class Bounds(NamedTuple):
    """For each station, the offsets (m) that the body must keep to, needs if slow and wishes if fast, and `l` (m)."""

    must: tuple[Array, Array]
    need: tuple[Array, Array]
    wish: tuple[Array, Array]
    scale: Array


def _basis(places: Array, count: int, step: float) -> Array:
    """Return, for `d` and its first three derivatives at places that count knots, the weights of the control points."""
    span = np.minimum(places.astype(int), count - 4)
    t, ones = places - span, np.ones(len(places))
    powers = np.array([[ones, t, t**2, t**3], [0 * t, ones, 2 * t, 3 * t**2], [0 * t, 0 * t, 2 * ones, 6 * t]])
    powers = np.concatenate([powers, [[0 * t, 0 * t, 0 * t, 6 * ones]]]) / step ** np.arange(4)[:, None, None]
    spline = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
    weights = np.zeros((4, len(places), count))
    weights[:, np.arange(len(places))[:, None], span[:, None] + np.arange(4)] = powers.transpose(0, 2, 1) @ spline
    return weights


def _minimize(cost: Array, rows: Array, low: Array, high: Array, weights: Array, x: Array, free: slice) -> Array:
    """Return the `x` that minimizes `xᵀ cost x` and the weighted squares by which `rows x` is out of its bounds."""

    def excess(x: Array) -> tuple[Array, float]:
        values = rows @ x
        beyond = values - np.clip(values, low, high)
        return beyond, float(x @ cost @ x + weights @ beyond**2)

    beyond, total = excess(x)
    for _ in range(STEPS):
        active = beyond != 0
        broken, step = rows[active], np.zeros(len(x))
        gradient = cost @ x + broken.T @ (weights * beyond)[active]
        step[free] = np.linalg.solve((cost + broken.T * weights[active] @ broken)[free, free], -gradient[free])
        for halvings in range(HALVINGS):
            beyond, lower = excess(trial := x + step / 2**halvings)
            if lower <= total:
                break
        x, gain, total = trial, total - lower, lower
        if gain < 1e-6 * total + 1e-12 or (not halvings and np.array_equal(active, beyond != 0)):
            break
    return x


def _start(frame: Frenet, s: float, offset: float, angle: float, curvature: float) -> Array:
    """Return `d`, `d'` and `d''` of a start. The last is 0 for a car that can take any curvature."""
    bend, rate = frame.bend(np.array([s]))
    slope = (1 - bend * offset) * math.tan(angle)
    base, gain = turning(bend, rate, np.array([offset]), slope)
    return np.array([offset, slope[0], np.nan_to_num((frame.direction * curvature - base) / gain)[0]])


def offset_path(
    frame: Frenet, stations: Array, start: tuple[float, float, float], bounds: Bounds, arrives: bool, rules: Rules
) -> tuple[Array, Array]:
    """Return a path from the first of some evenly spaced stations to the last, and the arc length of each row.

    `start` is its offset (m), its angle to the line (rad), and its curvature or NaN. If it `arrives`, it ends on the
    line. It may break its bounds where they cannot all be kept.
    """
    count, step, radius = len(stations) + 2, float(stations[1] - stations[0]), rules.radius
    # The unknowns are the control points, but for the first three, which the start's d, d' and d'' give.
    change = np.eye(count)
    change[:3, :3] = [[1, -step, step**2 / 3], [1, 0, -(step**2) / 6], [1, step, step**2 / 3]]
    d, slope, second, third = _basis(np.arange(len(stations), dtype=float), count, step) @ change
    terms = zip((1, 3, 3, 1), (d, slope, second, third), strict=True)
    cost = step * sum(each.T * (n * bounds.scale ** (2 * k)) @ each for k, (n, each) in enumerate(terms))
    cost += arrives * ARRIVE * radius * (np.outer(d[-1], d[-1]) + radius**2 * np.outer(slope[-1], slope[-1]))

    ends = np.vstack([d + frame.direction * ahead * slope for ahead in (rules.body.front, -rules.body.rear)])
    left, right = (rules.left, rules.right) if frame.direction > 0 else (rules.right, rules.left)
    bend, rate = frame.bend(stations)
    fastest = np.maximum(SHARE * rules.slope, np.abs(rate))
    weights = np.repeat([MUST, MUST, NEED, NEED, WISH, WISH, MUST * radius**4, WISH * radius**6], len(stations)) * step
    x, free = np.zeros(count), slice(2 if math.isnan(start[2]) else 3, None)
    x[:3] = _start(frame, float(stations[0]), *start)
    for _ in range(3):
        base, gain = turning(bend, rate, d @ x, slope @ x)
        most, least = np.maximum(SHARE * left, bend), np.minimum(-SHARE * right, bend)
        pairs = [*[bounds.must] * 2, *[bounds.need] * 2, *[bounds.wish] * 2]
        pairs += [((least - base) / gain, (most - base) / gain), (-fastest - rate, fastest - rate)]
        rows, (lows, highs) = np.vstack([ends, ends, ends, second, third]), np.hstack(pairs)
        x = _minimize(cost, rows, lows, highs, weights, x, free)
        # The curvature was linearized about the last solution.
        base, gain = turning(bend, rate, d @ x, slope @ x)
        if np.all(np.abs(base + gain * (second @ x) - (most + least) / 2) < 1.01 * (most - least) / 2):
            break

    inner = frame.s[(frame.s > stations[0] + rules.spacing / 4) & (frame.s < stations[-1] - rules.spacing / 4)]
    s = np.concatenate([stations[:1], inner, stations[-1:]])
    return frame.path(s, *_basis((s - s[0]) / step, count, step)[:3] @ (change @ x)), s
