"""A node's event loop."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

SERVICE_PERIOD = 0.05
"""s between looks at a node's services, clients and actions."""

_MOST_PASSES = 5


class Spinner:
    """Runs timers and subscriptions at once, and everything else every `service_period` (s).

    For each callback, rclpy's executor goes twice through all that a node has, in Python. With the services of the
    parameters and the lifecycle, that takes longer than the controller's step.
    """

    def __init__(self, node: Node, service_period: float = SERVICE_PERIOD) -> None:
        self._node, self._service_period = node, service_period
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._served_at = 0.0
        self._sizes = (-1, -1)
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
            if timer.is_ready():
                timer.handle.call_timer()
                timer.callback()
        self.serve_if_due()

    def serve_if_due(self) -> None:
        """Call `serve` if it is time to."""
        if time.monotonic() - self._served_at >= self._service_period:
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
        self._served_at = time.monotonic()
        self._take_stock()

    def block(self) -> None:
        """Wait for anything at all, and run it. This suits a node that only serves."""
        self._executor.spin_once()

    def close(self) -> None:
        """Let go of the node."""
        self._wait_set.destroy_when_not_in_use()
        self._executor.shutdown()

    def _take_stock(self) -> None:
        """Entities come and go only in the services of the lifecycle and the parameters."""
        node = self._node
        self._subscriptions = [each for each in node.subscriptions if each.callback_group.can_execute(each)]
        self._timers = list(node.timers)
        if (sizes := (len(self._subscriptions), len(self._timers))) != self._sizes:
            self._sizes = sizes
            self._wait_set = rclpy_implementation.WaitSet(sizes[0], 0, sizes[1], 0, 0, 0, node.context.handle)
