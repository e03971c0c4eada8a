"""Drives through varied worlds, each as short as its speed allows, so that an audit can afford thousands of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from govnav.files import write_atomically
from govnav.geometry import Pose, wrap
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.map_file import save_map

RESOLUTION = 0.04
TIME_LIMIT = 8.0
"""s. A slow car does not arrive in it, and is audited through its emergency stop instead."""

FAST_SPEEDS = 4, 5, 6, 7
"""m/s, the top speeds of the fast drives."""
FAST_TIME_LIMIT = 5.5
"""s, in which a car that reaches its top speed arrives."""

Box = tuple[float, float, float, float]
"""x from, y from, x to, y to."""


class Drive(NamedTuple):
    """The car starts at the origin, facing along x. All is solid but the `rooms`, in which the `blocks` stand.

    Nothing is free outside the `ring`: the y of its centre, and its two radii.
    """

    rooms: list[Box]
    blocks: list[Box]
    goal: tuple[float, float, float | None]
    ring: tuple[float, float, float] = (0.0, 0.0, math.inf)


def _block(x: float, y: float, side: float) -> Box:
    return x - side / 2, y - side / 2, x + side / 2, y + side / 2


def bare_corridor(rng: np.random.Generator) -> Drive:
    """Both ends are out of range, so scans do not show motion along it."""
    half = rng.uniform(0.45, 1.0)
    return Drive([(-14, -half, 20, half)], [], (rng.uniform(4, 6), rng.uniform(-1, 1) * (half - 0.45), None))


def corner(rng: np.random.Generator) -> Drive:
    """A blind right angle."""
    half, x = rng.uniform(0.55, 0.8), rng.uniform(2, 3)
    return Drive([(-1, -half, x + half, half), (x - half, 0, x + half, 4)], [], (x, 2.5, None))


def pillars(rng: np.random.Generator) -> Drive:
    """Two rows of posts, from thin to thick."""
    places = [
        (x, y + rng.uniform(-0.15, 0.15)) for x, shift in ((1.9, 0), (3.5, 0.7)) for y in np.r_[-2.8:3:1.4] + shift
    ]
    blocks = [_block(x, y, rng.uniform(0.08, 0.35)) for x, y in places]
    return Drive([(-1, -3, 6.5, 3)], blocks, (5, rng.uniform(-1, 1), None))


def doorway(rng: np.random.Generator) -> Drive:
    """A door that is off to one side."""
    y, half = rng.uniform(0.3, 1.0), rng.uniform(0.36, 0.5)
    return Drive([(-1, -2, 2.6, 2), (2, y - half, 3, y + half), (2.72, -2, 6, 2)], [], (4.5, 0, None))


def hall(rng: np.random.Generator) -> Drive:
    """No wall is in range, and there is at most one box to match."""
    blocks = [_block(2.6, rng.uniform(-0.2, 0.2), 0.4)] if rng.random() < 0.7 else []
    return Drive([(-13, -13, 18, 13)], blocks, (5, rng.uniform(-1, 1), None))


def turn_round(rng: np.random.Generator) -> Drive:
    """Too narrow to turn in without reversing."""
    half = rng.uniform(0.7, 0.9)
    return Drive([(-2, -half, 3, half)], [], (rng.uniform(0, 1), 0, math.pi))


def bay(rng: np.random.Generator) -> Drive:
    """To be entered backwards."""
    x, half = rng.uniform(0.9, 1.3), rng.uniform(0.36, 0.45)
    return Drive([(-1, -0.6, 4, 1.4), (x - half, -1.7, x + half, 0)], [], (x, -1.2, math.pi / 2))


def dead_end(rng: np.random.Generator) -> Drive:
    """A passage whose turning proves to be shut, so that the car backs out to take the long way."""
    half, x = rng.uniform(0.45, 0.55), rng.uniform(2.6, 3.2)
    passage = [(0, -half, x + 0.5, half), (x - 0.5, -half - 0.7, x + 0.5, 0)]
    return Drive(
        [(-1.5, -1, 0.8, 2.5), *passage, (0, 1.4, 6, 2.5), (4.5, -3, 6, 2), (2, -3, 6, -1.6)], [], (x, -2.3, None)
    )


def bend(rng: np.random.Generator) -> Drive:
    """A round track or room, whose scans do not show a turn about its middle."""
    radius, half = rng.uniform(2.5, 7.0), rng.uniform(0.6, 1.2)
    inner, outer, turn = (radius - half) * (rng.random() < 0.7), radius + half, 4.5 / radius
    goal = radius * math.sin(turn), radius * (1 - math.cos(turn)), None
    return Drive([(-outer, -half, outer, radius + outer)], [], goal, (radius, inner, outer))


KINDS: tuple[Callable[[np.random.Generator], Drive], ...] = (
    *(bare_corridor, corner, pillars, doorway),
    *(hall, turn_round, bay, dead_end, bend),
)


def _length(speed: float) -> float:
    """Return the distance (m) in which to reach this speed at 4 m/s², hold it for a second, and stop."""
    return speed**2 / 4 + speed


def wall(speed: float, rng: np.random.Generator) -> Drive:
    """A straight, with the goal just before the wall at its end."""
    half, x = rng.uniform(0.9, 1.5), _length(speed)
    return Drive([(-1, -half, x + rng.uniform(0.8, 1.2), half)], [], (x, rng.uniform(-1, 1) * (half - 0.7), None))


def sweeper(speed: float, rng: np.random.Generator) -> Drive:
    """A long bend, which takes 2 to 5 m/s² at the top speed."""
    radius, half = speed**2 / rng.uniform(2, 5), rng.uniform(1.1, 1.6)
    turn = min(_length(speed) / radius, 2.0)
    x, y = radius * math.sin(turn), radius * (1 - math.cos(turn))
    rooms = [(-1, -half, min(radius, _length(speed)) + half + 1, y + half + 2)]
    return Drive(rooms, [], (x, y, None), (radius, radius - half, radius + half))


def chicane(speed: float, rng: np.random.Generator) -> Drive:
    """Two blocks, from one side and then from the other, that each reach past the middle."""
    half, x, over = rng.uniform(1.3, 1.7), _length(speed) + 2, rng.uniform(-0.1, 0.15)
    first, second = rng.uniform(0.35, 0.45) * x, rng.uniform(0.7, 0.8) * x
    blocks = [(first, -half, first + 0.4, over), (second, -over, second + 0.4, half)]
    return Drive([(-1, -half, x + 1, half)], blocks, (x, 0, None))


def swerve(speed: float, rng: np.random.Generator) -> Drive:
    """A lane with a box in it and the goal off to one side, so that the car brakes as it turns."""
    x, y = _length(speed), rng.uniform(1.0, 2.0)
    return Drive([(-1, -1.2, x + 1.2, y + 1)], [_block(0.6 * x, rng.uniform(0, 0.6) * y, 0.4)], (x, y, None))


FAST_KINDS: tuple[Callable[[float, np.random.Generator], Drive], ...] = wall, sweeper, chicane, swerve


def write_short_drives(count: int, folder: Path, limit: float = TIME_LIMIT) -> Path:
    """Write a suite with the kinds in turn, each mirrored and turned at random, and return its path."""
    return _write({kind.__name__: kind for kind in KINDS}, range(count), folder / "suite.csv", limit)


def write_fast_drives(count: int, speed: int, folder: Path) -> Path:
    """Write such a suite of drives that are long enough to reach this speed (m/s), and return its path."""
    kinds = {kind.__name__: partial(kind, speed) for kind in FAST_KINDS}
    return _write(kinds, range(1001 * speed, 1001 * speed + count), folder / f"at_{speed}.csv", FAST_TIME_LIMIT)


def _write(
    kinds: Mapping[str, Callable[[np.random.Generator], Drive]], seeds: Sequence[int], path: Path, limit: float
) -> Path:
    folder = path.parent
    (folder / "maps").mkdir(parents=True, exist_ok=True)
    lines = ["name,map,start_x,start_y,start_yaw,goal_x,goal_y,goal_yaw,time_limit"]
    for index in seeds:
        rng, kind = np.random.default_rng(index), list(kinds)[index % len(kinds)]
        drive, side, frame = kinds[kind](rng), rng.choice([-1, 1]), Pose(0.0, 0.0, rng.uniform(-3, 3))
        name = f"{kind}_{index:03d}"
        save_map(_draw(drive, side, frame), folder / "maps" / f"{name}.yaml")
        x, y, yaw = drive.goal
        goal = frame.compose(Pose(x, side * y, side * (yaw or 0.0)))
        numbers = (f"{value:.4f}" for value in (0, 0, frame.yaw + rng.uniform(-0.1, 0.1), goal.x, goal.y))
        heading = "" if yaw is None else f"{wrap(goal.yaw):.4f}"
        lines.append(",".join([name, f"maps/{name}.yaml", *numbers, heading, str(limit)]))
    write_atomically(path, "\n".join([*lines, ""]))
    return path


def _draw(drive: Drive, side: int, frame: Pose) -> GridMap:
    rooms = np.array(drive.rooms)
    across, reach = side * rooms[:, 1::2], np.abs(rooms[:, 1::2]).max() + 0.2
    x = np.arange(rooms[:, 0].min() - 0.2, rooms[:, 2].max() + 0.2, RESOLUTION)
    y = np.arange(-reach, reach, RESOLUTION)
    y = y[(across.min() - 0.25 < y) & (y < across.max() + 0.25)]
    cells = np.full((len(y), len(x)), OCCUPIED, dtype=np.int8)
    for boxes, value in ((drive.rooms, 0), (drive.blocks, OCCUPIED)):
        for left, low, right, high in boxes:
            cells[np.ix_((low <= side * y) & (side * y < high), (left <= x) & (x < right))] = value
    centre, inner, outer = drive.ring
    radii = np.hypot(x, side * y[:, None] - centre)
    cells[(radii < inner) | (radii > outer)] = OCCUPIED
    return GridMap(cells, RESOLUTION, frame.compose(Pose(x[0] - RESOLUTION / 2, y[0] - RESOLUTION / 2, 0.0)))
