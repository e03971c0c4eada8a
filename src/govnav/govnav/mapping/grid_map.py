"""The public name of `govnav.grid_map`, which lies outside this package since the governor needs it too."""

from govnav.grid_map import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, GridMap

__all__ = ["FREE", "MAX_CELLS", "OCCUPIED", "UNKNOWN", "GridMap"]
