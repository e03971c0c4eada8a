"""From the car's own frames to the two that govnav works in: the odometry's, and the rear axle's."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import Imu as ImuMessage
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformException

from govnav.errors import GovnavError
from govnav.geometry import Array, Pose
from govnav.messages import Imu, Odometry, Scan
from govnav_ros.convert import matrix_of, read_pose, seconds
from govnav_ros.health import WARN, Condition, Health
from govnav_ros.inbox import Inbox, best_effort, latched
from govnav_ros.interfaces import Corrected
from govnav_ros.settings import CarSettings

MAX_TILT = math.radians(5)
"""How far from level a lidar may be mounted. At this tilt, ranges err by 0.4%."""
MAX_LEAD = 5.0
"""s by which a transform may be dated ahead, as localizers do. One from further ahead would hide all that follow."""
CORRECTIONS = 100
"""Samples for which the place of the wheels' frame is remembered."""
ECHOES = 100
"""This node's own transforms that are remembered, so as to know them on /tf: as many as can wait there."""
RELAY_TIME = 0.1
"""s by which corrected odometry may trail a transform that was made from the same measurement."""


class FrameError(GovnavError):
    """A transform cannot be used. `name` is stable, and the text names the frames."""

    def __init__(self, name: str, text: str) -> None:
        super().__init__(text)
        self.name = name


class NotLocalized(FrameError):
    """The map's frame exists, but govnav's own localization does not know where the car is in it."""


class Localized(NamedTuple):
    """Where govnav's own localization last found a frame in the odometry's, and why that does not hold now, if so."""

    frame: str
    anchor: Pose | None
    doubt: Condition | None


class _Transform(NamedTuple):
    matrix: Array
    stamp: float | None
    """None if it is static."""


_IDENTITY = _Transform(np.eye(4), None)
_ORIGIN = Pose(0.0, 0.0, 0.0)


class Frames:
    """Looks up transforms, and converts the sensors' messages. Call `update` at the start of each tick.

    `odom` is the frame to work in, and `wheels` that of the car's own odometry. They differ if odometry_node corrects
    that, and are empty until some has come. /tf is read only when a transform that is asked for is not static, so on
    most cars it costs the control loop nothing.
    """

    def __init__(self, node: Node, settings: CarSettings, health: Health) -> None:
        self.odom = self.wheels = ""
        self.alias = f"{node.get_namespace()}/govnav_world".lstrip("/")
        """Another name for `odom`, which RViz can know beforehand."""
        self.run = 0
        """Names the start of odometry_node that made the frame `odom`. Zero for the car's own."""
        self.first = _ORIGIN
        """Where the first frame that was worked in lies in `odom`. The wheels bridge each change of frame."""
        self._corrections = deque([(-math.inf, _ORIGIN)], CORRECTIONS)
        """Where the wheels' frame lay in `odom`, by stamp."""
        self._located: dict[str, tuple[float, Pose]] = {}
        self._base = settings.base_frame.lstrip("/")
        self._offset = settings.rear_axle_offset
        self._timeout = settings.transform_timeout
        self._buffer = Buffer()
        self._static = Inbox(node, TFMessage, "/tf_static", latched(100), quiet=True)
        self._dynamic = Inbox(node, TFMessage, "/tf", best_effort(100))
        self._known: dict[tuple[str, str], _Transform] = {}
        self._passing: list[tuple[str, str]] = []
        """Those of `_known` that are not static, and so last for one tick."""
        self._stamps: dict[str, float] = {}
        self._children: set[str] = set()
        """The frames that anyone else has given a parent."""
        self._own: Localized | None = None
        self._echoes: deque[tuple[str, float, float]] = deque(maxlen=ECHOES)
        self._health = health
        self._now = -math.inf

    def update(self, now: float) -> None:
        """Move on to this time (s)."""
        if now < self._now:
            # tf2 would keep the transforms from before the jump as the newest, and so would the queue.
            list(self._dynamic)
            self._buffer.clear()
            self._stamps.clear()
        self._now = now
        for frames in self._passing:
            self._known.pop(frames, None)
        self._passing.clear()
        for message in self._static:
            self._known.clear()
            for transform in message.transforms:
                self._children.add(transform.child_frame_id.lstrip("/"))
                self._buffer.set_transform_static(transform, "govnav")

    def locate(self, frame: str, *, fresh: bool = True) -> Pose:
        """Return a frame's pose in the odometry's. Raises `FrameError` if it is unknown or, with `fresh`, stale."""
        if not self.odom:
            raise FrameError("transform_missing", "waiting for the car's first odometry")
        if frame.lstrip("/") in (self.odom, self.alias):
            return _ORIGIN
        if (own := self._own) and self.is_fixed(frame, own.frame):
            if own.doubt and (fresh or own.anchor is None):
                raise NotLocalized(own.doubt.name, own.doubt.text)
            return (own.anchor or _ORIGIN).compose(_planar(self._lookup(own.frame, frame).matrix))
        matrix, stamp = self._lookup(self.wheels, frame, fresh)
        newest, wheels_pose = self._corrections[-1]
        if not self.run or stamp is None:
            return wheels_pose.compose(_planar(matrix))
        # The wheels' frame drifts, so a transform to it goes with the correction of the same moment.
        last_stamp, pose = self._located.get(frame, (math.inf, _ORIGIN))
        if not last_stamp <= newest + 1e-6 < stamp < last_stamp + RELAY_TIME:
            earlier = (each for when, each in reversed(self._corrections) if when <= stamp + 1e-6)
            pose = next(earlier, self._corrections[0][1]).compose(_planar(matrix))
            self._located[frame] = stamp, pose
        return pose

    def is_fixed(self, frame: str, to: str) -> bool:
        """Return whether only static transforms lie between two frames."""
        try:
            return self._lookup(to, frame, fresh=False).stamp is None
        except FrameError:
            return False

    def localize(self, own: Localized | None) -> None:
        """Place a frame by this node's own localization in place of /tf, or with None by /tf again."""
        self._own = own

    def disregard(self, transform: TransformStamped) -> None:
        """Note a transform that this node publishes, so as not to take it for another's."""
        self._echoes.append(_mark(transform))

    def is_localized_elsewhere(self, frame: str) -> bool:
        """Return whether anyone else has ever joined this frame to the wheels', or given that one a parent."""
        try:
            self._lookup(self.wheels, frame, fresh=False)
        except FrameError:
            return self.wheels in self._children
        return True

    def odometry(self, message: OdometryMessage) -> Odometry:
        """Return the rear axle's pose and speed. Raises `FrameError`."""
        self.wheels = message.header.frame_id.lstrip("/") or "odom"
        self.odom = self.odom if self.run else self.wheels
        pose, twist = message.pose.pose, message.twist.twist
        q, stamp = pose.orientation, seconds(message.header.stamp)
        if not abs(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w - 1) < 0.1:
            raise FrameError("odometry_invalid", "the odometry's orientation is not a unit quaternion")
        base = self._lookup(message.child_frame_id or self._base, self._base)
        if base is _IDENTITY:
            return Odometry(stamp, read_pose(pose).compose(Pose(self._offset, 0.0, 0.0)), twist.linear.x)
        child = matrix_of(pose.position, q)
        # The rear axle and the base frame lie on one line along the car, so they have the same speed along it.
        (fx, rx), (fy, ry), (fz, rz) = base.matrix[:3, ::3].tolist()
        v, w = twist.linear, twist.angular
        speed = fx * (v.x + w.y * rz - w.z * ry) + fy * (v.y + w.z * rx - w.x * rz) + fz * (v.z + w.x * ry - w.y * rx)
        return Odometry(stamp, _planar(child @ base.matrix).compose(Pose(self._offset, 0.0, 0.0)), speed)

    def corrected_odometry(self, corrected: Corrected) -> Odometry:
        """Return the measurement that odometry_node has sent, and work in its frame from now on."""
        odometry = corrected.odometry
        if self.run not in (0, corrected.run):
            # Totals from two runs cannot be compared. A sample without any tells the parts that the frame is new.
            odometry = replace(odometry, drift=None)
        self.wheels = corrected.odom_frame
        self.correct(corrected.frame, odometry.stamp, corrected.odom_pose, corrected.run)
        return odometry

    def correct(self, frame: str, stamp: float, wheels_pose: Pose, run: int) -> None:
        """Work in the frame of this run of the odometer, in which the wheels' frame lay at this pose at `stamp`."""
        if run != self.run:
            self.first = wheels_pose.compose(self._corrections[-1][1].inverse()).compose(self.first)
            self._corrections.clear()
            self._located.clear()
        self.odom, self.run = frame, run
        self._corrections.append((stamp, wheels_pose))

    def scan(self, message: LaserScan, lidar: int = 0) -> Scan:
        """Return a scan with the lidar's pose relative to the rear axle. Raises `FrameError`."""
        matrix = self._lookup(self._base, message.header.frame_id).matrix
        if abs(up := matrix.item(2, 2)) < math.cos(MAX_TILT):
            tilt = math.degrees(math.acos(abs(up)))
            raise FrameError("lidar_tilted", f"'{message.header.frame_id}' is {tilt:.0f} degrees from level")
        turn = math.copysign(1.0, up)
        x, y, yaw = _planar(matrix)
        return Scan(
            seconds(message.header.stamp),
            turn * message.angle_min,
            turn * message.angle_increment,
            message.time_increment,
            message.range_min,
            message.range_max,
            np.frombuffer(message.ranges, np.float32).astype(np.float64),
            Pose(x - self._offset, y, yaw),
            lidar,
        )

    def mounting(self, frame: str) -> Array:
        """Return a frame's 4 x 4 matrix in the base frame, moved along to the rear axle. Raises `FrameError`."""
        matrix = self._lookup(self._base, frame).matrix.copy()
        matrix[0, 3] -= self._offset
        return matrix

    def imu(self, message: ImuMessage) -> Imu:
        """Return a sample in the car's frame. One that names no frame is taken as it is. Raises `FrameError`."""
        turn = self._lookup(self._base, message.header.frame_id or self._base).matrix[:3, :3]
        w, a = message.angular_velocity, message.linear_acceleration
        rates, acceleration = ([(w.x, w.y, w.z), (a.x, a.y, a.z)] @ turn.T).tolist()
        return Imu(seconds(message.header.stamp), tuple(rates), tuple(acceleration))

    def _lookup(self, target: str, source: str, fresh: bool = True) -> _Transform:
        frames = target, source = target.lstrip("/"), source.lstrip("/")
        if target == source:
            return _IDENTITY
        if frames not in self._known:
            self._known[frames] = self._ask_buffer(target, source)
            self._passing += [frames] * (self._known[frames].stamp is not None)
        known = self._known[frames]
        if fresh and known.stamp is not None and self._now - known.stamp > self._timeout:
            raise FrameError("transform_stale", f"waiting for a recent transform from '{source}' to '{target}'")
        return known

    def _add(self, transform: TransformStamped) -> None:
        frame, stamp = transform.child_frame_id, seconds(transform.header.stamp)
        if self._echoes and frame == self._echoes[-1][0] and _mark(transform) in self._echoes:
            return
        self._children.add(frame.lstrip("/"))
        if stamp < self._stamps.get(frame, -math.inf):
            text = f"a transform to '{frame}' is older than the one before it, and is ignored"
            self._health.flash("order", Condition(WARN, "transform_out_of_order", text))
        elif stamp < self._now + MAX_LEAD:
            self._stamps[frame] = stamp
            self._buffer.set_transform(transform, "govnav")

    def _ask_buffer(self, target: str, source: str) -> _Transform:
        for message in self._dynamic:
            for transform in message.transforms:
                self._add(transform)
        try:
            found = self._buffer.lookup_transform(target, source, Time())
        except TransformException:
            raise FrameError("transform_missing", f"waiting for a transform from '{source}' to '{target}'") from None
        matrix = matrix_of(found.transform.translation, found.transform.rotation)
        return _Transform(matrix, seconds(found.header.stamp) or None)


def _mark(transform: TransformStamped) -> tuple[str, float, float]:
    return transform.child_frame_id, seconds(transform.header.stamp), transform.transform.translation.x


def _planar(matrix: Array) -> Pose:
    return Pose(matrix.item(0, 3), matrix.item(1, 3), math.atan2(matrix.item(1, 0), matrix.item(0, 0)))
