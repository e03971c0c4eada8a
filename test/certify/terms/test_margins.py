"""Each margin alone, in closed form."""

import math

import numpy as np
import pytest
from pytest import approx

from certify.terms.figures import CAR, SENSORS, rolling, with_tyres
from govnav.certify import margins, types
from govnav.certify.car import Motor
from govnav.certify.disturbance import Disturbance, Errors
from govnav.certify.ellipsoid import empty_bank
from govnav.certify.margins import Margins
from govnav.certify.types import Lags
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY

NONE, CALM = Margins(*[0.0] * 7), Disturbance(*[0.0] * 5)
BLIND, STEERED = Errors(False, *[0.0] * 5), Errors(True, *[0.0] * 5)
SIDES = pytest.mark.parametrize("side", [1.0, -1.0])


def row_of(**columns):
    row = np.zeros(types.GRIP + 1)
    row[[getattr(types, name.upper()) for name in columns]] = list(columns.values())
    return row


def grown(rolled, errors=BLIND, push=CALM, last=NONE, sensors=SENSORS, lags=Lags(), across=0.0, gone=0.1):  # noqa: B008
    rows = np.array([row_of(across=across, distance=2.0), row_of(distance=2.0 + gone)])
    return margins.grow(sensors, lags, rolled, errors, push, rows, last)


def test_margins_stay_as_they_are_without_a_cause():
    last = Margins(0.1, 0.2, 0.0, 0.3, 0.4, 0.5, 0.6)
    assert grown(rolling(), last=last) == (0.0, last)
    assert grown(rolling(), last=last, gone=-0.1)[1].backwards == approx(0.6)


def test_a_course_that_is_off_shortens_the_way_and_carries_the_speeds_error_across():
    errors, push = BLIND._replace(course=0.1, curvature=0.3), CALM._replace(curvature=0.4, slip=0.05)
    kick, found = grown(rolling(motor={"error": 0.5}), errors, push, NONE._replace(tilt=0.08))
    course = 0.1 + 0.08 + 0.1 * 0.7 + 0.05
    assert kick == approx(0.01 * 0.7) and found.along == approx(0.01 + 0.1 * (1 - math.cos(course)), rel=3e-3)
    assert found.across == approx(0.1 * (0.05 + 0.08 + course - math.sin(course)) + 0.01 * course, rel=2e-4)


@SIDES
def test_the_inside_of_a_bend_is_shorter(side):
    turn, lags = (side * 2.0, side * 0.1) * 2, Lags(curvature=side * 2.0, slip=side * 0.1)
    kick, found = grown(rolling(turn=turn), lags=lags, across=0.2)
    gained = 0.1 * (0.5 / (0.5 - 0.2) - 1)
    assert (found.along, found.across, found.bend) == approx((gained, 0.1 * gained, 2.0))
    assert kick == approx(2 * gained - 0.1 * 2**2 * 0.2)  # The linear system has the first order.
    kick, found = grown(rolling(turn=turn), BLIND._replace(course=0.01), lags=lags)
    assert (found.along, kick) == approx((0.1 * 0.01 * 0.105, 2 * 0.1 * 0.01 * 0.105))


@SIDES
def test_a_car_that_is_further_along_meets_each_change_sooner(side):
    rolled, lags = rolling(turn=(0.0, 0.0, side * 0.5, side * 0.04)), Lags(curvature=side * 0.2, slip=side * 0.01)
    kick, found = grown(rolled, last=NONE._replace(along=0.2), lags=lags)
    assert (kick, found.across) == approx((0.3 * 0.2, 0.03 * 0.2))


def test_a_steered_stop_loses_its_heading_by_distance_turn_time_and_speed():
    sensors = SENSORS._replace(heading=0.007, by_distance=0.01, by_turn=0.02, by_time=0.03)
    rolled, last = (
        rolling(turn=(-0.5, 0.0, 0.0, 0.0), motor={"error": 0.5}),
        Margins(0.1, 0.0, 0.0, 0.004, 0.8, 0.0, 0.0),
    )
    kick, found = grown(rolled, STEERED._replace(curvature=0.2), last=last, sensors=sensors)
    lost = 0.1 * 0.01 + 0.1 * 0.7 * 0.02 + 0.02 * 0.03
    assert (kick, found.drift) == approx((0.01 * 0.7 + lost, 0.004 + lost))
    assert found.tilt == approx(0.007 + 0.004 + lost + 0.8 * found.along)


@SIDES
def test_a_heading_is_misread_by_noise_at_both_ends_between_samples_and_beyond_the_last(side):
    def noise(errors=STEERED, push=CALM, end=0.1, **sensors):
        rolled = rolling(side * 5.0, servo={"end": side * end})
        return margins.noise(CAR, SENSORS._replace(**sensors), Lags(wheels=side * 0.1), rolled, errors, push)

    assert noise(noise=0.003) == approx(0.006)
    assert noise(STEERED._replace(change=0.01), end=0.14, period=0.1) == approx(5 * 2.5 / 0.4 * 0.05**2 / 2)
    assert noise(STEERED._replace(curvature=0.1), CALM._replace(curvature=0.2), short=0.004) == approx(0.004 * 5 * 0.3)


@SIDES
def test_the_axle_bulges_by_the_slips_lead_and_by_the_arc(side):
    rolled, last = rolling(turn=(0.0, 0.0, 0.0, side * 0.07)), NONE._replace(slip=side * 0.02)
    found = margins.bulge(CAR, rolled, BLIND._replace(slip=0.03), CALM._replace(slip=0.04), last)
    assert found == approx(EARLY * 0.4 * (0.1 + 0.03 + 0.04))
    found = margins.bulge(CAR, rolling(), BLIND, CALM._replace(curvature=0.5), NONE._replace(bend=1.5))
    assert found == approx(0.5 - math.sqrt(0.5**2 - 0.05**2), rel=3e-3)


@pytest.mark.parametrize(("direction", "ahead", "behind"), [(1, 0.6, 0.15), (-1, 0.15, 0.6)])
def test_the_ends_of_the_body_are_off_by_their_levers(direction, ahead, behind):
    bank, row = empty_bank(3, 1, 1, 1), row_of()
    bank.shapes[:2, :2, 0] = np.outer((0.2, 0.1), (0.2, 0.1))
    margins.write_widths(CAR, direction, bank, NONE._replace(across=0.03, tilt=0.05, backwards=0.1), 0.02, row)
    tilt = 0.05 + 0.1 * (math.tan(0.5) + math.tan(0.4)) / 0.4
    across, sine = 0.2 + 0.03 + 0.02 + 0.1 * tilt, (0.1 + tilt) ** 3 / 6
    ends = across + ahead * (0.1 + tilt + sine), across + behind * (tilt - 0.1 + sine)
    assert row == approx(row_of(across=across, tilt=0.1 + tilt, leading=ends[0], trailing=ends[1]))


@pytest.mark.parametrize("heading", [0.0, 0.5, 2.0])
def test_the_first_headings_error_turns_the_track_about_its_start(heading):
    start, row = row_of(x=1.0, y=2.0), row_of(x=4.0, y=3.0, angle=heading)
    moved = (3 + 1j) * (np.exp(1e-5j) - 1) * np.exp(-1j * heading)
    found = margins.along(SENSORS._replace(heading=0.01), NONE._replace(along=0.2), start, row)
    assert found == approx(0.2 + 1000 * abs(moved.real), rel=1e-5)


@SIDES
def test_the_axle_that_is_nearer_to_sliding_counts(side):
    def grip(speed=5.0, swing=0.0, car=CAR, **tyres):
        rolled = rolling(speed, turn=(0.0, side * 0.04, side * 0.1, 0.0), **tyres)
        return margins.grip(car, Lags(speed, curvature=side * (0.1 - swing * 0.02 / 0.4 / speed)), rolled, 3.0) / 1.04

    assert grip(pushing=4.0, front_grip=2.0) == approx(5.0) == grip(rear_grip=0.6, front_grip=0.75)
    assert grip(rear_grip=0.75, front_grip=0.6) == approx(1.12 * 5)
    assert grip(swing=4.0) == approx(1.12 * (3 + 4 / 2)) and grip(swing=-4.0) == approx(1.12 * 3)
    assert grip(swing=-14.0) == approx(1.12 * (3 - 2 + 5)) and grip(-5.0, 4.0) == approx(1.12 * (3 + 4))
    assert grip(swing=4.0, car=with_tyres(understeer=Interval(0.02, 0.03))) == approx(1.12 * (3 + 4 / 4))
    assert grip(swing=4.0, car=with_tyres(slip=Interval(0.0, 0.02))) == approx(1.12 * (3 + 4))


@SIDES
@pytest.mark.parametrize("body", [{"front": 0.6, "rear": 0.15}, {"front": 0.15, "rear": 0.6}])
def test_what_is_left_of_the_speed_dies_away_through_the_longest_lag(side, body):
    car = CAR._replace(drive=Motor(0.1, 0.02, 0.03, 8.0), speed_error=0.1, overrun=0.004, steering_error=0.04, **body)
    row = row_of(along=0.1, across=0.2, leading=0.3, trailing=0.4, tilt=0.05)
    margins.settle(car, Lags(side * 0.02, surge=side * 0.5, speed_deficit=0.01), row)
    left = (1.1 * 0.03 + 0.02 * 0.5) * 0.15 + 0.004
    aside = left * (0.05 + 0.6 * 0.04 / 0.4)
    assert row == approx(
        row_of(along=0.1 + left, across=0.2 + aside, leading=0.3 + aside, trailing=0.4 + aside, tilt=0.05)
    )


def test_a_front_axle_that_unwinds_a_turn_is_not_counted_on_to_have_less_load():
    rolled = rolling(turn=(0.0, 0.04, 0.1, 0.0), front_grip=0.6)
    assert margins.grip(CAR, Lags(5.0, curvature=0.14), rolled, 3.0) == approx(1.04 * 1.12 * 5)
