"""How hard the car can stop from each speed and in each bend, and how long and how wide that stop is."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from govnav.certify import types
from govnav.certify.car import Car, Sensors
from govnav.certify.certifier import assumptions
from govnav.certify.funnel import HOLDS, bound
from govnav.certify.types import Certificate
from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.perception.drift import wheel_rates
from govnav.propose.schedule import HARD_BRAKING, trial_stop
from govnav.propose.stop_search import GENTLEST
from govnav.propose.stop_system import ScheduleBook
from govnav.vehicle import Vehicle

SPEEDS, TURNINGS = 14, 4
"""The steps from rest to top speed, and from straight on to `drive.lateral_acceleration`."""
BRAKING, LENGTH, WIDENING = range(3)
"""What the table holds: m/s², m, and the m by which the body's ends may be further off the track than at the start."""
SHARES = (1.0, 0.85, 0.7, 0.58, 0.47, 0.38, GENTLEST)
"""Of the hardest braking."""
USED_GRIP = 0.94
ENDLESS = 20.0
"""Widths of the car that stand for a stop which has no funnel."""
ADAPTING, FIRMING, ALARM = 0.1, 0.05, 1.03
"""The share of the way that a factor goes to a certificate's in a tick, the most by which that on the braking grows,
and the growth of that on the width when a zone is refused."""


class Envelope:
    """A table of trial stops, and the factors by which the last certificates differed from it.

    They were `wider` in each direction, `longer`, and had a `recent` braking (m/s²).
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.band, self.bend = vehicle.top_speed / SPEEDS, vehicle.drive.lateral_acceleration / TURNINGS
        """m/s between the table's rows, and m/s² between its columns."""
        self._tables = {gyro: _tabulate(vehicle, gyro) for gyro in {False, vehicle.imu.rate > 0}}
        self.table, self._hardest = self._tables[False], HARD_BRAKING * vehicle.drive.braking
        self.wider, self.longer, self._firmer, self.recent = {1: 1.0, -1: 1.0}, 1.0, 1.0, self._hardest
        self._slight = vehicle.body.width / 12, vehicle.body.wheelbase
        """The widening and the length (m) below which a stop says little about others."""

    def follow(self, state: types.State) -> None:
        """Take what is now known of the car."""
        self.table, self._hardest = self._tables[state.gyro], HARD_BRAKING * state.car.drive.limit

    def left(self, speed: float, curvature: float) -> float:
        """Return the braking (m/s²) that the tyres leave at a speed (m/s) on a curvature (1/m)."""
        return min(self._entry(speed, speed**2 * abs(curvature), BRAKING), self._hardest)

    def braking(self, speed: float, curvature: float, share: float) -> float:
        """Return a share of the braking (m/s²) that a stop is likely to be certified with."""
        return min(max(share * self._firmer * self.left(speed, curvature), GENTLEST * self._hardest), self._hardest)

    def learn(self, certificate: Certificate, speed: float, curvature: float, braking: float) -> None:
        """Take the certificate of a stop from a speed and a curvature."""
        funnel, state, way = certificate.funnel, certificate.state, certificate.candidate.direction
        spare = USED_GRIP - funnel[:, types.GRIP].max() / state.car.tyres.grip
        self._firmer = max(braking / self.left(speed, curvature) + min(float(spare), FIRMING), SHARES[-1])
        turning = float((funnel[:, types.FASTEST] ** 2 * np.abs(funnel[:, types.BEND])).max())
        (length, widening), (narrow, short) = extent(funnel, len(state.committed)), self._slight
        wider = (widening + narrow) / (self._entry(speed, turning, WIDENING) + narrow)
        self.wider[way] += ADAPTING * (wider - self.wider[way])
        self.longer += ADAPTING * ((length + short) / (self._entry(speed, turning, LENGTH) + short) - self.longer)
        self.recent += ADAPTING * (braking - self.recent)

    def alarm(self, direction: int) -> None:
        """Note that a zone did not fit where it was expected to."""
        self.wider[direction] = min(ALARM * self.wider[direction], 3.0)

    def _entry(self, speed: float, turning: float, what: int) -> float:
        return entry(self.table, speed / self.band, turning / self.bend, what)


@lru_cache(maxsize=8)
def _tabulate(vehicle: Vehicle, gyro: bool) -> Array:
    """Return the table, shaped (speeds, turnings, 3). It is for a car that has learnt half of its steering's bias."""
    car, sensors = Car.of(vehicle), Sensors.of(vehicle, wheel_rates(vehicle, True), gyro)
    assumed = assumptions(car._replace(bias=Interval(car.bias.low / 2, car.bias.high / 2)), sensors)
    schedules, hardest = ScheduleBook(vehicle).of(sensors, gyro), HARD_BRAKING * vehicle.drive.braking
    table = np.zeros((SPEEDS + 1, TURNINGS + 1, 3))
    table[0, :, BRAKING] = hardest
    for row in range(1, SPEEDS + 1):
        speed, shares = row / SPEEDS * vehicle.top_speed, list(SHARES)
        for column in range(TURNINGS + 1):
            turning = column / TURNINGS * vehicle.drive.lateral_acceleration
            while True:
                start, commands, first = trial_stop(vehicle, speed, turning, shares[0])
                broken, funnel, _ = bound(assumed, start, 1, commands, first, *schedules.at(speed))
                if len(shares) == 1 or (broken == HOLDS and funnel[:, types.GRIP].max() < USED_GRIP * vehicle.grip):
                    break
                shares.pop(0)
            table[row, column] = shares[0] * hardest, *extent(funnel, first - 1)
            if broken != HOLDS:
                table[row, column, LENGTH:] = speed**2 / (2 * shares[0] * hardest), ENDLESS * vehicle.body.width
    table[..., LENGTH:] = np.maximum.accumulate(np.maximum.accumulate(table[..., LENGTH:], axis=0), axis=1)
    return table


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
