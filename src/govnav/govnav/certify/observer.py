"""The model's state at the newest measurement, from the commands that were sent and the turning that was seen.

The car's slip is a lag of its curvature. The commands bound that curvature, and so do the measured headings. Each
gives an interval for the model's slip, and the observer keeps what lies in both.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from govnav.certify.car import Car, Sensors
from govnav.certify.disturbance import Disturbance, Errors, disturb, wheels_error
from govnav.certify.single_track import after, fading, lags_in, roll
from govnav.certify.types import Lags
from govnav.compiled import kernel, leaf
from govnav.geometry import Array

STAMP, SPEED_COMMAND, STEERING_COMMAND, SPEED, STEERING = range(5)
"""The columns of the controller's recent commands."""
SEEN, LOST, NOISY = range(len(Lags._fields), len(Lags._fields) + 3)
"""What follows the `Lags` in the observer's memory: the slip by the measured turning, what drift has added to that,
and the share of the heading's noise that it holds."""


@kernel
def pieces(commands: Array, first: float, last: float) -> Array:
    """Return rows of (duration, speed, wheel angle) for what was commanded between two times.

    Before the oldest command, that one holds.
    """
    rows, count = np.empty((len(commands), 3)), 0
    for index in range(len(commands)):
        began = max(commands[index, STAMP], first) if index else first
        ended = min(commands[index + 1, STAMP], last) if index + 1 < len(commands) else last
        if ended - began > 1e-6:
            rows[count, 0] = ended - began
            rows[count, 1], rows[count, 2] = commands[index, SPEED_COMMAND], commands[index, STEERING_COMMAND]
            count += 1
    return rows[:count]


@leaf
def _actuators(car: Car, commands: Array, time: float, memory: Array) -> None:
    """Take the speed and the wheel angle at a time from the controller's own model."""
    row = len(commands) - 1
    while row and commands[row, STAMP] > time:
        row -= 1
    since, speed, angle = max(time - commands[row, STAMP], 0.0), commands[row, 1], commands[row, 2]
    memory[0] = speed + (commands[row, SPEED] - speed) * (fading(since, car.drive.lag)[0] if since else 1.0)
    memory[4] = angle + (commands[row, STEERING] - angle) * (fading(since, car.servo.lag)[0] if since else 1.0)


@leaf
def extremes(car: Car, speed: float) -> tuple[float, float]:
    """Return the most curvature (1/m) and slip (rad) that the lock and the grip allow at a speed (m/s)."""
    load = min(car.tyres.grip, speed**2 * math.tan(max(car.lock.high, -car.lock.low)) / car.wheelbase)
    curvature = min(2 * car.tyres.grip / (speed**2 + 1e-9), math.tan(car.lock.high - car.lock.low) / car.wheelbase)
    return curvature, load * car.tyres.slip.high


@kernel
def observe(
    assumed: Sequence[tuple[Car, Sensors]],
    memory: Array,
    commands: Array,
    first: float,
    last: float,
    turned: float,
    lost: float,
) -> None:
    """Move the `memory` on between two times of the commands, in which the car was seen to turn by `turned` (rad).

    That is right to the heading's noise at each end, and to `lost` (rad).
    """
    car, sensors = assumed[0]
    _actuators(car, commands, first, memory)
    lags, rows, none = lags_in(memory), pieces(commands, first, last), Errors(False, 0.0, 0.0, 0.0, 0.0, 0.0)
    seen, kept, share, least, modelled = memory[SEEN], 1.0, 0.0, 1.0, 0.0
    for index in range(len(rows)):
        time, speed, angle = rows[index]
        rolled = roll(car, lags, time, speed, angle, 0.0)
        step, wheels = rolled.step, wheels_error(car, lags, rolled, none, angle)
        disturbance = disturb(car, lags, rolled, 0.0, wheels)
        if not disturbance.curvature < math.inf:  # The model can tell nothing, until the car has slowed.
            curvature, slip = extremes(car, rolled.motor.mean)
            curvature, slip = curvature + abs(rolled.turn.last_curvature), slip + abs(rolled.turn.last_slip)
            disturbance = Disturbance(curvature, slip, curvature, slip, car.tyres.grip)
        built = (1 - step.slip_kept) * step.slip_length
        doubt = step.slip_kept * lags.slip_doubt + built * disturbance.curvature
        lags = after(lags, rolled, disturbance.last_curvature, disturbance.last_slip, doubt)
        seen, kept = step.slip_kept * seen + built * rolled.turn.curvature, kept * step.slip_kept
        share, least = max(share * step.slip_kept, step.slip_mean), min(least * step.slip_kept, step.slip_mean)
        modelled += rolled.motor.mean * time * rolled.turn.curvature

    # A turn that the model missed has left between `least` and `share` of itself as slip.
    missed = (turned - modelled) * (-1.0 if lags.speed < 0 else 1.0)
    memory[SEEN] = seen + (share + least) / 2 * missed
    memory[LOST] = kept * memory[LOST] + share * lost + abs(share - least) / 2 * abs(missed)
    memory[NOISY] = max(kept * memory[NOISY], share)
    doubt = memory[LOST] + 2 * sensors.heading * memory[NOISY]
    lows = lags.slip - lags.slip_doubt, memory[SEEN] - doubt
    highs = lags.slip + lags.slip_doubt, memory[SEEN] + doubt
    low, high = max(lows), min(highs)
    if low > high:  # An assumption has failed, which is the monitors' to report. Either may be the right one.
        low, high = min(lows), max(highs)
    for index, value in enumerate(lags):
        memory[index] = value
    memory[8], memory[11] = (low + high) / 2, (high - low) / 2
    _actuators(car, commands, last, memory)


def unknown(car: Car, speed: float) -> Array:
    """Return the memory of a car at a speed (m/s) whose past is not known: its tyres may hold all that they can."""
    (curvature, slip), surge = extremes(car, speed), min(car.drive.limit, abs(speed) / car.period)
    return np.array([*Lags(surge=surge, curvature_error=curvature, slip_doubt=slip), 0.0, slip, 0.0])
