"""Proved space, in the true frame, under odometry that drifts."""

import math

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.perception.bit_grid import FREE, PROVED
from govnav.perception.drift import DriftLog, Error
from govnav.vehicle import Drift
from perception.errands import ORDINARY, Errand
from perception.scenes import CAR, Rig, Scene, changed, rectangle, room

UNMATCHED = changed(ORDINARY, odometry={"scan_matching": False})
POSTS = [(x, y, 0.03) for x in (-1.5, 0.0, 1.5, 3.0) for y in (-0.6, 1.0)]


@pytest.mark.parametrize(("scale", "veer"), [(1.075, 0.019), (0.93, -0.019)])
@pytest.mark.parametrize("honest", [True, False])
def test_no_obstacle_is_ever_free_unless_drift_is_understated(scale, veer, honest):
    car = UNMATCHED if honest else changed(UNMATCHED, drift=CAR.drift.model_dump())
    errand = Errand(Scene(POSTS, room(5, 2)), car, scale, veer, Pose(-3.0, 0.0, 0.0))
    rim, freed = errand.scene.rim()[::5], []
    errand.each_tick = lambda: freed.append(errand.is_free(rim).any())
    errand.drive(5).drive(1, 0.5).drive(-1, 0.5).drive(-2)
    assert any(freed) != honest
    assert errand.is_free([(1.5, 0.0)]).all()


def test_what_is_lost_in_a_step_that_noise_hides_is_allowed_for():
    log, noise = DriftLog(UNMATCHED), UNMATCHED.odometry.position_error
    for stamp in (0.0, 0.1):  # The car goes from (-noise, -noise) to (noise, noise).
        log.add(Odometry(stamp, Pose(0.0, 0.0, 0.0), 0.0))
    assert log.latest.since(log.at(0.0)).position == 0
    assert log.uncounted.position >= UNMATCHED.drift.distance * math.hypot(2 * noise, 2 * noise)
    assert DriftLog(CAR).uncounted == (0, 0)


def test_drift_turns_no_wall_into_an_intruder():
    errand = Errand(Scene(POSTS, room(5, 2)), UNMATCHED, 1.075, 0.019, Pose(-3.0, 0.0, 0.0)).drive(5).drive(-2)
    assert not errand.inputs.free_space.is_invaded(rectangle((0, 0, 0), 7, 7, 4))
    errand.scene.discs.append((2.0, 0.0, 0.1))
    assert errand.drive(-0.1).inputs.free_space.is_invaded(rectangle((0, 0, 0), 7, 7, 4))


def test_walls_inside_proved_space_shrink_it_although_the_odometry_owns_to_less():
    slight = changed(UNMATCHED, drift=CAR.drift.model_dump() | {"distance": 1e-4})
    freed = []
    for car in (slight, changed(slight, drift={"distance": 0.0})):
        errand = Errand(Scene(boxes=room(5, 1)), car, veer=0.03, start=Pose(-4.0, 0.0, 0.0)).drive(5)
        freed.append(errand.is_free([(x, y) for x in np.arange(-4, 5, 0.05) for y in (-1.05, 1.05)]).mean())
    assert freed[0] < 0.02 and freed[1] > 0.1


@pytest.mark.parametrize("yaw", [0.0, 0.6])
def test_a_car_backs_out_of_a_bare_corridor_on_what_it_saw_going_in(yaw):
    start = Pose(0.0, 0.0, yaw)
    errand = Errand(Scene(boxes=room(40, 0.45, yaw)), changed(ORDINARY, drift={"distance": 0.04}), 1.03, start=start)
    errand.drive(6, speed=2).drive(-4.5)
    assert errand.log[-1][0].matching == "corridor"
    assert errand.is_free([start.compose(Pose(x, y, 0))[:2] for x in (1.0, 1.2, 1.4) for y in (-0.23, 0.23)]).all()
    assert not errand.is_free([start.compose(Pose(x / 10, y, 0))[:2] for x in range(80) for y in (-0.45, 0.45)]).any()


def test_a_standing_car_loses_no_more_to_noise_than_the_noise_once():
    log, rng, marks = DriftLog(UNMATCHED), np.random.default_rng(0), []
    for tick in range(6000):
        log.add(Odometry(tick / 50, Pose(*rng.uniform(-0.005, 0.005, 3)), 0.0))
        marks.append(log.latest)
    assert marks[-1].distance == 0 and marks[-1].since(marks[0]).at(0.5) < 0.02
    assert marks[-1].since(marks[3000]).at(0.5) < 0.001


def test_a_slow_gyros_drift_is_counted_before_it_exceeds_the_noise():
    log, rate = DriftLog(UNMATCHED), UNMATCHED.drift.gyro
    for tick in range(101):
        log.add(Odometry(tick / 50, Pose(0.0, 0.0, rate * tick / 50), 0.0))
    assert 2 * rate < 2 * UNMATCHED.odometry.heading_error and log.latest.heading == pytest.approx(2 * rate, rel=0.1)


def test_the_error_of_a_straight_drive_is_that_of_the_closed_form():
    car = changed(UNMATCHED, drift=CAR.drift.model_dump() | {"distance": 0.05, "heading": 0.02})
    log, marks = DriftLog(car), []
    for tick in range(401):
        log.add(Odometry(tick / 50, Pose(tick / 50, 0.0, 0.0), 1.0))
        marks.append(log.latest)
    assert marks[400].since(marks[250]) == pytest.approx((0.05 * 3 + 0.02 * 3**2 / 2, 0.02 * 3), rel=0.005)


def test_the_footprint_is_free_and_any_number_of_points_may_be_asked_for():
    errand = Errand(Scene(boxes=room(3, 3)))
    assert errand.inputs.is_free(np.zeros((1, 2))).tolist() == [False]
    errand.inputs.on_odometry(Odometry(0.0, Pose(1.0, 0.0, math.pi), 0.0))
    points = [(1.125, 0.155), (0.545, -0.155), (0.5, 0.0), (math.nan, 0.0), (math.inf, 1e300)]
    assert errand.inputs.is_free(points).tolist() == [True, True, False, False, False]
    assert errand.inputs.is_free(np.zeros((0, 2))).shape == errand.inputs.is_free([]).shape == (0,)
    with pytest.raises(InputError, match="shaped"):
        errand.inputs.is_free(np.zeros((2, 3)))


def test_drift_is_taken_off_every_cell_that_is_free_or_proved():
    """Only a box of cells is shrunk. It must hold what was proved, assumed and won back."""
    rig = Rig(Scene(boxes=room(30, 1.0, 2.5)), changed(drift=Drift().model_dump()), start=(0, 0, 2.5), speed=2.0)
    for scan in range(120):
        rig.feed()
        if scan % 20 == 19:
            rig.space.look_back()
            rig.space.seed(rig.history.latest.pose)
    assert rig.space._grid[FREE].any()
    rig.space._erode(rig.history.latest.pose, Error(10.0, 0.0))
    assert not rig.space._grid[[FREE, PROVED]].any()
