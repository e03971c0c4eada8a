"""A cloud as images by direction: the rays that it stands for, and the upright surfaces in it.

Nothing here knows of a scan pattern. Each point is read once, and all that follows is bounded by the images' sizes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array

Indices = NDArray[np.intp]

X, Y, Z, TIME = range(4)
"""The columns of a ray: its end, from the sensor and along the car's axes, and when it was fired."""
PIXEL = 0.01
"""rad, the height of a pixel and its least width. Of the returns in one, only the nearest is kept."""
BEARINGS = 720
"""Directions round the car in which upright surfaces are looked for."""
RISES, RISE = 32, 0.025
"""They are looked for in so many rows about the level, each this much rise over run above the last."""
LEAN = 0.4
"""The most run over rise of an upright surface."""


class View(NamedTuple):
    """What is known of a 3D sensor. Its beams are `turn` and `rise` (rad) apart, within its field of view.

    A `pixel` is so wide (rad). `masked` holds rows of (from, to). A beam with no return shows `dark_range` (m) to be
    empty. The car is the rectangle from `rear` to `front` and from `right` to `left`, in m from the sensor.
    A `pinhole` camera's view reaches from `lowest` to `highest` only straight ahead, and less far towards its sides.
    """

    half_view: float
    lowest: float
    highest: float
    turn: float
    rise: float
    pixel: float
    pinhole: bool
    masked: Array
    range: float
    dark_range: float
    rear: float
    front: float
    left: float
    right: float


@leaf
def rotate(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return a matrix times a point."""
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@leaf
def _is_on_car(view: View, x: float, y: float) -> bool:
    return view.rear <= x <= view.front and view.right <= y <= view.left


@leaf
def _is_masked(view: View, bearing: float) -> bool:
    masked = False
    for k in range(len(view.masked)):
        masked |= (bearing - view.masked[k, 0]) % math.tau <= view.masked[k, 1] - view.masked[k, 0]
    return masked


@kernel
def find_rays(points: Array, times: Array, to_view: Array, to_car: Array, view: View) -> tuple[Array, int]:
    """Return rays, and how many of them are returns. Those come first, and the rest stand for beams that had none.

    The matrices turn the points into the frame of the `view`, and that into the car's.
    """
    width = int(math.tau / view.pixel) + 1
    nearest = np.full(width * (int(math.pi / PIXEL) + 1), -1, np.int32)
    columns, rows = int(2 * view.half_view / view.turn + 1.5), int((view.highest - view.lowest) / view.rise + 1.5)
    image, fired = np.full((columns, rows), np.inf), np.full(columns, np.nan)
    pixels, ranges, count = np.full(len(points), -1, np.int32), np.empty(len(points)), 0
    for i in range(len(points)):
        x, y, z = rotate(to_view, points[i, 0], points[i, 1], points[i, 2])
        level = math.sqrt(x * x + y * y)
        ranges[i] = math.sqrt(level * level + z * z)
        if not 0 < ranges[i] < np.inf:
            continue
        bearing, elevation = math.atan2(y, x), math.atan2(z, level)
        column = math.floor((bearing + view.half_view) / view.turn + 0.5)
        row = math.floor((elevation - view.lowest) / view.rise + 0.5)
        if 0 <= column < columns and 0 <= row < rows:
            image[column, row], fired[column] = min(image[column, row], ranges[i]), times[i]
        x, y, z = rotate(to_car, x, y, z)
        if _is_on_car(view, x, y) or _is_masked(view, bearing):
            continue
        pixels[i] = int((elevation + math.pi / 2) / PIXEL) * width + int((bearing + math.pi) / view.pixel)
        count += nearest[pixels[i]] < 0
        if nearest[pixels[i]] < 0 or ranges[i] < ranges[nearest[pixels[i]]]:
            nearest[pixels[i]] = i

    rays, returns = np.empty((count + columns * rows, 4)), 0
    for i in range(len(points)):
        if pixels[i] >= 0 and nearest[pixels[i]] == i:
            x, y, z = rotate(to_view, points[i, 0], points[i, 1], points[i, 2])
            rays[returns, X], rays[returns, Y], rays[returns, Z] = rotate(to_car, x, y, z)
            rays[returns, TIME] = times[i]
            returns += 1
    return rays[: returns + _add_missing(image, fired, to_car, view, rays[returns:])], returns


@leaf
def _add_missing(image: Array, fired: Array, to_car: Array, view: View, rays: Array) -> int:
    """Write a ray for each empty pixel, which reaches no further than the returns round it. Return how many.

    It takes its time from the returns above and below it. Without any, it is left out.
    """
    (columns, rows), count, closed = image.shape, 0, view.half_view > 0.95 * math.pi
    for column in range(columns):
        bearing = column * view.turn - view.half_view
        if math.isnan(fired[column]) or _is_masked(view, bearing):
            continue
        lowest, highest = -math.inf, math.inf
        if view.pinhole:
            lowest = math.atan(math.tan(view.lowest) * math.cos(bearing))
            highest = math.atan(math.tan(view.highest) * math.cos(bearing))
        for row in range(rows):
            elevation = view.lowest + row * view.rise
            if image[column, row] < np.inf or not lowest <= elevation <= highest:
                continue
            length = view.dark_range
            for beside in range(column - 1, column + 2):
                for above in range(max(row - 1, 0), min(row + 2, rows)):
                    if closed or 0 <= beside < columns:
                        length = min(length, image[beside % columns, above])
            level = length * math.cos(elevation)
            x, y, z = level * math.cos(bearing), level * math.sin(bearing), length * math.sin(elevation)
            rays[count, X], rays[count, Y], rays[count, Z] = rotate(to_car, x, y, z)
            rays[count, TIME] = fired[column]
            count += 1
    return count


@kernel
def find_upright(points: Array, times: Array, to_car: Array, view: View) -> tuple[Array, Indices, Indices, int]:
    """Return a ray for each bearing round the car, to the upright surface that is nearest to the sensor's level.

    The ray is zero where there is none. Then follow, for each bearing, the point that ends its ray and the points in
    its rows, or -1; and the number of points that are off the car. The matrix turns the points into the car's frame.
    """
    image, index, usable = np.empty((BEARINGS, RISES, 2)), np.full((BEARINGS, RISES), -1, np.intp), 0
    for i in range(len(points)):
        x, y, z = rotate(to_car, points[i, 0], points[i, 1], points[i, 2])
        level = math.sqrt(x * x + y * y)
        if not (level > 0 and level + abs(z) < np.inf) or _is_on_car(view, x, y):
            continue
        usable += 1
        if level < view.range and abs(z) < level * RISE * (RISES - 1) / 2:
            column = int((math.atan2(y, x) / math.tau + 0.5) * BEARINGS) % BEARINGS
            row = int(z / level / RISE + RISES / 2)
            image[column, row, 0], image[column, row, 1], index[column, row] = level, z, i

    rays, chosen = np.zeros((BEARINGS, 4)), np.full(BEARINGS, -1, np.intp)
    for column in range(BEARINGS):
        for rank in range(RISES):
            row = RISES // 2 + (rank // 2 if rank % 2 == 0 else -1 - rank // 2)
            if chosen[column] >= 0 or index[column, row] < 0:
                continue
            level, z = image[column, row, 0], image[column, row, 1]
            for other in range(max(row - 4, 0), min(row + 5, RISES)):
                if index[column, other] >= 0:
                    rise = abs(image[column, other, 1] - z)
                    if rise > level * RISE and abs(image[column, other, 0] - level) < LEAN * rise:
                        chosen[column] = index[column, row]
        i = chosen[column]
        if i >= 0:
            rays[column, X], rays[column, Y], rays[column, Z] = rotate(to_car, points[i, 0], points[i, 1], points[i, 2])
            rays[column, TIME] = times[i]
    return rays, chosen, index, usable


@kernel
def deskew(rays: Array, origin: tuple[float, float, float], poses: Array) -> Array:
    """Return rows of (x, y, z) of each ray's start and of its end, and its time, for a sensor at this place on the car.

    `poses` holds rows of (time, x, y, yaw). Heights count from the plane of the car's wheels.
    """
    placed, last = np.empty((len(rays), 7)), np.nan
    x = y = cos = sin = 0.0
    for i in range(len(rays)):
        time = rays[i, TIME]
        if time != last:
            last = time
            row, later = 0, min(1, len(poses) - 1)
            while later + 1 < len(poses) and poses[later, 0] < time:
                row, later = later, later + 1
            share = (time - poses[row, 0]) / (poses[later, 0] - poses[row, 0]) if later else 0.0
            yaw = poses[row, 3] + share * (poses[later, 3] - poses[row, 3])
            cos, sin = math.cos(yaw), math.sin(yaw)
            x = poses[row, 1] + share * (poses[later, 1] - poses[row, 1]) + cos * origin[0] - sin * origin[1]
            y = poses[row, 2] + share * (poses[later, 2] - poses[row, 2]) + sin * origin[0] + cos * origin[1]
        placed[i, 0], placed[i, 1], placed[i, 2], placed[i, 6] = x, y, origin[2], time
        placed[i, 3] = x + cos * rays[i, X] - sin * rays[i, Y]
        placed[i, 4] = y + sin * rays[i, X] + cos * rays[i, Y]
        placed[i, 5] = origin[2] + rays[i, Z]
    return placed
