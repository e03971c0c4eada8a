"""Nodes that take clouds, on a car whose base frame is above the ground and ahead of the rear axle.

The clouds are cast by perception/terrains.py, and show what the simulator's own lidar does not.
"""

import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from nav_msgs.msg import OccupancyGrid
from rosbags.rosbag2 import Reader
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2

from govnav.geometry import Pose
from govnav.point_cloud import MAX_POINTS, decode
from govnav.vehicle_file import change_vehicle, parse_vehicle, save_vehicle
from govnav_ros.convert import header, read_grid, transform_3d
from govnav_ros.inbox import Inbox, best_effort, latched
from govnav_ros.mounting import compare_mountings
from govnav_sim.ros.car import RosCar
from govnav_sim.ros.processes import GUARD, RECORDER
from perception.terrains import CARS, TALL, Block, World, cloud_of
from ros.rig import Rig, draw_world
from ros.test_guard import GuardRig

BASE = 0.15, 0.0, 0.1
"""The base frame, from the ground under the rear axle."""
RINGS = change_vehicle(CARS["rings"], lidar={"sweep_time": 0.0})
PIT = Block(2.6, -1.3, 0.0, 1.2, 1.0, -0.3, 0.0)
BEAM = Block(2.4, 0.0, 0.0, 0.4, 3.0, 0.18, 0.45)
BOX = Block(1.9, 0.9, 0.0, 0.3, 0.3, 0.0, 0.12)
WALLS = [Block(2.5, side * 2.7, 0.0, 9.0, 0.4, 0.0, 1.0) for side in (-1, 1)]
WALLS += [Block(2.5 + end * 4.2, 0.0, 0.0, 0.4, 6.0, 0.0, 1.0) for end in (-1, 1)]
ROOM = draw_world(lambda x, y: (abs(x) < 8) & (abs(y) < 5), (-8.5, -5.5), (8.5, 5.5), 0.25)


class CloudCar(RosCar):
    """Sends ten clouds a second, each of which `spoil` may change. The simulator's scans go to `planar`."""

    def __init__(self, node, settings, simulator, epoch, world):
        self.vehicle, self.world, self.spoil = settings.load_vehicle(), world, lambda _: None
        self._index = next(index for index, each in enumerate(self.vehicle.lidars) if each.is_3d)
        self._clouds = node.create_publisher(PointCloud2, "points", best_effort(5))
        self._random, self._sent = np.random.default_rng(0), 0
        planar = settings.model_copy(update={"scan_topic": "planar", "other_scan_topics": None})
        super().__init__(node, planar, simulator, epoch)

    def static_transforms(self):
        x, y, z, *angles = self._cloud().mount
        link = transform_3d("base_link", "roof", (*np.subtract((x, y, z), BASE), 0, 0, 0), 0.0)
        q = link.transform.rotation
        q.x, q.y, q.z, q.w = Rotation.from_euler("xyz", angles).as_quat().tolist()
        return [link, *super().static_transforms()]

    def advance(self, until):
        measured = super().advance(until)
        if (due := math.floor(10 * until + 1e-6)) > self._sent:
            self._sent, message = due, self.cloud_message(self._cloud(self.simulator.state))
            message.header.frame_id = "roof"
            self.spoil(message)
            self._clouds.publish(message)
        return measured

    def _cloud(self, state=None):
        now, (x, y, yaw) = (state.t, state.pose) if state else (0.0, (0.0, 0.0, 0.0))
        return cloud_of(self.world, self.vehicle, self._index, now, (x, y, 0, 0, 0, yaw), 0.0, self._random)


def rig_for(kind, folder, vehicle, world, **parameters):
    save_vehicle(vehicle, folder / "car.yaml")
    parameters |= {"vehicle": str(folder / "car.yaml"), "rear_axle_offset": -BASE[0], "bound": "lyapunov"}
    return kind(
        folder, ROOM, Pose(0.0, 0.0, 0.0), car=lambda *given: CloudCar(*given, world), true_vehicle=TALL, **parameters
    )


def watch(rig, name):
    """Return a function that waits for the places that RViz would show under this name, as x + iy."""
    inbox = Inbox(rig.node, PointCloud2, f"governor_node/{name}", best_effort(1))

    def places():
        rig.await_graph(inbox.has_message)
        return decode(list(inbox)[-1])[0] @ (1, 1j, 0)

    return places


def is_near(places, block):
    """Return whether there are some places, and most lie within 0.2 m of a block's outline from above."""
    offsets = places - complex(block.x, block.y)
    beyond = np.maximum(abs(offsets.real) - block.length / 2, abs(offsets.imag) - block.width / 2)
    return len(places) and np.median(beyond) < 0.2


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """The stack, with a 3D lidar alone, on a floor that is stated to be level."""
    vehicle = change_vehicle(RINGS, ground={"slope": 0.0})
    with rig_for(Rig, tmp_path_factory.mktemp("clouds"), vehicle, World(pits=[PIT]), scan_topic="points") as rig:
        rig.start().wait_until_ready()
        yield rig


def without_z(message):
    message.fields[2].name = "depth"


def cut_short(message):
    message.data = message.data[:100]


def too_large(message):
    message.width = MAX_POINTS + 1


def unplaced(message):
    message.header = header(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec, "mast")


@pytest.mark.parametrize(
    ("spoil", "reason", "detail"),
    [
        (without_z, "cloud_invalid", "/points: a cloud has no field 'z'"),
        (too_large, "cloud_too_large", "/points: a cloud has 2000001 points"),
        (unplaced, "cloud_invalid", "/points: waiting for a transform from 'mast'"),
    ],
)
def test_a_bad_cloud_is_named_until_good_ones_come(rig, spoil, reason, detail):
    rig.car.spoil = spoil
    rig.await_graph(lambda: rig.governor.reason == reason and "governor_node: drive" in rig.health, 60)
    rig.await_graph(lambda: detail in rig.health["governor_node: drive"].values[0].value, 60)
    rig.car.spoil = lambda _: None
    rig.run_until(lambda: rig.governor.reason == "no_plan", 5)


def test_bad_clouds_stop_the_car_until_good_ones_come_and_a_pit_is_shown_and_mapped(rig):
    missing, maps = watch(rig, "no_ground"), Inbox(rig.node, OccupancyGrid, "planner_node/map", latched())
    sent = rig.navigate(1.6, 0.0)
    rig.run_until(lambda: rig.speed > 0.1, 10)
    rig.car.spoil = cut_short
    rig.run_until(lambda: rig.governor.reason == "cloud_invalid" and rig.simulator.plant.at_rest, 4)
    assert not sent.done
    rig.car.spoil = lambda _: None
    rig.assert_arrives(sent, 1.6, 0.0)
    assert is_near(missing(), PIT)
    rig.await_graph(maps.has_message)
    grid = read_grid(list(maps)[-1])
    cells = (np.argwhere(grid.cells == 100) + 0.5) @ (1j, 1) * grid.resolution
    assert is_near(cells * np.exp(1j * grid.origin.yaw) + complex(*grid.origin[:2]), PIT)


def test_the_odometer_matches_clouds(tmp_path):
    vehicle = change_vehicle(RINGS, odometry={"scan_matching": True, "position_error": 0.015, "heading_error": 0.015})
    with rig_for(Rig, tmp_path, vehicle, World(WALLS), scan_topic="points") as rig:
        rig.start("odometry_node").await_graph(lambda: "odometry_node]: active" in rig.log())
        rig.await_graph(lambda: "scans_matched" in rig.reported, 60)


def test_the_guard_stops_for_a_beam_over_its_planar_lidar_and_all_sensors_are_recorded(tmp_path):
    camera = CARS["camera"].lidar.model_dump(exclude_unset=True)
    vehicle = parse_vehicle(TALL.model_dump() | {"other_lidars": [camera]})
    parameters = {"scan_topic": "planar", "other_scan_topics": ["points"], "steer": False}
    with rig_for(GuardRig, tmp_path, vehicle, World([BEAM, BOX]), record=str(tmp_path / "drive"), **parameters) as rig:
        low, high = watch(rig, "too_low"), watch(rig, "too_high")
        rig.start(*GUARD, RECORDER).await_graph(
            lambda: rig.pacer.all_present and rig.governor.reason == "command_stale"
        )
        rig.await_graph(lambda: "recording: into" in rig.log())
        rig.asked = 1.0, 0.0
        rig.run_until(lambda: rig.pose.x > 0.8 and "too_low" in {each.cause for each in rig.made}, 20)
        rig.stop(20)
        assert rig.pose.x + vehicle.body.front < BEAM.x - BEAM.length / 2
        assert is_near(low(), BEAM) and is_near(high(), BOX)
        recorder = rig.processes.children.pop(RECORDER)
        recorder.send_signal(signal.SIGINT)
        assert recorder.wait(60) == 0
    with Reader(tmp_path / "drive" / "bag") as bag:
        recorded = {each.topic: each.msgtype for each in bag.connections if each.msgcount}
    assert (recorded["/planar"], recorded["/points"]) == ("sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2")


def test_a_transform_that_disagrees_with_a_calibrated_camera_is_named():
    camera = change_vehicle(CARS["camera"], lidar={"calibrated": True})
    mount = cloud_of(World(), camera, 0, 0.0, (0, 0, 0, 0, 0, 0), 0.0, np.random.default_rng(0)).mount
    assert compare_mountings(camera, {0: mount}).name == "mounting_agrees"
    assert "0.000 m and 0.100 rad" in compare_mountings(camera, {0: (*mount[:5], mount[5] + 0.1)}).text


def test_the_nodes_load_nothing_for_clouds_until_one_comes():
    nodes = ", ".join(f"govnav_ros.{name}_node" for name in ("odometry", "governor", "planner", "guard"))
    code = (
        f"import sys, {nodes}; print([name for name in sys.modules if name.startswith('govnav') and 'cloud' in name])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
