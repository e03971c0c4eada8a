"""Hybrid A* and smoothing together, judged from the poses alone and against the simulator's own world."""

import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.planning import Goal, smoothing
from govnav.planning.path import to_poses
from govnav.planning.pipeline import make_path
from govnav.planning.search.hybrid import Start
from govnav.planning.stages import HORIZON
from govnav.vehicle_file import load_vehicle
from govnav_sim.world import World
from planning.rooms import CAR, RULES, assert_drivable, car_with, geometry, room, scene_of

AT_REST = Start(0.0, 0.0, 0.0, math.nan, 0.0)


def cluttered(seed):
    corners = np.random.default_rng(seed).uniform((1.5, -2.5), (5, 2.5), (9, 2))
    return room((-2, -3, 9, 3), *[(x, y, x + 0.3, y + 0.3) for x, y in corners])


def check(world, vehicle, start, goal):
    scene = scene_of(world, vehicle)
    poses, rules = to_poses(make_path(scene, start, goal, whole=True).path), scene.rules
    assert_drivable(poses, rules)
    assert poses[0] == pytest.approx(start[:3])
    assert math.dist(poses[-1, :2], (goal.x, goal.y)) < rules.position_tolerance
    assert goal.yaw is None or abs(math.remainder(poses[-1, 2] - goal.yaw, math.tau)) < rules.heading_tolerance
    truth = World(world)
    assert min(truth.clearance(vehicle.body, Pose(*pose), 1.0) for pose in poses) > 0.9 * rules.least
    return geometry(poses)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("solver_works", [True, False])
def test_paths_through_clutter_keep_every_limit(seed, solver_works, monkeypatch):
    if not solver_works:
        monkeypatch.setattr(smoothing, "solve", lambda *_: None)
    rng, vehicle = np.random.default_rng(seed), load_vehicle("f1tenth_stock") if seed % 2 else CAR
    start = Start(0.0, 0.0, rng.uniform(-3, 3), math.nan, 0.0)
    check(cluttered(seed), vehicle, start, Goal(7.0, rng.uniform(-1, 1), rng.uniform(-3, 3) if seed % 3 else None))


@pytest.mark.parametrize("curvature", [-1.0, 0.0, 0.6])
def test_a_path_from_a_moving_car_begins_with_its_curvature(curvature):
    directions, curvatures, _ = check(cluttered(1), CAR, Start(0.0, 0.0, 0.0, curvature, 1.0), Goal(7.0, 0.0))
    assert directions[0] == 1 and curvatures[0] == pytest.approx(curvature, abs=RULES.slope * RULES.spacing / 2)


def test_a_car_that_cannot_steer_at_rest_begins_every_leg_straight():
    vehicle = car_with("steering", at_rest=False)
    directions, curvatures, _ = check(room((-3, -0.8, 3, 0.8)), vehicle, AT_REST, Goal(-1.0, 0.0, math.pi))
    firsts = np.flatnonzero(np.diff(directions, prepend=0))
    assert len(firsts) > 2 and np.abs(curvatures[firsts]).max() < RULES.slope * RULES.spacing


def test_an_open_way_is_straight_at_any_angle_to_the_grid():
    for angle in np.linspace(0, math.pi / 4, 6):
        goal = Goal(12 * math.cos(angle), 12 * math.sin(angle))
        _, curvatures, lengths = geometry(to_poses(make_path(scene_of([]), AT_REST._replace(yaw=angle), goal).path))
        assert lengths.sum() < 12.06 and np.abs(curvatures).max() < 0.1


def test_a_way_ahead_is_taken_when_the_shortest_route_lies_behind():
    world = room((-3, -0.6, 5, 4.6), (-1.5, 0.6, 2, 3.4))
    directions, _, lengths = check(world, car_with("drive", reverse=0.0), AT_REST, Goal(-1.0, 4.0))
    assert directions.min() == 1 and lengths.sum() < 12


def test_a_bend_that_only_a_disc_gets_round_is_avoided():
    world = room((-1, -0.3, 9, 5), (-1, 0.3, 2, 5), (2.6, 0.3, 6, 2.5))
    _, _, lengths = check(world, car_with("drive", reverse=0.0), AT_REST, Goal(3.2, 3.5))
    assert lengths.sum() > 10


def test_a_far_goal_is_planned_to_the_horizon():
    draft = make_path(scene_of([]), AT_REST, Goal(300.0, 0.0))
    assert not draft.complete and draft.path[-1, 0] == pytest.approx(HORIZON * RULES.radius, abs=1)
    assert draft.path[-1, 0] + draft.beyond == pytest.approx(300, abs=1)


def test_a_goal_too_near_a_wall_is_moved_within_its_tolerance():
    check(room((-1, -0.2, 6, 2)), CAR, AT_REST._replace(y=1.0), Goal(4.0, 0.0, 0.0))


@pytest.mark.parametrize("yaw", [-0.05, 0.02, 0.05])
def test_a_long_narrow_aisle_is_threaded_from_a_pose_that_is_a_little_askew(yaw):
    directions, _, _ = check(room((-1, -0.3, 8, 0.3)), CAR, Start(0.0, 0.0, yaw, 0.0, 1.0), Goal(7.0, 0.0))
    assert directions.min() == 1


@pytest.mark.parametrize("side", [1, -1])
def test_a_car_that_drifts_backs_out_of_a_dead_end_well_clear_of_its_walls(side):
    world = room((-4, -4, 7, 4), (0, 0.45, 7, 4), (0, -4, 7, -0.45))
    truth, start, goal = World(world), Start(6.0, 0.0, 0.0, math.nan, 0.0), Goal(-0.5, 3.0 * side)

    def least_clearance(vehicle):
        poses = to_poses(make_path(scene_of(world, vehicle), start, goal, whole=True).path)
        backing = poses[1:][geometry(poses)[0] < 0]
        return min(truth.clearance(vehicle.body, Pose(*pose), 1.0) for pose in backing)

    lost = 20 * 0.002 + 10 * 10 * 0.001  # 10 m out and back
    assert least_clearance(CAR) < lost + RULES.least
    assert least_clearance(car_with("drift", matched_position=0.002, matched_heading=0.001)) > lost + RULES.least
