"""The way to stop that allows the most of a driver's speed, for the least change of the driver's steering.

An escape is three curvatures: the one that is sent now and held for a moment, then one to leave by, then one to go on
with. It allows the speed from which ordinary braking keeps a hard stop's zone within the room along it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from govnav.certify.car import Car, Sensors
from govnav.certify.single_track import after, lags_in, middle, roll, steered
from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.propose.guarding.envelope import LENGTH, SPEEDS, WIDENING, entry
from govnav.propose.guarding.surroundings import Surroundings, clearance
from govnav.propose.steering import angle_for
from govnav.propose.swing import Extent
from govnav.propose.throttle import ANGLE, COMMAND, TARGET

NOW, LEAVE, GO_ON, SPEED, COST, CROWDED = range(6)
"""What an escape holds: its curvatures (1/m) and the speed (m/s) that it allows, and in a search two figures more."""
STATIONS = 24
SWITCH = 0.4
"""The share of the way after the hold at which the last curvature takes over."""
STEERING, SMOOTHNESS, SWERVING, CROWDING, SPARE = 0.25, 0.3, 0.005, 0.1, 0.03
"""Costs, as shares of the wanted speed: of changing the steering by all that the speed allows, of the square of doing
so in one tick, of an escape that does so later, and of a zone that only just fits. Speed to spare is worth the last
share of itself."""
DEAD_END = 2.0
"""The cost of an escape that is barred at once. It makes the guard turn along a wall while it still can."""
GIVE = 0.15
"""The share of its margin by which a body that is already too near may come nearer."""
EASING, RECEDING = 0.1, 0.05
"""s over which an escape's curvature changes, and of driving that are kept before an edge that recedes."""
COARSE, HALVINGS = 2, 5
"""The steps to each side in the first search, and how often its step is then halved."""


class Question(NamedTuple):
    """What the search is to find.

    The car goes in a `direction` at `speed` (m/s), and the driver asks for the `wanted` speed and the `asked`
    curvature (1/m). The last tick changed that by `before`. A speed above `enough` is no better.
    Escapes are `reach` (m) long, and hold the present curvature for `hold` (m).

    Ordinary driving has this `braking` and `turning` (m/s²), and begins to brake after the time `reaction` (s). Along
    an escape, the car is taken to be `slowing` (m/s²). The body keeps a `margin` (m), or else goes at a `crawl` (m/s).
    If the edge of unseen space `recedes` as the car goes on, only a hard stop need end before it.

    Zones are `wider` and `longer` than the table's by those factors. Its rows are `band` (m/s) apart, and its columns
    `bend` (m/s²).
    """

    direction: float
    speed: float
    wanted: float
    enough: float
    asked: float
    before: float
    reach: float
    hold: float
    braking: float
    turning: float
    reaction: float
    slowing: float
    margin: float
    crawl: float
    recedes: float
    wider: float
    longer: float
    band: float
    bend: float


class Search(NamedTuple):
    """All that judging an escape takes. `lags` has a row for each station, and `work` is scratch of the same length."""

    question: Question
    around: Surroundings
    body: Extent
    table: Array
    start: Array
    lags: Array
    work: Array


@leaf
def _curvature(question: Question, now: float, first: float, last: float, distance: float, step: float) -> float:
    """Return an escape's mean curvature over a step (m) from a distance on."""
    hold, reach = question.hold, question.reach
    held = min(max((hold - distance) / step, 0.0), 1.0)
    leaving = min(max((hold + SWITCH * (reach - hold) - distance) / step, 0.0), 1.0)
    return held * now + (leaving - held) * first + (1 - leaving) * last


@leaf
def _from(question: Question, speed: float, room: float) -> float:
    """Return the speed (m/s) from which ordinary braking comes down to this one within the room (m)."""
    lost = question.braking * question.reaction
    return math.sqrt((speed + lost) ** 2 + 2 * question.braking * max(room, 0.0)) - lost


@leaf
def _follow(search: Search, now: float, first: float, last: float, least: float) -> tuple[float, float, float]:
    """Drive an escape, and note its room in `work`. Give up if it allows less than the `least` speed (m/s).

    Return the speed that its bends and what it meets allow, its most turning (m/s²), and the share of it that lies
    beyond what it meets. The bend of the driver's own arc has been allowed for already.
    """
    question, work, step = search.question, search.work, search.question.reach / STATIONS
    (x, y, heading, wheels, curvature, slip), eased = search.start, now
    cos, sin, way, beside = math.cos(heading), math.sin(heading), question.direction, question.margin
    allowed, turning = question.enough, 0.0
    leading, whole, _ = clearance(search.around, search.body, x, y, cos, sin)
    floors = min(beside, leading - GIVE * beside), min(beside / 2, whole - GIVE * beside / 2)
    before = min(leading - floors[0], whole - floors[1])
    for station in range(STATIONS):
        easing, servo, yawing, slipping, slip_length, squared = search.lags[station]
        eased += easing * (_curvature(question, now, first, last, station * step, step) - eased)
        wheels += servo * (eased - wheels)
        turned = step * curvature / 2
        curvature += yawing * (wheels - curvature)
        turned = way * (turned + step * curvature / 2)
        slip += slipping * (slip_length * curvature - slip)
        course = turned / 2 - way * slip
        x, y = x + step * (cos - course * sin), y + step * (sin + course * cos)
        kept = 1 - turned**2 / 2
        cos, sin = kept * cos - turned * sin, kept * sin + turned * cos
        leading, whole, seen = clearance(search.around, search.body, x, y, cos, sin)
        turning = max(turning, squared * abs(curvature))
        work[station, 0], work[station, 1] = whole - beside, seen
        if allowed**2 * abs(curvature) > question.turning and not now == first == last == question.asked:
            allowed = min(allowed, _from(question, math.sqrt(question.turning / abs(curvature)), station * step))
        room = min(leading - floors[0], whole - floors[1])
        if room < 0:
            met = (station + before / (before - room)) * step - question.margin
            allowed = min(allowed, max(_from(question, 0.0, met), _within(search, turning, met, seen)))
            work[station:, 0] = math.inf
            return allowed, turning, seen * (1 - met / question.reach)
        before = room
        if allowed < least:
            break
    return allowed, turning, 0.0


@leaf
def _within(search: Search, turning: float, distance: float, seen: float) -> float:
    """Return the speed (m/s) whose hard stop ends within a distance (m) if the edge there recedes, or else zero."""
    question, shorter = search.question, 0.0
    if seen or not question.recedes or distance <= 0:
        return 0.0
    for row in range(1, SPEEDS + 1):
        length = entry(search.table, row, turning / question.bend, LENGTH)
        length = question.longer * length + RECEDING * row * question.band
        if length > distance:
            return question.band * (row - (length - distance) / (length - shorter))
        shorter = length
    return math.inf


@leaf
def _widening(search: Search, allowed: float, turning: float, least: float) -> float:
    """Return what is left of an `allowed` speed (m/s), if the car's zone is to fit each place when it gets there."""
    question, table, column = search.question, search.table, turning / search.question.bend
    widest = entry(table, allowed / question.band, column, WIDENING)
    for station in range(STATIONS):
        room, distance = search.work[station, 0] / question.wider, (station + 1) * question.reach / STATIONS
        speed, above = allowed, math.inf
        while allowed >= least and room < widest:
            length = question.longer * entry(table, speed / question.band, column, LENGTH)
            need = entry(table, speed / question.band, column, WIDENING) * min(distance / (length + 1e-9), 1.0)
            if need <= room or speed == 0:
                if above < math.inf:
                    speed = max(speed + question.band * max(room - need, 0.0) / (above - need + 1e-9), question.crawl)
                    length = question.longer * entry(table, speed / question.band, column, LENGTH)
                    receding = _within(search, turning, distance, search.work[station, 1])
                    allowed = min(allowed, max(_from(question, speed, distance - length), receding))
                break
            speed, above = max(speed - question.band, 0.0), need
    return allowed


@leaf
def _crowding(search: Search, turning: float) -> float:
    """Return how tightly the zone of a stop from the present speed fits: about 1 if it only just does."""
    question, column, most = search.question, turning / search.question.bend, 0.0
    length = question.longer * entry(search.table, question.speed / question.band, column, LENGTH)
    widest = question.wider * entry(search.table, question.speed / question.band, column, WIDENING)
    for station in range(STATIONS):
        distance = (station + 1) * question.reach / STATIONS
        need = question.margin + widest * min(distance / (length + 1e-9), 1.0)
        most = max(most, need / max(search.work[station, 0] + question.margin, need / 2))
        if distance > length + search.body.ahead:
            break
    return most


@leaf
def _try(search: Search, scale: float, now: float, first: float, last: float, best: Array) -> None:
    """Put an escape in `best`, if it costs less than that."""
    question, change = search.question, now - search.question.asked
    cost = STEERING * abs(change) / scale + SMOOTHNESS * ((change - question.before) / scale) ** 2
    cost += SWERVING * (abs(first - now) + abs(last - first) / 2) / scale
    if cost >= best[COST]:
        return
    least = question.wanted * (1 - (best[COST] - cost))
    allowed, turning, barred = _follow(search, now, first, last, least)
    allowed = _widening(search, allowed, turning, least)
    lost = max(1 - allowed / question.wanted, 0.0)
    cost += lost + DEAD_END * barred + SPARE * (question.enough - allowed) / max(question.wanted, 1e-3)
    crowding = _crowding(search, turning) if cost < best[COST] else 0.0
    cost += CROWDING * crowding**2
    if cost < best[COST]:
        best[NOW], best[LEAVE], best[GO_ON] = now, first, last
        best[SPEED], best[COST], best[CROWDED] = allowed, cost, crowding


@leaf
def _refine(search: Search, limits: Array, free: int, best: Array) -> None:
    """Search round `best`, in its curvatures from the one that is `free` on. `limits` has a row of two for each."""
    scale, share = (limits[0, 1] - limits[0, 0]) / 2, 0.5 / COARSE
    for _ in range(HALVINGS):
        for move in range(2 * free, 10):
            step = share * (1 - 2 * (move % 2))
            shift = move // 2
            now = best[NOW] + step * scale * (shift == 0)
            first = best[LEAVE] + step * scale * (shift in (1, 3, 4))
            last = best[GO_ON] + step * (limits[2, 1] - limits[2, 0]) / 2 * ((shift in (2, 3)) - (shift == 4))
            now = min(max(now, limits[0, 0]), limits[0, 1]) if shift == 0 else now
            first, last = min(max(first, limits[1, 0]), limits[1, 1]), min(max(last, limits[2, 0]), limits[2, 1])
            _try(search, scale, now, first, last, best)
        share /= 2


@kernel
def find(
    assumed: Sequence[tuple[Car, Sensors]],
    start: Array,
    question: Question,
    around: Surroundings,
    body: Extent,
    table: Array,
    last: Array,
    steer: bool,
) -> Array:
    """Return the best escape's three curvatures and its speed, from the model's pose and `Lags` as `start`.

    The search begins with the `last` one. Unless it may `steer`, the only escape is the driver's arc.
    """
    car, lags, step = assumed[0][0], lags_in(start[3:]), question.reach / STATIONS
    rows, limits = np.empty((STATIONS, 6)), np.empty((3, 2))
    for station in range(STATIONS):
        squared = max(question.speed**2 - 2 * question.slowing * station * step, question.speed**2 / 9, 1e-6)
        slip_length, speed = middle(car.tyres.slip) * squared, math.sqrt(squared)
        lengths = EASING * speed, car.servo.lag * speed, middle(car.tyres.yaw_lag) * squared, slip_length
        for index in range(4):
            rows[station, index] = -math.expm1(-step / (lengths[index] + 1e-9))
        rows[station, 4], rows[station, 5] = slip_length, squared
    for index, begins in enumerate((0.0, question.hold, question.hold + SWITCH * (question.reach - question.hold))):
        most = question.turning / rows[min(int(begins / step), STATIONS - 1), 5]
        limits[index, 0], limits[index, 1] = (
            max(steered(car, car.lock.low), -most),
            min(steered(car, car.lock.high), most),
        )
    heading = start[2] + (math.pi if question.direction < 0 else 0.0)
    first = np.array([start[0], start[1], heading, steered(car, lags.wheels), lags.curvature, lags.slip])
    search = Search(question, around, body, table, first, rows, np.empty((STATIONS, 2)))

    asked, scale = question.asked, (limits[0, 1] - limits[0, 0]) / 2
    kept = np.array([asked, asked, asked, 0.0, math.inf, math.inf])  # If nothing has a finite cost, the car stops.
    changed = kept.copy()
    _try(search, scale, asked, asked, asked, kept)
    if not steer or (kept[SPEED] >= question.enough and kept[CROWDED] < 0.5):
        return kept[: SPEED + 1]
    leave, go_on = min(max(last[LEAVE], limits[1, 0]), limits[1, 1]), min(max(last[GO_ON], limits[2, 0]), limits[2, 1])
    _try(search, scale, asked, leave, go_on, kept)
    _try(search, scale, min(max(asked + question.before, limits[0, 0]), limits[0, 1]), leave, go_on, changed)
    for turn in range(2 * COARSE + 1):
        leave = limits[1, 0] + turn / (2 * COARSE) * (limits[1, 1] - limits[1, 0])
        for then in range(2 * COARSE + 1):
            go_on = limits[2, 0] + then / (2 * COARSE) * (limits[2, 1] - limits[2, 0])
            _try(search, scale, asked, leave, go_on, kept)
            if kept[SPEED] < question.wanted:
                _try(search, scale, min(max((asked + leave) / 2, limits[0, 0]), limits[0, 1]), leave, go_on, changed)
    _refine(search, limits, 1, kept)
    if kept[SPEED] >= question.wanted:
        return kept[: SPEED + 1]
    _try(search, scale, kept[NOW], kept[LEAVE], kept[GO_ON], changed)
    _refine(search, limits, 0, changed)
    return changed[: SPEED + 1]


@kernel
def steer_along(
    assumed: Sequence[tuple[Car, Sensors]],
    start: Array,
    draft: Array,
    question: Question,
    escape: Array,
    angle: float,
    ticks: int,
) -> None:
    """Sign a draft's speed commands, and fill in its steering: an angle (rad) for some ticks, and then the escape."""
    car, lags, distance, eased = assumed[0][0], lags_in(start[3:]), 0.0, escape[NOW]
    easing, step = -math.expm1(-car.period / EASING), roll(car, lags, car.period, lags.speed, angle, 0.0).step
    lead = car.servo.limit * max(car.servo.lag, car.period) / 2
    for tick in range(len(draft)):
        draft[tick, COMMAND] *= question.direction
        target = command = angle
        curvature = _curvature(question, escape[NOW], escape[LEAVE], escape[GO_ON], distance, step.length + 1e-9)
        eased += easing * (curvature - eased)
        if tick >= ticks:
            target = angle_for(car, eased / step.inertia - step.spin * lags.slip)
            command = min(max(target, lags.wheels - lead), lags.wheels + lead)
        draft[tick, ANGLE], draft[tick, TARGET] = command, target
        rolled = roll(car, lags, car.period, draft[tick, COMMAND], command, 0.0)
        lags, step, distance = after(lags, rolled, 0.0, 0.0, 0.0), rolled.step, distance + rolled.step.length
