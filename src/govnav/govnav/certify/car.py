"""What a certificate assumes of the car: the vehicle file's bounds, narrowed by what has been learnt."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.control.estimator import REST
from govnav.control.finish import lengthening
from govnav.control.hold import slope_roll
from govnav.control.intervals import ROUNDING, Interval, Learnt
from govnav.control.model import lead
from govnav.perception.drift import Rates
from govnav.vehicle import TYRE_RANGE, Vehicle
from govnav.vehicle.timing import loop_delay


class Motor(NamedTuple):
    """A first-order `lag` (s) whose slope is at most `limit`, and which answers up to `delay_error` (s) off time."""

    lag: float
    lag_error: float
    delay_error: float
    limit: float


class Tyres(NamedTuple):
    """Intervals for the keys of the vehicle file's `tyres`, and the radius (m/s²) of the friction circle."""

    slip: Interval
    understeer: Interval
    yaw_lag: Interval
    transfer: Interval
    grip: float


class Car(NamedTuple):
    """The body (m), the two actuators and the tyres.

    The speed is off by the share `speed_error`, and on a slope by `pull` (m/s) more. Commands below `dead_band` (m/s)
    may stall the motor. A car that is slower than `creep` (m/s) is at rest. It may go `overrun` (m) further, to keep
    its wheels turned or until it is held on that slope.
    Wheels that are sent to `angle` stand at `angle * (1 + steering_gain) + bias`, give or take `play`, and never
    further from it than `steering_error`. The play is also at most `straight_play + play_growth * |angle|`.
    Commands stay within `lock` (rad), and plans within `turning` (m/s²).
    """

    wheelbase: float
    front: float
    rear: float
    half_width: float
    period: float
    delay: float
    drive: Motor
    speed_error: float
    pull: float
    dead_band: float
    creep: float
    overrun: float
    servo: Motor
    lock: Interval
    bias: Interval
    steering_gain: Interval
    play: float
    straight_play: float
    play_growth: float
    steering_error: float
    tyres: Tyres
    turning: float

    @classmethod
    def of(cls, vehicle: Vehicle, learnt: Learnt | None = None, speed_error: float | None = None) -> Car:
        """Return the figures of a vehicle. Without what is `learnt` and a `speed_error`, they are all its file's."""
        body, drive, servo, tyres = vehicle.body, vehicle.drive, vehicle.steering, vehicle.tyres
        period, late, learnt = 1 / vehicle.timing.rate, vehicle.timing.delay_error, learnt or Learnt.from_file(vehicle)
        return cls(
            wheelbase=body.wheelbase,
            front=body.front,
            rear=body.rear,
            half_width=body.width / 2,
            period=period,
            delay=vehicle.timing.delay,
            drive=Motor(drive.lag, drive.lag_error, late + lead(period, drive.lag), drive.braking),
            speed_error=drive.gain_error + vehicle.drift.distance if speed_error is None else speed_error,
            pull=vehicle.speed_error_on_slope,
            dead_band=drive.dead_band,
            creep=REST * vehicle.top_speed,
            overrun=lengthening(vehicle) + slope_roll(vehicle),
            servo=Motor(servo.lag, servo.lag_error, late + lead(period, servo.lag), servo.rate),
            lock=Interval(-vehicle.lock[1], vehicle.lock[0]),
            bias=learnt.bias,
            steering_gain=learnt.steering_gain,
            play=vehicle.play + ROUNDING,
            straight_play=vehicle.straight_play + ROUNDING,
            play_growth=vehicle.play_growth,
            steering_error=servo.error + ROUNDING,
            tyres=Tyres(
                learnt.slip,
                learnt.understeer,
                Interval(tyres.least_yaw_lag, tyres.yaw_lag),
                Interval(tyres.least_transfer, tyres.transfer),
                vehicle.grip,
            ),
            turning=TYRE_RANGE * drive.lateral_acceleration,
        )


class Sensors(NamedTuple):
    """How wrong the measurements may be.

    The pose that a stop starts from is off by `position` (m) and `heading` (rad). The heading that steers the stop has
    `noise` (rad), is sampled every `period` (s), and drifts by so many rad `by_distance` (m), `by_turn` and `by_time`.
    A command that answers it acts
    `delay` ticks later, by when the newest sample may still be `short` (s) of that moment.
    """

    position: float
    heading: float
    noise: float
    period: float
    by_distance: float
    by_turn: float
    by_time: float
    delay: int
    short: float

    @classmethod
    def of(cls, vehicle: Vehicle, wheels: Rates, gyro: bool) -> Sensors:
        """Return those of a car that reckons by its `gyro` or its `wheels`."""
        odometry, imu = vehicle.odometry, vehicle.imu
        heading, noise = odometry.heading_error + ROUNDING, imu.heading_error if gyro else odometry.heading_error
        drift = (0.0, imu.scale_error, imu.bias_error) if gyro else (wheels.heading, wheels.turn, wheels.gyro)
        position = math.sqrt(2) * odometry.position_error + ROUNDING * vehicle.body.wheelbase
        return cls(position, heading, noise, 1 / odometry.rate, *drift, *loop_delay(vehicle))
