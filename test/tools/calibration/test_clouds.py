"""A bag with clouds and no scan, from a lidar that is lower, more tilted and later than its messages say."""

import math

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Cloud, Command
from govnav.vehicle_file import change_vehicle
from govnav_sim.plant import PlantKind
from govnav_sim.simulator import Simulator
from govnav_sim.world import World
from govnav_tools.calibration.bag import Selection, read_bag
from govnav_tools.calibration.calibrate import calibrate
from govnav_tools.check.changes import contradictions
from tools.calibration.drives import EPOCH, NOMINAL
from tools.calibration.rooms import MEASURED_BY_HAND, Driver, RoomMessages, room_map

BODY = {"height": 0.3, "step": 0.03}
POSE = {"x": 0.23, "z": 0.24, "roll": -0.02, "pitch": 0.05, "yaw": 0.04}
VIEW = {"field_of_view": math.tau, "beams": 400, "rows": 12, "lowest": -0.3, "highest": 0.14}
TRUE = change_vehicle(NOMINAL, body=BODY, lidar=POSE | VIEW | {"rate": 10, "sweep_time": 0.1, "range_error": 0.02})
LATE = 0.04
"""s by which the stamps are late."""


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    simulator = Simulator(World(room_map()), TRUE, Pose(0.0, 0.0, 0.0), plant=PlantKind.DYNAMIC)
    driver, messages, commands, odometry, clouds = Driver(TRUE), RoomMessages(), [], [], []
    fields = [
        messages.make("sensor_msgs/PointField", name, 4 * k, 7, 1) for k, name in enumerate(("x", "y", "z", "time"))
    ]
    for now in np.arange(0, 16, 0.02).tolist():
        commands.append((now, *driver.command(now, simulator.state.pose)))
        simulator.command(Command(*commands[-1]))
        for each in simulator.advance(now + 0.02):
            if isinstance(each, Cloud):
                data = np.column_stack([each.points, each.times]).astype("<f4").ravel().view(np.uint8)
                layout = 1, len(each.points), fields, False, 16, len(data), data, True
                cloud = messages.make("sensor_msgs/PointCloud2", messages.framed(each.stamp + LATE, "laser"), *layout)
                clouds.append(("/points", EPOCH + now + 0.02 + LATE, cloud))
            else:
                odometry.append((each.stamp, *each.pose, each.speed))
    links = [("/tf_static", EPOCH, messages.transform(0.0, "base", "laser", 0.27, 0.0, 0.0))]
    streams = messages.odometry(np.array(odometry)), messages.commands(np.array(commands)), clouds, links
    return messages.write(tmp_path_factory.mktemp("clouds") / "bag", *streams)


def test_the_sensors_pose_view_noise_and_timing_are_found(bag):
    tape = change_vehicle(MEASURED_BY_HAND, body=BODY)
    car = calibrate(read_bag(bag, tape.body, Selection()), tape).apply(tape)
    found = car.lidar
    assert found.calibrated and (found.rows, found.rate) == (12, 10)
    assert (found.z, found.roll, found.pitch) == pytest.approx((0.24, -0.02, 0.05), abs=0.004)
    assert (found.x, found.yaw, found.lowest, found.highest) == pytest.approx((0.23, 0.04, -0.3, 0.14), abs=0.02)
    assert found.stamp_delay == pytest.approx(LATE, abs=0.015) and 0.018 < found.range_error < 0.07

    assert not list(contradictions(car, car.lidars))
    (problem,) = contradictions(change_vehicle(car, lidar={"z": 0.27, "pitch": 0.0}), car.lidars)
    assert "lidar has another z, roll, pitch or yaw" in problem


def test_clouds_alone_need_the_two_tape_measurements(bag):
    with pytest.raises(InputError, match=r"body\.height and body\.step"):
        read_bag(bag, MEASURED_BY_HAND.body, Selection())
