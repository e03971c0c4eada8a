"""One recording through the odometer and the governor, in open loop: govnav watches, and someone else drives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Cloud, Odometry, Scan
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import History
from govnav.perception.sweep import Sweep
from govnav.reasons import Reason
from govnav.stack import build_controller, build_governor, build_odometer
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import CloudDrive, Recording
from govnav_tools.calibration.matching import Mask, compose, poses_at

AHEAD = 0.5
"""s of the way that the car went on to drive, all of which should be proved free."""
STARTING = 1.0
"""s at the start of a recording that are not judged."""
LOOKS = 10.0
"""Hz at which the proved space is judged."""
SNAPSHOTS = 4
"""The most stops of one recording that are pictured."""
VIEW, PIXELS = 5.0, 200
"""A picture of the proved space reaches so many lengths of the car each way, and has so many pixels on a side."""


@dataclass
class Stop:
    """A stretch (s) in which govnav would not have driven on, and the car's pose at its start."""

    start: float
    end: float
    reason: Reason
    pose: Pose


class Snapshot(NamedTuple):
    """What was proved at one moment. `free` covers `reach` (m) each way from the car, bottom row first."""

    time: float
    reason: Reason | None
    pose: Pose
    reach: float
    free: Mask
    hits: Array
    way: Array
    way_is_free: Mask


@dataclass(eq=False)
class Replay:
    """What govnav made of a recording. `odometry` is the odometer's output, and `rows` the same as numbers."""

    recording: Recording
    odometry: list[Odometry]
    rows: Array
    stops: list[Stop] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    hits: list[Array] = field(default_factory=list)
    seconds: float = 0.0
    metres: float = 0.0
    blocked: float = 0.0
    """m of those at which the way ahead was not proved free."""
    behind_walls: int = 0
    free_behind_walls: int = 0

    def note(self, time: float, reason: Reason) -> bool:
        """Record that the car would stop now, and return whether that begins a stop."""
        for stop in reversed(self.stops):
            if stop.reason.is_fault == reason.is_fault and stop.start <= time <= stop.end + AHEAD:
                stop.end = max(stop.end, time)
                return False
        self.stops.append(Stop(time, time, reason, Pose(*poses_at(self.rows, np.array(time)).tolist())))
        return True


def replay(recording: Recording, vehicle: Vehicle) -> Replay:
    """Return where the governor would have stopped the car, and how true its proved space was."""
    odometer, corrected = build_odometer(vehicle), list[tuple[float, Odometry]]()
    for arrival, message in _messages(recording, vehicle, lidars=1):
        if isinstance(message, Odometry):
            corrected.append((arrival, odometer.on_odometry(message)))
        elif isinstance(message, Scan):
            odometer.on_scan(message)
        else:
            odometer.on_cloud(message)
    odometry = [message for _, message in corrected]
    rows = np.array([(sample.stamp, *sample.pose, sample.speed) for sample in odometry])
    rows[:, 3] = np.unwrap(rows[:, 3])
    result = Replay(recording, odometry, rows)

    watcher = _Watcher(result, vehicle)
    start, end = max(rows[0, 0], recording.scans[0][0]), min(rows[-1, 0], recording.scans[-1][0])
    sensed = (each for each in _messages(recording, vehicle, len(vehicle.lidars)) if not isinstance(each[1], Odometry))
    messages = merge(corrected, sensed, key=itemgetter(0))
    waiting = next(messages, None)
    for now in np.arange(start, end, 1 / vehicle.timing.rate).tolist():
        while waiting and waiting[0] <= now:
            watcher.take(waiting[1])
            waiting = next(messages, None)
        watcher.step(now, judged=now >= start + STARTING)
    return result


def _messages(recording: Recording, vehicle: Vehicle, lidars: int) -> Iterator[tuple[float, Odometry | Scan | Cloud]]:
    """Yield the odometry and what the first so many lidars sent, in their order of arrival."""

    def numbered(drive: CloudDrive, index: int) -> Iterator[tuple[float, Cloud]]:
        return ((arrival, replace(cloud, lidar=index)) for arrival, cloud in drive.whole())

    places = [index for index, each in enumerate(vehicle.lidars[:lidars]) if each.is_3d]
    planar = replace(recording, scans=[]) if vehicle.lidar.is_3d else recording
    return merge(planar.messages(), *map(numbered, recording.clouds, places), key=itemgetter(0))


class _Watcher:
    def __init__(self, result: Replay, vehicle: Vehicle) -> None:
        self._result, self._vehicle, body = result, vehicle, vehicle.body
        self._governor, self._controller = build_governor(vehicle, guarding=False), build_controller(vehicle)
        self._history = History(vehicle)
        self._reader = FrontEnd(vehicle, self._history)
        self._hits, self._looked, self._probed = np.zeros((0, 2)), -math.inf, -math.inf
        self._portrait = float(result.rows[len(result.rows) // 2, 0])
        self._driven = np.append(0.0, np.hypot(*np.diff(result.rows[:, 1:3], axis=0).T).cumsum())
        along, across = np.meshgrid(np.linspace(-body.rear, body.front, 15), np.linspace(-1, 1, 9) * body.width / 2)
        self._body = np.column_stack([along.ravel(), across.ravel(), np.zeros(along.size)])

    def take(self, message: Odometry | Scan | Cloud) -> None:
        if isinstance(message, Scan):
            self._governor.on_scan(message)
            self._reader.add(message)
        elif isinstance(message, Cloud):
            self._governor.on_cloud(message)
            self._reader.add(message)
        else:
            self._governor.on_odometry(message)
            self._history.add(message)
            # The controller commands nothing, so it is shown a car that does nothing.
            self._controller.on_odometry(Odometry(message.stamp, Pose(0.0, 0.0, 0.0), 0.0))

    def step(self, now: float, judged: bool) -> None:
        result = self._result
        for sweep in self._reader.take(now):
            self._hits = sweep.points()
            if judged and sweep.stamp >= self._probed + 0.9 / LOOKS:  # before the governor has seen it
                self._probed, free = sweep.stamp, self._governor.is_free(_behind_walls(sweep, self._vehicle))
                result.behind_walls += len(free)
                result.free_behind_walls += int(free.sum())
                result.hits.append(self._hits[:: len(self._hits) // 300 + 1])
        self._governor.on_controller(self._controller.step(now)[1])
        decision = self._governor.step(now)
        if decision.reference:
            self._controller.on_reference(decision.reference)
        if not judged:
            self._looked = now
            return
        result.seconds += 1 / self._vehicle.timing.rate
        if decision.state.reason.is_fault:
            self._stop(now, decision.state.reason)
        if now >= self._looked + 0.99 / LOOKS:
            metres = float(np.diff(np.interp([self._looked, now], result.rows[:, 0], self._driven))[0])
            self._looked, way = now, self._way(now)
            result.metres += metres
            if len(refused := way[~self._governor.is_free(way)]):
                result.blocked += metres
                if metres > 0.02 * self._vehicle.drive.forward / LOOKS and not decision.state.reason.is_fault:
                    gaps = np.linalg.norm(self._hits[:, None] - refused[:: len(refused) // 20 + 1], axis=2)
                    near = gaps.min(initial=math.inf) < self._vehicle.body.width / 2
                    self._stop(now, Reason.OBSTACLE if near else Reason.UNOBSERVED)
            elif now >= self._portrait:
                self._portrait = math.inf
                self._photograph(now, None)

    def _way(self, now: float) -> Array:
        poses = poses_at(self._result.rows, now + np.linspace(0, AHEAD, 8))
        return np.vstack([compose(pose, self._body)[:, :2] for pose in poses])

    def _stop(self, now: float, reason: Reason) -> None:
        if self._result.note(now, reason) and len(self._result.stops) <= SNAPSHOTS:
            self._photograph(now, reason)

    def _photograph(self, now: float, reason: Reason | None) -> None:
        pose, body = Pose(*poses_at(self._result.rows, np.array(now)).tolist()), self._vehicle.body
        reach, way, is_free = VIEW * (body.front + body.rear), self._way(now), self._governor.is_free
        offsets = reach * ((2 * np.arange(PIXELS) + 1) / PIXELS - 1)
        free = is_free(np.stack(np.meshgrid(pose.x + offsets, pose.y + offsets), axis=-1).reshape(-1, 2))
        picture = Snapshot(now, reason, pose, reach, free.reshape(PIXELS, PIXELS), self._hits, way, is_free(way))
        self._result.snapshots.append(picture)


def _behind_walls(sweep: Sweep, vehicle: Vehicle) -> Array:
    """Points a little beyond the near surfaces that are too long to be somebody's legs."""
    width, points, rays, length = vehicle.body.width, sweep.points(), sweep.rays[sweep.hit], sweep.length[sweep.hit]
    if len(points) < 2:
        return points[:0]
    breaks = np.append(True, np.hypot(*np.diff(points, axis=0).T) > 0.4 * width)
    firsts = np.flatnonzero(breaks)
    spans = np.hypot(*(np.maximum.reduceat(points, firsts) - np.minimum.reduceat(points, firsts)).T)
    wall = (spans[breaks.cumsum() - 1] > max(2.5 * width, 0.7)) & (length < 10 * width)
    return np.asarray((points + max(width / 3, 2 * vehicle.lidar.range_error) * rays[:, 2:])[wall])
