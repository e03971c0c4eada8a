"""Frames, against closed forms, over a real node's topics."""

import math
import time
from array import array

import numpy as np
import pytest
import rclpy
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from govnav.geometry import Pose
from govnav_msgs import msg
from govnav_ros.convert import header, write_pose
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import Health
from govnav_ros.inbox import latched
from govnav_ros.interfaces import read_corrected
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
    q.x, q.y, q.z, q.w = Rotation.from_euler("xyz", (roll, pitch, yaw)).as_quat().tolist()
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
    frames.odom = frames.wheels = "odom"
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


def test_a_scan_is_passed_on_as_its_driver_sent_it(node):
    ranges = np.array([0.0, math.nan, math.inf, -math.inf, 65.533, 0.004, 1.5], np.float32)
    message = scan_in("base_link")
    message.ranges, message.time_increment, message.range_max = array("f", ranges.tobytes()), -0.25, 30.0
    scan = with_static(node).scan(message)
    np.testing.assert_array_equal(scan.ranges, ranges)
    assert (scan.stamp, scan.time_increment, scan.range_min, scan.range_max) == (1.0, -0.25, 0.0, 30.0)


def corrected(stamp, odom_pose, run=1):
    names = {"frame": "odom_corrected", "odom_frame": "odom", "matching": "matched"}
    message = msg.Odometry(stamp=stamp, odom_pose=np.array(odom_pose), drift=np.array([0.5, 0.25]), run=run, **names)
    return read_corrected(message)


def test_a_localization_goes_with_the_correction_of_its_own_moment(node):
    """The wheels' frame turns by 0.1 rad a sample, while the map stands still in the corrected frame."""
    frames, truth = with_static(node), Pose(2.0, 1.0, 0.5)
    publisher = node.create_publisher(TFMessage, "/tf", 10)

    def localize(sample):
        odom = truth.inverse().compose(Pose(0.0, 0.0, 0.1 * sample))
        publisher.publish(TFMessage(transforms=[transform("map", "odom", odom, 10 + 0.02 * sample)]))
        return frames.locate("map")

    for sample in range(3):
        frames.corrected_odometry(corrected(10 + 0.02 * sample, (0.0, 0.0, 0.1 * sample)))
    assert eventually(frames, 10.04, lambda: localize(1)) == pytest.approx(truth)
    for sample in (2, 3, 3):  # The last is ahead of the corrected odometry.
        frames.update(10.06)
        assert localize(sample) == pytest.approx(truth)


def test_a_restarted_odometer_is_told_apart_and_the_wheels_bridge_its_frames(node):
    frames = with_static(node)
    assert frames.corrected_odometry(corrected(1.0, (1.0, 2.0, 0.5))).drift == (0.5, 0.25)
    frames.corrected_odometry(corrected(2.0, (3.0, 2.0, 0.0)))
    place = frames.first.inverse().compose(Pose(4.0, 2.0, 0.0))
    assert frames.corrected_odometry(corrected(3.0, (0.0, 0.0, 0.0), run=2)).drift is None
    assert frames.first.compose(place) == pytest.approx((1.0, 0.0, 0.0))
    assert frames.corrected_odometry(corrected(4.0, (0.0, 0.0, 0.0), run=2)).drift == (0.5, 0.25)
