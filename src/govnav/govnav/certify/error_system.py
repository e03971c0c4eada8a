"""The linear system that the error about the nominal car obeys over one step.

    e' = θ - β        θ' = k - k*² e        and the two equations of the single-track model

`k*` is the nominal curvature. In a blind stop every answer to a disturbance has one sign. So one model with three
states does, and all that is unknown of the car is in the disturbances, at no loss.

Feedback makes the error swing, and a disturbance as large as the unknowns could pump that swing up without end, which
no car with steady tyres does. So a steered stop has a model for each corner of the unknowns' box, whose difference from
the nominal car is a known forcing. Its controller turns the wheels at the rate `-K z`, from the heading by dead
reckoning and the angles that it has already decided on. `θ` is then measured against the nominal heading of the moment,
so it has no `k*² e`.
"""

from __future__ import annotations

import math

from govnav.certify.car import Car
from govnav.certify.ellipsoid import Bank, extent_of
from govnav.certify.single_track import Roll, Step, Turn, fading, middle, turn
from govnav.certify.types import HEADING, OFFSET, SLIP, WHEELS, YAW, Lags
from govnav.compiled import leaf
from govnav.control.tyres import EARLY
from govnav.geometry import Array

BY_TURN, BY_WHEELS, BY_NOISE = range(3)
"""The pushes. A blind stop has only the first."""
SOFT, SPINNING, SLUGGISH, LATE, CORNERS = 1, 2, 4, 8, 16
"""The bits of a corner's number: the most slip, the most spin, the longest yaw lag, and the latest servo."""


@leaf
def blind_step(rolled: Roll, bank: Bank, turning: float) -> None:
    """Write `F`, and the push of a curvature's error of `turning` (1/m)."""
    step, length = rolled.step, rolled.step.length
    for funnel in range(bank.centres.shape[1]):
        transition, push = bank.transition[:, :, funnel], bank.pushes[BY_TURN, :, funnel]
        transition[OFFSET, OFFSET], transition[OFFSET, HEADING] = 1.0, length
        transition[HEADING, OFFSET], transition[HEADING, HEADING] = -length * rolled.turn.curvature**2, 1.0
        transition[OFFSET, SLIP], transition[SLIP, SLIP] = -length * step.slip_mean, step.slip_kept
        push[OFFSET] = turning * length * (length / 2 - step.slip_length * (1 - step.slip_mean))
        push[HEADING], push[SLIP] = turning * length, turning * length * step.slip_mean


@leaf
def corner_step(car: Car, rolled: Roll, corner: int) -> Step:
    """Return the model at a corner.

    The longest yaw lag has the most inertia. The slip's lead acts through the spin, so the corners have the extremes of
    their product.
    """
    tyres, length, sluggish = rolled.tyres, rolled.step.length, corner & SLUGGISH
    slip_length = tyres.slip_length.high if corner & SOFT else tyres.slip_length.low + 1e-12
    understeer = tyres.understeer * (abs(rolled.motor.mean) + rolled.motor.error) ** 2 / slip_length
    spin = tyres.spin.high + understeer if corner & SPINNING else tyres.spin.low - understeer
    inertia = tyres.inertia.high if (middle(tyres.inertia) > 1) == (sluggish > 0) else tyres.inertia.low
    early = min(EARLY * car.wheelbase, slip_length) if (spin > 0) == (corner & SPINNING > 0) else 0.0
    yaw_kept, yaw_mean = fading(length, tyres.yaw_length.high if sluggish else tyres.yaw_length.low)
    slip_kept, slip_mean = fading(length, slip_length)
    return Step(length, slip_length, inertia, spin / car.wheelbase, early, yaw_kept, yaw_mean, slip_kept, slip_mean)


@leaf
def _write(column: Array, corner: int, length: float, answer: Turn, scale: float) -> None:
    """Write what a step makes of one state or disturbance into each funnel of a corner."""
    curvature, slip, last_curvature, last_slip = answer
    for funnel in range(corner, column.shape[1], CORNERS):
        column[OFFSET, funnel] = scale * length * (length * curvature / 2 - slip)
        column[HEADING, funnel] = scale * length * curvature
        column[SLIP, funnel], column[YAW, funnel] = scale * last_slip, scale * last_curvature


@leaf
def steered_step(
    car: Car, lags: Lags, rolled: Roll, gains: Array, bank: Bank, bounds: tuple[float, float, float], bends: Array
) -> float:
    """Write the closed loop at each corner, and return the most lateral acceleration (m/s²) as the step begins.

    The `bounds` are on a further turning and on the wheels' error (1/m), and on the heading's noise (rad).
    That turning is only in the heading that the feedback sees, so it makes no slip.
    `bends` holds each corner's bound on the curvature of its course, which is a lag of the yaw's, and is moved on.
    """
    (turning, wheels, noise), transition, length, nominal = bounds, bank.transition, rolled.step.length, rolled.turn
    slope = (1 + middle(car.steering_gain)) * (1 + (car.wheelbase * rolled.wheels) ** 2) / car.wheelbase
    most = 0.0
    for corner in range(CORNERS):
        step = corner_step(car, rolled, corner)
        own, by_wheels = turn(step, lags.curvature, lags.slip, rolled.wheels), turn(step, 0.0, 0.0, 1.0)
        apart = Turn(own[0] - nominal[0], own[1] - nominal[1], own[2] - nominal[2], own[3] - nominal[3])
        _write(bank.forcing, corner, length, apart, 1.0)
        _write(transition[:, SLIP], corner, length, turn(step, 0.0, 1.0, 0.0), 1.0)
        _write(transition[:, YAW], corner, length, turn(step, 1.0, 0.0, 0.0), 1.0)
        _write(bank.pushes[BY_TURN], corner, length, Turn(1.0, 0.0, 0.0, 0.0), turning)
        _write(bank.pushes[BY_WHEELS], corner, length, by_wheels, wheels)

        # The feedback's angles are those at the ends of the ticks, and the servo reads them early or late.
        mistimed = (car.servo.delay_error + car.servo.lag_error) / car.period
        reading = 1.5 - mistimed if corner & LATE else 1.5 + mistimed
        for tick in range(4):
            _write(transition[:, WHEELS + tick], corner, length, by_wheels, slope * max(1 - abs(reading - tick), 0.0))

        yaw = extent_of(bank, corner, YAW, YAW, 0.0, lags.curvature)
        course = extent_of(bank, corner, SLIP, SLIP, 0.0, lags.slip) / step.slip_length
        if bends[corner] == math.inf:  # The stiffest tyres remember no more of the past than the model's.
            recalled = (abs(lags.slip) + lags.slip_doubt) / rolled.step.slip_length
            bends[corner] = course if corner & SOFT else max(yaw, recalled)
        bends[corner] = min(course, yaw + step.slip_kept * max(bends[corner] - yaw, 0.0))
        most = max(most, bends[corner] if by_wheels.curvature >= 0 else math.inf)

    last = len(transition) - 1
    for funnel in range(transition.shape[2]):
        transition[OFFSET, OFFSET, funnel], transition[HEADING, HEADING, funnel] = 1.0, 1.0
        transition[OFFSET, HEADING, funnel], transition[last, HEADING, funnel] = length, -gains[0]
        bank.pushes[BY_NOISE, last, funnel] = noise * gains[0]
        for state in range(WHEELS + 1, last + 1):
            transition[state - 1, state, funnel] = 1.0
            transition[last, state, funnel] = (state == last) - gains[state - WHEELS]
    return most * rolled.tyres.stiffness * rolled.step.slip_length
