"""The end of a drive: its last straight, and the stop of a car whose wheels centre when it is sent no speed."""

from __future__ import annotations

from govnav.vehicle import Vehicle

TIGHT_POLE = 3.0
"""1/wheelbase, the lateral poles on a slow straight, where the car has steering to spare."""
TURNED_SPEED = 0.006
"""m/s, the most that is sent in place of a slower command, to keep the wheels turned by a yaw rate."""


def turned_time(vehicle: Vehicle) -> float:
    """Return for how long (s) after its last faster command the car is sent `TURNED_SPEED`."""
    return 0.0 if vehicle.steering.at_rest else 6 * max(vehicle.drive.lag, 1 / vehicle.timing.rate)


def lengthening(vehicle: Vehicle) -> float:
    """Return how far (m), at most, that takes it beyond the place that it would have coasted to."""
    return TURNED_SPEED * turned_time(vehicle) * vehicle.drive.gain * (1 + vehicle.drive.gain_error)
