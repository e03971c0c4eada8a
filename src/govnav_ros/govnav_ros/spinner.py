"""A node's event loop."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.action import ActionClient, ActionServer
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.waitable import NumberOfEntities

SERVICE_PERIOD = 0.05
"""s between looks at a node's services, clients and actions."""
LINGER = 0.5
"""s for which the executor is kept running after it last had work."""
NEGLECT = 2.0
"""s, the longest that it is left out."""

_MOST_PASSES = 5


class Spinner:
    """Runs timers and subscriptions at once, and everything else every `service_period` (s).

    For each callback, rclpy's executor goes twice through all that a node has, in Python. With the services of the
    parameters and the lifecycle, that takes longer than the controller's step. So it runs only when a request or an
    answer has come, or while `is_answering` says that one is being worked on.
    """

    def __init__(
        self, node: Node, service_period: float = SERVICE_PERIOD, is_answering: Callable[[], bool] = bool
    ) -> None:
        self._node, self._service_period, self._is_answering = node, service_period, is_answering
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._looked_at = self._served_at = self._busy_at = time.monotonic()
        self._sizes = (-1, -1)
        self._mailed: tuple[list[Any], list[Any], list[Any]] = ([], [], [])
        """The services, clients and waitables that `_mailbox` was made for."""
        self._actions: list[Any] = []
        self._mailbox: Any = None
        self._take_stock()

    def spin(self) -> None:
        """Wait for a timer or a message, and run all that is due."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer.handle)
        wait_set.wait(round(self._service_period * 1e9))
        # /clock is the first subscription, so everything else sees the new time.
        for subscription in self._subscriptions:
            if (taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)) is not None:
                subscription.callback(taken[0])
        for timer in self._timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        self.serve_if_due()

    def serve_if_due(self) -> None:
        """Call `serve` if it is time to."""
        if (now := time.monotonic()) - self._looked_at >= self._service_period:
            self._looked_at, self._busy_at = now, now if self._is_answering() else self._busy_at
            if now - self._busy_at < LINGER or now - self._served_at >= NEGLECT or self._has_mail():
                self.serve()

    def serve(self) -> None:
        """Let the executor run what is ready, and what that makes ready, without waiting."""
        for _ in range(_MOST_PASSES):
            busy = False
            with suppress(TimeoutException):
                while True:
                    ready: tuple[Any, Any, Any] = self._executor.wait_for_ready_callbacks(timeout_sec=0)
                    task, entity, _ = ready
                    task()
                    if task.exception() is not None:
                        raise task.exception()
                    busy = busy or entity is not None or task.done()
            if not busy:
                break
            self._busy_at = time.monotonic()
        self._served_at = time.monotonic()
        self._take_stock()

    def block(self) -> None:
        """Wait for anything at all, and run it. This suits a node that only serves."""
        self._executor.spin_once()

    def close(self) -> None:
        """Let go of the node."""
        for wait_set in filter(None, (self._wait_set, self._mailbox)):
            wait_set.destroy_when_not_in_use()
        self._executor.shutdown()

    def _has_mail(self) -> bool:
        """Return whether a service, a client or an action has something to take."""
        node = self._node
        if (entities := (list(node.services), list(node.clients), list(node.waitables))) != self._mailed:
            self._mailed = entities
            self._actions = [each for each in entities[2] if isinstance(each, ActionServer | ActionClient)]
            if self._mailbox is not None:
                self._mailbox.destroy_when_not_in_use()
            self._mailbox = self._build_mailbox()
        if (wait_set := self._mailbox) is None:
            return False
        wait_set.clear_entities()
        for service in entities[0]:
            wait_set.add_service(service.handle)
        for client in entities[1]:
            wait_set.add_client(client.handle)
        for action in self._actions:
            action.add_to_wait_set(wait_set)
        wait_set.wait(0)
        return any(map(wait_set.get_ready_entities, ("service", "client", "subscription")))

    def _build_mailbox(self) -> Any:
        services, clients, _ = self._mailed
        size = NumberOfEntities(0, 0, 0, len(clients), len(services))
        size = sum((each.get_num_entities() for each in self._actions), size)
        counts = size.num_subscriptions, size.num_guard_conditions, size.num_timers, size.num_clients, size.num_services
        return (
            rclpy_implementation.WaitSet(*counts, size.num_events, self._node.context.handle) if any(counts) else None
        )

    def _take_stock(self) -> None:
        """Entities come and go only in the services of the lifecycle and the parameters."""
        node = self._node
        self._subscriptions = [each for each in node.subscriptions if each.callback_group.can_execute(each)]
        self._timers = list(node.timers)
        if (sizes := (len(self._subscriptions), len(self._timers))) != self._sizes:
            self._sizes = sizes
            self._wait_set = rclpy_implementation.WaitSet(sizes[0], 0, sizes[1], 0, 0, 0, node.context.handle)
