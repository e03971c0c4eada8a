"""The planner of the `path` law: when to plan again, and how to join the new path to the old."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.occupancy import SEEN
from govnav.messages import GovernorState, Plan
from govnav.planning.active_path import ActivePath, Inspection, Join, join_at_rest, join_moving
from govnav.planning.base_planner import GOING, STALE, BasePlanner
from govnav.planning.following.fitting import final_heading, fit, rejoin
from govnav.planning.following.follower import Follower
from govnav.planning.goal import Failure, Goal, Phase, PlanningError
from govnav.planning.mission.admission import check_path
from govnav.planning.mission.life import Stage
from govnav.planning.mission.waypoints import count_passed
from govnav.planning.oncoming import lanes
from govnav.planning.path import DIRECTION, leg_starts, moved_poses, pose_of, to_poses
from govnav.planning.pipeline import HORIZON, Diligence, Draft, Stuck, make_path, mend, total_cost
from govnav.planning.recovery.exploration import EASING, Explorer, ease_away
from govnav.planning.recovery.refusals import Refusals
from govnav.planning.rules import ANYWHERE, Rules, derive_rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import sight_from
from govnav.planning.warm_up import warm_up
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import stop_time
from govnav.vehicle.tuning import CREEP

REFUSAL = 0.3
"""s for which the governor must refuse, with the car at rest, before another way is tried."""
STALL = 8.0
"""s after which a car that stands for no stated reason is treated as refused."""
REVIEW = 1.5
"""s between looks for a better path while nothing is wrong with the present one."""
CALM = 0.45
"""s between plans while the trouble is still far ahead, or after a look that found nothing better."""
COURTESY = 4.0
"""s to wait for something that has stepped into the way, before taking a long way round it."""
GAIN = 0.02
"""The share of its cost that a new path must save, besides 0.1 turning radii."""
MANOEUVRE = 3.0
"""Turning radii before a cusp or the end within which a path is not given up for a fresh one."""
SETTLING = 2.0
"""s for which a car that has stopped just outside a goal that keeps moving waits for it to come back."""
DEAREST = 6.0
"""The most that a metre of creeping is taken to cost. At more, the search's estimates would be of little use."""
IDENTITY = Pose(0.0, 0.0, 0.0)


class Planner(BasePlanner):
    """Plans paths with continuous curvature. A plan is kept until it is blocked, refused or clearly beaten."""

    _drift: Pose
    _deferred: Array | None

    def __init__(self, vehicle: Vehicle) -> None:
        self._direction, self._stop_time = 0.0, stop_time(vehicle)
        super().__init__(vehicle)
        warm_up(vehicle)

    def follow(self, poses: Array) -> None:
        """Drive along rows of (x, y) or (x, y, yaw), instead of to the last goal.

        A path to the same end as the last waits until a manoeuvre is over. A client that plans afresh every second
        would otherwise start it again each time.
        """
        with contextlib.suppress(PlanningError):
            path = check_path(poses, self._rules)
            if self._is_manoeuvring() and self._ends_at_goal(path):
                self._deferred = path
                return
        super().follow(poses)

    def step(self, now: float) -> Plan | None:
        """Map the new scans, and return a plan if the governor is to be given another."""
        if self._deferred is not None and self._status.phase is Phase.ACTIVE and not self._is_manoeuvring():
            self._follow(self._deferred)
        return super().step(now)

    def move_goal(self, change: Pose) -> None:
        """Compose `change` onto the goal, its via positions and the path being followed, as localization has moved."""
        super().move_goal(change)
        if math.isfinite(sum(change)):
            self._drift = change.compose(self._drift)
            if self._follower is not None:
                self._follower.move(change)
            if self._deferred is not None:
                self._deferred = moved_poses(change, self._deferred)

    def _is_manoeuvring(self) -> bool:
        """Return whether the car is following a path backwards, towards a cusp or into its end."""
        active = self._pending or self._active
        if self._followed is None or active is None or self._life.stage is not Stage.DRIVING:
            return False
        near = MANOEUVRE * self._rules.radius
        turning = active.cusps > 0 and len(active.leg) * self._rules.spacing < near
        return turning or active.remaining < near or bool(active.leg[-1, DIRECTION] < 0)

    def _ends_at_goal(self, path: Array) -> bool:
        heading = final_heading(path)
        assert self._goal is not None
        alike = (heading is None) == (self._goal.yaw is None)
        return alike and self._is_at(Pose(float(path[-1, 0]), float(path[-1, 1]), heading or 0.0), self._goal, 0.3)

    def _start_task(self, goal: Goal | None, followed: Array | None) -> None:
        super()._start_task(goal, followed)
        self._refusals, self._explorer = Refusals(), Explorer(self._vehicle)
        self._follower: Follower | None = None
        self._deferred = None
        self._far_route: Array | None = None
        self._drift, self._rejections = IDENTITY, 0
        self._lent: tuple[Pose, float] | None = None
        """Where another driver has the car, and how far (m) it has driven it."""
        self._courtesy = (-math.inf, math.inf)
        """Since when the car waits for a newcomer to leave, and the cost of the dearest path it takes meanwhile."""

    def _drop_plan(self) -> None:
        self._active: ActivePath | None = None
        self._pending: ActivePath | None = None
        self._standing_since = self._refused_since = math.inf
        self._looked_at, self._checked, self._arrived_at = -math.inf, -1, math.inf
        self._by_memory = False
        """Whether the last search found a way only through space that is remembered."""

    def _forget(self, error: PlanningError) -> None:
        super()._forget(error)
        self._refusals = Refusals()

    def _pause(self, now: float, pose: Pose) -> Array | None:
        before, driven = self._lent or (pose, 0.0)
        self._lent = pose, driven + pose.distance(before)
        return super()._pause(now, pose)

    def _resume(self, pose: Pose) -> None:
        super()._resume(pose)
        driven, self._lent, self._rejections = self._lent[1] if self._lent else 0.0, None, 0
        if self._follower is not None:
            self._follower.rejoin(pose, driven)
        elif self._followed is not None:
            self._followed = rejoin(self._followed, pose, driven, self._rules)

    def _has_followed(self) -> bool:
        return self._followed is None or (self._follower is not None and not self._follower)

    def _distance_remaining(self, pose: Pose, goal: Goal) -> float:
        if (active := self._pending or self._active) is not None:
            return active.remaining + active.draft.beyond
        return self._status.distance_remaining or super()._distance_remaining(pose, goal)

    def _path(self, start: Pose, goal: Goal) -> Array:
        rules, sight = self._rules, sight_from(self._vehicle, self.grid.tiles, None)
        goal = replace(goal, via=goal.via[count_passed(goal, np.array([start]), rules) :])
        if self._is_at(start, goal):
            return np.array([start])
        scene = Scene(self._obstacles(start, goal), sight, np.zeros((0, 4)), rules, ANYWHERE)
        return to_poses(make_path(scene, Start(*start, math.nan, 0.0), goal, whole=True).path)

    def _advance(self, now: float, goal: Goal, state: GovernorState) -> Array | None:
        if self._followed is not None and self._follower is None:
            self._follower = Follower(fit(self._followed, state.pose, self._present_rules(state)), self._rules)
        if self._is_awaiting(now, state):
            return None
        active, fresh = self._active, self._checked != self.grid.version
        if (
            not state.at_rest
            or state.reason.is_fault
            or state.reason is Reason.GIVING_WAY
            or now < self._standing_since < math.inf
        ):
            self._standing_since = self._refused_since = math.inf
        if state.reason.is_fault or (active is not None and not fresh and not state.at_rest):
            return None
        self._checked = self.grid.version
        if not state.at_rest and state.ahead is not None:
            self._direction = float(state.ahead.direction)
        if self._follower:
            self._follower.track(state, state.reason is Reason.ARRIVED or active is None)
        if state.at_rest and self._is_there(state.pose, goal) and (active is None or state.reason is Reason.ARRIVED):
            return self._halt(now)
        if self._is_settling(now, goal, state, active):
            return None
        if active is None or self._has_drifted(active, state):
            return self._replan(now, goal, state)
        active.track(state)
        if state.at_rest and self._is_stuck(now, state, active):
            return self._replan(now, goal, state, standing=True)
        return self._review(now, goal, state, active) if fresh else None

    def _is_settling(self, now: float, goal: Goal, state: GovernorState, active: ActivePath | None) -> bool:
        """Return whether the car is all but at its goal, and should wait to see if the localization is only noisy."""
        arrived = state.at_rest and active is not None and active.draft.complete and state.reason is Reason.ARRIVED
        self._arrived_at = min(self._arrived_at, now) if arrived else math.inf
        return self._drift != IDENTITY and 0 <= now - self._arrived_at < SETTLING and self._is_at(state.pose, goal, 2.5)

    def _is_awaiting(self, now: float, state: GovernorState) -> bool:
        """Follow the fate of the last plan sent, and return whether it is still open."""
        if self._pending is not None:
            if state.plan_id == self._plan.id:
                self._active, self._rejections = self._pending, 0
                self._active.id = self._plan.id
            elif state.rejected_id != self._plan.id and 0 <= now - self._sent_at < STALE:
                return True
            elif not state.reason.is_fault:
                self._rejections += 1
                if state.rejected_id == self._plan.id and state.at_rest:
                    self._recover(state.pose)
                    if state.rejection is not Reason.PLAN_DETACHED:
                        self._refusals.be_gentler()
            self._pending = None
        if self._active is not None and state.plan_id != self._active.id:
            self._active = None
        return False

    def _is_stuck(self, now: float, state: GovernorState, active: ActivePath) -> bool:
        """Return whether a standing car needs another plan to get on. If the governor refuses, learn why."""
        self._standing_since = min(self._standing_since, now)
        self._refused_since = min(self._refused_since, now) if state.reason.is_refusal else math.inf
        if state.reason is Reason.ARRIVED:
            if active.draft.exploring or (active.draft.complete and not self._follower):
                self._recover(state.pose)
            return True
        if now - self._standing_since < STALL:
            if now - self._refused_since < REFUSAL:
                return False
            if state.reason is Reason.REMEMBERED:  # The governor creeps along a plan that is left standing.
                avoidable = active.leg[0, DIRECTION] < 0 and not self._by_memory
                circling = math.tau * self._rules.radius / self._vehicle.drive.forward
                short = len(active.leg) * self._rules.spacing / CREEP < circling
                return bool(avoidable) and self._refusals.note_lapse(now, state, short, self._rules, self.grid)
        self._recover(state.pose)
        if self._inspect(now, active).blocked is None:
            self._refusals.learn(now, state, active.leg, self._rules, self.grid)
        return True

    def _has_drifted(self, active: ActivePath, state: GovernorState) -> bool:
        """Return whether localization has moved the goal or the path by enough to matter from here."""
        if self._drift == IDENTITY:
            return False
        rules, pose, end = self._rules, state.pose, pose_of(active.path[-1])
        shift = max(place.distance(self._drift.compose(place)) for place in ((pose, end) if self._follower else (end,)))
        turn = abs(wrap(self._drift.yaw))
        lenient = min(1 + active.remaining / (2 * rules.radius), 3 if self._follower else math.inf)
        # Once the stop is committed, a new plan could only overshoot and come back.
        committed = not state.at_rest and active.remaining < 2 * abs(state.speed) * self._stop_time + rules.radius
        allowed = max(0.3 * lenient, 1.5 * committed)
        return max(shift / rules.position_tolerance, turn / rules.heading_tolerance) > allowed

    def _present_rules(self, state: GovernorState) -> Rules:
        """Return the rules with the curvature that the governor allows and that its refusals leave."""
        rules, share = self._rules, self._refusals.share
        left, right = state.max_curvature if min(state.max_curvature) > 0 else (math.inf, math.inf)
        if share == 1 and left >= rules.left and right >= rules.right:
            return rules
        curvature = share * min(left, rules.left), share * min(right, rules.right)
        return derive_rules(self._vehicle, curvature)._replace(slope=share * rules.slope)

    def _scene(self, now: float, goal: Goal, state: GovernorState) -> Scene:
        # A given path moves with the localization and the map does not, so old walls may have drifted onto it.
        obstacles = self._obstacles(state.pose, goal, self._shunned(now), recent=bool(self._follower))
        sight = sight_from(self._vehicle, self.grid.tiles, state.pose, self._mapper.looks_back)
        scene = Scene(obstacles, sight, self._refusals.taboos.at(now), self._present_rules(state), ANYWHERE)
        # With nothing to match, drift soon takes the proofs behind the car.
        blind = self._mapper.is_unmatched and not sight.looks_back
        return self._creeping(scene) if blind or state.reason is Reason.CREEPING else scene

    def _shunned(self, now: float) -> Array:
        """Return the points to keep clear of that are not on the map."""
        points, movers, state = self._refusals.points.at(now), self._mapper.tracker.movers(now), self._state
        if not len(movers) or state is None or self._follower:
            return points
        speed = (abs(state.speed) + self._vehicle.drive.forward) / 2
        return np.concatenate([points, lanes(movers, state.pose, speed, self._rules)])

    def _inspect(self, now: float, active: ActivePath) -> Inspection:
        return active.inspect(self.grid, self._shunned(now), recent=bool(self._follower))

    def _review(self, now: float, goal: Goal, state: GovernorState, active: ActivePath) -> Array | None:
        """Look at the path on the latest map, and replace it if that is needed or clearly better."""
        rules, draft, found = self._rules, active.draft, self._inspect(now, active)
        waited = now - self._looked_at if now >= self._looked_at else math.inf
        if found.blocked is not None:
            if found.newcomer and not 0 <= now - self._courtesy[0] < 4 * COURTESY:
                self._courtesy = now, found.cost + draft.beyond + 2 * rules.cusp
            stopping = state.g - state.ahead.start if state.ahead else 0.0
            far = found.blocked > stopping + abs(state.speed) * 2 * CALM + 3 * rules.radius
            if far and waited < CALM:
                return None
            with contextlib.suppress(*([PlanningError] if far and found.newcomer else [])):
                return self._replan(now, goal, state, blocked=active)
            return None
        braking = abs(state.speed) * (self._stop_time + CALM)  # The governor slows for the end of any plan.
        if not draft.complete and active.remaining < max(0.55 * HORIZON * rules.radius, braking):
            return self._replan(now, goal, state) if waited > 2 * CALM and not state.at_rest else None
        worse = found.risen - active.accepted > 0.15 * rules.radius and (waited > CALM or not active.accepted)
        direct = active.remaining < 1.1 * math.dist(state.pose[:2], active.path[-1, :2]) + 0.1 * rules.radius
        noticed = self._looked_at < self._mapper.noticed_at
        due = worse or (not direct and (noticed or (waited > REVIEW and draft.complete)))
        due = due or (state.reason is Reason.CREEPING and waited > REVIEW)
        if self._follower or draft.exploring or (state.at_rest and not noticed) or not due:
            return None
        self._looked_at, active.accepted = now, found.risen if worse else active.accepted
        return self._improve(now, goal, state, active, worse)

    def _join(self, state: GovernorState, standing: bool = False, early: bool = False) -> Join | None:
        """Return where a new path can begin, or None if the car has to stop first."""
        setting_off = state.reason in (*GOING, Reason.STEERING) and state.ahead is not None
        if state.at_rest and (standing or self._rejections or not setting_off or state.reason is Reason.STEERING):
            return join_at_rest(state, self._direction)
        if state.ahead is None or not len(self._plan.poses) or self._rejections > 2:
            return None
        return join_moving(state, state.ahead, self._vehicle, self._rejections, early)

    def _replan(
        self, now: float, goal: Goal, state: GovernorState, blocked: ActivePath | None = None, standing: bool = False
    ) -> Array | None:
        """Make a new path. One that is `blocked` may instead be bent round what blocks it."""
        if (join := self._join(state, standing)) is None:
            return self._halt(now)
        scene, self._looked_at = self._scene(now, goal, state), now
        if self._follower:
            return self._send(scene, join, self._follower.follow(scene, join, abs(state.speed) * self._stop_time))
        refused = standing and state.reason.is_refusal and self._refusals.repeats
        draft = self._ease_away(scene, join, goal, state) if refused else None
        if blocked is not None:
            join, draft = self._dodge(now, scene, goal, state, blocked, join)
        if draft is None:
            goal, diligence = self._after(goal, join), Diligence.FULL if state.at_rest else Diligence.PATIENT
            try:
                draft = self._make_or_remember(now, scene, join.start, goal, diligence)
            except PlanningError as error:
                if self._active is not None and self._active.draft.exploring and not (blocked or state.at_rest):
                    return None
                if (draft := self._explorer.approach(scene, join.start, goal, error)) is None:
                    raise
        since, dearest = self._courtesy
        if 0 <= now - since < COURTESY and total_cost(scene, draft) > dearest:
            raise PlanningError(Failure.PATH_BLOCKED, "something has stepped into the way")
        return self._send(scene, join, draft)

    def _ease_away(self, scene: Scene, join: Join, goal: Goal, state: GovernorState) -> Draft | None:
        """After several refusals in one place, make room first. What was learnt there would only be in the way."""
        plain = scene._replace(obstacles=self._obstacles(state.pose, goal))
        draft = (
            ease_away(plain, join.start, self._refusals.repeats - 1)
            if self._refusals.repeats <= len(EASING) + 1
            else None
        )
        if draft is not None:
            self._refusals.points.clear()
        return draft and replace(draft, beyond=math.dist(draft.path[-1, :2], (goal.x, goal.y)))

    def _dodge(
        self, now: float, scene: Scene, goal: Goal, state: GovernorState, active: ActivePath, join: Join
    ) -> tuple[Join, Draft | None]:
        """Look quickly for a way round what blocks the active plan: a new path, or the old one bent.

        If that takes another cusp, it may be because the committed rows lead too close, so an earlier join is tried.
        """
        early = None if state.at_rest or self._rejections else self._join(state, early=True)
        found: list[tuple[Join, Draft]] = []
        for place in (join, early) if early and len(early.lead) < len(join.lead) else (join,):
            kept, rest = active.rest_from(place), self._after(goal, place)
            draft = mend(scene, place.start, rest, kept)
            with contextlib.suppress(PlanningError):
                new = self._make(now, scene, place.start, rest, Diligence.QUICK)
                draft = new if draft is None or _beats(scene, new, draft) else draft
            if draft is not None and _added_cusps(draft, kept) <= 0:
                return place, draft
            found += [] if draft is None else [(place, draft)]
        return found[0] if found and _added_cusps(found[0][1], kept) < 2 else (join, None)

    def _after(self, goal: Goal, join: Join) -> Goal:
        """Return the goal without the via positions that the committed rows pass."""
        return replace(goal, via=goal.via[count_passed(goal, join.lead, self._rules) :])

    def _improve(self, now: float, goal: Goal, state: GovernorState, active: ActivePath, worse: bool) -> Array | None:
        """Replace a path that is not blocked, if a quick search or smoothing it again clearly beats it."""
        if (join := self._join(state)) is None:
            return None
        kept = active.rest_from(join)
        if leg_starts(kept.path)[1] * self._rules.spacing < 0.5 * self._rules.radius:
            return None
        scene, draft = self._scene(now, goal, state), None
        goal = self._after(goal, join)
        if kept.complete or not active.cusps:
            with contextlib.suppress(PlanningError):
                draft = self._make(now, scene, join.start, goal, Diligence.QUICK)
        if draft is None or not _beats(scene, draft, kept):
            draft = mend(scene, join.start, goal, kept) if worse else None
            if draft is None or not _beats(scene, draft, kept):
                return None
        return self._send(scene, join, draft)

    def _creeping(self, scene: Scene) -> Scene:
        """Return the scene for a car that can only creep backwards."""
        reverse = max(scene.rules.reverse, min(self._vehicle.drive.forward / CREEP, DEAREST))
        return scene._replace(rules=scene.rules._replace(reverse=reverse))

    def _make_or_remember(self, now: float, scene: Scene, start: Start, goal: Goal, diligence: Diligence) -> Draft:
        """Return a path that backs only through proved space or, if there is none, through what is remembered."""
        self._by_memory = False
        try:
            return self._make(now, scene, start, goal, diligence)
        except Stuck:
            with contextlib.suppress(PlanningError):
                remembered = self._creeping(scene._replace(sight=scene.sight._replace(flag=SEEN)))
                draft, self._by_memory = self._make(now, remembered, start, goal, diligence), True
                return draft
            raise

    def _make(self, now: float, scene: Scene, start: Start, goal: Goal, diligence: Diligence) -> Draft:
        draft = make_path(scene, start, goal, diligence, tolls=self._refusals.tolls.at(now), route=self._far_route)
        for toll in () if draft.tolls is None else draft.tolls:
            self._refusals.tolls.add(now, *toll)
        self._far_route = draft.route
        return draft

    def _send(self, scene: Scene, join: Join, draft: Draft) -> Array:
        self._pending, self._drift = ActivePath(join.lead, draft, scene.obstacles, self._rules), IDENTITY
        self._standing_since = self._refused_since = math.inf
        return to_poses(self._pending.path)


def _added_cusps(new: Draft, old: Draft) -> int:
    """Return how many more times a path changes direction than another from the same start."""
    return len(leg_starts(new.path)) + int(new.path[0, DIRECTION] != old.path[0, DIRECTION]) - len(leg_starts(old.path))


def _beats(scene: Scene, new: Draft, old: Draft) -> bool:
    """Return whether a path is clearly better than another from the same start."""
    turns_back = new.path[0, DIRECTION] != old.path[0, DIRECTION]
    if not old.complete and math.dist(new.path[-1, :2], old.path[-1, :2]) > 1e-6:
        # What lies beyond the old path was measured on an older map, so the costs cannot be compared.
        return _added_cusps(new, old) <= 0
    cost = total_cost(scene, new) + turns_back * scene.rules.cusp
    return bool(cost < (1 - GAIN) * total_cost(scene, old) - 0.1 * scene.rules.radius)
