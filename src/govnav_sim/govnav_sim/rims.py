"""The lines of a terrain that one body may not cross: steps that are too high, and the edges of what is too low."""

from __future__ import annotations

import math
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.vehicle import Body
from govnav_sim.terrain import (
    BOTTOM,
    HALF_LENGTH,
    HALF_WIDTH,
    HEIGHT,
    SLOPE,
    TOP,
    Terrain,
    between,
    body_height,
    body_step,
)

STEEPEST = 0.5
"""Rise over run beyond which ground is an obstacle. No vehicle file may state more."""
KIND, LEVEL_FROM, LEVEL_TO, SIZE = range(4, 8)
"""A rim's columns after its two ends: the heights halfway up a step at those, and the least side (m) of its box."""
STEP, HOLE, BANK, ROOF = range(4)
"""The kinds: the edge of a patch that is higher than its neighbour, lower, or too steep, and that of an overhang."""

_BESIDE = 1e-5  # m from a line, at which its two sides are compared
_TREAD = 0.02  # of the body's width: the radius of a wheel's contact with the ground

Points = NDArray[np.complex128]


class Mishap(str, Enum):
    """What the terrain can do to a car."""

    TOO_HIGH = "too_high"
    TOO_LOW = "too_low"
    FALL = "fall"

    @property
    def text(self) -> str:
        """The start of a sentence that says where."""
        return {"too_high": "hit a step", "too_low": "hit an overhang", "fall": "a wheel fell"}[self.value]


class Rims:
    """`rows` has one for each straight piece. The body may hang over a drop, but no wheel may reach it."""

    def __init__(self, terrain: Terrain, body: Body) -> None:
        self._terrain, self._body = terrain, body
        start, end = _split(*_lines(terrain, body_height(body)))
        aside = 1j * _BESIDE * (end - start) / np.abs(end - start)
        (left, left_size), (right, right_size) = (self._blocker((start + end) / 2 + way) for way in (aside, -aside))
        kind, level = np.maximum(left, right), np.zeros(len(start))
        edges = np.column_stack([_xy(start), _xy(end), kind, level, level, np.maximum(left_size, right_size)])
        self.rows = np.vstack([edges[left != right], *self._steps(start, end, aside)])

    def clearance(self, pose: Pose, stance: Array, limit: float) -> tuple[float, Mishap | None]:
        """Return the distance (m) to the nearest mishap and which that is, or `limit` and None. Zero is contact."""
        body, height = self._body, body_height(self._body)
        sizes = body.rear, body.front, body.width / 2, body.wheelbase, height, _TREAD * body.width
        distance, index = _clearance(self.rows, stance, float(pose.yaw), sizes, float(limit))
        return distance, None if index < 0 else list(Mishap)[index]

    def forbids(self, pose: Pose) -> bool:
        """Return whether no drive could lead to a pose: it is too steep or low there, or a step parts the wheels."""
        body = self._body
        corners = body.wheelbase * np.array([0, 1, 1, 0, 0]) + 0.5j * body.width * np.array([1, 1, -1, -1, 1])
        between_wheels = np.interp(np.linspace(0, 4, 401), np.arange(5), corners)
        points = complex(pose.x, pose.y) + np.exp(1j * pose.yaw) * between_wheels
        rises = np.diff(self._terrain.ground(_xy(points))[0])
        return bool((self._blocker(points)[0] >= 0).any() or np.abs(rises).max() > body_step(body) + 1e-9)

    def at_least(self, obstacle: float, hole: float) -> Array:
        """Return the rows of the obstacles and the holes that are at least this large (m)."""
        return np.asarray(self.rows[self.rows[:, SIZE] >= np.where(self.rows[:, KIND] == HOLE, hole, obstacle)])

    def _blocker(self, points: Points) -> tuple[NDArray[np.intp], Array]:
        """Return the kind of what bars each place or -1, and its least side."""
        ground, owners = self._terrain.ground(_xy(points))
        kinds, sizes = np.full(len(points), -1), np.zeros(len(points))
        for index, patch in enumerate(self._terrain.patches):
            if abs(patch[SLOPE]) > STEEPEST:
                kinds[owners == index], sizes[owners == index] = BANK, 2 * min(patch[HALF_LENGTH], patch[HALF_WIDTH])
        for box in self._terrain.overhangs:
            local = (points - complex(*box[:2])) / complex(*box[2:4])
            under = (abs(local.real) <= box[HALF_LENGTH]) & (abs(local.imag) <= box[HALF_WIDTH])
            under &= (box[BOTTOM] < ground + body_height(self._body)) & (box[TOP] > ground + body_step(self._body))
            size = min(2 * box[HALF_LENGTH], 2 * box[HALF_WIDTH], box[TOP] - box[BOTTOM])
            kinds[under], sizes[under] = ROOF, np.maximum(sizes[under], size)
        return kinds, sizes

    def _steps(self, start: Points, end: Points, aside: Points) -> list[Array]:
        """Return the parts of the pieces at which the left side is over a step higher, and those where the right is."""
        sides, patches = [], self._terrain.patches
        for way in (aside, -aside):
            (near, owners), (far, _) = (
                self._terrain.ground(_xy(start + (end - start) * k + way)) for k in (0.25, 0.75)
            )
            sides.append((1.5 * near - 0.5 * far, 2 * (far - near), owners))
        sizes = np.append(2 * patches[:, [HALF_LENGTH, HALF_WIDTH]].min(axis=1), math.inf)
        found = []
        for (high, high_rate, upper), (low, low_rate, lower) in (sides, sides[::-1]):
            excess, rate = high - low - body_step(self._body) - 1e-9, high_rate - low_rate
            at = (-excess / np.where(rate == 0, 1e-300, rate)).clip(0, 1)
            first, last = np.where(rate < 0, 0.0, at), np.where(rate < 0, at, 1.0)
            ends = [_xy(start + (end - start) * share) for share in (first, last)]
            levels = [(high + low + (high_rate + low_rate) * share) / 2 for share in (first, last)]
            kind, size = np.where(sizes[lower] < sizes[upper], HOLE, STEP), np.minimum(sizes[lower], sizes[upper])
            found.append(np.column_stack([*ends, kind, *levels, size])[first < last])
        return found


def _xy(points: Points) -> Array:
    return np.column_stack([points.real, points.imag])


def _lines(terrain: Terrain, height: float) -> tuple[Points, Points]:
    """Return the ends of every box's sides, and of the lines across ramps at which an overhang becomes too low."""
    lines: list[tuple[complex, ...]] = []
    for box in (*terrain.patches, *terrain.overhangs):
        corners = box[HALF_LENGTH] * np.array([1, -1, -1, 1]) + 1j * box[HALF_WIDTH] * np.array([1, 1, -1, -1])
        corners = complex(*box[:2]) + complex(*box[2:4]) * corners
        lines += zip(corners, np.roll(corners, 1), strict=True)
    for ramp in terrain.patches[terrain.patches[:, SLOPE] != 0]:
        for along in np.unique((terrain.overhangs[:, BOTTOM] - height - ramp[HEIGHT]) / ramp[SLOPE]):
            if abs(along) < ramp[HALF_LENGTH]:
                ends = along + 1j * ramp[HALF_WIDTH] * np.array([1, -1])
                lines.append(tuple(complex(*ramp[:2]) + complex(*ramp[2:4]) * ends))
    start, end = np.array(lines, complex).reshape(-1, 2).T
    return start, end


def _split(start: Points, end: Points) -> tuple[Points, Points]:
    """Cut the lines wherever they meet, so that each piece has one plane of ground and one ceiling on either side."""
    pieces = [np.zeros((0, 2), complex)]
    for one, other in zip(start, end, strict=True):
        a, b = (start - one) / (other - one), (end - one) / (other - one)
        meets = (np.minimum(a.imag, b.imag) < 1e-9) & (np.maximum(a.imag, b.imag) > -1e-9) & (abs((a - b).imag) > 1e-9)
        a, b = a[meets], b[meets]
        cuts = one + (other - one) * np.unique([0, 1, *(a + (b - a) * a.imag / (a - b).imag).real.clip(0, 1)])
        pieces.append(np.column_stack([cuts[:-1], cuts[1:]])[np.abs(np.diff(cuts)) > 10 * _BESIDE])
    first, last = np.vstack(pieces).T
    return first, last


@kernel
def _nearest(a: complex, b: complex, point: complex) -> float:
    """Return the share of the way from a to b that is nearest to a point."""
    return min(max(((point - a) * (b - a).conjugate()).real / (abs(b - a) ** 2 + 1e-30), 0.0), 1.0)


@kernel
def _to_corners(a: complex, b: complex, back: float, front: float, side: float) -> float:
    least = np.inf
    for corner in (complex(back, side), complex(back, -side), complex(front, side), complex(front, -side)):
        least = min(least, abs(a + (b - a) * _nearest(a, b, corner) - corner))
    return least


@kernel
def _to_rectangle(a: complex, b: complex, back: float, front: float, side: float) -> float:
    along, across = between(a.real, (b - a).real, back, front), between(a.imag, (b - a).imag, -side, side)
    if max(along[0], across[0], 0.0) <= min(along[1], across[1], 1.0):
        return 0.0
    least = _to_corners(a, b, back, front, side)
    for end in (a, b):
        least = min(least, math.hypot(max(back - end.real, end.real - front, 0.0), max(abs(end.imag) - side, 0.0)))
    return least


@kernel
def _clearance(rims: Array, stance: Array, yaw: float, sizes: tuple[float, ...], limit: float) -> tuple[float, int]:
    """Return the distance, and the mishap's place in `Mishap`. Points are in the car's frame, seen from above."""
    rear, front, side, wheelbase, height, tread = sizes
    axle, turn, found = complex(stance[0, 3], stance[1, 3]), complex(math.cos(yaw), -math.sin(yaw)), -1
    lean = complex(stance[0, 2], stance[1, 2]) * turn
    for k in range(len(rims)):
        a, b = (complex(rims[k, 0], rims[k, 1]) - axle) * turn, (complex(rims[k, 2], rims[k, 3]) - axle) * turn
        share = _nearest(a, b, complex(wheelbase / 2, 0.0))
        near = a + (b - a) * share
        if abs(near) > limit + front + rear + wheelbase + side + height:
            continue
        distance, mishap = _to_rectangle(a, b, -rear, front, side), 0
        plane = stance[2, 3] - (near * lean.conjugate()).real / stance[2, 2]
        if rims[k, KIND] == ROOF:
            distance, mishap = min(distance, _to_rectangle(a - height * lean, b - height * lean, -rear, front, side)), 1
        elif rims[k, KIND] != BANK and plane > rims[k, LEVEL_FROM] * (1 - share) + rims[k, LEVEL_TO] * share:
            distance, mishap = max(_to_corners(a, b, 0.0, wheelbase, side) - tread, 0.0), 2
        if distance < limit:
            limit, found = distance, mishap
    return limit, found


def overlap(rims: Array, polygons: Array, frame: Pose) -> float:
    """Return the greatest depth (m) to which a rim enters convex polygons, whose frame lies at `frame` in the map."""
    ends = (rims[:, 0:4:2] + 1j * rims[:, 1:4:2] - complex(frame.x, frame.y)) * np.exp(-1j * frame.yaw)
    return _overlap(np.ascontiguousarray(ends), np.ascontiguousarray(polygons @ np.array([1, 1j])))


@kernel
def _overlap(ends: Points, polygons: Points) -> float:
    """Two convex shapes overlap by the least of their overlaps across the sides of both."""
    deepest = 0.0
    for rim in range(len(ends)):
        a, b = ends[rim, 0], ends[rim, 1]
        for n in range(len(polygons)):
            depth = np.inf
            for k in range(-1, polygons.shape[1]):
                side = b - a if k < 0 else polygons[n, k] - polygons[n, k - 1]
                if side == 0:
                    continue
                turn, least, most = side.conjugate() / abs(side), np.inf, -np.inf
                for corner in range(polygons.shape[1]):
                    across = (polygons[n, corner] * turn).imag
                    least, most = min(least, across), max(most, across)
                one, other = (a * turn).imag, (b * turn).imag
                depth = min(depth, most - min(one, other), max(one, other) - least)
                if depth <= deepest:
                    break
            deepest = max(deepest, depth)
    return deepest
