"""Driving to one waypoint after another, with a stop at each."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from typing import Any

from geometry_msgs.msg import PoseStamped

from govnav.planning import Failure
from govnav_ros.navigator import Ending, Navigator, Request
from govnav_ros.results import missed_waypoint

_INTERRUPTED = Ending.CANCELLED, Ending.PREEMPTED, Ending.ABANDONED


class Tour:
    """Starts at waypoint `first`, and then goes round them all `loops` more times. One that fails is skipped."""

    def __init__(self, navigator: Navigator, poses: list[PoseStamped], first: int, loops: int) -> None:
        self.index = first
        """Of the waypoint that the car is driving to."""
        self.missed: dict[int, Any] = {}
        self._navigator, self._poses = navigator, poses
        self._indices = chain(range(first, len(poses)), (index for _ in range(loops) for index in range(len(poses))))

    def start(self, on_end: Callable[[Ending | Failure, str], None]) -> None:
        """Drive. `on_end` is called exactly once."""
        self._on_end = on_end
        self._go_on()

    def _go_on(self) -> None:
        if (index := next(self._indices, None)) is None:
            self._on_end(Ending.REACHED, "at the last waypoint")
        else:
            self.index = index
            self._navigator.begin(Request(poses=[self._poses[index]], on_end=self._on_waypoint))

    def _on_waypoint(self, ending: Ending | Failure, text: str) -> None:
        if ending in _INTERRUPTED:
            self._on_end(ending, text)
            return
        if ending is not Ending.REACHED:
            self.missed[self.index] = missed_waypoint(self.index, self._poses[self.index], ending, text)
        self._go_on()
