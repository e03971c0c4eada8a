"""Masks from map_server files, and from a prior map."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import FREE, OCCUPIED, UNKNOWN, GridMap
from govnav.mapping.map_file import load_map
from govnav.safety.masks import Masks, SpeedMask


def beyond_map(prior: GridMap) -> GridMap:
    """Return the keep-out mask of a map's unknown cells, and of its edge."""
    cells = np.pad(np.where(prior.cells == UNKNOWN, np.int8(OCCUPIED), np.int8(FREE)), 1, constant_values=OCCUPIED)
    return GridMap(cells, prior.resolution, prior.origin.compose(Pose(-prior.resolution, -prior.resolution, 0.0)))


def load_masks(keep_out: str | Path | None, speed: str | Path | None, stay_on: GridMap | None = None) -> Masks:
    """Return the masks in these map_server files, and that of a map to stay on. Raises `InputError`."""

    def load(name: str, path: str | Path) -> GridMap:
        try:
            return load_map(Path(path).expanduser())
        except InputError as error:
            raise InputError(f"the {name} mask cannot be used: {error}") from None

    grids = [*([load("keep-out", keep_out)] if keep_out else []), *([beyond_map(stay_on)] if stay_on else [])]
    return Masks(tuple(grids), SpeedMask(load("speed", speed)) if speed else None)
