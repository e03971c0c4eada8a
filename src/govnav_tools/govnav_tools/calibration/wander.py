"""How far the stamps of scans wander about their usual delay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.events import slope, travelled
from govnav_tools.calibration.matching import Trace, between, poses_at

LEAST_RATE = 0.15
"""m/s and rad/s. Slower motion does not show a clock."""
SPAN = 1.2
"""s in which a slow wander is taken to stand still."""


def measure_wander(traces: Sequence[Trace], vehicle: Vehicle) -> float:
    """Return the most (s) by which scans are stamped early or late.

    A wrong stamp shows in both the turn and the distance, and the wheels' own errors in one of them.
    """
    return max(min(measure(traces, vehicle), default=0.0) for measure in (_from_scan_to_scan, _from_second_to_second))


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


def _from_second_to_second(traces: Sequence[Trace], vehicle: Vehicle) -> list[float]:
    """By the clock that fits each short stretch in which the speed or the turn changes."""
    clocks: tuple[list[float], list[float]] = ([], [])
    for trace in traces:
        (times, poses), wheels = trace.axle(vehicle), trace.wheels(vehicle)
        matched = travelled(np.column_stack([times, poses])), poses[:, 2]
        for found, seen, own in zip(clocks, matched, (travelled(wheels), wheels[:, 3]), strict=True):
            reckoned, rate = (np.interp(times, wheels[:, 0], row) for row in (own, slope(wheels[:, 0], own, 0.1)))
            for first, last in zip(*trace.pairs(times, SPAN, SPAN / 4), strict=True):
                part = slice(first, last + 1)
                if last - first >= 5 and np.ptp(rate[part]) > 3 * LEAST_RATE and trace.whole[part].all():
                    found.append(_clock((seen - reckoned)[part], reckoned[part], rate[part]))
    return [float(1.3 * np.quantile(np.abs(found), 0.8)) for found in clocks if len(found) >= 10]


def _clock(error: Array, reckoned: Array, rate: Array) -> float:
    return float(np.linalg.lstsq(np.column_stack([rate, reckoned, np.ones_like(rate)]), error, rcond=None)[0][0])
