"""Short funnels in closed form, and each limit from both sides."""

import math

import numpy as np
import pytest
from pytest import approx

from certify.terms.figures import CAR, SENSORS, lag, with_tyres
from govnav.certify import funnel, types
from govnav.certify.car import Motor
from govnav.certify.certifier import assumptions
from govnav.certify.ellipsoid import empty_bank
from govnav.certify.funnel import HOLDS, MOTION_BROKEN, STEERING_BROKEN
from govnav.certify.types import Lags
from govnav.control import feedback
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY

QUICK = CAR._replace(drive=Motor(0.0, 0.0, 0.0, 1e4), tyres=CAR.tyres._replace(grip=1e5))
"""It stops within a tick."""
STIFF = with_tyres(QUICK, slip=Interval(1e-4, 1e-4), yaw_lag=Interval(0.0, 0.0))
BLIND = 1.0, np.zeros((1, 0)), np.array([[np.eye(3), np.diag([0.0, 0.0, 1.0])]])


def steered(*gains):
    return 1.0, np.array(gains), np.tile(np.eye(8), (len(gains), 1, 1, 1))


def bound(lags, commands, car=QUICK, sensors=SENSORS, schedule=BLIND, first=0, pose=(0.0, 0.0, 0.0)):
    rows = np.column_stack((np.full(len(commands), 0.02), commands))
    direction = -1 if lags.speed < 0 else 1
    return funnel.bound(assumptions(car, sensors), np.array(pose + lags), direction, rows, first, *schedule)


@pytest.mark.parametrize("speed", [0.5, -0.5])
def test_a_car_coasts_until_it_creeps_and_the_rest_is_added(speed):
    car = CAR._replace(speed_error=0.1, creep=0.06, drive=Motor(0.1, 0.0, 0.0, 8.0))
    broken, rows, law = bound(Lags(speed), [(speed, 0.0)], car, pose=(1.0, 2.0, 0.5))
    left = 0.5 * np.exp(-0.5 * np.array([0, 0, 1, 2, 3, 4, 5]))
    gone = np.append(0.0, 0.01 + 0.1 * (0.5 - left[1:]))
    assert broken == HOLDS and not law.size and rows[:, types.TIME] == approx([0, *(0.02 + 0.05 * np.arange(6))])
    assert rows[:, types.DISTANCE] == approx(gone) and rows[:2, types.FASTEST] == approx(0.55)
    assert rows[:, types.X] + 1j * rows[:, types.Y] == approx(1 + 2j + np.sign(speed) * gone * np.exp(0.5j))
    assert rows[-1, types.DISTANCE] + rows[-1, types.ALONG] == approx(1.1 * 0.06)


def test_a_car_that_was_at_its_limit_is_not_at_rest_when_the_model_is():
    rows = bound(Lags(speed_deficit=0.018), [(0.0, 0.0)], CAR)[1]
    assert len(rows) == 3


def test_an_early_motor_may_be_ahead_from_the_start():
    rows = bound(Lags(), [(0.0, 0.0)], CAR._replace(drive=Motor(0.1, 0.0, 0.03, 8.0)))[1]
    assert rows[1, types.ALONG] == approx(8 * 0.03**2 / 2)


def test_play_bends_a_blind_car_off_its_track():
    car = STIFF._replace(play=0.004, steering_error=0.004)
    rows = bound(Lags(2.0), [(2.0, 0.0)] * 10, car, SENSORS._replace(heading=0.002))[1]
    tilt = 0.002 + 0.01 * 0.04 * np.arange(11)
    assert rows[:11, types.TILT] == approx(tilt, rel=1e-3)
    assert 1 <= rows[10, types.ACROSS] / (0.002 * 0.4 + 0.01 * 0.4**2 / 2) <= 1.1
    assert rows[10, types.GRIP] == approx(1.04 * 1.12 * 4 * 0.01, rel=0.06)


def test_a_blind_car_that_is_further_along_turns_sooner():
    car = STIFF._replace(drive=Motor(0.0, 0.0, 0.001, 1e4), servo=Motor(0.0, 0.0, 0.0, 1e4))
    rows = bound(Lags(1.0), [(1.0, 0.004)], car)[1]
    assert rows[1, types.TILT] == approx(0.005 * 0.01, rel=0.01)


def test_a_doubt_about_the_slip_fades_as_the_slip_does():
    rows = bound(Lags(5.0, slip_doubt=0.01), [(5.0, 0.0)] * 3)[1]
    doubts = 0.01 * np.exp(-0.2 * np.arange(3))
    assert rows[1:4, types.ACROSS] == approx(0.1 * doubts.cumsum() + EARLY * 0.4 * doubts, rel=1e-3)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_steered_stop_starts_from_every_slip_and_yaw_that_the_past_allows(side):
    def first(car=QUICK, **lags):
        return bound(Lags(5.0, **lags), [(5.0, 0.0)], car, schedule=steered([0.0] * 4))[1][1]

    for lags, slip in (
        ({"slip_doubt": 0.01}, 2**0.5 * 0.02),
        ({"slip_spread": side * 0.01}, 0.01),
        ({"slip_spread": side * 0.01, "slip_error": 0.03}, 0.01 + 2**0.5 * 0.02),
    ):
        row = first(**lags)
        assert row[types.ACROSS] == approx(slip * (0.1 * lag(0.1, 0.5)[1] + EARLY * 0.4), rel=1e-3)
        assert row[types.ALONG] == approx(0.1 * slip**2 / 2)
    assert first(curvature_error=0.1)[types.TILT] == approx(2**0.5 * 0.1 * 0.1 * lag(0.1, 0.25)[1], rel=1e-3)


def test_the_law_has_the_gains_of_each_speed_while_its_commands_can_act():
    gains = [[0.1, 0.0, 0.0, 0.0], [0.2, 0.0, 0.0, 0.0], [0.3, 0.0, 0.0, 0.0]]
    commands = [(speed, 0.01) for speed in (4.0, 4.0, 1.5, 0.5, 0.5, 0.5)]
    lags, sensors = Lags(4.0, wheels=0.01, curvature=0.025), SENSORS._replace(noise=0.005)
    _, rows, law = bound(lags, commands, STIFF, sensors, steered(*gains), first=3, pose=(0.0, 0.0, 0.5))
    assert law[:, feedback.GAINS].tolist() == [0.0, 0.3, 0.3, 0.2, 0.0, 0.0]
    assert law[:, (feedback.STAMP, feedback.HEADING)] == approx(rows[:6, (types.TIME, types.ANGLE)])
    authority = law[:, feedback.AUTHORITY]
    assert not authority[:3].any() and 0.003 <= authority[3] <= 0.004 and 0.006 <= authority[4] <= 0.008


@pytest.mark.parametrize(
    ("car", "lags", "command", "broken"),
    [
        ({}, Lags(wheels=0.5), (0.0, 0.5), HOLDS),
        ({}, Lags(wheels=-0.4), (0.0, -0.4), HOLDS),
        ({}, Lags(), (0.0, 0.501), STEERING_BROKEN),
        ({}, Lags(), (0.0, -0.401), STEERING_BROKEN),
        ({"dead_band": 0.5}, Lags(-0.5), (-0.5, 0.0), HOLDS),
        ({"dead_band": 0.5}, Lags(), (0.0, 0.0), HOLDS),
        ({"dead_band": 0.5}, Lags(-0.5), (-0.49, 0.0), MOTION_BROKEN),
        ({"dead_band": 0.5}, Lags(), (0.01, 0.0), MOTION_BROKEN),
        ({"turning": 1.1}, Lags(-2.0, wheels=-0.1, curvature=-0.25), (-2.0, -0.1), HOLDS),
        ({"turning": 0.9}, Lags(-2.0, wheels=-0.1, curvature=-0.25), (-2.0, -0.1), MOTION_BROKEN),
        ({"tyres": STIFF.tyres._replace(grip=105.0)}, Lags(), (2.0, 0.0), HOLDS),
        ({"tyres": STIFF.tyres._replace(grip=103.0)}, Lags(), (2.0, 0.0), STEERING_BROKEN),
        ({"drive": Motor(0.0, 0.0, 0.0, 1.0)}, Lags(2.0), (2.0, 0.0), MOTION_BROKEN),
    ],
)
def test_each_limit_is_kept(car, lags, command, broken):
    assert bound(lags, [command], STIFF._replace(**car))[0] == broken


@pytest.mark.parametrize(("heading", "broken"), [(0.69, HOLDS), (0.71, STEERING_BROKEN)])
def test_the_track_is_no_frame_for_a_car_that_is_turned_far_from_it(heading, broken):
    assert bound(Lags(), [(0.0, 0.0)], sensors=SENSORS._replace(heading=heading))[0] == broken


@pytest.mark.parametrize(("doubt", "broken"), [(2.0, HOLDS), (2.5, STEERING_BROKEN)])
def test_nor_for_one_that_may_be_near_the_centre_of_its_turn(doubt, broken):
    angle = -math.atan(0.4)
    assert bound(Lags(wheels=angle, curvature=-1.0, slip_doubt=doubt), [(0.0, angle)])[0] == broken


def test_the_errors_of_a_step_are_read_from_the_feedback_of_its_two_ends():
    bank = empty_bank(8, 3, 1, 1)
    for now, later in ((0.3, 0.2), (0.2, 0.3)):
        generator = np.array([0.0, 0.07, 0.02, 0.5, 9.0, now, later, 8.0])
        bank.shapes[..., 0] = np.outer(generator, generator)
        assert funnel._errors(bank) == approx((True, 0.02, 0.05, 0.5, 0.3, 0.1))


def test_a_car_that_does_not_come_to_rest_is_refused_with_its_whole_funnel():
    broken, rows, _ = bound(Lags(2.0), [(2.0, 0.0)], STIFF._replace(creep=0.0))
    assert broken == MOTION_BROKEN and len(rows) == 2 + funnel.COASTING_STEPS


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("speed", "command", "broken"), [(0.1, -0.2, HOLDS), (-0.1, -0.009, HOLDS), (-0.011, -0.011, MOTION_BROKEN)]
)
def test_a_car_may_brake_or_roll_against_its_direction_but_not_be_driven_so(speed, command, broken, way):
    start, rows = np.array((0.0, 0.0, 0.0, *Lags(way * speed))), np.array([(0.02, way * command, 0.0)])
    assert funnel.bound(assumptions(CAR, SENSORS), start, way, rows, 0, *BLIND)[0] == broken
