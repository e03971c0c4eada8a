"""The model's step, against its differential equations and against a search over the corners of the bounds."""

import cmath
import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from certify.terms.figures import CAR, lag, rolling, with_tyres
from govnav.certify import single_track as model
from govnav.certify.car import Motor
from govnav.certify.single_track import Actuation
from govnav.certify.types import Lags
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY
from govnav.vehicle import LARGEST_TRANSFER

LAG = Motor(0.1, 0.0, 0.0, 100.0)
KEPT, MEAN = lag(0.02, 0.1)


def test_an_actuator_is_a_lag_whose_slope_goes_through_that_lag_again():
    slope = 2 * (1 - KEPT) / 0.02
    expected = 3 - 2 * MEAN, 3 - 2 * KEPT, 0.0, slope * (1 - KEPT) + 5 * KEPT, 0.0
    assert model.actuate(LAG, 1.0, 0.02, 3.0, 1.0, 5.0, 0.0) == approx(expected)


@pytest.mark.parametrize("way", [1.0, -1.0])
def test_an_actuator_that_is_off_time_is_off_by_its_slopes(way):
    def error(motor, command, past):
        return model.actuate(motor, 1.0, 0.02, way * command, 0.0, way * past, 0.0).error

    slope = (1 - KEPT) / 0.02
    assert error(LAG._replace(delay_error=1e-4), 1.0, 0.0) == approx(1e-4 * slope, rel=1e-3)
    assert error(LAG._replace(lag_error=0.01), 1.0, 0.0) == approx(0.01 * slope * (1 - KEPT))
    assert error(LAG._replace(lag_error=0.01), 0.0, 4.0) == approx(0.04)
    # A late one works off the triangle of a past slope, over its lag or within the step.
    assert 0.1 * error(LAG._replace(delay_error=0.03), 0.0, 4.0) == approx(4 * 0.03**2 / 2)
    assert 0.02 * error(Motor(0.0, 0.0, 0.03, 100.0), 0.0, 4.0) == approx(4 * 0.03**2 / 2)


@pytest.mark.parametrize(
    ("command", "deficit", "gain"), [(0.3, 0.1, 1.0), (0.55, 0.0, 1.2), (-0.5, 0.15, 1.0), (2.0, 0.1, 1.1)]
)
def test_the_deficit_is_that_of_an_actuator_at_its_limit(command, deficit, gain):
    true = -math.copysign(deficit, command)
    for _ in range(400):
        true += np.clip((command - true) * -math.expm1(-5e-4), -6 / gain * 5e-5, 6 / gain * 5e-5).item()
    found = model.actuate(LAG._replace(limit=6.0), gain, 0.02, command, 0.0, 0.0, deficit)
    assert found.deficit == approx(abs(found.end - true), rel=1e-3)
    assert found.error == approx(max(found.deficit, deficit))


def test_a_motor_is_off_by_its_gain_and_stalls_in_its_dead_band():
    car = CAR._replace(speed_error=0.1, dead_band=0.5)
    assert model.drive(car, Lags(-2.0, speed_deficit=0.2), 0.02, -2.0).error == approx(2.2 * 1.1 - 2.0)
    assert model.drive(car, Lags(), 0.02, 0.4).end == 0
    assert model.drive(car, Lags(), 0.02, -0.5).end == approx(-0.5 * (1 - KEPT))
    assert model.drive(car, Lags(), 0.02, 2.0).deficit == approx(2 * (1 - KEPT) - 0.02 * 8 / 1.1)


@pytest.mark.parametrize("speed", [0.0, -2.0])
def test_a_slope_takes_the_speed_off_by_the_same_at_any_speed(speed):
    assert model.drive(CAR._replace(pull=0.2), Lags(speed), 0.02, speed).error == approx(0.2)


def test_the_wheels_have_the_middle_of_their_gain_and_bias():
    car = CAR._replace(steering_gain=Interval(0.02, 0.18), bias=Interval(-0.01, -0.03))
    assert model.steered(car, 0.3) == approx(math.tan(0.33 - 0.02) / 0.4)


def hull(values):
    values = list(values)
    return min(values), max(values)


RANGES = {"yaw_lag": Interval(0.008, 0.012), "transfer": Interval(0.03, 0.05)}


@pytest.mark.parametrize("slip", [Interval(0.015, 0.02), Interval(0.005, 0.02)])
@pytest.mark.parametrize("understeer", [Interval(0.001, 0.004), Interval(-0.004, 0.002), Interval(-0.004, -0.001)])
@pytest.mark.parametrize(("speed", "slope"), [(4.0, -5.0), (4.0, 3.0), (-3.0, 4.0), (-3.0, -2.0), (0.1, 0.0)])
def test_the_tyres_intervals_are_the_hulls_of_their_corners(slip, understeer, speed, slope):
    car = with_tyres(CAR._replace(speed_error=0.1), slip=slip, understeer=understeer, **RANGES)
    motor = Actuation(speed, speed + 0.02 * slope, 0.2, slope, 0.0)
    found = model.tyres_on(car, Lags(speed, slope), 0.02, motor, 0.3)

    way, scrub = math.copysign(1, speed), math.cos(0.3) ** -3
    slips, lags, transfers = ((low * (speed > 0), high) for low, high in (slip, *RANGES.values()))
    pushes, squares = (0.9 * slope, 1.1 * slope), (max(abs(speed) - 0.2, 0) ** 2, (abs(speed) + 0.2) ** 2)
    moved = hull(-each * push for each in transfers for push in pushes)
    rear = [each / (1 - x) for each in slips for x in moved]
    front = hull(each * s / (1 + x) for each in lags for x in moved for s in (1, scrub))
    inertia = hull(1 / (1 + each * way * push) for each in front for push in pushes)
    lengths = hull(each * v2 / (1 + each * way * push) for each in rear for v2 in squares for push in pushes)
    narrow = slips[0] > slips[1] / 3
    shares = [under / each for under in understeer for each in slips] if narrow else [0.0]
    corners = itertools.product(shares, moved, (1, scrub))
    assert found.slip_length == approx(lengths, abs=1e-9)
    assert found.inertia == approx(inertia)
    assert found.yaw_length == approx(np.prod((inertia, front, squares), axis=0), abs=1e-9)
    assert found.spin == approx(hull(way * (1 - (1 + share) * s * (1 - x) / (1 + x)) for share, x, s in corners))
    assert found.understeer == approx(0 if narrow else max(map(abs, understeer)) * scrub / (1 + moved[0]))
    loads = (squares[1] / (1 + each * way * push) for each in rear for push in pushes)
    assert found.stiffness == approx(max(loads) / np.mean(lengths))
    assert found[-3:] == approx((1 - moved[1], (1 + moved[0]) * math.cos(0.3), 1.1 * abs(slope)))


@pytest.mark.parametrize("way", [1.0, -1.0])
def test_the_acceleration_is_in_doubt_by_timing_and_deficit_but_within_the_limit(way):
    def tyres(slope=2.0, drive=CAR.drive, car=CAR, **past):
        motor = Actuation(3.0, 3.0 + way * slope * 0.02, 0.0, way * 3.0, 0.0)
        return model.tyres_on(car._replace(drive=drive), Lags(3.0, way * 2.5, **past), 0.02, motor, 0.0)

    assert tyres(drive=Motor(0.1, 0.0, 0.01, 8.0)).pushing == approx(2 + 0.5 / 2)
    assert tyres(drive=Motor(0.1, 0.02, 0.0, 8.0)).pushing == approx(2 + 1 / 5)
    assert tyres(drive=Motor(0.0, 0.002, 0.0, 8.0)).pushing == approx(2 + 1 / 10)
    assert tyres(car=CAR._replace(speed_error=0.1), speed_deficit=0.3).pushing == approx(1.1 * (2 + 0.3 / 0.1))
    assert tyres(20.0).pushing == 8 and tyres(20.0).inertia == approx([1 / (1 + way * 0.08)] * 2)
    tall = tyres(7.0, car=with_tyres(transfer=Interval(0.5, 0.5)))
    assert tall[-3:-1] == approx((1 + way * LARGEST_TRANSFER, 1 - way * LARGEST_TRANSFER))


def test_tyres_without_slip_still_show_their_load():
    car = with_tyres(slip=Interval(0.0, 0.0))
    found = model.tyres_on(car, Lags(3.0), 0.02, Actuation(3.0, 3.0, 0.0, 0.0, 0.0), 0.0)
    assert found.stiffness == approx(2 / model.LEAST_SLIP)


@pytest.mark.parametrize(("spin", "middle"), [((0.1, 0.5), 0.34), ((-0.5, -0.1), -0.34)])
def test_the_model_takes_the_middle_of_each_interval(spin, middle):
    ranges = {"slip_length": Interval(0.4, 0.6), "yaw_length": Interval(0.1, 0.3), "inertia": Interval(1.0, 1.2)}
    tyres = rolling(spin=Interval(*spin), **ranges).tyres
    assert model.step_of(CAR, tyres, 0.1) == approx(
        (0.1, 0.5, 1.1, middle / 0.4, EARLY * 0.2, *lag(0.1, 0.2), *lag(0.1, 0.5))
    )
    assert model.step_of(CAR, tyres._replace(slip_length=Interval(0.0, 0.05)), 0.1).early == 0.025


@pytest.mark.parametrize(("length", "tolerance"), [(0.01, 1e-4), (0.1, 4e-3)])
def test_a_step_solves_the_differential_equations(length, tolerance):
    inertia, spin, early = 1.1, 0.9, 0.1
    step = model.Step(length, 0.5, inertia, spin, early, *lag(length, 0.25), *lag(length, 0.5))
    rates = np.zeros((5, 5))  # The curvature, the slip, the wheels, and the integrals of the first two.
    rates[1, :2], rates[3, 0], rates[4, 1] = (1, -1 / 0.5), 1 / length, 1 / length
    rates[0] = (inertia * (np.eye(5)[2] + spin * (np.eye(5)[1] + early * rates[1])) - np.eye(5)[0]) / 0.25
    exact = expm(rates * length) @ (0.3, 0.05, 0.8, 0.0, 0.0)
    assert model.turn(step, 0.3, 0.05, 0.8) == approx(exact[[3, 4, 0, 1]], abs=tolerance)


def test_a_long_step_reaches_the_steady_turn():
    step = model.Step(1e7, 0.5, 1.1, 0.9, 0.1, *lag(1e7, 0.25), *lag(1e7, 0.5))
    steady = 1.1 * 0.8 / (1 - 1.1 * 0.9 * 0.5)
    assert model.turn(step, 0.3, 0.05, 0.8) == approx((steady, steady / 2) * 2, rel=1e-5)


def test_a_roll_allows_for_the_feedback_the_error_and_the_gain_of_the_wheels():
    car = CAR._replace(steering_error=0.05, steering_gain=Interval(-0.2, 0.2))
    rolled = model.roll(car, Lags(-2.0, wheels=-0.3), 0.02, -2.0, -0.3, 0.1)
    assert rolled.tyres.front_grip == approx(math.cos(0.45)) and rolled.step.length == approx(0.04)
    assert model.roll(car, Lags(), 0.02, 0.0, 0.0, 3.0).tyres.front_grip == approx(math.cos(1.5))
    servo = model.roll(car, Lags(), 0.02, 0.0, 0.5, 0.0).servo
    assert servo.end - servo.deficit == approx(0.02 * 3 / 1.2)


def test_the_memory_after_a_step_is_that_of_its_end():
    motor, servo = {"end": 5.1, "lagged_slope": 2.0, "deficit": 0.3}, {"lagged_slope": 0.7, "deficit": 0.01}
    rolled = rolling(5.0, 0.2, (0.4, 0.05, 0.45, 0.06), motor, servo, slip_length=Interval(0.4, 0.6))
    spread = 0.01 + (0.03 - 0.01) * math.exp(-0.2)
    found = model.after(Lags(4.9, slip_spread=0.03), rolled, 1.0, 2.0, 3.0)
    assert found == approx((5.1, 10.0, 2.0, 0.3, 0.2, 0.7, 0.01, 0.45, 0.06, 1.0, 2.0, 3.0, spread))
    assert model.lags_in(np.array(found)) == found


@pytest.mark.parametrize("speed", [5.0, -5.0])
def test_a_step_moves_along_an_arc_and_slips_outwards(speed):
    turned = speed * 0.02 * 3.0
    end = 1 + 2j + cmath.exp(0.7j) * (speed * 0.02 - 0.1j * 0.2) * (cmath.exp(1j * turned) - 1) / (1j * turned)
    found = model.moved(1.0, 2.0, 0.7, rolling(speed, turn=(3.0, 0.2, 0.0, 0.0)))
    assert found == approx((end.real, end.imag, 0.7 + turned), abs=1e-6)


@pytest.mark.parametrize("slope", [-0.5, 0.5])
def test_an_acceleration_of_either_sign_moves_load_both_ways(slope):
    car = with_tyres(CAR._replace(drive=Motor(0.1, 0.0, 0.02, 8.0)), transfer=Interval(0.03, 0.05))
    found = model.tyres_on(car, Lags(3.0, slope + 2), 0.02, Actuation(3.0, 3.0 + 0.02 * slope, 0.0, slope, 0.0), 0.0)
    assert found[-3:-1] == approx((1 - 0.05 * (2 - slope), 1 - 0.05 * (2 + slope)))
