"""Copies of a suite whose maps are turned, mirrored or scaled, so that tests meet more than axis-aligned rooms.

python test/suite_variants.py SUITE.csv OUT [--turn RAD] [--scale FACTOR] [--mirror] [--time-scale FACTOR]
"""

from __future__ import annotations

import argparse
import csv
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map
from govnav.planning import Goal
from govnav_sim.case import Case
from govnav_sim.suite import load_suite


@dataclass(frozen=True)
class Change:
    """Mirrors in the x axis, scales, and then turns about the origin. Cells are not resampled, so no gap changes."""

    turn: float = 0.0
    scale: float = 1.0
    mirror: bool = False
    time_scale: float | None = None
    """The factor on time limits; by default that on lengths."""

    def pose(self, pose: Pose) -> Pose:
        side = -1 if self.mirror else 1
        scaled = Pose(self.scale * pose.x, self.scale * side * pose.y, side * pose.yaw)
        x, y, yaw = Pose(0.0, 0.0, self.turn).compose(scaled)
        return Pose(x, y, wrap(yaw))

    def grid(self, grid: GridMap) -> GridMap:
        cells, corner = grid.cells, grid.origin
        if self.mirror:
            cells, corner = np.flipud(cells), corner.compose(Pose(0.0, len(cells) * grid.resolution, 0.0))
        return GridMap(cells, self.scale * grid.resolution, self.pose(corner))

    def case(self, case: Case, folder: Path) -> Case:
        """Return the changed case, whose map is written to the folder."""
        if case.obstacles:
            raise ValueError(f"{case.name} has moving obstacles, which are not carried over")
        path = folder / "maps" / f"{case.map.parent.name}_{case.map.stem}.yaml"
        save_map(self.grid(load_map(case.map)), path)
        x, y, yaw = self.pose(Pose(case.goal.x, case.goal.y, case.goal.yaw or 0.0))
        return replace(
            case,
            map=path,
            start=self.pose(case.start),
            goal=Goal(x, y, None if case.goal.yaw is None else yaw),
            time_limit=case.time_limit and case.time_limit * (self.time_scale or self.scale),
            reference_length=case.reference_length and case.reference_length * self.scale,
        )

    def suite(self, path: Path, folder: Path) -> Path:
        """Write the changed suite, less any cases with moving obstacles, to the folder, and return its file."""
        cases = [self.case(case, folder) for case in load_suite(path) if not case.obstacles]
        with open(folder / path.name, "w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            poses = [f"{end}_{part}" for end in ("start", "goal") for part in Pose._fields]
            writer.writerow(["name", "map", *poses, "time_limit", "expect", "reference_length"])
            for case in cases:
                task = [case.name, case.map.relative_to(folder), *case.start, case.goal.x, case.goal.y, case.goal.yaw]
                writer.writerow([*task, case.time_limit, case.expect.value, case.reference_length])
        return folder / path.name


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--turn", type=float, default=0.0, help=f"rad; a quarter turn is {math.pi / 2:.4f}")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--mirror", action="store_true")
    parser.add_argument("--time-scale", type=float)
    args = parser.parse_args()
    print(Change(args.turn, args.scale, args.mirror, args.time_scale).suite(args.suite, args.out))
