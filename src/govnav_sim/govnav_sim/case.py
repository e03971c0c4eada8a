"""One task for the car, and how a run of it can end."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from govnav.errors import InputError
from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap
from govnav.perception.masks import Masks
from govnav.planning import Goal
from govnav.vehicle import Vehicle
from govnav_sim.obstacles import Obstacle

MAX_TIME_LIMIT = 86_400.0  # s

_LARGEST_YAW = 6.3  # rad: a full turn, rounded up


class Outcome(str, Enum):
    """How a run ended. `FAULT` is a failed assumption, an error in the stack, or a false claim to have arrived.

    Another driver has no goal, and has `DRIVEN` once its time is up.
    """

    REACHED = "reached"
    DRIVEN = "driven"
    NO_PATH = "no_path"
    TIMEOUT = "timeout"
    COLLISION = "collision"
    FAULT = "fault"


@dataclass(frozen=True)
class Case:
    """A drive from `start` to `goal` on the map whose YAML file is `map`.

    `time_limit` is in simulated seconds, and `reference_length` (m) is the path length from which BARN scores a run.
    The planner is given the `prior`, which may differ from the map, and the planner and the governor the `masks`.
    """

    name: str
    map: Path
    start: Pose
    goal: Goal
    time_limit: float | None = None
    expect: Outcome = Outcome.REACHED
    reference_length: float | None = None
    obstacles: tuple[Obstacle, ...] = ()
    prior: GridMap | None = None
    masks: Masks = field(default_factory=Masks)

    def __post_init__(self) -> None:
        for name, pose in (("start", self.start), ("goal", (self.goal.x, self.goal.y, self.goal.yaw or 0.0))):
            if not all(abs(value) < 1e9 for value in pose):
                raise InputError(f"the {name} must be finite and below 1e9, not {tuple(pose)}")
            if abs(yaw := pose[2]) > _LARGEST_YAW:
                raise InputError(
                    f"the {name}'s yaw of {yaw:g} looks like degrees; in radians that is {math.radians(yaw):.4f}"
                )
        if self.time_limit is not None and not 0 < self.time_limit <= MAX_TIME_LIMIT:
            raise InputError(f"the time limit must be above 0 and at most {MAX_TIME_LIMIT:g} s, not {self.time_limit}")
        if self.reference_length is not None and not 0 < self.reference_length < math.inf:
            raise InputError(f"the reference length must be a positive number, not {self.reference_length}")

    def seconds_allowed(self, vehicle: Vehicle) -> float:
        """Return the time limit: unless one is given, two minutes plus twenty times the straight drive at top speed."""
        distance = math.hypot(self.goal.x - self.start.x, self.goal.y - self.start.y)
        return self.time_limit or min(120 + 20 * distance / vehicle.top_speed, MAX_TIME_LIMIT)

    def is_at_goal(self, pose: Pose, vehicle: Vehicle) -> bool:
        """Return whether the pose is within the vehicle's tolerance of the goal."""
        near = math.hypot(pose.x - self.goal.x, pose.y - self.goal.y) <= vehicle.goal.position
        return near and (self.goal.yaw is None or abs(wrap(pose.yaw - self.goal.yaw)) <= vehicle.goal.heading)
