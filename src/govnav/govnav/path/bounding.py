"""One stop through both chains' bounds, to its zone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.path.arithmetic import read
from govnav.path.deviation import recall
from govnav.path.entry import Entry, enter
from govnav.path.lateral import HOLDS, MOTION_BROKEN, Course, Lateral, Start, march
from govnav.path.longitudinal import Chain, Travel, bound_travel
from govnav.path.steering import Swerve, steer
from govnav.path.stop import HOLD, Motion, stop_length, stop_speeds
from govnav.path.swing import Extent
from govnav.path.turning import Car
from govnav.path.zone import trapezoids
from govnav.perception.drift import Rates
from govnav.propose.route import RUN_UP

HARD_BRAKING = 0.8
"""The most of `drive.braking` that a stop plans to use. The feedback may need the rest, or more."""
ROUNDS = 6


class Known(NamedTuple):
    """What is known of the car. `gains` has a row of the lateral chain's for each `band` (m/s) of speed.

    A command takes effect within `delay` (s). The car's arc length is off by at least `least_slip` of its speed.
    """

    car: Car
    chain: Chain
    gains: Array
    band: float
    delay: float
    least_slip: float


class Standpoint(NamedTuple):
    """What all the stops of one tick start from. Curvatures (1/m) are signed by the direction of travel.

    The car is predicted at arc length `s` of a leg whose rows begin at `start`, with this `offset` (m), `heading` error
    (rad) and `speed` (m/s), from its `commands` and a measurement of this `age` (s). `excess` is the lateral chain's
    last state. `lock`, `wheels` and `drift` are as in `Start`. For `switching` metres, earlier references may steer
    between the rows of `earlier`, whose columns begin at the leg's row `earlier_row`.
    """

    motion: Motion
    s: float
    start: float
    direction: int
    offset: float
    heading: float
    speed: float
    commands: Array
    age: float
    excess: float
    lock: Interval
    wheels: Interval
    drift: Rates
    switching: float
    earlier: Array
    earlier_row: int


class Proposal(NamedTuple):
    """A stop that begins with this `acceleration` (m/s²), and is no harder than `braking`; NaN stays parked.

    Its steering must also hold for `least` (m).
    """

    acceleration: float
    swerve: Swerve
    least: float = 0.0
    braking: float = math.inf


class Bounds(NamedTuple):
    """A stop, and both chains' bounds on it. If a limit is `broken`, that is `at` (m) from the car, and no more holds.

    The car rests at arc length `g`. `steering` holds the two tables of a `Steering` from the leg's row `first` on.
    `swing` and `zone` begin `behind` stations before the car, and `noise` is as in a `Tube`.
    The next stop gets `feedback`.
    """

    broken: int
    at: float
    feedback: float
    speeds: Array
    g: float
    travel: Travel
    first: int
    steering: Array
    behind: int
    swing: Array
    zone: Array
    noise: float


def stop_braking(most: float, feedback: float) -> float:
    """Return the deceleration (m/s²) of a stop, which leaves the feedback what it needed last time."""
    return min(HARD_BRAKING * most, max(most - 1.1 * feedback, 0.2 * most))


_stop_braking = leaf(stop_braking)


@leaf
def _confirm(assumed: Array, found: Array) -> bool:
    """Return whether the slips that were assumed held, and replace them by some that the next bound may confirm."""
    held = True
    for station in range(len(assumed)):
        for side in range(2):
            held = held and (station >= len(found) or found[station, side] <= assumed[station, side])
            assumed[station, side] = 1.15 * found[min(station + 2, len(found) - 1), side]
    return held


@leaf
def _apart(now: Standpoint, steered: Array, first_row: int, first: float, last: float) -> Interval:
    """Return the range of the earlier references' curvature less a new one's, between two places among its rows."""
    low = high = 0.0
    for row in range(math.floor(first), math.ceil(last) + 1 if len(now.earlier) else math.floor(first)):
        column, own = float(row + first_row - now.earlier_row), read(steered, float(row))
        low, high = min(low, read(now.earlier[0], column) - own), max(high, read(now.earlier[-1], column) - own)
    return Interval(low, high) if now.direction > 0 else Interval(-high, -low)


@kernel
def _bound_across(
    known: Known, now: Standpoint, entry: Entry, course: Course, first: int, travel: Travel, ticks: int, body: Extent
) -> Lateral:
    """Bound the swing on a stop of so many ticks, whose course begins at the leg's row `first`."""
    car, motor, train, spacing = known.car, known.chain.motor, known.chain.train, course.spacing
    # The tick in which the reference is taken up still ends at the earlier one's curvature.
    switching, origin = now.switching + course.speeds[0] * train.period, now.start + first * spacing
    reach = 2 * (travel.noise + course.speeds[0] * car.time_error)
    earliest, latest = (now.s - reach - origin) / spacing, (now.s + switching + reach - origin) / spacing
    start = Start(
        (now.s - now.start) / spacing - first,
        now.direction,
        travel.noise,
        switching,
        _apart(now, course.steered, first, earliest, latest),
        now.wheels,
        now.lock,
        now.drift,
        ticks * train.period + motor.blind_time + 3 * train.lag,
    )
    return march(car, entry, start, course, body)


@kernel
def _padded(travel: Travel, more: int) -> tuple[Array, Array]:
    """Return a travel's speeds and loads, with so many more stations at which the car stands."""
    count = len(travel.speeds)
    speeds, loads = np.zeros(count + max(more, 0)), np.zeros((count + max(more, 0), 2))
    for station in range(count):
        speeds[station] = travel.speeds[station]
        loads[station, 0], loads[station, 1] = travel.loads[station, 0], travel.loads[station, 1]
    return speeds, loads


@kernel
def bound_stop(
    pack: Sequence[Known],
    now: Standpoint,
    stop: Proposal,
    nodes: Array,
    shape: Array,
    body: Extent,
    slips: Array,
    feedback: float,
) -> Bounds:
    """Bound a stop along a leg's `nodes`, given what is known of the car, `packed`.

    The longitudinal bound assumes `slips` that only the lateral one can confirm, and the stop's braking leaves room for
    a `feedback` (m/s²) that only the longitudinal one can. So it may take a few rounds. Both begin as the last stop's,
    and `slips` is left as a guess for the next.
    """
    known = pack[0]
    car, chain, motion, direction = known.car, known.chain, now.motion, now.direction
    train, spacing, row = chain.train, chain.spacing, (now.s - now.start) / chain.spacing
    past = recall(now.commands, motion.position - now.s, now.speed, motion.acceleration, train.period)
    entry = enter(car, now.commands, now.age, direction, now.offset, now.heading, now.drift)
    gains = known.gains[min(int(motion.speed / known.band), len(known.gains) - 1)]
    broken, at, speeds = MOTION_BROKEN, 0.0, np.zeros(2)
    for _ in range(ROUNDS):
        if not math.isnan(stop.acceleration):
            braking = min(stop.braking, _stop_braking(chain.motor.braking, feedback))
            speeds = stop_speeds(train, motion, stop.acceleration, HOLD + len(motion.pending), train.jerk, braking)
        travel = bound_travel(chain, speeds, past, slips, now.drift.distance)
        if not len(travel.speeds):
            break
        feedback, reach, count = travel.feedback, travel.places[-1, 1], len(travel.speeds)
        if travel.braking > chain.motor.braking:
            continue

        fastest, loads = _padded(travel, int((stop.least - reach) / spacing))
        behind = math.ceil((past.fastest * known.delay + travel.noise) / spacing - 0.5)
        if row < behind or row + len(fastest) + 2 >= len(shape):
            at = reach
            break
        first = max(int(row) - behind - RUN_UP, 0)
        rows = shape[first : int(row) + len(fastest) + RUN_UP]
        steering = steer(
            car, gains, entry.place, now.excess, stop.swerve, rows, row - first, direction, speeds, now.lock, spacing
        )
        course = Course(rows, steering[0], fastest, loads, behind, spacing)
        lateral = _bound_across(known, now, entry, course, first, travel, len(speeds), body)
        if lateral.broken != HOLDS:
            broken, at = lateral.broken, (len(lateral.swing) - behind) * spacing
            break

        if _confirm(slips, lateral.slips[:count]):
            swing, g = lateral.swing[: behind + count], motion.position + stop_length(train, speeds)
            zone = trapezoids(swing, 0, nodes, row - behind, direction, body, spacing, 0.0)
            noise = lateral.offset_noise + max(body.ahead, body.behind) * lateral.heading_noise
            return Bounds(HOLDS, 0.0, feedback, speeds, g, travel, first, steering, behind, swing, zone, noise)
    slips.fill(known.least_slip)  # A failed stop's guesses would only lengthen the next.
    return Bounds(broken, at, 0.0, speeds, 0.0, travel, 0, slips, 0, slips, np.empty((0, 4, 2)), 0.0)
