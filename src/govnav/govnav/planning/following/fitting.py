"""Fits another planner's path, which may have corners and no headings, to what the car can drive."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.obstacles import index_points
from govnav.planning.goal import Failure, PlanningError
from govnav.planning.path import YAW, arc_lengths, leg_starts, nearest_row, pose_of
from govnav.planning.pipeline import bend_to
from govnav.planning.rules import ANYWHERE, Rules
from govnav.planning.smoothing import Shape, smooth

STRAY = 0.6
"""Turning radii by which the car may leave a path, to round its corners, and again to pass an obstacle."""
SHORT_CUT = 2.0
"""The most of a path that another driver is taken to have left behind, for each metre driven."""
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


def rejoin(path: Array, car: Pose, driven: float, rules: Rules) -> Array:
    """Return what is left of a path once another driver has driven the car this far (m), on it or off it.

    Only so much of it can have been cut short, so a car that has backed from the start of a lap is not at its end.
    """
    near = path[arc_lengths(path) <= SHORT_CUT * driven] if len(path) else path
    return path[len(near) - len(from_car(near, car, rules)) :]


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


def furthest_apart(rows: Array, others: Array) -> tuple[float, Array]:
    """Return the furthest (m) that either of two paths lies from the other, and where."""
    from scipy.spatial import KDTree  # Imported late to save memory. Only paths to follow need it.

    first, second = rows[:, :2], others[:, :2]
    distances = np.concatenate([KDTree(second).query(first)[0], KDTree(first).query(second)[0]])
    return float(distances.max()), np.concatenate([first, second])[np.argmax(distances)]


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
    leg = bend_to(
        leg, first or leg[0], leg[-1] if last is None else pose_of(np.append(points[-1], last)), rules.radius / 2
    )
    shape = Shape(math.nan if rules.steers_at_rest else 0.0, first is None, last is None, HOLD, ease=0.75)
    gentler = rules._replace(left=0.95 * rules.left, right=0.95 * rules.right)
    nothing = index_points(np.zeros((0, 2)), 1.0)
    fitted = smooth(leg, shape, nothing, gentler, ANYWHERE, FIT_PASSES)
    if fitted is None:  # The planner's own paths use all the curvature there is.
        fitted = smooth(leg, shape, nothing, rules, ANYWHERE, FIT_PASSES)
    strayed, place = math.inf, given[np.argmax(np.abs(np.gradient(yaw)))]
    if fitted is not None:
        strayed, place = furthest_apart(fitted, given)
    if fitted is None or strayed > STRAY * rules.radius:
        x, y = given[nearest_row(given, *place)]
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
    for low, high in pairwise(starts):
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
