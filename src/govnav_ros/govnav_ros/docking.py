"""Nav2's `dock_robot` and `undock_robot`, for a dock that is given by its pose."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import nav2_msgs.action
from geometry_msgs.msg import PoseStamped
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration

from govnav.geometry import Pose
from govnav.planning import Failure, Status
from govnav.planning.docking import dock_goal, undock_goal
from govnav.vehicle import Vehicle
from govnav_ros.convert import read_pose
from govnav_ros.drives import Drives
from govnav_ros.errands import Ending, Errand, Locate, deadline, has_heading, place_pose
from govnav_ros.results import Codes, fill_result

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner

DockRobot: Any = getattr(nav2_msgs.action, "DockRobot", None)
UndockRobot: Any = getattr(nav2_msgs.action, "UndockRobot", None)


class _IntoDock(Errand):
    def __init__(self, vehicle: Vehicle, pose: PoseStamped, backwards: bool, staged_by: float) -> None:
        super().__init__(pose.header.frame_id)
        self._vehicle, self._pose, self._backwards, self._staged_by = vehicle, pose, backwards, staged_by
        self.approaches = self._earlier_approaches = 0

    @property
    def retries(self) -> int:
        return min(max(self.approaches - 1, 0), 2**16 - 1)

    def place(self, planner: BasePlanner, locate: Locate, car: Pose) -> None:
        planner.set_goal(dock_goal(self._vehicle, place_pose(self._pose, locate), self._backwards))
        self._earlier_approaches = self.approaches

    def landmark(self) -> Pose:
        return read_pose(self._pose.pose)

    def review(self, status: Status) -> list[int]:
        self.approaches = self._earlier_approaches + status.approaches
        return []

    def overdue(self, now: float) -> str:
        return "the car has not lined up within max_staging_time" * (not self.approaches and now > self._staged_by)


class _OutOfDock(Errand):
    """It starts from wherever the car stands, so it needs neither a localization nor a memory of the dock."""

    def __init__(self, vehicle: Vehicle, frame: str, backwards: bool, out_by: float) -> None:
        super().__init__(frame)
        self._vehicle, self._backwards, self._out_by = vehicle, backwards, out_by
        self._docked: Pose | None = None

    def place(self, planner: BasePlanner, locate: Locate, car: Pose) -> None:
        anchor = locate(self.frame)
        self._docked = self._docked or anchor.inverse().compose(car)
        planner.set_goal(undock_goal(self._vehicle, anchor.compose(self._docked), self._backwards))

    def overdue(self, now: float) -> str:
        return "the car has not left the dock within max_undocking_time" * (now > self._out_by)


class Docking:
    """The actions of Nav2's `docking_server`. There is no database of docks, and `dock_type` is ignored."""

    def __init__(self, drives: Drives) -> None:
        self._drives, self._node, self._backwards = drives, drives.node, drives.node.settings.dock_backwards
        drives.serve("docking_server", DockRobot, "dock_robot", self._dock)
        drives.serve("docking_server", UndockRobot, "undock_robot", self._undock)

    async def _dock(self, handle: ServerGoalHandle) -> Any:
        goal, result, drives = handle.request, DockRobot.Result(), self._drives
        if goal.use_dock_id:
            text = f"govnav knows no dock '{goal.dock_id}': give dock_pose, and set use_dock_id to false"
            drives.refuse(handle, result, Failure.INVALID_GOAL, text, Codes.STAGING)
            result.error_code = result.DOCK_NOT_IN_DB
            return result
        if not has_heading(goal.dock_pose):
            return drives.refuse(handle, result, Failure.INVALID_GOAL, "the dock's pose has no heading", Codes.STAGING)
        staged_by = deadline(self._node.now(), goal.max_staging_time if goal.navigate_to_staging_pose else 0.0)
        errand = _IntoDock(drives.vehicle, goal.dock_pose, self._backwards, staged_by)

        def feedback(_now: float, elapsed: float, _car: object) -> Any:
            message = DockRobot.Feedback(docking_time=Duration(seconds=elapsed).to_msg(), num_retries=errand.retries)
            message.state = message.CONTROLLING if errand.approaches else message.NAV_TO_STAGING_POSE
            return message

        ending, text = await drives.drive(handle, errand, feedback)
        result.num_retries = errand.retries
        return fill_result(result, ending, text, Codes.DOCKING if errand.approaches else Codes.STAGING)

    async def _undock(self, handle: ServerGoalHandle) -> Any:
        drives, out_by = self._drives, deadline(self._node.now(), handle.request.max_undocking_time)
        errand = _OutOfDock(drives.vehicle, drives.navigator.frames.alias, self._backwards, out_by)
        ending, text = await drives.drive(handle, errand)
        result = fill_result(UndockRobot.Result(), ending, text, Codes.DOCKING)
        if ending is Ending.TIMEOUT:
            result.error_code = getattr(result, "TIMEOUT", result.error_code)  # Kilted has a code for it.
        return result
