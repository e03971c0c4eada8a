"""The planner with the real governor, controller and simulated car."""

import math
from dataclasses import replace

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.planning import Failure, Goal, Phase, pipeline, smoothing
from govnav.reasons import Reason
from govnav_sim.obstacles import Obstacle
from planning.rooms import Drive, car_with, room

HALL = room((-2, -3, 8, 3))
CORRIDOR = room((-1, -0.5, 9, 0.5))
TWO_LANES = room((-1, -0.5, 9, 3.5), (1.5, 0.5, 6.5, 2.3))


def test_a_straight_is_driven_without_weaving():
    drive = Drive(room((-1, -0.7, 13, 0.7)), (0, 0.1, 0.1))
    drive.planner.set_goal(Goal(12, 0, 0))
    drive.arrives(12, 0, 0, within=8)
    _, x, y, _, steering = drive.simulator.trajectory()[:, :5].T
    assert np.abs(y).max() < 0.27 and np.abs(steering[x > 3]).max() < 0.06


@pytest.mark.parametrize("vehicle", [car_with("steering"), car_with("steering", at_rest=False)])
def test_it_turns_in_a_corridor_without_shuffling(vehicle):
    turn = Pose(0.0, 0.0, 0.7)
    drive, goal = Drive(room((-4, -0.75, 4, 0.75), turn=0.7), turn, vehicle), Goal(-2, 0, math.pi).moved(turn)
    drive.planner.set_goal(goal)
    drive.arrives(goal.x, goal.y, goal.yaw)
    assert 0 < drive.reversals <= 7


def test_a_car_that_may_not_reverse_loops_round():
    drive = Drive(HALL, (2, 0, 0), car_with("drive", reverse=0.0))
    drive.planner.set_goal(Goal(2, 0.4, 0))
    drive.arrives(2, 0.4, 0)
    assert drive.simulator.trajectory()[:, 5].min() > -0.05


@pytest.fixture
def short_searches(monkeypatch):
    """For drives in which searches must fail. Those that succeed here need far fewer nodes."""
    for name in ("PATIENT", "FINE"):
        monkeypatch.setattr(pipeline, name, getattr(pipeline, name)._replace(expansions=4_000))


def test_it_looks_into_a_bay_that_it_has_to_back_into(short_searches):
    drive = Drive(room((-1.6, -3, 5, 3), (-1.6, 0.4, -0.5, 3), (-1.6, -3, -0.5, -0.4)))
    drive.planner.set_goal(Goal(-1.2, 0, 0))
    drive.arrives(-1.2, 0, 0)


def test_it_leaves_and_approaches_walls_that_are_nearer_than_its_clearance():
    drive = Drive(room((-1, -0.235, 6, 2)))
    drive.planner.set_goal(Goal(5.5, 1, 0))
    drive.arrives(5.5, 1, 0)


def test_via_positions_are_passed_in_order_although_the_goal_is_next_door():
    drive, via = Drive(HALL), ((4.0, -1.5), (6.0, 1.0), (3.0, 2.0))
    drive.planner.set_goal(Goal(0.5, 0.5, via=via))
    assert drive.run(1).poses_remaining == 4
    drive.arrives(0.5, 0.5)
    assert drive.gap_to(via).max() < 0.5
    assert np.all(np.diff([np.linalg.norm(drive.track - point, axis=1).argmin() for point in via]) > 0)


def test_a_closed_room_ends_as_no_path_at_rest():
    drive = Drive(room((-1, -1.5, 5, 1.5), (2, -1.5, 2.1, -0.15), (2, 0.15, 2.1, 1.5)), known_map=True)
    drive.planner.set_goal(Goal(4, 0))
    drive.fails(Failure.NO_PATH)


def test_a_door_that_looks_too_narrow_from_afar_is_looked_at():
    vehicle = car_with("odometry", heading_error=0.012)
    drive = Drive(room((-1, -1, 12, 1), (9, -1, 9.1, -0.3), (9, 0.3, 9.1, 1)), vehicle=vehicle)
    drive.planner.set_prior(room((-1, -1, 12, 1)))
    drive.run(3)
    drive.planner.set_goal(Goal(11, 0))
    drive.arrives(11, 0)


def test_it_waits_for_someone_in_the_way_rather_than_going_far_round():
    world = room((-1, -0.5, 9, 7), (1.5, 0.5, 6.5, 5.8))
    drive = Drive(world, obstacles=[Obstacle(5, 0, near=3, lasts=3)], known_map=True)
    drive.planner.set_goal(Goal(8, 0))
    drive.arrives(8, 0)
    assert drive.track[:, 1].max() < 0.5 and drive.reversals == 0


def test_it_goes_round_what_stays(short_searches):
    drive = Drive(TWO_LANES, obstacles=[Obstacle(5, 0, near=3.5)], known_map=True)
    drive.planner.set_goal(Goal(8, 0))
    drive.arrives(8, 0)
    assert drive.track[:, 1].max() > 2.3


def test_it_goes_to_see_whether_a_hidden_goal_is_still_occupied():
    drive = Drive(HALL, obstacles=[Obstacle(5.2, 0, to_x=2.5, speed=1.2)])
    drive.planner.set_goal(Goal(4.5, 0))
    drive.arrives(4.5, 0)


def test_a_new_goal_is_joined_without_stopping_and_none_stops_the_car():
    drive = Drive(HALL)
    drive.planner.set_goal(Goal(7, 0))
    drive.run(1.2)
    drive.planner.set_goal(Goal(7, 2))
    drive.run(1.2)
    assert drive.simulator.trajectory()[-60:, 5].min() > 1 and drive.plans[-1].poses[-1, 1] == pytest.approx(2, abs=0.1)
    drive.planner.set_goal(None)
    assert drive.run(3).phase is Phase.IDLE
    assert abs(drive.simulator.state.speed) < 0.01 and drive.simulator.state.x < 6
    assert np.all(np.diff([plan.id for plan in drive.plans]) > 0)


def test_the_goal_follows_a_jump_of_localization_but_not_its_jitter():
    drive = Drive(HALL)
    drive.planner.set_goal(Goal(7, 0))
    for sign in (1, -1) * 4:
        drive.run(0.2)
        drive.planner.move_goal(Pose(0.0, 0.02 * sign, 0.0))
    assert len(drive.plans) == 1
    drive.planner.move_goal(Pose(0.0, 1.0, 0.0))
    drive.arrives(7, 1)


def test_it_drives_when_the_solver_always_fails(monkeypatch):
    drive = Drive(room((-2, -3, 8, 3), (2, -0.5, 3, 0.5)))
    monkeypatch.setattr(smoothing.osqp.OSQP, "solve", lambda *_, **__: 1 / 0)
    drive.planner.set_goal(Goal(6, 0, 0.5))
    drive.arrives(6, 0, 0.5)


def hide_from_planner(drive, x, y, radius):
    """Make the planner's lidar miss a disc that the governor's sees."""
    deliver = drive.planner.on_scan

    def on_scan(scan):
        lidar = drive.simulator.state.pose.compose(scan.mount)
        angles = lidar.yaw + scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        ends = complex(lidar.x - x, lidar.y - y) + np.nan_to_num(scan.ranges, posinf=99) * np.exp(1j * angles)
        deliver(replace(scan, ranges=np.where(np.abs(ends) < radius + 0.1, np.nan, scan.ranges)))

    drive.planner.on_scan = on_scan


def test_it_learns_from_refusals_what_its_own_map_does_not_show():
    drive = Drive(HALL, obstacles=[Obstacle(3, 0.1, radius=0.15)])
    hide_from_planner(drive, 3, 0.1, 0.15)
    drive.planner.set_goal(Goal(6, 0))
    drive.arrives(6, 0)
    assert drive.planner.status.recoveries > 0 and drive.loop.seconds_by_reason[Reason.OBSTACLE.value] > 0


def test_it_gives_up_when_the_governor_refuses_every_way():
    hasty = car_with("goal", patience=2.0)
    drive = Drive(CORRIDOR, vehicle=hasty, obstacles=[Obstacle(2, 0, radius=0.3)], known_map=True)
    hide_from_planner(drive, 2, 0, 0.3)
    drive.planner.set_goal(Goal(6, 0))
    status = drive.run(120)
    assert status.phase is Phase.FAILED and status.failure in (Failure.NO_PATH, Failure.NO_PROGRESS), status
