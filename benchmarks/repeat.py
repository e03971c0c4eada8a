"""Teach a loop in each building of a suite, restart, and repeat it with govnav's own localization.

    python -m benchmarks.repeat --suite SUITE.csv [--laps 10] [--maps own ...] [--sensors hokuyo] [--out DIR]

A simulated person drives the loop by eye, while govnav records it. The route and the map go through their files to a
new stack, which starts from a rough pose. The repeats are judged against the lesson by the true trajectories.
Exits 1 unless every lap is driven, and within 10 cm of the taught line for 95% of the way.
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import Row, command, table
from benchmarks.tours import STEP, closed_tour
from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap
from govnav.localization import Localizer
from govnav.mapping.map_file import load_map, save_map
from govnav.mapping.mapper import Mapper
from govnav.messages import Command, Imu, Odometry, Scan
from govnav.planning import Route
from govnav.route_file import load_route, save_route
from govnav.stack import build_odometer
from govnav.teaching import RouteRecorder
from govnav.vehicle_file import load_vehicle
from govnav_sim.adherence import measure_adherence
from govnav_sim.case import Case, Outcome
from govnav_sim.grades import Grade, graded
from govnav_sim.localizing import rough_pose
from govnav_sim.loop import build_simulator, load_world, simulate
from govnav_sim.options import Localization, Options
from govnav_sim.suite import load_suite

LENGTH, WITHIN = 100.0, 0.10
"""m: of a loop, and from the taught line."""
MAPS = {
    "own": "govnav's, saved with the route after one drive",
    "earlier": "govnav's, from an earlier drive",
    "consistent": "Drawn from true poses, as by a SLAM that closes its loops",
}
PACE, IN_BENDS, LOOK_AHEAD, WAIT = 1.6, 0.8, 0.6, 1.0
"""The teacher's speed (m/s), sideways acceleration (m/s²), distance to the aim (m), and wait before setting off (s)."""


class Lesson:
    """One round of the tour, steered by eye. The car's odometry starts at zero, as when it is switched on."""

    def __init__(self, case: Case, tour: Array, options: Options) -> None:
        self.car, self._tour, self._vehicle = build_simulator(case, options), tour, options.vehicle
        self._to_odom, self._passed = case.start.inverse(), 0

    def messages(self) -> Iterator[Scan | Odometry]:
        """Drive, and yield the scans and the corrected odometry."""
        car, odometer = self.car, build_odometer(self._vehicle)
        for tick in itertools.count():
            now = tick / self._vehicle.timing.rate
            for message in car.advance(now):
                if isinstance(message, Imu):
                    odometer.on_imu(message)
                elif isinstance(message, Odometry):
                    yield odometer.on_odometry(replace(message, pose=self._to_odom.compose(message.pose)))
                else:
                    odometer.on_scan(message)
                    yield message
            speed, steering = self._steer() if now > WAIT else (0.0, 0.0)
            car.command(sent := Command(now, speed, steering))
            odometer.on_command(sent)
            if car.contact:
                raise InputError(f"the teacher touched something at ({car.contact.x:.2f}, {car.contact.y:.2f})")
            if now > WAIT and speed == 0 and abs(car.state.speed) < 0.005:
                return

    def _steer(self) -> tuple[float, float]:
        """Pure pursuit, from where the car will be when the command acts."""
        state, vehicle = self.car.state, self._vehicle
        pose = state.pose.compose(Pose(state.speed * (vehicle.timing.delay + vehicle.steering.lag), 0.0, 0.0))
        ahead = self._tour.take(self._passed + np.arange(round(3 * LOOK_AHEAD / STEP)), axis=0, mode="wrap")
        self._passed += int(np.hypot(*(ahead - pose[:2]).T).argmin())
        aims = (pose.inverse().compose(Pose(*ahead[index], 0.0)) for index in (len(ahead) // 3, -1))
        near, far = (2 * y / (x * x + y * y) for x, y, _ in aims)
        left = (len(self._tour) - self._passed) * STEP
        speed = min(PACE, math.sqrt(IN_BENDS / max(abs(near), abs(far), 1e-6)), math.sqrt(max(left, 0.0)))
        steering = math.atan(near * vehicle.body.wheelbase) - vehicle.steering.bias
        return speed, min(max(steering, -vehicle.steering.right), vehicle.steering.left)


def draw_map(lesson: Lesson, options: Options, recorder: RouteRecorder, exact: bool = False) -> GridMap:
    """Return the planner's map of a lesson, by its odometry or by `exact` poses. The `recorder` gets the same poses."""
    mapper, to_odom = Mapper(options.vehicle), lesson.car.state.pose.inverse()
    for message in lesson.messages():
        if isinstance(message, Odometry):
            message = replace(message, pose=to_odom.compose(lesson.car.true_pose_of(message))) if exact else message
            mapper.on_odometry(message)
            mapper.update(lesson.car.state.t)
            recorder.add(message.pose, message.speed)
        else:
            mapper.on_scan(message)
    grid = mapper.grid.snapshot()
    assert grid is not None
    return grid


def record_on(grid: GridMap, lesson: Lesson, options: Options) -> RouteRecorder:
    """Return the record of a lesson in which the car localizes on a map."""
    recorder, localizer = RouteRecorder(options.vehicle), Localizer(options.vehicle, grid)
    localizer.set_pose(rough_pose(Pose(0.0, 0.0, 0.0), options.seed))
    for message in lesson.messages():
        if isinstance(message, Odometry):
            localizer.on_odometry(message)
            if (fix := localizer.step(lesson.car.state.t)).pose and fix.is_placed:
                recorder.add(fix.pose, message.speed)
        else:
            localizer.on_scan(message)
    return recorder


def teach_and_repeat(building: Case, kind: str, laps: int, options: Options, folder: Path) -> Row:
    """Return what is measured of one building, with one of the `MAPS`. Each drive has other errors of the sensors."""
    tour = closed_tour(load_world(building.map).grid, building.start, LENGTH)
    case = Case.along(building.name, building.map, Route(tour))
    lesson, recorder = Lesson(case, tour, options), RouteRecorder(options.vehicle)
    folder.mkdir(parents=True, exist_ok=True)
    save_map(draw_map(lesson, options, recorder, exact=kind == "consistent"), folder / "map.yaml")
    grid = load_map(folder / "map.yaml")
    if kind != "own":
        lesson = Lesson(case, tour, replace(options, seed=options.seed + 1))
        recorder = record_on(grid, lesson, options)
    save_route(folder / "route.csv", recorder.route())

    # The files' frame is the first pose. The simulator wants a prior map and a route in the frame of its world.
    route = load_route(folder / "route.csv", laps).moved(case.start)
    prior = GridMap(grid.cells, grid.resolution, case.start.compose(grid.origin))
    x, y, yaw = lesson.car.state.pose
    again = Case.along(case.name, case.map, route, Pose(x, y, math.remainder(yaw, math.tau)), prior=prior)
    run = simulate(again, replace(options, seed=options.seed + 2, localization=Localization.OWN))
    taught = Route(lesson.car.trajectory()[:, 1:3], laps=laps)
    kept, result = measure_adherence(taught, run.simulator.trajectory(), options.vehicle), run.result
    passed = run.outcome is Outcome.REACHED and len(kept.lap_times) == laps and (kept.usual or math.inf) <= WITHIN
    gap = math.dist(route.points[-1], (x, y))
    return result | kept.figures() | {"passed": passed, "taught": recorder.length, "gap": gap}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path, required=True, help="Each of its maps is a building.")
    parser.add_argument("--only", nargs="+", metavar="WORD", help="Buildings whose first case's name has one of these.")
    parser.add_argument("--maps", nargs="+", choices=MAPS, default=list(MAPS))
    parser.add_argument("--laps", type=int, default=10)
    parser.add_argument("--sensors", type=Grade, default=Grade.HOKUYO, choices=[grade.value for grade in Grade])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/repeat"))
    args = parser.parse_args(argv)
    buildings: dict[Path, Case] = {}
    for case in load_suite(args.suite):
        buildings.setdefault(case.map, case)
    chosen = [case for case in buildings.values() if any(word in case.name for word in args.only or [""])]
    if not chosen:
        raise InputError(f"no building of {args.suite} is named {' or '.join(args.only)}")
    options = Options(graded(load_vehicle(), args.sensors), sensors=args.sensors, seed=args.seed, rehearsal_period=None)

    header = "Building", "Loop, m", "Outcome", "Laps", "Off the line: 95%, m", "Most, m", "Misclosure, m", "Lost, s"
    passed = True
    for kind in args.maps:
        print(f"\nMap: {MAPS[kind]}\n\n{table(header, [])}")
        for case in chosen:
            row = teach_and_repeat(case, kind, args.laps, options, args.out / kind / case.name)
            outcome = row["outcome"] if row["outcome"] == Outcome.REACHED else f"{row['outcome']}: {row['text']}"
            cells = case.name, f"{row['taught']:.0f}", outcome, row["laps"], row["off_line_95"], row["off_line_max"]
            lost = row["localization"]["seconds_by_state"].get("lost", 0)
            print(table(header, [(*cells, f"{row['gap']:.2f}", lost)]).splitlines()[-1], flush=True)
            passed = passed and row["passed"]
    return int(not passed)


if __name__ == "__main__":
    command(main)
