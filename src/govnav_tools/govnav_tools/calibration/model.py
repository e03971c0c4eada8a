"""How a car with given parameters would have answered the recorded commands."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from govnav.geometry import Array
from govnav.vehicle import Vehicle

STEP = 0.004
"""s, of the integration."""


class Parameters(NamedTuple):
    """What is fitted, in the vehicle file's units. `delay` is the steering's."""

    delay: float
    drive_lag: float
    drive_gain: float
    steering_lag: float
    steering_gain: float
    steering_bias: float
    understeer: float
    yaw_lag: float
    motor_lead: float
    drive_rate: float
    """m/s², the fastest that the speed changes."""


class Motion(NamedTuple):
    """The car at a series of times. Distance (m, signed) and heading (rad) count from the first command."""

    speed: Array
    curvature: Array
    distance: Array
    heading: Array


class Response:
    """How cars answer `commands`, rows of (time, speed, steering), at `times`. They were at rest before.

    A fit changes one parameter at a time, so the motor's and the servo's last few answers are kept.
    """

    def __init__(self, vehicle: Vehicle, commands: Array, times: Array) -> None:
        servo, (sent, speeds, angles) = vehicle.steering, commands.T
        angles = np.where((speeds != 0) | servo.at_rest, angles, 0.0).clip(-servo.right, servo.left)
        self._grid = grid = np.arange(sent[0], max(times[-1], sent[0]) + 1.0, STEP)
        self._times, self._wheelbase = times, vehicle.body.wheelbase

        @lru_cache(maxsize=8)
        def speed(gain: float, dead_band: float, lag: float, rate: float) -> Array:
            return follow(sent, gain * np.where(np.abs(speeds) < dead_band, 0.0, speeds), lag, rate, grid)

        @lru_cache(maxsize=8)
        def steering(gain: float, bias: float, lag: float) -> Array:
            return follow(sent, gain * angles + bias, lag, servo.rate, grid)

        self._speed, self._steering = speed, steering

    def motion(self, parameters: Parameters, dead_band: float) -> Motion:
        """Return the motion of a car with these parameters."""
        grid, wheelbase, times = self._grid, self._wheelbase, self._times - parameters.delay
        speed = self._speed(parameters.drive_gain, dead_band, parameters.drive_lag, parameters.drive_rate)
        speed = np.interp(grid + parameters.motor_lead, grid, speed)
        steering = self._steering(parameters.steering_gain, parameters.steering_bias, parameters.steering_lag)
        steering = steering - parameters.understeer * speed**2 * np.tan(steering) / wheelbase
        curvature = np.interp(grid - parameters.yaw_lag * np.abs(speed), grid, np.tan(steering) / wheelbase)
        distance, heading = cumulative_trapezoid([speed, speed * curvature], dx=STEP, initial=0)
        return Motion(*(np.interp(times, grid, row) for row in (speed, curvature, distance, heading)))


def respond(vehicle: Vehicle, parameters: Parameters, dead_band: float, commands: Array, times: Array) -> Motion:
    """Return the motion at `times` of a car that was at rest before `commands`, rows of (time, speed, steering)."""
    return Response(vehicle, commands, times).motion(parameters, dead_band)


def follow(sent: Array, targets: Array, lag: float, rate: float, times: Array) -> Array:
    """Return the solution of `x' = clip((target - x) / lag, ±rate)` from zero, each target held until the next."""
    lag = max(lag, 1e-6)
    changed = np.diff(targets, prepend=np.nan) != 0
    sent, targets = sent[changed], targets[changed]
    value, starts = 0.0, [0.0]
    for target, held in zip(targets[:-1].tolist(), np.diff(sent).tolist(), strict=True):
        ramp = min(held, max(0.0, abs(target - value) / rate - lag))
        left = (abs(target - value) - rate * ramp) * math.exp((ramp - held) / lag)
        value = target - math.copysign(left, target - value)
        starts.append(value)
    index = np.searchsorted(sent, times, side="right") - 1
    gap, age = (targets - starts)[index], times - sent[index]
    ramps = np.clip(np.abs(gap) / rate - lag, 0.0, age)
    return targets[index] - np.sign(gap) * (np.abs(gap) - rate * ramps) * np.exp((ramps - age) / lag)
