"""Giving way by default, and the promise of `people.speed`."""

import numpy as np
import pytest

from benchmarks.people import Trial, is_leading, write_halls
from closed_loop.floors import CAR, drive, floor, stops
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Law
from govnav.planning import Goal
from govnav.stack import build_governor
from govnav.vehicle_file import change_vehicle
from govnav_sim.case import Case
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import simulate
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import BoundKind, Options


class Movers(list):
    """What the governor tracked at each tick."""

    def on_tick(self, tick):
        self.append(tick.governor.movers())


def test_it_passes_behind_a_walker_whose_velocity_it_has_measured(tmp_path):
    walker = Obstacle(5.5, 0.5, 0.25, to_y=5.5, speed=1.0)
    run = drive(floor(tmp_path, (9, 6)), (1, 3, 0), Goal(8, 3), obstacles=(walker,), observers=[seen := Movers()])
    assert run.passed and run.result["uncertified_time"] == 0, run.text
    t, x, y = run.trajectory.T[:3]
    there = np.argmax(x > walker.x)
    assert walker.y + t[there] > y[there]
    assert np.median(np.concatenate(seen[50:150])[:, 2:4], axis=0) == pytest.approx((0, 1), abs=0.15)


def test_it_follows_a_slower_vehicle_down_a_corridor_without_shuffling(tmp_path):
    slower = Obstacle(3.0, 0.55, 0.3, to_x=11.5, speed=0.7)
    run = drive(floor(tmp_path, (12, 1.1)), (0.6, 0.55, 0), Goal(7.5, 0.55), obstacles=(slower,))
    assert run.passed and stops(run) == run.result["reversals"] == 0, run.text


@pytest.mark.parametrize("grade", [Grade.RPLIDAR, Grade.LD19, Grade.RACECAR])
def test_nothing_that_stands_is_taken_for_a_walker(tmp_path, grade):
    posts = [
        (x, y, x + side, y + side) for x, y, side in ((2.5, 1, 0.1), (3, 2.9, 0.3), (4.5, 1.4, 0.5), (5, 3.3, 0.1))
    ]
    case = Case("posts", floor(tmp_path, (8, 4), *posts), Pose(1, 2, 0), Goal(6.8, 2.4))
    options = Options(graded(CAR, grade), bound=BoundKind.LYAPUNOV, rehearsal_period=None, sensors=grade)
    assert simulate(case, options, observers=[seen := Movers()]).passed
    assert sum(map(len, seen)) == 0


@pytest.mark.parametrize("kind", ["corners", "pursuers"])
def test_with_the_option_nothing_meets_the_nose_of_a_moving_car(tmp_path, kind):
    write_halls(tmp_path)
    assert not any(is_leading(Trial(tmp_path, kind, True, seed).run()) for seed in (5000, 5001))


def test_with_the_option_it_goes_on_once_someone_has_crossed_before_open_space(tmp_path):
    write_halls(tmp_path)
    assert Trial(tmp_path, "corners", True, 0).run()["outcome"] == "reached"


def test_without_it_a_pursuer_does(tmp_path):
    write_halls(tmp_path)
    assert any(is_leading(Trial(tmp_path, "pursuers", False, seed).run()) for seed in range(5000, 5008))


def test_the_option_costs_speed_beside_a_wall(tmp_path):
    world, guarded = floor(tmp_path, (8, 1.6)), change_vehicle(CAR, people={"speed": 1.5})
    run = drive(world, (1, 0.8, 0), Goal(5, 0.8), guarded)
    assert run.passed, run.text
    # A wall may be a person, who covers the room beside the nose while the car brakes.
    time = (0.8 - CAR.body.width / 2) / 1.5
    assert 0.1 < run.result["top_speed"] < CAR.drive.braking * time


def test_the_cartesian_law_refuses_a_promise_that_it_cannot_keep():
    with pytest.raises(InputError, match=r"people\.speed"):
        build_governor(change_vehicle(CAR, people={"speed": 1.5}), Law.CARTESIAN)
