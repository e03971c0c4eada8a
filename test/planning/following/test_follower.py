"""Following another planner's path, with the real governor, controller and simulated car."""

import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.planning import Failure
from govnav.planning.following.fitting import STRAY
from govnav.planning.following.keeping import STAND_OFF
from govnav_sim.obstacles import Obstacle
from planning.rooms import RULES, Drive, car_with, polyline, room

HALL = room((-3, -4, 9, 5))
NEAR = car_with("goal", leeway=0.5, patience=4.0)


def arc(x, y, radius, first, last):
    angles = np.linspace(first, last, 80)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


def follow(path, start=(0, 0, 0), **options):
    drive = Drive(HALL, start, **options)
    drive.planner.follow(path)
    return drive


def test_grid_corners_are_rounded_and_a_long_path_is_driven_without_a_stop():
    path = polyline((0, 0), (7, 0), (7, 3.5), (0, 3.5), (-1.5, 2), (-1.5, -2.5), (5, -2.5))
    drive = follow(path)
    drive.arrives(5, -2.5)
    assert drive.gap_to(path).max() < STRAY * RULES.radius
    assert drive.simulator.trajectory()[100:-150, 5].min() > 0.3


def test_a_loop_is_driven_although_it_ends_where_it_starts():
    path = arc(0, 1.5, 1.5, -math.pi / 2, 3 * math.pi / 2)
    drive = follow(path)
    drive.arrives(0, 0)
    assert drive.gap_to(path).max() < 0.13


def test_a_hairpin_is_not_cut_even_from_beside_the_path():
    path = np.vstack(
        [polyline((0, 0), (4, 0)), arc(4, 0.9, 0.9, -math.pi / 2, math.pi / 2), polyline((4, 1.8), (0, 1.8))]
    )
    drive = follow(path, (0, 0.8, 1.5))
    drive.arrives(0, 1.8)
    assert drive.gap_to(path[path[:, 0] > 3.5]).max() < 0.3


def test_a_path_with_a_cusp_is_driven_both_ways():
    ahead = np.column_stack([polyline((0, 0), (4, 0)), np.zeros(81)])
    back = np.column_stack([arc(4, 1.5, 1.5, -math.pi / 2, -math.pi), np.linspace(0, -math.pi / 2, 80)])
    drive = follow(np.vstack([ahead, back]))
    drive.arrives(2.5, 1.5, -math.pi / 2)
    assert drive.reversals == 1 and drive.track[:, 0].max() > 3.9


def test_a_last_heading_that_the_path_does_not_arrive_with_is_kept_to():
    path = np.column_stack([polyline((0, 0), (4, 0)), np.zeros(81)])
    path[-1, 2] = 1.2
    follow(path).arrives(4, 0, 1.2)


def test_it_gives_way_to_a_small_obstacle_and_waits_for_one_that_passes():
    obstacles = [Obstacle(2.5, 0.25, radius=0.1), Obstacle(5.5, 0, radius=0.8, lasts=7)]
    drive = follow(polyline((0, 0), (8, 0)), obstacles=obstacles, vehicle=car_with("goal", leeway=0.5))
    drive.arrives(8, 0)
    assert np.abs(drive.track[:, 1]).max() < 0.4 and drive.reversals == 0


def test_an_obstacle_that_stays_on_the_path_is_driven_up_to_and_named():
    drive = follow(polyline((0, 0), (8, 0)), obstacles=[Obstacle(5, 0, radius=0.9)], vehicle=NEAR)
    drive.fails(Failure.PATH_BLOCKED)
    assert 0.3 < 5 - 0.9 - drive.simulator.state.x - RULES.body.front < (STAND_OFF + 1) * RULES.radius


@pytest.mark.parametrize("has_drifted", [True, False])
def test_only_obstacles_from_after_the_last_drift_cut_the_path_short(has_drifted, monkeypatch):
    drive = Drive(HALL, vehicle=NEAR, obstacles=[Obstacle(5, 0, radius=0.9)])
    drive.run(0.6)
    monkeypatch.setattr(drive.planner.grid, "add", lambda sweep: None)  # The obstacle is out of sight from now on.
    if has_drifted:
        drive.planner.grid.age()
    drive.planner.follow(polyline((0, 0), (8, 0)))
    drive.run(0.3)
    end = next(plan for plan in drive.plans if len(plan.poses)).poses[-1, 0]
    assert end > 7.9 if has_drifted else end < 4.1
    assert drive.planner.grid.clearance(np.array([[4.1, 0.0]]), 1.0)[0] < 0.1


def test_the_path_moves_with_localization():
    drive = follow(polyline((0, 0), (8, 0)))
    drive.run(1)
    drive.planner.move_goal(Pose(0.0, 1.0, 0.0))
    drive.arrives(8, 1)
    assert drive.gap_to([(6.5, 1)])[0] < 0.1
