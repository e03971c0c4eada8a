"""A node's event loop.

It stands in for `rclpy.spin`, whose executor goes twice through every subscription, service and timer of a node, in
Python, for each callback. In `benchmarks.nodes`, the nodes took 49% of a core under that executor, and 26% here.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.action import ActionClient, ActionServer
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from rclpy.waitable import NumberOfEntities

SERVICE_PERIOD = 0.05
"""s between looks at the services, clients and actions."""
LINGER = 0.25
"""s for which the executor is kept running after it last had a request or an answer."""
NEGLECT = 5.0
"""s, the longest that it is left out. It also reports mismatched QoS, and expires old goals."""

_MOST_PASSES = 5


class Spinner:
    """Runs timers, subscriptions and guard conditions at once, and everything else every `service_period` (s).

    rclpy's executor does the latter, but only when a request or an answer has come, or while `is_answering` says that
    one is ready to be sent.
    """

    def __init__(
        self, node: Node, service_period: float = SERVICE_PERIOD, is_answering: Callable[[], bool] = bool
    ) -> None:
        self._node, self._service_period, self._is_answering = node, service_period, is_answering
        self._context = node.context
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._looked_at = self._served_at = self._busy_at = time.monotonic()
        self._sizes: tuple[int, ...] = ()
        self._take_stock()

    def spin(self) -> None:
        """Wait for a timer or a message, and run all that is due."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for _, handle in self._subscriptions:
            wait_set.add_subscription(handle)
        for _, handle in self._guards:
            wait_set.add_guard_condition(handle)
        for _, handle in self._timers:
            wait_set.add_timer(handle)
        wait_set.wait(round(self._service_period * 1e9))
        # /clock is the first subscription, so everything else sees the new time.
        for subscription, handle in self._subscriptions:
            if (taken := handle.take_message(subscription.msg_type, subscription.raw)) is not None:
                subscription.callback(taken[0])
        for timer, handle in self._timers:
            if handle.is_timer_ready():
                handle.call_timer()
                timer.callback()
        for guard, _ in self._guards:
            guard.callback()  # `StackNode`'s is its only one, and does nothing unless work is due.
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
                    is_routine = isinstance(entity, Timer | Subscription) or any(entity is g for g, _ in self._guards)
                    busy = busy or (not is_routine and (entity is not None or task.done()))
            if not busy:
                break
            self._busy_at = time.monotonic()
        self._served_at = time.monotonic()
        self._take_stock()

    def block(self) -> None:
        """Let the executor wait for anything at all, and run it. This suits a node that only serves."""
        with suppress(InvalidHandle):  # The node was cleaned up while it was working on a request.
            self._executor.spin_once()

    def close(self) -> None:
        """Let go of the node."""
        self._wait_set.destroy_when_not_in_use()
        self._executor.shutdown()

    def _has_mail(self) -> bool:
        """Return whether a service, a client or an action has something to take."""
        node = self._node
        services, clients = (
            [each for each in node.services if each.callback_group.can_execute(each)],
            list(node.clients),
        )
        actions = [each for each in node.waitables if isinstance(each, ActionServer | ActionClient)]
        size = sum(
            (each.get_num_entities() for each in actions), NumberOfEntities(0, 0, 0, len(clients), len(services))
        )
        counts = size.num_subscriptions, size.num_guard_conditions, size.num_timers, size.num_clients, size.num_services
        if not any(counts):
            return False
        wait_set = rclpy_implementation.WaitSet(*counts, size.num_events, self._context.handle)
        for service in services:
            wait_set.add_service(service.handle)
        for client in clients:
            wait_set.add_client(client.handle)
        for action in actions:
            action.add_to_wait_set(wait_set)
        wait_set.wait(0)
        return any(map(wait_set.get_ready_entities, ("service", "client", "subscription")))

    def _take_stock(self) -> None:
        """Entities that wake a node come and go only in the services of the lifecycle and the parameters."""
        node = self._node
        waking = [each for each in node.subscriptions if each.callback_group.can_execute(each)]
        self._subscriptions = [(each, each.handle) for each in waking]
        self._guards = [(each, each.handle) for each in node.guards]
        self._timers = [(each, each.handle) for each in node.timers]
        if (sizes := (len(waking), len(self._guards), len(self._timers))) != self._sizes:
            self._sizes, self._wait_set = sizes, rclpy_implementation.WaitSet(*sizes, 0, 0, 0, self._context.handle)
