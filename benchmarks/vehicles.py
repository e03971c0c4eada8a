"""Drawn vehicles, each sent ahead, to a goal behind it, and away from a wall that it starts close beside.

Each file holds only what a tape measure and a data sheet give. Every other vehicle has no wall within its lidar's range
but the one that it starts beside.

    python -m benchmarks.vehicles [--count 200] [--first 0] [--jobs 2]

Exits 1 unless every drive arrives with no violation of a bound.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.report import command
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.planning import Goal
from govnav.planning.rules import derive_rules
from govnav.vehicle import Vehicle
from govnav.vehicle_file import parse_vehicle
from govnav_sim.case import Case
from govnav_sim.loop import simulate
from govnav_sim.options import BoundKind, Options

BESIDE = 0.25
"""Widths of the vehicle between it and the wall."""


def draw_vehicle(seed: int) -> Vehicle:
    """Return a vehicle whose wheelbase is 0.15 to 3 m and top speed 0.1 to 5 m/s, with a lidar anywhere on it."""
    rng = np.random.default_rng([seed, 12])
    wheelbase, speed = (math.exp(rng.uniform(math.log(low), math.log(high))) for low, high in ((0.15, 3), (0.1, 5)))
    front, rear, width = wheelbase * rng.uniform((1.1, 0.1, 0.55), (1.5, 0.5, 1.0))
    lock, acceleration = rng.uniform(0.35, 0.7), min(speed * rng.uniform(0.8, 2.0), 3.0)
    content = {
        "name": f"drawn_{seed}",
        "body": {"wheelbase": wheelbase, "front": front, "rear": rear, "width": width},
        "steering": {"left": lock, "right": lock, "rate": rng.uniform(0.8, 3.2)},
        "drive": {
            "forward": speed,
            "reverse": speed * rng.uniform(0.3, 1.0),
            "acceleration": acceleration,
            "lateral_acceleration": max(acceleration, 1.0),
            "braking": 2 * acceleration,
        },
        "lidar": {
            "x": rng.uniform(-rear, front),
            "y": rng.uniform(-width, width) / 2,
            "field_of_view": rng.uniform(math.pi, math.tau),
            "rate": rng.uniform(10, 40),
            "range": max(10.0, 10 * wheelbase),
        },
    }
    return parse_vehicle(content)


def errands(vehicle: Vehicle, folder: Path, open_field: bool = False) -> list[Case]:
    """Write a room that suits the vehicle, and return its three cases. An `open_field` has its walls out of range."""
    body, radius = vehicle.body, derive_rules(vehicle).radius
    unit = max(radius, body.front + body.rear)
    cell = unit / 40
    spare = math.ceil(open_field * vehicle.lidar.range / cell)
    cells = np.pad(np.zeros((280 + 2 * spare, 400 + 2 * spare), np.int8), 2, constant_values=100)
    corner = Pose(-(spare + 2) * cell, -2 * cell, 0.0)
    save_map(GridMap(cells, cell, corner), path := folder / f"{vehicle.name}.yaml")
    limit, y = 40 + 20 * unit / vehicle.drive.forward, 3.5 * unit + spare * cell
    middle, beside = Pose(4 * unit, y, 0.0), Pose(2 * unit, (0.5 + BESIDE) * body.width + 0.01, 0.0)
    return [
        Case("ahead", path, middle, Goal(5 * unit, y, 0.0), limit),
        Case("behind", path, middle, Goal(2.8 * unit, y), limit),
        Case("wall", path, beside, Goal(4.2 * unit, 0.8 * unit), limit),
    ]


def drive(seed: int) -> list[str]:
    """Return a line for each of a vehicle's drives that failed."""
    vehicle = draw_vehicle(seed)
    options = Options(vehicle, bound=BoundKind.LYAPUNOV, seed=seed, rehearsal_period=None)
    with tempfile.TemporaryDirectory() as folder:
        runs = [simulate(case, options) for case in errands(vehicle, Path(folder), open_field=seed % 2 == 1)]
    return [
        f"{vehicle.name}, {run.case.name}: {run.text}; {run.result['bound_violations']} violations"
        for run in runs
        if not run.passed
    ]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args(argv)
    failed = 0
    with multiprocessing.get_context("spawn").Pool(max(args.jobs, 1)) as pool:
        for failures in pool.imap(drive, range(args.first, args.first + args.count)):
            failed += bool(failures)
            print(*failures, sep="\n", end="\n" * bool(failures), flush=True)
    print(f"{args.count - failed} of {args.count} vehicles did all three errands.")
    return int(failed > 0)


if __name__ == "__main__":
    command(main)
