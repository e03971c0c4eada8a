import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from govnav.control.controller import PathController
from govnav.geometry import Pose
from govnav.messages import Odometry, Plan, Reference
from govnav.propose import route
from govnav.propose.frenet import project
from govnav.vehicle.chains import across_gains, closed_loop
from govnav.vehicle_file import load_vehicle
from govnav_sim.noise import Errors
from govnav_sim.plant import KinematicPlant
from path.drives import CAR, ORIGIN, curve


def leg_of(poses):
    return route.begin(1, 0, 1, route.split(Plan(1, poses), 0.03), 0.03).leg


def drive(reference, start=ORIGIN, vehicle=CAR, seconds=7):
    """Yield each command and true state of a perfect car. `reference(now)` is what the controller is sent."""
    plant, controller = KinematicPlant(vehicle, start, Errors.NONE), PathController(vehicle)
    for tick in range(seconds * 50):
        true = plant.advance(now := tick / 50)
        controller.on_odometry(Odometry(now, true.pose, true.speed))
        command, _ = controller.step(now)
        plant.command(command)
        controller.on_reference(reference(now))
        yield command, true


@pytest.mark.parametrize("direction", [1, -1])
def test_on_a_winding_path_the_offset_obeys_the_linear_chain(direction):
    leg = leg_of(curve((0, 0.5), (1.5, -0.6), (3, 0.7), (4, 0), direction=direction))
    dynamics, start = closed_loop(across_gains(CAR, 1)), np.array([0.08, math.sin(0.1), 0])
    driven, s, last = 0.0, 0.0, Pose(0, direction * 0.08, 0.1)
    for _, true in drive(lambda now: Reference(now, leg=leg, leg_id=1, g=min(0.8 * now, 4), level=1), last):
        driven, last = driven + last.distance(true.pose), true.pose
        s, e, _ = project(leg, true.pose, s)
        assert e == pytest.approx((expm(dynamics * driven) @ start)[0], abs=1e-3)
    assert s == pytest.approx(4, abs=0.015) and true.speed == 0


def test_a_motor_with_a_dead_band_is_never_asked_for_less_and_still_stops_at_g():
    stock, leg = load_vehicle("f1tenth_stock"), leg_of(curve((0, 0), (2, 0)))
    ticks = list(drive(lambda now: Reference(now, leg=leg, leg_id=1, g=min(0.15 * now, 0.7)), vehicle=stock))
    assert all(command.speed == 0 or np.float32(command.speed) >= 0.5 for command, _ in ticks)
    assert ticks[-1][1].x == pytest.approx(0.7, abs=0.025)


@pytest.mark.parametrize(
    "spoil",
    [{"g": math.nan}, {"level": 9}, {"leg": None}, {"basis": 1e9}, {"basis": -1.0}, {"brake": True}]
    + [{"speeds": np.array(speeds)} for speeds in ([0, math.nan], [0, 0, -1.0], [[0.0, 0.1]], [1.0, 1.0, 1.0])],
)
def test_a_reference_that_is_malformed_or_out_of_its_time_never_moves_the_car(spoil):
    leg = leg_of(curve((0, 0), (2, 0)))
    ticks = drive(lambda now: replace(Reference(now, leg=leg, leg_id=1, g=0.3), **spoil), seconds=1)
    assert not any(command.speed for command, _ in ticks)
