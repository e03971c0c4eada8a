"""Dockings from random starts, with ordinary sensors and govnav's own localization, judged on the true pose.

    python -m benchmarks.docking [--count N] [--gap METRES] [--first N] [--out DIR] [--resume]

Each vehicle docks N times at a box on the wall of a room, forwards and backwards in turn, with four grades of sensors.
With --gap, the goal leaves that much between the body and the box. Exits 1 on a contact or a broken bound.
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.report import Journal, Row, command, table
from govnav.geometry import Pose, wrap
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.map_file import save_map
from govnav.planning.docking import HEADING, POSITION, dock_goal
from govnav.vehicle import Vehicle
from govnav.vehicle_file import load_vehicle, parse_vehicle
from govnav_sim.case import Case
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import build_stack, simulate
from govnav_sim.options import Localization, Options
from govnav_sim.world import World

TUG = parse_vehicle(
    {
        "name": "tug",
        "body": {"wheelbase": 1.2, "front": 1.55, "rear": 0.35, "width": 0.9},
        "steering": {"left": 0.8, "right": 0.8, "rate": 1.0, "play": 0.004},
        "drive": {"forward": 1.5, "reverse": 0.6, "acceleration": 0.8, "lateral_acceleration": 0.8, "braking": 2.0},
        "lidar": {"x": 1.45},
    }
)
VEHICLES = {"1:10 car": (load_vehicle("f1tenth"), (8.0, 6.0), 0.2), "tug": (TUG, (14.0, 11.0), 0.4)}
"""Each with its room's length and width, and the gap that its goal leaves, all in m."""
GRADES = Grade.HOKUYO, Grade.RPLIDAR, Grade.LD19, Grade.VESC
RESOLUTION = 0.05  # m
MOST_REVERSALS = 2
TIME_LIMIT = 150.0  # s


def draw_room(vehicle: Vehicle, size: tuple[float, float], rng: np.random.Generator) -> tuple[GridMap, Pose]:
    """Return a room with a dock and two crates, and the middle of the dock's face, pointing into it.

    The room lies at any angle and offset, so that no grid of the stack's lines up with the dock.
    """
    (length, width), wall = size, 4
    columns, rows = round(length / RESOLUTION), round(width / RESOLUTION)
    solid = np.pad(np.zeros((rows, columns), bool), wall, constant_values=True)
    inside, half = solid[wall:-wall, wall:-wall], round(vehicle.body.width / 2 / RESOLUTION)
    middle = int(rng.uniform(0.35, 0.65) * rows)
    inside[middle - half : middle + half, -half:] = True
    for side in (slice(0, 2 * half), slice(-2 * half, None)):
        column = int(rng.uniform(0.1, 0.8) * columns)
        inside[side, column : column + 3 * half] = True
    corner = Pose(*rng.uniform(-1, 1, 2).tolist(), rng.uniform(-math.pi, math.pi))
    origin = corner.compose(Pose(-wall * RESOLUTION, -wall * RESOLUTION, 0.0))
    face = corner.compose(Pose((columns - half) * RESOLUTION, middle * RESOLUTION, 0.0))
    return GridMap(solid.astype(np.int8) * OCCUPIED, RESOLUTION, origin), face


def draw_start(vehicle: Vehicle, grid: GridMap, rng: np.random.Generator) -> Pose:
    """Return any pose in the room at which the body is a length of its own from everything."""
    world, room = World(grid), vehicle.body.front + vehicle.body.rear
    while True:
        x, y = (rng.uniform(0, 1, 2) * grid.cells.shape[::-1] * RESOLUTION).tolist()
        x, y, _ = grid.origin.compose(Pose(x, y, 0.0))
        if world.clearance(vehicle.body, start := Pose(x, y, rng.uniform(-math.pi, math.pi)), 2 * room) > room:
            return start


def draw_docking(name: str, index: int, gap: float | None, folder: Path) -> tuple[Case, Options]:
    """Return one docking. Its index gives the direction, the grade and the seed."""
    (base, size, usual), rng = VEHICLES[name], np.random.default_rng([list(VEHICLES).index(name), index])
    backwards, grade = bool(index % 2), GRADES[index // 2 % len(GRADES)]
    vehicle = graded(base, grade)
    grid, face = draw_room(vehicle, size, rng)
    save_map(grid, path := folder / f"{vehicle.name}_{index}.yaml")
    overhang = vehicle.body.rear if backwards else vehicle.body.front
    dock = face.compose(Pose(-overhang - (usual if gap is None else gap), 0.0, 0.0))
    goal = dock_goal(vehicle, dock, backwards, (POSITION, HEADING))
    case = Case(path.stem, path, draw_start(vehicle, grid, rng), goal, TIME_LIMIT)
    return case, Options(vehicle, seed=index, sensors=grade, localization=Localization.OWN, rehearsal_period=None)


def dock(case: Case, options: Options) -> Row:
    """Drive one docking, and return its figures."""
    run = simulate(case, options, stack=(stack := build_stack(options)))
    x, y, yaw = run.trajectory[-1, 1:4].tolist()
    assert case.goal.yaw is not None
    row = {key: run.result[key] for key in ("outcome", "time", "reversals", "bound_violations", "cpu_time")}
    row["approaches"] = stack.planner.status.approaches
    off, askew = math.hypot(x - case.goal.x, y - case.goal.y), abs(wrap(yaw - case.goal.yaw))
    good = row["outcome"] == "reached" and off <= POSITION and askew <= HEADING and row["reversals"] <= MOST_REVERSALS
    return row | {"off": off, "askew": askew, "good": good, "text": run.text, "grade": options.sensors.value}


def summary(rows: Sequence[Row]) -> list[object]:
    """Return the cells of a line of the table."""
    off, askew, time = (np.array([row[key] for row in rows]) for key in ("off", "askew", "time"))
    return [
        f"{sum(row['good'] for row in rows)} of {len(rows)}",
        sum(row["outcome"] == "reached" for row in rows),
        sum(row["outcome"] == "reached" and row["approaches"] == 1 for row in rows),
        f"{1000 * np.median(off):.1f} / {1000 * np.percentile(off, 95):.1f}",
        f"{1000 * np.median(askew):.1f} / {1000 * np.percentile(askew, 95):.1f}",
        max(row["reversals"] for row in rows),
        f"{np.median(time):.0f}",
    ]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--gap", type=float)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/docking"))
    parser.add_argument("--resume", action="store_true")
    args = parser.parse_args(argv)
    if args.count < 2 or args.first < 0 or not (args.gap is None or 0 < args.gap < 1):
        parser.error("--count must be at least 2, --first at least 0, and --gap between 0 and 1")
    journal, indices = Journal(args.out / "dockings.jsonl", args.resume), range(args.first, args.first + args.count)
    rows, lines = {}, []
    for index, name in itertools.product(indices, VEHICLES):
        if (key := f"{name} {index} {args.gap}") not in journal.rows:
            journal.add(key, dock(*draw_docking(name, index, args.gap, args.out)))
        rows[name, index] = journal.rows[key]
    for name, (parity, way) in itertools.product(VEHICLES, enumerate(("forwards", "backwards"))):
        lines.append([f"{name}, {way}", *summary([rows[name, index] for index in indices if index % 2 == parity])])
    header = ["Docking", "Met the target", "Reached", "In one approach", "mm off, median / 95%"]
    print(table([*header, "mrad off, median / 95%", "Most reversals", "Median s"], lines), end="\n\n")
    for (name, index), row in rows.items():
        if not row["good"]:
            figures = f"{1000 * row['off']:.0f} mm off after {row['reversals']} reversals"
            print(f"- {name} {index}, {row['grade']}, {figures}: {row['text']}")
    return int(any(row["outcome"] == "collision" or row["bound_violations"] for row in journal.rows.values()))


if __name__ == "__main__":
    command(main)
