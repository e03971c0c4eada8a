"""That the corners of the unknowns' box are the worst is not proved, so it is measured."""

import math

import numpy as np
import pytest

from certify.cars import assumed, braking
from certify.linear import shares
from certify.trials import schedule_of
from govnav.control.intervals import Interval


@pytest.mark.parametrize(
    ("name", "speed", "swerve", "gain"),
    [("racer", 7.0, 0.0, 1.0), ("racer", 6.0, 8.0, 1.8), ("racer", 5.0, 11.0, 1.0), ("f1tenth", 3.0, 9.0, 1.8)],
)
def test_no_physical_car_within_the_bounds_is_worse_than_the_corners(name, speed, swerve, gain):
    # The errors of the speed and of the wheels are pushes of their own, which are not under test here.
    car = assumed(name)[0]._replace(steering_gain=Interval(0.0, 0.0), bias=Interval(0.0, 0.0), speed_error=0.0)
    commands = braking(car, speed, 0.6 * car.drive.limit)
    commands = np.vstack((np.tile(commands[0], (15, 1)), commands))[:75]
    waves = np.sin(swerve * car.period * np.arange(len(commands)))
    commands[:, 1] = math.atan(0.8 * car.turning * car.wheelbase / speed**2) * waves
    schedule = schedule_of(name, True)
    gains = schedule.gains.copy()
    gains[:, 0] *= gain
    noise, rng = 0.0 if swerve else 0.002, np.random.default_rng(0)
    found = shares(car, schedule._replace(gains=gains), speed, commands, 0.0015 / car.wheelbase, noise, 90, rng)
    assert 0.7 < found.max() <= 1
