"""The simulated car, with the topics and transforms that a real one has."""

from __future__ import annotations

import math
import time
from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, Vector3
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import Imu as ImuMessage
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from govnav.geometry import Pose
from govnav.messages import Cloud, Command, Imu, Odometry, Scan
from govnav.vehicle import Lidar
from govnav_ros.car import DRIVE_TYPES, read_drive_message
from govnav_ros.convert import header, transform, transform_3d, write_points, write_pose
from govnav_ros.inbox import Inbox, best_effort, latched, reliable
from govnav_ros.settings import CarSettings
from govnav_sim.clouds import mount_of
from govnav_sim.link import Measurement
from govnav_sim.simulator import Simulator

ORIGIN = Pose(0.0, 0.0, 0.0)
LONGEST_GAP = 5.0
"""s by which the simulator may fall behind the system clock and still catch up."""


class RosCar:
    """Publishes each sensor's messages and `map` → `odom` → the base frame → `laser`, and obeys the drive topic.

    Stamps are the simulator's time plus `epoch`. Subclasses override the methods that make and read messages.
    """

    def __init__(self, node: Node, settings: CarSettings, simulator: Simulator, epoch: float) -> None:
        self.settings, self.simulator, self.epoch = settings, simulator, epoch
        self.localizes = True
        """Whether it publishes `map` → `odom`."""
        self.odometry = node.create_publisher(OdometryMessage, settings.odom_topic, reliable(10))
        topics = settings.scan_topics(simulator.vehicle)
        self._lidars = [
            node.create_publisher(PointCloud2 if lidar.is_3d else LaserScan, topic, best_effort(5))
            for lidar, topic in zip(simulator.vehicle.lidars, topics, strict=True)
        ]
        self.scans = self._lidars[0]
        if simulator.vehicle.imu.rate:
            self.imu = node.create_publisher(ImuMessage, settings.imu_topic, best_effort(20))
        self.tf = node.create_publisher(TFMessage, "/tf", reliable(100))
        self.tf_static = node.create_publisher(TFMessage, "/tf_static", latched())
        self.tf_static.publish(TFMessage(transforms=self.static_transforms()))
        self._drive = Inbox(node, DRIVE_TYPES[settings.output], settings.drive_topic, best_effort(50))

    @property
    def time(self) -> float:
        """The ROS time (s) that the simulator has reached."""
        return self.simulator.state.t + self.epoch

    def follow_system_clock(self) -> list[Measurement]:
        """Sleep until a sensor is due, and move on to the present. After a gap of seconds, go on from where it was."""
        t = self.simulator.state.t
        if abs(time.time() - self.time) > LONGEST_GAP:
            self.epoch = time.time() - t
        due = max(self.simulator.next_due, t)
        time.sleep(max(due + self.epoch - time.time(), 0.0))
        return self.advance(max(time.time() - self.epoch, due), on_system_clock=True)

    def advance(self, until: float, *, on_system_clock: bool = False) -> list[Measurement]:
        """Obey the waiting commands and move on to the simulator's time `until`. Return what the sensors measured.

        On the system clock, a command counts from when it was published, however late this process gets to it.
        """
        measured = []
        for message, published in self._drive.with_times():
            if on_system_clock:
                measured += self.simulator.advance(min(max(published - self.epoch, self.simulator.state.t), until))
            self.obey(message)
        measured += self.simulator.advance(until)
        for measurement in measured:
            if isinstance(measurement, Scan):
                self.send(self._lidars[measurement.lidar], self.scan_message(measurement))
            elif isinstance(measurement, Cloud):
                self.send(self._lidars[measurement.lidar], self.cloud_message(measurement))
            elif isinstance(measurement, Imu):
                self.send(self.imu, self.imu_message(measurement))
            elif isinstance(measurement, Odometry):
                self.send(self.tf, TFMessage(transforms=self.transforms(measurement)))
                self.send(self.odometry, self.odometry_message(measurement))
        return measured

    def send(self, publisher: Publisher, message: Any) -> None:
        """Publish a sensor's message."""
        publisher.publish(message)

    def obey(self, message: Any) -> None:
        """Pass a drive message to the actuators."""
        speed, steering = read_drive_message(message, self.simulator.vehicle.body.wheelbase, self.settings.output)
        if math.isfinite(speed + steering):
            self.simulator.command(Command(self.simulator.state.t, speed, steering))

    def odometry_message(self, odometry: Odometry) -> OdometryMessage:
        """Return the base frame's motion as a message."""
        message = OdometryMessage(header=header(odometry.stamp + self.epoch, "odom"))
        message.child_frame_id = self.settings.base_frame
        write_pose(self._base(odometry), message.pose.pose.position, message.pose.pose.orientation)
        twist, wheelbase = message.twist.twist, self.simulator.vehicle.body.wheelbase
        twist.linear.x = float(odometry.speed)
        twist.angular.z = odometry.speed * math.tan(self.simulator.state.steering) / wheelbase
        twist.linear.y = -self.settings.rear_axle_offset * twist.angular.z
        return message

    def scan_message(self, scan: Scan) -> LaserScan:
        """Return a scan as a message."""
        return LaserScan(
            header=header(scan.stamp + self.epoch, _laser(scan.lidar)),
            angle_min=float(scan.angle_min),
            angle_max=float(scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)),
            angle_increment=float(scan.angle_increment),
            time_increment=float(scan.time_increment),
            scan_time=1 / self.simulator.vehicle.lidars[scan.lidar].rate,
            range_min=float(scan.range_min),
            range_max=float(scan.range_max),
            ranges=array("f", scan.ranges.astype(np.float32).tobytes()),
        )

    def cloud_message(self, cloud: Cloud) -> PointCloud2:
        """Return a cloud as a message, with its points' times as a Velodyne's driver gives them."""
        stamp = header(cloud.stamp + self.epoch, _laser(cloud.lidar))
        return write_points(stamp, np.column_stack([cloud.points, cloud.times]))

    def imu_message(self, imu: Imu) -> ImuMessage:
        """Return a sample as a message in the base frame, with no orientation."""
        message = ImuMessage(header=header(imu.stamp + self.epoch, self.settings.base_frame))
        message.orientation_covariance[0] = -1.0
        message.angular_velocity, message.linear_acceleration = (
            Vector3(x=float(x), y=float(y), z=float(z)) for x, y, z in (imu.rates, imu.acceleration)
        )
        return message

    def transforms(self, odometry: Odometry) -> list[TransformStamped]:
        """Return what goes on /tf with this odometry. The localization is exact."""
        stamp = odometry.stamp + self.epoch
        base = transform("odom", self.settings.base_frame, self._base(odometry), stamp)
        return [transform("map", "odom", self.simulator.frame_of(odometry), stamp), base] if self.localizes else [base]

    def static_transforms(self) -> list[TransformStamped]:
        """Return what goes on /tf_static."""
        return [self.mounting(index, lidar) for index, lidar in enumerate(self.simulator.vehicle.lidars)]

    def mounting(self, index: int, lidar: Lidar) -> TransformStamped:
        """Return the transform to the frame of a lidar's messages."""
        x, *rest = mount_of(lidar) if lidar.is_3d else (lidar.x, lidar.y, 0.0, 0.0, 0.0, lidar.yaw)
        mount = x + self.settings.rear_axle_offset, *rest
        return transform_3d(self.settings.base_frame, _laser(index), mount, self.epoch)

    def _base(self, odometry: Odometry) -> Pose:
        return odometry.pose.compose(Pose(-self.settings.rear_axle_offset, 0.0, 0.0))


def _laser(index: int) -> str:
    return f"laser_{index + 1}" if index else "laser"
