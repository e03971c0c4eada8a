"""Nav2's `backup`, `drive_on_heading` and `assisted_teleop`, which the governor drives through its guard."""

from __future__ import annotations

import time
from typing import Any

from nav2_msgs.action import AssistedTeleop, BackUp, DriveOnHeading
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.task import Future
from std_msgs.msg import Empty

from govnav.behaviours import Behaviour, Order, Outcome, straight_order
from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav_msgs import msg
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.node import StackNode
from govnav_ros.offers import Offers
from govnav_ros.results import Codes, fill_result
from govnav_ros.takeover import NO_GUARD, read_order, write_order


class Behaviours:
    """The action servers. One behaviour pre-empts another, and only holds up the planner's goal."""

    def __init__(self, node: StackNode[Any], offers: Offers, vehicle: Vehicle) -> None:
        self._node, self._vehicle = node, vehicle
        self._running: tuple[Behaviour, ServerGoalHandle, Future] | None = None
        self._unanswered = 0
        self._orders = node.create_publisher(msg.Behaviour, "behaviour", reliable(1))
        self._answers = Inbox(node, msg.Behaviour, "behaviour_state", best_effort(1))
        self._preemptions = Inbox(node, Empty, "preempt_teleop", best_effort(1))
        for kind, name in (BackUp, "backup"), (DriveOnHeading, "drive_on_heading"), (AssistedTeleop, "assisted_teleop"):
            offers.action("behavior_server", kind, name, getattr(self, f"_{name}"))

    @property
    def idle(self) -> bool:
        """Whether every goal has its result."""
        return not self._unanswered

    @property
    def has_result(self) -> bool:
        """Whether a goal has ended, and its result has yet to be sent."""
        return self._unanswered > (self._running is not None)

    def step(self, now: float) -> None:
        """Repeat the order to the governor and tell the client how it goes, or give the result."""
        if self._running is None:
            return
        behaviour, handle, _ = self._running
        for answer in self._answers:
            behaviour.on_answer(read_order(answer))
        if list(self._preemptions) and behaviour.order.teleop:
            behaviour.end(Outcome.DONE, "preempt_teleop has ended it")
        if handle.is_cancel_requested:
            behaviour.end(Outcome.CANCELLED, "the goal was cancelled")
        behaviour.step(now)
        if behaviour.order.teleop:
            feedback = AssistedTeleop.Feedback(current_teleop_duration=Duration(seconds=behaviour.elapsed).to_msg())
        else:
            kind = BackUp if isinstance(handle.request, BackUp.Goal) else DriveOnHeading
            feedback = kind.Feedback(distance_traveled=float(behaviour.order.traveled))
        handle.publish_feedback(feedback)
        if behaviour.order.outcome is None:
            self._orders.publish(write_order(behaviour.order))
        else:
            self.end(behaviour.order.outcome, behaviour.order.text)

    def end(self, outcome: Outcome, text: str) -> None:
        """End the behaviour that is running, if any, and stop the car."""
        if self._running is not None:
            self._hand_over(outcome, text)
            self._orders.publish(write_order(Order()))

    def _hand_over(self, outcome: Outcome, text: str) -> None:
        if self._running is not None:
            (behaviour, _, ended), self._running = self._running, None
            behaviour.end(outcome, text)
            ended.set_result(None)

    async def _backup(self, handle: ServerGoalHandle) -> BackUp.Result:
        target, speed = handle.request.target, -abs(handle.request.speed)
        order = straight_order(time.time_ns(), self._vehicle, (-abs(target.x), target.y, target.z), speed)
        return await self._run(handle, order, BackUp.Result(), Codes.BACKUP)

    async def _drive_on_heading(self, handle: ServerGoalHandle) -> DriveOnHeading.Result:
        target = handle.request.target
        order = straight_order(time.time_ns(), self._vehicle, (target.x, target.y, target.z), handle.request.speed)
        return await self._run(handle, order, DriveOnHeading.Result(), Codes.HEADING)

    async def _assisted_teleop(self, handle: ServerGoalHandle) -> AssistedTeleop.Result:
        return await self._run(handle, Order(time.time_ns(), teleop=True), AssistedTeleop.Result(), Codes.TELEOP)

    async def _run(self, handle: ServerGoalHandle, order: Order, result: Any, codes: Codes) -> Any:
        node, allowance = self._node, handle.request.time_allowance
        behaviour = Behaviour(order, node.now(), allowance.sec + allowance.nanosec * 1e-9)
        if node.settings.law is not Law.PATH:
            behaviour.end(Outcome.ABANDONED, NO_GUARD)
        if not node.active:
            behaviour.end(Outcome.ABANDONED, "planner_node is not active")
        if behaviour.order.outcome is None:
            if getattr(handle.request, "disable_collision_checks", False):
                node.get_logger().warning("disable_collision_checks is ignored, since the guard cannot be switched off")
            self._hand_over(Outcome.PREEMPTED, "the goal was pre-empted by a newer one")
            list(self._preemptions)
            self._running = behaviour, handle, (ended := Future())
            self._unanswered += 1
            await ended
            self._unanswered -= 1
        outcome, text = behaviour.order.outcome or Outcome.ABANDONED, behaviour.order.text
        if outcome is Outcome.DONE:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            node.get_logger().warning(f"{outcome.value}: {text}")
            handle.abort()
        result.total_elapsed_time = Duration(seconds=behaviour.elapsed).to_msg()
        return fill_result(result, outcome, text, codes)
