"""The floor: the fastest drive from rest to rest on the known map, under the speed and acceleration limits.

The planner's paths only say which side of each obstacle to pass. Each leg is then bent for the least time, with full
lock, no margin, no delay, no limit on jerk or steering rate, and the body's corners rounded off. All of that favours
the floor. Against it, the optimizer finds a local minimum, and not every way round the obstacles is tried.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numba import njit
from scipy import ndimage, optimize
from scipy.interpolate import BSpline

from govnav.geometry import Array
from govnav.grid_map import GridMap
from govnav.planning import PlanningError
from govnav.stack import build_planner
from govnav.vehicle import Vehicle
from govnav_sim.case import Case
from govnav_sim.loop import load_world

PLANNER_VARIANTS = ((0.03, 0.95), (0.03, 0.4), (0.3, 0.8))
"""Clearances, in widths of the car, and shares of full curvature, with which the planner is asked for a path."""
SAMPLES_PER_SPAN = 8
PENALTIES = (30.0, 1000.0)
"""s per m of path, for an overlap of 1 m or an excess curvature of 10/m, squared. Each round starts from the last."""


@njit(cache=True)
def speed_profile(steps: Array, curvature: Array, top: float, along: float, across: float) -> Array:
    """Return the highest speeds at points `steps` (m) apart from which a stop at the last keeps to the limits."""
    speeds = np.zeros(len(curvature))
    for i in range(len(steps) - 1, -1, -1):
        turning = math.sqrt(across / max(abs(curvature[i]), 1e-9))
        speeds[i] = min(top, turning, math.sqrt(speeds[i + 1] ** 2 + 2 * along * steps[i]))
    return speeds


@njit(cache=True)
def least_time(steps: Array, curvature: Array, top: float, along: float, across: float) -> float:
    """Return the time (s) from rest to rest."""
    limits, speed, seconds = speed_profile(steps, curvature, top, along, across), 0.0, 0.0
    for i in range(len(steps)):
        later = min(limits[i + 1], math.sqrt(speed**2 + 2 * along * steps[i]))
        seconds += 2 * steps[i] / (speed + later + 1e-12)
        speed = later
    return seconds


@njit(cache=True)
def _judge(curves: Array, room: Array, numbers: tuple[float, ...]) -> Array:
    """Return the time and the breach of each complex curve (position, two derivatives), given in the map's frame."""
    resolution, top, along, across, left, right, first_disc, last_disc, radius = numbers
    result = np.zeros((len(curves), 2))
    for k in range(len(curves)):
        place, tangent, bend = curves[k, 0], curves[k, 1], curves[k, 2]
        steps, curvature = np.empty(len(place) - 1), np.empty(len(place))
        for i in range(len(place)):
            size = math.sqrt(tangent[i].real ** 2 + tangent[i].imag ** 2) + 1e-12
            curvature[i] = (tangent[i].conjugate() * bend[i]).imag / size**3
            breach = (0.1 * max(curvature[i] - left, -right - curvature[i], 0.0)) ** 2
            for disc in range(4):
                centre = (
                    place[i] + tangent[i] / size * (first_disc + disc / 3 * (last_disc - first_disc))
                ) / resolution
                x = min(max(centre.real + 0.5, 0.0), room.shape[1] - 1.001)
                y = min(max(centre.imag + 0.5, 0.0), room.shape[0] - 1.001)
                column, row = int(x), int(y)
                low = room[row, column] + (x - column) * (room[row, column + 1] - room[row, column])
                high = room[row + 1, column] + (x - column) * (room[row + 1, column + 1] - room[row + 1, column])
                breach += max(radius - low - (y - row) * (high - low), 0.0) ** 2
            if i:
                steps[i - 1] = abs(place[i] - place[i - 1])
                result[k, 1] += breach * steps[i - 1]
        result[k, 0] = least_time(steps, curvature, top, along, across)
    return result


def room_of(grid: GridMap) -> Array:
    """Return the signed distance (m) to the nearest solid at each cell's centre, with a border of one solid cell."""
    free = np.pad(grid.cells == 0, 1)
    outside, inside = ndimage.distance_transform_edt(free), ndimage.distance_transform_edt(~free)
    return np.asarray(np.where(free, outside - 0.5, 0.5 - inside) * grid.resolution)


def fastest_leg(poses: Array, grid: GridMap, room: Array, vehicle: Vehicle, free_heading: bool) -> float:
    """Return the least time (s) over splines near these rows of (x, y, yaw), which are driven in one direction."""
    body, drive = vehicle.body, vehicle.drive
    turn = np.exp(-1j * grid.origin.yaw)
    places, headings = (
        (poses[:, 0] - grid.origin.x + 1j * (poses[:, 1] - grid.origin.y)) * turn,
        np.exp(1j * poses[:, 2]),
    )
    direction = math.copysign(1, ((places[1] - places[0]) / (headings[0] * turn)).real)
    lengths = np.concatenate([[0], np.cumsum(np.abs(np.diff(places)))])
    spans = max(round(lengths[-1] / (1.5 * body.wheelbase)), 3)
    knots = np.concatenate([[0] * 3, np.linspace(0, lengths[-1], spans + 1), [lengths[-1]] * 3])
    spline, at = BSpline(knots, np.eye(spans + 3), 3), np.linspace(0, lengths[-1], SAMPLES_PER_SPAN * spans + 1)
    basis = np.array([spline(at, order) for order in range(3)])

    sites = np.convolve(knots[1:-1], np.ones(3) / 3, "valid")
    points, tangents = np.interp(sites, lengths, places), np.interp(sites, lengths, direction * headings * turn)
    points[1], points[-2] = points[0] + sites[1] * tangents[0], points[-1] - sites[1] * tangents[-1]
    movable = slice(2, -1 if free_heading else -2)
    base, moves = basis @ points, np.moveaxis(basis[..., movable] * 1j * tangents[movable], -1, 0)
    radius, top = body.width / 2, drive.forward if direction > 0 else drive.reverse
    discs = direction * (radius - body.rear), direction * (body.front - radius)
    locks = vehicle.max_curvature[:: int(direction)]
    numbers = tuple(
        map(float, (grid.resolution, top, drive.acceleration, drive.lateral_acceleration, *locks, *discs, radius))
    )

    def cost(offsets: Array, penalty: float) -> tuple[float, Array]:
        curve, nudge = base + np.tensordot(offsets, moves, 1), 1e-4
        values = _judge(np.concatenate([curve[None], curve + nudge * moves, curve - nudge * moves]), room, numbers)
        total = values @ (1, penalty)
        return total[0], np.subtract(*total[1:].reshape(2, -1)) / (2 * nudge)

    offsets = np.zeros(len(moves))
    for penalty in PENALTIES:
        offsets = optimize.minimize(cost, offsets, (penalty,), "BFGS", jac=True, options={"maxiter": 80}).x
    return cost(offsets, PENALTIES[-1])[0]


def floor_time(case: Case, vehicle: Vehicle) -> float | None:
    """Return the floor (s) for a case, or None if the planner finds no path."""
    grid = load_world(case.map).grid
    room, times = room_of(grid), []
    for clearance, share in PLANNER_VARIANTS:
        tuning = vehicle.tuning.model_copy(
            update={"clearance": clearance * vehicle.body.width, "steering_share": share}
        )
        planner = build_planner(vehicle.model_copy(update={"tuning": tuning}))
        planner.set_prior(grid)
        try:
            legs = split_at_cusps(planner.compute_path(case.start, case.goal))
        except PlanningError:
            continue
        free = [leg is legs[-1] and case.goal.yaw is None for leg in legs]
        times.append(sum(fastest_leg(leg, grid, room, vehicle, end) for leg, end in zip(legs, free, strict=True)))
    return min(times, default=None)


def split_at_cusps(poses: Array) -> list[Array]:
    """Return the runs of a plan's rows that are driven in one direction. A cusp's row is in both of its runs."""
    if len(poses) < 2:
        return []
    forward = np.diff(poses[:, 0]) * np.cos(poses[:-1, 2]) + np.diff(poses[:, 1]) * np.sin(poses[:-1, 2]) > 0
    cusps = [0, *(np.flatnonzero(forward[1:] != forward[:-1]) + 1), len(poses) - 1]
    return [poses[first : last + 1] for first, last in pairwise(cusps)]
