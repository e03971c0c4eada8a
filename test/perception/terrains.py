"""Cars with 3D sensors, and a way to carry one through a world with heights."""

import math

import numpy as np

from benchmarks.terrains import Block, World, cloud_of
from govnav.geometry import Pose
from govnav.messages import Odometry
from govnav.perception.inputs import Inputs
from govnav.vehicle_file import change_vehicle, load_vehicle

__all__ = ["CARS", "TALL", "Block", "Ride", "World", "cloud_of"]

TALL = change_vehicle(load_vehicle("f1tenth"), body={"height": 0.3, "step": 0.03}, drive={"forward": 1.5})
_SPINNING = {"x": 0.2, "z": 0.28, "field_of_view": math.tau, "rate": 10, "sweep_time": 0.1, "range_error": 0.02}
_KEYS = {
    "rings": _SPINNING | {"beams": 480, "rows": 16, "lowest": -0.26, "highest": 0.26},
    "scatter": _SPINNING | {"beams": 160, "rows": 28, "lowest": -0.12, "highest": 0.9, "pitch": 0.35},
    "camera": {"x": 0.42, "z": 0.26, "pitch": 0.2, "field_of_view": 1.5, "rate": 10, "range": 6, "far_error": 0.01}
    | {"beams": 100, "rows": 60, "lowest": -0.5, "highest": 0.5, "optical": True},
}
CARS = {name: change_vehicle(TALL, lidar=keys) for name, keys in _KEYS.items()}
"""With a lidar of 16 rings, a tilted one whose beams never repeat, and a depth camera."""


class Ride:
    """A car on the x axis, whose body rocks by up to `rocking` (rad). Its sensors' errors fill their bounds."""

    def __init__(self, world, vehicle, seed=0, rocking=0.0):
        self.world, self.vehicle, self.rocking, self.random = world, vehicle, rocking, np.random.default_rng(seed)
        self.inputs, self.now, self.x, self.ticks, self.fault = Inputs(vehicle), 0.0, 0.0, 0, None
        self.ground = World()
        """What the wheels stand on."""

    def cloud(self, speed, index=0):
        wheelbase = self.vehicle.body.wheelbase
        rear, front = self.ground.height(self.x), self.ground.height(self.x + wheelbase)
        roll, pitch = self.rocking * np.sin(np.array([5.0, 7.0]) * self.now) * min(self.x, 1.0)
        pose = self.x, 0.0, rear, roll, pitch + math.atan2(rear - front, wheelbase), 0.0
        repeats = self.vehicle != CARS["scatter"]
        return cloud_of(self.world, self.vehicle, index, self.now, pose, speed, self.random, repeats=repeats)

    def step(self, speed=0.0, change=lambda cloud: cloud):
        """Go on for one cloud of each 3D sensor, which `change` may spoil."""
        error = self.vehicle.odometry
        for _ in range(5):
            self.ticks += 1
            self.now, self.x = self.ticks / 50, self.x + speed / 50
            noise = self.random.uniform(-1, 1, 3) * (error.position_error, error.position_error, error.heading_error)
            self.inputs.on_odometry(Odometry(self.now, Pose(self.x + noise[0], noise[1], noise[2]), speed))
        for index in (index for index, each in enumerate(self.vehicle.lidars) if each.is_3d):
            self.inputs.on_cloud(change(self.cloud(speed, index)))
        self.fault = self.inputs.update(self.now, at_rest=not speed)
        return self

    def stand(self, clouds=4):
        for _ in range(clouds):
            self.step()
        return self

    def blocked(self, ahead):
        """Return what keeps the body from going so much further."""
        body = self.vehicle.body
        ends, side = (self.x, self.x + body.front + ahead), body.width / 2
        corners = [(ends[0], -side), (ends[1], -side), (ends[1], side), (ends[0], side)]
        return self.inputs.first_blocked(np.array([corners]), 1)

    def drive(self, speed, until):
        """Yield after each step, for as long as the next is proved free and short of `until` (m)."""
        while self.x < until and not self.blocked(speed / 10):
            yield self.step(speed)

    def frees(self, block):
        """Return whether any of a block's outline is proved free."""
        return bool(self.inputs.free_space.is_free(block.rim()).any())
