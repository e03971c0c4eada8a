"""Plans between the planner's node and the governor's: a path on `plan`, and perhaps its speeds on `plan_speeds`.

The governor knows a plan by its stamp (ns). The speeds are sent first, and are latched, since a governor that has just
started may find one topic before the other. If they arrive after their path, it takes both as a new plan.
"""

from __future__ import annotations

from array import array
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from nav_msgs.msg import Path

from govnav.geometry import Array
from govnav.messages import GovernorState, Plan
from govnav_msgs import msg
from govnav_ros.inbox import Inbox, latched, reliable
from govnav_ros.node import StackNode
from govnav_ros.paths import StampedPath, serialize_path

REMEMBERED_PLANS = 64
REMEMBERED_SPEEDS = 4
"""Speeds may be this many plans ahead of the path that the governor has read."""
LATE, ENDED = 1, 2
"""ns that the governor adds to a stamp: to take a plan again with its late speeds, and to end it."""


def ending(plan: Plan) -> Plan:
    """Return the empty plan with which the governor ends this one. The planner does not take it for its own."""
    return Plan(plan.id + ENDED, np.zeros((0, 3)))


class PlanOutlet:
    """The planner's end. `lead` (s) is the furthest that a stamp may lie ahead, unless the clock has jumped back."""

    def __init__(self, node: StackNode[Any], lead: float) -> None:
        self._paths = node.create_publisher(Path, "plan", reliable(1))
        self._speeds = node.create_publisher(msg.PlanSpeeds, "plan_speeds", latched(REMEMBERED_SPEEDS))
        self.topic, self._lead = self._paths.topic_name, lead
        self.unanswered = self._stamp = 0
        """The stamp of the oldest plan that the governor has neither taken nor refused, or zero."""
        self._ids: dict[int, int] = {}

    def send(self, plan: Plan, now: float, frame: str) -> None:
        """Publish a plan. Its stamp follows the clock when that jumps back, whereas ids only ever grow."""
        if self._stamp > (now + self._lead) * 1e9:
            self._stamp = self.unanswered = 0
        self._stamp = stamp = max(self._stamp + LATE + ENDED + 1, int(now * 1e9))
        self._ids = dict([*self._ids.items(), (stamp, plan.id)][-REMEMBERED_PLANS:])
        self.unanswered = self.unanswered or (stamp if len(plan.poses) else 0)
        if plan.speeds is not None:
            speeds = array("d", np.asarray(plan.speeds, np.float64).tobytes())
            self._speeds.publish(msg.PlanSpeeds(plan_id=stamp, speeds=speeds))
        self._paths.publish(serialize_path(StampedPath(stamp, frame, plan.poses)))

    def translate(self, state: GovernorState, now: float) -> GovernorState:
        """Return the governor's state with the planner's own ids, and note whether it answers a plan."""
        stamps = state.plan_id, state.rejected_id
        # A governor with a fault or another driver takes no plan, and says so itself.
        busy = state.reason.is_fault or state.intervention is not None
        if busy or any(self.unanswered <= stamp <= (now + self._lead) * 1e9 for stamp in stamps):
            self.unanswered = 0
        plan_id, rejected_id = (self._ids.get(stamp, self._ids.get(stamp - LATE, stamp)) for stamp in stamps)
        return replace(state, plan_id=plan_id, rejected_id=rejected_id)


class SpeedsInbox:
    """The governor's end of `plan_speeds`. A path that has none is driven as fast as the vehicle file allows."""

    def __init__(self, node: StackNode[Any]) -> None:
        self._inbox = Inbox(node, msg.PlanSpeeds, "plan_speeds", latched(REMEMBERED_SPEEDS))
        self._heard: deque[tuple[int, Array]] = deque(maxlen=REMEMBERED_SPEEDS)

    def of(self, plan: Plan) -> Array | None:
        """Return the speeds that have come for a plan, if any have."""
        self._heard.extend((each.plan_id, np.array(each.speeds)) for each in self._inbox)
        return next((speeds for stamp, speeds in self._heard if stamp == plan.id), None)

    def late(self, plan: Plan | None) -> Plan | None:
        """Return the plan again, if it was taken without speeds that have come since."""
        if plan is None or plan.speeds is not None or not len(plan.poses) or (speeds := self.of(plan)) is None:
            return None
        return Plan(plan.id + LATE, plan.poses, speeds)
