"""Hybrid A*: arcs forwards and backwards with the true body, guided by the grid search, finished by Reeds-Shepp."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.mapping.obstacles import Obstacles, body_clearance, delay_near
from govnav.mapping.occupancy import is_seen
from govnav.planning.path import advance
from govnav.planning.rules import Ends, Rules, needed_clearance, pace, wanted_clearance
from govnav.planning.search.grid import AHEAD_X, AHEAD_Y, LENGTH, Field, cost_to_go
from govnav.planning.search.heap import pop, push
from govnav.planning.search.reeds_shepp import MAX_WORDS, PIECES, connect
from govnav.planning.search.visibility import BLIND, SEEN, Visibility, cover, is_blind, sweeps_blind

X, Y, YAW, COST, CURVATURE, ARC, PARENT, DIRECTION, CLEARANCE, LEG, FORWARD, BACKED, TO_GO, AWAY, SNUG, KEY = range(16)
"""A node: its pose and cost; the arc from its parent; the way it goes on, and how far it has gone that way; how far
the path has gone forwards, and backwards since; the grid's cost and length to go; whether it runs along the route
with little room, where finer steering and finer cells are needed; and its estimate, until that is revised."""
STEER = 0.12
"""The cost, in turning radii, of changing the curvature from straight to the tightest."""
ASKEW = 3.0
"""How many times the usual cost of a turn it takes to pass a waypoint at another heading than the one wanted."""
NEAR = 4.5
"""Turning radii from the goal within which the finish is tried, and sharpens the estimate."""
GAMBLE = 1.0
"""The extra cost of a metre through unseen space behind the car, where walls are likely to turn up."""
LEVELS = np.array([0.0, 0.5, -0.5, 1.0, -1.0, 0.18, -0.18])
"""The shares of the largest curvature that arcs have. The last two are for snug places."""
TRIES = 3
"""Finishes that are checked for obstacles from one node."""


class Start(NamedTuple):
    """Where a path begins. `direction` is the one last driven, or 0, and `curvature` NaN if the car is at rest."""

    x: float
    y: float
    yaw: float
    curvature: float
    direction: float


class Target(NamedTuple):
    """Where a path ends. With a `radius` (m) it need only come that close, and `yaw` is the way on from there.

    `yaw` is NaN for any heading. Without a radius, `onward` is the direction in which the car goes on from there, or 0.
    """

    x: float
    y: float
    yaw: float
    radius: float
    onward: float = 0.0


class Effort(NamedTuple):
    """The most nodes to expand, the weight of the estimate, the length of an arc in turning radii, the share of the
    allowed curvature to use, and the clearance to add, as a share of the least."""

    expansions: int
    greed: float
    stride: float
    lock: float
    margin: float


class Scene(NamedTuple):
    """What a path has to avoid. `taboos` holds rows of (x, y, yaw, direction) at which the governor has refused."""

    obstacles: Obstacles
    sight: Visibility
    taboos: Array
    rules: Rules
    ends: Ends


@leaf
def _turn_cost(rules: Rules, angle: float) -> float:
    """Estimate what it adds to head off by an angle."""
    angle = abs((angle + math.pi) % math.tau - math.pi)
    return 1.5 * rules.radius * (angle - math.sin(angle)) + 0.3 * rules.radius * angle


@leaf
def _drive(scene: Scene, margin: float, state: Array, curvature: float, length: float) -> float:
    """Move a node along an arc as far as it can go, and return the signed length driven."""
    rules, direction, total = scene.rules, math.copysign(1.0, length), abs(length)
    x0, y0, yaw0, done = state[X], state[Y], state[YAW], 0.0
    while done < total:
        room = min(state[CLEARANCE], rules.ample) - rules.least
        step = max(1.3 * rules.spacing, room * (1.4 if direction > 0 else 0.7))
        step = total - done if done + 1.2 * step > total else step
        x, y, yaw = advance(x0, y0, yaw0, curvature, direction * (done + step))
        clearance = body_clearance(scene.obstacles, rules.body, x, y, yaw, wanted_clearance(rules, direction))
        rate = pace(rules, (clearance + state[CLEARANCE]) / 2, curvature, direction)
        if scene.obstacles.zones.cells.size:
            rate += delay_near(scene.obstacles.zones, x, y, rules.body.side)
        if clearance < rules.least * (1 + margin):
            needed = needed_clearance(rules, scene.ends, x, y)
            if clearance < needed + (margin if needed == rules.least else 0.05) * rules.least:
                return direction * done
        seen = cover(scene.sight, rules, x, y, yaw) if direction < 0 else SEEN
        if seen != SEEN:
            if seen == BLIND or state[FORWARD] < 1.5 * rules.radius:
                return direction * done
            # The lidar faces away while the car backs, so the further it has backed the less it will have seen.
            rate += rules.reverse * (1 + 6 * state[BACKED] / rules.radius)
        if direction > 0 and state[FORWARD] < scene.sight.flank and sweeps_blind(scene.sight, rules, x, y, yaw):
            return direction * done
        if direction > 0 and is_blind(scene.sight, x, y) and not is_seen(scene.sight.tiles, x, y):
            rate += GAMBLE
        for i in range(len(scene.taboos)):
            if scene.taboos[i, 3] == direction and math.cos(yaw - scene.taboos[i, 2]) > 0.995:
                dx, dy = x - scene.taboos[i, 0], y - scene.taboos[i, 1]
                along, across = dx * math.cos(yaw) + dy * math.sin(yaw), dy * math.cos(yaw) - dx * math.sin(yaw)
                if abs(along) < step / 2 and abs(across) < 0.15 * rules.least:
                    return direction * done
        done = min(done + step + 1e-12, total)
        state[X], state[Y], state[YAW], state[CLEARANCE] = x, y, yaw, clearance
        state[COST] += rate * step
        state[FORWARD] += step if direction > 0 else 0.0
        state[BACKED] = 0.0 if direction > 0 else state[BACKED] + step
    return length


@leaf
def _word_cost(rules: Rules, node: Array, word: Array, onward: float) -> tuple[float, bool]:
    """Return the cost of rows of (curvature, signed length) in the open, and whether they can be driven as they are."""
    cost, direction, curvature, leg, usable = 0.0, node[DIRECTION], node[CURVATURE], node[LEG], True
    for piece in range(PIECES):
        bend, length = word[piece, 0], word[piece, 1]
        if length * direction < 0:
            usable = usable and rules.steers_at_rest and leg > 0.15 * rules.radius
            cost, direction, leg = cost + rules.cusp, -direction, 0.0
        elif length and leg:
            change = abs(bend - curvature) * rules.radius
            cost += STEER * rules.radius * change * max(change, 1.0)
        elif length and not math.isnan(curvature):
            usable = usable and abs(bend - curvature) * rules.radius < 0.1
        if length:
            cost += abs(length) * pace(rules, math.inf, bend, direction)
            curvature, leg = bend, leg + abs(length)
    return cost + rules.cusp * (direction * onward < 0), usable and leg > 0.08 * rules.radius


@leaf
def _finishes(words: Array, rules: Rules, node: Array, target: Target, radius: float) -> int:
    """Fill `words` with rows of (curvature, signed length) that lead from a node to the target; return their number."""
    cos, sin, dx, dy = math.cos(node[YAW]), math.sin(node[YAW]), target.x - node[X], target.y - node[Y]
    x, y, turn = cos * dx + sin * dy, cos * dy - sin * dx, target.yaw - node[YAW]
    count = connect(words, x / radius, y / radius, turn)
    for i in range(count):
        for piece in range(PIECES):
            words[i, piece, 0] /= radius
            words[i, piece, 1] *= radius
    # A single arc that ends near enough saves shuffling for the last centimetres.
    bend = 2 * y / max(x * x + y * y, 1e-12)
    if not math.isnan(turn) and abs(x) < radius:
        bend = ((turn + math.pi) % math.tau - math.pi) / math.copysign(max(abs(x), 1e-6), x)
    bend = min(max(bend, -1 / radius), 1 / radius)
    if node[LEG] == 0 and not math.isnan(node[CURVATURE]):
        bend = node[CURVATURE]
    length = math.atan2(x * bend, 1 - y * bend) / bend if abs(bend) > 1e-9 else x
    end_x, end_y, end_yaw = advance(0.0, 0.0, 0.0, bend, length)
    off_heading = math.cos(end_yaw - turn) < math.cos(0.4 * rules.heading_tolerance)
    if math.hypot(end_x - x, end_y - y) > 0.5 * rules.position_tolerance or off_heading:
        return count
    for piece in range(PIECES):
        words[count, piece, 0], words[count, piece, 1] = bend, (0.0 if piece else length)
    return count + 1


@leaf
def _copy(source: Array, destination: Array) -> None:
    for i in range(len(source)):
        destination[i] = source[i]


@leaf
def _try_finishes(
    scene: Scene, effort: Effort, target: Target, node: Array, best: float, words: Array, costs: Array, spare: Array
) -> tuple[float, float, int]:
    """Return the least cost of any finish in the open, then the total cost and index of one that beats `best`."""
    rules, radius = scene.rules, scene.rules.radius / (0.94 * effort.lock)
    count, estimate = _finishes(words, rules, node, target, radius), math.inf
    for i in range(count):
        cost, usable = _word_cost(rules, node, words[i], target.onward)
        estimate, costs[i] = min(estimate, cost), (cost if usable else math.inf)
    for attempt in range(TRIES + 1):
        cheapest, cost = 0, math.inf
        for i in range(count):
            # The last try is for a word that never reverses, since the cheaper ones may all lead into unseen space.
            allowed = costs[i] < estimate + 1.2 * rules.cusp
            if attempt == TRIES:
                allowed = min(words[i, 0, 1], words[i, 1, 1], words[i, 2, 1], words[i, 3, 1], words[i, 4, 1]) >= 0
            if allowed and costs[i] < cost:
                cheapest, cost = i, costs[i]
        if node[COST] + cost >= best:
            continue
        costs[cheapest] = math.inf
        _copy(node, spare)
        for piece in range(PIECES):
            bend, length = words[cheapest, piece, 0], words[cheapest, piece, 1]
            if length and cost < math.inf:
                cost -= abs(length) * pace(rules, math.inf, bend, length)
                cost = cost if _drive(scene, effort.margin, spare, bend, length) == length else math.inf
        if spare[COST] + cost < best:
            return estimate, spare[COST] + cost, cheapest
    return estimate, best, -1


@leaf
def _claim(table: Array, node: Array, rules: Rules, stride: float, final: bool) -> bool:
    """Return whether a node is the cheapest in its cell of pose and direction. A `final` one closes the cell."""
    size, turn = (0.14 if node[SNUG] else 0.36) * stride * rules.radius, (0.16 if node[SNUG] else 0.4) * stride
    key = (math.floor(node[X] / size) & 0x7FFFF) << 19 | (math.floor(node[Y] / size) & 0x7FFFF)
    key = (key << 9 | int((node[YAW] + turn / 2) % math.tau / turn)) << 3 | int(node[DIRECTION] > 0) << 2
    key = (key | int(node[SNUG]) << 1 | int(node[LEG] == 0)) + 1
    slot = (key * 0x2545F4914F6CDD1D >> 30) & (len(table) - 1)
    while table[slot, 0] != 0 and table[slot, 0] != key:
        slot = (slot + 1) & (len(table) - 1)
    if table[slot, 0] == key and (table[slot, 1] < node[COST] or (table[slot, 1] == node[COST] and not final)):
        return False
    table[slot, 0], table[slot, 1] = key, (-1.0 if final else node[COST])
    return True


@leaf
def _estimate(field: Field, scene: Scene, target: Target, node: Array, arrival: float) -> float:
    """Note a node's cost and length to go on the grid, and return its cost to go with turning allowed for."""
    rules = scene.rules
    node[TO_GO], cell = cost_to_go(field, scene.obstacles, rules, node[X], node[Y])
    node[AWAY] = field.cells[cell, LENGTH]
    angle = math.atan2(field.cells[cell, AHEAD_Y], field.cells[cell, AHEAD_X]) - node[YAW]
    node[SNUG] = node[CLEARANCE] < 1.8 * rules.least and math.cos(angle) * node[DIRECTION] > 0.94
    if node[TO_GO] == math.inf or (target.radius == 0 and node[AWAY] < NEAR * rules.radius):
        return float(node[TO_GO])
    forwards = _turn_cost(rules, angle) + (rules.cusp if node[DIRECTION] < 0 else 0.0)
    backwards = _turn_cost(rules, angle + math.pi) + (rules.cusp if node[DIRECTION] > 0 else 0.0)
    if target.radius:
        backwards += _turn_cost(rules, math.pi) + rules.cusp
    return float(node[TO_GO] + arrival + min(forwards, backwards + (rules.reverse - 1) * max(node[AWAY], 1e-9)))


@kernel
def search(
    scene: Scene, field: Field, start: Start, target: Target, effort: Effort, arrival: float
) -> tuple[Array, int, tuple[float, float]]:
    """Return rows of (curvature, signed length) to the target, or none; the expansions; and how far the search got.

    `arrival` estimates what the target's heading adds to the cost, so that nodes near it do not look the worse for
    knowing about it.
    """
    rules, capacity = scene.rules, 4 * effort.expansions + 64
    nodes, heap = np.empty((capacity, KEY + 1)), np.empty((capacity + 2, 2))
    table = np.zeros((1 << math.ceil(math.log2(1.3 * capacity)), 2))
    words, costs, spare = np.empty((MAX_WORDS, PIECES, 2)), np.empty(MAX_WORDS), np.empty(KEY + 1)
    finish = np.zeros((PIECES, 2))
    fresh = math.nan if rules.steers_at_rest else 0.0
    stride, lead_in = effort.stride * rules.radius, 0.55 * max(rules.left, rules.right) / rules.slope

    heap[0, 0] = count = 0
    for direction in (1.0, -1.0):
        node = nodes[count]
        node[X], node[Y], node[YAW], node[DIRECTION], node[PARENT] = start.x, start.y, start.yaw, direction, -1
        node[ARC] = node[LEG] = node[FORWARD] = node[BACKED] = 0.0
        node[CURVATURE] = start.curvature if direction == start.direction else math.nan
        node[CURVATURE] = fresh if math.isnan(node[CURVATURE]) else node[CURVATURE]
        node[COST] = rules.cusp * (direction == -start.direction) * (0.5 if math.isnan(start.curvature) else 1.0)
        wanted = wanted_clearance(rules, direction)
        node[CLEARANCE] = body_clearance(scene.obstacles, rules.body, start.x, start.y, start.yaw, wanted)
        node[KEY] = _estimate(field, scene, target, node, arrival)
        if direction > 0 or rules.reverse < math.inf:
            push(heap, node[COST] + effort.greed * node[KEY], count)
            count += 1

    best, winner, furthest, expansions, deadline = math.inf, -1, 0, 0, effort.expansions
    while heap[0, 0] and heap[1, 0] < best and expansions < deadline and count < capacity - 20:
        index = pop(heap)
        node = nodes[index]
        if node[KEY] >= 0:
            if node[PARENT] >= 0 and not _claim(table, node, rules, effort.stride, True):
                continue
            expansions += 1
            furthest = index if node[TO_GO] < nodes[furthest, TO_GO] else furthest
            distance, total = math.hypot(target.x - node[X], target.y - node[Y]), math.inf
            if distance < target.radius and node[LEG] > lead_in and node[AWAY] < 2 * target.radius:
                total = node[COST] + node[TO_GO] + (0.0 if node[DIRECTION] > 0 else rules.cusp)
                total += 0.0 if math.isnan(target.yaw) else ASKEW * _turn_cost(rules, target.yaw - node[YAW])
            elif target.radius == 0 and node[AWAY] < NEAR * rules.radius:
                estimate, total, word = _try_finishes(scene, effort, target, node, best, words, costs, spare)
                for piece in range(PIECES if word >= 0 else 0):
                    finish[piece, 0], finish[piece, 1] = words[word, piece, 0], words[word, piece, 1]
                estimate = min(estimate, distance + 4 * rules.cusp) + max(node[TO_GO] - distance, 0.0)
                if total >= best and estimate > node[KEY] + 0.3 * stride:
                    node[KEY] = -1.0
                    push(heap, node[COST] + effort.greed * estimate, index)
                    continue
            if total < best:
                deadline = deadline if winner >= 0 else min(deadline, expansions + 100 + expansions // 3)
                best, winner = total, index

        held = node[LEG] == 0 and not math.isnan(node[CURVATURE])
        for level in LEVELS[: 7 if node[SNUG] else 5]:
            bend = effort.lock * level * (rules.left if level > 0 else rules.right)
            length = node[DIRECTION] * stride
            if held:
                # The wheels cannot jump, so the curvature is held for half the time that they need to turn.
                bend, length = node[CURVATURE], node[DIRECTION] * lead_in
            change = 0.0 if math.isnan(node[CURVATURE]) else abs(bend - node[CURVATURE])
            if (held and level) or change > 1.02 * effort.lock * max(rules.left, rules.right):
                continue
            child = nodes[count]
            _copy(node, child)
            driven = _drive(scene, effort.margin, child, bend, length)
            child[CURVATURE], child[ARC], child[PARENT], child[LEG] = bend, driven, index, node[LEG] + abs(driven)
            child[COST] += STEER * rules.radius**2 * change
            if driven == length:
                child[KEY] = _estimate(field, scene, target, child, arrival)
                if child[KEY] < math.inf and (held or _claim(table, child, rules, effort.stride, False)):
                    push(heap, child[COST] + effort.greed * child[KEY], count)
                    count += 1
            elif driven:
                # The car may still turn back from where the arc was cut short.
                count = _turn_back(nodes, count + 1, count, heap, table, field, scene, target, effort, arrival)
        if node[PARENT] >= 0:
            count = _turn_back(nodes, count, index, heap, table, field, scene, target, effort, arrival)

    reached = nodes[furthest, X], nodes[furthest, Y]
    if winner < 0:
        return np.zeros((0, 2)), expansions, reached
    arcs, first = np.empty((expansions + 8 + PIECES, 2)), expansions + 8 + PIECES
    for piece in range(PIECES - 1, -1, -1):
        arcs[first - 1, 0], arcs[first - 1, 1] = finish[piece, 0], finish[piece, 1]
        first -= finish[piece, 1] != 0
    while winner >= 0:
        if nodes[winner, ARC]:
            first -= 1
            arcs[first, 0], arcs[first, 1] = nodes[winner, CURVATURE], nodes[winner, ARC]
        winner = int(nodes[winner, PARENT])
    return arcs[first:], expansions, reached


@leaf
def _turn_back(
    nodes: Array,
    count: int,
    index: int,
    heap: Array,
    table: Array,
    field: Field,
    scene: Scene,
    target: Target,
    effort: Effort,
    arrival: float,
) -> int:
    """Queue a cusp at a node, and return the number of nodes in use."""
    rules, cusp = scene.rules, nodes[count]
    if rules.reverse < math.inf and nodes[index, LEG] > 0.45 * effort.stride * rules.radius:
        _copy(nodes[index], cusp)
        cusp[ARC], cusp[LEG], cusp[PARENT], cusp[DIRECTION] = 0.0, 0.0, index, -cusp[DIRECTION]
        cusp[CURVATURE] = math.nan if rules.steers_at_rest else 0.0
        cusp[COST] += rules.cusp
        cusp[KEY] = _estimate(field, scene, target, cusp, arrival)
        if cusp[KEY] < math.inf and _claim(table, cusp, rules, effort.stride, False):
            push(heap, cusp[COST] + effort.greed * cusp[KEY], count)
            return count + 1
    return count
