"""How far the body can swing from the path: the bound on the lateral chain.

The chain runs on distance, so it is bounded station by station. Each station's disturbances follow from the speed that
the car can have there, the path's shape, and the bounds reached so far. Their worst effect on the later stations is
the integral of the absolute impulse response. Odometry's drift is one of them: an error in what is fed back, which
grows from station to station. docs/guarantee.md has the derivation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg import expm

from govnav.chains import closed_loop
from govnav.control.actuators import decay, lead
from govnav.geometry import Array
from govnav.sensing.drift import Rates, least_stretch
from govnav.timing import blind_time
from govnav.vehicle import LARGEST_TRANSFER, LOCK_SCRUB, Vehicle

FRONT, REAR, OFFSET, HEADING, EXCESS, EXCESS_SLOPE = range(6)
"""The outputs: the swing of the body's ends and axle, sin(heading error), and the excess curvature and its slope."""
SIDE_SLIP, CURVATURE_ERROR, FEEDBACK_NOISE, MEAN_SLIP, MEAN_CURVATURE = range(5)
"""The bounds on the disturbances, one for each integrator, and the middles of the ranges of the first two."""
CURVATURE, SLOPE, HEADING_DEFECT, CURVATURE_DEFECT, LENGTH_DEFECT = range(5)
"""The columns of a leg's shape, which but for the first are bounds from one row to the next."""
HOLDS, STEERING_BROKEN, MOTION_BROKEN = range(3)
LARGEST_HEADING = 0.5
"""The sine of the heading error, and the offset in turning radii, up to which the controller's law is exact."""
ROUNDING = 0.001
"""rad, and wheelbases, for what the controller itself rounds: a path made of chords, and wheels that have all but
settled. A chord lies `spacing² * curvature / 8` off its arc, which is less than this up to a lock of 45 degrees."""
SUBSTEPS = 16


class Chain(NamedTuple):
    """Per station and output: the state's effect, each disturbance's worst, and that of their middles."""

    gains: Array
    state: Array
    forced: Array
    steady: Array


class Car(NamedTuple):
    """What the bound needs of the vehicle file."""

    wheelbase: float
    steering_error: float
    steering_rate: float
    steering_lag: float
    time_error: float
    gain_error: float
    slip: float
    understeer: float
    yaw_lag: float
    transfer: float
    position_noise: float
    heading_noise: float
    blind_time: float
    period: float
    lateral_acceleration: float
    uncounted: float
    uncounted_turn: float


class Start(NamedTuple):
    """Where the bound starts from. Curvatures and limits are signed by the direction of travel.

    `row` is the car's place among the leg's rows, `speed` its highest since the last measurement, and `noise` (m) the
    error of its arc length. For `switching` metres the controller may still use gains that are off by `gain_change`.
    The odometry drifts at the rates `drift`, and the car is at rest within `duration` (s).
    """

    row: float
    direction: int
    errors: Array
    speed: float
    noise: float
    gain_change: Array
    switching: float
    most_left: float
    most_right: float
    drift: Rates
    duration: float


class Lateral(NamedTuple):
    """Rows for each spacing driven, up to the one at which a limit is `broken`, if any is.

    Each output lies within `spread` of `nominal`. `noises` bound the errors of the predicted offset and heading, that
    of the curvature, and the side slip. `shifts` are the stations by which the arc length may differ from the distance
    driven. `slips` bound, up to each station, the relative difference between the speed along the path and the model's.
    """

    nominal: Array
    spread: Array
    noises: Array
    shifts: Array
    slips: Array
    broken: int


def car_figures(vehicle: Vehicle) -> Car:
    """Return the figures of a vehicle file that bound the lateral disturbances."""
    servo, period = vehicle.steering, 1 / vehicle.timing.rate
    share = servo.lag * (1 - decay(period, servo.lag)) / period if servo.lag else 1.0
    return Car(
        wheelbase=vehicle.body.wheelbase,
        steering_error=servo.error + ROUNDING,
        steering_rate=servo.rate * share,
        steering_lag=servo.lag,
        time_error=vehicle.timing.delay_error + servo.lag_error + lead(period, servo.lag) + period / 8,
        gain_error=vehicle.drive.gain_error,
        slip=vehicle.tyres.slip,
        understeer=vehicle.tyres.understeer,
        yaw_lag=vehicle.tyres.yaw_lag,
        transfer=vehicle.tyres.transfer,
        position_noise=math.sqrt(2) * vehicle.odometry.position_error + ROUNDING * vehicle.body.wheelbase,
        heading_noise=vehicle.odometry.heading_error + ROUNDING,
        blind_time=blind_time(vehicle),
        period=period,
        lateral_acceleration=vehicle.drive.lateral_acceleration,
        uncounted=least_stretch(vehicle).distance,
        uncounted_turn=least_stretch(vehicle).turn,
    )


def tabulate(gains: Array, ahead: float, behind: float, spacing: float, stations: int) -> Chain:
    """Return the responses of the chain with these gains, for a body that reaches `ahead` and `behind` the axle."""
    outputs = np.array([[1.0, ahead, 0.0], [1.0, -behind, 0.0], *np.eye(3), -gains])
    step, fine = expm(closed_loop(gains) * spacing / SUBSTEPS), outputs[None]
    while len(fine) <= stations * SUBSTEPS:
        step, fine = step @ step, np.concatenate([fine, fine @ step])
    fine = fine[: stations * SUBSTEPS + 1]

    def integrate(heights: Array) -> Array:
        return np.asarray(heights.reshape(stations, SUBSTEPS, 6, 3).sum(axis=1) * spacing / SUBSTEPS)

    worst, exact = integrate(np.maximum(abs(fine[:-1]), abs(fine[1:]))), integrate((fine[:-1] + fine[1:]) / 2)
    return Chain(gains, fine[::SUBSTEPS].copy(), worst, exact[:, :, :FEEDBACK_NOISE].copy())


@njit(cache=True)
def _span(shape: Array, column: int, first: float, last: float) -> tuple[float, float]:
    """Return the least and the largest entry of a column, in the rows that enclose two places."""
    low = min(max(int(first), 0), len(shape) - 1)
    least = largest = shape[low, column]
    for row in range(low + 1, min(int(last) + 2, len(shape))):
        least, largest = min(least, shape[row, column]), max(largest, shape[row, column])
    return least, largest


@njit(cache=True)
def _unseen(car: Car, pushes: Array, row: int, distance: float, spacing: float) -> tuple[float, float]:
    """Return the errors in a predicted offset and heading: noise, and what has disturbed the car since it was seen."""
    offset, heading = car.position_noise, car.heading_noise
    for back in range(int(distance / spacing) + 1):
        length, push = min(spacing, distance - back * spacing), pushes[row - 1 - back]
        offset += length * (push[SIDE_SLIP] + abs(push[MEAN_SLIP]))
        heading += length * (push[CURVATURE_ERROR] + abs(push[MEAN_CURVATURE]))
    return offset + distance * (car.heading_noise + heading) / 2, heading


class _Lost(NamedTuple):
    """Bounds on what the odometry has lost since the last measurement: along and across the car (m), and in heading."""

    along: float
    across: float
    heading: float


@njit(cache=True)
def _drift(lost: _Lost, rates: Rates, distance: float, turn: float, time: float) -> _Lost:
    """Return the bounds after a further stretch. Turning makes an error along the way into one across it."""
    heading = lost.heading + rates.heading * distance + rates.turn * turn + rates.gyro * time
    along = lost.along + rates.distance * distance + lost.across * turn
    across = lost.across + (rates.sideways + heading) * distance + (rates.skid + along) * turn
    return _Lost(along, across, heading)


@njit(cache=True)
def _respond(chain: Chain, errors: Array, doubt: Array, pushes: Array, i: int, nominal: Array, spread: Array) -> None:
    """Fill in station `i`, given the errors at the start, the doubt about them, and the disturbances since."""
    for output in range(6):
        middle = radius = 0.0
        for state in range(3):
            middle += chain.state[i, output, state] * errors[state]
            radius += abs(chain.state[i, output, state]) * doubt[state]
        for back in range(i):
            middle += chain.steady[back, output, SIDE_SLIP] * pushes[i - 1 - back, MEAN_SLIP]
            middle += chain.steady[back, output, CURVATURE_ERROR] * pushes[i - 1 - back, MEAN_CURVATURE]
            for source in range(3):
                radius += chain.forced[back, output, source] * pushes[i - 1 - back, source]
        nominal[i, output], spread[i, output] = middle, radius


@njit(cache=True)
def march(chain: Chain, car: Car, start: Start, shape: Array, speeds: Array, loads: Array, spacing: float) -> Lateral:
    """Bound the chain after each spacing driven, until the car is sure to be past the last station of `speeds`.

    `loads` bound how hard it is slowing and speeding up at each.
    """
    size, gains, errors, fastest = len(chain.forced), chain.gains, start.errors, max(start.speed, speeds[0])
    before = int(fastest * car.blind_time / spacing) + 1
    nominal, spread, noises, shifts = np.zeros((size, 6)), np.zeros((size, 6)), np.zeros((size, 4)), np.zeros(size)
    pushes, doubt = np.zeros((before + size, 5)), np.zeros(3)
    slips = np.zeros(len(speeds))
    offset, heading, excess = abs(errors[0]) + car.position_noise, abs(errors[1]) + car.heading_noise, abs(errors[2])
    rate = abs(gains[0] * errors[0] + gains[1] * errors[1] + gains[2] * errors[2])
    slip = shift = most_excess = lag_time = lag = offset_noise = 0.0
    broken, i = MOTION_BROKEN, 0
    lost = _drift(_Lost(0.0, 0.0, 0.0), start.drift, car.uncounted, car.uncounted_turn, car.blind_time)

    for i in range(-before, size):
        station = int(max(i - shift + 0.5, 0))
        speed = start.speed if i < 0 else speeds[min(station, len(speeds) - 1)]
        time, misplaced = car.time_error + car.yaw_lag * speed, start.noise + lost.along
        if i >= 0:
            blind = car.blind_time * (speeds[min(station - before, len(speeds) - 1)] if station >= before else fastest)
            offset_noise, heading_noise = _unseen(car, pushes, before + i, blind, spacing)
            offset_noise, heading_noise = offset_noise + heading * misplaced + lost.across, heading_noise + lost.heading
            if i == 0:
                lag = time * speed * rate * blind
                doubt[0], doubt[1] = offset_noise + lag * blind, heading_noise + lag + excess * misplaced
            heading_noise += lag
            _respond(chain, errors, doubt, pushes[before:], i, nominal, spread)
            for output in range(HEADING + 1 if i else 0):
                spread[i, output] += abs(chain.state[0, output, 1]) * lag

            noise = gains[0] * offset_noise + gains[1] * heading_noise
            rate = abs(nominal[i, EXCESS_SLOPE]) + spread[i, EXCESS_SLOPE] + noise
            excess = abs(nominal[i, EXCESS]) + spread[i, EXCESS]
            heading = abs(nominal[i, HEADING]) + spread[i, HEADING] + spacing * excess
            offset = abs(nominal[i, OFFSET]) + spread[i, OFFSET] + spacing * heading
            if i * spacing < start.switching:
                change = start.gain_change
                noise += change[0] * (offset + offset_noise) + change[1] * (heading + heading_noise)
                noise += change[2] * excess
            pushes[before + i, FEEDBACK_NOISE] = noise + car.gain_error * rate
            noises[i, 0], noises[i, 1], shifts[i] = offset_noise, heading_noise, shift
        most = excess + rate * spacing * max(-i, 1)

        # The rows at which the car may be, those whose curvature it may be steering, and those that its tyres recall.
        first, last = start.row + i - shift, start.row + i + shift + 1
        steered_first, steered_last = first - (misplaced + speed * time) / spacing, last + misplaced / spacing
        recalled = steered_first - (car.wheelbase / 4 + car.yaw_lag * speed**2) / spacing
        low, high = _span(shape, CURVATURE, recalled, last)
        low, high = (
            min(start.direction * low, start.direction * high),
            max(start.direction * low, start.direction * high),
        )
        bend, slope = max(-low, high), _span(shape, SLOPE, steered_first, steered_last - 1)[1]
        if not (heading < LARGEST_HEADING and bend * offset < LARGEST_HEADING):
            broken = STEERING_BROKEN
            break
        cos, ratio = math.sqrt(1 - heading**2), 1 / (1 - bend * offset)
        stretch = max(ratio - 1, 1 - cos / (1 + bend * offset)) + _span(shape, LENGTH_DEFECT, first, last - 1)[1]
        slip = max(slip, stretch + car.gain_error * (1 + stretch))
        slips[min(station, len(speeds) - 1)] = slip

        if i >= 0 and station < len(speeds):
            least, largest = _span(shape, CURVATURE, first, last - 1)
            middle = start.direction * (least + largest) / 2 + nominal[i, EXCESS]
            margin = (largest - least) / 2 + spread[i, EXCESS] + excess * (1 / cos - 1) + bend * (ratio - 1)
            room = min(start.most_left - middle, start.most_right + middle) - margin
            turning = speed * (slope * ratio + rate)
            sideways = speed**2 * (abs(middle) + (largest - least) / 2)
            if not (
                room >= 0 and car.wheelbase * turning <= car.steering_rate and sideways <= car.lateral_acceleration
            ):
                broken = MOTION_BROKEN if room >= 0 else STEERING_BROKEN
                break
            if room < car.steering_lag * turning:
                time += car.steering_lag  # Near the lock there is no room to invert the servo's lag.

        curvature = bend * ratio + most / cos
        understeer = car.understeer + LOCK_SCRUB * car.slip * (car.wheelbase * curvature) ** 2
        angle_error = car.steering_error + understeer * speed**2 * curvature
        model_error = angle_error * (1 / car.wheelbase + car.wheelbase * curvature**2)
        # Tyres slip outwards, by anything from nothing to their bound.
        beyond = curvature - bend + model_error
        left, right = speed**2 * max(high + beyond, 0.0), speed**2 * max(beyond - low, 0.0)
        # Load that moves to the front axle makes the rear slip more and the car turn more, and the other way round.
        slowing = min(car.transfer * loads[min(max(int(i + shift + 1.5), 0), len(loads) - 1), 0], LARGEST_TRANSFER)
        speeding = min(car.transfer * loads[min(station, len(loads) - 1), 1], LARGEST_TRANSFER)
        if start.direction < 0:
            slowing = speeding = max(slowing, speeding)
        outer, inner = car.slip / (1 - slowing) * left, car.slip / (1 - slowing) * right
        per_angle = (car.slip + car.understeer) * (1 / car.wheelbase + car.wheelbase * curvature**2)
        over, under = 2 * per_angle * slowing / (1 - slowing**2), 2 * per_angle * speeding / (1 - speeding**2)
        leftwards, rightwards = over * left + under * right, over * right + under * left
        push = pushes[before + i]
        push[MEAN_SLIP], push[MEAN_CURVATURE] = (inner - outer) / 2, (leftwards - rightwards) / 2
        push[SIDE_SLIP] = (inner + outer) / 2 + _span(shape, HEADING_DEFECT, first, last - 1)[1]
        push[SIDE_SLIP] += car.gain_error * heading
        push[CURVATURE_ERROR] = (
            model_error
            + (leftwards + rightwards) / 2
            + slope * (misplaced + speed * (time + stretch * car.period))
            + _span(shape, CURVATURE_DEFECT, first, last - 1)[1]
            + bend * (bend * offset_noise + heading * max(inner, outer))
            + car.gain_error * most
        )
        lag_time = max(lag_time, time)
        # The car may linger anywhere, so all the time that the stop takes counts from its first station on.
        lost = _drift(lost, start.drift, spacing, spacing * (curvature + model_error), start.duration * (i == 0))
        if i >= 0:
            # Feedback that acts late leaves the heading behind, by no more than the delay times the largest feedback.
            most_excess = max(most_excess, most)
            travel = 2 * speeds[0] - min(start.speed, speeds[0])
            lag = lag_time * (travel * most_excess + start.speed * abs(errors[2]))
            push[SIDE_SLIP] += lag
            noises[i, 2] = push[CURVATURE_ERROR] + abs(push[MEAN_CURVATURE])
            noises[i, 3] = push[SIDE_SLIP] + abs(push[MEAN_SLIP])
            if i - shift >= len(speeds) - 0.5:
                broken = HOLDS
                break
            shift += stretch / (1 - min(stretch, 0.5))
    count = max(i, 0) + 1
    return Lateral(nominal[:count], spread[:count], noises[:count], shifts[:count], slips, broken)
