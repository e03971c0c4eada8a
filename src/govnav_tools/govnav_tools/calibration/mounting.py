"""The lidar's mounting and clock, and the errors of the wheels, under which wheels and matches agree best."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.keys import Values, lookup, trial
from govnav_tools.calibration.lidar import least_stamp_delay
from govnav_tools.calibration.matching import Trace, between, compose

SPAN, STRIDE = 0.3, 0.1
"""s: the length of the windows over which motion is compared, and the time from one to the next."""
INDEPENDENT = 1.0
"""s of driving that count as one measurement, since a real car's errors persist."""
LEAST_WINDOWS = 20

# How far each value may well be from its prior, and its limits. Lengths are in wheelbases.
_COMMON = {
    "lidar.x": (0.15, -np.inf, np.inf),
    "lidar.y": (0.05, -np.inf, np.inf),
    "lidar.yaw": (0.05, -np.inf, np.inf),
    "lidar.stamp_delay": (0.15, -0.5, 0.6),
    "wheels.scale": (0.1, -5.0, 5.0),
    "wheels.turn_scale": (0.2, -5.0, 5.0),
    "wheels.curvature_bias": (0.1, -1.0, 1.0),
    "wheels.slip": (0.01, -0.001, 0.1),
}
_MEASURED_HEADING = {"wheels.gyro_bias": (0.01, -0.2, 0.2), "wheels.understeer": (0.002, -0.02, 0.1)}
_COMMANDED_HEADING = {
    "wheels.understeer": (0.005, -0.02, 0.1),
    "wheels.delay": (0.1, 0.002, 0.5),
    "wheels.lag": (0.1, 0.005, 0.5),
}
_LENGTHS = ("lidar.x", "lidar.y")


@dataclass(frozen=True, eq=False)
class Mounting:
    """Fitted values by key, and three standard errors of each."""

    values: Values
    uncertainty: dict[str, float]
    cost: float


def fit_mounting(traces: Sequence[Trace], vehicle: Vehicle, prior: Vehicle, held: Collection[str] = ()) -> Mounting:
    """Fit from `vehicle`'s values. What the drive does not show stays near `prior`'s, and `held` keys at them."""
    problem = _Problem(traces, prior, held)
    unused = dict.fromkeys(_MEASURED_HEADING | _COMMANDED_HEADING, 0.0)
    start = {key: lookup(vehicle, key) for key in _COMMON | unused}
    start["lidar.stamp_delay"] = problem.search_clock(start)
    lagging = {"wheels.delay": start["wheels.delay"] or 0.08, "wheels.lag": start["wheels.lag"] or 0.06}
    fits = [Mounting(start, {}, 0.0), Mounting(start | lagging, {}, 0.0)]
    # Against a commanded heading only changes of speed show the lidar's clock, and a motor reports those late.
    causal = {"lidar.stamp_delay": (0.15, least_stamp_delay([trace.recording for trace in traces], vehicle), 0.6)}
    for _ in range(2):
        spreads = np.minimum(*(problem.spreads(fit.values) for fit in fits))
        fits = [
            problem.solve(_COMMON | own, fit.values, unused, spreads)
            for own, fit in zip((_MEASURED_HEADING, _COMMANDED_HEADING | causal), fits, strict=True)
        ]
    measured, commanded = fits
    early = commanded.values["wheels.delay"] + commanded.values["wheels.lag"]
    return commanded if commanded.cost < 0.9 * measured.cost and early > 0.025 else measured


class _Problem:
    def __init__(self, traces: Sequence[Trace], prior: Vehicle, held: Collection[str]) -> None:
        self._prior, self._held = prior, {key: lookup(prior, key) for key in held}
        self._windows = [(trace, *trace.pairs(trace.stamps, SPAN - 1e-3, STRIDE)) for trace in traces]
        whole = np.concatenate([trace.all_whole(first, last) for trace, first, last in self._windows])
        moves = np.vstack([between(trace.lidar[first], trace.lidar[last]) for trace, first, last in self._windows])
        self._moving = np.linalg.norm(moves / (prior.body.wheelbase, prior.body.wheelbase, 1), axis=1) > 0.05
        if self._moving.sum() < LEAST_WINDOWS:
            raise InputError(
                f"scans matched for only {self._moving.sum() * STRIDE:.1f} s while the car moved: "
                "drive for longer, among walls and furniture that the lidar sees"
            )
        # In a corridor the match takes the distance from the wheels, and would only confirm them.
        # Tyres slip otherwise in reverse, which would pass for another mounting.
        forwards = compose(np.array([0.0, 0.0, prior.lidar.yaw]), moves)[:, 0] > 0
        across = np.where(forwards | (forwards[self._moving].mean() < 0.5), 1.0, 0.2)
        self._shown = np.column_stack([whole, across, np.ones(len(whole))])

    def errors(self, values: Values) -> Array:
        car = trial(self._prior, values)
        return np.vstack([trace.chord_errors(car, first, last) for trace, first, last in self._windows]) * self._shown

    def search_clock(self, values: Values) -> float:
        """Only changes of speed and turn show the lidar's clock, and far from it they all pass for bumps."""
        spreads, delays = self.spreads(values), values["lidar.stamp_delay"] + 0.04 * np.arange(-10, 11)
        costs = np.array([np.abs(self.errors(values | {"lidar.stamp_delay": d}) / spreads).mean() for d in delays])
        return float(delays[costs.argmin() if costs.min() < 0.97 * costs[10] else 10])

    def spreads(self, values: Values) -> Array:
        errors, least = np.abs(self.errors(values)), np.array([0.001, 0.001, 0.0005])
        used = [column[self._moving & (shown > 0)] for column, shown in zip(errors.T, self._shown.T, strict=True)]
        return np.asarray(least + [1.5 * np.median(column) if len(column) else 1.0 for column in used])

    def solve(
        self, free: dict[str, tuple[float, float, float]], start: Values, rest: Values, spreads: Array
    ) -> Mounting:
        free, rest = {key: row for key, row in free.items() if key not in self._held}, rest | self._held
        typical, lower, upper = np.array(list(free.values())).T
        typical *= [self._prior.body.wheelbase if key in _LENGTHS else 1.0 for key in free]
        prior = np.array([lookup(self._prior, key) for key in free])

        def named(scaled: Array) -> Values:
            return rest | dict(zip(free, (prior + scaled * typical).tolist(), strict=True))

        def residuals(scaled: Array) -> Array:
            errors = (self.errors(named(scaled)) / spreads).ravel()
            # Cauchy's loss, under which a bump or a skid counts for little.
            tamed = np.sign(errors) * 3 * np.sqrt(np.log1p((errors / 3) ** 2))
            return np.concatenate([tamed * np.sqrt(STRIDE / INDEPENDENT), scaled])

        def slopes(scaled: Array) -> Array:
            # Wide differences, since a delay passes a kink at every sample of the odometry.
            steps = 0.02 * np.eye(len(scaled))
            return np.array([residuals(scaled + step) - residuals(scaled - step) for step in steps]).T / 0.04

        guess, low, high = ((row - prior) / typical for row in (np.array([start[key] for key in free]), lower, upper))
        result = least_squares(
            residuals, np.clip(guess, low + 1e-3, high - 1e-3), slopes, bounds=(low, high), ftol=1e-3, max_nfev=15
        )
        uncertainty = 3 * typical * np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))
        cost = float(np.sum(result.fun[: -len(free)] ** 2))
        return Mounting(
            named(result.x), dict.fromkeys(self._held, 0.0) | dict(zip(free, uncertainty.tolist(), strict=True)), cost
        )
