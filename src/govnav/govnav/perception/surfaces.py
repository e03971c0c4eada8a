"""A sweep's hits, averaged into short pieces of surface."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.perception.sweep import Sweep

X, Y, NORMAL_X, NORMAL_Y, RANGE = range(5)
"""The columns of a piece: its middle, its normal, which faces the lidar, and how far away that was."""
NORMAL_ERROR = 0.15
"""rad. A normal is fitted to as many hits as bring its noise down to this."""
ROUNDEST = 0.3
"""The variance across a piece, as a share of that along it, beyond which it has no normal."""


def find_surfaces(sweep: Sweep, size: float, sigma: float, far_sigma: float = 0.0) -> Array:
    """Return pieces that are about `size` (m) long.

    The standard deviation of a range r is `sigma` (m), or `far_sigma` (1/m) times r² if that is more.
    """
    beams = np.flatnonzero(sweep.hit & (sweep.length > sweep.range_min))
    return _cut(sweep.rays, sweep.length, beams, abs(sweep.increment), size, (sigma, far_sigma))


@kernel
def _cut(
    rays: Array, length: Array, beams: NDArray[np.intp], increment: float, size: float, noise: tuple[float, float]
) -> Array:
    count, origin_x, origin_y = len(beams), rays[0, 0], rays[0, 1]
    points, sums, pieces = np.empty((count, 2)), np.zeros((count + 1, 5)), np.empty((count, 5))
    for k in range(count):
        i = beams[k]
        x, y = rays[i, 0] - origin_x + length[i] * rays[i, 2], rays[i, 1] - origin_y + length[i] * rays[i, 3]
        points[k, 0], points[k, 1] = x, y
        for column, term in enumerate((x, y, x * x, x * y, y * y)):
            sums[k + 1, column] = sums[k, column] + term

    found = end = 0
    while end < count:
        start, end = end, end + 1
        while end < count:
            step = math.hypot(points[end, 0] - points[end - 1, 0], points[end, 1] - points[end - 1, 1])
            sigma = max(noise[0], noise[1] * length[beams[end]] ** 2)
            if step > size + 5 * sigma + 4 * length[beams[end]] * increment:
                break
            end += 1
        last = start
        while last < end and end - start >= 3:
            first, last, i = last, last + 1, beams[last]
            gap, sigma = length[i] * increment, max(noise[0], noise[1] * length[i] ** 2)
            while (
                last < end
                and (beams[last] - i) * gap < size
                and abs(length[beams[last]] - length[i]) < size + 4 * sigma
            ):
                last += 1
            wanted = max(3, last - first + 2, int((12 * (sigma / (gap * NORMAL_ERROR)) ** 2) ** (1 / 3)) + 1)
            low = max(min((first + last - wanted) // 2, end - wanted), start)
            high = min(low + wanted, end)
            share = 1 / (high - low)
            x, y = (sums[high, 0] - sums[low, 0]) * share, (sums[high, 1] - sums[low, 1]) * share
            xx, yy = (sums[high, 2] - sums[low, 2]) * share - x * x, (sums[high, 4] - sums[low, 4]) * share - y * y
            xy = (sums[high, 3] - sums[low, 3]) * share - x * y
            spread = math.hypot(xx - yy, 2 * xy)
            if xx + yy - spread > ROUNDEST * (xx + yy + spread) or xx + yy < 2 * sigma**2:
                continue
            angle = math.atan2(2 * xy, xx - yy) / 2
            normal_x, normal_y = -math.sin(angle), math.cos(angle)
            sign = -1.0 if normal_x * rays[i, 2] + normal_y * rays[i, 3] > 0 else 1.0
            pieces[found, X] = origin_x + (sums[last, 0] - sums[first, 0]) / (last - first)
            pieces[found, Y] = origin_y + (sums[last, 1] - sums[first, 1]) / (last - first)
            pieces[found, NORMAL_X], pieces[found, NORMAL_Y] = sign * normal_x, sign * normal_y
            pieces[found, RANGE] = length[i]
            found += 1
    return pieces[:found]
