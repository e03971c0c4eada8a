"""Draws the maps in this folder from boxes and discs, and routes. Run it to make them again: python maps/draw.py"""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.planning import Route
from govnav.route_file import save_route
from govnav_sim.terrain_file import Heights, Overhang, Patch


class Floor:
    """A walled rectangle from (0, 0) to (length, width), in metres."""

    def __init__(self, length: float, width: float, resolution: float = 0.05) -> None:
        self._resolution, self._wall = resolution, 4 * resolution
        rows, columns = round(width / resolution) + 8, round(length / resolution) + 8
        self._y, self._x = (np.mgrid[:rows, :columns] + 0.5) * resolution - self._wall
        self._solid = (self._x < 0) | (self._x > length) | (self._y < 0) | (self._y > width)
        self.heights: Heights | None = None

    def box(self, x: float, y: float, length: float, width: float, yaw: float = 0.0) -> None:
        """Add a box centred on (x, y)."""
        local = (self._x - x + 1j * (self._y - y)) * np.exp(-1j * yaw)
        self._solid |= (abs(local.real) <= length / 2 + 1e-9) & (abs(local.imag) <= width / 2 + 1e-9)

    def wall(self, x0: float, y0: float, x1: float, y1: float) -> None:
        """Add a wall between two points."""
        length, yaw = math.hypot(x1 - x0, y1 - y0), math.atan2(y1 - y0, x1 - x0)
        self.box((x0 + x1) / 2, (y0 + y1) / 2, length, self._wall, yaw)

    def disc(self, x: float, y: float, radius: float) -> None:
        """Add a disc."""
        self._solid |= np.hypot(self._x - x, self._y - y) <= radius

    def walls_beside(self, line: np.ndarray, width: float) -> None:
        """Add a wall on each side of a closed line of dense points, which leaves a lane of this width."""
        distance = KDTree(line).query(np.stack([self._x, self._y], axis=-1), distance_upper_bound=width)[0]
        self._solid |= (distance >= width / 2) & (distance < width / 2 + self._wall)

    def grid(self) -> GridMap:
        """Return the map."""
        return GridMap(self._solid.astype(np.int8) * 100, self._resolution, Pose(-self._wall, -self._wall, 0.0))


def corridor() -> Floor:
    """A cluttered corridor, 4.5 m wide, with two bends."""
    floor = Floor(18, 10)
    floor.box(3.25, 7.25, 6.5, 5.5)
    floor.box(14.75, 2.75, 6.5, 5.5)
    for post in [(3.6, 3.0, 0.4), (6.2, 1.0, 0.35), (9.9, 4.6, 0.45), (7.3, 7.0, 0.3), (13.0, 8.6, 0.4)]:
        floor.disc(*post)
    for post in [(2.4, 0.5, 0.2), (15.4, 6.2, 0.3), (10.4, 9.4, 0.25), (7.4, 3.1, 0.3)]:
        floor.disc(*post)
    for crate in [(10.3, 1.2, 1.3, 0.8, 0.7), (6.6, 4.4, 0.7, 0.7, 0.0), (7.9, 9.0, 1.1, 0.7, 0.5)]:
        floor.box(*crate)
    floor.box(11.6, 5.7, 0.6, 0.9, -0.3)
    return floor


def rooms() -> Floor:
    """Four rooms on a 1.6 m passage, with doors 1 m wide."""
    floor = Floor(12, 9)
    for y, doors in ((3.6, (3.5, 9.0)), (5.4, (1.5, 8.0))):
        edges = [0, *(edge for door in doors for edge in (door, door + 1)), 12]
        for x0, x1 in zip(edges[::2], edges[1::2], strict=True):
            floor.wall(x0, y, x1, y)
    floor.wall(6, 0, 6, 3.6)
    floor.wall(6, 5.4, 6, 9)
    for desk in [(1.2, 3.0, 1.6, 0.8), (7.0, 0.9, 0.8, 1.6), (4.6, 8.4, 1.8, 0.8), (11.4, 6.3, 0.8, 1.2)]:
        floor.box(*desk)
    return floor


def car_park() -> Floor:
    """An aisle between two rows of parked 1:10 cars, with one bay free."""
    floor = Floor(8, 4, 0.025)
    for bay in range(11):
        floor.box(1.0 + 0.6 * bay, 3.6, 0.31, 0.58)
        if bay not in (6, 7):
            floor.box(1.0 + 0.6 * bay - 0.25 * (bay > 7) + 0.25 * (bay < 6), 0.4, 0.31, 0.58)
    return floor


def hall() -> Floor:
    """An empty hall, wider than a small lidar can see across."""
    return Floor(40, 26, 0.1)


def yard() -> Floor:
    """A yard of sheds and trees, for a vehicle the size of a golf cart."""
    floor = Floor(60, 36, 0.1)
    for shed in [(18, 5, 10, 7, 0), (30, 24, 14, 8, 0.2), (46, 9, 6, 2.5, 1.0), (9, 28, 6, 2.5, 0)]:
        floor.box(*shed)
    for tree in [(14, 17, 0.6), (31, 10, 0.8), (42, 17, 0.5), (52, 22, 0.7), (44, 31, 0.6), (20, 31, 0.5)]:
        floor.disc(*tree)
    return floor


def depot() -> Floor:
    """A road between kerbs with a table in it, and a ramp of 1 in 12 up to a loading dock with a bay cut out of it."""
    floor = Floor(36, 14, 0.1)
    kerbs = [Patch(x=10.6, y=y, length=21.2, width=2.0, height=0.15) for y in (1.0, 13.0)]
    kerbs.append(Patch(x=10.0, y=10.2, length=4.0, width=1.0, height=0.15))
    legs = [Patch(x=x, y=y, length=0.08, width=0.08, height=0.68) for x in (7.6, 8.4) for y in (6.4, 8.6)]
    ramp = Patch(x=17.6, y=7.0, length=7.2, width=4.5, height=0.3, slope=1 / 12)
    dock = [
        Patch(x=x, y=y, length=length, width=width, height=0.6)
        for x, y, length, width in [(23.6, 7.0, 4.8, 14.0), (27.75, 11.0, 3.5, 6.0), (32.75, 7.0, 6.5, 14.0)]
    ]
    table = Overhang(x=8.0, y=7.5, length=1.0, width=2.4, bottom=0.68, top=0.76)
    floor.heights = Heights(ground=(*kerbs, *legs, ramp, *dock), overhangs=(table,))
    for post in [(4.0, 1.0, 0.15), (12.0, 1.0, 0.15), (6.0, 13.0, 0.15), (16.0, 13.0, 0.15)]:
        floor.disc(*post)
    for crate in [(23.5, 12.6, 1.2, 1.0, 0.0), (23.8, 2.0, 1.2, 1.0, 0.3), (34.6, 12.4, 1.2, 1.6, 0.0)]:
        floor.box(*crate)
    return floor


def _circuit_line(count: int) -> np.ndarray:
    knots = [(8.0, 2.5), (14.0, 2.5), (20.0, 2.5), (25.0, 2.9), (27.5, 6.0), (27.2, 11.5), (24.0, 13.6), (20.8, 11.6)]
    knots += [(18.5, 8.2), (15.0, 7.6), (12.0, 10.6), (8.5, 13.3), (4.2, 12.6), (2.5, 8.0), (3.8, 3.7), knots[0]]
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(knots, axis=0).T))]
    return np.asarray(CubicSpline(along, knots, bc_type="periodic")(np.linspace(0, along[-1], count, endpoint=False)))


def circuit() -> Floor:
    """A race track for 1:10 cars, 2.8 m wide and 70 m long."""
    floor = Floor(30, 16)
    floor.walls_beside(_circuit_line(1500), 2.8)
    return floor


def lap() -> Route:
    """The circuit's centre line, with a point about every 0.5 m."""
    return Route(_circuit_line(150).round(3))


def delivery() -> Route:
    """A way through the depot, round the table and the bay, with a point about every 0.5 m."""
    knots = [(2.5, 7.0), (3.5, 6.9), (8.0, 4.8), (13.0, 6.7), (15.0, 7.0), (18.0, 7.0), (21.0, 7.0), (23.0, 7.6)]
    knots += [(25.5, 9.7), (27.8, 10.2), (30.2, 9.6), (32.2, 7.5), (33.0, 6.0)]
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(knots, axis=0).T))]
    return Route(CubicSpline(along, knots, bc_type="natural")(np.linspace(0, along[-1], 70)).round(3))


def patrol() -> Route:
    """A loop through the corridor's upper half, with a point about every 0.25 m."""
    knots = [(8.5, 5.6), (8.6, 4.2), (9.8, 3.2), (10.95, 4.3), (10.6, 5.8), (11.7, 7.0), (13.6, 7.1), (15.4, 7.1)]
    knots += [(16.2, 7.45), (16.52, 8.22), (16.2, 9.0), (15.4, 9.35), (13.0, 9.5)]
    knots += [(10.8, 8.55), (9.1, 7.4), knots[0]]
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(knots, axis=0).T))]
    points = CubicSpline(along, knots, bc_type="periodic")(np.linspace(0, along[-1], 96, endpoint=False))
    return Route(gaussian_filter1d(points, 1.7, axis=0, mode="wrap").round(3))


MAPS: tuple[Callable[[], Floor], ...] = (corridor, rooms, car_park, hall, yard, depot, circuit)

if __name__ == "__main__":
    for draw in MAPS:
        drawn, path = draw(), Path(__file__).with_name(f"{draw.__name__}.yaml")
        save_map(drawn.grid(), path)
        if drawn.heights:
            path.write_text(path.read_text() + drawn.heights.as_yaml())
    for route in (patrol, delivery, lap):
        save_route(Path(__file__).parent / "routes" / f"{route.__name__}.csv", route())
