"""When the recorded commands were the ones that drove the car."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_dilation, maximum_filter1d, minimum_filter1d

from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.events import slope, travelled
from govnav_tools.calibration.matching import Mask

ANSWERED = 1.2
"""s within which any car is near the speed that it was told."""
AROUND = 0.4
"""s before and after, in which the takeover did not show yet."""


def contested(recording: Recording, vehicle: Vehicle) -> Mask:
    """Return at which samples of the odometry the commands leap back and forth, as those of two publishers do."""
    sent, times = recording.commands[:, 0], recording.odometry[:, 0]
    changes = np.diff(recording.commands[:, 1:] / (vehicle.drive.forward, 2 * vehicle.steering.left), axis=0)
    leaps = sent[1:-1][((changes[1:] * changes[:-1] < -0.02).any(axis=1)) & (sent[2:] - sent[:-2] < 0.25)]
    return np.asarray(np.searchsorted(leaps, times + AROUND / 2) - np.searchsorted(leaps, times - ANSWERED) >= 3)


def overridden(recording: Recording, vehicle: Vehicle) -> Mask:
    """Return at which samples the car's speed is far from all recent commands, as when a dead-man switch holds it."""
    times, (sent, speeds, _) = recording.odometry[:, 0], recording.commands.T
    told = speeds[np.maximum(np.searchsorted(sent, times, side="right") - 1, 0)]
    period = float(np.median(np.diff(times)))
    half = round(ANSWERED / period / 2)
    low, high = (pick(told, 2 * half + 1, origin=half) for pick in (minimum_filter1d, maximum_filter1d))
    speed = slope(times, travelled(recording.odometry), 0.2)
    away = np.abs(speed - np.clip(speed, low, high)) > 0.2 * vehicle.drive.forward + 0.15 * np.abs(told)
    return np.asarray(binary_dilation(away, iterations=max(round(AROUND / period), 1)))
