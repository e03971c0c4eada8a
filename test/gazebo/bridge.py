"""Stands in for ros_gz_bridge, wired by the real model and bridge configuration. Physics waits for the nodes."""

import math
import time
from array import array
from xml.etree import ElementTree

import numpy as np
import yaml
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Float64

from gazebo.harmonic import joint_topics, sensor_topics
from govnav.messages import Scan
from govnav_ros.convert import header, write_pose
from govnav_ros.inbox import Inbox, reliable
from govnav_sim.ros.pacer import Pacer


class Bridge:
    def __init__(self, node, gazebo, car_text, config, rate):
        car = ElementTree.fromstring(car_text)
        names = {entry["gz_topic_name"]: entry["ros_topic_name"] for entry in yaml.safe_load(config)}
        self._odometry = node.create_publisher(Odometry, names[car.findtext(".//odom_topic")], reliable(10))
        self._sensors = {
            frame: node.create_publisher(PointCloud2 if "/points" in topic else LaserScan, names[topic], reliable(10))
            for frame, topic in sensor_topics(car).items()
        }
        self._joints = [Inbox(node, Float64, names[topic], reliable(10)) for topic in joint_topics(car)]
        self._targets = [None] * len(self._joints)
        self._gazebo, self._frame = gazebo, car.findtext(".//odom_frame")
        self.pacer = Pacer(node, rate, math.inf, "odom")
        self.latest = None
        """The newest odometry, which is the true pose."""

    def step(self):
        """Let physics go on, publish what it sends, and wait for the nodes that are due to answer."""
        exchange = self._gazebo.step(target or 0.0 for target in self._targets)
        for frame, message in exchange.messages:
            if isinstance(message, Scan):
                self._sensors[frame].publish(_scan_message(frame, message))
            elif isinstance(message, PointCloud2):
                self._sensors[frame].publish(message)
            else:
                self.latest = message
                odometry = Odometry(header=header(message.stamp, self._frame), child_frame_id=frame)
                write_pose(message.pose, odometry.pose.pose.position, odometry.pose.pose.orientation)
                odometry.twist.twist.linear.x = message.speed
                self._odometry.publish(odometry)
        self.pacer.announce(exchange.time, exchange.time)
        deadline = time.monotonic() + 1
        for index, inbox in enumerate(self._joints):
            while not (values := list(inbox)) and self._targets[index] is not None and time.monotonic() < deadline:
                time.sleep(0.0003)
            if values:
                self._targets[index] = values[-1].data
        return exchange


def _scan_message(frame, scan):
    return LaserScan(
        header=header(scan.stamp, frame),
        angle_min=scan.angle_min,
        angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        angle_increment=scan.angle_increment,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=array("f", scan.ranges.astype(np.float32).tobytes()),
    )
