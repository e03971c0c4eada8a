"""Calibrating the motor, the steering and the tyres against a measured trajectory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from govnav.errors import InputError
from govnav.vehicle import Vehicle
from govnav_tools.calibration import checks
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.drift import COVERED, MARGIN, stretches_of
from govnav_tools.calibration.error_bounds import ErrorBounds, bound_errors, bound_noise
from govnav_tools.calibration.events import Event, merge, outlier_limit, overlaps
from govnav_tools.calibration.fit import Fit, fit_drive
from govnav_tools.calibration.in_force import contested, overridden
from govnav_tools.calibration.keys import Values, lookup, trial
from govnav_tools.calibration.locks import find_locks
from govnav_tools.calibration.matching import Mask
from govnav_tools.calibration.pooling import Pool, pool
from govnav_tools.calibration.sensors import Sensors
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
    errors = bound_errors(windows, fit, trial(vehicle, locks), noise, None, covered=1.0)
    estimates, warnings = _estimates(fit, vehicle, locks)
    # The wheels cannot tell the motor's gain from their own scale, so all of it is error.
    gain = estimates.pop("drive.gain") * abs(vehicle.wheels.scale) / vehicle.drive.gain
    if abs(gain - 1) > 0.03:
        warnings.append(
            f"the car drives at {gain:.2f} times the speed it is told: "
            "correct that in its driver or record scans too, or govnav will need more room"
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


def against_matches(sensors: Sensors, tighten: bool) -> Actuators:
    """Fit the trajectories that scan matching showed. Raises `InputError` if the commands do not explain them."""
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
    for name in ("understeer", "yaw_lag"):
        if getattr(fit.uncertainty, name) > 2 * getattr(vehicle.tyres, name) + 0.002:
            held[name] = getattr(vehicle.tyres, name) / 2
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

    tyres = _bound_tyres(fit, sensors, held)
    kept = {name: value if tighten else max(value, getattr(vehicle.tyres, name)) for name, value in tyres.items()}
    errors = bound_errors(windows, fit, vehicle, _noise(sensors), vehicle.tyres.model_copy(update=kept), COVERED)
    estimates, more = _estimates(fit, sensors.vehicle, locks)
    estimates["timing.motor_lead"] = held["motor_lead"]
    estimates["timing.delay"] = max(estimates["timing.delay"], held["motor_lead"])
    unknown = {key for name, key in _BOUNDED_BY.items() if name in held}
    bounds = {key: value for key, value in errors.values.items() if key not in unknown}
    bounds |= {f"tyres.{name}": value for name, value in tyres.items()}
    return Actuators(estimates, bounds, recording, windows, fit, errors, events, warnings + more)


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


def _bound_tyres(fit: Fit, sensors: Sensors, held: Mapping[str, float]) -> dict[str, float]:
    """The tyres' bounds that the drive was hard enough to show."""
    tyres = {
        name: abs(getattr(fit.parameters, name)) + getattr(fit.uncertainty, name)
        for name in ("understeer", "yaw_lag")
        if name not in held
    }
    slip, doubt = sensors.mounting.values["wheels.slip"], sensors.mounting.uncertainty["wheels.slip"]
    return tyres | ({"slip": max(MARGIN * slip, slip + doubt)} if doubt < max(slip, 0.01) else {})


def _estimates(fit: Fit, vehicle: Vehicle, locks: Values) -> tuple[Values, list[str]]:
    found, drive = fit.parameters, vehicle.drive
    warnings = [
        f"{key} is wrong at {lookup(vehicle, key):g}: the wheels followed commands up to {lock:.3f}, which is written"
        for key, lock in locks.items()
    ]
    _, high, stalled = fit.dead_band
    # If the motor stalled, the dead band is the slowest command that is known to have moved the car.
    dead_band = high if stalled else drive.dead_band if drive.dead_band <= high else 0.0
    if not stalled and high > 0.1 * drive.forward:
        warnings.append(f"no command below {high:.2f} m/s was tried, so a dead band below that would not have shown")
    if (fastest := np.abs(fit.motion.speed).max()) < 0.8 * drive.forward:
        warnings.append(f"the drive reached {fastest:.1f} m/s and drive.forward is {drive.forward:g} m/s")
    return locks | {
        "timing.delay": found.delay - min(found.motor_lead, 0.0),
        "steering.lag": found.steering_lag,
        "steering.gain": found.steering_gain,
        "steering.bias": found.steering_bias,
        "drive.lag": found.drive_lag,
        "drive.gain": found.drive_gain,
        "drive.dead_band": dead_band,
    }, warnings
