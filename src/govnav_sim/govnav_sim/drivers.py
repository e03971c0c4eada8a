"""Drivers for the guard to look after: plain functions from what the car senses to a speed and a steering angle."""

from __future__ import annotations

import math
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from govnav.errors import InputError
from govnav.files import describe, suggest
from govnav.geometry import Array, Pose, transform
from govnav.messages import Cloud, Scan
from govnav.vehicle import Vehicle
from govnav_sim.terrain import body_height

_MODULE = "govnav_driver"
_BEARINGS = np.radians(np.arange(-90.0, 91.0, 2.0))
"""The directions among which a driver looks for a gap."""
_HORIZON = 8.0  # body lengths, beyond which all gaps are equally deep
_SWERVES = (0.45, 0.185)  # Hz, of the reckless driver's two swerves, which do not repeat together
_FLAT_BEAMS = 720  # of a cloud that is flattened
_PATIENCE, _BACKING = 3.0, 1.2  # s: a driver who is stuck backs up in the last so many of every so many


@dataclass(frozen=True, eq=False)
class Observation:
    """The time (s), the newest scan, the measured speed (m/s), the rear axle's pose in the map, and any cloud."""

    time: float
    scan: Scan
    speed: float
    pose: Pose
    vehicle: Vehicle
    cloud: Cloud | None = None

    @cached_property
    def points(self) -> Array:
        """The scan's returns as rows of (x, y) from the rear axle, x forward, without those on the car itself."""
        scan, body = self.scan, self.vehicle.body
        beams = np.flatnonzero((scan.ranges >= scan.range_min) & (scan.ranges <= scan.range_max))
        angles = scan.angle_min + scan.angle_increment * beams
        points = transform(scan.mount, scan.ranges[beams, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
        own = (points[:, 0] < body.front) & (np.hypot(points[:, 0].clip(max=0.0), points[:, 1]) < 0.65 * body.width)
        return points[~own]


def flatten(cloud: Cloud, vehicle: Vehicle) -> Scan:
    """Return the nearest point at each bearing, of those beside the body's upper half: no kerb, and no drop."""
    x, y, z = Rotation.from_euler("xyz", cloud.mount[3:]).as_matrix() @ cloud.points.T
    height, increment = body_height(vehicle.body), math.tau / _FLAT_BEAMS
    level, ranges = np.abs(z + cloud.mount[2] - 0.75 * height) <= height / 4, np.full(_FLAT_BEAMS, math.inf)
    beams = np.round(np.arctan2(y[level], x[level]) / increment + _FLAT_BEAMS / 2).astype(int) % _FLAT_BEAMS
    np.minimum.at(ranges, beams, np.hypot(x[level], y[level]))
    reach, mount = vehicle.lidars[cloud.lidar].range, Pose(*cloud.mount[:2], 0.0)
    return Scan(cloud.stamp, -math.pi, increment, 0.0, 0.0, reach, ranges, mount, cloud.lidar)


class Timed(NamedTuple):
    """A command that is `age` (s) old, and after which the next comes in `ticks`, which is above 0 and at most 1."""

    speed: float
    steering: float
    age: float = 0.0
    ticks: float = 1.0


Driver = Callable[[Observation], Any]
"""Is called at each tick, and returns (speed, steering) in m/s and rad, or a `Timed`."""


class DriverError(InputError):
    """A driver has raised an exception, or has returned what is not a command."""


def reckless(seen: Observation) -> tuple[float, float]:
    """Go flat out roughly towards open space, swerving from side to side, and never brake."""
    bearing = _find_gap(seen)
    swerve = sum(math.sin(math.tau * rate * seen.time) for rate in _SWERVES) / len(_SWERVES)
    steering = _within_lock(seen.vehicle, 0.2 * bearing + 0.6 * max(seen.vehicle.lock) * swerve)
    return _back_up(seen, bearing) or (seen.vehicle.drive.forward, steering)


def gap(seen: Observation) -> tuple[float, float]:
    """Follow the gap: steer for the middle of the widest deep opening, and slow for bends and for what is ahead."""
    body, drive = seen.vehicle.body, seen.vehicle.drive
    bearing = _find_gap(seen)
    steering = _within_lock(seen.vehicle, math.atan(math.sin(bearing) * 0.8))
    room = max(_room_on_arc(seen, steering) - body.width / 2, 0.0)
    in_bend = drive.lateral_acceleration * body.wheelbase / max(abs(math.tan(steering)), 1e-6)
    speed = min(drive.forward, math.sqrt(0.7 * min(in_bend, drive.acceleration * room)))
    return _back_up(seen, bearing) or (speed, steering)


BUILT_IN: dict[str, Driver] = {"reckless": reckless, "gap": gap}


def _find_gap(seen: Observation) -> float:
    """Return the middle (rad) of the widest fan of bearings along which a disc wider than the car gets far."""
    body, (x, y) = seen.vehicle.body, seen.points[::2].T
    distances, radius = np.hypot(x, y), 0.9 * body.width
    bubbles = np.arcsin(np.minimum(radius / np.maximum(distances, 1e-9), 1.0))
    blocks = np.abs(np.arctan2(y, x) - _BEARINGS[:, None]) < bubbles
    depths = np.where(blocks, distances, np.inf).min(axis=1, initial=_HORIZON * (body.front + body.rear))
    worth = depths * np.cos(_BEARINGS / 2)
    edges = np.flatnonzero(np.diff(worth >= 0.7 * worth.max(), prepend=False, append=False)).reshape(-1, 2)
    first, last = edges[np.diff(edges).argmax()]
    return float(_BEARINGS[first:last].mean())


def _room_on_arc(seen: Observation, steering: float) -> float:
    """Return about how far (m) the car can go with this steering before its body meets a return."""
    body = seen.vehicle.body
    radius = body.wheelbase / max(abs(math.tan(steering)), 1e-3)
    x, y = seen.points[:, 0], radius - math.copysign(1.0, steering) * seen.points[:, 1]  # about the arc's centre
    side, reach = 0.6 * body.width, np.hypot(x, y)
    swept = (x > 0) & (reach > radius - side) & (reach < math.hypot(radius + side, body.front))
    return radius * float(np.arctan2(x, y)[swept].min(initial=math.pi)) - body.front


def _back_up(seen: Observation, bearing: float) -> tuple[float, float] | None:
    """Return a command that backs the nose round towards a bearing, if the car is stuck or is doing so already."""
    vehicle = seen.vehicle
    if seen.time % _PATIENCE < _PATIENCE - _BACKING or seen.speed > 0.1 * vehicle.drive.forward:
        return None
    return -vehicle.drive.reverse, _within_lock(vehicle, -math.copysign(math.pi, bearing))


def _within_lock(vehicle: Vehicle, steering: float) -> float:
    return min(max(steering, -vehicle.steering.right), vehicle.steering.left)


def load_driver(name: str) -> Driver:
    """Return a built-in driver, or the function that `FILE.py:function` names. Raises `InputError` for any other.

    As when Python runs the file, the modules beside it can be imported.
    """
    if name in BUILT_IN:
        return BUILT_IN[name]
    file, _, function = name.rpartition(":")
    if not (file and function):
        hint = suggest(name, BUILT_IN) or f"; the built-in ones are {', '.join(BUILT_IN)}"
        raise InputError(f"the driver {name!r} is neither built in nor of the form FILE.py:function{hint}")
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"the driver's file {path} does not exist, or is not a file")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    sys.modules[_MODULE] = module = ModuleType(_MODULE)
    module.__file__, names = str(path), vars(module)
    try:
        # Not from cached bytecode, which misses an edit that is made within a second.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), names)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the driver's file {path}: {_explain(error, str(path))}") from None
    if function not in names:
        hint = suggest(function, [key for key, value in names.items() if callable(value)])
        raise InputError(f"{path} has no function {function!r}{hint}")
    if not callable(driver := names[function]):
        raise InputError(f"{function!r} in {path} is not a function, but of type {type(driver).__name__}")
    return driver


def ask(driver: Driver, seen: Observation) -> Timed:
    """Return a driver's command, whose numbers need not be finite. Raises `DriverError` if there is none."""
    try:
        answer = driver(seen)
    except (Exception, SystemExit) as error:
        file = getattr(getattr(driver, "__code__", None), "co_filename", "")
        raise DriverError(f"at {seen.time:.2f} s the driver raised {_explain(error, file)}") from error
    if isinstance(answer, Timed) and 0 < answer.ticks <= 1:
        return answer
    try:
        speed, steering = answer[:]  # Neither a set nor a dict can be sliced, and no text can be added to.
        return Timed(float(speed + 0), float(steering + 0))
    except Exception:  # Each library's arrays refuse to be a number in their own way.
        text = f"at {seen.time:.2f} s the driver returned {answer!r:.80}, not the two numbers (speed, steering)"
        raise DriverError(text) from None


def _explain(error: BaseException, file: str) -> str:
    """Return an exception, with the last line of the user's file that it came through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    text = describe(error) if isinstance(error, Exception) else str(error)
    return f"{type(error).__name__}: {text}" + (f" ({Path(file).name}, line {lines[-1]})" if lines else "")
