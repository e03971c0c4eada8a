"""The goals and paths that are refused at once."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import arc_lengths
from govnav.planning.route import Route
from govnav.planning.rules import Rules, derive_rules
from govnav.vehicle import Vehicle
from govnav.vehicle.plausibility import widest_tolerance

MAX_DISTANCE = 18_000
"""Map cells from the car to a goal, a via position or the nearest point of a path: 900 m at 0.05 m."""
MAX_LENGTH = 200_000
"""Map cells along a path that is to be followed: 10 km at 0.05 m."""
MAX_DETOUR = 6_000
"""Map cells beyond the start and the goal within which obstacles are planned round: 300 m at 0.05 m."""
MAX_POSES = 200_000
MAX_VIA = 1_000


def check_goal(goal: Goal) -> Goal:
    """Return the goal with plain floats, or raise `PlanningError`."""
    if len(goal.via) > MAX_VIA:
        raise PlanningError(Failure.INVALID_GOAL, f"the goal has {len(goal.via):,} via poses; the limit is {MAX_VIA:,}")
    via = tuple((float(point[0]), float(point[1])) for point in goal.via)
    if not all(map(math.isfinite, (goal.x, goal.y, goal.yaw or 0.0, *(value for point in via for value in point)))):
        raise PlanningError(Failure.INVALID_GOAL, "the goal holds a number that is not finite")
    yaw = None if goal.yaw is None else math.remainder(goal.yaw, math.tau)
    return replace(goal, x=float(goal.x), y=float(goal.y), yaw=yaw, via=via)


def with_tolerance(vehicle: Vehicle, tolerance: tuple[float, float]) -> Vehicle:
    """Return the vehicle with a goal's own tolerance (m, rad), or raise `PlanningError`."""
    position, heading = map(float, tolerance)
    widest = widest_tolerance(vehicle)
    if not (0 < position <= widest and 0 < heading <= math.pi):
        raise PlanningError(
            Failure.INVALID_GOAL,
            f"a tolerance must be above 0 and at most {widest:.3g} m and pi rad, not {position:g} and {heading:g}",
        )
    goal = vehicle.goal.model_copy(update={"position": position, "heading": heading})
    rules = derive_rules(changed := vehicle.model_copy(update={"goal": goal}))
    if min(rules.position_tolerance, rules.heading_tolerance) <= 0:
        raise PlanningError(
            Failure.INVALID_GOAL,
            f"a tolerance of {position:g} m and {heading:g} rad is finer than the odometry, whose errors are "
            f"{vehicle.odometry.position_error:g} m on each axis and {vehicle.odometry.heading_error:g} rad",
        )
    return changed


def check_route(given: Route | Array, rules: Rules) -> Route:
    """Return a copy of a route or of a path's rows, with plain floats, or raise `PlanningError`."""
    route = given if isinstance(given, Route) else Route(given)
    rows = np.array(route.points, dtype=float)
    if not rows.size:
        raise PlanningError(Failure.INVALID_PATH, "the path is empty")
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise PlanningError(Failure.INVALID_PATH, f"a path needs rows of x, y and perhaps yaw, not shape {rows.shape}")
    if len(rows) > MAX_POSES:
        raise PlanningError(Failure.INVALID_PATH, f"the path has {len(rows):,} poses; the limit is {MAX_POSES:,}")
    route = replace(route, points=rows[:, :2], headings=rows[:, 2] if rows.shape[1] == 3 else route.headings)
    headings, speeds, directions, stops, _ = (
        _column(route, name) for name in ("headings", "speeds", "directions", "stops", "rows")
    )
    _refuse_any(route, ~np.isfinite(route.points.sum(axis=1)), "a position that is not finite")
    if directions is not None:
        _refuse_any(route, np.abs(directions) != 1, "a direction that is neither 1 nor -1")
    if stops is not None:
        _refuse_any(route, ~(stops >= 0), "a stop that is no length of time")
    if route.laps is not None and not (route.laps >= 1 and (math.isinf(route.laps) or route.laps % 1 == 0)):
        raise PlanningError(Failure.INVALID_PATH, f"laps must be a whole number from 1 on, not {route.laps:g}")
    with np.errstate(over="ignore"):
        length, limit = arc_lengths(rows)[-1], MAX_LENGTH * rules.spacing
    if length > limit:
        raise PlanningError(Failure.TOO_FAR, f"the path is {length:,.6g} m long; the limit is {limit:,.0f} m")
    headings = None if headings is None else np.where(np.isfinite(headings), headings, np.nan)
    speeds = None if speeds is None else np.abs(speeds)
    names = np.arange(1, len(rows) + 1) if route.rows is None else route.rows
    return replace(route, headings=headings, speeds=speeds, directions=directions, stops=stops, rows=names)


def _column(route: Route, name: str) -> Array | None:
    if (given := getattr(route, name)) is None:
        return None
    if (values := np.array(given, dtype=float)).shape != (len(route.points),):
        raise PlanningError(
            Failure.INVALID_PATH, f"the path has {len(route.points)} points, but {name} of shape {values.shape}"
        )
    return values


def _refuse_any(route: Route, wrong: NDArray[np.bool_], what: str) -> None:
    if wrong.any():
        raise PlanningError(Failure.INVALID_PATH, f"{route.name_of(int(wrong.argmax()))} of the path has {what}")


def check_reach(car: Pose, rows: Array, rules: Rules, slack: float = 1.0) -> None:
    """Raise `PlanningError` if any of the rows, which begin (x, y), is more than `slack` times too far away."""
    distance, limit = np.hypot(rows[:, 0] - car.x, rows[:, 1] - car.y).max(), MAX_DISTANCE * rules.spacing
    if distance > slack * limit:
        raise PlanningError(
            Failure.TOO_FAR, f"the way leads {distance:,.6g} m from the car; the limit is {limit:,.0f} m"
        )
