"""Kernels on a torus of cells, with 64 cells of a row to a word.

Cell (column, row) covers [column, column + 1) x [row, row + 1) in units of `1 / scale` metres, and is stored modulo
`SIDE`. `corner` is the lowest (column, row) that the torus holds now; cells outside it are never free.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.outline import SOLID, SUSPECT, THIN

Words = NDArray[np.int64]
Cells = tuple[int, int, int, int]
"""A box of cells: the left and right columns and the bottom and top rows, as (left, bottom, right, top)."""

SIDE = 4096
WORDS = SIDE // 64
FREE, PROVED, STRUCK, FRESH, RECENT, STICKY, TAKEN, LATELY, REMEMBERED = range(9)
"""The planes.

FREE cells may be driven on, and PROVED ones were seen free and have not lapsed. A beam ended in each STRUCK cell.
A cell taken by an intruder loses FRESH, then RECENT, and is free again on the third sweep that sees through it.
That count starts on a STICKY cell only once it is seen through from nearby. A TAKEN cell was free until a hit.
LATELY cells were seen since that plane was cleared. REMEMBERED ones were free when last seen, whatever the time or
the drift since.
"""
PLANES = 9
ALL, NONE = np.int64(-1), np.int64(0)
NO_CELLS: Cells = (1 << 60, 1 << 60, -1 << 60, -1 << 60)
PIECE = 24.0
"""Cells. Longer edges are drawn in pieces, each with its own error."""
SHALLOW = 4
"""Cells. An intruder this near to the edge of proved space may be a wall that the odometry has misplaced."""


class Margin(NamedTuple):
    """How far (m) the cells may be from where they were proved: `position + heading * distance from (x, y)`."""

    x: float = 0.0
    y: float = 0.0
    position: float = 0.0
    heading: float = 0.0


def clear(words: Words) -> None:
    """Empty a part of a grid. Only the words that are set are written, so rows that were never used take no memory."""
    words[words != 0] = 0


@leaf
def margin_at(margin: Margin, x: float, y: float) -> float:
    """Return the margin (m) at a position."""
    return margin.position + (margin.heading * math.hypot(x - margin.x, y - margin.y) if margin.heading else 0.0)


@leaf
def span(word: int, low: int, high: int) -> int:
    """Return the bits of a word whose columns are in [low, high]."""
    return (-1 << max(low - 64 * word, 0)) & ~(-2 << min(high - 64 * word, 63))


@leaf
def _holds(plane: Words, value: np.int64, left: int, right: int, bottom: int, top: int) -> bool:
    """Return whether all bits of a box of cells equal `value`, which is ALL or NONE."""
    for word in range(left >> 6, (right >> 6) + 1):
        bits = span(word, left, right)
        for row in range(bottom, top + 1):
            if (plane[row & (SIDE - 1), word & (WORDS - 1)] ^ value) & bits:
                return False
    return True


@leaf
def _covers(plane: Words, x: float, y: float, dx: float, dy: float) -> bool:
    """Return whether all cells are set that a box touches, given its centre and half sides."""
    return _holds(plane, ALL, math.floor(x - dx), math.floor(x + dx), math.floor(y - dy), math.floor(y + dy))


@kernel
def prove(
    grid: Words,
    corner: Words,
    scratch: Words,
    scale: float,
    outline: Array,
    split: int,
    nearby: tuple[float, float, float],
    presumed: bool,
) -> Cells:
    """Mark the cells that are inside `outline` (x, y, error) and further from it than its error.

    Its rows from `split` on are a second loop, of no area.
    `nearby` is the disc (x, y, radius) in which sticky cells are believed. `scratch` is zero before and after.
    Cells that are only `presumed` free are remembered, and no more. Returns a box round all that it has marked.
    """
    x_low = y_low = np.inf
    x_high = y_high = spare = -np.inf
    for k in range(len(outline)):
        x, y, spare = outline[k, 0] * scale, outline[k, 1] * scale, max(spare, outline[k, 2] * scale + 2)
        x_low, x_high, y_low, y_high = min(x_low, x), max(x_high, x), min(y_low, y), max(y_high, y)
    x_low, x_high, y_low, y_high = x_low - spare, x_high + spare, y_low - spare, y_high + spare
    if not (corner[0] <= x_low < x_high < corner[0] + SIDE and corner[1] <= y_low < y_high < corner[1] + SIDE):
        return NO_CELLS
    first_word, first_row = math.floor(x_low) >> 6, math.floor(y_low)
    words, rows = (math.floor(x_high) >> 6) - first_word + 1, math.floor(y_high) - first_row + 1

    # Even words of the scratch flip where the outline crosses a row's middle; odd words mask the cells it may touch.
    for k in range(len(outline)):
        last = split - 1 if k == 0 else len(outline) - 1 if k == split else k - 1
        x0, y0 = outline[last, 0] * scale - 64 * first_word, outline[last, 1] * scale - first_row
        error0 = outline[last, 2] * scale
        x_end, y_end = outline[k, 0] * scale - 64 * first_word, outline[k, 1] * scale - first_row
        error_end = outline[k, 2] * scale
        for left_over in range(int((abs(x_end - x0) + abs(y_end - y0)) * (1 / PIECE)), -1, -1):
            x1, y1, error1 = x_end, y_end, error_end
            if left_over:
                share = 1 / (left_over + 1)
                x1, y1, error1 = x0 + share * (x1 - x0), y0 + share * (y1 - y0), error0 + share * (error1 - error0)
            error = max(error0, error1) + 1e-6
            xa, ya, xb, yb = (x0, y0, x1, y1) if y0 < y1 else (x1, y1, x0, y0)
            level = yb - ya < 1e-9
            slope = 0.0 if level else (xb - xa) / (yb - ya)
            for row in range(int(ya + 0.5), int(yb + 0.5)):
                column = int(xa + slope * (row + 0.5 - ya))
                scratch[np.uint64(2 * (row * words + (column >> 6)))] ^= 1 << (column & 63)
            for row in range(int(ya - error), int(yb + error) + 1):
                enter = xa + slope * max(row - error - ya, 0.0)
                leave = xb - slope * max(yb - row - 1 - error, 0.0)
                left, right = int(min(enter, leave) - error), int(max(enter, leave) + error)
                at = 2 * (row * words + (left >> 6)) + 1
                bits = -1 << (left & 63)
                for _ in range((right >> 6) - (left >> 6)):
                    scratch[np.uint64(at)] |= bits
                    at, bits = at + 2, -1
                scratch[np.uint64(at)] |= bits & ~(-2 << (right & 63))
            x0, y0, error0 = x1, y1, error1

    for row in range(rows):
        carry, r = 0, (first_row + row) & (SIDE - 1)
        for word in range(words):
            at = 2 * (row * words + word)
            inside, touched = scratch[np.uint64(at)], scratch[np.uint64(at + 1)]
            scratch[np.uint64(at)] = scratch[np.uint64(at + 1)] = 0
            for doubling in range(6):
                inside ^= inside << (1 << doubling)
            inside ^= carry
            carry, seen, w = inside >> 63, inside & ~touched, (first_word + word) & (WORDS - 1)
            if seen == 0:
                continue
            if presumed:
                grid[REMEMBERED, r, w] |= seen
                continue
            grid[PROVED, r, w] |= seen
            grid[LATELY, r, w] |= seen
            grid[REMEMBERED, r, w] |= seen & grid[FREE, r, w]
            seen &= ~grid[FREE, r, w]
            if seen == 0:
                continue
            if grid[STICKY, r, w] & seen:
                half = (nearby[2] * scale) ** 2 - (first_row + row + 0.5 - nearby[1] * scale) ** 2
                half = math.sqrt(max(half, 0.0))
                left, right = math.ceil(nearby[0] * scale - half), math.floor(nearby[0] * scale + half) - 1
                if left <= right and left >> 6 <= first_word + word <= right >> 6:
                    grid[STICKY, r, w] &= ~(seen & span(first_word + word, left, right))
                seen &= ~grid[STICKY, r, w]
            freed = seen & ~grid[RECENT, r, w]
            grid[FREE, r, w] |= freed
            grid[REMEMBERED, r, w] |= freed
            grid[STRUCK, r, w] &= ~freed
            grid[TAKEN, r, w] &= ~freed
            grid[RECENT, r, w] &= ~seen | grid[FRESH, r, w]
            grid[FRESH, r, w] &= ~seen
    return 64 * first_word, first_row, 64 * (first_word + words) - 1, first_row + rows - 1


@leaf
def _forget(grid: Words, x: float, y: float, dx: float, dy: float) -> None:
    """Clear the cells that a box touches, if they are only remembered."""
    left, right = math.floor(x - dx), math.floor(x + dx)
    for word in range(left >> 6, (right >> 6) + 1):
        bits, w = span(word, left, right), word & (WORDS - 1)
        for row in range(math.floor(y - dy), math.floor(y + dy) + 1):
            grid[REMEMBERED, row & (SIDE - 1), w] &= ~bits | grid[FREE, row & (SIDE - 1), w]


@kernel
def strike(
    grid: Words, corner: Words, scale: float, hits: Array, assumed: Array, margin: Margin, near: float
) -> tuple[int, int, int]:
    """Record boxes (x, y, half width, half height, kind) that each hold a point of an obstacle.

    A box takes proved cells only if it contradicts the proof: it lies wholly in them, margin and all, or is THIN.
    All but SOLID boxes make the cells they take sticky. A LONE box that contradicts nothing yet is moved to the front
    of `hits` as a SUSPECT, which acts only once it does. `assumed` is a square (x, y, half side) round the cells that
    are free without proof. A box that is `near` (m) the car also takes those of its cells that are only remembered; in
    that square only its middle does, so that a car which starts close beside a wall can creep away.
    Returns how many suspects there are, how many intruders, and how many of those are shallow.
    """
    proved, suspects, intruders, shallow = grid[PROVED], 0, 0, 0
    for k in range(len(hits)):
        x, y, kind = hits[k, 0] * scale, hits[k, 1] * scale, hits[k, 4]
        dx, dy = hits[k, 2] * scale, hits[k, 3] * scale
        if not (corner[0] + dx < x < corner[0] + SIDE - dx and corner[1] + dy < y < corner[1] + SIDE - dy):
            continue
        column, row = math.floor(x), math.floor(y)
        r, w = row & (SIDE - 1), (column >> 6) & (WORDS - 1)
        left, right, bottom, top = math.floor(x - dx), math.floor(x + dx), math.floor(y - dy), math.floor(y + dy)
        in_proved = grid[PROVED, r, w] >> (column & 63) & 1
        intruder = kind == THIN
        if in_proved and not intruder:
            more = margin_at(margin, hits[k, 0], hits[k, 1]) * scale
            intruder = _covers(proved, x, y, dx + more, dy + more)
            shallow += intruder and kind == SOLID and not _covers(proved, x, y, dx + SHALLOW, dy + SHALLOW)
        intruders += intruder
        if kind != SOLID and not intruder:
            for field in range(4):
                hits[suspects, field] = hits[k, field]
            hits[suspects, 4] = SUSPECT
            suspects += 1
            if kind == SUSPECT:
                continue
        if not in_proved:
            grid[STRUCK, r, w] |= 1 << (column & 63)
        doubted = max(abs(x - assumed[0] * scale) - dx, abs(y - assumed[1] * scale) - dy) < assumed[2] * scale
        if max(abs(hits[k, 0] - margin.x), abs(hits[k, 1] - margin.y)) < near:
            _forget(grid, x, y, 0.5 if doubted else dx, 0.5 if doubted else dy)
        if not (intruder or kind != SOLID or doubted):
            continue
        for word in range(left >> 6, (right >> 6) + 1):
            for row in range(bottom, top + 1):
                r, w = row & (SIDE - 1), word & (WORDS - 1)
                bits = span(word, left, right) & (-1 if intruder else ~grid[PROVED, r, w])
                grid[TAKEN, r, w] |= bits if intruder else bits & grid[FREE, r, w]
                grid[FREE, r, w] &= ~bits
                if intruder:
                    grid[REMEMBERED, r, w] &= ~bits
                    grid[STRUCK, r, w] |= bits
                    grid[FRESH, r, w] |= bits
                    grid[RECENT, r, w] |= bits
                if kind != SOLID:
                    grid[STICKY, r, w] |= bits
    return suspects, intruders, shallow


@kernel
def are_free(grid: Words, corner: Words, scale: float, points: Array, margin: Margin) -> NDArray[np.bool_]:
    """Return which points lie in free cells, with their margin."""
    free = np.zeros(len(points), np.bool_)
    for k in range(len(points)):
        x, y, pad = points[k, 0] * scale, points[k, 1] * scale, margin_at(margin, points[k, 0], points[k, 1]) * scale
        if corner[0] + pad < x < corner[0] + SIDE - pad and corner[1] + pad < y < corner[1] + SIDE - pad:
            free[k] = _covers(grid[FREE], x, y, pad, pad)
    return free


@kernel
def free_lengths(grid: Words, corner: Words, scale: float, rays: Array, margin: Margin, limit: float) -> Array:
    """Return about how far (m) rows of (x, y, cos, sin) stay in free cells, less their margin, up to `limit`."""
    lengths, steps = np.empty(len(rays)), int(limit * scale)
    for k in range(len(rays)):
        x, y, step = rays[k, 0] * scale, rays[k, 1] * scale, 0
        inside = corner[0] + steps < x < corner[0] + SIDE - steps and corner[1] + steps < y < corner[1] + SIDE - steps
        while inside and step < steps:
            column, row = math.floor(x + step * rays[k, 2]), math.floor(y + step * rays[k, 3])
            if not grid[FREE, row & (SIDE - 1), (column >> 6) & (WORDS - 1)] >> (column & 63) & 1:
                break
            step += 1
        lengths[k] = (step - 0.5) / scale - margin_at(margin, rays[k, 0], rays[k, 1])
    return lengths


@kernel
def find_blocked(
    grid: Words, corner: Words, scale: float, polygons: Array, margin: Margin, plane: int, beside: int
) -> tuple[int, float, float, bool]:
    """Return the first convex polygon (or -1) whose margin touches a cell that is not in `plane`, or is TAKEN.

    Then follow that cell's centre, and whether a struck cell is within `beside` cells of it.
    """
    corners, cells, good, struck = polygons.shape[1], grid[plane], NONE if plane == TAKEN else ALL, grid[STRUCK]
    for index in range(len(polygons)):
        x_low = y_low = np.inf
        x_high = y_high = -np.inf
        for k in range(corners):
            x, y = polygons[index, k, 0] * scale, polygons[index, k, 1] * scale
            if not (corner[0] + 1 < x < corner[0] + SIDE - 1 and corner[1] + 1 < y < corner[1] + SIDE - 1):
                return index, polygons[index, k, 0], polygons[index, k, 1], False
            x_low, x_high, y_low, y_high = min(x_low, x), max(x_high, x), min(y_low, y), max(y_high, y)
        x = x_low if x_low + x_high < 2 * margin.x * scale else x_high
        y = y_low if y_low + y_high < 2 * margin.y * scale else y_high
        pad = margin_at(margin, x / scale, y / scale) * scale + 1e-6
        box_left, box_right = math.floor(x_low - pad), math.floor(x_high + pad)
        bottom, top = math.floor(y_low - pad), math.floor(y_high + pad)
        if min(box_left - corner[0], bottom - corner[1]) < 0 or max(box_right - corner[0], top - corner[1]) >= SIDE:
            return index, x / scale, y / scale, False
        if _holds(cells, good, box_left, box_right, bottom, top):
            continue
        found, found_x, found_y = False, 0.0, 0.0
        for row in range(bottom, top + 1):
            if _holds(cells, good, box_left, box_right, row, row):
                continue
            x_low, x_high, low, high = np.inf, -np.inf, row - pad - 1e-6, row + 1 + pad + 1e-6
            for k in range(corners):
                xa, ya = polygons[index, k - 1, 0] * scale, polygons[index, k - 1, 1] * scale
                xb, yb = polygons[index, k, 0] * scale, polygons[index, k, 1] * scale
                if ya > yb:
                    xa, ya, xb, yb = xb, yb, xa, ya
                if yb >= low and ya <= high:
                    slope = (xb - xa) / (yb - ya) if yb - ya > 1e-9 else 0.0
                    enter, leave = xa + slope * max(low - ya, 0.0), xb - slope * max(yb - high, 0.0)
                    x_low, x_high = min(x_low, enter, leave), max(x_high, enter, leave)
            column, right = math.floor(x_low - pad), math.floor(x_high + pad)
            if _holds(cells, good, column, right, row, row):
                continue
            while _holds(cells, good, column, column, row, row):
                column += 1
            found, found_x, found_y = True, (column + 0.5) / scale, (row + 0.5) / scale
            if not _holds(struck, NONE, column - beside, column + beside, row - beside, row + beside):
                return index, found_x, found_y, True
        if found:
            return index, found_x, found_y, False
    return -1, 0.0, 0.0, False


@kernel
def nearest(grid: Words, corner: Words, x: float, y: float, limit: float, a: float, b: float, c: float) -> float:
    """Return the distance, in cells and in the metric [[a, b], [b, c]], to the nearest cell that is not free."""
    if not (corner[0] <= x < corner[0] + SIDE and corner[1] <= y < corner[1] + SIDE):
        return 0.0
    best, flatness = limit * limit, c - b * b / a
    for up in (1, -1):
        row = math.floor(y) + min(up, 0)
        while True:
            low, high = row - y, row + 1 - y
            dy = min(max(0.0, low), high)
            if flatness * dy * dy >= best:
                break
            if not corner[1] <= row < corner[1] + SIDE:
                best = flatness * dy * dy
                break
            # Along a row the distance is convex, so only the first cell to either side of its minimum matters.
            middle = x - b / a * dy
            reach = math.sqrt(best / a) + abs(b / a) + 2
            for step in (1, -1):
                column = math.floor(middle)
                while corner[0] <= column < corner[0] + SIDE and abs(column - middle) < reach:
                    word = grid[FREE, row & (SIDE - 1), (column >> 6) & (WORDS - 1)]
                    if word == -1:
                        column = (column | 63) + 1 if step > 0 else (column & ~63) - 1
                    elif word >> (column & 63) & 1:
                        column += step
                    else:
                        break
                if abs(column - middle) < reach:
                    dx = min(max(middle, column), column + 1) - x
                    nearest_dy = min(max(-b / c * dx, low), high)
                    best = min(best, a * dx * dx + 2 * b * dx * nearest_dy + c * nearest_dy * nearest_dy)
            row += up
    return math.sqrt(max(best, 0.0))
