"""How far the true car's curvature and slip can be from the model's.

Let a true lag of any length `τ` and the model's, `τ₀`, have the same input `u`. Their outputs differ by `d`, with

    τ d' = (1 - τ / τ₀) (u - y₀) - d

where `y₀` is the model's. So `d` is itself a lag of something bounded, even if `τ` may be zero. Every other error of
the yaw's equation passes through the true lag too. That gives the two disturbances

    k = k₀ + w,    |w| ≤ lag of (the wheels' error + (γ β - γ₀ β₀) / L + understeer · load / L + the lag's own error)
    β = β₀ + d,    |d| ≤ lag of |ℓ / ℓ₀ - 1| |β₀|

Both grow with the funnel's own bound on the slip. A steered stop needs only the wheels' error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.certify.car import Car
from govnav.certify.single_track import Roll, middle, radius, softness
from govnav.certify.types import Lags
from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY

GUESSES, HEADROOM = 6, 1.05
"""Tries at a bound on `w` that confirms itself, each of them this many times the last result."""


class Errors(NamedTuple):
    """Bounds on the funnel's state as a step begins.

    They are of the `slip` and of the rear axle's `course` (rad), and in a `steered` stop also of the yaw's `curvature`
    (1/m), and of the feedback's `angle` (rad) and its `change` in the step.
    """

    steered: bool
    slip: float
    course: float
    curvature: float
    angle: float
    change: float


class Disturbance(NamedTuple):
    """Bounds on `w` (1/m) and `d` (rad) over a step and at its end, and on the lateral acceleration (m/s²)."""

    curvature: float
    slip: float
    last_curvature: float
    last_slip: float
    load: float


@leaf
def follow(level: float, target: float, length: float, lag: Interval) -> tuple[float, float]:
    """Bound the mean and the end of a lag of any length in an interval: it rises as the shortest, falls as the longest.

    That uses 1 - x ≤ exp(-x) ≤ 1 / (1 + x).
    """
    if target > level:
        ratio = (length + 1e-9) / (lag.low + 1e-13)
        return target + (level - target) * max(1 - ratio / 2, 0.0), target + (level - target) * max(1 - ratio, 0.0)
    ratio = (length + 1e-9) / lag.high
    return target + (level - target) / (1 + ratio / 2), target + (level - target) / (1 + ratio)


@leaf
def wheels_error(car: Car, lags: Lags, rolled: Roll, errors: Errors, command: float) -> float:
    """Return how far (1/m) the wheels' curvature can be from the model's, which is linear in the feedback.

    Whatever the lock and the rate may cut off the feedback counts as an error.
    """
    servo, angle, gain = car.servo, abs(rolled.servo.mean), car.steering_gain
    most = angle + errors.angle
    known = abs(rolled.servo.mean * middle(gain) + middle(car.bias)) + errors.angle * abs(middle(gain))
    furthest = max(abs(lags.wheels), abs(rolled.servo.end)) + errors.angle
    play = min(car.straight_play + car.play_growth * furthest, car.play)
    error = min(radius(car.bias) + most * radius(gain) + play, car.steering_error + known)

    lead = errors.change * (1 + servo.lag / car.period)
    cut = max(command + errors.angle + lead - car.lock.high, car.lock.low - command + errors.angle + lead, 0.0)
    hurried = (abs(rolled.servo.end - lags.wheels) + errors.change) * (1 + servo.lag / car.period)
    cut += max(hurried - servo.limit * (servo.lag + car.period / 2), 0.0) if errors.change else 0.0
    error += (rolled.servo.error + min(cut, errors.angle + lead)) * (1 + gain.high + car.play_growth)

    steepest, nominal = math.cos(min(most + known + error, 1.5)) ** -2, 1 + (car.wheelbase * rolled.wheels) ** 2
    return (error * steepest + errors.angle * (steepest - nominal)) / car.wheelbase


@leaf
def disturb(car: Car, lags: Lags, rolled: Roll, slip_error: float, wheels: float) -> Disturbance:
    """Bound both disturbances on a step, given the funnel's bound on the slip (rad) and the `wheels_error`.

    They are infinite if the car may spin within it. The rear tyres' load leads the yaw by up to `EARLY` wheelbases.
    """
    tyres, step, nominal, soft = rolled.tyres, rolled.step, rolled.turn, softness(rolled)
    building = nominal.curvature - nominal.slip / step.slip_length
    led, unled = nominal.slip + step.early * building, abs(building) * (EARLY * car.wheelbase - step.early * (1 - soft))
    steering, slowness = rolled.wheels + step.spin * led, radius(tyres.yaw_length) / middle(tyres.yaw_length)
    by_lag = slowness * abs(step.inertia * steering - nominal.curvature) + radius(tyres.inertia) * abs(steering)

    guess = lags.curvature_error
    for _ in range(GUESSES):
        # The slip makes for what a curvature's error of `guess` would keep up, and is `short` of that.
        short = max(step.slip_length * guess - slip_error - lags.slip_doubt, 0.0)
        slip = slip_error + lags.slip_doubt + (1 - step.slip_mean) * short
        unlike, last_unlike = follow(lags.slip_error, soft * (abs(nominal.slip) + slip), step.length, tyres.slip_length)
        load = abs(nominal.slip) + soft * step.slip_length * abs(building) + max(slip, step.slip_length * guess)
        load *= tyres.stiffness
        unknown, by_spin = slip + unlike + unled + 2 * step.early * step.slip_mean * short / step.slip_length, 0.0
        for spin in (tyres.spin.low / car.wheelbase, tyres.spin.high / car.wheelbase):
            by_spin = max(by_spin, abs((spin - step.spin) * led) + abs(spin) * unknown)
        most = (wheels + by_spin + tyres.understeer * load / car.wheelbase) * tyres.inertia.high + by_lag
        mean, last = follow(lags.curvature_error, most, step.length, tyres.yaw_length)
        if mean <= guess:
            return Disturbance(mean, unlike + lags.slip_doubt, last, last_unlike, load)
        guess = HEADROOM * mean
    return Disturbance(math.inf, math.inf, math.inf, math.inf, math.inf)
