"""Worlds of sloping boxes and pits, and the clouds that a 3D sensor gets of them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from govnav.messages import Cloud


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


def cloud_of(world, vehicle, index, now, pose, speed, random, turning=0.0, repeats=True):
    """Return the cloud that ends now, for a car that has come to this (x, y, z, roll, pitch, yaw).

    It has kept its `speed` (m/s) and rate of `turning` (rad/s). Unless the pattern `repeats`, beams point anywhere.
    """
    lidar = vehicle.lidars[index]
    half = lidar.field_of_view / 2
    turn, rise = np.mgrid[-half : half : lidar.beams * 1j, lidar.lowest : lidar.highest : lidar.rows * 1j].reshape(
        2, -1
    )
    times = (turn + half) / lidar.field_of_view * lidar.sweep_time
    if not repeats:
        turn, rise = random.uniform((-half, lidar.lowest), (half, lidar.highest), (2 * len(turn), 2)).T
        times = np.tile(times, 2)
    beams = np.column_stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])
    mount = lidar.x, lidar.y, lidar.z, lidar.roll, lidar.pitch, lidar.yaw
    body, sensor = Rotation.from_euler("xyz", pose[3:]), Rotation.from_euler("xyz", mount[3:])
    early = times - lidar.sweep_time
    starts, ways = np.tile(body.apply(mount[:3]), (len(beams), 1)), beams @ (body * sensor).as_matrix().T
    for rows in (starts, ways) if turning else ():
        turned = (rows[:, 0] + 1j * rows[:, 1]) * np.exp(1j * turning * early)
        rows[:, 0], rows[:, 1] = turned.real, turned.imag
    ranges = world.cast(starts + pose[:3] + np.outer(early * speed, body.apply([1, 0, 0])), ways)
    kept = (ranges < lidar.range) & (random.random(len(ranges)) > 0.02)
    bound = np.maximum(lidar.range_error, lidar.far_error * ranges[kept] ** 2)
    points = beams[kept] * (ranges[kept] + bound * random.uniform(-1, 1, kept.sum()))[:, None]
    if lidar.optical:
        optical = Rotation.from_euler("xyz", [-math.pi / 2, 0.0, -math.pi / 2])
        points, mount = points @ optical.as_matrix(), (*mount[:3], *(sensor * optical).as_euler("xyz").tolist())
    return Cloud(now - lidar.sweep_time, points, times[kept], mount, index)
