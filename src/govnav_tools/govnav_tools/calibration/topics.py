"""The messages of a rosbag2 (db3 or MCAP) or a ROS 1 bag, as numbers."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore
from scipy.spatial.transform import Rotation

from govnav.errors import InputError
from govnav.files import describe
from govnav.geometry import Array, Pose
from govnav.messages import Scan
from govnav.point_cloud import decode

ODOMETRY = ("nav_msgs/msg/Odometry",)
COMMANDS = (
    "ackermann_msgs/msg/AckermannDriveStamped",
    "ackermann_msgs/msg/AckermannDrive",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/Twist",
)
SCAN = "sensor_msgs/msg/LaserScan"
CLOUD = "sensor_msgs/msg/PointCloud2"
IMU = "sensor_msgs/msg/Imu"
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

SAMPLES = 24
"""Whole clouds of each topic that are kept, at least. The rest would not fit in memory."""

Rows = list[tuple[float, ...]]


@dataclass(eq=False)
class Topics:
    """What a bag holds, by topic. Rows are finite, and begin (time received, stamp or zero)."""

    odometry: dict[str, Rows] = field(default_factory=dict)
    """Rows go on (x, y, yaw, speed)."""
    transforms: dict[str, Rows] = field(default_factory=dict)
    """The same, with a speed of zero, for each transform out of a frame that is called odom."""
    commands: dict[str, Rows] = field(default_factory=dict)
    """Rows go on (speed, steering), or (speed, angular.z) for a Twist."""
    twists: dict[str, bool] = field(default_factory=dict)
    """The topics whose commands are Twists, and whether they are stamped."""
    scans: dict[str, list[tuple[float, Scan]]] = field(default_factory=dict)
    """The time received, and the scan with no mounting."""
    clouds: dict[str, list[Array]] = field(default_factory=dict)
    """The points of a few clouds, spread over the bag."""
    counts: Counter[str] = field(default_factory=Counter)
    """How many clouds there are."""
    malformed: dict[str, str] = field(default_factory=dict)
    """What was wrong with one that was left out."""
    imus: dict[str, Rows] = field(default_factory=dict)
    """Rows go on with the three angular rates and the three accelerations."""
    frames: dict[str, str] = field(default_factory=dict)
    """The frame that each sensor follows."""
    links: dict[str, tuple[str, Any]] = field(default_factory=dict)
    """Each frame's parent, and its transform."""
    untimed: bool = False
    """Whether the middleware gave the recorder no times of receipt, so that they are taken from the stamps."""

    def mounting(self, scan_topic: str, odometry_topic: str) -> tuple[Pose, bool] | None:
        """Return the lidar's pose in the frame that odometry follows, and whether it is upside down, if /tf says."""
        if (matrix := self.transform(scan_topic, odometry_topic)) is None:
            return None
        x, y = matrix[:2, 3].tolist()
        return Pose(x, y, math.atan2(matrix[1, 0], matrix[0, 0])), bool(matrix[2, 2] < 0)

    def transform(self, topic: str, odometry_topic: str) -> Array | None:
        """Return the 4 by 4 matrix from a sensor's frame to the one that odometry follows, if /tf says."""
        sensor, base = self._to_root(self.frames[topic]), self._to_root(self.frames[odometry_topic])
        if shared := [frame for frame in sensor if frame in base]:
            return np.asarray(np.linalg.solve(base[shared[0]], sensor[shared[0]]))
        bases = [frame for frame in list(sensor)[1:] if frame.split("/")[-1] in ("base_link", "base_footprint")]
        return sensor[bases[0]] if bases else None

    def _to_root(self, frame: str) -> dict[str, Array]:
        """The frame's pose in itself and in each of its ancestors."""
        matrix = np.eye(4)
        poses = {frame: matrix}
        while frame in self.links and self.links[frame][0] not in poses:
            frame, link = self.links[frame]
            step, q, t = np.eye(4), link.rotation, link.translation
            if not (math.isfinite(t.x + t.y + t.z) and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2):
                break
            step[:3, :3], step[:3, 3] = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix(), (t.x, t.y, t.z)
            poses[frame] = matrix = step @ matrix
        return poses


def read_topics(path: Path) -> Topics:
    """Return a bag's odometry, commands, scans, IMUs and transforms, and some of its clouds. Raises `InputError`."""
    topics = Topics()
    for topic, kind, nanoseconds, message in _read(path, (*ODOMETRY, *COMMANDS, *TRANSFORMS, SCAN, CLOUD, IMU)):
        topics.untimed |= not nanoseconds and kind in (*ODOMETRY, SCAN)
        _keep(topics, topic, kind, nanoseconds * 1e-9, message)
    return topics


def read_clouds(path: Path, topic: str) -> Iterator[tuple[float, float, Array, Array]]:
    """Yield the time received, the stamp, the points and their times of each cloud on a topic that has any points."""
    for name, _, nanoseconds, message in _read(path, (CLOUD,)):
        with contextlib.suppress(InputError):
            if name == topic and len((decoded := decode(message))[0]):
                received = nanoseconds * 1e-9 or _stamp(message) + float(decoded[1].max())
                yield received, _stamp(message) or received, *decoded


def _read(path: Path, kinds: Collection[str]) -> Iterator[tuple[str, str, int, Any]]:
    if path.name == "metadata.yaml":
        path = path.parent
    if (path / "bag" / "metadata.yaml").is_file():  # what `record:=DIR` leaves
        path = path / "bag"
    if not path.exists():
        raise InputError(f"there is no bag at {path}")
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path} has no metadata.yaml: name the .db3 or .mcap file, or run `ros2 bag reindex`")
    if path.is_file() and path.suffix not in (".db3", ".mcap", ".bag"):
        raise InputError(f"{path} is not a bag: name a rosbag2 folder, or a .db3, .mcap or .bag file")
    try:
        yield from _messages(path, kinds)
    except Exception as error:  # A damaged bag raises whatever its storage, its decompressor or a parser raises.
        hint = " (if its metadata.yaml is damaged, name the .db3 or .mcap file instead)" if path.is_dir() else ""
        raise InputError(f"cannot read the bag {path}: {describe(error)}{hint}") from None


def _messages(path: Path, kinds: Collection[str]) -> Iterator[tuple[str, str, int, Any]]:
    """The topic, type, time and content of each message that is needed.

    No other type is parsed: rosbags fails on some definitions, such as those of service events.
    """
    ros1 = path.is_file() and path.suffix == ".bag"
    reader = rosbag1.Reader(path) if ros1 else rosbag2.Reader(path)
    with reader:
        wanted = [each for each in reader.connections if each.msgtype in kinds]
        store = get_typestore(Stores.EMPTY) if ros1 else message_types()
        for connection in wanted if ros1 else ():
            store.register(get_types_from_msg(connection.msgdef.data, connection.msgtype))
        deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr
        for connection, nanoseconds, data in reader.messages(wanted) if wanted else ():
            yield connection.topic, connection.msgtype, nanoseconds, deserialize(data, connection.msgtype)


@cache
def message_types() -> Typestore:
    """Return ROS 2's types. Those that are needed are the same in every distribution."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    fields = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    store.register(get_types_from_msg("\n".join(f"float32 {field}" for field in fields), COMMANDS[1]))
    store.register(get_types_from_msg("std_msgs/Header header\nAckermannDrive drive", COMMANDS[0]))
    return store


def _keep(topics: Topics, topic: str, kind: str, received: float, message: Any) -> None:
    if not received and hasattr(message, "header"):
        received = _stamp(message) + (abs(message.time_increment) * len(message.ranges) if kind == SCAN else 0.0)
    if kind in COMMANDS:
        if received:
            _append(topics.commands, topic, (received, _stamp(message), *_command(message)))
        if "Twist" in kind:
            topics.twists[topic] = kind.endswith("Stamped")
    elif kind in ODOMETRY:
        pose = _planar(message.pose.pose.position, message.pose.pose.orientation)
        _append(topics.odometry, topic, (received, _stamp(message), *pose, message.twist.twist.linear.x))
        topics.frames[topic] = message.child_frame_id.lstrip("/")
    elif kind == IMU:
        rates, push = message.angular_velocity, message.linear_acceleration
        pushes = (value if math.isfinite(value) else 0.0 for value in (push.x, push.y, push.z))
        _append(topics.imus, topic, (received, _stamp(message), rates.x, rates.y, rates.z, *pushes))
        topics.frames[topic] = message.header.frame_id.lstrip("/")
    elif kind == CLOUD:
        _sample_cloud(topics, topic, message)
    elif kind == SCAN:
        layout = message.angle_min, message.angle_increment, message.time_increment, message.range_min
        if len(message.ranges) > 1 and math.isfinite(sum(layout)) and layout[1] and message.range_max > 0:
            ranges = np.array(message.ranges, dtype=np.float64)
            scan = Scan(_stamp(message) or received, *layout, message.range_max, ranges, Pose(0.0, 0.0, 0.0))
            topics.scans.setdefault(topic, []).append((received, scan))
            topics.frames[topic] = message.header.frame_id.lstrip("/")
    else:
        for link in message.transforms:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            topics.links[child] = parent, link.transform
            frames = parent.split("/")[-1], child.split("/")[-1]
            if frames[0].startswith("odom") and not frames[1].startswith("odom") and not topic.endswith("static"):
                name, pose = (
                    f"{topic} ({parent} to {child})",
                    _planar(link.transform.translation, link.transform.rotation),
                )
                _append(topics.transforms, name, (received or _stamp(link), _stamp(link), *pose, 0.0))
                topics.frames[name] = child


def _sample_cloud(topics: Topics, topic: str, message: Any) -> None:
    """Keep every cloud at first, and ever fewer of them as more come."""
    kept, count = topics.clouds.setdefault(topic, []), topics.counts[topic]
    topics.counts[topic], topics.frames[topic] = count + 1, message.header.frame_id.lstrip("/")
    if count % (1 << (count // (2 * SAMPLES)).bit_length()) == 0:
        if len(kept) >= 2 * SAMPLES:
            del kept[1::2]
        try:
            kept.append(decode(message)[0].astype(np.float32))
        except InputError as error:
            topics.malformed[topic] = str(error)


def _append(topics: dict[str, Rows], topic: str, row: tuple[float, ...]) -> None:
    if math.isfinite(sum(row)):
        topics.setdefault(topic, []).append(row)


def _stamp(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec * 1e-9) if hasattr(message, "header") else 0.0


def _planar(position: Any, q: Any) -> Pose:
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return Pose(position.x, position.y, yaw)


def _command(message: Any) -> tuple[float, float]:
    content = getattr(message, "drive", getattr(message, "twist", message))
    if hasattr(content, "steering_angle"):
        return content.speed, content.steering_angle
    return content.linear.x, content.angular.z
