"""The simulated lidar, with its driver."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.errors import InputError
from govnav.geometry import Array, Pose
from govnav.messages import Scan
from govnav.perception.sweep import MAX_BEAMS
from govnav.vehicle import Vehicle
from govnav_sim.clouds import CloudScanner, look
from govnav_sim.flaws import NO_FLAWS, Flaws
from govnav_sim.link import Link
from govnav_sim.noise import Errors, Noise
from govnav_sim.terrain import body_height
from govnav_sim.world import NO_DISCS, World

_SECTORS = 12  # of a scan, in each of which the ranges err together at the edge
_SIGMAS = 3  # of Gaussian noise, in `lidar.range_error`
_JUMP = 0.15  # m, between two ranges, across which a beam can be mixed
_PATCH = 0.6  # m, the side of the squares of the world that are each dark or not
_BEAT = 7.0  # s, in which a stamp wanders to both ends of its range and back
_SWEEP_STEP = 0.0125  # s, the most between the true poses from which a sweep is cast
_SPECKLE = (0.2, 2.0)  # m, the ranges that false returns read
_GRAZE = (0.01, 0.03)  # m outside the body, where a beam that grazes it lands


class Scanner:
    """A lidar whose array runs anticlockwise. It fires, stamps and reports "no return" as the vehicle file says.

    On a terrain it tilts with the body, and is at its `z`, or else halfway up the body.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        world: World,
        errors: Errors = Errors.RANDOM,
        seed: int = 0,
        flaws: Flaws = NO_FLAWS,
        index: int = 0,
    ) -> None:
        vehicle, self._index, streams = vehicle.with_lidar(index), index, [index] * (index > 0)
        self._lidar = lidar = vehicle.lidar
        if lidar.beams > MAX_BEAMS:
            raise InputError(f"lidar.beams is {lidar.beams}, and may be at most {MAX_BEAMS}")
        self._world, self._flaws, self._dark_range = world, flaws, vehicle.dark_range
        self._mount = Pose(lidar.x, lidar.y, lidar.yaw)
        self._body, self._origin = vehicle.body, np.array([lidar.x, lidar.y, lidar.z or body_height(vehicle.body) / 2])
        self._increment = min(lidar.field_of_view / (lidar.beams - 1), math.tau / lidar.beams)
        starts_ahead = lidar.model == "ld19" and lidar.field_of_view > 0.95 * math.tau
        self._angle_min = 0.0 if starts_ahead else -self._increment * (lidar.beams - 1) / 2
        beams = np.arange(lidar.beams)
        angles = self._angle_min + self._increment * beams
        self._directions = np.exp(1j * angles)
        self._hidden = np.flatnonzero(np.abs(np.angle(-self._directions)) < flaws.hidden / 2)
        self._progress = (beams[::-1] if lidar.backwards else beams) / (lidar.beams - 1)
        self._channels = beams * _SECTORS // lidar.beams if errors is Errors.EDGE else slice(None)
        self._noise = Noise(
            errors, np.random.default_rng([seed, 2, *streams]), _SECTORS if errors is Errors.EDGE else lidar.beams
        )
        self._is_gaussian = flaws.gaussian and errors is not Errors.NONE
        self._rng = np.random.default_rng([seed, 6, *streams])
        self._is_dark = self._rng.random((31, 31)) < flaws.dark
        self._errors, self._phase = errors, self._rng.uniform(0, math.tau)
        self._range_min = flaws.blind or min(0.02, lidar.range / 100)
        if lidar.invalid_is_clear:
            self._no_return = math.nan if lidar.model == "ld19" else 0.0
        else:
            self._no_return = 65.533 if lidar.model == "hokuyo" and lidar.range < 65 else math.inf
        masked = [(angles - low) % math.tau <= high - low for low, high in lidar.masked]
        self._grazing = np.flatnonzero(np.any(masked, axis=0))
        self._to_outline = _to_outline(vehicle, angles[self._grazing])

    def fork(self) -> Scanner:
        """Return a copy that goes on as this would."""
        twin = copy.copy(self)
        twin._noise, twin._rng = copy.deepcopy((self._noise, self._rng))
        return twin

    def scan(self, stamp: float, poses: Sequence[Pose], discs: Array = NO_DISCS) -> Scan:
        """Return the scan that starts at `stamp`, from the rear axle's poses at even times from first beam to last."""
        lidar = self._lidar
        rays = _aim(np.array([pose.compose(self._mount) for pose in poses], float), self._progress, self._directions)
        reach = lidar.range + lidar.range_error
        if self._world.terrain is None:
            ranges = self._world.cast(rays.view(np.float64), reach, discs)
        else:
            ways = self._directions * np.exp(1j * lidar.yaw)
            beams = np.column_stack([ways.real, ways.imag, np.zeros(len(ways))])
            ranges = look(self._world, self._body, poses, self._origin, beams, self._progress, reach, discs)
        if self._flaws != NO_FLAWS:
            self._spoil(ranges, rays)
        error: Array | float = lidar.range_error
        if lidar.far_error:  # The bound is on the range as it reads, which may be the shorter.
            true = np.minimum(ranges, lidar.range)
            error = np.maximum(error, lidar.far_error * (true / (1 + lidar.far_error * true)) ** 2)
        if self._is_gaussian:
            ranges += self._rng.normal(0.0, error / _SIGMAS, lidar.beams)
        else:
            ranges += error * self._noise.sample(stamp)[self._channels]
        if len(self._grazing):
            grazes = self._rng.random(len(self._grazing)) < 0.5
            ranges[self._grazing[grazes]] = self._to_outline[grazes] + self._rng.uniform(*_GRAZE, grazes.sum())
        ranges[ranges < self._range_min] = math.inf if self._flaws.blind else -math.inf
        ranges[ranges > lidar.range] = self._no_return
        wander = math.sin(self._phase + math.tau * stamp / _BEAT) * (self._errors is not Errors.NONE)
        if self._errors is Errors.EDGE:
            wander = min(max(5 * wander, -1.0), 1.0)
        return Scan(
            stamp + lidar.stamp_delay + lidar.stamp_error * wander,
            self._angle_min,
            self._increment,
            lidar.sweep_time / (lidar.beams - 1),
            self._range_min,
            lidar.range,
            ranges,
            self._mount,
            self._index,
        )

    def _spoil(self, ranges: Array, rays: NDArray[np.complex128]) -> None:
        """Lose the returns of dark surfaces, mix some edges, drop some beams and make others false."""
        flaws, rng = self._flaws, self._rng
        for thing in flaws.things:
            end = rays[:, 0] + np.minimum(ranges, self._lidar.range) * rays[:, 1]
            on = (
                (thing.left <= end.real)
                & (end.real <= thing.right)
                & (thing.bottom <= end.imag)
                & (end.imag <= thing.top)
            )
            askew = np.abs(np.angle(rays[:, 1] ** 4)) / 4
            ranges[on & ((ranges > thing.within) | (askew > thing.lobe))] = math.inf
        edges = _darken(ranges, rays, self._dark_range, self._is_dark)
        if len(edges := edges[rng.random(len(edges)) < flaws.mixed]):
            one, other = ranges[edges], ranges[edges + 1]
            ranges[edges + (other > one)] = rng.uniform(np.minimum(one, other), np.maximum(one, other))
        ranges[rng.random(len(ranges)) < flaws.dropouts] = math.inf
        if flaws.speckle:
            false = rng.random(len(ranges)) < flaws.speckle
            ranges[false] = np.minimum(ranges[false], rng.uniform(*_SPECKLE, false.sum()))
        ranges[self._hidden] = math.inf


class Spinner:
    """One of a car's lidars at work: it gathers the poses of a sweep, and sends each scan or cloud down its `link`."""

    def __init__(self, vehicle: Vehicle, world: World, errors: Errors, seed: int, flaws: Flaws, index: int) -> None:
        self._lidar = vehicle.lidars[index]
        kind = CloudScanner if self._lidar.is_3d else Scanner
        self._scanner: Scanner | CloudScanner = kind(vehicle, world, errors, seed, flaws, index)
        self.link = Link(self._lidar.latency, errors, np.random.default_rng([seed, 5, *[index] * (index > 0)]))
        self._scans, self._steps = 0, math.ceil(self._lidar.sweep_time / _SWEEP_STEP)
        self._sweep: list[Pose] = []

    @property
    def due(self) -> float:
        """The time (s) at which it next needs the car's pose."""
        return self._scans / self._lidar.rate + self._lidar.sweep_time * len(self._sweep) / max(self._steps, 1)

    @property
    def done(self) -> float:
        """The time (s) at which it next completes a scan, or one arrives."""
        return min(self._scans / self._lidar.rate + self._lidar.sweep_time, self.link.due)

    def fork(self) -> Spinner:
        """Return a copy that goes on as this would."""
        twin = copy.copy(self)
        twin._scanner, twin.link, twin._sweep = self._scanner.fork(), copy.deepcopy(self.link), self._sweep.copy()
        return twin

    def turn(self, now: float, pose: Pose, discs: Callable[[], Array]) -> None:
        """Take the pose that is due."""
        self._sweep.append(pose)
        if len(self._sweep) > self._steps:
            self.link.send(self._scanner.scan(min(self._scans / self._lidar.rate, now), self._sweep, discs()), now)
            self._scans, self._sweep = self._scans + 1, []


@kernel
def _aim(origins: Array, progress: Array, directions: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Return each beam's origin and direction, from the lidar's poses at even times through the sweep."""
    rays, last = np.empty((len(progress), 2), np.complex128), len(origins) - 1
    turn = complex(math.cos(origins[0, 2]), math.sin(origins[0, 2]))
    for beam in range(len(progress)):
        x, y = origins[0, 0], origins[0, 1]
        if last:
            knot = min(int(progress[beam] * last), last - 1)
            share = progress[beam] * last - knot
            x = origins[knot, 0] + share * (origins[knot + 1, 0] - origins[knot, 0])
            y = origins[knot, 1] + share * (origins[knot + 1, 1] - origins[knot, 1])
            yaw = origins[knot, 2] + share * (origins[knot + 1, 2] - origins[knot, 2])
            turn = complex(math.cos(yaw), math.sin(yaw))
        rays[beam, 0], rays[beam, 1] = complex(x, y), directions[beam] * turn
    return rays


@kernel
def _darken(ranges: Array, rays: NDArray[np.complex128], within: float, is_dark: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Lose the returns of dark patches that are not `within` (m). Return the first beam of each edge that is left."""
    edges, count = np.empty(len(ranges), np.intp), 0
    for beam in range(len(ranges)):
        if within < ranges[beam] < math.inf:
            end = (rays[beam, 0] + ranges[beam] * rays[beam, 1]) / _PATCH + (0.37 + 0.37j)
            if is_dark[math.floor(end.imag) % len(is_dark), math.floor(end.real) % len(is_dark)]:
                ranges[beam] = math.inf
        if beam and min(ranges[beam - 1], ranges[beam]) + _JUMP < max(ranges[beam - 1], ranges[beam]) < math.inf:
            edges[count], count = beam - 1, count + 1
    return edges[:count]


def _to_outline(vehicle: Vehicle, angles: Array) -> Array:
    """Return how far (m) beams at these angles go before they leave the body's rectangle."""
    body, lidar = vehicle.body, vehicle.lidar
    cos, sin = np.cos(angles + lidar.yaw), np.sin(angles + lidar.yaw)
    along = np.where(cos > 0, body.front - lidar.x, body.rear + lidar.x) / np.maximum(np.abs(cos), 1e-9)
    across = (body.width / 2 - np.sign(sin) * lidar.y) / np.maximum(np.abs(sin), 1e-9)
    return np.asarray(np.maximum(np.minimum(along, across), 0.0))
