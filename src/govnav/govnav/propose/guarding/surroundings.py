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

TILES = 72
"""Along each side of the square that is looked at."""
FAR = 1e6


class Surroundings(NamedTuple):
    """Square tiles, `pitch` (m) wide from a corner on, that each hold the (x, y) of the `nearest` such point.

    The points may have drifted by the `margin`.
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
    tiles, margin = inputs.free_space.border(direction, inputs.may_creep(direction), left, bottom, pitch, TILES)
    if inputs.restrictions.keep_outs:
        middles = np.stack(np.meshgrid(*[(np.arange(TILES) + 0.5) * pitch] * 2), axis=2) + np.array((left, bottom))
        for each in inputs.restrictions.keep_outs:
            covered = each.covers(middles.reshape(-1, 2)).reshape(TILES, TILES)
            tiles[covered] = middles[covered]
    _spread(tiles, left, bottom, pitch)
    return Surroundings(tiles, left, bottom, pitch, margin)


@kernel
def _spread(tiles: Array, left: float, bottom: float, pitch: float) -> None:
    """Give each tile the nearest of the points that some hold, in a pass upwards and a pass downwards."""
    count = len(tiles)
    for way in (1, -1):
        for row in range(1, count) if way > 0 else range(count - 2, -1, -1):
            y = bottom + (row + 0.5) * pitch
            for sweep in (1, -1):
                for column in range(1, count) if sweep > 0 else range(count - 2, -1, -1):
                    x, to_x, to_y = left + (column + 0.5) * pitch, tiles[row, column, 0], tiles[row, column, 1]
                    least = (to_x - x) ** 2 + (to_y - y) ** 2
                    for other_row, other_column in ((row, column - sweep), (row - way, column)):
                        other_x, other_y = tiles[other_row, other_column, 0], tiles[other_row, other_column, 1]
                        distance = (other_x - x) ** 2 + (other_y - y) ** 2
                        if distance < least:
                            least, to_x, to_y = distance, other_x, other_y
                    tiles[row, column, 0], tiles[row, column, 1] = to_x, to_y


@leaf
def clearance(around: Surroundings, body: Extent, x: float, y: float, cos: float, sin: float) -> float:
    """Return about how far (m) a body that goes along (cos, sin) is from such a point, but for those behind it."""
    least, last, inset = FAR, len(around.nearest) - 1, body.half_width / 2
    for along in (body.ahead - inset, (body.ahead - body.behind) / 2, inset - body.behind):
        row = min(max(int((y + along * sin - around.bottom) / around.pitch), 0), last)
        column = min(max(int((x + along * cos - around.left) / around.pitch), 0), last)
        dx, dy = around.nearest[row, column, 0] - x, around.nearest[row, column, 1] - y
        ahead = cos * dx + sin * dy
        if -body.behind < ahead < FAR:
            beyond, beside = ahead - body.ahead, abs(cos * dy - sin * dx) - body.half_width
            least = min(least, math.sqrt(beyond**2 + beside**2) if min(beyond, beside) > 0 else max(beyond, beside))
    return least - margin_at(around.margin, x, y)
