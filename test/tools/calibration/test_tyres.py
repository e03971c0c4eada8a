"""The tyres' intervals, against closed forms and the simulator's own chassis."""

import numpy as np
import pytest

from govnav.vehicle import Tyres
from govnav_sim.grades import Grade
from govnav_sim.noise import Errors
from govnav_sim.tyres import draw_chassis
from govnav_tools.calibration.single_track import Chassis, slip_and_turn
from govnav_tools.calibration.tyres import Range, as_keys, keep_given
from tools.calibration.rooms import calibrated, true_car


@pytest.mark.parametrize(("rear", "front"), [(0.02, 0.026), (0.0, 0.0)])
def test_the_model_settles_on_the_steady_turn(rear, front):
    speed, angle, wheelbase = 4.0, 0.01, 0.4
    chassis = Chassis(rear, front, 0.7, 0.45, 0.05)
    aside, turn = slip_and_turn(chassis, wheelbase, np.full(600, speed), np.full(600, angle), 0.005)
    steady = speed * angle / (wheelbase + (front - rear) * speed**2)
    assert (turn[-1], aside[-1]) == pytest.approx((steady, -rear * speed**2 * steady), rel=1e-3)


@pytest.mark.parametrize("grade", [Grade.VESC, Grade.RPLIDAR, Grade.RACECAR])
def test_what_is_measured_holds_the_true_tyres(grade):
    true, found = draw_chassis(true_car(grade), Errors.RANDOM, 0), calibrated(grade).actuators.tyres
    truths = [("slip", true.rear), ("understeer", true.front - true.rear), ("yaw_lag", true.inertia * true.front)]
    truths += [("transfer", true.moved / load) for load in (true.rear_load, 1 - true.rear_load)]
    for name, truth in truths:
        assert name not in found or found[name].low <= truth <= found[name].high, name
    if grade is Grade.VESC:
        assert 0.4 < found["slip"].low / found["slip"].high < 0.88 / 1.12
        assert found["yaw_lag"].low > 0 and np.ptp(found["understeer"]) < 0.012


def test_a_range_that_the_file_states_is_never_narrowed_and_a_default_only_by_a_full_drive():
    found = {"slip": Range(0.01, 0.015), "understeer": Range(0.001, 0.002), "yaw_lag": Range(0.006, 0.02)}

    def written(short=False, **stated):
        keys = as_keys(keep_given(found, Tyres(**stated), defaults_too=short))
        names = "least_slip", "slip", "known_understeer", "understeer", "least_yaw_lag", "yaw_lag"
        return pytest.approx([keys[f"tyres.{name}"] for name in names])

    assert written() == [0.01, 0.015, 0.0015, 0.0005, 0.006, 0.02]
    assert written(short=True) == [0.0, 0.02, 0.0, 0.0035, 0.0, 0.02]
    assert written(slip=0.03, understeer=0.001, least_yaw_lag=0.004) == [0.01, 0.03, 0.0005, 0.0015, 0.004, 0.02]
    assert written(least_slip=0.0, least_yaw_lag=0.008) == [0.0, 0.015, 0.0015, 0.0005, 0.006, 0.02]
