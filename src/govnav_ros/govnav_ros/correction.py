"""The odometer's inputs and outputs, in whichever node holds it."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from tf2_msgs.msg import TFMessage

from govnav.geometry import Pose, wrap
from govnav.messages import Matching, Odometry
from govnav.reasons import Reason
from govnav.stack import Odometer
from govnav.vehicle import Vehicle
from govnav_ros.channel import CORRECTED, Outlet
from govnav_ros.convert import header, transform, write_pose
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.imu import ImuInput
from govnav_ros.inbox import reliable
from govnav_ros.interfaces import Corrected
from govnav_ros.node import StackNode
from govnav_ros.sensors import Sensors
from govnav_ros.warm_up import warm_up_odometer

TRANSFORM_PERIOD = 0.09
"""s, the least between transforms. They are for RViz and other packages: the nodes do without."""
REPORT_PERIOD = 1.0
"""s between reports of how the scans have matched."""
FALLBACK_SHARE = 0.25
"""The share of that time on the wheels from which it is a warning."""

CONDITIONS = {
    Matching.OFF: Condition(OK, "matching_off", "the vehicle file asks for no scan matching"),
    Matching.MATCHED: Condition(OK, "scans_matched", "scans correct the car's odometry"),
    Matching.CORRIDOR: Condition(
        WARN, "matching_corridor", "scans do not show motion along these walls, so govnav allows for the wheels' drift"
    ),
    Matching.WHEELS: Condition(
        WARN, "matching_lost", "scans do not match, so govnav allows for the wheels' larger drift"
    ),
}


class Correction:
    """Reads the car's sensors, has its odometry corrected, and publishes that if the vehicle file asks for an odometer.

    `correct` is the odometer's, or that of a part that holds it. The node chooses the lidars, by `sensors.look`.
    """

    def __init__(
        self, node: StackNode[Any], vehicle: Vehicle, odometer: Odometer, correct: Callable[[Odometry], Odometry]
    ) -> None:
        self._node, self._correct, self._is_used = node, correct, vehicle.has_odometer
        if self._is_used:
            # The other nodes wait for this publisher, so it comes before the compiling.
            self._corrected = Outlet(node, CORRECTED, 10)
            self._standard = node.create_publisher(OdometryMessage, "~/odom", reliable(10))
            self._tf = node.create_publisher(TFMessage, "/tf", reliable(100))
            warm_up_odometer(vehicle)
        self._frame = f"{node.get_namespace()}/odom_corrected".lstrip("/")
        self._run, self._transformed_at = time.time_ns(), -math.inf
        self._waiting: list[Odometry] = []
        self._last: Odometry | None = None
        self._counts: Counter[Matching] = Counter()
        self._enough = REPORT_PERIOD * vehicle.odometry.rate / 2
        """Fewer samples than this, as at the start, say little of the matching."""
        self.sensors = Sensors(node, self._waiting.append)
        self._imu = ImuInput(node, self.sensors.frames, vehicle.imu, odometer) if vehicle.imu.rate else None

    def read(self, now: float) -> None:
        """Pass on what has arrived, the odometry last."""
        self.sensors.read(now)
        if self._imu:
            self._imu.read()
        for wheels in self._waiting:
            if math.isfinite(wheels.stamp + sum(wheels.pose) + wheels.speed):
                self._take(self._correct(wheels), wheels)
        self._waiting.clear()
        if self._imu:
            self._imu.watch()

    def report(self) -> None:
        """Say how the scans have matched. Call this every `REPORT_PERIOD`."""
        counts, self._counts, health = self._counts, Counter(), self._node.health
        if not self._node.active or 0 < counts.total() < self._enough:
            return
        if counts and self._imu:
            self._imu.report()
        if not counts:
            self.read(self._node.now())
            health.report("matching", self.sensors.explain(Reason.ODOMETRY_STALE))
        elif counts[Matching.OFF]:
            health.report("matching", CONDITIONS[Matching.OFF])
        elif counts[Matching.MATCHED] > (1 - FALLBACK_SHARE) * counts.total():
            health.report("matching", CONDITIONS[Matching.MATCHED])
        else:
            health.report("matching", CONDITIONS[max(Matching.CORRIDOR, Matching.WHEELS, key=counts.__getitem__)])

    def _take(self, odometry: Odometry, wheels: Odometry) -> None:
        last, frames = self._last, self.sensors.frames
        if last is not None and 0 <= last.stamp - odometry.stamp < REPORT_PERIOD:
            return  # It is out of order, and the odometer has no pose for it.
        self._last = odometry
        self._counts[odometry.matching] += 1
        if not self._is_used:
            return
        odom, odom_pose = frames.wheels, odometry.pose.compose(wheels.pose.inverse())
        frames.correct(self._frame, odometry.stamp, odom_pose, self._run)
        if not self._node.active:
            return
        self._corrected.publish(Corrected(odometry, self._frame, odom, odom_pose, self._run))
        if abs(odometry.stamp - self._transformed_at) >= TRANSFORM_PERIOD:
            # The corrected frame is a leaf, since the car's frames have their parents already.
            self._transformed_at = odometry.stamp
            self._tf.publish(TFMessage(transforms=[transform(odom, self._frame, odom_pose.inverse(), odometry.stamp)]))
        if self._standard.get_subscription_count():
            self._standard.publish(self._standard_message(odometry, last))

    def _standard_message(self, odometry: Odometry, last: Odometry | None) -> OdometryMessage:
        message = OdometryMessage(
            header=header(odometry.stamp, self._frame), child_frame_id=self._node.settings.base_frame
        )
        offset, twist = self._node.settings.rear_axle_offset, message.twist.twist
        base = odometry.pose.compose(Pose(-offset, 0.0, 0.0))
        write_pose(base, message.pose.pose.position, message.pose.pose.orientation)
        turning = wrap(odometry.pose.yaw - last.pose.yaw) / (odometry.stamp - last.stamp) if last else 0.0
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, (odometry.speed, -offset * turning, turning))
        return message
