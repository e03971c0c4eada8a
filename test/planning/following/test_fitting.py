import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.planning import Failure, PlanningError, Route
from govnav.planning.following.fitting import STRAY, fit, furthest_apart
from govnav.planning.following.sketch import from_car
from govnav.planning.mission.admission import check_route
from govnav.planning.path import to_poses
from planning.rooms import ORIGIN, RULES, assert_drivable, geometry, polyline


def fitted(rows, car=ORIGIN, rules=RULES):
    return to_poses(fit(check_route(rows, rules), car, rules, 2.0).rows)


def staircase(length, slope):
    x = np.arange(0, length, 0.05)
    return np.column_stack([x, np.round(x * slope / 0.05) * 0.05])


@pytest.mark.parametrize(
    "rows",
    [
        polyline((0, 0), (3, 0), (3, 3)),
        np.array([(0, 0), (3, 0), (5, 2), (5, 5), (9, 5)]),
        np.repeat(polyline((0, 0), (3, 0), (3, -2.5), (0, -2.5)), 2, axis=0),
        staircase(6, 0.3),
        staircase(300, 0.1),
        polyline((0, 0), (5, 0)) + np.random.default_rng(0).uniform(-0.02, 0.02, (101, 2)),
    ],
)
@pytest.mark.parametrize("yaw", [math.nan, 0.0])
def test_corners_steps_and_noise_become_a_drivable_path_nearby(rows, yaw):
    poses = fitted(np.column_stack([rows, np.full(len(rows), yaw)]))
    assert_drivable(poses)
    assert geometry(poses)[0].min() == 1 and poses[[0, -1], :2] == pytest.approx(rows[[0, -1]], abs=1e-6)
    assert furthest_apart(poses, polyline(*rows))[0] < STRAY * RULES.radius


def test_a_staircase_is_not_woven_along():
    assert np.abs(geometry(fitted(staircase(8, 0.3)))[1][20:-20]).max() < 0.05


def test_a_turn_that_is_too_sharp_is_refused_with_its_place():
    with pytest.raises(PlanningError, match=r"near \([23]\.\d+, 0\.\d+\).*sharply") as caught:
        fitted(polyline((0, 0), (3.5, 0), (3.5, 0.3), (0, 0.3)))
    assert caught.value.failure is Failure.INVALID_PATH


def test_headings_or_the_car_say_which_way_the_path_is_driven():
    west = np.column_stack([polyline((0, 0), (-3, 0)), np.zeros(61)])
    assert set(geometry(fitted(west))[0]) == {-1}
    assert set(geometry(fitted(west, Pose(0.0, 0.0, 3.0)))[0]) == {1}
    assert geometry(fitted(polyline((0, 0), (3, 0), (1, 0.1))))[0][[0, -1]].tolist() == [1, -1]
    with pytest.raises(PlanningError, match="reverses"):
        fitted(west, rules=RULES._replace(reverse=math.inf))


def test_a_path_is_taken_up_at_the_car_but_not_on_a_later_pass():
    lap = check_route(np.array([(0, 0), (4, 0), (4, 3), (0, 3), (0, 0.01), (4, 0.01)]), RULES)
    assert from_car(lap, Pose(2.0, 0.1, 0.0), RULES).points[:2].tolist() == [[2, 0], [4, 0]]
    assert from_car(lap, Pose(1.0, 3.1, 3.0), RULES).points[:2].tolist() == [[1, 3], [0, 3]]


def test_the_bends_of_a_taught_slalom_are_not_cut():
    x = np.arange(0, 15, 0.05)
    points, headings = np.column_stack([x, 0.45 * (1 - np.cos(1.2 * x))]), np.arctan(0.54 * np.sin(1.2 * x))
    poses = fitted(Route(points, headings, directions=np.ones(len(x))))
    assert_drivable(poses)
    assert np.abs(poses[:, 1] - 0.45 * (1 - np.cos(1.2 * poses[:, 0]))).max() < 0.05
