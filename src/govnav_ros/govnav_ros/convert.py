"""Between govnav's types and ROS's standard messages."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap


def seconds(stamp: Time) -> float:
    """Return a stamp in seconds."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def header(time: float, frame: str) -> Header:
    """Return a header for this time (s)."""
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def yaw_of(q: Any) -> float:
    """Return the heading of a quaternion's x axis. The quaternion need not be normalized."""
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def matrix_of(position: Any, q: Any) -> Array:
    """Return the 4 x 4 matrix of a point or vector and a quaternion, which need not be normalized.

    tf_transformations would do, but on Humble it cannot be imported beside numpy 1.24 or newer.
    """
    cross = np.array([[0.0, -q.z, q.y], [q.z, 0.0, -q.x], [-q.y, q.x, 0.0]])
    matrix, squared = np.eye(4), q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w
    matrix[:3, :3] += 2 * (q.w * cross + cross @ cross) / (squared or 1.0)
    matrix[:3, 3] = position.x, position.y, position.z
    return matrix


def read_pose(pose: Any) -> Pose:
    """Return a `geometry_msgs/Pose` in the plane."""
    return Pose(pose.position.x, pose.position.y, yaw_of(pose.orientation))


def write_pose(pose: Pose, position: Any, orientation: Any) -> None:
    """Fill a point or vector, and a quaternion."""
    position.x, position.y = float(pose.x), float(pose.y)
    orientation.z, orientation.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)


def pose_stamped(pose: Pose, time: float, frame: str) -> PoseStamped:
    """Return a pose as a message."""
    message = PoseStamped(header=header(time, frame))
    write_pose(pose, message.pose.position, message.pose.orientation)
    return message


def transform(parent: str, child: str, pose: Pose, stamp: float) -> TransformStamped:
    """Return the transform that places the child frame at `pose` in its parent."""
    message = TransformStamped(header=header(stamp, parent), child_frame_id=child)
    write_pose(pose, message.transform.translation, message.transform.rotation)
    return message


def transform_3d(parent: str, child: str, mount: Sequence[float], stamp: float) -> TransformStamped:
    """Return the transform that places the child frame at (x, y, z, roll, pitch, yaw) in its parent."""
    message = TransformStamped(header=header(stamp, parent), child_frame_id=child)
    shift, q = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = map(float, mount[:3])
    (cr, cp, cy), (sr, sp, sy) = ([half(angle / 2) for angle in mount[3:]] for half in (math.cos, math.sin))
    q.x, q.y = sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy
    q.z, q.w = cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy
    return message


def write_points(stamp: Header, rows: Array) -> PointCloud2:
    """Return rows of (x, y, z) as a message. A fourth column is each point's `time` (s) after the stamp."""
    count, columns = rows.shape
    message = PointCloud2(header=stamp, height=1, width=count, point_step=4 * columns, is_dense=True)
    message.fields = [
        PointField(name=name, offset=4 * column, datatype=PointField.FLOAT32, count=1)
        for column, name in enumerate(("x", "y", "z", "time")[:columns])
    ]
    message.row_step, message.data = 4 * rows.size, array("B", rows.astype("<f4").tobytes())
    return message


def read_grid(message: OccupancyGrid) -> GridMap:
    """Return the map in a message. Raises `InputError`."""
    info = message.info
    if len(message.data) != info.width * info.height:
        raise InputError(f"the map is {info.width} by {info.height} cells, but holds {len(message.data)}")
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width)
    # The resolution is a float32, whose error would add up over thousands of cells.
    return GridMap(cells, float(f"{info.resolution:.7g}"), read_pose(info.origin))


def write_grid(grid: GridMap, time: float, frame: str) -> OccupancyGrid:
    """Return a map as a message."""
    message = OccupancyGrid(header=header(time, frame), data=array("b", grid.cells.tobytes()))
    message.info.height, message.info.width = grid.cells.shape
    message.info.resolution = float(grid.resolution)
    write_pose(grid.origin, message.info.origin.position, message.info.origin.orientation)
    return message
