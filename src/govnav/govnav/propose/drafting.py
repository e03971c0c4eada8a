"""Candidates that stop along a route. Nothing here is trusted: each goes through `certify`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.certify.certifier import assumptions
from govnav.certify.types import State
from govnav.geometry import Array, Pose
from govnav.propose import throttle
from govnav.propose.derating import Limits
from govnav.propose.frenet import project
from govnav.propose.route import Route
from govnav.propose.steering import Place, Swerve, angle_for, predict, steer, turn_standing
from govnav.propose.stop import HOLD, Drivetrain, Motion, stop_speeds
from govnav.propose.throttle import Throttle, throttle_for
from govnav.propose.tight import TightTracking
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import across_gains


class Outset(NamedTuple):
    """A tick's `state`, and where its candidates begin: the model's pose and `Lags` as `start`, and that `pose`.

    `earlier` has a row of a draft for this tick and each late one, made for the leg `leg_id`. The car is `standing` if
    nothing that was sent can move it.
    """

    state: State
    start: Array
    pose: Pose
    earlier: Array
    leg_id: int
    standing: bool


class Situation(NamedTuple):
    """An outset on a route, at arc length `s`, within some limits. A standing car's wheels make for `target` (rad)."""

    outset: Outset
    route: Route
    limits: Limits
    s: float
    place: Place
    motion: Motion
    target: float


class Drafter:
    """Makes the commands of a stop."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.train, self.throttle, self._vehicle = Drivetrain.of(vehicle), Throttle.of(vehicle), vehicle
        self._band = vehicle.top_speed / 16
        self._gains = [across_gains(vehicle, max(band, 4) * self._band) for band in range(1, 17)]
        self.tight = TightTracking(vehicle)

    def outset(self, state: State, earlier: Array | None, leg_id: int, standing: bool) -> Outset:
        """Return where a tick's candidates begin. Without `earlier` rows, the car has been braking, or is new."""
        start = predict(assumptions(state.car, state.sensors), np.array(state.pose + state.lags), state.committed)
        if earlier is None:
            earlier = np.zeros((state.late + 1, throttle.TARGET + 1))
            earlier[:, :2], earlier[:, throttle.TARGET] = state.committed[-len(earlier) :, 1:], start[7]
        return Outset(state, start, Pose(*start[:3].tolist()), earlier, leg_id, standing)

    def situation(self, outset: Outset, route: Route, near: float, limits: Limits) -> Situation:
        """Place an outset on a route, close to the arc length `near`."""
        leg, car, last = route.leg, outset.state.car, outset.earlier[-1].tolist()
        (s, offset, heading), excess, target = (
            project(leg, outset.pose, near),
            last[throttle.EXCESS],
            last[throttle.TARGET],
        )
        if outset.standing and not self._vehicle.steering.at_rest:
            target = self._vehicle.steering.bias
            excess = leg.direction * (math.tan(target) / car.wheelbase - leg.floats_at(s)[3])
        elif outset.leg_id != route.leg_id:
            excess, target = 0.0, angle_for(car, leg.floats_at(s)[3]) if not route.cancelled else target
        (low, high), speed = limits.lock(car.wheelbase), last[throttle.SPEED]
        position = s + last[throttle.DEBT] + self.train.lag * (leg.direction * outset.start.item(3) - speed)
        motion = Motion(position, speed, last[throttle.SLOPE], outset.state.late)
        place = Place((s - leg.start) / leg.spacing, leg.spacing, float(leg.direction), offset, heading, excess)
        if self.tight.holds(route, s):
            place = self.tight.integrate(route, s, place)
        return Situation(outset, route, limits, s, place, motion, min(max(target, low), high))

    def speeds(self, now: Situation, acceleration: float, braking: float) -> Array:
        """Return the speeds of a stop that begins with an acceleration (m/s²). With NaN the car stays parked."""
        if math.isnan(acceleration):
            return np.zeros(1)
        return stop_speeds(self.train, now.motion, acceleration, HOLD + now.motion.late, self.train.jerk, braking)

    def draft(self, now: Situation, speeds: Array, swerve: Swerve) -> tuple[Array | None, float]:
        """Return the draft that has these speeds, and the arc length at which it ends or cannot follow the leg."""
        outset, leg, state = now.outset, now.route.leg, now.outset.state
        assumed, start = assumptions(state.car, state.sensors), outset.start
        if outset.standing and len(speeds) == 1:
            return turn_standing(assumed, start.item(7), now.target, now.place.excess), now.motion.position
        speed, slope = leg.direction * start.item(3), leg.direction * start.item(4)
        draft = throttle_for(self.train, self.throttle, speeds, outset.earlier[-1], speed, slope)
        gains = self._gains[min(int(now.motion.speed / self._band), len(self._gains) - 1)]
        gains = self.tight.gains if self.tight.holds(now.route, now.s) else gains
        row, follows = steer(assumed, start, draft, now.route.shape, now.place, gains, swerve)
        return draft if follows else None, leg.start + row * leg.spacing
