"""Whether one stop is sure to end in free space, within all the car's limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from govnav.actuation.intervals import Interval, Learnt
from govnav.compiled import kernel
from govnav.derived.chains import LEVELS, STATIONS_PER_WHEELBASE, across_gains, level_speed, stop_time
from govnav.derived.timing import lifetime
from govnav.geometry import Array
from govnav.leg import Leg
from govnav.messages import ControllerState
from govnav.path.deviation import Past, recall
from govnav.path.errors import Errors
from govnav.path.lateral import HOLDS, STEERING_BROKEN, Entry, Extent, Lateral, Start, enter, march
from govnav.path.longitudinal import LongitudinalBound, Travel
from govnav.path.people import PeopleBound
from govnav.path.route import RUN_UP, Route
from govnav.path.steering import Steering, Swerve, steer
from govnav.path.stop import HOLD, Drivetrain, Motion, stop_length, stop_speeds
from govnav.path.turning import Car
from govnav.path.zone import trapezoids
from govnav.reasons import Reason
from govnav.safety.inputs import Inputs
from govnav.vehicle import Vehicle

HARD_BRAKING = 0.8
"""The most of `drive.braking` that a stop plans to use. The feedback may need the rest, or more."""
ROUNDS = 6
STANDING = np.zeros(2)


class Limits(NamedTuple):
    """The speed (m/s), and the curvatures (1/m) to the left and to the right, that the car may use now."""

    speed: float
    left: float
    right: float


class Pending(NamedTuple):
    """What earlier references may do before a new one arrives: the `jerks` of a `Motion`, and their `steerings`."""

    jerks: Array
    steerings: list[Steering]


class Refusal(NamedTuple):
    """Why a stop cannot be certified, and where."""

    reason: Reason
    point: tuple[float, float]


class Situation(NamedTuple):
    """What all the stops that are tried in one tick start from. The car is at arc length `s` of the route's leg.

    `lock` and `wheels` (1/m) are as in `Start`, and `excess` (1/m) is the lateral chain's last state.
    """

    route: Route
    state: ControllerState
    s: float
    motion: Motion
    past: Past
    entry: Entry
    limits: Limits
    lock: Interval
    wheels: Interval
    excess: float
    earlier: list[Steering]


@dataclass(frozen=True, eq=False)
class Tube:
    """A certificate: a car that is given `speeds`, `steering` and `trim` at `stamp` stays in `zone` until at rest.

    Row `i` of `zone` and `swing` is for arc length `first + i * spacing`. `travel` is the longitudinal bound from arc
    length `s` on. `noise` (m) is how far beyond `swing` a true car may seem to be. `slack` (m) is how much nearer
    something at `people.speed` could be.
    """

    stamp: float
    leg: Leg
    g: float
    speeds: Array
    steering: Steering
    trim: float
    s: float
    first: float
    zone: Array
    swing: Array
    noise: float
    travel: Travel
    slack: float

    @property
    def reach(self) -> float:
        """The last arc length at which the car can be, or seem to be."""
        return self.s + self.travel.reach + self.travel.noise


class _Bounds(NamedTuple):
    """A stop, and both chains' bounds on it. The lateral one begins `behind` stations before the car."""

    speeds: Array
    steering: Steering
    travel: Travel
    lateral: Lateral
    behind: int


@kernel
def _next_guess(assumed: Array, found: Array) -> tuple[Array, bool]:
    """Return slips that the next bound is likely to confirm, and whether those that were assumed held."""
    guess, held = np.empty_like(assumed), True
    for station in range(len(assumed)):
        for side in range(2):
            guess[station, side] = 1.15 * found[min(station + 2, len(found) - 1), side]
            held = held and (station >= len(found) or found[station, side] <= assumed[station, side])
    return guess, held


class Certifier:
    """Bounds both chains for a stop, and checks the zone that they give."""

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        body, drive = vehicle.body, vehicle.drive
        self.spacing = body.wheelbase / STATIONS_PER_WHEELBASE
        self.along, self.train = LongitudinalBound(vehicle, self.spacing), Drivetrain.of(vehicle)
        self.bodies = {
            1: Extent(body.front, body.rear, body.width / 2),
            -1: Extent(body.rear, body.front, body.width / 2),
        }
        self._vehicle, self._inputs, self._drift = vehicle, inputs, inputs.drift
        self._people = PeopleBound(vehicle, inputs.free_space, inputs.drift) if vehicle.people.speed else None
        self._car, self._trim, self._lifetime = Car.of(vehicle), 0.0, lifetime(vehicle)
        self._gains = [across_gains(vehicle, level) for level in range(LEVELS)]
        self._band = level_speed(vehicle, 0)
        lead = vehicle.top_speed * (stop_time(vehicle) + drive.lag)
        self._stations = math.ceil((1.6 * lead + body.wheelbase) / self.spacing)
        self._least_slips = np.full((self._stations, 2), drive.gain_error)
        self._slips, self._feedback = self._least_slips, 0.0
        """Guesses from the last certificate, which the next must confirm."""

    @property
    def braking(self) -> float:
        """The deceleration (m/s²) of a stop, which leaves the feedback what it needed last time."""
        most = self._vehicle.drive.braking
        return min(HARD_BRAKING * most, max(most - 1.1 * self._feedback, 0.2 * most))

    def use(self, learnt: Learnt, trim: float, gain_error: float) -> None:
        """Bound the car by these intervals. With this `trim` or a recent one, its speed is within `gain_error`."""
        self._car, self._trim = self._car._replace(learnt=learnt, gain_error=gain_error), trim
        self.along.assume(gain_error)

    def switching(self, state: ControllerState) -> float:
        """Return the distance (m) that the car may cover before a reference takes effect."""
        late = self._lifetime
        return 0.0 if state.at_rest else late * (abs(state.speed) + self._vehicle.drive.acceleration * late)

    def situation(self, route: Route, state: ControllerState, pending: Pending, limits: Limits) -> Situation:
        """Return what follows from the controller's state alone."""
        ahead, speed, acceleration, offset, sine, excess, s = Errors.of(state)
        leg, servo = route.leg, self._vehicle.steering
        motion = Motion(state.g + ahead, speed, acceleration, pending.jerks * (speed != 0 or acceleration != 0))
        past = recall(state.commands, motion.position - s, abs(state.speed), acceleration, self.train.period)
        heading = math.asin(min(max(sine, -1.0), 1.0))
        entry = enter(self._car, state.commands, state.odometry_age, leg.direction, offset, heading, self._drift.rates)
        left, right = (limits.left, limits.right)[:: leg.direction]
        wheels = [entry.wheels]
        if state.at_rest:  # The wheels may be on their way to the path, or to the centre.
            centre = math.tan(servo.bias) / self._car.wheelbase
            wheels.append(leg.direction * (leg.floats_at(s)[3] if servo.at_rest else centre) + servo.at_rest * excess)
        if pending.steerings and not state.at_rest:
            excess = pending.steerings[-1].leg.value_at(pending.steerings[-1].excess, s)
        elif servo.at_rest:
            excess = 0.0
        lock, turned = Interval(-right, left), Interval(min(wheels), max(wheels))
        return Situation(route, state, s, motion, past, entry, limits, lock, turned, excess, pending.steerings)

    def speeds(self, motion: Motion, acceleration: float, braking: float = math.inf) -> Array:
        """Return the speeds of the stop that begins with this acceleration, and is no harder than `braking`."""
        hold = HOLD + len(motion.pending)
        return stop_speeds(self.train, motion, acceleration, hold, self.train.jerk, min(braking, self.braking))

    def certify(
        self, now: Situation, acceleration: float | None, swerve: Swerve, least: float = 0.0, braking: float = math.inf
    ) -> Tube | Refusal:
        """Return the certificate for a stop that begins with this acceleration, or for staying parked.

        The steering must also hold for `least` (m).
        """
        bounds = self._bound(now, acceleration, swerve, least, braking)
        if isinstance(bounds, Refusal):
            return bounds
        speeds, steering, travel, lateral, behind = bounds
        leg, spacing, count = now.route.leg, self.spacing, behind + len(travel.speeds)
        g, row = now.motion.position + stop_length(self.train, speeds), (now.s - leg.start) / spacing
        swing, body = lateral.swing[:count], self.bodies[leg.direction]
        zone = trapezoids(swing, 0, leg.nodes, row - behind, leg.direction, body, spacing, 0.0)
        if (blocked := self._inputs.first_blocked(zone)) is not None:
            return Refusal(blocked.reason, blocked.point)
        slack = math.inf
        if self._people is not None and not (now.state.at_rest and acceleration is None):
            heading = now.state.pose.yaw + (math.pi if leg.direction < 0 else 0.0)
            slack, point = self._people.slack(now.state.stamp, zone, behind, travel, heading, spacing)
            if not slack >= 0:
                return Refusal(Reason.TOO_CLOSE, point)
        return Tube(
            stamp=now.state.stamp,
            leg=leg,
            g=g,
            speeds=speeds[:0] if acceleration is None else speeds,
            steering=steering,
            trim=self._trim,
            s=now.s,
            first=now.s - behind * spacing,
            zone=zone,
            swing=swing,
            noise=lateral.offset_noise + max(body.ahead, body.behind) * lateral.heading_noise,
            travel=travel,
            slack=slack,
        )

    def _bound(
        self, now: Situation, acceleration: float | None, swerve: Swerve, least: float, braking: float
    ) -> _Bounds | Refusal:
        """Bound both chains.

        The longitudinal bound assumes a `slip` that only the lateral one can confirm, and the stop's braking leaves
        room for a feedback that only the longitudinal one can. So it may take a few rounds.
        """
        outcome = None
        for _ in range(ROUNDS):
            assumed, speeds = (
                self._slips,
                STANDING if acceleration is None else self.speeds(now.motion, acceleration, braking),
            )
            if (travel := self.along.bound(speeds, now.past, assumed, self._drift.rates.distance)) is None:
                break
            self._feedback = travel.feedback
            if travel.braking > self._vehicle.drive.braking:
                continue
            bounds = self._bound_across(now, speeds, travel, swerve, least)
            if isinstance(bounds, Refusal):
                outcome = bounds
                break
            self._slips, confirmed = _next_guess(assumed, bounds.lateral.slips[: len(travel.speeds)])
            if confirmed:
                return bounds
        self._slips, self._feedback = self._least_slips, 0.0  # A failed stop's guesses would only lengthen the next.
        return outcome or _refuse(Reason.MOTION_LIMIT, now, now.s)

    def _bound_across(
        self, now: Situation, speeds: Array, travel: Travel, swerve: Swerve, least: float
    ) -> _Bounds | Refusal:
        """Steer along a stop, and bound the car's swing."""
        leg, spacing, timing = now.route.leg, self.spacing, self._vehicle.timing
        fastest, loads = travel.speeds, travel.loads
        if (more := int((least - travel.reach) / spacing)) > 0:
            fastest, loads = np.pad(fastest, (0, more)), np.pad(loads, ((0, more), (0, 0)))
        behind = math.ceil((now.past.fastest * (timing.delay + timing.delay_error) + travel.noise) / spacing - 0.5)
        row = (now.s - leg.start) / spacing
        if row < behind or row + len(fastest) + 2 >= len(now.route.shape):
            return _refuse(Reason.MOTION_LIMIT, now, now.s + travel.reach)
        first = max(int(row) - behind - RUN_UP, 0)
        shape, row = now.route.shape[first : int(row) + len(fastest) + RUN_UP], row - first
        start = leg.start + first * spacing
        end = min(leg.end, start + (len(shape) - 1) * spacing)
        tables = steer(
            self._car,
            self._gains[min(int(now.motion.speed / self._band), LEVELS - 1)],
            now.entry.place,
            now.excess,
            swerve,
            shape,
            row,
            leg.direction,
            speeds,
            now.lock,
            spacing,
        )
        steering = Steering(Leg(leg.direction, spacing, start, end, leg.nodes[first : first + len(shape)]), *tables)

        # The tick in which the reference is taken up still ends at the earlier one's curvature.
        switching, low, high = self.switching(now.state) + fastest[0] * self.train.period, 0.0, 0.0
        for earlier in now.earlier:
            reach = 2 * (travel.noise + fastest[0] * self._car.time_error)
            apart = earlier.less(steering, now.s - reach, now.s + switching + reach)
            low, high = min(low, apart.low), max(high, apart.high)
        begin = Start(
            row=row,
            direction=leg.direction,
            noise=travel.noise,
            switching=switching,
            apart=Interval(low, high) if leg.direction > 0 else Interval(-high, -low),
            wheels=now.wheels,
            lock=now.lock,
            drift=self._drift.rates,
            duration=self.along.duration(speeds),
        )
        body = self.bodies[leg.direction]
        lateral = march(self._car, now.entry, begin, shape, tables[0], fastest, loads, body, behind, spacing)
        if lateral.broken != HOLDS:
            reason = Reason.STEERING_LIMIT if lateral.broken == STEERING_BROKEN else Reason.MOTION_LIMIT
            return _refuse(reason, now, now.s + (len(lateral.swing) - behind) * spacing)
        return _Bounds(speeds, steering, travel, lateral, behind)


def _refuse(reason: Reason, now: Situation, s: float) -> Refusal:
    return Refusal(reason, now.route.leg.floats_at(s)[:2])
