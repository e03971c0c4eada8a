"""Kernels that judge each cell of the elevation map: is there ground, is it even, and is the column above it empty?"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.elevation import BITS, CLEAR, DROP, HIDDEN, TOO_HIGH, TOO_LOW, UNSEEN, Cells, bands
from govnav.vehicle.sight import Sizes

FOOT, TOP, BLUR = range(3)
"""The layers of a surface: the least and the greatest height of the ground or NaN, and how far off its place may be."""
WAYS, DIAGONAL = ((0, 1), (1, 0), (1, 1), (1, -1)), math.sqrt(2)
STEP_CELLS = 3
"""Over so many cells a rise is taken for a step, since the errors of the ranges spread an edge that far."""
SIDE_CELLS = 6
"""Before it and after it, over which the slope that it lies on is measured."""

Line = tuple[int, int, int, int]
"""A cell and one of the `WAYS` from it: (row, column, down, right)."""


@leaf
def _bridge(cells: Cells, surface: Array, row: int, column: int, down: int, right: int, sizes: Sizes) -> None:
    """Fill in the ground from a sample to the next one in a direction, if that is near and no step lies between.

    That may cut off a square corner of a hole, by half its own length, which is added to the blur.
    """
    for apart in range(1, int(sizes.gap / sizes.cell + 1e-9) + 1):
        r, c = row + apart * down, column + apart * right
        if r >= len(cells) or c >= len(cells):
            return
        if cells[r, c]["is_ground"]:
            one, other = cells[row, column], cells[r, c]
            if max(one["high"] - other["low"], other["high"] - one["low"]) <= sizes.step:
                start, end = (one["low"] + one["high"]) / 2, (other["low"] + other["high"]) / 2
                for k in range(1, apart):
                    r, c = row + k * down, column + k * right
                    if math.isnan(surface[FOOT, r, c]):
                        surface[FOOT, r, c] = surface[TOP, r, c] = start + (end - start) * k / apart
                        surface[BLUR, r, c] = max(one["blur"], other["blur"]) + apart * sizes.cell / 2
            return


@leaf
def _close_slit(surface: Array, row: int, column: int, down: int, right: int, sizes: Sizes) -> None:
    """Fill in one cell that has ground on both sides. Rings leave such slits between the stretches that are bridged."""
    r0, c0, r1, c1 = row - down, column - right, row + down, column + right
    if surface[TOP, r0, c0] - surface[FOOT, r1, c1] <= sizes.step >= surface[TOP, r1, c1] - surface[FOOT, r0, c0]:
        surface[FOOT, row, column] = surface[TOP, row, column] = (surface[FOOT, r0, c0] + surface[TOP, r1, c1]) / 2
        surface[BLUR, row, column] = max(surface[BLUR, r0, c0], surface[BLUR, r1, c1]) + sizes.cell / 2


@leaf
def _judge_column(cells: Cells, row: int, column: int, foot: float, top: float, sizes: Sizes) -> int:
    """Return the verdict on a cell whose ground lies between these heights, whatever its neighbours are."""
    cell, band = cells[row, column], sizes.band
    crossed, roof = cell["crossed"] | cell["crossed_before"], top + sizes.height + band
    hits = cell["hits"] & bands(cell["base"], band, foot + sizes.step, roof) if cell["hits"] else 0
    if hits:
        below = ((hits & -hits) >> 1) - 1
        return TOO_LOW if crossed & below & bands(cell["base"], band, foot + sizes.step, roof) else TOO_HIGH
    if cell["high"] > foot + sizes.step and cell["low"] < roof:
        return TOO_HIGH
    if cell["is_sunk"] or cell["low"] < top - sizes.step:
        return DROP
    if not crossed:
        return HIDDEN
    # A run of so many bands, with the two at its ends, is as much as the thinnest obstacle may be left.
    wanted = bands(cell["base"], band, foot, top + sizes.height + sizes.thinnest - band)
    runs = wanted & ~crossed
    for _ in range(int(sizes.thinnest / band) - 2):
        runs &= runs >> 1
    fits = cell["base"] <= foot / band and (top + sizes.height + sizes.thinnest) / band < cell["base"] + BITS
    return CLEAR if fits and not runs else HIDDEN


@leaf
def _judge_groundless(cells: Cells, row: int, column: int, sizes: Sizes) -> int:
    """Return the verdict on a cell with no ground of its own. It is never `CLEAR`, so this only names the cause."""
    cell, band = cells[row, column], sizes.band
    level, doubt = cell["level"], sizes.slope * cell["gap"]
    crossed = cell["crossed"] | cell["crossed_before"]
    if not (crossed or cell["hits"]):
        return DROP if cell["is_sunk"] or cell["verdict"] == DROP else UNSEEN
    body = bands(cell["base"], band, level + sizes.step + doubt, level + sizes.height - doubt / 2)
    hits = cell["hits"] & body
    if hits:
        return TOO_LOW if crossed & body & (((hits & -hits) >> 1) - 1) else TOO_HIGH
    if cell["is_sunk"] or crossed & bands(
        cell["base"], band, level - sizes.height, level - sizes.step - band - doubt / 2
    ):
        return DROP
    return DROP if cell["verdict"] == DROP else UNSEEN


@leaf
def _rise(surface: Array, at: Line, first: int, last: int) -> float:
    """Return by how much the ground rises between two cells of a line, or 0 if either has none."""
    row, column, down, right = at
    r0, c0, r1, c1 = row + first * down, column + first * right, row + last * down, column + last * right
    if min(r0, c0, r1, c1) < 0 or max(r0, c0, r1, c1) >= surface.shape[1]:
        return 0.0
    rise = (surface[FOOT, r1, c1] + surface[TOP, r1, c1] - surface[FOOT, r0, c0] - surface[TOP, r0, c0]) / 2
    return 0.0 if math.isnan(rise) else float(rise)


@leaf
def _is_step(surface: Array, at: Line, first: int, last: int, pitch: float, sizes: Sizes) -> bool:
    """Return whether two cells of a line, `pitch` apart, differ by more than a step and the slope on both sides."""
    row, column, down, right = at
    r0, c0, r1, c1 = row + first * down, column + first * right, row + last * down, column + last * right
    feet, tops = surface[FOOT, r1, c1] - surface[FOOT, r0, c0], surface[TOP, r1, c1] - surface[TOP, r0, c0]
    rise = feet if abs(feet) > abs(tops) else tops
    if abs(rise) <= sizes.step:
        return False
    beside = (_rise(surface, at, first - SIDE_CELLS, first) + _rise(surface, at, last, last + SIDE_CELLS)) / 2
    sloping = min(max(beside * math.copysign(1.0, rise) / SIDE_CELLS, 0.0), sizes.slope * pitch)
    return bool(abs(rise) > sizes.step + sloping * (last - first))


@leaf
def _name_rise(surface: Array, car: tuple[int, int], at: Line, apart: int) -> int:
    """Return the verdict on a stretch that is not level, by whether it rises on the way from the car."""
    row, column, down, right = at
    outwards = (row - car[0]) * down + (column - car[1]) * right >= 0
    rises = surface[TOP, row + apart * down, column + apart * right] > surface[TOP, row, column]
    return TOO_HIGH if rises == outwards else DROP


@leaf
def _mark_step(surface: Array, verdicts: NDArray[np.int8], car: tuple[int, int], at: Line, sizes: Sizes) -> None:
    """Block the shortest stretch from a cell that holds a step."""
    row, column, down, right = at
    pitch = sizes.cell * (DIAGONAL if down and right else 1.0)
    for apart in range(1, STEP_CELLS + (not (down and right))):
        r, c = row + apart * down, column + apart * right
        if not (r < len(verdicts) and 0 <= c < len(verdicts)) or math.isnan(surface[FOOT, r, c]):
            return
        if _is_step(surface, at, 0, apart, pitch, sizes):
            if apart == 1 or not _is_step(surface, at, 1, apart, pitch, sizes):
                for k in range(apart + 1):
                    if verdicts[row + k * down, column + k * right] <= CLEAR:
                        verdicts[row + k * down, column + k * right] = _name_rise(surface, car, at, apart)
            return


@leaf
def _mark_slope(surface: Array, verdicts: NDArray[np.int8], car: tuple[int, int], at: Line, apart: int) -> None:
    """Block the middle of a stretch that is too steep, unless something else blocks a part of it."""
    row, column, down, right = at
    for k in range(apart + 1):
        if not HIDDEN <= verdicts[row + k * down, column + k * right] <= CLEAR:
            return
    verdicts[row + apart // 2 * down, column + apart // 2 * right] = _name_rise(surface, car, at, apart)


@leaf
def _compare(heights: Array, row: int, down: int, right: int, rises: Array) -> None:
    """Raise each of a row's `rises` to the difference from the cell so far away, if both have ground."""
    count = len(heights)
    if row + down < count and abs(right) < count:
        first, last = max(-right, 0), min(count - right, count)
        here, there, found = heights[row, first:last], heights[row + down, first + right :], rises[first:last]
        for k in range(len(here)):
            rise = abs(there[k] - here[k])
            found[k] = rise if rise > found[k] else found[k]


@kernel
def _mark_uneven(surface: Array, verdicts: NDArray[np.int8], car: tuple[int, int], sizes: Sizes) -> None:
    """Block steps and then slopes, and add to the blur how far the top of a car leans out on that ground."""
    count, middles = len(verdicts), np.empty(verdicts.shape)
    rises, slopes = np.empty(count), np.empty(count)
    for row in range(count):
        for column in range(count):
            middles[row, column] = (surface[FOOT, row, column] + surface[TOP, row, column]) / 2
        for down, right in WAYS:
            rises.fill(0.0)
            for apart in range(1, STEP_CELLS + 1):
                _compare(surface[FOOT], row, apart * down, apart * right, rises)
                _compare(surface[TOP], row, apart * down, apart * right, rises)
            for column in range(count):
                if rises[column] > sizes.step:
                    _mark_step(surface, verdicts, car, (row, column, down, right), sizes)
    for row in range(count):
        slopes.fill(0.0)
        for down, right in WAYS:
            pitch = sizes.cell * (DIAGONAL if down and right else 1.0)
            apart = int(sizes.span / pitch + 0.5)
            most, per_length = max(sizes.step, sizes.slope * apart * pitch), 1 / (apart * pitch)
            rises.fill(0.0)
            _compare(middles, row, apart * down, apart * right, rises)
            for column in range(count):
                slopes[column] = max(slopes[column], min(rises[column], most) * per_length)
                if rises[column] > most:
                    _mark_slope(surface, verdicts, car, (row, column, down, right), apart)
        for column in range(count):
            surface[BLUR, row, column] += slopes[column] * sizes.height


@kernel
def judge(cells: Cells, car: tuple[int, int], sizes: Sizes) -> tuple[NDArray[np.int8], Array]:
    """Return each cell's verdict, and the surface of the ground. `car` is the (row, column) of the rear axle."""
    count = len(cells)
    surface, verdicts = np.full((3, count, count), np.nan), np.empty((count, count), np.int8)
    for row in range(count):
        for column in range(count):
            cell = cells[row, column]
            if cell["is_ground"]:
                surface[FOOT, row, column], surface[TOP, row, column] = cell["low"], cell["high"]
                surface[BLUR, row, column] = cell["blur"]
                if column + 1 < count and not cells[row, column + 1]["is_ground"]:
                    _bridge(cells, surface, row, column, 0, 1, sizes)
                if row + 1 < count and not cells[row + 1, column]["is_ground"]:
                    _bridge(cells, surface, row, column, 1, 0, sizes)
    for row in range(count):
        for column in range(count):
            for down in range(2 if 0 < min(row, column) <= max(row, column) < count - 1 else 0):
                if math.isnan(surface[FOOT, row, column]):
                    _close_slit(surface, row, column, down, 1 - down, sizes)
            foot = surface[FOOT, row, column]
            if math.isnan(foot):
                verdicts[row, column] = _judge_groundless(cells, row, column, sizes)
            else:
                verdicts[row, column] = _judge_column(cells, row, column, foot, surface[TOP, row, column], sizes)
    _mark_uneven(surface, verdicts, car, sizes)
    for row in range(count):
        for column in range(count):
            cells[row, column]["verdict"] = verdicts[row, column]
    return verdicts, surface


@kernel
def find_room(verdicts: NDArray[np.int8], blur: Array, least_blur: float, cell: float) -> Array:
    """Return how far (m), along both axes, each cell could be moved before it might touch what is not `CLEAR`.

    A sample or a ray shows only a part of its cell, so a clear cell at the border counts for nothing.
    """
    count = len(verdicts)
    room = np.full((count, count), -np.inf)
    for row in range(1, count - 1):
        for column in range(1, count - 1):
            if verdicts[row, column] == CLEAR:
                inside = True
                for r in range(row - 1, row + 2):
                    for c in range(column - 1, column + 2):
                        inside &= verdicts[r, c] == CLEAR
                room[row, column] = np.inf if inside else -cell - max(blur[row, column], least_blur)
    for way in (1, -1):
        for row in range(1, count - 1) if way > 0 else range(count - 2, 0, -1):
            for column in range(1, count - 1) if way > 0 else range(count - 2, 0, -1):
                for r, c in (
                    (row, column - way),
                    (row - way, column - 1),
                    (row - way, column),
                    (row - way, column + 1),
                ):
                    if room[r, c] > -np.inf and room[row, column] > room[r, c] + cell:
                        room[row, column] = room[r, c] + cell
    return room
