"""Nav2's interfaces, on one stack that is started in a namespace and checks every message's fields."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import rclpy
from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Twist, TwistStamped, Vector3
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav2_msgs.action import (
    AssistedTeleop,
    BackUp,
    ComputePathThroughPoses,
    ComputePathToPose,
    DriveOnHeading,
    FollowPath,
    FollowWaypoints,
    NavigateThroughPoses,
    SmoothPath,
    Spin,
)
from nav2_msgs.msg import SpeedLimit
from nav2_msgs.srv import ClearCostmapAroundRobot, ClearCostmapExceptRegion, ClearEntireCostmap, GetCostmap, LoadMap
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool, Empty
from visualization_msgs.msg import MarkerArray

from govnav.behaviours import Outcome
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map
from govnav.planning import Failure
from govnav_msgs.msg import Command, Intervention
from govnav_msgs.srv import ComputeBound, SaveMap, SolveSchedule
from govnav_ros.convert import read_grid, read_pose, write_grid
from govnav_ros.inbox import Inbox, best_effort, latched, reliable
from govnav_ros.results import Codes, fill_result
from govnav_tools.doctor.findings import CAR_NODES
from ros.rig import Rig, goal_list, goal_pose, path_of, room

RADIUS = 3.0
HAS_CODES = hasattr(FollowPath.Result(), "error_code")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("actions")
    save_map(GridMap(np.full((4, 4), 100, np.int8), 0.05, Pose(0.0, 0.0, 0.0)), folder / "pillar.yaml")
    files = {"save_directory": str(folder), "keep_out": str(folder / "pillar.yaml")}
    with Rig(folder, room(), Pose(RADIUS, 0.0, math.pi / 2), namespace="/fleet/car_1", **files) as rig:
        yield rig.start(environment={"ROS_PYTHON_CHECK_FIELDS": "1"}).wait_until_ready()


def around(rig, turn):
    """Return the pose on a circle about the pillar that is this far (rad) on from the car."""
    angle = math.atan2(rig.pose.y, rig.pose.x) + turn
    return Pose(RADIUS * math.cos(angle), RADIUS * math.sin(angle), math.remainder(angle + math.pi / 2, math.tau))


def assert_aborted(sent, code, cause=""):
    assert sent.status == GoalStatus.STATUS_ABORTED
    if HAS_CODES:
        assert sent.result.error_code == code, sent.result
        assert cause in sent.result.error_msg


def test_navigate_to_pose_gives_feedback_and_publishes_commands_markers_and_the_map(rig):
    commands = Inbox(rig.node, Command, "command", reliable(1000))
    markers = Inbox(rig.node, MarkerArray, "governor_node/markers", reliable(10))
    maps = Inbox(rig.node, OccupancyGrid, "planner_node/map", latched())
    goal = around(rig, 1.5)
    sent = rig.navigate(*goal)
    rig.assert_arrives(sent, *goal)

    remaining = [each.distance_remaining for each in sent.feedback]
    assert max(remaining) > 4 > 0.3 > remaining[-1]
    last = sent.feedback[-1]
    assert last.current_pose.header.frame_id == "map"
    assert read_pose(last.current_pose.pose).distance(goal) < 0.3
    assert last.navigation_time.sec >= 2

    rows = np.array([(each.jerk, each.steering_rate, each.speed) for each in commands])
    assert 1 < np.abs(rows[:, 0]).max() <= rig.vehicle.drive.jerk
    assert 0.05 < np.abs(rows[:, 1]).max() <= rig.vehicle.steering.rate * 1.001
    assert rows[:, 2].max() > 1
    assert "safe_zone" in {marker.ns for array in markers for marker in array.markers if marker.points}
    assert (read_grid(list(maps)[-1]).cells == 100).sum() > 200
    for inbox in (commands, markers, maps):
        rig.node.destroy_subscription(inbox.subscription)


def test_all_but_time_transforms_and_diagnostics_stay_in_the_namespace(rig):
    names = [name for name, _ in rig.node.get_topic_names_and_types() + rig.node.get_service_names_and_types()]
    outside = {name for name in names if not name.startswith("/fleet/car_1/")}
    assert outside == {"/clock", "/diagnostics", "/parameter_events", "/rosout", "/tf", "/tf_static"}


def test_navigate_through_poses_passes_each_without_stopping(rig):
    poses = [around(rig, turn) for turn in (1.0, 2.0, 3.0)]
    began = len(rig.simulator.trajectory())
    sent = rig.send(NavigateThroughPoses, poses=goal_list(goal_pose(*pose) for pose in poses))
    rig.assert_arrives(sent, *poses[-1])
    driven = rig.simulator.trajectory()[began:]
    for pose in poses[:-1]:
        distance = np.hypot(driven[:, 1] - pose.x, driven[:, 2] - pose.y)
        assert distance.min() < 0.6
        assert driven[distance.argmin(), 5] > 0.5
    assert list(dict.fromkeys(each.number_of_poses_remaining for each in sent.feedback))[:3] == [3, 2, 1]


def test_follow_path_drives_a_grid_path_without_headings(rig):
    cells = np.round([around(rig, turn)[:2] for turn in np.arange(0, 1.3, 0.01)], 1)
    cells = cells[np.r_[True, np.diff(cells, axis=0).any(axis=1)]]
    sent = rig.send(FollowPath, path=path_of(cells), controller_id="FollowPath")
    rig.assert_arrives(sent, *cells[-1])
    assert max(each.speed for each in sent.feedback) > 0.8
    assert sent.feedback[-1].distance_to_goal < 0.3


def test_compute_path_to_pose_does_not_move_the_car_and_its_path_can_be_followed(rig):
    before, goal = rig.pose, around(rig, 1.2)
    sent = rig.finish(rig.send(ComputePathToPose, goal=goal_pose(*goal), planner_id="GridBased"))
    assert sent.succeeded
    poses = [read_pose(each.pose) for each in sent.result.path.poses]
    assert sent.result.path.header.frame_id == "map"
    assert max(poses[0].distance(before), poses[-1].distance(goal)) < 0.1
    rig.run(0.3)
    assert rig.pose.distance(before) < 0.005
    rig.assert_arrives(rig.send(FollowPath, path=sent.result.path), *goal)


def test_compute_path_to_pose_from_a_given_start_goes_round_the_pillar(rig):
    goal = {"start": goal_pose(-2.0, 0.0, 0.0), "use_start": True, "goal": goal_pose(2.0, 0.0, 0.0)}
    poses = np.array([read_pose(p.pose) for p in rig.finish(rig.send(ComputePathToPose, **goal)).result.path.poses])
    assert poses[0] == pytest.approx((-2, 0, 0), abs=0.05)
    assert np.hypot(poses[:, 0], poses[:, 1]).min() > 0.4 + rig.vehicle.body.width / 2


@pytest.mark.parametrize(
    ("goal", "code"),
    [
        ({"goal": goal_pose(1.0, 1.0, frame="nowhere")}, 202),
        ({"goal": goal_pose(9000.0, 0.0)}, 204),
        ({"goal": goal_pose(3.0, 0.0), "start": goal_pose(7.0, 0.0, 0.0), "use_start": True}, 205),
        ({"goal": goal_pose(7.0, 0.0)}, 206),
        ({"goal": goal_pose(math.nan, 0.0)}, 200),
    ],
    ids=["unknown frame", "far away", "start occupied", "goal occupied", "nan"],
)
def test_compute_path_to_pose_fails_with_nav2s_codes(rig, goal, code):
    assert_aborted(rig.finish(rig.send(ComputePathToPose, **goal)), code)


def test_a_result_without_error_fields_is_left_alone():
    humble = SimpleNamespace(result=None)
    assert vars(fill_result(humble, Failure.NO_PATH, "no way")) == {"result": None}


def test_follow_waypoints_stops_at_each_and_says_which_it_missed(rig):
    first, last, stops = around(rig, 0.8), around(rig, 1.6), []
    sent = rig.send(FollowWaypoints, poses=[goal_pose(*first), goal_pose(math.nan, 0.0), goal_pose(*last)])
    rig.run_until(lambda: stops.append((rig.pose.distance(first), abs(rig.speed))) or sent.done, 60)
    rig.assert_arrives(sent, *last)
    assert any(distance < rig.vehicle.goal.position and speed < 0.02 for distance, speed in stops)
    [missed] = sent.result.missed_waypoints
    assert getattr(missed, "index", getattr(missed, "waypoint_index", missed)) == 1
    assert (sent.feedback[0].current_waypoint, sent.feedback[-1].current_waypoint) == (0, 2)


def test_a_new_goal_ends_a_tour_of_waypoints(rig):
    tour = rig.send(FollowWaypoints, poses=[goal_pose(*around(rig, turn)) for turn in (1.0, 2.0)])
    goal = around(rig, 0.7)
    rig.assert_arrives(rig.navigate(*goal), *goal)
    assert_aborted(tour, 0, "preempted")
    assert_aborted(rig.finish(rig.send(FollowWaypoints)), 600, "no waypoint")


def test_a_path_through_poses_passes_each_and_survives_smoothing(rig):
    poses = [around(rig, 1.0), around(rig, 2.0)]
    sent = rig.finish(rig.send(ComputePathThroughPoses, goals=goal_list(goal_pose(*pose) for pose in poses)))
    path = [read_pose(each.pose) for each in sent.result.path.poses]
    assert min(row.distance(poses[0]) for row in path) < 0.3 and path[-1].distance(poses[1]) < 0.05
    assert rig.finish(rig.send(SmoothPath, path=sent.result.path)).result.path == sent.result.path
    assert_aborted(rig.finish(rig.send(ComputePathThroughPoses, goals=goal_list([goal_pose(1, 1, frame="moon")]))), 302)


def push(rig, topic, message, seconds):
    for _ in range(round(10 * seconds)):
        rig.publish(topic, message)
        rig.run(0.1)


def test_a_joystick_and_assisted_teleop_take_the_car_and_the_goal_goes_on(rig):
    interventions, goal = Inbox(rig.node, Intervention, "intervention", reliable(100)), around(rig, 1.2)
    sent = rig.navigate(*goal)
    push(rig, "drive_teleop", AckermannDriveStamped(drive=AckermannDrive(speed=0.5, steering_angle=0.125)), 0.8)
    assert rig.speed == pytest.approx(0.5, abs=0.05)
    assert {(each.asked_speed, each.asked_steering) for each in interventions} == {(0.5, 0.125)}

    teleop, slow = rig.send(AssistedTeleop), TwistStamped(twist=Twist(linear=Vector3(x=0.3), angular=Vector3(z=0.1)))
    push(rig, "cmd_vel_teleop", slow, 0.8)
    assert (rig.speed, rig.simulator.state.steering) == pytest.approx((0.3, math.atan(0.33 / 3)), abs=0.03)
    rig.publish("preempt_teleop", Empty())
    for _ in range(50):
        push(rig, "cmd_vel_teleop", slow, 0.1 * (not teleop.done))
    assert teleop.succeeded and teleop.feedback[-1].current_teleop_duration == teleop.result.total_elapsed_time
    push(rig, "cmd_vel_teleop", slow, 1.6)  # A stick that is still pushed does not keep the car.
    assert not rig.governor.intervention.change
    rig.assert_arrives(sent, *goal)


def test_drive_on_heading_and_backup_drive_their_distances_or_say_why_not(rig):
    for kind, asked, distance in ((DriveOnHeading, 0.6, 0.6), (BackUp, 0.2, -0.2)):
        start, sent = rig.pose, rig.finish(rig.send(kind, target=Point(x=asked), speed=0.8), 6)
        assert sent.succeeded and sent.feedback[-1].distance_traveled == pytest.approx(asked, abs=0.02)
        assert rig.pose.distance(start.compose(Pose(distance, 0.0, 0.0))) < 0.02
    assert_aborted(rig.finish(rig.send(BackUp, target=Point(x=1.0, y=1.0), speed=0.5)), 713, "y and z")

    far = {"target": Point(x=5.0), "speed": 0.2}
    first, second = rig.send(DriveOnHeading, **far), rig.send(DriveOnHeading, **far)
    assert_aborted(rig.finish(first, 1), 0, "pre-empted")
    rig.run_until(lambda: rig.speed > 0.1, 2)
    second.handle.cancel_goal_async()
    assert rig.finish(second, 1).status == GoalStatus.STATUS_CANCELED
    rig.stop(1.5)
    assert_aborted(rig.finish(rig.send(AssistedTeleop, time_allowance=Duration(nanosec=200_000_000)), 1), 731)
    third, goal = rig.send(DriveOnHeading, **far), around(rig, 0.5)
    rig.assert_arrives(rig.navigate(*goal), *goal)
    assert_aborted(third, 0, "pre-empted")


@pytest.mark.skipif(not HAS_CODES, reason="Humble has no error codes")
def test_the_behaviours_error_codes_are_the_actions_own_constants():
    names = {Outcome.ODOMETRY_RESET: "TF_ERROR", Outcome.TAKEN_OVER: "UNKNOWN", Outcome.DONE: "NONE"}
    names |= {each: each.name for each in (Outcome.TIMEOUT, Outcome.INVALID_INPUT, Outcome.COLLISION_AHEAD)}
    for kind, codes in ((BackUp, Codes.BACKUP), (DriveOnHeading, Codes.HEADING)):
        for outcome, name in names.items():
            assert fill_result(kind.Result(), outcome, "", codes).error_code == getattr(kind.Result, name)


def test_the_other_calls_of_nav2s_clients_get_an_answer(rig):
    assert rig.call(GetState, "bt_navigator/get_state", GetState.Request()).current_state.label == "active"
    assert not rig.send(Spin).handle.accepted
    assert rig.call(LoadMap, "map_server/load_map", LoadMap.Request()).result != LoadMap.Response.RESULT_SUCCESS
    costmap = rig.call(GetCostmap, "global_costmap/get_costmap", GetCostmap.Request()).map
    assert set(costmap.data) == {0, 254, 255} and len(costmap.data) == costmap.metadata.size_x * costmap.metadata.size_y
    rig.call(ClearEntireCostmap, "local_costmap/clear_entirely_local_costmap", ClearEntireCostmap.Request())
    cleared = rig.call(GetCostmap, "local_costmap/get_costmap", GetCostmap.Request()).map
    assert 0 < cleared.data.count(254) < costmap.data.count(254)
    for kind, name in ((ClearCostmapAroundRobot, "around"), (ClearCostmapExceptRegion, "except")):
        rig.call(kind, f"global_costmap/clear_{name}_global_costmap", kind.Request(reset_distance=2.0))


def test_a_node_of_nav2_gets_its_own_names_back(rig):
    def offered():
        return {name for name, _ in rig.node.get_service_names_and_types_by_node("planner_node", rig.namespace)}

    assert f"{rig.namespace}/spin/_action/send_goal" in offered()
    theirs = rclpy.create_node("behavior_server", context=rig.context, namespace=rig.namespace)
    rig.await_graph(lambda: f"{rig.namespace}/spin/_action/send_goal" not in offered())
    theirs.destroy_node()
    assert f"{rig.namespace}/navigate_to_pose/_action/send_goal" in offered()


def test_rviz_gets_the_returns_and_can_send_goals_in_its_frame(rig):
    clouds = Inbox(rig.node, PointCloud2, "governor_node/returns", reliable(1))
    rig.await_graph(clouds.has_message)
    x, y, _ = np.frombuffer(next(iter(clouds)).data, np.float32).reshape(-1, 3).T
    assert len(x) > 500 and np.abs([np.abs(x) - 7, np.abs(y) - 5, np.hypot(x, y) - 0.4]).min(axis=0).max() < 0.08
    goal = around(rig, 0.7)
    rig.assert_arrives(rig.navigate(*goal, frame="fleet/car_1/govnav_world"), *goal)


@pytest.mark.parametrize(("qos", "x"), [(reliable(1), 20.0), (best_effort(1), 23.0)])
def test_a_prior_map_arrives_from_a_publisher_that_does_not_latch(rig, qos, x):
    publisher = rig.node.create_publisher(OccupancyGrid, "map", qos)
    prior = write_grid(GridMap(np.full((20, 20), 100, np.int8), 0.05, Pose(x, 0.0, 0.0)), 0.0, "map")
    rig.await_graph(publisher.get_subscription_count)
    for _ in range(3):
        publisher.publish(prior)
        rig.run(0.3)
    assert_aborted(rig.finish(rig.send(ComputePathToPose, goal=goal_pose(x + 0.5, 0.5))), 206)
    rig.node.destroy_publisher(publisher)


def test_cancel_stops_the_car(rig):
    goal = around(rig, 2.0)
    sent = rig.navigate(*goal)
    rig.run_until(lambda: rig.speed > 1, 10)
    sent.handle.cancel_goal_async()
    assert rig.finish(sent, 2).status == GoalStatus.STATUS_CANCELED
    rig.stop(4)
    assert rig.pose.distance(goal) > 1


def test_a_new_goal_preempts_without_a_stop_and_goal_pose_does_too(rig):
    first = rig.navigate(*around(rig, 1.8))
    rig.run_until(lambda: rig.speed > 1, 10)
    second = rig.send(NavigateThroughPoses, poses=goal_list([goal_pose(*around(rig, 2.0))]))
    assert_aborted(rig.finish(first, 1), 0, "pre-empted")
    began = len(rig.simulator.trajectory())
    rig.run(0.5)
    goal = around(rig, 1.6)
    rig.publish("goal_pose", goal_pose(*goal))
    assert_aborted(rig.finish(second, 1), 0, "pre-empted")
    assert rig.simulator.trajectory()[began:, 5].min() > 0.3
    rig.run_until(lambda: rig.pose.distance(goal) < 0.2 and rig.governor.reason in ("arrived", "no_plan"), 30)
    rig.assert_at(*goal)


def test_a_goal_in_the_cars_own_frame_does_not_run_ahead_of_it(rig):
    goal = rig.pose.compose(Pose(1.0, 0.0, 0.0))
    rig.assert_arrives(rig.navigate(1.0, 0.0, frame="base_link"), goal.x, goal.y)


@pytest.mark.parametrize("limit", [SpeedLimit(speed_limit=0.6), SpeedLimit(percentage=True, speed_limit=30.0)])
def test_a_speed_limit_holds_until_zero_lifts_it(rig, limit):
    rig.publish("speed_limit", limit)
    rig.run(0.1)
    began, goal = len(rig.simulator.trajectory()), around(rig, 1.7)
    sent = rig.navigate(*goal)
    rig.run(2.5)
    assert 0.4 < rig.simulator.trajectory()[began:, 5].max() <= 0.6 * (1 + rig.vehicle.drive.gain_error)
    rig.publish("speed_limit", SpeedLimit())
    rig.run_until(lambda: rig.speed > 1, 3)
    rig.assert_arrives(sent, *goal)


def test_the_emergency_stop_holds_the_car_and_the_log_says_so(rig):
    goal = around(rig, 1.8)
    sent = rig.navigate(*goal)
    rig.publish("emergency_stop", Bool(data=False))
    rig.run_until(lambda: rig.speed > 1.2, 10)
    rig.publish("emergency_stop", Bool(data=True))
    rig.stop(1.5)
    stopped = rig.pose
    rig.run(1.0)
    assert rig.pose.distance(stopped) < 0.005
    assert rig.health["governor_node: drive"].message == "emergency_stop"
    assert "emergency_stop: the emergency stop is on" in rig.log()
    rig.publish("emergency_stop", Bool(data=False))
    rig.assert_arrives(sent, *goal)


def test_the_saved_map_has_the_rooms_walls(rig):
    response = rig.call(SaveMap, "planner_node/save_map", SaveMap.Request(name="room"))
    assert (response.success, response.message) == (True, str(rig.folder / "room.yaml"))
    grid = load_map(response.message)
    rows, columns = np.nonzero(grid.cells == 100)
    x, y = grid.origin.x + (columns + 0.5) * grid.resolution, grid.origin.y + (rows + 0.5) * grid.resolution
    assert len(x) > 300
    assert np.min([abs(abs(x) - 7), abs(abs(y) - 5), abs(np.hypot(x, y) - 0.4)], axis=0).max() < 0.15


@pytest.mark.parametrize(("name", "cause"), [("pillar", "the input"), ("notes", "own earlier output"), ("twice", None)])
def test_saving_a_map_replaces_only_an_earlier_one_that_is_not_in_use(rig, name, cause):
    (rig.folder / "notes.yaml").write_text("buy: batteries\n")
    rig.call(SaveMap, "planner_node/save_map", SaveMap.Request(name="twice"))
    before = (rig.folder / f"{name}.yaml").read_bytes()
    response = rig.call(SaveMap, "planner_node/save_map", SaveMap.Request(name=name))
    assert response.success == (cause is None)
    assert cause is None or (cause in response.message and (rig.folder / f"{name}.yaml").read_bytes() == before)


@pytest.mark.parametrize("name", ["", "../room", "/tmp/room", ".hidden"])
def test_a_maps_name_cannot_lead_out_of_the_folder(rig, name):
    response = rig.call(SaveMap, "planner_node/save_map", SaveMap.Request(name=name))
    assert not response.success
    assert "a map's name" in response.message


def test_the_bound_server_answers_anyone_and_the_governor_has_its_banks(rig):
    request = ComputeBound.Request(a=[-2.0], b=[1.0], c=[1.0], z=[0.0], method="lyapunov")
    assert rig.call(ComputeBound, "compute_bound", request).bound == pytest.approx(0.25, rel=0.01)
    assert "not JSON" in rig.call(SolveSchedule, "solve_schedule", SolveSchedule.Request(vehicle="a car")).message
    rig.await_graph(lambda: rig.health["governor_node: bounds"].message == "sdp_bounds")


def change_state(rig, name, *transitions):
    for transition in transitions:
        request = ChangeState.Request(transition=Transition(id=transition))
        assert rig.call(ChangeState, f"{name}/change_state", request).success


def set_parameter(rig, name, key, value):
    request = SetParameters.Request(parameters=[Parameter(key, value=value).to_parameter_msg()])
    return rig.call(SetParameters, f"{name}/set_parameters", request).results[0]


@pytest.mark.parametrize("name", [*CAR_NODES, "bound_server"])
def test_each_node_has_activated_itself_and_describes_its_parameters(rig, name):
    assert rig.call(GetState, f"{name}/get_state", GetState.Request()).current_state.id == State.PRIMARY_STATE_ACTIVE
    again = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_CONFIGURE))
    assert not rig.call(ChangeState, f"{name}/change_state", again).success
    described = rig.call(
        DescribeParameters, f"{name}/describe_parameters", DescribeParameters.Request(names=["autostart"])
    )
    assert "lifecycle" in described.descriptors[0].description
    assert "clean up" in set_parameter(rig, name, "autostart", False).reason


@pytest.mark.parametrize("name", ["ackermann_fl_controller", "governor_node", "planner_node"])
def test_deactivating_a_node_stops_the_car_and_it_can_be_configured_again(rig, name):
    sent = rig.navigate(*around(rig, 2.2))
    rig.run_until(lambda: rig.speed > 1, 10)
    change_state(rig, name, Transition.TRANSITION_DEACTIVATE)
    rig.stop(4)
    rig.run(0.3)
    assert not sent.done or not sent.succeeded
    change_state(rig, name, Transition.TRANSITION_CLEANUP)
    assert "parameter law is 'warp'" in set_parameter(rig, name, "law", "warp").reason
    assert set_parameter(rig, name, "transform_timeout", 2).successful
    change_state(rig, name, Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE)
    rig.run_until(lambda: rig.pacer.all_present, 10)
    goal = around(rig, 0.9)
    rig.assert_arrives(rig.navigate(*goal), *goal)
