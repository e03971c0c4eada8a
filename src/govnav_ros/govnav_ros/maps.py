"""The planner's maps: the prior one coming in, and the discovered one going out."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import deserialize_message

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map, saved_files
from govnav.outputs import refuse_to_replace
from govnav_msgs.srv import SaveMap
from govnav_ros.convert import read_grid, write_grid
from govnav_ros.frames import FrameError, Frames, NotLocalized
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.inbox import any_qos, latched
from govnav_ros.localization import Localization
from govnav_ros.node import StackNode
from govnav_ros.settings import PlannerSettings

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner

MAP_PERIOD = 1.0
"""s between publications of the discovered map."""


class Maps:
    """`prior` is the map of the parameter `map`, if that is set. Otherwise one may come on a topic."""

    def __init__(
        self,
        node: StackNode[PlannerSettings],
        planner: BasePlanner,
        frames: Frames,
        localization: Localization,
        prior: GridMap | None,
    ) -> None:
        self._node, self._planner, self._frames, self._localization = node, planner, frames, localization
        self._settings = settings = node.settings
        self._priors = [] if prior else any_qos(node, OccupancyGrid, settings.map_topic, 1, raw=True)
        self._prior_maps = node.create_publisher(OccupancyGrid, "~/prior_map", latched())
        self._maps = node.create_publisher(OccupancyGrid, "~/map", latched())
        node.create_service(SaveMap, "~/save_map", self._save)
        self._unplaced: GridMap | None = None
        """A prior map waits here until its frame is known."""
        self._unshown: GridMap | None = None
        """And here until something subscribes to it."""
        self._prior_frame, self._prior_hash = "", 0
        self._anchor: Pose | None = None
        self._published_at, self._version = -math.inf, -1
        if prior:
            self._take(prior, settings.map_frame)

    def read(self) -> None:
        """Take a prior map that has come."""
        for data in (data for inbox in self._priors for data in inbox):
            if hash(data) == self._prior_hash:
                continue
            self._prior_hash, message = hash(data), deserialize_message(data, OccupancyGrid)
            try:
                self._take(read_grid(message), message.header.frame_id or self._settings.map_frame)
            except InputError as error:
                self._node.health.report("prior map", Condition(WARN, "map_invalid", str(error)))

    def place(self) -> None:
        """Tell the planner where the prior map lies."""
        if not (frame := self._prior_frame):
            return
        health = self._node.health
        try:
            anchor = self._frames.locate(frame)
        except NotLocalized:
            return  # The localization says so itself.
        except FrameError as error:
            health.report("prior map", Condition(WARN, error.name, f"{error}, to place the prior map"))
            return
        if anchor != self._anchor or self._unplaced:
            self._anchor = anchor
            self._planner.set_anchor(anchor)
            health.report(
                "prior map", Condition(OK, "map_placed", f"the planner uses the prior map, in the frame '{frame}'")
            )
        if self._unplaced:
            self._planner.set_prior(self._unplaced)
            self._unplaced = None

    def publish(self, now: float) -> None:
        """Publish what is new, and subscribed to."""
        if self._unshown and self._prior_maps.get_subscription_count():
            self._prior_maps.publish(write_grid(self._unshown, 0.0, self._prior_frame))
            self._unshown = None
        changed = self._planner.map_version != self._version
        if changed and abs(now - self._published_at) >= MAP_PERIOD and self._maps.get_subscription_count():
            self._published_at, self._version = now, self._planner.map_version
            if (grid := self._planner.snapshot()) is not None:
                self._maps.publish(write_grid(grid, now, self._frames.odom))

    def _take(self, grid: GridMap, frame: str) -> None:
        self._unplaced, self._unshown, self._prior_frame = grid, grid, frame
        if frame.lstrip("/") == self._settings.map_frame.lstrip("/"):
            self._localization.use(grid)

    def _save(self, request: SaveMap.Request, _: SaveMap.Response) -> SaveMap.Response:
        """It is saved in the localization's frame, where there is one, and otherwise in the odometry's."""
        try:
            anchor = self._frames.locate(self._settings.map_frame, fresh=False)
        except FrameError:
            anchor = None
        try:
            path = self._settings.file_to_save("map", request.name, ".yaml")
            if (grid := self._planner.snapshot()) is None:
                raise InputError("nothing has been mapped yet")
            refuse_to_replace(saved_files(path), self._settings.files)
            origin = anchor.inverse().compose(grid.origin) if anchor else grid.origin
            save_map(GridMap(grid.cells, grid.resolution, origin), path)
            self._localization.on_saved(load_map(path), anchor)
        except InputError as error:
            return SaveMap.Response(message=str(error))
        return SaveMap.Response(success=True, message=str(path))
