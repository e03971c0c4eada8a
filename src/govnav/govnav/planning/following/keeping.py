"""A path along the next part of a route: on its line where there is room, and else as near to it as will do."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from govnav.geometry import Array, Pose
from govnav.mapping.obstacles import body_clearance
from govnav.planning.following.corridor import GIVE, Corridor, Wishes, find_corridor
from govnav.planning.following.frenet import Frenet
from govnav.planning.following.line import SPEED
from govnav.planning.following.offsets import Bounds, offset_path
from govnav.planning.path import CURVATURE, YAW, assess, pose_of
from govnav.planning.pipeline import Draft, first_curvature, with_ends
from govnav.planning.rules import Rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import derive_tuning

STATION = 0.27
"""Turning radii between the stations at which the offset is chosen."""
SETTLING, QUICKEST = 0.3, 0.35
"""The least s of driving, and the least turning radii, over which an offset dies away by the factor e. A car whose
stops take more than a second takes that share of one."""
SLOW_ROOM = 0.7
"""The share of the least clearance that even a slow car likes to have besides."""
ZONE = 0.8
"""The share of the safe zone's width that is kept from walls. The governor bends a stop away from the rest."""
STAND_OFF = 1.5
"""Turning radii before what blocks the whole leeway at which the car waits, so that it can still steer round it."""
AFTER = 10
"""Stations beyond a slower vehicle to which the way must be open, for the car to pull in again."""
SHORTEST = 0.1
"""Turning radii below which a path is not worth driving."""


@dataclass(frozen=True, eq=False)
class Ahead:
    """The part of a leg that is planned for, in its `frame`: the `stations` from a `start` on, and what is known there.

    The start has this `offset` (m) and `angle` (rad). The car could have the `speeds` (m/s), and its last plan has the
    offsets `last`, or NaN. The last station is the leg's end if the car `arrives`.
    """

    frame: Frenet
    start: Start
    offset: float
    angle: float
    stations: Array
    speeds: Array
    last: Array
    arrives: bool


def stations_between(first: float, last: float, rules: Rules) -> Array:
    """Return evenly spaced arc lengths."""
    return np.linspace(first, last, max(math.ceil((last - first) / (STATION * rules.radius)), 4) + 1)


def speed_profile(frame: Frenet, stations: Array, speed: float, vehicle: Vehicle) -> Array:
    """Return the speeds (m/s) that the route, its bends and the acceleration allow a car that starts with this one."""
    drive, rows = vehicle.drive, frame.at(stations)
    limits = np.minimum(rows[:, SPEED], drive.forward if frame.direction > 0 else drive.reverse) ** 2
    limits = np.minimum(limits, drive.lateral_acceleration / (np.abs(rows[:, CURVATURE]) + 1e-9))
    limits[0], gained = speed**2, 2 * drive.acceleration * stations
    limits = np.minimum.accumulate(limits - gained) + gained
    return np.asarray(np.sqrt(np.maximum(np.minimum.accumulate((limits + gained)[::-1])[::-1] - gained, 0.0)))


def offsets_of(path: Array, frame: Frenet, stations: Array, spacing: float) -> Array:
    """Return how far (m) a path lies to the left of each station, or NaN where it is not beside it."""
    rows, places = path[::3], frame.at(stations)
    offsets = (rows[:, 0] + 1j * rows[:, 1]) - (places[:, :1] + 1j * places[:, 1:2])
    local = offsets * np.exp(-1j * places[:, YAW : YAW + 1])
    turns = rows[:, YAW] - places[:, YAW : YAW + 1]
    misses = np.where((np.abs(local.real) < 3 * spacing) & (np.cos(turns) > 0.5), np.abs(local), math.inf)
    pick = np.arange(len(stations)), misses.argmin(axis=1)
    beside = local[pick].imag - local[pick].real * np.tan(turns[pick])
    return np.where(misses[pick] < math.inf, frame.direction * beside, math.nan)


class LineKeeper:
    """Drafts paths that leave a line by at most the `leeway` (m), unless they start further out."""

    def __init__(self, vehicle: Vehicle, leeway: float) -> None:
        tuning = derive_tuning(vehicle)
        self._leeway, self._settling = leeway, SETTLING * max(tuning.stop_time, 1.0)
        self._top_speed, self._zone = vehicle.top_speed, ZONE * (tuning.fast_clearance - tuning.clearance)

    def draft(self, scene: Scene, ahead: Ahead, at_least: float, passing: Array | None = None) -> Draft | None:
        """Return a path as far as the way is open, or None if there is none that the car can steer.

        A path that ends before an obstacle leaves a stand-off, if it is then `at_least` so long (m). If the car is
        `passing`, the way must be wide enough for that speed (m/s) at each station.
        """
        rules, stations, scene = scene.rules, ahead.stations, self._with_ends(scene, ahead)
        corridor = self._corridor(scene, ahead, anywhere=False)
        count = len(corridor.way)
        if passing is not None:
            narrow = corridor.high - corridor.low < 2 * self._zone * (passing[:count] / self._top_speed) ** 2
            cut_off = count < len(stations) and np.any(passing[max(count - AFTER, 0) :])
            if cut_off or np.any(narrow & (passing[:count] > 0)):
                return None
        if count < len(stations):
            wanted = max(stations[max(count - 1, 0)] - STAND_OFF * rules.radius, stations[0] + at_least)
            count = min(int(np.searchsorted(stations, wanted, side="right")), count)
        if count < 2 or stations[count - 1] - stations[0] < SHORTEST * rules.radius:
            return None
        low, high, room = corridor.low[:count], corridor.high[:count], self._room(ahead.speeds, rules)[:count]
        # In a gap that has less than the room for both sides, the middle is best.
        rooms = (np.minimum(each, (high - low).clip(min=0.0) / 2) for each in (SLOW_ROOM * rules.least, room))
        need, wish = ((np.minimum(low + each, self._leeway), np.maximum(high - each, -self._leeway)) for each in rooms)
        give = GIVE * rules.least / 2
        scale = np.maximum(self._settling * ahead.speeds[:count], QUICKEST * rules.radius)
        start = ahead.offset, ahead.angle, first_curvature(ahead.start, ahead.frame.direction, rules)
        arrives = ahead.arrives and count == len(stations)
        bounds = Bounds((low - give, high + give), need, wish, scale)
        path, s = offset_path(ahead.frame, stations[:count], start, bounds, arrives, rules)
        path[:, YAW] += math.tau * round((ahead.start.yaw - path[0, YAW]) / math.tau)
        path[0, :3], line = ahead.start[:3], ahead.frame.at(s)
        # What goes wrong far ahead may look different from nearer.
        wrong = assess(path, scene.obstacles, rules, scene.ends)[:, 1] < -1.5 * GIVE * rules.least
        wrong |= path[:, CURVATURE] > 1.02 * np.maximum(line[:, CURVATURE], max(rules.left, path[0, CURVATURE]))
        wrong |= path[:, CURVATURE] < 1.02 * np.minimum(line[:, CURVATURE], min(-rules.right, path[0, CURVATURE]))
        if wrong.any():
            end, arrives = s[wrong.argmax()] - STAND_OFF * rules.radius, False
            if end - s[0] < max(at_least, rules.radius):
                return None
            path, line = path[s < end], line[s < end]
        return Draft(path, scene.ends, arrives, speeds=line[:, SPEED])

    def way_past(self, scene: Scene, ahead: Ahead, distance: float) -> Pose | None:
        """Return a pose about this far (m) ahead on a way that leads on, for a car that is free to manoeuvre first."""
        stations, way = ahead.stations, self._corridor(self._with_ends(scene, ahead), ahead, anywhere=True).way
        station = min(int(np.searchsorted(stations, stations[0] + distance)), len(stations) - 1)
        if len(way) < len(stations) and stations[len(way)] < stations[station] + STAND_OFF * scene.rules.radius:
            return None
        return pose_of(ahead.frame.beside(stations[[station]], way[[station]])[0])

    def _with_ends(self, scene: Scene, ahead: Ahead) -> Scene:
        """Let the clearance be as small as it is at the start and at a leg's end, near those."""
        rules, (x, y, yaw) = scene.rules, ahead.frame.at(ahead.stations[-1:])[0, :3].tolist()
        room = body_clearance(scene.obstacles, rules.body, x, y, yaw, rules.ample) if ahead.arrives else math.inf
        return with_ends(scene, ahead.start, x, y, max(room, 0.5 * rules.least))

    def _room(self, speeds: Array, rules: Rules) -> Array:
        """Return what (m) the safe zone needs beyond the least clearance, at these speeds (m/s)."""
        return np.maximum(self._zone * (speeds / self._top_speed) ** 2, SLOW_ROOM * rules.least)

    def _corridor(self, scene: Scene, ahead: Ahead, anywhere: bool) -> Corridor:
        rules, along = scene.rules, ahead.stations - ahead.stations[0]
        # The offsets that the car can steer to. Those outside the leeway are allowed while it cannot do better.
        straight, steered = ahead.offset + along * math.tan(ahead.angle), along**2 / (2 * rules.radius)
        least = np.full(len(along), min(-self._leeway, ahead.offset, (straight + steered).min()))
        most = np.full(len(along), max(self._leeway, ahead.offset, (straight - steered).max()))
        if not anywhere:
            slack = steered + np.minimum(along, rules.spacing)
            least, most = np.maximum(least, straight - slack), np.minimum(most, straight + slack)
        if ahead.arrives:
            reach = max(rules.position_tolerance, abs(ahead.offset) - along[-1] ** 2 / (8 * rules.radius))
            least[-1], most[-1] = max(least[-1], -reach), min(most[-1], reach)
        wishes = Wishes(least, most, self._room(ahead.speeds, rules), ahead.last)
        return find_corridor(scene, ahead.frame, ahead.stations, ahead.offset, wishes)
