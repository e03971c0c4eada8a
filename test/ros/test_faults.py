"""Faults at full speed, on one stack that laps a winding ring. A car that held its command would soon hit a wall.

Every step of the rig checks for contact.
"""

import math
import signal
from contextlib import closing

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from nav2_msgs.action import FollowPath, NavigateThroughPoses, NavigateToPose
from nav2_msgs.msg import SpeedLimit
from std_msgs.msg import Bool

from govnav.geometry import Pose
from ros.faulty_car import FaultyCar, dropped, late, shuffled
from ros.rig import START_TIME, Rig, draw_world, goal_pose, path_of

RADIUS, WIDTH = 9.0, 2.4
FULL_SPEED = 0.9
"""Of the vehicle's top speed."""


def middle(angle):
    return RADIUS + 0.4 * np.sin(4 * angle)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    world = draw_world(lambda x, y: abs(np.hypot(x, y) - middle(np.arctan2(y, x))) < WIDTH / 2, (-11, -11), (11, 11))
    with Rig(tmp_path_factory.mktemp("faults"), world, Pose(RADIUS, 0.0, math.pi / 2), car=FaultyCar) as rig:
        rig.remaps["planning_nodes"] = "plan:=made_plan"
        with closing(rig.car):
            yield rig.start().wait_until_ready()


def ahead(rig, metres):
    angle = math.atan2(rig.pose.y, rig.pose.x) + metres / RADIUS
    return middle(angle) * math.cos(angle), middle(angle) * math.sin(angle)


def reach_full_speed(rig):
    rig.run_until(lambda: rig.speed > FULL_SPEED * rig.vehicle.drive.forward, 20)


@pytest.fixture
def cruise(rig):
    """A goal far ahead, to which the car is driving at full speed."""
    sent = rig.navigate(*ahead(rig, 16))
    rig.run(0.3)
    reach_full_speed(rig)
    rig.reported.clear()
    yield sent
    rig.car.mend()
    for child in rig.processes.children.values():
        child.send_signal(signal.SIGCONT)


def expect(rig, name, seconds=3):
    rig.run_until(lambda: name in rig.reported, seconds)


def expect_stop(rig, name):
    """The car stops, with the fault named, and stays stopped."""
    expect(rig, name)
    rig.run_until(lambda: abs(rig.speed) < 0.01, 4)
    stopped = rig.pose
    rig.run(0.4)
    assert rig.pose.distance(stopped) < 0.02


def wait_for_the_nodes(rig):
    """Run until every node answers and hears the others. DDS finds each topic by itself, and in real time."""
    rig.run_until(lambda: rig.pacer.all_present, START_TIME)
    rig.await_graph(lambda: not rig.governor.reason.endswith("_stale"))


def expect_to_go_on(rig, cruise):
    rig.car.mend()
    rig.run(0.2)
    reach_full_speed(rig)
    assert not cruise.done


@pytest.mark.parametrize(
    ("topic", "delay", "name"),
    [
        ("scans", dropped, "scan_stale"),
        ("scans", lambda: late(1.2), "scan_stale"),
        ("odometry", dropped, "odometry_stale"),
        ("odometry", lambda: late(0.3), "odometry_stale"),
        ("tf", dropped, "transform_stale"),
        ("tf", lambda: late(1.5), "transform_stale"),
    ],
    ids=["scan stops", "scan late", "odometry stops", "odometry late", "tf stops", "tf late"],
)
def test_an_input_that_stops_or_is_late_stops_the_car(rig, cruise, topic, delay, name):
    rig.car.delays[getattr(rig.car, topic)] = delay()
    expect_stop(rig, name)
    assert f"{name}: waiting for" in rig.log()
    expect_to_go_on(rig, cruise)


@pytest.mark.parametrize(("topic", "name"), [("scans", "scan"), ("odometry", "odometry"), ("tf", "transform")])
def test_an_input_out_of_order_is_reported(rig, cruise, topic, name):
    rig.car.delays[getattr(rig.car, topic)] = shuffled(0.07)
    expect(rig, f"{name}_out_of_order")
    rig.run(1.0)
    expect_to_go_on(rig, cruise)


@pytest.mark.parametrize(
    ("delay", "name"),
    [(dropped, "plan_unanswered"), (lambda: late(1.2), "plan_late"), (lambda: shuffled(0.8), "plan_out_of_order")],
    ids=["stops", "late", "out of order"],
)
def test_plans_that_go_astray_are_reported_and_the_car_still_arrives(rig, cruise, delay, name):
    rig.car.delays[rig.car.plans] = delay()
    rig.navigate(*ahead(rig, 12))
    rig.run(0.3)
    goal = ahead(rig, 7)
    sent = rig.navigate(*goal)
    expect(rig, name)
    rig.car.mend()
    rig.assert_arrives(sent, *goal)


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["frozen", "killed"])
def test_the_watchdog_stops_the_car_when_the_control_process_is_lost(rig, cruise, number):
    rig.signal("control_nodes", number)
    expect_stop(rig, "controller_stale")
    if number == signal.SIGKILL:
        rig.await_graph(cruise.handle.cancel_goal_async().done)
        assert rig.finish(cruise).status == GoalStatus.STATUS_CANCELED
        wait_for_the_nodes(rig.start("control_nodes"))
        cruise = rig.navigate(*ahead(rig, 16))
    else:
        rig.signal("control_nodes", signal.SIGCONT)
        wait_for_the_nodes(rig)
    expect_to_go_on(rig, cruise)


def test_the_car_brakes_to_rest_if_the_watchdog_has_stepped_in(rig, cruise):
    rig.publish("watchdog", Bool(data=False))
    rig.run_until(lambda: rig.speed < 0.05 and "controller_late" in rig.reported, 2)
    expect_to_go_on(rig, cruise)


def test_a_planning_process_that_freezes_briefly_stops_the_car_and_keeps_its_goal(rig, cruise):
    rig.signal("planning_nodes", signal.SIGSTOP)
    expect_stop(rig, "watchdog_stale")
    assert rig.governor.certified
    expect(rig, "planner_silent")
    rig.signal("planning_nodes", signal.SIGCONT)
    wait_for_the_nodes(rig)
    expect_to_go_on(rig, cruise)


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["frozen", "killed"])
def test_a_planning_process_that_is_lost_stops_the_car_and_its_client_is_answered(rig, cruise, number):
    rig.signal("planning_nodes", number)
    expect_stop(rig, "watchdog_stale")
    stopped = rig.pose
    if number == signal.SIGKILL:
        rig.start("planning_nodes")
    rig.await_graph(lambda: cruise.done)
    assert cruise.status == GoalStatus.STATUS_ABORTED
    assert "planner_node has died" in getattr(cruise.result, "error_msg", "planner_node has died")
    rig.await_graph(cruise.handle.cancel_goal_async().done)
    rig.signal("planning_nodes", signal.SIGCONT)
    wait_for_the_nodes(rig)
    rig.run(2.0)
    assert rig.pose.distance(stopped) < 0.02
    expect_to_go_on(rig, rig.navigate(*ahead(rig, 16)))


def test_restarts_lift_neither_the_emergency_stop_nor_the_speed_limit(rig, cruise):
    rig.publish("speed_limit", SpeedLimit(speed_limit=0.5))
    rig.publish("emergency_stop", Bool(data=True))
    expect_stop(rig, "emergency_stop")
    stopped = rig.pose
    try:
        rig.await_graph(lambda: len(list(rig.folder.glob("govnav/latched/*/[a-z]*"))) == 2)
        rig.signal("control_nodes", signal.SIGKILL)
        wait_for_the_nodes(rig.start("control_nodes"))
        rig.run(1.0)
        assert (rig.governor.reason, rig.speed) == ("emergency_stop", 0)
        assert rig.pose.distance(stopped) < 0.001
        began = len(rig.simulator.trajectory())
        rig.await_graph(lambda: rig.publish("emergency_stop", Bool(data=False)) or rig.speed > 0.4)
        rig.run(1.0)
        assert rig.simulator.trajectory()[began:, 5].max() < 0.55
    finally:
        rig.publish("emergency_stop", Bool(data=False))
        rig.publish("speed_limit", SpeedLimit())
    expect_to_go_on(rig, cruise)


def test_the_clock_pauses_while_the_car_rolls_on(rig, cruise):
    rig.car.clock_paused = True
    for name in ("controller", "governor", "planner", "watchdog"):
        rig.pacer.excuse(name)
    expect_stop(rig, "clock_paused")
    expect_to_go_on(rig, cruise)


def test_the_clock_jumps_back(rig, cruise):
    rig.car.epoch -= 30
    expect(rig, "clock_jump")
    rig.run_until(lambda: abs(rig.speed) < 0.01, 3)
    expect_to_go_on(rig, cruise)

    rig.run(1.0)
    before, sent_at = rig.governor.plan_id, rig.car.time
    rig.navigate(*ahead(rig, 12))
    rig.run_until(lambda: rig.governor.plan_id * 1e-9 >= sent_at, 2)  # A plan is stamped by the clock as it now is.
    assert rig.governor.plan_id > before


def test_the_localization_jumps_by_a_metre(rig, cruise):
    (x, y), (true_x, true_y), localized = ahead(rig, 8), ahead(rig, 7), rig.car.localized
    sent = rig.navigate(x, y)
    rig.run(0.3)
    rig.car.localized = Pose(x - true_x, y - true_y, 0.0).compose(localized)
    expect(rig, "localization_jump")
    rig.assert_arrives(sent, true_x, true_y)
    assert not any(name.startswith("odometry") for name in rig.reported)
    rig.car.localized = localized


def test_the_odometry_resets(rig, cruise):
    rig.car.odom_in_map = rig.pose
    rig.run(0.2)
    rig.car.localized = rig.car.odom_in_map
    expect(rig, "odometry_jump")
    rig.run_until(lambda: abs(rig.speed) < 0.01, 3)
    expect_to_go_on(rig, cruise)


def test_the_odometrys_speed_has_the_wrong_sign(rig, cruise):
    rig.car.speed_sign = -1
    expect(rig, "odometry_speed")
    rig.run_until(lambda: abs(rig.speed) < 0.01, 3)
    rig.run(2.0)
    expect_to_go_on(rig, cruise)


@pytest.mark.parametrize(
    ("kind", "goal", "name", "code"),
    [
        (NavigateThroughPoses, {}, "invalid_goal", 200),
        (NavigateToPose, {"pose": goal_pose(math.nan, 0.0)}, "invalid_goal", 200),
        (NavigateToPose, {"pose": goal_pose(1.0, 0.0, frame="mars")}, "unknown_frame", 202),
        (NavigateToPose, {"pose": goal_pose(5000.0, 0.0)}, "too_far", 204),
        (FollowPath, {"path": path_of([])}, "invalid_path", 103),
        (FollowPath, {"path": path_of([(0, 0), (math.nan, 1)])}, "invalid_path", 103),
        (FollowPath, {"path": path_of([(0, 0), (1, 1)], "mars")}, "unknown_frame", 102),
        (FollowPath, {"path": path_of([(5000, 0), (5001, 0)])}, "too_far", 103),
    ],
    ids=[f"{what} {fault}" for what in ("goal", "path") for fault in ("empty", "nan", "unknown frame", "far away")],
)
def test_a_bad_request_is_aborted_by_name_and_stops_the_car(rig, cruise, kind, goal, name, code):
    sent = rig.finish(rig.send(kind, **goal), 6)
    assert sent.status == GoalStatus.STATUS_ABORTED
    assert getattr(sent.result, "error_code", code) == code
    expect(rig, name)
    rig.stop(4)


@pytest.mark.parametrize(
    ("rows", "frame", "name"),
    [
        ([(0, 0), (math.nan, 1)], "odom", "plan_invalid"),
        ([(0, 0), (0.05, 0)], "mars", "plan_invalid"),
        ([(5000 + i / 20, 0) for i in range(20)], "map", "plan_detached"),
    ],
    ids=["nan", "unknown frame", "far away"],
)
def test_the_governor_refuses_a_foreign_plan_and_keeps_its_own(rig, cruise, rows, frame, name):
    rig.car.delays[rig.car.plans] = dropped()  # Of two plans in one tick, the governor reads only the second.
    rig.run(0.1)
    before = rig.governor.rejected_id
    rig.car.plans.publish(path_of(rows, frame))
    rig.run_until(lambda: rig.governor.rejected_id != before and rig.governor.rejection == name, 1)
    expect_to_go_on(rig, cruise)
