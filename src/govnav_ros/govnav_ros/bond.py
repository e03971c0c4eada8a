"""The heartbeat that Nav2's lifecycle manager expects of an active node."""

from __future__ import annotations

import uuid

from bond.msg import Status
from rclpy.node import Node

TIMEOUT = 4.0
"""s, the manager's default."""


class Heartbeat:
    """One end of a bond that never listens: a node outlives its manager, as Nav2's own do."""

    def __init__(self, node: Node, period: float) -> None:
        self._publisher = node.create_publisher(Status, "bond", 5)
        self._status = Status(id=node.get_name(), heartbeat_timeout=TIMEOUT, heartbeat_period=period)

    def beat(self, active: bool) -> None:
        """Say that the node is active, or once that it no longer is."""
        if active and not self._status.active:
            self._status.instance_id = str(uuid.uuid4())
        if active or self._status.active:
            self._status.active = active
            self._publisher.publish(self._status)
