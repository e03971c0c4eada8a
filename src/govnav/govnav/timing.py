"""How fresh the loop's inputs must be. The controller enforces these times, and the certificate allows for them."""

from __future__ import annotations

from govnav.vehicle import Vehicle

LATE_TICKS = 3
"""A reference takes effect at most this many ticks after the state it was certified from, or not at all."""
ODOMETRY_PERIODS = 1.5
"""The oldest odometry, in its own periods, that a certificate allows for."""
SILENT_PERIODS = 6.0
"""An input that has been silent for this many of its periods has failed, and the car brakes."""
HOLD = 0.5
"""s for which a fault is reported, and the car held, after its cause has gone."""


def blind_time(vehicle: Vehicle) -> float:
    """Return the longest time (s) from a measurement until the middle of the tick in which its command acts."""
    return ODOMETRY_PERIODS / vehicle.odometry.rate + vehicle.timing.delay + 0.5 / vehicle.timing.rate
