"""Stands in for ros_gz_bridge and the odometry and lidar systems, wired by the real model and bridge configuration."""

import math
import time
from array import array
from collections import deque
from xml.etree import ElementTree

import numpy as np
import yaml
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64
from tf2_msgs.msg import TFMessage

from gazebo.classic import STEPS, controllers
from govnav_ros.convert import header, write_pose
from govnav_ros.inbox import Inbox, reliable
from govnav_sim.ros.car import transform
from govnav_sim.ros.pacer import Pacer

SPEED_WINDOW = 10
"""Physics steps over which Harmonic's OdometryPublisher averages the speed."""


class Bridge:
    def __init__(self, node, gazebo, car_text, config, rate):
        car = ElementTree.fromstring(car_text)
        names = {entry["gz_topic_name"]: entry["ros_topic_name"] for entry in yaml.safe_load(config.read_text())}
        self._odometer = car.find(".//plugin[@name='gz::sim::systems::OdometryPublisher']")
        self._lidar = car.find(".//sensor")
        self._odometry = node.create_publisher(Odometry, names[self._odometer.findtext("odom_topic")], reliable(10))
        self._tf = node.create_publisher(TFMessage, names[self._odometer.findtext("tf_topic")], reliable(10))
        self._scans = node.create_publisher(LaserScan, names[self._lidar.findtext("topic")], reliable(10))
        self._joints = [Inbox(node, Float64, names[topic], reliable(10)) for topic in controllers(car)]
        self._targets = [None] * len(self._joints)
        self._gazebo, self._recent = gazebo, deque(maxlen=SPEED_WINDOW // STEPS + 1)
        self._odometry_at = -math.inf
        self.pacer = Pacer(node, rate, math.inf)

    def step(self):
        """Publish Gazebo's state, wait for the nodes that are due to answer, and let physics go on."""
        state = self._gazebo.read()
        self._recent.append(state)
        period = 1 / float(self._odometer.findtext("odom_publish_frequency"))
        if len(self._recent) > 1 and state.time - self._odometry_at > period - 1e-6:
            self._publish_odometry(state)
        if len(state.ranges):
            self._publish_scan(state)
        self.pacer.announce(state.time, state.time)
        deadline = time.monotonic() + 1
        for index, inbox in enumerate(self._joints):
            while not (values := list(inbox)) and self._targets[index] is not None and time.monotonic() < deadline:
                time.sleep(0.0003)
            if values:
                self._targets[index] = values[-1].data
        self._gazebo.write([target or 0.0 for target in self._targets])
        return state

    def _publish_odometry(self, state):
        self._odometry_at, old = state.time, self._recent[0]
        frame, child = self._odometer.findtext("odom_frame"), self._odometer.findtext("robot_base_frame")
        message = Odometry(header=header(state.time, frame), child_frame_id=child)
        write_pose(state.pose, message.pose.pose.position, message.pose.pose.orientation)
        moved = old.pose.inverse().compose(state.pose)
        message.twist.twist.linear.x = moved.x / (state.time - old.time)
        message.twist.twist.angular.z = math.remainder(moved.yaw, math.tau) / (state.time - old.time)
        self._tf.publish(TFMessage(transforms=[transform(frame, child, state.pose, state.time)]))
        self._odometry.publish(message)

    def _publish_scan(self, state):
        first, last, near, far = (
            float(self._lidar.findtext(f"lidar/{key}"))
            for key in ("scan/horizontal/min_angle", "scan/horizontal/max_angle", "range/min", "range/max")
        )
        message = LaserScan(
            header=header(state.time, self._lidar.findtext("gz_frame_id")),
            angle_min=first,
            angle_max=last,
            angle_increment=(last - first) / (len(state.ranges) - 1),
            range_min=near,
            range_max=far,
            ranges=array("f", state.ranges.astype(np.float32).tobytes()),
        )
        self._scans.publish(message)
