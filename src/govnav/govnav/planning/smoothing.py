"""Smooths one leg by sequential quadratic programming with OSQP.

The leg is a uniform cubic B-spline, so its curvature is continuous whatever the solver returns. The unknowns move the
control points sideways. The cost is length, curvature, its slope and lack of clearance. Curvature and its slope are
bounded.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import osqp
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.mapping.obstacles import Obstacles, buckets_around
from govnav.planning.path import CURVATURE, DIRECTION, YAW, X, Y, assess
from govnav.planning.rules import Ends, Rules, wanted_clearance

KNOT_SPACING = 0.27
"""In turning radii."""
BEND, WEAVE, CROWD = 10.0, 2.5, 1.2
"""Weights, against length, of curvature, its slope and lack of clearance, each relative to its scale."""
SHARE = 0.97
"""Of the limits that the linearized problem may use."""
Sparse = tuple[Array, NDArray[np.int32], NDArray[np.int32]]


class Shape(NamedTuple):
    """What may change. `curvature` (1/m) is the one to start with, NaN for any.

    `free_start` and `free_end` release the headings there. `hold` is the weight that keeps the leg where it is.
    A pass need only bring curvature and slope down to the share `ease` of what they are. A leg with a `straight_end`
    ends with no curvature.
    """

    curvature: float
    free_start: bool = False
    free_end: bool = False
    hold: float = 0.0
    ease: float = 0.0
    straight_end: bool = False


@kernel
def _control_points(leg: Array, shape: Shape, rules: Rules) -> Array:
    """Return the control points of a spline close to a leg, with exactly its first and last poses."""
    lengths = np.zeros(len(leg))
    for i in range(1, len(leg)):
        lengths[i] = lengths[i - 1] + math.hypot(leg[i, X] - leg[i - 1, X], leg[i, Y] - leg[i - 1, Y])
    count = max(math.ceil(lengths[-1] / (KNOT_SPACING * rules.radius)), 7)
    step, direction, points, row = lengths[-1] / count, leg[0, DIRECTION], np.empty((count + 3, 2)), 0
    for knot in range(count + 1):
        while row < len(leg) - 2 and lengths[row + 1] < knot * step:
            row += 1
        gap = max(lengths[row + 1] - lengths[row], 1e-12)
        share = (knot * step - lengths[row]) / gap
        x, y = (
            leg[row, X] + share * (leg[row + 1, X] - leg[row, X]),
            leg[row, Y] + share * (leg[row + 1, Y] - leg[row, Y]),
        )
        yaw = leg[row, YAW] + share * (leg[row + 1, YAW] - leg[row, YAW])
        bend = leg[row, CURVATURE] + share * (leg[row + 1, CURVATURE] - leg[row, CURVATURE])
        if knot == 0 and not math.isnan(shape.curvature):
            bend = shape.curvature
        if knot == count and shape.straight_end:
            bend = 0.0
        cos, sin, sag = math.cos(yaw), math.sin(yaw), share * (1 - share) * gap * gap * bend / 2
        for side in range(-1, 2):
            if knot in (0, count) or (side == 0 and 1 < knot < count - 1):
                along, across = side * step * direction, step * step * bend * (side * side / 2 - 1 / 6) - sag
                points[knot + 1 + side, 0] = x + cos * along - sin * across
                points[knot + 1 + side, 1] = y + sin * along + cos * across
    return points


@kernel
def _freedoms(points: Array, shape: Shape) -> Array:
    """Return the vector along which each control point moves with its unknown.

    The three points at either end share one unknown, which changes the curvature there, or else the heading.
    """
    moves, last = np.empty((len(points), 2)), len(points) - 1
    for j in range(len(points)):
        centre, scale = (1 if j < 3 else last - 1 if j > last - 3 else j), 1.0
        if j < 3 or j > last - 3:
            scale = (
                float(j - centre) if (shape.free_start if j < 3 else shape.free_end) else 1.5 * abs(j - centre) - 0.5
            )
        if (j < 3 and not shape.free_start and not math.isnan(shape.curvature)) or (
            j > last - 3 and shape.straight_end
        ):
            scale = 0.0
        dx, dy = points[centre + 1, 0] - points[centre - 1, 0], points[centre + 1, 1] - points[centre - 1, 1]
        scale /= max(math.hypot(dx, dy), 1e-12)
        moves[j, 0], moves[j, 1] = -dy * scale, dx * scale
    return moves


@leaf
def _unknown(point: int, count: int) -> int:
    return min(max(point - 2, 0), count - 5)


@leaf
def _knot(points: Array, knot: int) -> tuple[float, float, float, float, float, float]:
    """Return the spline's position, and its first and second derivatives by the knot's index."""
    ax, bx, cx = points[knot, 0], points[knot + 1, 0], points[knot + 2, 0]
    ay, by, cy = points[knot, 1], points[knot + 1, 1], points[knot + 2, 1]
    return (
        (ax + 4 * bx + cx) / 6,
        (ay + 4 * by + cy) / 6,
        (cx - ax) / 2,
        (cy - ay) / 2,
        ax - 2 * bx + cx,
        ay - 2 * by + cy,
    )


@leaf
def _add_bend(row: Array, first: int, points: Array, moves: Array, knot: int, sign: float) -> None:
    """Add a knot's curvature to `row[4]`, and its gradient by the unknowns from `first` on to `row[:4]`."""
    _, _, dx, dy, ddx, ddy = _knot(points, knot)
    squared = dx * dx + dy * dy
    cubed = squared * math.sqrt(squared)
    bend = (dx * ddy - dy * ddx) / cubed
    row[4] += sign * bend
    for side in range(-1, 2):
        mx, my = moves[knot + 1 + side, 0], moves[knot + 1 + side, 1]
        change = (side / 2 * (mx * ddy - my * ddx) + (3 * side * side - 2) * (dx * my - dy * mx)) / cubed
        change -= 1.5 * side * bend * (dx * mx + dy * my) / squared
        row[_unknown(knot + 1 + side, len(points)) - first] += sign * change


@leaf
def _add_square(band: Array, linear: Array, row: Array, first: int, weight: float) -> None:
    """Add the weighted square of a row's affine function to the cost."""
    for a in range(4):
        linear[first + a] += weight * row[a] * row[4]
        for b in range(a + 1):
            band[first + a, a - b] += weight * row[a] * row[b]


@leaf
def _nearest_by_quarter(
    nearest: Array, obstacles: Obstacles, rules: Rules, x: float, y: float, cos: float, sin: float, reach: float
) -> None:
    """For each quarter of the body, note the nearest point's distance, and how it grows as the body moves."""
    body, middle = rules.body, (rules.body.front - rules.body.rear) / 2
    around = reach + math.hypot(body.front - middle, body.side)
    low, top, first, last = buckets_around(obstacles, x + middle * cos, y + middle * sin, around, around)
    for quarter in range(4):
        nearest[quarter, 0] = reach
    for row in range(low, top):
        base = row * obstacles.columns
        for i in range(obstacles.starts[base + first], obstacles.starts[base + last]):
            dx, dy = obstacles.points[i, 0] - x, obstacles.points[i, 1] - y
            along, across = dx * cos + dy * sin, dy * cos - dx * sin
            ex, ey = min(max(along, -body.rear), body.front) - along, min(max(across, -body.side), body.side) - across
            distance, quarter = math.sqrt(ex * ex + ey * ey), 2 * int(along > middle) + int(across > 0)
            if distance > 0:
                ex, ey = ex / distance, ey / distance
            else:
                distance, ey = abs(across) - body.side, -math.copysign(1.0, across)
            if distance < nearest[quarter, 0]:
                nearest[quarter, 0], nearest[quarter, 3] = distance, ey * along - ex * across
                nearest[quarter, 1], nearest[quarter, 2] = ex * cos - ey * sin, ex * sin + ey * cos


@kernel
def _pose_problem(
    points: Array, moves: Array, obstacles: Obstacles, rules: Rules, shape: Shape, direction: float, urge: Array
) -> tuple[Sparse, Array, Sparse, Array, Array]:
    """Linearize about the control points, and return OSQP's P, q, A, l and u. `urge` weights each knot's clearance.

    The unknowns are the moves (m), then each knot's lack of clearance.
    """
    knots, free = len(points) - 2, len(points) - 4
    step = math.hypot(points[2, 0] - points[0, 0], points[2, 1] - points[0, 1]) / 2
    trust, radius = min(0.45 * rules.radius, 1.8 * step), rules.radius
    band, linear = np.zeros((free + knots + 4, 4)), np.zeros(free + knots + 4)
    rows, places, count, size = np.zeros((8 * knots, 7)), np.zeros((8 * knots, 2), np.int64), 0, free
    row, nearest, wanted = np.zeros(5), np.zeros((4, 4)), wanted_clearance(rules, direction)
    left, right = (rules.left, rules.right) if direction > 0 else (rules.right, rules.left)

    for j in range(free):
        band[j, 0] += step * (0.02 + shape.hold) / radius**2
        rows[count, 0], rows[count, 5], rows[count, 6], places[count, 0] = 1.0, -trust, trust, j
        count += 1
    for j in range(len(points) - 1):
        first = _unknown(j, len(points))
        dx, dy = points[j + 1, 0] - points[j, 0], points[j + 1, 1] - points[j, 1]
        chord = max(math.hypot(dx, dy), 1e-12)
        row[:] = 0.0
        for k, sign in ((j, -1.0), (j + 1, 1.0)):
            row[_unknown(k, len(points)) - first] += sign * (dx * moves[k, 1] - dy * moves[k, 0]) / chord
            if 0 < j < len(points) - 2:
                linear[_unknown(k, len(points))] += sign * (dx * moves[k, 0] + dy * moves[k, 1]) / chord
        _add_square(band, linear, row, first, 1 / chord)
    for knot in range(knots):
        first = _unknown(knot, len(points))
        x, y, dx, dy, _, _ = _knot(points, knot)
        speed = math.hypot(dx, dy)
        for order in range(2 if knot < knots - 1 else 1):
            bound = rows[count]
            _add_bend(bound, first, points, moves, knot, 1.0 - 2 * order)
            high, low, weight = SHARE * left, SHARE * right, BEND * step * radius**2
            if order:
                _add_bend(bound, first, points, moves, knot + 1, 1.0)
                high = low = 0.93 * SHARE * rules.slope * speed
                weight = WEAVE * radius**4 / step
            _add_square(band, linear, bound, first, weight)
            if order or knot or math.isnan(shape.curvature):
                now = shape.ease * abs(bound[4])
                bound[5], bound[6] = -max(low, now) - bound[4], max(high, now) - bound[4]
            else:
                bound[5], bound[6] = -1e9, 1e9
            for k in range(7):
                bound[k] *= step * step
            places[count, 0] = first
            count += 1

        reach = wanted + 0.7 * trust
        cos, sin = direction * dx / speed, direction * dy / speed
        _nearest_by_quarter(nearest, obstacles, rules, x, y, cos, sin, reach)
        before = count
        for quarter in range(4):
            if nearest[quarter, 0] < reach and knot and urge[knot]:
                for side in range(-1, 2):
                    mx, my = moves[knot + 1 + side, 0], moves[knot + 1 + side, 1]
                    change = (4 - 3 * side * side) / 6 * (nearest[quarter, 1] * mx + nearest[quarter, 2] * my)
                    change += nearest[quarter, 3] * side / 2 * (dx * my - dy * mx) / speed**2
                    rows[count, _unknown(knot + 1 + side, len(points)) - first] += change
                rows[count, 5], rows[count, 6] = wanted - nearest[quarter, 0], 1e30
                places[count, 0], places[count, 1] = first, size
                count += 1
        if count > before:
            band[size, 0] = 2 * CROWD * urge[knot] * step / (rules.ample - rules.least) ** 2
            size += 1
    return (
        _upper_triangle(band, size),
        linear[:size],
        _columns(rows, places, count, free, size),
        rows[:count, 5],
        rows[:count, 6],
    )


@kernel
def _upper_triangle(band: Array, size: int) -> Sparse:
    """Return a banded matrix in compressed columns; `band[j, k]` is its entry `k` rows above the diagonal."""
    values, indices, starts = np.empty(4 * size), np.empty(4 * size, np.int32), np.zeros(size + 1, np.int32)
    count = 0
    for j in range(size):
        for k in range(min(j, 3), -1, -1):
            if band[j, k]:
                values[count], indices[count] = band[j, k], j - k
                count += 1
        starts[j + 1] = count
    return values[:count], indices[:count], starts


@kernel
def _columns(rows: Array, places: NDArray[np.int64], count: int, free: int, size: int) -> Sparse:
    """Return the constraints in compressed columns. `places` holds each row's first unknown, and its slack or 0."""
    values, indices, starts = np.empty(5 * count), np.empty(5 * count, np.int32), np.zeros(size + 2, np.int32)
    for fill in (0, 1):
        for i in range(count):
            for k in range(5):
                value = rows[i, k] if k < 4 else 1.0 if places[i, 1] >= free else 0.0
                column = places[i, 0] + k if k < 4 else places[i, 1]
                if value:
                    if fill:
                        values[starts[column + 1]], indices[starts[column + 1]] = value, i
                    starts[column + 2 - fill] += 1
        for column in range(2, 2 if fill else size + 2):
            starts[column] += starts[column - 1]
    return values[: starts[size]], indices[: starts[size]], starts[: size + 1]


@kernel
def _sample(
    points: Array, moves: Array, offsets: Array, yaw: float, direction: float, rules: Rules
) -> tuple[Array, float]:
    """Move the control points, and return the spline's leg and the largest share of a limit that it uses.

    Headings are unwrapped from `yaw`.
    """
    spans, longest = len(points) - 3, 0.0
    for j in range(len(points)):
        offset = offsets[_unknown(j, len(points))]
        points[j, 0] += offset * moves[j, 0]
        points[j, 1] += offset * moves[j, 1]
        longest = max(
            longest, math.hypot(points[j, 0] - points[max(j - 1, 0), 0], points[j, 1] - points[max(j - 1, 0), 1])
        )
    each = math.ceil(longest / rules.spacing)
    leg, used = np.empty((spans * each + 1, 5)), 0.0
    for i in range(len(leg)):
        span = min(i // each, spans - 1)
        t = i / each - span
        x, y, dx, dy, ddx, ddy = _knot(points, span)
        _, _, _, _, jx, jy = _knot(points, span + 1)
        jx, jy = jx - ddx, jy - ddy
        x, y = x + t * (dx + t * (ddx / 2 + t * jx / 6)), y + t * (dy + t * (ddy / 2 + t * jy / 6))
        dx, dy, ddx, ddy = dx + t * (ddx + t * jx / 2), dy + t * (ddy + t * jy / 2), ddx + t * jx, ddy + t * jy
        yaw += (math.atan2(direction * dy, direction * dx) - yaw + math.pi) % math.tau - math.pi
        bend = direction * (dx * ddy - dy * ddx) / max(math.hypot(dx, dy), 1e-9) ** 3
        leg[i, X], leg[i, Y], leg[i, YAW], leg[i, CURVATURE], leg[i, DIRECTION] = x, y, yaw, bend, direction
        if i:
            gap = max(math.hypot(x - leg[i - 1, X], y - leg[i - 1, Y]), 1e-9)
            left, right = max(rules.left, leg[0, CURVATURE]), max(rules.right, -leg[0, CURVATURE])
            used = max(used, bend / left, -bend / right, abs(bend - leg[i - 1, CURVATURE]) / (gap * rules.slope))
    return leg, max(used, leg[0, CURVATURE] / rules.left - 0.03, -leg[0, CURVATURE] / rules.right - 0.03)


def solve(cost: Sparse, linear: Array, constraints: Sparse, low: Array, high: Array, accuracy: float) -> Array | None:
    """Return OSQP's solution, or None if it has none."""
    size, solver = len(linear), osqp.OSQP(algebra="builtin")
    try:
        solver.setup(
            csc_matrix(cost, shape=(size, size)),
            linear,
            csc_matrix(constraints, shape=(len(low), size)),
            low,
            high,
            verbose=False,
            eps_abs=accuracy,
            eps_rel=2e-4,
            max_iter=600,
            rho=2.0,
            scaling=0,
            adaptive_rho_interval=20,
            check_termination=10,
            check_dualgap=False,
        )
        result = solver.solve(raise_error=False)
    except Exception:  # Its versions raise different classes, and any failure has the same remedy.
        return None
    # An inaccurate answer is worth trying, since every leg is checked.
    usable = result.info.status.startswith(("solved", "maximum")) and np.isfinite(result.x).all()
    return np.asarray(result.x) if usable else None


def smooth(leg: Array, shape: Shape, obstacles: Obstacles, rules: Rules, ends: Ends, passes: int = 5) -> Array | None:
    """Return a leg between the same poses that keeps the limits and the clearance, or None if none was found."""
    direction, yaw, best = float(leg[0, DIRECTION]), float(leg[0, YAW]), None
    points = _control_points(leg, shape, rules)
    urge = np.ones(len(points) - 2)
    for turn in range(passes):
        step, moves = math.dist(points[0], points[2]) / 2, _freedoms(points, shape)
        offsets = solve(
            *_pose_problem(points, moves, obstacles, rules, shape, direction, urge), 0.01 * step**2 / rules.radius
        )
        if offsets is None:
            break
        leg, used = _sample(points, moves, offsets, yaw, direction, rules)
        spare = assess(leg, obstacles, rules, ends)[:, 1]
        moved = np.abs(offsets[: len(points) - 4]).max()
        if used <= 1 and spare.min() >= 0:
            best = leg
            if turn or moved < 0.25 * rules.radius:
                break
        tight = np.flatnonzero(spare < 0.15 * rules.least) * (len(urge) - 1) / (len(leg) - 1)
        urge[np.concatenate([np.floor(tight), np.ceil(tight)]).astype(int)] *= 6
        if shape.ease:
            points = _control_points(leg, shape, rules)
            urge = np.interp(np.linspace(0, 1, len(points) - 2), np.linspace(0, 1, len(urge)), urge)
    return best
