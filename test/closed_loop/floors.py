"""Small worlds, drawn as boxes of (x from, y from, x to, y to), and drives through them."""

import numpy as np

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.vehicle_file import load_vehicle
from govnav_sim.case import Case
from govnav_sim.loop import simulate
from govnav_sim.options import BoundKind, Options

CAR = load_vehicle()
CELL = 0.05


def drawn(size, *boxes, value=100):
    """Return a grid of this size (m), with `value` in the boxes."""
    cells = np.zeros((round(size[1] / CELL), round(size[0] / CELL)), np.int8)
    for left, bottom, right, top in (np.round(np.array(box) / CELL).astype(int) for box in boxes):
        cells[bottom:top, left:right] = value
    return GridMap(cells, CELL, Pose(0.0, 0.0, 0.0))


def floor(folder, size, *boxes):
    """Write a world with walls round it, and return its file."""
    cells = np.pad(drawn(size, *boxes).cells, 2, constant_values=100)
    save_map(GridMap(cells, CELL, Pose(-2 * CELL, -2 * CELL, 0.0)), folder / "floor.yaml")
    return folder / "floor.yaml"


def drive(world, start, goal, vehicle=CAR, limit=40.0, observers=(), **case):
    options = Options(vehicle, bound=BoundKind.LYAPUNOV, rehearsal_period=None)
    return simulate(Case("errand", world, Pose(*start), goal, limit, **case), options, observers=observers)


def outline(run, body=CAR.body):
    """Return x and y of points round the true body, with a row for each tick."""
    _, x, y, yaw = run.trajectory.T[:4]
    along, across = np.meshgrid(np.linspace(-body.rear, body.front, 7), np.linspace(-0.5, 0.5, 3) * body.width)
    points = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * (along + 1j * across).ravel()
    return points.real, points.imag


def is_in(run, box):
    """Return at which ticks the body is in a box."""
    x, y = outline(run)
    return ((x > box[0]) & (y > box[1]) & (x < box[2]) & (y < box[3])).any(axis=1)


def stops(run):
    """Return how often the car came to rest before its end."""
    moving = np.abs(run.trajectory[:, 5]) > 0.05
    return int((np.diff(moving.astype(int)) > 0).sum()) - 1
