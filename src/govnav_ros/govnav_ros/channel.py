"""Topics between govnav's own nodes. Within a process they carry Python objects, and DDS is used only for others."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from govnav.messages import Command, Reference
from govnav_msgs import msg
from govnav_ros import interfaces
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.interfaces import Corrected, Told
from govnav_ros.node import StackNode

T = TypeVar("T")

CONTROLLER, GOVERNOR, ODOMETER = "ackermann_fl_controller", "governor_node", "odometry_node"


class Channel(NamedTuple):
    """A `topic` of the node `sender`, and the functions between its values and its messages, which are of a `kind`."""

    sender: str
    topic: str
    kind: type
    write: Callable[..., Any]
    read: Callable[[Any], Any]


CORRECTED = Channel(ODOMETER, "corrected_odometry", msg.Odometry, interfaces.write_corrected, interfaces.read_corrected)
REFERENCES = Channel(GOVERNOR, "reference", msg.Reference, interfaces.write_reference, interfaces.read_reference)
STATES = Channel(CONTROLLER, "controller_state", msg.ControllerState, interfaces.write_told, interfaces.read_told)
COMMANDS = Channel(CONTROLLER, "command", msg.Command, interfaces.write_command, interfaces.read_command)


class LocalInbox(Generic[T]):
    """Like an `Inbox`, for values that another node of this process hands over, from any thread."""

    def __init__(self, node: StackNode[Any], topic: str, depth: int) -> None:
        self.topic: str = node.resolve_topic_name(topic)
        self.came = 0.0
        """The system time (s) at which the last value came."""
        self._node, self._values = node, deque[T](maxlen=depth)
        self._has_come = threading.Event()
        self._callback: Callable[[], None] | None = None
        node.local_inboxes[self.topic] = self.put

    def put(self, value: T) -> None:
        """Add a value, which nobody may change afterwards."""
        self._values.append(value)
        self.came = time.time()
        self._has_come.set()
        if (callback := self._callback) is not None:
            self._node.call_soon(callback)

    def notify(self, callback: Callable[[], None] | None) -> None:
        """Have the node's loop call this as soon as a value comes, or with None no longer."""
        self._callback = callback

    def wait(self, seconds: float) -> None:
        """Return once a value is waiting, or after this time."""
        self._has_come.clear()
        if not self._values:
            self._has_come.wait(seconds)

    def has_message(self) -> bool:
        """Return whether a value is waiting."""
        return bool(self._values)

    def __iter__(self) -> Iterator[T]:
        """Take the waiting values, oldest first."""
        return iter([self._values.popleft() for _ in range(len(self._values))])


def hand_over(node: StackNode[Any], topic: str, value: object) -> None:
    """Give a value to the other nodes of this process that have a `LocalInbox` for the topic, by its full name."""
    for other in node.neighbours.values():
        if put := other.local_inboxes.get(topic):
            put(value)


def subscribe(node: StackNode[Any], channel: Channel, depth: int) -> Inbox | LocalInbox[Any]:
    """Return an inbox of the channel's values, wherever its sender runs."""
    if channel.sender in node.neighbours:
        return LocalInbox(node, channel.topic, depth)
    return Inbox(node, channel.kind, channel.topic, best_effort(depth), read=channel.read)


class Outlet:
    """The sender's end of a channel."""

    def __init__(self, node: StackNode[Any], channel: Channel, depth: int = 1) -> None:
        self._node, self._write = node, channel.write
        self._publisher = node.create_publisher(channel.kind, channel.topic, reliable(depth))
        self._topic = self._publisher.topic_name

    def publish(self, value: Corrected | Reference | Told | Command, *more: Any) -> None:
        """Hand a value over, and publish it if anything subscribes. `more` goes to the channel's `write`."""
        hand_over(self._node, self._topic, value)
        if self._publisher.get_subscription_count():
            self._publisher.publish(self._write(value, *more))
