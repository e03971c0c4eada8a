"""How far and how fast the car can go before it stops: the bound on the longitudinal chain.

The chain is linear, so each output is its nominal response, plus the response to the step in `g`, plus the worst that
the disturbances can add. These are summed tick by tick for as long as the car takes to stop. A bank of invariant
ellipsoids covers all time after that. docs/guarantee.md has the derivation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg import expm

from govnav.bounds import Bank, LinearSystem, lyapunov_bank
from govnav.chains import BESSEL, LEVELS, along_gains, closed_loop, stop_time
from govnav.control.actuators import decay, lead
from govnav.control.estimator import REST
from govnav.errors import InputError
from govnav.geometry import Array
from govnav.messages import ControllerState
from govnav.timing import LATE_TICKS, blind_time
from govnav.vehicle import Vehicle

REACH, COMMAND, ACCELERATION, JERK = range(4)
"""The outputs. `REACH` is where the car would coast to, relative to the old `g`; `COMMAND` is the commanded speed."""
HORIZON = 2.5
"""Stop times over which the response is summed."""
SYSTEM = LinearSystem(closed_loop(BESSEL), np.array([[0.0], [0.0], [BESSEL[0]]]), np.array([[1.0, 0.0, 0.0]]))
"""The chain with the stop time as its unit of time and the noise as its unit of length: the same for every car."""


class Travel(NamedTuple):
    """Bounds from now until the car is at rest, measured from its predicted position.

    `speeds[i]` (m/s) bounds the speed from half a spacing before station `i` on, and `reach` (m) the distance.
    The stations are true ones, and `reach` is as the odometry will show it.
    `noise` (m) bounds the error of the predicted position, and `braking` (m/s²) the deceleration.
    """

    speeds: Array
    reach: float
    noise: float
    braking: float


class Response(NamedTuple):
    """One level's chain. Per output and tick: the effects of the state, of unit noise and of unit drift.

    `powers` carry the state over so many ticks. The last column of `noise` and `drift` holds for all time.
    `scale` turns a state into one of `SYSTEM`, and `radii` are the outputs' extents on the ellipsoids `P`.
    """

    powers: Array
    state: Array
    noise: Array
    drift: Array
    scale: Array
    P: Array
    radii: Array


class Motor(NamedTuple):
    """What the bound needs of the vehicle file."""

    lag: float
    left: float
    dead_band: float
    gain_error: float
    time_error: float
    noise: float
    blind_time: float


class Outlook(NamedTuple):
    """The nominal future at a new level, for each tick at which the reference may take effect.

    A step in `g` makes the outputs `base + step * unit`, and the state at the horizon `end + step * unit_end`.
    `carry` is what unit noise may add by passing through the old level's gains until then.
    `origin` is the car's arc length less the old `g`.
    """

    response: Response
    base: Array
    unit: Array
    end: Array
    unit_end: Array
    carry: Array
    origin: float
    speed: float


class Along:
    """The longitudinal bound for one vehicle."""

    def __init__(self, vehicle: Vehicle, spacing: float) -> None:
        drive, period = vehicle.drive, 1 / vehicle.timing.rate
        self._vehicle, self._spacing, self._period = vehicle, spacing, period
        time_error = vehicle.timing.delay_error + drive.lag_error + lead(period, drive.lag)
        creep = REST * drive.forward * drive.lag
        noise = math.sqrt(2) * vehicle.odometry.position_error + time_error * drive.dead_band + creep
        left = decay(period, drive.lag)
        self._motor = Motor(drive.lag, left, drive.dead_band, drive.gain_error, time_error, noise, blind_time(vehicle))
        self._times = [stop_time(vehicle, level) for level in range(LEVELS)]
        self._soon = math.ceil(self._times[0] / period)
        self.use(lyapunov_bank(SYSTEM))

    def use(self, bank: Bank) -> None:
        """Bound the time beyond the horizon, and the effect of noise at rest, with this bank."""
        if bank.system != SYSTEM:
            raise InputError("the bank is not for the governor's system")
        self._bank = bank
        self._levels = [self._tabulate(level) for level in range(LEVELS)]

    def radius(self, state: Array, level: int) -> float:
        """Return how far (m) from `g` the smallest of the bank's ellipsoids that holds this error state reaches."""
        return self._motor.noise * math.sqrt(self._bank.bound(self.normalized(state, level)))

    def normalized(self, state: Array, level: int) -> Array:
        """Return (s - g, v, a) as a state of `SYSTEM`."""
        return np.asarray(state * self._levels[level].scale / self._motor.noise)

    def outlook(self, state: ControllerState, level: int) -> Outlook:
        """Return the nominal future of a controller that is given a reference at this level."""
        new, old = self._levels[level], self._levels[state.level]
        late = LATE_TICKS * self._period
        change = 2 * abs(BESSEL[0] / self._times[level] ** 3 - BESSEL[0] / self._times[state.level] ** 3)
        kick = change * np.array([late**3 / 6, late**2 / 2, late])
        origin = float(state.errors[6]) - state.g
        return Outlook(new, *_nominal(old, new, state.errors[:3], kick), origin, abs(state.speed))

    def steps(self, outlook: Outlook, top_speed: float, slip: float) -> tuple[float, float]:
        """Return the least and the largest step in `g` that keep speed, acceleration and jerk within their limits.

        `slip` bounds the relative difference between the speed along the path and the speed of the model.
        """
        drive, motor = self._vehicle.drive, self._motor
        speed = max(min(top_speed, outlook.speed + drive.acceleration * self._times[-1]), outlook.speed)
        unforeseen = motor.time_error * min(drive.acceleration, 3 * speed / self._times[0]) + motor.gain_error * speed
        drift, noise = unforeseen + (slip - motor.gain_error) * speed, motor.noise + unforeseen * motor.blind_time
        return _steps(outlook, np.array([np.inf, top_speed, drive.acceleration, drive.jerk]), noise, drift)

    def progress(self, outlook: Outlook, step: float) -> float:
        """Return how far (m) the nominal car gets in the next moments, by which levels are compared."""
        return float(outlook.base[0, REACH, self._soon] + step * outlook.unit[0, REACH, self._soon])

    def duration(self, level: int) -> float:
        """Return the time (s) within which the car is at rest."""
        return HORIZON * self._times[level] + self._motor.blind_time + 3 * self._motor.lag

    def bound(self, outlook: Outlook, step: float, slip: float, stations: int, drift: float = 0.0) -> Travel | None:
        """Return the bounds if `g` moves on by `step`, or None if they reach beyond so many stations.

        The odometry may lose `drift` metres in each. That disturbs the chain, and takes the car further than it shows.
        """
        spacing = self._spacing * (1 - min(drift, 0.5))
        speeds, reach, noise, braking = _bound(outlook, self._motor, step, slip + drift, spacing, stations)
        return Travel(speeds, reach, noise, braking) if len(speeds) else None

    def _tabulate(self, level: int) -> Response:
        """The measured state obeys `z+ = step @ z + e1 * (drift * period + noise+ - noise)`."""
        period, time, left = self._period, self._times[level], self._motor.left
        step = expm(closed_loop(along_gains(self._vehicle, level)) * period)
        command, jerk = (step[1] - [0, left, 0]) / (1 - left), (step[2] - [0, 0, 1]) / period
        outputs = np.array([[1.0, self._motor.lag, 0.0], command, [0.0, 0.0, 1.0], jerk])
        ticks = math.ceil(HORIZON * time / period) + LATE_TICKS
        powers, leap = np.eye(3)[None], step
        while len(powers) < 6 * ticks:
            powers, leap = np.concatenate([powers, powers @ leap]), leap @ leap
        state = np.einsum("oi,kij->okj", outputs, powers)

        pulse, true_position = state[:, :, 0], np.array([[1.0], [0.0], [0.0], [0.0]])
        changes = np.cumsum(np.abs(np.diff(pulse, prepend=true_position, axis=1)), axis=1)
        noise = np.hstack([true_position, np.abs(pulse) + changes])
        drift = np.hstack([np.zeros((4, 1)), period * np.cumsum(np.abs(pulse), axis=1)])
        noise, drift = (np.hstack([each[:, :ticks], each.max(axis=1, keepdims=True)]) for each in (noise, drift))

        scale = np.array([1.0, time, time**2])
        radii = np.sqrt(np.einsum("oi,nij,oj->no", outputs / scale, np.linalg.inv(self._bank.P), outputs / scale))
        noise[REACH, -1] = radii[:, REACH].min() + np.abs(pulse[REACH, ticks - 1 :]).max()
        tables = powers[:ticks], state[:, :ticks], noise, drift, scale, self._bank.P, radii
        return Response(*(np.array(table, order="C") for table in tables))


@njit(cache=True)
def _dot(row: Array, state: Array) -> float:
    return float(row[0] * state[0] + row[1] * state[1] + row[2] * state[2])


@njit(cache=True)
def _nominal(old: Response, new: Response, state: Array, kick: Array) -> tuple[Array, Array, Array, Array, Array]:
    ticks = len(new.powers)
    base, unit, carry = np.zeros((LATE_TICKS, 4, ticks)), np.zeros((LATE_TICKS, 4, ticks)), np.zeros((4, ticks + 1))
    end, unit_end, then = np.empty((LATE_TICKS, 3)), np.empty((LATE_TICKS, 3)), np.empty(3)
    for case in range(LATE_TICKS):
        late = case + 1
        for i in range(3):
            then[i] = _dot(old.powers[late, i], state)
        for i in range(3):
            end[case, i] = _dot(new.powers[ticks - 1 - late, i], then)
            unit_end[case, i] = -new.powers[ticks - 1 - late, i, 0]
        for output in range(4):
            for tick in range(late):
                base[case, output, tick] = _dot(old.state[output, tick], state)
            for tick in range(late, ticks):
                row = new.state[output, tick - late]
                base[case, output, tick] = _dot(row, then)
                unit[case, output, tick] = (1.0 if output == REACH else 0.0) - row[0]
                effect = abs(row[0]) * kick[0] + abs(row[1]) * kick[1] + abs(row[2]) * kick[2]
                carry[output, tick] = max(carry[output, tick], effect)
                carry[output, ticks] = max(carry[output, ticks], effect)
    return base, unit, end, unit_end, carry


@njit(cache=True)
def _steps(outlook: Outlook, limits: Array, noise: float, drift: float) -> tuple[float, float]:
    least, largest, response = -np.inf, np.inf, outlook.response
    for case in range(LATE_TICKS):
        for output in range(COMMAND, JERK + 1):
            for tick in range(outlook.base.shape[2]):
                base, unit = outlook.base[case, output, tick], outlook.unit[case, output, tick]
                if unit > 1e-9:
                    spread = noise * response.noise[output, tick] + drift * response.drift[output, tick]
                    largest = min(largest, (limits[output] - base - spread) / unit)
                    if output != COMMAND:
                        least = max(least, (-limits[output] - base) / unit)
                elif unit < -1e-9 and output != COMMAND:
                    largest = min(largest, (-limits[output] - base) / unit)
                    least = max(least, (limits[output] - base) / unit)
    return least, largest


@njit(cache=True)
def _tail(outlook: Outlook, step: float) -> Array:
    """Return each output's nominal bound beyond the horizon, by the ellipsoid that is best for it."""
    response, best, end = outlook.response, np.full(4, np.inf), np.empty((LATE_TICKS, 3))
    for case in range(LATE_TICKS):
        for i in range(3):
            end[case, i] = (outlook.end[case, i] + step * outlook.unit_end[case, i]) * response.scale[i]
    for index in range(len(response.P)):
        level = 0.0
        for case in range(LATE_TICKS):
            value = 0.0
            for i in range(3):
                for j in range(3):
                    value += end[case, i] * response.P[index, i, j] * end[case, j]
            level = max(level, value)
        for output in range(4):
            best[output] = min(best[output], response.radii[index, output] * math.sqrt(level))
    return best


@njit(cache=True)
def _bound(
    outlook: Outlook, motor: Motor, step: float, slip: float, spacing: float, stations: int
) -> tuple[Array, float, float, float]:
    response, ticks, speed = outlook.response, outlook.base.shape[2], outlook.speed
    high, tail = np.full((3, ticks + 1), -np.inf), _tail(outlook, step)
    fastest, hardest, braking = max(speed, tail[COMMAND]), tail[ACCELERATION], tail[ACCELERATION]
    for output in range(ACCELERATION + 1):
        high[output, ticks] = tail[output] + (step if output == REACH else 0.0)
        for case in range(LATE_TICKS):
            for tick in range(ticks):
                value = outlook.base[case, output, tick] + step * outlook.unit[case, output, tick]
                high[output, tick] = max(high[output, tick], value)
                if output == COMMAND:
                    fastest = max(fastest, value)
                elif output == ACCELERATION:
                    braking, hardest = max(braking, -value), max(hardest, abs(value))

    # The drift grows with the peaks of speed and acceleration, which grow with the drift: solve for it.
    by_noise = slip * (response.noise[COMMAND, ticks] + outlook.carry[COMMAND, ticks])
    by_noise += motor.time_error * (response.noise[ACCELERATION, ticks] + outlook.carry[ACCELERATION, ticks])
    by_drift = slip * response.drift[COMMAND, ticks] + motor.time_error * response.drift[ACCELERATION, ticks]
    loop = by_drift + by_noise * motor.blind_time
    if not loop < 1:
        return np.zeros(0), 0.0, 0.0, 0.0
    foreseen = (slip - motor.gain_error) * fastest * motor.blind_time  # The prediction knows of the path's geometry.
    drift = (slip * fastest + motor.time_error * hardest + by_noise * (motor.noise - foreseen)) / (1 - loop)
    noise = motor.noise - foreseen + drift * motor.blind_time
    braking += noise * (response.noise[ACCELERATION, ticks] + outlook.carry[ACCELERATION, ticks])
    braking += drift * response.drift[ACCELERATION, ticks]
    for output in range(COMMAND + 1):
        for tick in range(ticks + 1):
            high[output, tick] += noise * (response.noise[output, tick] + outlook.carry[output, tick])
            high[output, tick] += drift * response.drift[output, tick]

    # The car follows its command, and its position the point that it would coast to, each through the motor's lag.
    speeds, position, reach, last = np.zeros(stations), noise, 0.0, 0
    for tick in range(ticks + 1):
        reach = max(reach, max(high[REACH, tick], high[REACH, min(tick + 1, ticks)]) - outlook.origin)
        left = motor.left if tick < ticks else 0.0
        next_speed = left * speed + (1 - left) * max(high[COMMAND, tick], motor.dead_band)
        position = left * position + (1 - left) * reach
        if not 0 <= position / spacing < stations - 1.5:
            return np.zeros(0), 0.0, 0.0, 0.0
        last = int(position / spacing + 0.5)
        speeds[last] = max(speeds[last], speed, next_speed)
        speed = next_speed
    for station in range(last - 1, -1, -1):
        speeds[station] = max(speeds[station], speeds[station + 1])
    return speeds[: last + 1], reach, noise, braking
