"""The planner, governor and controller driving the simulated car, in one process and repeatably."""

from __future__ import annotations

import itertools
import math
import time
import traceback
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from govnav.errors import InputError
from govnav.files import describe
from govnav.geometry import Pose
from govnav.mapping.map_file import load_map
from govnav.messages import Cloud, GovernorState, Imu, Odometry, Plan, Scan
from govnav.planning import Failure, Phase
from govnav.stack import Controller, Governor, Odometer, build_controller, build_governor, build_odometer, build_planner
from govnav_sim.adherence import Adherence, find_departure, measure_adherence
from govnav_sim.audit import Audit
from govnav_sim.base_loop import BaseLoop, give_banks
from govnav_sim.case import Case, Outcome
from govnav_sim.drift_audit import DriftAudit
from govnav_sim.driver_loop import DriverLoop, DriverStack
from govnav_sim.options import Options
from govnav_sim.recorder import Recorder
from govnav_sim.run import Run
from govnav_sim.simulator import Simulator
from govnav_sim.terrain import Terrain
from govnav_sim.terrain_file import load_heights
from govnav_sim.tick import Observer, Tick
from govnav_sim.world import World

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner

_FINAL = (Phase.REACHED, Phase.FAILED)
FAILURES = {Failure.ODOMETRY_RESET: Outcome.FAULT, Failure.OFF_ROUTE: Outcome.OFF_ROUTE}


@dataclass(frozen=True)
class Stack:
    """The parts that drive. Each is used for one run. Without an `odometer`, the vehicle file's is built."""

    planner: BasePlanner
    governor: Governor
    controller: Controller
    odometer: Odometer | None = None


def build_stack(options: Options) -> Stack:
    """Return govnav's own stack, with its certificates in hand."""
    governor = build_governor(options.vehicle, options.law, guarding=False)
    give_banks(governor, options)
    planner, controller = build_planner(options.vehicle, options.law), build_controller(options.vehicle, options.law)
    return Stack(planner, governor, controller, build_odometer(options.vehicle))


def load_world(path: Path) -> World:
    """Return the world of this map file. The last one is kept, since a suite's cases often share a map."""
    try:
        return _load_world(path, path.stat().st_mtime_ns)
    except OSError:
        return _read_world(path)


@lru_cache(maxsize=1)
def _load_world(path: Path, modified: int) -> World:
    return _read_world(path)


def _read_world(path: Path) -> World:
    grid, heights = load_map(path), load_heights(path)
    return World(grid, Terrain(heights) if heights else None)


def build_simulator(case: Case, options: Options) -> Simulator:
    """Return the true car at the case's start. Raises `InputError` for a bad map or start."""
    world = load_world(case.map)
    # The task is part of the seed, so that a suite run with one seed still meets many different cars.
    task = zlib.crc32(np.array([*case.start, case.goal.x, case.goal.y], "<f8").tobytes(), world.checksum)
    flaws = options.hazards.lidar or options.sensors.flaws
    simulator = Simulator(
        world,
        options.simulated_vehicle,
        case.start,
        plant=options.plant,
        errors=options.errors,
        seed=options.seed << 32 | task,
        obstacles=case.obstacles,
        flaws=flaws._replace(scattered=True) if options.scattered else flaws,
    )
    simulator.plant.hazards = options.hazards
    return simulator


def simulate(
    case: Case,
    options: Options | None = None,
    *,
    stack: Stack | DriverStack | None = None,
    record: bool = False,
    observers: Sequence[Observer] = (),
) -> Run:
    """Drive the case until the car is at rest or touches something. With `record`, the run can have a report.

    With a `DriverStack`, its driver drives for the case's time limit, and the goal is not used.
    Raises `InputError` for a bad map or start. An exception in the stack ends the run as a fault.
    """
    options = options or Options()
    simulator = build_simulator(case, options)
    recorder = Recorder(simulator) if record else None
    audit = Audit(options.simulated_vehicle, options.rehearsal_period)
    drift = None if simulator.odometer.is_ideal and not options.vehicle.imu.rate else DriftAudit(options.vehicle)
    watchers: list[Observer] = [audit, *([drift] if drift else ()), *observers]
    loop: BaseLoop
    if isinstance(stack, DriverStack):
        case, loop = replace(case, expect=Outcome.DRIVEN), DriverLoop(simulator, stack, options, recorder, watchers)
    else:
        loop = Loop(simulator, stack or build_stack(options), options, recorder, watchers)
    loop.inform(case)
    began = time.process_time()
    figures: dict[str, Any] = {}
    try:
        outcome, text = loop.drive(case)
    except Exception as error:
        if isinstance(error, InputError) and loop.state is None:
            raise
        outcome, text = Outcome.FAULT, f"{type(error).__name__}: {describe(error)}"
        figures["traceback"] = traceback.format_exc()
        simulator.advance(simulator.state.t)
    else:
        loop.record_last()
    figures = {"cpu_time": round(time.process_time() - began, 3)} | loop.figures() | figures
    figures["drift_used"] = round(drift.used, 4) if drift else None
    audited = {} if isinstance(stack, DriverStack) and stack.guard is None else audit.result()
    return Run(case, options, simulator, outcome, text, audited | figures, recorder)


class Loop(BaseLoop):
    """The whole stack drives.

    A plan arrives `planning_delay` after the planner began it, and the planner begins no other meanwhile.
    """

    def __init__(
        self,
        simulator: Simulator,
        stack: Stack,
        options: Options,
        recorder: Recorder | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        super().__init__(simulator, options, recorder, observers)
        self.stack = stack
        self._odometer = stack.odometer or build_odometer(options.vehicle)
        self._masked: list[BasePlanner | Governor] = []
        self._ticks = itertools.count()
        self._plan: Plan | None = None
        self._plan_due = 0.0
        self._adherence: Adherence | None = None
        self.plans = 0
        if options.known_map:
            stack.planner.set_prior(simulator.world.grid)

    def inform(self, case: Case) -> None:
        """Give the stack the case's prior map and masks."""
        super().inform(case)
        if case.prior is not None:
            self.stack.planner.set_prior(case.prior)
        self._masked = [self.stack.planner, self.stack.governor] if case.masks else []
        for part in self._masked:
            part.set_masks(case.masks)

    def tick(self) -> GovernorState:
        """Run the next tick, and return the governor's state."""
        simulator, recorder, rate = self.simulator, self._recorder, self._options.vehicle.timing.rate
        planner, governor, controller = self.stack.planner, self.stack.governor, self.stack.controller
        given = self._sense(now := next(self._ticks) / rate)
        if self._plan is not None and now >= self._plan_due - 1e-9:
            governor.on_plan(self._plan)
            if recorder:
                recorder.on_plan(self._plan)
            self._plan = None
            self.plans += 1

        command, controller_state = controller.step(now)
        simulator.command(command)
        self._odometer.on_command(command)
        governor.on_controller(controller_state)
        decision = governor.step(now)
        if decision.reference is not None:
            controller.on_reference(decision.reference)
        if decision.backup is not None:
            simulator.command(decision.backup)
        self.state = state = decision.state
        planner.on_governor(state)
        if self._plan is None:
            self._plan, self._plan_due = planner.step(now), now + self._options.planning_delay

        parts = controller, governor, command, controller_state, decision, self._odometer
        self._show(Tick(now, simulator, *parts, self.frame, given), 1 / rate)
        if recorder and recorder.wants_map:
            recorder.on_map(planner.snapshot())
        return state

    def drive(self, case: Case) -> tuple[Outcome, str]:
        """Run until the planner is done or time is up, and then until the car is at rest. Return how it ended."""
        simulator, planner, vehicle = self.simulator, self.stack.planner, self._options.vehicle
        limit = case.seconds_allowed(vehicle)
        if case.route is None:
            planner.set_goal(case.goal)
        else:
            planner.follow(case.route)
        state = self.tick()
        while not simulator.contact and planner.status.phase not in _FINAL and simulator.state.t < limit:
            state = self.tick()

        status = planner.status
        if status.phase not in _FINAL:
            self.stack.governor.set_emergency_stop(True)
        wrong, laps, departure = self._come_to_rest(), None, None
        if route := case.route:
            self._adherence = measure_adherence(route, simulator.trajectory(), vehicle)
            laps, departure = route.laps, find_departure(route, self._adherence, vehicle)
        if wrong:
            return wrong
        lapping = laps == math.inf and status.phase is Phase.ACTIVE and status.laps > 0 and not state.reason.is_fault
        if departure and (status.phase is Phase.REACHED or lapping):
            return Outcome.OFF_ROUTE, departure
        if lapping:
            return Outcome.DRIVEN, f"drove laps for {limit:g} s, and touched nothing"
        if status.phase is Phase.REACHED:
            if not laps and not case.is_at_goal(simulator.state.pose, vehicle):
                return Outcome.FAULT, "the planner reported arrival, but the car is not at the goal"
            if simulator.state.t <= limit:
                return Outcome.REACHED, "at rest at the end of the route" if route else f"at rest {status.text}"
        if state.reason.is_fault:
            return Outcome.FAULT, state.reason.text
        if status.failure is not None:
            return FAILURES.get(status.failure, Outcome.NO_PATH), status.text
        return Outcome.TIMEOUT, f"not there after {limit:g} s; planner: {status.text}; governor: {state.reason.text}"

    def record_last(self) -> None:
        """Record the moment at which the run ended."""
        if self._recorder and self.state:
            self._recorder.on_frame(self.state, self.stack.governor.view(), last=True)
            self._recorder.on_map(self.stack.planner.snapshot())

    def figures(self) -> dict[str, Any]:
        """Return the findings, for result.json."""
        status = self.stack.planner.status
        failure = status.failure and status.failure.value
        figures = {"plans": self.plans, "skipped": list(status.skipped), "failure": failure} | super().figures()
        return figures | (self._adherence.figures() if self._adherence else {})

    def _on_scan(self, scan: Scan) -> None:
        for part in (self._odometer, self.stack.governor, self.stack.planner):
            part.on_scan(scan)

    def _on_cloud(self, cloud: Cloud) -> None:
        for part in (self._odometer, self.stack.governor, self.stack.planner):
            part.on_cloud(cloud)

    def _on_imu(self, imu: Imu) -> None:
        self._odometer.on_imu(imu)

    def _on_odometry(self, odometry: Odometry) -> Odometry:
        odometry = self._odometer.on_odometry(odometry)
        for part in (self.stack.controller, self.stack.governor, self.stack.planner):
            part.on_odometry(odometry)
        return odometry

    def _on_lost(self, cause: str | None) -> None:
        self.stack.planner.hold(cause)

    def _on_anchor(self, anchor: Pose) -> None:
        self.stack.planner.move_goal(anchor.compose(self.anchor.inverse()))
        self.stack.planner.set_anchor(anchor)
        for part in self._masked:
            part.place_masks(anchor)
