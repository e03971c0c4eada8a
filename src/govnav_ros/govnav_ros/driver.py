"""Another driver's commands, as they come on a topic."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import Twist, TwistStamped

from govnav.errors import InputError
from govnav.messages import DriverCommand
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav_ros.car import DRIVE_TYPES, read_drive_message
from govnav_ros.health import WARN, Condition
from govnav_ros.inbox import Inbox, best_effort
from govnav_ros.node import StackNode
from govnav_ros.settings import Output

NO_COMMAND = DriverCommand(-math.inf, 0.0, 0.0)

_FORMS = {AckermannDriveStamped: Output.ACKERMANN, Twist: Output.TWIST, TwistStamped: Output.TWIST_STAMPED}
_SPIN = Condition(
    WARN, "cannot_spin", "the driver asks for a yaw rate at zero speed, but a car cannot turn on the spot"
)


class Driver:
    """The newest command on a topic, dated by its arrival, since many drivers leave the header empty.

    Raises `InputError` if the topic is the one that the car takes its commands from.
    """

    def __init__(self, node: StackNode[Any], topic: str, form: Output, vehicle: Vehicle) -> None:
        self.topic: str = node.resolve_topic_name(topic)
        if self.topic == node.resolve_topic_name(node.settings.drive_topic):
            raise InputError(
                f"the driver's topic and drive_topic are both {self.topic}, so its commands would reach the car "
                "unguarded: give the driver a topic of its own"
            )
        self._node, self._form = node, form
        self._wheelbase, self._period = vehicle.body.wheelbase, 1 / vehicle.timing.rate
        self._inbox = Inbox(node, DRIVE_TYPES[form], topic, best_effort(1))
        self._command, self._looked = NO_COMMAND, -math.inf

    def notify(self, callback: Callable[[], None]) -> None:
        """Have the node's loop call this as soon as a command comes. The callback must call `read`."""
        self._inbox.notify(callback)

    def read(self, now: float, steering: float) -> DriverCommand:
        """Return the newest command, or `NO_COMMAND`. Call this at every tick, with the last angle (rad) sent.

        A yaw rate at zero speed names no angle, so the wheels then keep that one.
        """
        # If this process was held up, what is waiting may have come at any time since it last looked.
        arrival, self._looked = min(now, self._looked + self._period), now
        if self._command.stamp > now:
            self._command = NO_COMMAND
        if messages := list(self._inbox):
            self._command = DriverCommand(arrival, *self._convert(messages[-1]))
        command = self._command
        if self._form.is_yaw_rate and command.speed == command.steering == 0:
            return DriverCommand(command.stamp, 0.0, steering)
        return command

    def explain(self) -> Condition:
        """Return the condition for a command that is stale, with what the ROS graph shows of the cause."""
        kinds = {each.topic_type.rpartition("/")[2] for each in self._node.get_publishers_info_by_topic(self.topic)}
        expected = DRIVE_TYPES[self._form].__name__
        if not kinds or expected in kinds:
            found = "its publisher is silent" if kinds else "nothing publishes there"
        else:
            sent = min(kinds)
            form = next((f", which is `{form.value}`" for kind, form in _FORMS.items() if kind.__name__ == sent), "")
            found = f"{expected} is expected, but {sent} is sent{form}"
        return Condition.of(Reason.COMMAND_STALE, f" on {self.topic}: {found}")

    def _convert(self, message: Any) -> tuple[float, float]:
        speed, steering = read_drive_message(message, self._wheelbase, self._form)
        if self._form.is_yaw_rate:
            turning = getattr(message, "twist", message).angular.z
            if not math.isfinite(turning):
                return speed, math.nan
            if turning and not speed:
                self._node.health.flash("driver", _SPIN)
        return speed, steering
