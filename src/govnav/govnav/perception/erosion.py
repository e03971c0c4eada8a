"""Shrinking a set of cells by the error that drift has added to each."""

from __future__ import annotations

import math

import numpy as np

from govnav.compiled import kernel
from govnav.perception.bit_grid import SIDE, WORDS, Words, span
from govnav.perception.drift import Error


@kernel
def erode(plane: Words, box: Words, x: float, y: float, error: Error, passes: int) -> None:
    """Clear each cell that is within `error.at(its distance from (x, y))` of a clear one. Lengths are in cells.

    `box` (left, bottom, right, top) holds all cells that are set. Each pass takes one cell off, outside the disc in
    which that many are not needed. Cells that would need more than `passes` are cleared.
    """
    first, count = box[0] >> 6, (box[2] >> 6) - (box[0] >> 6) + 1
    narrowed = np.zeros((box[3] - box[1] + 3, count), np.int64)
    for done in range(passes + 1):
        # What a far cell needs may come from a cell that is nearer, by one diagonal for each pass.
        spared = (done - error.position) / max(error.heading, 1e-12) - 1.5 * (done + 1)
        if spared > 2 * SIDE:
            return
        for row in range(box[1], box[3] + 1 if done < passes else box[1]):
            words, before = plane[row & (SIDE - 1)], 0
            for k in range(count):
                word, after = words[(first + k) & (WORDS - 1)], 0
                if k + 1 < count:
                    after = words[(first + k + 1) & (WORDS - 1)]
                lower, higher = word << 1 | (before >> 63 & 1), (word >> 1 & ~(-1 << 63)) | after << 63
                narrowed[row - box[1] + 1, k], before = word & lower & higher, word
        for row in range(box[1], box[3] + 1):
            at, squared = row - box[1], max(spared, 0.0) ** 2 - (abs(row + 0.5 - y) + 0.5) ** 2
            half = math.sqrt(max(squared, 0.0))
            left, right = math.ceil(x - half), math.floor(x + half) - 1
            for k in range(count):
                kept = narrowed[at, k] & narrowed[at + 1, k] & narrowed[at + 2, k] if done < passes else 0
                if left <= right and left >> 6 <= first + k <= right >> 6:
                    kept |= span(first + k, left, right)
                plane[row & (SIDE - 1), (first + k) & (WORDS - 1)] &= kept


@kernel
def erode_along(cells: Words, dx: float, dy: float) -> Words:
    """Return the cells that stay within set ones when moved by any share of (dx, dy), either way; |dx| < 62 cells."""
    result, (rows, words) = cells.copy(), cells.shape
    for up in range(-math.ceil(abs(dy)), math.ceil(abs(dy)) + 1):
        one, other = ((up - 1) / dy, (up + 1) / dy) if dy else (-1.0, 1.0)
        one, other = dx * min(max(one, -1.0), 1.0), dx * min(max(other, -1.0), 1.0)
        for right in range(math.floor(min(one, other)), math.ceil(max(one, other)) + 1):
            skip, bits = right >> 6, right & 63
            for row in range(rows):
                for word in range(words):
                    low, inside = word + skip, 0 <= row + up < rows
                    moved = cells[row + up, low] if inside and 0 <= low < words else 0
                    if bits:
                        high = cells[row + up, low + 1] if inside and 0 <= low + 1 < words else 0
                        moved = (moved >> bits & ~(-1 << (64 - bits))) | high << (64 - bits)
                    result[row, word] &= moved
    return result
