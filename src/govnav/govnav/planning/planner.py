"""The planner of the `path` law."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Plan
from govnav.planning.approach import Approach, is_precise
from govnav.planning.approach_pilot import ApproachPilot
from govnav.planning.base_planner import BasePlanner
from govnav.planning.costmap import obstacles_between
from govnav.planning.course import Course
from govnav.planning.following import corridor
from govnav.planning.following.follower import Follower
from govnav.planning.following.tour import Tour, end_of
from govnav.planning.goal import Goal, PlanningError
from govnav.planning.mission.admission import check_route
from govnav.planning.mission.life import Stage
from govnav.planning.mission.roles import Context, Pilot
from govnav.planning.mission.waypoints import count_passed
from govnav.planning.path import to_poses
from govnav.planning.pipeline import make_path
from govnav.planning.route import Route
from govnav.planning.rules import ANYWHERE
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import sight_from
from govnav.planning.seeker import TripPilot
from govnav.planning.trip import Trip
from govnav.planning.warm_up import warm_up
from govnav.vehicle import Vehicle

SAME_END = 0.3
"""The share of the goal's tolerance within which two paths end at the same place."""


def _lines_up(context: Context, goal: Goal) -> bool:
    return bool(goal.approach) or is_precise(context.vehicle, context.rules, goal)


class Planner(BasePlanner):
    """Plans paths with continuous curvature: a `Seeker` those to a goal, and a `Follower` those along a route."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._course = Course(vehicle, self._dispatcher)
        self._deferred: Route | None = None
        warm_up(vehicle)
        corridor.warm_up()

    def set_goal(self, goal: Goal | None) -> None:
        """Drive to this goal instead of the last; None stops the car. A goal that cannot be used fails at once."""
        self._deferred = None
        super().set_goal(goal)

    def follow(self, poses: Route | Array) -> None:
        """Drive along a route, or along rows of (x, y) or (x, y, yaw), instead of to the last goal.

        A path to the same end as the last waits until a manoeuvre is over. A client that plans afresh every second
        would otherwise start it again each time.
        """
        self._deferred = None
        with contextlib.suppress(PlanningError):
            if self._is_manoeuvring() and self._has_same_end(checked := check_route(poses, self._rules)):
                self._deferred = checked
                return
        super().follow(poses)

    def step(self, now: float) -> Plan | None:
        """Map the new scans, and return a plan if the governor is to be given another."""
        going = self._mission and self._mission.life.stage in (Stage.DRIVING, Stage.WAITING)
        if self._deferred is not None and going and not self._is_manoeuvring():
            self._start(self._deferred)
            self._deferred = None
        return super().step(now)

    def move_goal(self, change: Pose) -> None:
        """Compose `change` onto the goal and its via positions, or onto the route, as the localization has moved."""
        super().move_goal(change)
        if self._deferred is not None and math.isfinite(sum(change)):
            self._deferred = self._deferred.moved(change)

    def _pilot(self, context: Context, task: Trip | Tour) -> Pilot:
        self._course.drop()
        if isinstance(task, Tour):
            return Follower(context, self._course, task)
        return (ApproachPilot if _lines_up(context, task.goal) else TripPilot)(context, self._course, task)

    def _path(self, context: Context, start: Pose, goal: Goal) -> Array:
        rules, sight = context.rules, sight_from(self._vehicle, self.grid.tiles, None)
        goal = replace(goal, via=goal.via[count_passed(goal, np.array([start]), rules) :])
        if context.is_at(start, goal):
            return np.array([start])
        scene = Scene(obstacles_between(self.grid, rules, start, goal), sight, np.zeros((0, 4)), rules, ANYWHERE)
        make = Approach(context.vehicle, rules).make_path if _lines_up(context, goal) else make_path
        return to_poses(make(scene, Start(*start, math.nan, 0.0), goal, whole=True).path)

    def _is_manoeuvring(self) -> bool:
        mission = self._mission
        if mission is None or mission.life.stage is not Stage.DRIVING or not isinstance(mission.pilot, Follower):
            return False
        return mission.pilot.is_manoeuvring

    def _has_same_end(self, route: Route) -> bool:
        assert self._mission is not None
        old, new = self._mission.task.goal, end_of(route)
        alike = route.laps is None and (old.yaw is None) == (new.yaw is None)
        return alike and self._context().is_at(Pose(new.x, new.y, new.yaw or 0.0), old, SAME_END)
