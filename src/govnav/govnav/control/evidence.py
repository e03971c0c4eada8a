"""What a stretch of driving shows of the car's errors: linear constraints, with room for all that is unknown."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.control.intervals import ROUNDING, Learnt
from govnav.control.tyres import least_understeer, most_understeer, moved_load
from govnav.geometry import Array
from govnav.vehicle import Vehicle

BIAS, STEERING_GAIN, UNDERSTEER, SLIP, SPEED_GAIN = range(5)
"""The rows of a box of intervals, in the order of `Learnt`."""
TURN, SIDEWAYS, FORWARDS = range(3)
"""What is measured: the heading, and the way across and along it."""
SURPLUS, ROOM = 5, 6
"""After a column for the effect of each unknown: measured less modelled, and what else may explain that."""
STAMP, SPEED, STEERING = 0, 3, 4
"""Columns of the controller's recent commands."""
PIECES = 8


class Model(NamedTuple):
    """The figures of the vehicle file that are not learnt.

    `owed` (m) is the most that the error of the motor's lag can add to a stretch for what came before it.
    A slope may add `pull` (m/s) to the speed.
    """

    wheelbase: float
    delay: float
    delay_error: float
    steering_lag_error: float
    drive_lag_error: float
    owed: float
    pull: float
    play: float
    straight_play: float
    play_growth: float
    yaw_lag: float
    transfer: float
    position_noise: float
    heading_noise: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Model:
        """Return those of a vehicle."""
        return cls(
            wheelbase=vehicle.body.wheelbase,
            delay=vehicle.timing.delay,
            delay_error=vehicle.timing.delay_error,
            steering_lag_error=vehicle.steering.lag_error,
            drive_lag_error=vehicle.drive.lag_error,
            owed=vehicle.drive.lag_error * vehicle.drive.lag * vehicle.drive.braking,
            pull=vehicle.speed_error_on_slope,
            play=vehicle.play,
            straight_play=vehicle.straight_play,
            play_growth=vehicle.play_growth,
            yaw_lag=vehicle.tyres.yaw_lag,
            transfer=vehicle.tyres.transfer,
            position_noise=math.sqrt(2) * vehicle.odometry.position_error + ROUNDING * vehicle.body.wheelbase,
            heading_noise=vehicle.odometry.heading_error + ROUNDING,
        )


class Stretch(NamedTuple):
    """A short part of a drive. `rows` has one for each measurement, and those of neighbouring stretches add up.

    A lag's effect does not add up: it goes with the `fastest` speed, and the curvature's range from `least` to `most`.
    """

    rows: Array
    time: float
    fastest: float
    least: float
    most: float


def observe(model: Model, known: Learnt, commands: Array, samples: Array, trims: tuple[float, float]) -> Stretch:
    """Compare two rows of (stamp, x, y, yaw, position lost, heading lost) with the commands that drove between them.

    The speed commands were divided by one plus something between the `trims`.
    """
    began, time, stamps = samples[0, 0], samples[1, 0] - samples[0, 0], commands[:, STAMP] + model.delay
    # The lags and the delay's error bring in what was commanded just before and after.
    times = began + (np.arange(-PIECES // 2, PIECES + 2) + 0.5) * time / PIECES
    speeds, angles = np.interp(times, stamps, commands[:, SPEED]), np.interp(times, stamps, commands[:, STEERING])
    return _observe(model, known, speeds, angles, samples, trims)


@leaf
def _extremes(values: Array) -> tuple[float, float]:
    """Return the least and the most. Neither is a number if any value is not."""
    least, most = math.inf, -math.inf
    for value in values:
        if math.isnan(value):
            return value, value
        least, most = min(least, value), max(most, value)
    return least, most


@kernel
def _observe(
    model: Model, known: Learnt, speeds: Array, angles: Array, samples: Array, trims: tuple[float, float]
) -> Stretch:
    rows, wheelbase, time = np.zeros((3, ROOM + 1)), model.wheelbase, samples[1, 0] - samples[0, 0]
    curvatures, plays, changes = np.zeros(len(angles)), np.zeros(len(angles)), np.zeros(len(speeds) - 1)
    for piece in range(len(angles)):
        curvatures[piece] = math.tan(angles[piece]) / wheelbase
        plays[piece] = min(model.straight_play + model.play_growth * abs(angles[piece]), model.play)
    for piece in range(len(changes)):
        changes[piece] = (speeds[piece + 1] - speeds[piece]) * PIECES / time
    least_change, most_change = _extremes(changes)
    slowing, speeding = 1.2 * max(-least_change, 0.0), 1.2 * max(most_change, 0.0)
    forwards, backwards = moved_load(model.transfer, slowing), moved_load(model.transfer, speeding)
    slip, understeer = known.slip.high, max(-known.understeer.low, known.understeer.high)
    trim = (trims[0] + trims[1]) / 2
    faster = max((1 + known.speed_gain.high) / (1 + trims[0]) - 1, 1 - (1 + known.speed_gain.low) / (1 + trims[1]))

    length = 0.0
    for piece in range(PIECES // 2, PIECES // 2 + PIECES):
        speed, angle, curvature = speeds[piece], angles[piece], curvatures[piece]
        play = _extremes(plays[piece - 1 : piece + 2])[1]
        steady = max(-known.bias.low, known.bias.high) + play
        step, secant = speed * time / PIECES, 1 + (wheelbase * curvature) ** 2
        squared, early = speed**2, abs(changes[piece]) * (model.delay_error + model.drive_lag_error) + model.pull
        doubt = (speed * (1 + faster) + early) ** 2 - squared
        over = known.understeer.high - least_understeer(known.understeer.high, slip, forwards)
        under = most_understeer(known.understeer.high, slip, backwards, wheelbase * curvature) - known.understeer.high
        inertia = model.yaw_lag * max(slowing, speeding)
        added = (understeer + max(over, under)) * (squared + doubt) / wheelbase + inertia
        error = (steady + abs(angle) * max(-known.steering_gain.low, known.steering_gain.high)) * secant / wheelbase
        stray = (error + added * abs(curvature)) / max(1 - added, 1e-3)
        further = faster * step + early * time / PIECES

        turn = rows[TURN]
        turn[BIAS] += step * secant / wheelbase
        turn[STEERING_GAIN] += step * angle * secant / wheelbase
        turn[UNDERSTEER] -= step * squared * curvature / wheelbase
        turn[SURPLUS] -= step * (curvature + ((over - under) * squared / wheelbase) * curvature / 2)
        turn[ROOM] += step * (play * secant / wheelbase + added * stray + error**2 * wheelbase)
        turn[ROOM] += (
            step
            * abs(curvature)
            * (((over + under) * squared / 2 + (understeer + max(over, under)) * doubt) / wheelbase + inertia)
        )
        turn[ROOM] += further * (abs(curvature) + stray) + speed * model.delay_error * abs(
            curvatures[piece + 1] - curvature
        )

        softer = 1 / max(1 - max(forwards, backwards) - slip * max(slowing, speeding), 1e-3)
        rows[SIDEWAYS, SLIP] -= step * squared * curvature
        rows[SIDEWAYS, ROOM] += slip * (
            (step + further) * softer * (squared + doubt) * (abs(curvature) + stray) - step * squared * abs(curvature)
        )

        rows[FORWARDS, SPEED_GAIN] += step / (1 + trim)
        rows[FORWARDS, SURPLUS] -= step / (1 + trim)
        rows[FORWARDS, ROOM] += (trims[1] - trims[0]) * step + early * time / PIECES
        length += step

    turned, heading = samples[1, 3] - samples[0, 3], (samples[0, 3] + samples[1, 3]) / 2
    dx, dy, lost = samples[1, 1] - samples[0, 1], samples[1, 2] - samples[0, 2], samples[1, 4] - samples[0, 4]
    (least, most), play = _extremes(curvatures), _extremes(plays)[1]
    fastest = _extremes(speeds)[1] * (1 + faster) + model.pull
    rows[TURN, SURPLUS] += turned
    rows[TURN, ROOM] += samples[1, 5] - samples[0, 5]
    # The chord of a stretch whose curvature changes lies off its mean heading.
    askew = model.heading_noise + samples[1, 5] - samples[0, 5] + length * (most - least + 2 * play / wheelbase) / 8
    noise = lost + model.position_noise * abs(turned)
    rows[SIDEWAYS, SURPLUS] += dy * math.cos(heading) - dx * math.sin(heading)
    rows[SIDEWAYS, ROOM] += noise + length * askew
    rows[FORWARDS, SURPLUS] += dx * math.cos(heading) + dy * math.sin(heading)
    rows[FORWARDS, ROOM] += noise + length * (turned**2 / 20 + askew**2) + abs(rows[SIDEWAYS, SLIP]) * slip * askew
    return Stretch(rows, time, fastest, least, most)


@leaf
def narrow(box: Array, row: Array, room: float, widths: Array) -> bool:
    """Narrow the intervals to what a row allows, with `room` to spare. Return whether any values fit it.

    Each unknown may have been `widths` from where it is now.
    """
    low, high = row[SURPLUS] - room, row[SURPLUS] + room
    for unknown in range(len(box)):
        one, other = row[unknown] * box[unknown, 0], row[unknown] * box[unknown, 1]
        low, high = low - max(one, other) - widths[unknown], high - min(one, other) + widths[unknown]
    if not low <= 0 <= high:
        return False
    for unknown in range(len(box)):
        effect = row[unknown]
        if effect != 0:
            down, up = (-low, high) if effect > 0 else (high, -low)
            least, most = box[unknown, 1] - down / abs(effect), box[unknown, 0] + up / abs(effect)
            box[unknown, 0], box[unknown, 1] = max(box[unknown, 0], least), min(box[unknown, 1], most)
    return True
