"""Before a goal is given up, the car goes to look at what may only seem to be in the way."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from itertools import product

import numpy as np

from govnav.geometry import Pose, wrap
from govnav.mapping.obstacles import Box, clearances
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import DIRECTION, YAW, assess, pose_of, roll_out
from govnav.planning.pipeline import (
    QUICK,
    Diligence,
    Draft,
    first_curvature,
    make_path,
    with_ends,
)
from govnav.planning.search.grid import find_route
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import SEEN, cover, worst_cover
from govnav.planning.stages import FAR_GREED, Stuck, bearing
from govnav.vehicle import Vehicle

MAX_GAPS = 4
"""The most gaps that are looked at for one goal."""
STAND_OFF, CLOSE = 1.5, 2.5
"""Turning radii from a gap at which to stop, and within which it has been seen well."""
SHORTEST_TURN, LONGEST_TURN = 0.1, 0.6
"""Turning radii of an arc that is driven only to see more."""
EASING = (0.3, 0.12, 0.05)
"""The shares of the largest curvature with which a car eases away from a wall."""


class Explorer:
    """Finds paths to places from which doubts can be settled."""

    def __init__(self, vehicle: Vehicle) -> None:
        odometry, lidar = vehicle.odometry, vehicle.lidar
        self._doubt = math.sqrt(2) * odometry.position_error + odometry.heading_error * lidar.range
        self._gaps = np.zeros((0, 3))
        self._turn = 0.0

    def approach(self, scene: Scene, start: Start, goal: Goal, error: PlanningError) -> Draft | None:
        """Return a path that may show a way, now that the search for one has ended in `error`."""
        with contextlib.suppress(PlanningError):
            if isinstance(error, Stuck):
                return self._look_behind(scene, start, goal)
            if error.failure is Failure.NO_PATH:
                return self._near_gap(scene, start, goal)
        return None

    def _near_gap(self, scene: Scene, start: Start, goal: Goal) -> Draft | None:
        """Go to each gap that looks only a little too narrow, once: the errors of a hit grow with its range."""
        rules, stop = scene.rules, (*goal.via, (goal.x, goal.y))[0]
        thin, ends = rules.body.side + max(rules.least - self._doubt, 0.0), rules.body.front + rules.body.rear
        while len(self._gaps) < MAX_GAPS:
            route, _ = find_route(scene.obstacles, rules, start[:2], stop, thin, self._gaps, FAR_GREED)
            room = clearances(scene.obstacles, Box(0.0, 0.0, 0.0), route, rules.ample + rules.body.side)
            row = int(np.argmin(np.where(route[:, 2] > ends, room, math.inf)))
            gap = route[row]
            if room[row] > rules.body.side + rules.least + rules.spacing:
                break
            if np.any(np.hypot(*(self._gaps[:, :2] - gap[:2]).T) < rules.radius):
                break
            if route[0, 2] - gap[2] < CLOSE * rules.radius:
                self._gaps = np.vstack([self._gaps, [gap[0], gap[1], ends]])
                continue
            row = int(np.searchsorted(-route[:, 2], -gap[2] - STAND_OFF * rules.radius))
            x, y, left = route[row, :3].tolist()
            draft = make_path(scene, start, Goal(x, y, bearing(route, row, rules)), Diligence.PATIENT)
            return replace(draft, complete=False, beyond=draft.beyond + left, route=None, exploring=True)
        return None

    def _look_behind(self, scene: Scene, start: Start, goal: Goal) -> Draft | None:
        """If there is a way but for reversing into unseen space, head for that space nose first, or else turn to it."""
        rules, sight = scene.rules, scene.sight
        if rules.reverse == math.inf:
            return None
        path = make_path(scene._replace(sight=sight._replace(reach=0.0)), start, goal, Diligence.PATIENT).path
        unseen = next((row for row in path[path[:, DIRECTION] < 0] if cover(sight, rules, *pose_of(row)) != SEEN), None)
        if unseen is None:
            return None
        facing = pose_of(unseen).compose(Pose(rules.body.front - rules.body.rear, 0.0, math.pi))
        draft: Draft | None
        try:
            draft = make_path(scene, start, Goal(*facing), Diligence.PATIENT)
        except PlanningError:
            soon = min(round(2 * rules.radius / rules.spacing), len(path) - 1)
            self._turn = self._turn or math.copysign(1.0, wrap(path[soon, YAW] - start.yaw))
            draft = _turn_a_little(scene, start, self._turn)
        if draft is None:
            return None
        beyond = math.dist(draft.path[-1, :2], (goal.x, goal.y))
        return replace(draft, complete=False, beyond=beyond, route=None, exploring=True)


def _turn_a_little(scene: Scene, start: Start, turn: float) -> Draft | None:
    """Return the longer of the two tight arcs, forwards and backwards, that turn a standing car this way (1 is left).

    Turning sweeps the lidar over its blind sector, so each such arc makes room for the next.
    """
    if not math.isnan(start.curvature):
        return None
    scene, arcs = with_ends(scene, start, start.x, start.y, math.inf), []
    rules = scene.rules
    for direction in (1.0, -1.0):
        curvature = QUICK.lock * (rules.left if turn * direction > 0 else -rules.right)
        piece = np.array([[curvature, direction * LONGEST_TURN * rules.radius]])
        arc = roll_out(Pose(*start[:3]), piece, first_curvature(start, direction, rules), rules)
        usable = assess(arc, scene.obstacles, rules, scene.ends)[:, 1] >= QUICK.margin * rules.least
        if direction < 0:
            usable &= [cover(scene.sight, rules, *pose_of(row)) == SEEN for row in arc]
        arcs.append(arc[: np.append(usable, False).argmin()])
    longest = max(arcs, key=len)
    return Draft(longest, scene.ends) if len(longest) * rules.spacing > SHORTEST_TURN * rules.radius else None


def ease_away(scene: Scene, start: Start, attempt: int) -> Draft | None:
    """Return a short arc that gains a standing car the most room, and loses none on the way.

    It is for a car that the governor will not let turn, since its tail would swing towards something. Each further
    `attempt` is gentler, down to a straight.
    """
    scene = with_ends(scene, start, start.x, start.y, math.inf)
    rules, here, best, most = scene.rules, scene.ends.start_clearance, None, 0.0
    shares = {0.0, *(side * share for side in (1, -1) for share in EASING[attempt:])}
    for direction, share in product((1.0, -1.0) if rules.reverse < math.inf else (1.0,), shares):
        piece = np.array([[share / rules.radius, direction * 2 * (rules.body.front + rules.body.rear)]])
        arc = roll_out(Pose(*start[:3]), piece, first_curvature(start, direction, rules), rules)
        room = assess(arc, scene.obstacles, rules, scene.ends)[:, 0].clip(max=rules.ample)
        arc = arc[: np.append(room > min(here, rules.least) - 0.08 * rules.least, False).argmin()]
        if len(arc) * rules.spacing > SHORTEST_TURN * rules.radius and worst_cover(scene.sight, rules, arc) == SEEN:
            gain = (room[len(arc) - 1] + 0.02 * len(arc) * rules.spacing) * (1.0 if direction > 0 else 0.7)
            best, most = (arc, gain) if gain > most else (best, most)
    return None if best is None else Draft(best, scene.ends, complete=False, exploring=True)
