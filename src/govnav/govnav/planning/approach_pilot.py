"""The pilot for a goal that ends in a straight final approach."""

from __future__ import annotations

import math

import numpy as np

from govnav.control.base_controller import least_step
from govnav.geometry import Pose
from govnav.mapping.obstacles import clearances
from govnav.messages import GovernorState
from govnav.planning.active_path import NO_LEAD, ActivePath, Join
from govnav.planning.approach import CAPTURE_HEADING, Approach, Line
from govnav.planning.course import Course
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.roles import Context
from govnav.planning.path import DIRECTION, pose_of
from govnav.planning.scout import Scout
from govnav.planning.search.hybrid import Start
from govnav.planning.seeker import SETTLING, TripPilot
from govnav.planning.trip import Trip
from govnav.reasons import Reason

ATTEMPTS = 3
"""Approaches that may end outside the tolerance. What a third does not reach, the car's errors forbid."""
AIM = 0.15
"""The share of the tolerance by which the localization must move the goal, for the line to be sent again."""
SHIFT, SEARCH = 0.3, 2.0
"""The shares of its leeway by which the line must move for the way to it to be bent, and to be searched afresh."""
COMMITTED = 3.0
"""Turning radii before the line within which no better path is looked for. Only a shorter line could gain there."""


def _is_on_line(active: ActivePath) -> bool:
    return active.draft.line > 0 and not active.cusps and active.remaining <= active.draft.line + 1e-9


class ApproachPilot(TripPilot):
    """Seeks as for any goal until the car is on the line. It then keeps the line on the goal, and judges the stop."""

    def __init__(self, context: Context, course: Course, trip: Trip) -> None:
        super().__init__(context, course, trip)
        self._approach = Approach(context.vehicle, context.rules)
        self.scout, self._amend = Scout(context, self._approach.make_path), self._approach.paced
        self._is_under_way, self._misses = False, 0

    def seek(self, now: float, goal: Goal, state: GovernorState) -> None:
        """Send a new plan if one is needed, on a course that is up to date. Raises `PlanningError`."""
        if (active := self._course.active) is not None:
            active.track(state)
        if active is None or goal.via or not _is_on_line(active):
            self._is_under_way = self._is_under_way and active is None
            if active is not None and active.draft.exploring and self._has_looked(now, goal, state):
                self._replan(now, goal, state, standing=state.at_rest)
            elif active is None or not self._shift(now, goal, state, active):
                super().seek(now, goal, state)
            return
        self._context.progress.approaches += not self._is_under_way
        self._is_under_way, self._approach.must_back_out = True, False
        end = pose_of(active.path[-1])
        line = Line(Pose(goal.x, goal.y, end.yaw if goal.yaw is None else goal.yaw), active.path[-1, DIRECTION])
        stopped = state.at_rest and (state.reason is Reason.ARRIVED or self._course.is_refused)
        creeps = state.reason is Reason.REMEMBERED and not self._course.is_stalled
        # The localization may yet settle, and what is in the way may only be passing.
        if self._arrived.read(now, stopped and not creeps) >= SETTLING:
            self._judge(now, goal, state, line, end)
        elif self._checked != self._grid.version and not (state.at_rest and state.reason is Reason.ARRIVED):
            self._checked = self._grid.version
            self._keep_aim(now, goal, state, line, active)

    def _shift(self, now: float, goal: Goal, state: GovernorState, active: ActivePath) -> bool:
        """Bend the way to a line that the localization has moved a little, and return whether that was done.

        A new search from so near might find only a loop.
        """
        if (
            not active.draft.line
            or active.cusps
            or state.at_rest
            or self._line_drift(active) < SHIFT * self._leeway(active)
        ):
            return False
        if (join := self._course.join(state)) is None:
            return False
        if (draft := self._approach.shifted(active.rest_from(join), join.start, self._drift)) is None:
            return False
        self._send(now, self.scout.scene(now, goal, state), join, draft)
        return True

    def _has_looked(self, now: float, goal: Goal, state: GovernorState) -> bool:
        """Return whether a car that is on its way to look at the line has just seen it, or as much as it can."""
        approach = self._approach
        if approach.looking_at is None or self._checked == self._grid.version:
            return False
        seen = not approach.must_look and approach.is_seen(self.scout.scene(now, goal, state), approach.looking_at)
        if looked := seen or (state.at_rest and state.reason is Reason.ARRIVED):
            approach.must_look, approach.has_looked, approach.looking_at = False, True, None
        return looked

    def _keep_aim(self, now: float, goal: Goal, state: GovernorState, line: Line, active: ActivePath) -> None:
        """Plan afresh if the line is blocked or has jumped, and else send it again once it has moved."""
        rules, approach, scene = self._rules, self._approach, self.scout.scene(now, goal, state)
        short, across, turn = line.place(state.pose)
        if short < AIM * rules.position_tolerance:
            return
        # A plan needs two rows, so the last of the line is sent from behind the car.
        start = Start(*line.end.compose(Pose(-line.way * max(short, approach.spacing), 0.0, 0.0)), math.nan, line.way)
        draft = approach.rest_of(scene, line, start)
        _, step, kink = line.place(pose_of(active.leg[0]))
        jumped = abs(step) > approach.capture or abs(kink) > CAPTURE_HEADING
        off = state.at_rest and (abs(across) > approach.capture or abs(turn) > CAPTURE_HEADING)
        if jumped or off or not approach.is_clear(scene, draft.path):
            self._replan(now, goal, state)
            return
        moved = max(
            pose_of(active.path[-1]).distance(line.end) / rules.position_tolerance, abs(kink) / rules.heading_tolerance
        )
        if moved > AIM and not state.at_rest:  # A standing car's plan is left, so that the governor may creep along it.
            # The step from the old line to the new is the feedback's to mend, which a curve would only delay.
            self._send(now, scene, Join(NO_LEAD, start), draft)

    def _judge(self, now: float, goal: Goal, state: GovernorState, line: Line, aim: Pose) -> None:
        """Try again after a stop outside the tolerance, or raise `PlanningError` if that would be of no use."""
        rules, (short, across, turn) = self._rules, line.place(state.pose)
        scene, self._misses = self.scout.scene(now, goal, state), self._misses + 1
        here, there = clearances(scene.obstacles, rules.body, np.array([state.pose, line.end]), 2 * rules.ample)
        held = state.reason.is_refusal or state.pose.distance(aim) > least_step(self._context.vehicle) / 2
        if (
            held
            and short > abs(across)
            and there <= max(min(here - short / 2, rules.ample), 0.0)
            and here < 2 * rules.ample
        ):
            raise PlanningError(
                Failure.GOAL_OCCUPIED,
                f"the car stopped {100 * short:.1f} cm short of the goal, {100 * here:.0f} cm from "
                "an obstacle, and its sensors prove no nearer place free; move the goal back or widen its tolerance",
                lasting=True,
            )
        if self._misses >= ATTEMPTS:
            why = f", because {state.reason.text}" if state.reason.is_refusal else ""
            raise PlanningError(
                Failure.NO_PROGRESS,
                f"after {ATTEMPTS} approaches the car is {100 * math.hypot(short, across):.1f} cm and {abs(turn):.3f} "
                f"rad from the goal{why}; the odometry's errors leave {100 * rules.position_tolerance:.1f} cm and "
                f"{rules.heading_tolerance:.3f} rad of the tolerance",
                lasting=True,
            )
        self._context.progress.note_trouble(state)
        self._is_under_way, self._approach.must_back_out = False, short < self._approach.length / 2
        self._approach.must_look = state.reason is Reason.UNOBSERVED
        self._arrived.read(now, False)
        self._replan(now, goal, state, standing=True)

    def _line_drift(self, active: ActivePath) -> float:
        """Return how far (m) the localization has moved either end of a path's line."""
        end = pose_of(active.path[-1])
        ends = end, end.compose(Pose(-active.path[-1, DIRECTION] * active.draft.line, 0.0, 0.0))
        return max(pose.distance(self._drift.compose(pose)) for pose in ends)

    def _leeway(self, active: ActivePath) -> float:
        """Return the offset (m) of the line that can be mended from here. There is more time for it far away."""
        before = max(active.remaining - active.draft.line, 0.0)
        return self._approach.capture * (1 + before / (COMMITTED * self._rules.radius))

    def _has_drifted(self, active: ActivePath, state: GovernorState) -> bool:
        """Before the line, the goal may move by as much as `_shift` and tight tracking mend."""
        if active.draft.complete and not active.draft.line:
            return super()._has_drifted(active, state)
        return self._line_drift(active) > SEARCH * self._leeway(active)

    def _runs_out(self, active: ActivePath, braking: float) -> bool:
        looking = active.draft.exploring and self._approach.looking_at is not None
        return not looking and super()._runs_out(active, braking)

    def _may_be_beaten(self, state: GovernorState, active: ActivePath, waited: float, worse: bool) -> bool:
        committed = active.draft.line and active.remaining < active.draft.line + COMMITTED * self._rules.radius
        return not committed and super()._may_be_beaten(state, active, waited, worse)
