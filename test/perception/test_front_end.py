"""Parts in one process share the work on a scan, and cannot tell that they do."""

import math
from dataclasses import replace

import numpy as np

from govnav.perception import lidar
from perception.scenes import Rig, Scene, room

WALLS = Scene(boxes=room(3, 2))


def test_a_scan_is_read_and_deskewed_once(monkeypatch):
    calls, rigs = [], [Rig(WALLS, start=(0.123, 0, 0)) for _ in range(3)]
    for name in ("interpret", "_place_rays"):
        real = getattr(lidar, name)
        monkeypatch.setattr(lidar, name, lambda *args, name=name, real=real: calls.append(name) or real(*args))
    scan = rigs[0].scan()
    assert all(rig.feed(scan) for rig in rigs)
    assert calls == ["interpret", "_place_rays"]


def test_neither_what_one_part_remembers_nor_what_it_writes_reaches_another():
    old, new = Rig(WALLS).run(10), Rig(WALLS)
    new.now = old.now
    scan = old.scan()
    scan.ranges[400:680] = math.inf
    (knowing,) = old.feed(scan)
    assert not knowing.length[450:630].any()
    knowing.rays[:] = knowing.hit[:] = 0
    (fresh,) = new.feed(scan)
    assert (fresh.length[450:630] == 2.5).all() and fresh.hit[:390].all()
    assert np.allclose(np.hypot(*fresh.rays[:, 2:].T), 1)


def test_a_driver_may_reuse_its_array():
    rig = Rig(WALLS)
    scan = rig.scan()
    (first,) = rig.feed(scan)
    scan.ranges[:] *= 0.9
    (second,) = rig.feed(replace(scan, stamp=rig.now))
    assert np.allclose(second.length, 0.9 * first.length)
