"""The hand-written CDR, against rclpy's."""

import struct

import numpy as np
import pytest
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav_ros.convert import header, pose_stamped, read_pose
from govnav_ros.paths import MAX_POSES, StampedPath, deserialize_path, moved, serialize_path

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [0, 1, 2, 30])
@pytest.mark.parametrize("length", range(10))
def test_rclpy_reads_what_is_written(count, length):
    path = StampedPath(1_797_000_000_123_456_789, "f" * length, RNG.uniform(-3, 3, (count, 3)))
    message = deserialize_message(serialize_path(path), Path)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_797_000_000, 123_456_789)
    assert message.header.frame_id == path.frame
    assert all(pose.header == message.header for pose in message.poses)
    np.testing.assert_allclose(np.reshape([read_pose(pose.pose) for pose in message.poses], (-1, 3)), path.poses)


@pytest.mark.parametrize("count", [0, 1, 30])
@pytest.mark.parametrize("frame", ["m", "map", "odom", "robot/odom", "kärtchen"])
def test_what_rclpy_writes_is_read_whatever_the_poses_headers(count, frame):
    rows = RNG.uniform(-3, 3, (count, 3))
    poses = [pose_stamped(Pose(*row), 1.0, "x" * RNG.integers(12)) for row in rows]
    stamp, name, read = deserialize_path(serialize_message(Path(header=header(2.5, frame), poses=poses)))
    assert (stamp, name) == (2_500_000_000, frame)
    np.testing.assert_allclose(read, rows)


def test_a_path_without_a_frame_has_its_first_poses():
    message = Path(poses=[pose_stamped(Pose(0, 0, 0), 0.0, "map")])
    assert deserialize_path(serialize_message(message)).frame == "map"


def test_big_endian():
    head = struct.pack(">iII", 1, 2, 4) + b"map\0"
    data = bytes(4) + head + struct.pack(">I", 1) + head + bytes(4) + struct.pack(">7d", 3, 4, 0, 0, 0, 1, 0)
    stamp, frame, poses = deserialize_path(data)
    assert (stamp, frame, poses.tolist()) == (1_000_000_002, "map", [[3, 4, np.pi]])


def test_a_message_that_is_cut_short_or_too_long_is_refused():
    data = serialize_path(StampedPath(1, "map", np.zeros((3, 3))))
    for size in range(len(data)):
        with pytest.raises(InputError, match="cut short"):
            deserialize_path(data[:size])
    with pytest.raises(InputError, match="the limit is"):
        deserialize_path(serialize_path(StampedPath(1, "map", np.zeros((MAX_POSES + 1, 3)))))


def test_moved_agrees_with_compose():
    rows, by = RNG.uniform(-3, 3, (5, 3)), Pose(1.0, -2.0, 0.7)
    np.testing.assert_allclose(moved(rows, by), [by.compose(Pose(*row)) for row in rows])
