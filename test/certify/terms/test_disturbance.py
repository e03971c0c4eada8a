"""Each cause of a disturbance alone, in closed form."""

import math

import pytest
from pytest import approx

from certify.terms.figures import CAR, lag, rolling
from govnav.certify.disturbance import HEADROOM, Errors, disturb, follow, wheels_error
from govnav.certify.types import Lags
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY

BLIND = Errors(False, 0.0, 0.0, 0.0, 0.0, 0.0)
LEAD = EARLY * CAR.wheelbase
AT_ONCE = Interval(0.0, 0.5)


@pytest.mark.parametrize("length", [0.002, 0.1, 0.3, 2.0])
@pytest.mark.parametrize(("level", "target"), [(1.0, 3.0), (3.0, 1.0)])
def test_a_lag_of_any_length_stays_below_its_bound_and_near_it(level, target, length):
    ends = [[target + (level - target) * share for share in lag(length, each)[::-1]] for each in (0.2, 0.3, 0.5)]
    for bound, *exact in zip(follow(level, target, length, Interval(0.2, 0.5)), *ends, strict=True):
        assert max(exact) <= bound <= min(max(exact) + 2 * (length / 0.2) ** 2, 3.0)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_the_wheels_error_is_the_least_of_two_bounds_at_the_steepest_tangent(side):
    def error(feedback=0.0, servo=0.0, **car):
        rolled = rolling(angle=side * 0.2, servo={"error": servo})
        return 0.4 * wheels_error(
            CAR._replace(**car), Lags(wheels=side * 0.2), rolled, BLIND._replace(angle=feedback), side * 0.2
        )

    def steep(angle):
        return math.cos(angle) ** -2

    assert error(play=0.01, steering_error=1.0) == approx(0.01 * steep(0.21))
    assert error(bias=Interval(-0.02, 0.02), steering_error=1.0) == approx(0.02 * steep(0.22))
    assert error(steering_gain=Interval(-0.1, 0.1), steering_error=1.0) == approx(0.02 * steep(0.22))
    assert error(servo=0.03, steering_gain=Interval(-0.1, 0.1)) == approx(0.033 * steep(0.233))
    assert error(0.1) == approx(0.1 * (steep(0.3) - steep(0.2)))
    # The model's own gain and bias put it so far from the command, which the file's error is about.
    known = 0.2 * 0.1 + 0.01 + 0.1 * 0.1
    learnt = {"steering_gain": Interval(-0.1, -0.1), "bias": Interval(-0.01 * side, -0.01 * side)}
    steepest = steep(0.3 + known + known + 0.02)
    assert error(0.1, play=1.0, steering_error=0.02, **learnt) == approx(
        (0.02 + known) * steepest + 0.1 * (steepest - steep(0.2))
    )
    assert error(play=3.0, steering_error=3.0) == approx(3 * steep(1.5))


@pytest.mark.parametrize(("before", "end"), [(-0.2, 0.1), (0.1, -0.2)])
def test_the_play_grows_with_the_furthest_angle_of_a_step(before, end):
    car = CAR._replace(play=1.0, steering_error=1.0, straight_play=0.003, play_growth=0.1)
    found = wheels_error(
        car, Lags(wheels=before), rolling(servo={"end": end, "error": 0.02}), BLIND._replace(angle=0.05), 0.0
    )
    error = 0.003 + 0.1 * 0.25 + 1.1 * 0.02
    assert 0.4 * found == approx((error + 0.05) / math.cos(error + 0.05) ** 2 - 0.05)


@pytest.mark.parametrize(
    ("command", "slewed", "angle", "change", "cut"),
    [
        (0.3, 0.0, 0.1, 0.01, 0.0),
        (0.45, 0.0, 0.1, 0.01, 0.45 + 0.1 + 4 * 0.01 - 0.5),
        (-0.3, 0.0, 0.1, 0.01, 0.3 + 0.1 + 4 * 0.01 - 0.4),
        (0.0, -0.05, 0.1, 0.01, 4 * 0.06 - 3 * 0.07),
        (0.0, 0.5, 0.1, 0.01, 0.1 + 4 * 0.01),
        (0.0, 0.5, 0.1, 0.0, 0.0),
    ],
)
def test_what_the_lock_or_the_rate_cuts_off_the_feedback_is_an_error(command, slewed, angle, change, cut):
    rolled, errors = rolling(servo={"end": 0.1 + slewed}), BLIND._replace(angle=angle, change=change)
    steepest = math.cos(angle + cut) ** -2
    found = wheels_error(CAR, Lags(wheels=0.1), rolled, errors, command)
    assert 0.4 * found == approx(cut * steepest + angle * (steepest - 1))


def pushed(rolled, slip=0.0, wheels=0.0, **lags):
    return disturb(CAR, Lags(**lags), rolled, slip, wheels)


def test_the_wheels_error_passes_through_the_yaws_lag_and_loads_the_tyres():
    found = pushed(rolling(inertia=Interval(1.2, 1.2)), wheels=0.1, curvature_error=0.02)
    mean = 0.02 + (0.12 - 0.02) * 0.1 / 0.25 / 2
    assert found == approx((mean, 0.0, 0.02 + (0.12 - 0.02) * 0.1 / 0.25, 0.0, 50 * 0.5 * HEADROOM * mean))


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_lag_or_an_inertia_that_is_not_the_models_disturbs_the_yaw(side):
    steady, step = (side * 0.6, side * 0.3, 0.0, 0.0), {"inertia": 1.1, "spin": 0.5}
    steering = math.tan(0.1) / 0.4 + 0.5 * 0.3
    tyres = {"spin": Interval(0.2, 0.2), "yaw_length": AT_ONCE, "inertia": Interval(1.0, 1.2)}
    found = pushed(rolling(5.0, side * 0.1, steady, step=step | {"slip_mean": 1.0}, **tyres))
    assert found.curvature == approx(0.6 - 1.1 * steering + 0.1 * steering)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_softer_tyres_slip_more_and_stiffer_ones_take_their_load_sooner(side):
    rolled = rolling(turn=(side * 0.1, side * 0.15, 0.0, 0.0), slip_length=Interval(0.4, 0.6))
    found = pushed(rolled, 0.02, slip_doubt=0.03, slip_error=0.01)
    most = 0.2 * (0.15 + 0.05)
    assert (found.slip, found.last_slip) == approx((0.03 + 0.01 + (most - 0.01) / 8, 0.01 + (most - 0.01) / 4))
    assert found.load == approx(50 * (0.15 + 0.05 + 0.2 * (0.15 - 0.5 * 0.1)))


@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.parametrize("spin", [Interval(-0.1, 0.3), Interval(-0.3, 0.1)])
def test_every_doubt_about_the_slip_turns_the_car_through_the_spin(spin, side):
    # The yaw's error is already larger than this step makes it, so it is the guess that is confirmed.
    step = {"spin": sum(spin) / 0.8, "early": 0.05}
    rolled = rolling(
        5.0, 0.0, (side * 0.1, side * 0.15, 0.0, 0.0), step=step, spin=spin, slip_length=Interval(0.4, 0.6)
    )
    found = pushed(rolled, 0.02, slip_doubt=0.03, slip_error=0.01, curvature_error=0.6)
    short, share = 0.5 * 0.6 - 0.05, lag(0.1, 0.5)[1]
    slip, led = 0.05 + (1 - share) * short, 0.15 - 0.05 * 0.2
    unlike = 0.01 + (0.2 * (0.15 + slip) - 0.01) / 8
    lead = 0.2 * (LEAD - 0.05 * 0.8) + 0.1 * share * short / 0.5
    most = (0.2 * led + 0.3 * (slip + unlike + lead)) / 0.4
    assert found.last_curvature == approx(most + (0.6 - most) / 1.4)


def test_understeer_turns_the_car_by_its_load():
    found = pushed(rolling(turn=(0.2, 0.1, 0.0, 0.0), understeer=0.002), curvature_error=0.3)
    most = 0.002 * 50 * (0.1 + 0.5 * 0.3) / 0.4
    assert found.last_curvature == approx(most + (0.3 - most) / 1.4)


def test_a_car_that_may_spin_within_a_step_has_no_bound():
    assert pushed(rolling(understeer=0.02, yaw_length=AT_ONCE), wheels=0.1) == (math.inf,) * 5


def test_a_level_just_above_its_target_falls_as_the_longest_lag():
    assert follow(1.2, 1.0, 0.5, AT_ONCE) == approx((1 + 0.2 / 1.5, 1 + 0.2 / 2))
