"""Simulated 3D sensors, and the rays of any sensor on a body that pitches and rolls."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from govnav.compiled import kernel
from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.messages import Cloud
from govnav.point_cloud import MAX_POINTS
from govnav.vehicle import Body, Lidar, Vehicle
from govnav_sim.flaws import Flaws
from govnav_sim.noise import Errors, Noise
from govnav_sim.terrain import LEVEL
from govnav_sim.world import NO_DISCS, World

_SECTORS = 12  # of a cloud, in each of which the ranges err together at the edge
_SIGMAS = 3  # of Gaussian noise, in `lidar.range_error`
_BEAT = 7.0  # s, in which a stamp wanders to both ends of its range and back
_PLASTIC = 1.324717957244746
"""Steps of its inverse and of that squared never repeat, and fill a square evenly (Roberts' sequence)."""
_TO_OPTICAL = Rotation.from_euler("xyz", [-math.pi / 2, 0.0, -math.pi / 2])


def look(
    world: World,
    body: Body,
    poses: Sequence[Pose],
    origin: Array,
    beams: Array,
    progress: Array,
    reach: float,
    discs: Array,
) -> Array:
    """Return the ranges (m) of `beams`, unit vectors from `origin` in the body's frame, or infinity beyond `reach`.

    Each is fired at its `progress`, from 0 to 1, through the evenly timed `poses`. Walls and discs have no top.
    """
    terrain = world.terrain or LEVEL
    rays, flat, level = _aim(np.array([terrain.stance(body, pose) for pose in poses]), origin, beams, progress)
    ranges = np.minimum(terrain.cast(rays, reach), world.cast(flat, reach, discs) / level)
    return np.where(ranges <= reach, ranges, math.inf)


def mount_of(lidar: Lidar) -> tuple[float, float, float, float, float, float]:
    """Return the (x, y, z, roll, pitch, yaw) of the frame of a 3D sensor's points."""
    angles = lidar.roll, lidar.pitch, lidar.yaw
    if lidar.optical:
        matrix = (Rotation.from_euler("xyz", angles) * _TO_OPTICAL).as_matrix()
        # Roll is found from what yaw leaves, which holds also for a frame whose x axis is upright.
        yaw = math.atan2(matrix[1, 0], matrix[0, 0])
        rest = Rotation.from_euler("z", -yaw).as_matrix() @ matrix
        angles = math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw
    return lidar.x, lidar.y, lidar.z, *angles


class CloudScanner:
    """A depth camera if the sensor is `optical`, and else a lidar whose beams lie in rings or are `scattered`.

    Beams that meet nothing or are `masked` are left out, and the car's own body hides no others.
    """

    def __init__(self, vehicle: Vehicle, world: World, errors: Errors, seed: int, flaws: Flaws, index: int) -> None:
        self._lidar = lidar = vehicle.lidars[index]
        if (count := lidar.beams * lidar.rows) > MAX_POINTS:
            raise InputError(f"lidar.beams times lidar.rows is {count:,}, and may be at most {MAX_POINTS:,}")
        if lidar.optical and max(lidar.field_of_view / 2, -lidar.lowest, lidar.highest) >= math.pi / 2:
            raise InputError("a depth camera sees less than a half turn: check lidar.field_of_view, lowest and highest")
        self._world, self._body, self._index, self._errors, self._flaws = world, vehicle.body, index, errors, flaws
        self._mount, self._clouds = mount_of(lidar), 0
        self._to_body = Rotation.from_euler("xyz", [lidar.roll, lidar.pitch, lidar.yaw]).as_matrix()
        self._progress = np.repeat(np.linspace(0.0, 1.0, lidar.beams), lidar.rows)
        self._channels = np.arange(count) * _SECTORS // count if errors is Errors.EDGE else slice(None)
        noise, self._rng = (np.random.default_rng([seed, stream, index]) for stream in (2, 6))
        self._noise = Noise(errors, noise, _SECTORS if errors is Errors.EDGE else count)
        self._phase, self._beams = self._rng.uniform(0, math.tau), self._pattern()

    def fork(self) -> CloudScanner:
        """Return a copy that goes on as this would."""
        twin = copy.copy(self)
        twin._noise, twin._rng = copy.deepcopy((self._noise, self._rng))
        return twin

    def scan(self, stamp: float, poses: Sequence[Pose], discs: Array = NO_DISCS) -> Cloud:
        """Return the cloud that starts at `stamp`, from the rear axle's poses at even times through its sweep."""
        lidar, self._clouds = self._lidar, self._clouds + 1
        beams, origin = self._pattern() if self._flaws.scattered else self._beams, np.array(self._mount[:3])
        ranges = look(
            self._world, self._body, poses, origin, beams @ self._to_body.T, self._progress, lidar.range, discs
        )
        true = np.minimum(ranges, lidar.range)  # The bound is on the range as it reads, which may be the shorter.
        error = np.maximum(lidar.range_error, lidar.far_error * (true / (1 + lidar.far_error * true)) ** 2)
        if self._flaws.gaussian and self._errors is not Errors.NONE:
            ranges += self._rng.normal(0.0, error / _SIGMAS)
        else:
            ranges += error * self._noise.sample(stamp)[self._channels]
        kept = (ranges > self._flaws.blind) & (ranges <= lidar.range)
        if self._flaws.dropouts:
            kept &= self._rng.random(len(kept)) >= self._flaws.dropouts
        for low, high in lidar.masked:
            kept &= (np.arctan2(beams[:, 1], beams[:, 0]) - low) % math.tau > high - low
        points = beams.compress(kept, axis=0) * ranges[kept, None]
        wander = math.sin(self._phase + math.tau * stamp / _BEAT) * (self._errors is not Errors.NONE)
        if self._errors is Errors.EDGE:
            wander = min(max(5 * wander, -1.0), 1.0)
        return Cloud(
            stamp + lidar.stamp_delay + lidar.stamp_error * wander,
            points @ _TO_OPTICAL.as_matrix() if lidar.optical else points,
            self._progress[kept] * lidar.sweep_time,
            self._mount,
            self._index,
        )

    def _pattern(self) -> Array:
        """Return this cloud's beams in the order of firing, as unit vectors with x forward and z up."""
        lidar, count = self._lidar, len(self._progress)
        half = min(lidar.field_of_view, math.tau * (1 - 1 / lidar.beams)) / 2
        across, up = self._progress, np.tile(np.linspace(0.0, 1.0, lidar.rows), lidar.beams)
        if self._flaws.scattered and not lidar.optical:
            serial = np.arange(count) + count * self._clouds
            across, up = serial / _PLASTIC % 1, serial / _PLASTIC**2 % 1
        across = 1 - 2 * across if lidar.backwards else 2 * across - 1
        if lidar.optical:  # Pixels are evenly spaced on a plane, so the image's corners look less far up and down.
            low, high = math.tan(lidar.lowest), math.tan(lidar.highest)
            beams = np.column_stack([np.ones(count), across * math.tan(half), low + up * (high - low)])
            return np.asarray(beams / np.linalg.norm(beams, axis=1, keepdims=True))
        turn, rise = across * half, lidar.lowest + up * (lidar.highest - lidar.lowest)
        return np.column_stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])


@kernel
def _aim(stances: Array, origin: Array, beams: Array, progress: Array) -> tuple[Array, Array, Array]:
    """Return the rays in the map, the same seen from above, and the cosines of their elevations."""
    rays, flat, level = np.empty((len(beams), 6)), np.empty((len(beams), 4)), np.empty(len(beams))
    last = len(stances) - 1
    for n in range(len(beams)):
        knot = min(int(progress[n] * last), last)
        later, share = min(knot + 1, last), progress[n] * last - knot
        for row in range(3):
            start, way = stances[knot, row, 3] + share * (stances[later, row, 3] - stances[knot, row, 3]), 0.0
            for k in range(3):
                entry = stances[knot, row, k] + share * (stances[later, row, k] - stances[knot, row, k])
                start, way = start + entry * origin[k], way + entry * beams[n, k]
            rays[n, row], rays[n, 3 + row] = start, way
        dx, dy, dz = rays[n, 3] + 1e-15, rays[n, 4], rays[n, 5]  # An upright ray still needs a bearing.
        across, length = math.sqrt(dx * dx + dy * dy), math.sqrt(dx * dx + dy * dy + dz * dz)
        rays[n, 3], rays[n, 4], rays[n, 5], level[n] = dx / length, dy / length, dz / length, across / length
        flat[n, 0], flat[n, 1], flat[n, 2], flat[n, 3] = rays[n, 0], rays[n, 1], dx / across, dy / across
    return rays, flat, level
