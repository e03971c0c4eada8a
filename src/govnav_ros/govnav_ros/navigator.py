"""One request at a time, from ROS's frames to the planner's, and from its start to its end."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

from geometry_msgs.msg import PoseStamped

from govnav.geometry import Array, Pose
from govnav.planning import Failure, Goal, Phase, PlanningError
from govnav_ros.convert import read_pose
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import OK, WARN, Condition, Health
from govnav_ros.paths import StampedPath, moved
from govnav_ros.settings import PlannerSettings

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner

JUMP = 0.5
"""m. A correction of the localization that moves the goal further than this is reported."""


class Ending(str, Enum):
    """How a request ends, other than by one of the planner's failures."""

    REACHED = "reached"
    CANCELLED = "cancelled"
    PREEMPTED = "preempted"
    UNKNOWN_FRAME = "unknown_frame"
    ABANDONED = "abandoned"


@dataclass
class Request:
    """Poses to drive through, of which the last is the goal, or a path to follow. `on_end` is called exactly once."""

    poses: Sequence[PoseStamped] = ()
    path: StampedPath | None = None
    on_end: Callable[[Ending | Failure, str], None] = lambda ending, text: None
    skipped: set[int] = field(default_factory=set)
    """Which of the poses, as they were first given, the car could not get to."""
    dropped: int = 0
    """How many of those are done with, and no longer among `poses`."""

    @property
    def frame(self) -> str:
        """The frame of the path or the goal."""
        return self.path.frame if self.path else self.poses[-1].header.frame_id if self.poses else ""


class Navigator:
    """Hands requests to the planner. Call `prepare` before each of its steps, and `conclude` after.

    A goal in `map_frame`, or in a frame fixed to it, follows the localization. A goal in any other frame, such as the
    car's own, is placed once. So is one that is fixed to the wheels' frame, which drifts in the corrected one.
    """

    def __init__(self, planner: BasePlanner, frames: Frames, settings: PlannerSettings, health: Health) -> None:
        self.planner, self.frames = planner, frames
        self.request: Request | None = None
        self.phase = Phase.IDLE
        self.condition = Condition(OK, "idle", "waiting for a goal")
        self._settings, self._health = settings, health
        self._placed = self._follows = False
        self._first = 0
        self._anchor = Pose(0.0, 0.0, 0.0)
        self._waiting_since: float | None = None
        self._places: dict[str, Pose] = {}
        """Where the request's frames lay when it was placed, in `frames.first`."""
        self._run, self._bridged = frames.run, False

    def begin(self, request: Request) -> None:
        """Replace the current request. The car keeps its speed."""
        if self.request is not None:
            self.request.on_end(Ending.PREEMPTED, "pre-empted by a newer goal")
        self.request, self.phase = request, Phase.ACTIVE
        self._placed, self._waiting_since, self._bridged = False, None, False
        self._places.clear()

    def cancel(self) -> None:
        """End the current request at its sender's wish, and stop the car."""
        self._end(Ending.CANCELLED, "the goal was cancelled")

    def abandon(self, why: str) -> None:
        """End the current request, and stop the car."""
        self._end(Ending.ABANDONED, why)

    def prepare(self, now: float) -> None:
        """Give the planner a new request once its frames are known, and keep it up with the localization."""
        if self.request is None:
            return
        if self._run != self.frames.run:
            self._run, self._bridged, self._placed = self.frames.run, self._placed, False
        try:
            if not self._placed:
                self._place(self.request)
            elif self._follows and (anchor := self.frames.locate(self.request.frame)) != self._anchor:
                self._follow_localization(self.request, anchor)
            self._waiting_since = None
        except PlanningError as error:
            self._end(error.failure, str(error))
        except FrameError as error:
            self.condition = Condition(WARN, error.name, f"{error}, to place the goal")
            if self._waiting_since is None or not self.frames.odom:
                self._waiting_since = now
                if not self._placed:
                    self.planner.set_goal(None)
            elif not self._placed and abs(now - self._waiting_since) > self._settings.transform_timeout:
                self._end(Ending.UNKNOWN_FRAME, f"gave up {error}")

    def conclude(self) -> None:
        """End the request if the planner has. Without a recent localization, the car cannot be said to have arrived."""
        if self.request is None or not self._placed:
            return
        status = self.planner.status
        for index in sorted({self._first + each for each in status.skipped} - self.request.skipped):
            self.request.skipped.add(index)
            text = f"the car cannot get to pose {index}, and goes on without it"
            self._health.flash("waypoints", Condition(WARN, "waypoint_skipped", text))
        if status.failure is Failure.ODOMETRY_RESET and (self._bridged or self._is_localized(self.request)):
            self._placed = self._bridged = False
        elif status.phase is Phase.FAILED:
            self._end(status.failure or Failure.NO_PATH, status.text)
        elif self._waiting_since is not None:
            if status.phase is Phase.REACHED:
                self._placed, self._waiting_since = False, None
        elif status.phase is Phase.REACHED:
            self._end(Ending.REACHED, status.text)
        else:
            self.condition = Condition(OK, "active", status.text)
            if 0 < status.poses_remaining < len(self.request.poses):
                self.request.dropped += len(self.request.poses) - status.poses_remaining
                self.request.poses = list(self.request.poses)[-status.poses_remaining :]

    def compute_path(self, start: PoseStamped | None, goals: Sequence[PoseStamped]) -> Array:
        """Return a path in the last goal's frame, without driving it. Raises `FrameError` or `PlanningError`."""
        if not goals:
            raise PlanningError(Failure.INVALID_GOAL, "the goal has no poses")
        locate = self.frames.locate
        poses = self.planner.compute_path(start and _read_pose(start, locate), _read_goal(goals, locate))
        return moved(poses, locate(goals[-1].header.frame_id).inverse())

    def _place(self, request: Request) -> None:
        if request.path is None and not request.poses:
            raise PlanningError(Failure.INVALID_GOAL, "the goal has no poses")
        if request.path is not None and not len(request.path.poses):
            raise PlanningError(Failure.INVALID_PATH, "the path has no poses")
        frames = self.frames
        drifts = bool(frames.run) and frames.is_fixed(request.frame, frames.wheels)
        self._follows = not drifts and frames.is_fixed(request.frame, self._settings.map_frame)
        locate = frames.locate if self._follows else self._locate_once
        self._anchor = locate(request.frame)
        if request.path is None:
            self.planner.set_goal(_read_goal(request.poses, locate))
        else:
            self.planner.follow(moved(request.path.poses, self._anchor))
        self._placed, self._first = True, request.dropped

    def _locate_once(self, frame: str) -> Pose:
        if frame not in self._places:
            self._places[frame] = self.frames.first.inverse().compose(self.frames.locate(frame))
        return self.frames.first.compose(self._places[frame])

    def _is_localized(self, request: Request) -> bool:
        """Return whether a localization says where the goal is, whatever has happened to the odometry."""
        return self._follows and not self.frames.is_fixed(request.frame, self.frames.wheels)

    def _follow_localization(self, request: Request, anchor: Pose) -> None:
        goal = Pose(*request.path.poses[-1]) if request.path else read_pose(request.poses[-1].pose)
        if (jump := anchor.compose(goal).distance(self._anchor.compose(goal))) > JUMP:
            text = f"the localization has moved the goal by {jump:.1f} m, and the car goes on to it"
            self._health.flash("localization", Condition(WARN, "localization_jump", text))
        self.planner.move_goal(anchor.compose(self._anchor.inverse()))
        self._anchor = anchor

    def _end(self, ending: Ending | Failure, text: str) -> None:
        request, self.request = self.request, None
        if request is None:
            return
        if ending is Ending.REACHED:
            self.phase = Phase.REACHED
        else:
            self.phase = Phase.IDLE if ending is Ending.CANCELLED else Phase.FAILED
            self.planner.set_goal(None)
        self.condition = Condition(WARN if self.phase is Phase.FAILED else OK, ending.value, text)
        request.on_end(ending, text)


def _read_pose(pose: PoseStamped, locate: Callable[[str], Pose]) -> Pose:
    return locate(pose.header.frame_id).compose(read_pose(pose.pose))


def _read_goal(poses: Sequence[PoseStamped], locate: Callable[[str], Pose]) -> Goal:
    """Return the goal in the odometry's frame. Raises `FrameError`. An all-zero quaternion means any heading."""
    *via, goal = (_read_pose(pose, locate) for pose in poses)
    q = poses[-1].pose.orientation
    return Goal(goal.x, goal.y, goal.yaw if q.x or q.y or q.z or q.w else None, tuple(pose[:2] for pose in via))
