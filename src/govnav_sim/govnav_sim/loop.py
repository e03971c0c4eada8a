"""The planner, governor and controller driving the simulated car, in one process and repeatably."""

from __future__ import annotations

import itertools
import math
import time
import traceback
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from govnav.bounds import sdp_bank
from govnav.errors import InputError
from govnav.files import describe
from govnav.geometry import Pose
from govnav.mapping.map_file import load_map
from govnav.messages import GovernorState, Imu, Plan, Scan
from govnav.planning import Failure, Phase
from govnav.stack import Controller, Governor, Odometer, build_controller, build_governor, build_odometer, build_planner
from govnav_sim.audit import Audit
from govnav_sim.case import Case, Outcome
from govnav_sim.drift_audit import DriftAudit
from govnav_sim.options import BoundKind, Options
from govnav_sim.recorder import Recorder
from govnav_sim.run import Run
from govnav_sim.simulator import SAMPLE_RATE, Simulator
from govnav_sim.tick import Observer, Tick
from govnav_sim.world import World

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner

_STOP_WITHIN = 30.0  # s, allowed for coming to rest once the run is decided
_LOCALIZATION_PERIOD = 0.5  # s
_FINAL = (Phase.REACHED, Phase.FAILED)
_AT_REST = 0.005  # m/s
_REST_SAMPLES = 2  # of the trajectory, which show that the car is at rest


@dataclass(frozen=True)
class Stack:
    """The parts that drive. Each is used for one run. Without an `odometer`, the vehicle file's is built."""

    planner: BasePlanner
    governor: Governor
    controller: Controller
    odometer: Odometer | None = None


def build_stack(options: Options) -> Stack:
    """Return govnav's own stack, with its certificates in hand."""
    governor = build_governor(options.vehicle, options.law)
    if options.bound is BoundKind.SDP:
        for index, system in enumerate(governor.systems):
            governor.on_bank(index, _sdp_bank(system))
    planner, controller = build_planner(options.vehicle, options.law), build_controller(options.vehicle, options.law)
    return Stack(planner, governor, controller, build_odometer(options.vehicle))


_sdp_bank = lru_cache(maxsize=64)(sdp_bank)


def load_world(path: Path) -> World:
    """Return the world of this map file. The last one is kept, since a suite's cases often share a map."""
    try:
        return _load_world(path, path.stat().st_mtime_ns)
    except OSError:
        return World(load_map(path))


@lru_cache(maxsize=1)
def _load_world(path: Path, modified: int) -> World:
    return World(load_map(path))


def build_simulator(case: Case, options: Options) -> Simulator:
    """Return the true car at the case's start. Raises `InputError` for a bad map or start."""
    world = load_world(case.map)
    # The task is part of the seed, so that a suite run with one seed still meets many different cars.
    task = zlib.crc32(np.array([*case.start, case.goal.x, case.goal.y], "<f8").tobytes(), world.checksum)
    simulator = Simulator(
        world,
        options.simulated_vehicle,
        case.start,
        plant=options.plant,
        errors=options.errors,
        seed=options.seed << 32 | task,
        obstacles=case.obstacles,
        flaws=options.hazards.lidar or options.sensors.flaws,
    )
    simulator.plant.hazards = options.hazards
    return simulator


def simulate(
    case: Case,
    options: Options | None = None,
    *,
    stack: Stack | None = None,
    record: bool = False,
    observers: Sequence[Observer] = (),
) -> Run:
    """Drive the case until the car is at rest or touches something. With `record`, the run can have a report.

    Raises `InputError` for a bad map or start. An exception in the stack ends the run as a fault.
    """
    options = options or Options()
    simulator = build_simulator(case, options)
    recorder = Recorder(simulator) if record else None
    audit = Audit(options.simulated_vehicle, options.rehearsal_period)
    drift = None if simulator.odometer.is_ideal and not options.vehicle.imu.rate else DriftAudit(options.vehicle)
    watchers: list[Observer] = [audit, *([drift] if drift else ()), *observers]
    loop = Loop(simulator, stack or build_stack(options), options, recorder, watchers)
    loop.inform(case)
    began = time.process_time()
    figures: dict[str, Any] = {}
    try:
        outcome, text = _drive(loop, case, options)
    except Exception as error:
        if isinstance(error, InputError) and loop.state is None:
            raise
        outcome, text = Outcome.FAULT, f"{type(error).__name__}: {describe(error)}"
        figures["traceback"] = traceback.format_exc()
        simulator.advance(simulator.state.t)
    else:
        loop.record_last()
    figures |= {"plans": loop.plans, "cpu_time": round(time.process_time() - began, 3)}
    figures["skipped"] = list(loop.stack.planner.status.skipped)
    figures["drift_used"] = round(drift.used, 4) if drift else None
    figures["seconds_by_reason"] = {name: round(seconds, 2) for name, seconds in loop.seconds_by_reason.items()}
    return Run(case, options, simulator, outcome, text, audit.result() | figures, recorder)


class Loop:
    """Passes messages between the stack and the car, one control tick at a time.

    The stack is given only what the sensors send. A plan arrives `planning_delay` after the planner began it, and the
    planner begins no other meanwhile. As the odometry's frame drifts, an exact localization keeps the planner's goal
    and prior map, and the masks, in their places.
    """

    def __init__(
        self,
        simulator: Simulator,
        stack: Stack,
        options: Options,
        recorder: Recorder | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        self.simulator, self.stack = simulator, stack
        self._options, self._recorder, self._observers = options, recorder, observers
        self._odometer = stack.odometer or build_odometer(options.vehicle)
        self.frame = self.anchor = Pose(0.0, 0.0, 0.0)
        """Where the stack's frame lies in the map, and where the planner was last told that the map lies in it."""
        self._localized_at = 0.0
        self._masked: list[BasePlanner | Governor] = []
        self._ticks = itertools.count()
        self._plan: Plan | None = None
        self._plan_due = 0.0
        self.state: GovernorState | None = None
        self.plans = 0
        self.seconds_by_reason: dict[str, float] = {}
        if options.known_map:
            stack.planner.set_prior(simulator.world.grid)

    def inform(self, case: Case) -> None:
        """Give the stack the case's prior map and masks."""
        if case.prior is not None:
            self.stack.planner.set_prior(case.prior)
        self._masked = [self.stack.planner, self.stack.governor] if case.masks else []
        for part in self._masked:
            part.set_masks(case.masks)

    def tick(self) -> GovernorState:
        """Run the next tick, and return the governor's state."""
        simulator, recorder, rate = self.simulator, self._recorder, self._options.vehicle.timing.rate
        planner, governor, controller = self.stack.planner, self.stack.governor, self.stack.controller
        now = next(self._ticks) / rate
        given = []
        for message in simulator.advance(now):
            if isinstance(message, Scan):
                self._odometer.on_scan(message)
                governor.on_scan(message)
                planner.on_scan(message)
                if recorder:
                    recorder.on_scan(message)
            elif isinstance(message, Imu):
                self._odometer.on_imu(message)
            else:
                given.append(odometry := self._odometer.on_odometry(message))
                self.frame = simulator.frame_of(odometry)
                controller.on_odometry(odometry)
                governor.on_odometry(odometry)
                planner.on_odometry(odometry)
                if recorder:
                    recorder.on_odometry(odometry, self.frame)
        self._localize(now)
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

        self.seconds_by_reason[state.reason.value] = self.seconds_by_reason.get(state.reason.value, 0.0) + 1 / rate
        tick = Tick(
            now, simulator, controller, governor, command, controller_state, decision, self._odometer, self.frame, given
        )
        for observer in self._observers:
            observer.on_tick(tick)
        if recorder:
            recorder.movers = governor.movers()
            recorder.on_frame(state, governor.view() if recorder.wants_frame else None)
            if recorder.wants_map:
                recorder.on_map(planner.snapshot())
        return state

    def record_last(self) -> None:
        """Record the moment at which the run ended."""
        if self._recorder and self.state:
            self._recorder.on_frame(self.state, self.stack.governor.view(), last=True)
            self._recorder.on_map(self.stack.planner.snapshot())

    def _localize(self, now: float) -> None:
        if now < self._localized_at + _LOCALIZATION_PERIOD - 1e-9 or (anchor := self.frame.inverse()) == self.anchor:
            return
        self.stack.planner.move_goal(anchor.compose(self.anchor.inverse()))
        self.stack.planner.set_anchor(anchor)
        for part in self._masked:
            part.place_masks(anchor)
        self.anchor, self._localized_at = anchor, now


def _drive(loop: Loop, case: Case, options: Options) -> tuple[Outcome, str]:
    """Run until the planner is done or time is up, and then until the car is at rest. Return how it ended."""
    simulator, planner = loop.simulator, loop.stack.planner
    limit = case.seconds_allowed(options.vehicle)
    planner.set_goal(case.goal)
    state = loop.tick()
    while not simulator.contact and planner.status.phase not in _FINAL and simulator.state.t < limit:
        state = loop.tick()

    status, decided = planner.status, simulator.state.t
    if status.phase not in _FINAL:
        loop.stack.governor.set_emergency_stop(True)
    rest_from = math.inf
    while not simulator.contact and simulator.state.t < rest_from + _REST_SAMPLES / SAMPLE_RATE - 1e-9:
        if simulator.state.t > decided + _STOP_WITHIN:
            return Outcome.FAULT, f"the car was still moving {_STOP_WITHIN:g} s after it should have stopped"
        loop.tick()
        rest_from = min(rest_from, simulator.state.t) if abs(simulator.state.speed) < _AT_REST else math.inf

    if contact := simulator.contact:
        return Outcome.COLLISION, f"contact at ({contact.x:.2f}, {contact.y:.2f}), at {abs(contact.speed):.2f} m/s"
    if status.phase is Phase.REACHED:
        if not case.is_at_goal(simulator.state.pose, options.vehicle):
            return Outcome.FAULT, "the planner reported arrival, but the car is not at the goal"
        if simulator.state.t <= limit:
            return Outcome.REACHED, f"at rest {status.text}"
    if state.reason.is_fault:
        return Outcome.FAULT, state.reason.text
    if status.phase is Phase.FAILED:
        return Outcome.FAULT if status.failure is Failure.ODOMETRY_RESET else Outcome.NO_PATH, status.text
    return Outcome.TIMEOUT, f"not there after {limit:g} s; planner: {status.text}; governor: {state.reason.text}"
