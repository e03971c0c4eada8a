"""The steering of a stop along a leg: feedback linearization in the leg's coordinates, run ahead on the model.

With `e` the offset, `θ` the heading error and `κ` the leg's curvature, `(e, sin θ, k - κ)` is a chain of three
integrators in distance, whose input is the steering rate. Nothing here is trusted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from govnav.certify.car import Car, Sensors
from govnav.certify.single_track import after, fading, lags_in, middle, moved, roll
from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.propose.route import CURVATURE, SLOPE
from govnav.propose.throttle import ANGLE, COMMAND, EXCESS, TARGET

SETTLING = 40
"""The most ticks that a standing car is given to turn its wheels."""


class Swerve(NamedTuple):
    """Curvature (1/m, to the left of the way) that a stop adds over a `ramp` (m), from `start` (m) ahead of the car."""

    start: float
    ramp: float
    curvature: float


class Place(NamedTuple):
    """The car among a leg's rows, which are `spacing` (m) apart and driven in a `direction`, and its chain's state."""

    row: float
    spacing: float
    direction: float
    offset: float
    heading: float
    excess: float


@kernel
def predict(assumed: Sequence[tuple[Car, Sensors]], start: Array, commands: Array) -> Array:
    """Return the model's pose and `Lags` after rows of (duration, speed, wheel angle), given those before."""
    car, lags, (x, y, heading), end = assumed[0][0], lags_in(start[3:]), start[:3], np.empty(len(start))
    for row in range(len(commands)):
        rolled = roll(car, lags, commands[row, 0], commands[row, 1], commands[row, 2], 0.0)
        (x, y, heading), lags = moved(x, y, heading, rolled), after(lags, rolled, 0.0, 0.0, 0.0)
    end[0], end[1], end[2] = x, y, heading
    for index in range(len(lags)):
        end[3 + index] = lags[index]
    return end


@leaf
def read(values: Array, row: float) -> float:
    """Interpolate, holding the value beyond either end."""
    row = min(max(row, 0.0), len(values) - 1.0)
    low = min(int(row), len(values) - 2)
    return float(values[low] + (row - low) * (values[low + 1] - values[low]))


@leaf
def angle_for(car: Car, curvature: float) -> float:
    """Return the angle (rad) to send wheels to, so that they stand at a curvature (1/m), within the lock."""
    angle = (math.atan(car.wheelbase * curvature) - middle(car.bias)) / (1 + middle(car.steering_gain))
    return min(max(angle, car.lock.low), car.lock.high)


@leaf
def servo_command(car: Car, wheels: float, target: float, share: float = 1.0) -> tuple[float, float]:
    """Return the command that brings the wheels as near to a target as a `share` of their rate allows, and where to."""
    closed, servo = 1 - fading(car.period, car.servo.lag)[0], car.servo
    lead = share * servo.limit * (min(servo.lag, car.period / closed) if servo.lag > 0 else car.period)
    command = min(max(wheels + min(max((target - wheels) / closed, -lead), lead), car.lock.low), car.lock.high)
    return command, wheels + closed * (command - wheels)


@kernel
def steer(
    assumed: Sequence[tuple[Car, Sensors]],
    start: Array,
    draft: Array,
    shape: Array,
    place: Place,
    gains: Array,
    swerve: Swerve,
) -> tuple[float, bool]:
    """Sign a draft's speed commands and fill in its steering. Return the row of the leg's `shape` at which it ends.

    If the car is too fast to follow the leg somewhere, return that row and false.
    """
    car, lags, bends = assumed[0][0], lags_in(start[3:]), shape[:, CURVATURE]
    (row, spacing, way, offset, heading, excess), wheels, target = place, lags.wheels, lags.wheels
    for tick in range(len(draft)):
        draft[tick, COMMAND] *= way
        step = roll(car, lags, car.period, draft[tick, COMMAND], target, 0.0).step
        squared, length, bend = lags.speed**2, step.length, way * read(bends, row)
        bending = abs(lags.speed) * read(shape[:, SLOPE], row) * car.wheelbase
        if squared * abs(bend) > car.turning or bending > car.servo.limit:
            return row, False
        course = math.sin(heading) - step.slip_length * bend
        excess -= length * (gains[0] * offset + gains[1] * course + gains[2] * excess) / (1 + length * gains[2] / 2)

        # The yaw trails the wheels, and the rear axle's course trails the heading, so the path is steered early.
        early = length + middle(car.tyres.yaw_lag) * squared + step.slip_length
        path = way * read(bends, row + early / spacing) * math.cos(heading) / max(1 - bend * offset, 0.5)
        curvature = way * (path + excess) / step.inertia - step.spin * lags.slip
        target = angle_for(car, curvature)
        if not car.lock.low < target < car.lock.high:
            excess += way * (math.tan(target * (1 + middle(car.steering_gain))) / car.wheelbase - curvature)
        share = min(max(((row - place.row) * spacing + length - swerve.start) / swerve.ramp, 0.0), 1.0)
        draft[tick, ANGLE], wheels = servo_command(
            car, wheels, angle_for(car, curvature + way * share * swerve.curvature)
        )
        draft[tick, EXCESS], draft[tick, TARGET] = excess, target

        rolled = roll(car, lags, car.period, draft[tick, COMMAND], servo_command(car, lags.wheels, target)[0], 0.0)
        along = length * math.cos(heading - way * rolled.turn.slip) / max(1 - bend * offset, 0.5)
        turned = way * (length * rolled.turn.curvature - along * read(bends, row + along / spacing / 2))
        offset += length * (math.sin(heading + turned / 2) - way * rolled.turn.slip)
        row, heading, lags = row + along / spacing, heading + turned, after(lags, rolled, 0.0, 0.0, 0.0)
    return row + car.drive.lag * abs(lags.speed) / spacing, True


@kernel
def turn_standing(assumed: Sequence[tuple[Car, Sensors]], wheels: float, target: float, excess: float) -> Array:
    """Return the draft that turns the wheels of a standing car to a target."""
    draft = np.zeros((SETTLING, TARGET + 1))
    for tick in range(SETTLING):
        draft[tick, ANGLE], wheels = servo_command(assumed[0][0], wheels, target)
        draft[tick, EXCESS], draft[tick, TARGET] = excess, target
        if abs(draft[tick, ANGLE] - target) < 1e-4:
            break
    draft[tick, ANGLE] = target
    return draft[: tick + 1]
