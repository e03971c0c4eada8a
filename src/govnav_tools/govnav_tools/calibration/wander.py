"""How far the stamps of scans wander about their usual delay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.drift import stretches_of
from govnav_tools.calibration.events import Event, overlaps, slope, travelled
from govnav_tools.calibration.matching import Trace, between, poses_at

LEAST_RATE = 0.15
"""m/s and rad/s. Slower motion does not show a clock."""
LEAST_WANDER = 0.015
"""s by which stamps must seem to wander, for that not to be the noise of the matches."""
LEAST_STRETCHES = 10
SPAN = 1.2
"""s in which a slow wander is taken to stand still."""


def measure_wander(traces: Sequence[Trace], vehicle: Vehicle, events: list[Event]) -> float:
    """Return the most (s) by which scans are stamped early or late, or 0 if that does not show.

    A wrong stamp shows in both the turn and the distance, and the wheels' own errors in one of them.
    """
    jitter, slow = min(_from_scan_to_scan(traces, vehicle), default=0.0), slow_wander(*_clocks(traces, vehicle, events))
    wander = max(jitter, min(slow, max(_possible(trace, vehicle) for trace in traces)))
    return wander if wander > LEAST_WANDER else 0.0


def slow_wander(by_distance: Array, by_turn: Array) -> float:
    """Return the wander (s), given the clock's error that each measure shows in each stretch, or NaN for none."""
    products = (by_distance * by_turn)[np.isfinite(by_distance + by_turn)]
    # The wheels' errors cancel in the mean product, which leaves the clock's mean square: a third of wander².
    if len(products) >= LEAST_STRETCHES and 3 * products.mean() < LEAST_WANDER**2:
        return 0.0
    shown = (np.abs(each[np.isfinite(each)]) for each in (by_distance, by_turn))
    return min((float(1.3 * np.quantile(each, 0.8)) for each in shown if len(each) >= LEAST_STRETCHES), default=0.0)


def _possible(trace: Trace, vehicle: Vehicle) -> float:
    """The most wander (s) that the stamps leave room for.

    A lidar turns steadily, so wander shows in its stamps, but for the half turn that a driver which polls can hide.
    """
    stamps = np.array([scan.stamp for _, scan in trace.recording.scans])
    turns = np.append(0, np.maximum(np.round(np.diff(stamps) * vehicle.lidar.rate), 1).cumsum())
    uneven = np.abs(stamps - np.polyval(np.polyfit(turns, stamps, 1), turns))
    return float(0.5 / vehicle.lidar.rate + np.quantile(uneven, 0.98))


def _from_scan_to_scan(traces: Sequence[Trace], vehicle: Vehicle) -> list[float]:
    """By how much more the matches jitter while the car moves."""
    jitters, rates, found = [], [], []
    for trace in traces:
        first, last = trace.pairs(trace.stamps, 1e-6, 1e-6)
        (times, _), joined = trace.axle(vehicle), first[1:] == last[:-1]
        wheels = poses_at(trace.wheels(vehicle), times)
        rate = between(wheels[first], wheels[last]) / (times[last] - times[first])[:, None]
        jitters.append(np.diff(trace.errors(vehicle, first, last), axis=0)[joined] / np.sqrt(6))
        rates.append(np.abs(rate[1:] + rate[:-1])[joined] / 2)
    for off, moving in zip(np.abs(np.vstack(jitters)).T[::2], np.vstack(rates).T[::2], strict=True):
        if len(moving) and (fast := moving > max(np.quantile(moving, 0.6), LEAST_RATE)).sum() >= 20:
            noise = np.quantile(off[moving <= np.quantile(moving, 0.15)], 0.8)
            spread = np.sqrt(max(np.quantile(off[fast], 0.8) ** 2 - noise**2, 0.0)) / np.median(moving[fast])
            # 80% of a normal jitter lies within 1.28 deviations, and all of an even wander within 1.73.
            found.append(float(1.73 / 1.28 * spread))
    return found


def _clocks(traces: Sequence[Trace], vehicle: Vehicle, events: list[Event]) -> Array:
    """The clock's error that fits each short stretch in which the speed changes, and each in which the turn does."""
    clocks: tuple[list[float], list[float]] = ([], [])
    for trace in traces:
        (times, poses), wheels = trace.axle(vehicle), trace.wheels(vehicle)
        matched = travelled(np.column_stack([times, poses])), poses[:, 2]
        usable = trace.whole & ~overlaps(times, times, stretches_of(trace, events))
        for found, seen, own in zip(clocks, matched, (travelled(wheels), wheels[:, 3]), strict=True):
            reckoned, rate = (np.interp(times, wheels[:, 0], row) for row in (own, slope(wheels[:, 0], own, 0.1)))
            for first, last in zip(*trace.pairs(times, SPAN, SPAN / 4), strict=True):
                part = slice(first, last + 1)
                shows = last - first >= 5 and np.ptp(rate[part]) > 3 * LEAST_RATE and usable[part].all()
                found.append(_clock((seen - reckoned)[part], reckoned[part], rate[part]) if shows else np.nan)
    return np.array(clocks)


def _clock(error: Array, reckoned: Array, rate: Array) -> float:
    return float(np.linalg.lstsq(np.column_stack([rate, reckoned, np.ones_like(rate)]), error, rcond=None)[0][0])
