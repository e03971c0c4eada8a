"""What govnav costs in CPU time: a control tick, scan matching, a bound, a simulated run, and a tick on a larger map.

python -m benchmarks.costs --suite SUITE.csv [--cases N]
"""

from __future__ import annotations

import argparse
import importlib.util
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.bank_accuracy import NOISE, draw_states
from benchmarks.peers.follower import peer_stack
from benchmarks.race import SCENARIOS, Stopwatch, build_tracker
from benchmarks.report import command, spread, table
from benchmarks.tune import tuned
from benchmarks.worlds import write_hall
from govnav.bounds import compute_bound, sdp_bank
from govnav.geometry import Array, Pose
from govnav.messages import Command, Imu, Matching, Odometry, Scan
from govnav.perception.gyro import GyroFault
from govnav.planning import Goal
from govnav.stack import build_odometer
from govnav.vehicle import Vehicle
from govnav_sim.case import Case
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import build_stack, simulate
from govnav_sim.options import REHEARSAL_PERIOD, Options
from govnav_sim.suite import load_suite
from govnav_sim.tick import Tick

Lines = list[tuple[str, str]]


class Moving:
    """Notes at which ticks the car moves."""

    def __init__(self) -> None:
        self.ticks: list[bool] = []

    def on_tick(self, tick: Tick) -> None:
        """Take note of a tick."""
        self.ticks.append(not tick.controller_state.at_rest)


class TimedOdometer:
    """The stack's odometer, with the CPU time (s) that it has taken and how many of its outputs were matched."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._odometer = build_odometer(vehicle)
        self.seconds = 0.0
        self.matched: list[bool] = []

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        began = time.process_time()
        self._odometer.on_scan(scan)
        self.seconds += time.process_time() - began

    @property
    def gyro_fault(self) -> GyroFault | None:
        """Why the IMU is not in use."""
        return self._odometer.gyro_fault

    def on_imu(self, imu: Imu) -> None:
        """Take a sample of the IMU."""
        self._odometer.on_imu(imu)

    def on_command(self, command: Command) -> None:
        """Take a command."""
        self._odometer.on_command(command)

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the corrected measurement."""
        began = time.process_time()
        corrected = self._odometer.on_odometry(odometry)
        self.seconds += time.process_time() - began
        self.matched.append(corrected.matching is Matching.MATCHED)
        return corrected


def matching_lines(cases: Sequence[Case]) -> Lines:
    """Time the odometer on whole drives with a 40 Hz and a 10 Hz lidar, as a share of the time that they last."""
    lines = []
    for grade in (Grade.HOKUYO, Grade.LD19):
        options = Options(graded(Options().vehicle, grade), rehearsal_period=None, sensors=grade)
        simulate(replace(cases[0], time_limit=1.0), options)  # loads the matcher's kernels
        seconds, driven, matched = 0.0, 0.0, []
        for case in cases:
            odometer = TimedOdometer(options.vehicle)
            driven += simulate(case, options, stack=replace(build_stack(options), odometer=odometer)).result["time"]
            seconds, matched = seconds + odometer.seconds, matched + odometer.matched
        lidar, share = options.vehicle.lidar, f"{seconds / driven:.1%} of a core, {np.mean(matched):.0%} matched"
        lines.append((f"Scan matching, {lidar.beams:,} beams at {lidar.rate:g} Hz", share))
    return lines


def time_ticks(case: Case, options: Options) -> Array:
    """Return the CPU time (s) of each tick at which the car moves."""
    stack, moving = build_stack(options), Moving()
    stopwatch = Stopwatch(stack)
    simulate(case, options, stack=stack, observers=[stopwatch, moving])
    return np.array(stopwatch.ticks)[moving.ticks]


def tick_lines(cases: Sequence[Case]) -> Lines:
    """Time our ticks and MPPI's steps case by case in turn, so that both meet the same load."""
    options, has_mppi = SCENARIOS[0].options(), importlib.util.find_spec("pytorch_mppi") is not None
    ticks, steps = [], []
    for case in cases:
        ticks += list(time_ticks(case, options))
        if has_mppi:
            tracker = build_tracker("mppi", options, tuned("mppi", SCENARIOS[0]))
            simulate(case, options, stack=peer_stack(options.vehicle, tracker))
            steps += tracker.seconds
    median, tail = np.percentile(ticks, [50, 99])
    lines = [("Governor and controller tick, median / 99th percentile", f"{1e3 * median:.2f} / {1e3 * tail:.2f} ms")]
    if not steps:
        return [*lines, ("MPPI step", "not run")]
    step = float(np.median(steps))
    lines.append(("MPPI step, median", f"{1e3 * step:.1f} ms"))
    return [
        *lines,
        ("Tick / MPPI step, median and 99th percentile", f"1/{step / median:.1f}, 1/{step / tail:.1f}"),
    ]


def bound_lines() -> Lines:
    """Time the bank, called from Python, against cvxpy with the search over alpha."""
    bank, states = sdp_bank(NOISE), list(draw_states(2000))
    bank.bound(states[0])
    compute_bound(NOISE, states[0], "sdp")
    began = time.process_time()
    for state in 20 * states:
        bank.bound(state)
    evaluating = (time.process_time() - began) / (20 * len(states))
    sample, began = spread(states, 10), time.process_time()
    for state in sample:
        compute_bound(NOISE, state, "sdp")
    solving = (time.process_time() - began) / len(sample)
    return [
        ("A bound from the bank / from its SDP", f"{1e6 * evaluating:.2f} µs / {1e3 * solving:.0f} ms"),
        ("SDP / bank", f"{solving / evaluating:,.0f}"),
    ]


def simulator_lines(cases: Sequence[Case]) -> Lines:
    """Time whole runs, planner and audit included, without start-up."""
    lines = []
    for label, period in (("with", REHEARSAL_PERIOD), ("without", None)):
        results = [simulate(case, Options(rehearsal_period=period)).result for case in cases]
        factor = sum(result["time"] for result in results) / sum(result["cpu_time"] for result in results)
        lines.append((f"Simulation, {label} rehearsals", f"{factor:.1f} times real time"))
    return lines


def area_lines() -> Lines:
    """Time ticks along the diagonals of two halls of pillars, of which one has ten times the area. Both are known."""
    lines, options = [], replace(SCENARIOS[0].options(), known_map=True)
    with tempfile.TemporaryDirectory() as folder:
        for side in (20.0, 20.0 * 10**0.5):
            hall = write_hall(side, Path(folder) / f"hall_{side:.0f}.yaml")
            seconds = time_ticks(Case("hall", hall, Pose(1.5, 1.5, 0.8), Goal(side - 1.5, side - 1.5)), options)
            median, tail = 1e3 * np.percentile(seconds, [50, 99])
            lines.append(
                (f"Tick in a hall of {side**2:,.0f} m², median / 99th percentile", f"{median:.2f} / {tail:.2f} ms")
            )
    return lines


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path, required=True)
    parser.add_argument("--cases", type=int, default=10)
    args = parser.parse_args(argv)
    cases = spread(load_suite(args.suite), max(args.cases, 1))
    simulate(cases[0])  # loads every kernel
    print(
        table(
            ["What", "CPU time"],
            [*tick_lines(cases), *matching_lines(cases), *bound_lines(), *simulator_lines(cases), *area_lines()],
        )
    )


if __name__ == "__main__":
    command(main)
