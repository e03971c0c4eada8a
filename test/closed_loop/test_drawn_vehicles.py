"""Drawn vehicles that once failed an errand."""

import pytest

from benchmarks.vehicles import draw_vehicle, errands
from govnav_sim.loop import simulate
from govnav_sim.options import BoundKind, Options


@pytest.mark.long
def test_a_car_that_has_crept_to_a_cusp_can_turn_its_wheels_there(tmp_path):
    vehicle = draw_vehicle(17)
    behind = errands(vehicle, tmp_path, open_field=True)[1]
    run = simulate(behind, Options(vehicle, bound=BoundKind.LYAPUNOV, seed=17, rehearsal_period=None))
    assert run.passed and run.result["uncertified_time"] > 5
