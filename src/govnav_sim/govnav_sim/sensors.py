"""The simulated odometry and lidar."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose, wrap
from govnav.messages import Odometry, Scan
from govnav.sensing.sweep import MAX_BEAMS
from govnav.vehicle import Vehicle
from govnav_sim.noise import Errors, Noise
from govnav_sim.plant import TrueState
from govnav_sim.world import NO_DISCS, World

_SECTORS = 12  # of a scan, in each of which the ranges err together at the edge


class Odometer:
    """Measures pose and speed within the vehicle file's bounds. The error does not drift."""

    def __init__(self, vehicle: Vehicle, errors: Errors = Errors.RANDOM, seed: int = 0) -> None:
        self._bounds = vehicle.odometry
        self._noise = Noise(errors, np.random.default_rng([seed, 1]), 4)

    def measure(self, state: TrueState) -> Odometry:
        """Return the measurement of this state."""
        x, y, yaw, speed = self._noise.sample(state.t).tolist()
        bounds = self._bounds
        pose = Pose(
            state.x + x * bounds.position_error,
            state.y + y * bounds.position_error,
            wrap(state.yaw + yaw * bounds.heading_error),
        )
        return Odometry(state.t, pose, state.speed + speed * bounds.speed_error)


class Scanner:
    """A lidar that sweeps anticlockwise.

    A beam that meets nothing reads infinity, or 0 if the vehicle file says that the driver confuses the two.
    """

    def __init__(self, vehicle: Vehicle, world: World, errors: Errors = Errors.RANDOM, seed: int = 0) -> None:
        self._lidar = lidar = vehicle.lidar
        if lidar.beams > MAX_BEAMS:
            raise InputError(f"lidar.beams is {lidar.beams}, and may be at most {MAX_BEAMS}")
        self._world = world
        self._mount = Pose(lidar.x, lidar.y, lidar.yaw)
        self._increment = min(lidar.field_of_view / (lidar.beams - 1), math.tau / lidar.beams)
        self._angle_min = -self._increment * (lidar.beams - 1) / 2
        beams = np.arange(lidar.beams)
        self._directions = np.exp(1j * (self._angle_min + self._increment * beams))
        self._progress = beams / (lidar.beams - 1)
        self._channels = beams * _SECTORS // lidar.beams if errors is Errors.EDGE else slice(None)
        self._noise = Noise(
            errors, np.random.default_rng([seed, 2]), _SECTORS if errors is Errors.EDGE else lidar.beams
        )

    def scan(self, stamp: float, poses: Sequence[Pose], discs: Array = NO_DISCS) -> Scan:
        """Return the scan that starts at `stamp`, from the rear axle's poses at even times from first beam to last."""
        lidar = self._lidar
        origins = [pose.compose(self._mount) for pose in poses]
        rays = np.empty((lidar.beams, 2), dtype=complex)
        if len(origins) == 1:
            x, y, yaw = origins[0]
            rays[:, 0], rays[:, 1] = complex(x, y), self._directions * complex(math.cos(yaw), math.sin(yaw))
        else:
            knots = np.linspace(0, 1, len(origins))
            xs, ys, yaws = (np.interp(self._progress, knots, column) for column in np.transpose(origins))
            rays[:, 0], rays[:, 1] = xs + 1j * ys, self._directions * np.exp(1j * yaws)
        ranges = self._world.cast(rays.view(np.float64), lidar.range + lidar.range_error, discs)
        ranges += lidar.range_error * self._noise.sample(stamp)[self._channels]
        range_min = min(0.02, lidar.range / 100)
        ranges[ranges < range_min] = -np.inf
        ranges[ranges > lidar.range] = 0.0 if lidar.invalid_is_clear else np.inf
        time_increment = lidar.sweep_time / (lidar.beams - 1)
        return Scan(
            stamp, self._angle_min, self._increment, time_increment, range_min, lidar.range, ranges, self._mount
        )
