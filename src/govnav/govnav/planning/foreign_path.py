"""Fits another planner's path, which may have corners and no headings, to what the car can drive."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.obstacles import index_points
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.hybrid_search import Scene, Start
from govnav.planning.path import DIRECTION, YAW, arc_lengths, assess, leg_starts, pose_of, split_legs
from govnav.planning.path_maker import HORIZON, Draft, bend_to, make_path, resmooth, with_ends
from govnav.planning.rules import ANYWHERE, Rules
from govnav.planning.smoothing import Shape, smooth

STRAY = 0.6
"""Turning radii by which the car may leave a path, to round its corners, and again to pass an obstacle."""
HOLD = 100.0
FIT_PASSES = 25
REVERSAL = math.radians(160)
"""A path without headings that turns by more than this at one point has a cusp there."""


def final_heading(poses: Array) -> float | None:
    """Return a path's last heading, unless it has none: they are missing, or all the same."""
    yaw = float(poses[-1, YAW])
    return yaw if math.isfinite(yaw) and (len(poses) == 1 or not np.all(poses[:, YAW] == yaw)) else None


def from_car(poses: Array, car: Pose, rules: Rules) -> Array:
    """Return a path from where it first comes about as near to the car as it ever does."""
    if len(poses) < 2:
        return poses
    steps, offsets = np.diff(poses[:, :2], axis=0), np.array(car[:2]) - poses[:-1, :2]
    shares = np.clip(np.sum(steps * offsets, axis=1) / np.maximum(np.sum(steps**2, axis=1), 1e-18), 0, 1)
    distances = np.hypot(*(offsets - shares[:, None] * steps).T)
    row = int(np.argmax(distances < distances.min() + STRAY * rules.radius))
    while row + 1 < len(distances) and shares[row] == 1 and distances[row + 1] <= distances[row]:
        row += 1
    rest = poses[row:].copy()
    rest[0, :2] += shares[row] * steps[row]
    return rest


def _directions(poses: Array, car: Pose) -> tuple[Array, bool]:
    """Return 1 or -1 for each step of a path, and whether its headings agree with its positions."""
    bearings = np.arctan2(np.diff(poses[:, 1]), np.diff(poses[:, 0]))
    agreement = np.cos(np.nan_to_num(poses[:-1, YAW], nan=0.0, posinf=0.0, neginf=0.0) - bearings)
    stated = np.isfinite(poses[:, YAW]).all() and np.mean(np.abs(agreement) > 0.95) > 0.95
    if stated and (final_heading(poses[:-1]) is not None or math.cos(poses[0, YAW] - car.yaw) > 0.9):
        directions = np.where(agreement < 0, -1.0, 1.0)
        if np.all((np.cos(np.diff(bearings)) < 0) == (np.diff(directions) != 0)):
            return directions, True
    flips = np.cumsum(np.concatenate([[False], np.cos(np.diff(bearings)) < math.cos(REVERSAL)]))
    starts_backwards = flips[-1] > 0 and math.cos(bearings[0] - car.yaw) < 0
    return np.where((flips + starts_backwards) % 2, -1.0, 1.0), False


def _resample(rows: Array, spacing: float) -> Array:
    lengths = arc_lengths(rows)
    places = np.linspace(0, lengths[-1], max(math.ceil(lengths[-1] / spacing), 4) + 1)
    return np.column_stack([np.interp(places, lengths, column) for column in rows.T])


def _strays(rows: Array, reference: Array, rules: Rules) -> tuple[float, Array]:
    """Return the furthest that either of two paths lies from the other, and where."""
    distances = [KDTree(b[:, :2]).query(a[:, :2])[0] for a, b in ((rows, reference), (reference, rows))]
    worst = int(np.argmax(np.concatenate(distances)))
    return float(np.concatenate(distances)[worst]) / rules.radius, np.concatenate([rows[:, :2], reference[:, :2]])[
        worst
    ]


def _fit_leg(poses: Array, direction: float, first: Pose | None, last: float | None, rules: Rules) -> Array:
    """Return a leg along the positions, from the pose `first` and to the heading `last` where these are given."""
    given = _resample(poses[:, :2], rules.spacing)
    blur = min(0.15 * rules.radius / rules.spacing, (len(given) - 1) / 4)
    pad = math.ceil(4 * blur)
    padded = np.pad(given, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    points = gaussian_filter1d(padded, blur, axis=0)[pad:-pad]
    dx, dy = np.gradient(points, axis=0).T
    yaw = np.unwrap(np.arctan2(direction * dy, direction * dx))
    curvature = np.clip(direction * np.gradient(yaw) / np.maximum(np.hypot(dx, dy), 1e-9), -rules.right, rules.left)
    leg = np.column_stack([points, yaw, 0.9 * curvature, np.full(len(points), direction)])
    leg = bend_to(leg, first or leg[0], leg[-1] if last is None else Pose(*points[-1], last), rules.radius / 2)
    shape = Shape(math.nan if rules.steers_at_rest else 0.0, first is None, last is None, HOLD, ease=0.75)
    gentler = rules._replace(left=0.95 * rules.left, right=0.95 * rules.right)
    fitted = smooth(leg, shape, index_points(np.zeros((0, 2)), 1.0), gentler, ANYWHERE, FIT_PASSES)
    sharpest = given[np.argmax(np.abs(np.gradient(yaw)))]
    strayed, (x, y) = (math.inf, sharpest) if fitted is None else _strays(fitted, given, rules)
    if fitted is None or strayed > STRAY:
        raise PlanningError(
            Failure.INVALID_PATH,
            f"near ({x:.2f}, {y:.2f}) the path turns more sharply than the car, whose radius is {rules.radius:.2f} m",
        )
    return fitted


def fit(poses: Array, car: Pose, rules: Rules) -> Array:
    """Return a path that the car can drive along rows of (x, y, yaw). It has no rows if they lead nowhere.

    Raises `PlanningError` if the car would have to leave them by more than `STRAY`, or reverse when it may not.
    """
    poses = poses[np.concatenate([[True], np.diff(arc_lengths(poses)) > 1e-3 * rules.spacing])]
    if arc_lengths(poses)[-1] < 0.3 * rules.radius:
        return np.zeros((0, 5))
    directions, stated = _directions(poses, car)
    if directions.min() < 0 and rules.reverse == math.inf:
        raise PlanningError(Failure.INVALID_PATH, "the path reverses, and the vehicle file forbids that")
    legs: list[Array] = []
    starts = leg_starts(directions[:, None], 0)
    for low, high in zip(starts, starts[1:], strict=False):
        rows, direction = poses[low : high + 1], float(directions[low])
        first, last = (pose_of(legs[-1][-1]) if legs else None), None
        if stated or (high == len(directions) and final_heading(poses) is not None):
            dx, dy = direction * (rows[-1, :2] - rows[-2, :2])
            last = float(rows[-1, YAW]) if abs(wrap(rows[-1, YAW] - math.atan2(dy, dx))) < 0.4 else None
        try:
            legs.append(_fit_leg(rows, direction, first, last, rules))
        except PlanningError:
            if last is None:
                raise
            legs.append(_fit_leg(rows, direction, first, None, rules))
    return np.concatenate(legs)


def _lead_in(scene: Scene, start: Start, guide: Array) -> Array:
    """Return the guide, with its beginning replaced by a way to it from the start."""
    rules, leg = scene.rules, split_legs(guide)[0]
    lengths, drafts = arc_lengths(leg), []
    for row in np.unique(np.minimum(np.searchsorted(lengths, np.array([1.5, 3.0]) * rules.radius), len(leg) - 1)):
        try:
            draft = make_path(scene, start, Goal(*pose_of(leg[row])), whole=True)
        except PlanningError as error:
            problem = error
            continue
        cost = assess(draft.path, scene.obstacles, rules, draft.ends)[-1, 3] - 0.7 * lengths[row]
        drafts.append((cost, int(row), draft.path))
    if not drafts:
        raise PlanningError(Failure.PATH_BLOCKED, f"the car cannot get to the path: {problem}")
    _, row, path = min(drafts, key=lambda draft: draft[:2])
    rest = guide[row + (row + 1 == len(leg) or path[-1, DIRECTION] == leg[0, DIRECTION]) :].copy()
    rest[:, YAW] += math.tau * round((path[-1, YAW] - leg[row, YAW]) / math.tau)
    return np.concatenate([path, rest])


def follow_guide(scene: Scene, start: Start, guide: Array) -> tuple[Draft, Array]:
    """Return a path along the first part of a fitted path, and the whole way that it is the beginning of.

    It gives way a little to obstacles, and ends before one that it cannot pass. Raises `PlanningError` if that is here.
    """
    rules = scene.rules._replace(ample=1.7 * scene.rules.least)
    off = pose_of(guide[0]).inverse().compose(Pose(*start[:3]))
    room = arc_lengths(split_legs(guide)[0])[-1] / rules.radius
    aligned = math.hypot(off.x, off.y) / rules.radius + abs(wrap(off.yaw)) < min(0.15 * room, 0.6)
    for way in (guide, None) if aligned else (None,):
        way = _lead_in(scene, start, guide) if way is None else way
        lengths = arc_lengths(way)
        last = (
            len(way) if lengths[-1] < 1.3 * HORIZON * rules.radius else np.searchsorted(lengths, HORIZON * rules.radius)
        )
        end = assess(way[-1:], scene.obstacles, rules, scene.ends)[0, 0]
        near = with_ends(scene, start, way[-1, 0], way[-1, 1], max(end, 0.5 * rules.least))._replace(rules=rules)
        tight = np.flatnonzero(assess(way[:last], near.obstacles, rules, near.ends)[:, 1] < 0)
        stops = [np.searchsorted(lengths, lengths[tight[0]] - rules.body.front)] if len(tight) else []
        for rows in (last, *stops):
            if rows < len(way) and lengths[rows] < 0.5 * rules.radius:
                raise PlanningError(Failure.PATH_BLOCKED, "an obstacle is on the path")
            path = resmooth(near, start, way[:rows], Shape(math.nan, hold=HOLD, ease=0.0))
            if path is not None and _strays(path, way[:rows], rules)[0] <= STRAY:
                return Draft(path, near.ends, rows == len(way), lengths[-1] - lengths[rows - 1]), way
    raise PlanningError(Failure.PATH_BLOCKED, "the car cannot keep to the path and clear of the obstacles")
