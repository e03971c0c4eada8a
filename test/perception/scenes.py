"""Worlds of discs and boxes with an exact lidar, for testing what is made of scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from govnav.geometry import Pose
from govnav.messages import Odometry, Scan
from govnav.perception.bit_grid import FREE, SIDE, WORDS
from govnav.perception.drift import DriftLog
from govnav.perception.free_space import FreeSpace
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import History
from govnav.vehicle import Drift, Vehicle
from govnav.vehicle.tuning import derive_tuning

CAR = Vehicle.model_validate(
    {
        "body": {"wheelbase": 0.33, "front": 0.455, "rear": 0.125, "width": 0.31},
        "steering": {"left": 0.4189, "right": 0.4189, "rate": 3.2},
        "drive": {"forward": 2, "reverse": 1, "acceleration": 3, "lateral_acceleration": 3, "braking": 6},
        "drift": dict.fromkeys(Drift.model_fields, 0),
    }
)
CELL = derive_tuning(CAR).cell


def changed(vehicle=CAR, **sections):
    return vehicle.model_copy(update={k: getattr(vehicle, k).model_copy(update=v) for k, v in sections.items()})


def with_lidar(**settings):
    return changed(lidar=settings)


def rectangle(pose, back, front, half_width):
    corners = [(-back, -half_width), (front, -half_width), (front, half_width), (-back, half_width)]
    return np.array([[Pose(*pose).compose(Pose(x, y, 0))[:2] for x, y in corners]])


def square(x, y, half=0.001):
    return rectangle((x, y, 0), half, half, half)


@dataclass
class Scene:
    """Discs are (x, y, radius), and boxes (x, y, yaw, half length, half width)."""

    discs: list = field(default_factory=list)
    boxes: list = field(default_factory=list)

    def cast(self, x, y, angle):
        ranges = np.full(len(angle), np.inf)
        cos, sin = np.cos(angle), np.sin(angle)
        for cx, cy, radius in self.discs:
            along = (cx - x) * cos + (cy - y) * sin
            inside = radius**2 - (cx - x) ** 2 - (cy - y) ** 2 + along**2
            ranges = np.minimum(ranges, np.where((inside > 0) & (along > 0), along - np.sqrt(np.abs(inside)), np.inf))
        for cx, cy, yaw, *halves in self.boxes:
            enter, leave = -np.inf, np.inf
            for axis, half in zip((yaw, yaw + math.pi / 2), halves, strict=True):
                offset = (cx - x) * math.cos(axis) + (cy - y) * math.sin(axis)
                rate = cos * math.cos(axis) + sin * math.sin(axis) + 1e-300
                ends = (offset - half) / rate, (offset + half) / rate
                enter, leave = np.maximum(enter, np.minimum(*ends)), np.minimum(leave, np.maximum(*ends))
            ranges = np.minimum(ranges, np.where((enter > 0) & (enter < leave), enter, np.inf))
        return ranges

    def rim(self):
        """Return points on the obstacles' boundaries, corners included, and their centres."""
        turn, share = np.linspace(0, math.tau, 200), np.linspace(-1, 1, 400)
        points = [np.array([thing[:2] for thing in self.discs + self.boxes])]
        points += [np.column_stack([x + r * np.cos(turn), y + r * np.sin(turn)]) for x, y, r in self.discs]
        for x, y, yaw, a, b in self.boxes:
            for sign in (-1, 1):
                for local in (a * share + 1j * sign * b, sign * a + 1j * b * share):
                    z = complex(x, y) + local * np.exp(1j * yaw)
                    points.append(np.column_stack([z.real, z.imag]))
        return np.concatenate(points)


def room(half_length, half_width, yaw=0.0):
    """Return the walls of a room round the origin."""
    walls = [(s * (half_length + 0.1), 0, 0.1, half_width + 0.2) for s in (-1, 1)]
    walls += [(0, s * (half_width + 0.1), half_length + 0.2, 0.1) for s in (-1, 1)]
    return [(*Pose(0, 0, yaw).compose(Pose(x, y, 0)), a, b) for x, y, a, b in walls]


class Rig:
    """A car on an arc, whose scans go through a history and a reader into free space.

    With a `seed`, every error is at one end of its range.
    """

    def __init__(self, scene, vehicle=CAR, start=(0, 0, 0), speed=0.0, curvature=0.0, seed=None, exaggerate=1.0):
        self.scene, self.vehicle, self.start, self.speed, self.curvature = scene, vehicle, start, speed, curvature
        self.rng, self.size = np.random.default_rng(seed), 0.0 if seed is None else exaggerate
        self.history = History(vehicle)
        self.drift = DriftLog(vehicle)
        self.reader = FrontEnd(vehicle, self.history, self.drift)
        self.lidar = self.reader.sensors[0]
        self.space = FreeSpace(vehicle)
        self.now, self.ticks = 0.0, 0

    def pose(self, time):
        distance = self.speed * np.asarray(time)
        half = distance * self.curvature / 2
        chord, (x, y, yaw) = distance * np.sinc(half / math.pi), self.start
        return x + chord * np.cos(yaw + half), y + chord * np.sin(yaw + half), yaw + 2 * half

    def error(self, bound, count=None):
        return self.size * bound * self.rng.choice([-1.0, 1.0], count)

    def scan(self, clockwise=False, beams=None, range_max=None):
        lidar = self.vehicle.lidar
        beams, range_max = beams or lidar.beams, range_max or lidar.range
        increment = lidar.field_of_view / (beams if lidar.field_of_view > 6.28 else beams - 1)
        first, increment = np.array([-lidar.field_of_view / 2, increment]) * (-1 if clockwise else 1)
        step = lidar.sweep_time / (beams - 1)
        x, y, yaw = self.pose(self.now + step * np.arange(beams))
        x, y = x + lidar.x * np.cos(yaw) - lidar.y * np.sin(yaw), y + lidar.x * np.sin(yaw) + lidar.y * np.cos(yaw)
        ranges = self.scene.cast(x, y, yaw + lidar.yaw + first + increment * np.arange(beams))
        far = np.minimum(ranges, range_max)
        bound = np.maximum(lidar.range_error, lidar.far_error * (far / (1 + lidar.far_error * far)) ** 2)
        ranges += self.error(bound, beams if self.rng.random() < 0.5 else None)
        ranges[ranges > range_max] = np.inf
        return Scan(self.now, first, increment, step, 0.06, range_max, ranges, Pose(lidar.x, lidar.y, lidar.yaw))

    def measure(self, odometry):
        self.history.add(odometry)
        self.drift.add(self.history.latest, self.history.epoch)

    def feed(self, scan=None):
        """Deliver a scan and the odometry that goes with it, and return its sweeps."""
        scan, sensor = scan or self.scan(), self.vehicle.odometry
        self.now += 1 / self.vehicle.lidar.rate
        while (self.ticks - 1) / sensor.rate < self.now:
            errors = *self.error(sensor.position_error, 2), self.error(sensor.heading_error)
            pose = Pose(*np.add(self.pose(self.ticks / sensor.rate), errors).tolist())
            self.measure(Odometry(self.ticks / sensor.rate, pose, self.speed))
            self.ticks += 1
        self.reader.add(scan)
        sweeps = self.reader.take(self.now)
        for sweep in sweeps:
            self.space.follow(self.drift.latest)
            self.space.add(sweep, self.drift.at(sweep.stamp))
        return sweeps

    def run(self, scans):
        for _ in range(scans):
            self.feed()
        return self

    def free(self, x, y):
        return self.space.first_blocked(square(x, y)) is None


def free_at(space, points):
    """Read the cells under these points straight from the grid."""
    column, row = np.floor(np.asarray(points) * space._scale).astype(np.int64).T
    return (space._grid[FREE, row % SIDE, (column >> 6) % WORDS] >> (column & 63) & 1).astype(bool)
