"""The goals that take a car into a dock and out again. Lining up and trying again are the planner's."""

from __future__ import annotations

import math

from govnav.geometry import Pose, wrap
from govnav.planning.goal import Goal
from govnav.vehicle import Vehicle

POSITION, HEADING = 0.02, 0.03
"""m and rad, the tolerance of a dock unless another is given. Charging contacts are made for about this much."""
MEASURABLE = 2.0
"""The least default tolerance, in errors of the odometry. Those take up to three quarters of it."""
LEAVING = 1.0
"""Lengths of the body that a car drives out of a dock, which frees it of a bay as deep as itself."""


def dock_goal(
    vehicle: Vehicle, pose: Pose, backwards: bool = False, tolerance: tuple[float, float] | None = None
) -> Goal:
    """Return the goal that brings the rear axle to `pose`, whose heading points into the dock, as in Nav2.

    A car that docks `backwards` ends facing the other way.
    """
    odometry = vehicle.odometry
    default = max(POSITION, MEASURABLE * odometry.position_error), max(HEADING, MEASURABLE * odometry.heading_error)
    way = -1 if backwards else 1
    return Goal(pose.x, pose.y, wrap(pose.yaw + math.pi * backwards), tolerance=tolerance or default, approach=way)


def undock_goal(vehicle: Vehicle, pose: Pose, backwards: bool = False) -> Goal:
    """Return the goal that takes a car at `pose` straight out of the dock that it entered forwards or `backwards`."""
    way = 1 if backwards else -1
    distance = LEAVING * (vehicle.body.front + vehicle.body.rear) + vehicle.goal.position
    return Goal(*pose.compose(Pose(way * distance, 0.0, 0.0)), approach=way)
