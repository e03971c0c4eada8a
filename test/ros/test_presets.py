"""Each preset in config/, on a car that has the conventions and quirks of the real thing."""

import math
from array import array
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle_file import load_vehicle
from govnav_ros.convert import write_grid, write_pose
from govnav_ros.inbox import best_effort, latched
from govnav_sim.ros.car import RosCar, transform
from ros.rig import Rig, room

CONFIG = Path(__file__).parents[2] / "config"


def assert_named(car, drive, odometry, scan):
    """The names are the real car's, so they are not taken from the preset on trust."""
    assert (car.settings.drive_topic, car.settings.odom_topic, car.settings.scan_topic) == (drive, odometry, scan)


class StockF1tenth(RosCar):
    """No odometry until the first command, no speed below 0.05 m/s, and no localization."""

    commanded = False

    def __init__(self, *arguments):
        super().__init__(*arguments)
        assert_named(self, "drive", "odom", "scan")

    def obey(self, message):
        self.commanded = True
        super().obey(message)

    def send(self, publisher, message):
        if self.commanded or publisher is self.scans:
            publisher.publish(message)

    def odometry_message(self, odometry):
        speed = self.simulator.state.speed
        return super().odometry_message(replace(odometry, speed=speed if abs(speed) >= 0.05 else 0.0))

    def transforms(self, odometry):
        return super().transforms(odometry)[1:]


class Gym(RosCar):
    """Odometry in `map`, prefixed frames, the lidar's mounting on /tf, sensors at 250 Hz, and the map on `map`."""

    def __init__(self, node, *arguments):
        super().__init__(node, *arguments)
        assert_named(self, "drive", "ego_racecar/odom", "scan")
        grid = write_grid(self.simulator.world.grid, 0.0, "map")
        node.create_publisher(type(grid), "map", latched()).publish(grid)

    def odometry_message(self, odometry):
        message = super().odometry_message(odometry)
        message.header.frame_id, message.child_frame_id = "map", "ego_racecar/base_link"
        return message

    def scan_message(self, scan):
        message = super().scan_message(replace(scan, range_min=0.0, ranges=np.minimum(scan.ranges, scan.range_max)))
        message.header.frame_id, message.scan_time = "ego_racecar/laser", 0.0
        return message

    def transforms(self, odometry):
        time, mount = odometry.stamp + self.epoch, Pose(0.275, 0.0, 0.0)
        return [
            transform("map", "ego_racecar/base_link", self._base(odometry), time),
            transform("ego_racecar/base_link", "ego_racecar/laser", mount, time),
        ]

    def static_transforms(self):
        return []


class SteeringController(RosCar):
    """Takes a stamped yaw rate, drops one that is old, centres the wheels at rest, and keeps `odom` off /tf."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        assert_named(self, "ackermann_steering_controller/reference", "ackermann_steering_controller/odometry", "scan")

    def obey(self, message):
        speed, yaw_rate = message.twist.linear.x, message.twist.angular.z
        if self.time - message.header.stamp.sec - message.header.stamp.nanosec * 1e-9 < 1.0:
            steering = math.atan(yaw_rate * 0.33 / speed) if abs(speed) > 1e-6 else 0.0
            self.simulator.command(Command(0.0, speed, steering))

    def transforms(self, odometry):
        return super().transforms(odometry)[:1]


class GolfCart(RosCar):
    """`base_link` between the axles, best-effort odometry of a turned antenna, and a lidar that hangs upside down."""

    AXLE_TO_BASE, ANTENNA = Pose(0.825, 0.0, 0.0), Pose(0.3, -0.4, 1.0)

    def __init__(self, node, *arguments):
        super().__init__(node, *arguments)
        assert_named(self, "drive", "odom", "scan")
        kind = self.odometry.msg_type
        node.destroy_publisher(self.odometry)
        self.odometry = node.create_publisher(kind, "odom", best_effort(5))

    def odometry_message(self, odometry):
        message, mount = super().odometry_message(odometry), self.AXLE_TO_BASE.compose(self.ANTENNA)
        message.child_frame_id = "antenna"
        write_pose(odometry.pose.compose(mount), message.pose.pose.position, message.pose.pose.orientation)
        twist = message.twist.twist
        velocity = (odometry.speed + 1j * twist.angular.z * complex(mount.x, mount.y)) * np.exp(-1j * mount.yaw)
        twist.linear.x, twist.linear.y = float(velocity.real), float(velocity.imag)
        return message

    def scan_message(self, scan):
        message = super().scan_message(scan)
        message.ranges = array("f", reversed(message.ranges))
        return message

    def static_transforms(self):
        lidar = transform("base_link", "laser", Pose(self.simulator.vehicle.lidar.x - self.AXLE_TO_BASE.x, 0, 0), 0.0)
        q = lidar.transform.rotation
        q.x, q.y, q.z, q.w = 1.0, 0.0, 0.0, 0.0
        return [lidar, transform("base_link", "antenna", self.ANTENNA, 0.0)]


PRESETS = {
    "f1tenth_stock": (StockF1tenth, load_vehicle("f1tenth_stock"), 1, "odom"),
    "f1tenth_gym_ros": (Gym, load_vehicle("f1tenth_gym"), 1, "map"),
    "ros2_control": (SteeringController, load_vehicle(), 1, "map"),
    "golf_cart": (GolfCart, load_vehicle("golf_cart"), 3, "map"),
}


@pytest.fixture
def rig(preset, tmp_path):
    car, vehicle, scale, _ = PRESETS[preset]
    start = Pose(-3.0 * scale, 0.1 * scale, 0.0)
    with Rig(tmp_path, room(scale), start, config=CONFIG / f"{preset}.yaml", car=car, true_vehicle=vehicle) as rig:
        yield rig.start().wait_until_ready()


@pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=[pytest.mark.long] * (name == "golf_cart")) for name in PRESETS]
)
def test_the_car_drives_round_a_pillar_and_then_back_up(rig, preset):
    *_, scale, frame = PRESETS[preset]
    goal = 3.0 * scale, 0.0, 0.0
    rig.assert_arrives(rig.navigate(*goal, frame), *goal)
    if rig.vehicle.drive.reverse:
        goal = 1.2 * scale, -0.5 * scale, 0.3
        rig.assert_arrives(rig.navigate(*goal, frame), *goal)
        assert rig.simulator.trajectory()[:, 5].min() < -0.2
    assert not rig.reported & {"steering_response", "speed_response", "tracking_error", "odometry_speed", "intrusion"}


def test_every_preset_is_tested():
    presets = {path.stem for path in CONFIG.glob("*.yaml") if "ros__parameters" in path.read_text()}
    assert presets == {*PRESETS, "guard_f1tenth", "guard_nav2"}  # test_guard.py has those two.
