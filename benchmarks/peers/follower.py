"""What the peers share: the planner's plans, govnav's prediction across the delay, and the vehicle's limits.

They also get govnav's inversion of the actuators' lags, and a stop at each leg's end. Unlike govnav they have no limit
on jerk, may command reverse to brake, and may drive into space that the lidar has not seen.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from govnav.control.model import Actuators, decay
from govnav.geometry import Array, Pose
from govnav.leg import Leg
from govnav.mapping.occupancy import OccupancyGrid
from govnav.messages import Command, ControllerState, Decision, GovernorState, Odometry, Plan
from govnav.propose import route as routes
from govnav.propose.frenet import project
from govnav.reasons import Reason
from govnav.stack import build_planner
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import derive_tuning
from govnav_sim.loop import Stack

STUCK = 1.0
"""s without getting anywhere, after which the planner is asked for another way."""


class Situation(NamedTuple):
    """The car as the next command will find it, at arc length `s` of `leg`. `speed` (m/s) is along the leg."""

    now: float
    pose: Pose
    speed: float
    steering: float
    leg: Leg
    s: float
    grid: OccupancyGrid

    def rows(self, distance: float) -> Array:
        """Return the leg's rows from the car on, for this distance (m) or to its end."""
        first, last = (np.array([self.s, min(self.s + distance, self.leg.end)]) - self.leg.start) / self.leg.spacing
        return self.leg.nodes[max(int(first), 0) : max(math.ceil(last), int(first) + 1, 1) + 1]


class Tracker(Protocol):
    """A peer's own law."""

    def track(self, situation: Situation) -> tuple[float, float]:
        """Return the speed (m/s, along the leg) and the wheel angle (rad) that it wants."""


class Follower:
    """Stands in for the controller. It inverts both lags, limits the acceleration and stops at each leg's end."""

    def __init__(self, vehicle: Vehicle, tracker: Tracker, grid: OccupancyGrid) -> None:
        self.route: routes.Route | None = None
        self.state = GovernorState(0.0, Reason.NO_PLAN, Pose(0.0, 0.0, 0.0))
        self.emergency = False
        self._vehicle, self._tracker, self._grid = vehicle, tracker, grid
        self._actuators = Actuators(vehicle)
        self._actuators.reset(-1.0, 0.0, 0.0)
        self._odometry: Odometry | None = None
        self._spacing = vehicle.body.wheelbase / 10
        self._s = self._moved_at = self._moved_to = 0.0
        self._rejected = (0, Reason.PLAN_INVALID)

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._odometry = odometry

    def on_plan(self, plan: Plan) -> None:
        """Join the plan to the leg being driven, or start on it if the car stands at its beginning."""
        try:
            if not (pieces := routes.split(plan, self._spacing)):
                stop = self._s + self.state.speed**2 / (2 * self._vehicle.drive.acceleration)
                self.route = self.route and self.route.cut(plan.id, stop)
            elif self.route is None or (self.state.at_rest and self.state.pose.distance(Pose(*plan.poses[0])) < 0.05):
                self._begin(routes.begin(plan.id, 0, 0, pieces, self._spacing))
            else:
                self.route = routes.splice(self.route, plan.id, pieces, self._s, self._s - 2 * self._spacing)
        except routes.PlanRefused as refusal:
            self._rejected = plan.id, refusal.reason

    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command."""
        if self._odometry is None:
            return Command(now), ControllerState(now, Reason.ODOMETRY_STALE, self.state.pose)
        drive, period = self._vehicle.drive, 1 / self._vehicle.timing.rate
        pose = self._actuators.predict(self._odometry.pose, self._odometry.stamp, now)
        speed, steering = self._actuators.state(now)
        at_rest = abs(speed) < 0.01 and abs(self._odometry.speed) <= self._vehicle.odometry.speed_error + 0.01
        wanted, angle, reason = self._want(now, pose, speed, steering, at_rest)

        most = (drive.braking if self.emergency else drive.acceleration) * period
        command = speed + min(max(wanted - speed, -most), most) / (1 - decay(period, drive.lag))
        if wanted == 0 and abs(speed) < most:
            command = 0.0  # The last of the speed is left to die away, or errors in the lag would make the car back up.
        angle = self._actuators.send(now, command, self._actuators.steering_command(now, angle))
        self._report(GovernorState(now, reason, pose, speed, steering, at_rest and abs(wanted) < 0.01))
        return Command(now, command, angle), ControllerState(now, reason, pose, speed, at_rest=at_rest)

    def _begin(self, route: routes.Route) -> None:
        self.route, self._s, self._moved_to, self._moved_at = route, 0.0, 0.0, self.state.stamp

    def _want(
        self, now: float, pose: Pose, speed: float, steering: float, at_rest: bool
    ) -> tuple[float, float, Reason]:
        if (route := self.route) is None or self.emergency:
            return 0.0, steering, Reason.EMERGENCY_STOP if self.emergency else Reason.NO_PLAN
        leg, drive = route.leg, self._vehicle.drive
        self._s = project(leg, pose, self._s).s
        left = leg.end - self._s - abs(speed) / self._vehicle.timing.rate
        if left < 0.15 * self._vehicle.goal.position:
            if at_rest and route.later:
                self._begin(routes.begin(route.plan_id, route.leg_index + 1, 0, route.later, self._spacing))
            elif at_rest:
                return 0.0, steering, Reason.NO_PLAN if route.cancelled else Reason.ARRIVED
            return 0.0, steering, Reason.DRIVING
        if self._s > self._moved_to + self._spacing:
            self._moved_at, self._moved_to = now, self._s
        situation = Situation(now, pose, leg.direction * speed, steering, leg, self._s, self._grid)
        if now - self._moved_at > STUCK:
            return 0.0, steering, Reason.OBSTACLE if at_rest else Reason.DRIVING
        wanted, angle = self._tracker.track(situation)
        top = drive.forward if leg.direction > 0 else drive.reverse
        return leg.direction * min(wanted, top, math.sqrt(2 * drive.acceleration * left)), angle, Reason.DRIVING

    def _report(self, state: GovernorState) -> None:
        """Nothing is committed beyond the car, so the planner may join a new plan as early as its own delay allows."""
        curvature = derive_tuning(self._vehicle).max_curvature
        self.state = replace(state, rejected_id=self._rejected[0], rejection=self._rejected[1], max_curvature=curvature)
        if (route := self.route) is not None:
            s = min(self._s, route.leg.end)
            last = s + self._vehicle.drive.forward
            self.state = replace(
                self.state,
                plan_id=route.plan_id,
                leg_index=max(route.leg_index, 0),
                ahead=route.leg.window(s, min(last, route.leg.end)),
                g=s,
            )


class Relay:
    """Stands in for the governor. It passes messages on, and certifies nothing."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self.on_plan = follower.on_plan

    def _ignore(self, message: object = None) -> None:
        return None

    on_odometry = on_scan = on_controller = view = _ignore

    def movers(self) -> Array:
        """Return no rows: the peers track nothing."""
        return np.zeros((0, 5))

    def set_emergency_stop(self, on: bool) -> None:
        """Brake, or stop braking."""
        self._follower.emergency = on

    def step(self, now: float) -> Decision:
        """Return the follower's state."""
        return Decision(self._follower.state)


def peer_stack(vehicle: Vehicle, tracker: Tracker) -> Stack:
    """Return govnav's planner with this tracker behind it. The tracker sees the planner's map."""
    planner = build_planner(vehicle)
    follower = Follower(vehicle, tracker, planner.grid)
    return Stack(planner, Relay(follower), follower)
