"""The paper's six-state car, and its feedback linearization in world coordinates.

The inputs are jerk and steering rate, and the output `y` is the rear axle's position: `y''' = M(x) u + n(x)`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array


class CarState(NamedTuple):
    """The paper's `x`: position (m), heading and steering angle (rad), speed (m/s) and acceleration (m/s²)."""

    x: float
    y: float
    yaw: float
    steering: float
    speed: float
    acceleration: float


def coordinates(car: CarState, wheelbase: float) -> Array:
    """Return `(x, y, vx, vy, ax, ay)`: Proposition 1's coordinates, with the outputs first."""
    cos, sin = math.cos(car.yaw), math.sin(car.yaw)
    along, across = car.acceleration, car.speed**2 * math.tan(car.steering) / wheelbase
    return np.array(
        [car.x, car.y, car.speed * cos, car.speed * sin, along * cos - across * sin, along * sin + across * cos]
    )


def steering_gain(speed: float, steering: float, wheelbase: float) -> float:
    """Return `det M = v² / (l cos² steering)`, which the operating profile keeps below `beta`."""
    return speed**2 / (wheelbase * math.cos(steering) ** 2)


def decoupling(car: CarState, wheelbase: float) -> Array:
    """Return `M(x)`, whose norm is `max(1, steering_gain)`."""
    cos, sin, gain = math.cos(car.yaw), math.sin(car.yaw), steering_gain(car.speed, car.steering, wheelbase)
    return np.array([[cos, -gain * sin], [sin, gain * cos]])


def drift(car: CarState, wheelbase: float) -> Array:
    """Return `n(x)`: the position's third derivative when jerk and steering rate are zero."""
    cos, sin, yaw_rate = math.cos(car.yaw), math.sin(car.yaw), car.speed * math.tan(car.steering) / wheelbase
    along, across = -car.speed * yaw_rate**2, 3 * car.acceleration * yaw_rate
    return np.array([along * cos - across * sin, along * sin + across * cos])


def control(car: CarState, wheelbase: float, gains: Array, g: Array) -> Array:
    """Return the jerk and steering rate that make `y''' = -gains @ (y - g, y', y'')` (Proposition 2).

    Raises:
        numpy.linalg.LinAlgError: at zero speed, where `M` is singular.
    """
    wanted = gains[0] * g - gains @ coordinates(car, wheelbase).reshape(3, 2)
    return np.asarray(np.linalg.solve(decoupling(car, wheelbase), wanted - drift(car, wheelbase)), dtype=float)
