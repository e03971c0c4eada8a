"""Routes with laps, stops, speeds and traffic, with the real governor, controller and simulated car."""

import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.planning import Failure, Phase, Route
from govnav_sim.obstacles import Obstacle
from planning.rooms import CAR, Drive, car_with, polyline, room

HALL = room((-3, -4, 9, 5))
STRAIGHT = polyline((0, 0), (8, 0))
X, SPEED = 1, 5


def follow(route, start=(0, 0, 0), world=HALL, **options):
    drive = Drive(world, start, rehearsal_period=None, **options)
    drive.planner.follow(route)
    return drive


def ring(radius=1.5):
    angles = np.linspace(0, math.tau, 60, endpoint=False)
    return radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])


def standing(drive):
    """Return the rows at which the car stood, between setting off and arriving."""
    rows = drive.simulator.trajectory()
    moving = np.flatnonzero(np.abs(rows[:, SPEED]) > 0.02)
    rows = rows[moving[0] : moving[-1]]
    return rows[np.abs(rows[:, SPEED]) <= 0.02]


def test_laps_are_joined_where_the_car_is_and_driven_with_no_pause_at_the_seam():
    drive = follow(Route(ring(), laps=2), start=(0, 3, math.pi))
    drive.arrives(0, 3)
    x, y = drive.track.T
    assert np.ptp(np.unwrap(np.arctan2(y - 1.5, x))) == pytest.approx(2 * math.tau, abs=0.15)
    assert np.abs(np.hypot(x, y - 1.5) - 1.5).max() < 0.08
    assert drive.simulator.trajectory()[75:-100, SPEED].min() > 0.8 * CAR.drive.forward
    assert drive.planner.status.laps == 2


def test_laps_that_begin_just_before_the_first_point_end_on_it():
    follow(Route(ring(), laps=1), start=(-0.6, 0.1, -0.4)).arrives(0, 0)


def test_the_car_keeps_to_the_speeds_and_stands_at_a_stop():
    x = STRAIGHT[:, 0]
    drive = follow(Route(STRAIGHT, speeds=np.where(x < 5, math.nan, 0.8), stops=1.5 * (np.abs(x - 3) < 0.01)))
    drive.arrives(8, 0)
    rows, stood = drive.simulator.trajectory(), standing(drive)
    assert rows[:, SPEED].max() > 1.6 and rows[rows[:, X] > 5.2, SPEED].max() == pytest.approx(0.8, abs=0.06)
    assert np.abs(stood[:, X] - 3).max() < CAR.goal.position and 1.5 < np.ptp(stood[:, 0]) < 2.5


@pytest.mark.parametrize(
    ("stop", "go"),
    [
        (lambda planner: planner.pause(), lambda planner: planner.resume()),
        (lambda planner: planner.hold("lost"), lambda planner: planner.hold(None)),
    ],
    ids=["pause", "hold"],
)
def test_a_halted_route_waits_beyond_the_patience_and_goes_on(stop, go):
    drive = follow(Route(STRAIGHT), vehicle=car_with("goal", patience=1.0))
    drive.run(1.2)
    stop(drive.planner)
    assert drive.run(3.5).phase is Phase.ACTIVE
    assert abs(drive.simulator.state.speed) < 0.01 and drive.simulator.state.x < 4
    go(drive.planner)
    drive.arrives(8, 0)


def test_an_endless_stop_lasts_until_the_route_is_resumed():
    drive = follow(Route(STRAIGHT[:81], stops=np.where(np.arange(81) == 40, math.inf, 0.0)))
    assert drive.run(5).phase is Phase.ACTIVE and drive.simulator.state.x == pytest.approx(2, abs=CAR.goal.position)
    drive.planner.resume()
    drive.arrives(4, 0)


def test_a_parked_car_is_passed_forwards_and_the_line_is_taken_up_again():
    drive = follow(Route(STRAIGHT), obstacles=[Obstacle(3.5, 0, radius=0.3)])
    drive.arrives(8, 0)
    x, y = drive.track.T
    assert drive.reversals == 0 and not len(standing(drive)) and np.abs(y[x > 7]).max() < 0.1
    assert drive.planner.status.strayed == pytest.approx(np.abs(y).max(), abs=0.03)


def test_with_no_leeway_the_car_waits_on_the_line():
    obstacles = [Obstacle(4, 0, radius=0.2, lasts=5)]
    drive = follow(Route(STRAIGHT), obstacles=obstacles, vehicle=car_with("goal", leeway=0.0))
    drive.arrives(8, 0)
    assert np.abs(drive.track[:, 1]).max() < 0.03 and np.ptp(standing(drive)[:, 0]) > 1


@pytest.mark.parametrize(("width", "passes"), [(3.6, True), (1.0, False)])
def test_a_slower_vehicle_is_passed_where_there_is_room_and_else_followed(width, passes):
    other = Obstacle(2.5, 0, radius=0.2, to_x=40, speed=0.8)
    drive = follow(Route(polyline((0, 0), (14, 0))), world=room((-2, -width / 2, 22, width / 2)), obstacles=[other])
    drive.arrives(14, 0)
    rows = drive.simulator.trajectory()
    assert (rows[:, X] > 2.5 + 0.8 * rows[:, 0]).any() == passes and drive.reversals == 0
    assert rows[-1, 0] < (11.5 / 0.8 if passes else 20)


def test_a_fast_car_merges_forwards_after_the_localization_jumps():
    vehicle = car_with("drive", forward=4.0)
    drive = follow(Route(polyline((0, 0), (22, 0))), world=room((-2, -4, 26, 4)), vehicle=vehicle)
    drive.run(2.2)
    assert drive.simulator.state.speed > 3
    drive.planner.move_goal(Pose(0.0, 0.7, 0.0))
    drive.arrives(22, 0.7)
    x, y = drive.track.T
    assert drive.reversals == 0 and not len(standing(drive))
    assert y.max() < 0.75 and np.abs(y[x > 16] - 0.7).max() < 0.05


def test_a_car_that_was_pushed_off_its_route_does_not_report_success():
    """The localization slides too gently to count as a jump, and faster than the car can steer back."""
    drive = follow(Route(STRAIGHT), vehicle=car_with("goal", leeway=0.0))
    drive.run(1.2)
    for _ in range(15):
        drive.planner.move_goal(Pose(0.0, 0.025, 0.0))
        drive.run(0.03)
    drive.fails(Failure.OFF_ROUTE)


def test_a_logged_drive_with_noise_a_pause_and_a_reversal_is_repeated():
    there = np.vstack(
        [polyline((0, 0), (2, 0), step=0.01), np.tile((2, 0), (150, 1)), polyline((2, 0), (5, 0), step=0.01)]
    )
    log = np.vstack([there, polyline((5, 0), (3, 0), step=0.01)])
    drive = follow(Route(log + np.random.default_rng(0).normal(0, 0.01, log.shape)))
    drive.arrives(3, 0)
    assert drive.reversals == 1 and drive.track[:, 0].max() > 4.85 and np.abs(drive.track[:, 1]).max() < 0.08
