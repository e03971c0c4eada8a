"""A small process that outlives `planner_node`, to stop the car and answer the clients of its goals.

A client waits for ever for a result that it asked of a server which has died, even if that is started again. But every
server of a service gets its requests. So this process has the actions' services too, and leaves their requests unread
until the pipe from the planner closes, which happens only when the planner is gone.
"""

from __future__ import annotations

import importlib
import json
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from govnav_ros.network import close_network

NAME = "_planner_understudy"
TEXT = "abandoned: planner_node has died"
LINGER = 30.0
"""s after the planner's death for which late requests are answered."""


class Understudy:
    """The planner's end of the pipe. The process loads while the planner does."""

    def __init__(self) -> None:
        # Its own session keeps the signals for the planner's group from it.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-m", __name__, *sys.argv[1:]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._goals: list[str] = []

    def brief(self, node: Node, peers: str, plan_topic: str, actions: list[tuple[str, type, int]]) -> None:
        """Name each action, its type and the error code to end it with. Return once the process is listening."""

        def services(name: str) -> list[str]:
            return [node.resolve_service_name(f"{name}/_action/{each}") for each in ("get_result", "cancel_goal")]

        listed = [(kind.__module__, kind.__name__, code, *services(name)) for name, kind, code in actions]
        self._tell([node.get_namespace(), peers, plan_topic, listed])
        if f"{NAME}\n".encode() not in self._process.stdout:
            node.get_logger().warning(f"{NAME} did not start, so a client gets no answer if planner_node dies")

    def watch(self, goals: list[str]) -> None:
        """Say which goals, by their ids in hex, have clients that may still wait."""
        if goals != self._goals:
            self._goals = goals
            self._tell(goals)

    def dismiss(self) -> None:
        """Have the process stop the car and end. Wait for that, unless it has goals to answer for."""
        self._process.stdin.close()
        if not self._goals:
            self._process.wait()

    def _tell(self, content: list[Any]) -> None:
        with suppress(BrokenPipeError):
            self._process.stdin.write(f"{json.dumps(content)}\n".encode())


class _Aftermath:
    """Answers the requests that are about `goals`. Those about others are left to their own server."""

    def __init__(self, node: Node, actions: list[tuple[str, str, int, str, str]]) -> None:
        self.goals: list[str] = []
        self._services: list[Any] = []
        for module, type_name, code, result, cancel in actions:
            kind = getattr(importlib.import_module(module), type_name).Impl.GetResultService
            for service, name, answer in (
                (kind, result, partial(self._result, code)),
                (CancelGoal, cancel, self._cancel),
            ):
                self._services.append(node.create_service(service, name, answer, qos_profile=QoSProfile(depth=100)))

    def answer(self) -> None:
        # rclpy's executor would send a response to every request.
        for service in self._services:
            while (taken := service.handle.service_take_request(service.srv_type.Request))[1] is not None:
                if (response := service.callback(taken[0], service.srv_type.Response())) is not None:
                    service.send_response(response, taken[1])

    def _result(self, code: int, request: Any, response: Any) -> Any:
        response.status = GoalStatus.STATUS_ABORTED
        for field, value in (("success", False), ("error_code", code), ("error_msg", TEXT)):
            if hasattr(response.result, field):
                setattr(response.result, field, value)
        return response if bytes(request.goal_id.uuid).hex() in self.goals else None

    def _cancel(self, request: Any, response: Any) -> Any:
        response.return_code, goal = response.ERROR_GOAL_TERMINATED, bytes(request.goal_info.goal_id.uuid)
        return response if goal.hex() in self.goals or not any(goal) else None  # Zeros mean every goal.


def main() -> None:
    """Wait for the planner's end, and then stand in for it."""
    namespace, peers, plan_topic, actions = json.loads(sys.stdin.readline())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = Node(
        NAME, namespace=namespace, use_global_arguments=False, enable_rosout=False, start_parameter_services=False
    )
    close_network(peers)
    plans, aftermath = node.create_publisher(Path, plan_topic, 1), _Aftermath(node, actions)
    print(NAME, flush=True)
    for line in sys.stdin:
        aftermath.goals = json.loads(line)
    plans.publish(Path())
    deadline = time.monotonic() + LINGER
    while aftermath.goals and time.monotonic() < deadline:
        aftermath.answer()
        time.sleep(0.1)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
