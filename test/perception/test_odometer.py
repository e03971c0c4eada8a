"""Scan matching against the truth: how well it corrects the wheels, and whether it owns to what it cannot."""

import math
from itertools import combinations, pairwise

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import Command, Matching, Odometry
from govnav.perception.drift import DriftLog
from govnav.perception.matching import ROW_STRIDE, SLOTS
from govnav.perception.wheels import DeadReckoning
from govnav.stack import build_odometer
from perception.errands import ORDINARY, Errand, arc
from perception.scenes import Scene, changed, room


def hall():
    return Scene([(2, -2, 0.3), (-3, 1, 0.2)], [*room(5, 4), (3, 3, 0.4, 0.3, 0.5)])


def assert_honest(errand):
    """The output never jumps, and is never further off than its totals and its noise allow."""
    for (a, true_a), (b, true_b) in pairwise(errand.log):
        assert a.pose.distance(b.pose) < true_a.distance(true_b) + 0.02
        assert b.drift[0] >= a.drift[0] and b.drift[1] >= a.drift[1]
    (first, start), driven = errand.log[0], 0.0
    for (_, before), (output, true) in pairwise(errand.log):
        driven += before.distance(true)
        off = start.inverse().compose(true).inverse().compose(first.pose.inverse().compose(output.pose))
        assert math.hypot(off.x, off.y) <= output.drift[0] + output.drift[1] * driven + 0.015
        assert abs(off.yaw) <= output.drift[1] + 0.01


def test_matching_takes_out_the_error_of_poor_wheels():
    errand = Errand(hall(), scale=1.07, veer=0.02).drive(2).drive(5, 0.8).drive(-1)
    assert errand.wheels.distance(errand.true) > 0.15
    assert math.hypot(*errand.error[:2]) < 0.015 and abs(errand.error.yaw) < 0.003
    assert {output.matching for output, _ in errand.log[4:]} == {Matching.MATCHED}
    assert errand.log[-1][0].drift[0] < 0.03
    assert_honest(errand)


def test_a_bare_corridor_corrects_the_heading_and_leaves_the_distance_to_the_wheels():
    errand = Errand(Scene(boxes=room(50, 0.8)), scale=1.06, veer=0.015).drive(6)
    output = errand.log[-1][0]
    assert output.matching is Matching.CORRIDOR
    assert errand.error.x == pytest.approx(0.06 * 6, rel=0.05)
    assert abs(errand.error.y) < 0.01 and abs(errand.error.yaw) < 0.003
    assert output.slide == pytest.approx((0.08 * 6.36, 0.08 * 6.36, 0), abs=0.03)
    assert_honest(errand)


class Rings:
    """Round walls about the origin."""

    def __init__(self, *radii):
        self.radii = np.array(radii)[:, None]

    def cast(self, x, y, angle):
        along = -x * np.cos(angle) - y * np.sin(angle)
        half = np.sqrt(along**2 + self.radii**2 - x * x - y * y)
        ranges = np.vstack([along - half, along + half])
        return np.where(ranges > 0, ranges, np.inf).min(axis=0)


@pytest.mark.parametrize(("scale", "veer"), [(1.0, 0.038), (1.019, -0.038), (0.981, -0.038)])
@pytest.mark.parametrize(("walls", "radius"), [((6,), 3), ((6, 9), 7.5), ((15, 19), 17), ((2,), 0.5)])
def test_round_walls_do_not_turn_an_error_of_heading_into_one_of_position(walls, radius, scale, veer):
    car = changed(ORDINARY, drift={"distance": 0.02, "sideways": 0.005, "skid": 0.005, "heading": 0.04, "turn": 0.01})
    errand, log = Errand(Rings(*walls), car, scale, veer, Pose(0.0, -radius, 0.0)).drive(3, 1 / radius), DriftLog(car)
    marks = [(log.add(output) or log.latest, true) for output, true in errand.log][5::10]
    for (a, true_a), (b, true_b) in combinations(marks, 2):
        seen, true = a.pose.inverse().compose(b.pose), true_a.inverse().compose(true_b)
        assert seen.distance(true) <= b.since(a).position + 0.01
        assert abs(seen.yaw - true.yaw) <= b.since(a).heading + 0.005
    assert errand.log[-1][0].matching is (Matching.CORRIDOR if radius > 1 else Matching.WHEELS)
    assert radius < 1 or math.hypot(*errand.error[:2]) == pytest.approx(3 * abs(scale - 1), abs=0.01)


def test_the_noisy_far_end_of_a_corridor_is_not_taken_to_show_the_distance():
    errand = Errand(Scene(boxes=room(6, 0.8)), changed(ORDINARY, lidar={"far_error": 0.01}), scale=1.03).drive(1)
    assert Matching.MATCHED not in {output.matching for output, _ in errand.log}
    assert errand.error.x == pytest.approx(0.03, abs=0.005)
    assert_honest(errand)


@pytest.mark.parametrize(("far_error", "width"), [(0.001, 0.8), (0.0016, 0.8), (0.0016, 1.5), (0.003, 1.5)])
def test_however_noisy_the_end_of_a_corridor_no_more_is_lost_than_is_counted(far_error, width):
    car = changed(ORDINARY, lidar={"far_error": far_error})
    errand = Errand(Scene(boxes=room(6, width)), car, scale=1.03).drive(1.5).drive(-1.5)
    for (a, true_a), (b, true_b) in combinations(errand.log[::3], 2):
        allowed = b.drift[0] - a.drift[0] + math.sqrt(8) * car.odometry.position_error
        assert abs(a.pose.distance(b.pose) - true_a.distance(true_b)) < allowed
    assert far_error > 0.001 or errand.log[-1][0].matching is Matching.MATCHED


def test_without_scans_the_wheels_bound_applies_until_they_return():
    errand = Errand(hall(), scale=1.07, veer=0.019, start=Pose(-2.0, -1.0, 0.0)).drive(1)
    errand.matching = False
    assert errand.drive(2).log[-1][0].matching is Matching.WHEELS
    errand.matching = True
    assert errand.drive(1.5).log[-1][0].matching is Matching.MATCHED
    assert_honest(errand)


def test_a_crowd_that_walks_along_does_not_carry_the_frame_with_it():
    errand = Errand(hall(), scale=1.05, start=Pose(-3.0, -0.5, 0.0))
    still, offsets = errand.scene.discs, [(1.4, 0.5), (1.5, -0.4), (0.8, 0.9), (0.6, -0.8), (0.1, 0.8), (2.2, 0.0)]

    def walk():
        errand.scene.discs = still + [(-3 + 0.016 * len(errand.log) + x, y - 0.5, 0.22) for x, y in offsets]

    errand.each_tick = walk
    errand.drive(3)
    assert_honest(errand)


def test_a_stamp_that_wanders_does_not_carry_the_pose_along_the_track():
    errand = Errand(hall(), changed(ORDINARY, lidar={"stamp_error": 0.05}), scale=1.01, start=Pose(-4.0, -1.0, 0.0))
    errand.wander = lambda now: 0.05 * math.sin(3 * now)
    errand.drive(4, speed=2.0).drive(3, 0.6, speed=2.0)
    assert max(output.pose.distance(true) for output, true in errand.log) < 0.06
    assert errand.log[-1][0].matching is Matching.MATCHED
    assert_honest(errand)


def test_a_reset_of_the_wheels_leaves_the_frame_continuous():
    errand = Errand(hall(), start=Pose(1.0, 1.0, 2.0)).drive(1)
    errand.wheels = Pose(0.0, 0.0, 0.0)
    errand.drive(1)
    assert math.hypot(*errand.error[:2]) < 0.015 and errand.inputs.history.epoch == 0


def test_the_frame_starts_as_the_odometrys_and_bad_samples_change_nothing():
    odometer, first = build_odometer(ORDINARY), Odometry(5.0, Pose(3.0, -1.0, 0.5), 0.0)
    output = odometer.on_odometry(first)
    assert (output.stamp, output.pose) == (5.0, first.pose)
    assert math.isnan(odometer.on_odometry(Odometry(5.02, Pose(math.nan, 0.0, 0.0), 0.0)).pose.x)
    assert odometer.on_odometry(Odometry(4.99, Pose(0.0, 0.0, 0.0), 0.0)).pose == first.pose
    assert odometer.on_odometry(Odometry(5.04, first.pose, 0.0)).pose == pytest.approx(first.pose)
    passed = build_odometer(changed(odometry={"scan_matching": False})).on_odometry(first)
    assert passed == Odometry(first.stamp, first.pose, first.speed, reckoned=first.pose.yaw)


@pytest.mark.parametrize(
    ("wheels", "distance", "turn"),
    [
        ({"scale": -0.5}, -2.0, 0.4),
        ({"gyro_bias": 0.1}, 1.0, 0.5),
        ({"turn_scale": 0.8, "curvature_bias": 0.1}, 1.0, 0.375),
    ],
)
def test_known_errors_of_the_wheels_are_cancelled(wheels, distance, turn):
    rows = np.array([(t, *arc(distance * t, turn * t), distance) for t in np.linspace(0, 4, 201)])
    corrected = DeadReckoning.of_drive(changed(wheels=wheels), rows)
    assert corrected[-1, 1:] == pytest.approx((*arc(4.0, 1.6), 1.0), abs=1e-3)


def test_a_heading_made_from_the_command_is_delayed_like_the_wheels():
    rows = [
        (t, *Pose(min(t, 1), 0, 0).compose(arc(max(t - 1, 0), 0.3 * max(t - 1, 0))), 1) for t in np.arange(151) / 50
    ]
    corrected = DeadReckoning.of_drive(changed(wheels={"delay": 0.15, "lag": 0.1}), np.array(rows))
    assert corrected[-1, 3] == pytest.approx(0.3 * (2 - 0.15 - 0.1), abs=1e-3)


@pytest.mark.parametrize("stood", [0.1, 0.2, 0.3, 5.0])
def test_wheels_that_are_turned_while_the_car_stands_count_from_when_it_stopped(stood):
    times = np.arange(round(50 * (3 + stood)) + 1) / 50
    later = np.maximum(times - 1 - stood, 0)
    rows = [(t, *Pose(min(t, 1), 0, 0).compose(arc(on, 0.3 * on)), 1) for t, on in zip(times, later, strict=True)]
    corrected = DeadReckoning.of_drive(changed(wheels={"delay": 0.2, "lag": 0.1}), np.array(rows))
    missed = max(0.2 - stood, 0) + 0.1 * math.exp(-max(stood - 0.2, 0) / 0.1)
    assert corrected[-1, 3] == pytest.approx(0.3 * (2 - missed), abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_commands_that_a_standing_car_does_not_show_are_taken_from_the_stack(seed):
    """The commands swing unevenly, and the car stands twice. The truth is integrated in fine steps."""
    rng, (gain, bias, lag) = np.random.default_rng(seed), (0.9, 0.03, 0.05)
    late, early, lead = rng.integers(0, 3), rng.integers(4, 13), rng.choice([-2, 0, 2])
    car = changed(
        steering={"gain": gain, "bias": bias},
        timing={"delay": (late + early + max(-lead, 0)) / 50, "motor_lead": lead / 50},
        wheels={"delay": early / 50, "lag": lag},
    )
    speeds = np.repeat([0.0, 1.0, 0.0, -1.0], [100, 20, rng.choice([3, 15, 150]), 30])
    commands = 0.3 * np.sin(np.cumsum(rng.uniform(0, 0.2, len(speeds))))
    told, untold, raw, angle, yaw = build_odometer(car), build_odometer(car), Pose(0.0, 0.0, 0.0), 0.0, 0.0
    worst = np.zeros(2)
    for tick, speed in enumerate(speeds):
        yaws = [odometer.on_odometry(Odometry(tick / 50, raw, speed)).pose.yaw for odometer in (told, untold)]
        worst = np.maximum(worst, np.abs(np.array(yaws) - yaw))
        told.on_command(Command(tick / 50, speed, commands[tick]))
        shown, acting = (gain * commands[max(tick - ticks, 0)] + bias for ticks in (late, late + early))
        raw = raw.compose(arc(speed / 50, speed / 50 * math.tan(shown) / car.body.wheelbase))
        for _ in range(100):
            angle += 2e-4 * min(max((acting - angle) / lag, -car.steering.rate), car.steering.rate)
            yaw += 2e-4 * speed * math.tan(angle) / car.body.wheelbase
    assert worst[0] < 0.002 < worst[1]


def test_a_stack_that_is_not_driving_changes_nothing_of_a_commanded_heading():
    car = changed(wheels={"delay": 0.2, "lag": 0.1})
    idle, deaf, raw = build_odometer(car), build_odometer(car), Pose(0.0, 0.0, 0.0)
    for tick in range(200):
        odometry = Odometry(tick / 50, raw, float(tick >= 150))
        idle.on_command(Command(tick / 50, 0.0, math.nan if tick == 145 else -0.2))
        poses = idle.on_odometry(odometry).pose, deaf.on_odometry(odometry).pose
        raw = raw.compose(arc(odometry.speed / 50, 0.3 * odometry.speed / 50))
    assert poses[0] == pytest.approx(poses[1]) and poses[0].yaw == pytest.approx(0.3 * 49 / 50, abs=1e-3)


@pytest.mark.parametrize("speed", [0.5, 2.0, 4.0])
def test_a_car_that_turns_later_than_its_commanded_heading_loses_no_more_than_is_counted(speed):
    """Nothing else drifts, and there are no scans. The true curvature has all the lag that the file allows."""
    car = changed(wheels={"delay": 0.1}, steering={"rate": 100.0}, tyres={"understeer": 0.0})
    lag = car.timing.delay_error + car.steering.lag_error + car.tyres.yaw_lag * speed
    odometer, raw, curvature, yaw, log = build_odometer(car), Pose(0.0, 0.0, 0.0), 0.0, 0.0, []
    commands = [0.0] * 10 + [0.4] * 25 + [-0.3] * 3 + [0.1] * 25
    for tick, (command, wheels) in enumerate(zip(commands, [0.0] * 5 + commands, strict=False)):
        output = odometer.on_odometry(Odometry(tick / 50, raw, speed))
        log.append((output.pose.yaw - yaw, output.drift[1]))
        raw = raw.compose(arc(speed / 50, speed / 50 * command))
        for _ in range(100):
            curvature = wheels + (curvature - wheels) * math.exp(-2e-4 / lag)
            yaw += 2e-4 * speed * curvature
    for (error, counted), (later_error, later_counted) in combinations(log, 2):
        assert abs(later_error - error) <= later_counted - counted + 1e-4
    assert log[30] == pytest.approx((speed * lag * 0.4,) * 2, abs=0.0025 * speed * 0.4)


def test_a_correction_that_takes_several_steps_counts_as_drift_until_it_is_done():
    errand = Errand(hall(), scale=1.07, start=Pose(-2.0, -1.0, 0.0)).drive(0.5)
    errand.matching = False
    errand.drive(2)
    errand.matching, first = True, len(errand.log)
    errand.drive(0.5)
    assert math.hypot(*errand.error[:2]) < 0.02
    for (a, true_a), (b, true_b) in combinations(errand.log[first:], 2):
        off = abs(a.pose.distance(b.pose) - true_a.distance(true_b))
        assert off <= b.drift[0] - a.drift[0] + 0.025


def test_no_two_cells_of_one_view_share_a_slot_of_the_matcher():
    """A stride with a short period along some line would keep only a few pieces of a wall that runs that way."""
    column, row = np.indices((137, 137)).reshape(2, -1) - 68
    assert len(np.unique((column + row * ROW_STRIDE) % SLOTS)) == len(column)
