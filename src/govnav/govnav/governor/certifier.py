"""The furthest `g` from which the car is sure to stop in free space, within all its limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from govnav.chains import LEVELS, STATIONS_PER_WHEELBASE, across_gains, level_speed, stop_time
from govnav.geometry import Array
from govnav.governor import across
from govnav.governor.along import Along, Outlook, Travel
from govnav.governor.route import Route
from govnav.governor.senses import Senses
from govnav.governor.zone import swings, trapezoids
from govnav.leg import Leg
from govnav.messages import ControllerState
from govnav.reasons import Reason
from govnav.timing import LATE_TICKS
from govnav.vehicle import Vehicle

STAND_OFF = 2
"""Free stations that the zone leaves before it, so that a car that is stopped by an obstacle has room to leave."""
BISECTIONS = 7


class Limits(NamedTuple):
    """The speed (m/s), and the curvatures (1/m) to the left and to the right, that the car may use now."""

    speed: float
    left: float
    right: float


class Refusal(NamedTuple):
    """Why a step cannot be certified, and where."""

    reason: Reason
    point: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Tube:
    """A certificate: if `g` moves no further, the body stays in `zone` until it is at rest.

    Row `i` of `zone` and `swing` is for arc length `first + i * spacing`, and `reach` is the last arc length
    that the car can get to. `noise` (m) is how far beyond `swing` a true car may seem to be.
    `state` is the longitudinal error about `g`, and `progress` (m) how far that soon takes the car.
    """

    leg: Leg
    g: float
    level: int
    progress: float
    first: float
    reach: float
    zone: Array
    swing: Array
    noise: float
    state: Array


class Certifier:
    """Bounds both chains for a step in `g`, and searches for the largest step that holds."""

    def __init__(self, vehicle: Vehicle, senses: Senses) -> None:
        body, drive = vehicle.body, vehicle.drive
        self.spacing = body.wheelbase / STATIONS_PER_WHEELBASE
        self.along = Along(vehicle, self.spacing)
        self.bodies = {1: np.array([body.front, body.rear, body.width / 2])}
        self.bodies[-1] = self.bodies[1][[1, 0, 2]]
        self._vehicle, self._free_space, self._drift = vehicle, senses.free_space, senses.drift
        self._car = across.car_figures(vehicle)
        lead = max(drive.forward, drive.reverse) * (stop_time(vehicle) + drive.lag)
        self._stations = math.ceil((1.6 * lead + body.wheelbase) / self.spacing)
        self._chains = {
            (direction, level): across.tabulate(
                across_gains(vehicle, level), ends[0], ends[1], self.spacing, math.ceil(1.2 * self._stations)
            )
            for direction, ends in self.bodies.items()
            for level in range(LEVELS)
        }
        gains = [across_gains(vehicle, level) for level in range(LEVELS)]
        self._gain_changes = [[np.abs(new - old) for old in gains] for new in gains]
        self._slip = drive.gain_error

    def switching(self, state: ControllerState) -> float:
        """Return the distance (m) that the car may cover before a reference takes effect."""
        late = (LATE_TICKS + 0.5) / self._vehicle.timing.rate
        return 0.0 if state.at_rest else late * (abs(state.speed) + self._vehicle.drive.acceleration * late)

    def choose(
        self, route: Route, state: ControllerState, least: float, limits: Limits, may_shift: bool
    ) -> tuple[Tube | None, Refusal | None]:
        """Return the certificate that gets the car on fastest, if any holds, and what keeps `g` from going further.

        At the controller's level `g` goes no lower than `least`. With `may_shift` the next level up or down is tried
        too. Every level is sound at every speed, but a low one stops sooner and a high one brakes more gently.
        """
        tube, refusal = self._furthest(route, state, state.level, least, limits)
        level, overdue = self._neighbour(state)
        if level == state.level or not may_shift:
            return tube, refusal
        other, its_refusal = self._furthest(route, state, level, least if state.at_rest else None, limits)
        margin = self.spacing * (-0.01 if overdue else 0.01)
        if other is not None and (tube is None or other.progress > tube.progress + margin):
            return other, its_refusal
        return tube, refusal

    def may_gain(self, state: ControllerState) -> bool:
        """Return whether another level is worth trying."""
        return self._neighbour(state)[0] != state.level

    def _neighbour(self, state: ControllerState) -> tuple[int, bool]:
        """Return the level that is worth trying, and whether the car's speed already belongs to it."""
        speed, level, band = abs(state.speed), state.level, level_speed(self._vehicle, 0)
        if state.at_rest:
            return 0, True
        soon = speed + state.errors[2] * stop_time(self._vehicle, 0) / 2
        if level < LEVELS - 1 and soon > (level + 0.8) * band:
            return level + 1, speed > (level + 1) * band
        return level - int(level > 0 and soon < level * band), speed < (level - 0.3) * band

    def _furthest(
        self, route: Route, state: ControllerState, level: int, least: float | None, limits: Limits
    ) -> tuple[Tube | None, Refusal | None]:
        outlook = self.along.outlook(state, level)
        low, high = (state.g + step for step in self.along.steps(outlook, limits.speed, self._slip))
        high = min(high, route.leg.end)
        if least is None and low > high:
            return None, None
        least = max(low, min(float(state.errors[6]), high)) if least is None else least
        refusal = self._certify(route, state, outlook, level, max(high, least), limits)
        if isinstance(refusal, Tube):
            return refusal, None
        best = self._certify(route, state, outlook, level, least, limits) if high > least else refusal
        if isinstance(best, Refusal):
            return None, best
        for _ in range(BISECTIONS):
            if high - best.g < self.spacing / (4 if state.at_rest else 2):
                break
            middle = (best.g + high) / 2
            outcome = self._certify(route, state, outlook, level, middle, limits)
            if isinstance(outcome, Tube):
                best = outcome
            else:
                high, refusal = middle, outcome
        return best, refusal

    def _certify(
        self, route: Route, state: ControllerState, outlook: Outlook, level: int, g: float, limits: Limits
    ) -> Tube | Refusal:
        """Return the certificate for moving to `g` with the gains of `level`, or what forbids it."""
        bounds = self._bound_chains(route, state, outlook, level, g, limits)
        if isinstance(bounds, Refusal):
            return bounds
        travel, start, lateral, stand_off = bounds
        leg, s, body, timing = route.leg, float(state.errors[6]), self.bodies[route.leg.direction], self._vehicle.timing
        behind = math.ceil((start.speed * (timing.delay + timing.delay_error) + travel.noise) / self.spacing - 0.5)
        if start.row < behind or start.row + len(lateral.nominal) + 1 >= len(leg.nodes):
            return self._refuse(Reason.MOTION_LIMIT, route, g)

        swing = swings(lateral, len(travel.speeds) + stand_off, behind, body, self.spacing)
        zone = trapezoids(swing, leg.nodes, start.row - behind, leg.direction, body, self.spacing, 0.0)
        if (blocked := self._free_space.first_blocked(zone)) is not None:
            return Refusal(Reason.OBSTACLE if blocked.occupied else Reason.UNOBSERVED, blocked.point)
        count, (offset_noise, heading_noise, _, _) = len(zone) - stand_off, lateral.noises.max(axis=0).tolist()
        return Tube(
            leg=leg,
            g=g,
            level=level,
            progress=self.along.progress(outlook, g - state.g),
            first=s - behind * self.spacing,
            reach=s + travel.reach + travel.noise,
            zone=zone[:count],
            swing=swing[:count],
            noise=offset_noise + max(self._vehicle.body.front, self._vehicle.body.rear) * heading_noise,
            state=state.errors[:3] - [g - state.g, 0.0, 0.0],
        )

    def _bound_chains(
        self, route: Route, state: ControllerState, outlook: Outlook, level: int, g: float, limits: Limits
    ) -> tuple[Travel, across.Start, across.Lateral, int] | Refusal:
        """Return both bounds, and the stations of stand-off that the lateral one covers too.

        The longitudinal bound assumes a `slip` that only the lateral one can confirm, so it may take a few rounds.
        """
        leg, s = route.leg, float(state.errors[6])
        for _ in range(3):
            assumed = self._slip
            travel = self.along.bound(outlook, g - state.g, assumed, self._stations, self._drift.rates.distance)
            if travel is None or travel.braking > self._vehicle.drive.braking:
                self._slip = self._vehicle.drive.gain_error
                break
            stand_off = min(max(int((leg.end - s - travel.reach) / self.spacing), 0), STAND_OFF) if g > state.g else 0
            start = self._start(route, state, level, travel, limits)
            chain, speeds = self._chains[leg.direction, level], np.concatenate((travel.speeds, np.zeros(stand_off)))
            lateral = across.march(chain, self._car, start, route.shape, speeds, self.spacing)
            if lateral.broken != across.HOLDS:
                reason = Reason.STEERING_LIMIT if lateral.broken == across.STEERING_BROKEN else Reason.MOTION_LIMIT
                return self._refuse(reason, route, s + (len(lateral.nominal) - 1) * self.spacing)
            self._slip = 1.15 * lateral.slip
            if lateral.slip <= assumed:
                return travel, start, lateral, stand_off
        return self._refuse(Reason.MOTION_LIMIT, route, g)

    def _start(self, route: Route, state: ControllerState, level: int, travel: Travel, limits: Limits) -> across.Start:
        leg = route.leg
        left, right = (limits.left, limits.right)[:: leg.direction]
        return across.Start(
            row=(float(state.errors[6]) - leg.start) / self.spacing,
            direction=leg.direction,
            errors=state.errors[3:6],
            speed=max(map(abs, [state.speed, *state.commands[:, 3].tolist()])),
            noise=travel.noise,
            gain_change=self._gain_changes[level][state.level],
            switching=self.switching(state),
            most_left=left,
            most_right=right,
            drift=self._drift.rates,
            duration=self.along.duration(level),
        )

    @staticmethod
    def _refuse(reason: Reason, route: Route, s: float) -> Refusal:
        return Refusal(reason, route.leg.floats_at(s)[:2])
