"""Nav2's actions."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import (
    ComputePathThroughPoses,
    ComputePathToPose,
    FollowPath,
    FollowWaypoints,
    NavigateThroughPoses,
    NavigateToPose,
    SmoothPath,
)
from nav_msgs.msg import Path
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future

from govnav.behaviours import Outcome
from govnav.errors import InputError
from govnav.messages import GovernorState
from govnav.planning import Failure, PlanningError
from govnav.vehicle import Vehicle
from govnav_ros.behaviours import Behaviours
from govnav_ros.convert import pose_stamped
from govnav_ros.frames import FrameError
from govnav_ros.navigator import Ending, Navigator, Request
from govnav_ros.node import StackNode
from govnav_ros.offers import Offers
from govnav_ros.paths import StampedPath, deserialize_path, serialize_path
from govnav_ros.results import Codes, fill_result, fill_statuses, read_poses
from govnav_ros.waypoints import Tour

FEEDBACK_PERIOD = 0.1
"""s."""

_OnEnd = Callable[[Ending | Failure, str], None]
_Feedback = Callable[[float, float, GovernorState], Any]
"""Takes the time, the time since the goal came and the governor's state."""


class Actions:
    """The action servers. The four that drive pre-empt each other, and `goal_pose` pre-empts them too.

    Each of those also pre-empts the `behaviours`.
    """

    def __init__(self, node: StackNode[Any], offers: Offers, navigator: Navigator, vehicle: Vehicle) -> None:
        self._node, self._navigator, self._vehicle = node, navigator, vehicle
        self._driving: tuple[ServerGoalHandle, _Feedback, float] | None = None
        self._unanswered = 0
        self._feedback_at = -math.inf
        served = (
            ("bt_navigator", NavigateToPose, "navigate_to_pose", Codes.PLANNING),
            ("bt_navigator", NavigateThroughPoses, "navigate_through_poses", Codes.PLANNING),
            ("waypoint_follower", FollowWaypoints, "follow_waypoints", Codes.WAYPOINTS),
            ("controller_server", FollowPath, "follow_path", Codes.FOLLOWING),
            ("planner_server", ComputePathToPose, "compute_path_to_pose", Codes.PLANNING),
            ("planner_server", ComputePathThroughPoses, "compute_path_through_poses", Codes.PLANNING_THROUGH),
        )
        for owner, kind, name, _ in served:
            offers.action(owner, kind, name, getattr(self, f"_{name}"))
        self.behaviours = Behaviours(node, offers, vehicle)
        self.lasting = [(name, kind, codes.value) for _, kind, name, codes in served] + self.behaviours.lasting
        """The name, the type and the code for an unknown error of each action that takes time."""
        offers.action("smoother_server", SmoothPath, "smooth_path", self._smooth_path)

    @property
    def idle(self) -> bool:
        """Whether every goal has its result."""
        return not self._unanswered and self.behaviours.idle

    def go_to(self, pose: PoseStamped) -> None:
        """Drive to a goal that no client waits for."""
        self.behaviours.end(Outcome.PREEMPTED, "pre-empted by a newer goal")
        self._navigator.begin(Request(poses=[pose]))

    def cancel_if_asked(self) -> None:
        """Stop the car if the goal's sender has asked for that."""
        if self._driving and self._driving[0].is_cancel_requested:
            self._navigator.cancel()

    def send_feedback(self, now: float, governor: GovernorState | None) -> None:
        """Tell the goal's sender how far the car has got, if that is due."""
        if self._driving is None or governor is None or abs(now - self._feedback_at) < FEEDBACK_PERIOD:
            return
        self._feedback_at, (handle, feedback, started) = now, self._driving
        if (message := feedback(now, max(now - started, 0.0), governor)) is not None:
            handle.publish_feedback(message)

    async def _navigate_to_pose(self, handle: ServerGoalHandle) -> NavigateToPose.Result:
        poses = [handle.request.pose]
        feedback = partial(self._progress, NavigateToPose, poses)
        ending = await self._drive(handle, partial(self._begin, Request(poses=poses)), feedback)
        return fill_result(NavigateToPose.Result(), *ending)

    async def _navigate_through_poses(self, handle: ServerGoalHandle) -> NavigateThroughPoses.Result:
        poses, result = read_poses(handle.request.poses), NavigateThroughPoses.Result()
        request, feedback = Request(poses=poses), partial(self._progress, NavigateThroughPoses, poses)
        ending, text = await self._drive(handle, partial(self._begin, request), feedback)
        fill_statuses(result, poses, 0 if ending is Ending.REACHED else len(request.poses), request.skipped)
        if request.skipped and hasattr(result, "error_msg"):
            result.error_msg = f"skipped poses: {', '.join(map(str, sorted(request.skipped)))}"
        return fill_result(result, ending, text)

    async def _follow_waypoints(self, handle: ServerGoalHandle) -> FollowWaypoints.Result:
        goal, result = handle.request, FollowWaypoints.Result()
        poses, first = read_poses(goal.poses), getattr(goal, "goal_index", 0)
        if first >= len(poses):
            handle.abort()
            return fill_result(result, Failure.INVALID_GOAL, f"there is no waypoint {first}", Codes.WAYPOINTS)
        tour = Tour(self._navigator, poses, first, getattr(goal, "number_of_loops", 0))
        ending = await self._drive(handle, tour.start, lambda *_: FollowWaypoints.Feedback(current_waypoint=tour.index))
        result.missed_waypoints = list(tour.missed.values())
        return fill_result(result, *ending, Codes.WAYPOINTS)

    async def _follow_path(self, handle: ServerGoalHandle) -> FollowPath.Result:
        try:
            path = deserialize_path(serialize_message(handle.request.path))
        except InputError as error:
            handle.abort()
            return fill_result(FollowPath.Result(), Failure.INVALID_PATH, str(error), Codes.FOLLOWING)

        def feedback(_now: float, _elapsed: float, governor: GovernorState) -> FollowPath.Feedback:
            distance = float(self._navigator.planner.status.distance_remaining)
            return FollowPath.Feedback(distance_to_goal=distance, speed=abs(float(governor.speed)))

        ending = await self._drive(handle, partial(self._begin, Request(path=path)), feedback)
        return fill_result(FollowPath.Result(), *ending, Codes.FOLLOWING)

    def _begin(self, request: Request, on_end: _OnEnd) -> None:
        request.on_end = on_end
        self._navigator.begin(request)

    async def _drive(
        self, handle: ServerGoalHandle, start: Callable[[_OnEnd], None], feedback: _Feedback
    ) -> tuple[Ending | Failure, str]:
        ended = Future()

        def on_end(ending: Ending | Failure, text: str) -> None:
            self._driving = None
            ended.set_result((ending, text))

        self.behaviours.end(Outcome.PREEMPTED, "pre-empted by a newer goal")
        start(on_end)
        self._driving = handle, feedback, self._node.now()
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
        return ending, text

    def _progress(self, kind: Any, poses: list[PoseStamped], now: float, elapsed: float, car: GovernorState) -> Any:
        status, frame = self._navigator.planner.status, poses[-1].header.frame_id if poses else ""
        try:
            pose = self._navigator.frames.locate(frame, fresh=False).inverse().compose(car.pose)
        except FrameError:
            return None
        distance, speed = float(status.distance_remaining), max(abs(car.speed), self._vehicle.top_speed / 2)
        feedback = kind.Feedback(
            current_pose=pose_stamped(pose, now, frame),
            navigation_time=Duration(seconds=elapsed).to_msg(),
            estimated_time_remaining=Duration(seconds=distance / speed).to_msg(),
            number_of_recoveries=min(int(status.recoveries), 2**15 - 1),
            distance_remaining=distance,
        )
        if kind is NavigateThroughPoses:
            feedback.number_of_poses_remaining = min(int(status.poses_remaining), 2**15 - 1)
            request = self._navigator.request
            fill_statuses(feedback, poses, status.poses_remaining, request.skipped if request else ())
        return feedback

    def _compute_path_to_pose(self, handle: ServerGoalHandle) -> ComputePathToPose.Result:
        return self._compute_path(handle, [handle.request.goal], ComputePathToPose.Result(), Codes.PLANNING)

    def _compute_path_through_poses(self, handle: ServerGoalHandle) -> ComputePathThroughPoses.Result:
        poses = read_poses(handle.request.goals)
        return self._compute_path(handle, poses, ComputePathThroughPoses.Result(), Codes.PLANNING_THROUGH)

    def _compute_path(self, handle: ServerGoalHandle, goals: list[PoseStamped], result: Any, codes: Codes) -> Any:
        began = time.monotonic()
        try:
            poses = self._navigator.compute_path(handle.request.start if handle.request.use_start else None, goals)
        except (FrameError, PlanningError) as error:
            ending = error.failure if isinstance(error, PlanningError) else Ending.UNKNOWN_FRAME
            self._node.get_logger().warning(f"{ending.value}: {error}")
            handle.abort()
            return fill_result(result, ending, str(error), codes)
        path = StampedPath(self._node.get_clock().now().nanoseconds, goals[-1].header.frame_id, poses)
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
