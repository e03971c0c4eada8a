"""The free space of a car with 3D sensors: where they have shown it drivable, and any planar lidars free as well."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.perception.bit_grid import FREE, LATELY, NO_CELLS, PROVED, SIDE, WORDS, Margin, clear
from govnav.perception.drift import EXACT, Error, Mark
from govnav.perception.elevation import DROP, TOO_HIGH, TOO_LOW, UNSEEN
from govnav.perception.free_space import OPEN_STEP, FreeSpace, Shown
from govnav.perception.layering import intersect, write_verdicts
from govnav.perception.proved_space import START, Blocked, ProvedSpace
from govnav.perception.sampling import sampling_speed
from govnav.perception.sweep import Rays, Sweep
from govnav.perception.terrain import Terrain
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.sight import ground_margin

CAUSES = {TOO_HIGH: Reason.TOO_HIGH, TOO_LOW: Reason.TOO_LOW, DROP: Reason.NO_GROUND}
LEVER = 2.0
"""Matching a planar lidar's scans takes a change of tilt for motion, and counts only a part as drift. The rest is that
change times so many of the lidar's heights: one for its own shift, and one for that of the walls that it sees."""


class TerrainSpace(ProvedSpace):
    """The layer of the 3D sensors. It keeps what the elevation map has proved, also once that has dropped it."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.terrain = terrain = Terrain(vehicle)
        self._sight = 1.5 * terrain.sizes.reach
        self._write()  # Compile the kernels now.
        self._erode(START.pose, Error())

    def restart(self, epoch: int) -> None:
        """Forget everything."""
        self.epoch, self._held = epoch, NO_CELLS
        clear(self._grid)
        self.terrain.clear()

    def add(self, sweep: Sweep, rays: Rays, mark: Mark) -> None:
        """Take a cloud that began at `mark`."""
        terrain, error = self.terrain, mark.since(self._eroded)
        if not terrain.serial:
            self._eroded = mark
        elif mark.stamp > self._eroded.stamp and error.at(self._tuning.near / 2) > OPEN_STEP * self._tuning.cell:
            self._erode(mark.pose, error)
            self._eroded = mark
        self.follow(self._latest, self._uncounted)
        self._centre_on(*rays.car[:2])
        terrain.add(sweep, rays, mark, max(mark, self._eroded, key=lambda each: each.stamp))
        if (kept := terrain.kept) is not None:
            grid, (rows, columns) = self._grid, 2 * (np.argwhere(kept) + terrain.corner[::-1]).T
            for half in range(2):
                np.bitwise_or.at(grid[LATELY], ((rows + half) % SIDE, (columns >> 6) % WORDS), 3 << (columns & 63))
            rows = np.arange(max(self._held[1], self._corner[1]), min(self._held[3] + 1, self._corner[1] + SIDE)) % SIDE
            for plane in (FREE, PROVED):
                grid[plane, rows] &= grid[LATELY, rows]
            grid[LATELY, rows] = 0
        self._write()

    def seed(self) -> None:
        """Assume the patch of ground round the car, which stands."""
        self.terrain.seed(self._latest)
        self._write()

    def _write(self) -> None:
        terrain, cell = self.terrain, self.terrain.sizes.cell
        self.intruders = write_verdicts(self._grid, terrain.corner, terrain.cells, terrain.verdicts, terrain.room)
        half = len(terrain.cells) / 2
        self._hold((terrain.corner[0] + half) * cell, (terrain.corner[1] + half) * cell, half * cell)


class Layers(ProvedSpace):
    """Answers as `FreeSpace` does, from the intersection of the layers near the car, with the widest of their margins.

    A layer changes only by its own sensors, so none frees what another has seen.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._vehicle, self._ground = vehicle, TerrainSpace(vehicle)
        self._planar = None if all(each.is_3d for each in vehicle.lidars) else FreeSpace(vehicle)
        self._layers: list[ProvedSpace] = [self._ground, *filter(None, [self._planar])]
        self._beside = math.ceil(ground_margin(vehicle) / self._ground.terrain.sizes.cell) + 3
        """Cells of the elevation map within which the cause of a refusal is looked for."""
        by_scans = vehicle.odometry.scan_matching and not vehicle.lidar.is_3d
        self._lever = LEVER * (vehicle.lidar.z or vehicle.body.height or 0.0) * by_scans
        self._tilt_error = 0.0
        self._merge()  # Compile the kernels now.
        self.first_blocked(np.zeros((1, 3, 2)))
        self.distance((0.0, 0.0), 1.0)

    @property
    def newest(self) -> dict[int, Shown]:
        """What each planar lidar's last proof showed."""
        return self._planar.newest if self._planar else {}

    def follow(self, mark: Mark, uncounted: Error = EXACT) -> None:
        """Answer from now on for the car at this mark, which is no earlier than that of any sweep."""
        self._latest, self._uncounted = mark, uncounted
        for layer in self._layers:
            layer.follow(mark, uncounted)
        x, y, position, heading = map(max, zip(*(layer._margin for layer in self._layers), strict=True))
        self._margin = Margin(x, y, position + self._tilt_error, heading)

    def add(self, sweep: Sweep, mark: Mark = START, urgent: bool = True) -> bool:
        """Give a sweep that began at `mark` to its layer, and return whether it was used to free space."""
        if sweep.epoch != self._ground.epoch or sweep.displaced:
            self._ground.restart(sweep.epoch)
        proves = True
        if sweep.cloud is not None:
            self._ground.add(sweep, sweep.cloud, mark)
            self._tilt_error = self._lever * self._ground.terrain.tilted
            self.sampling_speed = sampling_speed(self._vehicle, self._ground.terrain, self._latest.pose)
        elif self._planar:
            proves = self._planar.add(sweep, mark, urgent)
        self._merge()
        return proves

    def look_back(self) -> None:
        """Win back what rounding has taken off the planar lidars' older proofs. It counts from the next sweep on."""
        if self._planar:
            self._planar.look_back()

    def seed(self, pose: Pose) -> None:
        """Assume that what the sensors cannot see close round the body at `pose` is free, and has ground."""
        self._ground.seed()
        if self._planar:
            self._planar.seed(pose)
        self._merge()

    def returns(self) -> Array:
        """Return what blocks the car in the elevation map, and the planar lidars' newest hits, as rows of (x, y)."""
        return np.concatenate([*self.hazards().values(), *([self._planar.returns()] if self._planar else [])])

    def hazards(self) -> dict[Reason, Array]:
        """Return the middles of the elevation map's blocked cells, as rows of (x, y), by what blocks them."""
        terrain = self._ground.terrain
        return {reason: terrain.points(terrain.verdicts == verdict) for verdict, reason in CAUSES.items()}

    def _merge(self) -> None:
        first, last, (x, y, _), before = self._layers[0], self._layers[-1], self._latest.pose, self._held
        self.follow(self._latest, self._uncounted)
        self.epoch, self.intruders = min(first.epoch, last.epoch), max(first.intruders, last.intruders)
        self._centre_on(x, y)
        self._held = NO_CELLS
        # A layer that has had no sweep for long may have been left behind, and its torus then holds other places.
        if all(np.abs(layer._corner - self._corner).max() < SIDE // 4 for layer in self._layers):
            self._hold(x, y, self._ground.terrain.sizes.reach)
        intersect(self._grid, before, self._held, first._grid, last._grid)

    def _find_blocked(self, polygons: Array, planes: tuple[int, ...]) -> Blocked | None:
        """Name the cause by the commonest verdict near the place."""
        if (blocked := super()._find_blocked(polygons, planes)) is None:
            return None
        counts = np.bincount(self._ground.terrain.near(blocked.point, self._beside).ravel(), minlength=DROP + 1)
        if counts[verdict := max(CAUSES, key=counts.item)]:
            return replace(blocked, occupied=True, cause=CAUSES[verdict])
        return replace(blocked, cause=Reason.NO_GROUND) if counts[UNSEEN] and not blocked.occupied else blocked
