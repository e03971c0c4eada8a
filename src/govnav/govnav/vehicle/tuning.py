"""Sizes and margins that follow from the vehicle file.

They tell the planner which plans the governor is likely to certify. Only `start_margin` and `blind_ahead` are
assumptions of the guarantee: if any other is wrong, the car is slower or a plan is refused.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

from govnav.vehicle import Vehicle
from govnav.vehicle.chains import SLOW, STATIONS_PER_WHEELBASE, across_gains, stop_time
from govnav.vehicle.coverage import blind_ahead, visible_curvature
from govnav.vehicle.sight import ground_margin
from govnav.vehicle.timing import blind_time, sweep_age

OVERSHOOT = 1.25
"""The lateral chain's worst response to a bounded disturbance, over its response to a steady one."""
EDGE = 3.0
"""Cells along the border of a field of view that a scan cannot prove."""
DRIFT_STEP = 0.5
"""Cells of drift, within `Tuning.near` of the car, at which proved space is shrunk by a whole cell."""
CREEP = 0.15
"""m/s, the fastest that the car goes over space that it only remembers."""


@dataclass(frozen=True)
class Tuning:
    """What the planner and the governor must agree on."""

    cell: float
    """m, the side of the governor's cells."""
    map_resolution: float
    """m, the side of the planner's cells."""
    sight: float
    """m, the furthest from the lidar that the governor takes space to be free."""
    near: float
    """m from the rear axle within which the zone of a slow car lies."""
    stop_time: float
    """s. From top speed `v`, an ordinary stop takes about `v * stop_time`."""
    max_curvature: tuple[float, float]
    """1/m, to the left and to the right, that a plan may use."""
    max_curvature_slope: float
    """1/m², that a plan may use."""
    clearance: float
    """m, between the body and a true obstacle, in which the car can go on slowly."""
    fast_clearance: float
    """m, the same at top speed."""
    start_margin: float
    """m around the body that count as free at start-up, where the lidar cannot look."""
    blind_ahead: float
    """m beyond the leading end for which the same holds, beside a narrow field of view."""


@lru_cache(maxsize=16)
def derive_tuning(vehicle: Vehicle) -> Tuning:
    """Return the tuning for this vehicle."""
    body, odometry, cell = vehicle.body, vehicle.odometry, vehicle.body.width / 16
    noise = math.sqrt(2) * odometry.position_error
    # The zone of a car that stands on its tightest arc, and what the grid and the lidar's errors take off free space.
    turn = max(vehicle.max_curvature) * body.wheelbase / STATIONS_PER_WHEELBASE / 2
    standing = noise + max(body.front, body.rear) * (odometry.heading_error + turn)
    drifted = DRIFT_STEP * cell * vehicle.drift.is_stated
    # A noisy lidar costs less than its bound: its longest ranges prove space, and short ones place walls on the map.
    range_error = max(each.range_error for each in vehicle.lidars)
    unproved = cell + min(range_error, cell / 2 + range_error / 6) + noise + drifted / 2
    if vehicle.sees_in_3d:
        unproved = max(unproved, ground_margin(vehicle) + 2 * cell + drifted)
    crawling = standing + _swing(vehicle)

    left, right = (_plannable(vehicle, lock) for lock in vehicle.max_curvature)
    headroom = min(vehicle.max_curvature[0] - left, vehicle.max_curvature[1] - right)
    margin = crawling + 2.3 * cell + 3 * drifted
    visible = visible_curvature(vehicle, body.width / 2 + crawling + unproved)
    timing = vehicle.timing.delay_error + vehicle.steering.lag_error + 0.5 / vehicle.timing.rate
    misplacement = noise + timing * (SLOW * vehicle.top_speed)
    by_rate = vehicle.steering.rate / (2 * body.wheelbase * (SLOW * vehicle.top_speed))
    return Tuning(
        cell=cell,
        map_resolution=vehicle.tuning.map_resolution or round(body.width / 6.2, 3),
        sight=min(
            max(each.range for each in vehicle.lidars),
            max(20 * body.width, 4 * (body.front + body.rear), 2 * stop_time(vehicle) * vehicle.top_speed),
        ),
        near=2 * max(body.front, body.rear),
        stop_time=stop_time(vehicle),
        max_curvature=(min(left, visible[0]), min(right, visible[1])),
        # A curvature that is applied at the wrong place may take a fifth of the headroom.
        max_curvature_slope=min(0.2 * headroom / misplacement, by_rate, 2.2 * min(vehicle.max_curvature) ** 2),
        clearance=crawling + unproved,
        fast_clearance=crawling + _straying(vehicle) + unproved,
        start_margin=margin,
        blind_ahead=blind_ahead(vehicle, body.width / 2 + margin, EDGE * cell),
    )


def wariness(vehicle: Vehicle) -> float:
    """Return how far (m) something at `people.speed` gets during the car's shortest stop."""
    return vehicle.people.speed * (blind_time(vehicle) + sweep_age(vehicle) + 2 * vehicle.drive.lag)


def _swing(vehicle: Vehicle) -> float:
    """Return how far (m) the steering's error and the odometry's noise can move a slow car off its path."""
    offset_gain, heading_gain, excess_gain = across_gains(vehicle, SLOW * vehicle.top_speed).tolist()
    by_steering = vehicle.steering.error / vehicle.body.wheelbase * excess_gain / offset_gain
    by_noise = vehicle.odometry.position_error + vehicle.odometry.heading_error * heading_gain / offset_gain
    return OVERSHOOT * (by_steering + by_noise)


def _straying(vehicle: Vehicle) -> float:
    """Return how far (m) the steering's error and the heading's noise can move the nose in a stop from top speed."""
    drive, front = vehicle.drive, max(vehicle.body.front, vehicle.body.rear)
    length = vehicle.top_speed * (
        blind_time(vehicle) + drive.braking / drive.jerk / 2 + vehicle.top_speed / (2 * drive.braking)
    )
    curvature = vehicle.steering.error / vehicle.body.wheelbase
    return length * (curvature * (length / 2 + front) + vehicle.odometry.heading_error)


def _plannable(vehicle: Vehicle, lock: float) -> float:
    """Return the curvature (1/m) that leaves enough of a lock for the feedback, but at least half of it.

    The feedback may be cancelling the steering's error one way while the bound allows for twice as much the other.
    """
    wheelbase, pole = vehicle.body.wheelbase, float(across_gains(vehicle, SLOW * vehicle.top_speed)[0]) ** (1 / 3)
    by_steering = 3 * vehicle.steering.error * (1 / wheelbase + wheelbase * lock**2)
    by_noise = 2 * pole * (vehicle.odometry.heading_error + pole * vehicle.odometry.position_error)
    return max(min(vehicle.tuning.steering_share * lock, lock - by_steering - by_noise), lock / 2)
