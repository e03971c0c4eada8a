"""Whether the true body lies in a union of convex polygons, and with how much to spare."""

from __future__ import annotations

import math

import numpy as np

from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.vehicle import Body

SEAM = 1e-9
"""m by which each polygon is grown, so that rounding leaves no crack between two that abut."""
SHORTEST_EDGE = 1e-6
"""m. The direction of a shorter edge is mostly rounding."""


@kernel
def _clip(source: Array, count: int, nx: float, ny: float, offset: float, target: Array) -> int:
    """Write the part of a convex polygon where n·p >= offset to `target`, and return its number of corners."""
    kept = 0
    x0, y0 = source[count - 1, 0], source[count - 1, 1]
    for k in range(count):
        x1, y1 = source[k, 0], source[k, 1]
        before, after = nx * x0 + ny * y0 - offset, nx * x1 + ny * y1 - offset
        if before * after < 0:
            share = before / (before - after)
            target[kept, 0], target[kept, 1] = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
            kept += 1
        if after >= 0:
            target[kept, 0], target[kept, 1] = x1, y1
            kept += 1
        x0, y0 = x1, y1
    return kept


@kernel
def _depth(piece: Array, half_length: float, half_width: float) -> float:
    """Return how far a convex piece is from the centred rectangle, or minus the depth of its corners or middle."""
    least, sum_x, sum_y = np.inf, 0.0, 0.0
    for k in range(len(piece)):
        sum_x, sum_y = sum_x + piece[k, 0], sum_y + piece[k, 1]
        x, y = abs(piece[k, 0]) - half_length, abs(piece[k, 1]) - half_width
        least = min(least, math.hypot(max(x, 0.0), max(y, 0.0)) + min(max(x, y), 0.0))
        dx, dy = piece[k - 1, 0] - piece[k, 0], piece[k - 1, 1] - piece[k, 1]
        for corner in range(4):
            x = (half_length if corner & 1 else -half_length) - piece[k, 0]
            y = (half_width if corner & 2 else -half_width) - piece[k, 1]
            share = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
            least = min(least, math.hypot(x - share * dx, y - share * dy))
    middle = max(abs(sum_x) / len(piece) - half_length, abs(sum_y) / len(piece) - half_width)
    return min(least, middle) if middle < 0 else least


@kernel
def _uncovered(zone: Array, frame: tuple[float, float, float], half_length: float, half_width: float) -> list[Array]:
    """Return convex pieces that make up what the zone leaves of a rectangle centred on `frame`, in that frame."""
    cos, sin, corners = math.cos(frame[2]), math.sin(frame[2]), zone.shape[1]
    whole = np.empty((4, 2))
    for k in range(4):
        whole[k, 0], whole[k, 1] = half_length if k < 2 else -half_length, half_width if k % 3 else -half_width
    pieces, local, sides = [whole], np.empty((corners, 2)), np.empty((corners, 3))
    for polygon in zone:
        beyond = 15
        for k in range(corners):
            dx, dy = polygon[k, 0] - frame[0], polygon[k, 1] - frame[1]
            x, y = cos * dx + sin * dy, cos * dy - sin * dx
            local[k, 0], local[k, 1] = x, y
            beyond &= (x > half_length) + 2 * (x < -half_length) + 4 * (y > half_width) + 8 * (y < -half_width)
        if beyond:
            continue
        area = 0.0
        for k in range(corners):
            area += local[k - 1, 0] * local[k, 1] - local[k - 1, 1] * local[k, 0]
        if not abs(area) > SHORTEST_EDGE**2:
            continue
        count = 0
        for k in range(corners):
            nx, ny = local[k, 1] - local[k - 1, 1], local[k - 1, 0] - local[k, 0]
            size = math.copysign(math.hypot(nx, ny), area)
            if abs(size) > SHORTEST_EDGE:
                sides[count, 0], sides[count, 1] = nx / size, ny / size
                sides[count, 2] = (nx * local[k, 0] + ny * local[k, 1]) / size + SEAM
                count += 1

        remaining = pieces[:0]
        for piece in pieces:
            apart = False
            for k in range(count):
                nearest = np.inf
                for corner in range(len(piece)):
                    nearest = min(nearest, sides[k, 0] * piece[corner, 0] + sides[k, 1] * piece[corner, 1])
                apart = apart or nearest >= sides[k, 2] - SEAM / 2
            if apart:
                remaining.append(piece)
                continue
            for k in range(count):
                outer, inner = np.empty((2 * len(piece), 2)), np.empty((2 * len(piece), 2))
                kept = _clip(piece, len(piece), sides[k, 0], sides[k, 1], sides[k, 2], outer)
                if kept < 3:
                    continue
                remaining.append(outer[:kept])
                piece = inner[: _clip(piece, len(piece), -sides[k, 0], -sides[k, 1], -sides[k, 2], inner)]
                if len(piece) < 3:
                    break
        pieces = remaining
    return pieces


@kernel
def _slack(
    zone: Array, frame: tuple[float, float, float], half_length: float, half_width: float, limit: float
) -> float:
    least = limit
    for piece in _uncovered(zone, frame, half_length + limit, half_width + limit):
        least = min(least, _depth(piece, half_length, half_width))
    for piece in _uncovered(zone, frame, half_length, half_width):
        least = min(least, _depth(piece, half_length, half_width), -SEAM)
    return least


def slack(zone: Array, body: Body, pose: tuple[float, float, float], limit: float) -> float:
    """Return the distance (m) from the body to the nearest point outside the zone, up to `limit`.

    The zone is convex polygons, shaped (count, corners, 2), of either orientation. If any part of the body is outside
    them, the result is negative, and its size is at most the depth to which the outside reaches into the body.
    """
    x, y, yaw = pose
    middle = (body.front - body.rear) / 2
    frame = x + middle * math.cos(yaw), y + middle * math.sin(yaw), float(yaw)
    zone = np.ascontiguousarray(zone, dtype=np.float64)
    return _slack(zone, frame, (body.front + body.rear) / 2, body.width / 2, float(limit))
