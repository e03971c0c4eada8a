"""The chains of three integrators that feedback linearization makes of a car, and their gains."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import blind_time

SLOW = 0.25
"""The share of its top speed below which a car keeps the same gains."""
STATIONS_PER_WHEELBASE = 12
"""Places along a stop at which the body is drawn."""
BESSEL = np.array([15.0, 15.0, 6.0])
"""The gains of the third-order Bessel filter with a delay of 1 s."""
BESSEL_PEAK = 0.84
"""A little over the peak of its impulse response."""


def closed_loop(gains: Array) -> Array:
    """Return A of `z' = A z` for three integrators with the input `-gains @ z`."""
    return np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], -gains])


def usable_jerk(vehicle: Vehicle) -> float:
    """Return the jerk (m/s³) that stops plan with. A slow loop cannot follow an acceleration that jumps in one tick."""
    return min(vehicle.drive.jerk, vehicle.drive.braking * vehicle.timing.rate * min(vehicle.timing.rate / 80, 0.25))


def stop_time(vehicle: Vehicle, share: float = 1.0) -> float:
    """Return the longitudinal chain's delay (s): the least with which it stops the car from a share of top speed.

    It also leaves the loop time to answer, and keeps odometry's noise from using up the jerk or the braking. A loop
    that is quick beside the doubt in its own timing would have no bound at all.
    """
    drive, speed = vehicle.drive, share * vehicle.top_speed
    by_braking = BESSEL_PEAK * speed / min(drive.acceleration, 0.65 * drive.braking)
    by_jerk = math.sqrt(3 * speed / drive.jerk)
    held_back = max(vehicle.timing.motor_lead, 0.0)  # This part of the delay is known exactly.
    by_delay = 3 * (blind_time(vehicle) - held_back) + held_back + drive.lag
    by_noise = (5 * BESSEL[0] * vehicle.odometry.position_error / (0.35 * drive.jerk)) ** (1 / 3)
    by_jitter = math.sqrt(110 * vehicle.odometry.position_error / drive.braking)
    by_doubt = 8 * (vehicle.timing.delay_error + drive.lag_error)
    return max(by_braking, by_jerk, by_delay, by_doubt, by_jitter, float(by_noise), vehicle.tuning.stop_time or 0.0)


def along_gains(vehicle: Vehicle) -> Array:
    """Return the gains on (s - g, v, a). Bessel poles stop the car soonest without overshoot worth the name."""
    return np.asarray(BESSEL / stop_time(vehicle) ** np.array([3, 2, 1]))


def across_gains(vehicle: Vehicle, speed: float) -> Array:
    """Return the gains on (e, sin(heading error), excess curvature), per metre driven at a speed (m/s).

    The length over which an error dies away grows with the wheelbase, so that noise does not use up the steering,
    and with the distance that the car covers before it answers. Faster gains gain no time, and add jerk.
    """
    reaction = 0.2 * speed * blind_time(vehicle) + 0.4 * (vehicle.tyres.yaw_lag + vehicle.tyres.slip) * speed**2
    pole = 1 / (vehicle.body.wheelbase + 1.15 * reaction)
    pole = min(pole, max(vehicle.tuning.lateral_pole or pole, 0.3 / vehicle.body.wheelbase))
    return np.array([pole**3, 2.4 * pole**2, 3.2 * pole])
