"""What the actions that drive have in common: one goal at a time, its feedback, and its end."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future

from govnav.behaviours import Outcome
from govnav.messages import GovernorState
from govnav.planning import Failure
from govnav.vehicle import Vehicle
from govnav_ros.behaviours import Behaviours
from govnav_ros.errands import Ending, Errand, OnEnd
from govnav_ros.navigator import Navigator
from govnav_ros.node import StackNode
from govnav_ros.offers import Offers
from govnav_ros.results import Codes, fill_result

FEEDBACK_PERIOD = 0.1
"""s."""

Start = Callable[[OnEnd], None]
Feedback = Callable[[float, float, GovernorState], Any]
"""Takes the time, the time since the goal came and the governor's state. Returns the message, if there is one."""


class Drives:
    """Every goal pre-empts the last, and the `behaviours` too, whichever action or topic it came by."""

    def __init__(self, node: StackNode[Any], offers: Offers, navigator: Navigator, vehicle: Vehicle) -> None:
        self.node, self.navigator, self.vehicle, self._offers = node, navigator, vehicle, offers
        self.behaviours = Behaviours(node, offers, vehicle)
        self._driving: tuple[ServerGoalHandle, Feedback, float] | None = None
        self._unanswered = 0
        self._feedback_at = -math.inf

    @property
    def idle(self) -> bool:
        """Whether every goal has its result."""
        return not self._unanswered and self.behaviours.idle

    @property
    def has_result(self) -> bool:
        """Whether a goal has ended, and its result has yet to be sent."""
        return self._unanswered > (self._driving is not None) or self.behaviours.has_result

    def serve(self, owner: str, kind: type | None, name: str, execute: Callable[[Any], Any]) -> None:
        """Offer an action of Nav2's node `owner`. A distribution that lacks the type has no client for it."""
        if kind is not None:
            self._offers.action(owner, kind, name, execute)

    def begin(self, errand: Errand) -> None:
        """Drive an errand that no client waits for."""
        self._make_way()
        self.navigator.begin(errand)

    async def drive(
        self, handle: ServerGoalHandle, task: Errand | Start, feedback: Feedback = lambda *_: None
    ) -> tuple[Ending | Failure, str]:
        """Drive an action's goal, set its status, and return how it ended."""
        ended = Future()

        def on_end(ending: Ending | Failure, text: str) -> None:
            self._driving = None
            ended.set_result((ending, text))

        self._make_way()
        start = partial(self.navigator.begin, task) if isinstance(task, Errand) else task
        start(on_end)
        self._driving = handle, feedback, self.node.now()
        if not self.node.active:
            self.navigator.abandon("planner_node is not active")
        self._unanswered += 1
        ending, text = await ended
        self._unanswered -= 1
        if ending is Ending.REACHED:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return ending, text

    def refuse(self, handle: ServerGoalHandle, result: Any, ending: Ending | Failure, text: str, codes: Codes) -> Any:
        """Abort a goal that cannot be used, without disturbing the drive. Return its result."""
        self.node.get_logger().warning(f"{ending.value}: {text}")
        handle.abort()
        return fill_result(result, ending, text, codes)

    def cancel_if_asked(self) -> None:
        """Stop the car if the goal's sender has asked for that."""
        if self._driving and self._driving[0].is_cancel_requested:
            self.navigator.cancel()

    def send_feedback(self, now: float, governor: GovernorState | None) -> None:
        """Tell the goal's sender how far the car has got, if that is due."""
        if self._driving is None or governor is None or abs(now - self._feedback_at) < FEEDBACK_PERIOD:
            return
        self._feedback_at, (handle, feedback, started) = now, self._driving
        if (message := feedback(now, max(now - started, 0.0), governor)) is not None:
            handle.publish_feedback(message)

    def _make_way(self) -> None:
        self.behaviours.end(Outcome.PREEMPTED, "the goal was pre-empted by a newer one")
        self.navigator.is_paused = False
