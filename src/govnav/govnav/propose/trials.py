"""The stops by which a steered schedule is judged: those that limit a car's speed on a track."""

from __future__ import annotations

import itertools
import math

import numpy as np

from govnav.certify.car import Car, Sensors
from govnav.certify.types import Schedule
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.propose.schedule import Schedules, judge, trial_stop
from govnav.vehicle import Vehicle

TURNINGS, BRAKINGS = (0.0, 0.4, 0.8), (0.45, 0.7)
"""The shares of `drive.lateral_acceleration` and of the hardest braking that the stops have."""
ROOM = 2.0
"""Widths of the car by which its nose may be off. That about fills a race track."""
LEARNT_BIAS = 0.003
"""rad to which the steering's bias is ordinarily learnt by the time a car drives fast."""
BISECTIONS = 7
ROUNDING = 1e-6
BROKEN = 5.0
"""The share of the room and of the grip that a stop counts for if it has no funnel at all."""


class Trials:
    """A stop for each turning and braking, from the fastest speed that fits the room and the grip under `schedules`.

    Stops that would be blind are left out, and the slowest steered stop is added, in a bend, since it comes nearest to
    the lock. `start` is what `shares` gives for the steered one of those schedules.
    """

    def __init__(self, vehicle: Vehicle, sensors: Sensors, schedules: Schedules) -> None:
        car = Car.of(vehicle)
        bias = min(car.bias.high, LEARNT_BIAS)
        self.vehicle, self.sensors, self.car = vehicle, sensors, car._replace(bias=Interval(-bias, bias))
        self.cases = list(itertools.product(np.multiply(TURNINGS, vehicle.drive.lateral_acceleration), BRAKINGS))
        self._limits, least = np.array((ROOM * vehicle.body.width, vehicle.grip)), schedules.threshold
        fastest = [(self.fastest(schedules.steered, *case), *case) for case in self.cases]
        self.stops = [trial_stop(vehicle, *each) for each in fastest if each[0] >= least]
        tightest = trial_stop(vehicle, least, *self.cases[-2])
        if not self.stops or judge(self.car, sensors, tightest, schedules.steered)[0] < math.inf:
            self.stops.append(tightest)
        self.start = self.shares(schedules.steered)

    def fastest(self, schedule: Schedule, turning: float, braking: float, bisections: int = BISECTIONS) -> float:
        """Return the highest speed (m/s) from which a stop keeps within the room and the grip."""
        low, high = 0.0, 2 * self.vehicle.drive.forward
        for _ in range(bisections + 1):
            speed = (low + high) / 2
            needs = judge(self.car, self.sensors, trial_stop(self.vehicle, speed, turning, braking), schedule)
            low, high = (speed, high) if (needs <= self._limits).all() else (low, speed)
            if low == self.vehicle.drive.forward:
                break
        return low

    def shares(self, schedule: Schedule) -> Array:
        """Return a row for each stop, with the shares of the room and of the grip that it takes."""
        needs = [judge(self.car, self.sensors, stop, schedule) for stop in self.stops]
        return np.asarray(np.minimum(needs / self._limits, BROKEN))

    def loss(self, shares: Array) -> float:
        """Return about the share of speed that is lost against the start, on average. It is negative if some is won.

        The width grows about as the speed cubed, and the grip as its power 1.5. The larger share counts for most, and
        the width counts again for itself, since a track may be narrower than the room.
        """
        now, before = (np.log((each[:, 0] ** 2 + each[:, 1] ** 4) * each[:, 0]) / 6 for each in (shares, self.start))
        return float(np.mean(now - before))

    def is_no_wider(self, shares: Array) -> bool:
        """Return whether no funnel of the start's is lost, and on average neither width nor speed."""
        lost = (shares[:, 0] >= BROKEN) & (self.start[:, 0] < BROKEN)
        return not lost.any() and max(np.log(shares / self.start)[:, 0].mean(), self.loss(shares)) <= ROUNDING
