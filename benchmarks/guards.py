"""govnav's guard against Nav2's collision monitor, behind the same drivers.

    python -m benchmarks.guards [--vehicle FILE] [--circuits N] [--tune] [--only NAME ...] [--out DIR]

Each built-in driver has one lap of each drawn circuit, of which every second has cones on it. The drive ends at the
first contact. Time lost is measured against the same driver's unguarded lap, where that touched nothing.

With --tune, the monitor's settings are first searched for on other circuits, one setting at a time, for the fewest
contacts and then the least time. Do that for any vehicle but the default. If Nav2 is not installed, it is left out.
"""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from benchmarks.peers import collision_monitor
from benchmarks.peers.collision_monitor import STOCK, Tuning
from benchmarks.report import Journal, Row, command, table
from govnav.errors import GovnavError
from govnav.geometry import Pose, wrap
from govnav.grid_map import OCCUPIED, GridMap
from govnav.vehicle import Vehicle
from govnav.vehicle_file import load_vehicle
from govnav_sim.driver_loop import DriverLoop, build_driver_stack
from govnav_sim.drivers import BUILT_IN
from govnav_sim.options import Guarding, Options
from govnav_sim.simulator import Simulator
from govnav_sim.world import World

CONTENDERS = {
    "none": "None",
    "govnav": "govnav",
    "brake": "govnav, forbidden to steer",
    "stock": "Nav2, stock settings",
    "tuned": "Nav2, tuned",
}
TUNED = Tuning(2.0, 0.01, 6, 0.1, True)
"""What --tune finds for the default car."""
CHOICES: dict[str, Sequence[float]] = {
    "horizon": (0.4, 0.6, 0.8, 1.2, 2.0, 3.0),
    "padding": (0.01, 0.03, 0.06),
    "directed": (True, False),
    "points": (1, 6),
    "step": (0.03, 0.1),
}
TUNING_CIRCUITS = range(1001, 1004)
RADIUS, CELL, CONES = 8.0, 0.05, 6
"""A circuit's mean radius and its cells, in lengths of the car, and how many cones stand on a cluttered one."""
PATIENCE = 4.0
"""Laps of the centre line at top speed, after which a drive is given up."""


def circuit(seed: int, vehicle: Vehicle) -> tuple[World, Pose, float]:
    """Return a winding ring about the origin, a start on it, and its length (m)."""
    random, size = np.random.default_rng(seed), vehicle.body.front + vehicle.body.rear
    phases, width = random.uniform(0, math.tau, 3), size * random.uniform(3.0, 4.2)

    def centre(angle: np.ndarray) -> np.ndarray:
        waves = sum(np.sin(order * angle + phase) * 0.28 / order for order, phase in enumerate(phases, 2))
        return np.asarray(RADIUS * size * (1 + waves) * np.exp(1j * angle))

    half, cell = 1.4 * RADIUS * size + width, CELL * size
    axis = np.arange(-half, half, cell) + cell / 2
    places = axis + 1j * axis[:, None]
    free = np.abs(places - centre(np.angle(places))) < width / 2
    for angle in np.linspace(0.8, math.tau - 0.8, CONES * (seed % 2)):
        cone = centre(angle) + random.uniform(-0.4, 0.4) * width * np.exp(1j * angle)
        free &= np.abs(places - cone) > 0.15 * size
    line = centre(np.linspace(0, math.tau, 500))
    grid = GridMap(np.where(free, 0, OCCUPIED).astype(np.int8), cell, Pose(-half, -half, 0.0))
    start = Pose(float(line[0].real), float(line[0].imag), float(np.angle(line[1] - line[0])))
    return World(grid), start, float(np.abs(np.diff(line)).sum())


def lap(vehicle: Vehicle, seed: int, name: str, guard: Guarding | Tuning, out: Path) -> Row:
    """Let a built-in driver have one lap behind a guard. One that is not finished counts the whole time allowed."""
    world, start, length = circuit(seed, vehicle)
    simulator, options = Simulator(world, vehicle, start, seed=seed, keep_trajectory=False), Options(vehicle)
    allowed, turned, bearing, plain = PATIENCE * length / vehicle.drive.forward, 0.0, 0.0, BUILT_IN[name]
    is_nav2 = isinstance(guard, Tuning)
    with (
        collision_monitor.monitored(plain, simulator, guard, out)
        if isinstance(guard, Tuning)
        else nullcontext(plain) as driver
    ):
        stack = build_driver_stack(options, name, driver, Guarding.OFF if is_nav2 else Guarding(guard))
        loop = DriverLoop(simulator, stack, options)
        while turned < math.tau and simulator.state.t < allowed and not simulator.contact:
            loop.tick()
            before, bearing = bearing, math.atan2(simulator.state.y, simulator.state.x)
            turned += wrap(bearing - before)
    if error := loop.figures().get("driver_error"):
        raise GovnavError(error)
    finished = turned >= math.tau and not simulator.contact
    return {
        "contact": simulator.contact.speed if simulator.contact else None,
        "finished": finished,
        "time": simulator.state.t if finished else allowed,
    }


def tune(laps: Callable[[int, str, Tuning], Row]) -> Tuning:
    """Return the best settings that changing one at a time leads to. Each that is tried is printed."""
    scores: dict[Tuning, tuple[int, float]] = {}

    def score(tuning: Tuning) -> tuple[int, float]:
        if tuning not in scores:
            rows = [laps(seed, name, tuning) for seed in TUNING_CIRCUITS for name in BUILT_IN]
            scores[tuning] = sum(row["contact"] is not None for row in rows), sum(row["time"] for row in rows)
            print(f"    {tuning}: {scores[tuning][0]} contacts, {scores[tuning][1]:.1f} s", flush=True)
        return scores[tuning]

    best, before = STOCK, None
    while best != before:
        before = best
        for key, values in CHOICES.items():
            best = min((best, *(best._replace(**{key: value}) for value in values)), key=score)  # type: ignore[arg-type]
    print(f"\nThe best is {best}.\n")
    return best


def summary(rows: Sequence[Row], unguarded: Sequence[Row]) -> list[object]:
    """Return the figures of one driver behind one guard."""
    speeds = [row["contact"] for row in rows if row["contact"] is not None]
    times = [row["time"] for row in rows if row["finished"]]
    lost = [a["time"] / b["time"] - 1 for a, b in zip(rows, unguarded, strict=True) if a["finished"] and b["finished"]]
    return [
        len(speeds),
        sum(speed < 0 for speed in speeds),
        f"{max(map(abs, speeds)):.2f}" if speeds else "",
        f"{len(times)} / {len(rows)}",
        f"{np.median(times):.1f}" if times else "",
        f"{100 * np.median(lost):.0f}" if lost else "",
    ]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--vehicle", default="f1tenth")
    parser.add_argument("--circuits", type=int, default=12)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--out", type=Path, default=Path("out/bench/guards"))
    parser.add_argument("--resume", action="store_true", help="keep the drives that are in the output folder")
    args = parser.parse_args(argv)
    vehicle, journal = load_vehicle(args.vehicle), Journal(args.out / "drives.jsonl", args.resume)
    guards: dict[str, Guarding | Tuning] = {"none": Guarding.OFF, "govnav": Guarding.STEER, "brake": Guarding.BRAKE}

    def laps(seed: int, name: str, guard: Guarding | Tuning) -> Row:
        if (key := f"{args.vehicle} {seed} {name} {guard!r}") not in journal.rows:
            journal.add(key, lap(vehicle, seed, name, guard, args.out.resolve()))
        return journal.rows[key]

    if {"stock", "tuned"} & set(args.only):
        if collision_monitor.is_installed():
            import rclpy

            os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
            rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
            guards |= {"stock": STOCK, "tuned": tune(laps) if args.tune else TUNED}
        else:
            print(f"Nav2 is skipped, since {collision_monitor.PACKAGE} is not installed here.\n")
    seeds, lines = range(max(args.circuits, 1)), []
    for name in BUILT_IN:
        unguarded = [laps(seed, name, Guarding.OFF) for seed in seeds]
        for key in (key for key in args.only if key in guards):
            lines.append(
                [name, CONTENDERS[key], *summary([laps(seed, name, guards[key]) for seed in seeds], unguarded)]
            )
    header = ["Driver", "Guard", "Contacts", "Backwards", "Fastest (m/s)", "Laps finished", "Lap (s)", "Time lost (%)"]
    print(table(header, lines))


if __name__ == "__main__":
    command(main)
