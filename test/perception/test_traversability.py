"""The verdicts on ground whose samples are exact, beside holes that are known."""

import numpy as np
import pytest

from govnav.perception.elevation import BELOW, BITS, CELL
from govnav.perception.traversability import BLUR, find_room, judge
from govnav.vehicle.sight import derive_sizes
from perception.terrains import CARS, Block

SIZES, COUNT = derive_sizes(CARS["camera"]), 24


@pytest.mark.parametrize("seed", range(40))
def test_no_corner_of_a_hole_is_bridged_into_free_space(seed):
    random, cell = np.random.default_rng(seed), SIZES.cell
    hole = Block(*random.uniform(11.5, 12.5, 2) * cell, random.uniform(0.5, 1.1), 7 * cell, 7 * cell, -1.0, 0.0)
    places = (np.indices((COUNT, COUNT, 1)).reshape(3, -1).T[:, None] + random.random((4, 3))) * cell
    sampled = (np.abs(hole.local(places[..., [1, 0, 2]])[..., :2]).max(axis=2) > hole.length / 2).any(axis=1)
    cells = np.zeros(COUNT**2, CELL)
    cells["is_ground"], cells["crossed"], cells["base"] = sampled, ~(-1 << BITS) & -1 << BELOW, -BELOW
    cells["low"] = cells["high"] = np.where(sampled, 0.0, np.inf)
    verdicts, surface = judge(cells.reshape(COUNT, COUNT), (1, 1), SIZES)
    room = find_room(verdicts, surface[BLUR], 0.0, cell)
    columns, rows = (hole.rim() / cell).astype(int).T
    assert (room > 0).sum() > 200 and not (room[rows, columns] > 0).any()
