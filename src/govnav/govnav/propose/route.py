"""From a plan, which nothing vouches for, to the legs that the governor commits to."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from govnav.errors import GovnavError
from govnav.geometry import Array, Pose
from govnav.leg import Leg
from govnav.messages import Plan
from govnav.propose.frenet import project
from govnav.reasons import Reason

MAX_ROWS = 200_000
"""The most poses in a plan, and the most rows in its legs."""
RUN_UP, RUN_OUT = 16, 64
"""Rows that continue a leg's first and last arcs."""
LARGEST_SIDE_STEP = 0.3
"""The sine of the largest angle between a plan's heading and the way that it moves."""
CURVATURE, SLOPE = range(2)
"""The columns of a leg's shape."""
JOIN_OFFSET, JOIN_HEADING = 2.0, 0.15
"""Spacings and radians within which a plan is tried as a continuation. The certificate pays for any difference."""


class PlanRefused(GovnavError):
    """The plan cannot be followed from where the car is."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.text)
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Piece:
    """The poses of a plan between two cusps, with unwrapped headings, their arc lengths and their speeds (m/s)."""

    direction: int
    poses: Array
    lengths: Array
    speeds: Array

    def speeds_at(self, places: Array) -> Array:
        """Return the limit at these arc lengths, which is the lower of those of the poses to either side."""
        after = np.searchsorted(self.lengths, places)
        return np.asarray(np.minimum(self.speeds.take(after - 1, mode="clip"), self.speeds.take(after, mode="clip")))

    def rows(self, places: Array) -> Array:
        """Return (x, y, yaw, curvature) at these arc lengths. Beyond either end the arc there goes on."""
        yaw, length = self.poses[:, 2], self.lengths[-1]
        turn = np.gradient(yaw, self.lengths, edge_order=2 if len(yaw) > 2 else 1)
        slopes = np.column_stack([self.direction * np.cos(yaw), self.direction * np.sin(yaw), turn])
        poses, rates = _hermite(self.lengths, self.poses, slopes, inside := np.clip(places, 0, length))
        rows = np.column_stack([poses, self.direction * rates[:, 2]])
        beyond = self.direction * (places - inside)
        swept = beyond * rows[:, 3]
        chord = beyond * np.sinc(swept / math.tau)
        rows[:, 0] += chord * np.cos(rows[:, 2] + swept / 2)
        rows[:, 1] += chord * np.sin(rows[:, 2] + swept / 2)
        rows[:, 2] += swept
        return rows


@dataclass(frozen=True, eq=False)
class Route:
    """The leg being driven, with its `shape` and the plan's `speeds` at its nodes, and the pieces after it."""

    plan_id: int
    leg_index: int
    leg_id: int
    leg: Leg
    shape: Array
    speeds: Array
    later: tuple[Piece, ...]
    cancelled: bool = False

    def cut(self, plan_id: int, end: float) -> Route:
        """Return the route that an empty plan leaves: this leg, up to `end`."""
        leg = replace(self.leg, end=min(end, self.leg.end))
        return replace(self, plan_id=plan_id, leg=leg, later=(), cancelled=True)


def split(plan: Plan, spacing: float) -> tuple[Piece, ...]:
    """Return a plan's pieces, or raise `PlanRefused`. A plan that goes nowhere has none."""
    poses = np.array(plan.poses, dtype=np.float64)
    if poses.size == 0:
        return ()
    if poses.ndim != 2 or poses.shape[1] != 3 or len(poses) > MAX_ROWS or not (np.abs(poses) < 1e8).all():
        raise PlanRefused(Reason.PLAN_INVALID)
    speeds = np.full(len(poses), math.inf) if plan.speeds is None else np.array(plan.speeds, dtype=np.float64)
    if speeds.shape != (len(poses),) or not (speeds > 0).all():
        raise PlanRefused(Reason.PLAN_INVALID)
    distinct = np.append(True, np.hypot(*np.diff(poses[:, :2], axis=0).T) > 0.01 * spacing)
    poses, speeds = poses[distinct], speeds[distinct]
    poses[:, 2] = np.unwrap(poses[:, 2])
    if len(poses) < 2:
        return ()
    turn = np.diff(poses[:, 2])
    steps = np.diff(poses[:, 0] + 1j * poses[:, 1]) * np.exp(-1j * (poses[:-1, 2] + turn / 2))
    lengths = np.append(0.0, np.cumsum(np.abs(steps) / np.sinc(turn / math.tau)))
    sideways = np.abs(steps.imag) > LARGEST_SIDE_STEP * np.abs(steps) + 0.05 * spacing
    if sideways.any() or lengths[-1] > MAX_ROWS * spacing:
        raise PlanRefused(Reason.PLAN_INVALID)
    directions = np.where(steps.real >= 0, 1, -1)
    cusps = [0, *(np.flatnonzero(np.diff(directions)) + 1).tolist(), len(poses) - 1]
    pieces = []
    for first, last in pairwise(cusps):
        # Poses that nearly coincide would turn rounding into curvature.
        marks = np.arange(lengths[first], lengths[last] - spacing / 2, spacing / 2)
        kept = np.unique([first, *np.searchsorted(lengths, marks), last])
        if len(kept) > 2 and lengths[last] - lengths[kept[-2]] < spacing / 4:
            kept = np.delete(kept, -2)
        pieces.append(Piece(int(directions[first]), poses[kept], lengths[kept] - lengths[first], speeds[kept]))
    return tuple(pieces)


def begin(plan_id: int, leg_index: int, leg_id: int, pieces: tuple[Piece, ...], spacing: float) -> Route:
    """Return the route along the first of these pieces."""
    piece = pieces[0]
    places = spacing * np.arange(-RUN_UP, math.ceil(piece.lengths[-1] / spacing) + RUN_OUT)
    leg = Leg(piece.direction, spacing, float(places[0]), float(piece.lengths[-1]), piece.rows(places))
    return Route(plan_id, leg_index, leg_id, leg, _shape(leg), piece.speeds_at(places), pieces[1:])


def splice(route: Route, plan_id: int, pieces: tuple[Piece, ...], car: float, frozen: float) -> Route:
    """Return the route with a plan joined to it, or raise `PlanRefused`.

    Up to arc length `frozen` the leg stays as it is, since the controller may still be following the old one there.
    """
    leg, piece, spacing = route.leg, pieces[0], route.leg.spacing
    join = locate(leg, Pose(*piece.poses[0]), car - RUN_OUT * spacing)
    if piece.direction != leg.direction:
        return Route(plan_id, -1, route.leg_id, replace(leg, end=join), route.shape, route.speeds, pieces)
    end = join + float(piece.lengths[-1])
    first = max(int((car - leg.start) / spacing) - RUN_OUT, 0)
    kept = int(max(join - leg.start, frozen - leg.start + spacing) / spacing) + 1
    places = leg.start + spacing * np.arange(kept - 1, math.ceil((end - leg.start) / spacing) + RUN_OUT)
    if end < car or kept > len(leg.nodes) or len(places) < 2:
        raise PlanRefused(Reason.PLAN_DETACHED)
    rows = piece.rows(places - join)
    rows[:, 2] += math.tau * round((leg.nodes[kept - 1, 2] - rows[0, 2]) / math.tau)
    gap = rows[0] - leg.nodes[kept - 1]
    if math.hypot(gap[0], gap[1]) > JOIN_OFFSET * spacing or abs(gap[2]) > JOIN_HEADING:
        raise PlanRefused(Reason.PLAN_DETACHED)
    joined = Leg(leg.direction, spacing, leg.start + first * spacing, end, np.vstack([leg.nodes[first:kept], rows[1:]]))
    speeds = np.concatenate([route.speeds[first:kept], piece.speeds_at(places[1:] - join)])
    return Route(plan_id, 0, route.leg_id, joined, _shape(joined), speeds, pieces[1:])


def locate(leg: Leg, pose: Pose, earliest: float) -> float:
    """Return the first arc length from `earliest` on at which the leg passes a pose, or raise `PlanRefused`."""
    first = max(int((earliest - leg.start) / leg.spacing), 0)
    nodes = leg.nodes[first : int((leg.end - leg.start) / leg.spacing) + 4]
    near = np.hypot(nodes[:, 0] - pose.x, nodes[:, 1] - pose.y) < JOIN_OFFSET * leg.spacing
    near &= np.cos(nodes[:, 2] - pose.yaw) > math.cos(JOIN_HEADING)
    if not near.any():
        raise PlanRefused(Reason.PLAN_DETACHED)
    return project(leg, pose, leg.start + (first + int(near.argmax())) * leg.spacing).s


def is_on(leg: Leg, pose: Pose, s: float) -> bool:
    """Return whether a pose is near enough to a leg's arc length `s` to go on from there."""
    try:
        return abs(locate(leg, pose, s - 2 * leg.spacing) - s) < leg.spacing / 2
    except PlanRefused:
        return False


def _hermite(knots: Array, values: Array, slopes: Array, places: Array) -> tuple[Array, Array]:
    """Return a cubic Hermite spline's values and slopes. Importing scipy's would cost the governor 17 MB."""
    span = np.clip(np.searchsorted(knots, places, side="right") - 1, 0, len(knots) - 2)
    width, along = np.diff(knots)[span, None], (places - knots[span])[:, None]
    chord, first = (values[span + 1] - values[span]) / width, slopes[span]
    third = (first + slopes[span + 1] - 2 * chord) / width**2
    second = (chord - first) / width - third * width
    rates = first + along * (2 * second + 3 * along * third)
    return values[span] + along * (first + along * (second + along * third)), rates


def _shape(leg: Leg) -> Array:
    """Return, for each row but the last, the curvature and the size of its slope."""
    return np.column_stack([leg.nodes[:-1, 3], np.abs(np.diff(leg.nodes[:, 3])) / leg.spacing])
