"""Things that move, found by where the lidar sees something that it has just seen through. Nothing here is trusted."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.returns import DROPOUTS
from govnav.perception.sweep import Sweep
from govnav.vehicle import Vehicle

PERIOD = 0.09
"""s between the sweeps of a lidar that are looked at."""
HISTORY = 0.75
"""s of them that are kept, and over which a velocity is fitted."""
COASTING = 1.5
"""s for which something that is out of sight is taken to go on."""
SLOWEST, FASTEST = 0.2, 3.0
"""m/s of what is tracked. A faster car also tracks what it could overtake."""
OVERTAKEN = 0.8
"""The share of its top speed below which that is."""
GAP, LARGEST, SMALLEST = 0.25, 1.2, 0.15
"""m: the widest gap within one thing, as between legs; its largest size, for a small car; and its least radius."""
ROUGH = 0.08
"""The share of the range by which neighbouring hits may lie apart on a rough wall that is met at a glance."""
EDGE_ON = 0.97
"""The cosine of the angle to the beams within which a run of hits is no thing of its own."""
X, Y, RADIUS, FIRST, LAST = range(5)
"""The columns of a blob: a short run of hits, and its first and last beams."""
NO_MOVERS = np.zeros((0, 5))


def largest_mover(vehicle: Vehicle) -> float:
    """Return the size (m) up to which something may be a person, a cart or another such vehicle."""
    return max(LARGEST, 1.5 * vehicle.body.width)


class _Look(NamedTuple):
    """A sweep at the time of its middle. A point that it hit may seem `shift` (m) and `turn` (rad) away to another."""

    stamp: float
    rays: Array
    length: Array
    hit: NDArray[np.bool_]
    increment: float
    shift: float
    turn: float
    blobs: Array


@leaf
def _is_edge_on(length: Array, first: int, last: int, size: float) -> bool:
    """Return whether a run of hits lies along its beams. A dropout cuts such pieces off a wall that is grazed."""
    return bool(abs(length[last] - length[first]) > EDGE_ON * size)


@kernel
def _find_blobs(rays: Array, length: Array, hit: NDArray[np.bool_], largest: float, reach: float) -> Array:
    blobs, count, first, last, hits = np.empty((len(rays) // 2 + 1, 5)), 0, -1, -1, 0
    x0 = y0 = x1 = y1 = 0.0
    for i in range(len(rays) + 1):
        if i < len(rays) and not hit[i]:
            continue
        x = y = math.inf
        if i < len(rays):
            x, y = rays[i, 0] + length[i] * rays[i, 2], rays[i, 1] + length[i] * rays[i, 3]
        if (
            first < 0
            or i - last > 3 * DROPOUTS + GAP * len(rays) / (6 * length[last])
            or math.hypot(x - x1, y - y1) > max(GAP, ROUGH * length[last])
        ):
            across = math.hypot(x1 - x0, y1 - y0)
            if (
                hits >= 3
                and across < largest
                and length[first] < reach
                and not _is_edge_on(length, first, last, across)
            ):
                blob = blobs[count]
                blob[X], blob[Y], blob[RADIUS] = (x0 + x1) / 2, (y0 + y1) / 2, max(across / 2, SMALLEST)
                blob[FIRST], blob[LAST] = first, last
                count += 1
            first, x0, y0, hits = i, x, y, 0
        last, x1, y1, hits = i, x, y, hits + 1
    return blobs[:count]


@leaf
def _sees_through(look: _Look, x: float, y: float) -> bool:
    """Return whether the beams that could have hit a point went on beyond it."""
    beams, place, distance = len(look.rays), len(look.rays) / 2, 0.0
    for _ in range(2):
        beam = min(max(int(place), 0), beams - 1)
        ray = look.rays[beam]
        along, across = (x - ray[0]) * ray[2] + (y - ray[1]) * ray[3], (y - ray[1]) * ray[2] - (x - ray[0]) * ray[3]
        place, distance = beam + math.atan2(across, along) / look.increment, math.hypot(along, across)
    spread = (look.shift / max(distance, 1e-6) + look.turn) / abs(look.increment)
    if not (spread < place < beams - 1 - spread):
        return False
    passed = 0
    for beam in range(math.floor(place - spread), math.ceil(place + spread) + 1):
        if look.hit[beam] and look.length[beam] < distance + look.shift:
            return False
        passed += look.length[beam] > distance + look.shift
    return bool(passed > 1.2 * spread)


@leaf
def _is_missing(blob: Array, own: _Look, other: _Look) -> bool:
    """Return whether another sweep saw through a good part of a blob."""
    tried = missing = 0
    for beam in range(int(blob[FIRST]), int(blob[LAST]) + 1, int(blob[LAST] - blob[FIRST]) // 8 + 1):
        if own.hit[beam]:
            ray, length = own.rays[beam], own.length[beam]
            tried, missing = (
                tried + 1,
                missing + _sees_through(other, ray[0] + length * ray[2], ray[1] + length * ray[3]),
            )
    return missing >= max(2, 0.35 * tried)


@leaf
def _nearest(blobs: Array, x: float, y: float, reach: float) -> int:
    nearest = -1
    for index in range(len(blobs)):
        distance = math.hypot(blobs[index, X] - x, blobs[index, Y] - y)
        if distance < reach:
            nearest, reach = index, distance
    return nearest


@kernel
def _have_moved(new: _Look, old: _Look, fastest: float) -> NDArray[np.bool_]:
    """Return which new blobs stand where nothing did, or are the nearest to one that has gone."""
    moved = np.zeros(len(new.blobs), np.bool_)
    for index in range(len(moved)):
        moved[index] = _is_missing(new.blobs[index], new, old)
    for blob in old.blobs:
        heir = _nearest(new.blobs, blob[X], blob[Y], fastest * (new.stamp - old.stamp))
        if heir >= 0 and not moved[heir] and _is_missing(blob, old, new):
            moved[heir] = True
    return moved


@kernel
def _closest(blobs: Array, x: float, y: float, reach: float) -> int:
    return _nearest(blobs, x, y, reach)


@kernel
def _is_empty(look: _Look, x: float, y: float) -> bool:
    return _sees_through(look, x, y)


@dataclass
class _Track:
    """Rows of (stamp, x, y) where something was seen, oldest first, and when it was last shown to have moved."""

    seen: list[tuple[float, ...]]
    radius: float
    moved_at: float
    state: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    is_moving: bool = False

    def at(self, stamp: float) -> tuple[float, float, float, float]:
        """Return (x, y) and the velocity."""
        (x, y, vx, vy), ahead = self.state, stamp - self.seen[-1][0]
        return x + vx * ahead, y + vy * ahead, vx, vy

    def fit(self, fastest: float) -> None:
        """Fit a straight walk to the last sightings."""
        self.seen = (
            self.seen[-2:]
            if len(recent := [row for row in self.seen if row[0] > self.seen[-1][0] - HISTORY]) < 2
            else recent
        )
        rows = np.array(self.seen)
        times, places = rows[:, 0] - rows[:, 0].mean(), rows[:, 1:] - rows[:, 1:].mean(axis=0)
        velocity = times @ places / max(times @ times, 1e-6)
        speed, scatter = math.hypot(*velocity), np.abs(places - np.outer(times, velocity)).max()
        self.state = (*(rows[:, 1:].mean(axis=0) + times[-1] * velocity).tolist(), *velocity.tolist())
        steady = len(rows) >= 3 and scatter < 0.25 * speed * (times[-1] - times[0]) + 0.01
        self.is_moving = bool((steady or self.is_moving) and SLOWEST < speed < fastest)


class Tracker:
    """Follows what moves, in the frame of the sweeps."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._epoch = vehicle, 0
        self._largest, self._fastest = largest_mover(vehicle), max(FASTEST, OVERTAKEN * vehicle.top_speed)
        self._reach = max(8.0, 4 * vehicle.top_speed, 5 * vehicle.body.front)
        self._looks: defaultdict[int, deque[_Look]] = defaultdict(deque)
        self._tracks: list[_Track] = []
        # Compile the kernels now, and not when someone first walks by.
        look = self._look(Sweep(0.0, np.zeros((2, 4)), np.ones(2), np.zeros(2, np.bool_), 1.0, 0))
        _have_moved(look, look, 1.0)
        _closest(look.blobs, 0.0, 0.0, 1.0)
        _is_empty(look, 0.0, 0.0)

    @property
    def is_following(self) -> bool:
        """Whether anything has lately been seen to move."""
        return bool(self._tracks)

    def movers(self, now: float) -> Array:
        """Return rows of (x, y, velocity along x and y, radius)."""
        rows = [
            (*each.at(now), each.radius)
            for each in self._tracks
            if each.is_moving and abs(now - each.seen[-1][0]) < COASTING
        ]
        return np.array(rows) if rows else NO_MOVERS

    def add(self, sweep: Sweep) -> list[slice]:
        """Take a sweep, and return the beams that hit what moves. One that comes soon after the last is passed over."""
        looks = self._looks[sweep.lidar]
        if sweep.epoch != self._epoch or (looks and sweep.stamp < looks[-1].stamp - HISTORY):
            self._epoch, self._tracks = sweep.epoch, []
            self._looks.clear()
            return []
        if looks and sweep.stamp + abs(sweep.duration) / 2 < looks[-1].stamp + PERIOD:
            return []
        look = self._look(sweep)
        while looks and looks[0].stamp < look.stamp - HISTORY:
            looks.popleft()
        moved = np.zeros(len(look.blobs), np.bool_)
        for old in {0, max(len(looks) - 2, 0)} if looks and len(look.blobs) else ():
            moved |= _have_moved(look, looks[old], self._fastest)
        beams = self._follow(look, moved, looks) if self._tracks or moved.any() else []
        looks.append(look)
        return beams

    def _look(self, sweep: Sweep) -> _Look:
        odometry, lidar = self._vehicle.odometry, self._vehicle.lidars[sweep.lidar]
        shift = 0.03 + lidar.range_error + 2 * (odometry.position_error + sweep.position_slack)
        turn = 2 * (odometry.heading_error + sweep.heading_slack)
        hit = sweep.hit if sweep.dark is None else sweep.hit & ~sweep.dark
        blobs = _find_blobs(sweep.rays, sweep.length, hit, self._largest, self._reach)
        stamp = sweep.stamp + abs(sweep.duration) / 2
        return _Look(stamp, sweep.rays, sweep.length, hit, sweep.increment, shift, turn, blobs)

    def _follow(self, look: _Look, moved: NDArray[np.bool_], earlier: deque[_Look]) -> list[slice]:
        """Give each track its blob, and start a track for each other blob that has moved."""
        owners: dict[int, _Track] = {}
        for track in self._tracks:
            unseen = abs(look.stamp - track.seen[-1][0])
            index = _closest(look.blobs, *track.at(look.stamp)[:2], track.radius + GAP / 2 + unseen / 2)
            if index >= 0 and index not in owners and (unseen < 3 * PERIOD or moved[index] or not earlier):
                owners[index] = track
        for index in np.flatnonzero(moved).tolist():
            if index not in owners:
                owners[index] = _Track(_trace_back(look, index, earlier, self._fastest), 0.0, look.stamp)
                self._tracks.append(owners[index])
        for index, track in owners.items():
            x, y, radius = look.blobs[index, :FIRST].tolist()
            track.seen = sorted([*track.seen, (look.stamp, x, y)])
            track.radius, track.moved_at = (
                max(radius, 0.9 * track.radius),
                look.stamp if moved[index] else track.moved_at,
            )
            track.fit(self._fastest)
        self._tracks = [each for each in self._tracks if _is_alive(each, look)]
        return [slice(int(look.blobs[i, FIRST]), int(look.blobs[i, LAST]) + 1) for i in owners if owners[i].is_moving]


def _is_alive(track: _Track, look: _Look) -> bool:
    """Return whether a track has lately moved, and is in sight or may be hidden where it should be."""
    unseen = look.stamp - track.seen[-1][0]
    if unseen >= COASTING or track.seen[-1][0] - track.moved_at >= HISTORY:
        return False
    return unseen < 3 * PERIOD or not _is_empty(look, *track.at(look.stamp)[:2])


def _trace_back(look: _Look, index: int, earlier: deque[_Look], fastest: float) -> list[tuple[float, ...]]:
    """Return where a blob was in the sweeps before, for as long as there is one within a step."""
    seen = [(look.stamp, *look.blobs[index, :RADIUS].tolist())]
    for old in reversed(earlier):
        stamp, x, y = seen[-1]
        if (found := _closest(old.blobs, x, y, fastest * (stamp - old.stamp))) < 0:
            break
        seen.append((old.stamp, *old.blobs[found, :RADIUS].tolist()))
    return seen[:0:-1]
