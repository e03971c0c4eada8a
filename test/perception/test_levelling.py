"""The tilt that a cloud's upright surfaces show, and the odometry that is corrected by them."""

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import Matching, Odometry
from govnav.perception.cloud import read_cloud
from govnav.stack import build_odometer
from govnav.vehicle.sight import angles_of
from govnav.vehicle_file import change_vehicle, load_vehicle
from perception.terrains import CARS, Block, World, cloud_of

WALLS = [Block(0.0, side * 3.7, 0.0, 12.0, 0.4, 0.0, 2.5) for side in (-1, 1)]
WALLS += [Block(end * 4.2, 0.0, 0.3, 0.4, 9.0, 0.0, 2.5) for end in (-1, 1)]
ROVER = change_vehicle(load_vehicle("hunter"), odometry={"scan_matching": True}, lidar={"sweep_time": 0.0})


def cloud_at(solids, car, roll, pitch, now=1.0):
    pose, random = (0.0, 0.0, 0.0, roll, pitch, 0.0), np.random.default_rng(round(10 * now))
    return cloud_of(World(solids), car, 0, now, pose, 0.0, random, repeats=car != CARS["scatter"])


@pytest.mark.parametrize("name", ["rings", "scatter"])
@pytest.mark.parametrize("tilt", [(0.0, 0.0), (0.1, -0.05), (-0.04, 0.12)])
def test_a_room_shows_the_roll_and_the_pitch(name, tilt):
    _, level, _ = read_cloud(cloud_at(WALLS, CARS[name], *tilt), CARS[name]).upright
    assert angles_of(level.matrix) == pytest.approx((*tilt, 0.0), abs=0.008)
    assert np.median(level.doubt) < 0.008


def test_one_wall_shows_only_the_tilt_towards_it():
    rays, level, _ = read_cloud(cloud_at(WALLS[:1], ROVER, 0.08, 0.1), ROVER).upright
    on_wall = rays[:, :3].any(axis=1)
    assert angles_of(level.matrix)[0] == pytest.approx(0.08, abs=0.004)
    assert np.median(level.doubt[on_wall]) < 0.01 and np.median(level.doubt[~on_wall]) > 0.1


def stand(solids, pitches):
    """Return the odometry of a rover whose rear axle stays where it is, while its lidar swings on its mast."""
    odometer, found = build_odometer(ROVER), []
    for tick in range(5 * len(pitches)):
        if tick % 5 == 1:
            odometer.on_cloud(cloud_at(solids, ROVER, 0.0, pitches[tick // 5], tick / 50))
        found.append(odometer.on_odometry(Odometry(tick / 50, Pose(0.0, 0.0, 0.0), 0.0)))
    return found


def test_a_car_that_pitches_is_not_taken_to_move():
    found = stand(WALLS, np.linspace(0.0, 0.12, 13))  # The lidar moves by 0.1 m.
    assert found[-1].matching is Matching.MATCHED
    assert max(each.pose.distance(Pose(0.0, 0.0, 0.0)) for each in found) < ROVER.odometry.position_error


def test_surfaces_too_low_to_show_the_tilt_are_not_matched():
    rails = [wall._replace(bottom=0.7, top=1.0) for wall in WALLS]
    assert {each.matching for each in stand(rails, np.zeros(6))} == {Matching.WHEELS}


def test_a_camera_proves_nothing_in_the_corners_that_its_image_leaves_out():
    car = change_vehicle(CARS["camera"], lidar={"pitch": 0.0})
    rays, returns = read_cloud(cloud_at([], car, 0.0, 0.0), car).rays
    rise = rays[returns:, 2] / rays[returns:, 0]
    assert len(rise) > 1000 and 0.95 < rise.max() / np.tan(car.lidar.highest) <= 1 + 1e-9
