"""Whether one stop is sure to end in free space, within all the car's limits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.bounds import Bank
from govnav.compiled import packed
from govnav.control.intervals import Interval, Learnt
from govnav.geometry import Array
from govnav.leg import Leg
from govnav.messages import ControllerState
from govnav.path.bounding import Known, Proposal, Standpoint, bound_stop, stop_braking
from govnav.path.entry import STEERING
from govnav.path.errors import Errors
from govnav.path.lateral import HOLDS, STEERING_BROKEN
from govnav.path.longitudinal import LongitudinalBound, Travel
from govnav.path.people import PeopleBound
from govnav.path.steering import Steering
from govnav.path.stop import Drivetrain, Motion
from govnav.path.swing import Extent
from govnav.path.turning import Car
from govnav.perception.inputs import Inputs
from govnav.propose.route import Route
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import LEVELS, STATIONS_PER_WHEELBASE, across_gains, level_speed, stop_time
from govnav.vehicle.timing import lifetime

UNSTEERED = np.zeros((0, 2))


class Limits(NamedTuple):
    """The speed (m/s), and the curvatures (1/m) to the left and to the right, that the car may use now.

    Once its wheels have slipped, the floor also limits its `braking`, and its ordinary `slowing`, `acceleration` and
    `turning` (m/s²).
    """

    speed: float
    left: float
    right: float
    braking: float = math.inf
    slowing: float = math.inf
    acceleration: float = math.inf
    turning: float = math.inf


class Pending(NamedTuple):
    """What earlier references may do before a new one arrives: the `jerks` of a `Motion`, and their `steerings`."""

    jerks: Array
    steerings: list[Steering]


class Refusal(NamedTuple):
    """Why a stop cannot be certified, and where."""

    reason: Reason
    point: tuple[float, float]


class Situation(NamedTuple):
    """One tick's route, state and limits, and the `car` that all its stops start from."""

    route: Route
    state: ControllerState
    limits: Limits
    car: Standpoint


class Tube(NamedTuple):
    """A certificate: a car that is given `speeds`, `steering` and `trim` at `stamp` stays in `zone` until at rest.

    Row `i` of `zone` and `swing` is for arc length `first + i * spacing`. `travel` is the longitudinal bound from arc
    length `s` on, and `reach` the last arc length at which the car can be, or seem to be. `noise` (m) is how far beyond
    `swing` a true car may seem to be. `slack` (m) is how much nearer something at `people.speed` could be.
    """

    stamp: float
    leg: Leg
    g: float
    speeds: Array
    steering: Steering
    trim: float
    s: float
    first: float
    reach: float
    zone: Array
    swing: Array
    noise: float
    travel: Travel
    slack: float


class Certifier:
    """Bounds both chains for a stop, and checks the zone that they give."""

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        body, drive, timing = vehicle.body, vehicle.drive, vehicle.timing
        self.spacing, self.train = body.wheelbase / STATIONS_PER_WHEELBASE, Drivetrain.of(vehicle)
        self.bodies = {
            1: Extent(body.front, body.rear, body.width / 2),
            -1: Extent(body.rear, body.front, body.width / 2),
        }
        self._vehicle, self._inputs, self._along = vehicle, inputs, LongitudinalBound(vehicle, self.spacing)
        self._people = PeopleBound(vehicle, inputs.free_space, inputs.drift) if vehicle.people.speed else None
        self._trim, self._lifetime = 0.0, lifetime(vehicle)
        self._known = Known(
            car=Car.of(vehicle),
            chain=self._along.chain,
            gains=np.array([across_gains(vehicle, level) for level in range(LEVELS)]),
            band=level_speed(vehicle, 0),
            delay=timing.delay + timing.delay_error,
            least_slip=drive.gain_error,
        )
        self._pack = packed(self._known)
        lead = vehicle.top_speed * (stop_time(vehicle) + drive.lag)
        stations = math.ceil((1.6 * lead + body.wheelbase) / self.spacing)
        self._slips, self._feedback = np.full((stations, 2), drive.gain_error), 0.0
        """Guesses from the last certificate, which the next must confirm."""

    @property
    def braking(self) -> float:
        """The deceleration (m/s²) that the next stop is likely to have."""
        return stop_braking(self._along.chain.motor.braking, self._feedback)

    def use_bank(self, index: int, bank: Bank) -> None:
        """Bound the longitudinal chain's response with this bank."""
        self._along.use(index, bank)
        self._know(self._known.car)

    def use(self, learnt: Learnt, trim: float, gain_error: float) -> None:
        """Bound the car by these intervals. With this `trim` or a recent one, its speed is within `gain_error`."""
        self._along.assume(gain_error=gain_error)
        self._know(self._known.car._replace(learnt=learnt, gain_error=gain_error))
        self._trim = trim

    def _count_on(self, limits: Limits) -> None:
        """Bound stops by no more braking and lateral acceleration than these limits allow."""
        drive, car = self._vehicle.drive, self._known.car
        braking, turning = min(drive.braking, limits.braking), min(drive.lateral_acceleration, limits.turning)
        if (braking, turning) != (self._along.chain.motor.braking, car.lateral_acceleration):
            self._along.assume(braking=braking)
            self._know(car._replace(lateral_acceleration=turning))

    def _know(self, car: Car) -> None:
        self._known = self._known._replace(car=car, chain=self._along.chain)
        self._pack = packed(self._known)

    def switching(self, state: ControllerState) -> float:
        """Return the distance (m) that the car may cover before a reference takes effect."""
        late = self._lifetime
        return 0.0 if state.at_rest else late * (abs(state.speed) + self._vehicle.drive.acceleration * late)

    def situation(self, route: Route, state: ControllerState, pending: Pending, limits: Limits) -> Situation:
        """Return what follows from the controller's state alone."""
        self._count_on(limits)
        ahead, speed, acceleration, offset, sine, excess, s = Errors.of(state)
        leg, servo, wheelbase = route.leg, self._vehicle.steering, self._vehicle.body.wheelbase
        jerks, steerings = pending
        wheels = making_for = leg.direction * math.tan(state.commands[-1, STEERING]) / wheelbase
        if state.at_rest:  # The wheels may be on their way to the path, or to the centre.
            centre = math.tan(servo.bias) / wheelbase
            making_for = leg.direction * (leg.floats_at(s)[3] if servo.at_rest else centre) + servo.at_rest * excess
        if steerings and not state.at_rest:
            excess = steerings[-1].leg.value_at(steerings[-1].excess, s)
        elif servo.at_rest:
            excess = 0.0
        car = Standpoint(
            Motion(state.g + ahead, speed, acceleration, jerks if speed or acceleration else 0 * jerks),
            s,
            leg.start,
            leg.direction,
            offset,
            math.asin(min(max(sine, -1.0), 1.0)),
            abs(state.speed),
            state.commands,
            state.odometry_age,
            excess,
            Interval(-limits.right, limits.left) if leg.direction > 0 else Interval(-limits.left, limits.right),
            Interval(min(wheels, making_for), max(wheels, making_for)),
            self._inputs.drift.rates,
            self.switching(state),
            *_envelope(steerings, leg),
        )
        return Situation(route, state, limits, car)

    def certify(self, now: Situation, stop: Proposal) -> Tube | Refusal:
        """Return the certificate for a stop, or for staying parked."""
        (route, state, _, car), spacing, is_parked = now, self.spacing, math.isnan(stop.acceleration)
        leg, s = route.leg, car.s
        broken, at, self._feedback, speeds, g, travel, first, tables, behind, swing, zone, noise = bound_stop(
            self._pack, car, stop, leg.nodes, route.shape, self.bodies[leg.direction], self._slips, self._feedback
        )
        if broken != HOLDS:
            reason = Reason.STEERING_LIMIT if broken == STEERING_BROKEN else Reason.MOTION_LIMIT
            return Refusal(reason, leg.floats_at(s + at)[:2])
        if (blocked := self._inputs.first_blocked(zone, 0 if is_parked else leg.direction)) is not None:
            return Refusal(blocked.reason, blocked.point)
        slack = math.inf
        if self._people is not None and not (state.at_rest and is_parked):
            heading = state.pose.yaw + (math.pi if leg.direction < 0 else 0.0)
            slack, point = self._people.slack(state.stamp, zone, behind, travel, heading, spacing)
            if not slack >= 0:
                return Refusal(Reason.TOO_CLOSE, point)

        start, rows = leg.start + first * spacing, tables.shape[1]
        steered = Leg(
            leg.direction, spacing, start, min(leg.end, start + (rows - 1) * spacing), leg.nodes[first : first + rows]
        )
        return Tube(
            stamp=state.stamp,
            leg=leg,
            g=g,
            speeds=speeds[:0] if is_parked else speeds,
            steering=Steering(steered, tables[0], tables[1]),
            trim=self._trim,
            s=s,
            first=s - behind * spacing,
            reach=s + travel.reach + travel.noise,
            zone=zone,
            swing=swing,
            noise=noise,
            travel=travel,
            slack=slack,
        )


def _envelope(steerings: list[Steering], leg: Leg) -> tuple[Array, int]:
    """Return the least and the largest curvatures of these steerings, and the leg's row at which those begin.

    A single steering gives one row for both. Each keeps its last curvature beyond its ends.
    """
    if not steerings:
        return UNSTEERED, 0
    rows = [round((each.leg.start - leg.start) / leg.spacing) for each in steerings]
    if len(rows) == 1:
        return steerings[0].curvatures.reshape(1, -1), rows[0]
    wanted = np.arange(min(rows), max(row + len(each.curvatures) for row, each in zip(rows, steerings, strict=True)))
    tables = [each.curvatures.take(wanted - row, mode="clip") for row, each in zip(rows, steerings, strict=True)]
    return np.array([np.minimum.reduce(tables), np.maximum.reduce(tables)]), min(rows)
