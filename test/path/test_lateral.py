"""The lateral bound against closed forms, and its zone against cars that are as bad as they may be."""

import math

import numpy as np
import pytest

from govnav.control.intervals import Interval, Learnt
from govnav.geometry import Pose
from govnav.messages import Plan
from govnav.path.entry import enter
from govnav.path.lateral import HOLDS, MOTION_BROKEN, STEERING_BROKEN, Course, Start, march
from govnav.path.swing import CURVATURE, FRONT, HEADING, OFFSET, Extent
from govnav.path.turning import Car
from govnav.path.zone import trapezoids
from govnav.perception.drift import Rates
from govnav.propose import route
from govnav.propose.frenet import project
from path.drives import CAR, curve

SPACING, WHEELBASE = 0.03, CAR.body.wheelbase
BODY = Extent(CAR.body.front, CAR.body.rear, CAR.body.width / 2)
ZERO = Interval(0.0, 0.0)
PERFECT = Car(*[0.0] * (len(Car._fields) - 1), Learnt(*[ZERO] * 5))._replace(
    wheelbase=WHEELBASE, bending=1e9, period=0.02, lateral_acceleration=1e9
)
NO_DRIFT = Rates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def bound(car, poses, speeds, errors=(0.0, 0.0), braking=0.0, lock=10.0, wheels=None):
    """A car that has been driving on its path's first arc, and is steered as the path is."""
    path = route.begin(1, 0, 1, route.split(Plan(1, poses), SPACING), SPACING)
    direction, steered = path.leg.direction, path.shape[:, CURVATURE].copy()
    body = BODY if direction > 0 else BODY._replace(ahead=BODY.behind, behind=BODY.ahead)
    angle = math.atan(WHEELBASE * (steered[route.RUN_UP] if wheels is None else wheels))
    commands = np.array([[0.02 * tick, 0.0, 0.0, direction * speeds[0], angle] for tick in range(8)])
    entry = enter(car, commands, 0.0, direction, *errors, NO_DRIFT)
    turned, locks = Interval(entry.wheels, entry.wheels), Interval(-lock, lock)
    start = Start(float(route.RUN_UP), direction, 0.0, 0.0, ZERO, turned, locks, NO_DRIFT, 1.0)
    loads = np.tile([braking, 0.0], (len(speeds), 1))
    return path.leg, body, march(car, entry, start, Course(path.shape, steered, speeds, loads, 0, SPACING), body)


def test_on_a_straight_a_steering_error_gives_the_arc_that_it_would_drive():
    curvature, length = math.tan(0.015) / WHEELBASE, 49.5 * SPACING
    _, _, lateral = bound(PERFECT._replace(steering_error=0.015, play=0.015), curve((0, 0), (6, 0)), np.ones(50))
    sine = curvature * length
    nose = (1 - math.sqrt(1 - sine**2)) / curvature + BODY[0] * sine
    assert nose <= lateral.swing[-1, FRONT + 1] <= 1.01 * nose
    assert lateral.swing[-1, FRONT] == pytest.approx(-lateral.swing[-1, FRONT + 1])


def test_a_learnt_bias_moves_the_bound_to_one_side_and_narrows_it():
    car = PERFECT._replace(steering_error=0.015, play=0.002, learnt=PERFECT.learnt._replace(bias=Interval(0.008, 0.01)))
    for direction in (1, -1):
        _, _, lateral = bound(car, curve((0, 0), (6, 0), direction=direction), np.ones(50))
        low, high = direction * lateral.swing[-1, OFFSET : OFFSET + 2][::direction]
        assert (low, high) == pytest.approx(
            [0.006 / WHEELBASE * (48.5 * SPACING) ** 2 / 2, 0.012 / WHEELBASE * (49.5 * SPACING) ** 2 / 2], rel=0.02
        )


def test_wheels_that_have_still_to_turn_lose_the_heading_that_their_rate_gives():
    _, _, lateral = bound(PERFECT._replace(bending=5.0), curve((0, 0), (6, 0)), np.ones(30), wheels=1.0)
    lost = 1.0 * PERFECT.period + 1.0**2 / (2 * 5.0)
    assert lost <= lateral.swing[-1, HEADING] <= 1.15 * lost


def test_a_path_beyond_the_lock_is_refused_where_it_passes_it():
    _, _, lateral = bound(PERFECT, curve((0, 0), (3, 1.5)), np.ones(90), lock=1.0)
    assert lateral.broken == STEERING_BROKEN
    assert len(lateral.swing) * SPACING == pytest.approx(2.0, abs=2 * SPACING)


def test_a_car_that_may_oversteer_is_refused_near_its_critical_speed():
    car = PERFECT._replace(learnt=PERFECT.learnt._replace(understeer=Interval(-0.02, 0.0)))
    critical, straight = math.sqrt(WHEELBASE / 0.02), curve((0, 0), (6, 0))
    assert bound(car, straight, np.full(20, 0.9 * critical))[2].broken == HOLDS
    assert bound(car, straight, np.full(20, critical))[2].broken == MOTION_BROKEN


def inside(points, polygons):
    edges = np.roll(polygons, -1, axis=1) - polygons
    offsets = points[:, None, None] - polygons
    sides = edges[..., 0] * offsets[..., 1] - edges[..., 1] * offsets[..., 0]
    return ((sides >= 0).all(axis=2) | (sides <= 0).all(axis=2)).any(axis=1)


OUTLINE = [Pose(x, y, 0) for x in np.linspace(-BODY[1], BODY[0], 4) for y in (-BODY[2], BODY[2])]


def corners(pose):
    return np.array([pose.compose(point)[:2] for point in OUTLINE])


@pytest.mark.parametrize("seed", range(8))
def test_the_body_stays_in_the_zone_under_switching_steering_error_and_noise(seed):
    rng = np.random.default_rng(seed)
    direction, stations, step = (1, -1)[seed % 2], 50, SPACING / 8
    poses = curve(*((0.7 * i, rng.uniform(-1, 1)) for i in range(5)), direction=direction)
    car = PERFECT._replace(steering_error=0.016, play=0.016, position_noise=0.007, heading_noise=0.005)
    e, heading = rng.uniform(-0.04, 0.04, 2)
    seen = e + rng.choice([-0.007, 0.007]), heading + rng.choice([-0.005, 0.005])
    leg, body, lateral = bound(car, poses, np.ones(stations), seen)
    assert lateral.broken == HOLDS
    zone = trapezoids(lateral.swing, 0, leg.nodes, float(route.RUN_UP), direction, body, SPACING, 0.0)

    pose, s, sign, flip = Pose(0, direction * e, heading), 0.0, rng.choice([-1, 1]), rng.uniform(0, 2.5)
    while (s := project(leg, pose, s).s) < (stations - 1) * SPACING:
        assert inside(corners(pose), zone).all()
        angle = math.atan(WHEELBASE * leg.at(s + step / 2)[3]) + 0.015 * (sign if s < flip else -sign)
        turn = direction * step * math.tan(angle) / WHEELBASE
        pose = pose.compose(Pose(direction * step, direction * step * turn / 2, turn))


@pytest.mark.parametrize("seed", range(12))
def test_the_body_of_a_single_track_model_stays_in_the_zone_of_a_hard_stop_in_a_bend(seed):
    """Linear tyres with load transfer, at the corners of their bounds, integrated from Newton's laws."""
    rng = np.random.default_rng(seed)
    speed, braking, transfer, rear = 2.8, 4.8, 0.05, rng.choice([0.01, 0.02])
    front, half, index = rear + rng.choice([-0.0035, 0.0035]), WHEELBASE / 2, rng.choice([0.5, 1.0])
    learnt = PERFECT.learnt._replace(slip=Interval(0.0, rear), understeer=Interval(-0.0035, 0.0035))
    car = PERFECT._replace(transfer=transfer, yaw_lag=index * front, learnt=learnt, steering_error=0.001, play=0.001)
    stations = round(speed**2 / (2 * braking) / SPACING) + 3
    speeds = np.sqrt(np.maximum(speed**2 - 1.8 * braking * SPACING * (np.arange(stations) - 1).clip(0), 0.3))
    first = rng.uniform(-0.3, 0.3)
    leg, body, lateral = bound(car, curve((0, first), (0.1, first), (2, rng.uniform(-1, 1))), speeds, braking=braking)
    assert lateral.broken == HOLDS
    zone = trapezoids(lateral.swing, 0, leg.nodes, float(route.RUN_UP), 1, body, SPACING, 0.0)

    yaw_rate = speed * first / (1 + (front - rear) * speed**2 / WHEELBASE)
    sideways, pose, s, dt = half * yaw_rate - rear * speed**2 * yaw_rate, Pose(0, 0, 0), 0.0, 2e-4
    for tick in range(int((speed - 0.3) / braking / dt)):
        if tick % 50 == 0:
            assert inside(corners(pose), zone).all()
        angle = math.atan(WHEELBASE * leg.at(s := project(leg, pose, s).s)[3])
        ahead = (angle - math.atan((sideways + half * yaw_rate) / speed)) * (1 + transfer * braking) / front
        behind = (half * yaw_rate - sideways) / speed * (1 - transfer * braking) / rear
        pose = pose.compose(Pose(speed * dt, (sideways - half * yaw_rate) * dt, yaw_rate * dt))
        sideways += dt * ((ahead + behind) / 2 - speed * yaw_rate)
        yaw_rate, speed = yaw_rate + dt * (ahead - behind) / (index * WHEELBASE), speed - dt * braking
    assert s > 0.75
