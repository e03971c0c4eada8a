"""The two cars that get furthest to the right and to the left, whose ways are the edges of the zone.

Steering less to the left loses more heading than the understeer and the slip of a right turn can win back. So the car
that gets furthest to the left is the one that is steered furthest, and has those only if it still turns right. It spins
further left only by slipping to the right. docs/guarantee.md has the proof.
"""

from __future__ import annotations

from typing import NamedTuple

from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.control.tyres import EARLY
from govnav.geometry import Array
from govnav.path.arithmetic import hull, size, trail
from govnav.path.swing import Place, Way
from govnav.path.turning import Car, Step, Turning, Tyres, added, most_slip


class Edges(NamedTuple):
    """What each extreme car's lags remember, as in `Turning`, and the most that `Tyres.spin` has been."""

    yawing: Interval
    slipping: Interval
    loading: Interval
    spin: float


@leaf
def follow(car: Car, step: Step, tyres: Tyres, turning: Turning, before: Edges) -> tuple[Edges, Way, Interval]:
    """Return the extreme cars after a step, their way on it, and the curvature (1/m) that their spin adds to that."""
    wheels, load, slip, more = turning.steered, turning.load, turning.slip, 1 + 2 * tyres.heavy
    left, early_left = max(wheels.low, 0.0), max(step.coming.high, 0.0)
    right, early_right = max(-wheels.high, 0.0), max(-step.coming.low, 0.0)
    own = hull(before.loading, Interval(-tyres.load * (right + early_right), tyres.load * (left + early_left)))
    to_right, spin_right = added(tyres, -load.low, own.high, slip.high)
    to_left, spin_left = added(tyres, load.high, -own.low, -slip.low)
    steady = Interval(wheels.low - to_right, wheels.high + to_left)
    mean = trail(before.yawing, steady, tyres.yaw_mean)
    curvature = Interval(mean.low - more * spin_right, mean.high + more * spin_left)

    slip_left, built_left = most_slip(tyres, before.slipping.high, left, early_left)
    slip_right, built_right = most_slip(tyres, -before.slipping.low, right, early_right)
    # A car whose wheels jump to their other bound has some of that bound's slip at once.
    sudden = 2 * EARLY * car.wheelbase * (wheels.high - wheels.low)
    outward = Interval(max(-slip_left - sudden, slip.low), min(slip_right + sudden, slip.high))
    after = Edges(
        trail(before.yawing, steady, tyres.yaw_kept),
        Interval(-built_right, built_left),
        trail(before.loading, Interval(-tyres.load * right, tyres.load * left), tyres.kept),
        max(before.spin, tyres.spin),
    )
    return after, Way(curvature, slip, outward, Interval(-slip_left, slip_right)), Interval(-spin_right, spin_left)


@leaf
def credit_slip(way: Way, spun: Array, station: int, delay: float, place: Place, bend: float) -> Way:
    """Return a way less the heading that the spin has added, but that has not yet moved the axle.

    `spun` holds that heading (rad) up to each station. The slip that spins a car inwards first takes it outwards, and
    it is back where it would have been after `delay` stations. Off the path, a radian moves it by more than on it,
    which shortens that.
    """
    delay *= (1 - size(place.heading) ** 2) * (1 - 2 * abs(bend) * size(place.offset)) ** 2
    felt = min(max(station + 1 - int(delay), 0), station)
    low, high = spun[station, 0] - spun[felt, 0], spun[station, 1] - spun[felt, 1]
    return Way(way.curvature, way.slip, way.outward, Interval(way.aside.low - low, way.aside.high - high))
