"""The lidar's mounting and clock, and the errors of the wheels, under which wheels and matches agree best."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav.vehicle.plausibility import lookup
from govnav_tools.calibration.events import locks, overlaps
from govnav_tools.calibration.keys import Values, trial
from govnav_tools.calibration.lidar import least_stamp_delay
from govnav_tools.calibration.matching import Trace, between, chords, compose, poses_at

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
_SHIFTS = np.linspace(-0.4, 0.4, 21)
_LENGTHS = ("lidar.x", "lidar.y")
_SECTIONS = ("lidar.", "wheels.")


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
    # A heading that is early looks like a lidar that is late, so each explanation gets a start of its own.
    late = problem.search(start | {"wheels.delay": 0.0, "wheels.lag": 0.0}, "lidar.stamp_delay", _SHIFTS)
    lagging = start | {"wheels.delay": start["wheels.delay"] or 0.08, "wheels.lag": start["wheels.lag"] or 0.06}
    fits = [Mounting(late, {}, 0.0), Mounting(problem.search_commanded(lagging), {}, 0.0)]
    # Against a commanded heading only changes of speed show the lidar's clock. A motor reports those late, and wheels
    # that spin report them early. So unless the drive shows much, the stamp stays within a turn of the driver's own.
    least = least_stamp_delay([trace.recording for trace in traces], vehicle)
    causal = {"lidar.stamp_delay": (0.5 / vehicle.lidar.rate, least, 0.6)}
    for _ in range(2):
        spreads = np.minimum(*(problem.spreads(fit.values) for fit in fits))
        fits = [
            problem.solve(_COMMON | own, fit.values, unused, spreads)
            for own, fit in zip((_MEASURED_HEADING, _COMMANDED_HEADING | causal), fits, strict=True)
        ]
    measured, commanded = fits
    early = commanded.values["wheels.delay"] + commanded.values["wheels.lag"]
    better = 1.5 if _looks_computed(traces) else 0.75
    return commanded if commanded.cost < better * measured.cost and early > 0.025 else measured


def _looks_computed(traces: Sequence[Trace]) -> bool:
    """Whether the odometry often keeps its curvature exactly while its speed changes, as no sensor of turning does."""
    kept = []
    for trace in traces:
        _, dx, dy, turn, _ = np.diff(trace.recording.odometry, axis=0).T
        length = np.hypot(dx, dy)
        curvature = turn / np.maximum(length, 1e-9)
        judged = (length[1:] > length.mean() / 2) & (np.abs(np.diff(length)) > 0.002 * length[1:]) & (turn[1:] != 0)
        kept.append((np.abs(np.diff(curvature)) < 1e-4 * np.abs(curvature[1:]))[judged])
    return bool(np.concatenate(kept).sum() > max(0.05 * sum(map(len, kept)), 10))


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
        # A car that slides on locked wheels stops after they do, which would pass for a late lidar.
        rolling = np.concatenate(
            [
                ~overlaps(trace.stamps[first], trace.stamps[last], locks(trace.wheels(prior)))
                for trace, first, last in self._windows
            ]
        )
        self._shown = np.column_stack([whole, across, np.ones(len(whole))]) * rolling[:, None]
        # A fit changes one value at a time, and so leaves either the matches or the wheels as they were.
        self._matched, self._wheels = lru_cache(4)(self._match), lru_cache(4)(self._reckon)

    def errors(self, values: Values) -> Array:
        """Return each window's move by the matches, less that by the wheels."""
        lidar, wheels = (tuple(item for item in values.items() if item[0].startswith(name)) for name in _SECTIONS)
        moves = [
            matched - chords(poses_at(rows, times), first, last)
            for (times, matched), rows, (_, first, last) in zip(
                self._matched(lidar), self._wheels(wheels), self._windows, strict=True
            )
        ]
        return np.vstack(moves) * self._shown

    def _match(self, values: tuple[tuple[str, float], ...]) -> list[tuple[Array, Array]]:
        car = trial(self._prior, dict(values))
        axles = [(*trace.axle(car), first, last) for trace, first, last in self._windows]
        return [(times, chords(poses, first, last)) for times, poses, first, last in axles]

    def _reckon(self, values: tuple[tuple[str, float], ...]) -> list[Array]:
        car = trial(self._prior, dict(values))
        return [trace.wheels(car) for trace, _, _ in self._windows]

    def search(self, values: Values, key: str, shifts: Array, axes: slice = slice(3)) -> Values:
        """Return the values with the best of these shifts (s) of a time. Far from that, all changes pass for bumps."""
        spreads, tries = self.spreads(values), [values | {key: values[key] + shift} for shift in (0.0, *shifts)]
        costs = np.array([np.abs(self.errors(each) / spreads)[:, axes].mean() for each in tries])
        return tries[costs.argmin() if costs.min() < 0.97 * costs[0] else 0]

    def search_commanded(self, values: Values) -> Values:
        """Return a start for a heading that is computed: the distance shows the clock, and then the turn the delay."""
        values = self.search(values, "lidar.stamp_delay", _SHIFTS, slice(1))
        return self.search(values, "wheels.delay", _SHIFTS[-values["wheels.delay"] < _SHIFTS], slice(2, 3))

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
