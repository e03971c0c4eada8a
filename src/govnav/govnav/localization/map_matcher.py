"""Fitting one scan to a saved map, with the solver of the odometer's scan matching."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, transform
from govnav.grid_map import GridMap
from govnav.localization.search import likely_poses
from govnav.localization.walls import INWARD, NORMAL, PLACE, Walls
from govnav.perception.drift import Error
from govnav.perception.matching import BORN, MATURE, ROW_STRIDE, SEEN, SLOTS, Settings, move_pieces, solve_fit
from govnav.perception.surfaces import RANGE, find_surfaces
from govnav.perception.sweep import Sweep
from govnav.vehicle import Vehicle

FINEST_CELL = 0.075
"""m. The solver finds a partner up to four of its cells away, and a fast car's pose may be that far off."""
LONGEST_RANGE = 20.0
"""m. Further walls add little, and crowd the solver's table."""
MAP_NOISE = 0.3
"""Cells, the standard deviation of a place that is rounded to them."""
REFILL = 0.5
"""m that the car drives before the table is filled afresh."""
BEAMS_CAST, BEYOND = 48, 4
"""Of the pieces that do not fit, so many are followed through the map. A range differs if by `BEYOND` cells."""
DEPTH_GAIN, DEPTH_STEP = 0.15, 0.01
"""The share of its error by which a scan corrects the depth, and the change for which the table is filled afresh."""
WEAK_PRIOR = Error(1.0, 1.0)


class Sighting(NamedTuple):
    """A sweep's `pieces` of surface, and where the `lidar` was, both in the frame of the car."""

    pieces: Array
    lidar: Pose


class Placing(NamedTuple):
    """A `pose` of the car on the map, and how many of a sighting's pieces say what about it.

    Of the `total`, some are `fitting`, some were seen `through` a wall of the map, and some stand `before` one.
    The map says nothing of the rest. The pieces leave `hidden` directions open: one in a corridor.
    """

    pose: Pose
    total: int
    fitting: float
    through: float
    before: float
    hidden: int
    partners: NDArray[np.int64]

    @property
    def score(self) -> float:
        """What is not on the map can hide a wall, but nothing lets a beam through one."""
        return self.fitting - self.through


class MapMatcher:
    """Holds the walls near the car in the solver's table.

    On a drawn map a surface lies on the face of its cells, and on a mapper's in the middle of them. That is half a cell
    or more, so the `depth` of surfaces, as a share of a wall's thickness, is learnt wherever opposite walls show it.
    """

    def __init__(self, vehicle: Vehicle, grid: GridMap) -> None:
        self.walls, self.depth = Walls(grid), 0.25
        self._width, self._cell = vehicle.body.width, max(1.5 * grid.resolution, FINEST_CELL)
        self._sigma, self._far_sigma = vehicle.lidar.range_error / 3, vehicle.lidar.far_error / 3
        self._reach = min(vehicle.lidar.range, LONGEST_RANGE)
        noise = math.hypot(0.6 * self._sigma, MAP_NOISE * max(grid.resolution, self._cell / 2))
        self._settings = Settings(self._cell, noise, self._far_sigma, now=MATURE, driven=0.0, oldest=0.0)
        self._table, self._thickness = np.zeros((SLOTS, SEEN + 1)), np.zeros(SLOTS)
        self._table[:, BORN] = self._table[:, RANGE] = 0.0
        self._filled_at, self._filled_depth = Pose(math.inf, math.inf, 0.0), self.depth

    def sight(self, sweep: Sweep, car: Pose) -> Sighting:
        """Return what a sweep shows from the `car`, whose pose is in the sweep's frame."""
        pieces, to_car = find_surfaces(sweep, 0.7 * self._cell, self._sigma, self._far_sigma), car.inverse()
        pieces = pieces[pieces[:, RANGE] < self._reach]
        move_pieces(pieces, *map(float, to_car))
        x, y = sweep.rays[len(sweep.rays) // 2, :2].tolist()
        return Sighting(pieces, to_car.compose(Pose(x, y, 0.0)))

    def fit(self, sighting: Sighting, guess: Pose, off: Error) -> Placing:
        """Return the best pose near a guess that may be `off` by so much. A hidden direction is left as guessed."""
        self._fill(guess)
        pieces, centre = sighting.pieces.copy(), np.array(guess[:2])
        move_pieces(pieces, *map(float, guess))
        found = solve_fit(self._table, self._settings, pieces, centre, 0.0, off, WEAK_PRIOR, self._width)
        pose = Pose(*(guess + found.step).tolist())
        strays, through, before = sighting.pieces[found.partners < 0], 0.0, 0.0
        if len(strays):
            cast = strays[:: math.ceil(len(strays) / BEAMS_CAST)]
            expected = self.walls.cast(pose.compose(sighting.lidar), transform(pose, cast), self._reach)
            beyond = (cast[:, RANGE] - expected) / (BEYOND * self._cell)
            through = len(strays) * float(np.mean(beyond > 1))
            before = len(strays) * float(np.mean((beyond <= 1) & np.isfinite(expected)))
        return Placing(pose, len(pieces), found.fitting, through, before, len(found.hidden), found.partners)

    def search(self, sighting: Sighting, guess: Pose, window: Error) -> list[Placing]:
        """Return the fits from the likeliest poses within `window` of a guess."""
        walls, step = self._facing(guess, window.position)[0], 2 * self._cell
        starts = likely_poses(walls[:, PLACE], sighting.pieces[:, :2], guess, window, step)
        return [self.fit(sighting, start, Error(step, 0.03)) for start in starts]

    def learn_depth(self, sighting: Sighting, placing: Placing) -> None:
        """Take the part of a fit's residuals that no pose explains, but thicker or thinner walls do."""
        self._fill(placing.pose)
        fits = placing.partners >= 0
        slots, points = placing.partners[fits], transform(placing.pose, sighting.pieces[fits])
        normals, (x, y) = self._table[slots, NORMAL], (points - placing.pose[:2]).T
        residuals = ((points - self._table[slots, PLACE]) * normals).sum(axis=1)
        by_pose = np.column_stack([normals, normals[:, 1] * x - normals[:, 0] * y])
        by_depth = -self._thickness[slots]
        by_depth -= by_pose @ np.linalg.lstsq(by_pose, by_depth, rcond=None)[0]
        # It takes about ten pieces of a wall opposite to count.
        error = by_depth @ residuals / (by_depth @ by_depth + 10 * self._cell**2)
        self.depth = min(max(self.depth + DEPTH_GAIN * (self._filled_depth + error - self.depth), 0.0), 0.75)

    def _facing(self, pose: Pose, slack: float) -> tuple[Array, Array]:
        """Return the walls that may be seen from within `slack` (m) of a pose, and how far it is before each."""
        walls = self.walls.near(pose, self._reach + self._width + slack)
        ahead = ((pose[:2] - walls[:, PLACE]) * walls[:, NORMAL]).sum(axis=1)
        return walls[ahead > -slack], ahead[ahead > -slack]

    def _fill(self, pose: Pose) -> None:
        if pose.distance(self._filled_at) < REFILL and abs(self.depth - self._filled_depth) < DEPTH_STEP:
            return
        self._filled_at, self._filled_depth = pose, self.depth
        walls, ahead = self._facing(pose, REFILL + 2 * self._width)
        # A slot holds one piece, and the last one wins: that which faces the car, and is nearest.
        walls = walls[np.argsort(-np.hypot(*(walls[:, PLACE] - pose[:2]).T) - self._reach * (ahead < 0))]
        places = walls[:, PLACE] + self.depth * walls[:, INWARD]
        column, row = np.floor(places / self._cell).astype(np.int64).T
        slots = (column + row * ROW_STRIDE) & (SLOTS - 1)
        self._table[:, SEEN] = -np.inf
        self._table[slots, PLACE], self._table[slots, NORMAL], self._table[slots, SEEN] = places, walls[:, NORMAL], 0.0
        self._thickness[slots] = -(walls[:, INWARD] * walls[:, NORMAL]).sum(axis=1)
