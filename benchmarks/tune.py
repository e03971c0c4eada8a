"""Tune a peer for each scenario, and store the result in peers/settings.json.

    python -m benchmarks.tune pursuit|mppi SUITE.csv [--cases N] [--passes N]

Each setting in turn is multiplied or divided by a factor for as long as that lowers the mean cost of a run: its time
with a charge for a near miss, or a fixed charge for a failure. The factor shrinks with each pass.
"""

from __future__ import annotations

import argparse
import importlib
import json
import statistics
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from benchmarks.race import SCENARIOS, Scenario, race
from benchmarks.report import Row, command, spread
from govnav.files import write_atomically
from govnav_sim.case import Case
from govnav_sim.suite import load_suite

SETTINGS = Path(__file__).parent / "peers" / "settings.json"
MODULES = {"pursuit": "pure_pursuit", "mppi": "mppi"}
FAILURE, COLLISION = 20.0, 40.0
"""s charged for a run that does not reach the goal in that time, and for one that collides."""
NEAR_MISS, SAFE = 2.0, 0.08
"""s charged for no clearance, falling to nothing at this many metres. A small sample shows few collisions."""
FACTOR = 2.0
LEAST_GAIN = 0.01
"""The share by which a change must lower the cost. Less than this is chance."""

Settings = dict[str, float]


def tuned(name: str, scenario: Scenario) -> Settings:
    """Return the stored settings of a peer; none for anything else."""
    return dict(json.loads(SETTINGS.read_text()).get(name, {}).get(scenario.name, {}))


def descend(cost: Callable[[Settings], float], start: Settings, passes: int) -> Settings:
    """Return the best settings that a coordinate search finds."""
    best, least = start, cost(start)
    for factor in (FACTOR ** (0.5**index) for index in range(passes)):
        for key in start:
            for step in (factor, 1 / factor):
                before = best
                while (value := cost(trial := best | {key: round(best[key] * step, 4)})) < (1 - LEAST_GAIN) * least:
                    best, least = trial, value
                if best is not before:
                    break
    return best


def _cost(row: Row) -> float:
    if row["outcome"] != "reached":
        return COLLISION if row["outcome"] == "collision" else FAILURE
    return float(row["time"] + NEAR_MISS * max(1 - row["least_clearance"] / SAFE, 0.0))


def mean_cost(name: str, scenario: Scenario, cases: Sequence[Case], settings: Settings) -> float:
    """Return the mean cost (s) of a peer's runs."""
    rows = [race(name, replace(case, time_limit=FAILURE), scenario.options(), settings) for case in cases]
    outcomes = [row["outcome"] for row in rows]
    cost = statistics.fmean(map(_cost, rows))
    print(f"{scenario.name}: {cost:.2f} s, {outcomes.count('collision')} collisions, {settings}", flush=True)
    return cost


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peer", choices=MODULES)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--cases", type=int, default=12)
    parser.add_argument("--passes", type=int, default=2)
    parser.add_argument("--speed", type=float, choices=[each.speed for each in SCENARIOS], help="only this scenario")
    args = parser.parse_args(argv)
    cases = spread(load_suite(args.suite), max(args.cases, 1))
    defaults = asdict(importlib.import_module(f"benchmarks.peers.{MODULES[args.peer]}").Settings())
    for scenario in (each for each in SCENARIOS if args.speed in (None, each.speed)):
        best = descend(
            partial(mean_cost, args.peer, scenario, cases), defaults | tuned(args.peer, scenario), args.passes
        )
        stored = json.loads(SETTINGS.read_text())
        stored.setdefault(args.peer, {})[scenario.name] = best
        write_atomically(SETTINGS, json.dumps(stored, indent=2) + "\n")


if __name__ == "__main__":
    command(main)
