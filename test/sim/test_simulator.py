"""The car in its world: sensors, their noise, contact and moving obstacles."""

import math

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.messages import Command, Odometry, Scan
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.noise import Errors
from govnav_sim.obstacles import Obstacle
from govnav_sim.simulator import Simulator
from govnav_sim.world import World

CAR = load_vehicle()
ORIGIN = Pose(0.0, 0.0, 0.0)


def room(half_side=5.0):
    return World(GridMap(np.zeros((100, 100), np.int8), half_side / 50, Pose(-half_side, -half_side, 0.0)))


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


def test_sensors_keep_their_own_rates_whatever_the_step():
    coarse, fine = Simulator(room(), CAR, ORIGIN), Simulator(room(), CAR, ORIGIN)
    for sent in (coarse.advance(1.0), [m for t in np.linspace(0, 1, 138) for m in fine.advance(t)]):
        assert [m.stamp for m in only(Odometry, sent)] == pytest.approx(np.arange(51) / 50)
        assert [m.stamp for m in only(Scan, sent)] == pytest.approx(np.arange(41) / 40)
    assert fine.trajectory()[:, 0] == pytest.approx(np.arange(51) / 50)


@pytest.mark.parametrize("degrees", [180, 270, 360])
def test_each_beam_is_cast_from_where_the_lidar_was_at_its_time(degrees):
    lidar = {"field_of_view": math.radians(degrees), "rate": 10, "sweep_time": 0.1, "y": 0.05, "yaw": 0.3}
    simulator = Simulator(room(), change_vehicle(CAR, lidar=lidar), ORIGIN, errors=Errors.NONE)
    simulator.command(Command(0.0, 2.0, 0.2))
    scan = only(Scan, simulator.advance(1.05))[-1]
    assert scan.stamp == pytest.approx(0.9)
    assert -2 * scan.angle_min == pytest.approx(math.radians(degrees), abs=0.006)
    beams, truth = np.arange(1080), simulator.trajectory().T
    x, y, yaw = (np.interp(scan.stamp + beams * scan.time_increment, truth[0], column) for column in truth[1:4])
    ends = scan.ranges * np.exp(1j * (scan.mount.yaw + scan.angle_min + beams * scan.angle_increment))
    ends = x + 1j * y + np.exp(1j * yaw) * (complex(*scan.mount[:2]) + ends)
    assert np.maximum(abs(ends.real), abs(ends.imag)) == pytest.approx(5.0, abs=0.002)


@pytest.mark.parametrize(("confused", "reading"), [(False, math.inf), (True, 0.0)])
def test_nothing_in_range(confused, reading):
    car = change_vehicle(CAR, lidar={"invalid_is_clear": confused})
    assert (only(Scan, Simulator(room(50), car, ORIGIN).advance(0))[0].ranges == reading).all()


@pytest.mark.parametrize("errors", [Errors.RANDOM, Errors.EDGE])
def test_noise_fills_its_bounds_and_holds_its_sign_at_the_edge(errors):
    sent = Simulator(room(), CAR, ORIGIN, errors=errors).advance(30.0)
    exact = only(Scan, Simulator(room(), CAR, ORIGIN, errors=Errors.NONE).advance(0))[0].ranges
    odometry = np.array([(*m.pose, m.speed) for m in only(Odometry, sent)]) / (0.005, 0.005, 0.005, 0.05)
    ranges = np.array([(m.ranges - exact)[::200] for m in only(Scan, sent)]) / 0.01
    for channel in (*odometry.T, *ranges.T):
        assert (channel.min(), channel.max()) == pytest.approx((-1, 1), abs=0.02) and abs(channel).max() < 1 + 1e-9
        longest = np.diff(np.flatnonzero(np.diff(np.sign(channel)))).max()
        assert longest > 50 and abs(channel).min() > 0.999 if errors is Errors.EDGE else longest < 25


def test_more_beams_than_the_stack_reads_are_refused():
    with pytest.raises(InputError, match="at most 20000"):
        Simulator(room(), change_vehicle(CAR, lidar={"beams": 10**10}), ORIGIN)


def test_contact_is_found_when_the_nose_meets_the_wall():
    simulator = Simulator(room(), CAR, ORIGIN, errors=Errors.NONE)
    simulator.command(Command(0.0, 1.0))
    simulator.advance(4.0)
    assert simulator.contact is None
    assert simulator.least_clearance == pytest.approx(5 - 0.455 - simulator.state.x)
    simulator.advance(6.0)
    assert simulator.contact.x == pytest.approx(5 - 0.455 + 0.01, abs=0.01) and simulator.least_clearance == 0


def test_a_corner_that_clips_something_between_samples_is_contact():
    def lap(obstacles):
        simulator = Simulator(room(), CAR, ORIGIN, errors=Errors.NONE, obstacles=obstacles)
        simulator.command(Command(0.0, 2.0, 0.4))
        simulator.advance(2.0)
        return simulator

    free = lap(())
    poses = [Pose(*row) for row in free.trajectory()[:, 1:4]]
    x, y, _ = Pose(*np.mean(poses[70:72], axis=0)).compose(Pose(0.452, -0.152, 0.0))
    assert min(free.world.clearance(CAR.body, pose, 1, np.array([[x, y, 1e-4]])) for pose in poses) > 0.005
    assert lap([Obstacle(x, y, 1e-4)]).contact is not None


def test_obstacles_wait_walk_stop_and_vanish():
    walker = Obstacle.parse("x=3, y=1, to_y=3, speed=2, near=2, lasts=2, radius=0.1")
    simulator = Simulator(room(), CAR, ORIGIN, errors=Errors.NONE, obstacles=[walker, Obstacle(-3, 0, after=100)])
    simulator.advance(5.0)
    assert not len(simulator.discs())
    simulator.command(Command(0.0, 1.0))
    while not len(simulator.discs()):
        simulator.advance(simulator.state.t + 0.02)
    appeared = simulator.state.t
    assert simulator.state.x == pytest.approx(3 - math.sqrt(3), abs=0.02)
    for age, expected in ((0.5, [3, 2, 0.1]), (1.9, [3, 3, 0.1]), (2.1, [])):
        simulator.advance(appeared + age)
        assert simulator.discs().ravel() == pytest.approx(expected, abs=0.04)


def test_the_lidar_sees_an_obstacle_that_then_walks_into_the_car():
    simulator = Simulator(room(), CAR, ORIGIN, obstacles=[Obstacle(2, 0, to_x=0)])
    assert only(Scan, simulator.advance(0))[0].ranges[540] == pytest.approx(2 - 0.2 - 0.27, abs=0.011)
    simulator.advance(2.0)
    assert simulator.contact.t == pytest.approx(2 - 0.2 - 0.455, abs=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("x=1", "required"), ("x=1,y=2,raduis=1", "'radius'"), ("x=1,y=b", "number"), ("x=1,y=nan", "finite"),
     ("x=1,y=1,radius=-1", "greater than 0"), ("1,2", "key=value")],
)  # fmt: skip
def test_bad_obstacles(text, cause):
    with pytest.raises(InputError, match=cause):
        Obstacle.parse(text)


@pytest.mark.parametrize(("x", "cause"), [(4.6, "inside a wall"), (5.1, "off the map"), (math.nan, "finite")])
def test_bad_starts(x, cause):
    with pytest.raises(InputError, match=cause):
        Simulator(room(), CAR, Pose(x, 0.0, 0.0))
