"""The search for the stop that lets the car go on fastest. Nothing here is trusted: every stop is certified."""

from __future__ import annotations

import math

from govnav.messages import ControllerState
from govnav.path.certifier import Certifier, Limits, Pending, Refusal, Situation, Tube
from govnav.path.errors import Errors
from govnav.path.proposals.cruise import Comfort, Way, ordinary_acceleration, ordinary_stop
from govnav.path.route import Route
from govnav.path.stop import HOLD, stop_length
from govnav.reasons import Reason
from govnav.safety.controller import least_step
from govnav.vehicle import Vehicle

STAND_OFF = 2
"""Free stations that the zone leaves before it, so that a car that is stopped by an obstacle has room to leave."""
GENTLER = (1.0, 0.25, 0.06)
"""The shares of the wanted acceleration with which a car tries to set off, if its limits forbid the one before."""
BISECTIONS = 2
WARY = 0.2
"""s of driving that are kept as slack against `people.speed`."""
EARLY = 0.08
"""s before its wheels have turned at which a car sets off. It covers next to nothing in that time."""


class StopSearch:
    """Tries what ordinary driving wants, and brakes harder only if that cannot be certified."""

    def __init__(self, vehicle: Vehicle, certifier: Certifier) -> None:
        self._certifier, self._train, self._spacing = certifier, certifier.train, certifier.spacing
        self._comfort, self._least_step = Comfort.of(vehicle), least_step(vehicle)
        self._unturned = EARLY * vehicle.steering.rate / vehicle.body.wheelbase
        self._leg_id, self._barrier = 0, math.inf
        """The arc length on a leg that the car had best stop by."""
        self._people, self._braking, self._slack = vehicle.people.speed, vehicle.drive.braking, math.inf
        self._margin = 0.0
        """m by which the last certificate reached beyond its `g`."""

    def stopping(self, state: ControllerState) -> float:
        """Return the arc length by which ordinary braking stops the car."""
        car = Errors.of(state)
        return state.g + car.beyond + (ordinary_stop(self._comfort, car.speed, car.acceleration) if car.speed else 0.0)

    def choose(
        self, route: Route, state: ControllerState, pending: Pending, limits: Limits
    ) -> tuple[Tube | None, Refusal | None]:
        """Return the certificate that gets the car on fastest, if any holds, and what keeps it from going faster."""
        now = self._certifier.situation(route, state, pending, limits)
        tube, refusal = (self._set_off if now.motion.is_parked else self._drive_on)(now)
        if tube is not None:
            self._leg_id, self._barrier, self._margin = route.leg_id, self._barrier_of(tube), tube.reach - tube.g
            self._slack = tube.slack
        return tube, refusal

    def _barrier_of(self, tube: Tube) -> float:
        return tube.g + tube.room - STAND_OFF * self._spacing

    def _certify(self, now: Situation, acceleration: float | None, least: float = 0.0) -> Tube | Refusal:
        """Certify a stop, and look as far beyond it as an ordinary stop would go."""
        motion, period = now.motion, self._train.period
        gentle = ordinary_stop(
            self._comfort, motion.speed + period * motion.acceleration, max(acceleration or 0.0, 0.0)
        )
        horizon = motion.position + gentle + self._least_step + (STAND_OFF + 2) * self._spacing
        return self._certifier.certify(now, acceleration, min(horizon, now.route.leg.end), least)

    def _set_off(self, now: Situation) -> tuple[Tube | None, Refusal | None]:
        """A parked car sets off only for a step that is worth it, or it would inch on at every obstacle."""
        motion, end, refusal = now.motion, now.route.leg.end, None
        wanted = ordinary_acceleration(self._train, self._comfort, motion, self._way(now, end))
        ready = now.wheels.high - now.wheels.low <= self._unturned
        if ready and wanted > 0 and end - motion.position > self._least_step:
            least = min(self._least_step + (STAND_OFF + 1) * self._spacing, end - now.s)
            for share in GENTLER:
                outcome = self._certify(now, share * wanted, least)
                if isinstance(outcome, Tube) or outcome.reason is not Reason.MOTION_LIMIT:
                    break
            if isinstance(outcome, Tube) and self._barrier_of(outcome) - motion.position > self._least_step:
                return outcome, None
            refusal = outcome.ahead if isinstance(outcome, Tube) else outcome
        outcome = self._certify(now, None)
        return (outcome, refusal) if isinstance(outcome, Tube) else (None, refusal or outcome)

    def _drive_on(self, now: Situation) -> tuple[Tube | None, Refusal | None]:
        """Try ordinary driving, then the hardest braking, and then what lies between."""
        train, motion, leg = self._train, now.motion, now.route.leg
        end = min(leg.end, self._barrier) if self._leg_id == now.route.leg_id else leg.end
        wanted = ordinary_acceleration(train, self._comfort, motion, self._way(now, end))
        before = motion.acceleration + train.period * sum(motion.pending.tolist())
        hardest = min(max(before - train.period * train.jerk, -self._certifier.braking), wanted)
        overshoot = self._least_step + HOLD * train.period * motion.speed
        if motion.position + stop_length(train, self._certifier.speeds(motion, wanted)) > leg.end + overshoot:
            wanted = hardest
        if isinstance(outcome := self._certify(now, wanted), Tube):
            return outcome, outcome.ahead
        refusal, best = outcome, self._certify(now, hardest) if hardest < wanted else outcome
        if isinstance(best, Refusal):
            return None, best
        for _ in range(BISECTIONS):
            if isinstance(outcome := self._certify(now, middle := (hardest + wanted) / 2), Tube):
                best, hardest = outcome, middle
            else:
                refusal, wanted = outcome, middle
        return best, refusal

    def _way(self, now: Situation, end: float) -> Way:
        leg = now.route.leg
        return Way(
            now.route.shape, leg.start, leg.spacing, end, min(now.limits.speed, self._wary_speed(now)), self._margin
        )

    def _wary_speed(self, now: Situation) -> float:
        """Return the speed (m/s) that would use up most of the last certificate's slack against `people.speed`."""
        speed, cost = now.motion.speed, (self._people + now.motion.speed) / self._braking + WARY
        return (
            math.inf
            if now.motion.is_parked
            else max(speed + (self._slack - WARY * speed) / cost, 0.05 * now.limits.speed)
        )
