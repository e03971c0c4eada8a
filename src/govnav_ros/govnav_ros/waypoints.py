"""Nav2's `follow_waypoints` and `follow_gps_waypoints`: one waypoint after another, with a stop at each."""

from __future__ import annotations

from itertools import chain
from typing import Any

import nav2_msgs.action
import numpy as np
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import FollowWaypoints
from rclpy.action.server import ServerGoalHandle

from govnav.errors import InputError
from govnav.planning import Failure
from govnav_ros.convert import header
from govnav_ros.drives import Drives
from govnav_ros.errands import Ending, OnEnd, ToPoses
from govnav_ros.geographic import check_places
from govnav_ros.gps import Conversion, Geolocator
from govnav_ros.navigator import Navigator
from govnav_ros.results import Codes, fill_result, missed_waypoint, read_poses

FollowGPSWaypoints: Any = getattr(nav2_msgs.action, "FollowGPSWaypoints", None)

_INTERRUPTED = Ending.CANCELLED, Ending.PREEMPTED, Ending.ABANDONED


class _ToGpsWaypoint(ToPoses):
    """The first of a tour, which waits until the positions of all its `poses` have been filled in."""

    def __init__(self, poses: list[PoseStamped], index: int, conversion: Conversion) -> None:
        super().__init__([poses[index]])
        self._poses, self._conversion = poses, conversion

    def is_ready(self) -> bool:
        if (points := self._conversion.poll()) is None:
            return False
        for pose, point in zip(self._poses, points.tolist(), strict=True):
            pose.pose.position.x, pose.pose.position.y = point
        return True


class Tour:
    """Starts at waypoint `first`, and then goes round them all `loops` more times. One that fails is skipped.

    With a `conversion`, that gives the poses' positions.
    """

    def __init__(
        self, navigator: Navigator, poses: list[PoseStamped], first: int, loops: int, conversion: Conversion | None
    ) -> None:
        self.index = first
        """Of the waypoint that the car is driving to."""
        self.missed: dict[int, Any] = {}
        self._navigator, self._poses, self._conversion = navigator, poses, conversion
        later_loops = (index for _ in range(loops) for index in range(len(poses)))
        self._later = chain(range(first + 1, len(poses)), later_loops)

    def start(self, on_end: OnEnd) -> None:
        """Drive. `on_end` is called exactly once."""
        self._on_end, poses, conversion = on_end, self._poses, self._conversion
        first = _ToGpsWaypoint(poses, self.index, conversion) if conversion else ToPoses([poses[self.index]])
        self._navigator.begin(first, self._on_waypoint)

    def _on_waypoint(self, ending: Ending | Failure, text: str) -> None:
        if ending in _INTERRUPTED or (self._conversion and not self._conversion.is_done):
            self._on_end(ending, text)
            return
        if ending is not Ending.REACHED:
            self.missed[self.index] = missed_waypoint(self.index, self._poses[self.index], ending, text)
        if (index := next(self._later, None)) is None:
            self._on_end(Ending.REACHED, "at the last waypoint")
        else:
            self.index = index
            self._navigator.begin(ToPoses([self._poses[index]]), self._on_waypoint)


class WaypointFollower:
    """The actions of Nav2's `waypoint_follower`."""

    def __init__(self, drives: Drives, geolocator: Geolocator) -> None:
        self._drives, self._geolocator = drives, geolocator
        drives.serve("waypoint_follower", FollowWaypoints, "follow_waypoints", self._follow)
        drives.serve("waypoint_follower", FollowGPSWaypoints, "follow_gps_waypoints", self._follow_gps)

    async def _follow(self, handle: ServerGoalHandle) -> FollowWaypoints.Result:
        return await self._tour(handle, FollowWaypoints, read_poses(handle.request.poses))

    async def _follow_gps(self, handle: ServerGoalHandle) -> Any:
        """As in Nav2, the orientations are taken as they are, in the map's frame."""
        node, given = self._drives.node, handle.request.gps_poses
        poses = [PoseStamped(header=header(node.now(), node.settings.map_frame)) for _ in given]
        for pose, each in zip(poses, given, strict=True):
            pose.pose.orientation = each.orientation
        places = np.array([(each.position.latitude, each.position.longitude, each.position.altitude) for each in given])
        try:
            check_places(places, lambda index: f"waypoint {index}")
            conversion = self._geolocator.convert(places) if given else None
        except InputError as error:
            result = FollowGPSWaypoints.Result()
            return self._drives.refuse(handle, result, Failure.INVALID_GOAL, str(error), Codes.WAYPOINTS)
        return await self._tour(handle, FollowGPSWaypoints, poses, conversion)

    async def _tour(
        self, handle: ServerGoalHandle, kind: Any, poses: list[PoseStamped], conversion: Conversion | None = None
    ) -> Any:
        goal, result = handle.request, kind.Result()
        if (first := getattr(goal, "goal_index", 0)) >= len(poses):
            text = f"there is no waypoint {first}"
            return self._drives.refuse(handle, result, Failure.INVALID_GOAL, text, Codes.WAYPOINTS)
        tour = Tour(self._drives.navigator, poses, first, getattr(goal, "number_of_loops", 0), conversion)
        ending = await self._drives.drive(handle, tour.start, lambda *_: kind.Feedback(current_waypoint=tour.index))
        result.missed_waypoints = list(tour.missed.values())
        return fill_result(result, *ending, Codes.WAYPOINTS)
