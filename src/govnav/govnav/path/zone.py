"""The safe zone: the body, swept over the longitudinal bound and widened by the lateral one."""

from __future__ import annotations

import math

import numpy as np

from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.path.swing import FRONT, HEADING, REAR, Extent


@kernel
def trapezoids(
    swing: Array,
    further: int,
    nodes: Array,
    first_row: float,
    direction: int,
    body: Extent,
    spacing: float,
    widen: float,
) -> Array:
    """Return for each row of `swing` the corners of a trapezoid that holds the body anywhere within that station.

    The last row is repeated for `further` stations, and bounds nothing there.
    """
    corners = np.empty((len(swing) + further, 4, 2))
    ahead, behind, half_width = body
    for i in range(len(corners)):
        own = swing[min(i, len(swing) - 1)]
        low = min(max(int(first_row + i), 0), len(nodes) - 2)
        share = first_row + i - low
        x = nodes[low, 0] + share * (nodes[low + 1, 0] - nodes[low, 0])
        y = nodes[low, 1] + share * (nodes[low + 1, 1] - nodes[low, 1])
        yaw = nodes[low, 2] + share * (nodes[low + 1, 2] - nodes[low, 2])
        cos, sin = direction * math.cos(yaw), direction * math.sin(yaw)

        # Within the station the path's frame moves by half a spacing, and turns by `turn`.
        turn = 0.0
        for row in range(max(low - 1, 0), min(low + 2, len(nodes) - 1)):
            turn = max(turn, abs(nodes[row + 1, 2] - nodes[row, 2]) / 2)
        offset = max(max(-own[FRONT], own[FRONT + 1]), max(-own[REAR], own[REAR + 1]))
        angle = own[HEADING] + turn
        longer = spacing / 2 + half_width * angle + offset * turn
        wider = half_width + widen + spacing * turn / 2 + offset * turn**2
        for side in range(2):
            sign = 2 * side - 1
            front = sign * own[FRONT + side] + ahead * turn
            rear = sign * own[REAR + side] + behind * turn
            taper = (front - rear) / (ahead + behind)
            pad = wider + abs(taper) * (longer + max(ahead, behind) * angle**2)
            for end in range(2):
                along = ahead + longer if end == side else -behind - longer
                across = sign * (pad + rear + taper * (along + behind))
                corners[i, 2 * side + 1 - end, 0] = x + cos * along - sin * across
                corners[i, 2 * side + 1 - end, 1] = y + sin * along + cos * across
    return corners
