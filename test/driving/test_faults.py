"""Each fault strikes at top speed, just before a wall. The car must stop clear of it, say why, and then go on."""

from dataclasses import replace

import numpy as np
import pytest

from driving.drives import CAR, Drive, curve, room
from govnav.control.controller import PathController
from govnav.geometry import Pose
from govnav.vehicle_file import change_vehicle
from govnav_sim.obstacles import Obstacle

BEND = curve((0, 0), (3.4, 0), (4.2, 0.7), (5.6, 0.7), (6.4, 0), (7, 0))


def at_speed(**options):
    drive = Drive(room((6, -6, 6.2, 6)), **options).unaudited().plan(BEND)
    drive.run(3, lambda state: state.pose.x > 2.2)
    assert drive.speeds[-1] > 1.9
    return drive


def stays_on(drive, plan, within):
    return all(np.hypot(plan[:, 0] - state.x, plan[:, 1] - state.y).min() < within for state in drive.truth)


@pytest.mark.parametrize(
    ("channel", "reason"),
    [("scan", "scan_stale"), ("odometry", "odometry_stale"), ("controller", "controller_stale")],
)
def test_an_input_that_stops_stops_the_car_until_it_is_back(channel, reason):
    drive = at_speed()
    drive.lost = {channel}
    assert drive.run(2).reason == reason
    assert abs(drive.speeds[-1]) < 0.01
    drive.lost = set()
    assert drive.finish().reason == "arrived"
    assert drive.simulator.contact is None and stays_on(drive, BEND, 0.12)


@pytest.mark.parametrize(("latency", "reason"), [(0.01, "odometry_stale"), (0.045, "arrived")])
def test_odometry_that_is_always_late_moves_only_a_car_whose_file_allows_for_it(latency, reason):
    drive, queue = Drive(vehicle=change_vehicle(CAR, odometry={"latency": latency})).unaudited(), []

    def two_periods_late(odometry):
        queue.extend([odometry] * (odometry not in queue))
        return queue[max(len(queue) - 3, 0)]

    drive.distort = two_periods_late
    assert drive.plan(curve((0, 0), (2, 0))).finish(4).reason == reason
    assert (drive.pose.x > 1.9) == (reason == "arrived")


def test_without_references_the_car_stops_at_the_last_one():
    drive = at_speed()
    g = drive.ticks[-1].decision.state.g
    drive.lost = {"reference"}
    drive.run(2)
    assert drive.ticks[-1].controller_state.reason == "reference_stale"
    assert drive.speeds[-1] == 0 and drive.pose.x == pytest.approx(g, abs=0.05)


def test_a_late_reference_is_taken_only_if_it_has_what_the_car_was_sent_meanwhile():
    for change, is_taken in ((0.0, True), (1e-3, False)):
        drive = at_speed()
        drive.lost, last = {"reference"}, drive.ticks[-1].decision.reference
        drive.tick()
        fresh = drive.ticks[-1].decision.reference
        drive.tick()
        commands = fresh.commands.copy()
        commands[1, :2] = last.commands[2, :2] + change
        drive.controller.on_reference(replace(fresh, commands=commands))
        drive.tick()
        assert drive.ticks[-1].controller_state.reference_basis == (fresh if is_taken else last).basis


def test_a_controller_that_dies_in_the_bend_is_stood_in_for_and_may_be_restarted():
    drive = at_speed()
    drive.run(3, lambda state: state.pose.x > 3.8)
    drive.lost = {"controller"}
    drive.run(1.5)
    assert drive.speeds[-1] == 0 and stays_on(drive, BEND, 0.12)
    drive.lost, drive.controller = set(), PathController(CAR)
    state = drive.run(0.5)
    assert (state.reason, state.plan_id) == ("no_plan", 0)
    assert drive.plan(curve((0, 0.7), (0.5, 0.7), start=state.pose)).finish().reason == "arrived"


def test_a_frozen_controller_that_wakes_does_not_drive_the_stopped_car():
    drive = at_speed()
    drive.lost = {"controller"}
    drive.run(1.5)
    drive.lost = set()
    drive.run(0.3)
    assert np.abs(drive.speeds[-16:]).max() < 0.02


def test_the_emergency_stop_brakes_at_the_limit_and_holds_the_car():
    drive = at_speed()
    x = drive.pose.x
    drive.governor.set_emergency_stop(True)
    state = drive.run(1.5)
    assert state.reason == "emergency_stop" and not state.certified
    reaction = CAR.timing.delay + 2 / CAR.timing.rate
    shortest = CAR.drive.forward**2 / (2 * CAR.drive.braking)
    assert shortest < drive.pose.x - x < shortest + CAR.drive.forward * reaction + 0.1
    drive.governor.set_emergency_stop(False)
    assert drive.finish().reason == "arrived"


def test_after_odometry_resets_the_car_brakes_and_needs_a_plan_in_the_new_frame():
    drive = at_speed()
    undo = drive.pose.inverse()
    drive.distort = lambda odometry: replace(odometry, pose=undo.compose(odometry.pose))
    state = drive.run(2)
    assert "odometry_jump" in drive.reasons and (state.reason, state.plan_id) == ("no_plan", 0)
    assert state.pose.x < 0.7 and stays_on(drive, BEND, 0.12)
    assert drive.plan(curve((0, 0), (1, 0), start=state.pose)).finish().reason == "arrived"


def test_a_sideways_step_too_small_to_be_a_jump_is_a_tracking_error():
    drive = at_speed()
    drive.distort = lambda odometry: replace(odometry, pose=Pose(0, 0.09, 0).compose(odometry.pose))
    state = drive.run(0.2)
    assert state.reason == "tracking_error" and not state.certified


def test_a_correction_that_puts_the_car_behind_its_zone_is_a_tracking_error():
    drive = Drive(errors="none").unaudited().plan(curve((0, 0), (4, 0)))
    drive.governor.set_speed_limit(0.2)
    drive.run(1)
    drive.distort = lambda odometry: replace(odometry, pose=Pose(-0.055, 0, 0).compose(odometry.pose))
    state = drive.tick()
    assert state.reason == "tracking_error" and not state.certified


def test_odometry_whose_speed_has_the_wrong_sign_is_named():
    drive = at_speed()
    drive.distort = lambda odometry: replace(odometry, speed=-odometry.speed)
    assert drive.run(0.4).reason == "odometry_speed"
    drive.distort = lambda odometry: odometry
    assert drive.finish().reason == "arrived"


def test_a_clock_that_jumps_back_stops_the_car():
    drive = at_speed()
    drive.clock = -100.0
    state = drive.run(2)
    assert "clock_jump" in drive.reasons and state.at_rest and stays_on(drive, BEND, 0.12)
    assert drive.plan(curve((0, 0), (1, 0), start=state.pose)).finish().reason == "arrived"


def test_wheels_that_were_turned_before_the_clock_went_back_do_not_hold_the_car():
    drive = Drive().unaudited().plan(curve((0, 0.8), (1, 0.8)))
    drive.finish()
    drive.clock = -100.0
    state = drive.run(1)
    assert drive.plan(curve((0, -0.5), (1, -0.5), start=state.pose)).finish().reason == "arrived"


def test_a_weaker_lock_is_named_and_later_plans_are_told_to_turn_less():
    plan = curve((0, 0), (1, 0), (1.5, 1.05), (4, 1.05))
    drive = Drive(true=change_vehicle(CAR, steering={"left": 0.25})).unaudited().plan(plan)
    state = drive.finish()
    assert "steering_response" in drive.surprises and state.reason == "steering_limit"
    assert state.max_curvature[0] < 0.9 * state.max_curvature[1] and stays_on(drive, plan, 0.12)


@pytest.mark.parametrize(("turned", "stops"), [(0.1, False), (0.25, True)])
def test_a_small_knock_slows_the_car_and_a_hard_one_stops_it(turned, stops):
    drive = Drive(errors="none").unaudited().plan(curve((0, 0), (16, 0)))
    drive.run(3, lambda state: state.pose.x > 3)
    knocked = len(drive.ticks)

    def knock(odometry):
        angle = turned * min((odometry.stamp * 50 - knocked) / 10, 1)
        pivot = Pose(3.2, 0, angle).compose(Pose(-3.2, 0, 0))
        return replace(odometry, pose=pivot.compose(odometry.pose))

    drive.distort = knock
    assert drive.finish().reason == "arrived" and "steering_response" in drive.surprises
    slowest = drive.speeds[knocked : knocked + 150].min()
    assert slowest < 0.01 if stops else 1.0 < slowest < 1.6
    assert stops or drive.speeds[knocked + 150 :].max() > 1.9


def test_weaker_braking_is_named_and_the_car_goes_on_more_slowly():
    weak = change_vehicle(CAR, drive={"acceleration": 1.5, "braking": 1.5})
    drive = Drive(room((6, -6, 6.2, 6)), true=weak).unaudited().plan(curve((0, 0), (5.3, 0)))
    state = drive.finish(60)
    assert "speed_response" in drive.reasons and state.reason == "arrived"
    assert drive.simulator.contact is None and drive.speeds.max() < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_a_car_that_trails_its_model_is_not_called_at_rest_while_it_rolls(seed):
    drive = Drive(errors="random", seed=seed).unaudited().plan(curve((0, 0), (5, 0)))
    drive.run(1.5)
    drive.simulator.plant.vehicle = change_vehicle(CAR, drive={"braking": 1.5, "acceleration": 1.5})
    assert drive.run(10, lambda state: state.at_rest).at_rest
    assert abs(drive.simulator.state.speed) < 0.01


def test_something_that_steps_into_the_zone_voids_the_certificate_and_is_not_hit():
    walker = Obstacle(4, 0, radius=0.15, near=1.3, lasts=2)
    drive = Drive(room((9, -6, 10, 6)), obstacles=(walker,)).plan(curve((0, 0), (6, 0)))
    state = drive.run(5, lambda state: state.reason == "intrusion")
    assert state.reason == "intrusion" and not state.certified and drive.governor.view() is None
    assert drive.run(8, lambda state: state.reason == "arrived").reason == "arrived"
    assert drive.is_clean and drive.audit.result()["uncertified_time"] > 0.2
