"""The watchdog's heartbeat, as the node that it watches hears it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from std_msgs.msg import Bool

from govnav.messages import Decision
from govnav.reasons import Reason
from govnav_ros.inbox import Inbox, best_effort
from govnav_ros.node import StackNode

WATCHDOG, BEAT_TOPIC = "watchdog_node", "watchdog"
BEAT_PERIOD = 0.1
"""s between the watchdog's words that it hears the controller, and could brake in its place. While it does brake,
it says `false` at every tick."""
WATCHDOG_PATIENCE = 5 * BEAT_PERIOD
"""s without a word from the watchdog after which the car stops."""


class Beats:
    """The car may drive only while it `is_watched`, and must brake while it `is_overruled`.

    Once the watchdog has stepped in, the car has had commands that no certificate knows of, so it brakes to rest.
    """

    def __init__(self, node: StackNode[Any]) -> None:
        self._inbox, self._heard_at = Inbox(node, Bool, BEAT_TOPIC, best_effort(10)), -math.inf
        self.is_watched = self.is_overruled = False

    def read(self, now: float, moving: bool) -> None:
        """Take the beats that have come. Call this before each step, with whether the car moved after the last."""
        beats = [each.data for each in self._inbox]
        self._heard_at = now if any(beats) else self._heard_at
        self.is_overruled = (self.is_overruled and moving) or not all(beats)
        self.is_watched = 0 <= now - self._heard_at <= WATCHDOG_PATIENCE

    def explain(self, decision: Decision, stopped: bool) -> Decision:
        """Return the decision with the watchdog's part in it named. `stopped` is whether the emergency stop is on."""
        state = decision.state
        if state.reason is Reason.EMERGENCY_STOP and not stopped:
            cause = Reason.CONTROLLER_LATE
        elif not self.is_watched and (state.reason is Reason.COMMAND_STALE or not state.reason.is_fault):
            cause = Reason.WATCHDOG_STALE
        else:
            return decision
        made = state.intervention and replace(state.intervention, cause=cause.value)
        limit = cause.value if state.limited_by else ""
        return replace(decision, state=replace(state, reason=cause, intervention=made, limited_by=limit, limit_key=""))
