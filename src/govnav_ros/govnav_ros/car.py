"""The car's side of a node: odometry and scans in, drive commands out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool

from govnav.messages import Command, Odometry, Scan
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav_ros.convert import header
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import ERROR, OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort, latched, reliable
from govnav_ros.node import StackNode
from govnav_ros.settings import CarSettings, Output

DRIVE_TYPES = {Output.ACKERMANN: AckermannDriveStamped, Output.TWIST: Twist, Output.TWIST_STAMPED: TwistStamped}

FRESH = 0.05
"""s. A newer input than this is not what made it stale."""

_USABLE = Condition(OK, "transforms_found", "the sensors' frames are known")


@dataclass
class _Input:
    name: str
    inbox: Inbox
    convert: Callable[[Any], Any]
    use: Callable[[Any], None]
    stamp: float | None = None
    error: FrameError | None = None


class Sensors:
    """Hands the odometry and the newest `scans` scans to their users, in govnav's frames."""

    def __init__(
        self,
        node: StackNode[Any],
        on_odometry: Callable[[Odometry], None],
        on_scan: Callable[[Scan], None] | None = None,
        scans: int = 1,
    ) -> None:
        settings: CarSettings = node.settings
        self.frames = Frames(node, settings, node.health)
        self._health = node.health
        inbox = Inbox(node, OdometryMessage, settings.odom_topic, best_effort(50))
        self._inputs = {Reason.ODOMETRY_STALE: _Input("odometry", inbox, self.frames.odometry, on_odometry)}
        if on_scan is not None:
            inbox = Inbox(node, LaserScan, settings.scan_topic, best_effort(scans))
            self._inputs[Reason.SCAN_STALE] = _Input("scan", inbox, self.frames.scan, on_scan)
        self._now = 0.0

    def read(self, now: float) -> None:
        """Pass on what has arrived. A message whose frame cannot be used is dropped, and reported."""
        self._now = now
        self.frames.update(now)
        for source in self._inputs.values():
            for message in source.inbox:
                try:
                    value = source.convert(message)
                except FrameError as error:
                    source.error = error
                    continue
                if source.stamp is not None and value.stamp < source.stamp <= now:
                    text = f"a message on {source.inbox.subscription.topic_name} is older than the one before it"
                    self._health.flash("order", Condition(WARN, f"{source.name}_out_of_order", text))
                source.error, source.stamp = None, value.stamp
                source.use(value)
        if failed := next((source.error for source in self._inputs.values() if source.error), None):
            self._health.report("frames", Condition(ERROR, failed.name, str(failed)))
        elif all(source.stamp is not None for source in self._inputs.values()):
            self._health.report("frames", _USABLE)

    def explain(self, reason: Reason) -> Condition:
        """Return the condition for a reason, with what is known here about an input that is missing."""
        if (source := self._inputs.get(reason)) is None:
            return Condition.of(reason)
        if source.error:
            found = str(source.error)
        elif source.stamp is None:
            found = "nothing has come"
        elif 0 <= self._now - source.stamp < FRESH:
            found = "it comes late or unevenly"
        else:
            age = self._now - source.stamp
            found = f"the last was stamped {abs(age):.2f} s {'ago' if age >= 0 else 'in the future'}"
        return Condition.of(reason, f" on {source.inbox.subscription.topic_name}: {found}")


class EmergencyStop:
    """The last word on `emergency_stop`. The governor and the controller each keep it, in case the other restarts."""

    def __init__(self, node: StackNode[Any]) -> None:
        # No one QoS is delivered reliably, gets a latched message, and also matches every publisher.
        profiles = best_effort(10), reliable(10), latched(10)
        self._inboxes = [Inbox(node, Bool, "emergency_stop", qos, quiet=True) for qos in profiles]
        self._on = False

    def read(self) -> bool:
        """Return whether the stop is on."""
        if last_words := [messages[-1].data for messages in map(list, self._inboxes) if messages]:
            self._on = any(last_words)
        return self._on


class Drive:
    """Publishes commands in the form that the car takes."""

    def __init__(self, node: StackNode[Any], vehicle: Vehicle) -> None:
        self._settings: CarSettings = node.settings
        self._wheelbase = vehicle.body.wheelbase
        self._publisher = node.create_publisher(
            DRIVE_TYPES[node.settings.output], node.settings.drive_topic, reliable(1)
        )
        self.last = Command(0.0)
        """The last command sent."""

    def send(self, command: Command) -> None:
        """Publish a command. One that is not finite becomes a stop."""
        if not math.isfinite(command.speed + command.steering):
            command = Command(command.stamp, steering=self.last.steering)
        self.last = command
        self._publisher.publish(drive_message(command, self._settings, self._wheelbase))

    def forget(self) -> None:
        """Note that another node has sent the car a later command."""
        self.last = Command(0.0)

    def halt(self, now: float) -> None:
        """Make sure that the last command is a stop, since many cars hold it for ever."""
        if self.last.speed:
            self.send(Command(now, steering=self.last.steering))


def drive_message(command: Command, settings: CarSettings, wheelbase: float) -> Any:
    """Return a command as the message that `settings.output` names."""
    speed, steering = float(command.speed), float(command.steering)
    stamp = header(command.stamp, settings.base_frame)
    if settings.output is Output.ACKERMANN:
        # The message's rates are limits, and zero means none. The commands are already smooth, and a driver that
        # honoured a limit would fall behind them.
        return AckermannDriveStamped(header=stamp, drive=AckermannDrive(speed=speed, steering_angle=steering))
    twist = Twist()
    twist.linear.x, twist.angular.z = speed, speed * math.tan(steering) / wheelbase
    return twist if settings.output is Output.TWIST else TwistStamped(header=stamp, twist=twist)
