import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Scan
from govnav.perception.bit_grid import FREE, SIDE
from govnav.vehicle.tuning import derive_tuning
from perception.scenes import CAR, CELL, Rig, Scene, free_at, rectangle, room, square, with_lidar

LIDARS = {
    "270": {},
    "180": {"field_of_view": math.pi, "beams": 361},
    "360 slow": {"field_of_view": math.tau, "beams": 720, "rate": 10.0, "sweep_time": 0.0998},
    "270 slow askew": {"rate": 10.0, "sweep_time": 0.075, "x": 0.4, "y": 0.1, "yaw": 0.6},
    "triangulating": {"far_error": 0.01},
}


def cluttered(seed, lidar, exaggerate=1.0):
    """Return a rig that is about to drive for a second among the smallest and sharpest obstacles allowed."""
    rng = np.random.default_rng(seed)
    start = *rng.uniform(-500, 500, 2), rng.uniform(-3, 3)
    speed = rng.choice([-1, 0.3, 2])
    rig = Rig(Scene(), with_lidar(**LIDARS[lidar]), start, speed, rng.uniform(-0.75, 0.75), seed, exaggerate)
    x, y, _ = rig.pose(np.linspace(0, 1.2, 50))
    for cx, cy in start[:2] + rng.normal(0, 2.5, (40, 2)):
        halves = rng.choice([0.025, 0.1, 0.4], 2)
        if np.hypot(x - cx, y - cy).min() > 0.5 + math.hypot(*halves):
            if rng.random() < 0.5:
                rig.scene.discs.append((cx, cy, halves[0]))
            else:
                rig.scene.boxes.append((cx, cy, rng.uniform(0, 3), *halves))
    return rig


@pytest.mark.parametrize("lidar", LIDARS)
@pytest.mark.parametrize("seed", range(4))
def test_free_cells_touch_no_obstacle_and_stay_free(seed, lidar):
    rig = cluttered(seed, lidar)
    rig.feed()
    cells = rig.space._grid[FREE].ravel()
    for _ in range(int(rig.vehicle.lidar.rate) - 1):
        words, scan = np.flatnonzero(cells != 0), rig.scan(clockwise=seed % 2)
        before = cells[words]
        spoilt = rig.rng.random(len(scan.ranges)) < 0.1 * (seed // 2)
        scan.ranges[spoilt] = rig.rng.choice([0.0, np.nan, 65.533], spoilt.sum())
        assert rig.feed(scan)
        assert not (before & ~cells[words]).any()
    assert not free_at(rig.space, rig.scene.rim()).any()
    assert np.unpackbits(rig.space._grid[FREE][rig.space._grid[FREE] != 0].view(np.uint8)).sum() * CELL**2 > 10


def test_errors_beyond_the_stated_ones_do_free_obstacles():
    rig = cluttered(0, "270", exaggerate=3.0)
    rim = rig.scene.rim()
    assert any(free_at(rig.run(1).space, rim).any() for _ in range(20))


@pytest.mark.parametrize("yaw", [0.0, 0.3, math.pi / 4])
def test_little_is_lost_to_a_near_wall(yaw):
    rig = Rig(Scene(boxes=room(5, 0.3, yaw)), start=(0, 0, yaw), speed=0.5, seed=1).run(20)
    assert rig.space.first_blocked(rectangle((0, 0, yaw), -0.6, 1.5, 0.26)) is None
    blocked = rig.space.first_blocked(rectangle((0, 0, yaw), -0.6, 1.5, 0.3))
    assert blocked.occupied


def test_unobserved_space_is_blocked_but_not_occupied():
    space = Rig(Scene([(2, 0, 0.3)], room(8, 8))).run(1).space
    for x, y in [(-1, 0), (3, 0), (0, 7), (1e3, 0), (1e300, 0), (math.nan, 0)]:
        blocked = space.first_blocked(np.concatenate([square(1, 0), square(x, y), square(1.7, 0)]))
        assert (blocked.index, blocked.occupied) == (1, False)
    assert space.first_blocked(square(1.7, 0)).point == pytest.approx((1.7, 0), abs=CELL)
    assert space.first_blocked(np.zeros((0, 4, 2))) is None
    with pytest.raises(InputError, match="shaped"):
        space.first_blocked(np.zeros((4, 2)))


def blocked_corners(space, centre, reach):
    steps = np.arange(-reach, reach + 1)
    cells = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) + np.floor(np.divide(centre, CELL))
    return cells[~free_at(space, (cells + 0.5) * CELL)][:, None] * CELL + CELL * np.array(
        [[0, 0], [1, 0], [1, 1], [0, 1]]
    )


def test_polygons_agree_with_separating_axes():
    rig, rng, verdicts = cluttered(1, "270").run(10), np.random.default_rng(0), []
    for _ in range(300):
        centre = rig.start[:2] + rng.normal(0, 1.5, 2)
        points = centre + rng.uniform(-0.2, 0.2, (6, 2)) @ rng.uniform(-1, 1, (2, 2))
        hull, cells = ConvexHull(points), blocked_corners(rig.space, centre, 25)
        apart = ((cells @ hull.equations[:, :2].T + hull.equations[:, 2]).min(axis=1) > 0).any(axis=1)
        apart |= (cells[:, 0] > points.max(axis=0)).any(axis=1) | (cells[:, 2] < points.min(axis=0)).any(axis=1)
        verdicts.append(apart.all())
        assert (rig.space.first_blocked(points[hull.vertices][None]) is None) == apart.all()
    assert 50 < sum(verdicts) < 250


def test_distance_is_that_to_the_nearest_cell_edge():
    rig, rng, found = cluttered(2, "270").run(10), np.random.default_rng(0), []
    for _ in range(60):
        point, angle = rig.start[:2] + rng.normal(0, 1.5, 2), rng.uniform(0, 3)
        root = np.diag([1, rng.uniform(1, 3)]) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        starts = (blocked_corners(rig.space, point, 45) - point) @ root.T
        edges = np.roll(starts, 1, axis=1) - starts
        share = np.clip(-(starts * edges).sum(-1) / (edges**2).sum(-1), 0, 1)
        expected = np.linalg.norm(starts + share[..., None] * edges, axis=-1).min(initial=0.8)
        found.append(rig.space.distance(point, 0.8, root.T @ root))
        assert found[-1] == pytest.approx(expected * free_at(rig.space, [point])[0], abs=1e-9)
    assert sum(0 < distance < 0.8 for distance in found) > 10
    assert rig.space.distance((math.nan, 0), 1) == 0
    assert rig.space.distance(rig.pose(1.0)[:2], math.inf) < 7
    with pytest.raises(InputError, match="positive definite"):
        rig.space.distance((0, 0), 1, np.diag([1, -1]))


@pytest.mark.parametrize("lidar", LIDARS)
@pytest.mark.parametrize("seed_first", [False, True])
def test_the_seed_joins_the_first_scan(lidar, seed_first):
    start = Pose(3.0, -2.0, 0.7)
    rig = Rig(Scene(boxes=room(8, 8)), with_lidar(**LIDARS[lidar]), start, seed=0)
    if not seed_first:
        rig.feed()
    rig.space.seed(start)
    rig.feed()
    margin = derive_tuning(rig.vehicle).start_margin - 0.71 * CELL
    assert rig.space.first_blocked(rectangle(start, 0.125 + margin, 2.0, 0.155 + margin)) is None
    assert lidar == "360 slow" or not rig.free(*start.compose(Pose(-0.125 - margin - 2 * CELL, 0, 0))[:2])


def test_the_seed_never_covers_what_is_seen():
    scene = Scene([(0.55, 0.0, 0.04)], [(0.5, 0.25, 0, 0.25, 0.03)])
    for seed in range(5):
        rig = Rig(scene, seed=seed).run(1)
        rig.space.seed(Pose(0, 0, 0))
        assert not free_at(rig.space, scene.rim()).any()
        assert rig.space.first_blocked(rectangle((0, 0, 0), 0.125, 0.44, 0.14)) is None


def test_a_hit_takes_back_what_the_seed_assumed():
    rig = Rig(Scene([(-0.2, 0.0, 0.03)], room(4, 4))).run(1)
    rig.space.seed(Pose(0, 0, 0))
    assert rig.free(-0.175, 0)
    rig.vehicle = with_lidar(yaw=math.pi)
    assert not rig.run(1).free(-0.175, 0)


def test_a_walker_is_followed_and_its_trail_clears():
    rig = Rig(Scene(boxes=room(5, 3)), seed=0).run(5)
    for y in np.arange(-2, 2, 0.03):
        rig.scene.discs = [(2, y, 0.2)]
        towards = np.arctan2(-y, 0.27 - 2) + np.linspace(-1.1, 1.1, 30)  # The outermost beam may be mixed.
        face = np.column_stack([2 + 0.2 * np.cos(towards), y + 0.2 * np.sin(towards)])
        assert not free_at(rig.run(1).space, face).any()
    assert rig.space.first_blocked(square(*face[15])).occupied
    rig.scene.discs = []
    assert not rig.run(2).free(*face[15])
    assert rig.run(1).space.first_blocked(rectangle((2, 0, 0), 0.5, 0.5, 2.5)) is None


def test_a_wall_that_creeps_is_followed():
    rig = Rig(Scene(), seed=0)
    for length in np.arange(2, 1.5, -0.002):
        rig.scene.boxes = room(length, 3)
        rig.run(1)
        assert length > 1.93 or not rig.free(length, 0)
    assert rig.free(1.4, 0)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 22])
def test_a_pole_thinner_than_a_cell_is_never_forgotten(seed):
    rng = np.random.default_rng(seed)
    pole = rng.uniform(5, 9), rng.uniform(-0.15, 0.15), rng.uniform(0.003, 0.009)
    rig, seen, missed = Rig(Scene([pole]), speed=2.0, seed=seed), False, 0
    while rig.pose(rig.now)[0] < pole[0] - 0.55:
        hit = any(sweep.hit.any() for sweep in rig.feed())
        seen, missed = seen or hit, missed + (seen and not hit)
        if seen and pole[0] - rig.pose(rig.now)[0] < 5.5:
            assert not free_at(rig.space, rig.scene.rim()).any()
    assert seen and missed


def test_a_speck_of_dust_that_lingers_clears_from_close_by():
    rig = Rig(Scene(boxes=room(6, 3)), speed=1.0).run(1)
    for _ in range(5):
        scan = rig.scan()
        scan.ranges[540] = 2.0 - rig.now
        speck = min(rig.feed(scan)[0].points(), key=lambda point: abs(point[1]))
    assert not rig.run(20).free(*speck)
    assert rig.run(30).free(*speck)


@pytest.mark.parametrize("value", [0.0, math.nan, -math.inf, -1.0])
def test_invalid_beams_clear_nothing(value):
    rig = Rig(Scene(boxes=room(4, 4)))
    assert not rig.feed(replace(rig.scan(), ranges=np.full(1080, value)))
    assert rig.lidar.unusable and not rig.space._grid.any()
    scan = rig.scan()
    scan.ranges[480:600] = value
    rig.feed(scan)
    assert not rig.lidar.unusable
    assert rig.free(2, 1) and not rig.free(2, 0) and not rig.free(0.5, 0)


def test_a_few_invalid_beams_are_bridged_only_where_nothing_could_hide():
    rig = Rig(Scene(boxes=room(6, 6)))
    scan = rig.scan()
    scan.ranges[538:542] = math.nan
    rig.feed(scan)
    limit = 0.27 + CAR.lidar.thinnest_obstacle / (5 * scan.angle_increment)
    assert rig.free(limit - 0.1, 0) and not rig.free(limit, 0)


def test_something_too_close_to_measure_frees_nothing():
    rig = Rig(Scene(boxes=room(6, 6)))
    scan = replace(rig.scan(), range_min=0.5)
    scan.ranges[538:542] = -math.inf
    rig.feed(scan)
    assert not any(rig.free(x, 0) for x in (0.5, 0.7, 1.0))


@pytest.mark.parametrize(("value", "setting"), [(math.inf, False), (0.0, True), (math.nan, True), (65.533, False)])
@pytest.mark.parametrize(("dark_range", "freed"), [(None, 2.5), (1.0, 1.0), (10.0, 4.0)])
def test_a_missing_return_frees_the_dark_range(value, setting, dark_range, freed):
    rig = Rig(Scene(), with_lidar(invalid_is_clear=setting, dark_range=dark_range))
    rig.feed(replace(rig.scan(), ranges=np.full(1080, value), range_max=4.0))
    assert rig.free(freed + 0.17, 0) and not rig.free(freed + 0.27, 0)


def test_range_and_beam_count_may_change_from_scan_to_scan():
    rig = Rig(Scene([(3, 1, 0.1)], room(5, 5)), speed=1.0, seed=0)
    for beams, range_max in [(1080, 10), (400, 2), (2000, 30), (2, 5), (1081, 3.3)]:
        rig.feed(rig.scan(beams=beams, range_max=range_max))
        assert not free_at(rig.space, rig.scene.rim()).any()
    assert rig.free(4, 0)


def test_the_seam_of_a_full_turn_is_no_wall():
    rig = Rig(Scene(boxes=room(8, 8)), with_lidar(**LIDARS["360 slow"], yaw=math.pi), speed=2.0, seed=0).run(3)
    assert rig.space.first_blocked(rectangle(rig.pose(rig.now), 0.125, 1.2, 0.3)) is None


@pytest.mark.parametrize("clockwise", [False, True])
def test_a_seam_that_faces_forwards_is_joined_to_the_last_turn_although_the_stamps_wander(clockwise):
    car = with_lidar(**LIDARS["360 slow"], yaw=math.pi, stamp_error=0.03)
    rig = Rig(Scene([(3, 0.8, 0.025)], room(8, 8)), car, speed=1.0, curvature=0.1, seed=0)
    for index in range(6):
        scan = rig.scan(clockwise)
        rig.feed(replace(scan, stamp=scan.stamp + 0.03 * math.cos(index)))
    assert rig.space.first_blocked(rectangle(rig.pose(rig.now), 0, 3, 0.3)) is None
    assert not free_at(rig.space, rig.scene.rim()).any()


def test_returns_from_the_body_are_no_obstacle():
    rig = Rig(Scene([(0.15, 0.1, 0.02)], room(3, 3))).run(1)
    rig.space.seed(Pose(0, 0, 0))
    assert rig.run(3).space.first_blocked(rectangle((0, 0, 0), 0.2, 1, 0.23)) is None
    assert not rig.free(0.15 - 1.2, 0.1 + 1.0)


@pytest.mark.parametrize("yaw", [0.0, math.pi / 2, math.pi, -2.0])
def test_the_grid_remembers_35_m_and_wraps_clean(yaw):
    start = Pose(0, 0, yaw)
    rig = Rig(Scene(), start=start)
    (sweep,) = rig.feed()
    for distance in np.arange(0, 1.2 * SIDE * CELL, 1.0):
        if distance < 3 or distance > 30:
            rig.space.add(replace(sweep, rays=sweep.rays + np.array([*start.compose(Pose(distance, 0, 0))[:2], 0, 0])))
        if 30 < distance <= 37:
            assert rig.free(*start.compose(Pose(2, 0, 0))[:2])
    assert not rig.free(*start.compose(Pose(2, 0, 0))[:2])
    ahead = [start.compose(Pose(distance + extra, 0, 0))[:2] for extra in np.arange(7, 38, 0.5)]
    assert not free_at(rig.space, ahead).any()


def test_sight_beyond_the_grid_is_cut_to_fit():
    car = with_lidar(range=100.0, dark_range=100.0, thinnest_obstacle=1.0)
    rig = Rig(Scene(), car.model_copy(update={"drive": car.drive.model_copy(update={"forward": 12.0})})).run(1)
    assert derive_tuning(rig.vehicle).sight > SIDE * CELL / 2
    assert rig.free(30, 0) and not rig.free(35, 0)


def test_a_jump_of_the_odometry_erases_the_grid():
    rig = Rig(Scene(boxes=room(5, 5))).run(2)
    assert rig.free(2, 0)
    rig.start = 0, 0, math.pi
    rig.run(3)
    assert rig.space.epoch == 1
    assert rig.free(-2, 0) and not rig.free(2, 0)


def test_a_real_car_at_rest_sees_a_steady_room(shared):
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    with AnyReader([shared / "data/bags/racecar_stationary"], default_typestore=get_typestore(Stores.LATEST)) as bag:
        topics = [topic for topic in bag.connections if topic.msgtype.endswith("LaserScan")]
        messages = [bag.deserialize(raw, topic.msgtype) for topic, _, raw in bag.messages(topics)]
    rig, sweeps = Rig(Scene()), []
    for m in messages:
        numbers = m.angle_min, m.angle_increment, m.time_increment, m.range_min, m.range_max
        sweeps += rig.feed(Scan(rig.now, *numbers, m.ranges, Pose(0.27, 0, 0)))
    assert len(sweeps) == len(messages)
    area = np.unpackbits(rig.space._grid[FREE].view(np.uint8)).sum() * CELL**2
    ranges = np.nan_to_num(np.median([np.minimum(sweep.length, 6.2) for sweep in sweeps], axis=0))
    swept = (ranges**2).sum() * abs(sweeps[0].increment) / 2
    assert 0.6 * swept < area < swept  # the room is full of thin things, whose shadows are widened by the errors
    assert rig.space.first_blocked(rectangle((0, 0, 0), -0.6, 2.3, 0.4)) is None
    assert rig.space.first_blocked(rectangle((0, 0, 0), -0.6, 2.7, 0.4)).occupied
    assert free_at(rig.space, sweeps[-1].points()).mean() < 0.02


@pytest.mark.parametrize(("rate", "proofs"), [(40.0, [3, 7]), (25.0, [1, 3, 5, 7]), (10.0, [0, 1, 2, 3, 4, 5, 6, 7])])
def test_sweeps_that_are_not_urgent_free_space_ten_times_a_second_and_take_it_at_once(rate, proofs):
    rig = Rig(Scene(boxes=room(3, 3)), with_lidar(rate=rate)).run(1)
    add, proved = rig.space.add, []
    rig.space.add = lambda sweep, mark: proved.append(add(sweep, mark, urgent=False))
    assert np.flatnonzero(rig.run(8) and proved).tolist() == proofs
    assert rig.free(1.4, 0) and rig.space.intruders == 0
    rig.scene.discs.append((1.5, 0.0, 0.1))
    assert not rig.run(1).free(1.4, 0) and rig.space.intruders > 0
    assert np.hypot(*(rig.space.returns() - (1.4, 0)).T).min() < 0.01
