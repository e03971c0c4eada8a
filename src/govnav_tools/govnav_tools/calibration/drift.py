"""Bounds on the error of the corrected wheels and of the odometer's output, against the matches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d
from scipy.optimize import linprog

from govnav.geometry import Array
from govnav.vehicle import GRAVITY, Drift, Vehicle
from govnav_tools.calibration.events import (
    Event,
    beyond_limits,
    locks,
    merge,
    outlier_limit,
    overlaps,
    slope,
    travelled,
)
from govnav_tools.calibration.matching import Indices, Mask, Trace, between, poses_at

COVERED = 0.99
"""The share of windows and samples that a bound covers."""
MARGIN = 1.15
"""Times what was measured, since the next drive is not this one."""
LENGTHS = (0.35, 0.8, 1.5, 2.6)
"""Of the windows, in lengths of the car: those of its stops."""

KEYS = (("drift.distance",), ("drift.sideways", "drift.skid"), ("drift.heading", "drift.turn", "drift.gyro"))
"""What bounds the error along the way, across it, and of the heading."""
_LEAST = (np.array([0.02]), np.array([0.005, 0.005]), np.array([0.003, 0.01, 0.0002]))  # that one drive can vouch for


@dataclass(frozen=True, eq=False)
class Drifts:
    """How far the corrected wheels strayed from the matches, in windows of ordinary driving."""

    errors: Array
    """Rows of (along, across, heading), beyond the matches' noise. Along is NaN in a corridor."""
    extents: Array
    """Rows of (metres, radians turned, seconds)."""
    noise: Array
    """The most by which a match is off, in those three directions."""
    events: list[Event]

    def causes(self, axis: int) -> Array:
        """Return what each of an axis's keys is multiplied by, in each window."""
        return self.extents[:, : axis + 1]

    def excess(self, axis: int) -> Array:
        """Return the errors that an axis's keys must explain. A heading that drifts moves the car sideways too."""
        swerve = self.errors[:, 2] * self.extents[:, 0] / 2 if axis == 1 else 0.0
        return np.maximum(self.errors[:, axis] - swerve, 0.0)


def measure_drifts(
    traces: Sequence[Trace], vehicle: Vehicle, passing: bool = True, events: list[Event] | None = None
) -> Drifts:
    """Compare wheels and matches over the lengths of stops, apart from bumps, skids and driving beyond the limits.

    With `passing`, what the vehicle's `odometry` errors explain at the two ends of a short window is not drift.
    """
    steps = [(trace, *trace.pairs(trace.stamps, 1e-6, 1e-6)) for trace in traces]
    jitter = np.abs(np.vstack([trace.errors(vehicle, first, last) for trace, first, last in steps]))
    noise = 3 * 1.48 * np.median(jitter, axis=0) / np.sqrt(2)
    events = _find_events(traces, vehicle) if events is None else events
    length = vehicle.body.front + vehicle.body.rear
    errors, extents, tame, sensor = [], [], [], vehicle.odometry
    ends = 2 * passing * np.array([sensor.position_error, sensor.position_error, sensor.heading_error])
    for trace in traces:
        rows, times = trace.wheels(vehicle), trace.axle(vehicle)[0]
        totals = np.abs(np.diff([travelled(rows), rows[:, 3]], prepend=[[0.0], [rows[0, 3]]])).cumsum(axis=1)
        driven, turned = (np.interp(times, rows[:, 0], total) for total in totals)
        wild = np.interp(times, rows[:, 0], beyond_limits(trace.hindsight(vehicle)[0], vehicle).cumsum())
        pairs = [trace.pairs(driven, share * length, length / 6) for share in LENGTHS]
        first, last = np.hstack([*pairs, trace.pairs(times, 1.5, 0.5)])
        kept = ~overlaps(times[first], times[last], stretches_of(trace, events)) & (times[last] - times[first] < 8)
        first, last = first[kept], last[kept]
        short = (driven[last] - driven[first] < LENGTHS[-1] * length) & (times[last] - times[first] < 1.5)
        explained = np.maximum(np.sqrt(2) * noise, ends * short[:, None])
        mistimed = _mistiming(rows, vehicle)[np.searchsorted(rows[:, 0], times).clip(0, len(rows) - 1)]
        mistimed = np.maximum(mistimed[first], mistimed[last])
        error = np.maximum(np.abs(trace.errors(vehicle, first, last)) - explained - mistimed, 0.0)
        error[~trace.all_whole(first, last), 0] = np.nan
        errors.append(error)
        extents.append(np.column_stack([total[last] - total[first] for total in (driven, turned, times)]))
        tame.append(wild[last] == wild[first])
    used = _enough(np.concatenate(tame))
    return Drifts(np.vstack(errors)[used], np.vstack(extents)[used], noise, events)


def bound_drift(drifts: Drifts, vehicle: Vehicle) -> dict[str, float]:
    """Return the `drift` keys of the wheels that the windows show."""
    values: dict[str, float] = {}
    for axis, (keys, least) in enumerate(zip(KEYS, _LEAST, strict=True)):
        shown = judged(drifts, axis, vehicle)
        causes, excess = drifts.causes(axis)[shown], drifts.excess(axis)[shown]
        if len(excess) >= 20:
            values |= zip(keys, np.maximum(MARGIN * _cover(causes, excess, least), least).tolist(), strict=True)
    if "drift.gyro" in values:  # A gyro's bias is not the same each time that it is switched on.
        values["drift.gyro"] = max(values["drift.gyro"], abs(vehicle.wheels.gyro_bias) / 2)
    return values


def judged(drifts: Drifts, axis: int, vehicle: Vehicle) -> Mask:
    """Return the windows that show an axis's drift. Only the heading drifts at rest."""
    moved = drifts.extents[:, 0] > LENGTHS[0] * (vehicle.body.front + vehicle.body.rear) / 2
    return np.asarray(np.isfinite(drifts.errors[:, axis]) & (moved | (axis == 2)))


def live_errors(traces: Sequence[Trace], vehicle: Vehicle, events: list[Event]) -> Array:
    """Return rows of the odometer's error in (position along either axis, heading, speed) while the car moves."""
    errors, tame = [], []
    for trace in traces:
        rows, known = trace.hindsight(vehicle)
        times, span = rows[:, 0], max(0.1, 2 / vehicle.lidar.rate)
        off = between(rows[:, 1:4], trace.live[:, 1:4])
        off[:, 2] = (off[:, 2] + np.pi) % (2 * np.pi) - np.pi
        # A stamp that wanders shifts both the matches and the odometer's output, which counts that as drift.
        off = np.maximum(np.abs(off) - 2 * _mistiming(trace.wheels(vehicle), vehicle), 0.0)
        turn = off[:, 2]
        # The wheels' speed is right in detail, and the matches show how it is wrong on the whole.
        distance, wheels = travelled(rows), travelled(trace.wheels(vehicle))
        speed = slope(times, wheels, 0.04) + slope(times, distance - wheels, 2 * span)
        moving = (np.abs(speed) > 0.02 * vehicle.drive.forward) | (np.abs(slope(times, rows[:, 3], span)) > 0.1)
        kept = known & moving & ~overlaps(times, times + 1e-9, stretches_of(trace, events))
        errors.append(
            np.abs(np.column_stack([np.hypot(*off.T[:2]) / np.sqrt(2), turn, trace.live[:, 4] - speed]))[kept]
        )
        tame.append(~beyond_limits(rows, vehicle)[kept])
    return np.vstack(errors)[_enough(np.concatenate(tame))]


def bound_live_errors(errors: Array, noise: Array, vehicle: Vehicle, clock: float) -> dict[str, float]:
    """Return the `odometry` section's error bounds, given the uncertainty (s) of the lidar's `clock`.

    The matches cannot show their own error. So no bound is less than their noise, or than what the ranges' noise and
    the clock leave open in a place with fewer surfaces.
    """
    if len(errors) < 20:
        return {}
    unseen = float(np.hypot(vehicle.lidar.range_error / 9, vehicle.drive.forward * min(clock, 0.01) / 2))
    least = (max(noise[0], noise[1], unseen), max(noise[2], 0.003), 0.01)
    bounds = np.maximum(MARGIN * np.quantile(errors, COVERED, axis=0), least).tolist()
    return dict(zip(("odometry.position_error", "odometry.heading_error", "odometry.speed_error"), bounds, strict=True))


def bound_matched_drift(
    one: Sequence[Trace], other: Sequence[Trace], vehicle: Vehicle, noise: Array
) -> dict[str, float]:
    """Return how fast two runs of the odometer that kept different scans part, which is the least that they drift."""
    rates, length = [], 8 * (vehicle.body.front + vehicle.body.rear)
    for trace, twin in ((a, b) for a in one for b in other if a.recording is b.recording):
        (times, poses), (rows, known) = trace.axle(vehicle), twin.hindsight(vehicle)
        driven = np.interp(times, rows[1:, 0], np.abs(np.diff(travelled(rows))).cumsum())
        first, last = _whole(trace, *trace.pairs(driven, length, length / 8))
        gaps, theirs = np.interp(times, rows[:, 0], (~known).cumsum()), poses_at(rows, times)
        apart = np.abs(between(between(poses[first], poses[last]), between(theirs[first], theirs[last])))
        apart = np.column_stack([np.hypot(*apart.T[:2]) - 2 * noise[:2].max(), apart[:, 2] - 2 * noise[2]])
        apart[:, 0] -= length * (apart[:, 1].clip(0) / 2 + noise[2])
        rates.append(apart[gaps[first] == gaps[last]].clip(0) / length)
    if sum(map(len, rates)) < 10:
        return {}
    # Both runs may be wrong alike, so this can only widen the defaults.
    usual = Drift.model_validate({})
    least = usual.matched_position, usual.matched_heading
    position, heading = np.maximum(np.quantile(np.vstack(rates), 0.9, axis=0), least).tolist()
    return {"drift.matched_position": position, "drift.matched_heading": heading}


def measure_braking(traces: Sequence[Trace], vehicle: Vehicle, events: list[Event]) -> float:
    """Return the hardest braking (m/s²) that both the wheels and the matches showed."""
    hardest, drives = 0.0, [(trace, *trace.hindsight(vehicle)) for trace in traces]
    # A short span shows the peak, and a long one rises above more noise.
    for span in (0.04, 0.08, 0.16, 0.32):
        found = []
        for trace, rows, known in drives:
            times = rows[:, 0]
            speeds = [slope(times, travelled(each), span) for each in (rows, trace.wheels(vehicle))]
            braking = -np.sign(speeds[0]) * np.array([slope(times, speed, span) for speed in speeds])
            slowed = np.abs(slope(times, travelled(rows), 0.2))
            slowed = np.interp(times - 0.3, times, slowed) - np.interp(times + 0.3, times, slowed)
            inside = (times > times[0] + span) & (times < times[-1] - span)
            kept = known & inside & ~overlaps(times - 0.4, times + 0.4, stretches_of(trace, events))
            found.append(np.vstack([braking, slowed])[:, kept])
        *both, slowed = np.hstack(found)
        if (real := slowed > 0.1 * vehicle.drive.forward).any():
            shown = np.min([braking - 3 * np.median(np.abs(braking)) for braking in both], axis=0)
            hardest = max(hardest, float(shown[real].max()))
    return hardest


def stretches_of(trace: Trace, events: list[Event]) -> list[tuple[float, float]]:
    """Return the times of the events that belong to a trace."""
    return [(event.start, event.end) for event in events if event.recording == trace.recording.name]


def _mistiming(rows: Array, vehicle: Vehicle) -> Array:
    """Rows of how far (along, across, heading) a stamp's wander can misplace a match that is made near each row."""
    along, turn = (np.abs(slope(rows[:, 0], total, 0.1)) for total in (travelled(rows), rows[:, 3]))
    rates = np.column_stack([along, turn * abs(vehicle.lidar.x), turn])
    near = 2 * round(vehicle.odometry.rate / vehicle.lidar.rate) + 1
    return np.asarray(vehicle.lidar.stamp_error * maximum_filter1d(rates, near, axis=0))


def _find_events(traces: Sequence[Trace], vehicle: Vehicle) -> list[Event]:
    """The stretches in which wheels and matches part far more than they usually do."""
    plain, windows = np.array([vehicle.body.wheelbase / 10, vehicle.body.wheelbase / 10, 0.04]), []
    for trace in traces:
        (times, poses), (first, last) = trace.axle(vehicle), trace.pairs(trace.stamps, 0.3, 0.05)
        errors = np.abs(trace.errors(vehicle, first, last) / plain)
        used = np.maximum(np.abs(between(poses[first], poses[last]) / plain), errors).max(axis=1) > 0.5
        windows.append((errors[used], times[first[used]], times[last[used]]))
    limits, events = outlier_limit(np.vstack([errors for errors, _, _ in windows])), []
    for trace, (errors, starts, ends) in zip(traces, windows, strict=True):
        times, poses = trace.axle(vehicle)
        speed = slope(times, travelled(np.column_stack([times, poses])), 0.08)
        # No tyre stops a car so hard, and no noise changes its speed for good.
        struck = (np.abs(slope(times, speed, 0.08)) > 1.1 * GRAVITY) & (np.abs(slope(times, speed, 0.4)) > 1.5)
        bad = (errors > limits).any(axis=1)
        slides = np.reshape(locks(trace.wheels(vehicle)), (-1, 2)).T
        stretches = merge(*np.hstack([(starts[bad], ends[bad]), (times[struck] - 0.15, times[struck] + 0.3), slides]))
        events += [Event(trace.recording.name, *stretch) for stretch in stretches]
    return events


def _cover(causes: Array, excess: Array, least: Array) -> Array:
    """The rates that cover the usual share of the windows most cheaply: a quantile regression."""
    sizes = causes @ least
    causes, excess = causes / sizes[:, None], excess / sizes
    cost, beyond = (1 - COVERED) * causes.sum(axis=0), excess > 1 / MARGIN
    count = int(beyond.sum())
    if not count:
        return least / MARGIN
    limits = [(value / MARGIN, None) for value in least] + [(0.0, None)] * count
    matrix = sparse.hstack([-causes[beyond], -sparse.eye(count)])
    return np.asarray(linprog(np.append(cost, np.ones(count)), matrix, -excess[beyond], bounds=limits).x[: len(least)])


def _whole(trace: Trace, first: Indices, last: Indices) -> tuple[Indices, Indices]:
    whole = trace.all_whole(first, last)
    return first[whole], last[whole]


def _enough(tame: Mask) -> Mask:
    """The windows within the limits, unless the drive was nearly all beyond them."""
    return tame if tame.sum() >= 0.2 * len(tame) else np.ones_like(tame)
