"""The guard and the zones, against the simulated car."""

from bisect import bisect_left
from functools import partial

import numpy as np
import pytest

from govnav.cartesian.operating_profile import OperatingProfile
from govnav.cartesian.zone import EllipseZones, stops_within, straight_zone
from govnav.geometry import Pose
from govnav.messages import Command, Law
from govnav.stack import Reference, build_controller
from govnav.vehicle_file import load_vehicle
from govnav_sim.containment import slack
from govnav_sim.noise import Errors
from govnav_sim.plant import PlantKind, build_plant

RADII = np.geomspace(0.01, 30, 400)
NAMES = ["f1tenth", "f1tenth_stock", "golf_cart"]
ORIGIN = Pose(0.0, 0.0, 0.0)


@pytest.mark.parametrize("name", NAMES)
def test_an_ellipses_zone_holds_the_body_at_any_heading_and_little_more(name):
    profile, random = OperatingProfile(load_vehicle(name)), np.random.default_rng(0)
    g, axes = np.array([3.0, -1.0]), np.array([[0.6, 0.8], [-0.8, 0.6]])
    zone, slacks = EllipseZones(profile).around(g, axes, np.array([1.5])), []
    for angle, yaw in random.uniform(0, 2 * np.pi, (200, 2)):
        x, y = g + 1.5 * np.array([np.cos(angle), np.sin(angle) / profile.ratio]) @ axes
        slacks.append(slack(zone, profile.vehicle.body, Pose(x, y, yaw), 1.0))
    assert 0 <= min(slacks) < 0.02 * profile.body_radius


@pytest.mark.parametrize("kind", PlantKind)
@pytest.mark.parametrize("name", NAMES)
def test_a_launch_stays_in_its_zone(name, kind):
    vehicle = load_vehicle(name)
    profile, sensor, length = OperatingProfile(vehicle), vehicle.odometry, 4 * vehicle.body.wheelbase
    speed = 1.5 * profile.singular_speed
    for seed in range(4):
        plant = build_plant(kind, vehicle, ORIGIN, Errors.EDGE, seed)
        wrong = -np.sign(plant.steering_bias)
        measured = Pose(sensor.position_error, wrong * sensor.position_error, wrong * sensor.heading_error)
        zone = straight_zone(profile, measured, length, speed)[None]
        plant.command(Command(0.0, speed))
        while plant.state.x < length:
            assert slack(zone, vehicle.body, plant.state.pose, 1.0) >= 0
            plant.advance(plant.state.t + 0.1)


def is_accepted(profile, pose, heading, speed, steering, radius):
    reference = Reference(0.0, point=pose[:2], heading=heading, room=(radius, radius / 2))
    return stops_within(profile, reference, pose, speed, (steering, steering))


@pytest.mark.parametrize("kind", PlantKind)
@pytest.mark.parametrize("name", NAMES)
def test_a_car_that_brakes_stays_in_the_smallest_room_that_the_guard_accepts(name, kind):
    vehicle, random = load_vehicle(name), np.random.default_rng(1)
    profile, period, used = OperatingProfile(vehicle), 1 / vehicle.timing.rate, []
    for seed in range(10):
        speed = random.uniform(0.3, 1) * vehicle.drive.forward
        steering = random.uniform(-1, 1) * min(profile.lock(speed))
        plant, controller = (
            build_plant(kind, vehicle, ORIGIN, Errors.EDGE, seed),
            build_controller(vehicle, Law.CARTESIAN),
        )
        plant.command(Command(0.0, speed, steering))
        plant.advance(3.0)
        model, track = speed, []
        for tick in range(150):
            command = speed if tick == 0 else controller._brake(model)
            model = command + (model - command) * np.exp(-period / vehicle.drive.lag)
            plant.command(Command(0.0, command, steering))
            track.append(plant.advance(3.0 + (tick + 1) * period)[1:4])
        track = np.array(track[round(vehicle.timing.delay / period) - 1 :])
        pose, heading = Pose(*track[0]), random.uniform(0, np.pi)
        accepts = partial(is_accepted, profile, pose, heading, speed, steering)
        radius = RADII[bisect_left(RADII, True, key=accepts)]
        local = (track[:, :2] - pose[:2]) @ [1, 1j] * np.exp(-1j * heading)
        used.append(np.hypot(local.real, 2 * local.imag).max() / radius)
    assert 0.6 < max(used) <= 1
