"""Nav2's actions."""

from __future__ import annotations

import math
import time
from typing import Any

from nav2_msgs.action import ComputePathToPose, FollowPath, NavigateThroughPoses, NavigateToPose
from nav_msgs.msg import Path
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future

from govnav.errors import InputError
from govnav.messages import GovernorState
from govnav.planning import Failure, PlanningError
from govnav.vehicle import Vehicle
from govnav_ros.convert import pose_stamped
from govnav_ros.frames import FrameError
from govnav_ros.navigator import Ending, Navigator, Request
from govnav_ros.node import StackNode
from govnav_ros.paths import StampedPath, deserialize_path, serialize_path

FEEDBACK_PERIOD = 0.1
"""s."""

# Nav2's numbers, written out because Humble's actions lack the constants. As in Nav2, the navigation actions pass on
# the code of the planning or the following that failed.
_NO_ERROR = Ending.REACHED, Ending.CANCELLED, Ending.PREEMPTED
_PLANNING_CODES: dict[Ending | Failure, int] = {
    Ending.UNKNOWN_FRAME: 202,  # TF_ERROR
    Failure.ODOMETRY_RESET: 202,
    Failure.TOO_FAR: 204,  # GOAL_OUTSIDE_MAP
    Failure.START_OCCUPIED: 205,
    Failure.GOAL_OCCUPIED: 206,
    Failure.SEARCH_LIMIT: 207,  # TIMEOUT
    Failure.NO_PATH: 208,  # NO_VALID_PATH
    Failure.NO_PROGRESS: 105,  # FAILED_TO_MAKE_PROGRESS
}
_FOLLOWING_CODES: dict[Ending | Failure, int] = {
    Ending.UNKNOWN_FRAME: 102,  # TF_ERROR
    Failure.ODOMETRY_RESET: 102,
    Failure.INVALID_PATH: 103,
    Failure.TOO_FAR: 103,
    Failure.PATH_BLOCKED: 104,  # PATIENCE_EXCEEDED
    Failure.GOAL_OCCUPIED: 104,
    Failure.NO_PROGRESS: 105,
    Failure.START_OCCUPIED: 106,  # NO_VALID_CONTROL
    Failure.NO_PATH: 106,
}


def fill_result(result: Any, ending: Ending | Failure, text: str, following: bool) -> Any:
    """Return the result with Nav2's error code and the cause, where it has fields for them."""
    codes, unknown = (_FOLLOWING_CODES, 100) if following else (_PLANNING_CODES, 200)
    if hasattr(result, "error_code"):
        result.error_code = 0 if ending in _NO_ERROR else codes.get(ending, unknown)
    if hasattr(result, "error_msg") and ending is not Ending.REACHED:
        result.error_msg = f"{ending.value}: {text}"
    return result


class Actions:
    """The four action servers. The three that drive pre-empt each other, and `goal_pose` pre-empts them too."""

    def __init__(self, node: StackNode[Any], navigator: Navigator, vehicle: Vehicle) -> None:
        self._node, self._navigator, self._vehicle = node, navigator, vehicle
        self._driving: tuple[ServerGoalHandle, Request, float] | None = None
        self._unanswered = 0
        self._feedback_at = -math.inf
        self._servers = [
            ActionServer(
                node,
                kind,
                name,
                execute,
                goal_callback=lambda _: GoalResponse.ACCEPT if node.active else GoalResponse.REJECT,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for kind, name, execute in (
                (NavigateToPose, "navigate_to_pose", self._navigate_to_pose),
                (NavigateThroughPoses, "navigate_through_poses", self._navigate_through_poses),
                (FollowPath, "follow_path", self._follow_path),
                (ComputePathToPose, "compute_path_to_pose", self._compute_path),
            )
        ]

    @property
    def idle(self) -> bool:
        """Whether every goal has its result."""
        return not self._unanswered

    def destroy(self) -> None:
        """Take the servers down."""
        for server in self._servers:
            server.destroy()

    def cancel_if_asked(self) -> None:
        """Stop the car if the goal's sender has asked for that."""
        if self._driving and self._driving[0].is_cancel_requested:
            self._navigator.cancel()

    def send_feedback(self, now: float, governor: GovernorState | None) -> None:
        """Tell the goal's sender how far the car has got, if that is due."""
        if self._driving is None or governor is None or abs(now - self._feedback_at) < FEEDBACK_PERIOD:
            return
        self._feedback_at = now
        (handle, request, started), status = self._driving, self._navigator.planner.status
        distance = float(status.distance_remaining)
        if request.path is not None:
            handle.publish_feedback(FollowPath.Feedback(distance_to_goal=distance, speed=abs(float(governor.speed))))
            return
        try:
            pose = self._navigator.frames.locate(request.frame, fresh=False).inverse().compose(governor.pose)
        except FrameError:
            return
        through = isinstance(handle.request, NavigateThroughPoses.Goal)
        feedback = (NavigateThroughPoses if through else NavigateToPose).Feedback(
            current_pose=pose_stamped(pose, now, request.frame),
            navigation_time=Duration(seconds=max(now - started, 0.0)).to_msg(),
            estimated_time_remaining=Duration(
                seconds=distance / max(abs(governor.speed), self._vehicle.drive.forward / 2)
            ).to_msg(),
            number_of_recoveries=min(int(status.recoveries), 2**15 - 1),
            distance_remaining=distance,
        )
        if through:
            feedback.number_of_poses_remaining = min(int(status.poses_remaining), 2**15 - 1)
        handle.publish_feedback(feedback)

    async def _navigate_to_pose(self, handle: ServerGoalHandle) -> NavigateToPose.Result:
        return await self._drive(handle, Request(poses=[handle.request.pose]), NavigateToPose.Result())

    async def _navigate_through_poses(self, handle: ServerGoalHandle) -> NavigateThroughPoses.Result:
        return await self._drive(handle, Request(poses=handle.request.poses), NavigateThroughPoses.Result())

    async def _follow_path(self, handle: ServerGoalHandle) -> FollowPath.Result:
        try:
            path = deserialize_path(serialize_message(handle.request.path))
        except InputError as error:
            handle.abort()
            return fill_result(FollowPath.Result(), Failure.INVALID_PATH, str(error), following=True)
        return await self._drive(handle, Request(path=path), FollowPath.Result())

    async def _drive(self, handle: ServerGoalHandle, request: Request, result: Any) -> Any:
        ended = Future()

        def on_end(ending: Ending | Failure, text: str) -> None:
            self._driving = None
            ended.set_result((ending, text))

        request.on_end = on_end
        self._navigator.begin(request)
        self._driving = handle, request, self._node.now()
        if not self._node.active:
            self._navigator.abandon("planner_node is not active")
        self._unanswered += 1
        ending, text = await ended
        self._unanswered -= 1
        if ending is Ending.REACHED:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return fill_result(result, ending, text, following=request.path is not None)

    def _compute_path(self, handle: ServerGoalHandle) -> ComputePathToPose.Result:
        goal, result, began = handle.request, ComputePathToPose.Result(), time.monotonic()
        try:
            poses = self._navigator.compute_path(goal.start if goal.use_start else None, goal.goal)
        except (FrameError, PlanningError) as error:
            ending = error.failure if isinstance(error, PlanningError) else Ending.UNKNOWN_FRAME
            self._node.get_logger().warning(f"{ending.value}: {error}")
            handle.abort()
            return fill_result(result, ending, str(error), following=False)
        path = StampedPath(self._node.get_clock().now().nanoseconds, goal.goal.header.frame_id, poses)
        result.path = deserialize_message(serialize_path(path), Path)
        result.planning_time = Duration(seconds=time.monotonic() - began).to_msg()
        if handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.succeed()
        return result
