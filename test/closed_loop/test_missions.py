"""Waypoints, goal regions and blocked ways."""

import math

import numpy as np
import pytest

from closed_loop.floors import CAR, drive, floor, stops
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle
from govnav_sim.case import Outcome
from govnav_sim.obstacles import Obstacle

WAVE = [(x, 2.5 + 0.6 * math.sin(x - 1)) for x in np.arange(1.1, 7.0, 0.1).tolist()]


@pytest.mark.parametrize(
    "via",
    [WAVE, [(3, 3), (3, 3), (3, 3), (5, 2.5), (5, 2.5)], [(0.3, 2.5), (0.7, 2.5), (3, 2.8), (5, 2.5)]],
    ids=["dense", "repeated", "already passed"],
)
def test_waypoints_are_driven_through_in_one_go(tmp_path, via):
    run = drive(floor(tmp_path, (9, 5)), (1, 2.5, 0), Goal(7.5, 2.5, None, tuple(via)))
    assert run.passed and run.result["skipped"] == [], run.text
    assert stops(run) == run.result["reversals"] == 0
    ahead = np.array([point for point in via if point[0] > 1])
    assert np.linalg.norm(run.trajectory[:, None, 1:3] - ahead, axis=2).min(axis=0).max() < 0.47


def test_a_waypoint_in_a_wall_is_skipped_and_named(tmp_path):
    world = floor(tmp_path, (10, 5), (4, 3, 6, 5))
    run = drive(world, (1, 2, 0), Goal(8.5, 2, None, ((2.5, 2), (5, 4), (7, 2))), limit=90)
    assert run.passed and run.result["skipped"] == [1], run.text


def test_a_goal_in_a_wall_is_reached_where_its_tolerance_is_free(tmp_path):
    lenient = change_vehicle(CAR, goal={"position": 0.8})
    run = drive(floor(tmp_path, (7, 4), (4, 1.8, 4.4, 2.2)), (1, 2, 0), Goal(4.2, 2), lenient)
    assert run.passed, run.text


def doorway(tmp_path, patience, lasts):
    world = floor(tmp_path, (7, 3), (3.4, 0, 3.6, 1), (3.4, 2, 3.6, 3))
    car = change_vehicle(CAR, goal={"patience": patience}, lidar={"beams": 360, "rate": 20})
    return drive(world, (1, 1.5, 0), Goal(5.5, 1.5), car, obstacles=(Obstacle(3.5, 1.5, 0.4, lasts=lasts),))


@pytest.mark.parametrize("patience", [30.0, pytest.param(math.inf, marks=pytest.mark.long)])
def test_a_blocked_doorway_is_waited_for(tmp_path, patience):
    run = doorway(tmp_path, patience, 8.0)
    assert run.passed and run.result["time"] < 20, run.text


def test_patience_runs_out(tmp_path):
    run = doorway(tmp_path, 3.0, 30.0)
    assert run.outcome is Outcome.NO_PATH and 3 < run.result["time"] < 25
