"""Keep-outs as the planner sees them: obstacles that no scan clears, and a way out for a car that is inside one."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from govnav.derived.tuning import derive_tuning
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.prior import Prior
from govnav.safety.keep_out import KeepOut
from govnav.safety.masks import Masks
from govnav.safety.restrictions import Restrictions
from govnav.vehicle import Vehicle


class Forbidden:
    """Pardons what the governor does, or a little less."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.restrictions, self._body, self._tuning = Restrictions(vehicle), vehicle.body, derive_tuning(vehicle)
        self._outlines: dict[tuple[KeepOut, int], Prior] = {}

    def use(self, masks: Masks) -> None:
        """Replace the masks."""
        self.restrictions.use(masks)
        self._outlines.clear()

    def points(self, x: float, y: float, reach: float) -> list[Array]:
        """Return each mask's outline, at least within `reach` (m) of a position."""
        found = []
        for each in self.restrictions.keep_outs:
            points = self._outline(each).points(each.anchor, x, y, reach)
            if len(spot := transform(each.corner, each.pardon.spot * each.grid.resolution)):
                sides = np.roll(spot, -1, axis=0) - spot
                inwards = sides[:, 0] * (points[:, 1:] - spot[:, 1]) - sides[:, 1] * (points[:, :1] - spot[:, 0])
                points = points[(inwards < 0).any(axis=1)]
            found.append(points)
        return found

    def is_solid(self, x: float, y: float) -> bool:
        """Return whether a position is kept out of, whatever is pardoned."""
        return any(self._outline(each, 0).is_solid(each.anchor, x, y) for each in self.restrictions.keep_outs)

    def ways_out(self, pose: Pose) -> list[tuple[float, float]]:
        """Return places, nearest first, where a car that is inside a keep-out would be clear of it at any heading."""
        inside = next((each for each in self.restrictions.keep_outs if each.pardon.region), None)
        if inside is None:
            return []
        size, body = inside.grid.resolution, self._body
        needed = math.hypot(max(body.front, body.rear), body.width / 2) + 2 * self._tuning.start_margin + 2 * size
        border = math.ceil(2 * needed / size)
        rows, columns = ndimage.find_objects(inside.regions, inside.pardon.region)[-1]
        window = tuple(slice(max(span.start - border, 0), span.stop + border) for span in (rows, columns))
        room = ndimage.distance_transform_edt(inside.regions[window] == 0) * size
        cells = np.argwhere((room > needed) & (room <= needed + 1.5 * size)) + np.array(
            [span.start + 0.5 for span in window]
        )
        places = transform(inside.corner, cells[:, ::-1] * size)
        local = transform(pose.inverse(), places)
        # A place that the car faces is nearer than one that it must turn for.
        order = np.argsort(np.hypot(*local.T) + 2 * needed * np.abs(np.arctan2(local[:, 1], local[:, 0])))
        chosen: list[tuple[float, float]] = []
        for x, y in places[order].tolist():
            if len(chosen) < 8 and all(math.dist((x, y), other) > 2 * needed for other in chosen):
                chosen.append((x, y))
        return chosen

    def _outline(self, keep_out: KeepOut, pardoned: int | None = None) -> Prior:
        key = keep_out, keep_out.pardon.region if pardoned is None else pardoned
        if key not in self._outlines:
            grid, solid = keep_out.grid, (keep_out.regions != 0) & (keep_out.regions != key[1])
            self._outlines[key] = Prior(
                GridMap(solid * np.int8(OCCUPIED), grid.resolution, grid.origin), self._tuning.map_resolution
            )
        return self._outlines[key]
