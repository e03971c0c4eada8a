"""The pilot of a route under the `path` law: it keeps to the line, and has a `Seeker` get the car there."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import GovernorState
from govnav.planning.active_path import ActivePath, Join
from govnav.planning.course import Course
from govnav.planning.following.frenet import Frenet
from govnav.planning.following.keeping import SHORTEST, Ahead, LineKeeper, offsets_of, speed_profile, stations_between
from govnav.planning.following.tour import BESIDE, JOINED, LOOK, Tour
from govnav.planning.following.traffic import lanes_to_pass
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.roles import Context
from govnav.planning.oncoming import lanes
from govnav.planning.path import DIRECTION, arc_lengths, assess, pose_of
from govnav.planning.pipeline import Draft
from govnav.planning.rules import ANYWHERE
from govnav.planning.search.hybrid import Scene
from govnav.planning.search.visibility import sight_from
from govnav.planning.seeker import Seeker
from govnav.planning.stages import HORIZON
from govnav.reasons import Reason
from govnav.vehicle.chains import stop_time

PERIOD = 0.25
"""s between drafts."""
STOPS = 2.5
"""Ordinary stops from the car's speed that are planned ahead, if they are longer than the search's horizon."""
RENEW = 0.7
"""The share of that length below which a path is renewed, since the governor slows for the end of any plan."""
SAME, FURTHER = 0.2, 3.0
"""The share of the least clearance within which a draft is the same as the path in force. It is as much again for each
so many turning radii ahead."""
RESOLVE = 0.6
"""The share of a slower vehicle's speed at which the car must still fit past it, once it has pulled out."""
ASKEW = 0.8
"""rad to the line beyond which the car cannot simply merge."""
LEAD_IN = 2.0
"""Turning radii ahead at which a car that is beside the line is led onto it."""
AT_END = 0.3
"""Turning radii from the end of a leg within which a car that can get no further has driven it."""
MANOEUVRE = 3.0
"""Turning radii before the end of a leg from which the car is manoeuvring."""


class Follower:
    """A `Pilot`. It is in one of two states: it keeps to the line, or it seeks a `_target` from which it can."""

    def __init__(self, context: Context, course: Course, tour: Tour) -> None:
        self._context, self._course, self._tour, self._rules = context, course, tour, context.rules
        self._seeker, self._keeper = Seeker(context, course, self._amend), LineKeeper(context.vehicle, tour.leeway)
        self._stop_time, self._drafted_at, self._is_passing = stop_time(context.vehicle), -math.inf, False
        self._target: Goal | None = None
        self._ends_leg: tuple[int, int] | None = None
        """The leg to whose end the last plan leads, if it does."""

    @property
    def remaining(self) -> float | None:
        """The length (m) that is left of the route."""
        return self._seeker.remaining if self._tour.is_driven else self._tour.remaining

    @property
    def is_manoeuvring(self) -> bool:
        """Whether the car goes backwards, or is near a cusp or the end."""
        path, tour, near = self._course.newest, self._tour, MANOEUVRE * self._rules.radius
        if path is None:
            return False
        return tour.is_driven or tour.left_of_leg < near or bool(path.cusps or path.leg[-1, DIRECTION] < 0)

    def move(self, change: Pose) -> None:
        """Note that the localization has moved the route."""
        self._seeker.move(change)
        self._target = self._target and self._target.moved(change)

    def drop(self) -> None:
        """Note that the last plan no longer leads anywhere."""
        self._seeker.drop()
        self._target = self._ends_leg = None

    def forget(self) -> None:
        """Forget what has been learnt from the governor's refusals."""
        self._seeker.forget()

    def advance(self, now: float, state: GovernorState) -> None:
        """Send a new plan if one is needed. Raises `PlanningError` if the way is blocked."""
        course, tour = self._course, self._tour
        if not course.update(now, state, self._context.progress, self._seeker.scout.refusals):
            return
        if course.active is not None:
            course.active.track(state)
        arrived = state.at_rest and course.active is not None and state.reason is Reason.ARRIVED
        due = not 0 <= now - self._drafted_at < PERIOD
        if tour.is_driven:
            self._seeker.seek(now, tour.goal, state)
        elif arrived if self._ends_leg == tour.leg else self._is_at_end(state, SHORTEST):
            self._end_leg()
        elif self._target is not None:
            if state.at_rest and self._context.is_at(state.pose, self._target) and (arrived or course.active is None):
                self._keep(now, state)
            elif not (due and self._is_heading_on(state) and self._merge(now, state)):
                self._seeker.seek(now, self._target, state)
        elif course.is_refused and not arrived:
            self._recover(now, state)
        elif due or arrived or course.active is None:
            self._keep(now, state)

    def _is_at_end(self, state: GovernorState, radii: float) -> bool:
        tour, reach = self._tour, radii * self._rules.radius
        if not state.at_rest or tour.left_of_leg >= reach:
            return False
        return state.pose.distance(pose_of(tour.window(0.0, reach)[0][-1])) < reach + JOINED * self._rules.radius

    def _end_leg(self) -> None:
        self._tour.end_leg()
        self._target = self._ends_leg = None

    def _is_heading_on(self, state: GovernorState) -> bool:
        active = self._course.active
        return (
            not (state.at_rest or active is None or active.cusps) and active.leg[0, DIRECTION] == self._tour.direction
        )

    def _keep(self, now: float, state: GovernorState) -> None:
        """Keep to the line. A moving car that cannot goes on as far as the governor lets it."""
        if self._merge(now, state):
            return
        if self._is_at_end(state, AT_END):
            self._end_leg()
        elif self._course.active is None or state.reason is Reason.ARRIVED or not self._tour.is_joined:
            self._seek(now, state)

    def _recover(self, now: float, state: GovernorState) -> None:
        """Learn why the governor refuses. If it has done so here before, leave it to the seeker."""
        course, refusals = self._course, self._seeker.scout.refusals
        if course.active is None or (state.reason is Reason.REMEMBERED and not course.is_stalled):
            return
        self._context.progress.note_trouble(state)
        refusals.learn(now, state, course.active.leg, self._rules, self._context.mapper.grid)
        course.drop()
        if refusals.repeats or not self._merge(now, state):
            self._seek(now, state)

    def _seek(self, now: float, state: GovernorState) -> None:
        """Set the seeker on a pose from which the line can be kept to. A car that is on the line stops first."""
        if self._tour.is_joined and not state.at_rest:
            self._course.halt(now, state)
            return
        ahead = self._ahead(state, self._course.join(state, standing=True)) if self._tour.is_joined else None
        if ahead is None:
            target: Pose | None = self._lead_in(state)
        else:
            target = self._keeper.way_past(self._scene(now, state, ahead), ahead, LEAD_IN * self._rules.radius)
        if target is None:
            raise PlanningError(Failure.PATH_BLOCKED, self._why_blocked())
        self._course.drop()
        self._target, self._ends_leg = Goal(*target), None
        self._seeker.seek(now, self._target, state)

    def _lead_in(self, state: GovernorState) -> Pose:
        """Return the first pose of the line that has room: from the car's place on, or from a little ahead if near."""
        rules = self._rules
        rows = self._tour.window(0.0, LOOK * rules.radius)[0][:, : DIRECTION + 1].copy()
        far = state.pose.distance(pose_of(rows[0])) > (LEAD_IN + 1) * rules.radius
        obstacles = self._context.mapper.grid.obstacles(rows, sum(rules.body) + rules.ample, recent=True)
        _, spare, lengths, _ = assess(rows, obstacles, rules, ANYWHERE).T
        beyond = lengths >= min(0.0 if far else LEAD_IN * rules.radius, lengths[-1])
        return pose_of(rows[np.argmax(np.where(beyond, np.minimum(spare, 0.0), -math.inf))])

    def _why_blocked(self) -> str:
        leeway = self._tour.leeway
        rest = f"there is no way round it within {leeway:.2f} m" if leeway else "the car may not leave it"
        return f"an obstacle is on the route, and {rest} (goal.leeway)"

    def _amend(self, draft: Draft) -> Draft:
        """Give a seeker's path the route's speed. Raise `PlanningError` if it leaves a joined line by too much."""
        tour, radius = self._tour, self._rules.radius
        if tour.is_joined and not tour.is_driven:
            rows = tour.window(LOOK * radius, 2 * LOOK * radius)[0]
            distances = np.hypot(draft.path[:, :1] - rows[:, 0], draft.path[:, 1:2] - rows[:, 1]).min(axis=1)
            if distances.max() > max(tour.leeway + JOINED * radius / 2, distances[0]):
                raise PlanningError(Failure.PATH_BLOCKED, self._why_blocked())
        limit = np.full(len(draft.path), tour.speed)
        return replace(draft, speeds=limit if draft.speeds is None else np.minimum(draft.speeds, limit))

    def _ahead(self, state: GovernorState, join: Join | None) -> Ahead | None:
        """Return what lies ahead of a join, or None if the car cannot merge into the line from there."""
        tour, rules, vehicle = self._tour, self._rules, self._context.vehicle
        if join is None or (len(join.lead) and join.start.direction != tour.direction):
            return None
        lead, look = float(arc_lengths(join.lead)[-1]), LOOK * rules.radius
        rows, row, arrives = tour.window(look, lead + self._horizon(state))
        frame = Frenet(rows)
        s, offset, angle = frame.locate(Pose(*join.start[:3]), frame.s[row] + lead - look, frame.s[row] + lead + look)
        near = abs(offset) < tour.leeway + BESIDE * rules.radius and abs(angle) < ASKEW
        if not (near and 0 <= s < frame.s[-1] - SHORTEST * rules.radius / 2):
            return None
        stations, active = stations_between(s, frame.s[-1], rules), self._course.active
        last = np.full(len(stations), math.nan)
        if active is not None and self._target is None:
            last = offsets_of(active.leg, frame, stations, rules.spacing)
        speeds = speed_profile(frame, stations, abs(state.speed), vehicle)
        return Ahead(frame, join.start, offset, angle, stations, speeds, last, arrives)

    def _horizon(self, state: GovernorState) -> float:
        return max(HORIZON * self._rules.radius, STOPS * abs(state.speed) * self._stop_time)

    def _scene(self, now: float, state: GovernorState, ahead: Ahead, extra: Array | None = None) -> Scene:
        """A route moves with the localization and the map does not, so old walls may have drifted onto it."""
        grid, scout, rules = self._context.mapper.grid, self._seeker.scout, self._rules
        points, reach = scout.refusals.points.at(now), self._tour.leeway + sum(rules.body) + 2 * rules.ample
        points = points if extra is None else np.concatenate([points, extra])
        obstacles = grid.obstacles(ahead.frame.rows, reach, points, recent=True)
        sight = sight_from(self._context.vehicle, grid.tiles, None)
        return Scene(obstacles, sight, np.zeros((0, 4)), scout.rules(state), ANYWHERE)

    def _merge(self, now: float, state: GovernorState) -> bool:
        """Send a path along the line, unless the one in force is as good. Return whether there is either."""
        course, self._drafted_at = self._course, now
        standing = state.at_rest and state.reason is Reason.ARRIVED
        join = course.join(state, standing, early=not course.rejections)
        if join is None or (ahead := self._ahead(state, join)) is None:
            return False
        scene, draft = self._draft(now, state, ahead, join)
        if draft is None or (
            self._target and not draft.complete and arc_lengths(draft.path)[-1] < LOOK * self._rules.radius
        ):
            return False
        if standing or self._target or not self._is_as_good(state, ahead, join, draft):
            course.send(now, ActivePath(join.lead, draft, scene.obstacles, self._rules))
            self._target, self._ends_leg = None, self._tour.leg if draft.complete else None
        else:
            course.keep()
        return True

    def _draft(self, now: float, state: GovernorState, ahead: Ahead, join: Join) -> tuple[Scene, Draft | None]:
        """Draft a path that keeps out of the lanes of what moves or, if that ends early, one that follows it."""
        lead, movers = float(arc_lengths(join.lead)[-1]), self._context.mapper.tracker.movers(now)
        committed = _committed(state) - lead
        if len(movers):
            car, speed = ahead.stations[0] - lead, float(ahead.speeds.mean())
            slower = lanes_to_pass(movers, ahead.frame, car, ahead.stations, ahead.speeds, self._rules)
            extra = np.concatenate([lanes(movers, state.pose, speed, self._rules), *(lane.points for lane in slower)])
            if len(extra):
                scene = self._scene(now, state, ahead, extra)
                speeds = np.sum([lane.speeds for lane in slower], axis=0) * (RESOLVE if self._is_passing else 1.0)
                alongside = any(lane.alongside for lane in slower)
                draft = self._keeper.draft(scene, ahead, committed, speeds if slower and not alongside else None)
                if alongside or (draft and (slower or arc_lengths(draft.path)[-1] > RENEW * np.ptp(ahead.stations))):
                    self._is_passing = True
                    return scene, draft
        self._is_passing = False
        scene = self._scene(now, state, ahead)
        return scene, self._keeper.draft(scene, ahead, committed)

    def _is_as_good(self, state: GovernorState, ahead: Ahead, join: Join, draft: Draft) -> bool:
        """Return whether the path in force goes the same way as a draft, and ends where it should."""
        active, rules, stations = self._course.active, self._rules, ahead.stations
        if active is None or draft.complete != (self._ends_leg == self._tour.leg):
            return False
        longer = arc_lengths(draft.path)[-1] + arc_lengths(join.lead)[-1] - active.remaining
        if draft.complete:
            # The governor would turn down a plan that ends before the stop that it has certified.
            if not state.at_rest and longer < 0 and active.remaining + longer < _committed(state) + 2 * rules.spacing:
                return True
            if math.dist(draft.path[-1, :2], active.path[-1, :2]) > 0.3 * rules.position_tolerance:
                return False
        elif longer < -rules.radius or (longer > rules.radius and active.remaining < RENEW * self._horizon(state)):
            return False
        apart = np.abs(offsets_of(draft.path, ahead.frame, stations, rules.spacing) - ahead.last)
        return not np.any(apart > SAME * rules.least * (1 + (stations - stations[0]) / (FURTHER * rules.radius)))


def _committed(state: GovernorState) -> float:
    """Return the length (m) from the car to the end of its certified stop."""
    return state.g - state.ahead.start if state.ahead and not state.at_rest else 0.0
