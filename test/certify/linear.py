"""Exact worst cases of a steered stop, for linear cars with physical parameters from anywhere within the bounds."""

import math

import numpy as np
from scipy.linalg import expm

from certify.fleet import Fleet
from govnav.certify.ellipsoid import empty_bank, extent, propagate, semi_axis
from govnav.certify.error_system import CORNERS, steered_step
from govnav.certify.single_track import after, roll
from govnav.certify.types import HEADING, OFFSET, SLIP, WHEELS, Lags
from govnav.control.tyres import EARLY


def shares(car, schedule, speed, commands, wheels, noise, count, rng):
    """Return the exact worst cases over the corners' bounds: of the offset, the nose, the heading and the feedback.

    The car begins straight. `wheels` (1/m) and `noise` (rad) disturb it. A row for each step has a column for each.
    """
    fleet, size, length = Fleet(car, count, rng), schedule.weights.shape[2], car.wheelbase
    bank, lags, bends = empty_bank(size, 3, CORNERS, schedule.weights.shape[1]), Lags(speed), np.zeros(CORNERS)
    reading = 1.5 + (car.delay - fleet.delays[1] / 1000 + car.servo.lag - fleet.lags[1]) / car.period
    taps = np.maximum(1 - abs(reading[:, None] - np.arange(4)), 0.0)
    # The states are the offset, the heading's error, the rear axle's sideways speed, the yaw's rate and the feedback.
    # The first column is the zonotope's centre, and the others are its generators.
    zonotope, rows = np.zeros((count, size, 1)), []
    for command in commands:
        band = min(int(lags.speed / schedule.band), len(schedule.gains) - 1)
        rolled, gains = roll(car, lags, car.period, *command, 0.0), schedule.gains[band]
        steered_step(car, lags, rolled, gains, bank, (0.0, wheels, noise), bends)
        propagate(bank, schedule.weights[band])

        v, a = fleet.speed_gain * rolled.motor.mean, fleet.speed_gain * (rolled.motor.end - lags.speed) / car.period
        moved, zero = -fleet.transfer * a, np.zeros(count)
        rear = -(1 - moved) / fleet.rear / v * np.array([zero + 1, zero, zero])
        front = (1 + moved) * math.cos(rolled.servo.mean) ** 3 / fleet.front / v
        yawing = (front * np.array([zero - 1, zero - length, v * length]) - rear) / (fleet.inertia * length)
        rates = np.zeros((count, 6, 6))  # The last two states are the wheels' curvature and 1.
        rates[:, 3, 2:5], rates[:, 2, 2:5] = yawing.T, (rear - fleet.early * yawing).T
        rates[:, 2, 3] -= v
        rates[:, 0, 1], rates[:, 0, 2], rates[:, 0, 5] = v, 1.0, v * rolled.turn.slip
        rates[:, 1, 3], rates[:, 1, 5] = 1.0, -v * rolled.turn.curvature
        step, closed = expm(rates * car.period)[:, :4], np.zeros((count, size, size))
        slope = (1 + (length * rolled.wheels) ** 2) / length
        closed[:, :4, :4], closed[:, :4, 4:8] = step[:, :, :4], slope * step[:, :, 4:5] * taps[:, None]
        closed[:, 4:-1, 5:] = np.eye(size - 5)
        closed[:, -1, 1], closed[:, -1, 5:] = -gains[0], np.eye(size - 5)[-1] - gains[1:]
        zonotope = np.pad(closed @ zonotope, ((0, 0), (0, 0), (0, 2)))
        zonotope[:, :4, 0] += step[:, :, 4] * rolled.wheels + step[:, :, 5]
        zonotope[:, :4, -2], zonotope[:, -1, -1] = step[:, :, 4] * wheels, gains[0] * noise

        lags = after(lags, rolled, 0.0, 0.0, 0.0)
        bulge = EARLY * length * (2 * abs(lags.slip) + semi_axis(bank, SLIP)) + 0.001 * length
        bounds = semi_axis(bank, OFFSET) + bulge, extent(bank, OFFSET, HEADING, car.front) + bulge
        bounds += semi_axis(bank, HEADING) + 0.001, semi_axis(bank, WHEELS + 1) + 0.001
        outputs = zonotope[:, 0], zonotope[:, 0] + car.front * zonotope[:, 1], zonotope[:, 1], zonotope[:, 5]
        rows.append(abs(np.array(outputs)).sum(axis=2).T / bounds)
    return np.array(rows)
