"""The speed at which a 3D sensor's returns will lie close enough together on the ground ahead. This proves nothing.

A hole between returns cannot be filled once it is too near to be seen, so the car slows down before that.
"""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Pose
from govnav.perception.elevation import CLEAR, UNSEEN
from govnav.perception.terrain import Terrain
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction

STRETCH = 2.0
"""Times by which ground that falls away spreads the returns of one beam, over how far the car has moved."""
SPARSE = 0.3
"""The share of unseen cells above which ground is sparse, in a piece of the lane that is as long as it is wide."""
SLOWING = 0.5
"""The share of `drive.acceleration` with which the car slows down for that."""


def sampling_speed(vehicle: Vehicle, terrain: Terrain, pose: Pose) -> float:
    """Return the speed (m/s) from which the car can be slow before sparse ground in its lane leaves the view."""
    sizes, width = terrain.sizes, vehicle.body.width
    along = np.arange(sizes.blind, sizes.sight + width, sizes.cell)
    lane = leading_direction(vehicle) * along[:, None] + 1j * np.linspace(-width / 2, width / 2, 5)
    lane = (complex(pose.x, pose.y) + lane * np.exp(1j * pose.yaw)) / sizes.cell - complex(*terrain.corner)
    rows, columns = (each.astype(np.intp).clip(0, len(terrain.verdicts) - 1) for each in (lane.imag, lane.real))
    verdicts, piece = terrain.verdicts[rows, columns], round(width / sizes.cell)
    shadowed = np.maximum.accumulate((verdicts > CLEAR).any(axis=1))
    sparse = np.convolve((verdicts == UNSEEN).mean(axis=1) * ~shadowed, np.ones(piece) / piece, "valid") > SPARSE
    if not sparse.any():
        return math.inf
    slow = sizes.gap * max(each.rate for each in vehicle.guiding_lidars) / STRETCH
    return math.sqrt(
        slow**2 + 2 * SLOWING * vehicle.drive.acceleration * max(int(sparse.argmax()) - piece, 0) * sizes.cell
    )
