"""From a start and a goal to a smooth path: grid A*, then Hybrid A*, then smoothing."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from govnav.geometry import Array, Pose, transform
from govnav.mapping.obstacles import Box, body_clearance, clearances
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.region import place_goal
from govnav.planning.mission.waypoints import CLOSENESS, comes_near, count_passed, passing_heading, worth_aiming_at
from govnav.planning.path import DIRECTION, arc_lengths, assess, pose_of, roll_out, split_legs
from govnav.planning.rules import Ends, Rules
from govnav.planning.search.grid import Field, find_route
from govnav.planning.search.hybrid import Effort, Scene, Start, Target, search
from govnav.planning.search.visibility import worst_cover
from govnav.planning.smoothing import Shape, smooth

QUICK = Effort(expansions=2_000, greed=1.3, stride=0.33, lock=0.92, margin=0.12)
PATIENT = Effort(expansions=15_000, greed=1.8, stride=0.3, lock=0.95, margin=0.12)
FINE = Effort(expansions=100_000, greed=2.5, stride=0.2, lock=0.95, margin=0.03)
CAREFUL = Effort(expansions=15_000, greed=1.8, stride=0.3, lock=0.75, margin=0.35)
"""For a path that could not be smoothed: it leaves the smoother more to work with."""
FIRM = 200.0
"""How hard smoothing holds on to the searched path, if a looser hold strays from the waypoints."""
HORIZON = 16.0
"""Turning radii of the way that are planned in full. The rest is known only as a route on the grid."""
FAR_GREED = 1.15
DETOURS = 2
"""Other routes that are tried when the body cannot follow the one that a disc can."""


class Diligence(Enum):
    """How hard to search: briefly, for as long as a moving car can wait, or for as long as may be of use."""

    QUICK = auto()
    PATIENT = auto()
    FULL = auto()


@dataclass(frozen=True, eq=False)
class Draft:
    """A path, which ends at the goal if `complete`. `beyond` (m) is what is left from its end.

    `route` is the rest of the way to the next stop, as `find_route` gives it, and `tolls` the discs that it avoided.
    A draft that is `exploring` only leads to where more can be seen.
    """

    path: Array
    ends: Ends
    complete: bool = True
    beyond: float = 0.0
    route: Array | None = None
    tolls: Array | None = None
    exploring: bool = False


@dataclass(frozen=True, eq=False)
class _Order:
    """How to search: the efforts to try in turn, how far (m), what to route round, and a route to keep if open."""

    efforts: tuple[Effort, ...]
    horizon: float
    tolls: Array
    route: Array | None
    near: float
    """Turning radii within which a waypoint is aimed at."""


def with_ends(scene: Scene, start: Start, x: float, y: float, clearance: float) -> Scene:
    """Return the scene for a path from `start` to a position at which the body has this clearance."""
    here = body_clearance(scene.obstacles, scene.rules.body, start.x, start.y, start.yaw, scene.rules.ample)
    return scene._replace(ends=Ends(start.x, start.y, here, x, y, clearance))


def bearing(route: Array, row: int, rules: Rules) -> float:
    """Return the direction of a route around one of its rows."""
    rows = math.ceil(0.2 * rules.radius / rules.spacing)
    dx, dy = route[min(row + rows, len(route) - 1), :2] - route[max(row - rows, 0), :2]
    return math.atan2(dy, dx)


def _still_open(route: Array | None, scene: Scene, start: Start, stop: tuple[float, float]) -> Array | None:
    """Return what is left of an earlier route, if it leads to this stop, is close by and has not been blocked."""
    rules = scene.rules
    if route is None or math.dist(route[-1, :2], stop) > rules.radius:
        return None
    distances = np.hypot(route[:, 0] - start.x, route[:, 1] - start.y)
    distances[route[0, 2] - route[:, 2] > 1.5 * HORIZON * rules.radius] = math.inf
    rest, needed = route[np.argmin(distances) :], rules.body.side + 0.3 * rules.least
    room = clearances(scene.obstacles, Box(0.0, 0.0, 0.0), rest, rules.ample)
    return rest if distances.min() < 2 * rules.radius and room.min() > needed else None


class Stuck(PlanningError):
    """Hybrid A* found no way along a route. `place` is how far it got, unless that was at either end."""

    def __init__(self, place: tuple[float, float] | None, stop: tuple[float, float]) -> None:
        super().__init__(Failure.NO_PATH, "there is no way to the goal that leaves the car room to turn", stop)
        self.place = place


class _Attempt:
    """One pass from the start through the stops, as far as the horizon."""

    def __init__(self, scene: Scene, start: Start, order: _Order) -> None:
        self.scene, self.here, self.efforts, self.tolls, self.near = (
            scene,
            start,
            order.efforts,
            order.tolls,
            order.near,
        )
        self.arcs = np.zeros((0, 2))
        self.passed = 0

    def run(self, goal: Goal, final: Target, horizon: float, route: Array | None) -> tuple[bool, float, Array | None]:
        """Collect arcs, and return `complete`, `beyond` and `route` as a `Draft` has them."""
        rules, stops = self.scene.rules, [*goal.via, (final.x, final.y)]
        stage, first_route = HORIZON * rules.radius, None
        while True:
            stop, field = stops[0], None
            onward = sum(map(math.dist, stops, stops[1:]))
            if (route := _still_open(route, self.scene, self.here, stop)) is None or route[0, 2] <= 1.3 * stage:
                route, field = self._route(stop, FAR_GREED if math.dist(self.here[:2], stop) > 1.3 * stage else 1.0)
            if field is None or route[0, 2] > 1.3 * stage or field.greed > 1:
                first_route = route if not len(self.arcs) else first_route
                row = int(np.searchsorted(-route[:, 2], stage - route[0, 2]))
                x, y, left = route[row, :3].tolist()
                self._search(Target(x, y, bearing(route, row, rules), 0.5 * rules.radius), *self._route((x, y), 1.0))
            elif len(stops) > 1:
                heading = passing_heading(self.here[:2], stop, stops[1])
                self._search(Target(*stop, heading, self.near * rules.radius), route, field)
                stops, left, route = stops[1:], 0.0, None
                self.passed += 1
            else:
                self._search(final, route, field)
                return True, 0.0, None
            if np.abs(self.arcs[:, 1]).sum() > 0.8 * horizon:
                return False, left + onward, first_route

    def _route(self, stop: tuple[float, float], greed: float) -> tuple[Array, Field]:
        obstacles, rules = self.scene.obstacles, self.scene.rules
        return find_route(obstacles, rules, self.here[:2], stop, rules.body.side + rules.least, self.tolls, greed)

    def _search(self, target: Target, route: Array, field: Field) -> None:
        rules, arrival = self.scene.rules, 0.0
        if not target.radius and not math.isnan(target.yaw):
            arrival = (1 - math.cos(target.yaw - bearing(route, len(route) - 1, rules))) * 1.5 * rules.cusp
        for effort in self.efforts:
            arcs, _, furthest = search(self.scene, field, self.here, target, effort, arrival)
            if len(arcs):
                break
        else:
            on_the_way = min(math.dist(furthest, end[:2]) for end in (self.here, target)) > rules.radius
            raise Stuck(furthest if on_the_way else None, target[:2])
        self.arcs = np.concatenate([self.arcs, arcs])
        x, y, yaw = _exact_end(Pose(*self.here[:3]), arcs)
        self.here = Start(x, y, yaw, float(arcs[-1, 0]), math.copysign(1.0, arcs[-1, 1]))


def _exact_end(start: Pose, arcs: Array) -> Pose:
    turns = arcs[:, 0] * arcs[:, 1]
    headings = start.yaw + np.cumsum(turns)
    step = np.sum(arcs[:, 1] * np.sinc(turns / math.tau) * np.exp(1j * (headings - turns / 2)))
    return Pose(start.x + float(step.real), start.y + float(step.imag), float(headings[-1]))


def first_curvature(start: Start, direction: float, rules: Rules) -> float:
    """Return the curvature with which a leg must begin, or NaN if the wheels can be turned first."""
    if direction == start.direction and not math.isnan(start.curvature):
        return start.curvature
    return math.nan if rules.steers_at_rest else 0.0


def bend_to(leg: Array, first: Array | Pose, last: Array | Pose, reach: float = math.inf) -> Array:
    """Return a leg moved to these first and last poses, by offsets that fade out within `reach` (m) of each."""
    lengths, moved = arc_lengths(leg), leg.copy()
    reach = max(min(reach, lengths[-1]), 1e-9)
    for pose, row, distance in ((first, 0, lengths), (last, -1, lengths[-1] - lengths)):
        offset = np.asarray(pose[:3]) - leg[row, :3]
        offset[2] -= math.tau * round(offset[2] / math.tau)
        moved[:, :3] += np.maximum(1 - distance / reach, 0.0)[:, None] * offset
    return moved


def _is_less_seen(scene: Scene, path: Array, other: Array) -> bool:
    """Return whether a path sweeps space that is less well seen than that of another."""
    if path[:, DIRECTION].min() > 0 and not scene.sight.flank:
        return False
    return worst_cover(scene.sight, scene.rules, path) > worst_cover(scene.sight, scene.rules, other)


def _smooth_arcs(scene: Scene, start: Start, arcs: Array, shape: Shape) -> Array | None:
    """Return the path that smooths the arcs. A leg that the solver fails on keeps its arcs, with eased joints."""
    obstacles, rules, ends = scene.obstacles, scene.rules, scene.ends
    legs, planned, here, pieces = [], Pose(*start[:3]), start, split_legs(arcs, 1)
    for piece in pieces:
        curvature, planned = first_curvature(here, math.copysign(1.0, piece[0, 1]), rules), _exact_end(planned, piece)
        eased = roll_out(Pose(*here[:3]), piece, curvature, rules)
        free_end, leg = shape.free_end and piece is pieces[-1], None
        if len(piece) > 1 and abs(piece[:, 1].sum()) > 0.25 * rules.radius:
            wanted = shape._replace(curvature=curvature, free_end=free_end)
            leg = smooth(bend_to(eased, eased[0], planned), wanted, obstacles, rules, ends)
        if leg is None or _is_less_seen(scene, leg, eased):
            leg = eased if assess(eased, obstacles, rules, ends)[:, 1].min() >= -0.05 * rules.least else leg
        if leg is None:
            return None
        legs.append(leg)
        here = Start(*pose_of(leg[-1]), math.nan, 0.0)
    return np.concatenate(legs)


def resmooth(scene: Scene, start: Start, path: Array, shape: Shape) -> Array | None:
    """Return a path from `start` that keeps the limits and the clearance, with the cusps and the end of `path`."""
    obstacles, rules, ends = scene.obstacles, scene.rules, scene.ends
    legs, pieces, here = [], split_legs(path), start
    for piece in pieces:
        if len(piece) < 2:
            continue
        curvature = first_curvature(here, piece[0, DIRECTION], rules)
        wanted = shape._replace(curvature=curvature, free_end=shape.free_end and piece is pieces[-1])
        if piece is not pieces[0] and math.isnan(curvature) and assess(piece, obstacles, rules, ends)[:, 1].min() >= 0:
            leg: Array | None = piece
        else:
            first = Pose(*here[:3])
            leg = smooth(bend_to(piece, first, piece[-1], 2 * rules.radius), wanted, obstacles, rules, ends)
        if leg is None:
            return None
        legs.append(leg)
        here = Start(*pose_of(leg[-1]), math.nan, 0.0)
    return np.concatenate(legs) if legs else None


def mend(scene: Scene, start: Start, goal: Goal, draft: Draft) -> Draft | None:
    """Return a draft smoothed again from `start`, if that makes it clear."""
    rest, rules = draft.path, scene.rules
    scene = with_ends(scene, start, *draft.ends[3:])
    if len(rest) < 2 or assess(rest, scene.obstacles, rules, scene.ends)[:, 0].min() == 0:
        return None
    shape = Shape(math.nan, free_end=goal.yaw is None or not draft.complete, hold=FIRM if goal.via else 0.0)
    path = resmooth(scene, start, rest, shape)
    if path is None or _is_less_seen(scene, path, rest):
        return None
    if count_passed(goal, path, rules) < count_passed(goal, rest, rules):
        return None
    return replace(draft, path=path, ends=scene.ends, tolls=None)


def _draft(scene: Scene, start: Start, goal: Goal, final: Target, order: _Order) -> Draft | None:
    """Search and smooth once. Return None if the path cannot be smoothed, and raise if there is none."""
    rules, attempt = scene.rules, _Attempt(scene, start, order)
    complete, beyond, route = attempt.run(goal, final, order.horizon, order.route)
    for hold in (2.0, 20.0, FIRM) if goal.via else (0.0,):
        shape = Shape(math.nan, free_end=not complete or goal.yaw is None, hold=hold)
        path = _smooth_arcs(scene, start, attempt.arcs, shape)
        if path is None or count_passed(goal, path, rules) < attempt.passed:
            continue
        if hold == FIRM or comes_near(goal.via[: attempt.passed], path, rules):
            return Draft(path, scene.ends, complete, beyond, route)
    return None


def _draft_ahead(scene: Scene, start: Start, goal: Goal, final: Target, order: _Order) -> tuple[Draft | None, float]:
    """If the shortest route sets off behind the car, return a draft for one that does not, and the former's cost.

    The grid knows nothing of headings, so it may prefer turning round in a corridor to a far quicker way ahead.
    """
    rules, stop = scene.rules, (*goal.via, final[:2])[0]
    radius, far = rules.body.side + rules.least, math.dist(start[:2], stop) > HORIZON * rules.radius
    route, _ = find_route(scene.obstacles, rules, start[:2], stop, radius, order.tolls, FAR_GREED if far else 1.0)
    across = np.arange(-8, 9) * 0.35 * rules.radius
    behind = np.column_stack([np.full(len(across), -0.55 * rules.radius), across])
    fence = np.column_stack([transform(Pose(*start[:3]), behind), np.full(len(across), 0.35 * rules.radius)])

    def crosses(rows: Array) -> bool:
        return bool(np.any(np.hypot(rows[:, :1] - fence[:, 0], rows[:, 1:2] - fence[:, 1]) < 0.45 * rules.radius))

    if crosses(route):
        tolls = np.vstack([order.tolls, fence])
        with contextlib.suppress(PlanningError):
            other, _ = find_route(scene.obstacles, rules, start[:2], stop, radius, tolls, FAR_GREED if far else 1.0)
            if not crosses(other):
                draft = _draft(scene, start, goal, final, replace(order, tolls=tolls, route=other))
                return draft, float(route[0, 3])
    return None, 0.0


def total_cost(scene: Scene, draft: Draft) -> float:
    """Return the cost of a draft, with what lies beyond it."""
    return float(assess(draft.path, scene.obstacles, scene.rules, draft.ends)[-1, 3] + draft.beyond)


def _persist(scene: Scene, start: Start, goal: Goal, final: Target, order: _Order, fully: bool) -> Draft:
    """Search harder and, if `fully`, along other routes and then more finely, or raise `PlanningError`."""
    tolls, route, queue = order.tolls, order.route, [PATIENT, FINE] if fully else [PATIENT]
    while queue:
        effort = queue.pop(0)
        tolls = order.tolls if effort is FINE else tolls
        try:
            draft = _draft(scene, start, goal, final, replace(order, efforts=(effort,), tolls=tolls, route=route))
        except Stuck as stuck:
            if not queue:
                raise
            if stuck.place is not None and effort is PATIENT and len(tolls) < len(order.tolls) + DETOURS:
                tolls, route = np.vstack([tolls, [*stuck.place, 0.6 * scene.rules.radius]]), None
                queue.insert(0, PATIENT)
            continue
        if draft is None:
            with contextlib.suppress(Stuck):
                draft = _draft(scene, start, goal, final, replace(order, efforts=(CAREFUL,), tolls=tolls, route=route))
        if draft is not None:
            return replace(draft, tolls=tolls[len(order.tolls) :])
    raise PlanningError(Failure.NO_PATH, "there is no smooth way to the goal that keeps clear of the obstacles")


def make_path(
    scene: Scene,
    start: Start,
    goal: Goal,
    diligence: Diligence = Diligence.FULL,
    *,
    whole: bool = False,
    tolls: Array | None = None,
    route: Array | None = None,
) -> Draft:
    """Return a path towards the goal: all the way if `whole`, and else as far as the horizon.

    `route` is that of an earlier draft, which is kept while it is open. Raises `PlanningError`.
    """
    horizon, drafts = math.inf if whole else HORIZON * scene.rules.radius, list[Draft]()
    # Waypoints are searched one by one, so a car that keeps close to each may have to shuffle for the next.
    for chord, near in CLOSENESS:
        aims = replace(goal, via=worth_aiming_at(start[:2], goal, scene.rules, chord))
        order = _Order((QUICK,), horizon, np.zeros((0, 3)) if tolls is None else tolls, route, near)
        try:
            drafts.append(_make_within(scene, start, aims, order, Diligence.QUICK if drafts else diligence))
        except PlanningError:
            if not drafts:
                raise
        if not goal.via or len(split_legs(drafts[-1].path)) == 1:
            break
    return min(drafts, key=lambda draft: len(split_legs(draft.path)))


def _make_within(scene: Scene, start: Start, goal: Goal, order: _Order, diligence: Diligence) -> Draft:
    """Return a path to some free place within the goal's tolerance."""
    end, clearance = place_goal(scene.obstacles, scene.rules, goal)
    try:
        return _make_to(scene, start, goal, end, clearance, order, diligence)
    except PlanningError as error:
        # The place that was picked may be inside an obstacle, where nothing is mapped.
        if isinstance(error, Stuck) or error.failure is not Failure.NO_PATH or error.stop != end[:2]:
            raise
    return _make_to(scene, start, goal, *place_goal(scene.obstacles, scene.rules, goal, start[:2]), order, diligence)


def _make_to(
    scene: Scene, start: Start, goal: Goal, end: Pose, clearance: float, order: _Order, diligence: Diligence
) -> Draft:
    """Return a path to a pose within the goal's tolerance, at which the body has this clearance."""
    final = Target(end.x, end.y, math.nan if goal.yaw is None else end.yaw, 0.0)
    tolerance = scene.rules.position_tolerance - math.hypot(final.x - goal.x, final.y - goal.y)
    scene = with_ends(scene, start, final.x, final.y, clearance)
    scene = scene._replace(rules=(rules := scene.rules._replace(position_tolerance=tolerance)))
    if scene.ends.start_clearance == 0:
        raise PlanningError(Failure.START_OCCUPIED, "at the start the car touches an obstacle")
    thorough, draft = diligence is not Diligence.QUICK, None
    try:
        draft = _draft(scene, start, goal, final, order)
    except Stuck:
        if not thorough:
            raise
    if draft is not None and (not thorough or len(split_legs(draft.path)) < 3):
        return draft
    if not thorough:
        raise PlanningError(Failure.NO_PATH, "a quick search found no smooth way to the goal")
    ahead, shortest = _draft_ahead(scene, start, goal, final, order)
    if draft is None and (ahead is None or total_cost(scene, ahead) > shortest + 5 * rules.cusp):
        try:
            draft = _persist(scene, start, goal, final, order, diligence is Diligence.FULL)
        except PlanningError:
            if ahead is None:
                raise
    return min((found for found in (draft, ahead) if found is not None), key=lambda found: total_cost(scene, found))
