"""A path that has been sent to the governor: how far along it the car is, and where another can join it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.leg import Leg
from govnav.mapping.obstacles import Obstacles, nearest_point
from govnav.mapping.occupancy import OccupancyGrid
from govnav.messages import GovernorState
from govnav.planning.path import CURVATURE, DIRECTION, YAW, arc_lengths, assess, leg_starts, nearest_row, pose_of
from govnav.planning.pipeline import Draft
from govnav.planning.rules import Rules
from govnav.planning.search.hybrid import Start
from govnav.vehicle import Vehicle

LATENCY = 0.2
"""s that are allowed for a plan to reach the governor. Each rejection in a row adds as much again."""
NO_LEAD = np.zeros((0, 5))


@dataclass(frozen=True, eq=False)
class Join:
    """The committed rows that a new plan must begin with, and where it goes on from them."""

    lead: Array
    start: Start


def join_at_rest(state: GovernorState, direction: float) -> Join:
    """Return the join for a standing car that last drove in this direction."""
    x, y, yaw = map(float, state.pose)
    return Join(NO_LEAD, Start(x, y, yaw, math.nan, direction))


def join_moving(state: GovernorState, ahead: Leg, vehicle: Vehicle, rejections: int, early: bool) -> Join:
    """Return the join at the place that `g` may have reached when the plan arrives.

    An `early` one is only just ahead of the car by then. The governor takes it if its certificate holds on both paths.
    """
    drive, latency = vehicle.drive, LATENCY * (1 + rejections)
    speed = min(abs(state.speed) + drive.acceleration * latency, vehicle.top_speed)
    wanted = min(state.g + speed * latency, ahead.start + 1.5 * speed * latency if early else math.inf)
    end = max(min(wanted, ahead.end), ahead.start)
    count = min(max(math.ceil((end - ahead.start) / ahead.spacing - 0.5), 0), len(ahead.nodes) - 1)
    rows = np.column_stack([np.vstack([ahead.nodes[:count], ahead.at(end)]), np.full(count + 1, ahead.direction)])
    start = Start(*pose_of(rows[-1]), float(rows[-1, CURVATURE]), float(ahead.direction))
    return Join(rows if count else NO_LEAD, start)


@dataclass(frozen=True)
class Inspection:
    """The `cost` of the rest of a path, and by how much it has `risen` since the path was made.

    `blocked` (m) is how far ahead it has lost its clearance, if it has, and `newcomer` whether to something that moved.
    """

    cost: float
    risen: float
    blocked: float | None = None
    newcomer: bool = False


class ActivePath:
    """`path` is the committed rows `lead`, then the draft's. `row` is where the car is, and only goes up.

    `accepted` is the rise in cost at which a better path was last looked for in vain.
    `speeds` (m/s) are those that were sent with the rows, if any were.
    """

    def __init__(self, lead: Array, draft: Draft, obstacles: Obstacles, rules: Rules) -> None:
        goes_on = len(lead) and lead[-1, DIRECTION] == draft.path[0, DIRECTION]
        self.draft, self.path = draft, np.concatenate([lead[:-1] if goes_on else lead, draft.path])
        self.path[:, YAW] = np.unwrap(self.path[:, YAW])
        self.id = self.row = self._leg = 0
        self.accepted = 0.0
        self.speeds: Array | None = None
        self._rules, self._starts, self._lengths = rules, leg_starts(self.path), arc_lengths(self.path)
        self._planned = assess(self.path, obstacles, rules, draft.ends)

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
        return float(self._lengths[-1] - self._lengths[self.row])

    def track(self, state: GovernorState) -> None:
        """Move `row` on to where the car is."""
        self._leg = min(max(self._leg, state.leg_index), len(self._starts) - 2)
        self.row = self._walk(max(self.row, self._starts[self._leg]), state.pose)

    def rest_from(self, join: Join) -> Draft:
        """Return what is left of the draft from where a new path would begin."""
        row = self.row
        for place in (*join.lead[::16], join.start):
            row = self._walk(row, Pose(*place[:3]))
        return replace(self.draft, path=self.path[row:], speeds=None if self.speeds is None else self.speeds[row:])

    def inspect(self, grid: OccupancyGrid, extra: Array) -> Inspection:
        """Check the rest of the path against the map and the points `extra`."""
        rules, rest, planned = self._rules, self.path[self.row :], self._planned[self.row :]
        obstacles = grid.obstacles(rest, sum(rules.body) + rules.ample, extra)
        found, give = assess(rest, obstacles, rules, self.draft.ends), 0.1 * rules.least
        cost, risen = float(found[-1, 3]), float(found[-1, 3] - (planned[-1, 3] - planned[0, 3]))
        lost = (found[:, 1] < -give) & (found[:, 0] < planned[:, 0] - give)
        if not lost.any():
            return Inspection(cost, risen)
        worst = int(np.argmin(np.where(lost, found[:, 0], math.inf)))
        x, y, _ = pose_of(rest[worst]).compose(Pose((rules.body.front - rules.body.rear) / 2, 0.0, 0.0))
        culprit = nearest_point(obstacles, x, y, sum(rules.body) + rules.ample)[1]
        newcomer = culprit >= 0 and grid.has_arrived(*obstacles.points[culprit].tolist())
        return Inspection(cost - risen, risen, float(found[np.argmax(lost), 2]), newcomer)

    def _walk(self, row: int, pose: Pose) -> int:
        """Return the row nearest to a pose, going on from `row` for as long as that gets nearer."""
        window, end = round(2 * self._rules.radius / self._rules.spacing) + 2, self._starts[self._leg + 1]
        while (step := nearest_row(self.path[row : min(row + window, end)], pose.x, pose.y)) == window - 1:
            row += step
        return row + step
