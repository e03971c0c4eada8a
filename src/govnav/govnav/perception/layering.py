"""Kernels that write the elevation map's verdicts into the planes of a `bit_grid`, and intersect two such grids."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception import elevation
from govnav.perception.bit_grid import FREE, PROVED, RECENT, REMEMBERED, SIDE, STRUCK, TAKEN, WORDS, Cells, Words
from govnav.perception.elevation import BEHIND, CLEAR, SEEN

HALO = 2
"""Cells of the elevation map round a blocked one that lose any earlier proof."""


@kernel
def write_verdicts(
    grid: Words, corner: tuple[int, int], cells: elevation.Cells, verdicts: NDArray[np.int8], room: Array
) -> int:
    """Free the cells that have room, and take back those near a blocked one. Return how many of those were free.

    A cell of the map, whose first is at `corner` (column, row), is two by two of the grid's. What is unseen keeps any
    earlier proof. What was RECENT-ly free, and is no longer blocked but cannot be proved, is remembered.
    """
    count, intruders = len(verdicts), 0
    near = np.zeros((count, count), np.bool_)
    for row in range(count):
        for column in range(count):
            if verdicts[row, column] > CLEAR:
                near[max(row - HALO, 0) : row + HALO + 1, max(column - HALO, 0) : column + HALO + 1] = True
    for row in range(count):
        free = proved = kept = struck = lost = whole = 0
        for column in range(count):
            at = 2 * (corner[0] + column)
            bits, assumed = 3 << (at & 63), cells[row, column]["assumed"]
            whole |= bits
            if room[row, column] > 0:
                free, proved, kept = free | bits, proved | bits * (assumed == SEEN), kept | bits * (assumed != BEHIND)
            elif near[row, column]:
                lost, struck = lost | bits, struck | bits * (verdicts[row, column] > CLEAR)
            if at & 63 == 62 or column == count - 1:
                for half in range(2):
                    r, w = (2 * (corner[1] + row) + half) & (SIDE - 1), (at >> 6) & (WORDS - 1)
                    was_free = grid[FREE, r, w]
                    intruders += (was_free & struck) != 0
                    grid[TAKEN, r, w] = (grid[TAKEN, r, w] | was_free & struck) & ~free
                    grid[RECENT, r, w] |= grid[REMEMBERED, r, w] & lost
                    grid[REMEMBERED, r, w] = (grid[REMEMBERED, r, w] | kept | grid[RECENT, r, w] & whole) & ~lost
                    grid[RECENT, r, w] &= lost | ~whole
                    grid[STRUCK, r, w] = grid[STRUCK, r, w] & ~whole | struck
                    grid[FREE, r, w] = (was_free | free) & ~lost
                    grid[PROVED, r, w] = (grid[PROVED, r, w] | proved) & ~lost
                free = proved = kept = struck = lost = whole = 0
    return intruders


@leaf
def intersect(result: Words, before: Cells, box: Cells, one: Words, other: Words) -> None:
    """Empty the box that `result` had `before`, and write into another what both grids allow, and either has hit."""
    for row in range(before[1], before[3] + 1):
        for word in range(before[0] >> 6, (before[2] >> 6) + 1):
            for plane in (FREE, PROVED, REMEMBERED, STRUCK, TAKEN):
                result[plane, row & (SIDE - 1), word & (WORDS - 1)] = 0
    for row in range(box[1], box[3] + 1):
        for word in range(box[0] >> 6, (box[2] >> 6) + 1):
            r, w = row & (SIDE - 1), word & (WORDS - 1)
            for plane in (FREE, PROVED, REMEMBERED):
                result[plane, r, w] = one[plane, r, w] & other[plane, r, w]
            for plane in (STRUCK, TAKEN):
                result[plane, r, w] = one[plane, r, w] | other[plane, r, w]
