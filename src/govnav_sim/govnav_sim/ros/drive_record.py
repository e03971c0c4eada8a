"""A drive as the simulator's node sees it, for the run's folder."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node

from govnav.messages import GovernorState, Plan, View
from govnav_msgs import msg
from govnav_ros.convert import from_message, read_grid
from govnav_ros.inbox import Inbox, best_effort, latched, reliable
from govnav_ros.paths import deserialize_path
from govnav_sim.containment import slack
from govnav_sim.recorder import Recorder
from govnav_sim.ros.car import RosCar


class DriveRecord:
    """Collects what the nodes publish, and checks the true body against each zone that arrives in time.

    A zone is good until a later reference reaches the wheels, which takes a tick and the car's delay at least.
    """

    def __init__(self, node: Node, car: RosCar) -> None:
        self._car = car
        self._states = Inbox(node, msg.GovernorState, "governor_state", best_effort(20))
        self._zones = Inbox(node, msg.SafeZone, "governor_node/zone", best_effort(1))
        self._plans = Inbox(node, Path, "plan", reliable(5), raw=True)
        self._maps = Inbox(node, OccupancyGrid, "planner_node/map", latched())
        self.state: GovernorState | None = None
        self._view: View | None = None
        self.restart()

    def restart(self) -> None:
        """Begin with the car's present simulator."""
        self.recorder = Recorder(self._car.simulator)
        self._checks = self._violations = self._plan_count = 0
        self._used = 0.0
        self._seconds_by_reason: defaultdict[str, float] = defaultdict(float)

    def update(self, *, last: bool = False) -> None:
        """Take what has arrived."""
        for data in self._plans:
            stamp, _, poses = deserialize_path(data)
            self.recorder.on_plan(Plan(stamp, poses))
            self._plan_count += 1
        for message in self._maps:
            self.recorder.on_map(read_grid(message))
        for message in self._zones:
            self._view = from_message(View, message)
            self._check(self._view, self._car.time - message.stamp)
        for message in self._states:
            last_state, self.state = self.state, from_message(GovernorState, message)
            if last_state is not None:
                elapsed = min(self.state.stamp - last_state.stamp, self._car.simulator.state.t)
                self._seconds_by_reason[last_state.reason.value] += max(elapsed, 0.0)
            self.recorder.on_reason(self.state.reason)
        if self.state is not None:
            self.recorder.on_frame(self.state, self._view if self.state.certified else None, last=last)

    def figures(self) -> dict[str, Any]:
        """Return the findings, for result.json."""
        return {
            "bound_violations": self._violations,
            "bound_used": round(self._used, 4),
            "zones_checked": self._checks,
            "plans": self._plan_count,
            "seconds_by_reason": {name: round(seconds, 2) for name, seconds in self._seconds_by_reason.items()},
        }

    def _check(self, view: View, age: float) -> None:
        simulator = self._car.simulator
        timing = simulator.vehicle.timing
        if 0 <= age <= 1 / timing.rate + timing.delay - timing.delay_error:
            spare = slack(view.zone, simulator.vehicle.body, simulator.state.pose, view.bound)
            self._checks += 1
            self._violations += spare < 0
            self._used = max(self._used, 1 - spare / view.bound if view.bound > 0 else 0.0)
