"""The shipped maps, and the turned and scaled copies that other tests make of maps."""

import runpy

import numpy as np
import pytest

from govnav.mapping.map_file import load_map
from govnav.route_file import load_route
from govnav.vehicle_file import load_vehicle, preset_names
from govnav_sim.loop import build_simulator, load_world
from govnav_sim.options import Options
from govnav_sim.shipped import demo_case, find_case, maps_folder
from govnav_sim.suite import load_suite
from govnav_sim.terrain_file import load_heights
from suite_variants import Change


def test_the_maps_are_what_their_script_draws_and_each_has_a_case():
    drawings = {draw.__name__: draw() for draw in runpy.run_path(maps_folder() / "draw.py")["MAPS"]}
    assert set(drawings) == {path.stem for path in maps_folder().glob("*.yaml")}
    for name, floor in drawings.items():
        assert np.array_equal(load_map(find_case(name).map).cells, floor.grid().cells)
        assert load_heights(find_case(name).map) == floor.heights


@pytest.mark.parametrize("name", ["patrol", "delivery", "lap"])
def test_a_route_is_what_its_script_draws(name):
    drawn = runpy.run_path(maps_folder() / "draw.py")[name]()
    assert load_route(maps_folder() / f"routes/{name}.csv").points == pytest.approx(drawn.points)


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_has_room_in_its_demo(preset):
    vehicle = load_vehicle(preset)
    assert build_simulator(demo_case(vehicle), Options(vehicle)).least_clearance > vehicle.body.width


def test_a_changed_suite_keeps_every_gap(tmp_path):
    body = load_vehicle().body
    doubled = body.model_copy(update={key: 2 * value for key, value in body if value})
    changed = load_suite(Change(turn=0.7, scale=2, mirror=True).suite(maps_folder() / "suite.csv", tmp_path))
    assert len(changed) > 4
    for case in changed:
        original = find_case(case.name)
        gap = load_world(original.map).clearance(body, original.start, 5)
        assert load_world(case.map).clearance(doubled, case.start, 10) == pytest.approx(2 * gap)
        assert case.start.yaw == pytest.approx(0.7) and case.time_limit == 2 * original.time_limit
