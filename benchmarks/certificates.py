"""Audit the certificates over many runs, on both plants, with every error at an edge of its range.

    python -m benchmarks.certificates SUITE.csv [SUITE.csv ...] --runs 2000 --jobs 2 --out DIR [--resume]

Seeds are added until there are at least that many runs. Exits 1 after any contact or violation of a bound.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import signal
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks.report import Journal, Row, command, spread, table
from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.messages import Law
from govnav.vehicle_file import load_vehicle
from govnav_sim.case import Case
from govnav_sim.loop import build_simulator, build_stack, simulate
from govnav_sim.noise import Errors
from govnav_sim.options import BoundKind, Options
from govnav_sim.plant import PlantKind
from govnav_sim.shipped import maps_folder
from govnav_sim.suite import load_suite


@dataclass(frozen=True)
class Trial:
    """One run."""

    suite: str
    case: Case
    options: Options

    @property
    def key(self) -> str:
        """Everything that tells this run from another."""
        options = self.options
        choices = options.vehicle.name, options.law.value, options.bound.value, options.plant.value, options.seed
        return " ".join(map(str, (self.suite, self.case.name, *choices)))

    def run(self) -> tuple[str, Row]:
        """Return the key and the result."""
        return self.key, simulate(self.case, self.options).result | {"suite": self.suite}


def plan_trials(suites: Sequence[Path], options: Options, runs: int, cases: int | None = None) -> list[Trial]:
    """Return every case on both plants, for as many seeds from `options.seed` up as make `runs`."""
    chosen = [(str(path), case) for path in suites for case in spread(load_suite(path), cases)]
    for _, case in chosen:
        build_simulator(case, options)
    return [
        Trial(suite, case, replace(options, plant=plant, errors=Errors.EDGE, seed=options.seed + seed))
        for seed in range(math.ceil(runs / len(PlantKind) / len(chosen)))
        for suite, case in chosen
        for plant in PlantKind
    ]


def is_sound(row: Row) -> bool:
    """Return whether a run had no contact, no violation and no exception."""
    return row["outcome"] != "collision" and not row["bound_violations"] and "traceback" not in row


def summarize(rows: Sequence[Row]) -> str:
    """Return a table by suite and plant, and a line for each run that was not sound."""
    groups: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        groups[Path(row["suite"]).name, row["plant"]].append(row)
    lines = []
    for name, group in [*sorted(groups.items()), (("all", ""), list(rows))]:
        shares = [[row[key] for row in group] for key in ("bound_used", "swing_used")]
        lines.append(
            [
                *name,
                len(group),
                f"{np.mean([row['outcome'] == row['expect'] for row in group]):.1%}",
                sum(row["outcome"] == "collision" for row in group),
                sum(row["bound_violations"] for row in group),
                sum(row["rehearsals"] for row in group),
                *(f"{np.median(used):.2f} / {max(used):.2f}" for used in shares),
                f"{sum(row['uncertified_time'] for row in group) / max(sum(row['time'] for row in group), 1e-9):.2%}",
            ]
        )
    header = "Suite", "Plant", "Runs", "Ended as expected", "Contacts", "Violations", "Rehearsals"
    text = table([*header, "Bound used, median / most", "Swing used", "Time moving uncertified"], lines)
    for row in rows:
        if not is_sound(row):
            where = f"{row['suite']} {row['name']} --plant {row['plant']} --errors edge --seed {row['seed']}"
            text += f"\n\nUNSOUND {where}: {row['text']}; first violation: {row['first_violation']}"
    return text


def _run_all(trials: list[Trial], jobs: int) -> Iterator[tuple[str, Row]]:
    with ExitStack() as stack:
        if jobs == 1:
            yield from map(Trial.run, trials)
            return
        ignore_interrupts = signal.signal, (signal.SIGINT, signal.SIG_IGN)
        pool = stack.enter_context(multiprocessing.get_context("spawn").Pool(jobs, *ignore_interrupts))
        yield from pool.imap_unordered(Trial.run, trials, chunksize=2)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suites", type=Path, nargs="*", help="the shipped suite by default")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--cases", type=int, help="use only this many of each suite")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--vehicle", default="f1tenth")
    parser.add_argument("--law", type=Law, default=Law.PATH, metavar="path|cartesian")
    parser.add_argument("--bound", type=BoundKind, default=BoundKind.SDP, metavar="sdp|lyapunov")
    parser.add_argument("--out", type=Path, default=Path("out/certificates"))
    parser.add_argument("--resume", action="store_true", help="keep the runs that --out already holds")
    args = parser.parse_args(argv)
    if min(args.runs, args.jobs, 1 if args.cases is None else args.cases) < 1:
        raise InputError("--runs, --jobs and --cases must be at least 1")

    options = Options(load_vehicle(args.vehicle), law=args.law, bound=args.bound, seed=args.seed)
    trials = plan_trials(args.suites or [maps_folder() / "suite.csv"], options, args.runs, args.cases)
    build_stack(options)  # fills the caches on disk before the workers start
    journal = Journal(args.out / "runs.jsonl", args.resume)
    waiting = [trial for trial in trials if trial.key not in journal.rows]
    for key, row in tqdm(
        _run_all(waiting, args.jobs), total=len(trials), initial=len(trials) - len(waiting), disable=None
    ):
        journal.add(key, row)
        if not is_sound(row):
            tqdm.write(f"UNSOUND {key}")
    rows = [journal.rows[trial.key] for trial in trials]
    print(text := summarize(rows))
    write_atomically(args.out / "summary.md", text + "\n")
    return int(not all(map(is_sound, rows)))


if __name__ == "__main__":
    command(main)
