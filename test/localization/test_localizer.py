"""The localizer against the truth: how well it places the car, and whether it owns to what it does not know."""

import math
from itertools import pairwise

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.localization import Tracking
from localization.outings import HALL, Outing, drawn
from perception.scenes import Scene, room

MAP, START = drawn(HALL), Pose(0.0, -1.5, 0.0)


def found(**wheels):
    outing = Outing(HALL, MAP, START, **wheels).told(0.3, -0.2, 0.2).stand(0.5)
    assert outing.is_within(0.04, 0.01)
    return outing


@pytest.mark.parametrize("wrong", [(0, 0, 0), (0.9, 0, 0.5), (-0.6, 0.6, -0.5), (0, -0.9, 0.1)])
@pytest.mark.parametrize(("resolution", "yaw"), [(0.05, 0.0), (0.025, 0.5), (0.1, -2.0)])
def test_it_finds_the_car_from_a_rough_pose(wrong, resolution, yaw):
    outing = Outing(HALL, drawn(HALL, resolution, yaw), START).told(*wrong).stand(0.5)
    assert outing.fix.tracking is Tracking.MATCHED
    assert outing.is_within(0.02 + resolution / 2, 0.01)
    assert outing.fix.anchor.compose(outing.true).distance(outing.wheels) < 0.02 + resolution / 2


def test_it_claims_nothing_until_it_is_given_a_pose():
    outing = Outing(HALL, MAP, START).stand(1)
    assert {(fix.tracking, fix.pose, fix.anchor) for fix, _ in outing.log} == {(Tracking.NO_POSE, None, None)}
    assert outing.told(0.3).stand(0.5).is_within(0.04, 0.01)


@pytest.mark.parametrize(("pose", "cause"), [((20, 0, 0), "off the map"), ((0, 0, math.nan), "finite")])
def test_an_impossible_pose_is_refused_and_changes_nothing(pose, cause):
    outing = found()
    with pytest.raises(InputError, match=cause):
        outing.localizer.set_pose(Pose(*pose))
    assert outing.stand(0.5).is_within(0.04, 0.01, seconds=0.5)


def test_it_takes_out_the_drift_of_poor_wheels():
    outing = found(scale=1.05, veer=0.02)
    frame = outing.true.compose(outing.wheels.inverse())
    outing.drive(20, curvature=0.6)
    assert frame.compose(outing.wheels).distance(outing.true) > 0.5
    assert outing.is_within(0.06, 0.03, seconds=20)


def test_what_is_not_on_the_map_does_not_move_the_car():
    outing = found()
    crowd = [(3 * math.cos(k), 2.8 * math.sin(k), 0.25) for k in range(12)]
    outing.scene = Scene([*HALL.discs, *crowd], [*HALL.boxes, (4.6, 0, 0, 0.1, 1.5)])
    assert outing.drive(8, curvature=0.7).is_within(0.05, 0.015, seconds=8)


def test_in_a_place_that_has_changed_much_it_needs_a_good_pose():
    screens = [(2.5, 0, 0, 0.05, 2.2), (0.3, 2.0, 0, 1.5, 0.05)]
    outing = Outing(Scene(HALL.discs, HALL.boxes + screens), MAP, START).told(0.6, 0.5, 0.3)
    assert outing.stand(2).states(2) == {Tracking.SEARCHING}
    assert outing.told(0.1, -0.1, 0.05).stand(0.5).is_within(0.05, 0.015)


@pytest.mark.parametrize("wrong", [(2.5, 2.5, 0), (0, 0, math.pi / 2), (-3, 0, 2)])
def test_a_wrong_pose_is_not_believed_and_a_better_one_is(wrong):
    outing = Outing(HALL, MAP, START).told(*wrong).stand(3)
    assert outing.states(3) == {Tracking.SEARCHING}
    assert outing.told(0.3, 0.3, -0.2).stand(0.5).is_within(0.04, 0.01)


@pytest.mark.parametrize("other", [Scene(boxes=room(3, 2.5)), Scene([(3, 0, 1)], room(6.5, 5.5, 0.3)), Scene()])
def test_the_map_of_another_place_is_not_believed(other):
    assert Outing(HALL, drawn(other), START).told().drive(4, curvature=0.6).states(4) == {Tracking.SEARCHING}


def test_a_car_that_is_carried_a_little_finds_itself():
    outing = found()
    outing.true = Pose(1.5, 0.0, 0.4)
    assert Tracking.LOST in outing.stand(3).states(3)
    assert outing.stand(1).is_within(0.04, 0.01)


def test_a_car_that_is_carried_far_is_lost_until_it_is_given_a_pose():
    outing = found()
    outing.true = Pose(-3.0, 2.8, -1.5)
    assert outing.stand(5).states(3) == {Tracking.LOST}
    assert outing.told(-0.3, 0.2, 0.2).stand(0.5).is_within(0.04, 0.01)


def test_a_reset_of_the_odometry_does_not_move_the_car_on_the_map():
    outing = found().drive(1).stand(0.5)
    outing.wheels = Pose(0.0, 0.0, 0.0)
    outing.stand(1)
    assert all(fix.pose.distance(true) < 0.04 for fix, true in outing.log[-50:])
    assert outing.drive(1).is_within(0.04, 0.01, seconds=1)


def test_with_nothing_in_view_it_goes_by_odometry_and_then_is_lost():
    outing = found()
    outing.scene = Scene()
    assert outing.drive(2, curvature=0.6).states(1.5) == {Tracking.ODOMETRY}
    assert outing.drive(20, curvature=0.6).fix.tracking is Tracking.LOST
    outing.scene = HALL
    assert outing.stand(1.5).is_within(0.04, 0.01)


@pytest.mark.parametrize("yaw", [0.0, 0.4, 3 * math.pi / 4])
def test_along_a_bare_corridor_it_keeps_to_the_odometry_until_the_end_shows(yaw):
    corridor = Scene(boxes=room(22, 1.0, yaw))
    start = Pose(0, 0, yaw).compose(Pose(-5.0, 0.2, 0.0))
    outing = Outing(corridor, drawn(corridor, half=23.0), start, scale=1.03, veer=0.01).told().stand(0.3)
    outing.drive(7.5, speed=2.0)
    assert outing.states(7.5) == {Tracking.CORRIDOR}
    along, across, _ = np.array([true.inverse().compose(fix.pose) for fix, true in outing.log[15:]]).T
    assert along == pytest.approx(np.linspace(0, 0.03 * 15, len(along)), abs=0.1)
    assert np.abs(np.diff(along)).max() < 0.005 and np.abs(across).max() < 0.05
    assert outing.fix.doubt.position > along[-1]

    assert outing.drive(5, speed=2.0).is_within(0.08, 0.02)
    assert max(abs(a.pose.distance(b.pose) - 0.04) for (a, _), (b, _) in pairwise(outing.log[15:])) < 0.05
