"""The cells at which free space ends. They guide a search, and prove nothing."""

from __future__ import annotations

import math

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.bit_grid import NONE, SIDE, STRUCK, WORDS, Words, _holds


@leaf
def _word(grid: Words, one: int, other: int, row: int, word: int) -> np.int64:
    row, word = row & (SIDE - 1), word & (WORDS - 1)
    return np.int64(grid[one, row, word] & grid[other, row, word])


@kernel
def border(
    grid: Words, one: int, other: int, scale: float, beside: int, left: float, bottom: float, pitch: float, count: int
) -> Array:
    """Return a square of `count` by `count` tiles, each `pitch` (m) wide, by row and column from a corner on.

    Each holds the (x, y) of a cell in it that is not in both planes but is next to one that is, or else infinity. Then
    follows 1 if a beam has ended within `beside` cells of it, and else 0.
    """
    tiles, side = np.full((count, count, 3), math.inf), count * pitch
    for row in range(math.ceil(bottom * scale), math.floor((bottom + side) * scale) - 1):
        y = (row + 0.5) / scale
        for word in range(math.floor(left * scale) >> 6, (math.floor((left + side) * scale) >> 6) + 1):
            free = _word(grid, one, other, row, word)
            near = free << 1 | (free >> 1 & ~(-1 << 63))
            near |= _word(grid, one, other, row, word - 1) >> 63 & 1 | _word(grid, one, other, row, word + 1) << 63
            edge = ~free & (near | _word(grid, one, other, row - 1, word) | _word(grid, one, other, row + 1, word))
            for bit in range(64 * (edge != NONE)):
                x = (64 * word + bit + 0.5) / scale
                if edge >> bit & 1 and left <= x < left + side - 1e-9:
                    tile = tiles[int((y - bottom) / pitch), int((x - left) / pitch)]
                    tile[0], tile[1] = x, y
    for tile in tiles.reshape(-1, 3):
        if tile[0] < math.inf:
            column, row = math.floor(tile[0] * scale), math.floor(tile[1] * scale)
            tile[2] = not _holds(grid[STRUCK], NONE, column - beside, column + beside, row - beside, row + beside)
    return tiles
