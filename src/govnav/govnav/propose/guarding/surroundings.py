"""For each place round the car, the nearest point that it may not cover."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array, Pose
from govnav.perception.bit_grid import Margin, margin_at
from govnav.perception.inputs import Inputs
from govnav.propose.swing import Extent

TILES = 56
"""Along each side of the square that is looked at."""
FAR = 1e6


class Surroundings(NamedTuple):
    """Square tiles, `pitch` (m) wide from a corner on, that each hold the `nearest` such point.

    That is its x and y, and 1 unless it is merely unseen. The points may have drifted by the `margin`.
    """

    nearest: Array
    left: float
    bottom: float
    pitch: float
    margin: Margin


def survey(inputs: Inputs, pose: Pose, direction: int, reach: float) -> Surroundings:
    """Return the surroundings of a car that may go `reach` (m) in a direction, its own length included."""
    ahead, half = 0.35 * direction * reach, 0.75 * reach
    left, bottom = pose.x + ahead * math.cos(pose.yaw) - half, pose.y + ahead * math.sin(pose.yaw) - half
    pitch = 2 * half / TILES
    tiles, margin = inputs.free_space.border(direction, inputs.may_creep(direction), (left, bottom, pitch, TILES))
    if inputs.restrictions.keep_outs:
        middles = np.stack(np.meshgrid(*[(np.arange(TILES) + 0.5) * pitch] * 2), axis=2) + np.array((left, bottom))
        for each in inputs.restrictions.keep_outs:
            covered = each.covers(middles.reshape(-1, 2)).reshape(TILES, TILES)
            tiles[covered] = np.column_stack((middles[covered], np.ones(covered.sum())))
    _spread(tiles, left, bottom, pitch)
    return Surroundings(tiles, left, bottom, pitch, margin)


@kernel
def _spread(tiles: Array, left: float, bottom: float, pitch: float) -> None:
    """Give each tile the nearest of the points that some hold, in a pass upwards and a pass downwards."""
    for way in (1, -1):
        for row in range(1, TILES) if way > 0 else range(TILES - 2, -1, -1):
            y = bottom + (row + 0.5) * pitch
            for column in range(TILES):
                _take_nearer(tiles, row, column, row - way, column, left + (column + 0.5) * pitch, y)
            for column in range(1, TILES):
                _take_nearer(tiles, row, column, row, column - 1, left + (column + 0.5) * pitch, y)
            for column in range(TILES - 2, -1, -1):
                _take_nearer(tiles, row, column, row, column + 1, left + (column + 0.5) * pitch, y)


@leaf
def _take_nearer(tiles: Array, row: int, column: int, from_row: int, from_column: int, x: float, y: float) -> None:
    own, other = tiles[np.uint64(row), np.uint64(column)], tiles[np.uint64(from_row), np.uint64(from_column)]
    if (other[0] - x) ** 2 + (other[1] - y) ** 2 < (own[0] - x) ** 2 + (own[1] - y) ** 2:
        own[0], own[1], own[2] = other[0], other[1], other[2]


@leaf
def clearance(
    around: Surroundings, body: Extent, x: float, y: float, cos: float, sin: float
) -> tuple[float, float, float]:
    """Return about how far (m) a body that goes along (cos, sin) is from such points, but for those behind it.

    That is for its leading end and for the whole of it. The last is 1 unless the nearest point is merely unseen.
    """
    leading = least = FAR
    seen, inset, scale, margin = 1.0, body.half_width / 2, 1 / around.pitch, margin_at(around.margin, x, y)
    for probe, along in enumerate((body.ahead - inset, (body.ahead - body.behind) / 2, inset - body.behind)):
        row = min(max(int((y + along * sin - around.bottom) * scale), 0), TILES - 1)
        column = min(max(int((x + along * cos - around.left) * scale), 0), TILES - 1)
        point = around.nearest[np.uint64(row), np.uint64(column)]
        dx, dy = point[0] - x, point[1] - y
        ahead = cos * dx + sin * dy
        if -body.behind < ahead < FAR:
            beyond, beside = ahead - body.ahead, abs(cos * dy - sin * dx) - body.half_width
            distance = math.sqrt(beyond**2 + beside**2) if min(beyond, beside) > 0 else max(beyond, beside)
            leading = distance if probe == 0 else leading
            if distance < least:
                least, seen = distance, point[2]
    return leading - margin, least - margin, seen
