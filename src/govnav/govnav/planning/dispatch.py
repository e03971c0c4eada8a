"""The plans that are sent to the governor, and what becomes of them."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from govnav.geometry import Array
from govnav.messages import GovernorState, Plan
from govnav.reasons import Reason

STALE = 1.0
"""s after which the governor's state or a scan is too old to plan from, and a plan that has no answer is lost."""
SETTLE = 0.5
"""s after a plan is sent in which the car may yet start to move."""
NO_ROWS = np.zeros((0, 3))
GOING = Reason.DRIVING, Reason.CREEPING, Reason.GIVING_WAY


class Fate(Enum):
    """What the governor has made of the last plan."""

    OPEN = auto()
    ACCEPTED = auto()
    REJECTED = auto()
    LOST = auto()


class Dispatcher:
    """`plan` is the last that was sent, at `sent_at` (s). It outlasts a goal, since the car goes on along it."""

    def __init__(self) -> None:
        self.plan, self.sent_at = Plan(0, NO_ROWS), -math.inf

    @property
    def is_halted(self) -> bool:
        """Whether the last plan was to stop."""
        return not len(self.plan.poses)

    def send(self, now: float, poses: Array, speeds: Array | None = None) -> None:
        """Make these rows the next plan. Its id is also larger than those of a planner that has died."""
        self.plan, self.sent_at = Plan(max(self.plan.id + 1, int(now * 1e9)), poses, speeds), now

    def halt(self, now: float, state: GovernorState | None) -> bool:
        """Send an empty plan if the car may still be following another, and return whether one was sent."""
        unheard = state is not None and state.reason in GOING and 0 < state.plan_id < self.plan.id
        if needed := not self.is_halted or (unheard and now - self.sent_at > STALE):
            self.send(now, NO_ROWS)
        return needed

    def fate(self, now: float, state: GovernorState) -> Fate:
        """Return what has become of the last plan."""
        if state.plan_id == self.plan.id:
            return Fate.ACCEPTED
        if state.rejected_id == self.plan.id:
            return Fate.REJECTED
        return Fate.OPEN if 0 <= now - self.sent_at < STALE else Fate.LOST

    def is_parked(self, state: GovernorState) -> bool:
        """Return whether the car is at rest, and nothing that has been sent could set it going."""
        if self.is_halted:
            return state.at_rest and state.reason not in GOING and state.stamp - self.sent_at > SETTLE
        return state.at_rest and state.reason is Reason.ARRIVED and self.plan.id in (state.plan_id, state.rejected_id)
