"""Goals with a tolerance of their own: lining up, docking and leaving, judged on the true pose."""

import math

import numpy as np
import pytest

from govnav.geometry import Pose, wrap
from govnav.planning import Failure, Goal, Phase, Planner, PlanningError
from govnav.planning.approach import Approach, is_precise
from govnav.planning.docking import dock_goal, undock_goal
from govnav.planning.mission.admission import with_tolerance
from govnav.planning.rules import derive_rules
from govnav.planning.search.hybrid import Start
from govnav.vehicle_file import load_vehicle
from planning.rooms import CAR, ORIGIN, Drive, car_with, geometry, room, scene_of

FACE = 4.0
HALL = room((-3, -3, 4.3, 3), (FACE, 0.8, 4.3, 1.2))
TIGHT = 0.02, 0.03
FINE = with_tolerance(CAR, TIGHT)


def dock_at(gap, backwards=False):
    """Return the pose that leaves this gap (m) to the box in the hall."""
    return Pose(FACE - gap - (CAR.body.rear if backwards else CAR.body.front), 1.0, 0.0)


def assert_docked(drive, goal, status):
    state = drive.simulator.state
    assert status.phase is Phase.REACHED, status
    assert math.hypot(state.x - goal.x, state.y - goal.y) < TIGHT[0] and abs(wrap(state.yaw - goal.yaw)) < TIGHT[1]


@pytest.mark.parametrize("name", ["f1tenth", "f1tenth_stock", "f1tenth_gym", "golf_cart"])
def test_a_presets_own_tolerance_needs_no_lining_up(name):
    vehicle = load_vehicle(name)
    assert not is_precise(vehicle, derive_rules(vehicle), Goal(1, 0, 0))


@pytest.mark.parametrize("backwards", [False, True])
def test_the_path_to_a_dock_ends_in_a_straight_line(backwards):
    planner, dock = Planner(CAR), dock_at(0.2, backwards)
    planner.set_prior(HALL)
    path = planner.compute_path(ORIGIN, dock_goal(CAR, dock, backwards))
    last = path[np.hypot(*(path[:, :2] - dock[:2]).T) < 1.5 * CAR.body.wheelbase]
    assert path[-1, :2] == pytest.approx(dock[:2]) and last[:, 1] == pytest.approx(dock.y) and len(last) > 10
    assert np.cos(last[:, 2]) == pytest.approx(-1 if backwards else 1) and (np.diff(last[:, 0]) > 0).all()


def test_a_car_that_cannot_reverse_is_refused_a_backward_dock():
    car = car_with("drive", reverse=0.0)
    with pytest.raises(PlanningError, match="backwards"):
        Planner(car).compute_path(ORIGIN, dock_goal(car, dock_at(0.2), backwards=True))


def test_a_tolerance_finer_than_the_odometry_is_refused():
    planner = Planner(CAR)
    planner.set_goal(dock_goal(CAR, dock_at(0.2), tolerance=(0.002, 0.03)))
    assert planner.status.failure is Failure.INVALID_GOAL and "finer than the odometry" in planner.status.text


@pytest.mark.parametrize("way", [1, -1])
def test_the_way_to_a_line_that_has_moved_still_rolls(way):
    approach, start, change = Approach(FINE, derive_rules(FINE)), Start(*ORIGIN, math.nan, 0.0), Pose(0.02, 0.05, 0.01)
    draft = approach.make_path(scene_of([(20.0, 20.0)], FINE), start, Goal(4.0 * way, 0.3, 0.0, approach=way))
    moved = approach.shifted(draft, start, change).path[:, :3]
    assert moved[0] == pytest.approx(start[:3]) and moved[-1] == pytest.approx(change.compose(Pose(4 * way, 0.3, 0)))
    assert (geometry(moved)[0] == way).all()
    assert approach.shifted(draft, start, Pose(0.0, 1.0, 0.0)) is None


@pytest.mark.parametrize("backwards", [False, True])
def test_a_car_docks_in_one_approach_and_leaves_straight(backwards):
    drive, dock = Drive(HALL, rehearsal_period=None), dock_at(0.1, backwards)
    drive.planner.set_goal(goal := dock_goal(CAR, dock, backwards))
    assert_docked(drive, goal, status := drive.run(60))
    assert status.approaches == 1 and drive.reversals <= 2

    for _ in range(250):  # The proofs of what is out of view lapse meanwhile.
        drive.loop.tick()
    docked = len(drive.track)
    drive.planner.set_goal(undock_goal(CAR, drive.simulator.state.pose, backwards))
    assert drive.run(40).phase is Phase.REACHED
    x, y = drive.track[docked:].T
    assert x[-1] < dock.x - CAR.body.front - CAR.body.rear and x.max() < dock.x + 0.02 and np.ptp(y) < 0.05


def test_the_car_follows_a_dock_that_the_localization_moves():
    drive, change = Drive(HALL, (1.0, 1.0, 0.0), rehearsal_period=None), Pose(-0.03, 0.025, 0.0)
    drive.planner.set_goal(goal := dock_goal(CAR, dock_at(0.2)))
    while drive.simulator.state.x < goal.x - 0.65 and drive.simulator.state.t < 20:
        drive.loop.tick()
    drive.planner.move_goal(change)
    assert_docked(drive, goal.moved(change), drive.run(40))


def test_a_dock_that_is_nearer_than_can_be_proved_is_given_up_without_contact():
    drive = Drive(HALL, (2.0, 1.0, 0.0), rehearsal_period=None)
    drive.planner.set_goal(dock_goal(CAR, dock_at(0.005)))
    drive.fails(Failure.GOAL_OCCUPIED)
