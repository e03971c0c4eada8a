"""The picture from which a person can judge a calibration."""

from __future__ import annotations

import io

import numpy as np
from matplotlib.figure import Figure

from govnav_tools.calibration.calibrate import Calibration
from govnav_tools.calibration.windows import WINDOW


def plot(calibration: Calibration) -> bytes:
    """Return a PNG: measured and modelled motion over each window, and their difference inside the measured bounds."""
    windows, motion, recording = calibration.windows, calibration.fit.motion, calibration.recording
    times = windows.times[windows.starts] + WINDOW / 2
    gaps = np.flatnonzero(np.diff(windows.starts) > 1) + 1
    durations = windows.change(windows.times)

    def broken(values: np.ndarray) -> np.ndarray:
        return np.insert(values, gaps, np.nan)

    figure = Figure(figsize=(12, 9), layout="constrained")
    figure.suptitle(f"{recording.command_topic} against {recording.odometry_topic}, over {WINDOW} s", parse_math=False)
    axes = figure.subplots(4, sharex=True, height_ratios=(3, 2, 3, 2))
    channels = (
        ("mean speed (m/s)", "distance error (m)", windows.distance, motion.distance),
        ("mean yaw rate (rad/s)", "turn error (rad)", windows.heading, motion.heading),
    )
    for index, (rate_label, error_label, measured, modelled) in enumerate(channels):
        rates, errors = axes[2 * index], axes[2 * index + 1]
        rates.plot(broken(times), broken(windows.change(measured) / durations), color="0.7", lw=4, label="odometry")
        rates.plot(broken(times), broken(windows.change(modelled) / durations), color="C0", lw=1, label="model")
        allowed = broken(calibration.bounds.allowed[index])
        errors.fill_between(broken(times), -allowed, allowed, color="C2", alpha=0.25, lw=0, label="measured bounds")
        errors.plot(broken(times), broken(windows.change(measured - modelled)), color="C3", lw=0.7, label="error")
        rates.set_ylabel(rate_label)
        errors.set_ylabel(error_label)
    axes[0].step(*recording.commands[:, :2].T, where="post", color="C1", lw=0.6, label="command")
    for panel in axes:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes[-1].set_xlabel("time (s)")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()
