"""The planner's node: scans and goals in, plans and the discovered map out."""

from __future__ import annotations

import math

from geometry_msgs.msg import PoseStamped

from govnav.behaviours import Outcome
from govnav.mapping.map_file import load_map
from govnav.messages import Cloud, GovernorState, Odometry, Scan
from govnav.stack import build_planner
from govnav_msgs import msg
from govnav_ros.actions import Computing, Navigation
from govnav_ros.commander import answer_the_rest
from govnav_ros.docking import Docking
from govnav_ros.drives import Drives
from govnav_ros.errands import ToPoses
from govnav_ros.gps import Geolocator
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.interfaces import read_governor_state
from govnav_ros.localization import Localization
from govnav_ros.maps import Maps
from govnav_ros.masks import MaskSource
from govnav_ros.navigator import Navigator
from govnav_ros.node import StackNode
from govnav_ros.offers import Offers
from govnav_ros.plans import PlanOutlet
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.route_source import check_drivable, is_first_start, launch_route
from govnav_ros.routes import AlongFile, Routes
from govnav_ros.sensors import Sensors
from govnav_ros.settings import PlannerSettings
from govnav_ros.teaching import Teacher
from govnav_ros.understudy import Roster
from govnav_ros.waypoints import WaypointFollower

PERIOD = 0.06
"""s between steps, each of which maps the newest scan."""
GOVERNOR_PATIENCE = 0.5
"""s of silence after which the governor is reported."""
PLAN_PATIENCE = 1.5
"""s from a plan's stamp after which it is reported as lost."""
REVIEW_PERIOD = 0.5
"""s between looks for Nav2's own nodes."""

_PLAN_SHARED = Condition(WARN, "plan_shared", "Nav2's planner_server publishes on `plan` too: remap its topic")
_NOT_AGAIN = Condition(
    WARN, "route_not_restarted", "planner_node has started again, and does not set off by itself: send follow_route"
)


class PlannerNode(StackNode[PlannerSettings]):
    """Maps, localizes, plans and serves the actions. Deactivating it ends the goal and stops the car."""

    priority = Priority.PLANNING
    service_period = 0.1

    def __init__(self) -> None:
        super().__init__("planner_node", PlannerSettings)
        self._drives: Drives | None = None
        self._may_set_off = is_first_start()

    def configure(self) -> None:
        settings = self.settings
        vehicle = settings.load_vehicle()
        prior = load_map(settings.map) if settings.map else None
        if route := launch_route(settings, self.get_logger().warning):
            check_drivable(route, vehicle, settings.law)
        geolocator = Geolocator(self)
        self._route = route and AlongFile(settings.map_frame, route, geolocator, is_patient=True)
        """That of the parameter `route`, until the node is active."""
        self._planner = build_planner(vehicle, settings.law)
        self._odometry: Odometry | None = None
        self._sensors = Sensors(self, self._on_odometry, corrected=vehicle.has_odometer)
        self._sensors.look(vehicle, self._on_scan, self._on_cloud)
        frames = self._sensors.frames
        self._masks = MaskSource(self, frames, self._planner)
        self._localization = Localization(self, frames, vehicle)
        self._maps = Maps(self, self._planner, frames, self._localization, prior)
        self._navigator = Navigator(self._planner, frames, settings, self.health)
        self._teacher = Teacher(self, frames, vehicle)
        self._governor_states = Inbox(self, msg.GovernorState, "governor_state", best_effort(1))
        self._goals = Inbox(self, PoseStamped, "goal_pose", reliable(1))
        self._plans = PlanOutlet(self, PERIOD)
        self._states = self.create_publisher(msg.PlannerState, "planner_state", reliable(1))

        self._roster = Roster(self)
        self._offers = Offers(self, self._roster)
        self._drives = drives = Drives(self, self._offers, self._navigator, vehicle)
        self._routes = Routes(drives, geolocator, self._teacher)
        Navigation(drives)
        WaypointFollower(drives, geolocator)
        Docking(drives)
        Computing(drives, self._offers)
        answer_the_rest(self, self._offers, self._navigator)
        self.create_steady_timer(REVIEW_PERIOD, self._review)

        self._governor: GovernorState | None = None
        self._governor_at = -math.inf
        self.create_tick(PERIOD, self._tick)

    def wind_down(self) -> None:
        self._abandon("planner_node was deactivated")
        self._plan(self.now())

    @property
    def settled(self) -> bool:
        return self._drives is None or self._drives.idle

    @property
    def is_answering(self) -> bool:
        return self._drives is not None and self._drives.has_result

    def let_go(self) -> None:
        if self._drives is not None:
            self._localization.close()
            self._offers.close()
            self._drives = None

    def _abandon(self, why: str) -> None:
        self._navigator.abandon(why)
        if self._drives is not None:
            self._drives.behaviours.end(Outcome.ABANDONED, why)

    def _on_odometry(self, odometry: Odometry) -> None:
        if math.isfinite(odometry.stamp + sum(odometry.pose)):
            self._odometry = odometry
        self._planner.on_odometry(odometry)
        self._localization.on_odometry(odometry)

    def _on_scan(self, scan: Scan) -> None:
        self._planner.on_scan(scan)
        self._localization.on_scan(scan)

    def _on_cloud(self, cloud: Cloud) -> None:
        self._planner.on_cloud(cloud)
        self._localization.on_cloud(cloud)

    def _review(self) -> None:
        self._roster.update()
        if self.settled:
            self._offers.review()
        if "planner_server" in self._offers.beside:
            publishers = self.get_publishers_info_by_topic(self._plans.topic)
            shared = any(each.node_name == "planner_server" for each in publishers)
            self.health.report(
                "plan", _PLAN_SHARED if shared else Condition(OK, "plan_own", "only govnav publishes on `plan`")
            )

    def _tick(self) -> None:
        if not self.active or (drives := self._drives) is None:
            return
        if self._roster.is_overruled():
            self._abandon("planner_node was silent for too long")
        now = self.now()
        self._sensors.read(now)
        for message in self._governor_states:
            self._governor, self._governor_at = read_governor_state(message), now
            self._planner.on_governor(self._plans.translate(self._governor, now))
        self._maps.read()
        if self._odometry is not None:
            self._localization.step(now, self._odometry)
            self._teacher.record(self._odometry)
        self._maps.place()
        self._masks.poll()
        self._take_goals(drives)
        drives.cancel_if_asked()
        drives.behaviours.step(now)
        self._navigator.prepare(now, self._odometry.pose if self._odometry else None)
        self._plan(now)
        self._navigator.conclude()
        drives.send_feedback(now, self._governor)
        self._report(now)
        self._maps.publish(now)
        self._routes.show(now)

    def _take_goals(self, drives: Drives) -> None:
        """Begin what no client waits for. The launch's route may have been cancelled or done before a restart."""
        route, self._route = self._route, None
        if route and self._may_set_off:
            drives.begin(route)
        elif route:
            self.health.flash("route", _NOT_AGAIN)
        self._may_set_off = True
        for goal in self._goals:
            if "bt_navigator" not in self._offers.beside:
                drives.begin(ToPoses([goal]))

    def _plan(self, now: float) -> None:
        if (plan := self._planner.step(now)) is not None:
            self._plans.send(plan, now, self._sensors.frames.odom)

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
            return Condition(WARN, "governor_silent", "governor_node is silent, so the car cannot drive")
        if self._plans.unanswered and now - self._plans.unanswered * 1e-9 > PLAN_PATIENCE:
            return Condition(WARN, "plan_unanswered", "governor_node has neither taken nor refused the last plan")
        return Condition(OK, "governor_heard", "governor_node is running")


def main() -> None:
    """Run the node."""
    run(PlannerNode)


if __name__ == "__main__":
    main()
