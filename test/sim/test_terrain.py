"""The simulator's heights and 3D sensors, against geometry that is worked out by hand or by brute force."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.messages import Cloud, Command, Imu, Scan
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.clouds import CloudScanner
from govnav_sim.flaws import Flaws
from govnav_sim.noise import Errors
from govnav_sim.rims import Mishap, Rims, overlap
from govnav_sim.simulator import Simulator
from govnav_sim.terrain import Terrain
from govnav_sim.terrain_file import Heights, load_heights
from govnav_sim.world import World

ROOM = GridMap(np.zeros((40, 40), np.int8), 0.5, Pose(-10.0, -10.0, 0.0))
ORIGIN = Pose(0.0, 0.0, 0.0)
HUNTER = change_vehicle(load_vehicle("hunter"), lidar={"beams": 120})
PLANAR = change_vehicle(load_vehicle(), body={"height": 0.3, "step": 0.03}, lidar={"beams": 541, "rate": 10.0})
CAMERA = {"optical": True, "field_of_view": 1.4, "pitch": 0.3, "roll": 0.1, "sweep_time": 0.0}


def box(x=3.0, y=0.0, length=2.0, width=4.0, **others):
    return {"x": x, "y": y, "length": length, "width": width} | others


def world(ground=(), overhangs=()):
    return World(ROOM, Terrain(Heights(ground=ground, overhangs=overhangs)))


def drive(where, seconds=5.0, speed=1.0, start=ORIGIN):
    simulator = Simulator(where, PLANAR, start, errors=Errors.NONE)
    simulator.command(Command(0.0, speed, 0.0))
    simulator.advance(seconds)
    return simulator


def is_solid(heights, points):
    def local(each):
        at = (points[:, :2] @ (1, 1j) - complex(each.x, each.y)) * np.exp(-1j * each.yaw)
        return at.real, (abs(at.real) <= each.length / 2) & (abs(at.imag) <= each.width / 2)

    ground = np.zeros(len(points))
    for each in heights.ground:
        along, inside = local(each)
        ground = np.where(inside, each.height + each.slope * along, ground)
    hanging = [local(each)[1] & (each.bottom < points[:, 2]) & (points[:, 2] < each.top) for each in heights.overhangs]
    return np.any([points[:, 2] < ground, *hanging], axis=0)


def test_a_ray_ends_where_small_steps_first_meet_something():
    rng = np.random.default_rng(0)

    def anywhere(**keys):
        return box(*rng.uniform((-3, -3, 0.5, 0.5), 3), yaw=rng.uniform(-3, 3), **keys)

    ground = [anywhere(height=rng.uniform(-0.5, 0.5), slope=rng.uniform(-0.2, 0.2)) for _ in range(12)]
    terrain = world(ground, [anywhere(bottom=0.5, top=0.7) for _ in range(3)]).terrain
    ways = rng.normal((0, 0, -0.4), (1, 1, 0.2), (200, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    starts = rng.uniform((-2, -2, 0.9), (2, 2, 1.2), (200, 3))
    ranges = terrain.cast(np.hstack([starts, ways]), 6.0)
    assert 120 < np.isfinite(ranges).sum() < 200
    for start, way, found in zip(starts, ways, ranges, strict=True):
        assert not is_solid(terrain.heights, start + way * np.linspace(0, min(found, 6) - 1e-6, 600)[:, None]).any()
        assert found == math.inf or is_solid(terrain.heights, start + way * np.array([[found + 1e-6]]))


@pytest.mark.parametrize(
    ("ground", "overhangs", "mishap", "x"),
    [
        ([box(height=0.04)], [], Mishap.TOO_HIGH, 2 - 0.455),
        ([box(height=0.6, slope=0.6)], [], Mishap.TOO_HIGH, 2 - 0.455),
        ([box(height=-0.04)], [], Mishap.FALL, 2 - 0.33),
        ([box(height=0.1, slope=0.1)], [], Mishap.FALL, 4 - 0.33),
        ([box(2.05, 0.155, 0.1, 0.1, height=-1.0)], [], Mishap.FALL, 2 - 0.33),
        ([], [box(bottom=0.29, top=0.3)], Mishap.TOO_LOW, 2 - 0.455),
        # The ramp brings the roof up to the ceiling at x = 3.
        ([box(height=0.1, slope=0.1)], [box(length=4.0, bottom=0.4, top=0.5)], Mishap.TOO_LOW, 3 - 0.455),
    ],
)
def test_what_ends_a_drive_and_where(ground, overhangs, mishap, x):
    simulator = drive(world(ground, overhangs))
    assert simulator.mishap is mishap and simulator.contact.x == pytest.approx(x, abs=0.03)


@pytest.mark.parametrize(
    ("ground", "overhangs"),
    [
        ([box(height=0.03)], []),
        ([box(width=0.2, height=-1.0)], []),
        ([box(height=1.0), box(length=3.0, width=1.0, height=0.0)], []),
        ([box(height=0.1, slope=0.1), box(6.0, length=4.0, height=0.2)], []),
        ([], [box(bottom=0.31, top=0.4)]),
    ],
    ids=["low step", "slot between the wheels", "cutting", "ramp to a platform", "high beam"],
)
def test_what_does_not(ground, overhangs):
    simulator = drive(world(ground, overhangs))
    assert simulator.contact is None and simulator.state.x > 4.3


@pytest.mark.parametrize("keys", [{"ground": [box(1.2, height=0.1)]}, {"overhangs": [box(0.0, bottom=0.1, top=0.2)]}])
def test_a_start_in_the_terrain_is_refused(keys):
    with pytest.raises(InputError, match="across a step"):
        drive(world(**keys))


@pytest.mark.parametrize("yaw", [0.0, 1.0, math.pi])
def test_the_body_lies_on_a_slope_and_gravity_pulls_it_down(yaw):
    hill = world([box(0.0, 0.0, 18.0, 18.0, height=1.0, slope=0.1)])
    stance = hill.terrain.stance(PLANAR.body, Pose(2.0, 0.0, yaw))
    assert stance[:, 2] * math.hypot(0.1, 1) == pytest.approx([-0.1, 0, 1])
    assert stance[:, 3] == pytest.approx([2, 0, 1.2])
    pull = 9.81 * math.sin(math.atan(0.1 * math.cos(yaw)))
    assert drive(hill, 2.0, start=Pose(0.0, 0.0, yaw)).state.speed == pytest.approx(1 - pull * PLANAR.drive.lag)


def test_an_imu_feels_the_body_pitch_up_a_ramp():
    car = change_vehicle(PLANAR, imu={"rate": 100.0})
    simulator = Simulator(world([box(length=4.0, height=0.2, slope=0.1)]), car, ORIGIN, errors=Errors.NONE)
    simulator.command(Command(0.0, 1.0, 0.0))
    samples = [each for each in simulator.advance(3.0) if isinstance(each, Imu)]
    assert np.sum([each.rates for each in samples], axis=0) / 100 == pytest.approx([0, -math.atan(0.1), 0], abs=1e-4)
    assert samples[-1].acceleration == pytest.approx(9.81 * np.array([0.1, 0, 1]) / math.hypot(0.1, 1), abs=1e-3)


def test_level_terrain_changes_neither_the_drive_nor_the_scans():
    runs = [Simulator(each, PLANAR, ORIGIN, seed=3) for each in (World(ROOM), world())]
    for run in runs:
        run.command(Command(0.0, 1.0, 0.2))
    plain, level = ([each.ranges for each in run.advance(1.0) if isinstance(each, Scan)] for run in runs)
    assert np.array_equal(*(run.trajectory() for run in runs)) and np.allclose(plain, level)


def test_a_planar_lidar_sees_a_ramp_and_looks_over_a_kerb():
    where = world([box(1.0, length=0.2, height=0.1), box(4.0, length=4.0, height=0.2, slope=0.1)])
    scan = next(
        each for each in Simulator(where, PLANAR, ORIGIN, errors=Errors.NONE).advance(0.1) if isinstance(each, Scan)
    )
    assert scan.ranges[270] == pytest.approx(3.5 - PLANAR.lidar.x)


@pytest.mark.parametrize(
    "keys", [{}, {"pitch": 0.3, "yaw": 0.5, "y": 0.2}, CAMERA, CAMERA | {"pitch": 0.0, "roll": math.pi / 2}]
)
@pytest.mark.parametrize("slope", [None, 0.15])
def test_the_points_of_a_moving_sensor_lie_on_the_ground_or_the_walls(keys, slope):
    car = change_vehicle(HUNTER, lidar=keys)
    where = world([box(0.0, 0.0, 30.0, 30.0, height=0.0, slope=slope)]) if slope else World(ROOM)
    simulator = Simulator(where, car, ORIGIN, errors=Errors.NONE)
    simulator.command(Command(0.0, 1.0, 0.0))
    cloud = [each for each in simulator.advance(1.0) if isinstance(each, Cloud)][-1]
    on_car = Rotation.from_euler("xyz", cloud.mount[3:]).apply(cloud.points) + cloud.mount[:3]
    axle = np.interp(cloud.stamp + cloud.times, *simulator.trajectory().T[:2])
    x, y, z = Rotation.from_euler("y", -math.atan(slope or 0)).apply(on_car).T + np.outer([1, 0, slope or 0], axle)
    on_ground, on_wall = abs(z - x * (slope or 0)) < 1e-3, abs(np.maximum(abs(x), abs(y)) - 10) < 1e-3
    assert (on_ground | on_wall).all() and on_ground.sum() > 500 and on_wall.sum() > 500


def test_rings_repeat_and_scattered_beams_fill_the_view():
    def elevations(scattered):
        scanner = CloudScanner(HUNTER, World(ROOM), Errors.NONE, 0, Flaws(scattered=scattered), 0)
        points = np.vstack([scanner.scan(0.1 * k, [ORIGIN]).points for k in range(2)])
        return np.unique(np.arcsin(points[:, 2] / np.linalg.norm(points, axis=1)).round(7))

    assert elevations(False) == pytest.approx(np.linspace(-0.39, 0.39, 32), abs=1e-6)
    assert len(spread := elevations(True)) == 2 * 32 * 120 and np.diff([-0.39, *spread, 0.39]).max() < 0.001


def test_a_camera_has_an_even_grid_of_pixels_and_keeps_its_error_bound():
    car = change_vehicle(HUNTER, lidar=CAMERA | {"far_error": 0.005})
    exact, noisy = (
        CloudScanner(car, World(ROOM), errors, 0, Flaws(), 0).scan(0.0, [ORIGIN])
        for errors in (Errors.NONE, Errors.EDGE)
    )
    for axis, count in ((0, 120), (1, 32)):
        pixels = np.sort(exact.points[:, axis] / exact.points[:, 2]).reshape(count, -1)
        assert np.ptp(pixels, axis=1).max() < 1e-9 and np.ptp(np.diff(pixels[:, 0])) < 1e-9
    true, read = (np.linalg.norm(each.points, axis=1) for each in (exact, noisy))
    assert 0.95 < (abs(read - true) / np.maximum(0.02, 0.005 * read**2)).max() <= 1 + 1e-9


def test_a_zone_overlaps_only_the_rims_that_are_large_enough():
    rims = Rims(world([box(height=0.1), box(-1.0, length=0.2, height=-1.0)]).terrain, PLANAR.body)
    square = np.array([[[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]])
    assert overlap(rims.rows, square, Pose(1.4, 0.0, 0.0)) == 0
    assert overlap(rims.rows, square, Pose(1.4, 0.0, math.pi / 4)) == pytest.approx(math.sqrt(0.5) - 0.6)
    at_trench = Pose(-0.5, 0.0, 0.0)
    assert [overlap(rims.at_least(0.1, hole), square, at_trench) for hole in (0.15, 0.25)] == pytest.approx([0.1, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "terrain: must hold 'key: value' pairs"),
        ("{overhang: []}", "did you mean 'overhangs'"),
        ("{ground: 3}", "ground: must be a list"),
        ("{ground: [{x: 0, y: 0, length: 1, width: 1}]}", "ground, entry 1: the key 'height' is missing"),
        ("{ground: [{x: 0, y: 0, length: 1, width: 1, hieght: 1}]}", "did you mean 'height'"),
        ("{ground: [{x: 0, y: 0, length: -1, width: 1, height: 1}]}", "length must be .* from 0.001, not -1"),
        ("{ground: [{x: .nan, y: 0, length: 1, width: 1, height: 1}]}", "entry 1: x must be"),
        ("{ground: [{x: 0, y: 0, yaw: 90, length: 1, width: 1, height: 1}]}", "yaw must be .* radians"),
        ("{ground: [{x: 0,5, y: 0, length: 1, width: 1, height: 1}]}", "decimals with a point"),
        ("{ground: [3]}", "entry 1: must hold 'key: value' pairs"),
        ("{overhangs: [{x: 0, y: 0, length: 1, width: 1, bottom: 2, top: 1}]}", "must be above bottom"),
    ],
)
def test_a_bad_terrain_names_its_place_and_cause(text, cause, tmp_path):
    (path := tmp_path / "map.yaml").write_text(f"terrain: {text}\n")
    with pytest.raises(InputError, match=cause):
        load_heights(path)


def test_a_misspelt_terrain_is_warned_of(tmp_path, caplog):
    (path := tmp_path / "map.yaml").write_text("terain: {}\n")
    assert load_heights(path) is None and "did you mean 'terrain'" in caplog.text


def test_numbers_may_be_quoted_and_a_list_that_lost_its_indent_is_warned_of(tmp_path, caplog):
    text = "terrain:\n  ground: [{x: '0.5', y: 0, length: 1, width: 1, height: 1}]\noverhangs: []\n"
    (path := tmp_path / "map.yaml").write_text(text)
    assert load_heights(path).ground[0].x == 0.5 and "'overhangs'; indent it under 'terrain'" in caplog.text
