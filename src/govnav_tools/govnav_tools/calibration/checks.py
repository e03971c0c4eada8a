"""Refusing a drive that would give a false vehicle file. Each check raises `InputError`."""

from __future__ import annotations

import numpy as np

from govnav.errors import InputError
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.fit import Fit, first_guess
from govnav_tools.calibration.model import respond
from govnav_tools.calibration.windows import Windows

# The uncertainty above which a parameter counts as not measured, and what a better drive would do.
_NEEDS = {
    "steering_gain": (0.2, "the steering's gain: steer both ways while driving"),
    "steering_bias": (0.04, "the steering's bias: steer both ways while driving"),
    "steering_lag": (0.05, "the steering's lag: steer sharply, and often, while driving"),
    "drive_lag": (0.1, "the motor's lag: change speed sharply, and often"),
    "delay": (0.05, "the delay: change speed and steering sharply, and often"),
}


def check_signs(recording: Recording, windows: Windows, vehicle: Vehicle) -> None:
    """Check that the car goes, and turns, the way it is told."""
    motion = respond(vehicle, first_guess(vehicle), 0.0, recording.commands, windows.times)
    for measured, modelled, fault in (
        (windows.distance, motion.distance, "backwards when it is told to go forwards"),
        (windows.heading, motion.heading, "right when it is told to go left"),
    ):
        seen, told = windows.change(measured), windows.change(modelled)
        if seen @ told < -0.5 * np.linalg.norm(seen) * np.linalg.norm(told):
            raise InputError(
                f"according to {recording.odometry_topic}, the car goes {fault}: correct the sign in the car's ROS "
                "driver"
            )


def check_heading_is_measured(recording: Recording, windows: Windows, fit: Fit) -> None:
    """Check that the odometry's heading is not computed from the commands."""
    if _echoes_commands(recording, windows) or _is_instant(windows, fit):
        raise InputError(
            f"the heading in {recording.odometry_topic} follows the steering commands with no lag and no noise, "
            "so it is computed from them: record the lidar's scans too"
        )


def check_fit(recording: Recording, windows: Windows, fit: Fit) -> None:
    """Check that the model explains the drive."""
    errors = np.abs(windows.errors(fit.motion))
    for name, error, measured in zip(("distance", "heading"), errors, (windows.distance, windows.heading), strict=True):
        # The floor leaves a drive that went straight to `not_shown`.
        if error.mean() > 0.3 * max(np.abs(windows.change(measured)).mean(), 0.05):
            raise InputError(
                f"the {name} in {recording.odometry_topic} does not follow the commands on {recording.command_topic}: "
                "check both topics, and that nothing else was driving the car"
            )


def not_shown(fit: Fit) -> dict[str, str]:
    """Return the parameters that the drive did not show, each with what to tell the user."""
    return {
        name: f"this drive does not show {advice}"
        for name, (limit, advice) in _NEEDS.items()
        if getattr(fit.uncertainty, name) > limit
    }


def _echoes_commands(recording: Recording, windows: Windows) -> bool:
    """Whether the measured curvature is a multiple of the commanded one even while that is changing fast."""
    sent, slopes = recording.commands[:, 0], np.tan(recording.commands[:, 2])
    travel, turn = np.diff(windows.distance), np.diff(windows.heading)
    moving = windows.usable & (np.abs(travel) > 0.1 * np.abs(travel[windows.usable]).mean())
    curvature, times = turn[moving] / travel[moving], windows.times[1:][moving]

    def echoes(latency: float, aside: float) -> bool:
        told, near = slopes[np.maximum(np.searchsorted(sent, [times - latency, times - latency + aside]) - 1, 0)]
        changing = (np.abs(told - near) > 0.05) & (np.abs(told) > 0.02)
        if changing.sum() < 10:
            return False
        ratios = curvature[changing] / told[changing]
        return bool(np.median(np.abs(ratios - np.median(ratios))) < 0.005 * abs(np.median(ratios)))

    # A servo that has settled also fits, at a latency that is too long, but then not before the change.
    return any(echoes(latency, -0.08) and echoes(latency, 0.08) for latency in np.linspace(0, 0.3, 61))


def _is_instant(windows: Windows, fit: Fit) -> bool:
    """Whether only a rate limit, which some drivers apply first, lies between the commands and the heading."""
    noise = np.median(np.abs(np.diff(windows.heading - fit.motion.heading, 2)))
    steered = fit.uncertainty.steering_gain < _NEEDS["steering_gain"][0]
    return bool(steered and fit.parameters.steering_lag < 0.01 and noise < 1e-4)
