"""How far the body can swing from the path on a committed stop: the lateral bound.

The reference fixes where the wheels are sent at each place, so no measurement steers the car during its stop. The
bound is then the range of two integrals, the heading error and the offset, marched from station to station.
docs/guarantee.md has the proof.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY
from govnav.geometry import Array
from govnav.path.arithmetic import gained, hull, middle, product, read, size, span, widen
from govnav.path.deviation import HIGH, LOW
from govnav.path.edges import Edges, credit_slip, follow
from govnav.path.entry import Entry, Lost, drifted
from govnav.path.longitudinal import SLOWING, SPEEDING
from govnav.path.swing import (
    CRABBING,
    CURVATURE,
    CURVATURE_DEFECT,
    HEADING,
    SLOPE,
    TWIST,
    Extent,
    Place,
    Way,
    advance,
    note,
    trail_tail,
)
from govnav.path.turning import Car, Step, Turning, turn, tyres_on
from govnav.perception.drift import Rates

HOLDS, STEERING_BROKEN, MOTION_BROKEN = range(3)
LARGEST_HEADING, LARGEST_OFFSET = 0.7, 0.5
"""The heading error (rad), and the offset in turning radii, beyond which the car has left its path."""
NEAR = 0.99
"""The share of the lock from which the wheels count as at it."""
TYRE_RANGE = 1.25
"""The multiple of `drive.lateral_acceleration` up to which the tyres are taken to keep their bounds."""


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


class Course(NamedTuple):
    """A leg's `shape`, the curvature that the wheels are `steered` to at each of its rows, and the stop along it.

    `speeds` and `loads` are a `Travel`'s, for stations `spacing` (m) apart. The car may still be `behind` of them back.
    """

    shape: Array
    steered: Array
    speeds: Array
    loads: Array
    behind: int
    spacing: float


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
    swing: Array, place: Place, recent: Array, start: Start, now: Turning, shape: Array, body: Extent, spacing: float
) -> None:
    """Fill in the rows that the car drives through before it gets to the first station, and that station's half."""
    back = 0.0
    for row in range(len(swing) - 1, -1, -1):
        length, curvature, slip = spacing if back else spacing / 2, now.curvature, now.slip
        for tick in range(len(recent)):
            near = recent[tick, 1] < back + length + start.noise and recent[tick, 0] > back - start.noise
            if near and recent[tick, 0] > recent[tick, 1]:
                curvature = hull(curvature, Interval(recent[tick, 2], recent[tick, 3]))
                slip = hull(slip, Interval(recent[tick, 4], recent[tick, 5]))
        middle_row = start.row - (back + length / 2) / spacing
        sag = length**2 / 8 * (size(curvature) + abs(read(shape[:, CURVATURE], middle_row)))
        note(swing[row], place, body, sag, back > 0)
        place = advance(place, Way(curvature, slip, slip, slip), shape, middle_row, start.direction, -length).place
        note(swing[row], place, body, sag, False)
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


@leaf
def _target(start: Start, steered: Array, row: float, station: int, misplaced: float, spacing: float) -> Interval:
    """Return where the wheels may be sent at a station, by a controller that is `misplaced` (m)."""
    target = span(steered, row - misplaced / spacing, row + misplaced / spacing, start.direction)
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
def _at_first_station(entry: Entry, start: Start, shape: Array) -> Place:
    """Return the entry's place at the first station. The true car is up to `noise` from it, and errs on the way."""
    excess = abs(entry.wheels - start.direction * read(shape[:, CURVATURE], start.row)) + entry.doubt
    heading = widen(entry.place.heading, excess * start.noise)
    return Place(widen(entry.place.offset, (size(heading) + size(entry.turning.slip)) * start.noise), heading)


@leaf
def _march(
    car: Car, entry: Entry, start: Start, course: Course, body: Extent, swing: Array, slips: Array, scratch: Array
) -> tuple[int, int, float, float]:
    """Fill in a `Lateral`'s arrays. Return the limit that is broken, the stations before that, and the two noises."""
    shape, steered, speeds, loads, behind, spacing = course
    first, direction, wheels = _at_first_station(entry, start, shape), start.direction, start.wheels
    place, turning, doubt, spun, rates = first, entry.turning, entry.doubt, scratch[0], scratch[1]
    lost = drifted(Lost(0.0, 0.0, 0.0), start.drift, car.uncounted, car.uncounted_turn, start.duration)
    edges = Edges(turning.yawing, turning.slipping, turning.loading, 1e-3)
    more = 1 + 2 * car.yaw_lag * loads[0, SPEEDING]
    late, sliding, slower, faster = car.time_error + car.period, 0.0, 0.0, 0.0
    for station in range(len(speeds)):
        speed, length = speeds[station], spacing if station else spacing / 2
        row, time = start.row + (station if station else 0.25), length / max(speed, 1e-6)

        # Where the wheels are, and so how the car turns.
        target = _target(start, steered, row, station, start.noise + lost.along + speed * car.time_error, spacing)
        sent, wheels = _chase(car, start.lock, wheels, target, max(time - late, 0.0))
        coming, late = gained(steered, row, EARLY * car.wheelbase / spacing, direction), max(late - time, 0.0)
        step = Step(length, speed, loads[station, SLOWING], loads[station, SPEEDING], sent, coming)
        tyres = tyres_on(car, direction, step, False)
        turning = turn(car, direction, step, tyres, turning, False)

        at = min(int(row), len(shape) - 1)
        bend, slope = direction * shape[at, CURVATURE], shape[at, SLOPE]
        broken = _check(car, start.lock, step, turning, place, bend, slope)
        if broken != HOLDS:
            return broken, station, 0.0, 0.0

        # The way of the zone's two edges. Backwards, each may have the worst of everything.
        sag = _sag(car, step, turning, bend, slope, body)
        way = Way(turning.curvature, turning.slip, turning.slip, turning.slip)
        if direction > 0:
            edges, way, spin = follow(car, step, tyres, turning, edges)
            way = credit_slip(way, spun, station, 1 / (more * edges.spin * spacing), place, bend)
            spun[station + 1, LOW] = spun[station, LOW] + length * spin.low
            spun[station + 1, HIGH] = spun[station, HIGH] + length * spin.high
            # The slip that comes at once moves a car before it has lost any heading.
            sag += EARLY * car.wheelbase * (turning.slip.high - turning.slip.low) / 2

        # The two integrals, over this station.
        note(swing[behind + station], place, body, sag, True)
        place, driven, rates[station, CRABBING] = advance(place, way, shape, row, direction, length)
        note(swing[behind + station], place, body, sag, False)
        rate, defect = product(turning.curvature, driven), shape[at, CURVATURE_DEFECT] + slope * spacing
        rates[station, TWIST] = max(rate.high - bend, bend - rate.low) + defect
        trail_tail(swing[behind:], rates, station, body.behind, spacing)
        if station == 0:
            _look_back(swing[: behind + 1], first, entry.recent, start, turning, shape, body, spacing)

        # What the longitudinal bound and the monitor need.
        slips[station, LOW] = slower = max(slower, 1 - (1 - car.gain_error) / driven.high)
        slips[station, HIGH] = faster = max(faster, (1 + car.gain_error) / driven.low - 1)
        doubt = max(doubt, size(Interval(turning.curvature.low - middle(sent), turning.curvature.high - middle(sent))))
        sliding = max(sliding, size(turning.slip))
        lost = drifted(lost, start.drift, length * driven.high, length * driven.high * size(turning.curvature), 0.0)

    blind = car.unseen * speeds[0]
    heading_noise = (
        car.heading_noise + lost.heading + blind * doubt + size(turning.curvature) * (start.noise + lost.along)
    )
    return HOLDS, len(speeds), car.position_noise + lost.across + blind * (heading_noise + sliding), heading_noise


@kernel
def march(car: Car, entry: Entry, start: Start, course: Course, body: Extent) -> Lateral:
    """Bound the car within half a spacing of each station of a course, and of those behind them."""
    count = len(course.speeds)
    swing, slips = np.empty((course.behind + count, HEADING + 1)), np.zeros((count, 2))
    scratch = np.zeros((2, count + 1, 2))
    broken, passed, offset_noise, heading_noise = _march(car, entry, start, course, body, swing, slips, scratch)
    return Lateral(swing[: course.behind + passed], slips, offset_noise, heading_noise, broken)
