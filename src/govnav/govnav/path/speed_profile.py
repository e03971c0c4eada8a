"""A committed stop, as the controller reads it from a reference."""

from __future__ import annotations

from govnav.control.model import decay
from govnav.messages import Reference
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import usable_jerk

STEP = 0.95
"""The share of `drive.jerk` by which a late profile may change the acceleration. The feedback has the rest."""


def handover_speed(vehicle: Vehicle) -> float:
    """Return how far (m/s) the chain may be from a profile that it takes up: one tick of jerk, either way."""
    return 2 * usable_jerk(vehicle) / vehicle.timing.rate**2


class SpeedProfile:
    """Arc length and speed against time. After its last speed the car coasts, through the motor's lag, to `g`."""

    def __init__(self, reference: Reference, vehicle: Vehicle) -> None:
        self._basis, self._rate, lag = reference.basis, vehicle.timing.rate, vehicle.drive.lag
        self._handover, self._jerk = handover_speed(vehicle), STEP * vehicle.drive.jerk
        self._speeds = speeds = reference.speeds.tolist()
        self._last, last = len(speeds) - 1, speeds[-1]
        self._start = reference.g - (sum(speeds) - (speeds[0] + last) / 2) / self._rate - lag * last
        speeds.append(last * decay(1 / self._rate, lag))

    def can_take_over(self, now: float, speed: float, slope: float, elapsed: float) -> bool:
        """Return whether a chain at this speed, whose acceleration was `slope` for `elapsed` (s), may follow this now.

        A profile that comes later than it counted on may be several ticks' jerk from that acceleration.
        """
        on_time = (now - self._basis) * self._rate < 1.5
        smooth = on_time or abs(self.slope_at(now) - slope) <= self._jerk * elapsed
        return smooth and abs(self.at(now)[1] - speed) <= self._handover

    def slope_at(self, now: float) -> float:
        """Return the acceleration (m/s²) over the tick that begins now."""
        return (self.at(now + 1 / self._rate)[1] - self.at(now)[1]) * self._rate

    def has_ended(self, now: float) -> bool:
        """Return whether the car should be coasting by now."""
        return (now - self._basis) * self._rate > self._last - 0.5

    def at(self, now: float) -> tuple[float, float]:
        """Return the arc length (m) and the speed (m/s)."""
        speeds, ticks = self._speeds, min(max((now - self._basis) * self._rate, 0.0), self._last + 1.0)
        tick = min(int(ticks), self._last)
        share, before = ticks - tick, speeds[tick]
        speed = before + share * (speeds[tick + 1] - before)
        summed = sum(speeds[:tick]) + (before - speeds[0] + share * (before + speed)) / 2
        return self._start + summed / self._rate, speed
