"""Running a suite's cases, and summing them up."""

from __future__ import annotations

import csv
import io
import json
import logging
import multiprocessing
import os
import signal
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from govnav.errors import GovnavError, InputError
from govnav.files import write_atomically
from govnav.outputs import begins_with, make_folder, refuse_to_replace
from govnav_sim.case import Case, Outcome
from govnav_sim.loop import Stack, build_simulator, build_stack, simulate
from govnav_sim.options import Options, Reports
from govnav_sim.run import FORMAT, check_folders, write_run
from govnav_sim.suite import check_name

Result = dict[str, Any]

_COLUMNS = (
    *("name", "seed", "passed", "outcome", "expect", "time", "length", "least_clearance", "reversals"),
    *("bound_violations", "bound_used", "score", "cpu_time", "text"),
)
_SUMMARIES = {"summary.csv": r"name,seed,passed,outcome,.*,text\n", "summary.json": r'\{\n  "format": 1,\n  "runs": '}
"""How the summaries begin."""


@dataclass(frozen=True)
class _Job:
    case: Case
    options: Options
    folder: Path
    reports: Reports
    build: Callable[[Options], Stack]

    def run(self) -> Result:
        record = self.reports is Reports.ALL
        run = simulate(self.case, self.options, stack=self.build(self.options), record=record)
        if self.reports is Reports.FAILED and not run.passed:
            # Runs repeat exactly, so the few that fail are driven again to be recorded.
            # A stack that is not repeatable gets no report, rather than a second chance.
            again = simulate(self.case, self.options, stack=self.build(self.options), record=True)
            if np.array_equal(again.trajectory, run.trajectory):
                run = replace(run, recorder=again.recorder)
        write_run(run, self.folder)
        return run.result | {"passed": run.passed}


def run_suite(
    cases: Sequence[Case],
    options: Options,
    out: Path,
    *,
    inputs: Sequence[str | Path | None] = (),
    seeds: int = 1,
    jobs: int = 1,
    reports: Reports = Reports.FAILED,
    build: Callable[[Options], Stack] = build_stack,
    on_result: Callable[[Result], None] = lambda result: None,
) -> list[Result]:
    """Run every case with `seeds` seeds from `options.seed` up, write the folders and the summary, and return results.

    A run's folder is `out/NAME`, or `out/seed_N/NAME` with several seeds. Every map and start is checked first, and
    so is that nothing is replaced but earlier output, and neither a map nor any of the other `inputs`.
    With several `jobs`, `build` must be picklable, and the calling script must guard its entry point.
    """
    for case in cases:
        try:
            check_name(case.name)
            build_simulator(case, options)
        except InputError as error:
            raise InputError(f"case {case.name!r}: {error}") from None
    work = [
        _Job(case, replace(options, seed=seed), out / (f"seed_{seed}" if seeds > 1 else "") / case.name, reports, build)
        for case in cases
        for seed in range(options.seed, options.seed + seeds)
    ]
    inputs, summaries = [*inputs, *(case.map for case in cases)], [out / name for name in _SUMMARIES]
    refuse_to_replace(summaries, inputs, lambda path: begins_with(path, _SUMMARIES[path.name]))
    check_folders([job.folder for job in work], inputs)
    build(options)  # fills the caches on disk once, rather than once in each process
    make_folder(out)
    for stale in summaries:
        stale.unlink(missing_ok=True)
    done: dict[int, Result] = {}
    for index, result in _run_all(work, min(jobs, len(work))):
        done[index] = result
        on_result(result)
    results = [done[index] for index in sorted(done)]
    write_atomically(out / "summary.csv", _table(results))
    write_atomically(out / "summary.json", json.dumps(summarize(results), indent=2) + "\n")
    return results


def summarize(results: Sequence[Result]) -> Result:
    """Return the content of summary.json."""

    def over(combine: Callable[[list[float]], float], key: str, rows: Sequence[Result] = results) -> float | None:
        values = [row[key] for row in rows if row.get(key) is not None]
        return round(combine(values), 4) if values else None

    reached = [result for result in results if result["outcome"] == Outcome.REACHED.value]
    return {
        "format": FORMAT,
        "runs": len(results),
        "passed": sum(result["passed"] for result in results),
        "outcomes": dict(Counter(result["outcome"] for result in results).most_common()),
        "bound_violations": over(sum, "bound_violations"),
        "most_bound_used": over(max, "bound_used"),
        "least_clearance": over(min, "least_clearance"),
        "most_reversals": over(max, "reversals"),
        "median_time": over(statistics.median, "time", reached),
        "score": over(statistics.fmean, "score"),
        "simulated_time": over(sum, "time"),
        "cpu_time": over(sum, "cpu_time"),
    }


def _run_all(work: list[_Job], jobs: int) -> Iterator[tuple[int, Result]]:
    if jobs <= 1:
        yield from enumerate(job.run() for job in work)
        return
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        futures = {pool.submit(job.run): index for index, job in enumerate(work)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenProcessPool:
        raise GovnavError("a worker process died; run with --jobs 1 to see in which case") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, without a traceback
    logging.getLogger("govnav.mapping.map_file").setLevel(logging.ERROR)  # the parent has warned of each map


def _table(results: Sequence[Result]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for result in results:
        cells = (result.get(column) for column in _COLUMNS)
        # The apostrophe stops a spreadsheet from running a name as a formula.
        writer.writerow(f"'{c}" if isinstance(c, str) and c.startswith(("=", "+", "-", "@")) else c for c in cells)
    return text.getvalue()
