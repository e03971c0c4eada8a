"""How far the longitudinal chain can be from its profile at each tick.

The error is a sum of responses. Those to noise and to drift each stay in an invariant ellipsoid from its bank, which is
scaled at each tick by the disturbance so far. docs/guarantee.md has the proof.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.path.stop import Drivetrain
from govnav.vehicle.timing import LATE_TICKS

COAST, COMMAND, ACCELERATION = range(3)
"""The errors that are bounded: of the place that the car would coast to, of the commanded speed, and of its change."""
LOW, HIGH = range(2)
"""The two sides of an error, and of the slips: by how much the car may be slower along the path, and faster."""


class Response(NamedTuple):
    """How each error answers.

    `by_noise` is its extent on an ellipsoid of `NOISE`, per metre of noise, and `by_drift` that on one of `DRIFT`, per
    m/s. `fading` is what a tick leaves of the latter's level. `by_start[k]` bounds, from tick `k` on, the effects of
    a metre and of a m/s by which the chain is off the profile when it takes it up. A tick takes the chain's state `z`
    to `step @ (z, drift)`, and its errors are `outputs @ z`.
    """

    by_noise: Array
    by_drift: Array
    fading: Array
    by_start: Array
    step: Array
    outputs: Array


class Motor(NamedTuple):
    """What the bound needs of the vehicle file.

    `handover` (m/s) is the controller's tolerance for a new profile, and `finish` (m) the most that it takes off the
    coasting. `creep` (m) is the most that it adds, to keep the wheels turned.
    """

    dead_band: float
    gain_error: float
    time_error: float
    noise: float
    blind_time: float
    braking: float
    handover: float
    finish: float
    creep: float


class Past(NamedTuple):
    """The car's modelled speed (m/s) now, and its highest speed, braking and speeding up (m/s²) of late.

    The chain is `ahead` (m) of the car by what coasting and pulses still owe.
    """

    ahead: float
    speed: float
    fastest: float
    slowing: float
    speeding: float


@kernel
def recall(commands: Array, ahead: float, speed: float, acceleration: float, period: float) -> Past:
    """Return the past of a car with this speed and acceleration, from the controller's recent commands."""
    fastest, slowing, speeding, later = speed, max(-acceleration, 0.0), max(acceleration, 0.0), speed
    for tick in range(len(commands) - 1, -1, -1):
        earlier = abs(commands[tick, 3])
        fastest, change, later = max(fastest, earlier), (later - earlier) / period, earlier
        slowing, speeding = max(slowing, -change), max(speeding, change)
    return Past(ahead, speed, fastest, slowing, speeding)


class _Extra(NamedTuple):
    """A guess at the most that the feedback adds to the profile's speed (m/s) and acceleration (m/s²).

    `drift` (m/s) is one at the disturbance.
    """

    speed: float
    slope: float
    drift: float


class Deviation(NamedTuple):
    """`ranges[tick, error]` holds both sides of each error through each tick of a profile.

    `noise` (m) and `drift` (m/s) bound the disturbances, and `coasting` (m) what they do to either side once parked.
    """

    ranges: Array
    noise: float
    drift: float
    coasting: tuple[float, float]


class _Takeup(NamedTuple):
    """How the chain takes a profile up: off it by `ahead` (m) and `mismatch` (m/s), under `noise` (m) and `slip`."""

    noise: float
    ahead: float
    mismatch: float
    slip: float


@kernel
def _take_up(
    motor: Motor,
    train: Drivetrain,
    speeds: Array,
    slopes: Array,
    past: Past,
    slips: Array,
    extra: _Extra,
    spacing: float,
) -> _Takeup:
    """Bound the measurement's error, and what the chain loses on the profile until the reference arrives."""
    period, recent = train.period, max(past.slowing, past.speeding)
    fastest, hardest = max(speeds.max() + extra.speed, past.fastest), max(slopes.max() + extra.slope, recent)
    noise = motor.noise + (motor.gain_error * fastest + motor.time_error * hardest) * motor.blind_time
    noise += extra.drift * period

    # Until the reference arrives, the car follows another, with which it shares the speed at both ends.
    late = (LATE_TICKS - 0.5) * period
    mismatch = motor.handover if speeds[0] > 0 else min(motor.handover, speeds[: LATE_TICKS + 2].max())
    apart = mismatch * late / 2 + min(hardest, train.jerk * late) * late**2 / 2
    slip = slips[min(int((past.ahead + noise + fastest * (late + period)) / spacing) + 1, len(slips) - 1)].max()
    ahead = apart + (slip * fastest + motor.time_error * max(slopes[:LATE_TICKS].max(), recent)) * late
    if speeds[0] == 0:  # A parked chain may still be finishing the last stop.
        ahead += min(motor.finish, train.lag * past.speed)
    return _Takeup(noise, ahead, mismatch, slip)


@leaf
def _respond(response: Response, takeup: _Takeup, drift: Interval, tick: int, states: Array, ranges: Array) -> None:
    """Fill in one tick's errors.

    The chain answers the drift's middle exactly, in `states[0]`. About that lie the free response, and the extents of
    the noise's ellipsoid and of the one for the rest of the drift, whose levels are `states[1]`. Those follow
    `V' = fading V + (1 - fading) rest²`. The chain may not have taken the profile up in the first ticks.
    """
    known = (drift.low + drift.high) / 2 if tick > LATE_TICKS else 0.0
    rest, (a, b, c), step = max(drift.high - known, known - drift.low), states[0], response.step
    for row in range(3):
        states[0, row] = step[row, 0] * a + step[row, 1] * b + step[row, 2] * c + step[row, 3] * known
    for output in range(3):
        fading, before, (p, q, r) = response.fading[output], states[1, output], response.outputs[output]
        states[1, output] = level = before * (1.0 if tick <= LATE_TICKS else fading) + (1 - fading) * rest**2
        start = response.by_start[min(max(tick - LATE_TICKS, 0), len(response.by_start) - 1), output]
        extent = start[0] * takeup.ahead + start[1] * takeup.mismatch + response.by_noise[output] * takeup.noise
        extent += response.by_drift[output] * math.sqrt(max(before, level))
        one, other = p * a + q * b + r * c, p * states[0, 0] + q * states[0, 1] + r * states[0, 2]
        ranges[output, LOW], ranges[output, HIGH] = min(one, other) - extent, max(one, other) + extent


@kernel
def deviate(
    response: Response, motor: Motor, train: Drivetrain, speeds: Array, past: Past, slips: Array, spacing: float
) -> Deviation:
    """Bound the errors about a profile.

    The feedback adds to the speed and the acceleration, and so to the drift that it answers. Any guess at its size
    holds if the bound that follows from the guess is no larger.
    """
    period, lag, count = train.period, train.lag, len(speeds)
    slopes, ranges, states, extra = np.zeros(count), np.zeros((count, 3, 2)), np.zeros((2, 3)), _Extra(0.0, 0.0, 0.0)
    for tick in range(count - 1):
        slopes[tick] = abs(speeds[tick + 1] - speeds[tick]) / period
    slopes[count - 1] = speeds[count - 1] * (1 - train.left) / period
    for _ in range(12):
        takeup = _take_up(motor, train, speeds, slopes, past, slips, extra, spacing)
        states[:], recalled, coasting = 0.0, max(past.slowing, past.speeding), abs(past.speed - speeds[0])
        planned, error, found = past.ahead, 2 * takeup.noise + takeup.ahead, _Extra(0.0, 0.0, 0.0)
        slower = faster = takeup.slip
        for tick in range(count):
            wanted = max(speeds[tick], speeds[min(tick + 1, count - 1)])
            slope, speed = max(slopes[tick], slopes[max(tick - 1, 0)]) + extra.slope, wanted + extra.speed + coasting
            planned += period * wanted
            # The car is short of where it would coast to by its own speed, which a running chain keeps up.
            behind = extra.speed + coasting + motor.dead_band if tick < count - 1 else speed
            station = min(int((planned + error + lag * behind + period * speed) / spacing) + 1, len(slips) - 1)
            slower, faster = max(slower, slips[station, LOW]), max(faster, slips[station, HIGH])
            late = motor.time_error * max(slope, recalled)
            drift, errors = Interval(-slower * speed - late, faster * speed + late), ranges[tick]
            _respond(response, takeup, drift, tick, states, errors)
            recalled, coasting = slope + train.left * (recalled - slope), train.left * coasting
            error = max(errors[COAST, HIGH], 0.0)
            found = _Extra(
                max(found.speed, -errors[COMMAND, LOW], errors[COMMAND, HIGH]),
                max(found.slope, -errors[ACCELERATION, LOW], errors[ACCELERATION, HIGH]),
                max(found.drift, -drift.low, drift.high),
            )

        if found.speed <= extra.speed and found.slope <= extra.slope and found.drift <= extra.drift:
            # Once the chain has parked, nothing corrects the last of the drift.
            speed = speeds[count - 1] + extra.speed + coasting
            late = motor.time_error * (speed + lag * recalled)
            return Deviation(
                ranges, takeup.noise, found.drift, (slower * lag * speed + late, faster * lag * speed + late)
            )
        extra = _Extra(
            1.15 * max(found.speed, extra.speed),
            1.15 * max(found.slope, extra.slope),
            1.15 * max(found.drift, extra.drift),
        )
    return Deviation(np.full((count, 3, 2), np.inf), np.inf, np.inf, (np.inf, np.inf))
