"""A /clock that waits for the nodes, so that a slow or busy computer changes how long a run takes, and little else."""

from __future__ import annotations

import time
from dataclasses import dataclass

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from govnav_msgs import msg
from govnav_ros.convert import header
from govnav_ros.inbox import Inbox, best_effort, reliable

PLANNER_LAG = 0.16
"""s of simulated time that may pass without a word from the planner: one of its periods, and 0.1 s to plan."""

_POLL = 0.0003  # s


@dataclass
class _Answerer:
    inbox: Inbox
    period: float
    """s of simulated time after which its next message is due."""
    patience: float
    """s of real time for which that is waited for."""
    heard: float | None = None
    """The simulated time of its last message, or None while it is absent."""


class Pacer:
    """After each step of the clock, waits for the nodes whose answers are due.

    A node that does not answer counts as absent until it is heard again, and meanwhile time runs no faster than real
    time. Otherwise it runs at most `pace` times as fast.
    """

    def __init__(self, node: Node, rate: float, pace: float) -> None:
        self._clock = node.create_publisher(Clock, "/clock", reliable(1))
        self._tick, self._pace = 1 / rate, pace
        self._stepped_at = time.monotonic()
        self._answerers = {
            name: _Answerer(Inbox(node, kind, f"{name}_state", best_effort(10), raw=True), period, patience)
            for name, kind, period, patience in (
                ("controller", msg.ControllerState, self._tick, 1.0),
                ("governor", msg.GovernorState, self._tick, 1.0),
                ("planner", msg.PlannerState, PLANNER_LAG, 10.0),
            )
        }

    @property
    def step(self) -> float:
        """The next step (s). Without the controller, the governor's watchdog needs half ticks."""
        return self._tick / 2 if self._answerers["controller"].heard is None else self._tick

    @property
    def all_present(self) -> bool:
        """Whether the controller, the governor and the planner all answer."""
        return all(each.heard is not None for each in self._answerers.values())

    def excuse(self, name: str) -> None:
        """Do not wait for this node's next answer."""
        answerer = self._answerers[name]
        list(answerer.inbox)
        answerer.heard = None

    def announce(self, now: float, elapsed: float) -> None:
        """Publish the time `now`, and return when the answers are in. `elapsed` (s) counts on if that jumps."""
        pace = self._pace if self.all_present else min(self._pace, 1.0)
        time.sleep(max(self._stepped_at + self.step / pace - time.monotonic(), 0.0))
        self._stepped_at = time.monotonic()
        self._clock.publish(Clock(clock=header(now, "").stamp))
        for answerer in self._answerers.values():
            deadline = time.monotonic() + answerer.patience
            while not list(answerer.inbox):
                if answerer.heard is None or elapsed < answerer.heard + answerer.period - 1e-6:
                    break
                if time.monotonic() > deadline:
                    answerer.heard = None
                time.sleep(_POLL)
            else:
                answerer.heard = elapsed
