"""Crossing a hall among people who never give way.

    python -m benchmarks.people [--runs 200] [--guarded-runs 1000] [--jobs 2]

With default settings the car meets three walkers. With `people.speed` set it also meets pursuers at that speed, and
people who step out from behind pillars. Exits 1 after any contact that should not have happened.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Row, command, table
from govnav.certify.people import AT_REST
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.case import Case
from govnav_sim.loop import simulate
from govnav_sim.noise import Errors
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import BoundKind, Options
from govnav_sim.plant import PlantKind

FASTEST = 1.5  # m/s
START, GOAL = Pose(1.5, 5.0, 0.0), Goal(12.5, 5.0)
PILLARS = ((5.0, 6.7), (7.0, 3.2))
"""The middles of square pillars, 1 m across."""


class Trial(NamedTuple):
    """One run: `walkers`, `corners` or `pursuers`, with or without `people.speed`."""

    folder: Path
    kind: str
    guarded: bool
    seed: int

    def case(self) -> Case:
        """Return the drive."""
        rng = np.random.default_rng([self.seed, len(self.kind)])
        if self.kind == "walkers":
            return Case(
                "hall", self.folder / "hall.yaml", START, GOAL, 60.0, obstacles=tuple(walker(rng) for _ in range(3))
            )
        people = tuple(lurker(rng, *pillar, self.kind == "pursuers") for pillar in PILLARS if rng.random() < 0.6)
        return Case(
            "pillars",
            self.folder / "pillars.yaml",
            START,
            Goal(9.0, 5.0),
            15.0,
            obstacles=people or (lurker(rng, *PILLARS[0], self.kind == "pursuers"),),
        )

    def run(self) -> Row:
        """Return the result. Guarded runs have every error at an edge of its range, on each plant in turn."""
        options = Options(bound=BoundKind.LYAPUNOV, seed=self.seed, rehearsal_period=None)
        if self.guarded:
            vehicle = change_vehicle(load_vehicle(), people={"speed": FASTEST})
            options = replace(options, vehicle=vehicle, errors=Errors.EDGE, plant=list(PlantKind)[self.seed % 2])
        return simulate(self.case(), options).result


def write_halls(folder: Path) -> None:
    """Write a hall of 14 by 10 m, with and without its pillars."""
    cells = np.pad(np.zeros((200, 280), np.int8), 2, constant_values=100)
    save_map(GridMap(cells, 0.05, Pose(-0.1, -0.1, 0.0)), folder / "hall.yaml")
    for x, y in PILLARS:
        cells[round(20 * y) - 8 : round(20 * y) + 12, round(20 * x) - 8 : round(20 * x) + 12] = 100
    save_map(GridMap(cells, 0.05, Pose(-0.1, -0.1, 0.0)), folder / "pillars.yaml")


def walker(rng: np.random.Generator) -> Obstacle:
    """Return someone who crosses the car's line, from the side or ahead, about when a car at full speed is there."""
    x, speed, way = rng.uniform(4.5, 11.0), rng.uniform(0.6, 1.4), np.exp(1j * rng.uniform(0.25, 1.75) * math.pi)
    meeting = 0.3 + (x - START.x) / 2 + rng.uniform(-0.7, 0.7)
    first, last = complex(x, START.y) - way * speed * meeting, complex(x, START.y) + 4 * way
    after = max(meeting - 4.5 / speed, 0.0)
    first += way * speed * after
    return Obstacle(
        first.real,
        first.imag,
        0.25,
        after,
        lasts=meeting - after + 4 / speed,
        to_x=last.real,
        to_y=last.imag,
        speed=speed,
    )


def lurker(rng: np.random.Generator, x: float, y: float, pursues: bool) -> Obstacle:
    """Return someone who sets off at full speed from a pillar's shadow, as the car comes near."""
    near, behind = rng.uniform(2.3, 4.0), math.copysign(rng.uniform(0.3, 0.6), y - START.y)
    return Obstacle(
        x + 0.75, y + behind, 0.2, near=near + 0.4, to_y=2 * START.y - y, speed=FASTEST, pursues=pursues, lasts=4.0
    )


def is_leading(row: Row) -> bool:
    """Return whether a run had a contact on the leading face of a moving car. A guarded car never backs here."""
    return row["outcome"] == "collision" and row["contact_speed"] >= AT_REST and row["contact_face"] != "side"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=200, help="among walkers, with and without people.speed")
    parser.add_argument("--guarded-runs", type=int, default=1000, help="among pursuers and at corners together")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args(argv)
    groups = [("walkers", False, args.runs), ("walkers", True, args.runs)]
    groups += [(kind, True, args.guarded_runs // 2) for kind in ("corners", "pursuers")]
    lines, wrong = [], []
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(max(args.jobs, 1)) as pool:
        write_halls(Path(folder))
        for kind, guarded, count in (group for group in groups if group[2] > 0):
            rows = pool.map(Trial.run, [Trial(Path(folder), kind, guarded, seed) for seed in range(count)], 4)
            contacts = [row for row in rows if row["outcome"] == "collision"]
            moving = [row for row in contacts if row["contact_speed"] >= AT_REST]
            times = [row["time"] for row in rows if row["outcome"] == "reached"]
            figures = len(times), len(contacts) - len(moving), len(moving), sum(map(is_leading, rows))
            lines.append(
                [kind, FASTEST if guarded else "", count, *figures, f"{np.median(times):.1f}" if times else ""]
            )
            wrong += [f"{kind}, seed {row['seed']}: {row['text']}" for row in moving if is_leading(row) or not guarded]
    header = [
        "People",
        "`people.speed`",
        "Runs",
        "Arrived",
        "Contacts at rest",
        "Contacts moving",
        "On the leading face",
    ]
    print(table([*header, "Median time (s)"], lines), *wrong, sep="\n")
    return int(bool(wrong))


if __name__ == "__main__":
    command(main)
