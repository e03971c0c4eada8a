"""Frames, against closed forms, over a real node's topics."""

import math
import time

import numpy as np
import pytest
import rclpy
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from tf_transformations import quaternion_from_euler

from govnav.geometry import Pose
from govnav_ros.convert import header, write_pose
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import Health
from govnav_ros.inbox import latched
from govnav_ros.settings import CarSettings
from govnav_sim.ros.car import transform
from ros.rig import free_domain


@pytest.fixture
def node():
    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=free_domain())
    node = rclpy.create_node("test", context=context, enable_rosout=False)
    yield node
    node.destroy_node()
    rclpy.shutdown(context=context)


def link(parent, child, x=0.0, y=0.0, roll=0.0, pitch=0.0, yaw=0.0, stamp=0.0):
    message = transform(parent, child, Pose(x, y, 0.0), stamp)
    q = message.transform.rotation
    q.x, q.y, q.z, q.w = map(float, quaternion_from_euler(roll, pitch, yaw))
    return message


def eventually(frames, now, ask):
    """Return the answer once the transforms have crossed DDS."""
    for _ in range(2000):
        frames.update(now)
        try:
            return ask()
        except FrameError as error:
            if error.name not in ("transform_missing", "transform_stale"):
                raise
        time.sleep(0.005)
    return ask()


def with_static(node, *links, **settings):
    frames = Frames(node, CarSettings.parse(settings), Health(node))
    node.create_publisher(TFMessage, "/tf_static", latched()).publish(TFMessage(transforms=list(links)))
    return frames


def scan_in(frame):
    return LaserScan(header=header(1.0, frame), angle_min=-1.0, angle_increment=0.5, ranges=[1.0, 2.0])


@pytest.mark.parametrize(("roll", "pitch", "bearing"), [(0, 0, -0.7), (math.pi, 0, 1.3), (0, math.pi, 1.3 + math.pi)])
def test_the_first_beam_points_where_the_lidars_mounting_sends_it(node, roll, pitch, bearing):
    links = link("base_link", "mast", x=0.1), link("mast", "laser", x=0.2, y=0.05, roll=roll, pitch=pitch, yaw=0.3)
    frames = with_static(node, *links, rear_axle_offset=-0.5)
    scan = eventually(frames, 1.0, lambda: frames.scan(scan_in("/laser")))
    assert scan.mount[:2] == pytest.approx((0.8, 0.05))
    assert math.remainder(scan.mount.yaw + scan.angle_min - bearing, math.tau) == pytest.approx(0, abs=1e-9)
    assert scan.angle_increment == (-0.5 if roll or pitch else 0.5)


def test_a_tilted_lidar_is_refused(node):
    frames = with_static(node, link("base_link", "laser", pitch=0.5))
    with pytest.raises(FrameError, match="'laser' is 29 degrees from level"):
        eventually(frames, 1.0, lambda: frames.scan(scan_in("laser")))


def test_odometry_of_another_frame_is_moved_to_the_rear_axle(node):
    mount, axle, speed, yaw_rate = Pose(1.0, 0.4, 0.6), Pose(3.0, -2.0, 1.0), -1.5, 0.8
    frames = with_static(node, link("base_link", "gnss", mount.x - 0.3, mount.y, yaw=mount.yaw), rear_axle_offset=-0.3)
    message = Odometry(header=header(1.0, "world"), child_frame_id="gnss")
    write_pose(axle.compose(mount), message.pose.pose.position, message.pose.pose.orientation)
    velocity = complex(speed - yaw_rate * mount.y, yaw_rate * mount.x) * np.exp(-1j * mount.yaw)
    twist = message.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = float(velocity.real), float(velocity.imag), yaw_rate
    odometry = eventually(frames, 1.0, lambda: frames.odometry(message))
    assert (*odometry.pose, odometry.speed) == pytest.approx((*axle, speed))
    assert frames.odom == "world"


def test_odometry_without_an_orientation_is_refused(node):
    message = Odometry()
    message.pose.pose.orientation.w = 0.0
    with pytest.raises(FrameError, match="not a unit quaternion"):
        with_static(node).odometry(message)


def test_a_transform_goes_stale_and_survives_a_clock_that_jumps_back(node):
    frames = with_static(node)
    frames.odom = "odom"
    publisher = node.create_publisher(TFMessage, "/tf", 10)

    def locate(x, stamp):
        publisher.publish(TFMessage(transforms=[link("map", "odom", x=x, stamp=stamp)]))
        return frames.locate("map")

    assert eventually(frames, 100.0, lambda: locate(1.0, 100.0)).x == pytest.approx(-1)
    frames.update(101.5)
    with pytest.raises(FrameError, match="recent transform from 'map' to 'odom'"):
        frames.locate("map")
    assert frames.locate("map", fresh=False).x == pytest.approx(-1)
    assert eventually(frames, 50.0, lambda: locate(2.0, 50.0)).x == pytest.approx(-2)
