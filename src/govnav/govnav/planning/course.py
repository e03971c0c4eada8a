"""A path that has been sent to the governor, and how far along it the car is."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.mapping.obstacles import Obstacles
from govnav.messages import GovernorState
from govnav.planning.path import DIRECTION, arc_lengths, assess, leg_starts
from govnav.planning.path_maker import Draft
from govnav.planning.rules import Rules


def nearest_row(rows: Array, x: float, y: float) -> int:
    """Return the row, of those that begin (x, y), that is nearest to a position."""
    return int(np.argmin((rows[:, 0] - x) ** 2 + (rows[:, 1] - y) ** 2))


class Course:
    """`path` is the committed rows `lead`, then the draft's. `row` is where the car is, and only goes up."""

    def __init__(self, lead: Array, draft: Draft, obstacles: Obstacles, rules: Rules) -> None:
        self.draft = draft
        self.path = np.concatenate(
            [lead[:-1] if len(lead) and lead[-1, DIRECTION] == draft.path[0, DIRECTION] else lead, draft.path]
        )
        self.id = self.row = 0
        self._rules = rules
        self._starts = leg_starts(self.path)
        self._leg = 0
        self.planned = assess(self.path, obstacles, rules, draft.ends)
        """As `assess` found the path when it was made."""
        self.guide: Array | None = None
        """For each row, how many rows of the followed path are still to be driven."""
        self.lengths = arc_lengths(self.path)

    @property
    def leg(self) -> Array:
        """The rows from the car to the next cusp or the end."""
        return self.path[self.row : self._starts[self._leg + 1]]

    @property
    def cusps(self) -> int:
        """How many cusps lie ahead."""
        return len(self._starts) - 2 - self._leg

    @property
    def remaining(self) -> float:
        """The length (m) from the car to the path's end."""
        return float(self.lengths[-1] - self.lengths[self.row])

    def track(self, state: GovernorState) -> None:
        """Move `row` on to where the car is."""
        self._leg = min(max(self._leg, state.leg_index), len(self._starts) - 2)
        self.row = max(self.row, self._starts[self._leg])
        while (row := self.find(state.pose, 2 * self._rules.radius)) > self.row:
            self.row = row

    def find(self, pose: Pose, within: float = math.inf) -> int:
        """Return the row nearest to a pose, on the present leg and within a distance (m) along it."""
        last = int(np.searchsorted(self.lengths, self.lengths[self.row] + within))
        return self.row + nearest_row(self.leg[: max(last - self.row, 1)], pose.x, pose.y)
