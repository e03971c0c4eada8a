"""The observer's memory, in closed form."""

import math

import numpy as np
import pytest
from pytest import approx

from certify.terms.figures import CAR, SENSORS, lag, with_tyres
from govnav.certify import observer
from govnav.certify.certifier import assumptions
from govnav.certify.types import Lags
from govnav.control.intervals import Interval

KEPT, MEAN = lag(0.1, 0.5)
"""Of the slip, over a tick at 5 m/s."""


def observed(ticks=1, turned=0.0, lost=0.0, speed=5.0, car=CAR, heading=0.0, angle=0.0, seen=(0.0, 0.0, 0.0), **lags):
    memory = np.array([*Lags(**lags), *seen])
    commands = np.array([(1 + 0.02 * tick, speed, angle, speed, angle) for tick in range(ticks)])
    both = assumptions(car, SENSORS._replace(heading=heading))
    observer.observe(both, memory, commands, 1.0, 1 + 0.02 * ticks, turned, lost)
    return Lags(*memory[: observer.SEEN]), memory[observer.SEEN :]


def test_the_commands_are_cut_into_pieces_between_two_times():
    commands = np.array([(stamp, stamp + 10, stamp + 20, 0.0, 0.0) for stamp in (1.0, 2.0, 3.0, 4.0)])
    assert observer.pieces(commands, 0.5, 2.25).tolist() == [[1.5, 11, 21], [0.25, 12, 22]]
    assert observer.pieces(commands, 3.5, 6.0).tolist() == [[0.5, 13, 23], [2.0, 14, 24]]


@pytest.mark.parametrize(("time", "since", "row"), [(0.5, 0.0, 0), (1.03, 0.03, 0), (2.05, 0.05, 1)])
def test_the_actuators_are_the_controllers(time, since, row):
    commands, memory = np.array([(1.0, 2.0, 0.3, 1.0, 0.1), (2.0, 3.0, 0.4, 2.5, 0.2)]), observer.unknown(CAR, 0.0)
    observer.observe(assumptions(CAR, SENSORS), memory, commands, time, time, 0.0, 0.0)
    left = np.exp(-since / np.array([0.1, 0.06]))
    assert memory[[0, 4]] == approx(commands[row, 1:3] * (1 - left) + commands[row, 3:] * left)


def test_by_the_commands_alone_the_doubt_is_a_lag_of_the_curvatures_error():
    car = CAR._replace(play=0.004, steering_error=0.004, tyres=CAR.tyres._replace(yaw_lag=Interval(0.0, 0.0)))
    lags, _ = observed(car=car, heading=1.0, slip_doubt=0.03)
    assert (lags.curvature_error, lags.slip_doubt) == approx((0.01, 0.03 * KEPT + (1 - KEPT) * 0.5 * 0.01), rel=1e-3)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_turn_that_the_model_missed_leaves_slip_by_when_it_happened(side):
    lags, (seen, lost, noisy) = observed(2, side * 0.01, 0.002, heading=0.003, seen=(0.02, 0.004, 0.1), slip_doubt=1.0)
    early, late = 0.01 * KEPT**2, 0.01 * MEAN
    assert seen == approx(0.02 * KEPT**2 + side * (early + late) / 2) == lags.slip
    assert (lost, noisy) == approx((0.004 * KEPT**2 + 0.002 * MEAN + (late - early) / 2, MEAN))
    assert lags.slip_doubt == approx(lost + 2 * 0.003 * MEAN)


def test_backwards_the_same_turn_leaves_the_opposite_slip():
    assert observed(1, 0.01, speed=-5.0, slip_doubt=1.0)[0].slip == approx(-0.01 * sum(lag(0.1, 0.25)) / 2)


def test_noise_that_the_slip_has_taken_up_fades_with_it():
    assert observed(seen=(0.0, 0.0, 2.0))[1][2] == approx(2 * KEPT)


def test_a_turn_that_is_as_modelled_leaves_the_models_slip():
    angle = math.atan(0.4 * 0.001)
    lags, (seen, lost, _) = observed(2, 0.0002, angle=angle, curvature=0.001, slip=0.0005, seen=(0.0005, 0.0, 0.0))
    assert (lags.slip, seen) == approx((0.0005, 0.0005), rel=1e-3) and lost == approx(0, abs=1e-8)


@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.parametrize(("seen", "low", "high"), [(0.04, 0.02, 0.04), (0.1, -0.02, 0.12)])
def test_two_intervals_leave_what_is_in_both_or_else_what_is_in_either(seen, low, high, side):
    lags, _ = observed(seen=(side * seen, 0.02, 0.0), slip=side * 0.01, slip_doubt=0.03)
    assert (side * lags.slip, lags.slip_doubt) == approx(np.array([high + low, high - low]) / 2 * KEPT, rel=0.01)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_car_that_may_spin_has_the_bounds_of_its_grip_so_that_it_can_recover(side):
    car = with_tyres(
        CAR._replace(play=0.01, steering_error=0.01),
        understeer=Interval(-0.1, 0.1),
        slip=Interval(0.0, 0.02),
        yaw_lag=Interval(0.0, 0.01),
    )
    lags, _ = observed(car=car, heading=9.0, angle=side * 0.05)
    assert (lags.curvature_error - abs(lags.curvature), lags.slip_error - abs(lags.slip)) == approx((0.8, 0.2))


@pytest.mark.parametrize("lock", [Interval(-0.4, 0.5), Interval(-0.5, 0.4)])
def test_a_car_whose_past_is_unknown_may_be_at_its_lock_or_at_its_grip(lock):
    slow, fast = (observer.unknown(CAR._replace(lock=lock), speed) for speed in (-0.1, 5.0))
    slip = 0.02 * 0.1**2 * math.tan(0.5) / 0.4
    assert slow == approx([*Lags(surge=5.0, curvature_error=math.tan(0.9) / 0.4, slip_doubt=slip), 0, slip, 0])
    assert fast == approx([*Lags(surge=8.0, curvature_error=0.8, slip_doubt=0.2), 0, 0.2, 0])


def test_a_turn_that_is_seen_with_no_motion_may_have_left_any_share_of_itself():
    memory, commands = observer.unknown(CAR, 0.0), np.array([(1.0, 5.0, 0.0, 5.0, 0.0), (1.02, 5.0, 0.0, 5.0, 0.0)])
    observer.observe(assumptions(CAR, SENSORS), memory, commands, 1.018, 1.04, 0.0, 1.0)
    assert memory[observer.LOST] == approx(MEAN)
    observer.observe(assumptions(CAR, SENSORS), memory, commands, 1.04, 1.04, 0.5, 0.0)
    assert memory[observer.LOST] == approx(MEAN + 0.25)
