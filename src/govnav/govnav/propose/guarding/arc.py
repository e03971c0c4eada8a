"""The body along the arc that a driver asks for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.propose.swing import Extent

POSES = 32


class Arc(NamedTuple):
    """Rows of (x, y, yaw) for the rear axle, `spacing` (m) apart, and the corners of the body at each."""

    poses: Array
    spacing: float
    bodies: Array

    @classmethod
    def of(cls, pose: Pose, direction: int, curvature: float, length: float, body: Extent, wider: float) -> Arc:
        """Return an arc of a curvature (1/m) and a length (m), with a body that is `wider` (m) to each side."""
        spacing = length / (POSES - 1)
        ahead, behind, half_width = body
        poses, bodies = _sweep(*pose, direction, curvature, spacing, ahead, behind, half_width + wider)
        return cls(poses, spacing, bodies)


@kernel
def _sweep(
    x: float,
    y: float,
    yaw: float,
    direction: int,
    curvature: float,
    spacing: float,
    ahead: float,
    behind: float,
    half_width: float,
) -> tuple[Array, Array]:
    poses, bodies, turn = np.empty((POSES, 3)), np.empty((POSES, 4, 2)), direction * spacing * curvature
    for index in range(POSES):
        poses[index, 0], poses[index, 1], poses[index, 2] = x, y, yaw
        cos, sin = direction * np.cos(yaw), direction * np.sin(yaw)
        for corner, (along, across) in enumerate(((-behind, -1), (ahead, -1), (ahead, 1), (-behind, 1))):
            bodies[index, corner, 0] = x + cos * along - sin * across * half_width
            bodies[index, corner, 1] = y + sin * along + cos * across * half_width
        chord = direction * spacing * (1 - turn**2 / 24)
        x, y, yaw = x + chord * np.cos(yaw + turn / 2), y + chord * np.sin(yaw + turn / 2), yaw + turn
    return poses, bodies
