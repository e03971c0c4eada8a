"""What the planner is asked for, and how it is getting on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

from govnav.errors import GovnavError
from govnav.geometry import Pose


@dataclass(frozen=True)
class Goal:
    """Where the rear axle is to come to rest (m), with any heading if `yaw` (rad) is None.

    `via` holds positions to pass on the way, in order and without stopping. `tolerance` (m, rad) takes the place of
    the vehicle file's `goal.position` and `goal.heading`. An `approach` of 1 arrives forwards along a straight line,
    and one of -1 backwards.
    """

    x: float
    y: float
    yaw: float | None = None
    via: tuple[tuple[float, float], ...] = ()
    tolerance: tuple[float, float] | None = None
    approach: int = 0

    def moved(self, change: Pose) -> Goal:
        """Return this goal with `change` composed onto each of its poses."""
        x, y, yaw = change.compose(Pose(self.x, self.y, self.yaw or 0.0))
        via = tuple(change.compose(Pose(*point, 0.0))[:2] for point in self.via)
        return replace(self, x=x, y=y, yaw=None if self.yaw is None else yaw, via=via)


class Phase(str, Enum):
    """The stages of a goal. `REACHED` and `FAILED` are final, and are declared with the car at rest."""

    IDLE = "idle"
    ACTIVE = "active"
    REACHED = "reached"
    FAILED = "failed"


class Failure(str, Enum):
    """Why a goal or a path was given up."""

    INVALID_GOAL = "invalid_goal"
    INVALID_PATH = "invalid_path"
    TOO_FAR = "too_far"
    START_OCCUPIED = "start_occupied"
    GOAL_OCCUPIED = "goal_occupied"
    NO_PATH = "no_path"
    SEARCH_LIMIT = "search_limit"
    PATH_BLOCKED = "path_blocked"
    OFF_ROUTE = "off_route"
    NO_PROGRESS = "no_progress"
    ODOMETRY_RESET = "odometry_reset"


_LASTING = Failure.INVALID_GOAL, Failure.INVALID_PATH, Failure.TOO_FAR, Failure.ODOMETRY_RESET


class PlanningError(GovnavError):
    """There is no path to give. `failure` names the cause, and `stop` the place to which no way was found, if known.

    No waiting cures one that is `lasting`.
    """

    def __init__(
        self, failure: Failure, text: str, stop: tuple[float, float] | None = None, lasting: bool = False
    ) -> None:
        super().__init__(text)
        self.failure, self.stop, self.lasting = failure, stop, lasting or failure in _LASTING


@dataclass(frozen=True)
class Status:
    """The planner's progress. `text` says in one line what it is doing, what it waits for or why it failed.

    `distance_remaining` (m) is along the plan, `poses_remaining` counts the goal and the via positions not yet passed,
    and `recoveries` the times that the car had to stop and look for another way. `skipped` holds the indices of
    the via positions that it could not get to. On a route, `laps` counts those that are done, and `strayed` (m) is the
    furthest that the car has been from the line since it joined it. `approaches` counts the straight final approaches
    that have been begun.
    """

    phase: Phase = Phase.IDLE
    text: str = "waiting for a goal"
    failure: Failure | None = None
    distance_remaining: float = 0.0
    poses_remaining: int = 0
    recoveries: int = 0
    skipped: tuple[int, ...] = ()
    laps: int = 0
    strayed: float = 0.0
    approaches: int = 0
