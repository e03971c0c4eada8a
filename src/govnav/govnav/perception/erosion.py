"""Shrinking a set of cells by the error that drift has added to each."""

from __future__ import annotations

import math

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.bit_grid import NO_CELLS, SIDE, WORDS, Cells, Words, span
from govnav.perception.drift import Error

LOW = (1 << 63) - 1
"""All bits of a word but the highest."""


@leaf
def _narrowed(before: int, word: int, after: int, cells: int) -> int:
    """Return the bits of a word that have set ones for up to 64 `cells` on both sides, given the words beside it."""
    if before & word & after == -1:
        return word
    lower, higher, held = word, word, 1
    while held <= cells:
        step = min(held, cells + 1 - held)
        kept = LOW >> (step - 1)
        higher &= (higher >> step & kept) | after << (64 - step)
        lower &= lower << step | (before >> (64 - step) & ~(-1 << step))
        before, after, held = before & before << step, after & after >> step & kept, held + step
    return lower & higher


@leaf
def _eroded(plane: Words, box: Words, row: int, word: int, x: float, y: float, spared: Array) -> int:
    """Return what is left of a word. Beyond `spared[n]` from (x, y), a cell needs n + 1 set ones on every side."""
    up, aside = abs(row + 0.5 - y) + 0.5, abs(64 * word + 32 - x)
    nearest, furthest = math.sqrt(up**2 + max(aside - 32, 0.0) ** 2), math.sqrt(up**2 + (aside + 32) ** 2)
    left, middle, right = (word - 1) & (WORDS - 1), word & (WORDS - 1), (word + 1) & (WORDS - 1)
    kept = own = plane[row & (SIDE - 1), middle]
    before = plane[row & (SIDE - 1), left] if word > box[0] >> 6 else 0
    after = plane[row & (SIDE - 1), right] if word < box[2] >> 6 else 0
    for done in range(len(spared)):
        if spared[done] > furthest or not kept:
            break
        if done + 1 < len(spared) and box[1] < row - done and row + done < box[3]:
            below, above = (row - done - 1) & (SIDE - 1), (row + done + 1) & (SIDE - 1)
            own &= plane[below, middle] & plane[above, middle]
            if before:
                before &= plane[below, left] & plane[above, left]
            if after:
                after &= plane[below, right] & plane[above, right]
            if own and spared[done + 1] < nearest:
                continue
            allowed = _narrowed(before, own, after, done + 1)
        else:
            allowed = own = 0
        if spared[done] > up:
            half = math.sqrt(spared[done] ** 2 - up**2)
            low, high = math.ceil(x - half), math.floor(x + half) - 1
            if low <= high and low >> 6 <= word <= high >> 6:
                allowed |= span(word, low, high)
        kept &= allowed
    return int(kept)


@kernel
def erode(plane: Words, box: Words, x: float, y: float, error: Error, most: int) -> Cells:
    """Clear each cell that is within `error.at(its distance from (x, y))` of a clear one. Lengths are in cells.

    `box` (left, bottom, right, top) holds all cells that are set. Those that need more than `most` cells, which is at
    most 64, are cleared. Only words with a set cell cost time. Returns a box round the words that are left.
    """
    spared = np.empty(most + 1)
    for done in range(most + 1):
        # What a far cell needs may come from a cell that is nearer, by one diagonal for each cell.
        spared[done] = (done - error.position) / max(error.heading, 1e-12) - 1.5 * (done + 1)
    for done in range(most - 1, -1, -1):
        spared[done] = min(spared[done], spared[done + 1])
    first, last = box[0] >> 6, box[2] >> 6
    changes, count = np.empty((max(box[3] - box[1] + 1, 0) * max(last - first + 1, 0), 3), np.int64), 0
    left, bottom, right, top = NO_CELLS
    for row in range(box[1], box[3] + 1):
        for word in range(first, last + 1):
            old = plane[row & (SIDE - 1), word & (WORDS - 1)]
            if old == 0:
                continue
            new = _eroded(plane, box, row, word, x, y, spared)
            if new != 0:
                left, right, bottom, top = min(left, 64 * word), max(right, 64 * word + 63), min(bottom, row), row
            if new != old:
                changes[count, 0], changes[count, 1], changes[count, 2] = row, word, new
                count += 1
    for k in range(count):
        plane[changes[k, 0] & (SIDE - 1), changes[k, 1] & (WORDS - 1)] = changes[k, 2]
    return left, bottom, right, top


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
