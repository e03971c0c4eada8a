"""How the true car turns and slips, given where its wheels are sent: one step of the lateral bound.

Everything is an interval, and is signed by the direction of travel, so that left is positive backwards too.
docs/guarantee.md has the model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.actuation.intervals import ROUNDING, Interval, Learnt
from govnav.actuation.model import decay, lead
from govnav.actuation.tyres import least_understeer, most_understeer, moved_load
from govnav.compiled import leaf
from govnav.derived.timing import oldest_odometry
from govnav.sensing.drift import least_stretch
from govnav.vehicle import Vehicle

EARLY = 0.25
"""Wheelbases by which the rear tyres' load may lead the yaw, since the car's mass is not all at its axles."""
CRITICAL = 0.9
"""The share of its own curvature that the tyres may add to a car's, beyond which nothing bounds it."""


class Car(NamedTuple):
    """What the lateral bound needs of the vehicle file, and what has been learnt.

    `bending` (1/m/s) is how fast the wheels' curvature can change, and `time_error` (s) how early or late they may be.
    A measurement is up to `unseen` (s) older than the state that is predicted from it.
    """

    wheelbase: float
    steering_error: float
    play: float
    bending: float
    steering_lag: float
    time_error: float
    yaw_lag: float
    transfer: float
    lateral_acceleration: float
    position_noise: float
    heading_noise: float
    delay: float
    unseen: float
    period: float
    uncounted: float
    uncounted_turn: float
    gain_error: float
    learnt: Learnt

    @classmethod
    def of(cls, vehicle: Vehicle) -> Car:
        """Return the figures of a car of which nothing has been learnt."""
        servo, period, wheelbase = vehicle.steering, 1 / vehicle.timing.rate, vehicle.body.wheelbase
        share = servo.lag * (1 - decay(period, servo.lag)) / period if servo.lag else 1.0
        return cls(
            wheelbase=wheelbase,
            steering_error=servo.error + ROUNDING,
            play=vehicle.play + ROUNDING,
            bending=servo.rate * share / wheelbase,
            steering_lag=servo.lag,
            time_error=vehicle.timing.delay_error + servo.lag_error + lead(period, servo.lag) + period / 8,
            yaw_lag=vehicle.tyres.yaw_lag,
            transfer=vehicle.tyres.transfer,
            lateral_acceleration=vehicle.drive.lateral_acceleration,
            position_noise=math.sqrt(2) * vehicle.odometry.position_error + ROUNDING * wheelbase,
            heading_noise=vehicle.odometry.heading_error + ROUNDING,
            delay=vehicle.timing.delay,
            unseen=vehicle.timing.delay + oldest_odometry(vehicle),
            period=period,
            uncounted=least_stretch(vehicle).distance,
            uncounted_turn=least_stretch(vehicle).turn,
            gain_error=vehicle.drive.gain_error,
            learnt=Learnt.from_file(vehicle),
        )


class Step(NamedTuple):
    """A short stretch of driving: its length (m), and the most speed (m/s), braking and speeding up (m/s²) on it.

    `wheels` (1/m) holds the curvature that the wheels are sent to, and `coming` its change within `EARLY`.
    """

    length: float
    speed: float
    slowing: float
    speeding: float
    wheels: Interval
    coming: Interval


class Turning(NamedTuple):
    """What the car does on a step: its mean `curvature` (1/m), and the rear axle's `slip` (rad) to the left.

    At the step's end, the yaw's curvature is in `yawing`, and the one that loads the tyres in `loading`.
    """

    curvature: Interval
    slip: Interval
    yawing: Interval
    loading: Interval


@leaf
def hull(one: Interval, other: Interval) -> Interval:
    """Return the least interval that holds both."""
    return Interval(min(one.low, other.low), max(one.high, other.high))


@leaf
def product(one: Interval, other: Interval) -> Interval:
    """Return the range of the product of a number from each."""
    a, b, c, d = one.low * other.low, one.low * other.high, one.high * other.low, one.high * other.high
    return Interval(min(min(a, b), min(c, d)), max(max(a, b), max(c, d)))


@leaf
def size(interval: Interval) -> float:
    """Return the largest magnitude in an interval."""
    return max(-interval.low, interval.high)


@leaf
def middle(interval: Interval) -> float:
    """Return the middle of an interval."""
    return (interval.low + interval.high) / 2


@leaf
def _true_wheels(car: Car, direction: int, sent: Interval) -> Interval:
    """Return the curvature at which the wheels stand, with their bias, gain and play."""
    angle = Interval(math.atan(car.wheelbase * sent.low), math.atan(car.wheelbase * sent.high))
    bias, by_gain = (
        product(car.learnt.bias, Interval(direction * 1.0, direction * 1.0)),
        product(car.learnt.steering_gain, angle),
    )
    low = angle.low + max(bias.low + by_gain.low - car.play, -car.steering_error)
    high = angle.high + min(bias.high + by_gain.high + car.play, car.steering_error)
    return Interval(math.tan(max(low, -1.55)) / car.wheelbase, math.tan(min(high, 1.55)) / car.wheelbase)


@leaf
def _trail(memory: Interval, now: Interval, share: float) -> Interval:
    """Return the range of a lag that was in `memory`, and has gone all but `share` of the way to something in `now`."""
    return Interval(
        now.low + share * min(memory.low - now.low, 0.0), now.high + share * max(memory.high - now.high, 0.0)
    )


@leaf
def turn(car: Car, direction: int, step: Step, before: Turning, fresh: bool) -> Turning:
    """Return what the car does on a step. If `fresh`, it has been driving like this, and `before` is not used.

    The curvature is the wheels' plus a share of the one that loads the tyres, from `-under` to `over`. The bounds are
    infinite if the car may be near its critical speed.
    """
    wheels, squared, slip = _true_wheels(car, direction, step.wheels), step.speed**2, car.learnt.slip.high
    slowing, speeding = step.slowing, step.speeding
    if direction < 0:
        slowing = speeding = max(slowing, speeding)
    forwards, backwards = moved_load(car.transfer, slowing), moved_load(car.transfer, speeding)
    over = -least_understeer(car.learnt.understeer.low, slip, forwards)
    under = most_understeer(car.learnt.understeer.high, slip, backwards, car.wheelbase * size(wheels))
    if direction < 0:
        over = under = max(over, under)
    over = max(over, 0.0) * squared / car.wheelbase + car.yaw_lag * slowing
    under = max(under, 0.0) * squared / car.wheelbase + car.yaw_lag * speeding
    if not (max(over, under) < CRITICAL and slip * slowing < CRITICAL * (1 - forwards)):
        endless = Interval(-math.inf, math.inf)
        return Turning(endless, endless, endless, endless)

    recalled = Interval(0.0, 0.0) if fresh else before.loading
    left, right = wheels.high + step.coming.high, -wheels.low - step.coming.low
    most = max(size(recalled), max(left, right) / (1 - max(over, under)))
    left = max(max(recalled.high, 0.0), max(left / (1 - over), left + under * most))
    right = max(max(-recalled.low, 0.0), max(right / (1 - over), right + under * most))
    steady = Interval(wheels.low - max(over * right, under * left), wheels.high + max(over * left, under * right))

    yawing, recalled = (steady, steady) if fresh else (before.yawing, before.loading)
    lags = step.length / (car.yaw_lag * squared + 1e-12) + 1e-9
    kept, softest = math.exp(-lags), slip / (1 - forwards - slip * slowing) * squared
    curvature = _trail(yawing, steady, (1 - kept) / lags)
    loading = hull(recalled, Interval(curvature.low + step.coming.low, curvature.high + step.coming.high))
    outwards = Interval(-softest * max(loading.high, 0.0), softest * max(-loading.low, 0.0))
    recalled = _trail(recalled, curvature, math.exp(-step.length / (softest + 1e-12)))
    return Turning(curvature, outwards, _trail(yawing, steady, kept), recalled)
