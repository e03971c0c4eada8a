"""Nav2's error codes, and the fields in which Humble's, Jazzy's and Kilted's actions differ."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from enum import Enum
from typing import Any

import nav2_msgs.msg
from geometry_msgs.msg import PoseStamped

from govnav.behaviours import Outcome
from govnav.planning import Failure
from govnav_ros.errands import Ending


class Codes(Enum):
    """Each server's code for an error that has none of its own. But for docking, that is its first, UNKNOWN."""

    FOLLOWING = 100
    PLANNING = 200
    PLANNING_THROUGH = 300
    WAYPOINTS = 600
    BACKUP = 710
    HEADING = 720
    TELEOP = 730
    STAGING = 903  # FAILED_TO_STAGE
    DOCKING = 905  # FAILED_TO_CONTROL


# Nav2's numbers, written out because Humble's actions lack the constants. As in Nav2, the navigation actions pass on
# the code of the planning or the following that failed.
_End = Ending | Failure | Outcome
_SUCCESS = Ending.REACHED, Outcome.DONE
_NO_ERROR = *_SUCCESS, Ending.CANCELLED, Ending.PREEMPTED, Outcome.CANCELLED, Outcome.PREEMPTED
_PLANNING: dict[_End, int] = {
    Ending.UNKNOWN_FRAME: 202,  # TF_ERROR
    Failure.ODOMETRY_RESET: 202,
    Failure.TOO_FAR: 204,  # GOAL_OUTSIDE_MAP
    Failure.START_OCCUPIED: 205,
    Failure.GOAL_OCCUPIED: 206,
    Failure.SEARCH_LIMIT: 207,  # TIMEOUT
    Failure.NO_PATH: 208,  # NO_VALID_PATH
}
_DOCKS: dict[_End, int] = {
    Failure.INVALID_GOAL: 902,  # DOCK_NOT_VALID
    Ending.UNKNOWN_FRAME: 999,  # UNKNOWN
    Ending.ABANDONED: 999,
}
_CODES: dict[Codes, dict[_End, int]] = {
    Codes.FOLLOWING: {
        Ending.UNKNOWN_FRAME: 102,  # TF_ERROR
        Failure.ODOMETRY_RESET: 102,
        Failure.INVALID_PATH: 103,
        Failure.TOO_FAR: 103,
        Failure.PATH_BLOCKED: 104,  # PATIENCE_EXCEEDED
        Failure.GOAL_OCCUPIED: 104,
        Failure.OFF_ROUTE: 104,
        Failure.NO_PROGRESS: 105,  # FAILED_TO_MAKE_PROGRESS
        Failure.START_OCCUPIED: 106,  # NO_VALID_CONTROL
        Failure.NO_PATH: 106,
    },
    Codes.PLANNING: _PLANNING | {Failure.NO_PROGRESS: 105},
    Codes.PLANNING_THROUGH: {ending: code + 100 for ending, code in _PLANNING.items()},
    Codes.WAYPOINTS: {},
    Codes.BACKUP: {
        Outcome.TIMEOUT: 711,
        Outcome.ODOMETRY_RESET: 712,  # TF_ERROR
        Outcome.INVALID_INPUT: 713,
        Outcome.COLLISION_AHEAD: 714,
    },
    Codes.HEADING: {
        Outcome.TIMEOUT: 721,
        Outcome.ODOMETRY_RESET: 722,  # TF_ERROR
        Outcome.COLLISION_AHEAD: 723,
        Outcome.INVALID_INPUT: 724,
    },
    Codes.TELEOP: {Outcome.TIMEOUT: 731},
    Codes.STAGING: _DOCKS,
    Codes.DOCKING: _DOCKS,
}
_PENDING, _COMPLETED, _SKIPPED, _FAILED = range(4)  # of Kilted's WaypointStatus


def fill_result(result: Any, ending: _End, text: str, codes: Codes = Codes.PLANNING) -> Any:
    """Return the result with Nav2's error code and the cause, where it has fields for them."""
    if hasattr(result, "success"):
        result.success = ending in _SUCCESS
    if hasattr(result, "error_code"):
        result.error_code = 0 if ending in _NO_ERROR else _CODES[codes].get(ending, codes.value)
    if hasattr(result, "error_msg") and ending not in _SUCCESS:
        result.error_msg = f"{ending.value}: {text}"
    return result


def read_poses(field: Any) -> list[PoseStamped]:
    """Return a list of goals. Kilted wraps it in a `nav_msgs/Goals`, whose frame serves those that have none."""
    if not hasattr(field, "goals"):
        return list(field)
    return [pose if pose.header.frame_id else PoseStamped(header=field.header, pose=pose.pose) for pose in field.goals]


def missed_waypoint(index: int, pose: PoseStamped, ending: Ending | Failure, text: str) -> Any:
    """Return an entry of FollowWaypoints' `missed_waypoints`."""
    if hasattr(nav2_msgs.msg, "WaypointStatus"):
        return fill_result(_status(index, pose, _FAILED), ending, text)
    if hasattr(nav2_msgs.msg, "MissedWaypoint"):
        return fill_result(nav2_msgs.msg.MissedWaypoint(index=index, goal=pose), ending, text)
    return index


def fill_statuses(message: Any, poses: Sequence[PoseStamped], remaining: int, skipped: Collection[int]) -> None:
    """Say which poses have been passed or skipped, where a feedback or a result has a field for that."""
    if hasattr(message, "waypoint_statuses"):
        message.waypoint_statuses = [
            _status(
                index,
                pose,
                _SKIPPED if index in skipped else _COMPLETED if index < len(poses) - remaining else _PENDING,
            )
            for index, pose in enumerate(poses)
        ]


def _status(index: int, pose: PoseStamped, status: int) -> Any:
    return nav2_msgs.msg.WaypointStatus(waypoint_status=status, waypoint_index=index, waypoint_pose=pose)
