"""The car's side of a node: odometry and scans in, drive commands out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import LaserScan

from govnav.messages import Command, Odometry, Scan
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav_ros.convert import header
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import ERROR, OK, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.node import StackNode
from govnav_ros.settings import CarSettings, Output

DRIVE_TYPES = {Output.ACKERMANN: AckermannDriveStamped, Output.TWIST: Twist, Output.TWIST_STAMPED: TwistStamped}

_USABLE = Condition(OK, "transforms_found", "the sensors' frames are known")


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
        self.frames = Frames(node, settings)
        self._health = node.health
        odometry = Inbox(node, OdometryMessage, settings.odom_topic, best_effort(50))
        self._inputs: list[tuple[Inbox, Callable[[Any], Any], Callable[[Any], None]]] = [
            (odometry, self.frames.odometry, on_odometry)
        ]
        if on_scan is not None:
            inbox = Inbox(node, LaserScan, settings.scan_topic, best_effort(scans))
            self._inputs.append((inbox, self.frames.scan, on_scan))
        self._errors: dict[Inbox, FrameError | None] = {}
        self._newest: dict[Inbox, float] = {}
        self._now = 0.0
        self.odometry_count = 0
        """How many odometry messages have been read."""

    def read(self, now: float) -> None:
        """Pass on what has arrived. A message whose frame cannot be used is dropped, and reported."""
        self._now = now
        self.frames.update(now)
        for index, (inbox, convert, use) in enumerate(self._inputs):
            for message in inbox:
                self.odometry_count += index == 0
                try:
                    value = convert(message)
                except FrameError as error:
                    self._errors[inbox] = error
                else:
                    self._errors[inbox], self._newest[inbox] = None, value.stamp
                    use(value)
        if self._errors:
            failed = next(filter(None, self._errors.values()), None)
            self._health.report("sensors", Condition(ERROR, failed.name, str(failed)) if failed else _USABLE)

    def explain(self, reason: Reason) -> Condition:
        """Return the condition for a reason, with what is known here about an input that is missing."""
        index = {Reason.ODOMETRY_STALE: 0, Reason.SCAN_STALE: 1}.get(reason, len(self._inputs))
        if index >= len(self._inputs):
            return Condition.of(reason)
        inbox = self._inputs[index][0]
        if error := self._errors.get(inbox):
            found = str(error)
        elif inbox not in self._newest:
            found = "nothing has come"
        else:
            age = self._now - self._newest[inbox]
            found = f"the last was stamped {abs(age):.2f} s {'ago' if age >= 0 else 'in the future'}"
        return Condition.of(reason, f" on {inbox.subscription.topic_name}: {found}")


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
