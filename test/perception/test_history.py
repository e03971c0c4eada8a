import math

import pytest

from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.perception.history import MEMORY, History
from perception.scenes import CAR


def straight(ticks):
    history = History(CAR)
    for tick in ticks:
        assert history.add(Odometry(tick / 50, Pose(tick / 50, 0, 0), 1.0))
    return history


def test_headings_are_interpolated_across_pi():
    history = History(CAR)
    history.add(Odometry(0.0, Pose(0, 0, math.pi - 0.01), 1.0))
    history.add(Odometry(0.02, Pose(-0.02, 0, 0.01 - math.pi), 1.0))
    assert history.pose_at(0.01, 0.1) == pytest.approx((-0.01, 0, math.pi))
    assert history.epoch == 0


def test_no_pose_is_made_up():
    history = straight([0, 1, 10])
    assert [history.pose_at(stamp, 0.07) for stamp in (-0.01, 0.1, 0.21)] == [None] * 3


@pytest.mark.parametrize(
    ("stamps", "ticks"),
    [((0.03, 0.03), [1, 2]), ((0.04, 0.04), [2]), ((0.07, 0.02), [1, 2, 3, 4]), ((0.05, 0.11), []), ((-1, 0.05), [])],
)
def test_the_fewest_enclosing_samples_are_found(stamps, ticks):
    assert [round(sample.stamp * 50) for sample in straight(range(6)).around(*stamps)] == ticks


@pytest.mark.parametrize("sample", [Odometry(0.01, Pose(0, 0, 0), 0), Odometry(1, Pose(math.nan, 0, 0), 0)])
def test_late_and_broken_samples_are_dropped(sample):
    history = straight(range(3))
    assert not history.add(sample)
    assert len(history.samples) == 3


@pytest.mark.parametrize("pose", [Pose(1, 0, 0), Pose(0.06, 0, 1)])
def test_a_jump_starts_an_epoch(pose):
    history = straight(range(3))
    history.add(Odometry(0.06, pose, 1.0))
    assert (history.epoch, len(history.samples)) == (1, 1)


def test_memory_is_bounded_and_survives_the_clock_going_back():
    history = straight(range(500))
    assert len(history.samples) <= 50 * MEMORY + 1
    history.drop_future(0.0)
    assert history.add(Odometry(0.0, Pose(10, 0, 0), 1.0))
    assert history.epoch == 0
