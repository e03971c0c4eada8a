"""`govnav bench`: every case of a suite."""

from __future__ import annotations

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

import typer
from tqdm import tqdm

from govnav.errors import InputError
from govnav.files import suggest
from govnav.messages import Law
from govnav_sim.grades import Grade
from govnav_sim.noise import Errors
from govnav_sim.options import REHEARSAL_PERIOD, BoundKind, Localization, Options, Reports
from govnav_sim.plant import PlantKind
from govnav_tools.commands import run_options as shared


def bench(
    suite: Annotated[
        Path, typer.Argument(metavar="SUITE.csv", help="A table with a map, a start and a goal in each row.")
    ],
    out: shared.OutOption,
    jobs: Annotated[int, typer.Option(min=1, max=256, metavar="N", help="How many processes to use.")] = 1,
    seeds: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="Run each case with N seeds.")] = 1,
    patterns: Annotated[
        list[str] | None,
        typer.Option("--case", metavar="NAME", help="Run only this case; * and ? match any. May be repeated."),
    ] = None,
    reports: Annotated[Reports, typer.Option(help="Which runs get a report.")] = Reports.FAILED,
    vehicle: shared.VehicleOption = "f1tenth",
    true_vehicle: shared.TrueVehicleOption = None,
    top_speed: shared.TopSpeedOption = None,
    law: shared.LawOption = Law.PATH,
    bound: shared.BoundOption = BoundKind.SDP,
    plant: shared.PlantOption = PlantKind.KINEMATIC,
    errors: shared.ErrorsOption = Errors.RANDOM,
    known_map: shared.KnownMapOption = False,
    localization: shared.LocalizationOption = Localization.EXACT,
    seed: shared.SeedOption = 0,
    planning_delay: shared.PlanningDelayOption = 0.1,
    rehearse: shared.RehearseOption = True,
    sensors: shared.SensorsOption = Grade.STATED,
) -> None:
    """Simulate each drive in a table, and write a folder for each and a summary.

    The exit status is 0 once every drive has run, however it ended, and 2 on bad input.
    """
    from govnav_sim.bench import run_suite, summarize
    from govnav_sim.suite import load_suite
    from govnav_tools.commands.preparing import build_with_notice

    vehicles = shared.load_vehicles(vehicle, true_vehicle, top_speed, sensors)
    period = REHEARSAL_PERIOD if rehearse else None
    options = Options(*vehicles, law, bound, plant, errors, seed, known_map, planning_delay, period, sensors)
    options = replace(options, localization=localization)
    cases = load_suite(suite)
    inputs = [suite, vehicle, true_vehicle, *(case.map for case in cases)]
    if patterns:
        names = [case.name for case in cases]
        chosen = set()
        for pattern in patterns:
            matches = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
            if not matches:
                raise InputError(f"no case of {suite} matches {pattern!r}{suggest(pattern, names)}")
            chosen.update(matches)
        cases = [case for case in cases if case.name in chosen]

    total, finished = len(cases) * seeds, []
    with tqdm(total=total, unit="run", leave=False, disable=None) as bar:

        def show(result: dict[str, Any]) -> None:
            finished.append(result)
            bar.update()
            if not result["passed"]:
                violations = f", {count} safe-zone violations" if (count := result["bound_violations"]) else ""
                bar.write(
                    f"{result['name']} (seed {result['seed']}): {result['outcome']}{violations}: {result['text']}"
                )
            if bar.disable and len(finished) % max(total // 10, 10) == 0:
                typer.echo(f"{len(finished)} of {total} run", err=True)

        results = run_suite(
            cases,
            options,
            out,
            inputs=inputs,
            seeds=seeds,
            jobs=jobs,
            reports=reports,
            build=build_with_notice,
            on_result=show,
        )
    typer.echo(_describe(summarize(results)))
    typer.echo(f"Summary: {out / 'summary.csv'}")


def _describe(summary: dict[str, Any]) -> str:
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in summary["outcomes"].items())
    forms = {
        "bound_violations": "{:.0f} safe-zone violations",
        "least_clearance": "least clearance {:.3f} m",
        "median_time": "median time {:.2f} s",
        "score": "BARN score {:.4f}",
    }
    figures = [form.format(summary[key]) for key, form in forms.items() if summary[key] is not None]
    figures.append(f"{summary['simulated_time'] / max(summary['cpu_time'], 1e-3):.1f} times real time")
    return f"{summary['passed']} of {summary['runs']} passed ({outcomes})\n{', '.join(figures)}"
