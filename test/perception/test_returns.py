"""What real lidars do: missing returns, dropouts, mixed pixels, beams on the car, and their own order and clock."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numba import njit

from govnav.geometry import Pose
from govnav.perception.recall import beam_towards
from govnav.perception.returns import Beams, Quirks, interpret
from perception.scenes import Rig, Scene, free_at, rectangle, room, with_lidar

SPINNING = {"field_of_view": math.tau, "beams": 450, "rate": 10.0, "sweep_time": 0.0998}


def test_a_dark_patch_on_a_wall_frees_nothing_behind_it():
    rig = Rig(Scene(boxes=room(1.5, 3)))
    for _ in range(30):
        scan = rig.scan()
        scan.ranges[520:560] = math.inf
        rig.feed(scan)
    assert rig.free(1.4, 0) and not rig.free(1.5, 0) and not rig.free(1.7, 0)


def test_a_missing_return_never_frees_the_blind_range():
    rig = Rig(Scene())
    rig.feed(replace(rig.scan(), range_min=0.6))
    assert not any(rig.free(0.27 + r * math.cos(a), r * math.sin(a)) for r in (0.3, 0.45, 0.59) for a in (-1, 0, 0.4))
    assert rig.free(1.0, 0)


@pytest.mark.parametrize("lost", [0.0, math.nan, math.inf, 65.533])
def test_dropouts_neither_block_the_way_nor_free_a_wall(lost):
    rig, rng = Rig(Scene([(1.5, 0.5, 0.025)], room(2.2, 1)), with_lidar(**SPINNING), seed=0), np.random.default_rng(0)
    for _ in range(10):
        scan = rig.scan()
        scan.ranges[rng.random(450) < 0.2] = lost
        rig.feed(scan)
    assert rig.space.first_blocked(rectangle((0, 0, 0), -0.5, 1.9, 0.3)) is None
    assert not free_at(rig.space, rig.scene.rim()).any()


def test_a_mixed_pixel_is_no_obstacle_but_a_thin_pole_is():
    scene = Scene(boxes=[*room(4, 3), (2, 1, 0, 0.1, 0.8)])
    rig = Rig(scene)
    (clean,) = rig.feed()
    scan = rig.scan()
    edge = int(np.argmin(np.diff(scan.ranges[:700])))
    scan.ranges[edge] = 2.5
    (sweep,) = rig.feed(scan)
    assert np.flatnonzero(clean.hit != sweep.hit).tolist() == [edge] and clean.hit.mean() > 0.99
    for _ in range(5):
        scan = rig.scan()
        scan.ranges[400] = 2.5
        (sweep,) = rig.feed(scan)
    assert sweep.hit[400] and not rig.free(*sweep.rays[400, :2] + 2.5 * sweep.rays[400, 2:])


@pytest.mark.parametrize("seed", [3, 5, 10, 11, 14, 15, 19, 30])
def test_mixed_pixels_free_no_corner(seed):
    rng = np.random.default_rng(seed)
    boxes = [(*rng.uniform(0.8, 2.5, 2) * [1, side], rng.uniform(0, 3), 0.05, 0.1) for side in (-1, 1) * 4]
    rig = Rig(Scene(boxes=room(4, 4) + boxes), with_lidar(**SPINNING), speed=0.3, seed=seed)
    for _ in range(15):
        scan = rig.scan()
        for edge in np.flatnonzero(np.abs(np.diff(scan.ranges)) > 0.2):
            scan.ranges[edge + rng.integers(2)] = rng.uniform(*sorted(scan.ranges[edge : edge + 2]))
        rig.feed(scan)
    assert not free_at(rig.space, rig.scene.rim()).any()


@pytest.mark.parametrize(("masked", "clear"), [((), False), (((2.3, 2.4),), True)])
def test_masked_beams_are_no_obstacle(masked, clear):
    rig = Rig(Scene(boxes=room(4, 4)), with_lidar(masked=masked))
    scan = rig.scan()
    scan.ranges[-10:] = 0.25
    (sweep,) = rig.feed(scan)
    assert (np.hypot(*sweep.points().T).min() > 3) == clear


@pytest.mark.parametrize(("told", "true"), [({"backwards": True, "stamp_delay": 0.1}, True), ({}, False)])
def test_a_reversed_array_with_a_late_stamp_lands_on_the_walls_once_that_is_known(told, true):
    rig = Rig(Scene(boxes=room(3, 3)), with_lidar(**SPINNING, **told), speed=1.0, curvature=1.0)
    sweeps = []
    for _ in range(4):
        scan = rig.scan(clockwise=True)
        last = scan.angle_min + 449 * scan.angle_increment
        turned = {"ranges": scan.ranges[::-1], "angle_min": last, "angle_increment": -scan.angle_increment}
        sweeps += rig.feed(replace(scan, stamp=scan.stamp + 0.1, **turned))
    assert (np.abs(np.abs(sweeps[-1].points()).max(axis=1) - 3).max() < 1e-3) == true


@pytest.mark.parametrize(("stated", "sound"), [(0.05, True), (0.0, False)])
def test_a_wandering_stamp_frees_no_wall_once_its_error_is_stated(stated, sound):
    car = with_lidar(**SPINNING, stamp_error=stated)
    rig = Rig(Scene([(1.5, -0.5, 0.1)], room(2.5, 2.5)), car, speed=1.0, curvature=1.0)
    for scan_index in range(12):
        scan = rig.scan()
        rig.feed(replace(scan, stamp=scan.stamp + 0.045 * math.cos(scan_index)))
        if free_at(rig.space, rig.scene.rim()).any():
            break
    assert free_at(rig.space, rig.scene.rim()).any() != sound
    assert rig.free(1, 1)


def test_a_calibrated_mounting_overrides_the_one_that_comes_with_the_scan():
    rig = Rig(Scene(boxes=room(3, 3)), with_lidar(calibrated=True))
    (sweep,) = rig.feed(replace(rig.scan(), mount=Pose(0.04, 0.0, 0.0)))
    assert np.abs(np.abs(sweep.points()).max(axis=1) - 3).max() < 1e-9


@pytest.mark.parametrize(("beams", "view"), [(1080, 4.7), (1080, -4.7), (90, 3.0), (450, math.tau * 449 / 450)])
def test_the_beam_towards_a_point_is_the_nearest_whatever_the_guess(beams, view):
    rng, angles = np.random.default_rng(0), 1 + np.linspace(0, view, beams)
    rays = np.column_stack([np.full((beams, 2), 3.0), np.cos(angles), np.sin(angles)])
    increment, find = view / (beams - 1), njit(lambda *arguments: beam_towards(*arguments))
    for place in rng.uniform(-0.4, beams - 0.6, 300):
        x, y = 3 + rng.uniform(0.1, 9) * np.array([math.cos(angle := 1 + place * increment), math.sin(angle)])
        for guess in np.clip(round(place) + np.array([-beams, -9, -3, 0, 1, 6, beams]), 0, beams - 1):
            assert abs(find(rays, x, y, increment, int(guess)) - place) < 0.505


@pytest.mark.parametrize("mount", [(0.27, 0.0), (0.45, 0.0), (-0.1, 0.12), (0.6, -0.3)])
@pytest.mark.parametrize("distance", [0.02, 0.1, 0.3, 0.55, 0.8])
def test_exactly_the_beams_that_end_on_the_body_are_dropped_or_start_clear(mount, distance):
    quirks = Quirks(0.135, 0.465, 0.165, 0.01, 0.08, 5.0, 0.05, False, np.zeros((0, 2)))
    angles = 0.3 - 3 + 0.01 * np.arange(600)
    x, y = mount[0] + distance * np.cos(angles), mount[1] + distance * np.sin(angles)
    inside = np.minimum.reduce([x + quirks.rear, quirks.front - x, quirks.side - np.abs(y)])
    beams = Beams(*mount, 0.3, -3.0, 0.01, 0.0, 10.0)
    assert (interpret(np.full(600, distance), beams, quirks).hit == (inside < 0)).all()
    assert (interpret(np.full(600, np.inf), beams._replace(range_min=distance), quirks).blind == (inside < 0.01)).all()


def freed_ahead(boxes=(), **lidar):
    """Return how far the missing return straight ahead of a 20 m lidar frees."""
    (sweep,) = Rig(Scene(boxes=boxes), with_lidar(**{"range": 20.0, "dark_range": None} | lidar)).feed()
    assert not sweep.hit[540]
    return sweep.length[540]


def test_a_wall_that_fades_out_at_a_glance_shows_a_longer_dark_range():
    walls = [(0, side * 1.2, 0, 40, 0.1) for side in (-1, 1)]
    assert 18.4 / 4 < freed_ahead(walls) <= 20 / 4
    assert freed_ahead(walls, dark_range=2.0) == 2.0
    steeper = freed_ahead([(0, 5.1, 0, 40, 0.1)])  # sin a = 1/4
    assert steeper == pytest.approx(20 / 4, rel=0.05)


@pytest.mark.parametrize(
    "boxes",
    [[(19, 2, 0, 0.1, 1)], [(0, 9.1, 0, 40, 0.1)], [(19, 1.1, 0, 0.1, 0.1), (8, 1.5, 0, 0.1, 1)]],
    ids=["sign", "steep wall", "post behind a screen"],
)
def test_what_may_be_bright_shows_no_longer_dark_range(boxes):
    assert freed_ahead(boxes) == pytest.approx(3.1)
