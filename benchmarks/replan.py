"""What a replan costs beside pyastar2d's plain grid search, and how that grows with the map.

python -m benchmarks.replan [--suite SUITE.csv] [--case PATTERN] [--cases N] [--sides METRES ...]
"""

from __future__ import annotations

import argparse
import fnmatch
import importlib.util
import math
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.report import command, spread, table
from benchmarks.worlds import write_hall
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import FREE, GridMap
from govnav.mapping.map_file import load_map
from govnav.mapping.occupancy import OccupancyGrid
from govnav.planning import Goal, PlanningError
from govnav.planning.mission.admission import MAX_DETOUR
from govnav.planning.pipeline import Draft, make_path
from govnav.planning.rules import ANYWHERE, derive_rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import sight_from
from govnav.planning.warm_up import warm_up
from govnav.vehicle_file import load_vehicle
from govnav_sim.case import Case
from govnav_sim.suite import load_suite

REPEATS = 3


def milliseconds(work: Callable[[], object]) -> float:
    """Return the least CPU time of a few calls."""
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return 1e3 * min(times)


class Replanner:
    """Makes paths on a known map as the planner does, from gathering the obstacles to smoothing."""

    def __init__(self, world: GridMap) -> None:
        self._vehicle = load_vehicle()
        warm_up(self._vehicle)
        self.rules, self._grid = derive_rules(self._vehicle), OccupancyGrid(self._vehicle)
        self._grid.set_prior(world)

    def plan(self, start: Pose, goal: Goal, whole: bool = False, earlier: Draft | None = None) -> Draft:
        """Return a path to the horizon or the `whole` way, along the route of an `earlier` one if given."""
        sight = sight_from(self._vehicle, self._grid.tiles, None)
        around = np.array([start[:2], (goal.x, goal.y)]), MAX_DETOUR * self.rules.spacing
        scene = Scene(self._grid.obstacles(*around), sight, np.zeros((0, 4)), self.rules, ANYWHERE)
        return make_path(scene, Start(*start, math.nan, 0.0), goal, whole=whole, route=earlier and earlier.route)


def _cell(world: GridMap, x: float, y: float) -> tuple[int, int]:
    local = world.origin.inverse().compose(Pose(x, y, 0.0))
    return int(local.y / world.resolution), int(local.x / world.resolution)


def compare(cases: Sequence[Case]) -> str:
    """Time both on each case. pyastar2d gets the map's own cells, inflated beforehand, which is not timed."""
    from pyastar2d import astar_path

    rows, loaded = [], None
    for case in cases:
        if case.map != loaded:
            world, loaded = load_map(case.map), case.map
            ours = Replanner(world)
            room = ndimage.distance_transform_edt(world.cells == FREE) * world.resolution
            weights = np.where(room > ours.rules.body.side + ours.rules.least, 1, np.inf).astype(np.float32)
        ends = _cell(world, *case.start[:2]), _cell(world, case.goal.x, case.goal.y)
        works = [partial(ours.plan, case.start, case.goal, whole) for whole in (False, True)]
        works += [partial(astar_path, weights, *ends, allow_diagonal=diagonal) for diagonal in (True, False)]
        try:
            rows.append([milliseconds(work) for work in works])
        except PlanningError:
            rows.append([math.inf, math.inf, *map(milliseconds, works[2:])])
    medians = np.median(rows, axis=0)
    names = "govnav, a replan", "govnav, the whole way", "pyastar2d, 8 neighbours", "pyastar2d, 4 neighbours"
    lines = [
        (name, f"{median:.2f}", f"{worst:.1f}", f"{median / medians[2]:.2f}", f"{median / medians[3]:.2f}")
        for name, median, worst in zip(names, medians, np.max(rows, axis=0), strict=True)
    ]
    return table((f"{len(cases)} cases", "Median, ms", "Worst, ms", "/ 8 neighbours", "/ 4 neighbours"), lines)


def _peak_megabytes() -> float:
    """Return this process's peak resident memory, where Linux tells it. `ru_maxrss` would include the parent's."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else math.nan


def _scale(side: float, path: Path) -> tuple[str, ...]:
    warm_up(load_vehicle())
    before = _peak_megabytes()
    ours = Replanner(load_map(path))
    start, goal = Pose(1.25, 1.25, 0.8), Goal(side - 1.25, 0.7 * side)
    first, earlier = milliseconds(partial(ours.plan, start, goal)), ours.plan(start, goal)
    again = milliseconds(partial(ours.plan, start, goal, earlier=earlier))
    return f"{side:g}", f"{first:.0f}", f"{again:.0f}", f"{_peak_megabytes() - before:.0f}"


def scale(sides: Sequence[float]) -> str:
    """Plan across halls of pillars, each in a process of its own so that its peak memory is its own."""
    rows, context = [], multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        for side in sides:
            with ProcessPoolExecutor(1, context) as pool:
                path = pool.submit(write_hall, side, Path(folder) / "hall.yaml").result()
            with ProcessPoolExecutor(1, context) as pool:
                rows.append(pool.submit(_scale, side, path).result())
    return table(("Map's side, m", "First plan, ms", "Replan on the same route, ms", "Added peak memory, MB"), rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path, help="without one, only the growth is measured")
    parser.add_argument("--case", default="*", metavar="PATTERN")
    parser.add_argument("--cases", type=int, metavar="N", help="at most this many, spread over the suite")
    parser.add_argument("--sides", type=float, nargs="*", default=[50, 100, 200, 500], metavar="METRES")
    args = parser.parse_args(argv)
    if args.suite and importlib.util.find_spec("pyastar2d") is None:
        print("pyastar2d is not installed, so it was not compared.\n")
    elif args.suite:
        cases = [case for case in load_suite(args.suite) if fnmatch.fnmatchcase(case.name, args.case)]
        if not (cases := spread(cases, args.cases)):
            raise InputError(f"{args.suite} has no case named {args.case!r}")
        print(compare(cases), end="\n\n", flush=True)
    if args.sides:
        print(scale(args.sides))


if __name__ == "__main__":
    command(main)
