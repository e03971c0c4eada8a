"""The search for the stop that lets the car go on fastest. Nothing here is trusted: every stop is certified."""

from __future__ import annotations

import math

from govnav.control.base_controller import least_step
from govnav.control.finish import shortening
from govnav.limits import Limit
from govnav.messages import ControllerState
from govnav.path.bounding import Proposal
from govnav.path.certifier import Certifier, Limits, Pending, Refusal, Situation, Tube
from govnav.path.errors import Errors
from govnav.perception.inputs import Inputs
from govnav.propose.cruise import (
    TURNING_SHARE,
    Comfort,
    Road,
    accelerations,
    ordinary_acceleration,
    ordinary_stop,
)
from govnav.propose.limiting import Cause, Limiting
from govnav.propose.outlook import Outlook
from govnav.propose.route import Route
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

STAND_OFF = 2
"""Free stations that the zone leaves before it, so that a car that is stopped by an obstacle has room to leave."""
GENTLER = (1.0, 0.25, 0.06)
"""The shares of the wanted acceleration with which a car tries to set off, if its limits forbid the one before."""
BISECTIONS = 3
FINISHED = 0.5
"""The share of its most by which the finish ordinarily shortens a stop."""
ARRIVED = 1.5
"""Least steps from the end of a leg within which a car does not set off again."""
WARY = 0.2
"""s of driving that are kept as slack against `people.speed`."""
GLANCE, STEADY = 0.1, 0.1
"""s of further driving that a look ahead covers, if the car wants less than this share of its acceleration."""
EARLY = 0.08
"""s before its wheels have turned at which a car sets off. It covers next to nothing in that time."""


class StopSearch:
    """Tries what ordinary driving wants, and brakes harder only if that cannot be certified."""

    def __init__(self, vehicle: Vehicle, certifier: Certifier, inputs: Inputs) -> None:
        self._outlook, self._inputs = Outlook(vehicle, certifier, inputs), inputs
        self._certifier, self._train, self._spacing = certifier, certifier.train, certifier.spacing
        self._comfort = self._stated = Comfort.of(vehicle)
        self._least_step = least_step(vehicle)
        self._unturned = EARLY * vehicle.steering.rate / vehicle.body.wheelbase
        self._leg_id, self._barrier = 0, math.inf
        """The arc length on a leg that the car had best stop by."""
        self._people, self._braking, self._slack = vehicle.people.speed, vehicle.drive.braking, math.inf
        self._shortening = FINISHED * shortening(vehicle)
        self._margin = 0.0
        """m by which the last certificate reached beyond its `g`."""
        self._clear: tuple[Route, float] | None = None
        """The route and the time of the last look ahead, if that found room."""
        self._limiting, self._in_way = Limiting(vehicle), Limit.NARROW_GAP
        """What set the barrier."""
        self._tried: tuple[Situation, Road, Refusal | None] | None = None
        """The last stop that was wanted, and why it could not be certified."""

    def limit(self, cap: Cause) -> Cause | None:
        """Return what held the last stop below top speed, if anything did. `cap` is what set its limits' speed."""
        if self._tried is None:
            return None
        now, way, refusal = self._tried
        if refusal is not None:
            return self._limiting.note(now, self._limiting.of_refusal(refusal, now.state.pose))
        cap = Limit.PEOPLE if way.top_speed < now.limits.speed else cap
        return self._limiting.find(now, self._comfort, way, cap, self._in_way)

    def stopping(self, state: ControllerState) -> float:
        """Return the arc length by which ordinary braking stops the car."""
        car = Errors.of(state)
        return state.g + car.beyond + (ordinary_stop(self._comfort, car.speed, car.acceleration) if car.speed else 0.0)

    def choose(
        self, route: Route, state: ControllerState, pending: Pending, limits: Limits
    ) -> tuple[Tube | None, Refusal | None]:
        """Return the certificate that gets the car on fastest, if any holds, and what keeps it from going faster."""
        now, stated = self._certifier.situation(route, state, pending, limits), self._stated
        self._comfort = stated._replace(
            acceleration=min(stated.acceleration, limits.acceleration),
            braking=min(stated.braking, limits.slowing),
            turning=min(stated.turning, TURNING_SHARE * limits.turning),
        )
        tube, refusal = (self._set_off if now.car.motion.is_parked else self._drive_on)(now)
        if tube is not None:
            self._leg_id, self._margin, self._slack = route.leg_id, tube.reach - tube.g, tube.slack
        return tube, refusal

    def _certify(self, now: Situation, acceleration: float, least: float = 0.0) -> Tube | Refusal:
        """Hard braking may spin a fast car too far to be bounded. Then a gentler stop is tried."""
        stop = Proposal(acceleration, self._outlook.swerve(now), least)
        outcome = self._certifier.certify(now, stop)
        if isinstance(outcome, Refusal) and outcome.reason is Reason.STEERING_LIMIT and not now.car.motion.is_parked:
            gentler = self._certifier.certify(now, stop._replace(braking=self._comfort.braking))
            return gentler if isinstance(gentler, Tube) else outcome
        return outcome

    def _look(self, now: Situation, tube: Tube, acceleration: float, later: float = 0.0) -> Refusal | None:
        """Look as far as an ordinary stop would go, `later` (s) on. Set the barrier, and return what is in the way."""
        motion = now.car.motion
        speed = motion.speed + self._train.period * motion.acceleration
        gentle = later * speed + ordinary_stop(self._comfort, speed, max(acceleration, 0.0))
        horizon = motion.position + gentle + self._least_step + (STAND_OFF + 2) * self._spacing
        room, ahead = self._outlook.look(now, tube, min(horizon, now.route.leg.end))
        self._barrier, self._clear = tube.g + room - STAND_OFF * self._spacing, None
        self._in_way = self._limiting.of_refusal(ahead, now.state.pose)
        return ahead

    def _keep_watch(self, now: Situation, tube: Tube, acceleration: float) -> Refusal | None:
        """Look ahead of a car that drives as it wants to. At a steady speed, a look that found room holds a while."""
        clear, stamp, still, ahead = self._clear, now.state.stamp, self._inputs.is_still, None
        steady = still and abs(acceleration) < STEADY * self._comfort.acceleration
        if not (steady and clear and clear[0] is now.route and 0 <= stamp - clear[1] < GLANCE - 1e-3):
            ahead = self._look(now, tube, acceleration, GLANCE * steady)
        self._inputs.has_room = still and ahead is None and not self._outlook.is_threading
        self._clear = (self._clear or (now.route, stamp)) if steady and self._inputs.has_room else None
        return ahead

    def _set_off(self, now: Situation) -> tuple[Tube | None, Refusal | None]:
        """A parked car sets off only for a step that is worth it, or it would inch on at every obstacle."""
        motion, end, refusal = now.car.motion, now.route.leg.end, None
        wanted = ordinary_acceleration(self._train, self._comfort, motion, way := self._way(now, end))
        self._tried = now, way, None
        ready = now.car.wheels.high - now.car.wheels.low <= self._unturned
        if ready and wanted > 0 and end - motion.position >= ARRIVED * self._least_step:
            least = min(self._least_step + (STAND_OFF + 1) * self._spacing, end - now.car.s)
            for share in GENTLER:
                outcome = self._certify(now, share * wanted, least)
                if isinstance(outcome, Tube) or outcome.reason is not Reason.MOTION_LIMIT:
                    break
            refusal = self._look(now, outcome, share * wanted) if isinstance(outcome, Tube) else outcome
            if isinstance(outcome, Tube) and self._barrier - motion.position > self._least_step:
                return outcome, None
        self._tried, outcome = (now, way, refusal), self._certify(now, math.nan)
        return (outcome, refusal) if isinstance(outcome, Tube) else (None, refusal or outcome)

    def _drive_on(self, now: Situation) -> tuple[Tube | None, Refusal | None]:
        """Try ordinary driving, then the hardest braking, and then what lies between."""
        train, motion, leg = self._train, now.car.motion, now.route.leg
        end = leg.end + self._shortening * min(motion.speed / (self._comfort.braking * train.lag + 1e-9), 1.0) ** 2
        end = min(end, self._barrier) if self._leg_id == now.route.leg_id else end
        way, braking = self._way(now, end), self._certifier.braking
        wanted, hardest = accelerations(train, self._comfort, motion, way, braking, leg.end + self._least_step)
        outcome = self._certify(now, wanted)
        self._tried = now, way, outcome if isinstance(outcome, Refusal) else None
        if isinstance(outcome, Tube):
            return outcome, self._keep_watch(now, outcome, wanted)
        refusal, best = outcome, self._certify(now, hardest) if hardest < wanted else outcome
        if isinstance(best, Refusal):
            return None, best
        for _ in range(BISECTIONS):
            if isinstance(outcome := self._certify(now, middle := (hardest + wanted) / 2), Tube):
                best, hardest = outcome, middle
            else:
                refusal, wanted = outcome, middle
        self._look(now, best, hardest)
        return best, refusal

    def _way(self, now: Situation, end: float) -> Road:
        leg = now.route.leg
        return Road(
            now.route.shape, leg.start, leg.spacing, end, min(now.limits.speed, self._wary_speed(now)), self._margin
        )

    def _wary_speed(self, now: Situation) -> float:
        """Return the speed (m/s) that would use up most of the last certificate's slack against `people.speed`."""
        motion = now.car.motion
        if not self._people or motion.is_parked:
            return math.inf
        cost = (self._people + motion.speed) / min(self._braking, now.limits.braking) + WARY
        return max(motion.speed + (self._slack - WARY * motion.speed) / cost, 0.05 * now.limits.speed)
