"""`nav_msgs/Path` in its serialized form (CDR).

rclpy builds six objects for each pose. It takes 14 ms, most of a control tick, to read a plan of 500 poses. These
functions go straight between the bytes and an array, and take 0.2 ms.
"""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose

MAX_POSES = 200_000

LITTLE_ENDIAN = b"\x00\x01\x00\x00"
"""How a serialized message begins. What follows is aligned from there on."""

_POSE = 56  # bytes: a position and a quaternion


class StampedPath(NamedTuple):
    """A path's stamp (ns) and frame, and its rows of (x, y, yaw)."""

    stamp: int
    frame: str
    poses: Array


def moved(poses: Array, by: Pose) -> Array:
    """Return rows of (x, y, yaw), given in the frame whose pose is `by`, in the frame that `by` is given in."""
    cos, sin = math.cos(by.yaw), math.sin(by.yaw)
    with np.errstate(all="ignore"):
        x, y, yaw = poses.T
        return np.column_stack([by.x + cos * x - sin * y, by.y + sin * x + cos * y, by.yaw + yaw])


def serialize_path(path: StampedPath) -> bytes:
    """Return the bytes of a Path whose poses each carry its header."""
    name = path.frame.encode() + b"\0"
    head = struct.pack("<iII", *divmod(path.stamp, 10**9), len(name)) + name
    start = _padded(head, 4) + struct.pack("<I", len(path.poses))
    if not len(path.poses):
        return LITTLE_ENDIAN + start
    poses = np.zeros((len(path.poses), 7), "<f8")
    poses[:, :2] = path.poses[:, :2]
    poses[:, 5], poses[:, 6] = np.sin(path.poses[:, 2] / 2), np.cos(path.poses[:, 2] / 2)
    heads = np.tile(np.frombuffer(_padded(head, 8), np.uint8), (len(poses) - 1, 1))
    rest = np.hstack([heads, poses[1:].view(np.uint8)])
    return LITTLE_ENDIAN + _padded(start + head, 8) + poses[0].tobytes() + rest.tobytes()


def deserialize_path(data: bytes) -> StampedPath:
    """Return the path in these bytes. Without a frame of its own it has its first pose's. Raises `InputError`."""
    order, body = "<" if data[1:2] == b"\x01" else ">", memoryview(data)[4:]

    def read_header(at: int) -> tuple[int, str, int]:
        sec, nanosec, length = struct.unpack_from(order + "iII", body, at)
        name = bytes(body[at + 12 : at + 12 + length]).rstrip(b"\0").decode(errors="replace")
        return sec * 10**9 + nanosec, name, at + 12 + length

    try:
        stamp, frame, at = read_header(0)
        at += -at % 4
        (count,) = struct.unpack_from(order + "I", body, at)
        if count > MAX_POSES:
            raise InputError(f"the path has {count:,} poses, and the limit is {MAX_POSES:,}")
        at += 4
        if count and not frame:
            frame = read_header(at)[1]
        starts = []
        read_length = struct.Struct(order + "I").unpack_from
        for _ in range(count):
            at = (at + 12 + read_length(body, at + 8)[0] + 7) & -8
            starts.append(at // 8)
            at += _POSE
        words = np.frombuffer(body, order + "f8", len(body) // 8)
        x, y, _, qx, qy, qz, qw = words[np.array(starts, dtype=int) + np.arange(7)[:, None]]
    except (struct.error, IndexError):
        raise InputError("the path's message is cut short") from None
    with np.errstate(all="ignore"):
        yaw = np.arctan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return StampedPath(stamp, frame, np.column_stack([x, y, yaw]).astype(np.float64))


def _padded(data: bytes, multiple: int) -> bytes:
    return data + bytes(-len(data) % multiple)
