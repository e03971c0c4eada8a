"""How well a drive kept to its route, measured from the true trajectory and the route as it was given."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from govnav.geometry import Array
from govnav.planning import Route
from govnav.planning.following.tour import leeway
from govnav.vehicle import Vehicle

_STATIONS_PER_WIDTH = 60  # of the body: 5 mm apart for a 1:10 car, so a distance is overstated by at most 2.5 mm
_MOST_STATIONS = 2_000_000
_REACH = 3.0  # turning radii along the line, either way, within which the car's next place is sought
_ROUNDING = 0.8  # turning radii beyond the leeway, which the planner may use to round a corner and to track the line
_SHORT_BY = 0.5  # turning radii by which the last lap may fall short, and more if the car began beside the line


@dataclass(frozen=True)
class Adherence:
    """`lap_times` (s) has an entry for each lap that was completed, and is None unless the route is a loop.

    `usual` (m) is the distance from the line that the rear axle kept within for 95% of the way, and `furthest` the
    greatest, which it reached at `furthest_at` (x, y). `missed` (m) is the greatest distance from the line to the car's
    track, which is at `missed_at`. All count from where the car joined the line, and are None if it never did.
    """

    lap_times: tuple[float, ...] | None
    usual: float | None = None
    furthest: float | None = None
    furthest_at: tuple[float, float] | None = None
    missed: float | None = None
    missed_at: tuple[float, float] | None = None

    def figures(self) -> dict[str, Any]:
        """Return the findings, for result.json."""
        return {
            "laps": None if self.lap_times is None else len(self.lap_times),
            "lap_times": None if self.lap_times is None else [round(seconds, 2) for seconds in self.lap_times],
            "off_line_95": None if self.usual is None else round(self.usual, 3),
            "off_line_max": None if self.furthest is None else round(self.furthest, 3),
        }


def line_of(route: Route) -> Array:
    """Return the route's points, with the first again at the end if it is a loop."""
    return route.points if route.laps is None else np.vstack([route.points, route.points[:1]])


def spaced(points: Array, spacing: float) -> list[int]:
    """Return the indices of the ends and of points at least `spacing` (m) apart, which leaves out pauses and noise."""
    kept, rows = [0], points.tolist()
    for index, point in enumerate(rows):
        if math.dist(point, rows[kept[-1]]) >= spacing:
            kept.append(index)
    return kept if kept[-1] == len(rows) - 1 else [*kept, len(rows) - 1]


def measure_adherence(route: Route, trajectory: Array, vehicle: Vehicle) -> Adherence:
    """Compare rows of (t, x, y, yaw, ...) with the route's points, before any smoothing."""
    step, radius = vehicle.body.width / _STATIONS_PER_WIDTH, _radius(vehicle)
    line = line_of(route)
    # Samples at equal distances, so that standing counts for nothing.
    driven = _arc_lengths(trajectory[:, 1:3])
    samples = trajectory[np.unique(np.searchsorted(driven, np.r_[np.arange(0, driven[-1], 10 * step), driven[-1]]))]
    stations = _resample(line[spaced(line, vehicle.body.width)], step)
    distances = KDTree(_resample(line, step)).query(samples[:, 1:3])[0]
    joined = _joined_at(stations, samples, distances, vehicle)
    ring = None if route.laps is None else _ring(route, vehicle, 5 * step)
    lap_times = None if ring is None else _lap_times(ring, samples, joined, radius)
    if joined is None:
        return Adherence(lap_times)
    track, distances = samples[:, 1:3], distances[joined:]
    if ring is None:
        owed = _onwards(_onwards(stations, track[0], vehicle), track[joined], vehicle)
    else:  # A single lap ends where the car began, which may be a little before it joined the line.
        owed = np.roll(ring, -int(np.hypot(*(ring - track[joined]).T).argmin()), axis=0)
        lengths = _arc_lengths(owed)
        owed = owed[lengths <= max(lengths[-1] - _REACH * radius, 0.0)]
    gaps = KDTree(track).query(owed[::5])[0]
    usual = float(np.percentile(distances, 95))
    return Adherence(lap_times, usual, *_worst(distances, track[joined:]), *_worst(gaps, owed[::5]))


def find_departure(route: Route, found: Adherence, vehicle: Vehicle) -> str | None:
    """Return how a drive that the planner is content with failed to keep to its route, if it did."""
    done, allowed = len(found.lap_times or ()), leeway(vehicle)
    if route.laps is not None and done < (1 if math.isinf(route.laps) else route.laps):
        return f"the car drove {done} whole laps of {route.laps:g}"
    for distance, place, text in (
        (found.furthest, found.furthest_at, "the car was {:.2f} m off the line"),
        (found.missed, found.missed_at, "the car missed the line by {:.2f} m"),
    ):
        if distance and place and distance > allowed + _ROUNDING * _radius(vehicle):
            return f"at ({place[0]:.2f}, {place[1]:.2f}) {text.format(distance)}; goal.leeway is {allowed:.2f} m"
    return None


def _worst(distances: Array, places: Array) -> tuple[float, tuple[float, float]]:
    x, y = places[distances.argmax()].tolist()
    return float(distances.max()), (x, y)


def _onwards(stations: Array, place: Array, vehicle: Vehicle) -> Array:
    """Return the stations from where they first come about as near to a place as they ever do."""
    distances = np.hypot(*(stations - place).T)
    return stations[np.argmax(distances <= distances.min() + vehicle.body.width / 3) :]


def _radius(vehicle: Vehicle) -> float:
    return 1 / min(vehicle.max_curvature)


def _ring(route: Route, vehicle: Vehicle, step: float) -> Array:
    """Return stations once round a loop, without what its recording has of a second lap."""
    stations = _resample(route.points[spaced(route.points, vehicle.body.width)], step)
    late = 3 * len(stations) // 4
    gaps = np.hypot(*(stations[late:] - stations[0]).T)
    end = late + int(gaps.argmin()) + 1 if gaps.min() < _radius(vehicle) else len(stations)
    return _resample(np.vstack([stations[:end], stations[:1]]), step)


def _joined_at(stations: Array, samples: Array, distances: Array, vehicle: Vehicle) -> int | None:
    """Return the first sample at which the car is on the line and moves along it, and does not merely cross it."""
    if len(samples) < 2 or len(stations) < 2:
        return None
    tangents = _bearings(stations)[KDTree(stations).query(samples[:, 1:3])[1]]
    along = np.cos(_bearings(samples[:, 1:3]) - tangents) > math.cos(math.pi / 6)
    found = np.flatnonzero(along & (distances < vehicle.body.width / 3))
    return int(found[0]) if len(found) else None


def _lap_times(stations: Array, samples: Array, joined: int | None, radius: float) -> tuple[float, ...]:
    """Return the time of each whole round of the closed line, from the place on it that is beside the start."""
    count, length = len(stations) - 1, _arc_lengths(stations)[-1]
    if count < 2 or joined is None:
        return ()
    ring, tangents, per_metre = stations[:-1] @ (1, 1j), _bearings(stations)[:-1], count / length
    places, bearings = samples[:, 1:3] @ (1, 1j), _bearings(samples[:, 1:3])
    reach = min(math.ceil(_REACH * radius * per_metre), count // 4)

    def nearest(among: np.ndarray, sample: int) -> int:
        """Where the line passes a place more than once, the car is on the pass that leads its way."""
        against = 1 - np.cos(tangents[among % count] - bearings[sample])
        return int(among[np.argmin(np.abs(ring[among % count] - places[sample]) + against * radius / 4)])

    # The car's place is surest where it joined the line, so it is traced from there, both on and back.
    progress, around = np.full(len(samples), nearest(np.arange(count), joined)), np.arange(-reach, reach + 1)
    for sample in range(joined + 1, len(samples)):
        progress[sample] = nearest(progress[sample - 1] + around, sample)
    for sample in reversed(range(joined)):
        progress[sample] = nearest(progress[sample + 1] + around, sample)
    done = np.maximum.accumulate(progress - np.minimum.accumulate(progress))
    short_by = _SHORT_BY * radius + 2 * abs(ring[progress[0] % count] - places[0])
    laps = int((done[-1] + min(short_by * per_metre, count / 2)) // count)
    marks = np.minimum(count * np.arange(laps + 1), done[-1])
    return tuple(np.diff(samples[np.maximum(np.searchsorted(done, marks), 1), 0]).tolist())


def _arc_lengths(points: Array) -> Array:
    return np.r_[0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]


def _bearings(points: Array) -> Array:
    x, y = np.gradient(points, axis=0).T
    return np.arctan2(y, x)


def _resample(points: Array, step: float) -> Array:
    lengths = _arc_lengths(points)
    wanted = np.linspace(0, lengths[-1], min(math.ceil(lengths[-1] / step), _MOST_STATIONS) + 1)
    return np.column_stack([np.interp(wanted, lengths, axis) for axis in points.T])
