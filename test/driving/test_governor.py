"""The governor and controller together, on the simulated car with its errors at the ends of their ranges."""

import numpy as np
import pytest

from driving.drives import CAR, Drive, curve, room
from govnav.geometry import Pose, wrap
from govnav.vehicle.tuning import derive_tuning
from govnav.vehicle_file import change_vehicle, load_vehicle

STRAIGHT = curve((0, 0), (8, 0))


def slalom_and_back(vehicle):
    """A plan at the planner's limits of curvature and slope, with a cusp."""
    tuning = derive_tuning(vehicle)
    left, right = tuning.max_curvature
    ramp, arc = left / tuning.max_curvature_slope, 1.5 * vehicle.body.wheelbase
    places = np.cumsum([0, 4 * arc, ramp, arc, 2 * ramp, arc, ramp])
    out = curve(*zip(places, [0, 0, left, left, -right, -right, 0], strict=True), step=arc / 12)
    back = curve((0, 0), (ramp, left / 2), (2 * arc, left / 2), start=Pose(*out[-1]), direction=-1, step=arc / 12)
    return np.vstack([out, back[1:]])


@pytest.mark.parametrize(
    ("vehicle", "plant", "size"),
    [
        (CAR, "kinematic", 1),
        (CAR, "dynamic", 1),
        (change_vehicle(CAR, drive={"forward": 4.0}), "dynamic", 1),
        (change_vehicle(CAR, steering={"at_rest": False, "bias": 0.02, "gain": 0.95}), "kinematic", 1),
        (load_vehicle("f1tenth_stock"), "kinematic", 1),
        pytest.param(load_vehicle("golf_cart"), "dynamic", 4, marks=pytest.mark.long),
    ],
    ids=["default", "dynamic", "fast", "centring", "stock", "golf_cart"],
)
def test_a_plan_at_the_limits_is_driven_inside_its_certificates(vehicle, plant, size):
    plan = slalom_and_back(vehicle)
    drive = Drive(room(size=size), vehicle, plant=plant, seed=3).plan(plan)
    state = drive.finish(60)
    assert state.reason == "arrived" and state.leg_index == 1
    assert drive.pose.distance(Pose(*plan[-1])) < vehicle.goal.position / 1.5
    assert abs(wrap(drive.pose.yaw - plan[-1, 2])) < vehicle.goal.heading / 1.5
    assert drive.is_clean and drive.audit.result()["uncertified_time"] == 0


def test_speed_acceleration_jerk_and_steering_stay_within_their_limits():
    drive = Drive(errors="random").plan(slalom_and_back(CAR))
    drive.finish()
    commands = [tick.command for tick in drive.ticks]
    assert -CAR.drive.reverse <= drive.speeds.min() and drive.speeds.max() <= CAR.drive.forward * 1.01
    assert max(abs(command.acceleration) for command in commands) <= CAR.drive.acceleration * 1.05
    assert max(abs(command.jerk) for command in commands) <= CAR.drive.jerk
    assert max(abs(command.steering) for command in commands) <= CAR.steering.left
    assert max(abs(command.steering_rate) for command in commands) <= CAR.steering.rate
    sideways = [state.speed**2 * abs(np.tan(state.steering)) / CAR.body.wheelbase for state in drive.truth]
    assert max(sideways) <= CAR.drive.lateral_acceleration * 1.1


def test_a_straight_takes_little_more_than_the_limits_allow_and_the_car_does_not_weave():
    drive = Drive(errors="random", seed=1).plan(curve((0, 0), (15, 0)))
    drive.finish()
    least = 15 / CAR.drive.forward + CAR.drive.forward / CAR.drive.acceleration
    assert least < drive.truth[-1].t < least + 0.7
    settled = [state.y for state in drive.truth if 6 < state.x < 13]
    assert np.ptp(settled) < 0.015


@pytest.mark.parametrize(("bend", "ticks"), [(0.0, range(1, 2)), (1.0, range(2, 12))])
def test_a_standing_car_sets_off_on_the_next_tick_unless_its_wheels_must_turn_first(bend, ticks):
    drive = Drive()
    drive.run(0.1)
    before = len(drive.ticks)
    drive.plan(curve((0, bend), (2, bend))).finish()
    assert next(k for k, tick in enumerate(drive.ticks[before:]) if tick.command.speed) in ticks
    assert drive.is_clean and drive.audit.result()["uncertified_time"] == 0


def test_at_rest_the_zone_is_little_wider_than_the_body():
    drive = Drive().plan(curve((0, 0), (4, 0)))
    drive.finish()
    zone = drive.governor.view().zone
    assert CAR.body.width / 2 < np.abs(zone[..., 1]).max() <= CAR.body.width / 2 + 0.10


def test_a_plan_through_a_wall_stops_short_of_it_and_leaves_room_to_back_away():
    drive = Drive(room((5, -6, 5.2, 6))).plan(STRAIGHT)
    state = drive.finish()
    assert state.reason == "obstacle" and state.refused_at[0] == pytest.approx(5, abs=0.06)
    assert 0.02 < 5 - drive.pose.x - CAR.body.front < 0.2
    drive.plan(curve((0, 0.5), (1, 0.5), start=state.pose, direction=-1))
    assert drive.finish().reason == "arrived" and drive.is_clean


def test_the_car_does_not_reverse_into_space_that_it_has_never_seen():
    drive = Drive().plan(curve((0, 0), (2, 0), direction=-1))
    assert drive.finish().reason == "unobserved"
    assert drive.pose.x > -derive_tuning(CAR).start_margin


def test_the_car_slows_for_a_tight_gap():
    drive = Drive(room((4, 0.225, 6, 1), (4, -1, 6, -0.225)), errors="random").plan(STRAIGHT)
    assert drive.finish().reason == "arrived" and drive.is_clean
    assert max(state.speed for state in drive.truth if 4.3 < state.x < 4.9) < 0.9 * drive.speeds.max()


def test_a_curve_beyond_the_lock_is_refused_before_the_car_enters_it():
    drive = Drive().plan(curve((0, 0), (2, 0), (2.6, 1.6), (4, 1.6)))
    assert drive.finish().reason == "steering_limit"
    assert drive.pose.x < 2.55 and drive.is_clean


def test_a_loop_is_driven_all_the_way_round():
    drive = Drive().plan(curve((0, 0), (1, 0), (2, 0.6), (11.5, 0.6), (12.5, 0), (13, 0)))
    assert drive.finish().reason == "arrived"
    assert drive.pose.yaw == pytest.approx(6.3, abs=0.1)


def test_a_plan_that_joins_beyond_g_is_taken_without_slowing():
    drive = Drive().plan(STRAIGHT)
    state = drive.run(1.5)
    join = Pose(*state.ahead.at(state.g + 0.3)[:3])
    drive.plan(curve((0, 0), (1.5, 0.25), (4, 0.25), start=join))
    before = len(drive.truth)
    assert drive.run(1.0).plan_id == 2
    assert drive.speeds[before:].min() > 1.9
    assert drive.finish().reason == "arrived" and drive.pose.y > 1 and drive.is_clean


@pytest.mark.parametrize(
    ("poses", "reason"),
    [
        (curve((0, 0), (3, 0), start=Pose(4, 1, 0)), "plan_detached"),
        (STRAIGHT + np.array([5000, 0, 0]), "plan_detached"),
        (STRAIGHT * np.array([1, 1, np.nan]), "plan_invalid"),
        (STRAIGHT + np.array([0, 0, 1.5]), "plan_invalid"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_rejected_and_the_old_one_goes_on(poses, reason):
    drive = Drive().plan(curve((0, 0), (5, 0)))
    drive.run(1.2)
    state = drive.plan(poses).run(0.5)
    assert (state.rejected_id, state.rejection, state.plan_id) == (2, reason, 1)
    assert state.speed > 1.9


def test_a_swerve_under_the_car_is_not_taken():
    drive = Drive().plan(STRAIGHT)
    state = drive.run(1.5)
    drive.plan(curve((0, 0), (0.1, 1.0), (2, 1.0), start=Pose(state.pose.x + 0.2, 0, 0)))
    assert drive.run(1.0).rejected_id == 2
    assert abs(drive.pose.y) < 0.1 and drive.is_clean


def test_an_empty_plan_stops_the_car_and_an_older_plan_cannot_undo_that():
    drive = Drive().plan(STRAIGHT)
    x = drive.run(1.5).pose.x
    assert drive.plan(np.zeros((0, 3))).run(2.5).reason == "no_plan"
    gentlest = CAR.drive.forward**2 / (2 * CAR.drive.acceleration)
    assert gentlest < drive.pose.x - x < gentlest + 0.35
    assert min(tick.command.acceleration for tick in drive.ticks) >= -1.02 * CAR.drive.acceleration
    drive.plans = 0
    assert drive.plan(curve((0, 0), (2, 0), start=drive.pose)).run(0.5).at_rest


def test_a_speed_limit_is_kept_until_it_is_lifted():
    drive = Drive().plan(STRAIGHT)
    drive.governor.set_speed_limit(0.4)
    drive.run(2)
    assert 0.35 < drive.speeds.max() <= 0.404
    drive.governor.set_speed_limit(None)
    assert drive.run(1.5).speed > 1.9


@pytest.mark.parametrize("latency", [1, 2])
def test_references_that_take_ticks_to_arrive_still_get_the_car_up_to_speed(latency):
    drive = Drive().unaudited().plan(STRAIGHT)
    drive.latency = latency
    assert drive.finish().reason == "arrived"
    assert drive.speeds.max() > 1.9 and drive.truth[-1].t < 6.5
    assert max(abs(tick.command.jerk) for tick in drive.ticks) <= CAR.drive.jerk


def test_the_jerk_keeps_its_limit_when_ticks_are_missed_and_references_come_unevenly():
    drive, random = Drive().unaudited().plan(STRAIGHT), np.random.default_rng(3)
    for _ in range(150):
        drive.lost, drive.latency = {"controller"} if random.random() < 0.08 else set(), random.integers(3)
        drive.tick()
    stamps, slopes, jerks = np.array(
        [(each.stamp, each.acceleration, each.jerk) for tick in drive.ticks if (each := tick.command)]
    ).T
    measured = (np.diff(slopes) / np.diff(stamps))[slopes[1:] != 0]  # Parking cuts the motor.
    assert max(abs(measured).max(), abs(jerks).max()) <= CAR.drive.jerk
    assert drive.speeds.max() > 1.5


def test_references_that_are_later_than_certified_never_move_the_car():
    drive = Drive().unaudited().plan(STRAIGHT)
    drive.latency = 3
    drive.run(1)
    assert not drive.speeds.any()
