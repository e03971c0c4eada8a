"""Slopes, slippery floors, and a person who takes the car, judged by the simulator's truth."""

import math

import numpy as np
import pytest

from cartesian.drives import CartesianDrive
from driving.drives import CAR, ORIGIN, Drive, curve, room
from govnav.geometry import Pose
from govnav.messages import Law, Odometry, Reference
from govnav.stack import build_controller
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.audit import Audit
from govnav_sim.hazards import Handover, Hazards
from govnav_sim.noise import Errors
from govnav_sim.odometry import Odometer
from govnav_sim.plant import KinematicPlant

STOCK = load_vehicle("f1tenth_stock")


def stand(vehicle, hazards, law=Law.PATH, errors=Errors.RANDOM, seconds=8, measure=lambda odometry: odometry):
    """Return the true x, the speed command and the controller's reason at each tick under the emergency stop."""
    plant, controller = KinematicPlant(vehicle, ORIGIN, errors), build_controller(vehicle, law)
    plant.hazards, odometer, rows = hazards, Odometer(vehicle, errors), []
    for tick in range(seconds * 50):
        if odometry := measure(odometer.measure(plant.advance(now := tick / 50), plant)):
            controller.on_odometry(odometry)
        controller.on_reference(Reference(now, brake=True))
        command, state = controller.step(now)
        plant.command(command)
        rows.append((plant.state.x, command.speed, state.reason))
    x, commands, reasons = zip(*rows, strict=True)
    return np.array(x), np.array(commands), reasons


def states(drive, first, last):
    return [tick.decision.state for tick in drive.ticks if first <= tick.now < last]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("vehicle", "law", "slope", "coasting"),
    [
        (CAR, Law.PATH, 0.16, None),
        (CAR, Law.CARTESIAN, 0.03, None),
        (STOCK, Law.PATH, 0.1, None),
        (STOCK, Law.PATH, 0.1, 0.4),
        (change_vehicle(CAR, drive={"reverse": 0.0}, steering={"at_rest": False}), Law.PATH, 0.1, None),
        (load_vehicle("golf_cart"), Law.PATH, 0.1, None),
    ],
)
def test_a_car_is_held_on_a_slope(vehicle, law, slope, coasting, side):
    x, _, reasons = stand(vehicle, Hazards(side * slope, coasting=coasting), law)
    assert np.abs(x).max() < 0.25 * vehicle.body.front and np.ptp(x[200:]) < 0.06 * vehicle.body.front
    assert "rolling" in reasons and "taken_over" not in reasons


@pytest.mark.parametrize("errors", [Errors.RANDOM, Errors.EDGE])
def test_on_level_ground_noise_commands_nothing(errors):
    noisy = change_vehicle(CAR, odometry={"position_error": 0.02, "speed_error": 0.1})
    _, commands, reasons = stand(noisy, Hazards(), errors=errors, seconds=20)
    assert not commands.any() and "rolling" not in reasons


def test_without_odometry_a_held_car_stays_held():
    x, _, reasons = stand(CAR, Hazards(0.1), measure=lambda odometry: odometry.stamp < 4 and odometry)
    assert reasons[-1] == "odometry_stale" and abs(x[-1] - x[200]) < 0.03


def test_a_pose_that_moves_without_the_wheels_does_not_drive_the_car():
    def carried(odometry):
        return Odometry(odometry.stamp, Pose(0.4 * min(odometry.stamp, 2), 0.0, 0.0), 0.0)

    x, _, reasons = stand(CAR, Hazards(), measure=carried, seconds=4)
    assert np.abs(x).max() < 0.005 and reasons[50] == "rolling" != reasons[-1]


@pytest.mark.parametrize("is_booked", [True, False])
def test_a_correction_of_the_pose_is_not_taken_for_a_slope(is_booked):
    def corrected(odometry):
        shift = 0.03 * min(max(odometry.stamp - 1, 0), 1)
        pose = Pose(odometry.pose.x + shift, 0.0, 0.0)
        return Odometry(odometry.stamp, pose, odometry.speed, drift=(shift * is_booked, 0.0))

    _, commands, _ = stand(CAR, Hazards(), measure=corrected, seconds=4)
    assert commands.any() != is_booked


@pytest.mark.parametrize("speed", [0.6, -1.2])
def test_a_person_who_drives_a_parked_car_is_not_fought(speed):
    _, commands, reasons = stand(CAR, Hazards(handovers=(Handover(0.5, 3, speed),)), seconds=5)
    assert not commands.any() and set(reasons[45:150]) == {"taken_over"} and reasons[-1] != "taken_over"


def test_a_car_that_parks_above_a_wall_is_uncertified_until_it_is_held_and_a_dead_controller_is_stood_in_for():
    drive = Drive(room((2.2, -6, 2.4, 6)), errors="random").meeting(slope=0.11, ramp=(0.4, 9))
    drive.audit = Audit(CAR, None)
    state = drive.plan(curve((0, 0), (1.5, 0))).run(4.5)
    assert state.certified and state.at_rest and abs(drive.pose.x - 1.5) < 0.1 and drive.is_clean
    assert "rolling" in drive.reasons
    drive.unaudited().lost = {"controller"}
    drive.run(3)
    assert drive.pose.x < 1.7 and abs(drive.speeds[-1]) < 0.01


def test_the_audit_finds_a_car_that_rolls_while_it_is_certified_at_rest():
    drive = Drive().plan(curve((0, 0), (0.2, 0)))
    drive.audit = Audit(CAR, None)
    drive.finish()
    seen = drive.pose
    drive.meeting(slope=0.1).distort = lambda odometry: Odometry(odometry.stamp, seen, 0.0)
    drive.audit._check = lambda *arguments: True
    drive.run(1.2)
    assert drive.audit.result()["first_violation"]["kind"] == "rolling"


@pytest.mark.parametrize("grip", [1.3, 2.2])
def test_after_wheelspin_the_car_counts_on_the_grip_that_it_showed(grip):
    drive = Drive(room((3.7, -6, 3.9, 6)), errors="random").meeting(grip=grip).unaudited()
    drive.plan(curve((0, 0), (8, 0))).run(2, lambda state: state.reason == "wheel_slip")
    drive.run(4, lambda state: state.certified)
    drive.audit, spun = Audit(CAR, 0.6), drive.simulator.plant.spun
    assert drive.finish().reason.is_refusal and drive.is_clean and drive.pose.x > 3
    assert "grip" in {tick.decision.state.limited_by for tick in drive.ticks}
    assert abs(drive.simulator.plant.spun - spun) < 0.01
    assert drive.speeds.max() > 0.68 * math.sqrt(grip * 3), "three metres allow this speed, with some to spare"


def test_on_ice_the_car_crawls_on_uncertified():
    drive = Drive(vehicle=STOCK, errors="random").meeting(grip=0.45).unaudited().plan(curve((0, 0), (1.2, 0)))
    assert drive.finish(12).reason == "arrived" and abs(drive.pose.x - 1.2) < 0.12 and drive.speeds.max() < 0.6
    assert not any(each.certified for each in states(drive, 1, 12))


def test_a_patch_of_ice_is_soon_left_behind():
    drive = Drive(errors="random").meeting(grip=0.4).unaudited().plan(curve((0, 0), (12, 0)))
    drive.run(1.2)
    assert drive.meeting().run(7, lambda state: state.certified and state.speed > 1.9).speed > 1.9


def test_grip_comes_back_only_when_a_floor_has_passed_it():
    def hardest(first):
        return np.diff(drive.speeds[first:]).max() * 50

    drive = Drive(errors="random").meeting(grip=1.5).unaudited()
    drive.plan(curve((0, 0), (11, 0))).run(3)
    first = len(drive.ticks)
    state = drive.meeting().finish()
    assert hardest(first) < 1.5
    first = len(drive.ticks)
    state = drive.plan(curve((0, 0), (4, 0), start=state.pose)).finish()
    assert hardest(first) > 2.7 and not all(each.certified for each in states(drive, first / 50 + 0.3, math.inf))
    assert np.diff(drive.speeds[first:]).min() * 50 < -2.7


def test_a_dead_man_switch_is_named_each_time_and_costs_no_speed():
    turns = Handover(1, 2), Handover(4.5, 12)
    drive = Drive(errors="random").meeting(handovers=turns).plan(curve((0, 0), (16, 0)))
    drive.audit = Audit(CAR, None)
    drive.run(15.5)
    for turn in turns:
        assert {(each.reason, each.certified) for each in states(drive, turn.start + 0.25, turn.end)} == {
            ("taken_over", False)
        }
    assert drive.speeds[200:225].max() > 1.95 and drive.speeds[-1] > 1.95 and drive.is_clean
    assert drive.audit.result()["unnoticed_time"] < 0.5 and np.diff(drive.speeds).max() * 50 < 4
    commands = np.array([tick.command.speed for tick in drive.ticks[300:600]])
    assert commands.max() < 0.8 and np.mean(commands > 0.02) < 0.3, "it may be stalled against something"


def test_a_motor_that_coasts_when_the_switch_is_let_go_is_not_blamed():
    drive = Drive(errors="random").meeting(handovers=(Handover(1.2, 2.6),), coasting=0.6).unaudited()
    drive.plan(curve((0, 0), (15, 0))).run(7)
    assert "taken_over" in drive.reasons and drive.speeds[-1] > 1.95


@pytest.mark.parametrize(("speed", "steering"), [(-0.8, 0.2), (1.8, -0.15)])
def test_a_car_that_was_driven_elsewhere_waits_for_a_plan_from_there(speed, steering):
    drive = Drive(errors="random").meeting(handovers=(Handover(1, 3, speed, steering),)).unaudited()
    state = drive.plan(curve((0, 0), (9, 0))).run(4.8)
    assert {each.reason for each in states(drive, 2.1, 3)} == {"taken_over"}
    assert (state.reason, state.plan_id) == ("no_plan", 0) and state.max_curvature == states(drive, 0, 1)[
        0
    ].max_curvature
    state = drive.plan(curve((0, 0), (3, 0), start=state.pose)).run(1.4)
    assert state.certified and drive.speeds[-1] > 1.95


def test_a_weak_motor_is_not_taken_for_a_person():
    weak = change_vehicle(CAR, drive={"gain": 0.6})
    drive = Drive(true=weak).unaudited().plan(curve((0, 0), (9, 0)))
    drive.run(5)
    assert "speed_response" in drive.reasons and not drive.reasons & {"taken_over", "wheel_slip"}
    assert max(tick.controller_state.speed for tick in drive.ticks[-50:]) < 1.5
    assert "poor_motor" in {tick.decision.state.limited_by for tick in drive.ticks}


def test_the_cartesian_law_also_goes_on_after_a_handover():
    drive = CartesianDrive().meeting(handovers=(Handover(1.5, 4),)).unaudited().plan(curve((0, 0), (3, 0)))
    assert drive.finish().reason == "arrived" and drive.pose.x > 2.8
    assert not any(each.certified for each in states(drive, 2.2, 4)) and "taken_over" in drive.reasons


@pytest.mark.parametrize("slope", [0.0, -0.12])
def test_neither_a_cusp_nor_a_slow_climb_is_taken_for_a_stall(slope):
    plan = curve((0, 0), (0.8, 0))
    plan = np.vstack([plan, curve((0, 0), (0.3, 0), start=Pose(*plan[-1]), direction=-1)[1:]])
    vehicle = change_vehicle(CAR, odometry={"position_error": 0.01})
    drive = Drive(vehicle=vehicle, errors="random").meeting(slope=slope, ramp=(0.6, 9)).unaudited().plan(plan)
    assert drive.finish(8).reason == "arrived" and "taken_over" not in drive.reasons
