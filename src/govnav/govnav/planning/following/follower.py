"""Following a fitted path: how much of it is left, and a plan along the next part."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Polynomial

from govnav.geometry import Array, Pose, wrap
from govnav.messages import GovernorState
from govnav.planning.active_path import Join
from govnav.planning.following.fitting import HOLD, STRAY, furthest_apart, rejoin
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import CURVATURE, DIRECTION, YAW, arc_lengths, assess, leg_starts, moved_poses, pose_of
from govnav.planning.pipeline import HORIZON, Draft, make_path, resmooth, total_cost, with_ends
from govnav.planning.rules import Rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.smoothing import Shape

LOOK_AHEAD = 4.0
"""Turning radii of the path in which the car is looked for. No loop that it can drive is as short."""
AT_END = 0.3
"""Turning radii from the end of a leg within which the car has driven it."""


class Follower:
    """What is left of a fitted path. It is false once nothing is."""

    def __init__(self, path: Array, rules: Rules) -> None:
        self._path, self._rules = path, rules

    def __bool__(self) -> bool:
        return len(self._path) > 0

    def move(self, change: Pose) -> None:
        """Compose `change` onto the path."""
        self._path = moved_poses(change, self._path)

    def track(self, state: GovernorState, stopped: bool) -> None:
        """Drop what the car has driven. `stopped` says that it has no plan left to go on with."""
        self._path = self._from(self._path, state.pose)
        leg, near = self._first_leg(self._path), AT_END * self._rules.radius
        turned = state.ahead is not None and state.ahead.direction != leg[0, DIRECTION]
        over = (stopped and state.at_rest) or (turned and len(leg) < len(self._path))
        if over and arc_lengths(leg)[-1] < near and state.pose.distance(pose_of(leg[-1])) < 2 * near:
            self._path = self._path[len(leg) :]

    def rejoin(self, pose: Pose, driven: float) -> None:
        """Drop what another driver has left behind, by driving this far (m)."""
        self._path = rejoin(self._path, pose, driven, self._rules)

    def follow(self, scene: Scene, join: Join, stop: float = 0.0) -> Draft:
        """Return a path along the next part of the given path.

        It gives way a little to obstacles, and ends before one that it cannot pass. Raises `PlanningError` if that is
        where it would begin. `stop` (m) is the length of an ordinary stop from the car's present speed.
        """
        start, given = join.start, self._path
        for place in (*join.lead[::16], start):
            given = self._from(given, Pose(*place[:3]))
        if len(leg := self._first_leg(given)) < len(given) and arc_lengths(leg)[-1] < 0.1 * self._rules.radius:
            given = given[len(leg) :]
        off, radius = pose_of(given[0]).inverse().compose(Pose(*start[:3])), scene.rules.radius
        room = arc_lengths(self._first_leg(given))[-1] / radius
        aligned = math.hypot(off.x, off.y) / radius + abs(wrap(off.yaw)) < min(0.05 + 0.15 * room, STRAY)
        draft = _along(scene, start, _merged(given, start, stop, radius), stop) if aligned else None
        if (draft := draft or _along(scene, start, self._lead_in(scene, start, given), stop)) is None:
            raise PlanningError(Failure.PATH_BLOCKED, "the car cannot keep to the path and clear of the obstacles")
        return draft

    def _first_leg(self, path: Array) -> Array:
        """Return the first leg, or as much of it as is looked at."""
        near = path[: round(3 * LOOK_AHEAD * self._rules.radius / self._rules.spacing)]
        leg = near[: leg_starts(near)[1]]
        return leg[: np.searchsorted(arc_lengths(leg), LOOK_AHEAD * self._rules.radius) + 1]

    def _from(self, path: Array, pose: Pose) -> Array:
        """Return the path from the nearest row ahead that has about this pose; all of it if there is none."""
        leg = self._first_leg(path)
        distances = np.hypot(leg[:, 0] - pose.x, leg[:, 1] - pose.y)
        distances[np.cos(leg[:, YAW] - pose.yaw) < 0.8] = math.inf
        row = int(np.argmin(distances))
        return path[row:] if distances[row] < 1.2 * STRAY * self._rules.radius else path

    def _lead_in(self, scene: Scene, start: Start, given: Array) -> Array:
        """Return the given path, with its beginning replaced by a way to it from the start."""
        leg, options, problem = self._first_leg(given), [], None
        lengths = arc_lengths(leg)
        rows = np.searchsorted(lengths, np.array([1.5, 3.0]) * scene.rules.radius).clip(max=len(leg) - 1)
        for row in np.unique(rows).tolist():
            try:
                draft = make_path(scene, start, Goal(*pose_of(leg[row])), whole=True)
                options.append((total_cost(scene, draft) - 0.7 * lengths[row], row, draft.path))
            except PlanningError as error:
                problem = error
        if not options:
            raise PlanningError(Failure.PATH_BLOCKED, f"the car cannot get to the path: {problem}")
        _, row, path = min(options, key=lambda option: option[:2])
        rest = given[row + (row + 1 == len(leg) or path[-1, DIRECTION] == leg[0, DIRECTION]) :].copy()
        rest[:, YAW] += math.tau * round((path[-1, YAW] - leg[row, YAW]) / math.tau)
        return np.concatenate([path, rest])


def _merged(way: Array, start: Start, length: float, radius: float) -> Array:
    """Return a way that begins with the pose and curvature of `start`, and merges into this one over `length` (m).

    Smoothing alone would close the gap within two turning radii, in a bend that a fast car must brake for.
    """
    lengths = arc_lengths(way[: leg_starts(way)[1]])
    length = min(length, lengths[-1])
    if length <= 2 * radius or math.isnan(start.curvature):
        return way
    off, direction = pose_of(way[0]).inverse().compose(Pose(*start[:3])), way[0, DIRECTION]
    slope, bend = direction * wrap(off.yaw) * length, (start.curvature - way[0, CURVATURE]) * length**2
    # The quintic in s / length with this offset, slope and bend at 0, and none at 1.
    quintic = Polynomial([off.y, slope + 3 * off.y, bend / 2 + 3 * slope + 6 * off.y]) * Polynomial([1, -1]) ** 3
    aside, along = Polynomial(quintic.coef, domain=[0, length], window=[0, 1]), lengths[lengths < length]
    merged = way.copy()
    rows = merged[: len(along)]
    rows[:, :2] += aside(along)[:, None] * np.column_stack([-np.sin(rows[:, YAW]), np.cos(rows[:, YAW])])
    rows[:, YAW] += direction * aside.deriv()(along)
    rows[:, CURVATURE] += aside.deriv(2)(along)
    return merged


def _along(scene: Scene, start: Start, way: Array, stop: float) -> Draft | None:
    """Return a path close to the first part of `way`, or None if none joins it smoothly."""
    rules, lengths = scene.rules._replace(ample=1.7 * scene.rules.least, faded=0.0), arc_lengths(way)
    horizon = max(HORIZON * rules.radius, 2 * stop)
    room = assess(way[-1:], scene.obstacles, rules, scene.ends)[0, 0]
    scene = with_ends(scene, start, way[-1, 0], way[-1, 1], max(room, 0.5 * rules.least))._replace(rules=rules)
    last = len(way) if lengths[-1] < 1.3 * horizon else int(np.searchsorted(lengths, horizon))
    clearance, spare = assess(way[:last], scene.obstacles, rules, scene.ends)[:, :2].T
    ends = [last]
    if (tight := spare < 0).any():
        # Stop before the last tight place that is in the way, or else before the first.
        firsts = np.flatnonzero(tight & ~np.roll(tight, 1)).tolist() or [0]
        stops = np.searchsorted(lengths, lengths[[firsts[-1], firsts[0]]] - rules.body.front)
        ends += list(dict.fromkeys(stops.tolist()))
    for rows in ends:
        if rows < len(way) and lengths[rows] < 0.5 * rules.radius:
            if clearance.min() == 0:
                raise PlanningError(Failure.PATH_BLOCKED, "an obstacle is on the path")
            break
        path = resmooth(scene, start, way[:rows], Shape(math.nan, hold=HOLD))
        if path is not None and furthest_apart(path, way[:rows])[0] <= STRAY * rules.radius:
            return Draft(path, scene.ends, rows == len(way), float(lengths[-1] - lengths[rows - 1]))
    return None
