"""The funnel round a motion: the model is rolled out, and the ellipsoids of its error are chained along it.

There is a funnel for each weight in the schedule. All of them hold the error, so each output takes the narrowest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.certify.car import Car, Sensors
from govnav.certify.disturbance import Disturbance, Errors, disturb, wheels_error
from govnav.certify.ellipsoid import Bank, empty_bank, extent, propagate, semi_axis
from govnav.certify.error_system import BY_NOISE, BY_TURN, CORNERS, SOFT, blind_step, steered_step
from govnav.certify.margins import Margins, along, bulge, grip, grow, noise, settle, write_widths
from govnav.certify.single_track import Roll, after, lags_in, moved, roll
from govnav.certify.types import BLIND, HEADING, SLIP, WHEELS, YAW, Lags, Schedule
from govnav.compiled import kernel, leaf
from govnav.control import feedback
from govnav.geometry import Array

HOLDS, STEERING_BROKEN, MOTION_BROKEN = range(3)
COASTING_STEPS = 14
"""The most steps after the last command. Each is half a lag of the motor, or a tick."""
LARGEST_TILT, LARGEST_OFFSET = 0.7, 0.5
"""The heading error (rad), and the offset in turning radii, beyond which the track is no frame for the car."""


@leaf
def _broken(car: Car, direction: int, rolled: Roll, row: Array, speed: float, angle: float) -> int:
    """Return the limit that a step breaks, or `HOLDS`. Each test fails on a number that is not finite."""
    if not car.lock.low - 1e-9 <= angle <= car.lock.high + 1e-9:
        return STEERING_BROKEN
    if not (row[types.TILT] < LARGEST_TILT and abs(row[types.BEND]) * row[types.ACROSS] < LARGEST_OFFSET):
        return STEERING_BROKEN
    if not row[types.GRIP] <= car.tyres.grip:
        return STEERING_BROKEN
    if max(direction * speed, direction * rolled.motor.end) < -car.creep:  # It is driven the other way.
        return MOTION_BROKEN
    planned = rolled.motor.mean**2 * abs(rolled.turn.slip) / rolled.step.slip_length
    return HOLDS if planned <= car.turning and not 0 < abs(speed) < car.dead_band else MOTION_BROKEN


@leaf
def _errors(bank: Bank) -> Errors:
    """Return what the ellipsoids bound as a step begins."""
    slip, course = semi_axis(bank, SLIP), extent(bank, HEADING, SLIP, -1.0)
    if len(bank.centres) == BLIND:
        return Errors(False, slip, course, 0.0, 0.0, 0.0)
    angle = max(semi_axis(bank, WHEELS + 1), semi_axis(bank, WHEELS + 2))
    return Errors(True, slip, course, semi_axis(bank, YAW), angle, extent(bank, WHEELS + 2, WHEELS + 1, -1.0))


@leaf
def _start_corners(lags: Lags, bank: Bank) -> None:
    """Give each corner its own slip, and an ellipse round what is not known of that and of the yaw."""
    doubt = 2 * lags.slip_doubt + max(lags.slip_error - abs(lags.slip_spread), 0.0)
    for funnel in range(bank.centres.shape[1]):
        bank.centres[SLIP, funnel] = lags.slip_spread if funnel & SOFT else -lags.slip_spread
        bank.shapes[SLIP, SLIP, funnel], bank.shapes[YAW, YAW, funnel] = 2 * doubt**2, 2 * lags.curvature_error**2


@leaf
def _write_nominal(rolled: Roll, direction: int, rows: Array) -> None:
    """Write the nominal car after a step into the second of two rows."""
    before, row = rows[0], rows[1]
    row[types.X], row[types.Y], row[types.ANGLE] = moved(before[types.X], before[types.Y], before[types.ANGLE], rolled)
    row[types.TIME] = before[types.TIME] + rolled.time
    row[types.DISTANCE] = before[types.DISTANCE] + direction * rolled.motor.mean * rolled.time
    row[types.BEND], row[types.FASTEST] = rolled.turn.last_curvature, abs(rolled.motor.end) + rolled.motor.error


@kernel
def bound(
    assumed: Sequence[tuple[Car, Sensors]],
    start: Array,
    direction: int,
    commands: Array,
    first: int,
    band: float,
    gains: Array,
    weights: Array,
) -> tuple[int, Array, Array]:
    """Return the limit that is broken or `HOLDS`, the funnel up to there, and the law that steers it.

    `start` is a pose and then `Lags`, and `commands` has rows of (duration, speed, wheel angle). The feedback acts from
    the command `first` on. The rest are the fields of a `Schedule`.
    """
    size, steered = weights.shape[2], weights.shape[2] > BLIND
    table = np.zeros((len(commands) + COASTING_STEPS + 1, types.GRIP + 1))
    law = np.zeros((len(table) * steered, feedback.GAINS + gains.shape[1]))
    bank = empty_bank(size, (BY_NOISE if steered else BY_TURN) + 1, CORNERS if steered else 1, weights.shape[1])
    work = Work(table, law, bank, np.full(CORNERS, math.inf))
    (car, sensors), schedule = assumed[0], Schedule(band, gains, weights)
    broken, steps = _march(car, sensors, start, direction, commands, first, schedule, work)
    return broken, table[: steps + 1], law[: len(commands)]


class Work(NamedTuple):
    """The funnel's `table`, the controller's `law`, the ellipsoids' `bank`, and the `bends` of `steered_step`."""

    table: Array
    law: Array
    bank: Bank
    bends: Array


@leaf
def _march(
    car: Car,
    sensors: Sensors,
    start: Array,
    direction: int,
    commands: Array,
    first: int,
    schedule: Schedule,
    work: Work,
) -> tuple[int, int]:
    """Fill in the funnel until a limit breaks or the car is at rest. Return that limit, and the number of steps."""
    (table, law, bank, bends), lags = work, lags_in(start[3:])
    early = car.drive.limit * car.drive.delay_error**2 / 2  # An early motor has begun on the slope that is to come.
    margins, delay = Margins(early, 0.0, sensors.heading, 0.0, 0.0, 0.0, lags.slip), len(bank.centres) - WHEELS - 2
    table[0, types.X], table[0, types.Y], table[0, types.ANGLE] = start[0], start[1], start[2]
    table[0, types.BEND], table[0, types.FASTEST] = lags.curvature, abs(lags.speed) * (1 + car.speed_error)
    write_widths(car, direction, bank, margins, 0.0, table[0])
    if len(law):
        _start_corners(lags, bank)
    for index in range(len(table) - 1):
        rows, row, coasting = table[index : index + 2], table[index + 1], index >= len(commands)
        if coasting and abs(lags.speed) + lags.speed_deficit < car.creep:
            settle(car, lags, table[index])
            return HOLDS, index
        time, speed, angle = commands[min(index, len(commands) - 1)]
        time, speed = (max(car.period, car.drive.lag / 2), 0.0) if coasting else (time, speed)

        # The nominal car, and what disturbs the error about it.
        errors = _errors(bank)
        rolled = roll(car, lags, time, speed, angle, errors.angle)
        _write_nominal(rolled, direction, rows)
        wheels = wheels_error(car, lags, rolled, errors, angle)
        push = (
            Disturbance(wheels, 0.0, 0.0, 0.0, 0.0)
            if errors.steered
            else disturb(car, lags, rolled, errors.slip, wheels)
        )
        kick, margins = grow(sensors, lags, rolled, errors, push, rows, margins)
        turning = kick / (rolled.step.length + 1e-300)
        band = int(min(len(schedule.gains) - 1.0, abs(lags.speed) / schedule.band))

        # The next ellipsoids.
        if errors.steered:
            gains, misread = law[index, feedback.GAINS :], noise(car, sensors, lags, rolled, errors, push)
            for state in range(len(gains) if first <= index + delay < len(commands) else 0):
                gains[state] = schedule.gains[band, state]
            law[index, feedback.STAMP], law[index, feedback.HEADING] = rows[0, types.TIME], rows[0, types.ANGLE]
            law[index, feedback.AUTHORITY] = errors.angle
            load = steered_step(car, lags, rolled, gains, bank, (turning, wheels, misread), bends)
        else:
            blind_step(rolled, bank, turning + push.curvature)
            load = push.load
        propagate(bank, schedule.weights[band])

        # What they bound.
        write_widths(car, direction, bank, margins, bulge(car, rolled, errors, push, margins), row)
        row[types.ALONG], row[types.GRIP] = along(sensors, margins, table[0], row), grip(car, lags, rolled, load)
        broken = _broken(car, direction, rolled, row, speed, angle)
        if broken != HOLDS:
            return broken, index
        lags = after(lags, rolled, push.last_curvature, push.last_slip, rolled.step.slip_kept * lags.slip_doubt)
    return MOTION_BROKEN, len(table) - 1
