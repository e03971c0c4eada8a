"""One pass of the search from the start through the stops, in stages, as far as the horizon."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.obstacles import Box, clearances
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.waypoints import ALIGNED, Point, lane_pose, passing_heading
from govnav.planning.path import assess, roll_out
from govnav.planning.rules import Rules
from govnav.planning.search.grid import Field, find_route
from govnav.planning.search.hybrid import Effort, Scene, Start, Target, search
from govnav.planning.search.visibility import SEEN, worst_cover

HORIZON = 16.0
"""Turning radii of the way that are planned in full. The rest is known only as a route on the grid."""
FAR_GREED = 1.15
"""The weight of the estimate in a grid search beyond the horizon, which may make the route as much longer."""
STRETCH, ENOUGH = 1.3, 0.8
"""Horizons within which a stop is searched to in one stage, and that a pass must cover. They spare it a short stage."""
STAGE_END = 0.5
"""Turning radii within which a stage must end at its place on the route."""
CHORD = 0.2
"""Turning radii to each side over which a route's direction is taken, which evens out the grid's steps."""
REJOIN_ALONG, REJOIN_ACROSS = 1.5, 2.0
"""Horizons along an earlier route, and turning radii from it, within which the car is still on it."""
STILL_OPEN = 0.3
"""The share of the least clearance that an earlier route must still have. Its cells' middles never had all of it."""
TURNING_ROUND = 3.0
"""Changes of direction that arriving against the route's direction is estimated to cost."""
TURN_EXPANSIONS = 15_000
"""Nodes that are enough for a turn of many points in a short headland."""
WORTH_DRIVING = 1.0
"""Turning radii of a lane that are driven although no way on from there is known yet."""
LOOP = 2.0
"""Turning radii more than the route's length from which a path to a pose has made a loop or a shuffle."""


@dataclass(frozen=True, eq=False)
class Order:
    """How to search: how hard, how far (m), what to route round, and a route to keep if it is open."""

    effort: Effort
    horizon: float
    tolls: Array
    route: Array | None
    near: float
    """Turning radii within which a waypoint is aimed at."""
    run_on: float
    """The signed length (m) of a straight that follows the goal."""
    along_lanes: bool = False
    """Whether a waypoint in a lane is to be passed at the lane's pose."""


class Found(NamedTuple):
    """Rows of (curvature, signed length), the waypoints that they have `passed`, and the rest as a `Draft` has it."""

    arcs: Array
    passed: int
    complete: bool
    beyond: float
    route: Array | None


class Stuck(PlanningError):
    """Hybrid A* found no way along a route. `place` is how far it got, unless that was at either end."""

    def __init__(self, place: tuple[float, float] | None, stop: tuple[float, float]) -> None:
        super().__init__(Failure.NO_PATH, "there is no way to the goal that leaves the car room to turn", stop)
        self.place = place


def bearing(route: Array, row: int, rules: Rules) -> float:
    """Return the direction of a route around one of its rows."""
    rows = math.ceil(CHORD * rules.radius / rules.spacing)
    dx, dy = route[min(row + rows, len(route) - 1), :2] - route[max(row - rows, 0), :2]
    return math.atan2(dy, dx)


def exact_end(start: Pose, arcs: Array) -> Pose:
    """Return the pose after rows of (curvature, signed length)."""
    turns = arcs[:, 0] * arcs[:, 1]
    headings = start.yaw + np.cumsum(turns)
    step = np.sum(arcs[:, 1] * np.sinc(turns / math.tau) * np.exp(1j * (headings - turns / 2)))
    return Pose(start.x + float(step.real), start.y + float(step.imag), float(headings[-1]))


def search_through(scene: Scene, start: Start, goal: Goal, final: Target, order: Order) -> Found:
    """Return the arcs through the goal's waypoints to `final`, or to the horizon. Raises `PlanningError`."""
    rules, stops, route = scene.rules, [*goal.via, (final.x, final.y)], order.route
    stage, first_route, arcs, here = HORIZON * rules.radius, None, np.zeros((0, 2)), start
    while True:
        stop, field, onward = stops[0], None, sum(map(math.dist, stops, stops[1:]))
        if (route := _still_open(route, scene, here, stop)) is None or route[0, 2] <= STRETCH * stage:
            greed = FAR_GREED if math.dist(here[:2], stop) > STRETCH * stage else 1.0
            route, field = _route(scene, here, stop, order, greed)
        if field is None or route[0, 2] > STRETCH * stage or field.greed > 1:
            first_route = route if not len(arcs) else first_route
            row = int(np.searchsorted(-route[:, 2], stage - route[0, 2]))
            x, y, left = route[row, :3].tolist()
            target = Target(x, y, bearing(route, row, rules), STAGE_END * rules.radius)
            more = _search(scene, here, target, order, *_route(scene, here, (x, y), order, 1.0))
        elif len(stops) > 1:
            try:
                more = _pass(scene, here, stop, stops[1], order, route, field)
            except Stuck:
                # A turn at the end of a lane may back through space that the car will have seen when it gets there.
                if not order.along_lanes or rules.reverse == math.inf or _length(arcs) < WORTH_DRIVING * rules.radius:
                    raise
                return Found(arcs, len(goal.via) + 1 - len(stops), False, float(route[0, 2]) + onward, first_route)
            stops, left, route = stops[1:], 0.0, None
        else:
            more = _finish(scene, here, final, order, route, field)
            return Found(np.concatenate([arcs, more]), len(goal.via), True, 0.0, None)
        arcs = np.concatenate([arcs, more])
        here = Start(*exact_end(Pose(*here[:3]), more), float(more[-1, 0]), math.copysign(1.0, more[-1, 1]))
        if np.abs(arcs[:, 1]).sum() > ENOUGH * order.horizon:
            return Found(arcs, len(goal.via) + 1 - len(stops), False, left + onward, first_route)


def _still_open(route: Array | None, scene: Scene, start: Start, stop: Point) -> Array | None:
    """Return what is left of an earlier route, if it leads to this stop, is close by and has not been blocked."""
    rules = scene.rules
    if route is None or math.dist(route[-1, :2], stop) > rules.radius:
        return None
    distances = np.hypot(route[:, 0] - start.x, route[:, 1] - start.y)
    distances[route[0, 2] - route[:, 2] > REJOIN_ALONG * HORIZON * rules.radius] = math.inf
    rest, needed = route[np.argmin(distances) :], rules.body.side + STILL_OPEN * rules.least
    room = clearances(scene.obstacles, Box(0.0, 0.0, 0.0), rest, rules.ample)
    return rest if distances.min() < REJOIN_ACROSS * rules.radius and room.min() > needed else None


def _route(scene: Scene, here: Start, stop: Point, order: Order, greed: float) -> tuple[Array, Field]:
    rules, (x, y) = scene.rules, stop
    return find_route(scene.obstacles, rules, here[:2], (x, y), rules.body.side + rules.least, order.tolls, greed)


def _search(scene: Scene, here: Start, target: Target, order: Order, route: Array, field: Field) -> Array:
    rules, arrival = scene.rules, 0.0
    if not target.radius and not math.isnan(target.yaw):
        against = (1 - math.cos(target.yaw - bearing(route, len(route) - 1, rules))) / 2
        arrival = against * TURNING_ROUND * rules.cusp
    arcs, _, furthest = search(scene, field, here, target, order.effort, arrival)
    if not len(arcs):
        on_the_way = min(math.dist(furthest, end[:2]) for end in (here, target)) > rules.radius
        raise Stuck(furthest if on_the_way else None, target[:2])
    return arcs


def _length(arcs: Array) -> float:
    return float(np.abs(arcs[:, 1]).sum())


def _finish(scene: Scene, here: Start, final: Target, order: Order, route: Array, field: Field) -> Array:
    """Return the arcs to the goal. From a lane, one with no heading is driven straight on to."""
    if order.along_lanes and math.isnan(final.yaw):
        way = math.atan2(final.y - here.y, final.x - here.x)
        if (arcs := _biarc(scene, here, Pose(final.x, final.y, way))) is not None:
            return arcs
    return _search(scene, here, final, order, route, field)


def _pass(scene: Scene, here: Start, stop: Point, after: Point, order: Order, route: Array, field: Field) -> Array:
    """Return the arcs to a waypoint. One in a lane is passed at the lane's pose, unless only that takes a loop."""
    radius, exact = scene.rules.radius, None
    region = Target(*stop, passing_heading(here[:2], stop, after), order.near * radius)
    if not order.along_lanes or (pose := lane_pose(stop)) is None:
        return _search(scene, here, region, order, route, field)
    if (arcs := _biarc(scene, here, pose)) is not None:
        return arcs
    with contextlib.suppress(Stuck):
        turning = replace(order, effort=order.effort._replace(expansions=max(order.effort.expansions, TURN_EXPANSIONS)))
        exact = _search(scene, here, Target(*pose, 0.0, 1.0), turning, route, field)
    try:
        near = _search(scene, here, region, order, route, field)
    except Stuck:
        if exact is None:
            raise
        return exact

    def is_direct(arcs: Array) -> bool:
        lined_up = abs(wrap(exact_end(Pose(*here[:3]), arcs).yaw - pose.yaw)) < ALIGNED
        return bool(lined_up and arcs[:, 1].min() > 0 and arcs[:, 1].sum() < route[0, 2] + LOOP * radius)

    return near if exact is None or (is_direct(near) and not is_direct(exact)) else exact


def _biarc(scene: Scene, here: Start, pose: Pose) -> Array | None:
    """Return the two arcs with chords of one length that lead forwards to a pose, if the car can drive them."""
    rules, first = scene.rules, Pose(*here[:3])
    x, y, turn = first.inverse().compose(pose)
    turn, chord, way = wrap(turn), math.hypot(x, y), math.atan2(y, x)
    if here.direction < 0 or len(scene.taboos) or chord < rules.spacing or max(abs(way), abs(turn - way)) > math.pi / 3:
        return None
    turns = np.array([2 * way - turn / 2, 3 * turn / 2 - 2 * way])
    lengths = chord / (2 * math.cos(turn / 4)) / np.sinc(turns / math.tau)
    arcs = np.column_stack([turns / lengths, lengths])
    if arcs[:, 0].max() > rules.left or arcs[:, 0].min() < -rules.right:
        return None
    rows = roll_out(first, arcs, math.nan, rules)
    clear = assess(rows, scene.obstacles, rules, scene.ends)[:, 1].min() >= 0
    return arcs if clear and worst_cover(scene.sight, rules, rows) == SEEN else None
