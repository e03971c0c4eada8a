"""Compiling the odometer's kernels before the car waits for them."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Cloud, Odometry, Scan
from govnav.stack import build_odometer
from govnav.vehicle import Vehicle

_SCANS = 4


def warm_up_odometer(vehicle: Vehicle) -> None:
    """Let a spare odometer stand in a square room until it has matched a few scans."""
    if vehicle.lidar.is_3d:
        upright = {"calibrated": False, "optical": False, "masked": ()}
        vehicle = vehicle.model_copy(update={"lidar": vehicle.lidar.model_copy(update=upright)})
    odometer, lidar, origin = build_odometer(vehicle), vehicle.lidar, Pose(0.0, 0.0, 0.0)
    angles, step = np.linspace(-math.pi, math.pi, 720, endpoint=False, retstep=True)
    side = 2 * (vehicle.body.front + vehicle.body.width)
    ranges = side / np.maximum(np.abs(np.cos(angles)), np.abs(np.sin(angles)))
    lead = abs(lidar.stamp_delay) + lidar.sweep_time
    ticks = math.ceil(vehicle.odometry.rate / lidar.rate)
    for tick in range(math.ceil(2 * lead * vehicle.odometry.rate) + _SCANS * ticks):
        now = tick / vehicle.odometry.rate
        if tick % ticks == 0 and lidar.is_3d:
            walls = _walls(angles, ranges, vehicle.body.width)
            odometer.on_cloud(Cloud(now, walls, np.zeros(len(walls)), (0.0, 0.0, lidar.z, 0.0, 0.0, 0.0)))
        elif tick % ticks == 0:
            odometer.on_scan(Scan(now, -math.pi, float(step), 0.0, 0.0, 2 * side, ranges, origin))
        odometer.on_odometry(Odometry(now, origin, 0.0))


def _walls(angles: Array, ranges: Array, height: float) -> Array:
    """Return rows of (x, y, z): a scan's returns, at several heights."""
    x, y, z = np.broadcast_arrays(ranges * np.cos(angles), ranges * np.sin(angles), np.linspace(0, height, 8)[:, None])
    return np.column_stack([x.ravel(), y.ravel(), z.ravel()])
