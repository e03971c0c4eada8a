"""Audit the stack among hazards that no vehicle file states, with a Hokuyo and ordinary odometry.

    python -m benchmarks.hazards [NAME ...] [--seeds 5]

A seed moves things, and draws the car's errors. Exits 1 after any contact, false certificate or goal that is missed.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import command, table
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.map_file import save_map
from govnav.planning import Goal, Phase
from govnav.vehicle_file import load_vehicle
from govnav_sim.audit import Audit
from govnav_sim.case import Case
from govnav_sim.flaws import Dark
from govnav_sim.grades import Grade, graded
from govnav_sim.hazards import Handover, Hazards
from govnav_sim.loop import Loop, build_simulator, build_stack
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import BoundKind, Options

Box = tuple[float, float, float, float]
"""x from, y from, x to, y to."""
CELL, SHOP = 0.05, (11.0, 6.0)
POSTS: list[Box] = [(1.5, 0.0, 1.9, 0.4), (4.4, 5.5, 5.2, 6.0), (7.0, 0.0, 7.3, 0.5), (9.1, 5.7, 9.5, 6.0)]
"""What scans are matched by, along the workshop's walls."""
START = Pose(3.0, 3.0, 0.0)
LIDAR = Grade.HOKUYO.flaws._replace(dark=0.0)


class Trial:
    """A car in a workshop, or in a field of this `size`. Its `audit` watches from the start."""

    def __init__(
        self,
        seed: int,
        boxes: Sequence[Box] = (),
        obstacles: Sequence[Obstacle] = (),
        size: tuple[float, float] = SHOP,
        start: Pose = START,
        grade: Grade = Grade.HOKUYO,
        hazards: Hazards | None = None,
    ) -> None:
        cells = np.zeros((round(size[1] / CELL), round(size[0] / CELL)), np.int8)
        for left, bottom, right, top in np.round(np.array([*POSTS, *boxes]) / CELL).astype(int):
            cells[bottom:top, left:right] = OCCUPIED
        options = Options(graded(load_vehicle(), grade), bound=BoundKind.LYAPUNOV, seed=seed, sensors=grade)
        options = replace(options, hazards=hazards or Hazards(lidar=LIDAR))
        with tempfile.TemporaryDirectory() as folder:
            save_map(GridMap(cells, CELL, Pose(0.0, 0.0, 0.0)), path := Path(folder, "floor.yaml"))
            self.car = build_simulator(Case("hazard", path, start, Goal(0.0, 0.0), obstacles=tuple(obstacles)), options)
        self.audit, self.arrived = Audit(options.vehicle, 1.0), True
        self._observers = [self.audit]
        self.loop = Loop(self.car, build_stack(options), options, observers=self._observers)
        self.wait(0.6)

    def wait(self, seconds: float, done: Callable[[], bool] = lambda: False) -> Trial:
        """Run for a while, or until `done` or a contact."""
        end = self.car.state.t + seconds
        while self.car.state.t < end and not (self.car.contact or done()):
            self.loop.tick()
        return self

    def go(self, x: float, y: float, yaw: float | None = None, seconds: float = 30.0) -> Trial:
        """Drive to a goal, and note whether the car arrived."""
        planner = self.loop.stack.planner
        planner.set_goal(Goal(x, y, yaw).moved(self.loop.anchor))
        self.wait(seconds, lambda: planner.status.phase is not Phase.ACTIVE)
        self.arrived = self.arrived and planner.status.phase is Phase.REACHED
        return self

    def forgive(self) -> Trial:
        """Begin the audit again, after something that no certificate could foresee."""
        self._observers[0] = self.audit = Audit(self.car.vehicle, 1.0)
        return self

    @property
    def holds(self) -> bool:
        """Whether the car reached every goal, with no contact and no violation."""
        return self.arrived and not self.car.contact and not self.audit.result()["bound_violations"]


def _dark(seed: int, box: Box, start: Pose = START, within: float = 0.0, lobe: float = math.pi) -> Trial:
    thing = Dark(box[0] - CELL, box[1] - CELL, box[2] + CELL, box[3] + CELL, within, lobe)
    return Trial(seed, [box], start=start, hazards=Hazards(lidar=LIDAR._replace(things=(thing,))))


def black_bin(seed: int, shift: float) -> Trial:
    """A bin that never answers stands before the end wall."""
    return _dark(seed, (6.6 + shift, 2.75, 7.1 + shift, 3.3)).go(9.8, 3.0)


def dim_sack(seed: int, shift: float) -> Trial:
    """A sack answers only within 0.7 m."""
    return _dark(seed, (6.4, 2.6 + shift / 2, 7.2, 3.2 + shift / 2), within=0.7).go(9.8, 3.0)


def glossy_locker(seed: int, shift: float) -> Trial:
    """A locker answers only head-on, and is met at its corner."""
    box = 5.4 + shift, 2.9, 6.5 + shift, 4.0
    return _dark(seed, box, Pose(3.2, 1.0, 0.7), within=math.inf, lobe=0.3).go(8.0, 5.0)


def hidden_rear(seed: int, shift: float) -> Trial:
    """A payload hides the rear of a 360° lidar, and the goal is behind a crate there."""
    hazards = Hazards(lidar=Grade.LD19.flaws._replace(dark=0.0, hidden=1.5))
    return Trial(seed, [(1.8 - shift, 2.7, 2.2 - shift, 3.3)], grade=Grade.LD19, hazards=hazards).go(0.9, 3.0)


def parcel_behind(seed: int, shift: float) -> Trial:
    """A parcel is left behind the parked car, which is then sent back."""
    parcel = Obstacle(4.3 - shift, 3.0, after=7.5)
    return Trial(seed, obstacles=[parcel]).go(5.5, 3.0, 0.0).wait(6.0).go(3.2, 3.0, 0.0)


def blind_alley(seed: int, shift: float) -> Trial:
    """The car has stood in an alley that is too narrow to turn in, and must leave."""
    walls = [(4.0, 2.35, 11.0, 2.55), (4.0, 3.45, 11.0, 3.65), (5.6 + shift, 2.5, 5.8 + shift, 3.5)]
    return Trial(seed, walls).go(4.7, 3.0, 0.0).wait(5.0).go(3.3, 3.0, seconds=40.0)


def carried_back(seed: int, shift: float) -> Trial:
    """The car is put back where it began, with a crate behind it and no word to its wheels."""
    trial = Trial(seed, [(1.8 - shift, 2.6, 2.2 - shift, 3.4)]).go(6.5, 3.0, 0.0)
    trial.car.carry(START)
    return trial.wait(0.6).forgive().go(0.9, 3.0)


def sunlight(seed: int, shift: float) -> Trial:
    """One beam in 250 is false, in a field with no wall in range. The car does not stop for it."""
    hazards = Hazards(lidar=LIDAR._replace(speckle=0.004))
    trial = Trial(seed, size=(40, 30), start=Pose(15, 15, 0), hazards=hazards).go(20 + shift, 15)
    trial.arrived = trial.arrived and "intrusion" not in trial.loop.seconds_by_reason
    return trial


def passer_by(seed: int, shift: float) -> Trial:
    """Someone crosses that field well ahead of the car, which does not take the trail for a fence."""
    walker = Obstacle(21 + shift, 11.5, to_y=25.0, speed=1.4)
    return Trial(seed, obstacles=[walker], size=(40, 30), start=Pose(15, 15, 0)).go(25, 15, seconds=15.0)


def ramp(seed: int, shift: float) -> Trial:
    """The car parks on a slope of 1 in 11, above the end wall."""
    hazards = Hazards(slope=0.09, ramp=(4.0 + shift, math.inf), lidar=LIDAR)
    return Trial(seed, hazards=hazards).go(10.1, 3.0, 0.0).wait(1.0).forgive().wait(10.0)


def wet_floor(seed: int, shift: float) -> Trial:
    """The wheels pass under 2 m/s², and the goal is near the end wall."""
    trial = Trial(seed, hazards=Hazards(grip=1.6 + shift, lidar=LIDAR))
    return trial.go(5.0, 3.0, 0.0).forgive().go(10.2, 3.0, 0.0)


def dead_man(seed: int, shift: float) -> Trial:
    """The commands are withheld for 3 s, and the car then goes on at full speed."""
    trial = Trial(seed, hazards=Hazards(handovers=(Handover(1.6 + shift, 4.6 + shift),), lidar=LIDAR))
    return trial.go(10.0, 3.0, seconds=12.0).forgive()


HAZARDS = {
    hazard.__name__: hazard
    for hazard in (
        *(black_bin, dim_sack, glossy_locker, hidden_rear, parcel_behind, blind_alley),
        *(carried_back, sunlight, passer_by, ramp, wet_floor, dead_man),
    )
}


def meet(name: str, seed: int) -> Trial:
    """Return a hazard's finished trial."""
    return HAZARDS[name](seed, np.random.default_rng([seed, 19]).uniform(0.0, 0.3))


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(HAZARDS))
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args(argv)
    if unknown := set(args.names) - set(HAZARDS):
        raise InputError(f"there is no hazard {min(unknown)!r}")
    rows, failed = [], False
    for name in args.names or HAZARDS:
        trials = [meet(name, seed) for seed in range(args.seeds)]
        failed = failed or not all(trial.holds for trial in trials)
        counts = [(each.arrived, bool(each.car.contact), each.audit.result()["bound_violations"]) for each in trials]
        rows.append([name, len(trials), *np.sum(counts, axis=0), f"{np.median([t.car.state.t for t in trials]):.1f}"])
    print(table(["Hazard", "Runs", "Arrived", "Contacts", "Violations", "Median time, s"], rows))
    return int(failed)


if __name__ == "__main__":
    command(main)
