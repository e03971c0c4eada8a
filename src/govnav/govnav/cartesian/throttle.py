"""The law's row for the jerk: from the distance still to go to a speed command."""

from __future__ import annotations

from scipy.linalg import expm

from govnav.control.model import decay
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import SLOW, along_gains, closed_loop, stop_time

CREEP = 0.02
"""The share of top speed at which a car that is all but there gives up the last millimetres."""


class Throttle:
    """The chain (s, v, a) less the goal's, with jerk as its input. Speeds are never negative.

    The motor's lag is inverted, so that the car follows `speed`. When that would take a negative command, or the
    car has all but arrived, the chain is `parked`, and stays so until `start`. Speeds inside the motor's dead band are
    made of pulses; `debt` (m) is the distance that they still owe.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.parked = True
        self.speed = self.acceleration = self.debt = 0.0
        self._drive = vehicle.drive
        self._period = 1 / vehicle.timing.rate
        self._step = expm(closed_loop(along_gains(vehicle)) * self._period)[1:].tolist()
        self._command = self._next_acceleration = 0.0
        self._pulsing, self._left = False, decay(self._period, vehicle.drive.lag)
        self._creep, self._lead = CREEP * vehicle.top_speed, stop_time(vehicle, SLOW)

    @property
    def idle(self) -> bool:
        """Whether every command from now on will be zero."""
        return self.parked and self.debt <= self._drive.dead_band * self._period

    def start(self) -> None:
        """Let the chain run."""
        self.parked = False

    def park(self) -> None:
        """Bring the chain to rest where the car will coast to."""
        self.parked = True
        self.speed = self.acceleration = self._command = self._next_acceleration = 0.0

    def advance(self, elapsed: float) -> None:
        """Move the chain's own states on to this tick."""
        self.speed = self._command + (self.speed - self._command) * decay(elapsed, self._drive.lag)
        self.acceleration = self._next_acceleration

    def position(self, s: float, speed: float) -> float:
        """Return the chain's position for a car at arc length `s`, moving at `speed`."""
        return s + self.debt + self._drive.lag * (speed - self.speed)

    def command(self, error: float) -> tuple[float, float]:
        """Return the speed command and the jerk, given the chain's position less the goal's."""
        if not self.parked:
            ((p, q, r), (u, v, w)), left = self._step, self._left
            speed = p * error + q * self.speed + r * self.acceleration
            acceleration = u * error + v * self.speed + w * self.acceleration
            self._command, self._next_acceleration = (speed - left * self.speed) / (1 - left), acceleration
            creeping = self._command < self._creep and acceleration <= 0 and -error < self._creep * self._lead
            if self._command <= 0 or creeping:
                self.park()
        return self._pulse(), (self._next_acceleration - self.acceleration) / self._period

    def cut(self) -> None:
        """Park, and forget what the pulses owe."""
        self.park()
        self.debt = 0.0

    def _pulse(self) -> float:
        """A pulse only pays off debt, so the car is never ahead of the chain. It lasts as long as the motor's lag."""
        dead_band = self._drive.dead_band * (1 + 1e-6)  # Still outside the band after rounding to single precision.
        if self._command >= dead_band:
            self._pulsing = True
            return self._command
        self.debt += self._command * self._period
        if self.debt < dead_band * self._period:
            self._pulsing = False
        elif self.parked or self.debt >= dead_band * self._drive.lag:
            self._pulsing = True
        self.debt -= self._pulsing * dead_band * self._period
        return self._pulsing * dead_band
