"""The IMU's gyro, calibrated against the matched scans.

While a car turns on a floor, the three rates are `g · yaw rate + offsets`. The turns show `g` whatever the mounting,
the unit and the sign, and `imu.axis` is `g / |g|²`. Scale, bias and delay are then fitted to the matched turns.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.perception.gyro import LONGEST_GAP, YawIntegral
from govnav.vehicle import Gyro
from govnav_tools.calibration.bag import ImuSamples
from govnav_tools.calibration.drift import COVERED, MARGIN, stretches_of
from govnav_tools.calibration.events import overlaps, slope
from govnav_tools.calibration.fit import SIGMAS, block_covariance
from govnav_tools.calibration.keys import Values
from govnav_tools.calibration.lidar import ODOMETER_HOP, measure_rate, usual_latency
from govnav_tools.calibration.matching import Trace
from govnav_tools.calibration.sensors import Sensors

SPANS = (0.25, 1.0, 2.0)
"""s, of the windows in which turns are compared: up to the length of a stop."""
LEAST_RATE = 20.0
"""Hz. A slower gyro misses what a servo does."""
LONGEST_DELAY = 0.24
"""s, either way."""
SILENT, FROZEN = 0.25, 0.25
"""s without a sample, and without a change while the turn changes."""
STEADY = 10.0
"""s, the least mean time between the shorter gaps. After each, the odometer does without the gyro for a while."""
LEAST_TURNING = 0.1
"""rad/s, the standard deviation of the yaw rate below which a drive shows no gyro's scale."""
SCALE_DRIFT, BIAS_DRIFT = 0.005, 0.002
"""What another day's temperature may do to a MEMS gyro's scale, and at least to its bias (rad/s)."""
LARGEST_ERRORS = {"imu.scale_error": 0.1, "imu.bias_error": 0.1, "imu.heading_error": 0.03}
"""Beyond these a gyro is no better than the wheels."""


@dataclass(frozen=True, eq=False)
class GyroFit:
    """The `imu` section, and by each recording's name the gyro's heading, as rows of (time, rad)."""

    estimates: Values = field(default_factory=dict)
    bounds: dict[str, float] = field(default_factory=dict)
    headings: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def calibrate_gyro(sensors: Sensors) -> GyroFit:
    """Return what the drives that have an IMU show of it. One that cannot be trusted gets a rate of 0."""
    drives = [(trace, imu) for trace in sensors.traces if (imu := trace.recording.imu)]
    if not drives:
        return GyroFit()
    try:
        for trace, imu in drives:
            _check_stream(trace, imu, sensors)
        return _fit(drives, sensors)
    except InputError as error:
        return GyroFit({"imu.rate": 0.0}, warnings=[f"the IMU on {drives[0][1].topic} is left out, since {error}"])


def _check_stream(trace: Trace, imu: ImuSamples, sensors: Sensors) -> None:
    """Raise `InputError` unless samples came steadily, on the odometry's clock, and changed with the turn."""
    times, poses = trace.axle(sensors.vehicle)
    if len(imu.stamps) < 2:
        raise InputError("it was silent, or its stamps stood still, while the car drove: check its driver")
    if abs(apart := float(np.median(imu.arrivals - imu.stamps))) > 1.0:
        raise InputError(f"its stamps are {apart:.3g} s behind the odometry's: put both drivers on one clock")
    # A recorder subscribes to one topic after the other, so the first and the last second may lack some.
    edges = np.concatenate([[min(times[0] + 1, imu.stamps[0])], imu.stamps, [max(times[-1] - 1, imu.stamps[-1])]])
    advice = "check its cable and its driver, and record again"
    if (gaps := np.diff(edges)).max() > SILENT:
        raise InputError(f"it has a gap of {gaps.max():.2f} s at {edges[gaps.argmax()]:.1f} s: {advice}")
    changes = np.append(_news(imu), imu.stamps[-1])
    yaw_rate = slope(times, poses[:, 2], 0.2)
    for index in np.flatnonzero(np.diff(changes) > FROZEN):
        start, end = changes[index : index + 2]
        during = yaw_rate[(times > start + 0.1) & (times < end - 0.1)]
        if len(during) and np.ptp(during) > 3 * LEAST_TURNING:
            cause = f"its rates were frozen from {start:.1f} s to {end:.1f} s while the car turned"
            raise InputError(f"{cause}: restart its driver, and record again")
    if (rate := measure_rate([changes])) < LEAST_RATE:
        raise InputError(f"it sends new rates at only {rate:g} Hz: set its driver to {LEAST_RATE:g} Hz or more")
    if (count := int(np.sum(np.diff(changes) > LONGEST_GAP / rate))) > 1 + np.ptp(changes) / STEADY:
        raise InputError(f"it has {count} gaps of over {LONGEST_GAP / rate:.3f} s: {advice}")


def _news(imu: ImuSamples) -> Array:
    """The stamps of the samples that do not repeat the one before. The odometer takes no others."""
    return imu.stamps[np.diff(imu.rates, axis=0, prepend=np.nan).any(axis=1)]


def _bridging(trace: Trace, imu: ImuSamples, gyro: Gyro) -> list[float]:
    """By how much (rad) the odometer's heading is off where it must reach beyond the newest sample that has come."""
    recording, integral, errors = trace.recording, YawIntegral(gyro), []
    stamps, samples = recording.odometry[:, 0], deque(imu.messages())
    arrivals = stamps + (0.0 if recording.latencies is None else recording.latencies)
    waiting: deque[tuple[float, int, float]] = deque()
    for stamp, arrival in zip(stamps.tolist(), arrivals.tolist(), strict=True):
        while samples and samples[0][0] < arrival:
            integral.add(samples.popleft()[1])
        while waiting and waiting[0][0] < stamp - integral.reach:
            then, epoch, guess = waiting.popleft()
            if epoch == integral.epoch and (known := integral.at(then)) is not None:
                errors.append(abs(known - guess))
        if (heading := integral.at(stamp)) is not None:
            waiting.append((stamp, integral.epoch, heading))
    return errors


class _Turns:
    """Windows between two matches: their `starts` and `seconds`, and the `turns` that the matches showed."""

    def __init__(self, drives: Sequence[tuple[Trace, ImuSamples]], sensors: Sensors) -> None:
        self._parts, rows, elapsed = [], [], 0.0
        for trace, imu in drives:
            times, poses = trace.axle(sensors.vehicle)
            first, last = np.hstack([trace.pairs(times, span, span / 4) for span in SPANS])
            kept = (times[first] > imu.stamps[0] + LONGEST_DELAY) & (times[last] < imu.stamps[-1] - LONGEST_DELAY)
            kept &= ~overlaps(times[first], times[last], stretches_of(trace, sensors.drifts.events))
            order = np.argsort(first[kept])
            first, last, rate = first[kept][order], last[kept][order], np.abs(slope(times, poses[:, 2], 0.2))
            angles = cumulative_trapezoid(imu.rates, imu.stamps, axis=0, initial=0)
            self._parts.append((imu.stamps, angles, times[first], times[last]))
            turns = poses[last, 2] - poses[first, 2]
            rows.append([elapsed + times[first], times[last] - times[first], turns, rate[first] + rate[last]])
            elapsed += times[-1]
        self.starts, self.seconds, self.turns, rates = np.hstack(rows)
        self.unseen = np.sqrt(2) * sensors.drifts.noise[2] + sensors.vehicle.lidar.stamp_error * rates
        """rad by which the matches themselves may be off."""

    def angles(self, delay: float) -> Array:
        """Return the integral of the three rates over each window, if their stamps are so late (s)."""
        return np.hstack(
            [
                [np.interp(ends + delay, stamps, row) - np.interp(starts + delay, stamps, row) for row in angles.T]
                for stamps, angles, starts, ends in self._parts
            ]
        ).T

    def response(self, delay: float) -> tuple[Array, float]:
        """Return the three rates for a yaw rate of 1, and the share of the rates that this leaves unexplained."""
        rates = self.angles(delay) / self.seconds[:, None]
        rates, yaw_rate = rates - rates.mean(axis=0), self.turns / self.seconds - np.mean(self.turns / self.seconds)
        response = yaw_rate @ rates / (yaw_rate @ yaw_rate)
        return response, float(1 - np.sum(np.outer(yaw_rate, response) ** 2) / (np.sum(rates**2) + 1e-18))


def _fit(drives: Sequence[tuple[Trace, ImuSamples]], sensors: Sensors) -> GyroFit:
    windows = _Turns(drives, sensors)
    if len(windows.turns) < 50 or np.std(windows.turns / windows.seconds) < LEAST_TURNING:
        raise InputError("the car turned too little to show its scale: record turns to both sides")
    disagrees = "its turn rates do not agree with the rotation that the scans show"
    advice = "check that it is fixed firmly to the car, and that its driver sends raw rates"
    delay = min(np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 25).tolist(), key=lambda each: windows.response(each)[1])
    response, unexplained = windows.response(delay)
    if unexplained > 0.9:
        raise InputError(f"{disagrees}: {advice}")
    axis = response / (response @ response)

    def errors(values: Array) -> Array:
        scale, bias, late = values
        return np.asarray(scale * windows.angles(late) @ axis - bias * windows.seconds - windows.turns)

    noise = float(np.median(windows.unseen)) + 1e-4
    result = least_squares(errors, [1.0, 0.0, delay], loss="soft_l1", f_scale=noise, x_scale=0.01)
    scale, bias, delay = result.x.tolist()
    covariance = block_covariance(result.jac / noise, result.fun / noise, windows.starts, np.ones(3))
    scale_doubt, bias_doubt, delay_doubt = (SIGMAS * np.sqrt(np.diag(covariance))).tolist()
    axis, imus = scale * axis, [imu for _, imu in drives]
    rate = measure_rate([_news(imu) for imu in imus])

    scale_error = scale_doubt + SCALE_DRIFT
    bias_error = bias_doubt + max(abs(bias) / 2, BIAS_DRIFT)  # A bias is not the same each time that it is switched on.
    # White noise adds up to a random walk. Four deviations of it, 4 s √(t / rate), stay under 2 h + bias_error t.
    rough = np.concatenate([np.diff(imu.rates @ axis, 2) for imu in imus])
    walk = 2 * (1.48 * float(np.median(np.abs(rough)))) ** 2 / 6 / rate / bias_error
    car = sensors.vehicle
    curvature = max(car.max_curvature)
    fastest = min(car.top_speed * curvature, np.sqrt(car.drive.lateral_acceleration * curvature))
    excess = np.abs(result.fun) - windows.unseen - scale_error * np.abs(windows.turns) - bias_error * windows.seconds
    # The delay is known no better than a twentieth of a period, since rates are interpolated between samples.
    heading_error = walk + max(fastest * (delay_doubt + 0.05 / rate), MARGIN * np.quantile(excess, COVERED) / 2)
    bounds = {"imu.scale_error": scale_error, "imu.bias_error": bias_error, "imu.heading_error": float(heading_error)}
    if abs(delay) > LONGEST_DELAY or any(bounds[key] > largest for key, largest in LARGEST_ERRORS.items()):
        raise InputError(f"{disagrees}, by up to {np.abs(result.fun).max():.2f} rad: {advice}")

    if not 0.01 < np.linalg.norm(axis) < 5:
        raise InputError(
            f"it reports {1 / np.linalg.norm(axis):.3g} when the car turns at 1 rad/s: make its driver send rad/s"
        )
    digits = 4 - int(np.floor(np.log10(np.linalg.norm(axis)) + 0.5))
    found = {"rate": rate, "axis": tuple((axis.round(digits) + 0.0).tolist()), "bias": bias, "delay": delay}
    bounds |= _timing(drives, car.imu.model_copy(update=found), bounds["imu.heading_error"])
    headings = {
        trace.recording.name: np.column_stack(
            [imu.stamps - delay, cumulative_trapezoid(imu.rates @ axis - bias, imu.stamps, initial=0)]
        )
        for trace, imu in drives
    }
    return GyroFit({f"imu.{name}": value for name, value in found.items()}, bounds, headings)


def _timing(drives: Sequence[tuple[Trace, ImuSamples]], gyro: Gyro, heading_error: float) -> dict[str, float]:
    """The latency, and the heading's error with what that latency adds. Raises `InputError` if either is too much."""
    bounds, latency = {}, gyro.latency
    # A sample is the newest until the next one comes, so an uneven rate counts too.
    timed = [imu for trace, imu in drives if trace.recording.latencies is not None]
    if ages := [imu.arrivals[1:] - imu.stamps[:-1] - 1 / gyro.rate for imu in timed]:
        bounds["imu.latency"] = latency = usual_latency(np.concatenate(ages)) + ODOMETER_HOP
    gyro = gyro.model_copy(update={"latency": latency})
    bridged = [error for trace, imu in drives for error in _bridging(trace, imu, gyro)]
    heading_error += MARGIN * float(np.quantile(bridged or [0.0], 0.999))
    if latency > LONGEST_DELAY or heading_error > LARGEST_ERRORS["imu.heading_error"]:
        late = latency + gyro.delay
        raise InputError(f"it arrives up to {late:.2f} s after the motion: raise its rate, and filter it less")
    return bounds | {"imu.heading_error": heading_error}
