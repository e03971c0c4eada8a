"""Noticing that the world goes on while /clock does not, so that no tick comes."""

from __future__ import annotations

import math

from govnav.messages import Odometry
from govnav.vehicle import Vehicle
from govnav_ros.health import ERROR, Condition

PAUSE_TICKS = 2.5
"""Ticks' worth of odometry that may arrive while /clock stands still."""

CLOCK_PAUSED = Condition(ERROR, "clock_paused", "/clock stands still while odometry keeps coming, so the car brakes")


class ClockWatch:
    """Keeps time by the odometry. `paused_for` (s) is how far that has been ahead of /clock since the last tick."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.paused_for = self._since_tick = 0.0
        self._odometry_period = 1 / vehicle.odometry.rate
        self._patience = PAUSE_TICKS * max(1 / vehicle.timing.rate, self._odometry_period)
        self._watched = self._odometry_stamp = -math.inf

    def on_odometry(self, odometry: Odometry) -> None:
        """Count a measurement. Their stamps stand still too if they come from the same clock."""
        step, self._odometry_stamp = odometry.stamp - self._odometry_stamp, odometry.stamp
        self._since_tick += step if 1e-6 < step < self._odometry_period else self._odometry_period

    def on_tick(self) -> None:
        """Note that the clock has gone on."""
        self._since_tick = self.paused_for = 0.0

    def stands(self, now: float) -> bool:
        """Return whether the time is what it was at the last call. Call this once a period, on the steady clock."""
        before, self._watched = self._watched, now
        return now == before

    def overdue(self) -> float:
        """Return how far (s) beyond /clock a braking step is due, or zero if none is."""
        if self._since_tick <= max(self._patience, self.paused_for):
            return 0.0
        self.paused_for = self._since_tick
        return self.paused_for
