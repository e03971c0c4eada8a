"""The route files that the planner's node is given. This module needs no ROS."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.messages import Law, Odometry
from govnav.planning import Failure, Route
from govnav.route_file import load_route
from govnav.stack import build_planner
from govnav.vehicle import Vehicle
from govnav_ros.geographic import Survey, check_places, flat_earth
from govnav_ros.settings import PlannerSettings

LAUNCH_FOLDER = "GOVNAV_LAUNCH_FOLDER"
"""The variable with which whatever starts `planner_node` again names a folder that lasts as long as the launch."""


class RouteSource:
    """A file that has been read. Raises `InputError` with the row and the cause.

    If it is in latitude and longitude, it has a `survey`, and `route` has its shape but not yet its place.
    """

    def __init__(self, path: Path, laps: float | None, notify: Callable[[str], None]) -> None:
        self.path, self.survey = path, None
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"the route {path} is not a file")
        geographic: list[Array] = []

        def roughly(places: Array) -> Array:
            geographic.append(places)
            return flat_earth(places)

        self.route = route = load_route(path, laps, to_map=roughly, notify=notify)
        for places in geographic:
            check_places(places, lambda index: f"{path}: {route.name_of(index)}")
            self.survey = Survey(places)

    def placed(self, points: Array) -> Route:
        """Return the route on the map, given the points of the survey's samples. Raises `InputError`."""
        assert self.survey is not None
        return load_route(self.path, self.route.laps, to_map=partial(self.survey.to_map, points), notify=lambda _: None)


def launch_route(settings: PlannerSettings, notify: Callable[[str], None]) -> RouteSource | None:
    """Return the parameter `route`, if it is set: a file, or else the name of a saved route. Raises `InputError`."""
    if not settings.route:
        if settings.laps is not None:
            raise InputError("the parameter laps needs route")
        return None
    given, saved = Path(os.path.expanduser(settings.route)), settings.saved_route(settings.route)
    return RouteSource(saved if os.path.isfile(saved) and not os.path.isfile(given) else given, settings.laps, notify)


def check_drivable(source: RouteSource, vehicle: Vehicle, law: Law) -> None:
    """Raise `InputError` if a spare planner, whose car stands at the route's first point, refuses the route."""
    planner, (x, y) = build_planner(vehicle, law), source.route.points[0].tolist()
    planner.on_odometry(Odometry(0.0, Pose(x, y, 0.0), 0.0))
    planner.follow(source.route)
    planner.step(0.0)
    if planner.status.failure is Failure.INVALID_PATH:
        raise InputError(f"{source.path}: {planner.status.text}")


def is_first_start() -> bool:
    """Return whether no earlier `planner_node` of this launch has asked."""
    if folder := os.environ.get(LAUNCH_FOLDER):
        try:
            Path(folder, "route_started").touch(exist_ok=False)
        except OSError:
            return False
    return True
