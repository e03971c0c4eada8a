"""The services that record a drive as a route."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from std_srvs.srv import Trigger

from govnav.errors import InputError
from govnav.messages import Odometry
from govnav.outputs import refuse_to_replace
from govnav.planning import Route
from govnav.route_file import is_saved_route, save_route
from govnav.teaching import RouteRecorder
from govnav.vehicle import Vehicle
from govnav_msgs.srv import SaveRoute
from govnav_ros.frames import FrameError, Frames, NotLocalized
from govnav_ros.health import OK, Condition
from govnav_ros.node import StackNode
from govnav_ros.settings import PlannerSettings


class Teacher:
    """Records whoever drives, in the map's frame.

    With no localization at all it records in the odometry's, in which `save_map` then writes the map too.
    """

    def __init__(self, node: StackNode[PlannerSettings], frames: Frames, vehicle: Vehicle) -> None:
        self._node, self._frames, self._vehicle = node, frames, vehicle
        self._recorder: RouteRecorder | None = None
        self._frame, self._doubted = "", 0.0
        """The frame that is recorded in, and the m that were recorded while the localization was lost or stale."""
        node.create_service(Trigger, "~/teach", self._teach)
        node.create_service(SaveRoute, "~/save_route", self._save)

    def record(self, odometry: Odometry) -> None:
        """Take the newest measurement."""
        if (recorder := self._recorder) is None:
            return
        frame, before = self._frame, recorder.length
        with suppress(FrameError):
            recorder.add(self._frames.locate(frame, fresh=False).inverse().compose(odometry.pose), odometry.speed)
        try:
            self._frames.locate(frame)
        except FrameError:
            self._doubted += recorder.length - before

    def line(self) -> tuple[str, Route] | None:
        """Return the frame and the route so far, if there is one."""
        try:
            return (self._frame, self._recorder.route()) if self._recorder else None
        except InputError:
            return None

    def _in_map_frame(self, route: Route) -> Route:
        """Return the recording as `save_map` would place it, since a localization may have started meanwhile."""
        locate = self._frames.locate
        try:
            anchor = locate(self._node.settings.map_frame, fresh=False)
            return route.moved(anchor.inverse().compose(locate(self._frame, fresh=False)))
        except FrameError:
            return route

    def _teach(self, *_: Any) -> Trigger.Response:
        frame, frames = self._node.settings.map_frame, self._frames
        if not self._node.active:
            return Trigger.Response(message="planner_node is not active")
        try:
            frames.locate(frame)
        except FrameError as error:
            if isinstance(error, NotLocalized) or error.name == "transform_stale" or not frames.odom:
                return Trigger.Response(message=f"cannot begin while {error}")
            frame = frames.alias
        self._recorder, self._frame, self._doubted = RouteRecorder(self._vehicle), frame, 0.0
        text = "drive the route, and then call save_route"
        if frame != self._node.settings.map_frame:
            text += " and save_map: there is no localization, so the route belongs to the map that is being discovered"
        self._node.health.report("teaching", Condition(OK, "teaching", text), narrate=True)
        return Trigger.Response(success=True, message=text)

    def _save(self, request: SaveRoute.Request, _: SaveRoute.Response) -> SaveRoute.Response:
        """The recording goes on if it cannot be saved, so that a bad name loses nothing."""
        settings = self._node.settings
        try:
            path = settings.file_to_save("route", request.name, ".csv")
            if self._recorder is None:
                raise InputError("nothing is being recorded: call teach first")
            refuse_to_replace([path], settings.files, is_saved_route)
            save_route(path, self._in_map_frame(self._recorder.route()))
        except InputError as error:
            return SaveRoute.Response(message=str(error))
        text, self._recorder = f"saved {self._recorder.length:.1f} m as {path}", None
        self._node.health.report("teaching", Condition(OK, "route_saved", text), narrate=True)
        if self._doubted:
            doubt = f"{self._doubted:.1f} m of {path} were recorded while the localization was lost: teach it again"
            self._node.get_logger().warning(doubt)
        return SaveRoute.Response(success=True, message=str(path))
