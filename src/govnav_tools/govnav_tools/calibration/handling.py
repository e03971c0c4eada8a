"""Fitting the single-track model to how the car turned and slipped, at the speed that it truly had."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.events import beyond_limits
from govnav_tools.calibration.fit import SIGMAS, Fit, block_covariance
from govnav_tools.calibration.matching import Indices
from govnav_tools.calibration.model import follow, respond
from govnav_tools.calibration.single_track import Chassis, slip_and_turn
from govnav_tools.calibration.windows import Windows

STEP = 0.005
"""s, of the integration."""
SPAN = 0.09
"""s, the least length of a window. The tyres answer in less, so a longer one would blur them."""
SLIP_SCANS = 2.8
"""Periods of the lidar that a window of slip spans at least, to rise above the noise of the matches."""
MEMORY = 0.1
"""s for which the tyres remember what came before a window."""
SMOOTHING = 0.04
"""s, over which the measured speed corrects the motor's model. Noise in the acceleration would hide the transfer."""
SLOWEST = 0.2
"""The share of a drive's top speed below which it is not fitted: a motor that cogs is no tyre."""
LEAST_WINDOWS = 20
BACKLASH = 0.005
"""rad. The fitted backlash is a multiple of what this much would do."""


class Servo(NamedTuple):
    """From the command to the wheels' angle. The last three would otherwise pass for the tyres."""

    delay: float
    lag: float
    gain: float
    bias: float
    rate: float
    backlash: float = 0.0
    cubic: float = 0.0
    """A linkage is not linear: the wheels turn further by this times the cube of their angle."""


class Misalignment(NamedTuple):
    """What is left of the sensors' errors that would pass for the tyres: in m, rad and s."""

    lidar_x: float = 0.0
    lidar_yaw: float = 0.0
    speed_delay: float = 0.0


Values = dict[str, float]
# How far each value may well be from its start, and its limits.
_RANGES = {
    "rear_slip": (0.03, 0.0, 0.2),
    "front_slip": (0.03, 0.0, 0.2),
    "inertia": (0.3, 0.1, 2.0),
    "balance": (0.04, 0.3, 0.7),
    "transfer": (0.05, -0.1, 0.3),
    "scrub": (1.0, -3.0, 5.0),
    "front_push": (0.7, -2.0, 2.0),
    "rear_push": (0.5, -2.0, 2.0),
    "delay": (0.05, -0.05, 1.0),
    "lag": (0.05, 0.0, 2.0),
    "gain": (0.2, 0.1, 3.0),
    "bias": (0.05, -0.3, 0.3),
    "rate": (1.0, 0.01, 50.0),
    "backlash": (0.01, -0.1, 0.1),
    "cubic": (0.3, -1.0, 1.0),
    "lidar_x": (0.02, -0.5, 0.5),
    "lidar_yaw": (0.02, -0.2, 0.2),
    "speed_delay": (0.01, -0.1, 0.1),
}
_CERTIFIED_SCRUB = (1.0, -0.8, 0.45)  # The certifier lets turned wheels be softer by anything from 1 to 1 / cos³ δ.


@dataclass(frozen=True, eq=False)
class Handling:
    """The best values, by the names of the fields of `Chassis`, `Servo` and `Misalignment`, and their covariance."""

    values: Values
    covariance: Array

    def doubt(self, name: str) -> float:
        """Return a value's uncertainty."""
        return SIGMAS * float(np.sqrt(np.diag(self.covariance)[list(_RANGES).index(name)]))

    def estimate(self, quantity: Callable[[Chassis], float]) -> tuple[float, float]:
        """Return a quantity of the chassis, and its uncertainty."""
        best = quantity(chassis_of(self.values))
        nudged = [quantity(chassis_of(self.values | {name: self.values[name] + 1e-6})) for name in _RANGES]
        slopes = (np.array(nudged) - best) / 1e-6
        return best, SIGMAS * float(np.sqrt(slopes @ self.covariance @ slopes))


def chassis_of(values: Mapping[str, float]) -> Chassis:
    """Return the values that describe the chassis."""
    return Chassis(*(values[name] for name in Chassis._fields))


class Drive:
    """A drive's commands and true speed, on a grid of `times`. `fit` is its kinematic model."""

    def __init__(self, recording: Recording, windows: Windows, vehicle: Vehicle, fit: Fit) -> None:
        servo, found = vehicle.steering, fit.parameters
        self.wheelbase, (self._sent, speeds, angles) = vehicle.body.wheelbase, recording.commands.T
        self._angles = np.where((speeds != 0) | servo.at_rest, angles, 0.0).clip(-servo.right, servo.left)
        self.servo = Servo(found.delay, found.steering_lag, found.steering_gain, found.steering_bias, servo.rate)
        self.times = np.arange(windows.times[0], windows.times[-1], STEP)

        self.modelled_speed = respond(vehicle, found, fit.dead_band.best, recording.commands, self.times).speed
        surplus = np.diff(windows.distance - fit.motion.distance) / np.diff(windows.times) * windows.usable
        steps = np.searchsorted(windows.times, self.times, side="right") - 1
        self.speed = self.modelled_speed + gaussian_filter1d(surplus[steps], SMOOTHING / STEP)
        ordinary = windows.usable & ~beyond_limits(recording.odometry, vehicle, speeding_up=False)[1:]
        self._unfit = np.cumsum(~ordinary[steps] | (self.speed < SLOWEST * self.speed.max()))

        turns = np.diff(self.turned(self.servo), prepend=0.0) / BACKLASH
        self._loose = np.array(list(accumulate(turns.tolist(), lambda loose, turn: min(max(loose - turn, -1), 1))))

    def windows(self, times: Array, span: float) -> tuple[Indices, Indices]:
        """Return the first and last indices of windows between these times, in which the car drove forwards."""
        first = np.unique(times // (span / 2), return_index=True)[1]
        last = np.searchsorted(times, times[first] + span)
        first, last = first[last < len(times)], last[last < len(times)]
        starts, ends = times[first], times[last]
        clean = np.interp(starts - MEMORY, self.times, self._unfit) == np.interp(ends, self.times, self._unfit)
        kept = clean & (starts > self.times[0]) & (ends < self.times[-1]) & (ends - starts < span + 0.2)
        return first[kept], last[kept]

    def motion(self, values: Mapping[str, float]) -> Array:
        """Return the heading, and the way that the lidar takes the rear axle to have slipped, as running totals."""
        servo = Servo(*(values[name] for name in Servo._fields))
        angle = self.turned(servo)
        angle = (angle + servo.cubic * angle**3 + servo.backlash * self._loose).clip(-1.5, 1.5)
        speed = np.interp(self.times + values["speed_delay"], self.times, self.speed)
        aside, turn = slip_and_turn(chassis_of(values), self.wheelbase, speed, angle, STEP)
        aside = aside + values["lidar_x"] * turn + values["lidar_yaw"] * speed
        return np.asarray(cumulative_trapezoid([turn, aside], dx=STEP, initial=0))

    def turned(self, servo: Servo) -> Array:
        """Return the wheels' angle (rad) under a servo without backlash or a linkage's curve."""
        times = np.maximum(self.times - servo.delay, self._sent[0])
        return follow(self._sent, servo.gain * self._angles + servo.bias, servo.lag, servo.rate, times)


def fit_handling(drive: Drive, headings: Array, slips: Array) -> Handling | None:
    """Fit rows of (time, heading) and of (time, the way slipped to the left). None if too few were driven forwards."""
    channels = []
    slip_span = max(SPAN, SLIP_SCANS * float(np.median(np.diff(slips[:, 0]))))
    for (times, totals), span in ((headings.T, SPAN), (slips.T, slip_span)):
        first, last = drive.windows(times, span)
        if len(first) < LEAST_WINDOWS:
            return None
        channels.append((times[first], times[last], totals[last] - totals[first]))
    start = Chassis(0.01, 0.01, 0.8, 0.5, 0.04, 0.5, 0.3)._asdict() | drive.servo._asdict() | Misalignment()._asdict()
    prior = np.array([start[name] for name in _RANGES])
    typical, lower, upper = np.array(list(_RANGES.values())).T

    def named(scaled: Array) -> Values:
        return dict(zip(_RANGES, (prior + scaled * typical).tolist(), strict=True))

    def errors(scaled: Array) -> list[Array]:
        return [
            np.interp(ends, drive.times, total) - np.interp(starts, drive.times, total) - seen
            for (starts, ends, seen), total in zip(channels, drive.motion(named(scaled)), strict=True)
        ]

    def residuals(scaled: Array, spreads: list[float]) -> Array:
        weighed = np.concatenate([error / spread for error, spread in zip(errors(scaled), spreads, strict=True)])
        # Soft L1, under which a bump counts for little.
        return np.append(weighed * np.sqrt(2 / (1 + np.sqrt(1 + (weighed / 3) ** 2))), scaled)

    limits = (lower - prior) / typical, (upper - prior) / typical
    scaled = np.zeros(len(prior)).clip(limits[0] + 1e-3, limits[1] - 1e-3)
    for evaluations in (4, 12):  # Each pass weighs the two channels by their spread.
        # Windows overlap by half, so each counts as half a measurement.
        spreads = [np.sqrt(2) * 1.48 * float(np.median(np.abs(error))) + 1e-5 for error in errors(scaled)]
        result = least_squares(residuals, scaled, bounds=limits, ftol=3e-3, max_nfev=evaluations, args=(spreads,))
        scaled = result.x
    times, count = np.concatenate([starts for starts, _, _ in channels]), len(prior)
    covariance = block_covariance(result.jac[:-count], result.fun[:-count], times, np.ones(count))
    return Handling(named(scaled), covariance * np.outer(typical, typical))


def as_certified(
    drive: Drive, handling: Handling, windows: Windows, fit: Fit, held: Collection[str]
) -> tuple[Fit, Array]:
    """Return the drive's fit with the measured tyres, under a servo that has only what the vehicle file can state.

    Its gain and bias are chosen for a small worst error, unless they are `held`, since that error is the play.
    Backwards the certifier counts on no slip, so also return by how much (rad) the tyres changed each step there.
    """
    chassis, speed = Chassis(*chassis_of(handling.values)[:5]), drive.modelled_speed
    free = [name for name in ("gain", "bias") if f"steering_{name}" not in held]
    lengths = windows.sum(np.abs(np.diff(fit.motion.distance))) / drive.wheelbase + 0.5

    def turned(values: Array) -> tuple[Array, Array, Array]:
        scrub, *servo = values.tolist()
        angle = drive.turned(drive.servo._replace(**dict(zip(free, servo, strict=True))))
        curvature = np.tan(angle) / drive.wheelbase
        rate = slip_and_turn(chassis._replace(scrub=scrub), drive.wheelbase, speed, angle, STEP)[1]
        totals = cumulative_trapezoid([rate, np.abs(rate - speed * curvature) * (speed < 0)], dx=STEP, initial=0)
        curvature, heading, backwards = (np.interp(windows.times, drive.times, row) for row in (curvature, *totals))
        return curvature, heading, np.diff(backwards)

    def angles(values: Array) -> Array:
        _, heading, slack = turned(values)
        return np.maximum(np.abs(windows.change(windows.heading - heading)) - windows.sum(slack), 0.0) / lengths

    values = np.array([0.0, *(getattr(drive.servo, name) for name in free)])
    usual = float(np.quantile(angles(values), 0.9)) + 1e-6
    typical, *limits = np.array([_CERTIFIED_SCRUB, *(_RANGES[name] for name in free)]).T
    options = {"bounds": limits, "x_scale": typical, "ftol": 1e-2, "max_nfev": 10}
    values = least_squares(lambda each: (angles(each) / usual) ** 2, values, **options).x
    curvature, heading, slack = turned(values)
    found = {f"steering_{name}": value for name, value in zip(free, values[1:].tolist(), strict=True)}
    motion = fit.motion._replace(curvature=curvature, heading=heading)
    return replace(fit, parameters=fit.parameters._replace(**found), motion=motion), slack
