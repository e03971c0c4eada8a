"""A /clock that waits for the nodes, so that a slow or busy computer changes how long a run takes, and little else."""

from __future__ import annotations

import time
from dataclasses import dataclass

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool

from govnav_msgs import msg
from govnav_ros.beats import BEAT_PERIOD, BEAT_TOPIC
from govnav_ros.channel import CORRECTED
from govnav_ros.convert import header, seconds
from govnav_ros.inbox import Inbox, best_effort, reliable

PLANNER_LAG = 0.16
"""s of simulated time that may pass without a word from the planner: one of its periods, and 0.1 s to plan."""

_POLL = 0.0003  # s
_PATIENCE = 1.0  # s of real time, for a node of the control loop


@dataclass
class _Answerer:
    inbox: Inbox
    period: float
    """s of simulated time after which its next message is due."""
    patience: float
    """s of real time for which that is waited for."""
    heard: float | None = None
    """The simulated time of its last message, or None while it is absent."""


class _Relay:
    """Waits for odometry_node to answer the newest odometry, unless it has stopped answering."""

    def __init__(self, node: Node, odom_topic: str) -> None:
        self._asked = Inbox(node, Odometry, odom_topic, best_effort(10))
        self._answers = Inbox(node, msg.Odometry, CORRECTED.topic, best_effort(10))
        self._answered: float | None = None
        """The stamp of its last answer, or None while it is absent."""

    def excuse(self) -> None:
        list(self._answers)
        self._answered = None

    def wait(self) -> None:
        asked = max((seconds(message.header.stamp) for message in self._asked), default=None)
        deadline = time.monotonic() + _PATIENCE
        while True:
            for answer in self._answers:
                self._answered = answer.stamp
            # Odometry that has been overtaken gets no answer.
            if asked is None or self._answered is None or -1e-6 < self._answered - asked < _PATIENCE:
                return
            if time.monotonic() > deadline:
                self._answered = None
            time.sleep(_POLL)


class Pacer:
    """After each step of the clock, waits for the nodes whose answers are due.

    A node that does not answer counts as absent until it is heard again, and meanwhile time runs no faster than real
    time. Otherwise it runs at most `pace` times as fast. Given the `odom_topic`, the clock first waits for the
    corrected odometry. A `guard` answers for the controller and the governor, and has no planner.
    """

    def __init__(
        self, node: Node, rate: float, pace: float, odom_topic: str | None = None, guard: bool = False
    ) -> None:
        self._relay = None if odom_topic is None else _Relay(node, odom_topic)
        self._clock = node.create_publisher(Clock, "/clock", reliable(1))
        self._tick, self._pace = 1 / rate, pace
        self._stepped_at = time.monotonic()
        self._answerers = {
            name: _Answerer(Inbox(node, kind, topic, best_effort(10), raw=True), period, patience)
            for name, kind, topic, period, patience in (
                ("controller", msg.ControllerState, "controller_state", self._tick, _PATIENCE),
                ("governor", msg.GovernorState, "governor_state", self._tick, _PATIENCE),
                ("planner", msg.PlannerState, "planner_state", PLANNER_LAG, 10.0),
                ("watchdog", Bool, BEAT_TOPIC, 3 * BEAT_PERIOD, _PATIENCE),
            )
        }
        self._optional = "planner" if guard else "watchdog"
        """A governor and a controller in separate processes need no watchdog."""

    @property
    def step(self) -> float:
        """The next step (s). Without the controller, the governor's watchdog needs half ticks."""
        return self._tick / 2 if self._answerers["controller"].heard is None else self._tick

    @property
    def all_present(self) -> bool:
        """Whether every node answers."""
        return all(each.heard is not None for name, each in self._answerers.items() if name != self._optional)

    def excuse(self, name: str) -> None:
        """Do not wait for this node's next answer."""
        if answerer := self._answerers.get(name):
            list(answerer.inbox)
            answerer.heard = None
        elif self._relay is not None:
            self._relay.excuse()

    def announce(self, now: float, elapsed: float) -> None:
        """Publish the time `now`, and return when the answers are in. `elapsed` (s) counts on if that jumps."""
        pace = self._pace if self.all_present else min(self._pace, 1.0)
        time.sleep(max(self._stepped_at + self.step / pace - time.monotonic(), 0.0))
        self._stepped_at = time.monotonic()
        if self._relay is not None:
            self._relay.wait()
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
