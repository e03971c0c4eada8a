"""How a car with given parameters would have answered the recorded commands."""

from __future__ import annotations

import math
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


def respond(vehicle: Vehicle, parameters: Parameters, dead_band: float, commands: Array, times: Array) -> Motion:
    """Return the motion at `times` of a car that was at rest before `commands`, rows of (time, speed, steering)."""
    servo, wheelbase = vehicle.steering, vehicle.body.wheelbase
    sent, speeds, angles = commands.T
    if not servo.at_rest:
        angles = np.where(speeds == 0, 0.0, angles)
    speeds = parameters.drive_gain * np.where(np.abs(speeds) < dead_band, 0.0, speeds)
    angles = parameters.steering_gain * np.clip(angles, -servo.right, servo.left) + parameters.steering_bias

    grid = np.arange(sent[0], max(times[-1], sent[0]) + 1.0, STEP)
    speed = follow(sent, speeds, parameters.drive_lag, parameters.drive_rate, grid)
    speed = np.interp(grid + parameters.motor_lead, grid, speed)
    steering = follow(sent, angles, parameters.steering_lag, servo.rate, grid)
    steering -= parameters.understeer * speed**2 * np.tan(steering) / wheelbase
    curvature = np.interp(grid - parameters.yaw_lag * np.abs(speed), grid, np.tan(steering) / wheelbase)
    distance, heading = cumulative_trapezoid([speed, speed * curvature], dx=STEP, initial=0)
    return Motion(*(np.interp(times - parameters.delay, grid, row) for row in (speed, curvature, distance, heading)))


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
