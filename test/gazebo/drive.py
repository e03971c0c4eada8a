"""The car in Gazebo Harmonic. `make test-gazebo` runs this file; its name keeps it out of the ordinary test run."""

import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rclpy
from action_msgs.msg import GoalStatus
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2

from benchmarks.worlds import generate, write_suite
from gazebo import harmonic
from gazebo.bridge import Bridge
from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map
from govnav.messages import Scan
from govnav.planning import Goal
from govnav.point_cloud import decode
from govnav.reasons import Reason
from govnav.vehicle_file import load_vehicle, parse_vehicle, save_vehicle
from govnav_msgs.msg import GovernorState
from govnav_ros.gazebo_joints import Actuators
from govnav_ros.inbox import Inbox, best_effort
from govnav_sim.loop import simulate
from govnav_sim.options import Options
from govnav_sim.ros.processes import STACK, Processes, node_command
from govnav_sim.shipped import find_case
from govnav_sim.suite import load_suite
from govnav_sim.terrain_file import Heights, Overhang, Patch, load_heights
from govnav_tools.gazebo.car import car_sdf
from govnav_tools.gazebo.sensors import bridge_yaml
from govnav_tools.gazebo.vehicle import in_gazebo
from govnav_tools.gazebo.world import STEP, wall_height, world_sdf
from perception.terrains import Block, World
from ros.rig import free_domain, goal_pose
from tools.calibration.rooms import Driver, as_recording, room_map, write_room_bag

CHECKOUT = Path(__file__).resolve().parents[2]
CLUTTER = (CHECKOUT / "src/govnav_bringup/worlds/clutter.sdf").read_text()
CAR = load_vehicle()
ORIGIN, BAY = Pose(0.0, 0.0, 0.0), Goal(6.95, -2.5, math.pi / 2)
SLOWEST = 1.2
"""Times as long as in govnav's own simulator."""


def world_of(grid, vehicle, heights=None):
    return world_sdf(grid, wall_height(vehicle), heights)


def open_loop(folder, vehicle, world, start, command, seconds):
    """Return the recording, and the time of any contact, while the adapter is given `command(time, pose)`."""
    actuators, odometry, scans, commands = Actuators(vehicle, timeout=0.2), [], [], []
    now, pose, contact, period = 0.0, start, None, harmonic.STEPS * STEP
    with harmonic.running(world, car_sdf(vehicle), start, folder) as gazebo:
        while now < seconds and contact is None:
            if round(now / period) % 4 == 0 and (given := command(now, pose)):
                actuators.on_command(now, *given)
                commands.append((now, *given))
            exchange = gazebo.step(actuators.step(now + period / 2))
            now, contact = exchange.time, exchange.time if exchange.contact else None
            for _, message in exchange.messages:
                if isinstance(message, Scan):
                    scans.append((now, message))
                else:
                    pose = message.pose
                    odometry.append((message.stamp, *pose, message.speed, now - message.stamp))
    return as_recording(odometry, commands, scans, scans[0][1].mount), contact


@pytest.mark.parametrize(("name", "speed"), [("f1tenth", -1.0), ("golf_cart", 1.0)])
def test_the_car_turns_on_the_vehicle_files_circle_and_the_watchdog_stops_it(tmp_path, name, speed):
    vehicle = load_vehicle(name)
    field = world_of(GridMap(np.zeros((4, 4), np.int8), 10.0, Pose(-20, -20, 0)), vehicle)
    drive, contact = open_loop(tmp_path, vehicle, field, ORIGIN, lambda t, _: (speed, 1.0) if t < 3 else None, 4)
    steady = drive.odometry[(drive.odometry[:, 0] > 2) & (drive.odometry[:, 0] < 3)]
    curvature = np.ptp(steady[:, 3]) / sum(math.dist(*pair) for pair in pairwise(steady[:, 1:3]))
    print(f"\n{name} at {speed} m/s: curvature {curvature / vehicle.max_curvature[0] - 1:+.2%} from the file's")
    assert curvature == pytest.approx(vehicle.max_curvature[0], rel=0.01)
    assert steady[:, 4].mean() == pytest.approx(speed, rel=0.01)
    assert abs(drive.odometry[-1, 4]) < 0.01 and contact is None


def test_the_rig_notices_a_contact(tmp_path):
    drive, contact = open_loop(tmp_path, CAR, CLUTTER, Pose(0, 0, math.pi), lambda *_: (0.5, 0.0), 2)
    assert contact and drive.odometry[-1, 1] == pytest.approx(-1 + CAR.body.front, abs=0.02)


def test_each_3d_sensor_sees_the_maps_heights_where_they_are(tmp_path):
    camera = {"x": 0.8, "y": 0.1, "z": 0.6, "pitch": 0.3, "yaw": 0.1, "field_of_view": 1.5, "beams": 160, "rows": 90}
    camera |= {"lowest": -0.5, "highest": 0.5, "optical": True, "rate": 10, "range": 8}
    vehicle = parse_vehicle(load_vehicle("hunter").model_dump() | {"other_lidars": [camera]})
    pit = Patch(x=4.0, y=1.5, length=2.0, width=1.0, height=-0.3)
    ramp = Patch(x=4.0, y=-1.5, yaw=0.3, length=3.0, width=1.5, height=0.15, slope=0.1)
    heights = Heights(
        ground=(pit, ramp), overhangs=(Overhang(x=3.0, y=0.0, length=0.6, width=0.8, bottom=0.4, top=0.5),)
    )
    solids = [Block(4.0, -1.5, 0.3, 3.0, 1.5, -1.0, 0.15, 0.1), Block(3.0, 0.0, 0.0, 0.6, 0.8, 0.4, 0.5)]
    truth = World(solids, [Block(4.0, 1.5, 0.0, 2.0, 1.0, -0.3, 0.0)])
    world, clouds = world_of(GridMap(np.zeros((4, 4), np.int8), 10.0, Pose(-20, -20, 0)), vehicle, heights), {}
    with harmonic.running(world, car_sdf(vehicle), ORIGIN, tmp_path) as gazebo:
        while (exchange := gazebo.step([0.0] * 4)).time < 0.6:
            clouds |= {frame: each for frame, each in exchange.messages if isinstance(each, PointCloud2)}
    for frame, lidar in zip(("laser", "laser_2"), in_gazebo(vehicle).lidars, strict=True):
        points, start = decode(clouds[frame])[0], np.array([lidar.x, lidar.y, lidar.z])
        assert (clouds[frame].height, clouds[frame].width) == (lidar.rows, lidar.beams)
        assert np.arctan2(points[:, 2], np.hypot(*points.T[:2])).min() == pytest.approx(lidar.lowest, abs=0.02)
        points = Rotation.from_euler("xyz", (lidar.roll, lidar.pitch, lidar.yaw)).apply(points)
        ranges = np.linalg.norm(points, axis=1)
        near = (ranges > 1.2) & (ranges < 6)
        ways = points[near] / ranges[near, None]
        errors = abs((ranges[near] - truth.cast(np.tile(start, (len(ways), 1)), ways)) * ways[:, 2])
        print(f"\n{frame}: 99% of {len(errors)} heights are within {np.quantile(errors, 0.99, method='lower'):.4f} m")
        assert len(errors) > 3000 and np.mean(errors < vehicle.body.step / 3) > 0.98
        assert (points[near, 2] + lidar.z).min() < -0.1


def govnav(*arguments):
    return subprocess.run([sys.executable, "-m", "govnav_tools.cli", *map(str, arguments)]).returncode


@pytest.mark.parametrize(("name", "scale", "case"), [("f1tenth", 1.0, "car_park"), ("golf_cart", 5.0, "yard_turn")])
def test_calibration_confirms_the_vehicle_file_and_its_own_drives_too(tmp_path, node, name, scale, case):
    vehicle = load_vehicle(name)
    world, driver = world_of(room_map(scale), vehicle), Driver(vehicle, scale=scale)
    drive, contact = open_loop(tmp_path, vehicle, world, ORIGIN, driver.command, 20 * math.sqrt(scale))
    assert contact is None
    bag = write_room_bag(tmp_path / "bag", drive)
    save_vehicle(in_gazebo(vehicle), tmp_path / "true.yaml")
    assert govnav("calibrate", bag, "--vehicle", name, "--out", tmp_path / "calibrated.yaml") == 0
    assert govnav("check", bag, "--vehicle", tmp_path / "true.yaml") == 0
    assert_drives(tmp_path, node, name, find_case(case), tmp_path / "calibrated.yaml")


def rasterize(world_text):
    """Return the map of a world's upright boxes and cylinders."""
    points = np.add.outer(1j * np.arange(-3.2, 3.2, 0.02), np.arange(-1.2, 9.2, 0.02)) + (0.01 + 0.01j)
    solid = np.zeros(points.shape, bool)
    for model in ElementTree.fromstring(world_text).iter("model"):
        x, y, *_, yaw = map(float, model.findtext("pose").split())
        local = (points - complex(x, y)) * np.exp(-1j * yaw)
        if size := model.findtext("link/collision/geometry/box/size"):
            length, width, _ = map(float, size.split())
            solid |= (np.abs(local.real) < length / 2) & (np.abs(local.imag) < width / 2)
        elif radius := model.findtext("link/collision/geometry/cylinder/radius"):
            solid |= np.abs(local) < float(radius)
    return GridMap(np.where(solid, 100, 0).astype(np.int8), 0.02, Pose(-1.2, -3.2, 0.0))


def test_the_demo_room(tmp_path, node):
    save_map(rasterize(CLUTTER), tmp_path / "clutter.yaml")
    case = replace(find_case("rooms"), name="demo room", map=tmp_path / "clutter.yaml", start=ORIGIN, goal=BAY)
    assert_drives(tmp_path, node, "f1tenth", case, world=CLUTTER)


@pytest.mark.parametrize("index", range(5))
def test_a_field_of_cylinders(tmp_path, node, index):
    cases = load_suite(Path(os.environ.get("GAZEBO_SUITE") or write_suite(generate(5), tmp_path)))
    assert_drives(tmp_path, node, "f1tenth", cases[index * len(cases) // 5])


@pytest.mark.parametrize(("name", "case"), [("f1tenth", "car_park"), ("golf_cart", "yard"), ("hunter", "depot")])
def test_a_shipped_case(tmp_path, node, name, case):
    assert_drives(tmp_path, node, name, find_case(case))


@pytest.fixture
def node(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    monkeypatch.setenv("ROS_DOMAIN_ID", str(free_domain()))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", str(CHECKOUT / "config" / "large_clouds.xml"))
    rclpy.init()
    yield rclpy.create_node("gazebo_rig")
    rclpy.shutdown()


def assert_drives(folder, node, name, case, calibrated=None, world=None):
    """The nodes, as processes, take the car to the goal. Without a `calibrated` file they get the launch file's."""
    vehicle, log, reasons = load_vehicle(name), folder / "nodes.log", set()
    save_vehicle(in_gazebo(vehicle), folder / "vehicle.yaml")
    car, client = car_sdf(vehicle), ActionClient(node, NavigateToPose, "navigate_to_pose")
    governor = Inbox(node, GovernorState, "governor_state", best_effort(10))
    world = world or world_of(load_map(case.map), vehicle, load_heights(case.map))
    with (
        harmonic.running(world, car, case.start, folder) as gazebo,
        log.open("w") as output,
        Processes() as processes,
    ):
        bridge = Bridge(node, gazebo, car, bridge_yaml(vehicle), vehicle.timing.rate)
        for each in (*STACK, "gazebo_adapter"):
            file = calibrated if calibrated and each in STACK else folder / "vehicle.yaml"
            command = node_command(each, {"use_sim_time": "true", "vehicle": str(file)})
            processes.start(each, command, stdout=output, stderr=subprocess.STDOUT)

        def run_until(done, until=math.inf):
            deadline = time.monotonic() + 900
            while True:
                exchange = bridge.step()
                reasons.update(Reason(message.reason) for message in governor)
                rclpy.spin_once(node, timeout_sec=0)
                assert not exchange.contact, f"contact at {bridge.latest}"
                assert not processes.ended() and time.monotonic() < deadline, log.read_text()
                assert exchange.time < until, f"still at {bridge.latest}\n{log.read_text()}"
                if done():
                    return exchange.time

        run_until(lambda: bridge.pacer.all_present and client.server_is_ready() and "sdp_bounds" in log.read_text())
        began = run_until(lambda: Reason.NO_PLAN in reasons)
        reasons.clear()
        accepted = client.send_goal_async(
            NavigateToPose.Goal(pose=goal_pose(case.goal.x, case.goal.y, case.goal.yaw, frame="odom"))
        )
        run_until(accepted.done)
        answer = accepted.result().get_result_async()
        took, text = run_until(answer.done, began + case.time_limit) - began, log.read_text()
        run_until(lambda: bridge.latest.stamp > began + took + 0.5)

    own, end = simulate(case, Options(vehicle)).result["time"], bridge.latest
    print(f"\n{case.name}{' when calibrated' * bool(calibrated)}: {took:.2f} s, or {took / own:.2f} times {own:.2f} s")
    assert answer.result().status == GoalStatus.STATUS_SUCCEEDED, text
    assert math.dist(end.pose[:2], (case.goal.x, case.goal.y)) <= vehicle.goal.position
    assert abs(end.speed) < 0.02
    assert case.goal.yaw is None or abs(wrap(end.pose.yaw - case.goal.yaw)) <= vehicle.goal.heading
    assert not any(reason.is_fault for reason in reasons) and "[ERROR]" not in text, text
    assert took <= SLOWEST * own, text
