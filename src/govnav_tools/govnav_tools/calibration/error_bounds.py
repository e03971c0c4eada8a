"""The least error bounds under which a fitted model explains all of a drive."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.checks import unexplained
from govnav_tools.calibration.fit import Fit
from govnav_tools.calibration.windows import Windows

# The bounds on the delay (s), the speed's gain and the steering (rad) that cost a car about the same room,
# and those beyond which a car is not being described by the model at all.
_COMPARABLE = np.array([0.005, 0.01, 0.015])
_LARGEST = np.array([0.15, 0.25, 0.15])


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """`values` has the vehicle file's keys. `allowed` holds the distance and turn they explain in each window."""

    values: dict[str, float]
    allowed: Array


def bound_errors(recording: Recording, windows: Windows, fit: Fit, vehicle: Vehicle) -> ErrorBounds:
    """Return bounds that are at least the fit's uncertainty, and wider where some window needs it."""
    motion, uncertainty = fit.motion, fit.uncertainty
    travel = np.diff(motion.distance)

    # Noise within ±e changes by up to 2e from one sample to the next, whereas the car itself has no time to stray.
    strays = np.diff(recording.odometry[:, 1:3], axis=0) - travel[:, None] * windows.directions
    position = float(np.abs(strays[windows.usable]).max() / 2)
    heading = float(np.abs(np.diff(windows.heading - motion.heading)[windows.usable]).max() / 2)
    speed = float(np.abs(recording.odometry[1:, 4] - motion.speed[1:])[windows.usable].max())

    # What one unit of each actuator's error does to the distance and the turn of a window.
    wheelbase, curvature = vehicle.body.wheelbase, np.abs(motion.curvature[1:])
    by_gain, by_drive_time = np.abs(travel), np.abs(np.diff(motion.speed))
    by_steering_time = np.abs(motion.speed[1:] * np.diff(motion.curvature))
    by_angle = by_gain * (1 / wheelbase + wheelbase * curvature**2)

    def effect(distance: Array, turn: Array | float) -> Array:
        return np.concatenate([windows.sum(distance), windows.sum(distance * curvature + turn)])

    nothing = np.zeros_like(travel)
    adjustable = np.column_stack(
        [effect(by_drive_time, by_steering_time), effect(by_gain, 0.0), effect(nothing, by_angle)]
    )
    fixed = (
        np.repeat([2 * np.sqrt(2) * position, 2 * heading], len(windows.starts))
        + uncertainty.drive_lag * effect(by_drive_time, 0.0)
        + uncertainty.steering_lag * effect(nothing, by_steering_time)
    )
    errors = windows.errors(motion).ravel()
    # Where no command moved the car, no actuator is to blame: it was pushed, or its odometry drifted.
    driven = np.tile(windows.sum(by_gain) > wheelbase / 8, 2)
    excess = np.where(driven, np.abs(errors) - fixed, -1.0)

    lock = max(vehicle.steering.left, vehicle.steering.right)
    least = [uncertainty.delay, uncertainty.drive_gain, uncertainty.steering_bias + lock * uncertainty.steering_gain]
    hopeless = excess - adjustable @ _LARGEST
    if hopeless.max() > 0:
        raise unexplained(windows, hopeless.reshape(2, -1).max(axis=0))
    needed = excess > 0
    least_bounds = [(value, None) for value in least]
    delay, gain, angle = linprog(1 / _COMPARABLE, -adjustable[needed], -excess[needed], bounds=least_bounds).x.tolist()
    values = {
        "timing.delay_error": delay,
        "steering.lag_error": uncertainty.steering_lag,
        "steering.error": angle,
        "drive.lag_error": uncertainty.drive_lag,
        # The controller cannot cancel the motor's gain, so all of that is error.
        "drive.gain_error": gain + abs(fit.parameters.drive_gain - 1),
        "odometry.position_error": position,
        "odometry.heading_error": heading,
        "odometry.speed_error": speed,
    }
    return ErrorBounds(values, (fixed + adjustable @ [delay, gain, angle]).reshape(2, -1))
