"""The two chains of three integrators that the `path` law makes of a car, and their gains."""

from __future__ import annotations

import numpy as np

from govnav.control.timing import blind_time
from govnav.geometry import Array
from govnav.vehicle import Vehicle

LEVELS = 4
"""Speed levels, evenly spread up to top speed. Each has its own lateral gains."""
BESSEL_PEAK = 0.84
"""A little over the peak of the impulse response of the third-order Bessel filter with a delay of 1 s."""


def closed_loop(gains: Array) -> Array:
    """Return A of `z' = A z` for three integrators with the input `-gains @ z`."""
    return np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], -gains])


def stop_time(vehicle: Vehicle) -> float:
    """Return the governor's lead (s): the least for which a stop from top speed brakes within the limits."""
    drive = vehicle.drive
    speed = max(drive.forward, drive.reverse)
    by_braking = BESSEL_PEAK * speed / min(drive.acceleration, 0.75 * drive.braking)
    by_jerk = float(np.sqrt(3 * speed / drive.jerk))
    by_delay = 4 * blind_time(vehicle) + drive.lag
    return vehicle.tuning.stop_time or max(by_braking, by_jerk, by_delay)


def along_gains(vehicle: Vehicle) -> Array:
    """Return the gains on (s - g, v, a). Bessel poles stop the car soonest without overshoot worth the name."""
    time = stop_time(vehicle)
    return np.array([15 / time**3, 15 / time**2, 6 / time])


def level_speed(vehicle: Vehicle, level: int) -> float:
    """Return the speed (m/s) for which a level's gains are chosen."""
    return max(vehicle.drive.forward, vehicle.drive.reverse) * (level + 1) / LEVELS


def across_gains(vehicle: Vehicle, level: int) -> Array:
    """Return the gains on (e, sin(heading error), excess curvature), per metre driven.

    The length over which an error dies away grows with the wheelbase, so that noise does not use up the steering,
    and with the distance that the car covers before it answers. The factors come near the narrowest zone for cars
    from 1:10 to full size, among gains whose slow pair of poles is damped well enough not to weave.
    """
    speed = level_speed(vehicle, level)
    reaction = 0.2 * speed * blind_time(vehicle) + (vehicle.tyres.yaw_lag + vehicle.tyres.slip) * speed**2
    pole = 1 / (1.15 * vehicle.body.wheelbase + 1.15 * reaction)
    pole = min(pole, vehicle.tuning.lateral_pole or pole)
    return np.array([pole**3, 2.1 * pole**2, 2.8 * pole])
