"""The planner's node: scans and goals in, plans and the discovered map out."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import deserialize_message

from govnav.behaviours import Outcome
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map, saved_files
from govnav.messages import GovernorState
from govnav.outputs import refuse_to_replace
from govnav.stack import build_planner
from govnav_msgs import msg
from govnav_msgs.srv import SaveMap
from govnav_ros.actions import Actions
from govnav_ros.commander import answer_the_rest
from govnav_ros.convert import read_grid, write_grid
from govnav_ros.frames import FrameError
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.inbox import Inbox, any_qos, best_effort, latched, reliable
from govnav_ros.masks import MaskSource
from govnav_ros.navigator import Navigator
from govnav_ros.node import StackNode
from govnav_ros.offers import Offers
from govnav_ros.paths import StampedPath, serialize_path
from govnav_ros.process import run
from govnav_ros.sensors import Sensors
from govnav_ros.settings import PlannerSettings
from govnav_ros.understudy import Understudy
from govnav_ros.wire import deserialize

PERIOD = 0.06
"""s between steps, each of which maps the newest scan."""
MAP_PERIOD = 1.0
"""s between publications of the discovered map."""
GOVERNOR_PATIENCE = 0.5
"""s of silence after which the governor is reported."""
PLAN_PATIENCE = 1.5
"""s from a plan's stamp after which it is reported as lost."""
REVIEW_PERIOD = 0.5
"""s between looks for Nav2's own nodes."""
REMEMBERED_PLANS = 64

_PLAN_SHARED = Condition(WARN, "plan_shared", "Nav2's planner_server publishes on `plan` too: remap its topic")


class PlannerNode(StackNode[PlannerSettings]):
    """Maps, plans and serves Nav2's actions. Deactivating it ends the goal and stops the car."""

    niceness = 5
    service_period = 0.1

    def __init__(self) -> None:
        super().__init__("planner_node", PlannerSettings)
        self._actions: Actions | None = None

    def configure(self) -> None:
        settings = self.settings
        self._vehicle = settings.load_vehicle()
        # A prior map waits here, with its frame, until that frame is known.
        self._prior = (load_map(settings.map), settings.map_frame) if settings.map else None
        self._prior_frame = ""
        understudy = Understudy()
        self._planner = build_planner(self._vehicle, settings.law)
        corrected = self._vehicle.has_odometer
        self._sensors = Sensors(
            self,
            self._planner.on_odometry,
            self._planner.on_scan,
            corrected=corrected,
            topics=settings.scan_topics(self._vehicle),
        )
        self._masks = MaskSource(self, self._sensors.frames, self._planner)
        self._navigator = Navigator(self._planner, self._sensors.frames, settings, self.health)
        self._governor_states = Inbox(self, msg.GovernorState, "governor_state", best_effort(1), raw=True)
        self._goals = Inbox(self, PoseStamped, "goal_pose", reliable(1))
        self._priors = [] if settings.map else any_qos(self, OccupancyGrid, settings.map_topic, 1, raw=True)
        self._prior_hash = 0

        self._plans = self.create_publisher(PathMessage, "plan", reliable(1))
        self._states = self.create_publisher(msg.PlannerState, "planner_state", reliable(1))
        self._maps = self.create_publisher(OccupancyGrid, "~/map", latched())
        self.create_service(SaveMap, "~/save_map", self._save_map)
        self._offers = Offers(self, understudy)
        self._actions = Actions(self, self._offers, self._navigator, self._vehicle)
        answer_the_rest(self, self._offers, self._navigator)
        understudy.brief(self, settings.peers, self._plans.topic_name, self._actions.lasting)
        self.create_steady_timer(REVIEW_PERIOD, self._review)

        self._governor: GovernorState | None = None
        self._governor_at = self._map_at = -math.inf
        self._map_version = -1
        self._stamp = self._unanswered = 0
        self._ids: dict[int, int] = {}
        self._anchor: Pose | None = None
        self.create_tick(PERIOD, self._tick)

    def wind_down(self) -> None:
        self._navigator.abandon("planner_node was deactivated")
        if self._actions is not None:
            self._actions.behaviours.end(Outcome.ABANDONED, "planner_node was deactivated")
        self._plan(self.now())

    @property
    def settled(self) -> bool:
        return self._actions is None or self._actions.idle

    @property
    def is_answering(self) -> bool:
        return not self.settled

    def let_go(self) -> None:
        if self._actions is not None:
            self._offers.close()
            self._actions = None

    def _review(self) -> None:
        self._offers.list_goals()
        if self.settled:
            self._offers.review()
        if "planner_server" in self._offers.beside:
            publishers = self.get_publishers_info_by_topic(self._plans.topic_name)
            shared = any(each.node_name == "planner_server" for each in publishers)
            self.health.report("plan", _PLAN_SHARED if shared else Condition(OK, "plan_own", "`plan` is govnav's own"))

    def _tick(self) -> None:
        if not self.active or self._actions is None:
            return
        now = self.now()
        self._sensors.read(now)
        for message in self._governor_states:
            self._on_governor(deserialize(GovernorState, message)[0], now)
        self._place_prior()
        self._masks.poll()
        for goal in self._goals:
            if "bt_navigator" not in self._offers.beside:
                self._actions.go_to(goal)
        self._actions.cancel_if_asked()
        self._actions.behaviours.step(now)
        self._navigator.prepare(now)
        self._plan(now)
        self._navigator.conclude()
        self._actions.send_feedback(now, self._governor)
        self._report(now)
        self._publish_map(now)

    def _plan(self, now: float) -> None:
        if (plan := self._planner.step(now)) is None:
            return
        # The governor knows a plan by its stamp. That follows the clock when it jumps back, whereas ids only ever grow.
        if self._stamp > (now + PERIOD) * 1e9:
            self._stamp = self._unanswered = 0
        self._stamp = stamp = max(self._stamp + 1, int(now * 1e9))
        self._ids = dict([*self._ids.items(), (stamp, plan.id)][-REMEMBERED_PLANS:])
        self._unanswered = self._unanswered or (stamp if len(plan.poses) else 0)
        self._plans.publish(serialize_path(StampedPath(stamp, self._sensors.frames.odom, plan.poses)))

    def _on_governor(self, state: GovernorState, now: float) -> None:
        self._governor, self._governor_at = state, now
        stamps = state.plan_id, state.rejected_id
        # A governor with a fault or another driver takes no plan, and says so itself.
        busy = state.reason.is_fault or state.intervention is not None
        if busy or any(self._unanswered <= stamp <= (now + PERIOD) * 1e9 for stamp in stamps):
            self._unanswered = 0
        plan_id, rejected_id = (self._ids.get(stamp, stamp) for stamp in stamps)
        self._planner.on_governor(replace(state, plan_id=plan_id, rejected_id=rejected_id))

    def _place_prior(self) -> None:
        for data in (data for inbox in self._priors for data in inbox):
            if hash(data) == self._prior_hash:
                continue
            self._prior_hash, message = hash(data), deserialize_message(data, OccupancyGrid)
            try:
                self._prior = read_grid(message), message.header.frame_id or self.settings.map_frame
            except InputError as error:
                self.health.report("prior map", Condition(WARN, "map_invalid", str(error)))
        frame = self._prior[1] if self._prior else self._prior_frame
        if not frame:
            return
        try:
            anchor = self._sensors.frames.locate(frame)
        except FrameError as error:
            self.health.report("prior map", Condition(WARN, error.name, f"{error}, to place the prior map"))
            return
        if anchor != self._anchor:
            self._anchor = anchor
            self._planner.set_anchor(anchor)
        if self._prior:
            self._planner.set_prior(self._prior[0])
            self._prior, self._prior_frame = None, frame
            self.health.report("prior map", Condition(OK, "map_placed", f"using the prior map in '{frame}'"))

    def _report(self, now: float) -> None:
        status, condition = self._planner.status, self._navigator.condition
        self.health.report("goal", condition, narrate=condition.name != "active")
        self.health.report("governor", self._governor_condition(now))
        self._states.publish(
            msg.PlannerState(
                stamp=now,
                phase=self._navigator.phase.value,
                text=condition.text,
                distance_remaining=float(status.distance_remaining),
            )
        )

    def _governor_condition(self, now: float) -> Condition:
        if abs(now - self._governor_at) > GOVERNOR_PATIENCE:
            return Condition(WARN, "governor_silent", "waiting for governor_node")
        if self._unanswered and now - self._unanswered * 1e-9 > PLAN_PATIENCE:
            return Condition(WARN, "plan_unanswered", "waiting for governor_node to take or refuse a plan")
        return Condition(OK, "governor_heard", "governor_node is running")

    def _publish_map(self, now: float) -> None:
        changed = self._planner.map_version != self._map_version
        if changed and abs(now - self._map_at) >= MAP_PERIOD and self._maps.get_subscription_count():
            self._map_at, self._map_version = now, self._planner.map_version
            if (grid := self._planner.snapshot()) is not None:
                self._maps.publish(write_grid(grid, now, self._sensors.frames.odom))

    def _save_map(self, request: SaveMap.Request, _: SaveMap.Response) -> SaveMap.Response:
        name = request.name.removesuffix(".yaml")
        try:
            if not re.fullmatch(r"\w[\w.-]{0,99}", name):
                raise InputError(f"a map's name has letters, digits, '_', '-' and '.' only, not {request.name!r}")
            if (grid := self._planner.snapshot()) is None:
                raise InputError("nothing has been mapped yet")
            path = Path(self.settings.save_directory).expanduser().resolve() / f"{name}.yaml"
            refuse_to_replace(saved_files(path), self.settings.files)
            save_map(self._in_map_frame(grid), path)
        except InputError as error:
            return SaveMap.Response(message=str(error))
        return SaveMap.Response(success=True, message=str(path))

    def _in_map_frame(self, grid: GridMap) -> GridMap:
        """Return a map of the odometry's frame in the localization's, where there is one."""
        try:
            anchor = self._sensors.frames.locate(self.settings.map_frame, fresh=False)
        except FrameError:
            return grid
        return GridMap(grid.cells, grid.resolution, anchor.inverse().compose(grid.origin))


def main() -> None:
    """Run the node."""
    run(PlannerNode)


if __name__ == "__main__":
    main()
