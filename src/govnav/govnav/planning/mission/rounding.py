"""The curve that keeps closest to a line of waypoints, and that a car can drive."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from govnav.geometry import Array
from govnav.planning.path import arc_lengths

STEP = 0.15
"""Turning radii between the curve's points."""
LOCK, OVER = 0.85, 1.08
"""The share of the largest curvature that the curve aims for, and by what factor it may end above that."""
STIFFNESS = 0.3
"""Turning radii over which the curve evens out the line, where that does not bend too sharply."""
LOOSE = 0.2
"""Turning radii off the line from which a point pulls harder, so that the largest gap is small, not only the mean."""
WIDEST = 0.4
"""Turning radii from a waypoint beyond which a car on the curve, with its own errors, may not pass it."""
ROUNDS = 40
"""Of reweighting, in each of which a stiffness changes by a factor within `CHANGE`."""
CHANGE = 0.7, 2.0
SLIDE = 6
"""Points by which the curve may run ahead of the line or behind it, as it cuts a corner."""


class Rounded(NamedTuple):
    """For each waypoint: the curve's heading (rad), how far (m) it lies to the left, and whether it `fits` there."""

    headings: Array
    asides: Array
    fits: NDArray[np.bool_]


def round_off(line: Array, radius: float) -> Rounded:
    """Return the curve beside rows of (x, y), for a car with this turning radius (m).

    It is a smoothing spline whose stiffness is raised, round by round, wherever it bends too sharply. So it swings
    wide before a corner, and cuts less of it.
    """
    lengths, points = arc_lengths(line) / radius, (line - line[0]) @ (1, 1j) / radius
    places = np.linspace(0.0, lengths[-1], max(math.ceil(lengths[-1] / STEP), 3) + 1)
    wanted, least = np.interp(places, lengths, points), (STIFFNESS / STEP) ** 4
    stiffness, pull = np.full(len(places) - 2, least), np.ones(len(places))
    for _ in range(ROUNDS):
        curve = scipy.linalg.solveh_banded(_bands(pull, stiffness), pull * wanted, lower=True)
        steps, tangents = np.diff(curve), np.exp(1j * np.angle(np.gradient(curve)))
        spans = np.maximum(np.abs(steps[1:]) + np.abs(steps[:-1]), 1e-9) / 2
        bends = np.abs(np.angle(steps[1:] * steps[:-1].conj())) / spans / LOCK
        if bends.max() <= 1 and stiffness.max() == least:
            break
        stiffness = np.clip(stiffness * bends.clip(*CHANGE), least, least / STEP**4)
        gaps = np.abs(((wanted - curve) / tangents).imag)
        pull = np.sqrt(pull * (1 + (gaps / LOOSE) ** 4))
    near = (np.searchsorted(places, lengths)[:, None] + np.arange(-SLIDE, SLIDE + 1)).clip(0, len(places) - 1)
    rows = near[np.arange(len(line)), np.abs(curve[near] - points[:, None]).argmin(axis=1)]
    off = (curve[rows] - points) / tangents[rows]
    fits = (np.abs(off) < WIDEST) & (np.pad(bends, 1)[near].max(axis=1) < OVER)
    return Rounded(np.angle(tangents[rows]), off.imag * radius, fits)


def _bands(pull: Array, stiffness: Array) -> Array:
    """Return the lower bands of `diag(pull) + D' diag(stiffness) D`, where D takes second differences."""
    bands = np.zeros((3, len(pull)))
    bands[0] = pull + np.convolve(stiffness, (1, 4, 1))
    bands[1, :-1], bands[2, :-2] = np.convolve(stiffness, (-2, -2)), stiffness
    return bands
