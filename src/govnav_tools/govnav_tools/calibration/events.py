"""The parts of a drive that say nothing about how govnav will drive: bumps, skids, and driving beyond the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array
from govnav.vehicle import GRAVITY, Vehicle

RARE = 0.15
"""The largest share of a drive that can be bumps and skids. Any more is how the car behaves."""
BEYOND = 1.2
"""Times a limit of the vehicle file."""
SLIDING = 2.5
"""m/s², the least at which a car with locked wheels is expected to slow."""


class Event(NamedTuple):
    """A stretch of a recording, in seconds."""

    recording: str
    start: float
    end: float


def outlier_limit(badness: Array) -> Array:
    """Return, for each column, the value above which a window is far worse than nearly all others, and worse than 1."""
    return np.asarray(np.maximum(4 * np.quantile(badness, 1 - RARE, axis=0), 1.0) if len(badness) else 1.0)


def merge(starts: Array, ends: Array) -> list[tuple[float, float]]:
    """Return the stretches that windows cover."""
    stretches: list[tuple[float, float]] = []
    for start, end in sorted(zip(starts.tolist(), ends.tolist(), strict=True)):
        if stretches and start <= stretches[-1][1]:
            start, end = stretches[-1][0], max(end, stretches.pop()[1])
        stretches.append((start, end))
    return stretches


def overlaps(starts: Array, ends: Array, stretches: list[tuple[float, float]]) -> NDArray[np.bool_]:
    """Return which windows overlap any of the stretches."""
    found = np.zeros(len(starts), bool)
    for start, end in stretches:
        found |= (starts < end) & (ends > start)
    return found


def travelled(rows: Array) -> Array:
    """Return the signed distance along the heading, as a running total, for rows of (time, x, y, yaw, ...)."""
    middle, (dx, dy) = (rows[1:, 3] + rows[:-1, 3]) / 2, np.diff(rows[:, 1:3], axis=0).T
    return np.concatenate([[0.0], np.cumsum(dx * np.cos(middle) + dy * np.sin(middle))])


def slope(times: Array, values: Array, span: float) -> Array:
    """Return the mean rate of change over `span` seconds about each time."""
    early, late = np.maximum(times - span / 2, times[0]), np.minimum(times + span / 2, times[-1])
    return np.asarray((np.interp(late, times, values) - np.interp(early, times, values)) / (late - early))


def locks(rows: Array) -> list[tuple[float, float]]:
    """Return the stretches in which a car slides, since its wheels' rows slowed faster than tyres can slow a car."""
    times = rows[:, 0]
    speed = np.abs(slope(times, travelled(rows), 0.06))
    before, after = (np.interp(times + shift, times, speed) for shift in (-0.06, 0.06))
    locked = (before - after > 0.12 * 0.9 * GRAVITY) & (after < before / 2)
    return merge(times[locked] - 0.2, times[locked] + before[locked] / SLIDING)


def beyond_limits(rows: Array, vehicle: Vehicle, speeding_up: bool = True) -> NDArray[np.bool_]:
    """Return at which rows of (time, x, y, yaw, ...) the car does what govnav would not ask of it.

    That includes `speeding_up` too hard, if asked.
    """
    times, drive = rows[:, 0], vehicle.drive
    speed, yaw_rate = np.abs(slope(times, travelled(rows), 0.2)), np.abs(slope(times, rows[:, 3], 0.2))
    return np.asarray(
        (speed > BEYOND * max(drive.forward, drive.reverse))
        | (speed * yaw_rate > BEYOND * drive.lateral_acceleration)
        | (speeding_up & (slope(times, speed, 0.3) > BEYOND * drive.acceleration))
        | (yaw_rate > 2 * max(vehicle.max_curvature) * (speed + 0.05 * drive.forward))
    )
