"""Each lidar profile, on a scan that is put together as its driver does it, from a car that drives and turns."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import Odometry, Scan
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import History
from govnav.perception.lidar_models import PROFILES
from govnav.vehicle_file import change_vehicle, load_vehicle, parse_vehicle, save_vehicle

BARE = load_vehicle().model_dump(include={"body", "steering", "drive"})
MOUNT = Pose(0.27, 0.0, 0.0)
START, WALL, DOOR = 0.2, 3.0, 1.0


def car(**lidar):
    return parse_vehicle(BARE | {"lidar": lidar})


def pose_at(t):
    """1 m/s and 1 rad/s."""
    return np.sin(t), 1 - np.cos(t), t


def measure(times, angles):
    """Millimetres to the walls of a square room, or 0 through the open door in the wall ahead."""
    x, y, yaw = pose_at(START + times)
    x, y, cos, sin = x + 0.27 * np.cos(yaw), y + 0.27 * np.sin(yaw), np.cos(yaw + angles), np.sin(yaw + angles)
    ranges = np.minimum((np.copysign(WALL, cos) - x) / cos, (np.copysign(WALL, sin) - y) / sin)
    return np.round(1000 * ranges) * ~((cos > 0) & (abs(y + ranges * sin) < DOOR))


def clockwise(count, turn, zero):
    """One turn of a head that starts at the angle `zero`: the device's own angles, and its readings."""
    device = np.arange(count) * math.tau / count
    return device, measure(device / math.tau * turn, zero - device)


def mirror(count, turn):
    """Three quarters of an anticlockwise turn: the step in angle, the step in time, and the readings."""
    angles, wait = np.linspace(-0.75, 0.75, count) * math.pi, 0.75 * turn / (count - 1)
    return angles[1] - angles[0], wait, measure(np.arange(count) * wait, angles)


def hokuyo():
    step, wait, readings = mirror(1081, 0.025)
    return Scan(START, -0.75 * math.pi, step, wait, 0.02, 30.0, np.where(readings, readings, 65533) / 1000, MOUNT)


def sick():
    step, wait, readings = mirror(811, 1 / 15)
    return Scan(START, -0.75 * math.pi, step, wait, 0.0, 100.0, readings / 1000, MOUNT)


def rplidar():
    _, readings = clockwise(1080, 1 / 7, math.pi)
    ranges = np.where(readings, readings / 1000, np.inf)[::-1]
    return Scan(START, -math.pi, math.tau / 1079, 1 / 7 / 1079, 0.05, 12.0, ranges, MOUNT)


def ld19(waited=0.05):
    device, readings = clockwise(450, 0.1, 0.0)
    ranges, step = np.full(450, np.nan), math.tau / 449
    ranges[449 - np.ceil(device / step).astype(int)] = np.where(readings, readings / 1000, np.nan)
    return Scan(START + 0.1 + waited, 0.0, step, 0.1 / 449, 0.02, 25.0, ranges, MOUNT)


def ydlidar():
    device, readings = clockwise(625, 0.125, math.pi)
    ranges, step = np.zeros(625), math.tau / 624
    ranges[np.ceil((math.tau - device) / step - 1e-9).astype(int)] = readings / 1000
    return Scan(START, -math.pi, step, 0.125 / 625, 0.1, 64.0, ranges, MOUNT)


DRIVERS = {driver.__name__: driver for driver in (hokuyo, rplidar, ld19, sick, ydlidar)}


def read(vehicle, scan):
    """Return the farthest that a hit is put from the walls, how far the door is freed, and the sweep."""
    history = History(vehicle)
    reader = FrontEnd(vehicle, history)
    for t in np.arange(40) / 50:
        history.add(Odometry(t, Pose(*pose_at(t)), 1.0))
    reader.add(scan)
    (sweep,) = reader.take(0.8)
    return abs(abs(sweep.points()).max(axis=1) - WALL).max(), sweep.length[~sweep.hit].max(), sweep


@pytest.mark.parametrize("model", PROFILES)
def test_walls_are_put_where_they_are_and_an_open_door_frees_the_dark_range(model):
    measured = {} if model == "ld19" else {"stamp_delay": 0.0}
    error, freed, sweep = read(car(model=model, dark_range=2.0, **measured), DRIVERS[model]())
    assert error < 0.005 + WALL * abs(sweep.increment) * (model in ("rplidar", "ld19", "ydlidar"))
    assert freed == 2.0 and sweep.stamp == pytest.approx(START)


@pytest.mark.parametrize(
    ("model", "misplaced", "frees"),
    [("hokuyo", False, True), ("rplidar", True, True), ("ld19", True, False), ("sick", False, False),
     ("ydlidar", True, False)],
)  # fmt: skip
def test_what_goes_wrong_without_the_profile(model, misplaced, frees):
    error, freed, _ = read(car(), DRIVERS[model]())
    assert (error > 0.2, freed > 0) == (misplaced, frees)


@pytest.mark.parametrize(
    ("model", "late"),
    [("ld19", -0.05), ("ld19", 0.05), ("rplidar", 0.0), ("rplidar", 0.17), ("hokuyo", 0.0), ("hokuyo", 0.03),
     ("sick", -0.008), ("sick", 0.015), ("ydlidar", 0.0), ("ydlidar", 0.025)],
)  # fmt: skip
def test_any_stamp_that_the_driver_can_give_is_within_the_sweeps_slack(model, late):
    scan = DRIVERS[model]()
    error, _, sweep = read(car(model=model), replace(scan, stamp=scan.stamp + late))
    assert 0.01 < error < sweep.position_slack + math.sqrt(2) * WALL * sweep.heading_slack


def test_a_measured_delay_leaves_only_the_wander():
    errors = [car(model=model, stamp_delay=0.1).lidar.stamp_error for model in ("rplidar", "hokuyo", "ld19")]
    assert errors == [0, 0, 0.05]


def test_stated_keys_override_the_profile_and_its_times_follow_the_rate(tmp_path):
    vehicle = car(model="ld19", rate=5, backwards=False, latency=0)
    lidar = vehicle.lidar
    assert (lidar.beams, lidar.invalid_is_clear, lidar.backwards, lidar.latency) == (450, True, False, 0)
    assert (lidar.sweep_time, lidar.stamp_delay) == pytest.approx((0.2, 0.25))
    save_vehicle(vehicle, tmp_path / "car.yaml")
    assert load_vehicle(tmp_path / "car.yaml") == vehicle


def test_another_model_replaces_only_defaults():
    changed = change_vehicle(car(model="ld19", x=0.1, range=8), lidar={"model": "hokuyo", "beams": 541})
    assert changed == car(model="hokuyo", x=0.1, range=8, beams=541)
    assert change_vehicle(changed, lidar={"model": None}) == car(x=0.1, range=8, beams=541)


def test_the_docs_list_every_profile():
    page = (Path(__file__).parents[2] / "docs/lidars.md").read_text()
    assert re.findall(r"^\| `(\w+)`", page, re.MULTILINE) == ["model", *PROFILES]
