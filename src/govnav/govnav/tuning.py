"""Sizes and margins that follow from the vehicle file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from govnav.vehicle import Vehicle


@dataclass(frozen=True)
class Tuning:
    """What the planner and the governor must agree on."""

    cell: float
    """m, the side of the governor's cells."""
    map_resolution: float
    """m, the side of the planner's cells."""
    sight: float
    """m, the furthest from the lidar that the governor takes space to be free."""
    stop_time: float
    """s. At a steady speed `v`, the governor leads the car by `v * stop_time`."""
    max_curvature: tuple[float, float]
    """1/m, to the left and to the right, that a plan may use."""
    max_curvature_slope: float
    """1/m², that a plan may use."""
    clearance: float
    """m, between the body and a true obstacle, in which the car can go on at its slowest level."""
    fast_clearance: float
    """m, the same at top speed."""
    start_margin: float
    """m around the body that count as free at start-up, where the lidar cannot look."""


@lru_cache(maxsize=16)
def derive_tuning(vehicle: Vehicle) -> Tuning:
    """Return the tuning for this vehicle."""
    width, share = vehicle.body.width, vehicle.tuning.steering_share
    left, right = vehicle.max_curvature
    return Tuning(
        cell=width / 16,
        map_resolution=vehicle.tuning.map_resolution or round(width / 6.2, 3),
        sight=min(vehicle.lidar.range, 20 * width),
        stop_time=0.3 * vehicle.drive.forward * 3 / vehicle.drive.acceleration,
        max_curvature=(share * left, share * right),
        max_curvature_slope=2.2 * min(left, right) ** 2,
        clearance=0.3 * width,
        fast_clearance=0.7 * width,
        start_margin=0.32 * width,
    )
