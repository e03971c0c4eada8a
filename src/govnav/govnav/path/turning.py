"""How the true car turns and slips, given where its wheels are sent: one step of the lateral bound.

Everything is an interval, and is signed by the direction of travel, so that left is positive backwards too.
docs/guarantee.md has the model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.compiled import leaf
from govnav.control.intervals import ROUNDING, Interval, Learnt
from govnav.control.model import decay, lead
from govnav.control.tyres import EARLY, least_understeer, most_understeer, moved_load
from govnav.path.arithmetic import hull, product, size, trail
from govnav.perception.drift import least_stretch
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import oldest_odometry

CRITICAL = 0.9
"""The share of its own curvature that the tyres may add to a car's at once, beyond which nothing bounds it."""
OVERSHOOT = 0.25
"""The share of the understeer in a turn that can load the tyres the other way. The two lags' damping allows 5%."""
PASSES = 3
"""Of the equation that the curvature obeys. Each gives a bound, which is tighter than the last."""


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

    `load` (m/s²) is that axle's lateral acceleration, and `steered` (1/m) what the wheels and the inertia ask for.
    The rest is what the lags remember at the step's end: the yaw's curvature, the part of that which can add to the
    load, the slip (rad, outwards from a left turn) that has built up, and the load.
    """

    curvature: Interval
    slip: Interval
    load: Interval
    steered: Interval
    yawing: Interval
    driving: Interval
    slipping: Interval
    loading: Interval


class Tyres(NamedTuple):
    """How the tyres may answer on a step.

    Each m/s² of load adds from `-under` to `over` (1/m), and each 1/m of the car's curvature the share from `-heavy` to
    `light`. With the most weight moved forward, each rad of slip adds `spin` (1/m), and the share `relief` of `over` is
    left. A steady curvature of 1/m gives a `load` (m/s²), and up to `softest` (m) rad of slip, which builds up over
    that length. The share `early` of it comes at once, and `kept` of the rest is still to come after the step. The yaw
    keeps the share `yaw_kept` of its past, and `yaw_mean` on average.
    """

    spin: float
    relief: float
    over: float
    under: float
    light: float
    heavy: float
    load: float
    softest: float
    early: float
    kept: float
    yaw_kept: float
    yaw_mean: float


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
def tyres_on(car: Car, direction: int, step: Step, fresh: bool) -> Tyres:
    """Return how the tyres may answer on a step. If `fresh`, the car has long been driving like this.

    Backwards the rear axle leads, and nothing is credited to its lag.
    """
    squared, slip, understeer = step.speed**2, car.learnt.slip.high, car.learnt.understeer
    slowing, speeding = step.slowing, step.speeding
    if direction < 0:
        slowing = speeding = max(slowing, speeding)
    forwards, backwards = moved_load(car.transfer, slowing), moved_load(car.transfer, speeding)
    tangent = car.wheelbase * size(step.wheels)
    tangent += car.steering_error * (1 + 1.5 * tangent**2)
    spin, over = 2 * forwards / (1 + forwards), -understeer.low
    under = most_understeer(understeer.high, slip, backwards, tangent)
    if direction < 0:
        spin, over = 0.0, max(-least_understeer(understeer.low, slip, forwards), under)
        under = over
    grip = 1 - forwards - slip * slowing
    if not grip > (1 - CRITICAL) * (1 - forwards):
        spin, grip = math.inf, 1.0
    softest, lags = slip * squared / grip, step.length / (car.yaw_lag * squared + 1e-12) + 1e-9
    yaw_kept = math.exp(-lags)
    return Tyres(
        spin / car.wheelbase,
        1 - spin / 2,
        max(over, 0.0) / car.wheelbase,
        max(under, 0.0) / car.wheelbase,
        car.yaw_lag * slowing,
        car.yaw_lag * speeding,
        squared * (1 - forwards) / grip,
        softest,
        1.0 if direction < 0 else min(EARLY * car.wheelbase / (softest + 1e-12), 1.0),
        0.0 if fresh else math.exp(-step.length / (softest + 1e-12)),
        yaw_kept,
        (1 - yaw_kept) / lags,
    )


@leaf
def most_slip(tyres: Tyres, before: float, curvature: float, coming: float) -> tuple[float, float]:
    """Return the most slip (rad) on a step and what has built up by its end, to one side. No argument is negative."""
    built = tyres.softest * curvature + tyres.kept * (before - tyres.softest * curvature)
    lagged = max(before, built)
    return lagged + tyres.early * max(tyres.softest * (curvature + coming) - lagged, 0.0), built


@leaf
def added(tyres: Tyres, load: float, other: float, slip: float) -> tuple[float, float]:
    """Return the most curvature (1/m) that the tyres add to one side if no load moves, and what more if it does.

    `load` and `slip` are the most in a turn to that side, and `other` the most load in one to the other.
    """
    still = max(tyres.over * load, tyres.under * other)
    return still, max(tyres.over * load * tyres.relief + tyres.spin * slip - still, 0.0)


@leaf
def turn(car: Car, direction: int, step: Step, tyres: Tyres, before: Turning, fresh: bool) -> Turning:
    """Return what the car does on a step. If `fresh`, `before` must be all zeros.

    The curvature is the wheels' plus what the tyres add, which grows with the curvature. So a bound on it that is
    surely too large is put through that equation a few times. It is infinite if the car may be near its critical speed.
    """
    wheels, slipping, loading = _true_wheels(car, direction, step.wheels), before.slipping, before.loading
    early_left, early_right = max(step.coming.high, 0.0), max(-step.coming.low, 0.0)
    at_once = tyres.spin * tyres.softest * (1 - tyres.kept * (1 - tyres.early))
    inertia = max(tyres.light, tyres.heavy)
    by_load = max(tyres.over, tyres.under) + inertia * tyres.under
    gain = at_once + by_load * tyres.load + inertia
    if not gain < CRITICAL:
        endless = Interval(-math.inf, math.inf)
        return Turning(endless, endless, endless, endless, endless, endless, endless, endless)

    recalled = tyres.spin * size(slipping) + by_load * size(loading)
    left = right = max(size(before.yawing), (size(wheels) + recalled + gain * size(step.coming)) / (1 - gain))
    for _ in range(PASSES):
        load_left = max(loading.high, tyres.load * (left + early_left))
        load_right = max(-loading.low, tyres.load * (right + early_right))
        slip_left = most_slip(tyres, slipping.high, left, early_left)[0]
        slip_right = most_slip(tyres, -slipping.low, right, early_right)[0]
        most_left, most_right = left + tyres.under * load_right, right + tyres.under * load_left
        steered = Interval(
            wheels.low - max(tyres.light * most_right, tyres.heavy * most_left),
            wheels.high + max(tyres.light * most_left, tyres.heavy * most_right),
        )
        driven = Interval(
            steered.low - sum(added(tyres, load_right, OVERSHOOT * load_left, slip_right)),
            steered.high + sum(added(tyres, load_left, OVERSHOOT * load_right, slip_left)),
        )
        left, right = max(max(driven.high, before.driving.high), 0.0), max(max(-driven.low, -before.driving.low), 0.0)

    steady = hull(driven, Interval(steered.low - tyres.under * load_left, steered.high + tyres.under * load_right))
    yawing, driving = (steady, driven) if fresh else (before.yawing, before.driving)
    mean = trail(driving, driven, tyres.yaw_mean)
    left, right = max(mean.high, 0.0), max(-mean.low, 0.0)
    slip_left, built_left = most_slip(tyres, slipping.high, left, early_left)
    slip_right, built_right = most_slip(tyres, -slipping.low, right, early_right)
    return Turning(
        trail(yawing, steady, tyres.yaw_mean),
        Interval(-slip_left, slip_right),
        Interval(-load_right, load_left),
        steered,
        trail(yawing, steady, tyres.yaw_kept),
        trail(driving, driven, tyres.yaw_kept),
        Interval(-built_right, built_left),
        trail(loading, Interval(-tyres.load * right, tyres.load * left), tyres.kept),
    )
