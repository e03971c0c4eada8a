"""How far the body can swing from the path on a committed stop: the lateral bound.

The reference fixes where the wheels are sent at each place, so no measurement steers the car during its stop. The
bound is then the range of two integrals, the heading error and the offset, marched from station to station.
docs/guarantee.md has the proof.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.actuation.intervals import Interval
from govnav.actuation.tyres import EARLY
from govnav.compiled import kernel, leaf
from govnav.geometry import Array
from govnav.path.deviation import HIGH, LOW
from govnav.path.longitudinal import SLOWING, SPEEDING
from govnav.path.turning import Car, Edges, Step, Turning, follow_edges, hull, middle, product, size, turn, tyres_on
from govnav.sensing.drift import Rates

CURVATURE, SLOPE, HEADING_DEFECT, CURVATURE_DEFECT, LENGTH_DEFECT = range(5)
"""The columns of a leg's shape, which but for the first are bounds from one row to the next."""
FRONT, REAR, OFFSET, HEADING = 0, 2, 4, 6
"""The columns of a swing: the least and the largest offset of the body's ends and axle, and the heading error."""
HOLDS, STEERING_BROKEN, MOTION_BROKEN = range(3)
LARGEST_HEADING, LARGEST_OFFSET = 0.7, 0.5
"""The heading error (rad), and the offset in turning radii, beyond which the car has left its path."""
NEAR = 0.99
"""The share of the lock from which the wheels count as at it."""
TYRE_RANGE = 1.25
"""The multiple of `drive.lateral_acceleration` up to which the tyres are taken to keep their bounds."""
STAMP, SPEED, STEERING = 0, 3, 4
"""Columns of the controller's recent commands."""


class Extent(NamedTuple):
    """How far (m) the body reaches from the rear axle's middle, seen in the direction of travel."""

    ahead: float
    behind: float
    half_width: float


class Place(NamedTuple):
    """The rear axle's offset (m) from the path, and the heading error (rad)."""

    offset: Interval
    heading: Interval


class Entry(NamedTuple):
    """The true car at the predicted arc length, where the stop begins.

    `recent` holds a row for each past tick: how far back (m) it began and ended, and its curvature and slip.
    `wheels` (1/m) is where the model has them, and `doubt` (1/m) how far the car's curvature may be from the model's.
    """

    place: Place
    turning: Turning
    recent: Array
    wheels: float
    doubt: float


class Start(NamedTuple):
    """What a stop begins from. Curvatures are signed by the direction of travel.

    `row` is the car's place among the leg's rows, and `noise` (m) the error of its arc length. For `switching` metres
    an earlier reference may steer, by `apart` more than this one. The wheels begin in `wheels`, and can go as far as
    `lock`. The odometry drifts at the rates `drift`, and the car is at rest within `duration` (s).
    """

    row: float
    direction: int
    noise: float
    switching: float
    apart: Interval
    wheels: Interval
    lock: Interval
    drift: Rates
    duration: float


class Lateral(NamedTuple):
    """A row of `swing` for each station, up to the one at which a limit is `broken`, if any is.

    `slips` bound, up to each station, the shares by which the speed along the path is below and above the model's.
    A true car may seem to be further off by `offset_noise` (m) and `heading_noise` (rad).
    """

    swing: Array
    slips: Array
    offset_noise: float
    heading_noise: float
    broken: int


class _Way(NamedTuple):
    """What moves a place's bounds on: the `curvature` (1/m), and the axle's `slip` (rad).

    The axle's course is within `outward` (rad) of the heading's bounds, and the offset's go off them by `aside`.
    """

    curvature: Interval
    slip: Interval
    outward: Interval
    aside: Interval


class _Advance(NamedTuple):
    """The `place` after a length of path, and the distance `driven` for each metre of it.

    In a metre, the offset changes by the sine of the heading error give or take `crabbing`.
    """

    place: Place
    driven: Interval
    crabbing: float


class _Lost(NamedTuple):
    """Bounds on what the odometry has lost since the last measurement: along and across the car (m), and in heading."""

    along: float
    across: float
    heading: float


@leaf
def _drift(lost: _Lost, rates: Rates, distance: float, angle: float, time: float) -> _Lost:
    """Return the bounds after a further stretch. Turning makes an error along the way into one across it."""
    heading = lost.heading + rates.heading * distance + rates.turn * angle + rates.gyro * time
    along = lost.along + rates.distance * distance + lost.across * angle
    across = lost.across + (rates.sideways + heading) * distance + (rates.skid + along) * angle
    return _Lost(along, across, heading)


@leaf
def read(table: Array, row: float) -> float:
    """Return a table's value between its rows. Beyond its ends it keeps theirs."""
    row = min(max(row, 0.0), len(table) - 1.0)
    low = min(int(row), len(table) - 2)
    return float(table[low] + (row - low) * (table[low + 1] - table[low]))


@leaf
def _range(table: Array, first: float, last: float, sign: int) -> Interval:
    """Return the range of a table, times a sign, from one place among its rows to another."""
    one, other = read(table, first), read(table, last)
    low, high = min(one, other), max(one, other)
    for row in range(max(int(first) + 1, 0), min(int(last) + 1, len(table))):
        low, high = min(low, table[row]), max(high, table[row])
    return Interval(low, high) if sign > 0 else Interval(-high, -low)


@leaf
def _coming(table: Array, row: float, rows: float, sign: int) -> Interval:
    """Return the range of what a table, times a sign, gains from one place on."""
    reached, here = _range(table, row, row + rows, sign), sign * read(table, row)
    return Interval(reached.low - here, reached.high - here)


@leaf
def _widen(interval: Interval, margin: float) -> Interval:
    return Interval(interval.low - margin, interval.high + margin)


@leaf
def _plus(interval: Interval, rate: Interval, length: float) -> Interval:
    """Return an interval after it has changed at a rate over a length, which may be negative."""
    one, other = length * rate.low, length * rate.high
    return Interval(interval.low + min(one, other), interval.high + max(one, other))


@kernel
def enter(car: Car, commands: Array, age: float, direction: int, offset: float, heading: float, drift: Rates) -> Entry:
    """Bound the true car, given the predicted errors and the commands, oldest first, from which they were predicted.

    The prediction began at a measurement of this `age` (s), and took the car to roll where its wheels were sent. What it did instead is added up tick by tick.
    """
    count, now, unseen = len(commands), commands[-1, STAMP], min(car.delay + max(age, 0.0), car.unseen)
    recent, zero, doubt = np.zeros((count, 6)), Interval(0.0, 0.0), 0.0
    turning = Turning(zero, zero, zero, zero, zero, zero, zero, zero)
    sent = direction * np.tan(commands[:, STEERING]) / car.wheelbase
    speeds, spread = np.abs(commands[:, SPEED]), car.time_error / car.period
    lost = _drift(_Lost(0.0, 0.0, 0.0), drift, car.uncounted, car.uncounted_turn, car.unseen)
    turned = _widen(zero, car.heading_noise + lost.heading)
    shifted = _widen(zero, car.position_noise + lost.across)
    for tick in range(count):
        # Before its first command the model holds that one's state.
        last = max(tick - 1, 0)
        began = commands[last, STAMP] if tick else min(commands[0, STAMP], now - car.unseen)
        time, model = commands[tick, STAMP] - began, (sent[last] + sent[tick]) / 2
        fastest = _range(speeds, tick - 1 - spread, tick + spread, 1).high * (1 + car.gain_error)
        slowing = speeding = 0.0
        for other in range(max(tick - 1, 1), min(tick + 2, count)):
            change = (speeds[other] - speeds[other - 1]) / car.period
            slowing, speeding = max(slowing, -change), max(speeding, change)
        length = time * (speeds[last] + speeds[tick]) / 2
        coming = _coming(sent, tick - 0.5, EARLY * car.wheelbase / max(length, 1e-3), 1)
        wheels = _range(sent, tick - 0.5 - spread, tick - 0.5 + spread, 1)
        step = Step(length, fastest, slowing, speeding, wheels, coming)
        turning = turn(car, direction, step, tyres_on(car, direction, step, tick == 0), turning, tick == 0)
        if not size(turning.curvature) < math.inf:
            return Entry(Place(turning.curvature, turning.curvature), turning, recent, sent[-1], math.inf)
        recent[: tick + 1, 0] += length
        recent[:tick, 1] += length
        recent[tick, 2], recent[tick, 3] = turning.curvature
        recent[tick, 4], recent[tick, 5] = turning.slip

        share = min((unseen - now + commands[tick, STAMP]) / max(time, 1e-9), 1.0)
        if share > 0:
            extra = Interval(turning.curvature.low - model, turning.curvature.high - model)
            slip, driven = turning.slip, share * length * (1 + car.gain_error)
            if now - began > car.delay + 1e-6:  # The measurement may be later than this tick.
                extra = hull(extra, zero)
            before, turned = turned, _plus(turned, extra, driven)
            shifted = _plus(_plus(_plus(shifted, before, driven / 2), turned, driven / 2), slip, driven)
            doubt = max(doubt, size(extra))
    # A car that is further along a bend than it seems has turned less than the path has.
    turned = _widen(turned, abs(sent[-1]) * (car.position_noise + lost.along))
    place = Place(
        Interval(offset + shifted.low, offset + shifted.high), Interval(heading + turned.low, heading + turned.high)
    )
    return Entry(place, turning, recent, sent[-1], doubt)


@leaf
def _advance(place: Place, way: _Way, shape: Array, row: float, direction: int, length: float) -> _Advance:
    """Return how the car gets along a length of path about `row`."""
    curvature, slip, aside = way.curvature, way.slip, way.aside
    at = min(max(int(row), 0), len(shape) - 1)
    bend = direction * read(shape[:, CURVATURE], row)
    course = size(_plus(place.heading, way.outward, 1.0)) + abs(length) * (size(curvature) + abs(bend))
    cos, inner = math.cos(min(course, 1.5)), product(_widen(place.offset, abs(length) * course), Interval(bend, bend))
    inner = _widen(Interval(1 - inner.high, 1 - inner.low), shape[at, LENGTH_DEFECT])
    driven = Interval(inner.low * (1 - size(slip) ** 2), inner.high / cos)
    rate = product(curvature, driven)
    heading = _plus(
        place.heading, _widen(Interval(rate.low - bend, rate.high - bend), shape[at, CURVATURE_DEFECT]), length
    )
    low = math.tan(max((place.heading.low + heading.low) / 2 + aside.low, -1.5))
    high = math.tan(min((place.heading.high + heading.high) / 2 + aside.high, 1.5))
    sideways = product(inner, Interval(low, high))
    if length > 0:  # A car can pass a bound only from that bound, so each has the radius of its own side.
        spread = abs(bend) * length * course + shape[at, LENGTH_DEFECT]
        sideways = Interval(
            low * (1 - bend * place.offset.low) - abs(low) * spread,
            high * (1 - bend * place.offset.high) + abs(high) * spread,
        )
    offset = _plus(place.offset, _widen(sideways, shape[at, HEADING_DEFECT]), length)
    steepest = math.sqrt(1 - cos * cos) / cos
    crabbing = (
        size(slip) + steepest * (1 - cos + size(Interval(inner.low - 1, inner.high - 1))) + shape[at, HEADING_DEFECT]
    )
    return _Advance(Place(offset, heading), driven, crabbing)


@leaf
def _note(swing: Array, place: Place, body: Extent, sag: float, first: bool) -> None:
    """Make a row of the swing hold this place, and what lies within `sag` (m) of it."""
    low, high = math.sin(place.heading.low), math.sin(place.heading.high)
    offset = _widen(place.offset, sag)
    ends = (
        (FRONT, offset.low + body.ahead * low, offset.high + body.ahead * high),
        (REAR, offset.low - body.behind * high, offset.high - body.behind * low),
        (OFFSET, offset.low, offset.high),
    )
    for column, least, most in ends:
        swing[column] = least if first else min(swing[column], least)
        swing[column + 1] = most if first else max(swing[column + 1], most)
    swing[HEADING] = size(place.heading) if first else max(swing[HEADING], size(place.heading))


@leaf
def _chase(car: Car, lock: Interval, wheels: Interval, target: Interval, time: float) -> tuple[Interval, Interval]:
    """Return the mean and the last curvature of wheels that have at least `time` (s) to get to their target.

    Near the lock no command is large enough to hurry them, and they follow with the servo's own lag.
    """
    gone = 1 - math.exp(-time / (car.steering_lag + 1e-9))
    rise = max(min(car.bending * time, gone * (lock.high - wheels.low)), 1e-12)
    fall = max(min(car.bending * time, gone * (wheels.high - lock.low)), 1e-12)
    below, above = max(target.low - wheels.low, 0.0), max(wheels.high - target.high, 0.0)
    risen, fallen = min(below, rise), min(above, fall)
    mean = Interval(
        target.low - below + risen * (1 - risen / (2 * rise)), target.high + above - fallen * (1 - fallen / (2 * fall))
    )
    return mean, Interval(target.low - below + risen, target.high + above - fallen)


@leaf
def _look_back(
    swing: Array, entry: Entry, start: Start, now: Turning, shape: Array, body: Extent, spacing: float
) -> None:
    """Fill in the rows that the car drives through before it gets to the first station, and that station's half."""
    place, recent, back = entry.place, entry.recent, 0.0
    for row in range(len(swing) - 1, -1, -1):
        length, curvature, slip = spacing if back else spacing / 2, now.curvature, now.slip
        for tick in range(len(recent)):
            near = recent[tick, 1] < back + length + start.noise and recent[tick, 0] > back - start.noise
            if near and recent[tick, 0] > recent[tick, 1]:
                curvature = hull(curvature, Interval(recent[tick, 2], recent[tick, 3]))
                slip = hull(slip, Interval(recent[tick, 4], recent[tick, 5]))
        middle_row = start.row - (back + length / 2) / spacing
        sag = length**2 / 8 * (size(curvature) + abs(read(shape[:, CURVATURE], middle_row)))
        _note(swing[row], place, body, sag, back > 0)
        place = _advance(place, _Way(curvature, slip, slip, slip), shape, middle_row, start.direction, -length).place
        _note(swing[row], place, body, sag, False)
        back += length


@leaf
def _check(car: Car, lock: Interval, step: Step, turning: Turning, place: Place, bend: float, slope: float) -> int:
    """Return the limit that a step breaks, or `HOLDS`."""
    if not size(turning.curvature) < math.inf:
        return MOTION_BROKEN
    # At full lock, and sure to be heading out of the bend, the car is not following the path.
    wide = (step.wheels.low >= NEAR * lock.high and place.heading.high < 0) or (
        step.wheels.high <= NEAR * lock.low and place.heading.low > 0
    )
    near = size(place.heading) < LARGEST_HEADING and abs(bend) * size(place.offset) < LARGEST_OFFSET
    if wide or not (near and lock.low <= bend <= lock.high):
        return STEERING_BROKEN
    gripping = step.speed**2 * max(abs(bend), abs(middle(step.wheels))) <= TYRE_RANGE * car.lateral_acceleration
    return HOLDS if gripping and step.speed * slope <= car.bending else MOTION_BROKEN


@kernel
def _at_first_station(entry: Entry, start: Start, shape: Array) -> Entry:
    """Return the entry moved to the first station. The true car is up to `noise` from it, and errs on the way."""
    excess = abs(entry.wheels - start.direction * read(shape[:, CURVATURE], start.row)) + entry.doubt
    heading = _widen(entry.place.heading, excess * start.noise)
    offset = _widen(entry.place.offset, (size(heading) + size(entry.turning.slip)) * start.noise)
    return Entry(Place(offset, heading), entry.turning, entry.recent, entry.wheels, entry.doubt)


@leaf
def _target(start: Start, steered: Array, row: float, station: int, misplaced: float, spacing: float) -> Interval:
    """Return where the wheels may be sent at a station, by a controller that is `misplaced` (m)."""
    target = _range(steered, row - misplaced / spacing, row + misplaced / spacing, start.direction)
    if (station - 0.5) * spacing < start.switching + misplaced:
        return Interval(target.low + start.apart.low, target.high + start.apart.high)
    return target


@leaf
def _sag(car: Car, step: Step, turning: Turning, bend: float, slope: float, body: Extent) -> float:
    """Return how far (m) the body can bulge between a step's two ends: length² / 8 times the second derivative."""
    excess = max(turning.curvature.high - bend, bend - turning.curvature.low)
    twist = size(step.coming) / (EARLY * car.wheelbase) + slope
    return step.length**2 / 8 * (excess + max(body.ahead, body.behind) * twist)


@leaf
def _unfelt(spun: Array, station: int, delay: float, place: Place, bend: float) -> Interval:
    """Return the heading (rad) that the spin has added, but that has not yet moved the axle.

    Only a car that slips outwards spins inwards, and it is back where it would have been after `delay` stations.
    Away from the path, a metre or a radian moves it by more than here, which shortens that.
    """
    delay *= (1 - size(place.heading) ** 2) * (1 - 2 * abs(bend) * size(place.offset)) ** 2
    before = max(station + 1 - int(delay), 0)
    return Interval(
        spun[station, LOW] - spun[min(before, station), LOW], spun[station, HIGH] - spun[min(before, station), HIGH]
    )


@leaf
def _trail_tail(swing: Array, rates: Array, station: int, behind: float, spacing: float) -> None:
    """Narrow a station's swing of the tail, which is nearly where the axle was. `rates` has `_Advance`'s last two."""
    first = station - math.ceil(behind / spacing)
    if first < 1:
        return
    crabbing = twist = 0.0
    for each in range(first, station + 1):
        crabbing, twist = max(crabbing, rates[each, 0]), max(twist, rates[each, 1])
    apart, later = behind * (crabbing + twist * behind / 2), min(first + 1, station)
    own = swing[station]
    own[REAR] = max(own[REAR], min(swing[first, OFFSET], swing[later, OFFSET]) - apart)
    own[REAR + 1] = min(own[REAR + 1], max(swing[first, OFFSET + 1], swing[later, OFFSET + 1]) + apart)


@kernel
def march(
    car: Car,
    entry: Entry,
    start: Start,
    shape: Array,
    steered: Array,
    speeds: Array,
    loads: Array,
    body: Extent,
    behind: int,
    spacing: float,
) -> Lateral:
    """Bound the car within half a spacing of each station of `speeds`, and of the `behind` before them.

    `steered` is the curvature that the wheels are sent to at each row of `shape`, and `loads` how hard the car may be
    slowing and speeding up at each station.
    """
    swing, slips = np.empty((behind + len(speeds), HEADING + 1)), np.zeros((len(speeds), 2))
    entry, direction, wheels = _at_first_station(entry, start, shape), start.direction, start.wheels
    place, turning, doubt = entry.place, entry.turning, entry.doubt
    lost = _drift(_Lost(0.0, 0.0, 0.0), start.drift, car.uncounted, car.uncounted_turn, start.duration)
    edges, spun = (
        Edges(turning.curvature, turning.slip, turning.slip, turning.yawing, turning.slipping, turning.loading),
        np.zeros((len(speeds) + 1, 2)),
    )
    tail = np.empty((len(speeds), 2))
    spin, more = 1e-3, 1 + 2 * car.yaw_lag * loads[:, SPEEDING].max()
    late, sliding, slower, faster = car.time_error + car.period, 0.0, 0.0, 0.0
    for station in range(len(speeds)):
        speed, length = speeds[station], spacing if station else spacing / 2
        row, time = start.row + (station if station else 0.25), length / max(speed, 1e-6)

        # Where the wheels are, and so how the car turns.
        target = _target(start, steered, row, station, start.noise + lost.along + speed * car.time_error, spacing)
        sent, wheels = _chase(car, start.lock, wheels, target, max(time - late, 0.0))
        coming, late = _coming(steered, row, EARLY * car.wheelbase / spacing, direction), max(late - time, 0.0)
        step = Step(length, speed, loads[station, SLOWING], loads[station, SPEEDING], sent, coming)
        tyres = tyres_on(car, direction, step, False)
        turning = turn(car, direction, step, tyres, turning, False)

        at = min(int(row), len(shape) - 1)
        bend, slope = direction * shape[at, CURVATURE], shape[at, SLOPE]
        broken = _check(car, start.lock, step, turning, place, bend, slope)
        if broken != HOLDS:
            return Lateral(swing[: behind + station], slips, 0.0, 0.0, broken)

        # The two integrals, over this station.
        sag = _sag(car, step, turning, bend, slope, body)
        way = _Way(turning.curvature, turning.slip, turning.slip, turning.slip)
        if direction > 0:
            edges, spin = follow_edges(step, tyres, turning, edges), max(spin, tyres.spin)
            unfelt = _unfelt(spun, station, 1 / (more * spin * spacing), place, bend)
            sudden = 2 * EARLY * car.wheelbase * (turning.steered.high - turning.steered.low)
            outward = Interval(
                max(edges.slip.low - sudden, turning.slip.low), min(edges.slip.high + sudden, turning.slip.high)
            )
            aside = Interval(edges.slip.low - unfelt.low, edges.slip.high - unfelt.high)
            way = _Way(edges.curvature, turning.slip, outward, aside)
            spun[station + 1, LOW] = spun[station, LOW] + length * edges.spin.low
            spun[station + 1, HIGH] = spun[station, HIGH] + length * edges.spin.high
            sag += EARLY * car.wheelbase * (turning.slip.high - turning.slip.low) / 2
        _note(swing[behind + station], place, body, sag, True)
        place, driven, tail[station, 0] = _advance(place, way, shape, row, direction, length)
        rate, defect = product(turning.curvature, driven), shape[at, CURVATURE_DEFECT] + slope * spacing
        tail[station, 1] = max(rate.high - bend, bend - rate.low) + defect
        _note(swing[behind + station], place, body, sag, False)
        _trail_tail(swing[behind:], tail, station, body.behind, spacing)
        if station == 0:
            _look_back(swing[: behind + 1], entry, start, turning, shape, body, spacing)

        # What the longitudinal bound and the monitor need.
        slips[station, LOW] = slower = max(slower, 1 - (1 - car.gain_error) / driven.high)
        slips[station, HIGH] = faster = max(faster, (1 + car.gain_error) / driven.low - 1)
        doubt = max(doubt, size(Interval(turning.curvature.low - middle(sent), turning.curvature.high - middle(sent))))
        sliding = max(sliding, size(turning.slip))
        lost = _drift(lost, start.drift, length * driven.high, length * driven.high * size(turning.curvature), 0.0)

    blind = car.unseen * speeds[0]
    heading_noise = (
        car.heading_noise + lost.heading + blind * doubt + size(turning.curvature) * (start.noise + lost.along)
    )
    offset_noise = car.position_noise + lost.across + blind * (heading_noise + sliding)
    return Lateral(swing, slips, offset_noise, heading_noise, HOLDS)
