"""The governor and controller, on the simulated car with its errors at their edges."""

import copy
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cartesian.drives import CartesianDrive
from driving.drives import CAR, curve, room
from govnav.bounds import LinearSystem, lyapunov_bank
from govnav.cartesian import CartesianController, CartesianGovernor, controller
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.reasons import Reason
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.obstacles import Obstacle

STRAIGHT = curve((0, 0), (12, 0))
BENDS = curve((0, 0), (1.5, 0), (2, 0.8), (3.5, 0.8), (4, -0.8), (5.5, -0.8), (6, 0), (7, 0))
CORNER = np.array([[0, 0, 0], [4, 0, 0], [2.5, 0.8, 0]])
"""Sharper than any car can turn."""


@cache
def launched(boxes):
    drive = CartesianDrive(room(*boxes)).plan(STRAIGHT)
    assert drive.run(6, lambda state: state.speed > 1.7).certified
    return drive


def at_speed(*boxes):
    """Return a copy of one launch, which many tests share."""
    return copy.deepcopy(launched(boxes))


@pytest.mark.parametrize(
    ("vehicle", "plant", "size"),
    [
        (CAR, "dynamic", 1),
        (change_vehicle(CAR, tuning={"metric_ratio": 1}, steering={"at_rest": False}), "kinematic", 1),
        pytest.param(load_vehicle("f1tenth_stock"), "kinematic", 1, marks=pytest.mark.long),
        pytest.param(load_vehicle("golf_cart"), "dynamic", 4, marks=pytest.mark.long),
    ],
    ids=["following", "fixed-twist", "stock", "cart"],
)
def test_a_car_is_launched_follows_bends_within_its_limits_and_stops_at_the_end(vehicle, plant, size):
    drive = CartesianDrive(room(size=size), vehicle, rehearsal_period=size, plant=plant).plan(BENDS * [size, size, 1])
    assert drive.finish().reason is Reason.ARRIVED
    assert drive.is_clean
    assert drive.audit.result()["uncertified_time"] == 0
    assert math.dist(drive.truth[-1].pose[:2], BENDS[-1, :2] * size) < vehicle.goal.position / 2
    speed, steering = np.array([(state.speed, state.steering) for state in drive.truth]).T
    assert 0.5 * vehicle.drive.forward < speed.max() <= vehicle.drive.forward
    assert (speed**2 * np.tan(abs(steering))).max() / vehicle.body.wheelbase < vehicle.drive.lateral_acceleration


def test_at_the_steering_limit_the_car_says_so_and_stops_in_its_zone():
    drive = CartesianDrive().plan(CORNER)
    assert drive.finish().reason is Reason.STEERING_LIMIT
    assert drive.is_clean


@pytest.mark.parametrize("guarded", [True, False])
def test_it_is_the_guard_that_keeps_a_car_in_its_zone_when_the_law_is_not_met(guarded, monkeypatch):
    def wrong_way(self, car):
        return max(self._steering - 0.05, -self._profile.lock(car.speed)[1]), Reason.DRIVING

    drive = at_speed((-4, -6, 20, -1.6))
    monkeypatch.setattr(CartesianController, "_steer", wrong_way)
    monkeypatch.setattr(CartesianController, "_shortfall", lambda *_: 1.0)
    if not guarded:
        monkeypatch.setattr(CartesianGovernor, "_has_left", lambda *_: False)
        monkeypatch.setattr(controller, "stops_within", lambda *_: True)
    drive.run(2)
    assert ("tracking_error" in drive.reasons) is guarded
    assert drive.is_clean is guarded


def test_the_car_stops_short_of_a_wall_across_its_plan():
    drive = CartesianDrive(room((3, -6, 4, 6))).plan(STRAIGHT)
    state = drive.finish()
    assert (state.reason, state.refused_at[0]) == (Reason.OBSTACLE, pytest.approx(3, abs=0.1))
    assert drive.is_clean
    assert drive.truth[-1].x > 2


def test_an_obstacle_in_the_zone_voids_it_and_the_car_goes_on_once_it_has_gone():
    drive = CartesianDrive(obstacles=[Obstacle(6, 0, near=2.2, to_y=4.0, speed=0.6)]).plan(STRAIGHT[:200])
    assert not drive.run(10, lambda state: state.reason is Reason.INTRUSION).certified
    assert drive.run(15, lambda state: state.reason is Reason.ARRIVED).reason is Reason.ARRIVED
    assert drive.is_clean


def test_a_speed_limit_and_the_emergency_stop_hold_until_lifted():
    drive = at_speed()
    drive.governor.set_speed_limit(0.8)
    assert 0.6 < drive.run(2).speed <= 0.8
    drive.governor.set_emergency_stop(True)
    state = drive.run(1)
    assert (state.reason, state.at_rest, state.certified) == (Reason.EMERGENCY_STOP, True, False)
    drive.governor.set_emergency_stop(False)
    assert drive.run(2).speed > 0.5
    assert drive.is_clean


@pytest.mark.parametrize(
    ("channel", "reason", "distance"),
    [
        ("scan", Reason.SCAN_STALE, 1.7),
        ("odometry", Reason.ODOMETRY_STALE, 0.9),
        ("reference", Reason.REFERENCE_STALE, 1.4),
        ("controller", Reason.CONTROLLER_STALE, 0.9),
    ],
)
def test_a_silent_input_stops_the_car_until_it_returns(channel, reason, distance):
    drive = at_speed().unaudited()
    drive.lost, before = {channel}, drive.pose
    assert drive.run(2).reason is reason
    assert abs(drive.truth[-1].speed) < 0.02
    assert drive.pose.distance(before) < distance
    drive.lost = set()
    assert drive.run(3, lambda state: state.speed > 0.5 and state.certified).certified


@pytest.mark.parametrize("jump", [Reason.ODOMETRY_JUMP, Reason.CLOCK_JUMP])
def test_after_a_jump_the_car_brakes_and_needs_a_new_plan(jump):
    drive = at_speed().unaudited()
    before = drive.pose
    if jump is Reason.CLOCK_JUMP:
        drive.clock = -100.0
    else:
        drive.distort = lambda odometry: replace(odometry, pose=before.inverse().compose(odometry.pose))
    state = drive.run(1.5)
    assert jump in drive.reasons
    assert (state.reason, state.plan_id, state.at_rest) == (Reason.NO_PLAN, 0, True)
    assert drive.pose.distance(before) < 0.7
    assert drive.plan(curve((0, 0), (1, 0), start=state.pose)).finish().reason is Reason.ARRIVED


def test_a_step_in_the_odometry_that_puts_the_car_outside_its_room_voids_the_certificate():
    drive = at_speed().unaudited()
    drive.governor.set_speed_limit(0.2)
    drive.run(2)
    drive.lost = {"reference"}
    drive.run(0.1)
    for step in range(1, 6):
        shift = Pose(0.0, 0.05 * step, 0.0)
        drive.distort = lambda odometry, shift=shift: replace(odometry, pose=shift.compose(odometry.pose))
        state = drive.tick()
    assert (state.reason, state.certified) == (Reason.TRACKING_ERROR, False)


def test_a_restarted_controller_gets_no_certificate_while_the_car_still_rolls():
    drive = at_speed()
    drive.controller = CartesianController(CAR)
    assert not drive.run(0.1).certified
    assert drive.run(4, lambda state: state.speed > 0.5 and state.certified).certified
    assert drive.is_clean


def test_a_launch_that_swerves_is_stopped_by_name():
    drive = CartesianDrive(true=change_vehicle(CAR, steering={"bias": 0.1})).plan(STRAIGHT)
    state = drive.run(2, lambda state: state.reason.is_fault)
    assert state.reason in (Reason.TRACKING_ERROR, Reason.STEERING_RESPONSE)
    assert drive.truth[-1].x < 0.3


@pytest.mark.parametrize(
    ("poses", "rejection"),
    [
        (STRAIGHT * [1, np.nan, 1], Reason.PLAN_INVALID),
        (STRAIGHT[:, :2], Reason.PLAN_INVALID),
        (STRAIGHT + np.array([0, 3000, 0]), Reason.PLAN_DETACHED),
    ],
)
def test_a_bad_plan_is_turned_down(poses, rejection):
    state = CartesianDrive().plan(poses).run(0.2)
    assert (state.rejected_id, state.rejection, state.at_rest) == (1, rejection, True)


def test_a_bank_for_another_system_is_refused():
    with pytest.raises(InputError, match="not for this governor"):
        CartesianDrive().governor.on_bank(0, lyapunov_bank(LinearSystem(-1, 1, 1)))


def test_the_controller_ignores_a_room_that_it_could_not_stop_in_or_that_makes_no_sense():
    drive = at_speed()
    tick = drive.ticks[-1]
    good, now = tick.decision.reference, tick.now + 1 / CAR.timing.rate
    for reference, taken in (
        (replace(good, basis=good.basis + 1e-3), True),
        (replace(good, basis=good.basis + 1e-3, room=(0.3, 0.15)), False),
        (replace(good, basis=good.basis + 1e-3, room=(9.0, 0.0)), False),
        (replace(good, basis=good.basis + 1e-3, point=(math.nan, 0.0)), False),
        (replace(good, basis=good.basis + 1.0), False),
    ):
        twin = copy.deepcopy(drive.controller)
        twin.on_reference(reference)
        assert (twin.step(now)[1].reference_basis == reference.basis) is taken


def test_zones_hold_when_references_are_lost_late_or_out_of_order(monkeypatch):
    drive, random, waiting = CartesianDrive(plant="dynamic", rehearsal_period=None), np.random.default_rng(0), []
    deliver = drive.controller.on_reference

    def unreliably(reference):
        waiting.append((len(drive.ticks) + random.choice([0, 1, 2, 3, 5, 10**6]), reference))
        for due, late in waiting:
            if due == len(drive.ticks):
                deliver(late)

    monkeypatch.setattr(drive.controller, "on_reference", unreliably)
    assert drive.plan(BENDS).finish().reason is Reason.ARRIVED
    assert drive.is_clean
    assert drive.audit.result()["uncertified_time"] < 0.2
