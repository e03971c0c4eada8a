"""How far a certificate's body swings from a leg, and the room that it needs further on. It is not trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.compiled import kernel
from govnav.geometry import Array

FRONT, REAR, OFFSET, HEADING = 0, 2, 4, 6
"""The columns of a swing: the least and the largest offset of the body's ends and axle, and the heading error."""


class Extent(NamedTuple):
    """How far (m) the body reaches from the rear axle's middle, seen in the direction of travel."""

    ahead: float
    behind: float
    half_width: float


@kernel
def swing_of(
    funnel: Array, nodes: Array, first: float, direction: int, body: Extent, spacing: float, pad: float
) -> Array:
    """Return a row for each station of a leg from its row `first` to a funnel's end, grown by `pad` (m)."""
    count = int(
        (funnel[-1, types.DISTANCE] - funnel[0, types.DISTANCE] + funnel[-1, types.ALONG] + pad) / spacing + 0.5
    )
    swing, row, index = np.empty((max(count, 0) + 1, HEADING + 1)), first, 0
    for station in range(len(swing)):
        if station == 0 or (index < len(funnel) - 1 and row + funnel[index, types.ALONG] / spacing < first + station):
            while index < len(funnel) - 1 and row + funnel[index, types.ALONG] / spacing < first + station:
                row, index = (
                    row + (funnel[index + 1, types.DISTANCE] - funnel[index, types.DISTANCE]) / spacing,
                    index + 1,
                )
            own, node = funnel[index], nodes[min(max(int(row + 0.5), 0), len(nodes) - 1)]
            dx, dy = direction * (own[types.X] - node[0]), direction * (own[types.Y] - node[1])
            cos, sin = math.cos(node[2]), math.sin(node[2])
            offset, sine = (
                cos * dy - sin * dx,
                math.sin(own[types.ANGLE] - node[2] - direction * node[3] * (cos * dx + sin * dy)),
            )
        for column, lever, most in (
            (FRONT, body.ahead, own[types.LEADING]),
            (REAR, -body.behind, own[types.TRAILING]),
            (OFFSET, 0.0, own[types.ACROSS]),
        ):
            swing[station, column] = offset + lever * sine - most - pad
            swing[station, column + 1] = offset + lever * sine + most + pad
        swing[station, HEADING] = abs(sine) + own[types.TILT]
    return swing


@kernel
def trapezoids(
    swing: Array,
    further: int,
    nodes: Array,
    first_row: float,
    direction: int,
    body: Extent,
    spacing: float,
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
        wider = half_width + spacing * turn / 2 + offset * turn**2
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
