"""What is taken to move, in a corridor whose walls the beams graze."""

import numpy as np
import pytest

from govnav.perception.tracker import Tracker
from perception.scenes import Rig, Scene, room


def track(seed, walker=None):
    """Drive with errors beyond those stated, and dropouts. Return the last movers, and how often any was followed."""
    rig = Rig(Scene(boxes=room(40, 0.6)), speed=1.0, seed=seed, exaggerate=1.5)
    tracker, following = Tracker(rig.vehicle), 0
    for _ in range(160):
        rig.scene.discs = [walker(rig.now)] if walker else []
        scan = rig.scan()
        scan.ranges[rig.rng.random(len(scan.ranges)) < 0.1] = np.nan
        for sweep in rig.feed(scan):
            tracker.add(sweep)
        following += tracker.is_following
    return tracker.movers(rig.now), following


@pytest.mark.parametrize("seed", range(3))
def test_the_pieces_that_dropouts_cut_off_a_wall_do_not_move(seed):
    assert track(seed)[1] == 0


def test_someone_who_comes_along_that_wall_does():
    (mover,), _ = track(0, lambda now: (11 - now, 0.3, 0.2))
    assert mover[:4] == pytest.approx((6.9, 0.3, -1, 0), abs=0.2)
