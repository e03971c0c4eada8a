"""When the nodes act within a tick, on a clock that the test keeps."""

import numpy as np
import pytest

from govnav_ros.cadence import LEAD, MARGIN, NUDGE, Answering, next_period

PERIOD = 0.02


@pytest.mark.parametrize("phase", [0.0, 0.009, 0.017, 0.0195])
def test_the_ticks_fall_in_behind_jittery_odometry_without_hurrying(phase):
    rng = np.random.default_rng(0)
    came, now, periods, since = PERIOD * np.arange(400) + rng.uniform(0, 0.001, 400), PERIOD + phase, [PERIOD], []
    for _ in range(300):
        since.append(now - came[came <= now][-1])
        now += periods[-1]  # A timer's new period counts from its next call.
        periods.append(next_period(PERIOD, since[-1]))
    assert np.abs(np.array(since[150:]) - LEAD * PERIOD).max() < 0.001
    assert np.abs(np.array(periods) - PERIOD).max() <= NUDGE * PERIOD + 1e-12


def answer(work, link, ticks=1000):
    """Return the last wait, and the share of references that missed their tick."""
    answering, missed = Answering(PERIOD), 0
    for tick in range(ticks):
        late = link + answering.wait + work > PERIOD
        answering.worked(work)
        answering.answered(tick)
        answering.heard(tick - late)
        missed += late
    return answering.wait, missed / ticks


def test_the_governor_waits_as_long_as_its_work_allows():
    assert answer(0.002, 0.001) == (pytest.approx((1 - MARGIN) * PERIOD), 0)
    assert answer(0.006, 0.001) == (pytest.approx(PERIOD - 0.012), 0)
    assert answer(0.012, 0.001)[0] == 0


def test_one_slow_step_leaves_the_governor_waiting_for_the_odometry_and_many_do_not():
    answering = Answering(PERIOD)
    for seconds in (0.003,) * 20 + (0.02,):
        answering.worked(seconds)
    assert answering.is_quick
    for seconds in (0.003, 0.003, 0.03) * 5:
        answering.worked(seconds)
    assert not answering.is_quick


def test_on_a_slow_link_it_waits_less_and_few_references_are_late():
    wait, missed = answer(0.002, 0.010)
    assert wait < 0.009 and missed < 0.02
    assert answer(0.002, 0.03)[0] == 0
