"""Subscriptions that are read when the node wants them, and the QoS that the nodes use."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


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


class _NeverExecuted(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """A subscription that does not wake the node. Its messages wait in the middleware until they are taken.

    Only what is needed is ever deserialized, and a tick sees all that has arrived before it.
    With `raw`, messages are their serialized bytes. With `quiet`, publishers with another QoS cause no warning.
    """

    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile, *, raw: bool = False, quiet: bool = False
    ) -> None:
        self._kind, self._raw, self._depth = kind, raw, qos.depth
        events = SubscriptionEventCallbacks(use_default_callbacks=not quiet and qos != best_effort(qos.depth))
        self.subscription = node.create_subscription(kind, topic, lambda _: None, qos, event_callbacks=events, raw=raw)
        self._handle, self._held = self.subscription.handle, list[Any]()
        self.came = 0.0
        """The system time (s) at which the last message that was taken had arrived."""
        self._default_group, self.subscription.callback_group = self.subscription.callback_group, _NeverExecuted()

    def wake(self, callback: Callable[[Any], None]) -> None:
        """Have the node's loop call this with a message as soon as one comes. Others may be waiting behind it."""
        self.subscription.callback, self.subscription.callback_group = callback, self._default_group

    def notify(self, callback: Callable[[], None]) -> None:
        """Have the node's loop call this as soon as a message comes. The callback must take the waiting messages."""

        def hold(message: Any) -> None:
            self._held.append(message)
            callback()

        self.wake(hold)

    def has_message(self) -> bool:
        """Return whether a message is waiting."""
        self._held = self._held or list(self)
        return bool(self._held)

    def __iter__(self) -> Iterator[Any]:
        """Take the waiting messages, oldest first."""
        held, self._held = self._held, []
        for message, _ in self.with_info():
            held.append(message)
        return iter(held)

    def with_times(self) -> Iterator[tuple[Any, float]]:
        """Take the waiting messages, each with the system time (s) at which it was published."""
        return ((message, info["source_timestamp"] * 1e-9) for message, info in self.with_info())

    def with_info(self) -> list[tuple[Any, dict[str, Any]]]:
        """Take the waiting messages, each with what the middleware knows of it."""
        taken: list[tuple[Any, dict[str, Any]]] = []
        # A publisher that is faster than this loop must not hold the node in it.
        with self._handle:
            while len(taken) < self._depth and (one := self._handle.take_message(self._kind, self._raw)) is not None:
                taken.append(one)
                self.came = (one[1]["received_timestamp"] or one[1]["source_timestamp"]) * 1e-9
        return taken
