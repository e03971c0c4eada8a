"""A cloud's upright surfaces as the scan of a planar lidar, so that a 3D sensor is calibrated as one of those is."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Scan
from govnav.perception import range_image
from govnav.perception.range_image import BEARINGS, TIME, View
from govnav.vehicle import Body, Lidar
from govnav.vehicle.sight import OPTICAL, rotation

STEP = math.tau / BEARINGS
STEADY = 0.05
"""The share of a sweep's time within which a spinning lidar's times follow from its bearings."""


def flatten(stamp: float, points: Array, times: Array, lidar: Lidar, body: Body, odometry: Array) -> Scan:
    """Return the scan, whose angles count from the sensor's yaw.

    A pattern that does not go round in order is deskewed by the `odometry`,
    rows of (time, x, y, yaw), and becomes a scan of one instant.
    """
    to_car, error = rotation(lidar.roll, lidar.pitch, lidar.yaw), lidar.range_error
    side, ends = body.width / 2 + error, (-body.rear - error - lidar.x, body.front + error - lidar.x)
    view = View(
        0.0, 0.0, 0.0, 1.0, 1.0, 1.0, False, np.zeros((0, 2)), lidar.range, 0.0, *ends, side - lidar.y, -side - lidar.y
    )
    rays, chosen, *_ = range_image.find_upright(points, times, to_car @ OPTICAL if lidar.optical else to_car, view)
    rays, start, sweep = rays[chosen >= 0], float(times.min()), float(np.ptp(times))
    ends_at = (rays[:, 0] + 1j * rays[:, 1]) * np.exp(-1j * lidar.yaw)
    count = BEARINGS if lidar.field_of_view > math.pi else int(lidar.field_of_view / STEP)
    first, step, wait = -STEP * (count - 1) / 2, STEP, 0.0
    if sweep and len(rays):
        phases = {way: np.angle(ends_at) - way * math.tau * (rays[:, TIME] - start) / sweep for way in (1, -1)}
        way, seam = max(((way, np.exp(1j * each).mean()) for way, each in phases.items()), key=lambda p: abs(p[1]))
        if count == BEARINGS and abs(seam) > math.cos(math.tau * STEADY):
            first, step, wait = float(np.angle(seam)), way * STEP, sweep / BEARINGS
        else:
            start += sweep / 2
            ends_at = _deskewed(ends_at, stamp + rays[:, TIME], stamp + start, lidar, odometry)
    ranges = _resampled((np.angle(ends_at) - first) / step % BEARINGS, np.abs(ends_at), count)
    mount = Pose(lidar.x, lidar.y, lidar.yaw)
    return Scan(stamp + start, first, step, wait, 0.0, lidar.range, ranges, mount)


def _deskewed(ends: Array, times: Array, moment: float, lidar: Lidar, odometry: Array) -> Array:
    """Return the ends of rays, complex numbers in the sensor's frame, as it would have seen them at one moment."""
    x, y, yaw = (np.interp(np.append(times, moment), odometry[:, 0], odometry[:, column]) for column in (1, 2, 3))
    places, turns = x + 1j * y + complex(lidar.x, lidar.y) * np.exp(1j * yaw), np.exp(1j * (yaw + lidar.yaw))
    return np.asarray((places[:-1] + ends * turns[:-1] - places[-1]) / turns[-1])


def _resampled(beams: Array, lengths: Array, count: int) -> Array:
    """Return the ranges of whole beams from those of fractional ones close by. Along a wall, 1 / range is linear."""
    if len(beams) < 2:
        return np.full(count, np.nan)
    order, wanted = np.argsort(beams), np.arange(count)
    beams, lengths = beams[order], lengths[order]
    after = np.searchsorted(beams, wanted).clip(1, len(beams) - 1)
    one, other, early, late = beams[after - 1], beams[after], lengths[after - 1], lengths[after]
    # The nearer ray alone keeps the noise as it is, which a mean of two would hide. The slope comes from both sides.
    nearest = np.where(wanted - one < other - wanted, after - 1, after)
    low, high = np.maximum(nearest - 2, 0), np.minimum(nearest + 2, len(beams) - 1)
    slope = (lengths[high] - lengths[low]) / np.maximum(beams[high] - beams[low], 1e-9)
    smooth = np.abs(lengths[high] - lengths[low]) < 0.15 * np.minimum(early, late)
    ranges = lengths[nearest] + smooth * slope * (wanted - beams[nearest])
    return np.where(np.abs(wanted - beams[nearest]) < 1, ranges, np.nan)
