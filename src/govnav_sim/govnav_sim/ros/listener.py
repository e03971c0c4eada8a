"""What the nodes publish during a drive, for the run's folder."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from govnav.errors import InputError
from govnav.messages import GovernorState, Plan, View
from govnav.point_cloud import decode
from govnav.reasons import Reason
from govnav_msgs import msg
from govnav_ros.convert import read_grid
from govnav_ros.inbox import Inbox, best_effort, latched, reliable
from govnav_ros.interfaces import read_governor_state, read_zone
from govnav_ros.paths import deserialize_path
from govnav_sim.recorder import Recorder, Watched


class Listener:
    """Passes the plans, the map, the zones, any hazards and the governor's states to a `Recorder`."""

    def __init__(self, node: Node, car: Watched) -> None:
        self._states = Inbox(node, msg.GovernorState, "governor_state", best_effort(20))
        self._zones = Inbox(node, msg.SafeZone, "governor_node/zone", best_effort(1))
        self._plans = Inbox(node, Path, "plan", reliable(5), raw=True)
        self._maps = Inbox(node, OccupancyGrid, "planner_node/map", latched())
        causes = (Reason.TOO_HIGH, Reason.TOO_LOW, Reason.NO_GROUND) if car.vehicle.sees_in_3d else ()
        self._hazards = {
            each: Inbox(node, PointCloud2, f"governor_node/{each.value}", best_effort(1)) for each in causes
        }
        self.state: GovernorState | None = None
        self._view: View | None = None
        self.watch(car)

    def watch(self, car: Watched) -> None:
        """Begin anew, with this car."""
        self.recorder, self._watched = Recorder(car), car
        self._plan_count = 0
        self._seconds_by_reason: defaultdict[str, float] = defaultdict(float)

    def update(self, *, last: bool = False) -> None:
        """Take what has arrived."""
        for data in self._plans:
            try:
                stamp, _, poses = deserialize_path(data)
            except InputError:  # The governor refuses it too, and says why.
                continue
            self.recorder.on_plan(Plan(stamp, poses))
            self._plan_count += 1
        for message in self._maps:
            self.recorder.on_map(read_grid(message))
        if self.recorder.wants_frame:
            for cause, inbox in self._hazards.items():
                for message in inbox:
                    self.recorder.on_hazards({cause: decode(message)[0][:, :2]})
        for message in self._zones:
            self._view = read_zone(message)
            self.on_zone(self._view, message.stamp)
        for message in self._states:
            last_state, self.state = self.state, read_governor_state(message)
            if last_state is not None:
                elapsed = min(self.state.stamp - last_state.stamp, self._watched.state.t)
                self._seconds_by_reason[last_state.reason.value] += max(elapsed, 0.0)
            self.recorder.on_reason(self.state.reason)
            if self.state.intervention is not None:  # A change may last for a single step.
                self.recorder.on_frame(self.state, self._view if self.state.certified else None)
        if self.state is not None:
            self.recorder.on_frame(self.state, self._view if self.state.certified else None, last=last)

    def on_zone(self, view: View, stamp: float) -> None:
        """Take note of a certificate."""

    def figures(self) -> dict[str, Any]:
        """Return the findings, for result.json."""
        seconds = {name: round(seconds, 2) for name, seconds in self._seconds_by_reason.items()}
        return {"plans": self._plan_count, "seconds_by_reason": seconds}
