"""The last of a stop. Left to the motor's lag it would take four lags, so the controller briefly commands reverse."""

from __future__ import annotations

import math

from govnav.control.estimator import REST
from govnav.control.model import decay
from govnav.vehicle import Vehicle

NUDGE = 0.009
"""m/s, the most reverse that is commanded against the last of the speed."""
TURNED_SPEED = 0.006
"""m/s, the most that is sent in place of a slower command, to keep the wheels turned by a yaw rate."""


def turned_time(vehicle: Vehicle) -> float:
    """Return for how long (s) after its last faster command the car is sent `TURNED_SPEED`."""
    return 0.0 if vehicle.steering.at_rest else 6 * max(vehicle.drive.lag, 1 / vehicle.timing.rate)


def lengthening(vehicle: Vehicle) -> float:
    """Return how far (m), at most, that takes it beyond the place that it would have coasted to."""
    return TURNED_SPEED * turned_time(vehicle) * vehicle.drive.gain * (1 + vehicle.drive.gain_error)


def _hardest(vehicle: Vehicle) -> float:
    """Return the braking (m/s²) that is kept up, or zero for a car that is left to coast."""
    drive = vehicle.drive
    able = drive.lag > 0 and drive.dead_band == 0 and vehicle.steering.at_rest
    return min(drive.acceleration, min(drive.forward, drive.reverse) / drive.lag) if able else 0.0


def _nudge(vehicle: Vehicle) -> float:
    return min(NUDGE, REST * vehicle.top_speed / (1 + vehicle.drive.gain_error))


def shortening(vehicle: Vehicle) -> float:
    """Return how far (m), at most, a finished stop ends before the place that the car would have coasted to."""
    lag, most, nudge = vehicle.drive.lag, _hardest(vehicle), _nudge(vehicle)
    return most * lag**2 / 2 + nudge * (lag + 1 / vehicle.timing.rate) * math.log(1 + most * lag / nudge)


class Finish:
    """Keeps up a parked chain's braking, down to the speed that the errors of lag and delay could cancel.

    From there it commands a reverse that is too slow to count as motion, until the model has all but stopped. So the
    car rolls back no faster than counts as at rest.
    A car that cannot reverse, has a dead band, or steers by its speed's sign is left to coast.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        drive, self._period = vehicle.drive, 1 / vehicle.timing.rate
        self._most, self._nudge, self._lag = _hardest(vehicle), _nudge(vehicle), drive.lag
        self._left, self._kept = decay(self._period, drive.lag), decay(self._period, drive.lag + drive.lag_error)
        # Each command may be early or late by the delay's error, and the last one may last that much longer.
        self._doubt, self._creep = drive.lag_error + 2 * vehicle.timing.delay_error, REST * vehicle.top_speed
        self._speed = self._recalled = 0.0

    def command(self, speed: float) -> float:
        """Take each tick's modelled speed (m/s), and return the command, zero or less, if the chain is parked."""
        braking, self._speed = max(self._speed - speed, 0.0) / self._period, speed
        self._recalled = braking + self._kept * max(self._recalled - braking, 0.0)
        if not self._nudge / 4 < speed <= self._most * self._lag:
            return 0.0
        wanted = max(speed - min(braking, self._most) * self._period, self._doubt * self._recalled - self._creep, 0.0)
        wanted = max(min(wanted, self._left * speed - (1 - self._left) * self._nudge), 0.0)
        return (wanted - self._left * speed) / (1 - self._left)
