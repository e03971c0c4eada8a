import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.grid_map import FREE, OCCUPIED, UNKNOWN, GridMap
from govnav.mapping.occupancy import OccupancyGrid, is_seen
from govnav.perception.sweep import Sweep
from perception.scenes import CAR, Scene

WALL = (3.0137, 0.0, 0.0, 0.5, 8.0)


def look(grid, scene, x=0.0, y=0.0, times=1, noise=0.0, sign=1, valid=True):
    """Add sweeps from a lidar that faces along x, with this share of the vehicle's largest errors."""
    rng, angles = np.random.default_rng(grid.version), sign * np.linspace(-0.75, 0.75, 1080) * math.pi + 1e-9
    for _ in range(times):
        dx, dy, turn = noise * rng.uniform(-0.005, 0.005, 3)
        ranges = scene.cast(x, y, angles) + noise * rng.uniform(-0.01, 0.01, len(angles))
        rays = np.column_stack(np.broadcast_arrays(x + dx, y + dy, np.cos(angles + turn), np.sin(angles + turn)))
        grid.add(Sweep(0.0, rays, np.minimum(ranges, 10.0) * valid, (ranges < 10) & valid, angles[1] - angles[0], 0))


def distance(grid, x, y):
    return grid.clearance(np.array([[x, y]]), 1.0)[0]


def test_nothing_counts_as_seen_where_an_obstacle_could_hide_between_two_beams():
    grid, angles = OccupancyGrid(CAR), np.radians(np.arange(-90.0, 91.0))
    rays = np.column_stack([np.zeros((len(angles), 2)), np.cos(angles), np.sin(angles)])
    grid.add(Sweep(0.0, rays, np.full(len(angles), 8.0), np.ones(len(angles), np.bool_), math.radians(1), 0))
    reach = CAR.lidar.thinnest_obstacle / math.radians(1)
    assert is_seen(grid.tiles, reach - 0.1, 0.01) and not is_seen(grid.tiles, reach + 0.1, 0.01)


def test_a_wall_is_placed_more_finely_than_a_cell():
    grid = OccupancyGrid(CAR)
    look(grid, Scene(boxes=[WALL]), times=20, noise=1.0)
    found = grid.clearance(np.column_stack([np.full(50, 2.2), np.linspace(-1, 1, 50)]), 1.0)
    assert np.abs(found - 0.3137).max() < CAR.lidar.range_error + CAR.odometry.position_error + 0.003


@pytest.mark.parametrize("sign", [1, -1])
def test_what_has_moved_away_is_cleared_but_not_by_invalid_beams(sign):
    grid, empty = OccupancyGrid(CAR), Scene(boxes=[WALL])
    look(grid, empty, times=10, sign=sign)
    look(grid, Scene([(1.5, 0.5, 0.2)], [WALL]), times=10, sign=sign)
    look(grid, empty, times=10, sign=sign, valid=False)
    assert distance(grid, 1.0, 0.5) == pytest.approx(0.3, abs=0.01)
    assert all(grid.has_arrived(x, y) == (x < 2) for x, y in grid.points() if abs(y) < 1)
    look(grid, empty, times=3, sign=sign)
    assert distance(grid, 1.0, 0.5) == 1.0


def test_beams_that_graze_a_wall_or_pass_a_thin_pole_clear_neither():
    grid, scene = OccupancyGrid(CAR), Scene([(4.02, -1.02, 0.012)], [(4.0, 0.52, 0.0, 5.0, 0.2)])
    for x in np.arange(7.0, 0.0, -0.5):
        look(grid, scene, x, noise=1.0)
    for _ in range(20):
        look(grid, scene, noise=1.0)
        assert grid.clearance(np.column_stack([np.arange(0, 7, 0.02), np.full(350, 0.32)]), 1.0).max() < 0.05
        assert distance(grid, 4.02, -1.02) < 0.04


def test_space_counts_as_seen_only_in_view_and_within_the_governors_sight():
    grid = OccupancyGrid(CAR)
    look(grid, Scene([(2.0, 2.0, 0.3)]))
    angles, ranges = np.random.default_rng(0).uniform((-2.3, 0.1), (0.5, 6.0), (3000, 2)).T
    assert all(is_seen(grid.tiles, r * math.cos(a), r * math.sin(a)) for a, r in zip(angles, ranges, strict=True))
    assert not any(is_seen(grid.tiles, x, y) for x, y in [(-1.0, 0.0), (3.0, 3.0), (8.0, 0.0), (1e5, 0.0)])


def test_the_prior_holds_until_the_lidar_sees_through_it():
    cells = np.zeros((40, 100), np.int8)
    cells[18:22, 20:24] = cells[18:22, 90:94] = OCCUPIED
    grid = OccupancyGrid(CAR)
    grid.set_prior(GridMap(cells, 0.05, Pose(0.0, 0.0, 0.0)))
    grid.set_anchor(Pose(0.0, -1.0, 0.0))
    assert distance(grid, 0.7, 0.0) == pytest.approx(0.3) and grid.is_solid(1.1, 0.0)
    look(grid, Scene(boxes=[WALL]), times=10)
    assert distance(grid, 0.7, 0.0) == 1.0 and not grid.is_solid(1.1, 0.0)
    assert distance(grid, 4.2, 0.0) == pytest.approx(0.3)


def test_only_what_is_old_or_has_arrived_is_doubtful():
    grid = OccupancyGrid(CAR)
    look(grid, Scene([(0.0, -2.0, 0.2)], [WALL]), times=20)
    grid.age()
    look(grid, Scene([(1.0, 1.0, 0.2), (0.0, -0.8, 0.3)], [WALL]))
    grid.forget_doubtful()
    assert distance(grid, 1.0, 1.0) == distance(grid, 0.0, -2.0) == 1.0 and distance(grid, 2.5, -0.5) < 0.05


def test_the_snapshot_shows_free_occupied_and_unknown_cells_where_they_are():
    grid = OccupancyGrid(CAR)
    assert grid.snapshot() is None
    look(grid, Scene(boxes=[(-96.98, -50.0, 0.0, 0.5, 2.0)]), -100.0, -50.0)
    saved = grid.snapshot()
    places = (np.array([(-99, -50), (-97.47, -50), (-96, -50), (-102, -50)]) - saved.origin[:2]) // saved.resolution
    assert [saved.cells[int(row), int(column)] for column, row in places] == [FREE, OCCUPIED, UNKNOWN, UNKNOWN]
