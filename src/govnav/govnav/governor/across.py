"""How far the body can swing from the path: the bound on the lateral chain.

The chain runs on distance, so it is bounded station by station. Each station's disturbances follow from the speed that
the car can have there, the path's shape, and the bounds reached so far. Their worst effect on the later stations is
the integral of the absolute impulse response. docs/guarantee.md has the derivation.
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
from govnav.timing import blind_time
from govnav.vehicle import LOCK_SCRUB, Vehicle

FRONT, REAR, OFFSET, HEADING, EXCESS, EXCESS_SLOPE = range(6)
"""The outputs: the swing of the body's two ends and of the axle, sin(heading error), and the excess curvature with its slope."""
SIDE_SLIP, CURVATURE_ERROR, FEEDBACK_NOISE = range(3)
"""The disturbances, one for each integrator."""
CURVATURE, SLOPE, HEADING_DEFECT, CURVATURE_DEFECT, LENGTH_DEFECT = range(5)
"""The columns of a leg's shape, each a bound from one row to the next."""
HOLDS, STEERING_BROKEN, MOTION_BROKEN = range(3)
LARGEST_HEADING = 0.5
"""The sine of the heading error, and the offset in turning radii, up to which the controller's law is exact."""
SUBSTEPS = 16


class Chain(NamedTuple):
    """Per output and station: the effect of the state, and the worst effect of each disturbance so many stations back."""

    gains: Array
    state: Array
    forced: Array
    direct: Array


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
    position_noise: float
    heading_noise: float
    blind_time: float
    period: float
    lateral_acceleration: float


class Start(NamedTuple):
    """Where the bound starts from. Curvatures and limits are signed by the direction of travel.

    `row` is the car's place among the leg's rows, `speed` its highest since the last measurement, and `noise` (m) the
    error of its arc length. For `switching` metres the controller may still use gains that are off by `gain_change`.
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


def car_figures(vehicle: Vehicle) -> Car:
    """Return the figures of a vehicle file that bound the lateral disturbances."""
    servo, period = vehicle.steering, 1 / vehicle.timing.rate
    share = servo.lag * (1 - decay(period, servo.lag)) / period if servo.lag else 1.0
    return Car(
        wheelbase=vehicle.body.wheelbase,
        steering_error=servo.error,
        steering_rate=servo.rate * share,
        steering_lag=servo.lag,
        time_error=vehicle.timing.delay_error + servo.lag_error + lead(period, servo.lag) + period / 8,
        gain_error=vehicle.drive.gain_error,
        slip=vehicle.tyres.slip,
        understeer=vehicle.tyres.understeer,
        yaw_lag=vehicle.tyres.yaw_lag,
        position_noise=math.sqrt(2) * vehicle.odometry.position_error,
        heading_noise=vehicle.odometry.heading_error,
        blind_time=blind_time(vehicle),
        period=period,
        lateral_acceleration=vehicle.drive.lateral_acceleration,
    )


def tabulate(gains: Array, ahead: float, behind: float, spacing: float, stations: int) -> Chain:
    """Return the responses of the chain with these gains, for a body that reaches `ahead` and `behind` the axle."""
    dynamics = closed_loop(gains)
    outputs = np.array([[1.0, ahead, 0.0], [1.0, -behind, 0.0], *np.eye(3), -gains])
    step, rows = expm(dynamics * spacing / SUBSTEPS), [outputs]
    for _ in range(stations * SUBSTEPS):
        rows.append(rows[-1] @ step)
    size = np.abs(np.array(rows))
    forced = np.maximum(size[:-1], size[1:]).reshape(stations, SUBSTEPS, 6, 3).sum(axis=1) * spacing / SUBSTEPS
    return Chain(gains, np.array(rows[::SUBSTEPS]), forced, np.abs(outputs[:, 1]))


@njit(cache=True)
def _largest(shape: Array, column: int, first: float, last: float) -> float:
    """Return the largest entry of a column between two places among the rows."""
    largest = 0.0
    for row in range(max(int(first), 0), min(int(last) + 1, len(shape))):
        largest = max(largest, shape[row, column])
    return largest


@njit(cache=True)
def march(
    chain: Chain, car: Car, start: Start, nodes: Array, shape: Array, speeds: Array, spacing: float
) -> tuple[Array, Array, Array, float, int, int]:
    """Bound the chain at one station more than `speeds` has.

    Returns each output's nominal value and its spread about it, each station's (offset, heading, curvature) errors of
    measurement and model, the relative error of the speed along the path, and which limit is broken at which station.
    """
    count, gains = len(speeds) + 1, chain.gains
    before = int(max(start.speed, speeds[0]) * car.blind_time / spacing) + 1
    nominal, spread, errors = np.zeros((count, 6)), np.zeros((count, 6)), np.zeros((count, 3))
    pushes = np.zeros((before + count, 3))
    first_offset = first_heading = slip = most_excess = lag = lag_time = 0.0
    travel = 2 * speeds[0] - min(start.speed, speeds[0])
    excess = abs(start.errors[2])
    rate = abs(gains[0] * start.errors[0] + gains[1] * start.errors[1] + gains[2] * start.errors[2])
    offset, heading = abs(start.errors[0]) + car.position_noise, abs(start.errors[1]) + car.heading_noise

    for i in range(-before, count):
        row = start.row + i
        speed = start.speed if i < 0 else speeds[min(i, count - 2)]
        if i >= 0:
            # What the controller cannot know: noise, and whatever has disturbed the car since it was last measured.
            back = i - int(speeds[0] * car.blind_time / spacing) - 1
            blind = car.blind_time * (speeds[back] if back >= 0 else max(start.speed, speeds[0]))
            heading_noise = car.heading_noise
            offset_noise = car.position_noise + heading * start.noise
            for j in range(int(blind / spacing) + 1):
                length = min(spacing, blind - j * spacing)
                heading_noise += length * pushes[before + i - 1 - j, CURVATURE_ERROR]
                offset_noise += length * pushes[before + i - 1 - j, SIDE_SLIP]
            offset_noise += blind * (car.heading_noise + heading_noise) / 2
            if i == 0:
                lag = (car.time_error + car.yaw_lag * speed) * speed * rate * blind
                first_offset, first_heading = offset_noise + lag * blind, heading_noise + lag + excess * start.noise
            heading_noise += lag
            errors[i, 0], errors[i, 1] = offset_noise, heading_noise
            for output in range(6):
                effect = chain.state[i, output]
                nominal[i, output] = (
                    effect[0] * start.errors[0] + effect[1] * start.errors[1] + effect[2] * start.errors[2]
                )
                total = abs(effect[0]) * first_offset + abs(effect[1]) * first_heading
                total += chain.direct[output] * lag if i > 0 else 0.0
                for j in range(i):
                    for source in range(3):
                        total += chain.forced[j, output, source] * pushes[before + i - 1 - j, source]
                spread[i, output] = total
            noise = gains[0] * offset_noise + gains[1] * heading_noise
            rate = abs(nominal[i, EXCESS_SLOPE]) + spread[i, EXCESS_SLOPE] + noise
            excess = abs(nominal[i, EXCESS]) + spread[i, EXCESS]
            heading = abs(nominal[i, HEADING]) + spread[i, HEADING] + spacing * excess
            offset = abs(nominal[i, OFFSET]) + spread[i, OFFSET] + spacing * heading
            if i * spacing < start.switching:
                change = start.gain_change
                noise += change[0] * (offset + offset_noise) + change[1] * (heading + heading_noise)
                noise += change[2] * excess
            pushes[before + i, FEEDBACK_NOISE] = noise + slip * rate
        most = excess + rate * spacing * max(-i, 1)

        # The path's curvature is applied at the wrong place and a little late, and the tyres answer later still.
        shift = (start.noise + speed * (car.time_error + car.yaw_lag * speed)) / spacing
        bend = _largest(shape, CURVATURE, row - shift - car.wheelbase / 4 / spacing, row + 1 + start.noise / spacing)
        slope = _largest(shape, SLOPE, row - shift, row + 1 + start.noise / spacing)
        if not (heading < LARGEST_HEADING and bend * offset < LARGEST_HEADING):
            return nominal, spread, errors, slip, STEERING_BROKEN, max(i, 0)
        cos = math.sqrt(1 - heading**2)
        ratio = 1 / (1 - bend * offset)
        slip = max(slip, (1 + car.gain_error) * ratio - cos + _largest(shape, LENGTH_DEFECT, row, row + 1))
        curvature = bend * ratio + most / cos
        turning = speed * (slope * ratio + rate)
        time = car.time_error + car.yaw_lag * speed

        if 0 <= i < count - 1:
            low = min(max(int(row), 0), len(nodes) - 2)
            path = start.direction * (nodes[low, 3] + (row - low) * (nodes[low + 1, 3] - nodes[low, 3]))
            demand = path + nominal[i, EXCESS]
            margin = spread[i, EXCESS] + excess * (1 / cos - 1) + abs(path) * (ratio - 1)
            room = min(start.most_left - demand, start.most_right + demand) - margin
            if not room >= 0:
                return nominal, spread, errors, slip, STEERING_BROKEN, i
            if not (
                car.wheelbase * turning <= car.steering_rate and speed**2 * abs(demand) <= car.lateral_acceleration
            ):
                return nominal, spread, errors, slip, MOTION_BROKEN, i
            if room < car.steering_lag * turning:
                time += car.steering_lag  # Near the lock there is no room to invert the servo's lag.

        lateral = speed**2 * curvature
        understeer = car.understeer + LOCK_SCRUB * car.slip * (car.wheelbase * curvature) ** 2
        angle_error = car.steering_error + understeer * lateral
        model_error = angle_error * (1 / car.wheelbase + car.wheelbase * curvature**2)
        pushes[before + i, SIDE_SLIP] = (
            car.slip * (lateral + speed**2 * model_error)
            + _largest(shape, HEADING_DEFECT, row, row + 1)
            + slip * heading
        )
        pushes[before + i, CURVATURE_ERROR] = (
            model_error
            + slope * (start.noise + speed * (time + slip * car.period))
            + _largest(shape, CURVATURE_DEFECT, row, row + 1)
            + bend * (bend * errors[max(i, 0), 0] + heading * pushes[before + i, SIDE_SLIP])
            + slip * most
        )
        lag_time = max(lag_time, time)
        if i >= 0:
            errors[i, 2] = pushes[before + i, CURVATURE_ERROR]
            most_excess = max(most_excess, most)
            lag = lag_time * (travel * most_excess + start.speed * abs(start.errors[2]))
            pushes[before + i, SIDE_SLIP] += lag
    return nominal, spread, errors, slip, HOLDS, count
