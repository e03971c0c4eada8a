"""The single-track model, one step at a time.

A prime is a derivative by distance. With `k` the yaw's curvature, `β` the rear axle's slip angle outwards, `δ` the
wheels' angle and `L` the wheelbase,

    λ k' = G (tan δ + γ β) / L - k            β' = k - β / ℓ

The speed `v`, the acceleration `a`, and the share `x` of the load that it moves to the front give

    ℓ = R v² / (1 + R a)      the length over which slip builds up, with R = slip / (1 - x)
    λ = G T v²                the length by which the yaw trails, with T = yaw_lag · scrub / (1 + x)
    G = 1 / (1 + T a)         what the car's inertia adds while it slows
    γ = 1 - (1 + understeer / slip) · scrub · (1 - x) / (1 + x)        the spin: slip turns a braking car further in

Turned front wheels scrub, by a factor of up to 1 / cos³ δ. Each of the four is known as an interval. The model takes
its middle, and `disturbance` pays for the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.certify.car import Car, Motor
from govnav.certify.types import Lags
from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY
from govnav.geometry import Array
from govnav.vehicle import LARGEST_TRANSFER

LEAST_SLIP = 1e-4
"""rad per m/s² that the softest tyres are taken to have, so that the model's slip always shows their load."""
NARROW = 1 / 3
"""The least slip over the most, from which understeer is a share of the slip. Below it, it is a disturbance."""


class Actuation(NamedTuple):
    """What an actuator does in a step: its `mean` and its `end`, and how far the true one may be from it."""

    mean: float
    end: float
    error: float
    lagged_slope: float
    deficit: float


class Tyres(NamedTuple):
    """The intervals of ℓ, λ, G and γ on a step.

    `understeer` (rad per m/s²) is what γ leaves out. A slip of 1 rad in the model stands for up to `stiffness` (m/s²)
    of lateral acceleration. Each axle has at least a share of its grip at rest: the rear because load has moved off
    it, and the front also because its wheels are turned. The car speeds up or slows by at most `pushing` (m/s²).
    """

    slip_length: Interval
    yaw_length: Interval
    inertia: Interval
    spin: Interval
    understeer: float
    stiffness: float
    rear_grip: float
    front_grip: float
    pushing: float


class Step(NamedTuple):
    """The model over a step of `length` (m), with the middles of the tyres' intervals; `spin` is γ / L.

    Of a difference in curvature or slip at the start, the share `kept` is left at the end, and `mean` on average.
    """

    length: float
    slip_length: float
    inertia: float
    spin: float
    early: float
    yaw_kept: float
    yaw_mean: float
    slip_kept: float
    slip_mean: float


class Turn(NamedTuple):
    """The mean curvature and slip over a step, and both at its end."""

    curvature: float
    slip: float
    last_curvature: float
    last_slip: float


@leaf
def middle(interval: Interval) -> float:
    """Return an interval's centre."""
    return (interval.low + interval.high) / 2


@leaf
def radius(interval: Interval) -> float:
    """Return half of an interval's width."""
    return (interval.high - interval.low) / 2


@leaf
def _product(one: Interval, other: Interval) -> Interval:
    a, b, c, d = one.low * other.low, one.low * other.high, one.high * other.low, one.high * other.high
    return Interval(min(min(a, b), min(c, d)), max(max(a, b), max(c, d)))


@leaf
def fading(span: float, lag: float) -> tuple[float, float]:
    """Return the share of a step that a first-order lag has still to cover after a span, and on average within it."""
    ratio = (span + 1e-9) / (lag + 1e-13)
    gone = -math.expm1(-ratio)
    return 1 - gone, gone / ratio


@leaf
def actuate(
    motor: Motor, gain: float, time: float, command: float, value: float, lagged_slope: float, deficit: float
) -> Actuation:
    """Hold a command for a time (s). The true actuator may move up to `gain` times as far, so meet its limit sooner.

    An actuator that is early by `Δ` is ahead by `Δ` times its slope, and one whose lag is short by `Δ` is ahead by `Δ`
    times the slope through that lag. A late one still has `Δ² / 2` of a past slope to work off, which that term pays
    for too. At its limit an actuator ramps, until the gap that is left is one that its lag closes more slowly.
    """
    kept, share = fading(time, motor.lag)
    end = command + kept * (value - command)
    slope = (end - value) / time
    lagged = slope + kept * (lagged_slope - slope)
    gap, limit, behind = abs(command - value), motor.limit / gain, kept * deficit
    ramp = min((gap + deficit) / limit - motor.lag, time)
    if ramp > 0:
        behind = (gap + deficit - limit * ramp) * math.exp((ramp - time) / (motor.lag + 1e-13)) - kept * gap
    trailing = motor.lag_error + motor.delay_error**2 / 2 / max(motor.lag, time)
    error = motor.delay_error * abs(slope) + trailing * max(abs(lagged), abs(lagged_slope))
    return Actuation(command + share * (value - command), end, error + max(behind, deficit), lagged, behind)


@leaf
def drive(car: Car, lags: Lags, time: float, command: float) -> Actuation:
    """Return what the motor does with a speed command."""
    turning = command if abs(command) >= car.dead_band else 0.0
    motor = actuate(car.drive, 1 + car.speed_error, time, turning, lags.speed, lags.surge, lags.speed_deficit)
    error = motor.error * (1 + car.speed_error) + car.speed_error * abs(motor.mean) + car.pull
    return Actuation(motor.mean, motor.end, error, motor.lagged_slope, motor.deficit)


@leaf
def steered(car: Car, angle: float) -> float:
    """Return the curvature (1/m) of wheels that are sent to an angle, with the middle of their gain and bias."""
    return math.tan(angle * (1 + middle(car.steering_gain)) + middle(car.bias)) / car.wheelbase


@leaf
def tyres_on(car: Car, lags: Lags, time: float, motor: Actuation, angle: float) -> Tyres:
    """Return the tyres' intervals on a step, in which the wheels stay within `angle` (rad) of straight.

    The file's lower bounds are measured forwards, so backwards they are zero.
    """
    tyres, way, slope = car.tyres, -1.0 if motor.mean < 0 else 1.0, (motor.end - lags.speed) / time
    doubt = car.speed_error * abs(slope) + car.drive.delay_error / car.period * abs(slope - lags.acceleration)
    behind = car.drive.lag_error * abs(slope - motor.lagged_slope) + lags.speed_deficit * (1 + car.speed_error)
    doubt += behind / max(car.drive.lag, car.period)
    limit, forwards = car.drive.limit, max(way, 0.0)
    push = Interval(min(max(slope - doubt, -limit), limit), min(max(slope + doubt, -limit), limit))
    moved = _product(Interval(forwards * tyres.transfer.low, tyres.transfer.high), Interval(-push.high, -push.low))
    least = min(max(moved.low, -LARGEST_TRANSFER), LARGEST_TRANSFER)
    most = min(max(moved.high, -LARGEST_TRANSFER), LARGEST_TRANSFER)
    a = push if way > 0 else Interval(-push.high, -push.low)
    slowest, fastest = max(abs(motor.mean) - motor.error, 0.0) ** 2, (abs(motor.mean) + motor.error) ** 2
    slip, scrub = Interval(forwards * tyres.slip.low, max(tyres.slip.high, LEAST_SLIP)), math.cos(angle) ** -3

    rear = Interval(slip.low / (1 - least), slip.high / (1 - most))
    held = max(1 + min(rear.high * a.low, rear.low * a.low), 1e-9)
    stiffest, softest = rear.low / max(1 + rear.low * a.high, 1e-9), rear.high / max(1 + rear.high * a.low, 1e-9)
    slip_length = Interval(stiffest * slowest, softest * fastest + 1e-12)

    front = Interval(forwards * tyres.yaw_lag.low / (1 + most), tyres.yaw_lag.high * scrub / (1 + least))
    slowing = _product(front, a)
    inertia = Interval(1 / max(1 + slowing.high, 1e-9), 1 / max(1 + slowing.low, 1e-9))

    known = tyres.understeer if slip.low > NARROW * slip.high else Interval(0.0, 0.0)
    share = _product(known, Interval(1 / slip.high, 1 / max(slip.low, LEAST_SLIP)))
    balance = Interval((1 - most) / (1 + most), scrub * (1 - least) / (1 + least))
    ratio = _product(Interval(1 + share.low, 1 + share.high), balance)
    return Tyres(
        slip_length,
        Interval(inertia.low * front.low * slowest, inertia.high * front.high * fastest + 1e-12),
        inertia,
        Interval(1 - ratio.high, 1 - ratio.low) if way > 0 else Interval(ratio.low - 1, ratio.high - 1),
        max(tyres.understeer.high - known.high, known.low - tyres.understeer.low) * scrub / (1 + least),
        fastest / (middle(slip_length) * held),
        1 - most,
        (1 + least) * math.cos(angle),
        max(a.high, -a.low),
    )


@leaf
def step_of(car: Car, tyres: Tyres, length: float) -> Step:
    """Return the model for a step of this length (m)."""
    yaw_kept, yaw_mean = fading(length, middle(tyres.yaw_length))
    slip_length, spin = middle(tyres.slip_length), tyres.spin
    # This is the middle of γ ℓ / ℓ₀, since the softest tyres have the most spin.
    both = middle(spin) + radius(tyres.slip_length) / slip_length * (abs(spin.high) - abs(spin.low)) / 2
    early, inertia = min(EARLY * car.wheelbase, tyres.slip_length.high) / 2, middle(tyres.inertia)
    slip_kept, slip_mean = fading(length, slip_length)
    return Step(length, slip_length, inertia, both / car.wheelbase, early, yaw_kept, yaw_mean, slip_kept, slip_mean)


@leaf
def turn(step: Step, curvature: float, slip: float, wheels: float) -> Turn:
    """Solve both equations over a step, each with the other's mean held. This is linear in all three arguments.

    `wheels` (1/m) is `tan δ / L`.
    """
    through, built = (1 - step.yaw_mean) * step.inertia, (1 - step.slip_mean) * step.slip_length
    lagging = 1 - step.early / step.slip_length
    mean = step.yaw_mean * curvature + through * (wheels + step.spin * lagging * step.slip_mean * slip)
    mean /= 1 - through * step.spin * (lagging * built + step.early)
    mean_slip = step.slip_mean * slip + built * mean
    wanted = step.inertia * (wheels + step.spin * (lagging * mean_slip + step.early * mean))
    steady = step.slip_length * mean
    return Turn(
        mean, mean_slip, wanted + step.yaw_kept * (curvature - wanted), steady + step.slip_kept * (slip - steady)
    )


class Roll(NamedTuple):
    """One step of the nominal car. `wheels` (1/m) is its wheels' curvature."""

    time: float
    motor: Actuation
    servo: Actuation
    wheels: float
    tyres: Tyres
    step: Step
    turn: Turn


@leaf
def roll(car: Car, lags: Lags, time: float, speed: float, angle: float, feedback: float) -> Roll:
    """Hold a speed and a wheel angle for a time (s). The wheels may be turned by `feedback` (rad) more."""
    motor = drive(car, lags, time, speed)
    servo = actuate(car.servo, 1 + car.steering_gain.high, time, angle, lags.wheels, lags.slew, lags.wheels_deficit)
    tyres = tyres_on(car, lags, time, motor, min(abs(servo.mean) + feedback + car.steering_error, 1.5))
    step, wheels = step_of(car, tyres, abs(motor.mean) * time), steered(car, servo.mean)
    return Roll(time, motor, servo, wheels, tyres, step, turn(step, lags.curvature, lags.slip, wheels))


@leaf
def softness(rolled: Roll) -> float:
    """Return the most of |ℓ / ℓ₀ - 1|, where ℓ₀ is the model's."""
    return radius(rolled.tyres.slip_length) / rolled.step.slip_length


@leaf
def after(lags: Lags, rolled: Roll, curvature_error: float, slip_error: float, slip_doubt: float) -> Lags:
    """Return what the model remembers after a step, given the three bounds then."""
    motor, servo, spread = rolled.motor, rolled.servo, softness(rolled) * rolled.turn.slip
    return Lags(
        motor.end,
        (motor.end - lags.speed) / rolled.time,
        motor.lagged_slope,
        motor.deficit,
        servo.end,
        servo.lagged_slope,
        servo.deficit,
        rolled.turn.last_curvature,
        rolled.turn.last_slip,
        curvature_error,
        slip_error,
        slip_doubt,
        spread + rolled.step.slip_kept * (lags.slip_spread - spread),
    )


@leaf
def moved(x: float, y: float, heading: float, rolled: Roll) -> tuple[float, float, float]:
    """Return the nominal pose after a step. The rear axle slips to the right in a left turn, either way."""
    ahead, aside = rolled.motor.mean * rolled.time, -rolled.turn.slip * rolled.step.length
    turned = ahead * rolled.turn.curvature
    chord = 1 - turned**2 / 24
    cos, sin = chord * math.cos(heading + turned / 2), chord * math.sin(heading + turned / 2)
    return x + cos * ahead - sin * aside, y + sin * ahead + cos * aside, heading + turned


@leaf
def lags_in(row: Array) -> Lags:
    """Return the `Lags` that an array holds. A kernel takes an array much sooner than a tuple."""
    return Lags(
        row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10], row[11], row[12]
    )
