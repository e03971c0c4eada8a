"""What a vehicle's lidars can see of the space round it, from their mounting alone."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, wrap
from govnav.vehicle import Lidar, Vehicle

LEAST_VIEW = 0.25
"""rad to each side of a direction that a lidar must see, for the car to be driven by it."""


def looks(lidar: Lidar, direction: int) -> bool:
    """Return whether a lidar sees ahead (1) or behind (-1)."""
    bearing = wrap((0.0 if direction > 0 else math.pi) - lidar.yaw)
    masked = any((bearing - low) % math.tau <= high - low for low, high in lidar.masked)
    return not masked and (
        lidar.field_of_view > 0.95 * math.tau or abs(bearing) + LEAST_VIEW <= lidar.field_of_view / 2
    )


def sees(vehicle: Vehicle, direction: int) -> bool:
    """Return whether any of its guiding lidars does."""
    return any(looks(lidar, direction) for lidar in vehicle.guiding_lidars)


def leading_direction(vehicle: Vehicle) -> int:
    """Return the way (1 or -1) that a vehicle sees and goes best."""
    backwards = vehicle.drive.reverse * sees(vehicle, -1)
    return -1 if backwards > vehicle.drive.forward * sees(vehicle, 1) else 1


def in_view(vehicle: Vehicle, x: Array, y: Array, margin: float = 0.0) -> NDArray[np.bool_]:
    """Return which places, given from the rear axle, are `margin` (m) inside some lidar's field of view."""
    seen = np.zeros(np.shape(x), np.bool_)
    for lidar in vehicle.guiding_lidars:
        offset = (x - lidar.x + 1j * (y - lidar.y)) * np.exp(-1j * lidar.yaw)
        inside = np.sin(np.clip(lidar.field_of_view / 2 - np.abs(np.angle(offset)), -math.pi / 2, math.pi / 2))
        seen |= (np.abs(offset) * inside >= margin) | (lidar.field_of_view > 0.95 * math.tau)
    return seen


def blind_ahead(vehicle: Vehicle, side: float, margin: float) -> float:
    """Return how far (m) beyond the leading end places up to `side` (m) to either side are out of view."""
    body, direction = vehicle.body, leading_direction(vehicle)
    beyond = np.linspace(0, 16 * side, 161)
    along = direction * ((body.front if direction > 0 else body.rear) + beyond)
    seen = in_view(vehicle, along, np.full(len(along), side), margin) & in_view(
        vehicle, along, np.full(len(along), -side), margin
    )
    return float(beyond[seen.argmax()]) if seen.any() else math.inf


def visible_curvature(vehicle: Vehicle, side: float) -> tuple[float, float]:
    """Return the tightest turns (1/m), left and right, in which the car sees what comes `side` (m) inside its path."""
    direction, found = leading_direction(vehicle), []
    for sign in (1, -1):
        radii = [math.inf]
        for lidar in (each for each in vehicle.guiding_lidars if looks(each, direction)):
            yaw = wrap(lidar.yaw - (0.0 if direction > 0 else math.pi))
            edge = (
                math.pi
                if lidar.field_of_view > 0.95 * math.tau
                else min(lidar.field_of_view / 2 + sign * direction * yaw, math.pi)
            )
            reach = side + direction * lidar.x * math.sin(edge) - sign * lidar.y * math.cos(edge)
            radii.append(reach / (1 - math.cos(edge)))
        found.append(math.inf if min(radii) == math.inf else 1 / max(min(radii), 1e-9))
    return found[0], found[1]
