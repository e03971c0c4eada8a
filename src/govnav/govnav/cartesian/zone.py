"""The room that a reference gives the rear axle: the controller's test of it, and the zone that the body then covers.

A room is an ellipse about `g`, or, for a launch, a stretch of the straight line through `g`.
"""

from __future__ import annotations

import math

import numpy as np

from govnav.cartesian.operating_profile import OperatingProfile
from govnav.geometry import Array, Pose
from govnav.messages import Reference

CORNERS = 24
_PIECES = 3
_ANGLES = np.arange(CORNERS) * math.tau / CORNERS
_NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_MEETING = np.linalg.inv(np.stack([_NORMALS, np.roll(_NORMALS, -1, axis=0)], axis=1))
"""Gives the corner between two neighbouring sides from their distances to the centre."""


def is_straight(reference: Reference) -> bool:
    """Return whether the reference is one to drive straight to."""
    return reference.room[1] == 0


def stops_within(
    profile: OperatingProfile, reference: Reference, pose: Pose, speed: float, steering: tuple[float, float]
) -> bool:
    """Return whether the true axle stays in the room if the car drives one more tick, and then brakes.

    `speed` is the most that the model reaches, and `steering` the wheels' angle now and that at which they are held.
    """
    car, (along, across) = profile.vehicle, reference.room
    x, y, yaw = Pose(*reference.point, reference.heading).inverse().compose(pose)
    length = profile.stopping_distance(speed)
    if is_straight(reference):
        return x + length + profile.stray(length, speed) <= along
    now, held = (math.tan(angle) / car.body.wheelbase for angle in steering)
    doubt = abs(held - now) + (0.0 if car.steering.at_rest else abs(held) + abs(car.steering.bias) / car.body.wheelbase)
    piece = length / _PIECES
    bulge = abs(held) * piece**2 / 8 + held**2 * length * piece**2 / 24
    for index in range(_PIECES + 1):
        if not math.hypot(x / along, y / across) + (profile.stray(index * piece, speed, doubt) + bulge) / across <= 1:
            return False
        x, y = x + piece * math.cos(yaw + held * piece / 2), y + piece * math.sin(yaw + held * piece / 2)
        yaw += held * piece
    return True


class EllipseZones:
    """Polygons that hold the body wherever in an ellipse of the metric its axle is, at any heading."""

    def __init__(self, profile: OperatingProfile) -> None:
        self._unit = _corners(np.hypot(_NORMALS[:, 0], _NORMALS[:, 1] / profile.ratio))
        self._body = _corners(np.full(CORNERS, profile.body_radius))

    def around(self, g: Array, axes: Array, radii: Array) -> Array:
        """Return a polygon for each radius in the metric. That of a smaller radius lies within that of a larger."""
        return np.asarray(g + (radii[:, None, None] * self._unit + self._body) @ axes)


def straight_zone(profile: OperatingProfile, start: Pose, length: float, speed: float) -> Array:
    """Return a polygon that holds the body while it drives up to `length` (m) straight on from rest at `start`."""
    body, half = profile.vehicle.body, profile.vehicle.body.width / 2
    # A point `x` ahead of the start is off the line by at most the axle's swerve after `x + 2 rear`, which is convex
    # in `x`, so that straight sides cover it.
    spare = 2 * profile.position_error + 0.01 * half + half * profile.swerve(length, speed)[1]
    tail, nose = -body.rear - spare, length + body.front + spare
    narrow = half + profile.swerve(body.rear, speed)[0] + 0.01 * half
    wide = half + profile.swerve(nose + 2 * body.rear, speed)[0] + 0.01 * half
    corners = np.array([tail - 1j * narrow, nose - 1j * wide, nose + 1j * wide, tail + 1j * narrow])
    rim = corners[:, None] + np.outer(np.roll(corners, -1) - corners, np.arange(CORNERS // 4) / (CORNERS // 4))
    rim = complex(start.x, start.y) + rim.ravel() * np.exp(1j * start.yaw)
    return np.column_stack([rim.real, rim.imag])


def _corners(distances: Array) -> Array:
    return np.asarray(np.einsum("kij,jk->ki", _MEETING, np.array([distances, np.roll(distances, -1)])))
