"""Masks as the planner sees them: obstacles that no scan clears, a way out of those, and the time that zones cost."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy

from govnav.geometry import Array, Pose, transform
from govnav.grid_map import GridMap
from govnav.mapping.obstacles import Obstacles, SlowZones
from govnav.mapping.prior import Prior
from govnav.perception.keep_out import KeepOut
from govnav.perception.masks import Masks, SpeedMask
from govnav.perception.restrictions import Restrictions
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import sees
from govnav.vehicle.tuning import derive_tuning

LONGEST_DELAY = 19.0
"""The most metres of detour that are worth a metre in a slow zone. The search's time grows with its square."""


def _delays(mask: SpeedMask, top_speed: float) -> Array:
    """Return what a metre costs beyond itself, for each value that a cell can hold."""
    values, origin = np.arange(128, dtype=np.int8), Pose(0.0, 0.0, 0.0)
    middles = np.column_stack([values + 0.5, np.full(len(values), 0.5)])
    limits = replace(mask, grid=GridMap(values[None], 1.0, origin)).limits(origin, middles, top_speed)
    return np.clip(top_speed / limits - 1, 0.0, LONGEST_DELAY)


class Forbidden:
    """Pardons what the governor does near the car, and nothing far from it."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.restrictions, self._body, self._tuning = Restrictions(vehicle), vehicle.body, derive_tuning(vehicle)
        self._backs = vehicle.drive.reverse > 0 and sees(vehicle, -1)
        self._outlines: dict[KeepOut, Prior] = {}
        self._top_speed = vehicle.top_speed
        self._slow: tuple[GridMap, Array] | None = None

    def use(self, masks: Masks) -> None:
        """Replace the masks."""
        self.restrictions.use(masks)
        self._outlines.clear()
        self._slow = None
        if mask := masks.speed:
            # A kernel would be compiled again for an array that is read-only or flipped.
            grid = replace(mask.grid, cells=np.require(mask.grid.cells, requirements=("C", "W")))
            self._slow = grid, _delays(mask, self._top_speed)

    def with_zones(self, obstacles: Obstacles) -> Obstacles:
        """Return the obstacles with the speed mask, if there is one and its place is known."""
        if self._slow is None or self.restrictions.anchor is None:
            return obstacles
        grid, delays = self._slow
        x, y, yaw = map(float, self.restrictions.anchor.compose(grid.origin))
        along = math.cos(yaw) / grid.resolution, math.sin(yaw) / grid.resolution
        return obstacles._replace(zones=SlowZones(grid.cells, delays, x, y, *along))

    def points(self, x: float, y: float, reach: float) -> list[Array]:
        """Return each mask's outline, at least within `reach` (m) of a position."""
        found = []
        for each in self.restrictions.keep_outs:
            pushed = [pardon.shift for pardon in each.pardons.values() if pardon.shift is not None]
            further = max((math.hypot(*shift) for shift in pushed), default=0.0) * each.grid.resolution
            points = self._outline(each).points(each.anchor, x, y, reach + further)
            found.append(self._pardoned(each, points) if each.pardons else points)
        return found

    def is_solid(self, x: float, y: float) -> bool:
        """Return whether a position is kept out of, whatever is pardoned."""
        return any(self._outline(each).is_solid(each.anchor, x, y) for each in self.restrictions.keep_outs)

    def ways_out(self, pose: Pose) -> list[tuple[float, float]]:
        """Return places, nearest first, where a car that is inside a keep-out would be clear of it at any heading."""
        pardons = ((each, *item) for each in self.restrictions.keep_outs for item in each.pardons.items())
        if (first := next((each for each in pardons if each[2].inside), None)) is None:
            return []
        inside, label, pardon = first
        size, body = inside.grid.resolution, self._body
        needed = math.hypot(max(body.front, body.rear), body.width / 2) + 2 * self._tuning.start_margin + 2 * size
        border = math.ceil(2 * needed / size)
        rows, columns = scipy.ndimage.find_objects(inside.regions, label)[-1]
        window = tuple(slice(span.start, span.stop + 2 * border) for span in (rows, columns))
        free = np.pad(inside.regions == 0, border, constant_values=not inside.encloses)
        room = scipy.ndimage.distance_transform_edt(free[window]) * size
        cells = np.argwhere((room > needed) & (room <= needed + 1.5 * size))
        cells = (cells + np.array([span.start - border + 0.5 for span in window]))[:, ::-1]
        if pardon.shift is not None:
            cells = cells[(cells - inside.middle) @ pardon.shift > 0]
        places = transform(inside.corner, cells * size)
        local = transform(pose.inverse(), places)
        # A place that the car can drive straight to is nearer than one that it must turn for.
        turns = np.arctan2(np.abs(local[:, 1]), np.abs(local[:, 0]) if self._backs else local[:, 0])
        chosen: list[tuple[float, float]] = []
        for x, y in places[np.argsort(np.hypot(*local.T) + 2 * needed * turns)].tolist():
            if len(chosen) < 8 and all(math.dist((x, y), other) > 2 * needed for other in chosen):
                chosen.append((x, y))
        return chosen

    def _pardoned(self, keep_out: KeepOut, points: Array) -> Array:
        """Return an outline with the pardons applied. A shift fades with distance, so that the way leads out."""
        size, (rows, columns) = keep_out.grid.resolution, keep_out.regions.shape
        cells = transform(keep_out.corner.inverse(), points) / size
        # An outline runs between cells, and no two regions meet at a corner.
        labels = np.zeros(len(cells), np.int32)
        for offset in itertools.product((-0.01, 0.01), repeat=2):
            column, row = np.floor(cells + offset).astype(int).T
            labels = np.maximum(labels, keep_out.regions[row.clip(0, rows - 1), column.clip(0, columns - 1)])
        radius, kept = 1 / min(self._tuning.max_curvature) / size, np.ones(len(cells), bool)
        for label, pardon in keep_out.pardons.items():
            own = labels == label
            if pardon.shift is None:
                kept &= ~own
            elif length := math.hypot(*pardon.shift):
                away = cells[own] - keep_out.middle
                beyond = np.maximum(np.hypot(*away.T) - 2 * radius, away @ pardon.shift / length) - length
                cells[own] -= np.clip(1 - beyond / max(length, radius), 0, 1)[:, None] * pardon.shift
        return transform(keep_out.corner, cells[kept] * size)

    def _outline(self, keep_out: KeepOut) -> Prior:
        if keep_out not in self._outlines:
            self._outlines[keep_out] = Prior(keep_out.grid, self._tuning.map_resolution)
        return self._outlines[keep_out]
