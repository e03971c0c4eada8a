"""Subscriptions that are read when the node wants them, and the QoS that the nodes use."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

TRANSIT = 5_000_000
"""ns that a message may take from one process to another on the same computer."""


def best_effort(depth: int) -> QoSProfile:
    """Return the QoS with which a subscription matches every publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def reliable(depth: int) -> QoSProfile:
    """Return ROS's default QoS."""
    return QoSProfile(depth=depth)


def latched(depth: int = 1) -> QoSProfile:
    """Return the QoS of maps and static transforms, which reach subscribers that start later."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def any_qos(node: Node, kind: type, topic: str, depth: int, *, raw: bool = False) -> list[Inbox]:
    """Return inboxes of which at least one gets each message.

    No one QoS is delivered reliably, gets a latched message, and also matches every publisher.
    """
    return [Inbox(node, kind, topic, qos(depth), raw=raw, quiet=True) for qos in (best_effort, reliable, latched)]


class NeverExecuted(ReentrantCallbackGroup):
    """The group of what no executor is to touch."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """A subscription that does not wake the node. Its messages wait in the middleware until they are taken.

    Only what is needed is ever deserialized, and a tick sees all that has arrived before it. rclpy has no public call
    that takes a message, so this uses the subscription's handle. With `raw`, messages are their serialized bytes.
    `read` turns each into a value. With `quiet`, publishers with another QoS cause no warning.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        qos: QoSProfile,
        *,
        raw: bool = False,
        quiet: bool = False,
        read: Callable[[Any], Any] = lambda message: message,
    ) -> None:
        self._kind, self._raw, self._depth, self._read = kind, raw, qos.depth, read
        self.is_latched = qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
        events = SubscriptionEventCallbacks(use_default_callbacks=not quiet and qos != best_effort(qos.depth))
        self.subscription = node.create_subscription(kind, topic, lambda _: None, qos, event_callbacks=events, raw=raw)
        self.topic: str = self.subscription.topic_name
        self._handle, self._held = self.subscription.handle, list[Any]()
        self._looked, self.came = time.time_ns(), 0.0
        """The system time (s) at which the last message that was taken had arrived."""
        self._default_group, self.subscription.callback_group = self.subscription.callback_group, NeverExecuted()

    def notify(self, callback: Callable[[], None]) -> None:
        """Have the node's loop call this as soon as a message comes. The callback must take the waiting messages."""

        def hold(message: Any) -> None:
            self._held = [*self._held, self._read(message)][-self._depth :]
            callback()

        self.subscription.callback, self.subscription.callback_group = hold, self._default_group

    def has_message(self) -> bool:
        """Return whether a message is waiting."""
        self._held = self._held or list(self)
        return bool(self._held)

    def __iter__(self) -> Iterator[Any]:
        """Take the waiting messages, oldest first."""
        held, self._held = self._held, []
        for message, _ in self.with_info():
            held.append(self._read(message))
        return iter(held)

    def with_times(self) -> Iterator[tuple[Any, float]]:
        """Take the waiting messages, each with the system time (s) at which it was published."""
        return ((message, info["source_timestamp"] * 1e-9) for message, info in self.with_info())

    def with_info(self) -> list[tuple[Any, dict[str, Any]]]:
        """Take the waiting messages, each with what the middleware knows of it, and its `arrival`."""
        taken: list[tuple[Any, dict[str, Any]]] = []
        since, self._looked = self._looked, time.time_ns()
        # A publisher that is faster than this loop must not hold the node in it.
        while len(taken) < self._depth and (one := self._handle.take_message(self._kind, self._raw)) is not None:
            taken.append(one)
            one[1]["arrival"] = came = arrival(one[1], since, self._looked)
            self.came = came * 1e-9
        return taken


def arrival(info: Mapping[str, Any], since: int, now: int) -> int:
    """Return the system time (ns) at which a message came. The look before was at `since`, and this one began at `now`.

    Cyclone DDS gives the time of taking, or on Humble zero. The time of publishing then stands in, unless it is too
    early or too late to be from this computer's clock.
    """
    if 0 < info["received_timestamp"] < now:
        return int(info["received_timestamp"])
    return int(info["source_timestamp"]) if since - TRANSIT <= info["source_timestamp"] <= now else now
