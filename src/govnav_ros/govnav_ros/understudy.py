"""Answering the clients of a planner that has died, from the governor's node.

A client waits for ever for a result that it asked of a server which has died, even if that is started again. But every
server of a service gets its requests. So the governor has the actions' services too, and leaves their requests unread
unless the planner has abandoned a goal.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import nav2_msgs.action
from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from rclpy.action.server import ServerGoalHandle
from rclpy.serialization import deserialize_message, serialize_message

import govnav_msgs.action
from govnav_ros.inbox import Inbox, NeverExecuted, latched, reliable
from govnav_ros.node import StackNode

LASTING = {
    "navigate_to_pose": ("NavigateToPose", 200),
    "navigate_through_poses": ("NavigateThroughPoses", 200),
    "compute_path_to_pose": ("ComputePathToPose", 200),
    "compute_path_through_poses": ("ComputePathThroughPoses", 300),
    "follow_path": ("FollowPath", 100),
    "follow_route": ("FollowRoute", 100),
    "follow_waypoints": ("FollowWaypoints", 600),
    "follow_gps_waypoints": ("FollowGPSWaypoints", 600),
    "dock_robot": ("DockRobot", 999),
    "undock_robot": ("UndockRobot", 999),
    "backup": ("BackUp", 710),
    "drive_on_heading": ("DriveOnHeading", 720),
    "assisted_teleop": ("AssistedTeleop", 730),
}
"""The type of each action that takes time, and Nav2's code for an error that has none of its own."""
TEXT = "abandoned: planner_node has died, or was silent for too long"
PATIENCE = 10.0
"""s of silence after which the planner's goals are aborted. A shorter gap in a wireless link costs no goal."""
LINGER = 30.0
"""s after that for which late requests are answered."""
BEAT_PERIOD = 1.0
"""s between the planner's words that its process is alive."""
REMEMBERED = 20
"""Goals that stay on the list after they have ended, so that the governor can tell that from a restart."""


class Roster:
    """The planner's end. A thread repeats the list of its goals, so that a long search does not pass for its death."""

    def __init__(self, node: StackNode[Any]) -> None:
        self._publisher = node.create_publisher(GoalStatusArray, "planner_goals", latched())
        self._abandoned = Inbox(node, GoalStatusArray, "abandoned_goals", latched(), read=_identities)
        self._active: list[ServerGoalHandle] = []
        self._ended: deque[bytes] = deque(maxlen=REMEMBERED)
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._publish()
        self._thread = threading.Thread(target=self._repeat, daemon=True)
        self._thread.start()

    def add(self, handle: ServerGoalHandle) -> None:
        """List a goal that has been accepted."""
        self._active.append(handle)
        self._publish()

    def update(self) -> None:
        """List the goals that have ended as such."""
        if ended := [each for each in self._active if not each.is_active]:
            self._active = [each for each in self._active if each not in ended]
            self._ended.extend(bytes(each.goal_id.uuid) for each in ended)
            self._publish()

    def is_overruled(self) -> bool:
        """Return whether the governor has told the client of an active goal that it was aborted."""
        abandoned = {goal for goals in self._abandoned for goal in goals}
        return any(each.is_active and bytes(each.goal_id.uuid) in abandoned for each in self._active)

    def close(self) -> None:
        """Publish the list for the last time."""
        self._closed.set()
        self._thread.join()
        self.update()

    def _publish(self) -> None:
        active = _statuses((bytes(each.goal_id.uuid) for each in self._active), GoalStatus.STATUS_EXECUTING)
        with self._lock:
            ended = _statuses(self._ended, GoalStatus.STATUS_UNKNOWN)
            self._data = serialize_message(GoalStatusArray(status_list=active + ended))
            self._publisher.publish(self._data)

    def _repeat(self) -> None:
        while not self._closed.wait(BEAT_PERIOD):
            with self._lock:
                self._publisher.publish(self._data)


class Understudy:
    """The governor's end. It aborts the goals that a restarted planner has lost, and those of one that stays silent."""

    def __init__(self, node: StackNode[Any]) -> None:
        self._lists = Inbox(node, GoalStatusArray, "planner_goals", latched(), raw=True)
        self._publisher = node.create_publisher(GoalStatusArray, "abandoned_goals", latched())
        self._log, self._data = node.get_logger(), b""
        self._active, self._abandoned = set[bytes](), set[bytes]()
        self._silence = self._lingering = self._polled_at = 0.0
        self._services: list[tuple[Any, Callable[[Any, Any], Any]]] = []
        self._waiting: deque[tuple[Any, ...]] = deque(maxlen=REMEMBERED)
        """The last requests that were taken but were not about an abandoned goal, which theirs may yet become."""
        for name, (type_name, code) in LASTING.items():
            if kind := getattr(nav2_msgs.action, type_name, None) or getattr(govnav_msgs.action, type_name, None):
                self._listen(
                    node, kind.Impl.GetResultService, f"{name}/_action/get_result", partial(self._result, code)
                )
                self._listen(node, CancelGoal, f"{name}/_action/cancel_goal", self._cancel)

    @property
    def overrules(self) -> bool:
        """Whether the planner may still pursue a goal whose client has been told that it was aborted."""
        return not self._active.isdisjoint(self._abandoned)

    def poll(self, now: float, heard: bool) -> None:
        """Call this several times a second, with whether the planner's state has come since the last call."""
        # A jump of the clock, or a freeze of this process, is not the planner's silence.
        elapsed, self._polled_at = min(max(now - self._polled_at, 0.0), BEAT_PERIOD), now
        lists = list(self._lists)
        self._silence = 0.0 if heard or lists else self._silence + elapsed
        if lists and lists[-1] != self._data:
            self._data, listed = lists[-1], deserialize_message(lists[-1], GoalStatusArray)
            self._abandon(self._active - _identities(listed))
            self._active = _identities(listed, GoalStatus.STATUS_EXECUTING)
        if self._silence > PATIENCE:
            self._abandon(self._active)
        if self._lingering > 0:
            self._lingering -= elapsed
            self._answer()

    def _listen(self, node: StackNode[Any], kind: type, name: str, answer: Callable[[Any, Any], Any]) -> None:
        service = node.create_service(kind, name, answer, qos_profile=reliable(100), callback_group=NeverExecuted())
        self._services.append((service, answer))

    def _abandon(self, goals: set[bytes]) -> None:
        if not goals <= self._abandoned:
            self._abandoned, self._lingering = goals | (self._abandoned if self._lingering > 0 else set()), LINGER
            self._publisher.publish(GoalStatusArray(status_list=_statuses(self._abandoned, GoalStatus.STATUS_ABORTED)))
            self._log.warning("abandoned: planner_node has died or stayed silent, so its goal is aborted")
            for _ in range(len(self._waiting)):
                self._reply(*self._waiting.popleft())

    def _answer(self) -> None:
        # rclpy's executor would send a response to every request, also to those that a living server will answer.
        for service, answer in self._services:
            while (taken := service.handle.service_take_request(service.srv_type.Request))[1] is not None:
                self._reply(service, answer, *taken)

    def _reply(self, service: Any, answer: Callable[[Any, Any], Any], request: Any, sender: Any) -> None:
        if (response := answer(request, service.srv_type.Response())) is None:
            self._waiting.append((service, answer, request, sender))
        else:
            service.send_response(response, sender)

    def _result(self, code: int, request: Any, response: Any) -> Any:
        response.status = GoalStatus.STATUS_ABORTED
        for field, value in (("success", False), ("error_code", code), ("error_msg", TEXT)):
            if hasattr(response.result, field):
                setattr(response.result, field, value)
        return response if bytes(request.goal_id.uuid) in self._abandoned else None

    def _cancel(self, request: Any, response: Any) -> Any:
        response.return_code, goal = response.ERROR_GOAL_TERMINATED, bytes(request.goal_info.goal_id.uuid)
        is_for_all = not any(goal) and self._silence > PATIENCE
        return response if goal in self._abandoned or is_for_all else None


def _identities(goals: GoalStatusArray, status: int | None = None) -> set[bytes]:
    return {bytes(each.goal_info.goal_id.uuid) for each in goals.status_list if status in (None, each.status)}


def _statuses(goals: Iterable[bytes], status: int) -> list[GoalStatus]:
    statuses = []
    for goal in goals:
        statuses.append(each := GoalStatus(status=status))
        each.goal_info.goal_id.uuid[:] = list(goal)
    return statuses
