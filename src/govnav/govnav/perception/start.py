"""The space that is assumed to be free round a standing car, since it must cross that and no lidar can see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.perception.outline import Outliner
from govnav.perception.sweep import Sweep
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import in_view, leading_direction
from govnav.vehicle.tuning import EDGE, derive_tuning

FAR = 0.8
"""The share of a lidar's range beyond which a surface may simply run out of it."""


class Assumed(NamedTuple):
    """Cells, and a `radius` (m) about the rear axle that holds them.

    A cell may lie wholly `under` the body, or reach `behind` it. One that is `doubtful` is within the errors of a hit.
    """

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    under: NDArray[np.bool_]
    behind: NDArray[np.bool_]
    doubtful: NDArray[np.bool_]
    radius: float


def assumed_cells(vehicle: Vehicle, pose: Pose, sweeps: Sequence[tuple[Sweep, Outliner]]) -> Assumed:
    """Return the cells under the body or within `start_margin` of it, and those out of sight in its lane ahead.

    They are beside a narrow field of view, or within the least range of beams that met nothing. What the sweeps hit,
    and what lies behind that, is left out.
    """
    body, tuning = vehicle.body, derive_tuning(vehicle)
    margin, cell, near = tuning.start_margin, tuning.cell, max(sweep.range_min for sweep, _ in sweeps)
    ahead = max(margin, tuning.blind_ahead, near + EDGE * cell)
    radius = math.hypot(max(body.front, body.rear) + ahead, body.width / 2 + margin) + cell
    offsets = np.arange(-math.ceil(radius / cell), math.ceil(radius / cell) + 1)
    columns, rows = np.meshgrid(math.floor(pose.x / cell) + offsets, math.floor(pose.y / cell) + offsets)
    x, y = (columns + 0.5) * cell, (rows + 0.5) * cell
    forward = (x - pose.x) * math.cos(pose.yaw) + (y - pose.y) * math.sin(pose.yaw)
    left = (y - pose.y) * math.cos(pose.yaw) - (x - pose.x) * math.sin(pose.yaw)
    outside = np.maximum(np.maximum(forward - body.front, -body.rear - forward), np.abs(left) - body.width / 2)

    beyond = forward - body.front if leading_direction(vehicle) > 0 else -body.rear - forward
    unseen = (beyond <= tuning.blind_ahead) & ~in_view(vehicle, forward, left, EDGE * cell)
    for sweep, _ in sweeps:
        if sweep.blind is not None:
            unseen |= np.hypot(x - sweep.rays[-1, 0], y - sweep.rays[-1, 1]) <= sweep.range_min + EDGE * cell
    chosen = (outside <= margin) | (unseen & (beyond > 0) & (np.abs(left) <= body.width / 2 + margin))
    doubtful = np.zeros_like(chosen)
    for sweep, outliner in sweeps:
        hidden, near_hit = _behind_hits(sweep, outliner, x[chosen], y[chosen], pose, radius, cell)
        hidden |= (outside[chosen] > margin) & _in_holes(sweep, vehicle, x[chosen], y[chosen], cell)
        doubtful[chosen] |= (outside[chosen] > 0) & near_hit
        chosen[chosen] = (outside[chosen] <= 0) | ~hidden
    behind = beyond < cell / math.sqrt(2) - body.front - body.rear
    return Assumed(rows[chosen], columns[chosen], outside[chosen] <= -cell, behind[chosen], doubtful[chosen], radius)


def _behind_hits(
    sweep: Sweep, outliner: Outliner, x: Array, y: Array, pose: Pose, radius: float, cell: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return which cells, given by their centres, touch what a beam hit near `pose` or lie behind it, and which may."""
    hits, rays, length = outliner.hits(sweep), sweep.rays[sweep.hit], sweep.length[sweep.hit]
    touching = length * abs(sweep.increment) + cell / math.sqrt(2)
    errors = touching + np.hypot(hits[:, 2], hits[:, 3])
    near = np.hypot(hits[:, 0] - pose.x, hits[:, 1] - pose.y) < radius + errors
    rays, starts = rays[near], np.where(length > sweep.range_min, length, 0.0)[near]
    return _near_rays(rays, starts, touching[near], x, y), _near_rays(rays, starts, errors[near], x, y)


def _in_holes(sweep: Sweep, vehicle: Vehicle, x: Array, y: Array, cell: float) -> NDArray[np.bool_]:
    """Return which cells are on blind beams between two nearer hits: so looks a thing within the least range."""
    if sweep.blind is None or not sweep.hit.any():
        return np.zeros(len(x), np.bool_)
    hits, blind = np.flatnonzero(sweep.hit), np.flatnonzero(sweep.blind)
    after = np.searchsorted(hits, blind)
    near = sweep.length[hits] < FAR * vehicle.lidars[sweep.lidar].range
    wrapped = (after > 0) & (after < len(hits)) | sweep.is_closed
    holes = blind[wrapped & near[after - 1] & near[after % len(hits)]]
    return _near_rays(sweep.rays[holes], np.zeros(len(holes)), np.full(len(holes), cell), x, y)


def _near_rays(rays: Array, starts: Array, errors: Array, x: Array, y: Array) -> NDArray[np.bool_]:
    """Return which points lie within its error of some ray, from its start (m) on."""
    dx, dy = x[:, None] - rays[:, 0], y[:, None] - rays[:, 1]
    short = np.maximum(starts - dx * rays[:, 2] - dy * rays[:, 3], 0.0)
    return np.asarray((short**2 + (dx * rays[:, 3] - dy * rays[:, 2]) ** 2 < errors**2).any(axis=1))
