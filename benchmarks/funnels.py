"""How much narrower the solved funnels are than Lyapunov's, and how far both are from the exact worst case.

python -m benchmarks.funnels
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Iterator, Sequence
from unittest import mock

import numpy as np

from benchmarks.report import command, table
from govnav.certify import funnel, types
from govnav.certify.car import Car, Sensors
from govnav.certify.ellipsoid import Bank, extent, propagate
from govnav.certify.types import BLIND, HEADING, OFFSET, SLIP, WHEELS, Schedule
from govnav.compiled import Kernel
from govnav.geometry import Array
from govnav.propose.schedule import GENTLE, Trial, trial_stop
from govnav.propose.solver import Solver
from govnav.propose.stop_system import StopSystem
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.grades import Grade, graded


def peaks(car: Car, sensors: Sensors, trial: Trial, schedule: Schedule) -> tuple[float, Array]:
    """Return a stop's width (m), and the peaks of the nose's offset, the slip and the wheels' change in a tick.

    The peaks have a row for the ellipsoids, and one for the exact worst case under the same disturbances. That is
    `|cᵀ m| + Σ |cᵀ Φ bᵢ|` over every push so far, at the worst corner. The certifier is run uncompiled, to see them.
    """
    outputs = [(OFFSET, HEADING, car.front), (SLIP, SLIP, 0.0)]
    outputs += [(WHEELS + 2, WHEELS + 1, -1.0)] if schedule.weights.shape[2] > BLIND else []
    found: list[Array] = []
    pushes: list[Array] = []

    def step(bank: Bank, weights: Array) -> None:
        models = slice(bank.models)
        if not pushes:  # The first ellipse goes through the corners of a box.
            pushes.append(np.sqrt(bank.shapes[..., models] / 2))
        moved = np.einsum("rcm,pcm->prm", bank.transition[..., models], pushes.pop())
        pushes.append(np.concatenate((moved, bank.pushes[..., models])))
        propagate(bank, weights)
        terms = np.concatenate((pushes[0], bank.centres[None, :, models]))
        exact = [abs(terms[:, one] + lever * terms[:, other]).sum(axis=0).max() for one, other, lever in outputs]
        found.append(np.array([[extent(bank, *output) for output in outputs], exact]))

    relaxed = car._replace(tyres=car.tyres._replace(grip=math.inf), turning=math.inf)
    own = {name: each.__wrapped__ for name, each in vars(funnel).items() if name[0] == "_" and isinstance(each, Kernel)}
    with mock.patch.multiple(funnel, propagate=step, **own):
        bound = funnel.bound.__wrapped__  # type: ignore[attr-defined]
        broken, rows, _ = bound([(relaxed, sensors)], trial.start, 1, trial.commands, trial.first, *schedule)
    return rows[:, types.LEADING].max() if broken == funnel.HOLDS else math.inf, np.max(found, axis=0)


def rows_of(name: str, system: StopSystem) -> Iterator[list[str]]:
    """Yield a row for the start, and for each stage of the solver."""
    if not system.is_steered:
        vehicle = system.vehicle
        stop = trial_stop(vehicle, vehicle.drive.forward, 0.4 * vehicle.drive.lateral_acceleration, GENTLE)
        width, (ellipsoids, exact) = peaks(Car.of(vehicle), system.sensors, stop, system.start.blind)
        yield [name, "Lyapunov, blind", f"{width:.3f}", "", "", *(f"{x:.2f}" for x in ellipsoids / exact), "", ""]
        return
    trials = system.trials
    solver = Solver(trials)
    stages: dict[str, list[Callable[[], object]]] = {
        "Lyapunov": [],
        "Search": [solver.search_design, solver.search_gains],
        "SDP": [solver.solve_weights],
    }
    for label, steps in stages.items():
        began = time.process_time()
        for step in steps:
            step()
        seconds, schedule = time.process_time() - began, solver.schedule
        widths, both = zip(*(peaks(trials.car, trials.sensors, stop, schedule) for stop in trials.stops), strict=True)
        looseness = np.mean([ellipsoids / exact for ellipsoids, exact in both], axis=0)
        grip = trials.shares(schedule)[:, 1].mean() * system.vehicle.grip
        speed = np.mean([trials.fastest(schedule, *case, bisections=12) for case in trials.cases])
        figures = f"{np.mean(widths):.3f}", f"{grip:.2f}", f"{speed:.2f}", *(f"{x:.2f}" for x in looseness)
        yield [name, label, *figures, f"{seconds:.0f}"]


def main(argv: Sequence[str] | None = None) -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args(argv)
    preset, rows = load_vehicle(), list[list[str]]()
    for name, vehicle, speed in (
        ("`racer`", graded(preset, Grade.RACER), 7.0),
        ("`f1tenth`", preset, 4.0),
        ("`f1tenth`", preset, 2.0),
    ):
        system = StopSystem(change_vehicle(vehicle, drive={"forward": speed}), vehicle.imu.rate > 0)
        rows += rows_of(f"{name}, {speed:.0f} m/s", system)
    header = "Vehicle", "Schedule", "Width, m", "Grip, m/s²", "Speed, m/s"
    print(table([*header, "Nose / exact", "Slip / exact", "Change / exact", "CPU, s"], rows))


if __name__ == "__main__":
    command(main)
