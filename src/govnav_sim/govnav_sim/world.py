"""The true map: what a lidar beam meets, and how far the body is from it."""

from __future__ import annotations

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap
from govnav.vehicle import Body
from govnav_sim.terrain import Terrain

NO_DISCS = np.zeros((0, 3))


class World:
    """A map in which every cell that is not free is a solid square, as is everything off the map.

    Methods take further obstacles as `discs`, rows of (x, y, radius). They leave out the `terrain`, without which
    the ground is level.
    """

    def __init__(self, grid: GridMap, terrain: Terrain | None = None) -> None:
        self.grid, self.terrain = grid, terrain
        self._room = np.pad((grid.cells == 0).astype(np.uint8) * np.uint8(255), 1)
        self.checksum = zlib.crc32(self._room.data)
        _spread(self._room)
        size = float(grid.resolution)
        self._frame = np.array([*grid.origin.compose(Pose(-size, -size, 0.0)), size])

    def contains(self, x: float, y: float) -> bool:
        """Return whether the point is on the map."""
        local = self.grid.origin.inverse().compose(Pose(x, y, 0.0))
        rows, columns = self.grid.cells.shape
        return 0 <= local.x < columns * self.grid.resolution and 0 <= local.y < rows * self.grid.resolution

    def cast(self, rays: Array, reach: float, discs: Array = NO_DISCS) -> Array:
        """Return the exact range (m) of each ray, a row of (x, y, cos, sin), or infinity beyond `reach`."""
        return _cast(self._room, self._frame, rays, float(reach), discs)

    def clearance(self, body: Body, pose: Pose, limit: float, discs: Array = NO_DISCS) -> float:
        """Return the exact distance (m) from the body to the nearest obstacle, or `limit` if that is less.

        Zero is contact. The cost grows with the square of `limit`.
        """
        x, y, yaw = pose.compose(Pose((body.front - body.rear) / 2, 0.0, 0.0))
        half_length, half_width = (body.front + body.rear) / 2, body.width / 2
        return _clearance(self._room, self._frame, x, y, float(yaw), half_length, half_width, float(limit), discs)

    def overlap(self, polygons: Array, frame: Pose) -> float:
        """Return the greatest depth (m) to which any of these convex polygons enters a solid cell.

        They are shaped (count, corners, 2), in a frame that lies at `frame` in the map.
        """
        (x, y, yaw), size = frame.inverse().compose(Pose(*self._frame[:3])), self._frame[3]
        turn = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
        return float(size * _overlap(self._room, np.ascontiguousarray((polygons - (x, y)) @ turn / size)))


@kernel
def _spread(room: NDArray[np.uint8]) -> None:
    """Turn 255 for free and 0 for solid into each cell's distance, in king's moves, from a solid cell."""
    rows, columns = room.shape
    for step in (1, -1):
        for i in range(1, rows - 1):
            row = i if step > 0 else rows - 1 - i
            for j in range(1, columns - 1):
                column = j if step > 0 else columns - 1 - j
                above = min(room[row - step, column - 1], room[row - step, column], room[row - step, column + 1])
                nearest = min(above, room[row, column - step])
                if nearest < room[row, column]:
                    room[row, column] = nearest + 1


@kernel
def _cast(room: NDArray[np.uint8], frame: Array, rays: Array, reach: float, discs: Array) -> Array:
    rows, columns = room.shape
    cos, sin, size = math.cos(frame[2]), math.sin(frame[2]), frame[3]
    local = np.empty((len(rays), 6))  # in cells, in the grid's frame
    for beam in range(len(rays)):
        x, y, ux, uy = rays[beam, 0] - frame[0], rays[beam, 1] - frame[1], rays[beam, 2], rays[beam, 3]
        dx, dy = cos * ux + sin * uy, cos * uy - sin * ux
        local[beam, 0], local[beam, 1] = (cos * x + sin * y) / size, (cos * y - sin * x) / size
        local[beam, 2], local[beam, 3] = dx, dy
        local[beam, 4], local[beam, 5] = 1 / max(abs(dx), 1e-12), 1 / max(abs(dy), 1e-12)

    # All beams take one step in turn, which lets the processor overlap them: each beam's steps must wait on each other.
    ranges, travelling, count, last = np.zeros(len(rays)), np.arange(len(rays)), len(rays), reach / size
    while count:
        remaining = 0
        for k in range(count):
            ray = np.uint64(travelling[k])
            t, dx, dy = ranges[ray], local[ray, 2], local[ray, 3]
            x, y = local[ray, 0] + t * dx, local[ray, 1] + t * dy
            if not (0 <= x < columns and 0 <= y < rows):
                continue
            column, row = int(x), int(y)
            free = room[np.uint64(row), np.uint64(column)]
            # Leave the square of free cells around this one.
            to_x = free - (x - column if dx >= 0 else column + 1 - x)
            to_y = free - (y - row if dy >= 0 else row + 1 - y)
            ranges[ray] = t = t + max(min(to_x * local[ray, 4], to_y * local[ray, 5]) + 1e-7, 0.0)
            travelling[remaining] = ray
            remaining += (free > 0) & (t <= last)
        count = remaining

    for beam in range(len(rays)):
        x, y, ux, uy = rays[beam, 0], rays[beam, 1], rays[beam, 2], rays[beam, 3]
        distance = ranges[beam] * size
        for k in range(len(discs)):
            ox, oy, radius = discs[k, 0] - x, discs[k, 1] - y, discs[k, 2]
            along, across = ox * ux + oy * uy, ox * uy - oy * ux
            if abs(across) <= radius:
                half_chord = math.sqrt(radius * radius - across * across)
                if along + half_chord >= 0:
                    distance = min(distance, max(along - half_chord, 0.0))
        ranges[beam] = distance if distance <= reach else np.inf
    return ranges


@kernel
def _outside(x: float, y: float, half_x: float, half_y: float) -> float:
    """Return the distance from a point to a box that is centred on the origin."""
    dx, dy = max(abs(x) - half_x, 0.0), max(abs(y) - half_y, 0.0)
    return math.sqrt(dx * dx + dy * dy)


@kernel
def _clearance(
    room: NDArray[np.uint8],
    frame: Array,
    x: float,
    y: float,
    yaw: float,
    half_length: float,
    half_width: float,
    limit: float,
    discs: Array,
) -> float:
    cos, sin = math.cos(yaw), math.sin(yaw)
    for k in range(len(discs)):
        ox, oy = discs[k, 0] - x, discs[k, 1] - y
        gap = _outside(cos * ox + sin * oy, cos * oy - sin * ox, half_length, half_width) - discs[k, 2]
        limit = min(limit, max(gap, 0.0))

    # From here on lengths are in cells, in the grid's frame.
    rows, columns = room.shape
    cos, sin, size = math.cos(frame[2]), math.sin(frame[2]), frame[3]
    px = (cos * (x - frame[0]) + sin * (y - frame[1])) / size
    py = (cos * (y - frame[1]) - sin * (x - frame[0])) / size
    if not (0 <= px < columns and 0 <= py < rows):
        return 0.0
    cos, sin = math.cos(yaw - frame[2]), math.sin(yaw - frame[2])
    a, b, best = half_length / size, half_width / size, min(limit / size, float(rows + columns))
    span_x, span_y = a * abs(cos) + b * abs(sin), a * abs(sin) + b * abs(cos)
    cell_span = (abs(cos) + abs(sin)) / 2
    for row in range(max(int(py - span_y - best) - 1, 0), min(int(py + span_y + best) + 1, rows)):
        column, end = max(int(px - span_x - best) - 1, 0), min(int(px + span_x + best) + 1, columns)
        while column < end:
            if room[row, column]:
                column += room[row, column]
                continue
            ox, oy = column + 0.5 - px, row + 0.5 - py
            column += 1
            along, across = cos * ox + sin * oy, cos * oy - sin * ox
            if _outside(along, across, a, b) - 0.7072 > best:
                continue
            if max(abs(ox) - span_x, abs(oy) - span_y) <= 0.5 and max(abs(along) - a, abs(across) - b) <= cell_span:
                return 0.0
            # Two rectangles that do not meet are nearest at a corner of one of them.
            for corner in range(4):
                i, j = corner % 2 - 0.5, corner // 2 - 0.5
                of_cell = _outside(along + cos * i + sin * j, across + cos * j - sin * i, a, b)
                of_body = _outside(2 * (cos * a * i - sin * b * j) - ox, 2 * (sin * a * i + cos * b * j) - oy, 0.5, 0.5)
                best = min(best, of_cell, of_body)
    return limit if best == limit / size else best * size


@kernel
def _overlap(room: NDArray[np.uint8], polygons: Array) -> float:
    """Two convex shapes overlap by the least of their overlaps across the sides of both. Lengths are in cells."""
    deepest = 0.0
    for polygon in polygons:
        xs, ys = polygon[:, 0], polygon[:, 1]
        left, right, low, high = xs.min(), xs.max(), ys.min(), ys.max()
        for row in range(max(int(low), 0), min(int(high) + 1, room.shape[0])):
            for column in range(max(int(left), 0), min(int(right) + 1, room.shape[1])):
                if room[row, column]:
                    continue
                depth = min(right - column, column + 1 - left, high - row, row + 1 - low)
                for k in range(len(xs)):
                    nx, ny = ys[k] - ys[k - 1], xs[k - 1] - xs[k]
                    size, least, most = math.hypot(nx, ny), np.inf, -np.inf
                    if depth <= deepest or size < 1e-6:
                        continue
                    for corner in range(len(xs)):
                        across = nx * (xs[corner] - column - 0.5) + ny * (ys[corner] - row - 0.5)
                        least, most = min(least, across), max(most, across)
                    depth = min(depth, ((abs(nx) + abs(ny)) / 2 + min(most, -least)) / size)
                deepest = max(deepest, depth)
    return deepest
