"""What is kept of a teacher's drive along the x axis."""

import numpy as np
import pytest

from govnav import teaching
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.teaching import RouteRecorder
from govnav.vehicle_file import load_vehicle


def teach(times, speeds, noise=0.0):
    """Return the route of a drive whose speed is linear between these times, and the true positions."""
    recorder, random = RouteRecorder(load_vehicle()), np.random.default_rng(0)
    speed = np.interp(np.arange(0, times[-1], 0.02), times, speeds)
    xs = np.cumsum(speed) * 0.02
    for x, v in zip(xs, speed, strict=True):
        recorder.add(Pose(x + random.normal(0, noise), random.normal(0, noise), 0.0), v + random.normal(0, noise))
    return recorder.route(), xs


def test_pauses_and_slow_ends_are_left_out_and_a_slow_stretch_is_kept():
    times = [0, 5, 6, 10, 11, 40, 41, 44, 45, 50, 51, 54, 55, 60]
    route, xs = teach(times, [0, 0, 1, 1, 0, 0, 1, 1, 0.4, 0.4, 1, 1, 0, 0], noise=0.008)
    x = route.points[:, 0]
    assert x[[0, -1]] == pytest.approx(xs[[0, -1]], abs=0.03) and np.diff(x[:-1]).min() > 0.03
    assert (route.directions == 1).all() and route.stops is None
    assert route.speeds[(x > 9.3) & (x < 11.1)] == pytest.approx(0.4, abs=0.04)
    assert route.speeds[(x < 8.4) | (x > 12)] == pytest.approx(1.0, abs=0.04)


def test_a_reversal_is_kept_at_its_tip_and_a_roll_back_is_not():
    route, xs = teach([0, 1, 2, 2.2, 2.4, 3.4, 4.4, 5.4, 7.4, 8.4], [0, 1, 0, -0.1, 0, 1, 0, -0.5, -0.5, 0])
    (cusp,) = np.flatnonzero(np.diff(route.directions)) + 1
    assert route.points[cusp, 0] == pytest.approx(xs.max(), abs=0.005)
    assert (np.sign(np.diff(route.points[:, 0])) == route.directions[:-1]).all()
    assert route.speeds[cusp + 1 :] == pytest.approx(0.5, abs=0.01)


def test_a_long_drive_is_thinned_and_keeps_its_cusp(monkeypatch):
    monkeypatch.setattr(teaching, "MAX_POINTS", 100)
    route, xs = teach([0, 1, 20, 22, 60], [0, 1, 1, -1, -1])
    assert 40 < len(route.points) <= 101 and route.points[:, 0].max() == pytest.approx(xs.max(), abs=0.005)
    assert route.points[-1, 0] == pytest.approx(xs[-1])


def test_a_car_that_only_stood_has_no_route():
    with pytest.raises(InputError, match="has not moved"):
        teach([0, 20], [0, 0], noise=0.008)
