import math
from dataclasses import replace

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.perception.sweep import MAX_BEAMS
from perception.scenes import Rig, Scene, room, with_lidar


@pytest.mark.parametrize("clockwise", [False, True])
def test_hits_land_on_the_walls_although_the_car_moves_during_the_sweep(clockwise):
    car = with_lidar(rate=10.0, sweep_time=0.09, y=0.05, yaw=0.4)
    rig = Rig(Scene(boxes=room(4, 4)), car, (0, 0, 3.1), speed=2.0, curvature=0.7)
    (sweep,) = rig.feed(rig.scan(clockwise))
    assert sweep.hit.all()
    assert np.abs(np.abs(sweep.points()).max(axis=1) - 4).max() < sweep.position_slack < 1e-3


def test_each_kind_of_range_is_read_as_rep_117_says():
    rig = Rig(Scene())
    for reading, length in [(2.0, 2), (-math.inf, 0.5), (math.nan, 0), (0.0, 0), (0.4, 0)]:
        (sweep,) = rig.feed(replace(rig.scan(), ranges=np.repeat([3.0, reading], 200), angle_min=0.0, range_min=0.5))
        assert (sweep.length[300], sweep.hit[300]) == (length, length > 0)
    rig = Rig(Scene())
    for reading in (10.0, math.inf, 65.533):
        (sweep,) = rig.feed(replace(rig.scan(), ranges=np.repeat([3.0, reading], 200), angle_min=0.0))
        assert (sweep.length[300], sweep.hit[300]) == (2.5, False)


@pytest.mark.parametrize(
    "change",
    [
        {"angle_increment": 0.0},
        {"angle_increment": 0.25},
        {"angle_min": math.nan},
        {"range_max": 0.0},
        {"range_max": math.nan},
        {"ranges": np.ones(0)},
        {"ranges": np.ones(MAX_BEAMS + 1), "angle_increment": 1e-4},
        {"mount": Pose(math.inf, 0, 0)},
    ],
)
def test_a_malformed_scan_is_unusable_until_a_good_one_comes(change):
    rig = Rig(Scene(boxes=room(4, 4)))
    assert not rig.feed(replace(rig.scan(), **change)) and rig.lidar.unusable
    assert rig.feed() and not rig.lidar.unusable


def test_walls_do_not_all_vanish_at_once():
    rig = Rig(Scene(boxes=room(4, 4))).run(1)
    assert not rig.feed(replace(rig.scan(), ranges=np.full(1080, math.inf)))
    assert rig.lidar.unusable


def test_a_scan_waits_for_odometry_but_not_across_a_gap():
    rig = Rig(Scene(boxes=room(4, 4)))
    scan = rig.scan()
    for stamp, odometry_stamp, count in [(0.0, 0.0, 1), (0.01, None, 0), (None, 0.02, 1), (0.1, 0.2, 0)]:
        if stamp is not None:
            rig.reader.add(replace(scan, stamp=stamp))
        if odometry_stamp is not None:
            rig.measure(Odometry(odometry_stamp, Pose(0, 0, 0), 0.0))
        assert len(rig.reader.take(0.2)) == count


def test_an_older_scan_is_dropped():
    rig = Rig(Scene(boxes=room(4, 4))).run(4)
    assert not rig.feed(replace(rig.scan(), stamp=0.03))
