"""Fields of cylinders, generated or read from a checkout of the BARN challenge, written as suites.

python -m benchmarks.worlds --out DIR [--count N]
python -m benchmarks.worlds --out DIR --barn CHECKOUT [--worlds 1 2 3]
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from benchmarks.report import command
from govnav.errors import InputError
from govnav.files import describe, write_atomically
from govnav.geometry import Array, Pose
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.map_file import save_map

RESOLUTION, RADIUS = 0.025, 0.075
"""m, of the maps' cells and of a cylinder."""
ORIGIN, SHAPE = Pose(-6.5, -2.0, 0.0), (700, 340)
START, GOAL = Pose(-2.25, 3.0, 1.57), (-2.25, 13.0)
TIME_LIMIT = 100.0
NARROWEST = 0.75
"""m. Every generated field has a way through that is this wide."""


@dataclass(frozen=True, eq=False)
class Field:
    """Cylinders as rows of (x, y, radius), and the length (m) from which BARN's score is computed, if there is one."""

    name: str
    cylinders: Array
    reference_length: float | None = None


def draw(cylinders: Array) -> GridMap:
    """Return a map in which each cell whose centre lies in a cylinder is occupied."""
    cells = np.zeros(SHAPE, dtype=np.int8)
    x = ORIGIN.x + (np.arange(SHAPE[1]) + 0.5) * RESOLUTION
    y = ORIGIN.y + (np.arange(SHAPE[0]) + 0.5) * RESOLUTION
    for cx, cy, radius in cylinders:
        rows, columns = np.ix_(np.abs(y - cy) <= radius, np.abs(x - cx) <= radius)
        cells[rows, columns] |= OCCUPIED * (np.hypot(x[columns] - cx, y[rows] - cy) <= radius).astype(np.int8)
    return GridMap(cells, RESOLUTION, ORIGIN)


def generate(count: int, seed: int = 0) -> Iterator[Field]:
    """Yield walled lanes, 4.5 m wide, with 4.5 m of clumped cylinders to cross, from sparse to dense."""
    rng = np.random.default_rng(seed)
    for index, fill in enumerate(np.linspace(0.05, 0.16, count)):
        while True:
            taken = np.zeros((64, 30), dtype=bool)
            noise = ndimage.gaussian_filter(rng.normal(size=(30, 30)), rng.uniform(0.5, 1.3))
            taken[34:] = noise > np.quantile(noise, 1 - fill)
            taken[0] = taken[:, 0] = taken[:, -1] = True
            rows, columns = np.nonzero(taken)
            x, y = (2 * columns + 1) * RADIUS - 4.5, (2 * rows + 1) * RADIUS
            cylinders = np.column_stack([x, y, np.full(len(x), RADIUS)])
            if _is_passable(cylinders):
                yield Field(f"field_{index:03d}", cylinders)
                break


def _is_passable(cylinders: Array) -> bool:
    points = np.moveaxis(np.mgrid[-4.5:0:0.05, 4.4:10.3:0.05], 0, -1)
    distances, _ = KDTree(cylinders[:, :2]).query(points, distance_upper_bound=RADIUS + NARROWEST / 2)
    regions, _ = ndimage.label(np.isinf(distances))
    return bool(regions[45, 0] == regions[45, -1] != 0)


def read_barn(checkout: Path, numbers: Sequence[int] = ()) -> Iterator[Field]:
    """Yield these static worlds of the BARN challenge, or all that the checkout has."""
    folder = checkout / "jackal_helper" / "worlds" / "BARN"
    stems = (path.stem.removeprefix("world_") for path in folder.glob("world_*.world"))
    numbers = numbers or sorted(int(stem) for stem in stems if stem.isdecimal())
    if not numbers:
        raise InputError(f"{checkout} is not a checkout of the BARN challenge: there are no worlds in {folder}")
    for number in numbers:
        try:
            cylinders = _cylinders(folder / f"world_{number}.world")
            steps = np.load(folder / "path_files" / f"path_{number}.npy", allow_pickle=False)
            # The challenge scores against its own path, which it stores in steps of one cylinder.
            way = np.vstack([START[:2], 2 * RADIUS * steps + (-61 * RADIUS, 5 + RADIUS), GOAL])
        except (OSError, ValueError, EOFError, ElementTree.ParseError) as error:
            raise InputError(f"BARN world {number} in {folder}: {describe(error)}") from None
        yield Field(f"world_{number:03d}", cylinders, float(np.hypot(*np.diff(way, axis=0).T).sum()))


def _cylinders(path: Path) -> Array:
    rows = []
    for model in ElementTree.parse(path).iterfind("world/model"):
        if (radius := model.findtext("link/collision/geometry/cylinder/radius")) is not None:
            x, y, *_ = map(float, model.findtext("pose", "0 0").split())
            rows.append((x, y, float(radius)))
    if not rows or not math.isfinite(np.sum(rows)):
        raise ValueError("it holds no usable cylinders")
    return np.array(rows)


def write_suite(fields: Iterable[Field], folder: Path) -> Path:
    """Write a map for each field and the suite that names them, and return the suite's path."""
    (folder / "maps").mkdir(parents=True, exist_ok=True)
    lines = ["name,map,start_x,start_y,start_yaw,goal_x,goal_y,goal_yaw,time_limit,expect,reference_length"]
    for field in fields:
        save_map(draw(field.cylinders), folder / "maps" / f"{field.name}.yaml")
        length = "" if field.reference_length is None else f"{field.reference_length:.3f}"
        cells = field.name, f"maps/{field.name}.yaml", *START, *GOAL, "", TIME_LIMIT, "reached", length
        lines.append(",".join(map(str, cells)))
    write_atomically(folder / "suite.csv", "\n".join([*lines, ""]))
    return folder / "suite.csv"


def write_hall(side: float, path: Path) -> Path:
    """Write the map of a square hall, `side` (m) across, with a pillar of 0.4 m somewhere in every 2.5 m square."""
    cells, rng = np.zeros((round(side / 0.05),) * 2, dtype=np.int8), np.random.default_rng(0)
    for row in range(50, len(cells) - 80, 50):
        for column in range(50, len(cells) - 80, 50):
            up, right = rng.integers(0, 22, 2)
            cells[row + up : row + up + 8, column + right : column + right + 8] = OCCUPIED
    save_map(GridMap(cells, 0.05, Pose(0.0, 0.0, 0.0)), path)
    return path


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--count", type=int, default=30, help="fields to generate")
    parser.add_argument("--barn", type=Path, metavar="CHECKOUT", help="convert this checkout instead")
    parser.add_argument("--worlds", type=int, nargs="+", default=(), metavar="N", help="BARN's worlds; all by default")
    args = parser.parse_args(argv)
    if args.count < 1:
        raise InputError("--count must be at least 1")
    print(write_suite(read_barn(args.barn, args.worlds) if args.barn else generate(args.count), args.out))


if __name__ == "__main__":
    command(main)
