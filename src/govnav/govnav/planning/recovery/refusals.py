"""What the planner learns when the governor refuses to go on."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from govnav.geometry import Array, Pose
from govnav.mapping.obstacles import Box
from govnav.mapping.occupancy import LOOKED_AT, PROVED, OccupancyGrid, has_flag
from govnav.messages import GovernorState
from govnav.planning.path import DIRECTION, arc_lengths, pose_of
from govnav.planning.rules import Rules
from govnav.reasons import Reason

MEMORY = 60.0
"""s for which a refusal holds."""
MAX_REFUSALS = 64
LEAST_SHARE = 0.6
_PLACES = Reason.UNOBSERVED, Reason.NO_GROUND, Reason.KEEP_OUT, Reason.TOO_CLOSE
MAX_LAPSES = 2
"""Other ways that are tried from one place, before the car creeps backwards over what it remembers."""


@dataclass
class _Notes:
    """Rows that expire. The last column is when each was learnt."""

    width: int
    _rows: list[list[float]] = field(default_factory=list)

    def add(self, now: float, *values: float) -> None:
        self._rows = [*self._rows[1 - MAX_REFUSALS :], [*values, now]]

    def clear(self) -> None:
        self._rows = []

    def at(self, now: float) -> Array:
        return np.array([row[:-1] for row in self._rows if 0 <= now - row[-1] < MEMORY]).reshape(-1, self.width)


class Refusals:
    """Points to keep clear of, poses not to drive through, discs to route round, and the share of curvature to use."""

    def __init__(self) -> None:
        self.points, self.taboos, self.tolls = _Notes(2), _Notes(4), _Notes(3)
        self._lapses = _Notes(2)
        self.share, self.repeats = 1.0, 0
        """`repeats` counts the refusals before the last in the same place."""

    def learn(self, now: float, state: GovernorState, leg: Array, rules: Rules, grid: OccupancyGrid) -> None:
        """Learn from a refusal to drive `leg`, whose first row is where the car stands."""
        lengths = arc_lengths(leg)
        next_row = leg[min(int(np.searchsorted(lengths, 1.5 * rules.spacing)), len(leg) - 1)]
        taboos = self.taboos.at(now)
        self.repeats = int(np.sum(np.hypot(taboos[:, 0] - next_row[0], taboos[:, 1] - next_row[1]) < rules.radius))
        self.taboos.add(now, *next_row[:3], next_row[DIRECTION])
        if self.repeats >= 3:
            self.tolls.add(
                now, *leg[min(int(np.searchsorted(lengths, rules.body.front)), len(leg) - 1), :2], 0.5 * rules.radius
            )
        if state.refused_at is None or not (state.reason.is_obstacle or state.reason in _PLACES):
            self.be_gentler()
            return
        local = state.pose.inverse().compose(pose_of(np.array([*state.refused_at, 0.0])))
        if state.reason in (Reason.UNOBSERVED, Reason.NO_GROUND) and leg[0, DIRECTION] < 0:
            grid.mark(state.pose.compose(local), Box(*[0.6 * rules.spacing] * 3), 0, LOOKED_AT)
        # The point is put nearer than it is, so that the next path passes it with more room than this one.
        body = rules.body
        dx = min(max(local.x, -body.rear), body.front) - local.x
        dy = min(max(local.y, -body.side), body.side) - local.y
        gap = math.hypot(dx, dy)
        if gap > 0.3 * rules.least:
            share = min(max(gap - 0.85 * rules.least, 0.15 * rules.least), 0.5 * rules.least, 0.5 * gap) / gap
            self.points.add(
                now, *state.pose.compose(local._replace(x=local.x + share * dx, y=local.y + share * dy))[:2]
            )

    def note_lapse(self, now: float, state: GovernorState, short: bool, rules: Rules, grid: OccupancyGrid) -> bool:
        """Learn that a place behind the car is only remembered, and return whether another way is worth a try.

        It is not if the creep is `short`, and it was drift that took the proof, not time.
        """
        tried = np.sum(np.hypot(*(self._lapses.at(now) - state.pose[:2]).T) < rules.radius)
        if tried >= MAX_LAPSES or state.refused_at is None:
            return False
        if short and has_flag(grid.tiles, *state.refused_at, PROVED):
            return False
        self._lapses.add(now, *state.pose[:2])
        grid.mark(Pose(*state.refused_at, 0.0), Box(*[rules.spacing] * 3), 0, PROVED)
        return True

    def be_gentler(self) -> None:
        """Steer less sharply from now on."""
        self.share = max(0.9 * self.share, LEAST_SHARE)
