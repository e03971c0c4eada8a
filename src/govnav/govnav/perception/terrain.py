"""The elevation map round the car, and what it shows of where the car may drive.

Evidence is kept for two generations, each a little longer a drive than the 3D sensors are blind for. So the map needs
no true height or level, and only the drift of those few metres counts against it. Hits stay until rays clear them.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.perception import elevation
from govnav.perception.ageing import Ageing, Due
from govnav.perception.attitude import Attitude, fit_attitude, ground_of
from govnav.perception.drift import EXACT, Error, Mark
from govnav.perception.elevation import CELL, CLEAR, SEEN, Cells, Errors, Source
from govnav.perception.start_patch import assume_ground, in_lane
from govnav.perception.sweep import Rays, Sweep
from govnav.perception.traversability import BLUR, find_room, judge
from govnav.vehicle import Vehicle
from govnav.vehicle.sight import derive_sizes

STRAY = 8
"""Cells that the car may be from the middle of the map before that scrolls."""
GENERATION = 1.2
"""Times the sensors' blind distance, or the car's length and width if that is more, that a generation lasts."""
SHUFFLING = 4.0
"""Times that length which a car may drive to and fro within one generation, since it sees no new ground close by."""
FIRST_CLOUDS = 8
"""Clouds that each add to the patch that is assumed, since one of a sparse sensor leaves directions out."""


def _blank(count: int) -> Cells:
    cells = np.zeros((count, count), CELL)
    cells["low"] = cells["high"] = cells["fresh"] = np.inf
    return cells


class Terrain:
    """A square of cells in the `odom` frame, whose first is at (column, row) `corner` in cells of `sizes.cell`.

    After each cloud, `verdicts` are as in `traversability`. `room` (m) is how far each cell lies inside what is clear,
    with every error taken off, as of that cloud's mark. So the car may drive where it is positive. A map that is not
    `proving` finds no room, and follows only every other ray, but to its edge.
    """

    def __init__(self, vehicle: Vehicle, proving: bool = True) -> None:
        self._proving = proving
        self.sizes, self._vehicle, body = derive_sizes(vehicle), vehicle, vehicle.body
        self._count = 2 * math.ceil(self.sizes.reach / self.sizes.cell)
        self._lifetime = GENERATION * max(self.sizes.blind, body.front + body.rear + body.width)
        self.clear()
        self.add(  # Compile the kernels now, and not when the first cloud comes.
            Sweep(0.0, np.zeros((0, 4)), np.zeros(0), np.zeros(0, np.bool_), 1.0, 0),
            Rays(np.zeros((0, 7)), 0, self._car),
            Mark(0.0, self._car, 0.0, 0.0, 0.0),
        )
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        shape = self._count, self._count
        self.cells, self.corner, self.serial = _blank(self._count), (0, 0), 0
        self.verdicts, self.room = np.zeros(shape, np.int8), np.full(shape, -np.inf)
        self._ground, self._attitude, self._car = np.full(shape, np.nan), Attitude(), Pose(0.0, 0.0, 0.0)
        self._generation, self._watched, self._ageing = 0, 0, Ageing(self._vehicle)
        self.kept: NDArray[np.bool_] | None = None
        """If the car has stood and the last cloud let proofs lapse, the cells that keep theirs."""
        self._start: tuple[Mark, int] | None = None
        """Where, and after which cloud, the patch was assumed, while the car still stands there."""
        self._began: list[Mark] = []
        """The marks at which the last generation and this one began."""
        self._misplaced = [EXACT, EXACT]
        """The most by which a ray of each was off."""
        self._tilts = np.zeros((2, 2, 2))
        """For each, the least and the greatest rise of the wheels' plane, along x and along y."""

    @property
    def has_ground(self) -> NDArray[np.bool_]:
        """Which cells have ground that the car may drive on, whatever is above it."""
        return np.asarray(np.isfinite(self._ground))

    @property
    def tilted(self) -> float:
        """The most (rise over run) by which the car's tilt has changed within the two generations."""
        return math.hypot(*np.ptp(self._tilts, axis=(0, 1)))

    def centres(self) -> tuple[Array, Array]:
        """Return the x (m) of the cells' middles as a row, and their y as a column."""
        x, y = ((first + np.arange(self._count) + 0.5) * self.sizes.cell for first in self.corner)
        return x[None], y[:, None]

    def points(self, chosen: NDArray[np.bool_]) -> Array:
        """Return the middles of some cells, as rows of (x, y)."""
        return np.asarray((np.argwhere(chosen)[:, ::-1] + self.corner + 0.5) * self.sizes.cell)

    def add(self, sweep: Sweep, rays: Rays, mark: Mark, latest: Mark | None = None) -> None:
        """Take a cloud that began at `mark`, and judge the map for the car at the `latest` one."""
        sizes, car, lidar, odometry = self.sizes, rays.car, self._vehicle.lidars[sweep.lidar], self._vehicle.odometry
        self._age(mark)
        self._centre_on(car)
        corner, returns = (self.corner[0] * sizes.cell, self.corner[1] * sizes.cell), rays.returns
        if self.serial:
            guess = self._attitude.moved(self._car, car)
            fitted = fit_attitude(guess, rays.rows[:returns], car[:2], corner, self._ground, sizes)
            self._attitude = fitted.levelled(car.distance(self._car), sizes.cell)
            least, most = self._tilts[1]
            self._tilts[1] = np.minimum(least, fitted[1:3]), np.maximum(most, fitted[1:3])
        if (due := self._ageing.due(sweep.stamp, mark.pose)) in (Due.WATCH, Due.RESUME):
            self._watched = self.serial
        self._car, self.serial = car, self.serial + 1

        turn = odometry.heading_error + sweep.heading_slack
        shift = odometry.position_error + sweep.position_slack + (sweep.lever or 0.0) * turn
        errors = Errors(*map(float, (lidar.range_error, lidar.far_error, shift, turn)))
        self._misplaced[1] = Error(max(self._misplaced[1].position, shift), max(self._misplaced[1].heading, turn))
        placed, cells = self._attitude.apply(rays.rows, car[:2], corner), self.cells
        source = Source(self.serial, int(sweep.lidar))
        elevation.gather_lowest(cells, placed[:returns], sizes, errors)
        elevation.find_ground(cells, self._place(car), self._attitude.height, self._generation, sizes)
        elevation.gather_hits(cells, placed[:returns], source, sizes)
        if not self._proving:
            first = self.serial % 2
            placed, returns = placed[first::2].copy(), (returns + 1 - first) // 2
        elevation.cast_rays(cells, placed, returns, source, sizes, errors, sizes.sight if self._proving else math.inf)
        self.kept = self._lapse(car) if due in (Due.LAPSE, Due.RESUME) else None
        if self._start and mark.distance > self._start[0].distance + sizes.cell:
            self._start = None
        elif self._start and (due is Due.LAPSE or self.serial < self._start[1] + FIRST_CLOUDS):
            self._assume(car)
        self._judge(latest or mark)

    def seed(self, mark: Mark) -> None:
        """Assume the patch round a car that stands at this mark. Until it moves, later clouds may add to that."""
        self._start = mark, self.serial
        if self.serial:
            self._assume(mark.pose)
            self._judge(mark)

    def near(self, point: tuple[float, float], cells: int) -> NDArray[np.int8]:
        """Return the verdicts within some cells of a point, as far as the map has them."""
        column, row = (
            int(at // self.sizes.cell) - first for at, first in zip(np.nan_to_num(point), self.corner, strict=True)
        )
        return self.verdicts[
            max(row - cells, 0) : max(row + cells + 1, 0), max(column - cells, 0) : max(column + cells + 1, 0)
        ]

    def _assume(self, pose: Pose) -> None:
        assume_ground(self._vehicle, self.cells, *self._about(pose), self._attitude, self._generation, pose)
        elevation.find_ground(self.cells, self._place(pose), self._attitude.height, self._generation, self.sizes)

    def _lapse(self, pose: Pose) -> NDArray[np.bool_]:
        """Forget what rays have shown of the columns that none has crossed lately, and return the others.

        The lane close round the car stays as it is.
        """
        kept = (self.cells["looked"] > self._watched) | in_lane(self._vehicle, *self._about(pose))
        self.cells["crossed"][~kept] = self.cells["crossed_before"][~kept] = 0
        self._watched = self.serial
        return np.asarray(kept)

    def _about(self, pose: Pose) -> tuple[Array, Array]:
        """Return how far (m) each cell lies ahead of a pose, and to its left."""
        (x, y), cos, sin = self.centres(), math.cos(pose.yaw), math.sin(pose.yaw)
        return (x - pose.x) * cos + (y - pose.y) * sin, (y - pose.y) * cos - (x - pose.x) * sin

    def _place(self, pose: Pose) -> tuple[int, int]:
        column, row = (math.floor(at / self.sizes.cell) - first for at, first in zip(pose, self.corner, strict=False))
        return min(max(row, 1), self._count - 2), min(max(column, 1), self._count - 2)

    def _judge(self, mark: Mark) -> None:
        sizes, (x, y) = self.sizes, self.centres()
        self.verdicts, surface = judge(self.cells, self._place(self._car), sizes)
        self._ground = ground_of(surface, self.verdicts <= CLEAR)
        if not self._proving:
            return
        misplaced = max(error.at(sizes.sight) for error in self._misplaced)
        self.room = find_room(self.verdicts, surface[BLUR], misplaced, sizes.cell)
        position, heading = mark.since(self._began[0])
        if position or heading:
            self.room -= position + heading * (np.sqrt((x - mark.pose.x) ** 2 + (y - mark.pose.y) ** 2) + sizes.cell)

    def _age(self, mark: Mark) -> None:
        """Begin a new generation if it is time, and drop the evidence of the last but one."""
        self._began = self._began or [mark, mark]
        began = self._began[1]
        if max(mark.pose.distance(began.pose), (mark.distance - began.distance) / SHUFFLING) > self._lifetime:
            self._began, self._misplaced = [began, mark], [self._misplaced[1], EXACT]
            self._tilts[0], self._tilts[1] = self._tilts[1], self._attitude[1:3]
            cells, self._generation = self.cells, self._generation + 1
            cells["crossed_before"], cells["crossed"] = cells["crossed"], 0
            # What showed a step stays, or else the place would merely seem unseen.
            old = (cells["born"] < self._generation - 1) & (self.verdicts <= CLEAR)
            cells["low"][old] = cells["high"][old] = np.inf
            cells["assumed"][old] = SEEN
        elif mark.stamp < began.stamp:  # A slower sensor's cloud.
            self._began = [each if each.stamp < mark.stamp else mark for each in self._began]

    def _centre_on(self, car: Pose) -> None:
        count = self._count
        corner = [math.floor(at / self.sizes.cell) - count // 2 for at in car[:2]]
        right, up = (new - old for new, old in zip(corner, self.corner, strict=True))
        if max(abs(right), abs(up)) <= STRAY:
            return
        # Bytes are copied faster than records. What the roll wraps round lies in the strips that are blanked.
        shift = -(up * count + right)
        self.cells = np.roll(self.cells.view(np.uint8), shift * CELL.itemsize).view(CELL)
        self._ground, self.corner = np.roll(self._ground, shift), (corner[0], corner[1])
        rows, columns = (np.s_[-by:] if by > 0 else np.s_[:-by] for by in (up, right))
        for strip in np.s_[rows, :], np.s_[:, columns]:
            self.cells[strip], self._ground[strip] = _blank(1), np.nan
