"""What the planner may be asked to do, in ROS's frames."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum
from typing import TYPE_CHECKING

from geometry_msgs.msg import PoseStamped

from govnav.geometry import Pose
from govnav.planning import Failure, Goal, PlanningError, Route, Status
from govnav_ros.convert import read_pose
from govnav_ros.paths import moved

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner


class Ending(str, Enum):
    """How an errand ends, other than by one of the planner's failures."""

    REACHED = "reached"
    CANCELLED = "cancelled"
    PREEMPTED = "preempted"
    UNKNOWN_FRAME = "unknown_frame"
    TIMEOUT = "timeout"
    ABANDONED = "abandoned"


Locate = Callable[[str], Pose]
"""Returns a frame's pose in the odometry's, or raises `FrameError`."""
OnEnd = Callable[[Ending | Failure, str], None]


class Errand(ABC):
    """Something to drive, given in `frame`. After a reset of the odometry it is placed again, and goes on."""

    is_patient = False
    """Whether it waits without end for a frame that is unknown."""

    def __init__(self, frame: str) -> None:
        self.frame = frame

    def is_ready(self) -> bool:
        """Return whether it can be placed. Raises `FrameError` or `InputError`."""
        return True

    @abstractmethod
    def place(self, planner: BasePlanner, locate: Locate, car: Pose) -> None:
        """Give the planner what is left of it. Raises `FrameError` or `PlanningError`."""

    def landmark(self) -> Pose | None:
        """Return the pose in `frame` at which a jump of the localization matters, or None for the car's own."""
        return None

    def review(self, status: Status) -> list[int]:
        """Note the planner's progress. Return the indices of the poses that it has newly skipped."""
        return []

    def overdue(self, now: float) -> str:
        """Return what has taken too long, if anything has."""
        return ""


class ToPoses(Errand):
    """Poses to drive through, of which the last is the goal."""

    def __init__(self, poses: Sequence[PoseStamped]) -> None:
        super().__init__(poses[-1].header.frame_id if poses else "")
        self.ahead = list(poses)
        """Those that are not yet done with."""
        self.skipped: set[int] = set()
        """Which of the poses, as they were first given, the car could not get to."""
        self._count, self._first = len(poses), 0

    def is_ready(self) -> bool:
        if not self.ahead:
            raise PlanningError(Failure.INVALID_GOAL, "the goal has no poses")
        return True

    def place(self, planner: BasePlanner, locate: Locate, car: Pose) -> None:
        planner.set_goal(read_goal(self.ahead, locate))
        self._first = self._count - len(self.ahead)

    def landmark(self) -> Pose:
        return read_pose(self.ahead[-1].pose)

    def review(self, status: Status) -> list[int]:
        new = sorted({self._first + each for each in status.skipped} - self.skipped)
        self.skipped.update(new)
        if 0 < status.poses_remaining < len(self.ahead):
            self.ahead = self.ahead[-status.poses_remaining :]
        return new


class AlongRoute(Errand):
    """A route. Its points may be the rows (x, y, yaw) of a path, whose headings need not be filled in."""

    def __init__(self, frame: str, route: Route) -> None:
        super().__init__(frame)
        self.route = route
        self.laps, self.strayed, self.distance_remaining = 0, 0.0, 0.0
        self._earlier_laps = 0
        """Those that were done before it was last placed."""

    def is_ready(self) -> bool:
        if not len(self.route.points):
            raise PlanningError(Failure.INVALID_PATH, "the path has no poses")
        return True

    def line(self) -> tuple[str, Route] | None:
        """Return the frame and the route, if its place there is known."""
        return self.frame, self.route

    def place(self, planner: BasePlanner, locate: Locate, car: Pose) -> None:
        route, anchor = self.route, locate(self.frame)
        route = replace(route, points=moved(route.points, anchor)) if route.points.shape[1] > 2 else route.moved(anchor)
        self._earlier_laps = self.laps
        planner.follow(route if route.laps is None else replace(route, laps=max(route.laps - self.laps, 1)))

    def review(self, status: Status) -> list[int]:
        self.laps, self.strayed = self._earlier_laps + status.laps, max(self.strayed, float(status.strayed))
        self.distance_remaining = float(status.distance_remaining)
        return []


def deadline(now: float, allowance: float) -> float:
    """Return when an allowance (s) is over. One of zero has no end."""
    return now + allowance if allowance > 0 else math.inf


def has_heading(pose: PoseStamped) -> bool:
    """Return whether a pose's quaternion is not all zeros."""
    q = pose.pose.orientation
    return bool(q.x or q.y or q.z or q.w)


def place_pose(pose: PoseStamped, locate: Locate) -> Pose:
    """Return a pose in the odometry's frame. Raises `FrameError`."""
    return locate(pose.header.frame_id).compose(read_pose(pose.pose))


def read_goal(poses: Sequence[PoseStamped], locate: Locate) -> Goal:
    """Return the goal in the odometry's frame. Raises `FrameError`. An all-zero quaternion means any heading."""
    *via, goal = (place_pose(pose, locate) for pose in poses)
    return Goal(goal.x, goal.y, goal.yaw if has_heading(poses[-1]) else None, tuple(pose[:2] for pose in via))
