"""Copies of proved space, from which to win back what shrinking it step by step has rounded away.

Each step takes a whole cell off, in every direction. A copy is shrunk once, by the drift since it was made, and in a
bare corridor mostly along it. That is what leaves a car room to back out of a long dead end.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from govnav.perception.bit_grid import FREE, PROVED, RECENT, REMEMBERED, SIDE, STICKY, STRUCK, TAKEN, WORDS, Words
from govnav.perception.drift import Error, Mark
from govnav.perception.erosion import erode, erode_along

COPIES = 32
SPACING, REACH = 80, 256
"""Cells driven between two copies, and from the car to the edge of each."""
RESTORED = 2 * REACH + 128
"""Cells from the car, along each axis, beyond which nothing is restored."""
MOST_ERROR, MOST_SLIDE = 24, 60
"""Cells of error, all round and along a corridor, beyond which a copy is of no use."""


class _Copy(NamedTuple):
    """`cells` were free at `mark`, and start at this row and word."""

    mark: Mark
    row: int
    word: int
    cells: Words


def _window(row: int, word: int) -> tuple[Words, Words]:
    rows, words = np.arange(row, row + 2 * REACH), np.arange(word, word + 2 * REACH // 64 + 1)
    return rows[:, None] % SIDE, words % WORDS


class Archive:
    """Keeps copies of the cells round the car, which are `1 / scale` (m) wide."""

    def __init__(self, grid: Words, scale: float) -> None:
        self._grid, self._scale = grid, scale
        self._copies: deque[_Copy] = deque(maxlen=COPIES)
        erode_along(np.zeros((1, 1), np.int64), 0.0, 0.0)

    def clear(self) -> None:
        """Forget all copies."""
        self._copies.clear()

    def keep(self, mark: Mark) -> None:
        """Copy the cells that are proved free as of this mark, unless the last copy is recent."""
        if not self._copies or (mark.distance - self._copies[-1].mark.distance) * self._scale > SPACING:
            row = math.floor(mark.pose.y * self._scale) - REACH
            word = (math.floor(mark.pose.x * self._scale) - REACH) >> 6
            where = _window(row, word)
            self._copies.append(_Copy(mark, row, word, self._grid[FREE][where] & self._grid[PROVED][where]))

    def restore(self, mark: Mark) -> None:
        """Free the cells that the copies from near here prove as of this mark, and that no beam has ended in since."""
        car, grid, scale = mark.pose, self._grid, self._scale
        later, position = mark, 0.0
        for copy in reversed(self._copies):
            position += later.since(copy.mark).at(later.pose.distance(car))
            later, slide = copy.mark, mark.slide_since(copy.mark)
            error = Error((position - slide.length + slide.stray) * scale, mark.since(copy.mark).heading)
            if error.position > MOST_ERROR or slide.length * scale > MOST_SLIDE:
                break
            if copy.mark.pose.distance(car) * scale > REACH:
                continue
            where = _window(copy.row, copy.word)
            cells = copy.cells & ~(grid[STRUCK][where] | grid[TAKEN][where])
            if (length := slide.length * scale) > 1:
                cells = erode_along(cells, length * math.cos(slide.direction), length * math.sin(slide.direction))
            else:
                error = Error(position * scale, error.heading)
            box = np.array([0, 0, 64 * cells.shape[1] - 1, len(cells) - 1])
            passes = math.ceil(error.at(REACH + length)) + 1
            error = Error(error.at(length), error.heading)
            erode(cells, box, car.x * scale - 64 * copy.word, car.y * scale - copy.row, error, min(passes, MOST_ERROR))
            cells &= ~(grid[RECENT][where] | grid[STICKY][where])
            for plane in (FREE, PROVED, REMEMBERED):
                grid[plane][where] |= cells
