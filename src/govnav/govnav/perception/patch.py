"""A small piece of free space or of a keep-out, as plain data that answers as the whole did."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose, transform
from govnav.perception import bit_grid
from govnav.perception.bit_grid import FREE, SIDE, STRUCK, WORDS, Margin, Words
from govnav.perception.keep_out import KeepOut


class Patch(NamedTuple):
    """The cells that the body may touch, `scale` to a metre along the axes of `frame`. All beyond it are blocked.

    `cells` has 64 of a row in each word, as `bit_grid` has, and begins at this `word` and `row`.
    """

    frame: Pose
    scale: float
    word: int
    row: int
    cells: Words
    margin: Margin

    def first_blocked(self, polygons: Array) -> tuple[float, float] | None:
        """Return a blocked cell that one of these convex polygons touches with its margin, if there is one."""
        grid, (rows, words) = _empty_grid(), self.cells.shape
        where = np.ix_((self.row + np.arange(rows)) % SIDE, (self.word + np.arange(words)) % WORDS)
        corner = np.array([64 * (self.word - (WORDS - words) // 2), self.row - (SIDE - rows) // 2])
        local = transform(self.frame.inverse(), polygons.reshape(-1, 2)).reshape(polygons.shape)
        grid[FREE][where] = self.cells
        index, x, y, _ = bit_grid.find_blocked(grid, corner, self.scale, local, self.margin, FREE, 0)
        grid[FREE][where] = 0
        return None if index < 0 else self.frame.compose(Pose(x, y, 0.0))[:2]


def of_grid(planes: list[Words], corner: Words, scale: float, margin: Margin, polygons: Array) -> Patch:
    """Return the cells round some polygons that are set in all of these planes of a `bit_grid`."""
    low, high = polygons.min(axis=(0, 1)), polygons.max(axis=(0, 1))
    pad = margin.position + margin.heading * np.hypot(*np.maximum(high - margin[:2], margin[:2] - low))
    ends = np.floor([(low - pad) * scale - 1, (high + pad) * scale + 1]).astype(np.int64)
    (left, bottom), (right, top) = ends.clip(corner, corner + SIDE - 1).tolist()
    where = np.ix_(np.arange(bottom, top + 1) % SIDE, np.arange(left >> 6, (right >> 6) + 1) % WORDS)
    cells = np.bitwise_and.reduce([plane[where] for plane in planes])
    return Patch(Pose(0.0, 0.0, 0.0), scale, left >> 6, bottom, cells, margin)


def of_keep_out(keep_out: KeepOut, polygons: Array) -> list[Patch]:
    """Return what a keep-out allows round some polygons. A region that is pushed back has a patch of its own."""
    corner, size, patches = keep_out.corner, keep_out.grid.resolution, []
    points = transform(corner.inverse(), polygons.reshape(-1, 2)) / size
    pushed = [(label, each.shift) for label, each in keep_out.pardons.items() if each.shift is not None]
    for label, shift in [(0, np.zeros(2)), *pushed]:
        low = np.floor(points.min(axis=0) + shift).astype(np.int64) - 1
        columns, rows = (np.floor(points.max(axis=0) + shift).astype(np.int64) + 2 - low).tolist()
        (left, bottom), (right, top) = low.clip(min=0), (low + np.array([columns, rows])).clip(min=0)
        regions, allowed = keep_out.regions[bottom:top, left:right], np.ones((rows, -(-columns // 64) * 64), np.bool_)
        on_mask = allowed[bottom - low[1] :, left - low[0] :][: regions.shape[0], : regions.shape[1]]
        on_mask[:] = regions != label if label else np.isin(regions, [0, *keep_out.pardons])
        frame = corner.compose(Pose(*((low - shift) * size).tolist(), 0.0))  # type: ignore[call-arg]
        patches.append(Patch(frame, 1 / size, 0, 0, np.packbits(allowed, 1, "little").view("<i8"), Margin()))
    return patches


@cache
def _empty_grid() -> Words:
    return np.zeros((STRUCK + 1, SIDE, WORDS), dtype=np.int64)
