"""The car's side of a node: the emergency stop in, drive commands out."""

from __future__ import annotations

import math
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Bool

from govnav.messages import Command
from govnav.vehicle import Vehicle
from govnav_ros.convert import header
from govnav_ros.inbox import Inbox, any_qos, reliable
from govnav_ros.node import StackNode
from govnav_ros.settings import CarSettings, Output

DRIVE_TYPES = {Output.ACKERMANN: AckermannDriveStamped, Output.TWIST: Twist, Output.TWIST_STAMPED: TwistStamped}


class EmergencyStop:
    """The last word on `emergency_stop`. The governor and the controller each keep it, in case the other restarts."""

    def __init__(self, node: StackNode[Any]) -> None:
        self._inboxes = any_qos(node, Bool, "emergency_stop", 10)
        self._on = False

    def read(self) -> bool:
        """Return whether the stop is on."""
        if last_words := [taken[-1][0].data for taken in map(Inbox.with_info, self._inboxes) if taken]:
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


def read_drive_message(message: Any, wheelbase: float) -> tuple[float, float]:
    """Return the speed and the steering angle that an Ackermann or a twist message asks for."""
    content = getattr(message, "drive", getattr(message, "twist", message))
    if isinstance(content, AckermannDrive):
        return content.speed, content.steering_angle
    speed = content.linear.x
    return speed, math.atan(content.angular.z * wheelbase / speed) if speed else 0.0
