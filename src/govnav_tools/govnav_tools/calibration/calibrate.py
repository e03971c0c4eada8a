"""From a recorded drive to a vehicle file."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.checks import check_fit, check_signs
from govnav_tools.calibration.error_bounds import ErrorBounds, bound_errors
from govnav_tools.calibration.fit import Fit, fit_drive
from govnav_tools.calibration.windows import Windows

_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Calibration:
    """`measured` is what the drive showed and `chosen` what to write, by keys like `steering.lag`."""

    recording: Recording
    windows: Windows
    fit: Fit
    bounds: ErrorBounds
    measured: dict[str, float]
    chosen: dict[str, float]
    warnings: list[str]


def calibrate(recording: Recording, vehicle: Vehicle, tighten: bool = False) -> Calibration:
    """Measure the car that `vehicle` describes roughly. Its wheelbase, locks, rates and tyres are taken as given.

    One drive shows only the errors that occurred in it, so a bound is lowered only with `tighten`.
    """
    windows = Windows(recording, vehicle)
    check_signs(recording, windows, vehicle)
    fit = fit_drive(recording, windows, vehicle)
    check_fit(recording, windows, fit)
    bounds = bound_errors(recording, windows, fit, vehicle)
    found = fit.parameters

    warnings = []
    _, high, stalled = fit.dead_band
    # If the motor stalled, the dead band is the slowest command that is known to have moved the car.
    dead_band = high if stalled else vehicle.drive.dead_band if vehicle.drive.dead_band <= high else 0.0
    if not stalled and high > 0.1 * vehicle.drive.forward:
        warnings.append(f"no command below {high:.2f} m/s was tried, so a dead band below that would not have shown")
    if abs(found.drive_gain - 1) > 0.03:
        warnings.append(
            f"the car drives at {found.drive_gain:.2f} times the speed it is told: "
            "correct that in its driver and calibrate again, or govnav will need more room"
        )
    fastest = np.abs(fit.motion.speed).max()
    if fastest < 0.8 * vehicle.drive.forward:
        warnings.append(f"the drive reached {fastest:.1f} m/s and drive.forward is {vehicle.drive.forward:g} m/s")

    estimates = {
        "timing.delay": found.delay,
        "steering.lag": found.steering_lag,
        "steering.gain": found.steering_gain,
        "steering.bias": found.steering_bias,
        "drive.lag": found.drive_lag,
        "drive.dead_band": dead_band,
        "odometry.rate": round(float(1 / np.diff(windows.times)[windows.usable].mean()), 1),
    }
    measured = {key: round(value, _DIGITS) + 0.0 for key, value in estimates.items()}
    limits = {key: math.ceil(value * 10**_DIGITS) / 10**_DIGITS for key, value in bounds.values.items()}
    kept = limits if tighten else {key: max(value, lookup(vehicle, key)) for key, value in limits.items()}
    return Calibration(recording, windows, fit, bounds, measured | limits, measured | kept, warnings)


def lookup(vehicle: Vehicle, key: str) -> float:
    """Return the value of a key like `steering.lag`."""
    section, name = key.split(".")
    return float(getattr(getattr(vehicle, section), name))
