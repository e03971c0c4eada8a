"""The parts of a mission: a task says where the car has still to go, and a pilot plans how."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

from govnav.geometry import Pose, wrap
from govnav.mapping.mapper import Mapper
from govnav.messages import GovernorState
from govnav.planning.dispatch import Dispatcher
from govnav.planning.goal import Goal, PlanningError, Status
from govnav.planning.mission.patience import Patience
from govnav.planning.mission.progress import Progress
from govnav.planning.rules import Rules
from govnav.vehicle import Vehicle


@dataclass(frozen=True)
class Context:
    """What the parts of one mission share. `vehicle` and `rules` have the tolerance of its goal."""

    vehicle: Vehicle
    rules: Rules
    mapper: Mapper
    dispatcher: Dispatcher
    progress: Progress
    patience: Patience

    def is_at(self, pose: Pose, goal: Goal, share: float = 1.0) -> bool:
        """Return whether a pose is within a share of the tolerance of a goal that has no waypoints left."""
        near = math.hypot(pose.x - goal.x, pose.y - goal.y) <= share * self.rules.position_tolerance
        aligned = goal.yaw is None or abs(wrap(pose.yaw - goal.yaw)) <= share * self.rules.heading_tolerance
        return near and aligned and not goal.via


class Task(Protocol):
    """A goal with its waypoints, or a route."""

    @property
    def goal(self) -> Goal:
        """Where it ends, with the waypoints that are left."""

    def begin(self, pose: Pose) -> None:
        """Take it up from where the car is, or raise `PlanningError`."""

    def move(self, change: Pose) -> None:
        """Compose `change` onto it, as the localization has moved."""

    def tick_off(self, now: float, pose: Pose, state: GovernorState) -> bool:
        """Note where the car is, and return whether it has got further."""

    def take_stop(self) -> float:
        """Return how long (s) the car is to stand at the stop that it has just come to, once; else 0."""

    def is_done(self, pose: Pose) -> bool:
        """Return whether a car at this pose has nothing left to drive."""

    def check_kept(self) -> None:
        """Raise `PlanningError` if it is done, but not as it was asked."""

    def skip(self, error: PlanningError, pose: Pose) -> bool:
        """Give up the part of it that an error is about, if that may be, and return whether it was."""

    def distance(self, pose: Pose) -> float:
        """Return a distance (m) that falls as the car gets on towards its next stop."""

    def describe(self, status: Status) -> Status:
        """Return a status with what the task knows of its progress."""


class Pilot(Protocol):
    """Sends the plans for one task, under one law."""

    @property
    def remaining(self) -> float | None:
        """The length (m) that is left to drive, if that is known."""

    def advance(self, now: float, state: GovernorState) -> None:
        """Send a new plan if one is needed. Raise `PlanningError` if there is no way."""

    def move(self, change: Pose) -> None:
        """Note that the localization has moved the task."""

    def drop(self) -> None:
        """Note that the last plan no longer leads anywhere."""

    def forget(self) -> None:
        """Forget what has been learnt from the governor's refusals."""
