"""The ground that is assumed at start-up, since the car must cross it and no 3D sensor can see it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.perception.attitude import Attitude
from govnav.perception.elevation import ASSUMED, BEHIND, BITS, CLEAR, SEEN, Cells
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.sight import derive_sizes, ground_margin
from govnav.vehicle.tuning import derive_tuning

BEND = 0.02
"""Rise over run by which the first ground in view may lie off the plane of the wheels, beyond a step."""
WIDER = 1.3
"""Times the distance to the nearest ground in view, beyond which nothing is assumed."""
ROLLING = 1.0
"""s of rolling on the steepest slope. The zone of a first stop allows for about as much."""


def _roll(vehicle: Vehicle) -> float:
    return vehicle.speed_error_on_slope * ROLLING


def _round_body(vehicle: Vehicle, ahead: Array, left: Array, further: float) -> NDArray[np.bool_]:
    """Return which places are within a margin of the body, lengthened the way that it leads."""
    body, margin = vehicle.body, derive_tuning(vehicle).start_margin + ground_margin(vehicle)
    front, rear = np.add((body.front, body.rear), (further, _roll(vehicle))[:: leading_direction(vehicle)])
    return np.asarray((-rear - margin <= ahead) & (ahead <= front + margin) & (np.abs(left) <= body.width / 2 + margin))


def in_lane(vehicle: Vehicle, ahead: Array, left: Array) -> NDArray[np.bool_]:
    """Return which places, given from the rear axle, are close round the body or beside a narrow view ahead of it."""
    return _round_body(vehicle, ahead, left, derive_tuning(vehicle).blind_ahead)


def assume_ground(
    vehicle: Vehicle, cells: Cells, ahead: Array, left: Array, attitude: Attitude, generation: int, pose: Pose
) -> None:
    """Give the cells round a standing car ground and an empty column, unless returns show otherwise.

    They are those within a margin of the body, and those on the way from its trailing end to the first return in each
    direction ahead, if that return is of ground in the plane of the wheels.
    """
    sizes, body, way = derive_sizes(vehicle), vehicle.body, leading_direction(vehicle)
    cos, sin, tail = math.cos(pose.yaw), math.sin(pose.yaw), body.rear if way > 0 else body.front
    plane = (
        attitude.height + attitude.rise_x * (ahead * cos - left * sin) + attitude.rise_y * (ahead * sin + left * cos)
    )
    forward, furthest = way * ahead + tail, WIDER * (sizes.blind + tail)
    distance, sectors = np.hypot(forward, left), math.ceil(math.pi * furthest / sizes.cell / 2)
    sector = ((np.arctan2(left, forward) / math.pi + 0.5) * sectors).astype(np.intp).clip(0, sectors - 1)
    within = (forward > 0) & (distance < furthest)
    sampled = (cells["low"] < plane + sizes.height) & (cells["assumed"] == SEEN)
    level = sampled & cells["is_ground"] & (cells["hits"] == 0)
    level &= np.maximum(cells["high"] - plane, plane - cells["low"]) <= sizes.step + BEND * distance

    first_level, first_other, offset = np.full(sectors, np.inf), np.full(sectors, np.inf), np.zeros(sectors)
    np.minimum.at(first_level, sector[within & level], distance[within & level])
    np.minimum.at(first_other, sector[within & sampled & ~level], distance[within & sampled & ~level])
    is_first = within & level & (distance == first_level[sector])
    offset[sector[is_first]] = (cells["low"] - plane)[is_first] / distance[is_first]
    # A return that is not level, close behind one that is, may be of the same step.
    open_to = np.where(first_level + sizes.cell < first_other, first_level, 0.0)
    on_the_way = within & (distance < open_to[sector] + sizes.cell) & np.isfinite(open_to[sector])

    has_ground_ahead = bool(open_to[sectors // 2 - 1 : sectors // 2 + 2].any())
    chosen = on_the_way | _round_body(vehicle, ahead, left, _roll(vehicle) * has_ground_ahead)
    chosen &= (cells["hits"] == 0) & (level | ~sampled) & (cells["verdict"] <= CLEAR)
    cells["crossed"][chosen] |= ~(-1 << BITS)
    chosen &= ~level
    # The car may creep back to where it stands, and the zone of that stop reaches as far as it could roll.
    cells["assumed"][chosen] = np.where(forward > -_roll(vehicle), ASSUMED, BEHIND)[chosen]
    cells["low"][chosen] = cells["high"][chosen] = (plane + on_the_way * offset[sector] * distance)[chosen]
    cells["born"][chosen], cells["blur"][chosen] = generation, 0.0
