"""The parameters that best explain the distance and the turn in every window of a drive."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.model import Motion, Parameters, Response
from govnav_tools.calibration.windows import WINDOW, Windows

SIGMAS = 3.0
"""Standard errors in a parameter's uncertainty."""

_TYPICAL = Parameters(0.05, 0.1, 0.1, 0.05, 0.1, 0.02, 0.005, 0.005, 0.05, 2.0)
_LOWER = Parameters(0.0, 0.0, 0.2, 0.0, 0.2, -0.2, -0.02, -1e-6, -0.5, 0.3)
_UPPER = Parameters(1.0, 3.0, 3.0, 2.0, 2.0, 0.2, 0.06, 0.06, 0.5, 50.0)


class DeadBand(NamedTuple):
    """The dead band (m/s) that fits best, the greatest that fits about as well, and whether any is needed."""

    best: float
    greatest: float
    stalled: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """The model of a drive, and its motion at the times of the odometry."""

    parameters: Parameters
    uncertainty: Parameters
    dead_band: DeadBand
    motion: Motion


def first_guess(vehicle: Vehicle) -> Parameters:
    """Return an ordinary car's parameters."""
    return Parameters(0.05, 0.1, 1.0, 0.08, 1.0, 0.0, 0.0, 0.0, 0.0, vehicle.drive.braking)


def fit_drive(
    recording: Recording, windows: Windows, vehicle: Vehicle, held: Mapping[str, float], measuring_tyres: bool
) -> Fit:
    """Return the best model with the `held` parameters. Tyres that are not being measured stay within the file's."""
    problem = _Problem(recording, windows, vehicle, held, measuring_tyres)
    guess = first_guess(vehicle)._replace(**held)
    dead_band = problem.find_dead_band(guess)
    # The dead band is a threshold, with no slope to follow. Each pass also weighs the residuals by their spread.
    for _ in range(2):
        guess, _ = problem.solve(guess, dead_band.best)
        dead_band = problem.find_dead_band(guess)
    parameters, uncertainty = problem.solve(guess, dead_band.best)
    return Fit(parameters, uncertainty, dead_band, problem.motion(parameters, dead_band.best))


def block_covariance(jacobian: Array, residuals: Array, times: Array, spreads: Array) -> Array:
    """Return the covariance of a least-squares fit whose parameters were known beforehand to within `spreads`.

    Windows overlap and a real car's errors persist, so residuals count as independent only between blocks of time
    (a cluster-robust sandwich). The second term covers a parameter that only one block shows.
    """
    information, prior = jacobian.T @ jacobian, np.diag(1 / spreads**2)
    scores = np.add.reduceat(jacobian * residuals[:, None], np.flatnonzero(np.diff(times // (4 * WINDOW), prepend=-1)))
    inverse = np.linalg.inv(information + prior)
    return np.asarray(inverse @ (scores.T @ scores + 2 * np.mean(residuals**2) * information + prior) @ inverse)


class _Problem:
    def __init__(
        self, recording: Recording, windows: Windows, vehicle: Vehicle, held: Mapping[str, float], measuring_tyres: bool
    ) -> None:
        self._recording, self._windows = recording, windows
        self._response = Response(vehicle, recording.commands, windows.times)
        self._free = np.array([name not in held for name in Parameters._fields])
        self._lower, self._upper, tyres = _LOWER, _UPPER, vehicle.tyres
        if not measuring_tyres:
            known, room = tyres.known_understeer, tyres.understeer + 1e-6
            self._lower = _LOWER._replace(understeer=known - room, yaw_lag=tyres.least_yaw_lag - 1e-6)
            self._upper = _UPPER._replace(understeer=known + room, yaw_lag=tyres.yaw_lag + 1e-6)

    def motion(self, parameters: Parameters, dead_band: float) -> Motion:
        return self._response.motion(parameters, dead_band)

    def residuals(self, parameters: Parameters, dead_band: float) -> Array:
        return self._windows.errors(self.motion(parameters, dead_band))

    def solve(self, guess: Parameters, dead_band: float) -> tuple[Parameters, Parameters]:
        """Return the best parameters and their uncertainty."""
        spreads = np.maximum(self.residuals(guess, dead_band).std(axis=1, keepdims=True), 1e-4)
        start, lower, upper, typical = np.array([guess, self._lower, self._upper, _TYPICAL])[:, self._free]

        def whole(scaled: Array, rest: Parameters | float) -> Parameters:
            values = np.zeros(len(guess)) + rest
            values[self._free] = scaled * typical
            return Parameters(*values.tolist())

        result = least_squares(
            lambda scaled: (self.residuals(whole(scaled, guess), dead_band) / spreads).ravel(),
            np.clip(start, lower, upper) / typical,
            bounds=(lower / typical, upper / typical),
            ftol=1e-5,
            max_nfev=40,
        )
        times = np.tile(self._windows.times[self._windows.starts], 2)
        covariance = block_covariance(result.jac, result.fun, times, (upper - lower) / (2 * typical))
        return whole(result.x, guess), whole(SIGMAS * np.sqrt(np.abs(np.diag(covariance))), 0.0)

    def find_dead_band(self, parameters: Parameters) -> DeadBand:
        """Search the commanded speeds, coarsely and then finely, for the slowest that moved the car."""
        sent, speeds = self._recording.commands[:, 0], np.abs(self._recording.commands[:, 1])
        judged = np.interp(sent, self._windows.times[1:], self._windows.usable) > 0
        levels = np.unique(speeds[(speeds > 0) & judged]) if speeds[judged].any() else np.zeros(1)
        costs: dict[int, float] = {}
        low, high, stride = 0, len(levels) - 1, len(levels) + 1
        while stride > 1:
            stride = math.ceil(stride / 8)
            for index in {*range(low, high, stride), high} - costs.keys():
                costs[index] = float(np.sum(self.residuals(parameters, levels[index] * (index > 0))[0] ** 2))
            best = min(costs, key=costs.__getitem__)
            low, high = max(best - stride, 0), min(best + stride, len(levels) - 1)
        # As good as the best: within the cost of a few windows that do not overlap.
        limit = costs[best] * (1 + 4 * WINDOW / self._windows.driving_time) + 1e-9
        greatest = max(index for index, cost in costs.items() if cost <= limit)
        return DeadBand(float(levels[best]) * (best > 0), float(levels[greatest]), stalled=costs[0] > limit)
