"""What the governor learns of the simulated car, against that car's true values."""

from dataclasses import replace

import numpy as np
import pytest

from driving.drives import CAR, Drive, curve
from govnav.control.evidence import FORWARDS, ROOM, SPEED_GAIN, Model, narrow, observe
from govnav.control.intervals import CROSSING, Learnt
from govnav.geometry import Pose
from govnav.messages import Matching
from govnav.reasons import Reason
from govnav.vehicle_file import change_vehicle
from perception.terrains import CARS

FILE = Learnt.from_file(CAR)
ROUND = curve((0, 0), (9, 0), (10, 0.5), (40, 0.5))
"""A straight, then laps of a circle."""


def learnt(drive):
    return drive.governor._learner.learnt


def width(interval):
    return interval.high - interval.low


@pytest.mark.parametrize(
    ("plant", "seed"),
    [
        ("kinematic", 1),
        ("dynamic", 2),
        *(pytest.param(*each, marks=pytest.mark.long) for each in [("kinematic", 0), ("dynamic", 3)]),
    ],
)
def test_the_intervals_hold_a_truth_that_creeps_at_the_stated_rate_and_narrow(plant, seed):
    drive = Drive(plant=plant, seed=seed).plan(ROUND)
    car, slips, narrowest = drive.simulator.plant, plant == "dynamic", np.full(5, np.inf)
    while drive.simulator.state.t < 12:
        drive.tick()
        truth = car.steering_bias, car.steering_gain - 1, 0.0027 * slips, 0.0175 * slips, car.speed_gain - 1
        assert all(low - 1e-9 <= value <= high + 1e-9 for (low, high), value in zip(learnt(drive), truth, strict=True))
        narrowest = np.minimum(narrowest, [width(a) / width(b) for a, b in zip(learnt(drive), FILE, strict=True)])
    assert drive.is_clean and not any(
        Reason(name).is_fault for name in drive.reasons - {"scan_stale", "odometry_stale"}
    )
    assert narrowest[0] < 0.75 and narrowest[3] < 0.9 and narrowest[4] < 0.75


@pytest.mark.parametrize("seed", range(2))
def test_a_curved_linkage_leaves_the_truth_inside_and_the_bias_to_be_learnt(seed):
    vehicle = change_vehicle(CAR, steering={"error": 0.02, "play": 0.011, "straight_play": 0.002})
    drive = Drive(vehicle=vehicle, plant="kinematic", errors="edge", seed=seed).plan(ROUND)
    car, narrowest = drive.simulator.plant, np.inf
    while drive.simulator.state.t < 8:
        drive.tick()
        for (low, high), value in zip(learnt(drive), (car.steering_bias, car.steering_gain - 1), strict=False):
            assert low - 1e-9 <= value <= high + 1e-9
        narrowest = min(narrowest, width(learnt(drive).bias))
    assert drive.is_clean and "steering_response" not in drive.reasons and narrowest < 0.012


def test_what_is_learnt_narrows_the_zone_and_is_fed_forward():
    straight, results = curve((0, 0), (18, 0)), []
    for vehicle in (change_vehicle(CAR, steering={"play": None}), CAR):
        drive = Drive(vehicle=vehicle, true=CAR, errors="none").unaudited().plan(straight)
        drive.simulator.plant.knock = 0.011
        drive.run(7)
        results.append((drive.governor.view().bound, abs(drive.pose.y)))
    (wide, off), (narrow, near) = results
    assert narrow < 0.75 * wide and near < 0.4 * off


def test_a_weak_battery_is_made_up_for():
    vehicle = change_vehicle(CAR, drive={"gain_error": 0.06})
    drive = Drive(vehicle=vehicle, true=change_vehicle(CAR, drive={"gain": 0.95}), errors="none").plan(ROUND)
    drive.run(4)
    assert drive.ticks[-1].decision.reference.trim == pytest.approx(-0.05, abs=0.01) and drive.is_clean


@pytest.mark.parametrize("seed", range(3))
def test_a_knocked_trim_is_reported_within_half_a_second_and_then_learnt_afresh(seed):
    true = change_vehicle(CAR, steering={"error": 0.003})
    drive = Drive(true=true, errors="random", seed=seed).unaudited().plan(curve((0, 0), (19, 0)))
    drive.simulator.plant.knock = -0.011
    drive.run(3)
    drive.simulator.plant.knock = 0.011
    assert drive.run(0.5, lambda state: state.reason.is_fault).reason is Reason.STEERING_RESPONSE
    assert drive.finish().reason is Reason.ARRIVED
    assert learnt(drive).bias.low <= 0.011 <= learnt(drive).bias.high


def test_a_standing_car_forgets_at_the_stated_rate():
    drive = Drive(errors="none").unaudited().plan(curve((0, 0), (8, 0)))
    drive.finish()
    drive.run(3.5)
    before = width(learnt(drive).speed_gain)
    drive.run(1)
    assert width(learnt(drive).speed_gain) - before == pytest.approx(2 * width(FILE.speed_gain) / CROSSING, rel=0.15)


def test_nothing_is_learnt_from_a_heading_that_no_scan_has_confirmed():
    vehicle = change_vehicle(CAR, drift={"heading": 0.001})
    drive = Drive(vehicle=vehicle, true=CAR, errors="none").unaudited().plan(curve((0, 0), (12, 0)))
    drive.distort = lambda odometry: replace(odometry, pose=Pose(odometry.pose.x, 0.0, 0.0), matching=Matching.WHEELS)
    drive.run(4)
    assert drive.pose.x > 5 and learnt(drive) == FILE


@pytest.mark.parametrize(("slope", "fits"), [(0.1, True), (0.0, False)])
def test_a_slope_that_the_file_allows_is_not_taken_for_the_motors_gain(slope, fits):
    car = change_vehicle(CARS["rings"], ground={"slope": slope})
    model, box = Model.of(car), np.array(known := Learnt.from_file(car))
    commands, downhill = np.array([[time, 0.0, 0.0, 0.5, 0.0] for time in (-2.0, 2.0)]), 9.81 * 0.1 * car.drive.lag
    samples = np.array([[0.0] * 6, [1.0, 0.5 + downhill, 0.0, 0.0, 0.0, 0.0]])
    row = observe(model, known, commands, samples, (0.0, 0.0)).rows[FORWARDS]
    assert narrow(box, row, row[ROOM], np.zeros(len(box))) is fits
    assert box[SPEED_GAIN, 0] <= 0 <= box[SPEED_GAIN, 1]
