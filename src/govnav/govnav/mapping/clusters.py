"""Telling what may be carried off or walk away from what is built."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import NDArray

from govnav.geometry import Array

MAX_SIDE = 4000
"""The most cells along a side of the raster in which points are joined."""


def stand_alone(points: Array, link: float, largest: float) -> NDArray[np.bool_]:
    """Return which rows of (x, y) belong to a thing under `largest` (m) across, whose points are `link` apart."""
    if not len(points):
        return np.zeros(0, np.bool_)
    link = max(link, float(np.ptp(points, axis=0).max()) / MAX_SIDE)
    cells = tuple(((points - points.min(axis=0)) / link).astype(int).T)
    raster = np.zeros([axis.max() + 1 for axis in cells], np.bool_)
    raster[cells] = True
    labels = scipy.ndimage.label(raster, np.ones((3, 3)))[0]
    sizes = np.array([max(span.stop - span.start for span in box) for box in scipy.ndimage.find_objects(labels)])
    return np.asarray(sizes[labels[cells] - 1] * link < largest)
