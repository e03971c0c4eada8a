"""What a vehicle's 3D sensors can show of the ground, from their mounting alone, and the sizes of the map of it."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array
from govnav.vehicle import Lidar, Vehicle
from govnav.vehicle.chains import stop_time
from govnav.vehicle.coverage import LEAST_VIEW, leading_direction

OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""Turns a camera's optical frame (z forward, y down) into one with x forward and z up."""
BANDS = 36
"""Height bands from the ground to `ground.thinnest_obstacle` above the body."""
THINNEST = 3
"""Cells. A square this wide holds a whole cell, however it is turned."""
GAP = 3
"""Cells between samples of the ground, unless stated. That is about the diameter of a wheel."""
LARGEST_REACH = 256
"""Cells from the car to the edge of the map, at most."""


class Sizes(NamedTuple):
    """The lengths (m) of the elevation map, and the limits by which it is judged."""

    cell: float
    band: float
    """The height of one bit of a column."""
    step: float
    height: float
    slope: float
    gap: float
    """The most between two samples of the ground."""
    span: float
    """The stretch over which a slope is measured. Over a shorter one, a slope that is too steep may pass for a step."""
    thinnest: float
    blind: float
    """From the rear axle to the nearest ground in view, the way that the car leads."""
    sight: float
    """How far from its sensor a ray proves space empty."""
    reach: float
    """How far from the car the map is kept."""


def rotation(roll: float, pitch: float, yaw: float) -> Array:
    """Return the matrix of ROS's fixed-axis angles."""
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]).tolist(), np.sin([roll, pitch, yaw]).tolist()
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def angles_of(matrix: Array) -> tuple[float, float, float]:
    """Return the roll, pitch and yaw of a `rotation`. One that looks straight up or down has no yaw."""
    level = math.hypot(matrix[0, 0], matrix[1, 0])
    pitch = math.atan2(-matrix[2, 0], level)
    if level < 1e-7:
        return math.atan2(-matrix[1, 2], matrix[1, 1]), pitch, 0.0
    return math.atan2(matrix[2, 1], matrix[2, 2]), pitch, math.atan2(matrix[1, 0], matrix[0, 0])


def spacing(lidar: Lidar) -> tuple[float, float]:
    """Return the angles (rad) between a 3D sensor's beams, along a row and from row to row."""
    return lidar.field_of_view / (lidar.beams - 1), (lidar.highest - lidar.lowest) / (lidar.rows - 1)


def nearest_ground(lidar: Lidar, direction: int) -> float:
    """Return how far (m) from the rear axle a 3D sensor first sees level ground, ahead (1) or behind (-1)."""
    half = min(lidar.field_of_view / 2, math.pi)
    turn, rise = np.meshgrid(np.linspace(-half, half, 181), np.linspace(lidar.lowest, lidar.highest, 31))
    beams = np.stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)]).reshape(3, -1)
    x, y, z = rotation(lidar.roll, lidar.pitch, lidar.yaw) @ beams
    ranges = lidar.z / np.maximum(-z, 1e-9)
    along, aside = direction * (lidar.x + ranges * x), lidar.y + ranges * y
    return float(along[(ranges < lidar.range) & (np.abs(aside) < LEAST_VIEW * along)].min(initial=math.inf))


@lru_cache(maxsize=16)
def derive_sizes(vehicle: Vehicle) -> Sizes:
    """Return those of a vehicle that has a 3D sensor, `body.height` and `body.step`."""
    body, ground, direction = vehicle.body, vehicle.ground, leading_direction(vehicle)
    height, step, cell = body.height or 0.0, body.step or 0.0, body.width / 8
    blind = min(nearest_ground(each, direction) for each in vehicle.guiding_lidars)
    # Unstated, the thinnest obstacle is one that the coarsest sensor resolves well beyond its nearest ground.
    coarsest = max(max(spacing(each)) for each in vehicle.guiding_lidars)
    thinnest = ground.thinnest_obstacle or max(THINNEST * cell, 2 * blind * coarsest)
    sight = max(8 * body.width, 1.5 * blind, max(body.front, body.rear) + 1.5 * stop_time(vehicle) * vehicle.top_speed)
    sight = min(sight, LARGEST_REACH * cell / 1.5)
    gap = ground.sample_gap or GAP * cell
    span = max(body.wheelbase, min(1.3 * step / max(vehicle.slope, 1e-9), 2 * body.wheelbase))
    band = (height + thinnest) / BANDS
    return Sizes(cell, band, step, height, vehicle.slope, gap, span, thinnest, blind, sight, 1.5 * sight)


def ground_margin(vehicle: Vehicle) -> float:
    """Return about how far (m) inside the clear cells the proved ones begin, on level ground close to the car."""
    sizes, odometry = derive_sizes(vehicle), vehicle.odometry
    ranging = max(max(each.range_error, each.far_error * sizes.blind**2) for each in vehicle.guiding_lidars)
    blur = odometry.position_error + max(
        ranging + odometry.heading_error * sizes.blind, odometry.heading_error * sizes.sight
    )
    return 2 * sizes.cell + blur
