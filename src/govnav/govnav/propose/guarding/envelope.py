"""How hard the car can stop from each speed and in each bend, and how long and how wide that stop is."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from govnav.certify import types
from govnav.certify.car import Car, Sensors
from govnav.certify.certifier import assumptions
from govnav.certify.funnel import HOLDS, bound
from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.propose.schedule import HARD_BRAKING, Schedules, trial_stop
from govnav.vehicle import Vehicle

SPEEDS, TURNINGS = 14, 4
"""The steps from rest to top speed, and from straight on to `drive.lateral_acceleration`."""
BRAKING, LENGTH, WIDENING = range(3)
"""What the table holds: m/s², m, and the m by which the body's ends may be further off the track than at the start."""
SHARES = (1.0, 0.85, 0.7, 0.58, 0.47, 0.38, 0.3)
"""Of the hardest braking."""
USED_GRIP = 0.95
ENDLESS = 20.0
"""Widths of the car that stand for a stop which has no funnel."""


def envelope(vehicle: Vehicle, sensors: Sensors, schedules: Schedules) -> Array:
    """Return the table, shaped (speeds, turnings, 3). It is for a car that has learnt half of its steering's bias."""
    car = Car.of(vehicle)
    assumed = assumptions(car._replace(bias=Interval(car.bias.low / 2, car.bias.high / 2)), sensors)
    table, hardest = np.zeros((SPEEDS + 1, TURNINGS + 1, 3)), HARD_BRAKING * vehicle.drive.braking
    table[0, :, BRAKING] = hardest
    for row in range(1, SPEEDS + 1):
        speed, shares = row / SPEEDS * vehicle.top_speed, list(SHARES)
        for column in range(TURNINGS + 1):
            while True:
                start, commands, first = _trial(vehicle, speed, column / TURNINGS, shares[0])
                broken, funnel, _ = bound(assumed, start, 1, commands, first, *schedules.at(speed))
                if len(shares) == 1 or (broken == HOLDS and funnel[:, types.GRIP].max() < USED_GRIP * vehicle.grip):
                    break
                shares.pop(0)
            table[row, column] = shares[0] * hardest, *extent(funnel, first - 1)
            if broken != HOLDS:
                table[row, column, LENGTH:] = speed**2 / (2 * shares[0] * hardest), ENDLESS * vehicle.body.width
    table[..., LENGTH:] = np.maximum.accumulate(np.maximum.accumulate(table[..., LENGTH:], axis=0), axis=1)
    return table


@lru_cache(maxsize=512)
def _trial(vehicle: Vehicle, speed: float, turning: float, braking: float) -> tuple[Array, Array, int]:
    return trial_stop(vehicle, speed, turning * vehicle.drive.lateral_acceleration, braking)


def extent(funnel: Array, first: int) -> tuple[float, float]:
    """Return a funnel's length (m) from a row on, and its widening (m)."""
    widths, first = funnel[:, types.LEADING : types.TRAILING + 1], min(first, len(funnel) - 1)
    length = funnel[-1, types.DISTANCE] + funnel[-1, types.ALONG] - funnel[first, types.DISTANCE]
    return float(length), float(widths.max() - widths[0].max())


@leaf
def entry(table: Array, row: float, column: float, what: int) -> float:
    """Interpolate, holding the values beyond the table's edges."""
    row, column = min(max(row, 0.0), SPEEDS), min(max(column, 0.0), TURNINGS)
    low, left = min(int(row), SPEEDS - 1), min(int(column), TURNINGS - 1)
    one = table[low, left, what] + (column - left) * (table[low, left + 1, what] - table[low, left, what])
    other = table[low + 1, left, what] + (column - left) * (table[low + 1, left + 1, what] - table[low + 1, left, what])
    return float(one + (row - low) * (other - one))
