"""One task for the car, and how a run of it can end."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap
from govnav.perception.masks import Masks
from govnav.planning import Goal, Route
from govnav.vehicle import Vehicle
from govnav_sim.adherence import line_of, spaced
from govnav_sim.obstacles import Obstacle

MAX_TIME_LIMIT = 86_400.0  # s

_LARGEST_YAW = 6.3  # rad: a full turn, rounded up
_FIRST_STRETCH = 0.3  # m of a route, which give its first heading in spite of a logger's noise


class Outcome(str, Enum):
    """How a run ended. `FAULT` is a failed assumption, an error in the stack, or a false claim to have arrived.

    Another driver has no goal, and has `DRIVEN` once its time is up, as has a car on endless laps.
    """

    REACHED = "reached"
    DRIVEN = "driven"
    NO_PATH = "no_path"
    OFF_ROUTE = "off_route"
    TIMEOUT = "timeout"
    COLLISION = "collision"
    FAULT = "fault"


@dataclass(frozen=True)
class Case:
    """A drive from `start` to `goal` on the map whose YAML file is `map`.

    `time_limit` is in simulated seconds, and `reference_length` (m) is the path length from which BARN scores a run.
    The planner is given the `prior`, which may differ from the map, and the planner and the governor the `masks`.
    With a `route`, the car follows that, and `goal` is only its last point: see `along`.
    """

    name: str
    map: Path
    start: Pose
    goal: Goal
    time_limit: float | None = None
    expect: Outcome = Outcome.REACHED
    reference_length: float | None = None
    obstacles: tuple[Obstacle, ...] = ()
    prior: GridMap | None = None
    masks: Masks = field(default_factory=Masks)
    route: Route | None = None

    @classmethod
    def along(cls, name: str, map: Path, route: Route, start: Pose | None = None, **others: Any) -> Case:
        """Return a drive along the route, by default from its first point. `others` are the remaining fields."""
        if route.laps == math.inf:
            others.setdefault("expect", Outcome.DRIVEN)
        return cls(name, map, start or _first_pose(route), Goal(*route.points[-1].tolist()), route=route, **others)

    def __post_init__(self) -> None:
        for name, pose in (("start", self.start), ("goal", (self.goal.x, self.goal.y, self.goal.yaw or 0.0))):
            if not all(abs(value) < 1e9 for value in pose):
                raise InputError(f"the {name} must be finite and below 1e9, not {tuple(pose)}")
            if abs(yaw := pose[2]) > _LARGEST_YAW:
                raise InputError(
                    f"the {name}'s yaw of {yaw:g} looks like degrees; in radians that is {math.radians(yaw):.4f}"
                )
        if self.time_limit is not None and not 0 < self.time_limit <= MAX_TIME_LIMIT:
            raise InputError(f"the time limit must be above 0 and at most {MAX_TIME_LIMIT:g} s, not {self.time_limit}")
        if self.reference_length is not None and not 0 < self.reference_length < math.inf:
            raise InputError(f"the reference length must be a positive number, not {self.reference_length}")
        if self.goal.tolerance is not None and not all(0 < each < math.inf for each in self.goal.tolerance):
            raise InputError(f"the tolerance must be two positive numbers, not {self.goal.tolerance}")
        if self.route is not None and self.route.laps == math.inf and self.time_limit is None:
            raise InputError("endless laps need a time limit")

    def seconds_allowed(self, vehicle: Vehicle) -> float:
        """Return the time limit: unless one is given, two minutes plus twenty times the drive at top speed.

        That drive is straight to a goal. A route also gets the time that its own speeds and stops take.
        """
        if self.time_limit:
            return self.time_limit
        route = self.route
        distance = math.dist(self.start[:2], (self.goal.x, self.goal.y) if route is None else route.points[0])
        seconds = 120 + 20 * distance / vehicle.top_speed
        if route is not None:
            steps = np.hypot(*np.diff(line_of(route), axis=0).T)
            lap = 20 * steps.sum() / vehicle.top_speed
            if route.speeds is not None:
                speeds = route.speeds[: len(steps)]
                lap += np.sum(steps[speeds > 0] / speeds[speeds > 0])
            if route.stops is not None:
                lap += route.stops[np.isfinite(route.stops)].sum()
            seconds += float(lap) * (route.laps or 1)
        return min(seconds, MAX_TIME_LIMIT)

    def tolerance(self, vehicle: Vehicle) -> tuple[float, float]:
        """Return how near (m, rad) to the goal the car must stop: the goal's own tolerance, or else the vehicle's."""
        return self.goal.tolerance or (vehicle.goal.position, vehicle.goal.heading)

    def is_at_goal(self, pose: Pose, vehicle: Vehicle) -> bool:
        """Return whether the pose is within the tolerance of the goal."""
        position, heading = self.tolerance(vehicle)
        near = math.hypot(pose.x - self.goal.x, pose.y - self.goal.y) <= position
        return near and (self.goal.yaw is None or abs(wrap(pose.yaw - self.goal.yaw)) <= heading)


def _first_pose(route: Route) -> Pose:
    """Return the route's first point, with the heading that it states or else with that of its first stretch."""
    x, y = route.points[0].tolist()
    if route.headings is not None and math.isfinite(route.headings[0]):
        return Pose(x, y, wrap(float(route.headings[0])))
    dx, dy = route.points[spaced(route.points, _FIRST_STRETCH)[:2][-1]] - (x, y)
    backwards = route.directions is not None and route.directions[0] < 0
    return Pose(x, y, wrap(math.atan2(dy, dx) + math.pi * backwards))
