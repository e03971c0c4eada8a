"""Poses in the plane."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def sum_of_squares(values: Array) -> float:
    """Return it for an array. It is finite only if each number is, and is the quickest test of that."""
    return float(np.vdot(values, values))


def wrap(angle: float) -> float:
    """Return the same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """A position (m) and heading (rad). A car's pose is that of the middle of its rear axle."""

    x: float
    y: float
    yaw: float

    def compose(self, local: Pose) -> Pose:
        """Return `local`, given in this pose's frame, in the frame that this pose is given in."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + cos * local.x - sin * local.y, self.y + sin * local.x + cos * local.y, self.yaw + local.yaw
        )

    def inverse(self) -> Pose:
        """Return the pose that undoes this one."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, -self.yaw)

    def distance(self, other: Pose) -> float:
        """Return the distance (m) between the two positions."""
        return math.hypot(other.x - self.x, other.y - self.y)


def transform(pose: Pose, points: Array) -> Array:
    """Return rows of (x, y), given in the frame at `pose`, in the frame that `pose` is given in."""
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    moved = np.empty((len(points), 2))
    moved[:, 0] = pose.x + cos * points[:, 0] - sin * points[:, 1]
    moved[:, 1] = pose.y + sin * points[:, 0] + cos * points[:, 1]
    return moved
