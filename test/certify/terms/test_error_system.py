"""The linear system's matrices, against its differential equations and against the controller that they describe."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from certify.terms.figures import CAR, lag, rolling
from govnav.certify.car import Motor
from govnav.certify.ellipsoid import empty_bank
from govnav.certify.error_system import CORNERS, LATE, SLUGGISH, SOFT, SPINNING, blind_step, corner_step, steered_step
from govnav.certify.types import SLIP, WHEELS, YAW, Lags
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY

RANGES = {"slip_length": Interval(0.4, 0.6), "yaw_length": Interval(0.2, 0.3), "spin": Interval(-0.1, 0.3)}
GAINS = np.array([0.7, 0.1, 0.2, 0.3])


def test_a_blind_step_is_the_exact_one_to_first_order_in_the_bend():
    bank = empty_bank(3, 1, 1, 2)
    blind_step(rolling(turn=(0.3, 0.0, 0.0, 0.0)), bank, 0.7)
    exact = expm(0.1 * np.array([[0, 1, -1, 0], [-0.09, 0, 0, 0.7], [0, 0, -2, 0.7], [0, 0, 0, 0]]))
    assert bank.transition[..., 1] == approx(exact[:3, :3], abs=5e-4)
    assert bank.pushes[0, :, 1] == approx(exact[:3, 3], rel=5e-3)


@pytest.mark.parametrize("inertia", [(1.1, 1.2), (0.9, 0.8)])
@pytest.mark.parametrize("corner", range(LATE))
def test_each_corner_has_its_ends_of_the_intervals(corner, inertia):
    rolled = rolling(-4.0, motor={"error": 1.0}, understeer=0.002, inertia=Interval(*sorted(inertia)), **RANGES)
    slip, yaw = (0.6 if corner & SOFT else 0.4), (0.3 if corner & SLUGGISH else 0.2)
    spin = 0.3 + 0.05 / slip if corner & SPINNING else -0.1 - 0.05 / slip
    expected = 0.08, slip, inertia[corner & SLUGGISH > 0], spin / 0.4, EARLY * 0.4, *lag(0.08, yaw), *lag(0.08, slip)
    assert corner_step(CAR, rolled, corner) == approx(expected)


@pytest.mark.parametrize(("spin", "leads"), [((0.1, 0.3), (0.0, 0.05)), ((-0.3, -0.1), (0.05, 0.0))])
def test_the_corners_have_the_extremes_of_spin_times_lead(spin, leads):
    rolled = rolling(spin=Interval(*spin), slip_length=Interval(0.05, 0.05))
    assert [corner_step(CAR, rolled, corner).early for corner in (0, SPINNING)] == approx(leads)


def test_a_steered_step_is_each_corners_car_under_the_controllers_law():
    car = CAR._replace(servo=Motor(0.06, 0.006, 0.008, 3.0), steering_gain=Interval(0.0, 0.2))
    bank, rolled = empty_bank(8, 3, CORNERS, 2), rolling(2.0, 0.3, (0.25, 0.05, 0.3, 0.06), **RANGES)
    steered_step(car, Lags(curvature=0.2, slip=0.04), rolled, GAINS, bank, (0.5, 0.6, 0.01), np.zeros(CORNERS))
    for corner in range(CORNERS):
        step, rates = corner_step(car, rolled, corner), np.zeros((5, 5))  # The last state is the wheels' curvature.
        rates[0, 1:3], rates[1, 3], rates[2, 2:4] = (1, -1), 1, (-1 / step.slip_length, 1)
        rates[3] = np.eye(5)[4] + step.spin * (np.eye(5)[2] + step.early * rates[2]) - np.eye(5)[3]
        rates[3] /= 0.3 if corner & SLUGGISH else 0.2
        exact, funnel = expm(0.04 * rates)[:4], CORNERS + corner
        taps = (0.2, 0.8, 0.0, 0.0) if corner & LATE else (0.0, 0.0, 0.8, 0.2)
        nominal = 0.04 * (0.02 * 0.25 - 0.05), 0.04 * 0.25, 0.06, 0.3
        close = {"abs": 1.5e-4, "rel": 0.03}
        assert bank.transition[:4, :4, funnel] == approx(exact[:, :4], **close | {"abs": 1e-3})
        assert bank.forcing[:4, funnel] == approx(exact[:, 2:] @ (0.04, 0.2, rolled.wheels) - nominal, **close)
        assert bank.pushes[1, :4, funnel] == approx(0.6 * exact[:, 4], **close)
        by_wheels = bank.pushes[1, :4, funnel] / 0.6 * 1.1 / math.cos(0.3) ** 2 / 0.4
        assert bank.transition[:4, WHEELS:, funnel] == approx(np.outer(by_wheels, taps))
    assert bank.pushes[0, :, 5] == approx([0.5 * 0.04**2 / 2, 0.5 * 0.04] + [0] * 6)
    assert bank.pushes[2, :, 5] == approx([0] * 7 + [0.007])
    state = np.array([9.0, 0.5, 9.0, 9.0, 9.0, 1.0, 2.0, 3.0])
    assert (bank.transition[..., 5] @ state)[WHEELS:] == approx((1, 2, 3, 3 - GAINS @ (0.5, 1, 2, 3)))


def load(bends, slips=0.0, yaws=0.0, rolled=None, **lags):
    bank, bends = empty_bank(8, 3, CORNERS, 1), np.full(CORNERS, bends)
    bank.shapes[SLIP, SLIP], bank.shapes[YAW, YAW] = slips**2, yaws**2
    return steered_step(CAR, Lags(**lags), rolled or rolling(**RANGES), GAINS, bank, (0.0, 0.0, 0.0), bends) / 25, bends


def test_the_load_is_the_less_of_what_the_slip_shows_and_of_a_lag_of_the_yaw():
    assert load(9.0, 0.02, 1.0, slip=-0.04)[0] == approx(0.06 / 0.4)
    assert load(0.0, 1.0, 0.1, curvature=-0.2)[0] == approx(0.3)
    assert load(0.5, 1.0, 0.1)[0] == approx(0.1 + 0.4 * math.exp(-0.1 / 0.6))


def test_the_first_load_is_what_the_past_may_have_left():
    _, bends = load(math.inf, 0.5, 0.05, slip=-0.04, slip_doubt=0.06)
    assert bends[:2] == approx((0.05 + 0.15 * math.exp(-0.1 / 0.4), 0.05 + (0.9 - 0.05) * math.exp(-0.1 / 0.6)))


def test_a_corner_that_spins_within_a_step_has_no_bound_on_its_load():
    assert load(0.0, rolled=rolling(spin=Interval(0.0, 50.0)))[0] == math.inf


def test_the_first_load_is_no_less_than_the_yaws():
    assert load(math.inf, 0.5, 0.3)[1][0] == approx(0.3)
