"""Routes: from the launch, from `follow_route` and from Nav2's `follow_path`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Path
from rclpy.action.server import ServerGoalHandle
from rclpy.serialization import serialize_message
from std_srvs.srv import Trigger

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.messages import GovernorState
from govnav.planning import Failure, Route
from govnav_msgs.action import FollowRoute
from govnav_ros.drives import Drives
from govnav_ros.errands import AlongRoute
from govnav_ros.gps import Geolocator
from govnav_ros.inbox import latched
from govnav_ros.paths import StampedPath, deserialize_path, serialize_path
from govnav_ros.results import Codes, fill_result
from govnav_ros.route_source import RouteSource
from govnav_ros.teaching import Teacher

SHOW_PERIOD = 1.0
"""s between publications of the line. RViz places it only when it comes, and the localization moves it."""
SHOWN_POINTS = 2000
"""About the most that are published."""


class AlongFile(AlongRoute):
    """A route in the map's frame. One in latitude and longitude is ready once `fromLL` has answered."""

    def __init__(self, frame: str, source: RouteSource, geolocator: Geolocator, is_patient: bool = False) -> None:
        super().__init__(frame, source.route)
        self._source, self.is_patient = source, is_patient
        self._conversion = source.survey and geolocator.convert(source.survey.samples)

    def is_ready(self) -> bool:
        if self._conversion and (points := self._conversion.poll()) is not None:
            self.route, self._conversion = self._source.placed(points), None
        return self._conversion is None

    def line(self) -> tuple[str, Route] | None:
        return None if self._conversion else super().line()


class Routes:
    """The two actions, the services that pause and resume any goal, and the line for RViz."""

    def __init__(self, drives: Drives, geolocator: Geolocator, teacher: Teacher) -> None:
        self._drives, self._geolocator, self._teacher = drives, geolocator, teacher
        self._node = node = drives.node
        self._navigator = drives.navigator
        drives.serve("controller_server", FollowPath, "follow_path", self._follow_path)
        drives.serve("", FollowRoute, "follow_route", self._follow_route)
        node.create_service(Trigger, "~/pause", self._pause)
        node.create_service(Trigger, "~/resume", self._resume)
        self._lines = node.create_publisher(Path, "~/route", latched())
        self._shown_at, self._is_shown = -math.inf, False

    def show(self, now: float) -> None:
        """Publish the line that is being driven or taught, if that is due."""
        if abs(now - self._shown_at) < SHOW_PERIOD or not self._lines.get_subscription_count():
            return
        errand = self._navigator.errand
        line = errand.line() if isinstance(errand, AlongRoute) else self._teacher.line()
        if line or self._is_shown:
            frame, points = (line[0], _outline(line[1])) if line else (self._navigator.frames.odom, np.zeros((0, 2)))
            self._lines.publish(serialize_path(StampedPath(0, frame, np.column_stack([points, np.zeros(len(points))]))))
        self._shown_at, self._is_shown = now, line is not None

    async def _follow_path(self, handle: ServerGoalHandle) -> FollowPath.Result:
        try:
            path = deserialize_path(serialize_message(handle.request.path))
        except InputError as error:
            return self._drives.refuse(handle, FollowPath.Result(), Failure.INVALID_PATH, str(error), Codes.FOLLOWING)
        errand = AlongRoute(path.frame, Route(path.poses))

        def feedback(_now: float, _elapsed: float, car: GovernorState) -> FollowPath.Feedback:
            return FollowPath.Feedback(distance_to_goal=errand.distance_remaining, speed=abs(float(car.speed)))

        return fill_result(FollowPath.Result(), *await self._drives.drive(handle, errand, feedback), Codes.FOLLOWING)

    async def _follow_route(self, handle: ServerGoalHandle) -> FollowRoute.Result:
        try:
            errand = self._read(handle.request)
        except InputError as error:
            return self._drives.refuse(handle, FollowRoute.Result(), Failure.INVALID_PATH, str(error), Codes.FOLLOWING)
        traveled = last = 0.0

        def feedback(_now: float, elapsed: float, car: GovernorState) -> FollowRoute.Feedback:
            nonlocal traveled, last
            traveled, last = traveled + abs(car.speed) * max(elapsed - last, 0.0), elapsed
            return FollowRoute.Feedback(
                laps=errand.laps,
                strayed=errand.strayed,
                distance_traveled=float(traveled),
                distance_remaining=errand.distance_remaining,
                speed=float(car.speed),
                text=self._navigator.condition.text,
            )

        ending = await self._drives.drive(handle, errand, feedback)
        return fill_result(FollowRoute.Result(laps=errand.laps, strayed=errand.strayed), *ending, Codes.FOLLOWING)

    def _read(self, goal: Any) -> AlongRoute:
        """Raises `InputError`."""
        if goal.laps < goal.ENDLESS:
            raise InputError(f"the laps must be 0, a number of laps, or {goal.ENDLESS} for no end, not {goal.laps}")
        laps, settings = math.inf if goal.laps == goal.ENDLESS else goal.laps or None, self._node.settings
        if bool(goal.file) == bool(goal.path.poses) or (goal.file and goal.speeds):
            raise InputError("give either a file, or a path and perhaps its speeds")
        if goal.file:
            source = RouteSource(settings.saved_route(goal.file), laps, self._node.get_logger().warning)
            return AlongFile(settings.map_frame, source, self._geolocator)
        path = deserialize_path(serialize_message(goal.path))
        if len(goal.speeds) not in (0, len(path.poses)):
            raise InputError(f"the path has {len(path.poses)} poses, but there are {len(goal.speeds)} speeds")
        speeds = np.array(goal.speeds) if goal.speeds else None
        return AlongRoute(path.frame or settings.map_frame, Route(path.poses, speeds=speeds, laps=laps))

    def _pause(self, *_: Any) -> Trigger.Response:
        if self._navigator.errand is None:
            return Trigger.Response(message="there is no goal or route to pause")
        self._navigator.pause()
        return Trigger.Response(success=True, message="the car stops, until `resume` or a new goal")

    def _resume(self, *_: Any) -> Trigger.Response:
        if self._navigator.errand is None:
            return Trigger.Response(message="there is no goal or route to resume")
        self._navigator.resume()
        return Trigger.Response(success=True, message="the car goes on")


def _outline(route: Route) -> Array:
    """Return rows of (x, y) that draw a route."""
    points = route.points[:, :2]
    seam = points[: 0 if route.laps is None else 1]
    points = np.vstack([points[: -1 : len(points) // SHOWN_POINTS + 1], points[-1:], seam])
    return points[np.isfinite(points).all(axis=1)]
