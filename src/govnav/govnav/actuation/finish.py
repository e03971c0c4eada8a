"""The last of a stop. Left to the motor's lag it would take four lags, so the controller briefly commands reverse."""

from __future__ import annotations

from govnav.actuation.estimator import REST
from govnav.actuation.model import decay
from govnav.vehicle import Vehicle


class Finish:
    """Keeps up a parked chain's braking, down to the speed that the errors of lag and delay could cancel.

    So the car rolls back no faster than counts as at rest. It ends at most `shortening` (m) before the place that it
    would have coasted to.
    A car that cannot reverse, has a dead band, or steers by its speed's sign is left to coast.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        drive, self._period = vehicle.drive, 1 / vehicle.timing.rate
        able = drive.lag > 0 and drive.dead_band == 0 and vehicle.steering.at_rest
        self._most = min(drive.acceleration, min(drive.forward, drive.reverse) / drive.lag) if able else 0.0
        self.shortening = self._most * drive.lag**2 / 2
        self._left, self._kept = decay(self._period, drive.lag), decay(self._period, drive.lag + drive.lag_error)
        # Each command may be early or late by the delay's error, and the last one may last that much longer.
        self._doubt, self._creep = drive.lag_error + 2 * vehicle.timing.delay_error, REST * vehicle.top_speed
        self._speed = self._recalled = 0.0

    def command(self, speed: float) -> float:
        """Take each tick's modelled speed (m/s), and return the command, zero or less, if the chain is parked."""
        braking, self._speed = max(self._speed - speed, 0.0) / self._period, speed
        self._recalled = braking + self._kept * max(self._recalled - braking, 0.0)
        wanted = max(speed - min(braking, self._most) * self._period, self._doubt * self._recalled - self._creep)
        if not self._most or min(speed, wanted) <= self._creep:
            return 0.0
        return min((wanted - self._left * speed) / (1 - self._left), 0.0)
