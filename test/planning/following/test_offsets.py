import math

import numpy as np
import pytest

from govnav.planning.following.frenet import Frenet
from govnav.planning.following.offsets import Bounds, offset_path
from planning.rooms import RULES, geometry

STATIONS = np.linspace(0, 12, 61)
OPEN = np.full(len(STATIONS), 9.0)


def along(curvature):
    s = np.arange(0, 12.1, RULES.spacing)
    ones = np.ones(len(s))
    place = (np.exp(1j * curvature * s) - 1) / (1j * curvature) if curvature else s + 0j
    return Frenet(np.column_stack([place.real, place.imag, curvature * s, curvature * ones, ones, ones, 0 * s]))


@pytest.mark.parametrize("scale", [0.7, 1.4])
def test_with_nothing_in_the_way_an_offset_dies_away_as_a_triple_pole_does(scale):
    bounds = Bounds((-OPEN, OPEN), (-OPEN, OPEN), (-OPEN, OPEN), np.full(len(STATIONS), scale))
    path, s = offset_path(along(0.0), STATIONS, (0.3, 0.0, 0.0), bounds, False, RULES)
    u = s / scale
    assert path[:, 1] == pytest.approx(0.3 * (1 + u + u**2 / 2) * np.exp(-u), abs=0.005)


@pytest.mark.parametrize("curvature", [0.0, 0.4, -0.4])
def test_a_gate_beside_the_line_is_passed_with_the_least_offset_that_the_car_can_steer(curvature):
    low = np.where(np.abs(STATIONS - 5) < 0.5, 0.5, -OPEN)
    bounds = Bounds((low, OPEN), (-OPEN, OPEN), (-OPEN, OPEN), np.full(len(STATIONS), 0.5))
    path, s = offset_path(along(curvature), STATIONS, (0.0, 0.0, curvature), bounds, True, RULES)
    x, y = path[:, :2].T
    left = 1 / curvature - math.copysign(1, curvature) * np.hypot(x, y - 1 / curvature) if curvature else y
    bends = geometry(path[:, :3])[1]
    assert bends.min() > -RULES.right and bends.max() < RULES.left
    assert left[np.abs(s - 5) < 0.4].min() > 0.49 and left.max() < 0.65 and abs(left[-1]) < 0.005


def test_room_for_speed_at_one_apex_of_a_chicane_is_not_taken_from_the_room_to_pass_the_other():
    first, second = np.abs(STATIONS - 1.0) < 0.3, np.abs(STATIONS - 2.2) < 0.3
    must, need, wish = (
        (np.where(second, far - 0.1, -OPEN), np.where(first, 0.1 - near, OPEN))
        for near, far in ((0.0, 0.0), (0.06, 0.06), (0.06, 0.9))
    )
    bounds = Bounds(must, need, wish, np.full(len(STATIONS), 1.0))
    path, s = offset_path(along(0.0), STATIONS, (0.0, 0.0, 0.0), bounds, False, RULES)
    nose = path[:, 1] + RULES.body.front * np.sin(path[:, 2])
    assert nose[np.abs(s - 1.0) < 0.2].max() < 0.05
