"""Where the true car is when a stop begins, given what the controller predicted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY
from govnav.geometry import Array
from govnav.path.arithmetic import gained, hull, plus, size, span, widen
from govnav.path.swing import Place
from govnav.path.turning import Car, Step, Turning, turn, tyres_on
from govnav.perception.drift import Rates

STAMP, SPEED, STEERING = 0, 3, 4
"""Columns of the controller's recent commands."""


class Entry(NamedTuple):
    """The true car at the predicted arc length, where the stop begins.

    `recent` holds a row for each past tick: how far back (m) it began and ended, and its curvature and slip.
    `wheels` (1/m) is where the model has them, and `doubt` (1/m) how far the car's curvature may be from the model's.
    """

    place: Place
    turning: Turning
    recent: Array
    wheels: float
    doubt: float


class Lost(NamedTuple):
    """Bounds on what the odometry has lost since the last measurement: along and across the car (m), and in heading."""

    along: float
    across: float
    heading: float


@leaf
def drifted(lost: Lost, rates: Rates, distance: float, angle: float, time: float) -> Lost:
    """Return the bounds after a further stretch. Turning makes an error along the way into one across it."""
    heading = lost.heading + rates.heading * distance + rates.turn * angle + rates.gyro * time
    along = lost.along + rates.distance * distance + lost.across * angle
    across = lost.across + (rates.sideways + heading) * distance + (rates.skid + along) * angle
    return Lost(along, across, heading)


@kernel
def enter(car: Car, commands: Array, age: float, direction: int, offset: float, heading: float, drift: Rates) -> Entry:
    """Bound the true car, given the predicted errors and the commands, oldest first, from which they were predicted.

    The prediction began at a measurement of this `age` (s), and took the car to roll where its wheels were sent. What
    it did instead is added up tick by tick.
    """
    count, now, unseen = len(commands), commands[-1, STAMP], min(car.delay + max(age, 0.0), car.unseen)
    recent, zero, doubt = np.zeros((count, 6)), Interval(0.0, 0.0), 0.0
    turning = Turning(zero, zero, zero, zero, zero, zero, zero, zero)
    sent, speeds, spread = np.empty(count), np.empty(count), car.time_error / car.period
    for tick in range(count):
        sent[tick] = direction * math.tan(commands[tick, STEERING]) / car.wheelbase
        speeds[tick] = abs(commands[tick, SPEED])
    lost = drifted(Lost(0.0, 0.0, 0.0), drift, car.uncounted, car.uncounted_turn, car.unseen)
    turned = widen(zero, car.heading_noise + lost.heading)
    shifted = widen(zero, car.position_noise + lost.across)
    for tick in range(count):
        # Before its first command the model holds that one's state.
        last = max(tick - 1, 0)
        began = commands[last, STAMP] if tick else min(commands[0, STAMP], now - car.unseen)
        time, model = commands[tick, STAMP] - began, (sent[last] + sent[tick]) / 2
        fastest = span(speeds, tick - 1 - spread, tick + spread, 1).high * (1 + car.gain_error)
        slowing = speeding = 0.0
        for other in range(max(tick - 1, 1), min(tick + 2, count)):
            change = (speeds[other] - speeds[other - 1]) / car.period
            slowing, speeding = max(slowing, -change), max(speeding, change)
        length = time * (speeds[last] + speeds[tick]) / 2
        coming = gained(sent, tick - 0.5, EARLY * car.wheelbase / max(length, 1e-3), 1)
        wheels = span(sent, tick - 0.5 - spread, tick - 0.5 + spread, 1)
        step = Step(length, fastest, slowing, speeding, wheels, coming)
        turning = turn(car, direction, step, tyres_on(car, direction, step, tick == 0), turning, tick == 0)
        if not size(turning.curvature) < math.inf:
            return Entry(Place(turning.curvature, turning.curvature), turning, recent, sent[-1], math.inf)
        for earlier in range(tick + 1):
            recent[earlier, 0] += length
            recent[earlier, 1] += length * (earlier < tick)
        recent[tick, 2], recent[tick, 3] = turning.curvature
        recent[tick, 4], recent[tick, 5] = turning.slip

        share = min((unseen - now + commands[tick, STAMP]) / max(time, 1e-9), 1.0)
        if share > 0:
            extra = Interval(turning.curvature.low - model, turning.curvature.high - model)
            slip, driven = turning.slip, share * length * (1 + car.gain_error)
            if now - began > car.delay + 1e-6:  # The measurement may be later than this tick.
                extra = hull(extra, zero)
            before, turned = turned, plus(turned, extra, driven)
            shifted = plus(plus(plus(shifted, before, driven / 2), turned, driven / 2), slip, driven)
            doubt = max(doubt, size(extra))
    # A car that is further along a bend than it seems has turned less than the path has.
    turned = widen(turned, abs(sent[-1]) * (car.position_noise + lost.along))
    place = Place(
        Interval(offset + shifted.low, offset + shifted.high), Interval(heading + turned.low, heading + turned.high)
    )
    return Entry(place, turning, recent, sent[-1], doubt)
