"""The task of driving to a goal, by its waypoints."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Pose
from govnav.messages import GovernorState
from govnav.perception.tracker import largest_mover
from govnav.planning.costmap import check_free, disc_route
from govnav.planning.goal import Failure, Goal, PlanningError, Status
from govnav.planning.mission.admission import check_reach
from govnav.planning.mission.roles import Context
from govnav.planning.mission.waypoints import Waypoints
from govnav.reasons import Reason

AIMING = 0.3
"""s between looks at what stands on the coming waypoints."""


class Trip:
    """A `Task`. A car that is inside a keep-out first takes the shortest way out of it."""

    def __init__(self, context: Context, goal: Goal) -> None:
        self._context, self._grid, self._rules = context, context.mapper.grid, context.rules
        self._end, self._waypoints = replace(goal, via=()), Waypoints(goal.via, context.rules)
        self._aimed_at = -math.inf
        self._ways_out: list[tuple[float, float]] = []

    @property
    def goal(self) -> Goal:
        return replace(self._end, via=self._waypoints.ahead) if self._waypoints.remaining else self._end

    def aim(self, state: GovernorState) -> tuple[Goal, bool]:
        """Return where to plan to, and whether that has just changed. Raises `PlanningError`."""
        context, forbidden = self._context, self._grid.forbidden
        if context.dispatcher.is_halted:
            check_free(self._grid, self._rules, self.goal)
        if state.reason is not Reason.TAKEN_OVER:
            context.progress.note_place(state.pose)
        if changed := (inside := forbidden.restrictions.is_inside) != bool(self._ways_out):
            self._ways_out = forbidden.ways_out(state.pose) if inside else []
            if inside and not self._ways_out:
                raise PlanningError(Failure.START_OCCUPIED, "the car is in a keep-out, with no room outside it")
        return Goal(*self._ways_out[0]) if self._ways_out else self.goal, changed

    def begin(self, pose: Pose) -> None:
        self._grid.age()
        check_reach(pose, np.array([*self._waypoints.ahead, (self._end.x, self._end.y)]), self._rules)
        self._waypoints.begin(pose, self._end)

    def move(self, change: Pose) -> None:
        self._end = self._end.moved(change)
        self._waypoints.move(change)

    def tick_off(self, now: float, pose: Pose, state: GovernorState) -> bool:
        passed = self._waypoints.tick_off(pose, self._end)
        if self._waypoints.remaining and abs(now - self._aimed_at) > AIMING:
            self._aimed_at = now
            self._waypoints.step_aside(pose, self._end, self._grid, largest_mover(self._context.vehicle))
        return passed

    def take_stop(self) -> float:
        return 0.0

    def is_done(self, pose: Pose) -> bool:
        return self._context.is_at(pose, self.goal)

    def check_kept(self) -> None:
        """A waypoint that was skipped is reported, and is no failure."""

    def skip(self, error: PlanningError, pose: Pose) -> bool:
        """A waypoint is given up if it is in an obstacle, or has been waited for, and the way goes on without it."""
        self._ways_out = self._ways_out[1:] + self._ways_out[:1]
        if error.stop not in self.goal.via or not (self._is_in_obstacle(error.stop) or self._is_past(error.stop, pose)):
            return False
        self._waypoints.skip(error.stop)
        return True

    def distance(self, pose: Pose) -> float:
        return math.dist(pose[:2], (*self.goal.via, (self._end.x, self._end.y))[0])

    def describe(self, status: Status) -> Status:
        waypoints = self._waypoints
        return replace(
            status,
            text=status.text + waypoints.remark,
            poses_remaining=waypoints.remaining + 1,
            skipped=waypoints.skipped,
        )

    def _is_in_obstacle(self, stop: tuple[float, float]) -> bool:
        return self._grid.is_solid(*stop) or self._grid.forbidden.is_solid(*stop)

    def _is_past(self, stop: tuple[float, float], pose: Pose) -> bool:
        """Return whether a waypoint is past waiting for, while some later one can be got to."""
        rules, patience, goal = self._rules, self._context.patience, self.goal
        roomy = self._grid.clearance(np.array([stop]), 2 * rules.radius)[0] >= 1.5 * rules.radius
        if roomy and patience.waited < patience.limit / 3:
            return False
        later = [*goal.via[goal.via.index(stop) + 1 :], (goal.x, goal.y)]
        for index in sorted({min(2**power - 1, len(later) - 1) for power in range(11)}):
            with contextlib.suppress(PlanningError):
                disc_route(self._grid, rules, pose[:2], later[index], rules.body.side + rules.least)
                return True
        return False
