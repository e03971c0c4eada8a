"""The lidar's beams that show nothing of the world: those that hit the car, and those that it hides."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, label

from govnav.geometry import Array, wrap
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.lidar import beam_angles, is_masked, returned_points, returns
from govnav_tools.calibration.matching import Indices, Mask, Trace, between, compose, poses_at

GRAZING = 0.15
"""Of the body's width: a return this near the body may come from the car itself."""
NARROW = math.radians(8.0)
"""rad to each side of a cable or an aerial, beyond which the beams pass it."""
MASK_MARGIN = math.radians(1.5)
"""rad that are masked on each side of a beam that hits the car, where mixed pixels fall."""
STRAY = 0.02
"""The share of scans in which even a hidden beam may give a range, as from sunlight or a mixed pixel."""
POST = math.radians(9.5)
"""rad. A silent sector no wider is a post of the lidar's cover. With its margins, a mask would nearly double it."""
VIEWS = 60
"""Scans of each recording in which silent beams are compared with what the other scans saw."""
LEAST_MISSES = 3
"""Of those, in which a beam must have been pointed at a surface, for its silence to count."""

Sectors = tuple[tuple[float, float], ...]


def find_beams_on_the_car(recordings: Sequence[Recording], vehicle: Vehicle) -> Sectors:
    """Return the sectors in which returns keep lying at the body wherever the car goes. The file's are left out."""
    count = _directions(recordings)
    hit, pooled = np.zeros(count, bool), []
    for recording in recordings:
        on_body, beside = _near_returns(recording, vehicle, count)
        # A wall that is passed closely shows in a few stretches of the drive, and a part of the car in most.
        hit |= (on_body > 0).sum(axis=0) >= max(0.6 * len(on_body), 4)
        # A pole that is passed shows in each beam for a moment, and a loose cable stays.
        hit |= (beside > 0.3).sum(axis=0) >= max(0.15 * len(beside), 3)
        pooled.append(on_body > 0)
    hit |= np.vstack(pooled).sum(axis=0) >= max(0.25 * sum(map(len, pooled)), 3)
    return _sectors(hit)


def find_hidden_beams(traces: Sequence[Trace], vehicle: Vehicle) -> tuple[Sectors, Sectors]:
    """Return the sectors that do not answer even when they face a surface, and the silent ones that never faced any.

    Out of doors, a beam that works may meet nothing in a whole drive. The file's sectors are left out, and so are
    posts: the stack frees nothing by a beam that has never answered.
    """
    recordings = [trace.recording for trace in traces]
    count = _directions(recordings)
    fired, answered, _ = _tally(recordings, vehicle, count)
    silent = (fired > 0) & (answered <= STRAY * fired)
    if not silent.any():
        return (), ()
    faced, met = np.sum([_facing(trace, vehicle, count) for trace in traces], axis=0)
    missed = (faced >= LEAST_MISSES) & (met <= 0.1 * faced)
    hidden, untried = np.zeros((2, count), bool)
    for run in (run for run in _runs(silent) if len(run) > POST * count / math.tau):
        if missed[run].mean() >= 0.5:
            hidden[run] = True
        elif not answered[run].any():
            untried[run] = True
    return _sectors(hidden), _sectors(untried)


def sends_invalid_for_clear(recordings: Sequence[Recording], vehicle: Vehicle) -> bool:
    """Return whether beams that work ever read 0 or NaN. A hidden beam reads so too, and shows nothing."""
    fired, answered, invalid = _tally(recordings, vehicle, _directions(recordings))
    working = answered > STRAY * fired
    return bool(invalid[working].sum() > 0.001 * fired[working].sum())


def _directions(recordings: Sequence[Recording]) -> int:
    """How many beams a whole turn would have."""
    return round(math.tau / abs(recordings[0].scans[0][1].angle_increment))


def _direction(angles: Array, count: int) -> Indices:
    return np.asarray(np.floor(angles * count / math.tau + 0.5).astype(np.intp) % count)


def _runs(chosen: Mask) -> list[Indices]:
    """The directions of each unbroken run. Three turns are searched, so that a run may lie across the seam."""
    count = len(chosen)
    runs = (run for (run,) in find_objects(label(np.tile(chosen, 3))[0]))
    return [np.arange(run.start, run.stop) % count for run in runs if count <= run.start < 2 * count]


def _sectors(chosen: Mask) -> Sectors:
    count, step = len(chosen), math.tau / len(chosen)
    wide = binary_dilation(np.tile(chosen, 3), iterations=math.ceil(MASK_MARGIN / step))[count : 2 * count]
    sectors = [(wrap((float(run[0]) - 0.5) * step), len(run) * step) for run in _runs(wide)]
    return tuple(sorted((round(start, 4), round(start + width, 4)) for start, width in sectors))


def _tally(recordings: Sequence[Recording], vehicle: Vehicle, count: int) -> Array:
    """By direction, how often a beam that is not masked was fired, gave a range, and read 0 or NaN."""
    totals = np.zeros((3, count))
    scans = [scan for recording in recordings for _, scan in recording.scans]
    for scan in scans[:: len(scans) // 1000 + 1]:
        used, directions = ~is_masked(scan, vehicle.lidar.masked), _direction(beam_angles(scan), count)
        kinds = True, np.isfinite(returns(scan)), np.isnan(scan.ranges) | (scan.ranges == 0)
        totals += [np.bincount(directions[used & kind], minlength=count) for kind in kinds]
    # Beams that fall on the border of two directions leave one of them empty.
    for direction in np.flatnonzero((totals[0] == 0) & (np.roll(totals[0], 1) > 0) & (np.roll(totals[0], -1) > 0)):
        totals[:, direction] = totals[:, direction - 1]
    return totals


def _facing(trace: Trace, vehicle: Vehicle, count: int) -> Array:
    """By direction, the scans in which it led to a surface that other scans saw, and those of them with a range."""
    scans = [scan for _, scan in trace.recording.scans]
    scans = scans[:: len(scans) // VIEWS + 1]
    middles = np.array([scan.stamp for scan in scans]) + vehicle.lidar.sweep_time / 2
    poses = poses_at(np.column_stack([trace.stamps, trace.lidar]), middles)
    seen = [returned_points(scan, vehicle) for scan in scans]
    world = np.vstack([compose(pose, points) for pose, points in zip(poses, seen, strict=True)])
    totals = np.zeros((2, count))
    reach = np.quantile(np.hypot(*np.vstack(seen).T[:2]), 0.8)  # Further off, a beam that works may fail.
    for scan, pose in zip(scans, poses, strict=True):
        x, y, _ = between(pose, world).T
        near = (np.hypot(x, y) < reach) & (np.hypot(x, y) > vehicle.body.front + vehicle.body.rear)
        faced = np.bincount(_direction(np.arctan2(y[near], x[near]), count), minlength=count) > 0
        met = np.bincount(_direction(beam_angles(scan)[np.isfinite(returns(scan))], count), minlength=count) > 0
        totals += [faced, faced & met]
    return totals


def _near_returns(recording: Recording, vehicle: Vehicle, count: int) -> Array:
    """The shares of scans with a return at the body, and with a narrow one beside it, by stretch and direction."""
    body, lidar, length = vehicle.body, vehicle.lidar, vehicle.body.front + vehicle.body.rear
    times, driven = recording.odometry[1:, 0], np.hypot(*np.diff(recording.odometry[:, 1:3], axis=0).T).cumsum()
    places = np.interp([scan.stamp for _, scan in recording.scans], times, driven) / length
    shares = np.zeros((2, int(places[-1]) + 1, count))
    for (_, scan), place, moved in zip(recording.scans, places, np.gradient(places).clip(1e-9, 0.25), strict=True):
        angles, ranges = beam_angles(scan), np.where(is_masked(scan, lidar.masked), np.nan, returns(scan))
        x, y = lidar.x + ranges * np.cos(angles + lidar.yaw), lidar.y + ranges * np.sin(angles + lidar.yaw)
        outside = np.maximum(np.maximum(x - body.front, -body.rear - x), np.abs(y) - body.width / 2)
        aside = math.ceil(NARROW / abs(scan.angle_increment))
        padded = np.pad(ranges, aside, constant_values=np.nan)
        narrow = ~(np.fmin(padded[: len(ranges)], padded[2 * aside :]) < 1.5 * ranges)
        for share, near in zip(shares, (outside < GRAZING * body.width, narrow & (outside < body.width)), strict=True):
            share[int(place), _direction(angles[near], count)] += moved
    return shares
