"""A map's heights as boxes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array
from govnav_sim.terrain_file import Overhang, Patch, Rectangle

ROUNDING = 1e-6
"""m within which two heights or two edges are the same."""

_SIGNS = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])


class Box(NamedTuple):
    """Its middle's (x, y, z, roll, pitch, yaw), and its sides (m)."""

    pose: tuple[float, ...]
    size: tuple[float, float, float]


def extremes(patches: Sequence[Patch]) -> tuple[float, float]:
    """Return the lowest and the highest ground (m), which is at zero beside the patches."""
    ends = [0.0, *(each.height + side * each.slope * each.length / 2 for each in patches for side in (-1, 1))]
    return round(min(ends), 6), max(ends)


def overhang_box(overhang: Overhang) -> Box:
    """Return an overhang's box."""
    pose = overhang.x, overhang.y, (overhang.bottom + overhang.top) / 2, 0.0, 0.0, overhang.yaw
    return Box(pose, (overhang.length, overhang.width, overhang.top - overhang.bottom))


def ground_boxes(patches: Sequence[Patch], floor: float, resolution: float) -> Iterator[Box]:
    """Yield boxes from below the `floor` (m) up to the patches, of which a later one replaces an earlier.

    Where a patch cuts into another at an angle, the edge is a staircase with steps of the `resolution` (m).
    """
    for index, patch in enumerate(patches):
        cuts = [_corners(each, patch) for each in patches[index + 1 :] if _dips_below(each, patch)]
        xs = _breaks([cut.real for cut in cuts], patch.length / 2, resolution)
        ys = _breaks([cut.imag for cut in cuts], patch.width / 2, resolution)
        kept = np.ones((len(xs) - 1, len(ys) - 1), bool)
        for cut in cuts:
            inside = _contains(cut, np.add.outer(xs, 1j * ys))
            kept &= ~(inside[:-1, :-1] & inside[1:, :-1] & inside[:-1, 1:] & inside[1:, 1:])
        starts = [row for row in range(len(kept)) if not row or (kept[row] != kept[row - 1]).any()]
        for first, last in zip(starts, [*starts[1:], len(kept)], strict=True):
            for low, high in np.flatnonzero(np.diff(kept[first], prepend=False, append=False)).reshape(-1, 2):
                if box := _slab(patch, complex(xs[first], ys[low]), complex(xs[last], ys[high]), floor):
                    yield box


def _corners(rectangle: Rectangle, frame: Rectangle) -> NDArray[np.complex128]:
    """Return a rectangle's corners as x + iy in another's frame, in the order of `_SIGNS`."""
    own = _SIGNS.real * rectangle.length / 2 + 1j * _SIGNS.imag * rectangle.width / 2
    placed = own * np.exp(1j * rectangle.yaw) + complex(rectangle.x - frame.x, rectangle.y - frame.y)
    return np.asarray(placed * np.exp(-1j * frame.yaw))


def _dips_below(later: Patch, earlier: Patch) -> bool:
    own = later.height + later.slope * _SIGNS.real * later.length / 2
    return bool((own < earlier.height + earlier.slope * _corners(later, earlier).real - ROUNDING).any())


def _breaks(cuts: list[Array], half: float, resolution: float) -> Array:
    """Return where to split a patch along one axis, given each cut's corners on it."""
    places = [np.array([-half, half])]
    for corners in cuts:
        is_oblique = np.ptp(np.sort(corners)[:2]) > ROUNDING
        low, high = max(corners.min(), -half), min(corners.max(), half)
        places.append(np.arange(low, high, resolution) if is_oblique else corners)
    return np.unique(np.clip(np.concatenate(places), -half, half).round(7))


def _contains(corners: NDArray[np.complex128], points: NDArray[np.complex128]) -> NDArray[np.bool_]:
    along, across = corners[0] - corners[2], corners[0] - corners[1]
    local = (points - corners.mean()) * abs(along) / along
    return np.asarray((abs(local.real) < abs(along) / 2 + ROUNDING) & (abs(local.imag) < abs(across) / 2 + ROUNDING))


def _slab(patch: Patch, low: complex, high: complex, floor: float) -> Box | None:
    """Return the box under the part of a patch between two corners, unless that lies on the floor.

    A slope's box is tilted, so its ends lean by as much.
    """
    middle, sides, tilt = (low + high) / 2, high - low, math.atan(patch.slope)
    top = patch.height + patch.slope * middle.real
    depth = (top + abs(patch.slope) * sides.real / 2 - floor) / math.cos(tilt)
    if depth < ROUNDING:
        return None
    centre = (middle + depth / 2 * math.sin(tilt)) * np.exp(1j * patch.yaw) + complex(patch.x, patch.y)
    pose = float(centre.real), float(centre.imag), top - depth / 2 * math.cos(tilt), 0.0, -tilt, patch.yaw
    return Box(pose, (sides.real / math.cos(tilt), sides.imag, depth))
