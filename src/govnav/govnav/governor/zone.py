"""The safe zone: the body, swept over the longitudinal bound and widened by the lateral one."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from govnav.geometry import Array
from govnav.governor.across import EXCESS, EXCESS_SLOPE, FRONT, HEADING, REAR, Lateral


@njit(cache=True)
def swings(lateral: Lateral, stations: int, behind: int, further: int, body: Array, spacing: float) -> Array:
    """Return each station's (front low, front high, rear low, rear high, heading), over half a spacing either way.

    `body` is (ahead, behind, half width). The first `behind` rows are for the stretch that the car covers during the
    actuators' delay, and follow from the first station by how fast the errors can change. The last `further` rows
    repeat the last station's, and bound nothing.
    """
    nominal, spread, noises, shifts = lateral.nominal, lateral.spread, lateral.noises, lateral.shifts
    result, top = np.empty((behind + stations + further, 5)), len(nominal) - 1
    for i in range(stations):
        reach = 0.5 + shifts[min(i + 1 + int(shifts[top] + 1), top)]
        first, last = max(i - reach, 0.0), min(i + reach, float(top))
        near = min(int(last) + 1, top)
        excess = abs(nominal[near, EXCESS]) + spread[near, EXCESS] + noises[near, 2]
        rate = abs(nominal[near, EXCESS_SLOPE]) + spread[near, EXCESS_SLOPE]
        sag = spacing**2 / 8 * (excess + max(body[0], body[1]) * rate)
        for column in range(6):
            output, sign = (FRONT, REAR, HEADING)[column // 2], 2 * (column % 2) - 1
            widest = -np.inf
            for row in range(int(first), near + 1):
                place = min(max(float(row), first), last)
                low = min(int(place), top - 1)
                here = sign * nominal[low, output] + spread[low, output]
                there = sign * nominal[low + 1, output] + spread[low + 1, output]
                widest = max(widest, here + (place - low) * (there - here))
            if output == HEADING:
                result[behind + i, 4] = max(widest, result[behind + i, 4]) if sign > 0 else widest
            else:
                result[behind + i, column] = sign * (widest + sag)

    for i in range(behind + stations, len(result)):
        for column in range(5):
            result[i, column] = result[i - 1, column]

    rate = abs(nominal[0, EXCESS_SLOPE]) + spread[0, EXCESS_SLOPE]
    for i in range(behind):
        distance = (behind - i + 0.5) * spacing
        turn = distance * (abs(nominal[0, EXCESS]) + noises[0, 2] + rate * distance)
        result[i, 4] = result[behind, 4] + turn
        for column in range(4):
            change = distance * (result[i, 4] + noises[0, 3]) + body[column // 2] * turn
            result[i, column] = result[behind, column] + (2 * (column % 2) - 1) * change
    return result


@njit(cache=True)
def trapezoids(
    swing: Array, nodes: Array, first_row: float, direction: int, body: Array, spacing: float, widen: float
) -> Array:
    """Return for each row of `swing` the corners of a trapezoid that holds the body anywhere within that station."""
    corners = np.empty((len(swing), 4, 2))
    ahead, behind, half_width = body[0], body[1], body[2]
    for i in range(len(swing)):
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
        offset = max(max(-swing[i, 0], swing[i, 1]), max(-swing[i, 2], swing[i, 3]))
        angle = swing[i, 4] + turn
        longer = spacing / 2 + half_width * angle + offset * turn
        wider = half_width + widen + spacing * turn / 2 + offset * turn**2
        for side in range(2):
            sign = 2 * side - 1
            front = sign * swing[i, side] + ahead * turn
            rear = sign * swing[i, 2 + side] + behind * turn
            taper = (front - rear) / (ahead + behind)
            pad = wider + abs(taper) * (longer + max(ahead, behind) * angle**2)
            for end in range(2):
                along = ahead + longer if end == side else -behind - longer
                across = sign * (pad + rear + taper * (along + behind))
                corners[i, 2 * side + 1 - end, 0] = x + cos * along - sin * across
                corners[i, 2 * side + 1 - end, 1] = y + sin * along + cos * across
    return corners
