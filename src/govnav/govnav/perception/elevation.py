"""Kernels that gather clouds in a square of cells round the car: the height of the ground, and the column above it.

A cell keeps one sample of its lowest surface, and three sets of bits, one bit to a height band: where returns ended,
and where rays crossed in this generation and in the last. Lengths are in metres from the square's corner.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import leaf
from govnav.geometry import Array
from govnav.vehicle.sight import Sizes

CELL = np.dtype(
    [
        ("hits", np.int64),
        ("crossed", np.int64),
        ("crossed_before", np.int64),
        ("base", np.int32),  # the band of bit 0
        ("looked", np.int32),  # the last cloud of which a ray crossed the cell
        ("tested", np.int32),  # the last cloud that hit the cell, or saw through its hits
        ("born", np.int32),  # the sample's generation
        ("low", np.float32),  # the sample's least height, or infinity if there is none
        ("high", np.float32),
        ("blur", np.float32),  # how far the sample may be from where it was measured
        ("fresh", np.float32),  # the height and the blur of this cloud's lowest return
        ("fresh_blur", np.float32),
        ("level", np.float32),  # the height of the nearest ground on the way from the car, and how far away that is
        ("gap", np.float32),
        ("misses", np.int8),  # clouds in a row that saw through the hits
        ("lidar", np.int8),  # the sensor that last hit the cell, which alone may clear it
        ("is_ground", np.bool_),  # whether the sample is taken for ground
        ("is_sunk", np.bool_),  # whether it lies below the ground before it, and no slope is likely to join them
        ("assumed", np.int8),
        ("verdict", np.int8),
    ],
    align=True,
)
Cells = NDArray[np.void]

UNSEEN, HIDDEN, CLEAR, TOO_HIGH, TOO_LOW, DROP = range(6)
"""The verdicts: no ground was seen; there is ground, but rays have not shown its column to be empty; the car may
drive there; something rises from the ground; something hangs above it; and the ground falls away."""
SEEN, ASSUMED, BEHIND = range(3)
"""Whether a sample was measured or `assumed`, and if so whether it lay behind the car."""
BITS, BELOW = 62, 20
"""The bands of a column, and how many of them lie below the ground."""
MISSES = 3
"""Clouds in a row that must see through a cell's hits to clear them."""
HANGING, MOST_MISSES = 10, 100
"""Each cloud that hits something off the ground adds so many to that, up to a limit: rays may graze a table top."""
NEARER = 0.8
"""A sample gives way to one that agrees with it only if that has at most this share of its blur."""
SUNK_GAPS = 3.0
"""Times the largest gap between samples, within which lower ground counts as a drop."""


class Source(NamedTuple):
    """A cloud's `serial` number among all clouds, and the `lidar` that took it."""

    serial: int
    lidar: int


class Errors(NamedTuple):
    """A range r is off by `near` (m), or by `far` (1/m) times r². A ray is off by `shift` (m) and `turn` (rad)."""

    near: float
    far: float
    shift: float
    turn: float


@leaf
def bands(base: int, band: float, bottom: float, top: float) -> int:
    """Return the bits of the bands whose lower edge lies between two heights."""
    first, last = max(math.ceil(bottom / band) - base, 0), min(math.floor(top / band) - base, BITS - 1)
    return (-1 << first) & ~(-2 << last) if first <= last else 0


@leaf
def _bit(base: int, band: float, height: float) -> int:
    index = math.floor(height / band) - base
    return 1 << index if 0 <= index < BITS else 0


@leaf
def _moved(bits: int, down: int) -> int:
    if abs(down) >= BITS:
        return 0
    return bits >> down if down > 0 else (bits << -down) & ~(-1 << BITS)


@leaf
def gather_lowest(cells: Cells, returns: Array, sizes: Sizes, errors: Errors) -> None:
    """Note each cell's lowest return. Rows hold the (x, y, z) of a ray's start, and then of its end."""
    for k in range(len(returns)):
        x, y, z = returns[k, 3] / sizes.cell, returns[k, 4] / sizes.cell, returns[k, 5]
        if 0 <= x < len(cells) and 0 <= y < len(cells) and z < cells[int(y), int(x)]["fresh"]:
            cell = cells[int(y), int(x)]
            length = math.sqrt(
                (returns[k, 3] - returns[k, 0]) ** 2 + (returns[k, 4] - returns[k, 1]) ** 2 + (z - returns[k, 2]) ** 2
            )
            cell["fresh"] = z
            cell["fresh_blur"] = max(errors.near, errors.far * length**2) + errors.shift + errors.turn * length


@leaf
def _renew(cells: Cells, row: int, column: int, generation: int, sizes: Sizes) -> None:
    """Let this cloud's lowest return replace the sample, unless it lies above it or adds nothing.

    A sample that stays as it was first seen keeps the heights of a standing car's map from wandering.
    """
    cell = cells[row, column]
    rise = cell["fresh"] - cell["low"]
    better = cell["assumed"] != SEEN or cell["born"] < generation or cell["fresh_blur"] < NEARER * cell["blur"]
    if rise <= sizes.step and (better or not abs(rise) < sizes.step / 4):
        if -np.inf < rise < -sizes.step and cell["assumed"] == SEEN:  # The old sample was not of the ground.
            cell["hits"] |= _bit(cell["base"], sizes.band, cell["high"])
        cell["low"] = cell["high"] = cell["fresh"]
        cell["blur"], cell["born"], cell["assumed"] = cell["fresh_blur"], generation, SEEN


@leaf
def find_ground(cells: Cells, car: tuple[int, int], height: float, generation: int, sizes: Sizes) -> None:
    """Renew the samples, and follow the ground outwards from the car's cell (row, column), where it has this height.

    A sample is taken for ground if a slope could lead to it. This choice proves nothing: one that is wrongly taken
    fails the test for steps, and one that is wrongly left out only leaves its cell without ground.
    """
    count, most = len(cells), max(sizes.height / 2, 3 * sizes.step)
    for up in (1, -1):
        for row in range(car[0] + min(up, 0), count if up > 0 else -1, up):
            for right in (1, -1):
                for column in range(car[1] + min(right, 0), count if right > 0 else -1, right):
                    cell = cells[row, column]
                    if cell["fresh"] < np.inf:
                        _renew(cells, row, column, generation, sizes)
                    level, gap, fits = height, 0.0 if row == car[0] and column == car[1] else np.inf, False
                    for rows, columns in ((1, 0), (0, 1), (1, 1)):
                        if (rows and row == car[0]) or (columns and column == car[1]):
                            continue
                        inner = cells[row - up * rows, column - right * columns]
                        away = inner["gap"] + sizes.cell * (1.4142 if rows and columns else 1.0)
                        fits |= abs(cell["low"] - inner["level"]) <= min(sizes.step + sizes.slope * away, most)
                        if away < gap:
                            level, gap = inner["level"], away
                    cell["is_ground"] = fits or abs(cell["low"] - level) <= sizes.step
                    likely = sizes.slope * gap * (0.5 if gap < SUNK_GAPS * sizes.gap else 1.0)
                    cell["is_sunk"] = cell["high"] < level - sizes.step - likely and not (fits and gap < 2 * sizes.cell)
                    base = math.floor((cell["low"] if cell["is_ground"] else level) / sizes.band) - BELOW
                    if base != cell["base"]:
                        down = base - cell["base"]
                        cell["base"], cell["hits"] = base, _moved(cell["hits"], down)
                        cell["crossed"] = _moved(cell["crossed"], down)
                        cell["crossed_before"] = _moved(cell["crossed_before"], down)
                    if cell["is_ground"] and not cell["hits"]:  # The foot of a wall may be well up it.
                        level, gap = (cell["low"] + cell["high"]) / 2, 0.0
                    cell["level"], cell["gap"] = level, gap


@leaf
def gather_hits(cells: Cells, returns: Array, source: Source, sizes: Sizes) -> None:
    """Add each return to its cell's sample, or to the hits above that. A hit voids what rays have shown there."""
    serial = source.serial
    for k in range(len(returns)):
        x, y, z = returns[k, 3] / sizes.cell, returns[k, 4] / sizes.cell, returns[k, 5]
        if not (0 <= x < len(cells) and 0 <= y < len(cells)):
            continue
        cell = cells[int(y), int(x)]
        if not cell["hits"] and cell["high"] <= cell["low"] + sizes.step / 2:
            cell["lidar"] = source.lidar  # Its sample may later prove to have been a hit.
        lifted = cell["level"] + sizes.slope * cell["gap"]
        ground = cell["low"] if cell["is_ground"] else min(cell["low"], lifted)
        noise = sizes.step / 4 if cell["fresh"] != cell["low"] else 0.0  # Or else `high` would creep up with time.
        if cell["high"] + noise < z <= cell["low"] + sizes.step + sizes.band:
            cell["high"] = z
        top = (cell["low"] if cell["is_ground"] else lifted) + sizes.height + sizes.step + sizes.band
        bit = _bit(cell["base"], sizes.band, z)
        if ground + sizes.step / 2 < z < top and cell["tested"] != serial:
            owed = HANGING if cell["verdict"] == TOO_LOW else 0
            cell["misses"], cell["tested"] = max(min(cell["misses"], 0) - owed, -MOST_MISSES), serial
            cell["lidar"] = source.lidar
        if bit and ground + sizes.step + sizes.band < z < top:
            cell["hits"] |= bit
            if z < ground + sizes.height:
                cell["crossed"] = cell["crossed_before"] = 0
    for k in range(len(returns)):
        x, y = returns[k, 3] / sizes.cell, returns[k, 4] / sizes.cell
        if 0 <= x < len(cells) and 0 <= y < len(cells):
            cells[int(y), int(x)]["fresh"] = np.inf


@leaf
def cast_rays(
    cells: Cells, rays: Array, returns: int, source: Source, sizes: Sizes, errors: Errors, far: float
) -> None:
    """Mark the bands that rays surely cross within `sizes.sight`. Only the first, the `returns`, also clear.

    Up to `far` (m), they clear a sample that they pass under, and hits among which they pass in `MISSES` clouds.
    """
    count, scale, per_band, serial = len(cells), 1 / sizes.cell, 1 / sizes.band, source.serial
    for k in range(len(rays)):
        x, y, z = rays[k, 0] * scale, rays[k, 1] * scale, rays[k, 2] * per_band
        dx, dy, dz = rays[k, 3] - rays[k, 0], rays[k, 4] - rays[k, 1], rays[k, 5] - rays[k, 2]
        length, level = math.sqrt(dx * dx + dy * dy + dz * dz), max(math.sqrt(dx * dx + dy * dy), 1e-9)
        sure = level * (1 - max(errors.near, errors.far * length**2) / max(length, 1e-9))
        dx, dy, dz, real = dx / level, dy / level, dz / level * sizes.cell * per_band, k < returns
        proving = int(sizes.sight * scale)
        for step in range(int(min(sure, far if real else sizes.sight) * scale)):
            if not (0 <= x < count and 0 <= y < count):
                break
            cell = cells[int(y), int(x)]
            index = math.floor(z) - cell["base"]
            if index >= BITS and dz > 0:
                break
            if 0 <= index < BITS:
                if step <= proving:
                    cell["crossed"] |= 1 << index
                    cell["looked"] = serial
                raised = cell["hits"] != 0 or cell["high"] > cell["low"] + sizes.step / 2
                if raised and real and cell["tested"] != serial and cell["lidar"] == source.lidar:
                    low, high = max(int(index + min(dz, 0.0) / 2), 0), min(math.ceil(index + max(dz, 0.0) / 2), BITS)
                    among = cell["hits"] >> low != 0 and cell["hits"] & ~(-2 << high) != 0
                    if among or (not cell["hits"] and (z - 1) * sizes.band < cell["high"]):
                        cell["misses"], cell["tested"] = cell["misses"] + 1, serial
                        if cell["misses"] >= MISSES:
                            cell["hits"], cell["misses"], cell["high"] = 0, 0, cell["low"]
            if real and z * sizes.band < cell["low"] - sizes.step < cell["level"] + sizes.height and not cell["hits"]:
                cell["low"], cell["is_ground"], cell["is_sunk"], cell["assumed"] = np.inf, False, False, SEEN
                cell["high"] = np.inf
            x, y, z = x + dx, y + dy, z + dz
