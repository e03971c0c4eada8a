"""The car in Gazebo Classic 11. `make test-gazebo` runs this file; its name keeps it out of the ordinary test run."""

import math
import os
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rclpy
from action_msgs.msg import GoalStatus
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient

from calibration.drives import TRUE, teleoperation
from gazebo import classic
from gazebo.bridge import Bridge
from govnav.geometry import Pose
from govnav.mapping.grid_map import GridMap
from govnav.mapping.map_file import load_map
from govnav.vehicle_file import load_vehicle
from govnav_msgs.msg import GovernorState
from govnav_ros.convert import pose_stamped
from govnav_ros.gazebo_joints import Actuators
from govnav_ros.inbox import Inbox, best_effort
from govnav_sim.gazebo.car import car_sdf
from govnav_sim.gazebo.world import STEP, world_sdf
from govnav_sim.noise import Errors
from govnav_sim.ros.processes import STACK, Processes, node_command
from govnav_sim.sensors import Scanner
from govnav_sim.world import World
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.calibrate import calibrate, lookup

CHECKOUT = Path(__file__).resolve().parents[2]
CLUTTER = (CHECKOUT / "src/govnav_bringup/worlds/clutter.sdf").read_text()
ROOT = Path(os.environ["GAZEBO_CLASSIC"]).resolve()
CAR = load_vehicle()
ORIGIN, BAY = Pose(0.0, 0.0, 0.0), Pose(6.95, -2.5, math.pi / 2)


def open_loop(folder, vehicle, world, start, command, seconds):
    """Return Gazebo's states while the adapter is given `command(time)`, a speed and a steering angle, or None."""
    car, actuators, states = car_sdf(vehicle), Actuators(vehicle, timeout=0.2), []
    names = [plugin.findtext("joint_name") for plugin in classic.controllers(ElementTree.fromstring(car)).values()]
    with classic.running(ROOT, world, car, start, folder / "gazebo.log") as gazebo:
        while not states or states[-1].time - states[0].time < seconds:
            states.append(state := gazebo.read())
            if given := command(state.time - states[0].time):
                actuators.on_command(state.time, *given)
            joints = actuators.step(state.time + classic.STEPS * STEP / 2)
            gazebo.write([getattr(joints, name) for name in names])
    return states


@pytest.mark.parametrize(("name", "speed"), [("f1tenth", 1.0), ("f1tenth", -1.0), ("golf_cart", 1.0)])
def test_the_car_turns_on_the_vehicle_files_circle_and_the_watchdog_stops_it(tmp_path, name, speed):
    vehicle = load_vehicle(name)
    field = world_sdf(GridMap(np.zeros((4, 4), np.int8), 10.0, Pose(-20, -20, 0)), height=2.0)
    states = open_loop(tmp_path, vehicle, field, ORIGIN, lambda t: (speed, 1.0) if t < 6 else None, seconds=8)
    steady = [state for state in states if 4 < state.time - states[0].time < 6]
    length = sum(a.pose.distance(b.pose) for a, b in pairwise(steady))
    turn = np.ptp(np.unwrap([state.pose.yaw for state in steady]))
    print(f"\n{name} at {speed} m/s: curvature {turn / length / vehicle.max_curvature[0] - 1:+.2%} from the file's")
    assert turn / length == pytest.approx(vehicle.max_curvature[0], rel=0.01)
    assert np.mean([state.speed for state in steady]) == pytest.approx(speed, rel=0.01)
    assert abs(states[-1].speed) < 0.01
    assert states[-1].contacts == 0


def test_calibration_finds_the_car_of_the_vehicle_file(tmp_path):
    commands = teleoperation(TRUE, seed=0, seconds=41)
    field = world_sdf(GridMap(np.zeros((2, 2), np.int8), 50.0, Pose(-50, -50, 0)), height=1.0)
    states = open_loop(tmp_path, TRUE, field, ORIGIN, lambda t: commands[int(50 * t + 1e-6), 1:].tolist(), seconds=40)
    odometry = np.array([(state.time - states[0].time, *state.pose, state.speed) for state in states[::4]])
    odometry[:, 3] = np.unwrap(odometry[:, 3])
    found = calibrate(Recording(odometry, commands), CAR).measured
    for key in ("timing.delay", "steering.lag", "drive.lag", "steering.gain", "steering.bias", "drive.dead_band"):
        print(f"\n{key}: {found[key]} for {lookup(TRUE, key)}", end="")
        assert found[key] == pytest.approx(lookup(TRUE, key), abs=TRUE.timing.delay_error)


def test_the_rig_notices_a_contact(tmp_path):
    states = open_loop(tmp_path, CAR, CLUTTER, Pose(0, 0, math.pi), lambda _: (0.5, 0.0), seconds=2)
    first = next(state for state in states if state.contacts)
    assert first.pose.x == pytest.approx(-1 + CAR.body.front, abs=0.01)


def test_a_world_made_from_a_map_looks_as_it_does_in_the_simulator(tmp_path):
    grid = load_map(CHECKOUT / "maps" / "rooms.yaml")
    turned = Pose(2.0, -1.0, 0.7)
    grid = GridMap(grid.cells, grid.resolution, turned.compose(grid.origin))
    start = turned.compose(Pose(1.0, 1.2, 0.3))
    states = open_loop(tmp_path, CAR, world_sdf(grid, height=0.5), start, lambda _: None, seconds=0.2)
    seen = next(state for state in reversed(states) if len(state.ranges))
    expected = Scanner(CAR, World(grid), Errors.NONE, 0).scan(0.0, [seen.pose]).ranges
    # A beam that grazes a corner may fall either side of it.
    assert np.isclose(seen.ranges, expected, rtol=0, atol=CAR.lidar.range_error).mean() > 0.99


@pytest.fixture
def node(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    monkeypatch.setenv("ROS_DOMAIN_ID", "17")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    rclpy.init()
    yield rclpy.create_node("gazebo_rig")
    rclpy.shutdown()


def test_the_four_nodes_cross_the_clutter_and_back_into_the_bay(tmp_path, node):
    car, log, path, reasons = car_sdf(CAR), tmp_path / "nodes.log", [], set()
    client = ActionClient(node, NavigateToPose, "navigate_to_pose")
    governor = Inbox(node, GovernorState, "governor_state", best_effort(10))
    with (
        classic.running(ROOT, CLUTTER, car, ORIGIN, tmp_path / "gazebo.log") as gazebo,
        log.open("w") as output,
        Processes() as processes,
    ):
        bridge = Bridge(node, gazebo, car, CHECKOUT / "config" / "gazebo_bridge.yaml", CAR.timing.rate)
        for name in (*STACK, "gazebo_adapter"):
            processes.start(name, node_command(name, {"use_sim_time": "true"}), stdout=output, stderr=subprocess.STDOUT)

        def run_until(done, simulated=math.inf):
            deadline, count = time.monotonic() + 900, len(path)
            while not done():
                path.append(state := bridge.step())
                reasons.update(message.reason for message in governor)
                rclpy.spin_once(node, timeout_sec=0)
                assert state.contacts == 0, f"contact at {state.pose}"
                assert not processes.ended()
                assert time.monotonic() < deadline
                assert state.time - path[count].time < simulated, f"still at {state.pose}"

        try:
            run_until(lambda: bridge.pacer.all_present and "no_plan" in reasons and client.server_is_ready())
            accepted = client.send_goal_async(NavigateToPose.Goal(pose=pose_stamped(BAY, 0.0, "odom")))
            run_until(accepted.done)
            path.clear()
            reasons.clear()
            answer = accepted.result().get_result_async()
            run_until(answer.done, simulated=90)
        finally:
            print(log.read_text(), file=sys.stderr)

    moving = np.sign([state.speed for state in path if abs(state.speed) > 0.05])
    reversals, end = np.count_nonzero(np.diff(moving)), path[-1]
    print(
        f"\nParked in {end.time - path[0].time:.1f} s at up to {max(state.speed for state in path):.2f} m/s, with "
        f"{reversals} reversals, {end.pose.distance(BAY):.3f} m and {abs(end.pose.yaw - BAY.yaw):.3f} rad off. "
        f"The governor said: {', '.join(sorted(reasons))}"
    )
    assert answer.result().status == GoalStatus.STATUS_SUCCEEDED
    assert end.pose.distance(BAY) <= CAR.goal.position
    assert abs(end.pose.yaw - BAY.yaw) <= CAR.goal.heading
    assert abs(end.speed) < 0.02
    assert reversals >= 1
    assert not reasons & {"steering_response", "speed_response", "tracking_error", "intrusion"}
