"""The odometer's node: scans, the IMU and the car's odometry in, corrected odometry out."""

from __future__ import annotations

import math
import time
from collections import Counter

from nav_msgs.msg import Odometry as OdometryMessage
from tf2_msgs.msg import TFMessage

from govnav.geometry import Pose, wrap
from govnav.messages import Command, Matching, Odometry
from govnav.reasons import Reason
from govnav.stack import build_odometer
from govnav_msgs import msg
from govnav_ros.convert import header, seconds, transform, write_pose
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.imu import ImuInput
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.node import StackNode
from govnav_ros.process import run
from govnav_ros.sensors import CORRECTED_TOPIC, Sensors
from govnav_ros.settings import CarSettings
from govnav_ros.warm_up import warm_up_odometer
from govnav_ros.wire import serialize

TRANSFORM_PERIOD = 0.09
"""s, the least between transforms. They are for RViz and other packages: the nodes do without."""
REPORT_PERIOD = 1.0
"""s between reports of how the scans have matched."""
FALLBACK_SHARE = 0.25
"""The share of that time on the wheels from which it is a warning."""

_CONDITIONS = {
    Matching.OFF: Condition(OK, "matching_off", "the vehicle file asks for no scan matching"),
    Matching.MATCHED: Condition(OK, "scans_matched", "scans correct the car's odometry"),
    Matching.CORRIDOR: Condition(
        WARN, "matching_corridor", "scans do not show the motion along the walls, so the wheels' bound applies to it"
    ),
    Matching.WHEELS: Condition(WARN, "matching_lost", "scans do not match, so the wheels' wider bound applies"),
}


class OdometryNode(StackNode[CarSettings]):
    """Answers each message of the car's odometry at once. Deactivated, it falls silent, which stops the car."""

    service_period = 0.4

    def __init__(self) -> None:
        super().__init__("odometry_node", CarSettings)

    def configure(self) -> None:
        vehicle = self.settings.load_vehicle()
        if not vehicle.has_odometer:
            self.health.report("matching", _CONDITIONS[Matching.OFF])
            return
        # The other nodes wait for this publisher, so it comes before the compiling.
        self._corrected = self.create_publisher(msg.Odometry, CORRECTED_TOPIC, reliable(10))
        self._standard = self.create_publisher(OdometryMessage, "~/odom", reliable(10))
        self._tf = self.create_publisher(TFMessage, "/tf", reliable(100))
        warm_up_odometer(vehicle)
        self._odometer = build_odometer(vehicle)
        self._frame = f"{self.get_namespace()}/odom_corrected".lstrip("/")
        self._run, self._transformed_at = time.time_ns(), -math.inf
        self._waiting: list[Odometry] = []
        self._last: Odometry | None = None
        self._counts: Counter[Matching] = Counter()
        self._enough = REPORT_PERIOD * vehicle.odometry.rate / 2
        """Fewer samples than this, as at the start, say little of the matching."""
        commanded = vehicle.wheels.is_commanded
        self._commands = Inbox(self, msg.Command, "command", best_effort(50)) if commanded else ()
        scans = math.ceil(vehicle.lidar.rate / vehicle.odometry.rate) + 1
        on_scan = self._odometer.on_scan if vehicle.odometry.scan_matching else None
        self._sensors = Sensors(self, self._waiting.append, on_scan, scans)
        self._imu = ImuInput(self, self._sensors.frames, vehicle.imu, self._odometer) if vehicle.imu.rate else None
        self._sensors.notify(self._step)
        self.create_tick(REPORT_PERIOD, self._report)

    def _step(self) -> None:
        self._sensors.read(self.now())
        if self._imu:
            self._imu.read()
        for sent in self._commands:
            self._odometer.on_command(Command(seconds(sent.header.stamp), sent.speed, sent.steering))
        for wheels in self._waiting:
            if math.isfinite(wheels.stamp + sum(wheels.pose) + wheels.speed):
                corrected = self._odometer.on_odometry(wheels)
                if self.active:
                    self._publish(corrected, wheels)
        self._waiting.clear()
        if self._imu:
            self._imu.watch()

    def _publish(self, odometry: Odometry, wheels: Odometry) -> None:
        last, odom = self._last, self._sensors.frames.wheels
        if last is not None and 0 <= last.stamp - odometry.stamp < REPORT_PERIOD:
            return  # It is out of order, and the odometer has no pose for it.
        self._last = odometry
        self._counts[odometry.matching] += 1
        odom_pose = odometry.pose.compose(wheels.pose.inverse())
        self._corrected.publish(
            serialize(odometry, frame=self._frame, odom_frame=odom, odom_pose=odom_pose, run=self._run)
        )
        if abs(odometry.stamp - self._transformed_at) >= TRANSFORM_PERIOD:
            # The corrected frame is a leaf, since the car's frames have their parents already.
            self._transformed_at = odometry.stamp
            self._tf.publish(TFMessage(transforms=[transform(odom, self._frame, odom_pose.inverse(), odometry.stamp)]))
        if self._standard.get_subscription_count():
            self._standard.publish(self._standard_message(odometry, last))

    def _standard_message(self, odometry: Odometry, last: Odometry | None) -> OdometryMessage:
        message = OdometryMessage(header=header(odometry.stamp, self._frame), child_frame_id=self.settings.base_frame)
        offset, twist = self.settings.rear_axle_offset, message.twist.twist
        base = odometry.pose.compose(Pose(-offset, 0.0, 0.0))
        write_pose(base, message.pose.pose.position, message.pose.pose.orientation)
        turning = wrap(odometry.pose.yaw - last.pose.yaw) / (odometry.stamp - last.stamp) if last else 0.0
        twist.linear.x, twist.linear.y, twist.angular.z = map(float, (odometry.speed, -offset * turning, turning))
        return message

    def _report(self) -> None:
        counts, self._counts = self._counts, Counter()
        if not self.active or 0 < counts.total() < self._enough:
            return
        if counts and self._imu:
            self._imu.report()
        if not counts:
            self._step()
            self.health.report("matching", self._sensors.explain(Reason.ODOMETRY_STALE))
        elif counts[Matching.OFF]:
            self.health.report("matching", _CONDITIONS[Matching.OFF])
        elif counts[Matching.MATCHED] > (1 - FALLBACK_SHARE) * counts.total():
            self.health.report("matching", _CONDITIONS[Matching.MATCHED])
        else:
            self.health.report("matching", _CONDITIONS[max(Matching.CORRIDOR, Matching.WHEELS, key=counts.__getitem__)])


def main() -> None:
    """Run the node."""
    run(OdometryNode)


if __name__ == "__main__":
    main()
