"""A 3D lidar or a depth camera as a sensor of the front end: its clouds are checked, thinned and deskewed.

The parts of one process share the reading of a cloud, which is the only work that grows with its points.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Cloud, Scan
from govnav.perception import range_image
from govnav.perception.history import MEMORY, History
from govnav.perception.levelling import Level, find_level
from govnav.perception.placing import Placer
from govnav.perception.range_image import BEARINGS, PIXEL, TIME, View
from govnav.perception.sweep import Rays, Sweep
from govnav.point_cloud import MAX_POINTS
from govnav.reasons import Reason
from govnav.vehicle import Lidar, Vehicle
from govnav.vehicle.sight import OPTICAL, derive_sizes, rotation, spacing

SHARED = 4
"""Readings that are kept for the other parts."""
_BEARINGS = (np.arange(BEARINGS) + 0.5) * (math.tau / BEARINGS) - math.pi


def view_of(vehicle: Vehicle, index: int, x: float, y: float) -> View:
    """Return the view of a vehicle's 3D sensor that stands at this place on the car."""
    lidar, body, sizes = vehicle.lidars[index], vehicle.body, derive_sizes(vehicle)
    pixel = max(0.9 * sizes.cell / sizes.sight, PIXEL)  # Each cell within sight still gets a ray.
    turn, rise = map(max, spacing(lidar), (pixel, PIXEL))
    # Further away, the thinnest obstacle could lie between the beams, and not be what they missed.
    dark_range = min(vehicle.with_lidar(index).dark_range, sizes.thinnest / max(turn, rise))
    error, side = lidar.range_error, body.width / 2 + lidar.range_error
    return View(
        min(lidar.field_of_view / 2, math.pi),
        lidar.lowest,
        lidar.highest,
        turn,
        rise,
        pixel,
        lidar.optical,
        np.array(lidar.masked, dtype=np.float64).reshape(-1, 2),
        *map(float, (lidar.range, dark_range, -body.rear - error - x, body.front + error - x, side - y, -side - y)),
    )


def mounting(lidar: Lidar, mount: tuple[float, ...]) -> tuple[tuple[float, float, float], Array]:
    """Return where a sensor is, and the matrix that turns its points into the car's frame, given its cloud's mount."""
    if lidar.calibrated:
        to_car = rotation(lidar.roll, lidar.pitch, lidar.yaw)
        return (lidar.x, lidar.y, lidar.z), to_car @ OPTICAL if lidar.optical else to_car
    return (float(mount[0]), float(mount[1]), float(mount[2])), rotation(*mount[3:])


@dataclass(eq=False)
class Frame:
    """A checked cloud. Its `times` (s), from `first` to `last`, count from `start`, give or take `doubt`."""

    start: float
    first: float
    last: float
    doubt: float
    points: Array
    times: Array
    origin: tuple[float, float, float]
    to_car: Array
    to_view: Array
    view: View
    lidar: Lidar

    @property
    def end(self) -> float:
        """The time (s) up to which odometry is needed."""
        return self.start + self.last + self.doubt

    @cached_property
    def upright(self) -> tuple[Array, Level, int]:
        """The levelled rays to upright surfaces, by bearing, and the number of points that are off the car."""
        rays, chosen, image, usable = range_image.find_upright(self.points, self.times, self.to_car, self.view)
        level = find_level(self.points, self.to_car, image, chosen, self.lidar)
        rays[:, :TIME] = rays[:, :TIME] @ level.matrix.T
        rays[chosen < 0, TIME] = (self.first + self.last) / 2
        return rays, level, usable

    @cached_property
    def rays(self) -> tuple[Array, int]:
        """All rays, and how many of them are returns."""
        from_view = np.ascontiguousarray(self.to_car @ self.to_view.T)
        return range_image.find_rays(self.points, self.times, self.to_view, from_view, self.view)


@lru_cache(maxsize=SHARED)
def read_cloud(cloud: Cloud, vehicle: Vehicle) -> Frame | Reason:
    """Return what a cloud of one of the vehicle's 3D sensors means, or what is wrong with it."""
    lidar = vehicle.lidars[cloud.lidar]
    try:
        if len(cloud.points) > MAX_POINTS:
            return Reason.CLOUD_TOO_LARGE
        points, times, mount = (
            np.require(each, float, ("C", "W")) for each in (cloud.points, cloud.times, cloud.mount)
        )
    except (TypeError, ValueError):
        return Reason.CLOUD_INVALID
    if points.shape[1:] != (3,) or times.shape != (len(points),) or mount.shape != (6,) or not len(points):
        return Reason.CLOUD_INVALID
    first, last = float(times.min()), float(times.max())
    if not (math.isfinite(cloud.stamp + mount.sum()) and -MEMORY < first <= last < min(first, 0.0) + MEMORY):
        return Reason.CLOUD_INVALID
    origin, to_car = mounting(lidar, tuple(mount.tolist()))
    if not (origin[2] > 0 and math.hypot(*origin) < lidar.range):
        return Reason.CLOUD_INVALID
    # Points without times of their own may have been taken at any moment of the sweep.
    unknown = lidar.sweep_time / 2 if first == last else 0.0
    start, doubt = cloud.stamp - lidar.stamp_delay + unknown, lidar.stamp_error + unknown
    view, to_view = view_of(vehicle, cloud.lidar, *origin[:2]), OPTICAL if lidar.optical else np.eye(3)
    return Frame(start, first, last, doubt, points, times, origin, to_car, to_view, view, lidar)


class CloudSensor:
    """One of the vehicle's 3D sensors. Its sweeps show the upright surfaces, and if `whole` carry all rays too."""

    looks_back = False
    """It may, but that shows no ground close behind the car."""

    def __init__(self, vehicle: Vehicle, history: History, index: int, whole: bool) -> None:
        self.fault = Reason.CLOUD_STALE
        self.stamp_delay = vehicle.lidars[index].stamp_delay
        self._vehicle, self._history, self._index, self._whole = vehicle, history, index, whole
        self._placer = Placer(vehicle, history)
        # Compile the kernels now, and not when the first cloud comes.
        nothing, view, lidar = np.zeros((0, 3)), view_of(vehicle, index, 0.0, 0.0), vehicle.lidars[index]
        frame = Frame(0.0, 0.0, 0.0, 0.0, nothing, np.zeros(0), (0.0, 0.0, 0.0), np.eye(3), np.eye(3), view, lidar)
        for rays, *_ in (frame.upright, frame.rays) if whole else (frame.upright,):
            range_image.deskew(rays, frame.origin, np.zeros((1, 4)))

    def forget(self) -> None:
        """Each cloud is read alone, so there is nothing to forget."""

    def read(self, message: Cloud | Scan) -> Frame | None:
        """Return what a cloud means, or None if it is malformed or too large."""
        frame = read_cloud(message, self._vehicle) if isinstance(message, Cloud) else Reason.CLOUD_INVALID
        if isinstance(frame, Reason):
            self.fault = frame
            return None
        return frame

    def place(self, frame: Frame) -> Sweep | None:
        """Return the cloud in the odometry's frame, or None if it is of no use or odometry does not cover it."""
        first, last = frame.start + frame.first, frame.start + frame.last
        track, (upright, level, usable) = self._placer.track(frame.start, first, last, frame.doubt), frame.upright
        self.fault = Reason.CLOUD_STALE if usable else Reason.CLOUD_INVALID
        if track is None or not usable:
            return None
        poses, middle = np.array(track.poses), (frame.first + frame.last) / 2
        car = Pose(*(float(np.interp(middle, poses[:, 0], poses[:, column])) for column in (1, 2, 3)))
        placed = range_image.deskew(upright, tuple((level.matrix @ frame.origin).tolist()), poses)
        offsets = placed[:, 3:5] - placed[:, :2]
        length = np.hypot(*offsets.T)
        bearings = np.where(length > 0, np.arctan2(offsets[:, 1], offsets[:, 0]), _BEARINGS + car.yaw)
        beams = np.column_stack([placed[:, :2], np.cos(bearings), np.sin(bearings)])
        sweep = Sweep(first, beams, length, length > 0, math.tau / BEARINGS, self._history.epoch, lidar=self._index)
        sweep.duration, sweep.lever = last - first, math.hypot(*frame.origin[:2])
        sweep.position_slack, sweep.heading_slack = track.slack
        sweep.sway = level.doubt * frame.origin[2]
        if self._whole:
            rays, returns = frame.rays
            placed = range_image.deskew(rays, frame.origin, poses)
            placed[:, 6] = (placed[:, 6] - middle) / max(last - first, 1e-3)
            sweep.cloud = Rays(placed, returns, car)
        return sweep
