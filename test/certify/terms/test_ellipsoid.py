"""Chained ellipsoids against the exact reachable set, which is a zonotope."""

import math

import numpy as np
import pytest
from pytest import approx

from govnav.certify.ellipsoid import empty_bank, extent, extent_of, propagate, semi_axis

WEIGHTS = {
    "identity": lambda rng: np.tile(np.eye(3), (2, 1, 1)),
    "random": lambda rng: rng.normal(size=(2, 3, 3)),
    "zero": lambda rng: np.zeros((2, 3, 3)),
    "negative": lambda rng: -np.tile(np.eye(3), (2, 1, 1)),
    "badly scaled": lambda rng: rng.normal(size=(2, 3, 3)) * 10.0 ** rng.integers(-30, 30, (2, 3, 3)),
    "one is not a number": lambda rng: np.array([np.full((3, 3), math.nan), np.eye(3)]),
    "infinite": lambda rng: np.full((2, 3, 3), math.inf),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("gain", [0.4, 3.0])
@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_ellipsoids_hold_the_zonotope_whatever_the_weights_and_the_gains(weights, gain):
    rng, bank, zonotopes = np.random.default_rng(1), empty_bank(3, 2, 2, 2), np.zeros((2, 3, 1))
    for _ in range(8):
        transition, added = gain * rng.normal(size=(2, 3, 3)) * (rng.random((3, 3)) < 0.7), rng.normal(size=(2, 3, 3))
        added[:, 0, 1] = 0.0
        bank.transition[:] = np.tile(transition.transpose(1, 2, 0), 2)
        bank.forcing[:], bank.pushes[:] = np.tile(added.T[0], 2), np.tile(added.T[1:], 2)
        propagate(bank, WEIGHTS[weights](rng))
        zonotopes = np.concatenate((transition @ zonotopes, added[:, :, 1:]), axis=2)
        zonotopes[:, :, 0] += added[:, :, 0]
        for one, other, lever in ((0, 1, 0.5), (2, 1, -1.0), (1, 1, 0.0)):
            exact = abs(zonotopes[:, one] + lever * zonotopes[:, other]).sum(axis=1).max()
            assert (
                exact * (1 - 1e-9)
                <= extent(bank, one, other, lever)
                <= (3 * exact if weights == "identity" else math.inf)
            )


def test_each_funnel_is_exact_along_what_its_weight_looks_at():
    rng, bank, outputs = np.random.default_rng(2), empty_bank(3, 2, 2, 2), np.array([[1.0, 0.5, 0.0], [1.0, -2.0, 0.0]])
    generators, centres = np.zeros((2, 3, 0)), np.zeros((2, 3))
    bank.transition[[0, 1], [0, 1]] = 0.8
    for _ in range(4):
        pushes, forcing = rng.normal(size=(2, 3, 2)), rng.normal(size=(2, 3))
        bank.pushes[:], bank.forcing[:] = np.tile(pushes.T, 2), np.tile(forcing.T, 2)
        propagate(bank, outputs[:, :, None] * outputs[:, None])
        generators, centres = np.concatenate((0.8 * generators, pushes), axis=2), 0.8 * centres + forcing
    for output in outputs:
        for model in range(2):
            exact = abs(output @ generators[model]).sum() + abs(output @ centres[model] - 7)
            assert extent_of(bank, model, 0, 1, output[1], -7.0) == approx(exact)


def test_what_is_not_a_number_has_no_bound():
    bank = empty_bank(2, 1, 2, 1)
    bank.centres[0, 0], bank.shapes[1, 1, 1] = math.nan, math.nan
    assert semi_axis(bank, 0) == semi_axis(bank, 1) == math.inf


def test_the_narrowest_funnel_counts_and_rounding_below_zero_is_zero():
    bank = empty_bank(2, 1, 1, 2)
    bank.shapes[0, 0], bank.shapes[1, 1] = (1.0, 1.5), (-1e-20, 1.0)
    assert (semi_axis(bank, 0), semi_axis(bank, 1)) == (1.0, 0.0)
