"""The operating profile of the `cartesian` law, and the allowances for a car that is not the paper's model.

The poles are the `path` law's longitudinal ones at top speed, on both axes. `beta` is the largest
v² / (wheelbase cos² steering) within the limits. The disturbance is the errors of position, velocity and steering, each
times its gain. The metric is diag(1, ratio²), turned to point from the car to `g`. Theorem 2 gains nothing from a long
metric, so its ellipses are longer than Theorem 1's for the same width.
"""

from __future__ import annotations

import math

import numpy as np

from govnav.bounds import LinearSystem
from govnav.cartesian.linearization import steering_gain
from govnav.control.base_controller import SETTLED
from govnav.control.model import decay
from govnav.vehicle import LOCK_SCRUB, Vehicle
from govnav.vehicle.chains import along_gains, closed_loop, stop_time
from govnav.vehicle.timing import LATE_TICKS, blind_time


class OperatingProfile:
    """Everything here follows from the vehicle file.

    Attributes:
        gains: on the errors of position, velocity and acceleration, the same along both axes.
        lead: s by which the car trails `g`.
        singular_speed: m/s, at which `g` is one wheelbase ahead. Any slower, and the law would correct errors over
            distances too short for the steering.
        body_radius: m, of the disc about the rear axle that holds the body at any heading.
        ratio: the length of the metric's ellipses over their width.
        beta: the largest `v² / (l cos² steering)` within the profile.
        system: the six-state error system, in the axes of the metric.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        body, drive = vehicle.body, vehicle.drive
        self.vehicle = vehicle
        self.gains, self.lead = along_gains(vehicle), stop_time(vehicle)
        self.singular_speed = min(body.wheelbase / self.lead, drive.forward / 2)
        self.body_radius = math.hypot(max(body.front, body.rear), body.width / 2)
        self.ratio = vehicle.tuning.metric_ratio
        self.position_error = math.sqrt(2) * vehicle.odometry.position_error
        self._blind, self._curvature = blind_time(vehicle), max(vehicle.max_curvature)
        self._per_radian = 1 / body.wheelbase + body.wheelbase * self._curvature**2
        self._understeer = vehicle.tyres.understeer + LOCK_SCRUB * vehicle.tyres.slip * math.tan(max(vehicle.lock)) ** 2
        self.beta = max(
            steering_gain(speed, max(self.lock(speed)), body.wheelbase) for speed in np.linspace(0, drive.forward, 50)
        )
        # The error in each quantity that is fed back acts, through its gain, as a disturbance of the third derivative.
        velocity_error = drive.forward * math.hypot(vehicle.odometry.heading_error, drive.gain_error)
        errors = [self.position_error, velocity_error, self.beta * vehicle.steering.error]
        eye = np.eye(2)
        self.system = LinearSystem(
            np.kron(closed_loop(self.gains), eye),
            np.kron([[0.0], [0.0], [self.gains @ errors]], eye),
            np.eye(2, 6),
            np.diag([1.0, self.ratio**2]),
        )

    def lock(self, speed: float) -> tuple[float, float]:
        """Return the largest wheel angles (rad), left and right, that keep to the lateral acceleration."""
        most = math.atan2(self.vehicle.drive.lateral_acceleration * self.vehicle.body.wheelbase, speed**2)
        left, right = self.vehicle.lock
        return min(left, most), min(right, most)

    def stopping_distance(self, speed: float) -> float:
        """Return how far (m) the model goes if it keeps this speed for one more tick, and then brakes at the limit."""
        drive, period = self.vehicle.drive, 1 / self.vehicle.timing.rate
        drop = drive.braking * max(drive.lag, period)
        deceleration = drop * (1 - decay(period, drive.lag)) / period
        coasting = min(speed, drop)
        return (speed**2 - coasting**2) / (2 * deceleration) + coasting * drive.lag + speed * period

    def stray(self, distance: float, speed: float, curvature_doubt: float = 0.0) -> float:
        """Return how far (m) the true axle may be from the predicted one, after `distance` with the wheels held."""
        car = self.vehicle
        driven = distance + speed * self._blind
        lateral = min(speed**2 * self._curvature, car.drive.lateral_acceleration)
        late = car.timing.delay_error + car.steering.lag_error + car.tyres.yaw_lag * speed
        angle = car.steering.error + self._understeer * lateral + car.steering.rate * late
        across = (car.odometry.heading_error + car.tyres.slip * lateral) * driven
        across += (angle * self._per_radian + curvature_doubt) * driven**2 / 2
        along = car.drive.gain_error * driven + speed * (car.timing.delay_error + car.drive.lag_error)
        return self.position_error + across + along

    def margin(self, speed: float) -> float:
        """Return what is added to the bound's radius, in the metric, so that errors of estimation alone fit inside."""
        speed += self.vehicle.drive.acceleration * LATE_TICKS / self.vehicle.timing.rate
        return self.ratio * (self.stray(0.0, max(speed, self.vehicle.drive.dead_band)) + 2 * self.position_error)

    def swerve(self, distance: float, speed: float) -> tuple[float, float]:
        """Return the most offset (m) and turn (rad) after `distance` from rest with the wheels commanded straight."""
        car = self.vehicle
        curvature = math.tan(car.steering.error + SETTLED) / car.body.wheelbase
        curvature *= 1 + car.tyres.understeer * speed**2 / car.body.wheelbase
        angle = car.odometry.heading_error + car.tyres.slip * speed**2 * curvature
        return self.position_error + angle * distance + curvature * distance**2 / 2, angle + curvature * distance
