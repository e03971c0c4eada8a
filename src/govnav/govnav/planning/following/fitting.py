"""Fits a line that the car can drive to a route, which may have corners and no headings."""

from __future__ import annotations

import contextlib
import math

import numpy as np
import scipy
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, wrap
from govnav.mapping.obstacles import index_points
from govnav.planning.following.line import DWELL, Line
from govnav.planning.following.sketch import SOURCE, SPEED, STOP, WAY, closed, final_heading, legs_of, sketch
from govnav.planning.goal import Failure, PlanningError
from govnav.planning.path import CURVATURE, DIRECTION, YAW, arc_lengths, leg_starts, nearest_row, pose_of
from govnav.planning.pipeline import bend_to
from govnav.planning.route import Route
from govnav.planning.rules import ANYWHERE, Rules
from govnav.planning.smoothing import Shape, smooth

STRAY = 0.6
"""Turning radii by which the line may leave the given points, to round their corners."""
HOLD = 100.0
"""How hard smoothing holds on to the points. It evens out what is shorter than about three turning radii."""
HOLD_DRIVEN = 1000.0
"""The same for a route with headings and directions, such as a taught one. Its bends were driven, so they are meant."""
FIT_PASSES = 25
OVERLAP = 6.0
"""Turning radii of a loop that are fitted twice to each side of its seam, so that both fits agree there."""
SHORTEST = 0.3
"""Turning radii below which a route leads nowhere."""
ORDER = 0.03
"""What a metre along two lines counts for against one across them, when the rows of one are matched to the other's."""


class _TooSharp(Exception):
    """The argument is the row of the sketch that could not be kept to."""


def _resample(rows: Array, spacing: float) -> Array:
    lengths = arc_lengths(rows)
    places = np.linspace(0, lengths[-1], max(math.ceil(lengths[-1] / spacing), 4) + 1)
    return np.column_stack([np.interp(places, lengths, column) for column in rows.T])


def furthest_apart(rows: Array, others: Array) -> tuple[float, Array]:
    """Return the furthest (m) that either of two paths lies from the other, and where."""
    first, second = rows[:, :2], others[:, :2]
    distances = np.concatenate(
        [scipy.spatial.KDTree(second).query(first)[0], scipy.spatial.KDTree(first).query(second)[0]]
    )
    return float(distances.max()), np.concatenate([first, second])[np.argmax(distances)]


def _fit_leg(poses: Array, first: Pose | None, last: float | None, rules: Rules, hold: float) -> Array:
    """Return a leg along that of a sketch, from the pose `first` and to the heading `last` where these are given."""
    given, direction = _resample(poses[:, :2], rules.spacing), float(poses[0, WAY])
    blur = min(0.15 * rules.radius / rules.spacing, (len(given) - 1) / 4)
    pad = math.ceil(4 * blur)
    padded = np.pad(given, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    points = scipy.ndimage.gaussian_filter1d(padded, blur, axis=0)[pad:-pad]
    dx, dy = np.gradient(points, axis=0).T
    yaw = np.unwrap(np.arctan2(direction * dy, direction * dx))
    curvature = np.clip(direction * np.gradient(yaw) / np.maximum(np.hypot(dx, dy), 1e-9), -rules.right, rules.left)
    leg = np.column_stack([points, yaw, 0.9 * curvature, np.full(len(points), direction)])
    leg = bend_to(
        leg, first or leg[0], leg[-1] if last is None else pose_of(np.append(points[-1], last)), rules.radius / 2
    )
    shape = Shape(math.nan if rules.steers_at_rest else 0.0, first is None, last is None, hold, ease=0.75)
    gentler = rules._replace(left=0.95 * rules.left, right=0.95 * rules.right)
    nothing = index_points(np.zeros((0, 2)), 1.0)
    fitted = smooth(leg, shape, nothing, gentler, ANYWHERE, FIT_PASSES)
    if fitted is None:  # The planner's own paths use all the curvature there is.
        fitted = smooth(leg, shape, nothing, rules, ANYWHERE, FIT_PASSES)
    strayed, place = math.inf, given[np.argmax(np.abs(np.gradient(yaw)))]
    if fitted is not None:
        strayed, place = furthest_apart(fitted, given)
    if fitted is None or strayed > STRAY * rules.radius:
        raise _TooSharp(poses[nearest_row(poses, *place)])
    return fitted


def _nearest_in_order(rows: Array, others: Array) -> NDArray[np.int64]:
    """Return the nearest of the `others` to each row, on the same pass if they go over the same ground again."""
    lengths, theirs = arc_lengths(rows), arc_lengths(others)
    tree = scipy.spatial.KDTree(np.column_stack([others[:, :2], ORDER * theirs]))
    return np.asarray(tree.query(np.column_stack([rows[:, :2], ORDER * lengths * theirs[-1] / lengths[-1]]))[1])


def _marked(leg: Array, poses: Array, top_speed: float) -> Array:
    """Return a fitted leg with the speeds and the stops of its sketch."""
    rows, lengths = np.maximum.accumulate(_nearest_in_order(poses, leg)), arc_lengths(leg)
    rows[[0, -1]] = 0, len(leg) - 1
    dwells = np.zeros(len(leg))
    np.maximum.at(dwells, rows, poses[:, STOP])
    return np.column_stack([leg, np.interp(lengths, lengths[rows], poses[:, SPEED].clip(max=top_speed)), dwells])


def _fit_legs(rows: Array, headings: dict[int, float], rules: Rules, top_speed: float, hold: float) -> Array:
    """Return the rows of a line along a sketch. A leg ends with its last point's heading, if it can."""
    legs: list[Array] = []
    for poses in legs_of(rows):
        first, last = pose_of(legs[-1][-1]) if legs else None, headings.get(int(poses[-1, SOURCE]), math.nan)
        dx, dy = poses[0, WAY] * (poses[-1, :2] - poses[-2, :2])
        fitted = None
        if abs(wrap(last - math.atan2(dy, dx))) < 0.4:
            with contextlib.suppress(_TooSharp):
                fitted = _fit_leg(poses, first, last, rules, hold)
        leg = _marked(_fit_leg(poses, first, None, rules, hold) if fitted is None else fitted, poses, top_speed)
        if legs:  # A stop at a cusp is made once, on arriving.
            legs[-1][-1, DWELL], leg[0, DWELL] = max(legs[-1][-1, DWELL], leg[0, DWELL]), 0.0
        legs.append(leg)
    return np.concatenate(legs)


def _fit_loop(rows: Array, rules: Rules, top_speed: float, hold: float) -> Array:
    """Return the rows of a closed line along a sketch that ends with its first point."""
    lengths = arc_lengths(rows)
    starts, total = lengths[leg_starts(rows[:-1], WAY)], lengths[-1]
    longest = int(np.argmax(np.diff(starts)))
    seam, pad = starts[longest : longest + 2].mean(), min(OVERLAP * rules.radius, 0.45 * np.diff(starts)[longest])
    laps = np.concatenate([rows[:-1], rows[:-1], rows[:-1], rows[:1]])
    fitted = _fit_legs(_between(laps, total + seam - pad, 2 * total + seam + pad), {}, rules, top_speed, hold)
    lengths = arc_lengths(fitted)
    first, blended = np.searchsorted(lengths, [0.75 * pad, 1.25 * pad]).tolist()
    late = int(np.searchsorted(lengths, lengths[-1] - 2 * pad))
    again = late + nearest_row(fitted[late:], *fitted[first, :2])
    s = lengths[again] + fitted[again, DIRECTION] * pose_of(fitted[again]).inverse().compose(pose_of(fitted[first])).x
    # The second fit of the seam fades into the first.
    along, loop = (
        lengths[first:blended] - lengths[first],
        fitted[first : np.searchsorted(lengths, s - rules.spacing / 4)],
    )
    other = np.column_stack([np.interp(s + along, lengths, fitted[:, column]) for column in range(CURVATURE + 1)])
    difference = other - loop[: len(along), : CURVATURE + 1]
    difference[:, YAW] -= math.tau * round(difference[0, YAW] / math.tau)
    loop[: len(along), : CURVATURE + 1] += difference * (1 + np.cos(math.pi * along / along[-1]))[:, None] / 2
    return loop


def _between(rows: Array, first: float, last: float) -> Array:
    """Return a sketch from one arc length (m) to another."""
    lengths = arc_lengths(rows)
    low, high = np.searchsorted(lengths, [first + 1e-6, last - 1e-6]).tolist()
    part = rows[low - 1 : high + 1].copy()
    part[[0, -1], :2] = np.column_stack([np.interp([first, last], lengths, rows[:, axis]) for axis in (0, 1)])
    part[[0, -1], STOP] = 0.0
    return part


def fit(route: Route, car: Pose, rules: Rules, top_speed: float) -> Line | None:
    """Return a line that the car can drive along a route, or None if that leads nowhere.

    Raises `PlanningError` if the car would have to leave the route by more than `STRAY`, or reverse when it may not.
    """
    is_loop = route.laps is not None
    route = closed(route, rules) if is_loop else route
    rows, exact = sketch(route, car, rules)
    if arc_lengths(rows)[-1] < (2 if is_loop else SHORTEST) * rules.radius:
        if is_loop:
            raise PlanningError(Failure.INVALID_PATH, "the route is too short to have laps")
        return None
    if rows[:, WAY].min() < 0 and rules.reverse == math.inf:
        where = route.name_of(int(rows[rows[:, WAY].argmin(), SOURCE]))
        raise PlanningError(Failure.INVALID_PATH, f"at {where} the path reverses, and the vehicle file forbids that")
    headings = dict(enumerate(route.headings.tolist())) if exact and route.headings is not None else {}
    if (last := final_heading(route)) is not None:
        headings[int(rows[-1, SOURCE])] = last
    hold = HOLD if route.headings is None or route.directions is None else HOLD_DRIVEN
    try:
        fitted = (
            _fit_loop(rows, rules, top_speed, hold) if is_loop else _fit_legs(rows, headings, rules, top_speed, hold)
        )
    except _TooSharp as sharp:
        (x, y), where = sharp.args[0][:2], route.name_of(int(sharp.args[0][SOURCE]))
        raise PlanningError(
            Failure.INVALID_PATH,
            f"near ({x:.2f}, {y:.2f}), at {where}, the path turns more sharply than the car, "
            f"whose radius is {rules.radius:.2f} m",
        ) from None
    return Line(fitted, is_loop)
