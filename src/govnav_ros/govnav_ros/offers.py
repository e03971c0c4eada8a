"""Standing in for Nav2's servers, each only until the real one shows itself."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle

from govnav_ros.node import StackNode
from govnav_ros.understudy import Roster


class Offers:
    """Actions and services, by the name of the Nav2 node that has them too, which is empty for govnav's own."""

    def __init__(self, node: StackNode[Any], roster: Roster) -> None:
        self.beside: set[str] = set()
        """The Nav2 nodes that have been seen in this namespace."""
        self._node, self._roster = node, roster
        self._withdrawals: dict[str, list[Callable[[], Any]]] = defaultdict(list)

    def action(self, owner: str, kind: type, name: str, execute: Callable[[Any], Any] | None) -> None:
        """Serve an action while the node is active. Without `execute`, every goal is rejected."""

        def decide(_: Any) -> GoalResponse:
            if execute is None:
                self._node.get_logger().warning(f"a goal is rejected, since govnav does not offer '{name}'")
            return GoalResponse.ACCEPT if execute and self._node.active else GoalResponse.REJECT

        server = ActionServer(
            self._node,
            kind,
            name,
            execute or (lambda _: None),
            goal_callback=decide,
            handle_accepted_callback=self._begin,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
        self._withdrawals[owner].append(server.destroy)

    def service(self, owner: str, kind: type, name: str, answer: Callable[[Any], Any]) -> None:
        """Serve a service. `answer` fills in its response."""

        def serve(_: Any, response: Any) -> Any:
            answer(response)
            return response

        service = self._node.create_service(kind, name, serve)
        self._withdrawals[owner].append(lambda: self._node.destroy_service(service))

    def review(self) -> None:
        """Leave their names to the Nav2 nodes that are running. Call this only while no goal awaits its result."""
        for name, namespace in self._node.get_node_names_and_namespaces():
            if name in self._withdrawals and namespace == self._node.get_namespace():
                self._node.get_logger().info(f"Nav2's {name} is running, so its actions and services are left to it")
                self.beside.add(name)
                self._withdraw(name)

    def close(self) -> None:
        """Take everything down."""
        self._roster.close()
        for owner in list(self._withdrawals):
            self._withdraw(owner)

    def _begin(self, handle: ServerGoalHandle) -> None:
        self._roster.add(handle)
        handle.execute()

    def _withdraw(self, owner: str) -> None:
        for withdraw in self._withdrawals.pop(owner):
            withdraw()
