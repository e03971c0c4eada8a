"""On which side to pass what stands on a line: a search over stations along it and offsets across it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.planning.following.frenet import Frenet
from govnav.planning.path import assess
from govnav.planning.search.hybrid import Scene

GIVE = 0.3
"""The share of the least clearance that a way may lack, since the map's obstacles move a little with each scan."""
STEEPEST = 0.6
"""The most that a way moves across the line for each metre along it."""
INSIDE = 0.6
"""The share of a bend's radius by which a way may be inside it. At 1 it would have a corner."""
SWERVE, CROWD, FICKLE = 2.0, 30.0, 1.0
"""What a way costs, against the square of its offset: for the square of its slope in turning radii, for that of the
room that it lacks, and for that of its distance from the last way."""
CELLS = 60
"""The most offsets within the leeway to each side."""


class Wishes(NamedTuple):
    """For each station, the `least` and `most` offsets (m), the `room` that is wanted beyond the least clearance, and
    the `last` way's offset or NaN."""

    least: Array
    most: Array
    room: Array
    last: Array


class Corridor(NamedTuple):
    """For each station that can be got to, the offset (m) of the best way, and those between which it is clear."""

    way: Array
    low: Array
    high: Array


@kernel
def _cheapest(costs: Array, step: int, swerve: float) -> NDArray[np.int64]:
    """Return a column for each row of costs, at most `step` from the one before, for as many rows as can be passed."""
    (rows, columns), totals, before = costs.shape, costs.copy(), np.zeros(costs.shape, np.int64)
    reached = end = 0
    while reached < rows:
        i, least = reached, math.inf
        for j in range(columns):
            if i and costs[i, j] < math.inf:
                totals[i, j] = math.inf
                for k in range(max(j - step, 0), min(j + step + 1, columns)):
                    total = totals[i - 1, k] + swerve * (j - k) * (j - k) + costs[i, j]
                    if total < totals[i, j]:
                        totals[i, j], before[i, j] = total, k
            if totals[i, j] < least:
                least, end = totals[i, j], j
        if least == math.inf:
            break
        reached += 1
    way = np.zeros(reached, np.int64)
    for i in range(reached - 1, -1, -1):
        way[i], end = end, before[i, end]
    return way


def warm_up() -> None:
    """Load or compile the search, so that the first plan is not late."""
    _cheapest(np.zeros((1, 1)), 1, 1.0)


def find_corridor(scene: Scene, frame: Frenet, stations: Array, start: float, wishes: Wishes) -> Corridor:
    """Return the corridor along evenly spaced stations, from the gap that holds the offset `start` at the first."""
    rules, step = scene.rules, float(stations[1] - stations[0])
    reach = max(-wishes.least.min(), wishes.most.max())
    cell = max(rules.spacing / 2, reach / CELLS)
    side = math.ceil((reach + wishes.room.max()) / cell) + 1
    offsets = cell * np.arange(-side, side + 1)
    poses = frame.beside(np.repeat(stations, len(offsets)), np.tile(offsets, len(stations)))
    near = rules._replace(ample=rules.least + 2 * cell, faded=0.0)
    spare = assess(poses, scene.obstacles, near, scene.ends)[:, 1].reshape(len(stations), -1)
    origin = int(np.argmin(np.abs(offsets - start)))
    spare[0, origin] = max(spare[0, origin], 0.0)

    # The offsets at which the clearance is just enough, on each side of each cell's gap.
    free, columns = spare >= -GIVE * rules.least, np.arange(len(offsets))
    first = np.maximum.accumulate(np.where(free, 0, columns + 1), axis=1).clip(max=columns[-1])
    last = np.minimum.accumulate(np.where(free, columns[-1], columns - 1)[:, ::-1], axis=1)[:, ::-1].clip(min=0)
    low = np.where(first > 0, offsets[first] - np.take_along_axis(spare, first, 1).clip(max=cell), -math.inf)
    high = np.where(last < columns[-1], offsets[last] + np.take_along_axis(spare, last, 1).clip(max=cell), math.inf)

    lack = np.maximum(wishes.room[:, None] - np.minimum(offsets - low, high - offsets), 0.0)
    costs = offsets**2 + CROWD * lack**2 + FICKLE * np.nan_to_num(offsets - wishes.last[:, None]) ** 2
    free &= (offsets > wishes.least[:, None] - 0.51 * cell) & (offsets < wishes.most[:, None] + 0.51 * cell)
    free &= offsets * frame.bend(stations)[0][:, None] < INSIDE
    free[0] &= (columns >= first[0, origin]) & (columns <= last[0, origin])
    swerve = SWERVE * (rules.radius * cell / step) ** 2
    way = _cheapest(np.where(free, costs, math.inf), math.ceil(STEEPEST * step / cell), swerve)
    rows = np.arange(len(way))
    return Corridor(offsets[way], low[rows, way], high[rows, way])
