"""Paths of arcs and straights between two poses, for a turning radius of 1.

The words are those among which Reeds and Shepp found the shortest path, with Dubins's for a car that keeps its
direction. Each is solved from the vector between the centres of its first and last circles.

Measured beside it, OMPL takes 3.5 µs for the shortest length alone and rsplan 440 µs for a path, against 2.4 µs for
every word. Hybrid A* needs every word, from inside a compiled loop that can call neither.
"""

from __future__ import annotations

import math

from govnav.compiled import leaf
from govnav.geometry import Array

MAX_WORDS = 112
PIECES = 5
"""`words[i, j]` holds the turn (1 left, 0 straight, -1 right) and the signed length of word i's piece j."""
NEGLIGIBLE = 0.004
"""Shorter pieces are dropped, so that rounding makes neither a cusp nor a full circle."""


@leaf
def _write(words: Array, count: int, turns: tuple[float, ...], lengths: tuple[float, ...], one_way: bool) -> int:
    """Store a word with its shortest arcs, and if `one_way` also with those that avoid a cusp. Return the count."""
    for direction in (0, 1, -1):
        usable, differs = True, direction == 0
        for piece in range(PIECES):
            length = lengths[piece]
            if turns[piece]:
                length -= math.tau * math.floor(length / math.tau + 0.5)
            if abs(length) < NEGLIGIBLE:
                length = 0.0
            if length * direction < 0:
                usable, differs = usable and turns[piece] != 0, True
                length += direction * math.tau
            words[count, piece, 0], words[count, piece, 1] = turns[piece], length
        count += usable and differs
        if not one_way:
            break
    return count


@leaf
def _with_straight(words: Array, count: int, first: float, last: float, dx: float, dy: float, yaw: float) -> int:
    """Add the words with a straight, and perhaps a quarter circle before and after it."""
    squared, bearing, quarter = dx * dx + dy * dy, math.atan2(dy, dx), math.pi / 2
    for before, after in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)):
        entering, leaving = (-first if before else first), (-last if after else last)
        offset = leaving - entering
        if squared < offset * offset:
            continue
        for sign in (1, -1):
            along = sign * math.sqrt(squared - offset * offset)
            straight = along - 2 * (before + after)
            if straight * (before + after) < 0:
                continue
            heading = bearing - math.atan2(offset, along)
            head, tail = first * heading + before * quarter, last * (yaw - heading) + after * quarter
            lengths = (head, before * quarter, straight, after * quarter, tail)
            count = _write(words, count, (first, -first, 0.0, -last, last), lengths, not (before or after))
    return count


@leaf
def _with_arcs(words: Array, count: int, first: float, last: float, dx: float, dy: float, yaw: float) -> int:
    """Add the words of three arcs, or of four of which the middle two are equally long."""
    distance, bearing = math.hypot(dx, dy), math.atan2(dy, dx)
    for family in range(1 if first == last else 2):
        if first == last:
            cosine, third = 1 - distance * distance / 8, 0.0
        elif family:
            cosine, third = (20 - distance * distance) / 16, 1.0
        else:
            cosine, third = (2 + distance) / 4, -1.0
        for sign in range(1, -2 if abs(cosine) <= 1 else 1, -2):
            middle = sign * math.acos(cosine)
            second, turned = -first * middle, first * middle * (third - 1)
            x = abs(third) * math.sin(turned) - math.sin(second)
            y = math.cos(second) - 1 - abs(third) * math.cos(turned)
            heading = bearing - math.atan2(first * y, first * x)
            lengths = (first * heading, middle, third * middle, 0.0, last * (yaw - heading - turned))
            count = _write(words, count, (first, -first, first, 0.0, last), lengths, first == last)
    return count


@leaf
def connect(words: Array, x: float, y: float, yaw: float) -> int:
    """Fill `words` with paths from the origin, heading along x, to a pose, and return their number.

    If `yaw` is NaN they end with any heading, and consist of an arc and a straight.
    """
    count = 0
    for first in (1.0, -1.0):
        squared = x * x + (y - first) ** 2 - 1
        if not math.isnan(yaw):
            for last in (1.0, -1.0):
                dx, dy = x - last * math.sin(yaw), y + last * math.cos(yaw) - first
                count = _with_straight(words, count, first, last, dx, dy, yaw)
                count = _with_arcs(words, count, first, last, dx, dy, yaw)
        elif squared >= 0:
            for straight in (math.sqrt(squared), -math.sqrt(squared)):
                arc = first * (math.atan2(y - first, x) - math.atan2(-first, straight))
                count = _write(words, count, (first, 0.0, 0.0, 0.0, 0.0), (arc, straight, 0.0, 0.0, 0.0), True)
    return count
