"""The whole stack drives with the lidars that people have, with every error at its edge."""

import math

import pytest

from govnav.geometry import Pose
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.case import Case
from govnav_sim.loop import simulate
from govnav_sim.noise import Errors
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import Options
from govnav_sim.shipped import find_case, maps_folder

CAR = load_vehicle()


def drive(case, told=None, **lidar):
    true = change_vehicle(CAR, lidar=lidar)
    options = Options(change_vehicle(true, lidar=told or {}), true, errors=Errors.EDGE, rehearsal_period=None)
    return simulate(case, options)


def in_hall(*obstacles, time_limit=20):
    return Case("hall", maps_folder() / "hall.yaml", Pose(15, 13, 0), Goal(21, 13), time_limit, obstacles=obstacles)


@pytest.mark.parametrize(("degrees", "name"), [(180, "passage_turn"), (270, "rooms"), (360, "rooms")])
def test_ten_hertz_with_motion_during_the_sweep(degrees, name):
    lidar = {"field_of_view": math.radians(degrees), "beams": 2 * degrees, "rate": 10, "sweep_time": degrees / 3600}
    run = drive(find_case(name), **lidar)
    assert run.passed, run.text


@pytest.mark.parametrize("confused", [False, True])
def test_a_hall_wider_than_the_range(confused):
    run = drive(in_hall(), range=4.0, invalid_is_clear=confused)
    assert run.passed and run.result["top_speed"] > 1.9, run.text


def test_zeros_clear_no_space_unless_the_vehicle_file_says_so():
    run = drive(in_hall(time_limit=2), {"invalid_is_clear": False}, range=4.0, invalid_is_clear=True)
    assert run.result["length"] == 0 and "usable range" in run.text


def test_a_pole_thinner_than_a_cell():
    run = drive(in_hall(Obstacle(18.0, 13.0, radius=0.004)))
    assert run.passed and run.result["least_clearance"] > 0.05, run.text
