"""The topics by which a joystick and Nav2's behaviours take the whole stack's car."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, cast

from govnav.arbiter import Arbiter, asks_for_speed
from govnav.behaviours import Order, Outcome
from govnav.messages import DriverCommand, GovernorState, Law
from govnav.vehicle import Vehicle
from govnav_msgs import msg
from govnav_ros.car import DRIVE_TYPES
from govnav_ros.driver import NO_COMMAND, Driver
from govnav_ros.health import WARN, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.node import StackNode
from govnav_ros.settings import Output

if TYPE_CHECKING:
    from govnav.governor import PathGovernor
    from govnav.stack import Governor

TWIST_TOPIC, ACKERMANN_TOPIC = "cmd_vel_teleop", "drive_teleop"
NO_GUARD = "the cartesian law has no guard, so only its planner may drive: use law:=path"


def write_order(order: Order) -> msg.Behaviour:
    """Return an order as its message."""
    numbers = {name: float(getattr(order, name)) for name in ("distance", "speed", "traveled")}
    return msg.Behaviour(**asdict(order) | numbers | {"outcome": order.outcome.value if order.outcome else ""})


def read_order(message: msg.Behaviour) -> Order:
    """Return the order in a message."""
    values = {field.name: getattr(message, field.name) for field in fields(Order)}
    values["outcome"] = next((each for each in Outcome if each.value == message.outcome), None)
    return Order(**values)


class TakeoverTopics:
    """Of the two joystick topics, the one counts that has last asked for a speed, so the other may send zeros."""

    def __init__(self, node: StackNode[Any], governor: Governor, vehicle: Vehicle) -> None:
        self._node, self._vehicle = node, vehicle
        self._arbiter = Arbiter(cast("PathGovernor", governor), vehicle) if node.settings.law is Law.PATH else None
        self._orders = Inbox(node, msg.Behaviour, "behaviour", best_effort(1))
        self._answers = node.create_publisher(msg.Behaviour, "behaviour_state", reliable(1))
        plain = Output.TWIST_STEERING if node.settings.output is Output.TWIST_STEERING else Output.TWIST
        self._forms = {DRIVE_TYPES[form].__name__: form for form in (plain, Output.TWIST_STAMPED)}
        self._kind, self._in_use = "", TWIST_TOPIC
        self._drivers: dict[str, Driver] = {}
        self._heard = dict.fromkeys((TWIST_TOPIC, ACKERMANN_TOPIC), NO_COMMAND.stamp)
        self._listen(ACKERMANN_TOPIC, Output.ACKERMANN)

    def step(self, now: float, state: GovernorState | None) -> None:
        """Call before each of the governor's steps, with the state of its last."""
        command = self._read(now, state)
        if self._arbiter is None:
            if command and asks_for_speed(command):
                self._node.health.flash("driver", Condition(WARN, "no_guard", f"the joystick is ignored: {NO_GUARD}"))
            return
        if command:
            self._arbiter.on_joystick(command)
        for order in self._orders:
            self._answers.publish(write_order(self._arbiter.on_order(read_order(order), now)))
        self._arbiter.step(now, state)

    def review(self) -> None:
        """Listen for the kind of twist that is published. A guess would mislead the tools that look its type up."""
        publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(TWIST_TOPIC))
        kinds = {each.topic_type.rpartition("/")[2] for each in publishers} & self._forms.keys()
        if kinds and self._kind not in kinds:
            self._kind = min(kinds)
            self._listen(TWIST_TOPIC, self._forms[self._kind])

    def _listen(self, topic: str, form: Output) -> None:
        """Subscribe, in place of the last subscription. What is on the car's own topic is not a joystick's."""
        node, name = self._node, self._node.resolve_topic_name(topic)
        if name != node.resolve_topic_name(node.settings.drive_topic):
            if topic in self._drivers:
                node.destroy_subscription(next(each for each in node.subscriptions if each.topic_name == name))
            self._drivers[topic] = Driver(node, topic, form, self._vehicle)
            self._drivers[topic].read(node.now(), 0.0)  # It dates each command by its last look.

    def _read(self, now: float, state: GovernorState | None) -> DriverCommand | None:
        """Return the joystick's command, if a new one has come."""
        steering, new = state.intervention.steering if state and state.intervention else 0.0, {}
        for topic, driver in self._drivers.items():
            if (command := driver.read(now, steering)).stamp not in (self._heard[topic], NO_COMMAND.stamp):
                new[topic], self._heard[topic] = command, command.stamp
                self._in_use = topic if asks_for_speed(command) else self._in_use
        return new.get(self._in_use)
