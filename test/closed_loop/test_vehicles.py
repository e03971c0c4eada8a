"""Vehicles of other sizes, and with their lidars elsewhere, drive from their files alone."""

import math

import numpy as np
import pytest

from benchmarks import vehicles
from closed_loop.floors import CAR, drive, floor
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle, parse_vehicle


@pytest.mark.parametrize("seed", [1002, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1000, 1003))])
def test_a_drawn_vehicle_does_its_three_errands(seed):
    assert vehicles.drive(seed) == []


def test_a_vehicle_that_sees_and_goes_better_backwards_leads_with_its_tail(tmp_path):
    forklift = change_vehicle(CAR, drive={"forward": 0.5, "reverse": 1.2}, lidar={"x": -0.1, "yaw": math.pi})
    run = drive(floor(tmp_path, (8, 4), (3.5, 1.7, 4, 2.3)), (1.5, 2, math.pi), Goal(6.5, 2), forklift)
    assert run.passed, run.text
    assert run.trajectory[:, 5].min() < -1.1 and run.result["reversals"] == 0


@pytest.mark.parametrize("degrees", [58, 87])
def test_a_depth_camera_on_the_nose_drives_round_a_box(tmp_path, degrees):
    camera = {"x": CAR.body.front, "field_of_view": math.radians(degrees), "beams": 640, "rate": 30, "range": 8}
    world = floor(tmp_path, (9, 5), (4, 2.2, 4.5, 2.8))
    run = drive(world, (1, 2.5, 0), Goal(7.5, 2.5), change_vehicle(CAR, lidar=camera))
    assert run.passed, run.text


def two_eyed():
    half = {"field_of_view": math.pi, "beams": 360}
    rear = {"x": -CAR.body.rear, "yaw": math.pi, "rate": 15, **half}
    return parse_vehicle(
        change_vehicle(CAR, lidar={"x": CAR.body.front, **half}).model_dump() | {"other_lidars": [rear]}
    )


def test_a_second_lidar_backs_the_car_out_of_a_slot_that_it_never_drove_into(tmp_path):
    world = floor(tmp_path, (6, 4), (3, 0, 6, 1.55), (3, 2.45, 6, 4))
    run = drive(world, (5.1, 2, 0), Goal(1.5, 2), two_eyed())
    assert run.passed, run.text
    assert np.abs(run.trajectory[:, 3]).max() < 1.0


@pytest.mark.parametrize("keys", [{"timing": {"rate": 8}}, {"tuning": {"lateral_pole": 0.01, "map_resolution": 0.6}}])
def test_coarse_settings_still_drive(tmp_path, keys):
    run = drive(floor(tmp_path, (8, 6)), (2, 3, 0), Goal(4.2, 3), change_vehicle(CAR, **keys), limit=8)
    assert run.passed, run.text
