"""Telling a thin thing from speckle: false returns of single beams, from sunlight, rain or dust.

A thing is hit in the same place again, and speckle is not. So a hit that is narrower than any obstacle of the guarantee
counts only once recent scans have had one there too. Until then it frees the way up to it, and takes nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.returns import DROPOUTS, HIT, INVALID, MISSING, MIXED, Kinds, Returns

RECENT_SCANS, WITNESSES = 8, 2
"""The scans for which a lone hit is kept, and how many of them must have had one in the same place.

That is twice as many close by, where speckle is densest and the finest wire is hit by every scan."""
WIDEST = 3
"""Beams. A wider run of hits is never speckle."""
NONE = -2
"""No beam. -1 is the place before the first."""


class Grain(NamedTuple):
    """m: the thinnest obstacle, the jump in range that ends a run of hits, and how far apart two hits may seem."""

    thinnest: float
    edge: float
    noise: float


@leaf
def _passing(length: Array, kinds: Kinds, beam: int, step: int, beyond: float) -> int:
    """Return the next beam to one side that goes on `beyond` (m), past any dropouts and one more speck; else NONE."""
    nearer = False
    for other in range(beam + step, beam + step * (DROPOUTS + 2), step):
        if not 0 <= other < len(kinds) or kinds[other] == MISSING or length[other] > beyond:
            return other
        if kinds[other] != INVALID:
            if nearer:
                break
            nearer = True
    return NONE


@kernel
def despeckle(
    rays: Array, returns: Returns, increment: float, grain: Grain, earlier: Array
) -> tuple[NDArray[np.bool_], Array]:
    """Make speckle MIXED. Return which hits are surely on something, and the lone hits to keep for the next scans.

    Those are rows of (x, y, scans left), as `earlier` is. A lone hit so far away that an obstacle would look the same
    stays a hit, but is not sure.
    """
    length, kinds, sure = returns.length, returns.kinds, returns.hit.copy()
    kept, count, last = np.empty((len(earlier) + len(rays), 3)), 0, -1
    for k in range(len(earlier)):
        if earlier[k, 2] > 1:
            kept[count, 0], kept[count, 1], kept[count, 2] = earlier[k, 0], earlier[k, 1], earlier[k, 2] - 1
            count += 1
    for first in range(len(rays)):
        if first <= last or kinds[first] != HIT:
            continue
        last, distance = first, length[first]
        while last + 1 < len(rays) and kinds[last + 1] == HIT and abs(length[last + 1] - length[last]) < grain.edge:
            last += 1
        if last - first >= WIDEST:
            continue
        beyond = distance + grain.edge
        before, after = _passing(length, kinds, first, -1, beyond), _passing(length, kinds, last, 1, beyond)
        if before == NONE or after == NONE:
            continue
        x, y = rays[first, 0] + distance * rays[first, 2], rays[first, 1] + distance * rays[first, 3]
        witnesses, near = 0, grain.noise + 2 * distance * increment
        for k in range(len(earlier)):
            witnesses += (earlier[k, 0] - x) ** 2 + (earlier[k, 1] - y) ** 2 < near**2
        kept[count, 0], kept[count, 1], kept[count, 2] = x, y, RECENT_SCANS
        count += 1
        one, other = rays[max(before, 0)], rays[min(after, len(rays) - 1)]
        moved = math.hypot(other[0] - one[0], other[1] - one[1])
        width = (distance + grain.thinnest) * increment * (after - before) + moved
        thin, needed = width < grain.thinnest, WITNESSES * (1 + (2 * width < grain.thinnest))
        for i in range(first, last + 1 if witnesses < needed else first):
            sure[i] = False
            if thin:
                kinds[i], returns.hit[i] = MIXED, False
    return sure, kept[:count]
