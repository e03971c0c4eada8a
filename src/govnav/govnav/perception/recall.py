"""Holding a scan against the surfaces that earlier scans showed.

A surface is kept as points. A return from beyond one removes it, and a missing return does not: the surface may be met
at a glance, or hidden by something dark.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.perception.returns import HIT, MISSING, Returns

X, Y, FROM_X, FROM_Y, ANSWERED, STEADY, BORN, DRIVEN, LOST_POSITION, LOST_HEADING, RADIUS, BEAM = range(12)
"""A point's columns: its place; the lidar's place, and the time, when it last answered; for how long it had done so,
halved for each scan that missed it; when it first did; the totals of drift at its last answer; its radius (m) if it is
part of something dark, else 0; and the beam that now misses it."""
COLUMNS = 12
STEADY_TIME, STEADY_SCANS = 0.19, 3.5
"""The least seconds, and scans, for which a point must have answered to be no faint one, which comes and goes."""
SMALL_ANGLE = 0.03
"""rad below which an angle is taken for its tangent. They differ by under 1e-5."""
FADING = 1.1
"""Times the range from which it last answered, beyond which a surface may be too faint, and is not expected."""
MOST_DRIFT = 5.0
"""Widths of the car by which a point may have drifted, before its place counts as unknown."""
INFERRED = 15.0
"""s for which a dark point counts as a hit. No return may ever refute it, so it then counts as a missing surface."""
TRAIL, STRIDE, GLINT = 2.0, 1.0, 0.2
"""A thing that has moved on is looked for within so many s and m. It must be so many m from where a glint would be."""


class Scope(NamedTuple):
    """A lidar's constants: the `spacing` (m) of points, how far (m) a return may be `off` one, and its ranges (m).

    `dark_range` is the most that a missing return can ever free.
    The car's body is `rear`, `front` and `side` (m). A point is `gone` once it has been missing for so long (s).
    One that had `stood` for so long (s) did not walk off, and until it is gone something dark may be hiding it.
    """

    spacing: float
    off: float
    range: float
    dark_range: float
    rear: float
    front: float
    side: float
    gone: float
    stood: float


class Moment(NamedTuple):
    """A scan's time and turn between beams, the car's pose, its totals of drift, and when the last scan was."""

    stamp: float
    increment: float
    x: float
    y: float
    yaw: float
    driven: float
    lost_position: float
    lost_heading: float
    before: float


class Recalled(NamedTuple):
    """The `points` to keep, and for each missing return what lies on its beam.

    That is whether a surface was `expected`, whether one may be `hidden`, and the range (m) of the nearest that is not
    `gone` and of the nearest `dark` point. Of the points that the last scan showed, `tested` were in view, and
    `changed` are contradicted.
    """

    points: Array
    expected: NDArray[np.bool_]
    hidden: NDArray[np.bool_]
    recent: Array
    dark: Array
    tested: int
    changed: int


@leaf
def beam_towards(rays: Array, x: float, y: float, increment: float, guess: int) -> int:
    """Return the beam that passes nearest to a point, or -1. The lidar moves as it sweeps, so this takes steps.

    One step without trigonometry will do from a good `guess`.
    """
    dx, dy = x - rays[guess, 0], y - rays[guess, 1]
    along, across = dx * rays[guess, 2] + dy * rays[guess, 3], dy * rays[guess, 2] - dx * rays[guess, 3]
    if abs(across) < SMALL_ANGLE * along:
        wanted = guess + math.floor(across / (along * increment) + 0.5)
        if 0 <= wanted < len(rays):
            return wanted
    beam, wanted = len(rays) // 2, 0
    for _ in range(3):
        dx, dy = x - rays[beam, 0], y - rays[beam, 1]
        angle = math.atan2(dy * rays[beam, 2] - dx * rays[beam, 3], dx * rays[beam, 2] + dy * rays[beam, 3])
        wanted = beam + round(angle / increment)
        if abs(wanted - beam) < 8:
            break
        beam = min(max(wanted, 0), len(rays) - 1)
    if not 0 <= wanted < len(rays):  # A full turn's other end may pass there.
        wanted %= max(round(math.tau / abs(increment)), 1)
    return wanted if wanted < len(rays) else -1


@leaf
def drifted(points: Array, k: int, now: Moment, distance: float) -> float:
    """Return how far (m) a point at this distance may have drifted since it last answered."""
    heading = points[k, LOST_HEADING]
    position = now.lost_position - points[k, LOST_POSITION] - heading * (now.driven - points[k, DRIVEN])
    return float(max(position, 0.0) + distance * (now.lost_heading - heading))


@leaf
def least_steady(now: Moment) -> float:
    """Return the value of `STEADY` (s) from which a point is no faint one."""
    return max(STEADY_TIME, STEADY_SCANS * min(now.stamp - now.before, 1.0))


@leaf
def _note_answer(points: Array, k: int, rays: Array, beam: int, now: Moment) -> None:
    points[k, FROM_X], points[k, FROM_Y], points[k, ANSWERED] = rays[beam, 0], rays[beam, 1], now.stamp
    points[k, DRIVEN], points[k, LOST_POSITION] = now.driven, now.lost_position
    points[k, LOST_HEADING], points[k, BEAM] = now.lost_heading, -1


@leaf
def place(points: Array, k: int, rays: Array, beam: int, distance: float, radius: float, now: Moment) -> None:
    """Make a new point at this distance (m) along a beam. It stays there, so what moves is always made of new ones."""
    points[k, X], points[k, Y] = rays[beam, 0] + distance * rays[beam, 2], rays[beam, 1] + distance * rays[beam, 3]
    points[k, BORN], points[k, STEADY], points[k, RADIUS] = now.stamp, 0.0, radius
    _note_answer(points, k, rays, beam, now)


@leaf
def _beyond_body(x: float, y: float, now: Moment, cos: float, sin: float, scope: Scope) -> float:
    """Return about how far (m) a place is outside the body, given the cosine and sine of the car's heading."""
    ahead, aside = (x - now.x) * cos + (y - now.y) * sin, (y - now.y) * cos - (x - now.x) * sin
    return max(-scope.rear - ahead, ahead - scope.front, abs(aside) - scope.side)


@leaf
def _claim(claims: NDArray[np.int8], length: Array, beam: int, gap: float, spacing: float) -> None:
    """Mark the beams that end within `spacing` (m) of one with 1, and those within half of that with 2."""
    claims[beam] = 2
    for step in (-1, 1):
        other = beam + step
        while 0 <= other < len(length):
            squared = (gap * (other - beam)) ** 2 + (length[other] - length[beam]) ** 2
            if squared > spacing**2:
                break
            claims[other] = max(claims[other], 1 + (4 * squared < spacing**2))
            other += step


@leaf
def _is_elsewhere(points: Array, k: int, answering: NDArray[np.intp], rays: Array, now: Moment, spacing: float) -> bool:
    """Return whether the returns nearby show that what was at a missing point has drifted, or has moved on.

    What has moved on is wholly new where it now is. So is a glint on a glossy face, but that keeps pace with the lidar.
    """
    x, y, ray = points[k, X], points[k, Y], rays[int(points[k, BEAM])]
    drift, lately = drifted(points, k, now, math.hypot(x - ray[0], y - ray[1])), now.stamp - points[k, ANSWERED] < TRAIL
    if not lately and drift < spacing / 2:
        return False
    nearest, to_x, to_y, oldest = math.inf, 0.0, 0.0, math.inf
    for other in answering:
        dx, dy = points[other, X] - x, points[other, Y] - y
        squared = dx * dx + dy * dy
        if squared < nearest:
            nearest, to_x, to_y = squared, dx, dy
        if squared < STRIDE**2:
            oldest = min(oldest, points[other, BORN])
    if nearest < drift**2:
        return True
    slid = 1.3 * ((ray[1] - points[k, FROM_Y]) * ray[2] - (ray[0] - points[k, FROM_X]) * ray[3])
    along, across = to_x * ray[2] + to_y * ray[3], to_y * ray[2] - to_x * ray[3]
    beyond = across - min(max(across, min(slid, 0.0)), max(slid, 0.0))
    return bool(lately and points[k, ANSWERED] < oldest < math.inf and math.hypot(along, beyond) > GLINT)


@leaf
def _cast(found: Recalled, k: int, rays: Array, returns: Returns, now: Moment, scope: Scope) -> None:
    """Note a missing point on each beam that passes it, unless it is at the very edge of what a beam beside it hits."""
    points = found.points
    x, y, beam, radius = points[k, X], points[k, Y], int(points[k, BEAM]), points[k, RADIUS]
    distance = math.hypot(x - rays[beam, 0], y - rays[beam, 1])
    answered = math.hypot(x - points[k, FROM_X], y - points[k, FROM_Y])
    faint = distance > FADING * answered or points[k, STEADY] < least_steady(now)
    if faint and not radius and distance > returns.dark_range:
        return
    hidden = not faint and points[k, ANSWERED] - points[k, BORN] > scope.stood
    spread = int(min(max(radius, 0.75 * scope.spacing) / (distance * abs(now.increment) + 1e-9), len(rays)))
    for i in range(max(beam - spread - 1, 0), 0 if radius else min(beam + spread + 2, len(rays))):
        if returns.kinds[i] == HIT and returns.length[i] < distance + scope.off:
            return
    for i in range(max(beam - spread, 0), min(beam + spread + 1, len(rays))):
        if radius and now.stamp - points[k, ANSWERED] < INFERRED:
            found.dark[i] = min(found.dark[i], distance - radius)
        else:
            found.expected[i] = True
            if now.stamp - points[k, ANSWERED] < scope.gone:
                found.hidden[i], found.recent[i] = found.hidden[i] or hidden, min(found.recent[i], distance)


@kernel
def recall(old: Array, rays: Array, returns: Returns, sure: NDArray[np.bool_], now: Moment, scope: Scope) -> Recalled:
    """Bring the `old` points up to date with a scan, and add its `sure` hits."""
    length, kinds, beams, increment = returns.length, returns.kinds, len(rays), abs(now.increment)
    points, answering = np.empty((len(old) + beams, COLUMNS)), np.empty(beams, np.intp)
    claims, hiding = np.zeros(beams, np.int8), np.zeros(beams, np.bool_)
    count = answers = tested = changed = 0
    guess, middle, cos, sin = beams // 2, rays[beams // 2], math.cos(now.yaw), math.sin(now.yaw)
    period, edge_of_view = now.stamp - now.before, math.cos(min(increment * beams / 2 + 0.1, math.pi))
    # A car that has stopped in what was taken for something dark shows that wrong, and needs room to leave.
    room = 0.0
    for k in range(len(old)):
        if old[k, RADIUS] and _beyond_body(old[k, X], old[k, Y], now, cos, sin, scope) < old[k, RADIUS]:
            room = scope.side + 2 * old[k, RADIUS]
    for k in range(len(old)):
        x, y = old[k, X], old[k, Y]
        dx, dy = x - middle[0], y - middle[1]
        distance = math.sqrt(dx * dx + dy * dy)
        driven_over = _beyond_body(x, y, now, cos, sin, scope) < (room if old[k, RADIUS] else 0.0)
        if driven_over or distance > scope.range or drifted(old, k, now, distance) > MOST_DRIFT * 2 * scope.side:
            continue
        for column in range(COLUMNS):
            points[count, column] = old[k, column]
        points[count, BEAM] = beam = -1
        if dx * middle[2] + dy * middle[3] >= edge_of_view * distance:
            beam = beam_towards(rays, x, y, now.increment, guess)
        if beam >= 0 and kinds[beam] == MISSING:
            points[count, BEAM] = guess = beam
        elif beam >= 0 and kinds[beam] == HIT:
            guess, gap, shown = beam, length[beam] * increment, old[k, ANSWERED] == now.before and not old[k, RADIUS]
            beyond = length[beam] - (x - rays[beam, 0]) * rays[beam, 2] - (y - rays[beam, 1]) * rays[beam, 3]
            tested, changed = tested + shown, changed + (shown and beyond > 2 * scope.side)
            hiding[beam] |= shown and -beyond > 2 * scope.side
            if beyond > -scope.off - 2 * gap:
                if beyond > scope.off + 2 * gap or old[k, RADIUS] or claims[beam] == 2:
                    continue
                missed = (now.before - old[k, ANSWERED]) / period if old[k, BEAM] >= 0 else 0.0
                steady = min(old[k, STEADY], 3 * least_steady(now)) * 0.5**missed
                points[count, STEADY] = steady + period * (old[k, ANSWERED] < now.stamp)
                _note_answer(points, count, rays, beam, now)
                _claim(claims, length, beam, gap, scope.spacing)
                answering[answers], answers = count, answers + 1
        count += 1
    for i in range(beams):
        if sure[i] and not claims[i] and length[i] < scope.range:
            place(points, count, rays, i, length[i], 0.0, now)
            _claim(claims, length, i, length[i] * increment, scope.spacing)
            changed += hiding[i]
            answering[answers], answers, count = count, answers + 1, count + 1

    expected, hidden = np.zeros(beams, np.bool_), np.zeros(beams, np.bool_)
    found = Recalled(points, expected, hidden, np.full(beams, np.inf), np.full(beams, np.inf), 0, 0)
    kept = np.ones(count, np.bool_)
    for k in range(count):
        if points[k, BEAM] >= 0 and length[int(points[k, BEAM])] > 0:
            kept[k] = points[k, RADIUS] or not _is_elsewhere(points, k, answering[:answers], rays, now, scope.spacing)
            if kept[k]:
                _cast(found, k, rays, returns, now, scope)
    total = 0
    for k in range(count):
        for column in range(COLUMNS if kept[k] and total < k else 0):
            points[total, column] = points[k, column]
        total += kept[k]
    return Recalled(points[:total], expected, hidden, found.recent, found.dark, tested, changed)
