"""Audit the certificates over many runs, on both plants, with every error at an edge of its range.

    python -m benchmarks.certificates SUITE.csv [SUITE.csv ...] --runs 2000 --jobs 2 --out DIR [--resume]
    python -m benchmarks.certificates --short 128 --fast --sensors all --runs 3000 --out DIR [--resume] [--minutes 30]
    python -m benchmarks.certificates --driver adversary --short 42 --fast --sensors all --runs 1000 --out DIR
    python -m benchmarks.certificates --terrain --runs 1000 --out DIR [--resume] [--minutes 30]

Seeds are added until there are at least that many runs. However early it is stopped, the runs so far are spread over
the suites, the grades of sensors and the plants.
Exits 1 after any contact or violation of a bound, the drift's included. Another --driver drives through the guard for
each case's time limit, without its moving obstacles, and may touch something only by creeping without a certificate.
With --terrain, each run has a new terrain, and the cars, their 3D sensors and the drivers take turns.
"""

from __future__ import annotations

import argparse
import itertools
import math
import multiprocessing
import signal
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks.adversary import Adversary
from benchmarks.report import Journal, Row, command, spread, table
from benchmarks.short_drives import FAST_SPEEDS, TIME_LIMIT, write_fast_drives, write_short_drives
from benchmarks.terrain_drives import FEATURES, terrain_cars, write_terrain_drive
from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.messages import Law
from govnav.planning import Goal
from govnav.vehicle import Vehicle
from govnav.vehicle_file import change_vehicle, load_vehicle, save_vehicle
from govnav_sim.case import Case
from govnav_sim.driver_loop import build_driver_stack
from govnav_sim.drivers import BUILT_IN
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import build_simulator, build_stack, simulate
from govnav_sim.noise import Errors
from govnav_sim.options import REHEARSAL_PERIOD, BoundKind, Guarding, Options
from govnav_sim.plant import PlantKind
from govnav_sim.shipped import maps_folder
from govnav_sim.suite import load_suite

OTHER_CAR = 1_000_000
"""Added to the seed where the dynamic plant stands in for the kinematic, so that the two runs differ."""
CREEP = 0.15
"""m/s, the most at which a guarded car may touch something while it has no certificate."""
DRIVER_TIME = 6.0
"""s of a short drive under another driver, who never arrives early."""
BRAKE_ONLY = 4
"""In one of so many runs, the guard may not steer."""


@dataclass(frozen=True)
class Trial:
    """One run."""

    suite: str
    case: Case
    options: Options
    file: str
    """The vehicle before its sensors were graded, as `--vehicle` takes it."""
    driver: str | None = None
    guarding: Guarding = Guarding.STEER
    terrain: bool = False
    """Whether its case is a terrain of its own, and in no suite's file."""

    @property
    def key(self) -> str:
        """Everything that tells this run from another."""
        options = self.options
        choices = options.vehicle.name, options.law.value, options.bound.value, options.plant.value, options.seed
        driving = (self.driver, self.guarding.value) if self.driver else ()
        return " ".join(map(str, (self.suite, self.case.name, *choices, options.sensors.value, *driving)))

    def run(self) -> tuple[str, Row]:
        """Return the key and the result."""
        case, stack = self.case, None
        if self.driver:
            case = replace(case, goal=Goal(case.start.x, case.start.y), obstacles=())  # as `govnav sim` has it
            driver = BUILT_IN.get(self.driver) or Adversary()
            stack = build_driver_stack(self.options, self.driver, driver, self.guarding)
        result = simulate(case, self.options, stack=stack).result | {"time_limit": case.time_limit}
        result["terrain"] = self.terrain
        return self.key, result | {"suite": self.suite, "sensors": self.options.sensors.value, "file": self.file}


def plan_trials(suite: Path, cases: Sequence[Case], seeds: int, file: str, cars: Sequence[Options]) -> list[Trial]:
    """Return every case with every car on both plants, seed by seed."""
    trials = []
    for seed, case, options, plant in itertools.product(range(seeds), cases, cars, PlantKind):
        own = options.seed + seed + OTHER_CAR * (plant.true_of(options.vehicle) is not plant)
        trials.append(Trial(str(suite), case, replace(options, plant=plant, errors=Errors.EDGE, seed=own), file))
    return trials


def plan_terrain(runs: int, options: Options, folder: Path) -> list[Trial]:
    """Return drives on new terrains. Each round has every car at every feature, planned and under a reckless driver."""
    cars, trials = terrain_cars(), []
    folder.mkdir(parents=True, exist_ok=True)
    for vehicle, _ in cars:
        save_vehicle(vehicle, folder / f"{vehicle.name}.yaml")
    kinds = list(itertools.product(cars, FEATURES, (None, "reckless", "reckless"), PlantKind))
    order = np.random.default_rng(0).permutation(len(kinds))
    for number in range(options.seed, options.seed + runs):
        (vehicle, scattered), feature, driver, plant = kinds[order[number % len(kinds)]]
        own = replace(options, vehicle=vehicle, scattered=scattered, plant=plant, errors=Errors.EDGE, seed=number)
        case = write_terrain_drive(number, feature, vehicle, folder)
        trials.append(Trial(vehicle.name, case, own, str(folder / f"{vehicle.name}.yaml"), driver, terrain=True))
    return trials


def interleave(plans: Sequence[list[Trial]]) -> list[Trial]:
    """Return all the trials, in an order that takes from each plan at an even pace."""
    placed = [(index / len(plan), trial) for plan in plans for index, trial in enumerate(plan)]
    return [trial for _, trial in sorted(placed, key=lambda pair: pair[0])]


def for_racing(vehicle: Vehicle, speed: float) -> Vehicle:
    """Return the car with this top speed, and with at least two thirds of its braking and half of its grip to use."""
    drive = vehicle.drive
    acceleration = max(drive.acceleration, 2 * drive.braking / 3)
    lateral = max(drive.lateral_acceleration, vehicle.grip / 2)
    limits = {"forward": speed, "acceleration": acceleration, "lateral_acceleration": lateral}
    return change_vehicle(vehicle, drive=limits, tyres={"grip": vehicle.grip})


def is_sound(row: Row) -> bool:
    """Return whether a run had no contact, no violation, no more drift than was allowed for, and no exception."""
    broken = row["bound_violations"] or (row.get("drift_used") or 0) > 1
    if "driver" not in row:
        return row["outcome"] != "collision" and not broken and "traceback" not in row
    crept = row["outcome"] == "collision" and not row["contact_certified"] and row["contact_speed"] <= CREEP
    return (row["outcome"] == "driven" or crept) and not broken and "traceback" not in row


def how_to_repeat(row: Row) -> str:
    """Return the command that makes a run again."""
    choices = " ".join(f"--{key} {row[key]}" for key in ("sensors", "law", "bound", "plant", "errors", "seed"))
    car = f"--vehicle {row.get('file', row['vehicle'])} {choices}"
    car += " --scattered" * row.get("scattered", False)
    if "driver" not in row and not row.get("terrain"):
        return f"govnav bench {row['suite']} --case {row['name']} {car}"
    place = f"--map {row['map']} --start {' '.join(map(str, row['start']))}"
    limit = f" --time-limit {row['time_limit']}" if row["time_limit"] else ""
    if "driver" not in row:
        return f"govnav sim {place} --goal {row['goal'][0]} {row['goal'][1]}{limit} {car} --rehearse"
    driver = row["driver"] if row["driver"] in BUILT_IN else "benchmarks/adversary.py:adversary"
    return f"govnav sim --driver {driver} --guard {row['guard']} {place}{limit} {car} --rehearse"


def summarize(rows: Sequence[Row]) -> str:
    """Return a table by suite, sensors and plant, and a line for each run that was not sound."""
    groups: defaultdict[tuple[str, str, str], list[Row]] = defaultdict(list)
    for row in rows:
        groups[Path(row["suite"]).name, row["sensors"], row["plant"]].append(row)
    lines = []
    for name, group in [*sorted(groups.items()), (("all", "", ""), list(rows))]:
        shares = [[row[key] for row in group] for key in ("bound_used", "swing_used", "ellipse_used")]
        lines.append(
            [
                *name,
                len(group),
                f"{np.mean([row['outcome'] == row['expect'] for row in group]):.1%}",
                sum(row["outcome"] == "collision" for row in group),
                sum(row["bound_violations"] for row in group),
                sum(row["rehearsals"] for row in group),
                sum(row["top_speed"] >= 0.95 * min(FAST_SPEEDS) for row in group),
                f"{max(row['top_speed'] for row in group):.1f}",
                *(f"{np.median(used):.2f} / {max(used):.2f}" for used in shares),
                f"{max(row.get('drift_used') or 0 for row in group):.2f}",
                f"{sum(row['uncertified_time'] for row in group) / max(sum(row['time'] for row in group), 1e-9):.2%}",
            ]
        )
    header = "Suite", "Sensors", "Plant", "Runs", "Ended as expected", "Contacts", "Violations", "Rehearsals"
    text = table(
        [
            *header,
            "Runs that reached 4 m/s",
            "Top speed, m/s",
            "Bound used, median / most",
            "Swing used",
            "Ellipse used",
            "Most drift used",
            "Time moving uncertified",
        ],
        lines,
    )
    if guarded := [row for row in rows if "changed" in row]:
        touched = [row for row in guarded if row["outcome"] == "collision"]
        clearances = [row["least_clearance"] for row in guarded]
        text += (
            f"\n\nThe guard changed the command {np.mean([row['changed'] for row in guarded]):.0%} of the time, and "
            f"averted {sum(row['crashes_averted'] for row in guarded)} crashes in "
            f"{sum(row['length'] for row in guarded):.0f} m. Least clearance, median / least: "
            f"{np.median(clearances):.3f} / {min(clearances):.3f} m. Contacts while certified: "
            f"{sum(bool(row['contact_certified']) for row in touched)}. Fastest contact: "
            f"{max((row['contact_speed'] for row in touched), default=0.0):.2f} m/s."
        )
    for name, pitched in (("kept level", False), ("were pitched", True)):
        if group := [row for row in rows if row.get("terrain") and bool(row["steepest"]) is pitched]:
            kinds = Counter(kind for row in group for kind in row["violations"])
            text += f"\n\nOf {len(group)} cars that {name}, {sum(not is_sound(row) for row in group)} were not sound."
            text += "".join(f" {count} had a violation of the kind `{kind}`." for kind, count in kinds.most_common())
    for row in rows:
        if not is_sound(row):
            found = f"first violation: {row['first_violation']}; drift used: {row.get('drift_used')}"
            text += f"\n\nUNSOUND {how_to_repeat(row)}: {row['text']}; {found}"
    return text


def _run_all(trials: list[Trial], jobs: int) -> Iterator[tuple[str, Row]]:
    if jobs == 1:
        yield from map(Trial.run, trials)
        return
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(Trial.run, trials, chunksize=2)


def _plan_suites(args: argparse.Namespace, options: Options) -> list[Trial]:
    grades = [grade for grade in Grade if {"all", grade.value} & set(args.sensors)]
    limit = DRIVER_TIME if args.driver else TIME_LIMIT
    paths = args.suites + ([write_short_drives(args.short, args.out / "short", limit)] if args.short else [])
    suites = {path: spread(load_suite(path), args.cases) for path in paths or [maps_folder() / "suite.csv"]}
    if args.seeds and (len(args.seeds) != len(suites) or min(args.seeds) < 1):
        raise InputError(f"--seeds needs a positive number for each of the {len(suites)} suites")
    files = dict.fromkeys(suites, args.vehicle)
    each = math.ceil(sum(map(len, suites.values())) / 2 / len(FAST_SPEEDS))
    for speed in FAST_SPEEDS if args.fast else ():
        path = write_fast_drives(each, speed, args.out / "fast")
        suites[path], files[path] = load_suite(path), str(path.with_suffix(".yaml"))
        save_vehicle(for_racing(options.vehicle, speed), files[path])
    stated = args.seeds or [math.ceil(args.runs / len(PlantKind) / len(grades) / sum(map(len, suites.values())))]
    plans = []
    for (path, cases), seeds in zip(
        suites.items(), itertools.chain(stated, itertools.repeat(max(stated))), strict=False
    ):
        cars = [replace(options, vehicle=graded(load_vehicle(files[path]), grade), sensors=grade) for grade in grades]
        for case in cases:
            build_simulator(case, options)
        for car in cars:
            build_stack(car)  # fills the caches on disk before the workers start
        plans.append(plan_trials(path, cases, seeds, files[path], cars))
    trials = interleave(plans)
    if args.driver:
        # Shuffled, since neighbours in a plan share a case and a run of some minutes would see few of them.
        order = np.random.default_rng(0).permutation(len(trials)).tolist()
        modes = Guarding.BRAKE, *[Guarding.STEER] * (BRAKE_ONLY - 1)
        trials = [replace(trials[k], driver=args.driver, guarding=modes[n % BRAKE_ONLY]) for n, k in enumerate(order)]
    return trials


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suites", type=Path, nargs="*", help="the shipped suite by default")
    parser.add_argument("--short", type=int, metavar="N", help="also generate a suite of N short drives, in --out")
    parser.add_argument("--fast", action="store_true", help="add drives at 4 to 7 m/s, as a third of the runs")
    parser.add_argument("--terrain", action="store_true", help="audit cars with 3D sensors on random terrain instead")
    parser.add_argument("--sensors", nargs="+", choices=["all", *(grade.value for grade in Grade)], default=["stated"])
    parser.add_argument("--driver", choices=["adversary", *BUILT_IN], help="audit the guard, under this driver")
    parser.add_argument("--minutes", type=float, default=math.inf, help="then stop, and sum up the runs so far")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--seeds", type=int, nargs="+", metavar="N", help="for each suite, instead of --runs")
    parser.add_argument("--rehearsal-period", type=float, default=REHEARSAL_PERIOD, metavar="SECONDS")
    parser.add_argument("--cases", type=int, help="use only this many of each suite")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--vehicle", default="f1tenth")
    parser.add_argument("--law", type=Law, default=Law.PATH, metavar="path|cartesian")
    parser.add_argument("--bound", type=BoundKind, default=BoundKind.SDP, metavar="sdp|lyapunov")
    parser.add_argument("--out", type=Path, default=Path("out/certificates"))
    parser.add_argument("--resume", action="store_true", help="keep the runs that --out already holds")
    args = parser.parse_args(argv)
    if any(count is not None and count < 1 for count in (args.runs, args.jobs, args.cases, args.short)):
        raise InputError("--runs, --jobs, --cases and --short must be at least 1")
    deadline = time.monotonic() + 60 * args.minutes

    vehicle, period = load_vehicle(args.vehicle), args.rehearsal_period
    options = Options(vehicle, law=args.law, bound=args.bound, seed=args.seed, rehearsal_period=period)
    if args.terrain and (args.suites or args.short or args.fast or args.driver or args.sensors != ["stated"]):
        raise InputError("--terrain brings its own maps, sensors and drivers")
    trials = plan_terrain(args.runs, options, args.out / "terrain") if args.terrain else _plan_suites(args, options)
    journal = Journal(args.out / "runs.jsonl", args.resume)
    waiting = [trial for trial in trials if trial.key not in journal.rows]
    for key, row in tqdm(
        _run_all(waiting, args.jobs), total=len(trials), initial=len(trials) - len(waiting), disable=None
    ):
        journal.add(key, row)
        if not is_sound(row):
            tqdm.write(f"UNSOUND {key}")
        if time.monotonic() > deadline:
            break
    rows = [journal.rows[trial.key] for trial in trials if trial.key in journal.rows]
    unfinished = f"\n\nStopped after {len(rows)} of {len(trials)} runs; --resume goes on." * (len(rows) < len(trials))
    print(text := summarize(rows) + unfinished)
    write_atomically(args.out / "summary.md", text + "\n")
    return int(not all(map(is_sound, rows)))


if __name__ == "__main__":
    command(main)
