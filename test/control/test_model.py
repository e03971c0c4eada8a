"""The controller's model against the simulator's car, with which it shares no code."""

import numpy as np
import pytest

from govnav.control.model import Actuators
from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.noise import Errors
from govnav_sim.plant import KinematicPlant

CAR = load_vehicle("f1tenth")


@pytest.mark.parametrize(
    "vehicle",
    [
        CAR,
        load_vehicle("golf_cart"),
        change_vehicle(CAR, steering={"bias": 0.03, "gain": 0.9}, timing={"delay": 0.053}),
    ],
)
def test_the_wheels_follow_their_target_one_delay_later_and_the_pose_is_foreseen(vehicle):
    plant, model = KinematicPlant(vehicle, Pose(1, 2, 3), Errors.NONE), Actuators(vehicle)
    twin, period, delay = KinematicPlant(vehicle, Pose(1, 2, 3), Errors.NONE), 0.02, vehicle.timing.delay
    model.reset(0.0, 0.0, vehicle.steering.bias)
    for tick in range(150):
        now = tick * period
        predicted = model.predict(plant.advance(now).pose, now, now)
        later = twin.advance(now + delay)
        assert predicted == pytest.approx(later.pose, abs=2e-4)
        assert later.steering == pytest.approx(vehicle.steering.bias + 0.2 * np.sin(2 * now), abs=1e-4)

        speed = 1.5 * np.sin(0.8 * now)
        target = vehicle.steering.bias + 0.2 * np.sin(2 * (now + period))
        command = Command(now, speed, model.send(now, speed, model.steering_command(now, target)))
        plant.command(command)
        twin = plant.__deepcopy__({})


def test_a_target_beyond_the_lock_gives_commands_within_lock_and_rate():
    vehicle = load_vehicle("f1tenth_stock")
    model, angles = Actuators(vehicle), []
    for now in np.arange(50) * 0.02:
        assert model.send(now, 0.0, model.steering_command(now, -1.0)) >= -vehicle.steering.right
        angles.append(model.state(now)[1])
    assert np.abs(np.diff(angles)).max() <= vehicle.steering.rate * 0.02
    assert angles[-1] == pytest.approx(-vehicle.steering.right, abs=1e-4)
