"""What the planner asks of its map, for a car with given rules."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.mapping.obstacles import Obstacles
from govnav.mapping.occupancy import OccupancyGrid
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.mission.admission import MAX_DETOUR, check_reach
from govnav.planning.mission.region import shifts_within
from govnav.planning.rules import Rules
from govnav.planning.search.grid import find_route
from govnav.planning.stages import FAR_GREED, HORIZON


def obstacles_between(
    grid: OccupancyGrid, rules: Rules, start: tuple[float, ...], goal: Goal, extra: Array | None = None
) -> Obstacles:
    """Return the obstacles that matter on the way from a start to a goal, with the points `extra`."""
    ends = np.array([start[:2], *goal.via, (goal.x, goal.y)])
    check_reach(Pose(start[0], start[1], 0.0), ends, rules, 1.5)
    return grid.obstacles(ends, MAX_DETOUR * rules.spacing, extra)


def disc_route(
    grid: OccupancyGrid, rules: Rules, start: tuple[float, float], goal: tuple[float, float], radius: float
) -> Array:
    """Return rows of (x, y) along which a disc of this radius (m) gets from start to goal, by grid A*."""
    start, goal = (float(start[0]), float(start[1])), (float(goal[0]), float(goal[1]))
    greed = FAR_GREED if math.dist(start, goal) > HORIZON * rules.radius else 1.0
    route, _ = find_route(obstacles_between(grid, rules, start, Goal(*goal)), rules, start, goal, radius, greed=greed)
    return np.vstack([start, route[1:-1, :2], goal])


def check_free(grid: OccupancyGrid, rules: Rules, goal: Goal) -> None:
    """Raise `PlanningError` for a waypoint in a wall or a keep-out, or a goal whose whole tolerance is."""
    for stop in (stop for stop in goal.via if grid.is_solid(*stop) or grid.forbidden.is_solid(*stop)):
        raise PlanningError(Failure.GOAL_OCCUPIED, "a waypoint is in an obstacle of the map", stop)
    places = [(goal.x + shift.real, goal.y + shift.imag) for shift in shifts_within(rules).tolist()]
    if all(grid.forbidden.is_solid(*place) for place in places):
        raise PlanningError(Failure.GOAL_OCCUPIED, "the goal is in a keep-out", lasting=True)
    if all(grid.is_solid(*place) for place in places):
        raise PlanningError(Failure.GOAL_OCCUPIED, "the goal is in an obstacle of the map")
