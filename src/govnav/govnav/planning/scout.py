"""Searching for one mission's paths, on the map as it is and with what the governor's refusals have taught."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from govnav.geometry import Array
from govnav.mapping.occupancy import SEEN
from govnav.messages import GovernorState
from govnav.planning.acceptance import added_cusps, beats
from govnav.planning.active_path import ActivePath, Join
from govnav.planning.costmap import obstacles_between
from govnav.planning.goal import Goal, PlanningError
from govnav.planning.mission.roles import Context
from govnav.planning.mission.waypoints import count_passed
from govnav.planning.oncoming import lanes
from govnav.planning.path import DIRECTION
from govnav.planning.pipeline import Diligence, Draft, make_path, mend
from govnav.planning.recovery.exploration import EASING, ease_away
from govnav.planning.recovery.holes import look_again
from govnav.planning.recovery.refusals import Refusals
from govnav.planning.rules import ANYWHERE, Rules, derive_rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import sight_from
from govnav.planning.stages import Stuck
from govnav.reasons import Reason
from govnav.vehicle.tuning import CREEP

DEAREST = 6.0
"""The most that a metre of creeping is taken to cost. At more, the search's estimates would be of little use."""


class Scout:
    """Makes drafts, and sends none. `by_memory` says that the last had to back through space that is remembered."""

    def __init__(self, context: Context, make: Callable[..., Draft] = make_path) -> None:
        self._make_path = make
        self.refusals, self.by_memory = Refusals(), False
        self._vehicle, self._rules, self._mapper = context.vehicle, context.rules, context.mapper
        self._far_route: Array | None = None

    def rules(self, state: GovernorState) -> Rules:
        """Return the rules with the curvature that the governor allows and that its refusals leave."""
        rules, share = self._rules, self.refusals.share
        left, right = state.max_curvature if min(state.max_curvature) > 0 else (math.inf, math.inf)
        if share == 1 and left >= rules.left and right >= rules.right:
            return rules
        curvature = share * min(left, rules.left), share * min(right, rules.right)
        return derive_rules(self._vehicle, curvature)._replace(slope=share * rules.slope)

    def shunned(self, now: float, state: GovernorState) -> Array:
        """Return the points to keep clear of that are not on the map."""
        points, movers = self.refusals.points.at(now), self._mapper.tracker.movers(now)
        if not len(movers):
            return points
        speed = (abs(state.speed) + self._vehicle.drive.forward) / 2
        return np.concatenate([points, lanes(movers, state.pose, speed, self._rules)])

    def scene(self, now: float, goal: Goal, state: GovernorState) -> Scene:
        """Return what a search from the car to a goal has to go by."""
        grid = self._mapper.grid
        obstacles = obstacles_between(grid, self._rules, state.pose, goal, self.shunned(now, state))
        sight = sight_from(self._vehicle, grid.tiles, state.pose, self._mapper.looks_back)
        scene = Scene(obstacles, sight, self.refusals.taboos.at(now), self.rules(state), ANYWHERE)
        # With nothing to match, drift soon takes the proofs behind the car.
        blind = self._mapper.is_unmatched and not sight.looks_back
        return self._creeping(scene) if blind or state.reason is Reason.CREEPING else scene

    def after(self, goal: Goal, join: Join) -> Goal:
        """Return the goal without the via positions that the committed rows pass."""
        return replace(goal, via=goal.via[count_passed(goal, join.lead, self._rules) :])

    def search(self, now: float, scene: Scene, start: Start, goal: Goal, diligence: Diligence) -> Draft:
        """Return a path that backs only through proved space or, if there is none, through what is remembered."""
        self.by_memory = False
        try:
            return self._make(now, scene, start, goal, diligence)
        except Stuck:
            with contextlib.suppress(PlanningError):
                remembered = self._creeping(scene._replace(sight=scene.sight._replace(flag=SEEN)))
                draft, self.by_memory = self._make(now, remembered, start, goal, diligence), True
                return draft
            raise

    def dodge(
        self, now: float, scene: Scene, goal: Goal, active: ActivePath, joins: list[Join]
    ) -> tuple[Join, Draft | None]:
        """Look quickly for a way round what blocks the active path: a new path, or the old one bent.

        If that takes another cusp, it may be because the committed rows lead too close, so the next join is tried.
        """
        found: list[tuple[Join, Draft]] = []
        for join in joins:
            kept, rest = active.rest_from(join), self.after(goal, join)
            draft = mend(scene, join.start, rest, kept)
            with contextlib.suppress(PlanningError):
                new = self._make(now, scene, join.start, rest, Diligence.QUICK)
                draft = new if draft is None or beats(scene, new, draft) else draft
            if draft is not None and added_cusps(draft, kept) <= 0:
                return join, draft
            found += [] if draft is None else [(join, draft)]
        return found[0] if found and added_cusps(found[0][1], kept) < 2 else (joins[0], None)

    def improve(self, now: float, scene: Scene, start: Start, goal: Goal, kept: Draft, worse: bool) -> Draft | None:
        """Return a path that clearly beats the rest of one: by a quick search or, if that has got `worse`, bent."""
        if kept.complete or kept.path[:, DIRECTION].min() == kept.path[:, DIRECTION].max():
            with contextlib.suppress(PlanningError):
                draft = self._make(now, scene, start, goal, Diligence.QUICK)
                # On the way to a dock, time is not worth another change of direction.
                if beats(scene, draft, kept) and not (kept.line and added_cusps(draft, kept) > 0):
                    return draft
        bent = mend(scene, start, goal, kept) if worse else None
        return bent if bent is not None and beats(scene, bent, kept) else None

    def make_room(self, scene: Scene, start: Start, goal: Goal, state: GovernorState) -> Draft | None:
        """Return a short move that may end a refusal. What was learnt there would only be in its way.

        The first refusal for want of ground calls for another look, and several of any kind for more room.
        """
        repeats = self.refusals.repeats
        if repeats > len(EASING) + 1 or not (repeats or state.reason is Reason.NO_GROUND):
            return None
        plain = scene._replace(obstacles=obstacles_between(self._mapper.grid, self._rules, start, goal))
        draft = ease_away(plain, start, repeats - 1) if repeats else look_again(self._vehicle, plain, start, state)
        if draft is None:
            return None
        self.refusals.points.clear()
        self.by_memory |= draft.retreat
        return replace(draft, beyond=math.dist(draft.path[-1, :2], (goal.x, goal.y)))

    def is_creep_avoidable(self, now: float, state: GovernorState, leg: Array) -> bool:
        """Return whether to look for another way, where the governor would creep along a leg that is left standing."""
        circling = math.tau * self._rules.radius / self._vehicle.drive.forward
        short = len(leg) * self._rules.spacing / CREEP < circling
        avoidable = leg[0, DIRECTION] < 0 and not self.by_memory
        return bool(avoidable) and self.refusals.note_lapse(now, state, short, self._rules, self._mapper.grid)

    def _creeping(self, scene: Scene) -> Scene:
        """Return the scene for a car that can only creep backwards."""
        reverse = max(scene.rules.reverse, min(self._vehicle.drive.forward / CREEP, DEAREST))
        return scene._replace(rules=scene.rules._replace(reverse=reverse))

    def _make(self, now: float, scene: Scene, start: Start, goal: Goal, diligence: Diligence) -> Draft:
        draft = self._make_path(scene, start, goal, diligence, tolls=self.refusals.tolls.at(now), route=self._far_route)
        for toll in () if draft.tolls is None else draft.tolls:
            self.refusals.tolls.add(now, *toll)
        self._far_route = draft.route
        return draft
