"""Noticing that a car which keeps getting plans is getting nowhere."""

from __future__ import annotations

from collections import Counter

from govnav.geometry import Pose
from govnav.messages import GovernorState
from govnav.planning.goal import Failure, PlanningError
from govnav.reasons import Reason

MAX_RECOVERIES = 15
"""Recoveries around one place."""
MAX_VISITS = 10
"""Returns to one place on the way to one stop."""


class Progress:
    """Raises `PlanningError` when either count is passed. Places are a few turning radii across.

    `recoveries` counts all the times that the car had to stop and look for another way, and `approaches` the
    straight final approaches that it has begun.
    """

    def __init__(self, radius: float) -> None:
        self._radius, self.recoveries, self.approaches = radius, 0, 0
        self.renew()

    def renew(self) -> None:
        """Start afresh."""
        self.troubles = 0
        self._trouble_at: Pose | None = None
        self._visited: Pose | None = None
        self._visits: Counter[tuple[float, float]] = Counter()

    def note_trouble(self, state: GovernorState) -> None:
        """Count a recovery. If an obstacle is the governor's reason, that may yet go away."""
        pose, reason, self.recoveries = state.pose, state.reason, self.recoveries + 1
        if self._trouble_at is None or pose.distance(self._trouble_at) > 4 * self._radius:
            self._trouble_at, self.troubles = pose, 0
        self.troubles += 1
        if self.troubles > MAX_RECOVERIES:
            text = f"the car got no further in {MAX_RECOVERIES + 1} attempts: {reason.text}"
            raise PlanningError(
                Failure.NO_PROGRESS,
                text,
                lasting=not (reason.is_obstacle or reason in (Reason.TOO_CLOSE, Reason.NO_PLAN)),
            )

    def note_place(self, pose: Pose) -> None:
        """Count a visit, if the car has moved on since the last."""
        size = 3 * self._radius
        if self._visited is None or pose.distance(self._visited) > size:
            self._visited, cell = pose, (pose.x // size, pose.y // size)
            self._visits[cell] += 1
            if self._visits[cell] > MAX_VISITS:
                raise PlanningError(Failure.NO_PROGRESS, f"the car has come back here {MAX_VISITS} times", lasting=True)
