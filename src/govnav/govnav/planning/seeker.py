"""Planning to a goal. A path is kept until it is blocked, refused or clearly beaten."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

from govnav.geometry import Pose, wrap
from govnav.messages import GovernorState
from govnav.planning.acceptance import Courtesy
from govnav.planning.active_path import ActivePath, Inspection, Join
from govnav.planning.course import Course, Stopwatch
from govnav.planning.goal import Goal, PlanningError
from govnav.planning.mission.roles import Context
from govnav.planning.path import leg_starts, pose_of
from govnav.planning.pipeline import Diligence, Draft
from govnav.planning.recovery.exploration import Explorer
from govnav.planning.recovery.refusals import Refusals
from govnav.planning.scout import Scout
from govnav.planning.search.hybrid import Scene
from govnav.planning.stages import HORIZON
from govnav.planning.trip import Trip
from govnav.reasons import Reason
from govnav.vehicle.chains import stop_time

REVIEW = 1.5
"""s between looks for a better path while nothing is wrong with the present one."""
CALM = 0.45
"""s between plans while the trouble is still far ahead, or after a look that found nothing better."""
SETTLING, NOISY = 2.0, 2.5
"""s for which a car that has stopped within so many tolerances of a goal that keeps moving waits for it to return."""
WORSE = 0.15
"""Turning radii by which the cost of a path must rise, for a better one to be looked for early."""
IDENTITY = Pose(0.0, 0.0, 0.0)


class Seeker:
    """Decides when the `scout` searches, and sends what it finds. `amend` may change a draft first, or refuse it."""

    def __init__(self, context: Context, course: Course, amend: Callable[[Draft], Draft] = lambda draft: draft) -> None:
        self._amend = amend
        self.scout, self._context, self._course = Scout(context), context, course
        self._rules, self._grid, self._stop_time = context.rules, context.mapper.grid, stop_time(context.vehicle)
        self._explorer, self._courtesy, self._arrived = Explorer(context.vehicle), Courtesy(), Stopwatch()
        self._looked_at, self._checked = -math.inf, -1
        self._drift = IDENTITY
        """How the localization has moved the goal since the last plan."""

    @property
    def remaining(self) -> float | None:
        """The length (m) from the car to the goal, if there is a path."""
        newest = self._course.newest
        return None if newest is None else newest.remaining + newest.draft.beyond

    def move(self, change: Pose) -> None:
        """Note that the localization has moved the goal."""
        self._drift = change.compose(self._drift)

    def drop(self) -> None:
        """Note that the last plan no longer leads to the goal."""
        self._course.drop()
        self.scout.by_memory = False

    def forget(self) -> None:
        """Forget what has been learnt from the governor's refusals."""
        self.scout.refusals = Refusals()

    def seek(self, now: float, goal: Goal, state: GovernorState) -> None:
        """Send a new plan if one is needed, on a course that is up to date. Raises `PlanningError`."""
        active, fresh = self._course.active, self._checked != self._grid.version
        if active is not None and not fresh and not state.at_rest:
            return
        self._checked, arrived = self._grid.version, state.at_rest and state.reason is Reason.ARRIVED
        settling = 0 <= self._arrived.read(now, arrived and active is not None and active.draft.complete) < SETTLING
        if state.at_rest and self._context.is_at(state.pose, goal) and (active is None or arrived):
            self._course.halt(now, state)
        elif settling and self._drift != IDENTITY and self._context.is_at(state.pose, goal, NOISY):
            pass
        elif active is None or self._has_drifted(active, state):
            self._replan(now, goal, state)
        else:
            active.track(state)
            if state.at_rest and self._is_stuck(now, state, active):
                self._replan(now, goal, state, standing=True)
            elif fresh:
                self._review(now, goal, state, active)

    def _is_stuck(self, now: float, state: GovernorState, active: ActivePath) -> bool:
        """Return whether a standing car needs another plan to get on. If the governor refuses, learn why."""
        if state.reason is Reason.ARRIVED:
            if active.draft.exploring or active.draft.complete:
                self._context.progress.note_trouble(state)
            return True
        if not self._course.is_refused:
            return False
        if state.reason is Reason.REMEMBERED and not self._course.is_stalled:
            return self.scout.is_creep_avoidable(now, state, active.leg)
        self._context.progress.note_trouble(state)
        if self._inspect(now, state, active).blocked is None:
            self.scout.refusals.learn(now, state, active.leg, self._rules, self._grid)
        return True

    def _has_drifted(self, active: ActivePath, state: GovernorState) -> bool:
        """Return whether the localization has moved the goal by enough to matter from here."""
        if self._drift == IDENTITY:
            return False
        rules, end = self._rules, pose_of(active.path[-1])
        shift, turn = end.distance(self._drift.compose(end)), abs(wrap(self._drift.yaw))
        # Once the stop is committed, a new plan could only overshoot and come back.
        committed = not state.at_rest and active.remaining < 2 * abs(state.speed) * self._stop_time + rules.radius
        allowed = max(0.3 * (1 + active.remaining / (2 * rules.radius)), 1.5 * committed)
        return max(shift / rules.position_tolerance, turn / rules.heading_tolerance) > allowed

    def _inspect(self, now: float, state: GovernorState, active: ActivePath) -> Inspection:
        return active.inspect(self._grid, self.scout.shunned(now, state))

    def _review(self, now: float, goal: Goal, state: GovernorState, active: ActivePath) -> None:
        """Look at the path on the latest map, and replace it if it is blocked, runs out or may be beaten."""
        rules, draft, found = self._rules, active.draft, self._inspect(now, state, active)
        waited = now - self._looked_at if now >= self._looked_at else math.inf
        braking = abs(state.speed) * (self._stop_time + CALM)  # The governor slows for the end of any plan.
        if found.blocked is not None:
            if found.newcomer:
                self._courtesy.extend(now, found.cost + draft.beyond + 2 * rules.cusp)
            stopping = state.g - state.ahead.start if state.ahead else 0.0
            far = found.blocked > stopping + abs(state.speed) * 2 * CALM + 3 * rules.radius
            if not far or waited >= CALM:
                with contextlib.suppress(*([PlanningError] if far and found.newcomer else [])):
                    self._replan(now, goal, state, blocked=active)
        elif self._runs_out(active, braking):
            if waited > 2 * CALM and not state.at_rest:
                self._replan(now, goal, state)
        elif not draft.exploring:
            worse = found.risen - active.accepted > WORSE * rules.radius and (waited > CALM or not active.accepted)
            if self._may_be_beaten(state, active, waited, worse):
                self._looked_at, active.accepted = now, found.risen if worse else active.accepted
                self._improve(now, goal, state, active, worse)

    def _runs_out(self, active: ActivePath, braking: float) -> bool:
        goes_on = not (active.draft.complete or active.draft.retreat)
        return goes_on and active.remaining < max(0.55 * HORIZON * self._rules.radius, braking)

    def _may_be_beaten(self, state: GovernorState, active: ActivePath, waited: float, worse: bool) -> bool:
        noticed = self._looked_at < self._context.mapper.noticed_at
        direct = active.remaining < 1.1 * math.dist(state.pose[:2], active.path[-1, :2]) + 0.1 * self._rules.radius
        due = worse or (not direct and (noticed or (waited > REVIEW and active.draft.complete)))
        return (due or (state.reason is Reason.CREEPING and waited > REVIEW)) and (noticed or not state.at_rest)

    def _improve(self, now: float, goal: Goal, state: GovernorState, active: ActivePath, worse: bool) -> None:
        if (join := self._course.join(state)) is None:
            return
        kept = active.rest_from(join)
        if leg_starts(kept.path)[1] * self._rules.spacing >= 0.5 * self._rules.radius:
            scene = self.scout.scene(now, goal, state)
            if draft := self.scout.improve(now, scene, join.start, self.scout.after(goal, join), kept, worse):
                self._send(now, scene, join, draft)

    def _replan(
        self, now: float, goal: Goal, state: GovernorState, blocked: ActivePath | None = None, standing: bool = False
    ) -> None:
        """Make a new path. One that is `blocked` may instead be bent round what blocks it."""
        course, scout = self._course, self.scout
        if (join := course.join(state, standing)) is None:
            course.halt(now, state)
            return
        scene, self._looked_at = scout.scene(now, goal, state), now
        draft = scout.make_room(scene, join.start, goal, state) if standing and state.reason.is_refusal else None
        if blocked is not None:
            early = None if state.at_rest or course.rejections else course.join(state, early=True)
            joins = [join, early] if early and len(early.lead) < len(join.lead) else [join]
            join, draft = scout.dodge(now, scene, goal, blocked, joins)
        if draft is None:
            goal, diligence = scout.after(goal, join), Diligence.FULL if state.at_rest else Diligence.PATIENT
            try:
                draft = scout.search(now, scene, join.start, goal, diligence)
            except PlanningError as error:
                if course.active is not None and course.active.draft.exploring and not (blocked or state.at_rest):
                    return
                if (draft := self._explorer.approach(scene, join.start, goal, error)) is None:
                    raise
        self._courtesy.check(now, scene, draft)
        self._send(now, scene, join, draft)

    def _send(self, now: float, scene: Scene, join: Join, draft: Draft) -> None:
        self._course.send(now, ActivePath(join.lead, self._amend(draft), scene.obstacles, self._rules))
        self._drift = IDENTITY


class TripPilot(Seeker):
    """The `Pilot` for a goal."""

    def __init__(self, context: Context, course: Course, trip: Trip) -> None:
        super().__init__(context, course)
        self._trip = trip

    def advance(self, now: float, state: GovernorState) -> None:
        """Send a new plan if one is needed. Raises `PlanningError` if there is no way."""
        goal, changed = self._trip.aim(state)
        if changed:
            self.drop()
        if self._course.update(now, state, self._context.progress, self.scout.refusals):
            self.seek(now, goal, state)
