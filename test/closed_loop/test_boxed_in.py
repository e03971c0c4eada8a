"""A car that starts across a corridor, with a wall ahead and the lidar's blind sector behind."""

import numpy as np

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.planning import Goal
from govnav_sim.case import Case
from govnav_sim.loop import simulate
from govnav_sim.options import Options


def test_it_turns_a_little_at_a_time_until_it_has_seen_a_way_out(tmp_path):
    save_map(GridMap(np.zeros((32, 200), dtype=np.int8), 0.05, Pose(-5.0, 0.0, 0.0)), tmp_path / "corridor.yaml")
    case = Case("across", tmp_path / "corridor.yaml", Pose(0.0, 0.95, -1.55), Goal(-4.0, 0.8))
    run = simulate(case, Options(rehearsal_period=None))
    assert run.passed and run.result["reversals"] > 0, run.text
