"""From a start and a goal to a smooth path: grid A*, then Hybrid A*, then smoothing."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose, transform
from govnav.mapping.obstacles import body_clearance, delay_near
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.region import place_goal
from govnav.planning.mission.waypoints import (
    CLOSENESS,
    VIA_RADIUS,
    aims_along_lanes,
    comes_near,
    count_passed,
    lane_pose,
    with_lanes,
    worth_aiming_at,
)
from govnav.planning.path import DIRECTION, ZONE_MARGIN, arc_lengths, assess, pose_of, roll_out, split_legs
from govnav.planning.rules import Ends, Rules
from govnav.planning.search.grid import find_route
from govnav.planning.search.hybrid import Effort, Scene, Start, Target
from govnav.planning.search.visibility import worst_cover
from govnav.planning.smoothing import Shape, smooth
from govnav.planning.stages import FAR_GREED, HORIZON, Order, Stuck, exact_end, search_through

QUICK = Effort(expansions=2_000, greed=1.3, stride=0.33, lock=0.92, margin=0.12)
PATIENT = Effort(expansions=15_000, greed=1.8, stride=0.3, lock=0.95, margin=0.12)
FINE = Effort(expansions=100_000, greed=2.5, stride=0.2, lock=0.95, margin=0.03)
CAREFUL = Effort(expansions=15_000, greed=1.8, stride=0.3, lock=0.75, margin=0.35)
"""For a path that could not be smoothed: it leaves the smoother more to work with."""
FIRM = 200.0
"""How hard smoothing holds on to the searched path, if a looser hold strays from the waypoints."""
HOLDS = 2.0, 20.0, FIRM
"""The holds that are tried in turn where a path must keep to waypoints, or out of slow zones."""
LANE_HOLDS = 10 * FIRM, FIRM, FIRM / 10
"""Those for a path along lanes, which are smooth already. The first lets only the joints of the arcs be eased."""
SHORTEST_SMOOTHED = 0.25
"""Turning radii. A shorter leg leaves the smoother nothing to gain."""
SHORTFALL = 0.05
"""The share of the least clearance that easing the joints of a leg may cost."""
BLEND = 2.0
"""Turning radii over which a path is bent to a new start: enough for an S-bend."""
MANY_LEGS = 3
"""Legs from which a path is a three-point turn or worse, so that a way ahead is worth looking for."""
WORTH_CUSPS = 5.0
"""Changes of direction that turning round in a tight place may take. A way ahead that costs less is simply taken."""
DETOUR_DISC = 0.6
"""Turning radii round the place where the body got stuck, which the next route avoids."""
FENCE_BEHIND, FENCE_DISC, FENCE_REACH, FENCE_DISCS = 0.55, 0.35, 0.45, 8
"""A fence of discs across the way behind the car. In turning radii: how far behind, their radius and spacing, and how
near a route must come to cross it, since they leave notches. Then their number to each side, which spans a U-turn."""


class Diligence(Enum):
    """How hard to search: briefly, for as long as a moving car can wait, or for as long as may be of use."""

    QUICK = auto()
    PATIENT = auto()
    FULL = auto()


class Rung(NamedTuple):
    """A search, and how many other routes it tries where the body cannot follow the one that a disc can."""

    effort: Effort
    detours: int


LADDER = {
    Diligence.QUICK: (),
    Diligence.PATIENT: (Rung(PATIENT, detours=0),),
    Diligence.FULL: (Rung(PATIENT, detours=2), Rung(FINE, detours=0)),
}
"""What is tried in turn after a `QUICK` search has failed. A path that cannot be smoothed gets a `CAREFUL` search."""


@dataclass(frozen=True, eq=False)
class Draft:
    """A path, which ends at the goal if `complete`. `beyond` (m) is what is left from its end.

    `route` is the rest of the way to the next stop, as `find_route` gives it, and `tolls` the discs that it avoided.
    A draft that is `exploring` only leads to where more can be seen, and a `retreat` is of use only if it is driven to
    its end. `speeds` (m/s) limits the speed at each row, and the last `line` (m) is a straight final approach.
    """

    path: Array
    ends: Ends
    complete: bool = True
    beyond: float = 0.0
    route: Array | None = None
    tolls: Array | None = None
    exploring: bool = False
    speeds: Array | None = None
    line: float = 0.0
    retreat: bool = False


def with_ends(scene: Scene, start: Start, x: float, y: float, clearance: float) -> Scene:
    """Return the scene for a path from `start` to a position at which the body has this clearance."""
    here = body_clearance(scene.obstacles, scene.rules.body, start.x, start.y, start.yaw, scene.rules.ample)
    return scene._replace(ends=Ends(start.x, start.y, here, x, y, clearance))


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
        curvature, planned = first_curvature(here, math.copysign(1.0, piece[0, 1]), rules), exact_end(planned, piece)
        eased = roll_out(Pose(*here[:3]), piece, curvature, rules)
        last, leg = piece is pieces[-1], None
        if len(piece) > 1 and abs(piece[:, 1].sum()) > SHORTEST_SMOOTHED * rules.radius:
            wanted = shape._replace(
                curvature=curvature, free_end=shape.free_end and last, straight_end=shape.straight_end and last
            )
            leg = smooth(bend_to(eased, eased[0], planned), wanted, obstacles, rules, ends)
        if leg is None or _is_less_seen(scene, leg, eased):
            leg = eased if assess(eased, obstacles, rules, ends)[:, 1].min() >= -SHORTFALL * rules.least else leg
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
            leg = smooth(bend_to(piece, first, piece[-1], BLEND * rules.radius), wanted, obstacles, rules, ends)
        if leg is None:
            return None
        legs.append(leg)
        here = Start(*pose_of(leg[-1]), math.nan, 0.0)
    return np.concatenate(legs) if legs else None


def mend(scene: Scene, start: Start, goal: Goal, draft: Draft) -> Draft | None:
    """Return a draft smoothed again from `start`, if that makes it clear."""
    rest, rules = draft.path, scene.rules
    scene = with_ends(scene, start, *draft.ends[3:])
    if draft.line or len(rest) < 2 or assess(rest, scene.obstacles, rules, scene.ends)[:, 0].min() == 0:
        return None
    shape = Shape(math.nan, free_end=goal.yaw is None or not draft.complete, hold=FIRM if goal.via else 0.0)
    path = resmooth(scene, start, rest, shape)
    if path is None or _is_less_seen(scene, path, rest):
        return None
    if count_passed(goal, path, rules) < count_passed(goal, rest, rules):
        return None
    return replace(draft, path=path, ends=scene.ends, tolls=None)


def _is_delayed(scene: Scene, path: Array) -> bool:
    """Return whether a path enters a slow zone."""
    zones, margin = scene.obstacles.zones, ZONE_MARGIN * scene.rules.body.side
    return bool(zones.cells.size) and any(delay_near(zones, x, y, margin) for x, y in path[:, :2].tolist())


def _draft(scene: Scene, start: Start, goal: Goal, final: Target, order: Order) -> Draft | None:
    """Search and smooth once. Return None if the path cannot be smoothed, and raise if there is none."""
    rules, found, drafts = scene.rules, search_through(scene, start, goal, final, order), []
    runs_on = found.complete and order.run_on != 0
    arcs = np.vstack([found.arcs, (0.0, order.run_on)]) if runs_on else found.arcs
    passed = goal.via[: found.passed]
    holds = HOLDS if goal.via else (0.0, *HOLDS) if scene.obstacles.zones.cells.size else (0.0,)
    for hold in LANE_HOLDS if order.along_lanes else holds:
        shape = Shape(math.nan, free_end=not found.complete or goal.yaw is None, hold=hold, straight_end=runs_on)
        path = _smooth_arcs(scene, start, arcs, shape)
        if path is None or count_passed(goal, path, rules) < found.passed:
            continue
        if order.along_lanes or hold == FIRM or comes_near(passed, path, rules):
            drafts.append(Draft(path, scene.ends, found.complete, found.beyond, found.route))
            if not _is_delayed(scene, path):  # The smoother knows nothing of zones, and cuts their corners.
                break
    return min(drafts, key=lambda draft: total_cost(scene, draft)) if len(drafts) > 1 else next(iter(drafts), None)


def _draft_ahead(scene: Scene, start: Start, goal: Goal, final: Target, order: Order) -> tuple[Draft | None, float]:
    """If the shortest route sets off behind the car, return a draft for one that does not, and the former's cost.

    The grid knows nothing of headings, so it may prefer turning round in a corridor to a far quicker way ahead.
    """
    rules, stop = scene.rules, (*goal.via, final[:2])[0]
    radius, far = rules.body.side + rules.least, math.dist(start[:2], stop) > HORIZON * rules.radius
    route, _ = find_route(scene.obstacles, rules, start[:2], stop, radius, order.tolls, FAR_GREED if far else 1.0)
    across = np.arange(-FENCE_DISCS, FENCE_DISCS + 1) * FENCE_DISC * rules.radius
    behind = np.column_stack([np.full(len(across), -FENCE_BEHIND * rules.radius), across])
    fence = np.column_stack([transform(Pose(*start[:3]), behind), np.full(len(across), FENCE_DISC * rules.radius)])

    def crosses(rows: Array) -> bool:
        distances = np.hypot(rows[:, :1] - fence[:, 0], rows[:, 1:2] - fence[:, 1])
        return bool(distances.min() < FENCE_REACH * rules.radius)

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


def _climb(scene: Scene, start: Start, goal: Goal, final: Target, order: Order, rungs: tuple[Rung, ...]) -> Draft:
    """Return the draft of the first rung that gives one, or raise `PlanningError`."""
    route, failure = order.route, PlanningError(Failure.NO_PATH, "there is no way to the goal")
    for effort, detours in rungs:
        tolls = order.tolls
        for _ in range(1 + detours):
            attempt = replace(order, effort=effort, tolls=tolls, route=route)
            try:
                draft = _draft(scene, start, goal, final, attempt)
            except Stuck as stuck:
                failure = stuck
                if stuck.place is None or len(tolls) == len(order.tolls) + detours:
                    break
                tolls, route = np.vstack([tolls, [*stuck.place, DETOUR_DISC * scene.rules.radius]]), None
                continue
            with contextlib.suppress(Stuck):
                draft = draft or _draft(scene, start, goal, final, replace(attempt, effort=CAREFUL))
            if draft is not None:
                return replace(draft, tolls=tolls[len(order.tolls) :])
            failure = PlanningError(
                Failure.NO_PATH, "there is no smooth way to the goal that keeps clear of the obstacles"
            )
            break
    raise failure


def make_path(
    scene: Scene,
    start: Start,
    goal: Goal,
    diligence: Diligence = Diligence.FULL,
    *,
    whole: bool = False,
    tolls: Array | None = None,
    route: Array | None = None,
    run_on: float = 0.0,
) -> Draft:
    """Return a path towards the goal: all the way if `whole`, and else as far as the horizon.

    `route` is that of an earlier draft, which is kept while it is open. The path goes on straight through the goal for
    the signed length `run_on` (m). Raises `PlanningError`.
    """
    rules, drafts = scene.rules, list[Draft]()
    horizon, goal = math.inf if whole else HORIZON * rules.radius, with_lanes(goal, rules)
    order = Order(QUICK, horizon, np.zeros((0, 3)) if tolls is None else tolls, route, VIA_RADIUS, run_on)
    if any(map(lane_pose, goal.via)):
        aims = replace(goal, via=aims_along_lanes(Pose(*start[:3]), goal, rules))
        with contextlib.suppress(PlanningError):  # There may be no room to turn beyond a row.
            brief = Diligence.PATIENT if diligence is Diligence.FULL else diligence
            return _make_within(scene, start, aims, replace(order, along_lanes=True), brief)
    # Waypoints are searched one by one, so a car that keeps close to each may have to shuffle for the next.
    for chord, near in CLOSENESS:
        aims = replace(goal, via=worth_aiming_at(start[:2], goal, rules, chord))
        try:
            drafts.append(
                _make_within(scene, start, aims, replace(order, near=near), Diligence.QUICK if drafts else diligence)
            )
        except PlanningError:
            if not drafts:
                raise
        if not goal.via or len(split_legs(drafts[-1].path)) == 1:
            break
    return min(drafts, key=lambda draft: len(split_legs(draft.path)))


def _make_within(scene: Scene, start: Start, goal: Goal, order: Order, diligence: Diligence) -> Draft:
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
    scene: Scene, start: Start, goal: Goal, end: Pose, clearance: float, order: Order, diligence: Diligence
) -> Draft:
    """Return a path to a pose within the goal's tolerance, at which the body has this clearance."""
    final = Target(end.x, end.y, math.nan if goal.yaw is None else end.yaw, 0.0, float(np.sign(order.run_on)))
    tolerance = scene.rules.position_tolerance - math.hypot(final.x - goal.x, final.y - goal.y)
    scene = with_ends(scene, start, final.x, final.y, clearance)
    scene = scene._replace(rules=(rules := scene.rules._replace(position_tolerance=tolerance)))
    if scene.ends.start_clearance == 0:
        raise PlanningError(Failure.START_OCCUPIED, "at the start the car touches an obstacle")
    thorough, draft = bool(LADDER[diligence]), None
    try:
        draft = _draft(scene, start, goal, final, order)
    except Stuck:
        if not thorough:
            raise
    if draft is not None and (not thorough or len(split_legs(draft.path)) < MANY_LEGS):
        return draft
    if not thorough:
        raise PlanningError(Failure.NO_PATH, "a quick search found no smooth way to the goal")
    ahead, shortest = _draft_ahead(scene, start, goal, final, order)
    if draft is None and (ahead is None or total_cost(scene, ahead) > shortest + WORTH_CUSPS * rules.cusp):
        try:
            draft = _climb(scene, start, goal, final, order, LADDER[diligence])
        except PlanningError:
            if ahead is None:
                raise
    return min((found for found in (draft, ahead) if found is not None), key=lambda found: total_cost(scene, found))
