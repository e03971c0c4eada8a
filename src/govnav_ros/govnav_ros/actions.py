"""Nav2's actions that go to poses, and those that only compute a path."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import (
    ComputePathThroughPoses,
    ComputePathToPose,
    NavigateThroughPoses,
    NavigateToPose,
    SmoothPath,
)
from nav_msgs.msg import Path
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message

from govnav.messages import GovernorState
from govnav.planning import Failure, PlanningError
from govnav_ros.convert import pose_stamped
from govnav_ros.drives import Drives
from govnav_ros.errands import Ending, ToPoses, place_pose, read_goal
from govnav_ros.frames import FrameError
from govnav_ros.offers import Offers
from govnav_ros.paths import StampedPath, moved, serialize_path
from govnav_ros.results import Codes, fill_result, fill_statuses, read_poses


class Navigation:
    """The actions of Nav2's `bt_navigator`."""

    def __init__(self, drives: Drives) -> None:
        self._drives, self._navigator = drives, drives.navigator
        drives.serve("bt_navigator", NavigateToPose, "navigate_to_pose", self._to_pose)
        drives.serve("bt_navigator", NavigateThroughPoses, "navigate_through_poses", self._through)

    async def _to_pose(self, handle: ServerGoalHandle) -> NavigateToPose.Result:
        errand = ToPoses([handle.request.pose])
        ending = await self._drives.drive(handle, errand, partial(self._progress, NavigateToPose, errand.frame))
        return fill_result(NavigateToPose.Result(), *ending)

    async def _through(self, handle: ServerGoalHandle) -> NavigateThroughPoses.Result:
        poses, result = read_poses(handle.request.poses), NavigateThroughPoses.Result()
        errand = ToPoses(poses)

        def feedback(now: float, elapsed: float, car: GovernorState) -> NavigateThroughPoses.Feedback | None:
            if message := self._progress(NavigateThroughPoses, errand.frame, now, elapsed, car):
                remaining = int(self._navigator.planner.status.poses_remaining)
                message.number_of_poses_remaining = min(remaining, 2**15 - 1)
                fill_statuses(message, poses, remaining, errand.skipped)
            return message

        ending, text = await self._drives.drive(handle, errand, feedback)
        fill_statuses(result, poses, 0 if ending is Ending.REACHED else len(errand.ahead), errand.skipped)
        if errand.skipped and hasattr(result, "error_msg"):
            result.error_msg = f"skipped poses: {', '.join(map(str, sorted(errand.skipped)))}"
        return fill_result(result, ending, text)

    def _progress(self, kind: Any, frame: str, now: float, elapsed: float, car: GovernorState) -> Any:
        try:
            pose = self._navigator.frames.locate(frame, fresh=False).inverse().compose(car.pose)
        except FrameError:
            return None
        status = self._navigator.planner.status
        distance, speed = float(status.distance_remaining), max(abs(car.speed), self._drives.vehicle.top_speed / 2)
        return kind.Feedback(
            current_pose=pose_stamped(pose, now, frame),
            navigation_time=Duration(seconds=elapsed).to_msg(),
            estimated_time_remaining=Duration(seconds=distance / speed).to_msg(),
            number_of_recoveries=min(int(status.recoveries), 2**15 - 1),
            distance_remaining=distance,
        )


class Computing:
    """The actions of Nav2's `planner_server` and `smoother_server`, which do not disturb the drive."""

    def __init__(self, drives: Drives, offers: Offers) -> None:
        self._drives, self._node = drives, drives.node
        drives.serve("planner_server", ComputePathToPose, "compute_path_to_pose", self._to_pose)
        name = "compute_path_through_poses"
        drives.serve("planner_server", ComputePathThroughPoses, name, self._through)
        offers.action("smoother_server", SmoothPath, "smooth_path", self._smooth_path)

    def _to_pose(self, handle: ServerGoalHandle) -> ComputePathToPose.Result:
        return self._compute(handle, [handle.request.goal], ComputePathToPose.Result(), Codes.PLANNING)

    def _through(self, handle: ServerGoalHandle) -> ComputePathThroughPoses.Result:
        poses = read_poses(handle.request.goals)
        return self._compute(handle, poses, ComputePathThroughPoses.Result(), Codes.PLANNING_THROUGH)

    def _compute(self, handle: ServerGoalHandle, goals: list[PoseStamped], result: Any, codes: Codes) -> Any:
        if not goals:
            return self._drives.refuse(handle, result, Failure.INVALID_GOAL, "the goal has no poses", codes)
        began, frame, navigator = time.monotonic(), goals[-1].header.frame_id, self._drives.navigator
        locate = navigator.frames.locate
        try:
            start = place_pose(handle.request.start, locate) if handle.request.use_start else None
            poses = moved(navigator.planner.compute_path(start, read_goal(goals, locate)), locate(frame).inverse())
        except (FrameError, PlanningError) as error:
            ending = error.failure if isinstance(error, PlanningError) else Ending.UNKNOWN_FRAME
            return self._drives.refuse(handle, result, ending, str(error), codes)
        path = StampedPath(self._node.get_clock().now().nanoseconds, frame, poses)
        result.path = deserialize_message(serialize_path(path), Path)
        result.planning_time = Duration(seconds=time.monotonic() - began).to_msg()
        if handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.succeed()
        return result

    def _smooth_path(self, handle: ServerGoalHandle) -> SmoothPath.Result:
        """Return the path as it came: `follow_path` smooths whatever it is given, for this car."""
        if handle.request.check_for_collisions:
            self._node.get_logger().warning("smooth_path cannot check for collisions; follow_path does")
            handle.abort()
            return SmoothPath.Result()
        handle.succeed()
        return SmoothPath.Result(path=handle.request.path, was_completed=True)
