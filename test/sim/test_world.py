"""Ray casting and clearance, against slow and obvious versions."""

import importlib.util
import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map
from govnav.vehicle_file import load_vehicle
from govnav_sim.world import World

BODY = load_vehicle().body
SIZE = 0.07


def scene(seed):
    """Return a turned world of scattered cells, and the lower left corners of its solid ones in its own frame."""
    rng = np.random.default_rng(seed)
    cells = rng.choice(np.array([0, 100, -1, 40], np.int8), (50, 70), p=[0.991, 0.003, 0.003, 0.003])
    rows, columns = np.nonzero(np.pad(cells, 1, constant_values=100))
    return World(GridMap(cells, SIZE, Pose(*rng.uniform(-3, 3, 3)))), SIZE * (np.c_[columns, rows] - 1), rng


@pytest.mark.parametrize("seed", range(3))
def test_ranges_match_intersecting_every_cell(seed):
    world, corners, rng = scene(seed)
    for x, y, yaw in rng.uniform((0, 0, -4), (70 * SIZE, 50 * SIZE, 4), (200, 3)):
        sides = (np.stack([corners, corners + SIZE]) - (x, y)) / (math.cos(yaw), math.sin(yaw))
        enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
        expected = max(enters[(enters <= leaves) & (leaves > 0)].min(), 0)
        ray = world.grid.origin.compose(Pose(x, y, yaw))
        (found,) = world.cast(np.array([[ray.x, ray.y, math.cos(ray.yaw), math.sin(ray.yaw)]]), 3.0)
        assert found == pytest.approx(expected if expected <= 3 else math.inf, abs=1e-6)


def test_rays_along_cell_edges_and_at_discs():
    world = World(GridMap(np.zeros((600, 600), np.int8), 0.5, Pose(0, 0, 0)))
    rays = np.array([[100, 100, 1, 0], [100, 100, -1, 0], [100, 100, 0, 1], [100, 100, 0, -1]], float)
    assert world.cast(rays, 1000) == pytest.approx([200, 100, 200, 100])
    assert world.cast(rays, 1000, np.array([[105.0, 100.6, 1.0]])) == pytest.approx([4.2, 100, 200, 100])


@pytest.mark.parametrize("seed", range(3))
def test_clearance_matches_points_along_every_cell(seed):
    world, corners, rng = scene(seed)
    steps = np.linspace(0, SIZE, 36)
    outline = np.r_[steps, steps + 1j * SIZE, 1j * steps, SIZE + 1j * steps]
    points = ((corners @ (1, 1j))[:, None] + outline).ravel()
    found = []
    for x, y, yaw in rng.uniform((0, 0, -4), (70 * SIZE, 50 * SIZE, 4), (60, 3)):
        local = (points - complex(x, y)) * np.exp(-1j * yaw)
        nearest = local.real.clip(-BODY.rear, BODY.front) + 1j * local.imag.clip(-BODY.width / 2, BODY.width / 2)
        expected = min(abs(local - nearest).min(), 0.4)
        found.append(world.clearance(BODY, world.grid.origin.compose(Pose(x, y, yaw)), 0.4))
        assert expected - 0.001 <= found[-1] <= expected + 1e-9
    assert 10 < np.count_nonzero(found) < 50


def test_clearance_to_discs_a_huge_cell_and_off_the_map():
    cells = np.zeros((3, 3), np.int8)
    cells[0, 0] = 100
    world = World(GridMap(cells, 10.0, Pose(0, 0, 0)))
    assert world.clearance(BODY, Pose(15, 15, 0), 2, np.array([[16.0, 15.0, 0.2]])) == pytest.approx(0.345)
    assert world.clearance(BODY, Pose(15, 15, 0), 2, np.array([[15.1, 15.0, 0.001]])) == 0
    assert [world.clearance(BODY, Pose(x, 5, 0), 2) for x in (5, -5, 1e9)] == [0, 0, 0]


def test_every_contact_that_the_referee_sees_is_one(shared):
    spec = importlib.util.spec_from_file_location("referee", shared / "referee.py")
    referee = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(referee)
    path = shared / "data/barn/world_250.yaml"
    world, touches = World(load_map(path)), 0
    for pose in np.random.default_rng(0).uniform((-4.5, 4, -4), (0, 10, 4), (1000, 3)):
        if referee.touches(referee.read_map(path), *pose[:, None]):
            touches += 1
            assert world.clearance(BODY, Pose(*pose), 0.1) == 0
    assert 100 < touches < 950
