"""A user's days on one stack, in order: teach, restart and repeat, lose the way, and hand over to a localization."""

import math
import signal
import time

import nav2_msgs.action
import numpy as np
import pytest
from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from govnav.geometry import Pose
from govnav_msgs.action import FollowRoute
from govnav_msgs.srv import SaveMap, SaveRoute
from govnav_ros.convert import read_pose, yaw_of
from govnav_ros.gps import FromLL
from govnav_ros.inbox import Inbox, best_effort, latched
from govnav_ros.route_source import LAUNCH_FOLDER
from ros.navsat import Navsat
from ros.rig import Rig, goal_pose, path_of, room

RADIUS = 1.5
DockRobot, UndockRobot, FollowGPSWaypoints = (
    getattr(nav2_msgs.action, name, None) for name in ("DockRobot", "UndockRobot", "FollowGPSWaypoints")
)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    with Rig(folder, room(0.6), Pose(RADIUS, 0.0, math.pi / 2), save_directory=str(folder), bound="lyapunov") as rig:
        rig.car.localizes, rig.navsat = False, Navsat((47.4, 8.5), 0.6)
        if FromLL:
            rig.node.create_service(FromLL, "fromLL", rig.navsat.answer)
        yield rig.start().wait_until_ready()


def ahead(rig, turn):
    """Return the pose on the circle about the pillar that is this far (rad) on from the car."""
    angle = math.atan2(rig.pose.y, rig.pose.x) + turn
    return Pose(RADIUS * math.cos(angle), RADIUS * math.sin(angle), math.remainder(angle + math.pi / 2, math.tau))


def trigger(rig, name):
    return rig.call(Trigger, f"planner_node/{name}", Trigger.Request())


def said(rig, subject):
    return getattr(rig.health.get(f"planner_node: {subject}"), "message", None)


def place_car(rig, pose):
    message = PoseWithCovarianceStamped(header=(stamped := goal_pose(*pose)).header)
    message.pose.pose = stamped.pose
    rig.publish("initialpose", message)


def localizations(rig, seconds):
    """Return where each transform in this time puts `odom` on the map."""
    inbox = Inbox(rig.node, TFMessage, "/tf", best_effort(1000))
    rig.await_graph(inbox.has_message)
    rig.run(seconds)
    links = [each.transform for message in inbox for each in message.transforms if each.header.frame_id == "map"]
    rig.node.destroy_subscription(inbox.subscription)
    return [Pose(link.translation.x, link.translation.y, yaw_of(link.rotation)) for link in links]


def assert_refused(rig, sent, code, cause):
    assert rig.finish(sent, 20).status == GoalStatus.STATUS_ABORTED
    assert sent.result.error_code == code and cause in sent.result.error_msg, sent.result


def test_a_loop_is_taught_with_a_joystick_and_repeated_after_a_restart(rig):
    assert "call teach first" in rig.call(SaveRoute, "planner_node/save_route", SaveRoute.Request(name="a")).message
    assert trigger(rig, "teach").success
    stick = AckermannDrive(speed=2.0, steering_angle=math.atan(rig.vehicle.body.wheelbase / RADIUS))
    while not (rig.pose.x > 0 and -0.7 < rig.pose.y < -0.2):
        rig.publish("drive_teleop", AckermannDriveStamped(drive=stick))
        rig.run(0.06)
        assert rig.speed > 0 or rig.pose.y < 0.1
    rig.publish("drive_teleop", AckermannDriveStamped())
    rig.stop()
    taught = rig.simulator.trajectory()[:, 1:3]
    (rig.folder / "mine.csv").write_text("x,y\n")
    assert not rig.call(SaveRoute, "planner_node/save_route", SaveRoute.Request(name="mine")).success
    assert rig.call(SaveRoute, "planner_node/save_route", SaveRoute.Request(name="patrol")).success
    saved = rig.call(SaveMap, "planner_node/save_map", SaveMap.Request(name="room"))
    rig.await_graph(lambda: said(rig, "localization") == "localized")

    rig.signal("planning_nodes", signal.SIGTERM)
    assert rig.processes.children["planning_nodes"].wait(60) == 0
    rig.pacer.excuse("planner"), rig.pacer.excuse("watchdog")
    rig.parameters |= {"map": saved.message, "route": "patrol", "laps": 1}
    lines, began = Inbox(rig.node, Path, "planner_node/route", latched()), len(rig.simulator.trajectory())
    rig.start("planning_nodes", environment={LAUNCH_FOLDER: str(rig.folder), "ROS_PYTHON_CHECK_FIELDS": "1"})
    while rig.log().count("[planner_node]: active: the node is ready") < 2 and not rig.processes.ended():
        time.sleep(0.1)  # Time stands still while it loads.
    rig.await_graph(lambda: rig.speed > 1 and lines.has_message())
    [line] = lines
    assert line.header.frame_id == "map"
    assert np.abs([math.hypot(*read_pose(each.pose)[:2]) - RADIUS for each in line.poses]).max() < 0.2
    rig.await_graph(lambda: said(rig, "goal") == "reached")
    driven = rig.simulator.trajectory()[began:, 1:3]
    assert np.hypot(*np.diff(driven, axis=0).T).sum() == pytest.approx(math.tau * RADIUS, rel=0.1)
    off = np.linalg.norm(driven[::5, None] - taught, axis=2).min(axis=1)
    assert np.percentile(off, 95) < 0.1
    assert max(math.hypot(each.x, each.y) for each in localizations(rig, 0.3)) < 0.05  # This odometry is exact.
    assert (rig.folder / "route_started").exists()
    assert trigger(rig, "teach").success
    assert "would replace" in rig.call(SaveRoute, "planner_node/save_route", SaveRoute.Request(name="patrol")).message


def test_a_route_waits_while_it_is_paused_and_while_the_car_is_lost(rig):
    sent = rig.send(FollowRoute, file="patrol", laps=FollowRoute.Goal.ENDLESS)
    rig.run_until(lambda: rig.speed > 0.8, 5)
    assert trigger(rig, "pause").success
    rig.stop()
    place_car(rig, Pose(-3.0, 2.0, 0.7))
    rig.await_graph(lambda: said(rig, "goal") == "localization_searching")
    assert trigger(rig, "resume").success
    assert localizations(rig, 0.6) == [] and rig.simulator.plant.at_rest and not sent.done
    assert "localization_searching: waiting for" in rig.log()
    place_car(rig, rig.pose.compose(Pose(0.3, -0.2, 0.2)))
    rig.run_until(lambda: rig.speed > 0.8, 5)
    sent.handle.cancel_goal_async()
    assert rig.finish(sent, 5).status == GoalStatus.STATUS_CANCELED and sent.result.strayed < 0.1
    assert 0.5 < sent.feedback[-1].distance_traveled < math.tau * RADIUS
    rig.stop()


def test_govnav_stands_aside_for_a_localization_that_starts_later(rig):
    rig.car.localizes = True
    rig.await_graph(lambda: said(rig, "localization") == "localization_external")
    rig.car.localizes = False
    rig.run(0.1)
    assert localizations(rig, 0.3) == []
    rig.car.localizes = True


def test_a_route_that_cannot_be_read_or_driven_is_refused_with_its_row(rig):
    before, (x, y, _) = rig.pose, rig.pose
    (rig.folder / "typo.csv").write_text("x,y\n0,0\n1,O\n2,0\n")
    assert_refused(rig, rig.send(FollowRoute, file="typo.csv"), 103, "row 3")
    assert_refused(rig, rig.send(FollowRoute, path=path_of([(x, y), (math.nan, 0)])), 103, "row 2")
    assert_refused(rig, rig.send(FollowRoute, path=path_of([(x, y), (0, 1)]), speeds=[1.0]), 103, "1 speeds")
    assert rig.pose.distance(before) < 0.005 and not trigger(rig, "pause").success


def test_a_paths_speeds_reach_the_governor(rig):
    rows, began = [ahead(rig, turn) for turn in np.linspace(0, 0.8, 20)], len(rig.simulator.trajectory())
    rig.assert_arrives(rig.send(FollowRoute, path=path_of(rows), speeds=[0.6] * len(rows)), *rows[-1][:2])
    assert 0.5 < rig.simulator.trajectory()[began:, 5].max() <= 0.6 * (1 + rig.vehicle.drive.gain_error)


@pytest.mark.skipif(not (FromLL and FollowGPSWaypoints), reason="needs robot_localization, and Nav2 from Jazzy on")
def test_latitude_and_longitude_wait_for_the_datum_and_are_placed_by_from_ll(rig):
    from geographic_msgs.msg import GeoPoint, GeoPose

    navsat, before, goal = rig.navsat, rig.pose, ahead(rig, 0.6)
    navsat.has_datum = False
    latitude, longitude = navsat.to_earth(goal.x, goal.y)
    place = GeoPose(position=GeoPoint(latitude=latitude, longitude=longitude, altitude=math.nan))
    place.orientation = goal_pose(*goal).pose.orientation
    assert_refused(rig, rig.send(FollowGPSWaypoints, gps_poses=[place, GeoPose()]), 600, "waypoint 1, (0, 0)")
    sent = rig.send(FollowGPSWaypoints, gps_poses=[place])
    rig.await_graph(lambda: navsat.requests >= 2)
    assert rig.pose.distance(before) < 0.005
    navsat.has_datum = True
    rig.await_graph(lambda: sent.done)
    rig.assert_arrives(sent, *goal)

    rows = [ahead(rig, turn)[:2] for turn in np.linspace(0, 0.7, 30)]
    np.savetxt(rig.folder / "gps.csv", [navsat.to_earth(*row) for row in rows], "%.9f", ",", header="lat,lon")
    sent = rig.send(FollowRoute, file="gps")
    rig.await_graph(lambda: sent.done)
    rig.assert_arrives(sent, *rows[-1])


@pytest.mark.skipif(not DockRobot, reason="needs Nav2 from Jazzy on")
def test_the_car_docks_at_a_pose_and_backs_out(rig):
    dock, codes = rig.pose.compose(Pose(1.4, 0.1, 0.0)), DockRobot.Result
    by_pose = {"use_dock_id": False, "dock_pose": goal_pose(*dock)}
    assert_refused(rig, rig.send(DockRobot, dock_id="home"), codes.DOCK_NOT_IN_DB, "home")
    by_point = by_pose | {"dock_pose": goal_pose(*dock[:2])}
    assert_refused(rig, refused := rig.send(DockRobot, **by_point), codes.DOCK_NOT_VALID, "no heading")
    far = by_pose | {"dock_pose": goal_pose(*ahead(rig, math.pi))}
    assert_refused(rig, rig.send(DockRobot, **far, max_staging_time=1e-6), codes.FAILED_TO_STAGE, "timeout")
    sent = rig.finish(rig.send(DockRobot, **by_pose))
    assert sent.succeeded and sent.result.success and not refused.result.success
    assert rig.pose.distance(dock) < 0.02 and abs(math.remainder(rig.pose.yaw - dock.yaw, math.tau)) < 0.03
    assert sent.feedback[-1].state == DockRobot.Feedback.CONTROLLING
    assert sent.feedback[-1].docking_time != sent.feedback[0].docking_time
    assert rig.finish(rig.send(UndockRobot)).result.success
    left = dock.inverse().compose(rig.pose)
    assert left.x < -(rig.vehicle.body.front + rig.vehicle.body.rear) and abs(left.y) < 0.05
