"""Writing the car's topics to a rosbag2, byte for byte."""

from __future__ import annotations

import re
import shutil
import time
from pathlib import Path
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sensor_msgs.msg import Imu, LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from govnav.vehicle import Vehicle
from govnav_ros.car import DRIVE_TYPES
from govnav_ros.inbox import Inbox, best_effort, latched
from govnav_ros.node import StackNode

SYNC_PERIOD = 1.0
"""s between writes to the disk, and between looks for new topics of commands."""
DEPTH = 500
"""Messages of a topic that can wait while the disk is busy."""
CLOUD_DEPTH = 20
"""The same for clouds, each of which may take megabytes."""

_COMMAND_NAME = re.compile(r"cmd|command|drive|joy|reference|teleop")
_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=100,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NEVER,
    lifespan=_NEVER,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NEVER,
    avoid_ros_namespace_conventions=False,
)


def _name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


_COMMANDS = {_name(kind): kind for kind in (AckermannDrive, AckermannDriveStamped, Twist, TwistStamped)}


class Bag:
    """Records the sensors, the car's own odometry, the transforms, and every topic of drive commands that appears.

    If the process is killed, the .db3 file holds all but the last `SYNC_PERIOD`.
    """

    def __init__(self, node: StackNode[Any], path: Path, vehicle: Vehicle) -> None:
        self._node, self._path, settings = node, path, node.settings
        self._types = get_typestore(Stores.ROS2_HUMBLE)
        fields = "\n".join(f"float32 {name}" for name in AckermannDrive.get_fields_and_field_types())
        self._types.register(get_types_from_msg(fields, _name(AckermannDrive)))
        stamped = "std_msgs/Header header\nAckermannDrive drive"
        self._types.register(get_types_from_msg(stamped, _name(AckermannDriveStamped)))
        self._writer = Writer(path, version=8)
        self._writer.open()
        self._topics: dict[str, tuple[Inbox, Connection]] = {}
        self._synced_at = 0.0
        self._sensors = [self._add(Odometry, settings.odom_topic)]
        for lidar, topic in zip(vehicle.lidars, settings.scan_topics(vehicle), strict=True):
            self._sensors.append(self._add(PointCloud2 if lidar.is_3d else LaserScan, topic))
        self._found = {_name(Imu): Imu}
        """What is recorded from any topic. A tape-measure file asks for clouds, but has no 3D sensor yet."""
        if vehicle.body.height and vehicle.body.step and not vehicle.sees_in_3d:
            self._found[_name(PointCloud2)] = PointCloud2
        self._add(DRIVE_TYPES[settings.output], settings.drive_topic)
        self._add(TFMessage, "/tf")
        self._add(TFMessage, "/tf_static", static=True)

    @property
    def has_new_clouds(self) -> bool:
        """Whether clouds have come from a sensor that the vehicle file lacks. Calibration then needs no scan."""
        clouds = (each for _, each in self._topics.values() if each.msgtype == _name(PointCloud2))
        return any(self._writer.counts[each.id] for each in clouds if each not in self._sensors)

    @property
    def silent(self) -> list[str]:
        """The sensors' topics on which nothing has come."""
        needed = self._sensors[:1] if self.has_new_clouds else self._sensors
        return [each.topic for each in needed if not self._writer.counts[each.id]]

    def update(self) -> list[Any]:
        """Write what has arrived, and return the commands among it."""
        commands, simulated = [], self._node.uses_sim_time
        now = self._node.get_clock().now().nanoseconds
        for inbox, connection in self._topics.values() if now else ():
            for data, info in inbox.with_info():
                self._writer.write(connection, now if simulated else info["arrival"], data)
                if kind := _COMMANDS.get(connection.msgtype):
                    commands.append(deserialize_message(data, kind))
        if time.monotonic() > self._synced_at + SYNC_PERIOD:
            self._synced_at = time.monotonic()
            self._writer.storage.conn.commit()  # type: ignore[union-attr]
            self._find_topics()
        return commands

    def close(self) -> bool:
        """Finish the bag, and return whether it is kept. One without any odometry, scan or cloud is not."""
        self._writer.close()
        if empty := len(self.silent) == len(self._sensors):
            shutil.rmtree(self._path)
        return not empty

    def _add(self, kind: type, topic: str, *, static: bool = False) -> Connection:
        qos = latched(100) if static else best_effort(CLOUD_DEPTH if kind is PointCloud2 else DEPTH)
        inbox = Inbox(self._node, kind, topic, qos, raw=True, quiet=True)
        topic, offered = inbox.subscription.topic_name, [_LATCHED] if static else []
        connection = self._writer.add_connection(
            topic, _name(kind), typestore=self._types, offered_qos_profiles=offered
        )
        self._topics[topic] = inbox, connection
        return connection

    def _find_topics(self) -> None:
        """Add sensors, and the topics of a joystick and a multiplexer. A twist's name must say that it is a command."""
        prefix = self._node.get_namespace().rstrip("/") + "/"
        for topic, (name, *others) in self._node.get_topic_names_and_types():
            is_command = name in _COMMANDS and ("Ackermann" in name or _COMMAND_NAME.search(topic))
            kind = _COMMANDS[name] if is_command else self._found.get(name)
            is_wanted = topic.startswith(prefix) and "/governor_node/" not in topic  # Its clouds are drawn for RViz.
            if kind and not others and is_wanted and topic not in self._topics:
                self._add(kind, topic)
