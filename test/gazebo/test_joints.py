import math

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle_file import change_vehicle, load_vehicle, preset_names
from govnav_ros.gazebo_joints import Actuators, Chassis
from govnav_sim.noise import Errors
from govnav_sim.plant import KinematicPlant

CAR = load_vehicle()
CHASSIS = Chassis.inside(CAR.body)


def speed_of(joints):
    return CHASSIS.wheel_radius * (joints.rear_left_wheel + joints.rear_right_wheel) / 2


@pytest.mark.parametrize("name", preset_names())
@pytest.mark.parametrize(("speed", "steering"), [(1.0, 0.4), (-0.5, 0.2), (2.0, -0.3)])
def test_all_wheels_roll_about_one_centre(name, speed, steering):
    chassis = Chassis.inside(load_vehicle(name).body)
    joints, radius = chassis.joints(speed, steering), chassis.wheelbase / math.tan(steering)
    for y, knuckle, spin in (
        (chassis.track / 2, joints.left_knuckle, joints.rear_left_wheel),
        (-chassis.track / 2, joints.right_knuckle, joints.rear_right_wheel),
    ):
        assert y + chassis.wheelbase / math.tan(knuckle) == pytest.approx(radius)
        assert spin * chassis.wheel_radius / (radius - y) == pytest.approx(speed / radius)


def test_a_body_without_room_for_wheels_is_refused():
    with pytest.raises(InputError, match="no room for wheels"):
        Chassis.inside(change_vehicle(CAR, body={"rear": 0.0}).body)


@pytest.mark.parametrize("changes", [{}, {"steering": {"lag": 0.0, "gain": 0.9}, "drive": {"dead_band": 0.4}}])
def test_the_actuators_answer_as_the_simulators_do(changes):
    vehicle, rng = change_vehicle(CAR, **changes), np.random.default_rng(0)
    actuators, plant = Actuators(vehicle, timeout=0.2), KinematicPlant(vehicle, Pose(0, 0, 0), Errors.NONE)
    for tick in range(1000):
        now = tick * 0.007
        state = plant.advance(now)
        if tick % 20 == 0:
            speed, steering = rng.uniform(-2, 2), rng.uniform(-0.6, 0.6)
            plant.command(Command(now, speed, steering))
            actuators.on_command(now, speed, steering)
        assert actuators.step(now) == pytest.approx(CHASSIS.joints(state.speed, state.steering), abs=0.03)


@pytest.mark.parametrize("bad", [None, (math.nan, 0.0), (1.0, math.inf)])
def test_without_usable_commands_the_car_brakes_at_its_limit_and_holds_its_wheels(bad):
    actuators, history = Actuators(CAR, timeout=0.2), []
    for tick in range(300):
        if tick <= 200 or bad:
            actuators.on_command(tick / 100, *((2.0, 0.3) if tick <= 200 else bad))
        history.append(actuators.step(tick / 100))
    # The last command acts at 2.04 s, and expires at 2.24 s.
    assert [speed_of(history[tick]) for tick in (224, 234, 258, 299)] == pytest.approx([2.0, 1.4, 0, 0], abs=1e-6)
    assert history[-1].left_knuckle == pytest.approx(history[200].left_knuckle)
    assert actuators.timed_out

    actuators.on_command(3.0, 1.0, 0.0)
    assert speed_of(actuators.step(3.2)) > 0.5


def test_a_reset_world_forgets_earlier_commands_and_takes_new_ones():
    actuators = Actuators(CAR, timeout=0.2)
    actuators.on_command(50.0, 2.0, 0.3)
    assert speed_of(actuators.step(50.2)) > 0.5
    assert actuators.step(0.0) == actuators.step(0.1) == (0, 0, 0, 0)
    actuators.on_command(0.1, -1.0, 0.0)
    assert speed_of(actuators.step(0.3)) < -0.5
