"""Keep-out and speed masks, from files and from Nav2's costmap filter topics."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from nav2_msgs.msg import CostmapFilterInfo
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import deserialize_message

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map
from govnav.mapping.mask_files import beyond_map, load_masks
from govnav.perception.masks import Masks, SpeedMask
from govnav_ros.convert import read_grid
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import ERROR, OK, WARN, Condition
from govnav_ros.inbox import Inbox, any_qos
from govnav_ros.node import StackNode
from govnav_ros.settings import MapSettings

KEEP_OUT, PERCENT, ABSOLUTE = range(3)
"""The types of `CostmapFilterInfo`."""


class Masked(Protocol):
    """A planner or a governor."""

    def set_masks(self, masks: Masks) -> None:
        """Take the masks."""

    def place_masks(self, anchor: Pose | None) -> None:
        """Take the place of their frame, or None to hold the car."""


class _Awaited(Exception):
    """A mask has yet to come."""


class _Latest:
    """The last message on a topic, whatever its QoS."""

    def __init__(self, node: StackNode[Any], kind: type, topic: str) -> None:
        self.topic, self._kind, self._data = topic, kind, b""
        self._inboxes: list[Inbox] = any_qos(node, kind, topic, 1, raw=True)

    def has_changed(self) -> bool:
        before = self._data
        for data in (data for inbox in self._inboxes for data in inbox):
            self._data = data
        return self._data != before

    def read(self) -> Any:
        if not self._data:
            raise _Awaited(f"waiting for a mask on {self.topic}")
        return deserialize_message(self._data, self._kind)


class MaskSource:
    """Keeps a part's masks up to date and in place. While any is missing, malformed or not placed, the car stands.

    Raises `InputError` for a file that cannot be used.
    """

    def __init__(self, node: StackNode[Any], frames: Frames, part: Masked) -> None:
        settings: MapSettings = node.settings
        self._node, self._frames, self._part, self._frame = node, frames, part, settings.map_frame
        stay_on = load_map(settings.map) if settings.stay_on_map and settings.map else None
        self._files = load_masks(settings.keep_out, settings.speed_mask, stay_on)
        self._infos = [_Latest(node, CostmapFilterInfo, topic) for topic in settings.filter_info_topics or ()]
        self._prior = settings.map_topic if settings.stay_on_map and not settings.map else ""
        self._grids: dict[str, _Latest] = {}
        self._problem: Condition | None = Condition(WARN, "mask_missing", "waiting for the masks")
        self._is_used = bool(self._files or self._infos or self._prior)
        if self._is_used:
            part.set_masks(self._files)
            part.place_masks(None)

    def poll(self) -> None:
        """Take what has come, and follow the localization."""
        if not self._is_used:
            return
        changed = [each.has_changed() for each in (*self._infos, *self._grids.values())]
        if any(changed) or (self._problem and self._problem.level == WARN):
            self._problem = self._attempt(lambda: self._part.set_masks(self._gather()))
        problem = self._problem or self._attempt(lambda: self._part.place_masks(self._frames.locate(self._frame)))
        if problem:
            self._part.place_masks(None)
        self._node.health.report("masks", problem or Condition(OK, "masks_placed", "the masks are in force"))

    @staticmethod
    def _attempt(action: Callable[[], None]) -> Condition | None:
        try:
            action()
        except _Awaited as error:
            return Condition(WARN, "mask_missing", str(error))
        except FrameError as error:
            return Condition(WARN, error.name, f"{error}, to place the masks")
        except InputError as error:
            return Condition(ERROR, "mask_invalid", str(error))
        return None

    def _gather(self) -> Masks:
        keep_out, speed = list(self._files.keep_out), self._files.speed
        for info in (each.read() for each in self._infos):
            if info.type not in (KEEP_OUT, PERCENT, ABSOLUTE) or (info.type != KEEP_OUT and speed is not None):
                raise InputError(f"a filter of type {info.type} is neither a keep-out nor the only speed mask")
            if info.type == KEEP_OUT:
                keep_out.append(self._grid(info.filter_mask_topic))
            else:
                speed = SpeedMask(self._grid(info.filter_mask_topic), info.base, info.multiplier, info.type == PERCENT)
        return Masks((*keep_out, *([beyond_map(self._grid(self._prior))] if self._prior else [])), speed)

    def _grid(self, topic: str) -> GridMap:
        """Return the grid on a topic, in the masks' frame."""
        if topic not in self._grids:
            try:
                self._grids[topic] = _Latest(self._node, OccupancyGrid, topic)
            except Exception:  # rclpy has several kinds for a bad name.
                raise InputError(f"a filter's mask is on {topic!r}, which is not a topic's name") from None
        message = self._grids[topic].read()
        grid, frame = read_grid(message), message.header.frame_id or self._frame
        change = self._frames.locate(self._frame).inverse().compose(self._frames.locate(frame))
        if not self._frames.is_fixed(frame, self._frame):
            raise InputError(f"the mask on {topic} is in '{frame}', which is not fixed to '{self._frame}'")
        return GridMap(grid.cells, grid.resolution, change.compose(grid.origin))
