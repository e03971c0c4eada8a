import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from driving.drives import curve
from govnav.geometry import Pose
from govnav.messages import Plan
from govnav.propose import route

SPACING = 0.03


def first_leg(poses):
    return route.begin(1, 0, 1, route.split(Plan(1, poses), SPACING), SPACING)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("step", [0.002, 0.05, 0.3])
def test_an_arc_keeps_its_centre_length_and_curvature_however_it_is_sampled(direction, step):
    poses = curve((0, 0.8), (7, 0.8), direction=direction, step=step)
    poses[:, 2] = np.angle(np.exp(1j * poses[:, 2]))
    path = first_leg(poses)
    assert (path.leg.direction, path.leg.end) == (direction, pytest.approx(7, abs=1e-3))
    assert path.leg.nodes[:, 3] == pytest.approx(0.8, abs=1e-3)
    assert np.hypot(path.leg.nodes[:, 0], path.leg.nodes[:, 1] - 1.25) == pytest.approx(1.25, abs=1e-3)
    assert path.shape[:, route.SLOPE].max() < 0.02


def test_the_spline_is_scipys():
    rng = np.random.default_rng(0)
    knots, (values, slopes) = np.cumsum(rng.uniform(0.1, 1, 8)), rng.normal(size=(2, 8, 3))
    places, spline = np.r_[knots, rng.uniform(knots[0], knots[-1], 50)], CubicHermiteSpline(knots, values, slopes)
    for order, found in enumerate(route._hermite(knots, values, slopes, places)):
        assert found == pytest.approx(spline(places, order))


def test_a_plan_is_split_at_its_cusps_and_repeated_poses_are_ignored():
    out = curve((0, 1), (1, 1))
    back = curve((0, -1), (0.5, -1), start=Pose(*out[-1]), direction=-1)
    pieces = route.split(Plan(1, np.vstack([out[:1], out, back])), SPACING)
    assert [(piece.direction, round(piece.lengths[-1], 3)) for piece in pieces] == [(1, 1.0), (-1, 0.5)]


@pytest.mark.parametrize(
    "poses",
    [np.zeros((3, 2)), np.zeros((route.MAX_ROWS + 1, 3)), [[0, 0, 0], [np.inf, 0, 0]], [[0, 0, 0], [1e7, 0, 0]]],
    ids=["columns", "rows", "infinite", "long"],
)
def test_what_is_not_a_path_is_refused(poses):
    with pytest.raises(route.PlanRefused, match="not a path"):
        route.split(Plan(1, poses), SPACING)


def test_a_splice_never_changes_the_stretch_that_the_car_may_already_be_steering_for():
    old = first_leg(curve((0, 0), (4, 0)))
    pieces = route.split(Plan(2, curve((0, 0), (1, 0.5), (3, 0.5), start=Pose(1, 0, 0))), SPACING)
    new = route.splice(old, 2, pieces, car=1.0, frozen=1.2)
    for s in np.linspace(0.5, 1.2, 15):
        assert new.leg.at(s) == pytest.approx(old.leg.at(s), abs=1e-12)
    assert new.leg.end == pytest.approx(4, abs=1e-3) and new.leg.at(3)[3] == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(route.PlanRefused, match="does not join"):
        route.splice(old, 2, pieces, car=2.0, frozen=2.2)


def test_a_plan_that_goes_back_from_a_point_ahead_makes_that_point_a_cusp():
    pieces = route.split(Plan(2, curve((0, 1), (1, 1), start=Pose(2, 0, 0), direction=-1)), SPACING)
    new = route.splice(first_leg(curve((0, 0), (4, 0))), 2, pieces, car=1.0, frozen=1.2)
    assert (new.leg.end, new.later) == (pytest.approx(2), pieces)
