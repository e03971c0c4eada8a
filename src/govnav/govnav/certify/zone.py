"""The safe zone: the body, swept along the nominal track and widened by the funnel."""

from __future__ import annotations

import math

import numpy as np

from govnav.certify.types import ALONG, ANGLE, BEND, DISTANCE, LEADING, TILT, TRAILING, X, Y
from govnav.compiled import kernel, leaf
from govnav.geometry import Array

LARGEST_TURN, LARGEST_FLARE = 0.02, 0.3
"""The most that the track turns (rad), and that the funnel widens (stations), within one quadrilateral."""


@leaf
def pose_at(funnel: Array, direction: int, distance: float, row: int) -> tuple[float, float, float, int]:
    """Return the track's pose at a distance (m), and the row before it, searching from `row` on.

    Beyond either end the arc there goes on.
    """
    while row < len(funnel) - 1 and funnel[row + 1, DISTANCE] < distance:
        row += 1
    one, beyond = funnel[row], distance - funnel[row, DISTANCE]
    if row == len(funnel) - 1 or beyond <= 0:
        turn = direction * beyond * one[BEND]
        chord, heading = direction * beyond * (1 - turn**2 / 24), one[ANGLE] + turn / 2
        return one[X] + chord * math.cos(heading), one[Y] + chord * math.sin(heading), one[ANGLE] + turn, row
    other = funnel[row + 1]
    share = beyond / (other[DISTANCE] - one[DISTANCE])
    x, y = one[X] + share * (other[X] - one[X]), one[Y] + share * (other[Y] - one[Y])
    return x, y, one[ANGLE] + share * (other[ANGLE] - one[ANGLE]), row


@leaf
def _stations(funnel: Array, first: float, spacing: float, widths: Array) -> None:
    """Give each station the widest of the steps in which the car may be within it."""
    for row in range(1, len(funnel)):
        one, other = funnel[row - 1], funnel[row]
        least = min(one[DISTANCE], other[DISTANCE]) - other[ALONG] - first
        most = max(one[DISTANCE], other[DISTANCE]) + other[ALONG] - first
        for station in range(max(int(least / spacing), 0), min(int(most / spacing) + 1, len(widths))):
            for index, column in enumerate((LEADING, TRAILING, TILT)):
                widths[station, index] = max(widths[station, index], max(one[column], other[column]))


@leaf
def _enclose(poses: Array, widths: Array, body: tuple[float, float, float], pad: float, corners: Array) -> None:
    """Write a quadrilateral round the body at each of some poses, whose headings are the way of travel.

    Each side runs from the widest of the trailing corners to the widest of the leading ones, and is then moved out
    until it has passed them all. The corners go anticlockwise from the trailing right one.
    """
    (ahead, behind, half_width), (x, y, _) = body, poses[0]
    heading = (poses[0, 2] + poses[-1, 2]) / 2
    cos, sin, leading, trailing, tilt = math.cos(heading), math.sin(heading), 0.0, 0.0, 0.0
    for station in range(len(widths)):
        leading, trailing = max(leading, widths[station, 0]), max(trailing, widths[station, 1])
        tilt = max(tilt, widths[station, 2])
    longer = half_width * tilt
    back, front = math.inf, -math.inf
    for side in (-1, 1):
        taper, out = 0.0, -math.inf
        for final in (False, True):
            rear_most = front_most = -math.inf
            for index in range(len(poses)):
                dx, dy, turn = poses[index, 0] - x, poses[index, 1] - y, poses[index, 2] - heading
                for leads in (True, False):
                    along, across = (ahead, leading + half_width) if leads else (-behind, trailing + half_width)
                    u = cos * dx + sin * dy + along - side * across * turn
                    v = side * (cos * dy - sin * dx + along * turn) + across
                    back, front = min(back, u), max(front, u)
                    out = max(out, v - taper * u) if final else out
                    front_most = max(front_most, v) if leads else front_most
                    rear_most = rear_most if leads else max(rear_most, v)
            taper = taper if final else (front_most - rear_most) / (ahead + behind + math.hypot(dx, dy))
        # A tilted body's corners slide along the sloping side.
        corners[side + 1, 0] = taper
        corners[side + 1, 1] = out + pad + abs(taper) * (longer + pad + max(ahead, behind) * tilt**2)
    (right, right_out), (left, left_out) = corners[0], corners[2]
    back, front = back - longer - pad, front + longer + pad
    for index, (u, v) in enumerate(
        (
            (back, -right_out - right * back),
            (front, -right_out - right * front),
            (front, left_out + left * front),
            (back, left_out + left * back),
        )
    ):
        corners[index, 0], corners[index, 1] = x + cos * u - sin * v, y + sin * u + cos * v


@kernel
def sweep(
    funnel: Array, direction: int, body: tuple[float, float, float], pad: float, spacing: float, merged: int
) -> tuple[Array, Array]:
    """Return quadrilaterals whose union holds the body throughout a funnel, and the distance (m) at which each ends.

    `body` is how far it reaches ahead of the rear axle, behind it and to each side, seen the way it goes. All is grown
    by `pad` (m). The track is cut into stations of at most `spacing` (m), and up to `merged` share a quadrilateral.
    """
    first, last = math.inf, -math.inf
    for row in range(len(funnel)):
        first = min(first, funnel[row, DISTANCE] - funnel[row, ALONG])
        last = max(last, funnel[row, DISTANCE] + funnel[row, ALONG])
    count = int((last - first) / spacing) + 1
    spacing = (last - first + 1e-9) / count
    poses, widths, row = np.empty((count + 1, 3)), np.zeros((count, 3)), 0
    _stations(funnel, first, spacing, widths)
    for station in range(count + 1):
        poses[station, 0], poses[station, 1], heading, row = pose_at(funnel, direction, first + station * spacing, row)
        poses[station, 2] = heading + (math.pi if direction < 0 else 0.0)

    zone, ends, made, start = np.empty((count, 4, 2)), np.empty(count), 0, 0
    while start < count:
        end, turned = start + 1, abs(poses[start + 1, 2] - poses[start, 2])
        while end < min(count, start + merged) and widths[end, 0] - widths[start, 0] < LARGEST_FLARE * spacing:
            if turned + abs(poses[end + 1, 2] - poses[end, 2]) > LARGEST_TURN:
                break
            turned, end = turned + abs(poses[end + 1, 2] - poses[end, 2]), end + 1
        # `_enclose` turns the corners to first order, and sees the track only at the stations' ends.
        curved = turned**2 * (body[0] + body[1] + body[2] + widths[end - 1, 0]) / 4 + spacing * turned / 8
        _enclose(poses[start : end + 1], widths[start:end], body, pad + curved, zone[made])
        ends[made], made, start = first + end * spacing, made + 1, end
    return zone[:made], ends[:made]
