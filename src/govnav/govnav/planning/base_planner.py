"""What the planners of both laws share: the map, and one mission at a time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap
from govnav.mapping.mapper import Mapper
from govnav.messages import Cloud, GovernorState, Odometry, Plan, Scan
from govnav.perception.masks import Masks
from govnav.planning.costmap import check_free
from govnav.planning.dispatch import STALE, Dispatcher
from govnav.planning.following.tour import Tour
from govnav.planning.goal import Failure, Goal, Phase, PlanningError, Status
from govnav.planning.mission.admission import check_goal, check_reach, check_route, with_tolerance
from govnav.planning.mission.life import Event
from govnav.planning.mission.machine import Mission
from govnav.planning.mission.patience import Patience
from govnav.planning.mission.progress import Progress
from govnav.planning.mission.roles import Context, Pilot
from govnav.planning.route import Route
from govnav.planning.rules import derive_rules
from govnav.planning.trip import Trip
from govnav.vehicle import Vehicle


class BasePlanner(ABC):
    """Maps, and drives to one goal or along one route. All but the prior map and the masks is in the `odom` frame."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._mapper, self._dispatcher = vehicle, Mapper(vehicle), Dispatcher()
        self.grid, self._rules = self._mapper.grid, derive_rules(vehicle)
        self._mission: Mission | None = None
        self._state: GovernorState | None = None
        self._hold: str | None = None
        self._idle, self._now = Status(), -math.inf

    @property
    def status(self) -> Status:
        """How the goal or the route is getting on, as of the last step."""
        return self._mission.status if self._mission else self._idle

    @property
    def map_version(self) -> int:
        """A number that changes when `snapshot` may."""
        return self.grid.version

    def snapshot(self) -> GridMap | None:
        """Return what the lidar has shown so far, if anything."""
        return self.grid.snapshot()

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._mapper.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan. About ten a second are mapped, from each lidar."""
        self._mapper.on_scan(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud. About ten a second are mapped, from each 3D sensor."""
        self._mapper.on_cloud(cloud)

    def on_governor(self, state: GovernorState) -> None:
        """Take the governor's state."""
        if math.isfinite(state.stamp + sum(state.pose)) and not (
            self._state and 0 < self._state.stamp - state.stamp < STALE
        ):
            self._state = state

    def set_prior(self, grid: GridMap | None) -> None:
        """Plan round the obstacles of this map too, until the lidar sees through them."""
        self.grid.set_prior(grid)

    def set_anchor(self, anchor: Pose) -> None:
        """Say where the prior map's frame lies in `odom`."""
        if math.isfinite(sum(anchor)):
            self.grid.set_anchor(anchor)

    def set_masks(self, masks: Masks) -> None:
        """Plan round these keep-outs. The governor must be given them too."""
        self.grid.set_masks(masks)

    def place_masks(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies in `odom`, or that this is not known."""
        self.grid.forbidden.restrictions.place(anchor)

    def set_goal(self, goal: Goal | None) -> None:
        """Drive to this goal instead of the last; None stops the car. A goal that cannot be used fails at once."""
        self._start(goal)

    def follow(self, poses: Route | Array) -> None:
        """Drive along a route, or along rows of (x, y) or (x, y, yaw), instead of to the last goal."""
        self._start(poses)

    def pause(self) -> None:
        """Stop the car until `resume`, or until there is another goal or route."""
        if self._mission:
            self._mission.is_paused = True

    def resume(self) -> None:
        """Go on after `pause`, or from a stop of the route that has no end."""
        if self._mission:
            self._mission.is_paused = False

    def hold(self, why: str | None) -> None:
        """Keep the car standing for this reason, whatever its goal, as when it is lost. None lets it go on."""
        self._hold = why

    def move_goal(self, change: Pose) -> None:
        """Compose `change` onto the goal and its via positions, or onto the route, as the localization has moved."""
        if self._mission and math.isfinite(sum(change)):
            self._mission.move(change)

    def compute_path(self, start: Pose | None, goal: Goal) -> Array:
        """Return rows of (x, y, yaw) from `start`, or from the car, to the goal. The drive is not affected.

        Raises `PlanningError`.
        """
        if start is None and self._mapper.history.latest is not None:
            start = self._mapper.history.latest.pose
        if start is None or not math.isfinite(sum(start)):
            raise PlanningError(
                Failure.INVALID_GOAL, "the start is not known" if start is None else "the start is not finite"
            )
        goal, start = check_goal(goal), Pose(*map(float, start))
        context = self._context(goal)
        check_reach(start, np.array([*goal.via, (goal.x, goal.y)]), context.rules)
        if self.grid.is_solid(start.x, start.y):
            raise PlanningError(Failure.START_OCCUPIED, "the start is in an obstacle of the map")
        check_free(self.grid, context.rules, goal)
        return self._path(context, start, goal)

    def step(self, now: float) -> Plan | None:
        """Map the new scans, and return a plan if the governor is to be given another."""
        mission, dispatcher, last = self._mission, self._dispatcher, self._dispatcher.plan
        if now < self._now:
            self._mapper.forget_times()
            self._state, dispatcher.sent_at = None, -math.inf
        self._now = now
        if self._mapper.update(now) and mission:
            mission.life.on(Event.RESET, now)
        if mission and mission.life.stage.phase is Phase.ACTIVE:
            mission.step(now, self._state if self._state and now - self._state.stamp <= STALE else None, self._hold)
        else:
            dispatcher.halt(now, self._state)
        return None if dispatcher.plan is last else dispatcher.plan

    @abstractmethod
    def _pilot(self, context: Context, task: Trip | Tour) -> Pilot:
        """Return what plans for a task, or raise `PlanningError`."""

    @abstractmethod
    def _path(self, context: Context, start: Pose, goal: Goal) -> Array:
        """Return a whole path for `compute_path`, or raise `PlanningError`."""

    def _context(self, goal: Goal | None = None) -> Context:
        vehicle = with_tolerance(self._vehicle, goal.tolerance) if goal and goal.tolerance else self._vehicle
        rules = self._rules if vehicle is self._vehicle else derive_rules(vehicle)
        patience = Patience(vehicle.goal.patience, 3 * rules.radius)
        return Context(vehicle, rules, self._mapper, self._dispatcher, Progress(rules.radius), patience)

    def _start(self, request: Goal | Route | Array | None) -> None:
        self._mission, self._idle = None, Status()
        try:
            if isinstance(request, Goal):
                task: Trip | Tour = Trip(context := self._context(goal := check_goal(request)), goal)
            elif request is not None:
                task = Tour(context := self._context(), check_route(request, self._rules))
            else:
                return
            self._mission = Mission(context, task, self._pilot(context, task))
        except PlanningError as error:
            self._idle = Status(Phase.FAILED, str(error), error.failure)
