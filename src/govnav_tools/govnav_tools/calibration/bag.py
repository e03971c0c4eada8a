"""Reading a drive from a rosbag2 (db3 or MCAP) or a ROS 1 bag."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from govnav.errors import InputError
from govnav.files import describe, suggest
from govnav.geometry import Array
from govnav.vehicle import Body

LONGEST = 1800.0
"""s, the most of a bag that is fitted."""

ODOMETRY = ("nav_msgs/msg/Odometry",)
COMMANDS = (
    "ackermann_msgs/msg/AckermannDriveStamped",
    "ackermann_msgs/msg/AckermannDrive",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/Twist",
)

_SAME_CLOCK = 0.5  # s, the most by which two times of one message differ if one clock gave both


@dataclass(frozen=True, eq=False)
class Recording:
    """A drive, in order of time, which is in seconds from the first odometry in the bag."""

    odometry: Array
    """Rows of (time, x, y, yaw, speed) for the rear axle. Yaw is unwrapped."""
    commands: Array
    """Rows of (time, speed, steering)."""
    odometry_topic: str = "odom"
    command_topic: str = "drive"


@dataclass(frozen=True)
class Selection:
    """Which part of a bag to use. A topic that is None is found by its type and name."""

    odometry_topic: str | None = None
    command_topic: str | None = None
    rear_axle_offset: float = 0.0
    """m, the x of the rear axle in the frame that the odometry follows."""
    start: float = 0.0
    end: float = math.inf


def read_bag(path: Path, body: Body, selection: Selection) -> Recording:
    """Return the drive in a bag. Raises `InputError` if it cannot be read, or the car never moved."""
    odometry_topics, command_topics = _read_topics(path, body.wheelbase)
    odometry_topic = _choose(odometry_topics, selection.odometry_topic, "odom", "odometry", "--odom-topic")
    received, stamps, x, y, yaw, speed = odometry_topics[odometry_topic].T
    stamps = stamps if stamps.any() else received
    origin, offset = stamps.min(), selection.rear_axle_offset
    rows = np.column_stack([stamps - origin, x + offset * np.cos(yaw), y + offset * np.sin(yaw), yaw, speed])
    odometry = _in_order(rows, odometry_topic)
    odometry = _cut(odometry, selection)
    odometry[:, 3] = np.unwrap(odometry[:, 3])
    if np.hypot(*np.ptp(odometry[:, 1:3], axis=0)) < body.wheelbase / 4:
        raise InputError(f"the car never moved in the {np.ptp(odometry[:, 0]):.1f} s of {odometry_topic}")

    if selection.command_topic is None:
        command_topics = {topic: rows for topic, rows in command_topics.items() if rows[:, 2].any()}
    command_topic = _choose(command_topics, selection.command_topic, "drive", "drive commands", "--drive-topic")
    rows = command_topics[command_topic]
    times = _command_times(rows[:, 0], rows[:, 1], received, stamps)
    commands = _in_order(np.column_stack([times - origin, rows[:, 2:]]), command_topic)
    commands = commands[(commands[:, 0] >= odometry[0, 0] - 1) & (commands[:, 0] <= odometry[-1, 0])]
    if not commands[:, 1].any():
        raise InputError(f"{command_topic} never told the car to move while {odometry_topic} was recorded")
    return Recording(odometry, commands, odometry_topic, command_topic)


def _read_topics(path: Path, wheelbase: float) -> tuple[dict[str, Array], dict[str, Array]]:
    """The finite rows of each odometry topic and each command topic. They begin (time received, stamp or zero)."""
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.exists():
        raise InputError(f"there is no bag at {path}")
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path} has no metadata.yaml: name the .db3 or .mcap file, or run `ros2 bag reindex`")
    if path.is_file() and path.suffix not in (".db3", ".mcap", ".bag"):
        raise InputError(f"{path} is not a bag: name a rosbag2 folder, or a .db3, .mcap or .bag file")
    odometry: dict[str, list[tuple[float, ...]]] = {}
    commands: dict[str, list[tuple[float, ...]]] = {}
    try:
        with AnyReader([path], default_typestore=message_types()) as reader:
            wanted = [connection for connection in reader.connections if connection.msgtype in ODOMETRY + COMMANDS]
            for connection, nanoseconds, data in reader.messages(wanted) if wanted else ():
                message: Any = reader.deserialize(data, connection.msgtype)
                stamp = message.header.stamp if hasattr(message, "header") else None
                times = (nanoseconds * 1e-9, stamp.sec + stamp.nanosec * 1e-9 if stamp else 0.0)
                if connection.msgtype in ODOMETRY:
                    odometry.setdefault(connection.topic, []).append(times + _odometry(message))
                else:
                    commands.setdefault(connection.topic, []).append(times + _command(message, wheelbase))
    except Exception as error:  # A damaged bag raises whatever its storage, its decompressor or a parser raises.
        hint = " (if its metadata.yaml is damaged, name the .db3 or .mcap file instead)" if path.is_dir() else ""
        raise InputError(f"cannot read the bag {path}: {describe(error)}{hint}") from None
    return _finite(odometry), _finite(commands)


def message_types() -> Typestore:
    """Return the types for bags that hold no definitions of their own, as Humble's db3 files do not."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    fields = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    store.register(get_types_from_msg("\n".join(f"float32 {field}" for field in fields), COMMANDS[1]))
    store.register(get_types_from_msg("std_msgs/Header header\nAckermannDrive drive", COMMANDS[0]))
    return store


def _odometry(message: Any) -> tuple[float, ...]:
    position, q = message.pose.pose.position, message.pose.pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return position.x, position.y, yaw, message.twist.twist.linear.x


def _command(message: Any, wheelbase: float) -> tuple[float, float]:
    content = getattr(message, "drive", getattr(message, "twist", message))
    if hasattr(content, "steering_angle"):
        return content.speed, content.steering_angle
    speed = content.linear.x
    return speed, math.atan(wheelbase * content.angular.z / speed) if speed else 0.0


def _finite(topics: dict[str, list[tuple[float, ...]]]) -> dict[str, Array]:
    arrays = {topic: np.array(rows) for topic, rows in topics.items()}
    return {topic: rows[good] for topic, rows in arrays.items() if (good := np.isfinite(rows).all(axis=1)).any()}


def _choose(topics: Collection[str], asked: str | None, usual: str, what: str, option: str) -> str:
    """The topic asked for, or the only one, or the only one with the usual name."""
    listed = ", ".join(sorted(topics))
    if not topics:
        raise InputError(f"the bag holds no {what}")
    if asked is not None:
        found = [topic for topic in topics if topic.lstrip("/") == asked.lstrip("/")]
        if not found:
            raise InputError(f"the bag has no {what} on {asked}{suggest(asked, topics) or f', only on {listed}'}")
        return found[0]
    found = list(topics) if len(topics) == 1 else [topic for topic in topics if topic.split("/")[-1] == usual]
    if len(found) != 1:
        raise InputError(f"the bag has {what} on {listed}: choose one with {option}")
    return found[0]


def _command_times(received: Array, stamps: Array, odometry_received: Array, odometry_stamps: Array) -> Array:
    """When the commands were sent, on the odometry's clock: their stamps if those are on it, or else their arrival."""
    behind = odometry_received - odometry_stamps
    if np.median(np.abs(behind)) > _SAME_CLOCK:
        received = received - np.interp(received, odometry_received, behind)
    return stamps if np.quantile(np.abs(stamps - received), 0.95) < _SAME_CLOCK else received


def _in_order(rows: Array, topic: str) -> Array:
    back = np.maximum.accumulate(rows[:, 0]) - rows[:, 0]
    if back.max() > 1.0:
        raise InputError(f"the stamps on {topic} jump back by {back.max():.3g} s: record the drive again")
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def _cut(odometry: Array, selection: Selection) -> Array:
    part = odometry[(odometry[:, 0] >= selection.start) & (odometry[:, 0] <= selection.end)]
    if len(part) == 0:
        raise InputError(f"--start and --end leave nothing of a bag that lasts {odometry[-1, 0]:.1f} s")
    if np.ptp(part[:, 0]) > LONGEST:
        raise InputError(f"the drive lasts {np.ptp(part[:, 0]):.0f} s: choose {LONGEST:.0f} s with --start and --end")
    return part
