"""The short stretches of a drive over which the car is compared with its model."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.model import Motion

WINDOW = 0.5
"""s. Long enough to rise above the odometry's noise, and short enough for its drift not to matter."""
SILENCE = 0.5
"""s without a message. Cars differ in what they do then, so that time is left out."""
SETTLING = 1.0
"""s after commands begin, for the actuators to forget a state that is not known."""
LEAST_DRIVING = 5.0
"""s of usable motion."""


class Windows:
    """Overlapping windows in which commands and odometry arrived without a gap and odometry did not jump.

    `distance` and `heading` are what odometry measured, as running totals for each sample. `usable` marks the steps
    from one sample to the next that a window may hold. None holds a sample that is not `trusted`.
    """

    def __init__(self, recording: Recording, vehicle: Vehicle, trusted: NDArray[np.bool_] | bool = True) -> None:
        self.times, _, _, self.heading, _ = recording.odometry.T
        elapsed, moves = np.diff(self.times), np.diff(recording.odometry[:, 1:3], axis=0)
        middle = (self.heading[1:] + self.heading[:-1]) / 2
        self.directions = np.column_stack([np.cos(middle), np.sin(middle)])
        self.distance = np.concatenate([[0.0], np.cumsum((moves * self.directions).sum(axis=1))])

        reach = 3 * np.abs(recording.commands[:, 1]).max() * elapsed + vehicle.body.wheelbase / 2
        continuous = (np.hypot(*moves.T) < reach) & (np.abs(np.diff(self.heading)) < reach * max(vehicle.max_curvature))
        steady = commanded(recording.commands[:, 0], self.times) & trusted
        self.usable = continuous & (elapsed < SILENCE) & steady[1:] & steady[:-1]

        ends = np.searchsorted(self.times, self.times + WINDOW - 1e-6)
        starts = np.flatnonzero(ends < len(ends))
        breaks = np.concatenate([[0], np.cumsum(~self.usable)])
        self.starts = starts[breaks[ends[starts]] == breaks[starts]]
        self.ends = ends[self.starts]

        moving = np.abs(self.change(self.distance)) > vehicle.body.wheelbase / 8
        self.driving_time = float(elapsed[self.starts[moving]].sum())
        if self.driving_time < LEAST_DRIVING:
            raise InputError(
                f"the car drove for only {self.driving_time:.1f} s with steady commands and odometry, "
                f"and at least {LEAST_DRIVING:.0f} s are needed"
            )

    def change(self, totals: Array) -> Array:
        """Return how much a running total grows in each window."""
        return totals[self.ends] - totals[self.starts]

    def errors(self, motion: Motion) -> Array:
        """Return measured less modelled for each window: one row of distances and one of turns."""
        return np.array([self.change(self.distance - motion.distance), self.change(self.heading - motion.heading)])

    def sum(self, steps: Array) -> Array:
        """Return the sum in each window of a value for each step."""
        return self.change(np.concatenate([[0.0], np.cumsum(steps)]))


def commanded(sent: Array, times: Array) -> NDArray[np.bool_]:
    """Return whether commands had been coming steadily for a while at each time."""
    resumed = np.maximum.accumulate(np.where(np.diff(sent, prepend=-np.inf) > SILENCE, sent, -np.inf))
    last = np.maximum(np.searchsorted(sent, times, side="right") - 1, 0)
    return (times - sent[last] <= SILENCE) & (times - resumed[last] >= SETTLING)
