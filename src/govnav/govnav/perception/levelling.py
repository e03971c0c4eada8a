"""Which way is up in a cloud, by its upright surfaces.

A car that pitches swings its lidar forwards, and walls then seem to have moved. Matching in the plane would take that
for motion. So a plane is fitted to the upright surface in each sector, and up is the direction that lies in most of
them. Walls, trunks and vehicles may each lean a little, but are assumed not to lean all the same way.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.range_image import BEARINGS, LEAN, RISES, Indices, rotate
from govnav.vehicle import Lidar
from govnav.vehicle.sight import rotation

SECTORS = 72
"""Of 5° each: wide enough to show which way a wall faces, and narrow enough to hold only one."""
LEAST_POINTS = 5
"""Of a plane, which has three unknowns."""
OWN_LEAN = 0.01
"""rad, the standard deviation of the lean of a surface that was built or has grown upright."""
ANY_TILT = 0.1
"""rad, that of the car's tilt in a direction that no surface shows."""
SIGMAS = 2.0
"""Standard deviations of the fitted tilt that count as its doubt."""
_MIDDLES = np.exp(1j * ((np.arange(SECTORS) + 0.5) * (math.tau / SECTORS) - math.pi))


class Level(NamedTuple):
    """The matrix that undoes the car's roll and pitch, and for each bearing the `doubt` (rad) of its surface's tilt."""

    matrix: Array
    doubt: Array


@leaf
def _end_of_surface(seen: Array, first: int, way: int, errors: tuple[float, float]) -> int:
    """Return the last row, up or down from the first, to which a column's rows of (range, height) stay upright."""
    last, noise = first, max(errors[0], errors[1] * seen[first, 0] ** 2)
    for row in range(first + way, RISES if way > 0 else -1, way):
        if seen[row, 0] > 0:
            if abs(seen[row, 0] - seen[last, 0]) > LEAN * abs(seen[row, 1] - seen[last, 1]) + 2 * noise:
                break
            last = row
    return last


@kernel
def _moments(points: Array, to_car: Array, image: Indices, chosen: Indices, errors: tuple[float, float]) -> Array:
    """Sum, for each sector, the products of (1, left, up, 1) / (1, ahead, ahead, ahead) over its upright points.

    A plane is linear in the last three, and the error of a range changes only the last. The `errors` are the
    sensor's `range_error` and `far_error`.
    """
    sums, seen, terms = np.zeros((SECTORS, 4, 4)), np.zeros((RISES, 4)), np.ones(4)
    for column in range(BEARINGS):
        if chosen[column] < 0:
            continue
        sector, first = column * SECTORS // BEARINGS, 0
        middle = (sector + 0.5) * (math.tau / SECTORS) - math.pi
        cos, sin = math.cos(middle), math.sin(middle)
        for row in range(RISES):
            i, seen[row, 0] = image[column, row], 0.0
            if i >= 0:
                x, y, z = rotate(to_car, points[i, 0], points[i, 1], points[i, 2])
                seen[row, 0], seen[row, 1] = math.sqrt(x * x + y * y), z
                seen[row, 2], seen[row, 3] = x * cos + y * sin, y * cos - x * sin
                first = row if i == chosen[column] else first
        # The lowest point may be of the ground at the surface's foot, and the highest of what lies on top of it.
        for row in range(_end_of_surface(seen, first, -1, errors) + 1, _end_of_surface(seen, first, 1, errors)):
            if seen[row, 0] > 0:
                terms[3] = 1 / seen[row, 2]
                terms[1], terms[2] = seen[row, 3] * terms[3], seen[row, 1] * terms[3]
                for a in range(4):
                    for b in range(4):
                        sums[sector, a, b] += terms[a] * terms[b]
    return sums


def _planes(sums: Array, sectors: Indices, lidar: Lidar) -> tuple[Array, Array, Array]:
    """Return the level part of each plane's normal as a unit row, the normal's rise, and the variance of that."""
    count = sums[:, 0, 0]
    mean = sums[:, 0, 1:] / count[:, None]
    spread = sums[:, 1:, 1:] / count[:, None, None] - mean[:, :, None] * mean[:, None, :]
    inverse = np.linalg.inv(spread[:, :2, :2] + 1e-7 * np.eye(2))  # A pole, in one column, faces the sensor.
    slopes = (inverse @ spread[:, :2, 2:])[..., 0]
    normal = (mean[:, 2] - (slopes * mean[:, :2]).sum(axis=1) + 1j * slopes[:, 0]) * _MIDDLES[sectors]
    misfit = (spread[:, 2, 2] - (slopes * spread[:, :2, 2]).sum(axis=1)) * count / (count - 3)
    noise = np.maximum(lidar.range_error * mean[:, 2] ** 2, lidar.far_error) ** 2
    # Noise averages out. What is rough or round beyond that may lean as a whole.
    variance = (np.maximum(misfit, noise / 9) / count + np.maximum(misfit - noise, 0.0)) * inverse[:, 1, 1]
    length = np.abs(normal) + 1e-12
    across = np.column_stack([normal.real, normal.imag]) / length[:, None]
    return across, slopes[:, 1] / length, variance / length**2 + OWN_LEAN**2


def find_level(points: Array, to_car: Array, image: Indices, chosen: Indices, lidar: Lidar) -> Level:
    """Level a cloud, given the `image` and the `chosen` point of each bearing that `find_upright` found in it."""
    sums = _moments(points, to_car, image, chosen, (float(lidar.range_error), float(lidar.far_error)))
    sectors = np.flatnonzero(sums[:, 0, 0] >= LEAST_POINTS)
    across, rise, variance = _planes(sums[sectors], sectors, lidar)
    weights = 1 / variance
    for _ in range(5):  # Cauchy's weights leave out what leans.
        covariance = np.linalg.inv((across.T * weights) @ across + np.eye(2) / ANY_TILT**2)
        up = covariance @ (across.T @ (-weights * rise))
        weights = 1 / (variance + (across @ up + rise) ** 2 / SIGMAS**2)
    doubt = np.full(SECTORS, np.trace(covariance))
    doubt[sectors] = ((across @ covariance) * across).sum(axis=1)
    matrix = rotation(math.atan(up[1]), -math.atan2(up[0], math.hypot(up[1], 1.0)), 0.0)
    return Level(matrix, np.repeat(SIGMAS * np.sqrt(doubt), BEARINGS // SECTORS))
