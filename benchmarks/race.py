"""One contender's drive through one case, and what is measured of it."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.floor import floor_time
from benchmarks.peers.follower import peer_stack
from benchmarks.report import Row
from govnav.geometry import Array
from govnav.messages import Law
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.case import Case
from govnav_sim.loop import Stack, build_stack, simulate
from govnav_sim.options import Options
from govnav_sim.plant import PlantKind

CONTENDERS = {
    "path": "govnav, `path` law",
    "cartesian": "govnav, `cartesian` law",
    "pursuit": "Regulated pure pursuit",
    "mppi": "MPPI",
    "floor": "Floor",
}
JERK_WINDOW = 5
"""Samples of the trajectory over which each derivative is taken."""


@dataclass(frozen=True)
class Scenario:
    """The default car with another top speed (m/s), on one of the plants."""

    speed: float
    plant: PlantKind

    @property
    def name(self) -> str:
        """How tables and files call it."""
        return f"{self.speed:g} m/s, {self.plant.value}"

    def options(self, seed: int = 0) -> Options:
        """Return the options of a run. Rehearsals are left to the certificates' own benchmark."""
        vehicle = change_vehicle(load_vehicle(), drive={"forward": self.speed})
        return Options(vehicle, plant=self.plant, seed=seed, rehearsal_period=None)


SCENARIOS = Scenario(2.0, PlantKind.KINEMATIC), Scenario(4.0, PlantKind.DYNAMIC)


class Stopwatch:
    """Adds up the CPU time that a stack's governor and controller take in each tick, their scans included."""

    def __init__(self, stack: Stack) -> None:
        self.ticks: list[float] = []
        self._seconds = 0.0
        governor, controller = stack.governor, stack.controller
        for name in ("on_odometry", "on_scan", "on_plan", "on_controller", "step"):
            setattr(governor, name, self._timed(getattr(governor, name)))
        for name in ("on_odometry", "on_reference", "step"):
            if hasattr(controller, name):
                setattr(controller, name, self._timed(getattr(controller, name)))

    def _timed(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*args: Any) -> Any:
            began = time.process_time()
            result = method(*args)
            self._seconds += time.process_time() - began
            return result

        return timed

    def on_tick(self, tick: object) -> None:
        """Close a tick."""
        self.ticks.append(self._seconds)
        self._seconds = 0.0


def build_tracker(name: str, options: Options, settings: Mapping[str, float]) -> Any:
    """Return a peer's tracker. Only MPPI needs torch."""
    if name == "mppi":
        from benchmarks.peers import mppi

        return mppi.Mppi(options.vehicle, mppi.Settings(**settings), options.seed)
    from benchmarks.peers import pure_pursuit

    return pure_pursuit.PurePursuit(options.vehicle, pure_pursuit.Settings(**settings))


def race(name: str, case: Case, options: Options, settings: Mapping[str, float]) -> Row:
    """Drive a case, and return the run's result with its comfort and cost. `settings` are a peer's."""
    if name == "floor":
        seconds = floor_time(case, options.vehicle)
        return {"outcome": "no_path" if seconds is None else "reached", "time": seconds}
    if name in ("path", "cartesian"):
        options = replace(options, law=Law(name))
        stack = build_stack(options)
    else:
        stack = peer_stack(options.vehicle, build_tracker(name, options, settings))
    stopwatch = Stopwatch(stack)
    run = simulate(case, options, stack=stack, observers=[stopwatch])
    return run.result | comfort(run.trajectory) | {"control_cpu": sum(stopwatch.ticks)}


def comfort(trajectory: Array) -> Row:
    """Return the RMS of the jerk along and across the body (m/s³), and the peak lateral acceleration (m/s²)."""
    t, _, _, yaw, _, speed = trajectory.T
    if len(t) <= 2 * JERK_WINDOW:
        return {"jerk": 0.0, "lateral": 0.0}

    def rate(values: Array) -> Array:
        return np.asarray((values[JERK_WINDOW:] - values[:-JERK_WINDOW]) / (t[JERK_WINDOW] - t[0]))

    along, across = rate(speed), rate(yaw) * (speed[JERK_WINDOW:] + speed[:-JERK_WINDOW]) / 2
    return {
        "jerk": float(np.sqrt(np.mean(rate(along) ** 2 + rate(across) ** 2))),
        "lateral": float(np.abs(across).max()),
    }
