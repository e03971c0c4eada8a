"""The cars that the certifier's tests assume, and states and candidates for them."""

import math
from functools import cache

import numpy as np

from govnav.certify.car import Car, Sensors
from govnav.certify.types import Lags, State
from govnav.geometry import Pose
from govnav.perception.drift import Rates
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.grades import Grade, graded


@cache
def vehicle_of(name):
    """A preset, or `racer`: a calibrated 1:10 car with a gyro, which may do 7 m/s."""
    if name != "racer":
        return load_vehicle(name)
    return graded(change_vehicle(load_vehicle("f1tenth"), drive={"forward": 7.0}), Grade.RACER)


def assumed(name):
    vehicle = vehicle_of(name)
    return Car.of(vehicle), Sensors.of(vehicle, Rates(0.02, 0.0, 0.0, 0.004, 0.02, 0.002), name == "racer")


def cruising(car, sensors, speed, angle=0.0, ticks=3):
    """The state of a car that has long held a speed, at the origin, with so many ticks committed."""
    lags = Lags(speed, wheels=angle, curvature=math.tan(angle) / car.wheelbase)
    committed = np.tile((car.period, speed, angle), (ticks, 1))
    return State(10.0, 10.0, Pose(0.0, 0.0, 0.0), lags, committed, 0, 0.0, False, 0.0, car, sensors)


def braking(car, speed, rate, angle=0.0):
    """Commands that fall from a speed to zero at a rate (m/s²)."""
    speeds = np.sign(speed) * np.append(np.arange(abs(speed), 0, -rate * car.period), 0.0)
    return np.column_stack((speeds * (abs(speeds) >= car.dead_band), np.full(len(speeds), angle)))


class Open:
    """Space that is free everywhere."""

    people = 0.0

    def first_blocked(self, polygons, direction=0):
        return None
