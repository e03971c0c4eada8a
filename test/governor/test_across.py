"""The lateral bound against the oracle, and the zone against the body of a car that is driven as badly as it may be."""

import math

import numpy as np
import pytest

from governor.drives import CAR, curve
from govnav.bounds import LinearSystem, exact_bound
from govnav.chains import across_gains, closed_loop
from govnav.control.frenet import project
from govnav.geometry import Pose
from govnav.governor import across, route
from govnav.governor.zone import swings, trapezoids
from govnav.messages import Plan
from govnav.sensing.drift import Rates

SPACING = 0.03
BODY = np.array([CAR.body.front, CAR.body.rear, CAR.body.width / 2])
PERFECT = across.Car(*[0.0] * len(across.Car._fields))._replace(
    wheelbase=0.33, steering_rate=1e9, period=0.02, lateral_acceleration=1e9
)
NO_DRIFT = Rates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
GAINS = across_gains(CAR, 1)


def bound(car, poses, errors, stations, lock=10.0, drift=NO_DRIFT):
    path = route.begin(1, 0, 1, route.split(Plan(1, poses), SPACING), SPACING)
    body = BODY if path.leg.direction > 0 else BODY[[1, 0, 2]]
    chain = across.tabulate(GAINS, body[0], body[1], SPACING, 2 * stations)
    where = float(route.RUN_UP), path.leg.direction, errors
    start = across.Start(*where, 1.0, 0.0, np.zeros(3), 0.0, lock, lock, drift, 1.0)
    return (
        path.leg,
        body,
        across.march(chain, car, start, path.shape, np.ones(stations), np.zeros((stations, 2)), SPACING),
    )


def test_far_along_a_straight_the_bound_is_the_exact_worst_case():
    error = 0.015
    _, _, lateral = bound(PERFECT._replace(steering_error=error), curve((0, 0), (12, 0)), np.zeros(3), 300)
    system = LinearSystem(closed_loop(GAINS), np.array([[0], [error / 0.33], [0]]), np.array([[1, BODY[0], 0]]))
    exact = math.sqrt(exact_bound(system, np.zeros(3)))
    assert exact <= lateral.spread[-1, across.FRONT] <= 1.02 * exact


def test_steering_that_could_pass_the_lock_is_refused_where_it_would():
    car, ramp = PERFECT._replace(steering_error=0.015), curve((0, 0), (3, 1.5))
    _, _, lateral = bound(car, ramp, np.zeros(3), 90, lock=1.0)
    assert lateral.broken == across.STEERING_BROKEN
    assert 1.6 < len(lateral.nominal) * SPACING < 2.0


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_bound_covers_a_car_that_steers_after_a_drifting_heading(sign):
    rate, stations, step = 0.05, 100, SPACING / 50
    _, _, lateral = bound(PERFECT, curve((0, 0), (6, 0)), np.zeros(3), stations, drift=NO_DRIFT._replace(heading=rate))
    true, offsets = np.zeros(3), []
    for distance in np.arange(50 * stations) * step:
        offsets.append(true[0])
        seen = true + sign * rate * np.array([distance**2 / 2, distance, 0.0])
        true = true + step * np.array([true[1], true[2], -GAINS @ seen])
    offsets, spread = np.abs(offsets[::50]), lateral.spread[:stations, across.OFFSET]
    assert (offsets <= spread + 1e-9).all()
    assert offsets[-1] > 0.15 and spread[-1] < 1.3 * offsets[-1]


def inside(points, polygons):
    edges = np.roll(polygons, -1, axis=1) - polygons
    offsets = points[:, None, None] - polygons
    sides = edges[..., 0] * offsets[..., 1] - edges[..., 1] * offsets[..., 0]
    return ((sides >= 0).all(axis=2) | (sides <= 0).all(axis=2)).any(axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_the_body_stays_in_the_zone_under_switching_steering_error_and_noise(seed):
    rng = np.random.default_rng(seed)
    direction, stations, step = (1, -1)[seed % 2], 50, SPACING / 8
    poses = curve(*((0.7 * i, rng.uniform(-1, 1)) for i in range(5)), direction=direction)
    car = PERFECT._replace(steering_error=0.015, position_noise=0.007, heading_noise=0.005)
    e, heading, excess = rng.uniform(-1, 1, 3) * [0.04, 0.04, 0.05]
    seen = np.array([e + rng.choice([-0.007, 0.007]), math.sin(heading) + rng.choice([-0.005, 0.005]), excess])
    leg, body, lateral = bound(car, poses, seen, stations)
    assert lateral.broken == across.HOLDS
    swing = swings(lateral, stations, 0, 0, body, SPACING)
    zone = trapezoids(swing, leg.nodes, float(route.RUN_UP), direction, body, SPACING, 0.0)

    pose, s, sign, flip = Pose(0, direction * e, heading), 0.0, rng.choice([-1, 1]), rng.uniform(0, 1.5)
    outline = [Pose(x, y, 0) for x in np.linspace(-BODY[1], BODY[0], 4) for y in (-BODY[2], BODY[2])]
    while s < (stations - 1) * SPACING:
        assert inside(np.array([pose.compose(point)[:2] for point in outline]), zone).all()
        s, e, heading = project(leg, pose, s)
        push = sign if s < flip else -sign
        path = direction * leg.at(s)[3]
        curvature = path * math.cos(heading) / (1 - path * e) + excess / math.cos(heading)
        curvature = math.tan(math.atan(0.33 * curvature) + 0.015 * push) / 0.33
        excess -= step * GAINS @ [e - 0.007 * push, math.sin(heading) - 0.005 * push, excess]
        turn = curvature * step
        pose = pose.compose(Pose(direction * step, direction * step * turn / 2, turn))
