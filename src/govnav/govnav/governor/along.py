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
from govnav.control.actuators import decay, lead
from govnav.control.chains import along_gains, closed_loop, stop_time
from govnav.control.estimator import REST
from govnav.control.timing import LATE_TICKS, blind_time
from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle

REACH, COMMAND, ACCELERATION, JERK = range(4)
"""The outputs. `REACH` is where the car would coast to, relative to the old `g`; `COMMAND` is the commanded speed."""
HORIZON = 2.5
"""Stop times over which the response is summed."""


class Travel(NamedTuple):
    """Bounds from now until the car is at rest, measured from its predicted position.

    `speeds[i]` (m/s) bounds the speed from half a spacing before station `i` on, and `reach` (m) the distance.
    `noise` (m) bounds the error of the predicted position, and `braking` (m/s²) the deceleration.
    """

    speeds: Array
    reach: float
    noise: float
    braking: float


class Response(NamedTuple):
    """Per output and tick: the effects of the state, of a unit step in `g`, of unit noise and of unit drift.

    The step comes between one and `LATE_TICKS` ticks from now, so it has a lower and an upper envelope.
    The last column of `noise` and `drift` holds for all time.
    """

    state: Array
    step_low: Array
    step_high: Array
    noise: Array
    drift: Array


class Motor(NamedTuple):
    """What the bound needs of the vehicle file."""

    lag: float
    left: float
    dead_band: float
    gain_error: float
    time_error: float
    noise: float
    blind_time: float


class Tail(NamedTuple):
    """The state at the horizon (from the state now, and from each possible step), and the bank that bounds the rest."""

    state: Array
    steps: Array
    P: Array
    radii: Array


class Along:
    """The longitudinal bound for one vehicle."""

    def __init__(self, vehicle: Vehicle, spacing: float) -> None:
        drive, period, gains = vehicle.drive, 1 / vehicle.timing.rate, along_gains(vehicle)
        self._vehicle, self._spacing = vehicle, spacing
        time_error = vehicle.timing.delay_error + drive.lag_error + lead(period, drive.lag)
        creep = REST * drive.forward * drive.lag
        noise = math.sqrt(2) * vehicle.odometry.position_error + time_error * drive.dead_band + creep
        left = decay(period, drive.lag)
        self._motor = Motor(drive.lag, left, drive.dead_band, drive.gain_error, time_error, noise, blind_time(vehicle))

        step = expm(closed_loop(gains) * period)
        command, jerk = (step[1] - [0, left, 0]) / (1 - left), (step[2] - [0, 0, 1]) / period
        self._outputs = np.array([[1.0, drive.lag, 0.0], command, [0.0, 0.0, 1.0], jerk])
        self._ticks = math.ceil(HORIZON * stop_time(vehicle) / period)
        powers = [np.eye(3)]
        for _ in range(10 * self._ticks):
            powers.append(step @ powers[-1])
        self._powers = np.array(powers)
        self._response = _tabulate(self._outputs, self._powers, self._ticks, period)
        self.system = LinearSystem(closed_loop(gains), np.array([[0], [0], [gains[0] * noise]]), self._outputs[:1])
        self.use(lyapunov_bank(self.system))

    def use(self, bank: Bank) -> None:
        """Bound the time beyond the horizon, and the effect of noise at rest, with this bank."""
        if bank.system != self.system:
            raise InputError("the bank is not for the governor's system")
        self.bank = bank
        radii = np.sqrt(np.einsum("oi,nij,oj->no", self._outputs, np.linalg.inv(bank.P), self._outputs))
        steps = -self._powers[self._ticks - LATE_TICKS : self._ticks, :, 0]
        self._tail = Tail(self._powers[self._ticks].copy(), steps.copy(), np.array(bank.P), radii.copy())
        first_error = abs(self._response.state[REACH, -1, 0]) + np.abs(self._powers[self._ticks :, 0, 0]).max()
        self._response.noise[REACH, -1] = radii[:, REACH].min() / self._motor.noise + first_error

    def largest_step(self, state: Array, top_speed: float, slip: float) -> float:
        """Return the largest step in `g` that keeps speed, acceleration and jerk within their limits.

        `slip` bounds the relative difference between the speed along the path and the speed of the model.
        """
        drive, motor = self._vehicle.drive, self._motor
        speed = max(top_speed, state[1])
        acceleration = min(drive.acceleration, 3 * speed / stop_time(self._vehicle))
        drift = slip * speed + motor.time_error * acceleration
        noise = motor.noise + (drift - (slip - motor.gain_error) * speed) * motor.blind_time
        limits = np.array([np.inf, top_speed, drive.acceleration, drive.jerk])
        return float(_largest_step(self._response, state, limits, noise, drift))

    def bound(self, state: Array, speed: float, step: float, slip: float, stations: int) -> Travel | None:
        """Return the bounds for a car at `speed` whose `g` moves on by `step`, or None if they exceed `stations`."""
        speeds, reach, noise, braking = _bound(
            self._response, self._tail, self._motor, state, speed, step, slip, self._spacing, stations
        )
        return Travel(speeds, reach, noise, braking) if len(speeds) else None


def _tabulate(outputs: Array, powers: Array, ticks: int, period: float) -> Response:
    """The measured state obeys `z+ = step @ z + e1 * (drift * period + noise+ - noise)`."""
    state = np.einsum("oi,kij->okj", outputs, powers)
    pulse = state[:, :, 0]
    true_position = np.array([[1.0], [0.0], [0.0], [0.0]])
    steps = [np.pad(true_position - pulse, ((0, 0), (late, 0)))[:, : ticks + 1] for late in range(1, LATE_TICKS + 1)]
    changes = np.cumsum(np.abs(np.diff(pulse, prepend=true_position, axis=1)), axis=1)
    noise = np.hstack([true_position, np.abs(pulse) + changes])
    drift = np.hstack([np.zeros((4, 1)), period * np.cumsum(np.abs(pulse), axis=1)])
    noise, drift = (np.hstack([each[:, : ticks + 1], each.max(axis=1, keepdims=True)]) for each in (noise, drift))
    return Response(state[:, : ticks + 1].copy(), np.min(steps, axis=0), np.max(steps, axis=0), noise, drift)


@njit(cache=True)
def _largest_step(response: Response, state: Array, limits: Array, noise: float, drift: float) -> float:
    largest = np.inf
    for output in range(COMMAND, JERK + 1):
        for tick in range(response.state.shape[1]):
            row = response.state[output, tick]
            nominal = row[0] * state[0] + row[1] * state[1] + row[2] * state[2]
            spread = noise * response.noise[output, tick] + drift * response.drift[output, tick]
            if response.step_high[output, tick] > 1e-9:
                largest = min(largest, (limits[output] - nominal - spread) / response.step_high[output, tick])
            if output != COMMAND and response.step_low[output, tick] < -1e-9 and nominal > -limits[output]:
                largest = min(largest, (limits[output] + nominal) / -response.step_low[output, tick])
    return max(largest, 0.0)


@njit(cache=True)
def _tail_radii(tail: Tail, state: Array, step: float) -> Array:
    """Return each output's bound beyond the horizon, without disturbance, by the ellipsoid that is best for it."""
    ends = np.empty((len(tail.steps), 3))
    for late in range(len(ends)):
        for i in range(3):
            row = tail.state[i]
            ends[late, i] = row[0] * state[0] + row[1] * state[1] + row[2] * state[2] + step * tail.steps[late, i]
    best = np.full(4, np.inf)
    for index in range(len(tail.P)):
        level = 0.0
        for late in range(len(ends)):
            value = 0.0
            for i in range(3):
                for j in range(3):
                    value += ends[late, i] * tail.P[index, i, j] * ends[late, j]
            level = max(level, value)
        for output in range(4):
            best[output] = min(best[output], tail.radii[index, output] * math.sqrt(level))
    return best


@njit(cache=True)
def _bound(
    response: Response,
    tail: Tail,
    motor: Motor,
    state: Array,
    speed: float,
    step: float,
    slip: float,
    spacing: float,
    stations: int,
) -> tuple[Array, float, float, float]:
    ticks = response.state.shape[1]
    high = np.empty((3, ticks + 1))
    radii = _tail_radii(tail, state, step)
    fastest, hardest, braking = max(speed, radii[COMMAND]), radii[ACCELERATION], radii[ACCELERATION]
    for output in range(ACCELERATION + 1):
        high[output, ticks] = radii[output] + (step if output == REACH else 0.0)
        for tick in range(ticks):
            row = response.state[output, tick]
            nominal = row[0] * state[0] + row[1] * state[1] + row[2] * state[2]
            high[output, tick] = nominal + step * response.step_high[output, tick]
            if output == COMMAND:
                fastest = max(fastest, high[output, tick])
            elif output == ACCELERATION:
                braking = max(braking, -nominal - step * response.step_low[output, tick])
                hardest = max(hardest, braking, high[output, tick])

    # The drift grows with the peaks of speed and acceleration, which grow with the drift: solve for it.
    by_noise = slip * response.noise[COMMAND, ticks] + motor.time_error * response.noise[ACCELERATION, ticks]
    by_drift = slip * response.drift[COMMAND, ticks] + motor.time_error * response.drift[ACCELERATION, ticks]
    loop = by_drift + by_noise * motor.blind_time
    if not loop < 1:
        return np.zeros(0), 0.0, 0.0, 0.0
    foreseen = (slip - motor.gain_error) * fastest * motor.blind_time  # The prediction knows of the path's geometry.
    drift = (slip * fastest + motor.time_error * hardest + by_noise * (motor.noise - foreseen)) / (1 - loop)
    noise = motor.noise - foreseen + drift * motor.blind_time
    braking += noise * response.noise[ACCELERATION, ticks] + drift * response.drift[ACCELERATION, ticks]

    # The car follows its command, and its position the point it would coast to, each through the motor's lag.
    speeds = np.zeros(stations)
    origin = state[0] + motor.lag * (state[1] - speed)
    position, reach = noise, 0.0
    for tick in range(ticks + 1):
        command = high[COMMAND, tick] + noise * response.noise[COMMAND, tick] + drift * response.drift[COMMAND, tick]
        for then in range(tick, min(tick + 1, ticks) + 1):
            spread = noise * response.noise[REACH, then] + drift * response.drift[REACH, then]
            reach = max(reach, high[REACH, then] + spread - origin)
        left = motor.left if tick < ticks else 0.0
        next_speed = left * speed + (1 - left) * max(command, motor.dead_band)
        position = left * position + (1 - left) * reach
        if not position / spacing + 1.5 < stations:
            return np.zeros(0), 0.0, 0.0, 0.0
        last = int(position / spacing + 0.5)
        speeds[last] = max(speeds[last], speed, next_speed)
        speed = next_speed
    for station in range(last - 1, -1, -1):
        speeds[station] = max(speeds[station], speeds[station + 1])
    return speeds[: last + 1], reach, noise, braking
