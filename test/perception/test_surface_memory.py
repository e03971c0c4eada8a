"""What missing returns and speckle mean, given the scans before them."""

import math

import numpy as np
import pytest

from govnav.certify.people import Proof, least_slack
from perception.scenes import Rig, Scene, changed, free_at, room, square, with_lidar

SPINNING = {"field_of_view": math.tau, "beams": 450, "rate": 10.0, "sweep_time": 0.0998}


def scan_without(rig, dark):
    """Return a scan of the rig's scene, in which the things of the scene `dark` stop beams and return nothing."""
    lit, rig.scene = rig.scene, dark
    stopped, rig.scene = rig.scan().ranges, lit
    scan = rig.scan()
    scan.ranges[stopped < scan.ranges] = math.inf
    return scan


def inferred(sweeps):
    darks = [(s.rays[:, :2] + s.rays[:, 2:] * s.length[:, None])[s.dark] for s in sweeps if s.dark is not None]
    return np.concatenate([np.zeros((0, 2)), *darks])


def test_only_a_return_from_beyond_clears_a_hit():
    box = 1.5, 0, 0, 0.2, 0.4
    rig = Rig(Scene(boxes=[*room(6, 6), box])).run(1)
    rig.scene.boxes.remove(box)
    for _ in range(240):
        rig.feed(scan_without(rig, Scene(boxes=[box])))
        assert not rig.free(1.31, 0) and not rig.free(1.5, 0)
    assert rig.run(3).free(1.5, 0)


def test_a_door_that_opens_on_the_sky_can_be_crept_through_after_a_while():
    rig, doorway = Rig(Scene(boxes=[(1.5, y, 0, 0.05, 0.5) for y in (-1, 0, 1)])).run(1), square(1.5, 0, 0.2)
    del rig.scene.boxes[1]
    assert rig.run(80).space.first_blocked(doorway, 1, creeping=True) is not None
    assert rig.run(100).space.first_blocked(doorway, 1, creeping=True) is None
    assert rig.space.first_blocked(doorway, 1).remembered


@pytest.mark.parametrize("lidar", [{}, SPINNING])
@pytest.mark.parametrize("seed", range(3))
def test_a_black_thing_is_placed_by_its_shadow_with_room_to_stop(lidar, seed):
    rng = np.random.default_rng(seed)
    dark = Scene(boxes=[(3.6, rng.uniform(-0.2, 0.2), rng.uniform(0, 3), *rng.uniform(0.2, 0.4, 2))])
    rig, sweeps = Rig(Scene(boxes=room(7, 3)), with_lidar(**lidar), speed=1.0), []
    while rig.now < 1.9:
        sweeps = rig.feed(scan_without(rig, dark))
    face, rim = inferred(sweeps), dark.rim()
    assert len(face) and 2.5 < face[:, 0].min() <= rim[:, 0].min()
    lidar_at = complex(*sweeps[-1].rays[0, :2])
    covered, true = (np.angle(points @ [1, 1j] - lidar_at) for points in (face, rim))
    assert covered.min() < true.min() + 0.05 and covered.max() > true.max() - 0.05
    assert not free_at(rig.space, face).any() and rig.free(2.4, 0)


def test_neither_a_doorway_nor_a_wall_that_fades_at_a_glance_is_taken_for_a_thing():
    walls = [(0, 1.0, 0, 9, 0.1), (7, -1.6, 0, 0.1, 1.2), (7, 0.7, 0, 0.1, 0.3)]
    rig = Rig(Scene(boxes=walls), speed=1.5, curvature=0.02, seed=0)
    while rig.now < 2.5:
        scan = rig.scan()
        bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        scan.ranges[(bearings > 0.14) & (bearings < 0.4)] = math.inf
        assert not len(inferred(rig.feed(scan)))


def test_a_walker_against_the_sky_leaves_no_trail_but_a_glint_does():
    rig = Rig(Scene())
    for y in np.arange(-1.5, 1.5, 0.03):
        rig.scene.discs = [(2, y, 0.2)]
        rig.run(1)
    assert rig.free(1.8, -1) and rig.free(1.8, 0) and not rig.free(1.8, 1.5)

    rig = Rig(Scene(boxes=[(2, 1.1, 0, 3, 0.1)]), speed=1.0)
    while rig.now < 2:
        scan = rig.scan()
        bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        scan.ranges[np.abs(bearings - math.pi / 2) > 0.2] = math.inf
        (sweep,) = rig.feed(scan)
    # These beams end on the part of the wall that answered while the car went by.
    assert not sweep.length[(bearings > 1.85) & (bearings < 2.3)].any()


def room_ahead(rig):
    """Return how far the newest scan shows a face 0.4 m before the lidar to be from whatever may move, up to 1 m."""
    shown, x = rig.space.newest[0], rig.vehicle.lidar.x
    face = np.array([[[x + 0.4, -0.1], [x + 0.4, 0.1]]])
    return least_slack(Proof(shown.outline, shown.spikes, (x, 0.0), 0.01), face, np.zeros(1), 0.0)[0]


def test_the_trail_of_someone_who_passed_a_post_keeps_people_only_from_its_own_place():
    rig = Rig(Scene(boxes=[(2, 0.8, 0, 0.3, 0.3)]), changed(people={"speed": 1.5})).run(40)
    for y in np.arange(0.4, -1.5, -0.03):
        rig.scene.discs = [(2, y, 0.2)]
        rig.run(1)
    assert not rig.free(1.8, 0.2)
    assert room_ahead(rig) > 0.9


def test_a_wall_that_goes_missing_may_be_hidden_by_someone_in_black():
    rig = Rig(Scene(boxes=room(6, 6)), changed(people={"speed": 1.5})).run(60)
    assert room_ahead(rig) > 0.9
    rig.feed(scan_without(rig, Scene(discs=[(1.2, 0, 0.2)])))
    assert room_ahead(rig) < 0


@pytest.mark.parametrize("nothing", [math.inf, math.nan])
def test_a_beam_behind_frees_nothing_until_it_has_answered(nothing):
    rig = Rig(Scene(), with_lidar(**SPINNING, invalid_is_clear=True))

    def look():
        scan = rig.scan()
        scan.ranges[np.isinf(scan.ranges)] = nothing
        rig.feed(scan)

    look()
    assert rig.free(2, 0) and rig.free(0.5, 1.5) and not rig.free(-1, 0.3)
    rig.scene.boxes = [(-8, 0, 0, 0.1, 20), (8, 0, 0, 0.1, 1)]
    look()
    assert rig.free(-1, 0.3) and rig.lidar.looks_back


@pytest.mark.parametrize("walls", [room(4, 4), []])
def test_speckle_takes_nothing_and_a_wire_does(walls):
    rig, rng = Rig(Scene(boxes=walls), seed=0).run(2), np.random.default_rng(0)
    for _ in range(100):
        scan = rig.scan()
        scan.ranges[rng.integers(0, 1080, 3)] = rng.uniform(0.3, 2, 3)
        rig.feed(scan)
        assert rig.space.first_blocked(square(1.2, 0, 0.8)) is None
    rig.scene.discs.append((1.2, 0.1, 0.003))
    assert not rig.run(5).free(1.2, 0.1)
