"""The least error bounds under which a fitted model explains all of a drive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.fit import Fit
from govnav_tools.calibration.keys import trial
from govnav_tools.calibration.model import Motion
from govnav_tools.calibration.windows import Windows

PLAY = 1.5
"""The multiple of the steering's measured error that is written as its play: another drive may be rougher."""
_LEAST_STRAIGHT = 0.05  # The share of a drive that must be nearly straight, to show the play there.
_PARTS = 3
# The bounds on the delay (s), the speed's gain and the steering (rad) that cost a car about the same room,
# and those beyond which a car is not being described by the model at all.
_COMPARABLE = np.array([0.005, 0.01, 0.015])
_LARGEST = np.array([0.15, 0.25, 0.15])


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """`values` has the vehicle file's keys. `allowed` holds the distance and turn they explain in each window.

    `curve` (rad) is the part of the steering's error that the linkage's curve explains, and straight wheels lack.
    """

    values: dict[str, float]
    allowed: Array
    curve: float


def bound_noise(recording: Recording, windows: Windows, fit: Fit) -> dict[str, float]:
    """Return the `odometry` section's error bounds, where there is only the model to compare it with."""
    motion = fit.motion
    # Noise within ±e changes by up to 2e from one sample to the next, whereas the car itself has no time to stray.
    strays = np.diff(recording.odometry[:, 1:3], axis=0) - np.diff(motion.distance)[:, None] * windows.directions
    return {
        "odometry.position_error": float(np.abs(strays[windows.usable]).max() / 2),
        "odometry.heading_error": float(np.abs(np.diff(windows.heading - motion.heading)[windows.usable]).max() / 2),
        "odometry.speed_error": float(np.abs(recording.odometry[1:, 4] - motion.speed[1:])[windows.usable].max()),
    }


def bound_errors(
    windows: Windows, fit: Fit, vehicle: Vehicle, noise: Mapping[str, float], slack: Array | float, covered: float
) -> ErrorBounds:
    """Return bounds that are at least the fit's uncertainty, and wide enough for the `covered` share of the windows.

    What the pose's `noise` explains is not the actuators' error, and nor is the `slack` (rad) in each step's turn.
    """
    motion, uncertainty = fit.motion, fit.uncertainty
    travel, position, heading = (
        np.diff(motion.distance),
        noise["odometry.position_error"],
        noise["odometry.heading_error"],
    )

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
        + effect(nothing, slack)
    )
    errors = windows.errors(motion).ravel()
    # Where no command moved the car, no actuator is to blame: it was pushed, or its odometry drifted.
    driven = np.tile(windows.sum(by_gain) > wheelbase / 8, 2)
    excess = np.where(driven, np.abs(errors) - fixed, -1.0)

    lock = max(vehicle.steering.left, vehicle.steering.right)
    least_gain = uncertainty.drive_gain + _creep(windows, motion)
    least = [uncertainty.delay, least_gain, uncertainty.steering_bias + lock * uncertainty.steering_gain]
    badness = excess / (adjustable @ _COMPARABLE + 1e-12)
    needed = (excess > 0) & (badness <= np.quantile(badness[driven], covered))
    if (excess > adjustable @ _LARGEST)[needed].any():
        raise InputError(
            "the car often did what its commands do not explain: drive without skidding or touching anything"
        )
    least_bounds = [(value, None) for value in least]
    delay, gain, angle = linprog(1 / _COMPARABLE, -adjustable[needed], -excess[needed], bounds=least_bounds).x.tolist()
    values = {
        "timing.delay_error": delay,
        "steering.lag_error": uncertainty.steering_lag,
        "steering.error": angle,
        "drive.lag_error": uncertainty.drive_lag,
        "drive.gain_error": gain,
    }
    others = (fixed + adjustable @ [delay, gain, 0.0]).reshape(2, -1)[1]
    straight = max(_straight_error(windows, fit, vehicle, others, angle, covered), uncertainty.steering_bias)
    allowed = (fixed + adjustable @ [delay, gain, angle]).reshape(2, -1)
    return ErrorBounds(values, allowed, max(angle - straight, 0.0))


def _straight_error(windows: Windows, fit: Fit, vehicle: Vehicle, others: Array, whole: float, covered: float) -> float:
    """Return the steering's error (rad) with straight wheels, from which it grows to the `whole` as the play does.

    `others` (rad) is what the other errors explain of each window's turn. Only a smooth curve of the angle is left
    out, so that a bump in a bend still counts.
    """
    wheelbase, motion, found = vehicle.body.wheelbase, fit.motion, fit.parameters
    fitted = trial(vehicle, {"steering.gain": found.steering_gain, "steering.bias": found.steering_bias})
    angles, travel = np.arctan(wheelbase * motion.curvature[1:]), np.diff(motion.distance)
    turning, shares = travel / (wheelbase * np.cos(angles) ** 2), angles / max(fitted.play_knee, 1e-3)
    driven = windows.sum(np.abs(travel)) > wheelbase / 8

    def total(steps: Array) -> Array:
        return windows.sum(steps)[driven]

    errors, others, by_angle = windows.errors(motion)[1][driven], others[driven], total(np.abs(turning))
    by_straight = total(np.abs(turning) * np.maximum(1 - np.abs(shares), 0.0))
    # In the other windows, the play's margin makes up for all that its straight part may lack.
    near = by_straight > (1 - 1 / PLAY) * by_angle
    if np.mean(by_straight > by_angle / 2) < _LEAST_STRAIGHT:
        return whole
    shown = (np.abs(errors) - others - whole * (by_angle - by_straight))[near] / by_straight[near]
    # The curve is a cubic, beside which turned tyres scrub, by the speed and its direction.
    shapes = shares, shares**2, shares**3, shares**3 * motion.speed[1:] ** 2, shares**3 * (travel < 0)
    effects, allowed = np.column_stack([total(turning * shape) for shape in shapes]), others + whole * by_angle
    curve = np.linalg.lstsq(effects / allowed[:, None], errors / allowed)[0]
    rough = np.quantile((np.abs(errors - effects @ curve) - others) / by_angle, covered)
    # No one window shows a curve that the other errors could explain, but the fit does.
    grid = np.linspace(-1, 1, 21) / PLAY
    bent = (np.abs(np.polyval([*curve[2::-1], 0.0], grid)) - whole * np.abs(grid)) / (1 - np.abs(grid))
    return float(max(shown.max(), rough + max(bent.max(), 0.0)))


def _creep(windows: Windows, motion: Motion) -> float:
    """Return how far the speed's gain strays from the fit in any part of the drive, as when a battery runs down.

    Within one window that is lost in the noise.
    """
    driven, errors = windows.change(motion.distance), windows.errors(motion)[0]
    parts = np.minimum((_PARTS * np.cumsum(driven**2) / np.sum(driven**2)).astype(int), _PARTS - 1)
    slopes = np.bincount(parts, errors * driven) / np.maximum(np.bincount(parts, driven**2), 1e-12)
    # A part shows its middle, and a steady change goes further by the drive's ends.
    return float(np.abs(slopes).max() * _PARTS / (_PARTS - 1))
