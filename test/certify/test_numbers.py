"""The compiled certifier, given numbers that no proposer should send."""

import math

import numpy as np
import pytest

from certify.cars import Open, assumed, braking, cruising
from certify.trials import schedule_of
from govnav.certify import types
from govnav.certify.certifier import certify
from govnav.certify.types import Candidate, Certificate, Refusal

CAR, SENSORS = assumed("racer")
STATE = cruising(CAR, SENSORS, 2.0)
ABSURD = math.nan, math.inf, -math.inf, 1e300, -1e300, 1e9, 500.0


def stop(steered):
    return Candidate(1, braking(CAR, 2.0, 4.0), schedule_of("racer", steered))


@pytest.mark.parametrize("steered", [False, True])
def test_an_absurd_speed_or_angle_is_refused_wherever_it_is(steered):
    assert isinstance(certify(STATE, stop(steered), Open()), Certificate)
    for value in ABSURD:
        for place in ((0, 0), (9, 0), (-1, 0), (0, 1), (-1, 1)):
            candidate = stop(steered)
            candidate.commands[place] = value
            refusal = certify(STATE, candidate, Open())
            assert isinstance(refusal, Refusal) and np.isfinite(refusal.point).all(), (value, place)


def test_absurd_gains_are_refused():
    schedule = stop(True).schedule
    for value in ABSURD:
        for column in range(schedule.gains.shape[1]):
            gains = schedule.gains.copy()
            gains[:, column] = value
            candidate = stop(True)._replace(schedule=schedule._replace(gains=gains))
            assert isinstance(certify(STATE, candidate, Open()), Refusal), (value, column)


@pytest.mark.parametrize("steered", [False, True])
def test_absurd_weights_or_bands_never_make_a_funnel_much_narrower_than_good_ones(steered):
    rng, good = np.random.default_rng(0), stop(steered)
    shape, least = good.schedule.weights.shape, certify(STATE, good, Open()).funnel[:, types.LEADING].max()
    changes = [{"weights": np.full(shape, value)} for value in (*ABSURD, 0.0)] + [{"band": 1e-300}, {"band": math.inf}]
    for power in rng.integers(0, 200, 40):
        weights = good.schedule.weights.copy()
        weights[:, rng.integers(shape[1])] = rng.normal(size=shape[2:]) * 10.0 ** rng.uniform(-power, power, shape[2:])
        changes.append({"weights": weights})
    for change in changes:
        found = certify(STATE, good._replace(schedule=good.schedule._replace(**change)), Open())
        if isinstance(found, Certificate):
            assert np.isfinite(found.zone).all() and found.funnel[:, types.LEADING].max() > 0.8 * least
