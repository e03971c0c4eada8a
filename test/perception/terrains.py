"""Worlds with heights, 3D sensors that look at them, and a car that is carried through them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from govnav.geometry import Pose
from govnav.messages import Cloud, Odometry
from govnav.perception.inputs import Inputs
from govnav.vehicle_file import change_vehicle, load_vehicle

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


class Block(NamedTuple):
    """A box round (x, y), whose top rises by `slope` along its own x axis from `top` at its middle."""

    x: float
    y: float
    yaw: float
    length: float
    width: float
    bottom: float
    top: float
    slope: float = 0.0

    def local(self, points):
        return (points - (self.x, self.y, 0.0)) @ Rotation.from_euler("z", self.yaw).as_matrix()

    def crossing(self, starts, ways):
        """Return how far along each ray it enters and leaves."""
        normals = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, -1], [-self.slope, 0, 1]]).T
        limits = [*[self.length / 2] * 2, *[self.width / 2] * 2, -self.bottom, self.top]
        rates = (self.local(starts + ways) - self.local(starts)) @ normals + 1e-15
        at = (limits - self.local(starts) @ normals) / rates
        return np.where(rates < 0, at, -np.inf).max(axis=1), np.where(rates > 0, at, np.inf).min(axis=1)

    def rim(self):
        """Return points on its outline from above. Its top, or a pit's floor, may be good ground that is cut off."""
        share = np.linspace(-0.5, 0.5, 150)
        sides = [self.length * share + 1j * self.width * side for side in (-0.5, 0.5)]
        sides += [self.length * end + 1j * self.width * share for end in (-0.5, 0.5)]
        points = complex(self.x, self.y) + np.concatenate(sides) * np.exp(1j * self.yaw)
        return np.column_stack([points.real, points.imag])


@dataclass
class World:
    """Ground at a height of zero, less the `pits`, with `solids` on it or above it."""

    solids: list = field(default_factory=list)
    pits: list = field(default_factory=list)

    def cast(self, starts, ways):
        ranges = np.where(ways[:, 2] < 0, starts[:, 2] / np.maximum(-ways[:, 2], 1e-15), np.inf)
        for pit in self.pits:
            enter, leave = pit.crossing(starts, ways)
            ranges = np.where((enter <= ranges + 1e-9) & (ranges < leave), leave, ranges)
        for solid in self.solids:
            enter, leave = solid.crossing(starts, ways)
            ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
        return ranges

    def height(self, x):
        """Return that of the ground on the x axis."""
        return 2.0 - float(self.cast(np.array([[x, 0.0, 2.0]]), np.array([[0.0, 0.0, -1.0]]))[0])


def cloud_of(world, vehicle, index, now, pose, speed, random):
    """Return the cloud that ends now, from a car that has come straight to this (x, y, z, roll, pitch, yaw)."""
    lidar = vehicle.lidars[index]
    half = lidar.field_of_view / 2
    turn, rise = np.mgrid[-half : half : lidar.beams * 1j, lidar.lowest : lidar.highest : lidar.rows * 1j].reshape(
        2, -1
    )
    times = (turn + half) / lidar.field_of_view * lidar.sweep_time
    if lidar == CARS["scatter"].lidar:
        turn, rise = random.uniform((-half, lidar.lowest), (half, lidar.highest), (2 * len(turn), 2)).T
        times = np.tile(times, 2)
    beams = np.column_stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])
    mount = lidar.x, lidar.y, lidar.z, lidar.roll, lidar.pitch, lidar.yaw
    body, sensor = Rotation.from_euler("xyz", pose[3:]), Rotation.from_euler("xyz", mount[3:])
    starts = body.apply(mount[:3]) + pose[:3] + np.outer((times - lidar.sweep_time) * speed, body.apply([1, 0, 0]))
    ranges = world.cast(starts, beams @ (body * sensor).as_matrix().T)
    kept = (ranges < lidar.range) & (random.random(len(ranges)) > 0.02)
    bound = np.maximum(lidar.range_error, lidar.far_error * ranges[kept] ** 2)
    points = beams[kept] * (ranges[kept] + bound * random.uniform(-1, 1, kept.sum()))[:, None]
    if lidar.optical:
        optical = Rotation.from_euler("xyz", [-math.pi / 2, 0.0, -math.pi / 2])
        points, mount = points @ optical.as_matrix(), (*mount[:3], *(sensor * optical).as_euler("xyz").tolist())
    return Cloud(now - lidar.sweep_time, points, times[kept], mount, index)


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
        return cloud_of(self.world, self.vehicle, index, self.now, pose, speed, self.random)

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
