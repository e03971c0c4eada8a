"""The steering that the governor commits to: the lateral chain, run ahead from the car along its stop.

The middle of each interval is fed forward. Nothing here is trusted: the bound holds for any steering.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel
from govnav.control.intervals import Interval
from govnav.control.tyres import least_understeer, most_understeer, moved_load
from govnav.geometry import Array
from govnav.leg import Leg
from govnav.path.arithmetic import middle, read
from govnav.path.swing import CURVATURE, Place
from govnav.path.turning import Car


class Steering(NamedTuple):
    """For each row of `leg`: the wheels' curvature (1/m), and the chain's excess over the path's."""

    leg: Leg
    curvatures: Array
    excess: Array


class Swerve(NamedTuple):
    """Curvature (1/m, to the left of the way) that a stop adds over a `ramp` (m), from `start` (m) ahead of the car."""

    start: float
    ramp: float
    curvature: float


@kernel
def steer(
    car: Car,
    gains: Array,
    place: Place,
    excess: float,
    swerve: Swerve,
    shape: Array,
    row: float,
    direction: int,
    speeds: Array,
    lock: Interval,
    spacing: float,
) -> Array:
    """Return the curvatures and the excess for each row of `shape`, for a car at `row` with a speed for each tick."""
    tables, learnt = np.empty((2, len(shape))), car.learnt
    curvatures, excesses = tables[0], tables[1]
    offset, heading, bends = middle(place.offset), middle(place.heading), shape[:, CURVATURE]
    slip, understeer, first = middle(learnt.slip), middle(learnt.understeer) * (direction > 0), int(row)
    tick, reached = 0, row
    for at in range(len(shape)):
        while at > reached and tick < len(speeds) - 1:
            tick, reached = tick + 1, reached + car.period * (speeds[tick] + speeds[tick + 1]) / (2 * spacing)
        squared, change = speeds[tick] ** 2, (speeds[min(tick + 1, len(speeds) - 1)] - speeds[tick]) / car.period
        bend = direction * bends[at]
        course = math.sin(heading) - slip * squared * bend
        rate = -(gains[0] * offset + gains[1] * course + gains[2] * excess)
        if at == first:
            excess -= (row - first) * spacing * rate

        # The yaw trails the wheels, and the rear axle's course trails the heading, so the path is steered early.
        early = direction * read(bends, at + (car.yaw_lag / 2 + slip) * squared / spacing)
        wanted = early * math.cos(heading) / max(1 - bend * offset, 0.5) + excess
        wanted += swerve.curvature * min(max(((at - row) * spacing - swerve.start) / swerve.ramp, 0.0), 1.0)
        lost = understeer
        if direction > 0:
            lost += least_understeer(0.0, slip, moved_load(car.transfer, -change))
            lost += most_understeer(0.0, slip, moved_load(car.transfer, change), car.wheelbase * wanted)
        angle = math.atan(car.wheelbase * wanted * max(1 + lost * squared / car.wheelbase, 0.5))
        free = math.tan((angle - direction * middle(learnt.bias)) / (1 + middle(learnt.steering_gain))) / car.wheelbase
        held = min(max(free, lock.low), lock.high)
        curvatures[at], excesses[at] = direction * held, excess + (held - free) * (at >= first)
        if at >= first:
            length = spacing * min(at + 1 - row, 1.0)
            ahead = slip * squared * direction * (read(bends, at + 1.0) - bends[at]) / spacing
            offset, heading = offset + length * course, heading + length * (excesses[at] + ahead)
            excess = excesses[at] + spacing * rate
    return tables
