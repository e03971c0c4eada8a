"""What the messages show with no matching: rates, latencies, and the lidar's layout and noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.messages import Scan
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.keys import Values, is_stated

LATE = 0.99
"""The share of messages that a latency covers. One that is later stops the car until it comes."""
ODOMETER_HOP = 0.005
"""s that the odometer's node adds to the latency of the odometry."""
NEAR = 8.0
"""Widths of the car within which the noise of ranges is measured."""
BAND = 1.25
"""The ratio from the near end of a band of ranges to its far end."""
LEAST_PLACES = 100

_CONTRASTS = np.array([(-1, -1, 4, -1, -1), (1, -1, 0, -1, 1), (1, -2, 0, 2, -1)]) / np.sqrt([[20], [4], [10]])


def beam_angles(scan: Scan) -> Array:
    """Return the angle of each beam from the lidar's x axis."""
    return scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))


def returns(scan: Scan) -> Array:
    """Return the ranges, with NaN wherever nothing was measured."""
    return np.where((scan.ranges >= max(scan.range_min, 1e-3)) & (scan.ranges < scan.range_max), scan.ranges, np.nan)


def measure_rate(stamps: Sequence[Array]) -> float:
    """Return the rate (Hz) of series of stamps, apart from their gaps."""
    periods = np.concatenate([np.diff(series) for series in stamps])
    return float(f"{1 / periods[periods < 1.75 * np.quantile(periods, 0.75)].mean():.3g}")


def measure_layout(recordings: Sequence[Recording], vehicle: Vehicle) -> Values:
    """Return the sensors' rates, and what the scans say of themselves."""
    scans = _sample(recordings)
    rate = measure_rate([np.array([scan.stamp for _, scan in recording.scans]) for recording in recordings])
    layouts = [
        (len(scan.ranges), abs(scan.angle_increment), abs(scan.time_increment), scan.range_max) for scan in scans
    ]
    beams, step, wait, reach = np.median(layouts, axis=0).tolist()
    if not any(np.isfinite(returns(scan)).any() for scan in scans):
        raise InputError("no scan holds a return: check the lidar, and drive within its range of some walls")
    if is_stated(vehicle, "lidar.range") or reach > 1000:
        reach = min(reach, vehicle.lidar.range)
    return {
        "odometry.rate": measure_rate([recording.odometry[:, 0] for recording in recordings]),
        "lidar.rate": rate,
        "lidar.beams": round(beams),
        "lidar.field_of_view": min(step * (beams - 1), math.tau),
        "lidar.range": reach,
        "lidar.sweep_time": min(wait * (beams - 1) or vehicle.lidar.sweep_time, math.floor(1e4 / rate) / 1e4),
    }


def measure_latencies(recordings: Sequence[Recording], vehicle: Vehicle) -> Values:
    """Return the latencies, from the bags whose recorder was on the drivers' clock."""
    timed, lidar = [recording for recording in recordings if recording.latencies is not None], vehicle.lidar
    # A sample is the newest until the next one comes, so an uneven rate counts too.
    period = 1 / vehicle.odometry.rate
    odometry = [r.latencies[1:] + np.diff(r.odometry[:, 0]) - period for r in timed if r.latencies is not None]
    ages = [arrival - scan.stamp for recording in timed for arrival, scan in recording.scans]
    values = {"odometry.latency": usual_latency(np.concatenate(odometry)) + ODOMETER_HOP} if odometry else {}
    if ages:
        values["lidar.latency"] = usual_latency(np.array(ages) + lidar.stamp_delay - lidar.sweep_time)
    return values


def least_stamp_delay(recordings: Sequence[Recording], vehicle: Vehicle) -> float:
    """Return the `lidar.stamp_delay` at which scans would arrive the moment that they end."""
    timed = [recording for recording in recordings if recording.latencies is not None]
    ages = [arrival - scan.stamp for recording in timed for arrival, scan in recording.scans]
    return float(np.clip(vehicle.lidar.sweep_time - np.quantile(ages, 0.05), -0.5, 0.4)) if ages else -0.5


def measure_noise(recordings: Sequence[Recording], vehicle: Vehicle) -> dict[str, float]:
    """Return the bounds on the ranges: three standard deviations, from how rough flat surfaces look."""
    found = []
    for scan in _sample(recordings):
        # Neighbouring beams of a fine lidar share their noise.
        ranges = np.where(is_masked(scan, vehicle.lidar.masked), np.nan, returns(scan))
        ranges = ranges[:: max(round(0.008 / abs(scan.angle_increment)), 1)]
        if len(ranges) >= 5:
            fives = sliding_window_view(ranges, 5)
            fives = fives[np.ptp(fives, axis=1) < 0.15 + 0.05 * fives[:, 2]]
            # Along a wall, 1 / range is nearly linear in the angle.
            found.append(np.column_stack([np.abs(1 / fives @ _CONTRASTS.T) * fives[:, 2:3] ** 2, fives[:, 2]]))
    rows = np.vstack([np.zeros((0, 4)), *found])
    if len(rows) < LEAST_PLACES:
        return {}
    near = rows[rows[:, 3] <= max(NEAR * vehicle.body.width, np.quantile(rows[:, 3], 0.2))]
    outer = near[near[:, 3] > near[:, 3].max() / 2]
    error = max(3 * _deviation(near), 3 * _deviation(outer) if len(outer) >= LEAST_PLACES else 0.0, 0.002)
    # A lidar that triangulates is much noisier further away. Clutter only looks so in a band or two.
    band = np.floor(np.log(rows[:, 3] / near[:, 3].max()) / math.log(BAND))
    bands = [part for index in np.unique(band[band >= 0]) if len(part := rows[band == index]) >= LEAST_PLACES]
    far = np.array([(3 * _deviation(part), np.median(part[:, 3])) for part in bands]).reshape(-1, 2)
    grows = len(far) > 0 and np.median(far[:, 0]) > 2 * error
    growth = float(np.median(far[:, 0] / far[:, 1] ** 2)) if grows else 0.0
    return {"lidar.range_error": error, "lidar.far_error": growth}


def _deviation(rows: Array) -> float:
    """Noise in the three contrasts is independent, so choosing flat places by two leaves the third's as it is."""
    rough, bent, kinked, _ = rows.T
    rough = rough[np.hypot(bent, kinked) <= np.median(np.hypot(bent, kinked))]
    return math.sqrt(np.mean(rough[rough <= 3 * np.quantile(rough, 0.8) + 0.002] ** 2))


def returned_points(scan: Scan, vehicle: Vehicle) -> Array:
    """Return the returns of the beams that are not masked, as rows of (x, y, 0) in the lidar's frame."""
    ranges, angles = returns(scan), beam_angles(scan)
    points = np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles), np.zeros_like(angles)])
    return points[np.isfinite(ranges) & ~is_masked(scan, vehicle.lidar.masked)]


def is_masked(scan: Scan, sectors: Sequence[tuple[float, float]]) -> NDArray[np.bool_]:
    """Return which of a scan's beams lie in the sectors."""
    angles, masked = beam_angles(scan), np.zeros(len(scan.ranges), bool)
    for start, end in sectors:
        masked |= (angles - start) % math.tau <= (end - start) % math.tau
    return masked


def usual_latency(latencies: Array) -> float:
    """Return a latency that covers nearly all messages, apart from those that one stall of the recorder held up."""
    limit = 2 * abs(np.quantile(latencies, 0.9)) + 0.02
    return max(float(np.quantile(latencies[latencies <= limit], LATE)), 0.0)


def _sample(recordings: Sequence[Recording]) -> list[Scan]:
    scans = [scan for recording in recordings for _, scan in recording.scans]
    return scans[:: len(scans) // 400 + 1]
