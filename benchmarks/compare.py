"""govnav against its peers and the floor, at 2 m/s and at 4 m/s on the dynamic plant: one table and one plot.

    python -m benchmarks.compare --suite SUITE.csv --out DIR [--cases N] [--mppi-cases N] [--only NAME ...]

With --only, the others' runs are taken from an earlier call with the same suite and --out.
"""

from __future__ import annotations

import argparse
import importlib.util
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from tqdm import tqdm

from benchmarks.race import CONTENDERS, SCENARIOS, race
from benchmarks.report import Journal, Row, command, spread, table
from benchmarks.tune import tuned
from govnav.errors import InputError
from govnav.files import write_atomically
from govnav_sim.case import Outcome
from govnav_sim.loop import build_simulator
from govnav_sim.suite import load_suite

Runs = dict[str, Row]
"""By case."""
Results = dict[str, dict[str, Runs]]
"""By scenario and contender."""
COLOURS = {"path": "#0072b2", "cartesian": "#56b4e9", "pursuit": "#e69f00", "mppi": "#cc79a7", "floor": "#555555"}


def times(runs: Runs) -> dict[str, float]:
    """Return the time (s) of each case that was finished."""
    return {case: row["time"] for case, row in runs.items() if row["outcome"] == "reached"}


def time_ratio(runs: Runs, others: Runs) -> float | None:
    """Return the median ratio of the times, over the cases that both finished."""
    ours, theirs = times(runs), times(others)
    return _median(ours[case] / theirs[case] for case in ours if theirs.get(case))


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _show(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def summarize(results: Results) -> str:
    """Return the table. Times, clearance, jerk and lateral acceleration are over the runs that reached the goal."""
    lines = []
    for scenario, contenders in results.items():
        for name, runs in contenders.items():
            rows = list(runs.values())
            done = [row for row in rows if row["outcome"] == "reached"]
            scores = [row["score"] for row in rows if row.get("score") is not None]
            driven = name != "floor"
            cpu = 1e3 * sum(row["control_cpu"] for row in rows) / sum(row["time"] for row in rows) if driven else None
            lines.append(
                [
                    scenario,
                    CONTENDERS[name],
                    f"{len(done)} / {len(rows)}",
                    sum(row["outcome"] == "collision" for row in rows) if driven else "",
                    _show(statistics.fmean(scores) if scores else None, 4),
                    _show(_median(times(runs).values()), 2),
                    _show(time_ratio(runs, contenders.get("floor", {})), 2),
                    _show(time_ratio(contenders.get("path", {}), runs), 2),
                    _show(min((row["least_clearance"] for row in done), default=None), 3) if driven else "",
                    _show(_median(row.get("jerk") for row in done), 1),
                    _show(_median(row.get("lateral") for row in done), 1),
                    _show(cpu, 0),
                ]
            )
    header = (
        "Scenario",
        "Contender",
        "Reached",
        "Collisions",
        "Score",
        "Time (s)",
        "Time / floor",
        "`path` time / theirs",
    )
    return table([*header, "Least clearance (m)", "Jerk (m/s³)", "Lateral (m/s²)", "CPU (ms/s)"], lines)


def plot(results: Results, path: Path) -> None:
    """Draw, for each scenario, the share of cases finished by each time, then clearance, jerk and CPU run by run."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 3.4 * len(results)), layout="constrained")
    grid = figure.subplots(len(results), 4, squeeze=False, width_ratios=[2.4, 1, 1, 1])
    for (race_axes, *panels), (scenario, contenders) in zip(grid, results.items(), strict=True):
        driven = [name for name in contenders if name != "floor"]
        longest = 4 * (_median(times(contenders.get("floor", {})).values()) or 10.0)
        for name, runs in contenders.items():
            seconds, crashes = sorted(times(runs).values()), sum(row["outcome"] == "collision" for row in runs.values())
            shares = [100 * count / len(runs) for count in range(len(seconds) + 1)]
            label = CONTENDERS[name].replace("`", "") + (
                f": {crashes} of {len(runs)} collide" if name in driven else ""
            )
            edges = [0, *seconds, max([longest, *seconds])]
            race_axes.step(edges, [*shares, shares[-1]], where="post", color=COLOURS[name], label=label)
        race_axes.set(title=scenario, xlabel="time to rest at the goal (s)", ylabel="cases finished (%)")
        race_axes.set(xlim=(longest / 6, longest), ylim=(0, 102))
        race_axes.legend(fontsize=8, loc="center right")
        measures = {
            "least clearance (m)": lambda row: row["least_clearance"],
            "RMS jerk (m/s³)": lambda row: row["jerk"],
            "CPU (ms per s driven)": lambda row: 1e3 * row["control_cpu"] / row["time"],
        }
        for axes, (label, measure) in zip(panels, measures.items(), strict=True):
            for place, name in enumerate(driven):
                values = [measure(row) for row in contenders[name].values()]
                offsets = [place + 0.6 * (index * 0.618 % 1 - 0.5) for index in range(len(values))]
                axes.scatter(offsets, values, s=5, color=COLOURS[name])
            axes.set_xticks(range(len(driven)), driven, fontsize=8)
            axes.set_ylabel(label)
        panels[-1].set_yscale("log")
    figure.savefig(path, dpi=100)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    parser.add_argument("--cases", type=int, help="use only this many, evenly spread")
    parser.add_argument("--mppi-cases", type=int, help="and only this many of those for MPPI")
    parser.add_argument("--cartesian-cases", type=int, help="and only this many of those for the cartesian law")
    parser.add_argument("--only", nargs="*", choices=CONTENDERS, default=list(CONTENDERS), metavar="NAME")
    parser.add_argument("--resume", action="store_true", help="keep the runs that --out already holds")
    args = parser.parse_args(argv)
    if any(count is not None and count < 1 for count in (args.cases, args.mppi_cases, args.cartesian_cases)):
        raise InputError("a number of cases must be at least 1")
    cases = spread([case for case in load_suite(args.suite) if case.expect is Outcome.REACHED], args.cases)
    if not cases:
        raise InputError(f"{args.suite} has no case whose goal is to be reached")
    for case in cases:
        build_simulator(case, SCENARIOS[0].options())
    notes = []
    if "mppi" in args.only and not importlib.util.find_spec("pytorch_mppi"):
        args.only.remove("mppi")
        notes.append("MPPI was not run: it needs `pip install '.[peers]'`.")

    results: Results = {scenario.name: {} for scenario in SCENARIOS}
    for name in CONTENDERS:
        journal = Journal(args.out / f"{name}.jsonl", args.resume or name not in args.only)
        chosen = spread(cases, {"mppi": args.mppi_cases, "cartesian": args.cartesian_cases}.get(name))
        work = [(scenario, case) for scenario in SCENARIOS for case in chosen]
        for scenario, case in tqdm(work, name, disable=None if name in args.only else True):
            key = f"{scenario.name}: {case.map.resolve()} {case.name}"
            if name in args.only and key not in journal.rows:
                journal.add(key, race(name, case, scenario.options(), tuned(name, scenario)))
            if key in journal.rows:
                results[scenario.name].setdefault(name, {})[case.name] = journal.rows[key]
    print(text := "\n\n".join([summarize(results), *notes]))
    write_atomically(args.out / "compare.md", text + "\n")
    plot(results, args.out / "compare.png")


if __name__ == "__main__":
    command(main)
