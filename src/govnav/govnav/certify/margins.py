"""What the linear system leaves out: the error of the speed, the geometry's higher terms, and the sensors' errors.

Along the track the motor's own loop is the only feedback, so the error there is the integral of the speed's. Across
it, whatever the feedback cannot act on is added outside the ellipsoids.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.certify import types
from govnav.certify.car import Car, Sensors
from govnav.certify.disturbance import Disturbance, Errors
from govnav.certify.ellipsoid import Bank, extent, semi_axis
from govnav.certify.single_track import Roll
from govnav.certify.types import HEADING, OFFSET, Lags
from govnav.compiled import leaf
from govnav.control.tyres import EARLY
from govnav.geometry import Array

RESERVE, FRONT_RESERVE = 1.04, 1.12
"""Factors on all that the tyres are asked, and on the front axle's lateral load. They are for the lead of the tyres'
force and for jumps of play or feedback. They are not derived, but cover what nonlinear cars take in the tests."""


class Margins(NamedTuple):
    """What is added outside the ellipsoids: `along` and `across` (m) the track, and to the heading as `tilt` (rad).

    Dead reckoning may have lost `drift` (rad). The track has been as tight as `bend` (1/m), and the car has rolled
    `backwards` (m) along it. The stop began with this nominal `slip` (rad).
    """

    along: float
    across: float
    tilt: float
    drift: float
    bend: float
    backwards: float
    slip: float


@leaf
def _stray(errors: Errors, push: Disturbance) -> float:
    """Return the most (1/m) that the true curvature is off the nominal one during a step."""
    return errors.curvature + push.curvature


@leaf
def grow(
    sensors: Sensors, lags: Lags, rolled: Roll, errors: Errors, push: Disturbance, rows: Array, last: Margins
) -> tuple[float, Margins]:
    """Return the most (rad) that a step adds to the heading's error beyond `w`, and the margins after it.

    `rows` are the funnel's before and after the step. A car that is `x` further along than the nominal one meets each
    change of its curvature and slip that much sooner. Feedback steers by the nominal heading of the moment instead,
    which is off that of the place by `x` times the curvature.
    """
    length, nominal, slid = rolled.step.length, rolled.turn, rolled.motor.error * rolled.time
    bend, stray, before = abs(nominal.curvature), _stray(errors, push), rows[0]
    course, inner = errors.course + last.tilt + length * stray + push.slip, bend * before[types.ACROSS]
    shorter, inside = length * course * (course / 2 + abs(nominal.slip)), length * inner / (1 - inner)
    ahead, kick = last.along + slid + shorter + inside, slid * stray
    across = last.across + length * (push.slip + course**3 / 6) + slid * course + inside * abs(nominal.slip)
    across += abs(nominal.last_slip - lags.slip) * ahead
    tilt, drift, tightest = last.tilt, last.drift, max(last.bend, bend)
    if errors.steered:
        lost = length * (sensors.by_distance + sensors.by_turn * (bend + stray)) + rolled.time * sensors.by_time
        kick, drift = kick + slid * bend + lost, drift + lost
        tilt = sensors.heading + drift + tightest * ahead
    else:
        kick += abs(nominal.last_curvature - lags.curvature) * ahead + bend * (shorter + inside * inner)
    backwards = last.backwards + max(before[types.DISTANCE] - rows[1, types.DISTANCE], 0.0)
    return kick, Margins(ahead, across + length * tilt, tilt, drift, tightest, backwards, last.slip)


@leaf
def noise(car: Car, sensors: Sensors, lags: Lags, rolled: Roll, errors: Errors, push: Disturbance) -> float:
    """Return the error (rad) of a turn that the controller reads between two samples, or just beyond the last."""
    slewing = (abs(rolled.servo.end - lags.wheels) + errors.change) / rolled.time / car.wheelbase
    between = sensors.period**2 / 8 * slewing + sensors.short * _stray(errors, push)
    return 2 * sensors.noise + abs(rolled.motor.mean) * between


@leaf
def bulge(car: Car, rolled: Roll, errors: Errors, push: Disturbance, margins: Margins) -> float:
    """Return what is added to the offset (m) of one step alone.

    The slip leads the yaw by up to `EARLY` wheelbases, which moves the axle by that times the slip's change. An arc
    also lies off its chord.
    """
    slipped = 2 * abs(rolled.turn.last_slip - margins.slip) + errors.slip + push.slip
    return EARLY * car.wheelbase * slipped + rolled.step.length**2 / 8 * (margins.bend + _stray(errors, push))


@leaf
def write_widths(car: Car, direction: int, bank: Bank, margins: Margins, bulging: float, row: Array) -> None:
    """Write a row's bounds across the track: the ellipsoids' extents, and the margins.

    A car that is still rolling the other way retraces the track, but for what its wheels turn meanwhile.
    """
    ahead, behind = (car.front, car.rear) if direction > 0 else (car.rear, car.front)
    tilt = margins.tilt + margins.backwards * (math.tan(car.lock.high) - math.tan(car.lock.low)) / car.wheelbase
    across = margins.across + bulging + tilt * margins.backwards
    row[types.ACROSS], row[types.TILT] = semi_axis(bank, OFFSET) + across, semi_axis(bank, HEADING) + tilt
    tilt += row[types.TILT] ** 3 / 6
    row[types.LEADING] = extent(bank, OFFSET, HEADING, ahead) + across + ahead * tilt
    row[types.TRAILING] = extent(bank, OFFSET, HEADING, -behind) + across + behind * tilt


@leaf
def along(sensors: Sensors, margins: Margins, start: Array, row: Array) -> float:
    """Return a row's bound (m) along the track. An error of the first heading turns the whole track about its start."""
    dx, dy, heading = row[types.X] - start[types.X], row[types.Y] - start[types.Y], row[types.ANGLE]
    return float(margins.along + sensors.heading * abs(dy * math.cos(heading) - dx * math.sin(heading)))


@leaf
def grip(car: Car, lags: Lags, rolled: Roll, load: float) -> float:
    """Return the most (m/s²) that an axle asks of its friction circle on a step, given the rear one's lateral `load`.

    The front axle also has to turn the car's inertia: `front = rear + η L ω'`, where `ω` is the yaw's rate and
    `η = yaw_lag / (slip + understeer)` is at most 1. That term is the nominal car's, and the reserves stand for
    the rest.
    """
    tyres, speed, nominal = car.tyres, rolled.motor.mean, rolled.turn
    inertia = tyres.yaw_lag.high / max(tyres.slip.low + tyres.understeer.low, tyres.yaw_lag.high, 1e-9)
    swing = (rolled.motor.end * nominal.last_curvature - lags.speed * lags.curvature) / rolled.time * car.wheelbase
    steady, swing = speed**2 * nominal.slip / rolled.step.slip_length, swing * (1.0 if speed < 0 else inertia)
    front = load + max(abs(steady + swing) - abs(steady), 0.0)
    sideways = max(load / rolled.tyres.rear_grip, FRONT_RESERVE * front / rolled.tyres.front_grip)
    return RESERVE * math.hypot(sideways, rolled.tyres.pushing)


@leaf
def settle(car: Car, lags: Lags, row: Array) -> None:
    """Add to the last row what is left of the speed, and of its error, which dies away through the lag."""
    left = (abs(lags.speed) + lags.speed_deficit) * (1 + car.speed_error) + car.drive.lag_error * abs(lags.surge)
    left = left * (car.drive.lag + car.drive.lag_error + car.drive.delay_error) + car.overrun
    row[types.ALONG] += left
    for column in (types.ACROSS, types.LEADING, types.TRAILING):
        row[column] += left * (row[types.TILT] + max(car.front, car.rear) * car.steering_error / car.wheelbase)
