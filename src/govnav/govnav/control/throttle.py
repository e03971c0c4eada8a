"""The longitudinal half of the `path` law: from the distance still to go to a speed command."""

from __future__ import annotations

from scipy.linalg import expm

from govnav.control.model import decay
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import LEVELS, along_gains, closed_loop, stop_time

CREEP = 0.02
"""The share of top speed at which a car that is all but there gives up the last millimetres."""


class Throttle:
    """The chain (s, v, a) less a reference's, with jerk as its input. Speeds are along the leg, so never negative.

    `acceleration` is the feedback's own, and `slope` the whole, until the next tick.

    The motor's lag is inverted, so that the car follows `speed`. When that would take a negative command, or the
    car has all but arrived, the chain is `parked`, and stays so until `start`. Speeds inside the motor's dead band are
    made of pulses; `debt` (m) is the distance that they still owe.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.parked = True
        self.speed = self.acceleration = self.slope = self.debt = 0.0
        self._drive = vehicle.drive
        self._period = 1 / vehicle.timing.rate
        steps = (expm(closed_loop(along_gains(vehicle, level)) * self._period) for level in range(LEVELS))
        self._steps = tuple(tuple(map(tuple, step[1:].tolist())) for step in steps)
        self._command = self._next_acceleration = 0.0
        self._pulsing, self._left = False, decay(self._period, vehicle.drive.lag)
        self._creep, self._lead = CREEP * vehicle.top_speed, stop_time(vehicle, 0)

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
        self.speed = self.acceleration = self.slope = self._command = self._next_acceleration = 0.0

    def advance(self, elapsed: float) -> None:
        """Move the chain's own states on to this tick."""
        self.speed = self._command + (self.speed - self._command) * decay(elapsed, self._drive.lag)
        self.acceleration = self._next_acceleration

    def position(self, s: float, speed: float) -> float:
        """Return the chain's position for a car at arc length `s`, moving at `speed`."""
        return s + self.debt + self._drive.lag * (speed - self.speed)

    def command(
        self, error: float, level: int = LEVELS - 1, planned: tuple[float, float] = (0.0, 0.0)
    ) -> tuple[float, float]:
        """Return the speed command and the feedback's jerk, given the chain's position less the reference's.

        `planned` holds the reference's speed at this tick and the next.
        """
        if not self.parked:
            ((p, q, r), (u, v, w)), excess, left = self._steps[level], self.speed - planned[0], self._left
            speed = p * error + q * excess + r * self.acceleration + planned[1]
            acceleration = u * error + v * excess + w * self.acceleration
            self._command, self._next_acceleration = (speed - left * self.speed) / (1 - left), acceleration
            self.slope = (speed - self.speed) / self._period
            creeping = self._command < self._creep and acceleration <= 0 and -error < self._creep * self._lead
            if self._command <= 0 or (creeping and not planned[1]):
                self.park()
        return self._pulse(), (self._next_acceleration - self.acceleration) / self._period

    def brake(self, speed: float) -> float:
        """Return the command that slows a car from `speed` at the emergency rate."""
        self.park()
        self.debt = 0.0
        return max(speed - self._drive.braking * max(self._drive.lag, self._period), 0.0)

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
