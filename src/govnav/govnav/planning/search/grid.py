"""Grid A* for a disc, with a cost for passing close to obstacles and through slow zones.

It runs from the goal, and can be resumed until any cell is settled, so it also tells Hybrid A* the cost to go.

pyastar2d, which `benchmarks.replan` measures beside it, returns one path and no costs. It would have to search again
for each of Hybrid A*'s nodes, where one such search takes half as long as a whole replan.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.mapping.obstacles import Obstacles, delay_near, nearest_point
from govnav.planning.goal import Failure, PlanningError
from govnav.planning.rules import Rules, crowding
from govnav.planning.search.heap import pop, push

PACE, COST, LENGTH, AHEAD_X, AHEAD_Y, STATE = range(6)
"""A cell's cost per metre (0 until known), its cost and length to the goal, the way the route leads, and its state.

The state is 0 until the cell is reached, then 1 + the move that reached it, negated once the cell is settled.
"""
MOVES = np.array(
    [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
    + [(x, y) for x in (-2, -1, 1, 2) for y in (-2, -1, 1, 2) if abs(x) != abs(y)]
)
STRIDES = np.hypot(MOVES[:, 0], MOVES[:, 1])
MAX_SETTLED = 12_000_000
"""Cells that one search may settle: 120,000 m² for a 1:10 car."""
MAX_WINDOW = 250_000_000
"""Cells in the rectangle that is searched."""
SHIFT = 4
SIDE = 1 << SHIFT
"""Cells along the side of a tile. Only the tiles that the search touches take up memory."""
MAX_TILES = 3 * MAX_SETTLED // (2 * SIDE * SIDE)
FLOOD = 250_000
"""Settled cells after which a search from the other end checks that it is not shut in."""
TOLL = 25.0
"""The extra cost of a metre inside a disc that is to be avoided."""
ROUND_ZONES = 50.0
"""Turning radii beyond the obstacles and the ends within which a way round a slow zone is looked for."""


class Field(NamedTuple):
    """The state of one search. Cell (0, 0) is centred at (`x`, `y`), and `size` (m) is a cell's side.

    `ends` holds (x, y, the disc's radius nearby) for the start, then the goal; `tolls` rows of (x, y, radius).
    `heap[0, 1]` counts the settled cells, up to `limit`.

    `cells` holds tile after tile, in the order in which they were touched. `slots` has each tile's place in that order,
    or 0, and `corners` the column and row at which the tile in each slot begins. `corners[0, 0]` counts the tiles.
    """

    cells: NDArray[np.float32]
    slots: NDArray[np.int32]
    corners: NDArray[np.int32]
    limit: int
    heap: Array
    x: float
    y: float
    size: float
    columns: int
    rows: int
    radius: float
    greed: float
    ends: Array
    tolls: Array


@leaf
def cell_at(field: Field, column: int, row: int) -> int:
    """Return a cell's row in `cells`, and give its tile a slot if it has none. The caller checks that one is left."""
    slot = field.slots[row >> SHIFT, column >> SHIFT]
    if slot == 0:
        field.corners[0, 0] += 1
        slot = field.slots[row >> SHIFT, column >> SHIFT] = field.corners[0, 0]
        field.corners[slot, 0], field.corners[slot, 1] = column & -SIDE, row & -SIDE
    return int((slot * SIDE + (row & (SIDE - 1))) * SIDE + (column & (SIDE - 1)))


@leaf
def _place_of(field: Field, cell: int) -> tuple[int, int]:
    """Return the column and row of a row of `cells`."""
    slot = cell >> 2 * SHIFT
    return field.corners[slot, 0] + (cell & (SIDE - 1)), field.corners[slot, 1] + (cell >> SHIFT & (SIDE - 1))


@leaf
def _is_full(field: Field) -> bool:
    """Return whether the neighbours of one more cell, which lie in up to four tiles, may not fit."""
    return bool(field.corners[0, 0] + 4 >= len(field.corners))


@leaf
def _cell_pace(field: Field, obstacles: Obstacles, rules: Rules, column: int, row: int) -> float:
    """Return the cost of a metre in a cell, or infinity if the disc fits nowhere in it."""
    if min(column, row) < 2 or column >= field.columns - 2 or row >= field.rows - 2:
        return math.inf
    x, y, radius = field.x + column * field.size, field.y + row * field.size, field.radius
    spare = radius - rules.least
    room, nearest = nearest_point(obstacles, x, y, spare + rules.ample)
    if room < radius:
        for end in range(2):
            if math.hypot(x - field.ends[end, 0], y - field.ends[end, 1]) < rules.body.front + rules.body.rear:
                radius = min(radius, field.ends[end, 2])
    if room < radius:
        dx, dy = x - obstacles.points[nearest, 0], y - obstacles.points[nearest, 1]
        share = 1.02 * (radius - room) / max(room, 1e-9)
        if room < 0.75 * field.size or share * max(abs(dx), abs(dy)) > 0.55 * field.size:
            return math.inf
        if nearest_point(obstacles, x + share * dx, y + share * dy, radius)[1] >= 0:
            return math.inf
    cost = 1 + crowding(rules, max(room - spare, rules.least))
    if obstacles.zones.cells.size:
        cost += delay_near(obstacles.zones, x, y, rules.body.side)
    for i in range(len(field.tolls)):
        if math.hypot(x - field.tolls[i, 0], y - field.tolls[i, 1]) < field.tolls[i, 2]:
            cost += TOLL
    return cost


@leaf
def settle(field: Field, obstacles: Obstacles, rules: Rules, column: int, row: int) -> float:
    """Search on until a cell's cost to the goal is known, and return it; infinity if there is no way."""
    if not (0 <= column < field.columns and 0 <= row < field.rows) or _is_full(field):
        return math.inf
    cells, heap, wanted = field.cells, field.heap, cell_at(field, column, row)
    if cells[wanted, PACE] == 0:
        cells[wanted, PACE] = _cell_pace(field, obstacles, rules, column, row)
    if cells[wanted, PACE] == math.inf:
        return math.inf
    start_column, start_row = (field.ends[0, 0] - field.x) / field.size, (field.ends[0, 1] - field.y) / field.size
    while cells[wanted, STATE] >= 0:
        if not 0 < heap[0, 0] < len(heap) - 2 * len(MOVES) or heap[0, 1] >= field.limit or _is_full(field):
            return math.inf
        cell = pop(heap)
        if cells[cell, STATE] < 0:
            continue
        cells[cell, STATE] *= -1
        heap[0, 1] += 1
        column, row = _place_of(field, cell)
        # The long moves, which could jump a wall, are for open space only.
        for move in range(16 if cells[cell, PACE] < 1.01 else 8):
            c, r = column + MOVES[move, 0], row + MOVES[move, 1]
            other = cell_at(field, c, r)
            if cells[other, STATE] < 0:
                continue
            if cells[other, PACE] == 0:
                cells[other, PACE] = _cell_pace(field, obstacles, rules, c, r)
            stride = STRIDES[move] * field.size
            cost = cells[cell, COST] + stride * (cells[cell, PACE] + cells[other, PACE]) / 2
            if cost < (cells[other, COST] - 1e-4 if cells[other, STATE] else math.inf):
                cells[other, COST], cells[other, STATE] = cost, move + 1
                cells[other, LENGTH] = cells[cell, LENGTH] + stride
                keep = 1 - stride / rules.radius
                cells[other, AHEAD_X] = keep * cells[cell, AHEAD_X] - MOVES[move, 0]
                cells[other, AHEAD_Y] = keep * cells[cell, AHEAD_Y] - MOVES[move, 1]
                away = math.sqrt((c - start_column) ** 2 + (r - start_row) ** 2)
                push(heap, cost + field.greed * field.size * away, other)
    return float(cells[wanted, COST])


@leaf
def cost_to_go(field: Field, obstacles: Obstacles, rules: Rules, x: float, y: float) -> tuple[float, int]:
    """Return the cost from a position to the goal, and the cell through which the route leads."""
    u, v = (x - field.x) / field.size, (y - field.y) / field.size
    least, through, blend = math.inf, 0, 0.0
    for row in range(math.floor(v), math.floor(v) + 2):
        for column in range(math.floor(u), math.floor(u) + 2):
            cost = settle(field, obstacles, rules, column, row)
            blend += cost * (1 - abs(u - column)) * (1 - abs(v - row))
            cost += field.size * math.sqrt((u - column) ** 2 + (v - row) ** 2)
            if cost < least:
                least, through = cost, cell_at(field, column, row)
    return (blend if blend < math.inf else least), through


@kernel
def _trace(field: Field, cell: int) -> Array:
    """Return rows of (x, y, length to go, cost to go) from a settled cell to the goal's."""
    rows, count = np.empty((int(field.cells[cell, LENGTH] / field.size) + 8, 4)), 0
    while count < len(rows):
        column, row = _place_of(field, cell)
        rows[count, 0], rows[count, 1] = field.x + column * field.size, field.y + row * field.size
        rows[count, 2], rows[count, 3] = field.cells[cell, LENGTH], field.cells[cell, COST]
        count += 1
        if field.cells[cell, LENGTH] == 0:
            break
        move = int(-field.cells[cell, STATE]) - 1
        cell = cell_at(field, column - MOVES[move, 0], row - MOVES[move, 1])
    return rows[:count]


def find_route(
    obstacles: Obstacles,
    rules: Rules,
    start: tuple[float, float],
    goal: tuple[float, float],
    radius: float,
    tolls: Array | None = None,
    greed: float = 1.0,
) -> tuple[Array, Field]:
    """Return the route for a disc, as rows of (x, y, length to go, cost to go), and the search that found it.

    The route costs at most `greed` times the least. Raises `PlanningError` if there is none.
    """
    field = _begin(obstacles, rules, start, goal, radius, tolls, greed)
    if _enclosure(field, obstacles, rules, start) is not None:
        raise _too_narrow(radius, goal)
    cost, cell = cost_to_go(field, obstacles, rules, *start)
    if cost < math.inf:
        return _trace(field, cell), field
    if field.heap[0, 0] and field.heap[0, 1]:
        raise PlanningError(
            Failure.SEARCH_LIMIT, f"no way to the goal was found in {field.heap[0, 1]:,.0f} cells", goal
        )
    if field.heap[0, 0]:
        raise PlanningError(Failure.START_OCCUPIED, "the start is in an obstacle")
    raise _too_narrow(radius, goal)


def _enclosure(field: Field, obstacles: Obstacles, rules: Rules, place: tuple[float, float]) -> Field | None:
    """Search towards a place. If that floods, search from the place, and return that search if it is shut in.

    Otherwise all the open space round the other end would be searched before that showed.
    """
    if cost_to_go(field._replace(limit=FLOOD), obstacles, rules, *place)[0] < math.inf or field.heap[0, 1] < FLOOD:
        return None
    source = float(field.ends[1, 0]), float(field.ends[1, 1])
    outward = _begin(obstacles, rules, source, place, field.radius, None, field.greed)._replace(limit=FLOOD)
    return outward if cost_to_go(outward, obstacles, rules, *source)[0] == math.inf and not outward.heap[0, 0] else None


def _too_narrow(radius: float, goal: tuple[float, float]) -> PlanningError:
    return PlanningError(Failure.NO_PATH, f"there is no way to the goal that is {2 * radius:.2f} m wide", goal)


def are_reachable(
    obstacles: Obstacles, rules: Rules, start: tuple[float, float], places: Array, radius: float
) -> NDArray[np.bool_]:
    """Return to which rows of (x, y) a route leads for a disc. The first is the middle of the others."""
    field = _begin(obstacles, rules, (float(places[0, 0]), float(places[0, 1])), start, radius, None, 1.0)
    reachable, enclosure = np.zeros(len(places), np.bool_), None
    for index, (x, y) in enumerate(places.tolist()):
        if enclosure is None or cost_to_go(enclosure, obstacles, rules, x, y)[0] == math.inf:
            enclosure = _enclosure(field, obstacles, rules, (x, y))
            reachable[index] = enclosure is None and cost_to_go(field, obstacles, rules, x, y)[0] < math.inf
    return reachable


def _begin(
    obstacles: Obstacles,
    rules: Rules,
    start: tuple[float, float],
    goal: tuple[float, float],
    radius: float,
    tolls: Array | None,
    greed: float,
) -> Field:
    """Return a search that has settled nothing yet."""
    size, margin = 2 * rules.spacing, 3 * rules.radius + radius + rules.ample
    if obstacles.zones.cells.size:  # The way round a zone may lie beyond all the obstacles.
        margin += min(math.dist(start, goal), ROUND_ZONES * rules.radius)
    xs, ys = [start[0], goal[0]], [start[1], goal[1]]
    if len(obstacles.points):
        xs += [obstacles.x, obstacles.x + obstacles.columns * obstacles.size]
        ys += [obstacles.y, obstacles.y + obstacles.rows * obstacles.size]
    column, row = math.ceil((goal[0] - min(xs) + margin) / size), math.ceil((goal[1] - min(ys) + margin) / size)
    columns, rows = column + int((max(xs) - goal[0] + margin) / size), row + int((max(ys) - goal[1] + margin) / size)
    if columns * rows > MAX_WINDOW:
        raise PlanningError(Failure.TOO_FAR, f"the car, goal and map span {columns * size:.0f} x {rows * size:.0f} m")
    ends = np.array([(x, y, nearest_point(obstacles, x, y, radius + size)[0] - size) for x, y in (start, goal)])
    slots = np.zeros((rows // SIDE + 1, columns // SIDE + 1), np.int32)
    corners = np.zeros((min(slots.size, MAX_TILES) + 5, 2), np.int32)
    cells = np.zeros((len(corners) * SIDE * SIDE, 6), np.float32)  # The system supplies pages only as they are used.
    heap = np.empty((min(columns * rows, 2_000_000) + 64, 2))
    tolls = np.zeros((0, 3)) if tolls is None else tolls
    corner = goal[0] - column * size, goal[1] - row * size
    field = Field(
        cells, slots, corners, MAX_SETTLED, heap, *corner, size, columns, rows, float(radius), greed, ends, tolls
    )
    seed = cell_at(field, column, row)
    cells[seed, PACE] = cells[seed, STATE] = 1
    heap[:2] = (1, 0), (0, seed)
    return field
