"""Calibrating the motor, the steering and the tyres against a measured trajectory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav.vehicle.plausibility import lookup
from govnav_tools.calibration import checks
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.drift import COVERED, stretches_of
from govnav_tools.calibration.error_bounds import ErrorBounds, bound_errors, bound_noise
from govnav_tools.calibration.events import Event, merge, outlier_limit, overlaps
from govnav_tools.calibration.fit import Fit, fit_drive
from govnav_tools.calibration.handling import Drive, Handling, as_certified, fit_handling
from govnav_tools.calibration.in_force import contested, overridden
from govnav_tools.calibration.keys import Values, trial
from govnav_tools.calibration.locks import find_locks
from govnav_tools.calibration.matching import Mask
from govnav_tools.calibration.pooling import Pool, pool
from govnav_tools.calibration.sensors import Sensors
from govnav_tools.calibration.tyres import Range, measure_tyres
from govnav_tools.calibration.windows import Windows

_BOUNDED_BY = {"steering_lag": "steering.lag_error", "drive_lag": "drive.lag_error"}


@dataclass(frozen=True, eq=False)
class Actuators:
    """What the commands and the motion showed. `recording` holds all the drives, and `events` what was left out."""

    estimates: Values
    bounds: dict[str, float]
    recording: Recording
    windows: Windows
    fit: Fit
    errors: ErrorBounds
    events: list[Event]
    warnings: list[str]
    tyres: dict[str, Range] = field(default_factory=dict)


def against_odometry(recordings: list[Recording], vehicle: Vehicle) -> Actuators:
    """Fit drives that have no scans. The tyres and the braking are taken as given. Raises `InputError`."""
    drives, held = pool(recordings), {"motor_lead": 0.0, "drive_rate": vehicle.drive.braking}
    recording = drives.recording
    checks.check_signs(recording, Windows(recording, vehicle), vehicle)
    windows, fit, events, locks = _fit_ordinary_driving(drives, vehicle, True, held, measuring_tyres=False)
    checks.check_heading_is_measured(recording, windows, fit)
    checks.check_fit(recording, windows, fit)
    for cause in checks.not_shown(fit).values():
        raise InputError(cause)
    noise = bound_noise(recording, windows, fit)
    errors = bound_errors(windows, fit, trial(vehicle, locks), noise, 0.0, covered=1.0)
    estimates, warnings = _estimates(fit, vehicle, locks)
    # The wheels cannot tell the motor's gain from their own scale, so all of it is error.
    gain = estimates.pop("drive.gain") * abs(vehicle.wheels.scale) / vehicle.drive.gain
    if abs(gain - 1) > 0.03:
        warnings.append(
            f"the car drives at {gain:.2f} times its commanded speed: correct that in the motor's driver, or record "
            "the lidar's scans too. Until then govnav keeps further from obstacles"
        )
    estimates["odometry.rate"] = round(float(1 / np.diff(windows.times)[windows.usable].mean()), 1)
    bounds = errors.values | noise | {"drive.gain_error": errors.values["drive.gain_error"] + abs(gain - 1)}
    return Actuators(estimates, bounds, recording, windows, fit, errors, events, warnings)


def matched_drives(sensors: Sensors) -> list[tuple[Recording, Mask]]:
    """Return each drive that has commands, as scan matching showed it, and which of its samples are to be trusted."""
    drives = []
    for trace in (trace for trace in sensors.traces if len(trace.recording.commands)):
        rows, known = trace.hindsight(sensors.vehicle)
        known &= ~overlaps(rows[:, 0], rows[:, 0], stretches_of(trace, sensors.drifts.events))
        drives.append((replace(trace.recording, odometry=rows, odometry_topic="the matched scans"), known))
    return drives


def against_matches(sensors: Sensors, headings: Mapping[str, Array]) -> Actuators:
    """Fit the trajectories that scan matching showed. Raises `InputError` if the commands do not explain them.

    `headings` has the gyro's rows of (time, heading), by the name of each drive that has one.
    """
    vehicle, (parts, masks) = sensors.vehicle, zip(*matched_drives(sensors), strict=True)
    drives, trusted = pool(parts), np.concatenate(masks)
    recording = drives.recording
    checks.check_signs(recording, Windows(recording, vehicle, trusted), vehicle)
    warnings = []
    for find, cause in ((contested, "two nodes seem to publish there"), (overridden, "the car did not obey them")):
        found = np.concatenate([find(part, vehicle) for part in parts]) & trusted
        if found.mean() > 0.01:
            warnings.append(f"left out {found.mean():.0%} of the commands on {recording.command_topic}: {cause}")
        trusted &= ~found
    windows, fit, events, locks = _fit_ordinary_driving(drives, vehicle, trusted, {}, measuring_tyres=True)
    vehicle = trial(vehicle, locks)
    checks.check_fit(recording, windows, fit)

    # The controller holds a command back by whole ticks. The lags take up the rest.
    tick, free = 1 / vehicle.timing.rate, fit.parameters
    lead = free.motor_lead if fit.uncertainty.motor_lead < min(abs(free.motor_lead), 0.1) else 0.0
    held = {"motor_lead": tick * round(lead / tick), "drive_rate": free.drive_rate}
    tyres = vehicle.tyres
    if fit.uncertainty.understeer > 2 * tyres.understeer + 0.002:
        held["understeer"] = tyres.known_understeer
    if fit.uncertainty.yaw_lag > 2 * tyres.yaw_lag + 0.002:
        held["yaw_lag"] = (tyres.least_yaw_lag + tyres.yaw_lag) / 2
    fit = fit_drive(recording, windows, vehicle, held, measuring_tyres=True)
    while held["motor_lead"] > max(fit.parameters.delay, 0.0):  # No motor answers before it is told.
        held["motor_lead"] = tick * (round(held["motor_lead"] / tick) - 1)
        fit = fit_drive(recording, windows, vehicle, held, measuring_tyres=True)
    given = {
        "steering_gain": vehicle.steering.gain,
        "steering_bias": vehicle.steering.bias,
        "steering_lag": vehicle.steering.lag,
        "drive_lag": vehicle.drive.lag,
        "delay": vehicle.timing.delay + min(held["motor_lead"], 0.0),
    }
    for name in given:  # One at a time, since a lag that is held may let the delay show.
        if hidden := checks.not_shown(fit).get(name):
            held[name] = given[name]
            warnings.append(f"{hidden}. The file's value is kept")
            fit = fit_drive(recording, windows, vehicle, held, measuring_tyres=True)

    drive, slack = Drive(recording, windows, vehicle, fit), np.zeros(len(windows.usable))
    handling = _fit_tyres(drive, drives, sensors, headings)
    ranges = measure_tyres(handling, tyres) if handling else {}
    if handling and "slip" in ranges:
        fit = _retimed(fit, handling, recording, windows, vehicle, held)
        fit, slack = as_certified(Drive(recording, windows, vehicle, fit), handling, windows, fit, held)
    if unshown := [f"tyres.{name}" for name in ("slip", "understeer", "yaw_lag", "transfer") if name not in ranges]:
        warnings.append(
            f"this drive does not show {', '.join(unshown)}: weave at speed, and brake and speed up in bends. "
            "The file's values are kept"
        )
    errors = bound_errors(windows, fit, vehicle, _noise(sensors), slack, COVERED)
    estimates, more = _estimates(fit, sensors.vehicle, locks)
    estimates["timing.motor_lead"] = held["motor_lead"]
    estimates["timing.delay"] = max(estimates["timing.delay"], held["motor_lead"])
    unknown = {key for name, key in _BOUNDED_BY.items() if name in held}
    bounds = {key: value for key, value in errors.values.items() if key not in unknown}
    # Backlash passes for a slower servo, so the residual does not hold it.
    if handling and handling.values["backlash"] > handling.doubt("backlash"):
        bounds["steering.error"] += handling.values["backlash"]
    return Actuators(estimates, bounds, recording, windows, fit, errors, events, warnings + more, ranges)


def _fit_ordinary_driving(
    drives: Pool, vehicle: Vehicle, trusted: Mask | bool, held: Mapping[str, float], measuring_tyres: bool
) -> tuple[Windows, Fit, list[Event], Values]:
    """Fit, and fit again with the true locks, and without the stretches that lie far outside the rest."""
    recording, stretches = drives.recording, list[tuple[float, float]]()
    times, plain = recording.odometry[:, 0], np.array([[vehicle.body.wheelbase / 8], [0.05]])
    windows = Windows(recording, vehicle, trusted)
    fit = fit_drive(recording, windows, vehicle, held, measuring_tyres)
    if locks := find_locks(recording, windows, vehicle, fit):
        vehicle = trial(vehicle, locks)
        fit = fit_drive(recording, windows, vehicle, held, measuring_tyres)
    for _ in range(2):
        badness = np.abs(windows.errors(fit.motion) / plain).T
        used = (np.abs(windows.change(windows.distance)) > plain[0]) | (badness > 1).any(axis=1)
        bad = (badness > outlier_limit(badness[used])).any(axis=1)
        if not bad.any():
            break
        stretches += merge(times[windows.starts[bad]], times[windows.ends[bad]])
        windows = Windows(recording, vehicle, trusted & ~overlaps(times, times, stretches))
        fit = fit_drive(recording, windows, vehicle, held, measuring_tyres)
    return windows, fit, [drives.event(*stretch) for stretch in sorted(stretches)], locks


def _noise(sensors: Sensors) -> dict[str, float]:
    along, _, heading = sensors.drifts.noise.tolist()
    return {"odometry.position_error": along / 2, "odometry.heading_error": heading / np.sqrt(2)}


def _fit_tyres(drive: Drive, drives: Pool, sensors: Sensors, headings: Mapping[str, Array]) -> Handling | None:
    """Fit the matches themselves, and the gyro: between two matches, the rest is only what the wheels suppose."""
    turns, slips = [], []
    traces = [trace for trace in sensors.traces if len(trace.recording.commands)]
    for trace, shift in zip(traces, drives.shifts, strict=True):
        times, poses = trace.axle(sensors.vehicle)
        middle, (dx, dy) = (poses[1:, 2] + poses[:-1, 2]) / 2, np.diff(poses[:, :2], axis=0).T
        slips.append(
            np.column_stack([times + shift, np.append(0.0, np.cumsum(dy * np.cos(middle) - dx * np.sin(middle)))])
        )
        turns.append(headings.get(trace.recording.name, np.column_stack([times, poses[:, 2]])) + np.array([shift, 0.0]))
    return fit_handling(drive, np.vstack(turns), np.vstack(slips))


def _retimed(
    fit: Fit, handling: Handling, recording: Recording, windows: Windows, vehicle: Vehicle, held: Mapping[str, float]
) -> Fit:
    """The fit with the servo's own lag, where the single-track model tells that from the tyres' better.

    The file has one delay, so it lies midway between the servo's and the motor's, and its error reaches both.
    """
    lag, delay, rate = (handling.values[name] for name in ("lag", "delay", "rate"))
    half = (delay - fit.parameters.delay) / 2
    shared, lag_doubt = max(delay - half, held["motor_lead"], 0.0), handling.doubt("lag")
    delay_doubt = max(abs(delay - shared) + handling.doubt("delay"), abs(half) + fit.uncertainty.delay)
    # The kinematic fit may have taken some of the yaw's lag for the servo's, which would then count twice.
    found, doubt = fit.parameters, fit.uncertainty
    mistaken = abs(found.delay + found.steering_lag - delay - lag) - doubt.delay
    fit = replace(fit, uncertainty=doubt._replace(steering_lag=max(doubt.steering_lag, mistaken)))
    sharper = delay_doubt + lag_doubt < doubt.delay + fit.uncertainty.steering_lag
    # Where the file's steering.rate is wrong, the lag that stands in for it must stay.
    if not sharper or abs(rate / vehicle.steering.rate - 1) > 0.1 or held.keys() & {"delay", "steering_lag"}:
        return fit
    refit = fit_drive(recording, windows, vehicle, {**held, "delay": shared, "steering_lag": lag}, measuring_tyres=True)
    return replace(refit, uncertainty=fit.uncertainty._replace(delay=delay_doubt, steering_lag=lag_doubt))


def _estimates(fit: Fit, vehicle: Vehicle, locks: Values) -> tuple[Values, list[str]]:
    found, drive = fit.parameters, vehicle.drive
    warnings = [
        (
            f"{key} is wrong at {lookup(vehicle, key):g}: the wheels kept turning further for commands up to "
            f"{lock:.3f} rad, so the new file has that value"
        )
        for key, lock in locks.items()
    ]
    _, high, stalled = fit.dead_band
    # If the motor stalled, the dead band is the slowest command that is known to have moved the car.
    dead_band = high if stalled else drive.dead_band if drive.dead_band <= high else 0.0
    if not stalled and high > 0.1 * drive.forward:
        warnings.append(
            f"no command below {high:.2f} m/s was recorded, so it is not known whether the motor turns at lower "
            "speeds (drive.dead_band)"
        )
    return locks | {
        "timing.delay": found.delay - min(found.motor_lead, 0.0),
        "steering.lag": found.steering_lag,
        "steering.gain": found.steering_gain,
        "steering.bias": found.steering_bias,
        "drive.lag": found.drive_lag,
        "drive.gain": found.drive_gain,
        "drive.dead_band": dead_band,
    }, warnings
