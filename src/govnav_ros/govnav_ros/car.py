"""The car's side of a node: drive commands out."""

from __future__ import annotations

import math
from typing import Any

from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped

from govnav.control.finish import TURNED_SPEED, turned_time
from govnav.messages import Command
from govnav.vehicle import Vehicle
from govnav_ros.convert import header
from govnav_ros.inbox import reliable
from govnav_ros.node import StackNode
from govnav_ros.settings import CarSettings, Output

DRIVE_TYPES = {
    Output.ACKERMANN: AckermannDriveStamped,
    Output.TWIST: Twist,
    Output.TWIST_STAMPED: TwistStamped,
    Output.TWIST_STEERING: Twist,
}


class Drive:
    """Publishes commands in the form that the car takes."""

    def __init__(self, node: StackNode[Any], vehicle: Vehicle) -> None:
        self._settings: CarSettings = node.settings
        self._wheelbase = vehicle.body.wheelbase
        self._publisher = node.create_publisher(
            DRIVE_TYPES[node.settings.output], node.settings.drive_topic, reliable(1)
        )
        self._hold_time = turned_time(vehicle)
        self._driven_at = -math.inf
        self.last = Command(0.0)
        """The last command sent."""

    def send(self, command: Command) -> None:
        """Publish a command. One that is not finite becomes a stop."""
        if not math.isfinite(command.speed + command.steering):
            command = Command(command.stamp, steering=self.last.steering)
        self.last = command
        if abs(command.speed) >= TURNED_SPEED:
            self._driven_at = command.stamp
        stopping = 0 <= command.stamp - self._driven_at < self._hold_time
        self._publisher.publish(drive_message(command, self._settings, self._wheelbase, stopping))

    def forget(self) -> None:
        """Note that another node has sent the car a later command."""
        self.last = Command(0.0)

    def halt(self, now: float) -> None:
        """Make sure that the last command is a stop, since many cars hold it for ever."""
        if self.last.speed:
            self.send(Command(now, steering=self.last.steering))


def drive_message(command: Command, settings: CarSettings, wheelbase: float, stopping: bool = False) -> Any:
    """Return a command as the message that `settings.output` names. A car that is `stopping` is still rolling."""
    speed, steering = float(command.speed), float(command.steering)
    stamp = header(command.stamp, settings.base_frame)
    if settings.output is Output.ACKERMANN:
        # The message's rates are limits, and zero means none. The commands are already smooth, and a driver that
        # honoured a limit would fall behind them.
        return AckermannDriveStamped(header=stamp, drive=AckermannDrive(speed=speed, steering_angle=steering))
    twist = Twist()
    if settings.output.is_yaw_rate:
        curvature = math.tan(steering) / wheelbase
        twist.linear.x = speed = _holding_speed(speed, curvature) if stopping else speed
        twist.angular.z = speed * curvature
    else:
        twist.linear.x, twist.angular.z = speed, steering
    return TwistStamped(header=stamp, twist=twist) if settings.output is Output.TWIST_STAMPED else twist


def _holding_speed(speed: float, curvature: float) -> float:
    """Return a speed that tells the curvature even to a base that truncates to whole mm/s and mrad/s, as Wheeltec's do.

    Below `TURNED_SPEED`, that is the one up to it whose truncated ratio comes nearest.
    """
    if not 0 < abs(speed) < TURNED_SPEED:
        return speed
    tenths = range(max(math.ceil(abs(speed) * 1e4), 10) | 1, round(TURNED_SPEED * 1e4), 2)
    best = min(tenths, key=lambda each: abs(int(each / 10 * curvature) / (each // 10) - curvature), default=None)
    return math.copysign(TURNED_SPEED if best is None else best * 1e-4, speed)


def read_drive_message(message: Any, wheelbase: float, output: Output) -> tuple[float, float]:
    """Return the speed and the steering angle that an Ackermann or a twist message asks for."""
    content = getattr(message, "drive", getattr(message, "twist", message))
    if isinstance(content, AckermannDrive):
        return content.speed, content.steering_angle
    speed = content.linear.x
    if output is Output.TWIST_STEERING:
        return speed, content.angular.z
    return speed, math.atan(content.angular.z * wheelbase / speed) if speed else 0.0
