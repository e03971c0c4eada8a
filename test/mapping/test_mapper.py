import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.mapping.mapper import Mapper
from govnav.messages import Odometry
from perception.scenes import CAR, Rig, Scene, changed, room


@pytest.mark.parametrize(("drift", "kept"), [(0.0, True), (0.05, False)])
def test_what_was_seen_before_the_odometry_drifted_may_be_forgotten(drift, kept):
    car = changed(drift={"distance": drift})
    rig, mapper = Rig(Scene([(0.5, 0.4, 0.05)], room(6, 2)), car, speed=2.0), Mapper(car)
    for rig.now in np.arange(100) / 50:
        mapper.on_odometry(Odometry(rig.now, Pose(*map(float, rig.pose(rig.now))), 2.0))
        mapper.on_scan(rig.scan())
        mapper.update(rig.now)
    mapper.grid.forget_doubtful()
    post, wall = mapper.grid.clearance(np.array([[0.5, 0.4], [6.0, 0.0]]), 1.0)
    assert (post < 0.1) == kept and wall < 0.1


def test_a_noisy_lidar_does_not_thicken_a_wall():
    car, rng = changed(CAR, lidar={"range_error": 0.06}), np.random.default_rng(0)
    rig, mapper, shortest = Rig(Scene(boxes=room(6, 0.525)), car), Mapper(car), 0.0
    for rig.now in np.arange(100) / 10:
        scan, noise = rig.scan(), rng.normal(0, 0.02, 1080).clip(-0.06, 0.06)
        scan.ranges[:], shortest = scan.ranges + noise, min(shortest, noise.min())
        mapper.on_odometry(Odometry(rig.now, Pose(0.0, 0.0, 0.0), 0.0))
        mapper.on_scan(scan)
        mapper.update(rig.now)
    assert shortest == -0.06 and 0.485 < mapper.grid.clearance(np.array([[0.3, 0.0]]), 1.0)[0] < 0.53
