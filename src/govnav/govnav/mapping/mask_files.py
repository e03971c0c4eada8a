"""Masks from map_server files, and from a prior map."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import FREE, OCCUPIED, UNKNOWN, GridMap
from govnav.mapping.map_file import load_map
from govnav.perception.masks import Masks, SpeedMask


def beyond_map(prior: GridMap) -> GridMap:
    """Return the keep-out mask of a map's unknown cells, and of its edge."""
    cells = np.pad(np.where(prior.cells == UNKNOWN, np.int8(OCCUPIED), np.int8(FREE)), 1, constant_values=OCCUPIED)
    return GridMap(cells, prior.resolution, prior.origin.compose(Pose(-prior.resolution, -prior.resolution, 0.0)))


def load_masks(keep_out: str | Path | None, speed: str | Path | None, stay_on: GridMap | None = None) -> Masks:
    """Return the masks in these map_server files, and that of a map to stay on. Raises `InputError`."""
    try:
        grids = [load_map(keep_out)] if keep_out else []
    except InputError as error:
        raise InputError(f"the keep-out mask cannot be used: {error}") from None
    try:
        limits = SpeedMask(load_map(speed, shaded=True)) if speed else None
    except InputError as error:
        raise InputError(f"the speed mask cannot be used: {error}") from None
    return Masks((*grids, *([beyond_map(stay_on)] if stay_on else [])), limits)
