"""The log-odds grid that the planner builds from scans."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, GridMap
from govnav.mapping.clusters import stand_alone
from govnav.mapping.forbidden import Forbidden
from govnav.mapping.obstacles import Box, Obstacles, clearances, index_points
from govnav.mapping.prior import Prior
from govnav.mapping.tiles import FLAGS, ODDS, OFFSET_X, OFFSET_Y, SHIFT, SIDE, WEIGHT, Tiles, TileStore, locate
from govnav.perception.masks import Masks
from govnav.perception.sweep import Sweep
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import derive_tuning

HIT, MISS, PASS, LEAST, SURELY_FREE, MOST = 24, 12, 3, -96, -30, 36
"""Log-odds in 16ths. One hit makes any cell an obstacle, and three misses clear the surest.

A miss is a sweep that sees through an obstacle, and a pass one beam that crosses a cell without any.
"""
SEEN, MOVED, OLD, HIT_NOW, TESTED_NOW, PROVED, LATELY = 1, 2, 4, 8, 16, 32, 64
"""Flags: looked at from close by; an obstacle where there was surely none; not hit since `age`; two for one sweep;
looked at and not lapsed; and looked at since `watch`."""
LOOKED_AT = SEEN | PROVED | LATELY
MAX_RANGE = 400
"""Cells of a beam that are used."""
MAX_WEIGHT = 60


class Sensor(NamedTuple):
    """How far (m) beams are used, show space to the governor and lie close enough to clear; and their errors."""

    reach: float
    sight: float
    resolved: float
    increment: float
    position_error: float
    heading_error: float
    range_error: float


@leaf
def has_flag(tiles: Tiles, x: float, y: float, flag: int) -> bool:
    """Return whether the cell at a position (m) has a flag."""
    slot, cell = locate(tiles, x / tiles.resolution, y / tiles.resolution)
    return bool(tiles.layers[slot, FLAGS, cell] & flag)


@leaf
def is_seen(tiles: Tiles, x: float, y: float) -> bool:
    """Return whether the lidar has ever looked at a position (m) from within the governor's sight."""
    return has_flag(tiles, x, y, SEEN)


@leaf
def _sees_through(rays: Array, length: Array, beam: int, x: float, y: float, sensor: Sensor) -> bool:
    """Return whether every beam that could have hit this point, given the errors, went on beyond it.

    A beam that merely crosses the point's cell proves nothing: it may graze a wall or pass a thin pole. A few
    dropouts among many beams prove nothing either way.
    """
    dx, dy = x - rays[beam, 0], y - rays[beam, 1]
    along, across = dx * rays[beam, 2] + dy * rays[beam, 3], dy * rays[beam, 2] - dx * rays[beam, 3]
    distance = math.hypot(along, across)
    if not 0 < distance < sensor.resolved:
        return False
    middle = beam + math.atan2(across, along) / sensor.increment
    spread = (sensor.position_error / distance + sensor.heading_error) / abs(sensor.increment)
    first, last = math.floor(middle - spread), math.ceil(middle + spread)
    if first < 0 or last >= len(length):
        return False
    shortest, valid = math.inf, 0
    for other in range(first, last + 1):
        if length[other] > 0:
            shortest, valid = min(shortest, length[other]), valid + 1
    return 3 * valid > 2 * (last - first) and shortest > distance + sensor.range_error + sensor.position_error


@leaf
def _add_hit(tiles: Tiles, x: float, y: float, distance: float, sensor: Sensor) -> None:
    """Raise the odds at a position given in cells, and move the cell's point towards it; near hits count for more."""
    slot, cell = locate(tiles, x, y)
    layers = tiles.layers
    odds, flags = layers[slot, ODDS, cell], layers[slot, FLAGS, cell]
    if not flags & HIT_NOW:
        layers[slot, ODDS, cell] = min(max(odds, 0) + HIT, MOST)
    flags = (flags & ~OLD) | HIT_NOW | (MOVED if odds <= SURELY_FREE else 0)
    layers[slot, FLAGS, cell] = flags | (LOOKED_AT if distance < sensor.sight else 0)
    weight = 1 + int(4 * max(1 - distance / sensor.sight, 0.0))
    total = weight + (layers[slot, WEIGHT, cell] if odds > 0 else 0)
    layers[slot, WEIGHT, cell] = min(total, MAX_WEIGHT)
    layers[slot, OFFSET_X, cell] += round((125 * (x % 1) + 1 - layers[slot, OFFSET_X, cell]) * weight / total)
    layers[slot, OFFSET_Y, cell] += round((125 * (y % 1) + 1 - layers[slot, OFFSET_Y, cell]) * weight / total)


@kernel
def _average(length: Array, hit: NDArray[np.bool_], sensor: Sensor, resolution: float) -> Array:
    """Return the lengths with their noise averaged down to a quarter of a cell, where beams lie close enough for that.

    Otherwise the rare short ranges would thicken every wall. Beams are taken in pairs, so a slope is not moved.
    """
    result, most = length.copy(), int((4 * sensor.range_error / resolution) ** 2 / 2)
    for i in range(len(length) if most else 0):
        total, count = length[i], 1
        pairs = min(max(int(resolution / (length[i] * abs(sensor.increment))), 1), most) if hit[i] else 0
        for k in range(1, min(pairs, i, len(length) - 1 - i) + 1):
            if hit[i - k] and hit[i + k]:
                if abs(length[i - k] + length[i + k] - 2 * length[i]) > 3 * sensor.range_error:
                    break
                total, count = total + length[i - k] + length[i + k], count + 2
        result[i] = total / count
    return result


@kernel
def _integrate(tiles: Tiles, rays: Array, length: Array, hit: NDArray[np.bool_], sensor: Sensor) -> None:
    _add_beams(tiles, rays, length, hit, sensor, np.empty((len(rays) * 16, 2), np.int64))


@leaf
def _add_beams(
    tiles: Tiles, rays: Array, length: Array, hit: NDArray[np.bool_], sensor: Sensor, touched: NDArray[np.int64]
) -> None:
    """Add one sweep: its hits first, so that no beam clears what another has just hit."""
    layers, scale, count = tiles.layers, 1 / tiles.resolution, 0
    for i in range(len(rays)):
        if hit[i] and length[i] < sensor.reach:
            x, y = (rays[i, 0] + length[i] * rays[i, 2]) * scale, (rays[i, 1] + length[i] * rays[i, 3]) * scale
            slot, cell = locate(tiles, x, y)
            if slot:
                touched[count, 0], touched[count, 1] = slot, cell
                count += 1
                _add_hit(tiles, x, y, length[i], sensor)
    for i in range(len(rays)):
        # Close to the lidar many beams cross each cell, so every second starts further out, and every fourth less so.
        rank = i & -i if i else len(rays)
        first = int(min(0.25 / (abs(sensor.increment) * rank), length[max(i - rank, 0)] * scale - 1)) if i else 0
        for step in range(max(first, 0), int(min(length[i], sensor.reach) * scale + 0.5)):
            x, y = rays[i, 0] * scale + step * rays[i, 2], rays[i, 1] * scale + step * rays[i, 3]
            slot, cell = locate(tiles, x, y)
            if not slot:
                break
            odds = layers[slot, ODDS, cell]
            if step < sensor.sight * scale:
                layers[slot, FLAGS, cell] |= LOOKED_AT
            if odds <= 0:
                layers[slot, ODDS, cell] = max(odds - PASS, LEAST)
            elif not layers[slot, FLAGS, cell] & (HIT_NOW | TESTED_NOW) and count < len(touched):
                layers[slot, FLAGS, cell] |= TESTED_NOW
                touched[count, 0], touched[count, 1] = slot, cell
                count += 1
                x = (math.floor(x) + layers[slot, OFFSET_X, cell] / 127) * tiles.resolution
                y = (math.floor(y) + layers[slot, OFFSET_Y, cell] / 127) * tiles.resolution
                if _sees_through(rays, length, i, x, y, sensor):
                    layers[slot, ODDS, cell] = odds - MISS if odds > MISS else -MISS
    for i in range(count):
        layers[touched[i, 0], FLAGS, touched[i, 1]] &= ~(HIT_NOW | TESTED_NOW)


@kernel
def _gather(tiles: Tiles, rows: tuple[int, int], columns: tuple[int, int], prior: Array, skipped: int) -> Array:
    """Return the obstacles in these ranges of tiles, then the points of `prior` that the lidar has not seen through.

    Cells with one of the flags `skipped` are left out.
    """
    height, width = tiles.table.shape
    points, count = np.empty((0, 2)), 0
    for fill in (False, True):
        points, count = np.empty((count + len(prior), 2)), 0
        for r in range(max(rows[0] - tiles.row, 0), min(rows[1] - tiles.row, height)):
            for c in range(max(columns[0] - tiles.column, 0), min(columns[1] - tiles.column, width)):
                slot = tiles.table[r, c]
                for line in range(SIDE if slot else 0):
                    odds, found = tiles.layers[slot, ODDS, line << SHIFT : (line + 1) << SHIFT], 0
                    for i in range(SIDE):
                        found += odds[i] > 0
                    if not fill or not found:
                        count += found
                        continue
                    for i in range(SIDE):
                        if odds[i] > 0 and not tiles.layers[slot, FLAGS, line * SIDE + i] & skipped:
                            x = ((c + tiles.column) << SHIFT) + i + tiles.layers[slot, OFFSET_X, line * SIDE + i] / 127
                            y = ((r + tiles.row) << SHIFT) + line + tiles.layers[slot, OFFSET_Y, line * SIDE + i] / 127
                            points[count, 0], points[count, 1] = x * tiles.resolution, y * tiles.resolution
                            count += 1
    for i in range(len(prior)):
        slot, cell = locate(tiles, prior[i, 0] / tiles.resolution, prior[i, 1] / tiles.resolution)
        if tiles.layers[slot, ODDS, cell] > SURELY_FREE or not tiles.layers[slot, FLAGS, cell] & SEEN:
            points[count, 0], points[count, 1] = prior[i, 0], prior[i, 1]
            count += 1
    return points[:count]


@kernel
def _mark(tiles: Tiles, points: Array, flags: int, cleared: int) -> None:
    for i in range(len(points)):
        slot, cell = locate(tiles, points[i, 0] / tiles.resolution, points[i, 1] / tiles.resolution)
        if slot:
            tiles.layers[slot, FLAGS, cell] = (tiles.layers[slot, FLAGS, cell] & ~cleared) | flags


@kernel
def _erase(tiles: Tiles, points: Array) -> None:
    for i in range(len(points)):
        slot, cell = locate(tiles, points[i, 0] / tiles.resolution, points[i, 1] / tiles.resolution)
        tiles.layers[slot, ODDS, cell] = 0


class OccupancyGrid:
    """What the lidar has shown, over an optional prior map, in the `odom` frame.

    Each occupied cell keeps the mean of its hits, so obstacles are placed more finely than the cells.
    `version` changes when a sweep is added or anything is forgotten.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.version = 0
        self._vehicle, self._tuning = vehicle, derive_tuning(vehicle)
        self.resolution = self._tuning.map_resolution
        self._store = TileStore(self.resolution)
        self._prior: Prior | None = None
        self.forbidden = Forbidden(vehicle)
        self._anchor = Pose(0.0, 0.0, 0.0)

    @property
    def tiles(self) -> Tiles:
        """The cells, for `is_seen`."""
        return self._store.tiles

    def clear(self) -> None:
        """Forget every sweep. The prior map stays."""
        self._store = TileStore(self.resolution)
        self.version += 1

    def set_prior(self, grid: GridMap | None) -> None:
        """Take the obstacles of this map too, except where the lidar sees through them."""
        self._prior = None if grid is None else Prior(grid, self.resolution)
        self.version += 1

    def set_masks(self, masks: Masks) -> None:
        """Take these keep-outs as obstacles too."""
        self.forbidden.use(masks)
        self.version += 1

    def set_anchor(self, anchor: Pose) -> None:
        """Place the prior map's frame."""
        self._anchor = anchor

    def add(self, sweep: Sweep) -> None:
        """Add the evidence of one sweep."""
        lidar, odometry = self._vehicle.lidars[sweep.lidar], self._vehicle.odometry
        reach = min(float(sweep.length.max()), MAX_RANGE * self.resolution)
        self._store.cover(sweep.rays[0, 0], sweep.rays[0, 1], reach + self._vehicle.body.width)
        # The governor proves nothing where an obstacle could hide between two beams.
        sight, resolved = sorted((lidar.thinnest_obstacle / abs(sweep.increment), self._tuning.sight))
        errors = 1.5 * odometry.position_error, odometry.heading_error, lidar.range_error
        sensor = Sensor(reach + self.resolution, sight, resolved, float(sweep.increment), *errors)
        _integrate(
            self.tiles, sweep.rays, _average(sweep.length, sweep.hit, sensor, self.resolution), sweep.hit, sensor
        )
        self.version += 1

    def mark(self, pose: Pose, box: Box, flags: int, cleared: int = 0) -> None:
        """Say what the governor knows of a rectangle: set these flags, and clear those."""
        self._store.cover(pose.x, pose.y, sum(box))
        step = self.resolution / 2
        along = np.linspace(-box.rear, box.front, math.ceil((box.rear + box.front) / step) + 1)
        across = np.linspace(-box.side, box.side, math.ceil(2 * box.side / step) + 1)
        _mark(self.tiles, transform(pose, np.stack(np.meshgrid(along, across), axis=-1).reshape(-1, 2)), flags, cleared)

    def watch(self) -> None:
        """Begin to note what is looked at."""
        self.tiles.layers[self.tiles.table[self.tiles.table > 0], FLAGS] &= ~LATELY

    def lapse(self) -> None:
        """Let the proof of all lapse that has not been looked at since `watch`, and begin again."""
        for slot in self.tiles.table[self.tiles.table > 0]:
            flags = self.tiles.layers[slot, FLAGS]
            flags &= np.where(flags & LATELY, ~LATELY, ~PROVED).astype(np.int8)

    def age(self) -> None:
        """Make every obstacle doubtful until it is hit again."""
        self.tiles.layers[self.tiles.table[self.tiles.table > 0], FLAGS] |= OLD

    def forget_doubtful(self, largest: float = 0.0) -> None:
        """Drop what may have gone out of view: it is old, was seen to arrive, or is under `largest` (m) across."""
        points = _gather(self.tiles, *self._spans(0.0, 0.0, math.inf), np.zeros((0, 2)), 0)
        _erase(self.tiles, points[stand_alone(points, 2 * self.resolution, largest)])
        for slot in self.tiles.table[self.tiles.table > 0]:
            layers = self.tiles.layers[slot]
            layers[ODDS, (layers[ODDS] > 0) & (layers[FLAGS] & (MOVED | OLD) > 0)] = 0
        self.version += 1

    def forget_near(self, x: float, y: float, reach: float) -> None:
        """Drop the obstacles within `reach` (m) of a position."""
        points = _gather(self.tiles, *self._spans(x, y, reach), np.zeros((0, 2)), 0)
        _erase(self.tiles, points[np.hypot(points[:, 0] - x, points[:, 1] - y) < reach])
        self.version += 1

    def points(self, x: float = 0.0, y: float = 0.0, reach: float = math.inf, recent: bool = False) -> Array:
        """Return obstacles as rows of (x, y): at least those within `reach` (m) of a position.

        `recent` leaves out those that have not been hit since the map last aged.
        """
        prior = np.zeros((0, 2)) if self._prior is None else self._prior.points(self._anchor, x, y, reach)
        points = _gather(self.tiles, *self._spans(x, y, reach), prior, OLD * recent)
        drawn = self.forbidden.points(x, y, reach)
        return np.concatenate([points, *drawn]) if drawn else points

    def obstacles(
        self, around: Array | None = None, reach: float = 0.0, extra: Array | None = None, recent: bool = False
    ) -> Obstacles:
        """Index the points `extra` and all obstacles, or those within `reach` (m) of rows that begin (x, y)."""
        if around is None:
            points = self.points(recent=recent)
        else:
            low, high = around[:, :2].min(axis=0), around[:, :2].max(axis=0)
            x, y = (low + high) / 2
            points = self.points(x, y, math.dist(low, high) / 2 + reach, recent)
        if extra is not None and len(extra):
            points = np.concatenate([points, extra])
        return self.forbidden.with_zones(index_points(points, self._vehicle.body.width))

    def clearance(self, points: Array, reach: float) -> Array:
        """Return the distance (m) from each row of (x, y) to the nearest obstacle, up to `reach`."""
        poses = np.column_stack([points[:, :2], np.zeros(len(points))])
        return clearances(self.obstacles(poses, reach), Box(0.0, 0.0, 0.0), poses, float(reach))

    def has_arrived(self, x: float, y: float) -> bool:
        """Return whether the obstacle at a position stands where the lidar had surely seen none."""
        return has_flag(self.tiles, x, y, MOVED)

    def is_solid(self, x: float, y: float) -> bool:
        """Return whether a position lies in an obstacle of the prior map that the lidar has not seen through."""
        return not is_seen(self.tiles, x, y) and self._prior is not None and self._prior.is_solid(self._anchor, x, y)

    def snapshot(self) -> GridMap | None:
        """Return what the lidar has shown, cropped, or None if that is nothing.

        Cells are merged, obstacles first, if there would be more than a `GridMap` may hold.
        """
        table, layers, row, column, resolution = self.tiles
        merge = 1
        while table.size * (SIDE // merge) ** 2 > MAX_CELLS:
            merge *= 2
        side = SIDE // merge
        cells = np.full((table.shape[0] * side, table.shape[1] * side), UNKNOWN, np.int8)
        for r, c in np.argwhere(table):
            odds = layers[table[r, c], ODDS].reshape(SIDE, SIDE)
            tile = np.where(odds > 0, OCCUPIED, np.where(odds < 0, FREE, UNKNOWN))
            if merge > 1:
                tile = tile.reshape(side, merge, side, merge).max(axis=(1, 3))
            cells[r * side : (r + 1) * side, c * side : (c + 1) * side] = tile
        rows, columns = (np.flatnonzero(cells.max(axis=axis) > UNKNOWN) for axis in (1, 0))
        if not len(rows):
            return None
        size = resolution * merge
        origin = Pose(float(column * side + columns[0]) * size, float(row * side + rows[0]) * size, 0.0)
        return GridMap(cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy(), size, origin)

    def _spans(self, x: float, y: float, reach: float) -> tuple[tuple[int, int], tuple[int, int]]:
        rows, columns = (self._store.span(centre, min(reach, 1e12)) for centre in (y, x))
        return (rows.start, rows.stop), (columns.start, columns.stop)
