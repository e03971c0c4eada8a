"""A closed tour of a building that a car can drive forwards, found on a lattice of positions and sixteen headings."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from govnav.errors import InputError
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import FREE, GridMap

PITCH = 0.14
"""m between the lattice's positions. It makes the tightest turn about 1.2 m in radius."""
LEAST_ROOM, EASY_ROOM = 0.45, 0.9
"""m from the line to a wall: the least, and that beyond which more is no better."""
STEP, SMOOTHING = 0.05, 0.35
"""m between the tour's points, and the standard deviation of the filter that rounds its corners."""
_MOVES = np.array([(1, 0), (2, 1), (1, 1), (1, 2)])
_MOVES = np.concatenate([_MOVES @ np.linalg.matrix_power([[0, 1], [-1, 0]], quarter) for quarter in range(4)])


def closed_tour(grid: GridMap, near: Pose, length: float) -> Array:
    """Return rows of (x, y) that begin `near` a place and lead back to it, after about `length` (m).

    Each leg goes to the place that is furthest from the tour so far, among those that leave enough for the way home.
    """
    places, graph = _lattice(grid, near)
    labels = connected_components(graph, connection="strong")[1]
    kept = np.flatnonzero(labels == np.bincount(labels).argmax())
    if len(kept) < 2:
        raise InputError(f"a car cannot drive a loop near ({near.x:g}, {near.y:g})")
    places, graph = places[kept], graph[kept][:, kept]
    home = int(np.hypot(*(places - near[:2]).T).argmin())
    homeward, to_home = _tree(graph.T, places, home)
    tour, left = [home], length * 1.04  # Rounding the corners shortens it.
    while left - to_home[tour[-1]] > 0.01 * length:
        outward, away = _tree(graph, places, tour[-1])
        spare = left - away - to_home
        options = np.flatnonzero((spare >= 0) & (away > 1.0))[::7]
        # A short rest cannot be used up, since every detour has a least length.
        options = options[(spare[options] < 0.01 * length) | (spare[options] > 0.15 * length)]
        if not len(options):
            break
        target = int(options[KDTree(places[tour]).query(places[options])[0].argmax()])
        tour, left = tour + _branch(outward, target)[-2::-1], left - away[target]
    points = places[tour + _branch(homeward, tour[-1])[1:]]
    along = np.r_[0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
    even = np.column_stack([np.interp(np.arange(0.0, along[-1], STEP), along, axis) for axis in points.T])
    rounds = math.ceil(0.8 * length / along[-1])  # A ring with no room to turn round is driven more than once.
    return ndimage.gaussian_filter1d(np.tile(even, (rounds, 1)), SMOOTHING / STEP, axis=0, mode="wrap")


def _lattice(grid: GridMap, near: Pose) -> tuple[Array, sparse.csr_array]:
    """Return each state's position, and the costs of going straight on from it or turning by one heading."""
    free, indoors = grid.cells == FREE, np.zeros(grid.cells.shape, np.bool_)
    indoors[ndimage.find_objects((~free).astype(np.int8))[0]] = True  # Some maps call the outdoors free.
    room = ndimage.distance_transform_edt(np.pad(free & indoors, 1))[1:-1, 1:-1].T * grid.resolution
    room = room[np.ix_(*(np.arange(0, side, PITCH / grid.resolution).astype(int) for side in room.shape))]
    room = np.pad(room - grid.resolution / 2, (0, 4))  # A move beyond any edge ends in this rim.
    parts, cells = ndimage.label(room >= LEAST_ROOM)[0], np.argwhere(room >= LEAST_ROOM)
    nearest = cells[np.hypot(*(cells * PITCH - grid.origin.inverse().compose(near)[:2]).T).argmin()]
    cells = np.argwhere(parts == parts[tuple(nearest)])
    numbers = np.full(room.shape, -1)
    numbers[tuple(cells.T)] = np.arange(len(cells))
    toll = 1 + 4 * np.maximum(1 - room[tuple(cells.T)] / EASY_ROOM, 0.0)
    edges = []
    for heading, turn in np.ndindex(16, 3):
        onward = (heading + turn - 1) % 16
        move = _MOVES[heading] + _MOVES[onward] * (onward != heading)
        ends = numbers[tuple((cells + move).T)]
        starts = np.flatnonzero((ends >= 0) & (numbers[tuple((cells + _MOVES[heading]).T)] >= 0))
        costs = np.hypot(*move) * toll[starts] * (1.0 if onward == heading else 1.5)
        edges.append((costs, 16 * starts + heading, 16 * ends[starts] + onward))
    costs, starts, ends = map(np.concatenate, zip(*edges, strict=True))
    graph = sparse.csr_array((costs, (starts.astype(np.int32), ends.astype(np.int32))), shape=(16 * len(cells),) * 2)
    return np.repeat(transform(grid.origin, cells * PITCH), 16, axis=0), graph


def _tree(graph: sparse.csr_array, places: Array, root: int) -> tuple[NDArray[np.int32], Array]:
    """Return each state's next on the cheapest way to the root, and that way's length (m)."""
    parents = dijkstra(graph, indices=root, return_predecessors=True)[1]
    parents[root] = root
    lengths, above = np.hypot(*(places - places[parents]).T), parents
    while (above != root).any():
        lengths, above = lengths + lengths[above], above[above]
    return parents, lengths


def _branch(parents: NDArray[np.int32], state: int) -> list[int]:
    states = [state]
    while parents[states[-1]] != states[-1]:
        states.append(int(parents[states[-1]]))
    return states
