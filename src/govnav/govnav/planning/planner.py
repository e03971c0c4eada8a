"""The planner of the `path` law: when to plan again, and how to join the new path to the old."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.obstacles import Obstacles
from govnav.messages import GovernorState
from govnav.planning.base import STALE, BasePlanner, moved_poses
from govnav.planning.course import Course, nearest_row
from govnav.planning.foreign_path import fit, follow_guide
from govnav.planning.goal import Goal, PlanningError
from govnav.planning.hybrid_search import Scene, Start
from govnav.planning.lessons import Lessons
from govnav.planning.path import DIRECTION, YAW, arc_lengths, assess, pose_of, split_legs, to_poses
from govnav.planning.path_maker import HORIZON, Draft, count_passed, make_path, resmooth, start_at, with_ends
from govnav.planning.rules import ANYWHERE, Rules, derive_rules
from govnav.planning.sight import SEEN, sight_from, worst_cover
from govnav.planning.smoothing import Shape
from govnav.planning.warm_up import warm_up
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

LATENCY = 0.2
"""s that are allowed for a plan to reach the governor."""
REFUSAL = 0.4
"""s for which the governor must refuse, with the car at rest, before another way is tried."""
REVIEW = 1.5
"""s between looks for a better path while nothing is wrong with the present one."""
GAIN = 0.02
"""The share of its cost that a new path must save, besides `0.1` turning radii."""
IDENTITY = Pose(0.0, 0.0, 0.0)
NO_LEAD = np.zeros((0, 5))


class Planner(BasePlanner):
    """Plans paths with continuous curvature. A plan is kept until it is blocked, refused or clearly beaten."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._direction = 0.0
        super().__init__(vehicle)
        warm_up(vehicle)

    def move_goal(self, change: Pose) -> None:
        """Compose `change` onto the goal, its via positions and the path being followed, as localization has moved."""
        super().move_goal(change)
        if math.isfinite(sum(change)):
            self._drift = change.compose(self._drift)
            self._guide = None if self._guide is None else moved_poses(change, self._guide)

    def _start_task(self, goal: Goal | None, followed: Array | None) -> None:
        super()._start_task(goal, followed)
        self._lessons = Lessons()
        self._guide: Array | None = None
        """What is left of the fitted path that is being followed."""
        self._far_route: Array | None = None
        self._drift, self._rejections = IDENTITY, 0

    def _drop_plan(self) -> None:
        self._course: Course | None = None
        self._pending: Course | None = None
        self._refused_since: float | None = None
        self._reviewed_at, self._checked, self._risen = -math.inf, -1, 0.0

    def _forget(self) -> None:
        super()._forget()
        self._lessons = Lessons()

    def _has_followed(self) -> bool:
        return self._followed is None or (self._guide is not None and not len(self._guide))

    def _distance_remaining(self, pose: Pose, goal: Goal) -> float:
        if (course := self._pending or self._course) is not None:
            return course.remaining + course.draft.beyond
        return self._status.distance_remaining or super()._distance_remaining(pose, goal)

    def _path(self, start: Pose, goal: Goal) -> Array:
        scene = Scene(
            self.grid.obstacles(),
            sight_from(self._vehicle, self.grid.tiles, None),
            np.zeros((0, 4)),
            self._rules,
            ANYWHERE,
        )
        goal = replace(goal, via=goal.via[count_passed(goal.via, np.array([start]), self._rules) :])
        if not goal.via and start.distance(Pose(goal.x, goal.y, 0.0)) < 0.5 * self._rules.position_tolerance:
            if goal.yaw is None or abs(wrap(goal.yaw - start.yaw)) < 0.5 * self._rules.heading_tolerance:
                return np.array([start])
        return to_poses(make_path(scene, Start(*start, math.nan, 0.0), goal, whole=True).path)

    def _advance(self, now: float, goal: Goal, state: GovernorState) -> Array | None:
        if self._followed is not None and self._guide is None:
            self._guide = fit(self._followed, state.pose, self._present_rules(state))
        if self._is_awaiting(now, state):
            return None
        course = self._course
        if course is not None:
            course.track(state)
            self._direction = self._direction if state.at_rest else float(course.leg[0, DIRECTION])
        self._pass_guide(state, course)
        if state.reason.is_fault:
            self._refused_since = None
            return None
        if course is None or self._has_drifted(course, state.pose):
            return None if self._is_there(state.pose, goal) and state.at_rest else self._replan(now, goal, state)
        if state.at_rest and state.reason is Reason.ARRIVED:
            if course.draft.complete:
                self._recover(state.pose)
            return self._replan(now, goal, state)
        if not (state.at_rest and state.reason.is_refusal):
            self._refused_since = None
        elif self._refused_since is None or now < self._refused_since:
            self._refused_since = now
        elif now - self._refused_since > REFUSAL:
            self._recover(state.pose)
            if not self._inspect(now, state, course)[0]:
                self._lessons.learn(now, state, course.leg, self._rules, self.grid)
            return self._replan(now, goal, state)
        if self._checked == self.grid.version:
            return None
        self._checked = self.grid.version
        return self._review(now, goal, state, course)

    def _is_awaiting(self, now: float, state: GovernorState) -> bool:
        """Follow the fate of the last plan sent, and return whether it is still open."""
        if self._pending is not None:
            if state.plan_id == self._plan.id:
                self._course, self._rejections = self._pending, 0
                self._course.id = self._plan.id
            elif state.rejected_id != self._plan.id and 0 <= now - self._sent_at < STALE:
                return True
            elif not state.reason.is_fault:
                self._rejections += 1
                if state.rejected_id == self._plan.id and state.at_rest:
                    self._recover(state.pose)
                    if state.rejection is not Reason.PLAN_DETACHED:
                        self._lessons.be_gentler()
            self._pending = None
        if self._course is not None and state.plan_id != self._course.id:
            self._course = None
        return False

    def _pass_guide(self, state: GovernorState, course: Course | None) -> None:
        """Drop the part of the followed path that the car has driven, measured along the plan."""
        if self._guide is None or not len(self._guide):
            return
        if course is not None and course.guide is not None:
            left = course.guide[course.row]
            self._guide = self._guide[max(len(self._guide) - int(left), 0) :]
        near_end = len(self._guide) * self._rules.spacing < 2 * self._rules.radius
        if near_end and state.at_rest and arc_lengths(self._guide)[-1] < 0.3 * self._rules.radius:
            self._guide = NO_LEAD

    def _has_drifted(self, course: Course, pose: Pose) -> bool:
        """Return whether localization has moved the goal or the path by enough to matter from here."""
        if self._drift == IDENTITY:
            return False
        place = pose if self._guide is not None and len(self._guide) else pose_of(course.path[-1])
        shift = max(where.distance(self._drift.compose(where)) for where in (place, pose_of(course.path[-1])))
        lenient = 1 + course.remaining / (2 * self._rules.radius)
        turn = abs(wrap(self._drift.yaw)) / self._rules.heading_tolerance
        return max(shift / self._rules.position_tolerance, turn) > 0.3 * lenient

    def _present_rules(self, state: GovernorState) -> Rules:
        usable = state.max_curvature if min(state.max_curvature) > 0 else (math.inf, math.inf)
        share = self._lessons.share
        if share == 1 and usable[0] >= self._rules.left and usable[1] >= self._rules.right:
            return self._rules
        rules = derive_rules(
            self._vehicle, (share * min(usable[0], self._rules.left), share * min(usable[1], self._rules.right))
        )
        return rules._replace(slope=share * rules.slope)

    def _scene(self, now: float, state: GovernorState, obstacles: Obstacles) -> Scene:
        sight = sight_from(self._vehicle, self.grid.tiles, state.pose)
        return Scene(obstacles, sight, self._lessons.taboos.at(now), self._present_rules(state), ANYWHERE)

    def _inspect(self, now: float, state: GovernorState, course: Course) -> tuple[bool, float]:
        """Return whether the rest of the course is blocked, and by how much its cost has risen since it was made."""
        rules, rest, planned = self._rules, course.path[course.row :], course.planned[course.row :]
        reach = sum(rules.body) + rules.ample
        found = assess(rest, self.grid.obstacles(rest, reach, self._lessons.points.at(now)), rules, course.draft.ends)
        blocked = bool(np.any((found[:, 1] < -0.1 * rules.least) & (found[:, 0] < planned[:, 0] - 0.1 * rules.least)))
        return blocked, float(found[-1, 3] - (planned[-1, 3] - planned[0, 3]))

    def _review(self, now: float, goal: Goal, state: GovernorState, course: Course) -> Array | None:
        """Look at the course on the latest map, and replace it if that is needed or clearly better."""
        rules, draft = self._rules, course.draft
        blocked, risen = self._inspect(now, state, course)
        waited = now - self._reviewed_at if now >= self._reviewed_at else math.inf
        if blocked:
            return self._replan(now, goal, state, course)
        if not draft.complete and course.remaining < 0.55 * HORIZON * rules.radius:
            return self._replan(now, goal, state) if waited > REVIEW / 2 else None
        worse = risen - self._risen > 0.15 * rules.radius
        direct = course.remaining < 1.1 * math.dist(state.pose[:2], course.path[-1, :2]) + 0.1 * rules.radius
        if self._is_following() or not (worse or (waited > REVIEW and draft.complete and not direct)):
            return None
        self._reviewed_at, self._risen = now, risen
        with contextlib.suppress(PlanningError):
            return self._improve(now, goal, state, course)
        return None

    def _is_following(self) -> bool:
        return self._guide is not None and len(self._guide) > 0

    def _join(self, state: GovernorState) -> tuple[Array, Start] | None:
        """Return the committed rows that a new path must begin with, and where it goes on from them."""
        ahead, setting_off = state.ahead, state.reason in (Reason.DRIVING, Reason.STEERING)
        if state.at_rest and (ahead is None or not setting_off or self._rejections):
            return NO_LEAD, Start(*map(float, state.pose), math.nan, self._direction)
        if ahead is None or not len(self._plan.poses) or self._rejections > 2:
            return None
        drive = self._vehicle.drive
        speed = min(abs(state.speed) + drive.acceleration * LATENCY, max(drive.forward, drive.reverse))
        end = max(min(state.g + speed * LATENCY, ahead.end), ahead.start)
        count = min(max(math.ceil((end - ahead.start) / ahead.spacing - 0.5), 0), len(ahead.nodes) - 1)
        rows = np.column_stack([np.vstack([ahead.nodes[:count], ahead.at(end)]), np.full(count + 1, ahead.direction)])
        return rows if end - ahead.start > 0.1 * ahead.spacing else NO_LEAD, start_at(rows[-1])

    def _replan(self, now: float, goal: Goal, state: GovernorState, blocked: Course | None = None) -> Array | None:
        """Make a new course. One that is `blocked` may instead be bent round what blocks it."""
        if (join := self._join(state)) is None:
            return self._halt(now)
        lead, start = join
        scene = self._scene(now, state, self.grid.obstacles(extra=self._lessons.points.at(now)))
        self._reviewed_at = now
        if self._guide is not None and len(self._guide):
            return self._follow(scene, lead, start, self._guide)
        goal = replace(goal, via=goal.via[count_passed(goal.via, lead, self._rules) :])
        mended = None if blocked is None else self._mend(scene, goal, start, blocked)
        try:
            draft = self._make(now, scene, start, goal, thorough=mended is None)
        except PlanningError:
            if mended is None:
                raise
            draft = mended
        if mended is not None and not self._beats(scene, draft, mended):
            draft = mended
        return self._send(Course(lead, draft, scene.obstacles, self._rules))

    def _improve(self, now: float, goal: Goal, state: GovernorState, course: Course) -> Array | None:
        """Replace a course that is not blocked, if a quick search or smoothing it again clearly beats it."""
        if state.at_rest or (join := self._join(state)) is None:
            return None
        lead, start = join
        rest = self._rest_from(start, course)
        if len(rest) * self._rules.spacing < self._rules.radius or (course.cusps and course.draft.beyond):
            return None
        scene = self._scene(now, state, self.grid.obstacles(extra=self._lessons.points.at(now)))
        goal = replace(goal, via=goal.via[count_passed(goal.via, lead, self._rules) :])
        kept, draft = replace(course.draft, path=rest), None
        with contextlib.suppress(PlanningError):
            draft = self._make(now, scene, start, goal, thorough=False)
        if draft is None or not self._beats(scene, draft, kept):
            draft = self._mend(scene, goal, start, course) if self._risen > 0.15 * self._rules.radius else None
            if draft is None or not self._beats(scene, draft, kept):
                return None
        return self._send(Course(lead, draft, scene.obstacles, self._rules))

    def _make(self, now: float, scene: Scene, start: Start, goal: Goal, thorough: bool) -> Draft:
        draft = make_path(
            scene, start, goal, thorough=thorough, tolls=self._lessons.tolls.at(now), route=self._far_route
        )
        for toll in () if draft.tolls is None else draft.tolls:
            self._lessons.tolls.add(now, *toll)
        self._far_route = draft.route
        return draft

    def _rest_from(self, start: Start, course: Course) -> Array:
        return course.path[course.find(Pose(*start[:3]), self._vehicle.drive.forward * 3 + self._rules.radius) :]

    def _mend(self, scene: Scene, goal: Goal, start: Start, course: Course) -> Draft | None:
        """Return the course smoothed again from `start`, if that makes it clear."""
        draft, rest = course.draft, self._rest_from(start, course)
        scene = with_ends(scene, start, *draft.ends[3:])
        if len(rest) < 2 or assess(rest, scene.obstacles, scene.rules, scene.ends)[:, 0].min() == 0:
            return None
        shape = Shape(math.nan, free_end=goal.yaw is None or not draft.complete, hold=200.0 if goal.via else 0.0)
        path = resmooth(scene, start, rest, shape)
        if path is None or worst_cover(scene.sight, scene.rules, split_legs(path)[0]) > SEEN:
            return None
        if count_passed(goal.via, path, scene.rules) < count_passed(goal.via, rest, scene.rules):
            return None
        return replace(draft, path=path, ends=scene.ends, tolls=None)

    def _beats(self, scene: Scene, new: Draft, old: Draft) -> bool:
        """Return whether a path is clearly cheaper than another from the same start."""
        if not old.complete and new.route is not old.route and math.dist(new.path[-1, :2], old.path[-1, :2]) > 1e-6:
            return True
        rules, costs = scene.rules, []
        for draft in (new, old):
            turns_back = draft.path[0, DIRECTION] != old.path[0, DIRECTION]
            costs.append(
                assess(draft.path, scene.obstacles, rules, draft.ends)[-1, 3] + draft.beyond + turns_back * rules.cusp
            )
        return bool(costs[0] < (1 - GAIN) * costs[1] - 0.1 * rules.radius)

    def _follow(self, scene: Scene, lead: Array, start: Start, guide: Array) -> Array:
        """Make a course along the path that is being followed."""
        leg = split_legs(guide)[0]
        ahead = arc_lengths(leg) <= (arc_lengths(lead)[-1] if len(lead) else 0.0) + self._rules.radius
        row = nearest_row(leg[ahead], start.x, start.y) if self._course is not None or not len(lead) else 0
        row += row == len(leg) - 1 and len(leg) < len(guide)
        if row >= len(guide) - 1:
            row = max(len(guide) - 2, 0)
        draft, way = follow_guide(scene, start, guide[row:])
        course = Course(lead, draft, scene.obstacles, self._rules)
        lengths, driven = arc_lengths(way), course.lengths - course.lengths[-len(draft.path)]
        places = np.searchsorted(lengths, driven * (lengths[-1] - draft.beyond) / max(driven[-1], 1e-9) - 1e-6)
        course.guide = np.minimum(len(way) - places, len(guide) - row) + np.maximum(-driven, 0) // self._rules.spacing
        return self._send(course)

    def _send(self, course: Course) -> Array:
        self._pending, self._refused_since, self._risen, self._drift = course, None, 0.0, IDENTITY
        course.path[:, YAW] = np.unwrap(course.path[:, YAW])
        return to_poses(course.path)
