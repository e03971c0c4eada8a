"""The search for the stop that lets the car go on fastest. Nothing here is trusted: every stop is certified."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.certify.certifier import Space, certify, reference_for
from govnav.certify.types import Candidate, Certificate, Refusal
from govnav.control.base_controller import least_step
from govnav.geometry import Array
from govnav.limits import Limit
from govnav.perception.inputs import Inputs
from govnav.propose import throttle
from govnav.propose.commitments import Commitment
from govnav.propose.cruise import (
    TURNING_SHARE,
    Comfort,
    Road,
    accelerations,
    ordinary_acceleration,
    ordinary_stop,
    wary_speed,
)
from govnav.propose.drafting import Drafter, Situation
from govnav.propose.limiting import Cause, Limiting
from govnav.propose.outlook import Outlook
from govnav.propose.route import CURVATURE, Route
from govnav.propose.schedule import HARD_BRAKING, Schedules
from govnav.propose.stop import Motion
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import STATIONS_PER_WHEELBASE

STAND_OFF = 2
"""Free stations that the zone leaves before it, so that a car that is stopped by an obstacle has room to leave."""
DOCKED = STAND_OFF + STATIONS_PER_WHEELBASE / 2
"""Stations from the end of a slow straight within which no barrier is set. The car goes as near as can be certified."""
GENTLER = (1.0, 0.25, 0.06)
"""The shares of the wanted acceleration with which a car tries to set off, if its limits forbid the one before."""
BISECTIONS = 3
"""Between the wanted acceleration and the hardest braking. A steered stop takes longer to certify, and gets one."""
EASINGS, GENTLEST = (1.0, 0.8, 0.6), 0.3
"""The shares of its braking with which a stop is tried if the tyres cannot hold it, and the least share of the most."""
SPARE_GRIP, FIRMER, RECOVERY = 0.05, 0.4, 0.015
"""The share of the grip that a stop's braking leaves; how much of what is spare beyond that the next one takes; and the
share of the hardest braking by which that may grow in a tick."""
ARRIVED = 1.5
"""Least steps from the end of a leg within which a car does not set off again."""
RECEDING = Limit.LIDAR_RANGE, Limit.DARK_RANGE, Limit.BEAM_SPACING
"""Edges of proved space that move on with the car. Only the certified stop need fit before them."""
GLANCE, STEADY = 0.1, 0.1
"""s of further driving that a look ahead covers, if the car wants less than this share of its acceleration."""
EARLY = 0.08
"""s before its wheels have turned at which a car sets off. It covers next to nothing in that time."""


class Stop(NamedTuple):
    """A certificate, with the draft that it was made from, which ends at arc length `g`."""

    certificate: Certificate
    draft: Array
    g: float


class StopSearch:
    """Tries what ordinary driving wants, and brakes harder only if that cannot be certified."""

    def __init__(self, vehicle: Vehicle, inputs: Inputs, space: Space, schedules: Schedules) -> None:
        self.schedules, self.drafter = schedules, Drafter(vehicle)
        self.outlook, self._inputs, self._space = Outlook(vehicle, inputs), inputs, space
        self._train, self._spacing = self.drafter.train, vehicle.body.wheelbase / STATIONS_PER_WHEELBASE
        self._comfort = self._stated = Comfort.of(vehicle)
        self._least_step, self._unturned = least_step(vehicle), EARLY * vehicle.steering.rate
        self._leg_id, self._barrier = 0, math.inf
        """The arc length on a leg that the car had best stop by."""
        self._people, self._slack = vehicle.people.speed, math.inf
        self._braking = self._hardest = HARD_BRAKING * vehicle.drive.braking
        """The braking (m/s²) of the next stop, and the most that one has."""
        self._shortening = self.drafter.throttle.finish * self._train.lag**2 / 4
        """m by which the finish ordinarily shortens a stop."""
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
            return self._limiting.note(now, self._limiting.of_refusal(refusal, now.outset.pose))
        cap = Limit.PEOPLE if way.top_speed < now.limits.speed else cap
        return self._limiting.find(now, self._comfort, way, cap, self._in_way)

    def stopping(self, motion: Motion) -> float:
        """Return the arc length by which ordinary braking stops the car."""
        return motion.position + (
            ordinary_stop(self._comfort, motion.speed, motion.acceleration) if motion.speed else 0
        )

    def choose(self, now: Situation) -> tuple[Commitment | None, Refusal | None]:
        """Return the commitment that gets the car on fastest, if any holds, and what keeps it from going faster."""
        stated, limits, route = self._stated, now.limits, now.route
        self._comfort = stated._replace(
            acceleration=min(stated.acceleration, limits.acceleration),
            braking=min(stated.braking, limits.slowing),
            turning=min(stated.turning, TURNING_SHARE * limits.turning),
        )
        self._hardest = HARD_BRAKING * now.outset.state.car.drive.limit
        self._braking = self._hardest if now.motion.is_parked else min(self._braking, self._hardest)
        stop, refusal = (self._set_off if now.motion.is_parked else self._drive_on)(now)
        if stop is None:
            return None, refusal
        certificate, draft = stop.certificate, np.concatenate((now.outset.earlier, stop.draft))
        self._leg_id, self._slack = route.leg_id, certificate.slack
        self._margin, asked = certificate.funnel.item(-1, types.ALONG), certificate.funnel[:, types.GRIP].max()
        spare = (1 - SPARE_GRIP) * certificate.state.car.tyres.grip - float(asked)
        self._braking += min(FIRMER * spare, RECOVERY * self._hardest)
        self._braking = max(self._braking, GENTLEST * self._hardest)
        reference = reference_for(certificate, route.leg.direction * draft[:, throttle.SLOPE])
        return Commitment(certificate, reference, draft, route.leg_id, stop.g), refusal

    def _certify(self, now: Situation, acceleration: float, least: float = 0.0) -> Stop | Refusal:
        """Hard braking may take more grip than a bend leaves. Then a gentler stop is tried.

        A leg that is too tight for the lock, within the stop or `least` (m), is refused before the car enters it.
        """
        leg, state, swerve = now.route.leg, now.outset.state, self.outlook.swerve(now)
        schedule = self.schedules.at(leg.direction * now.motion.speed)
        outcome: Certificate | Refusal
        for share in EASINGS:
            braking = max(share * self._braking, GENTLEST * self._hardest)
            draft, g = self.drafter.draft(now, self.drafter.speeds(now, acceleration, braking), swerve)
            if draft is None:
                return Refusal(Reason.MOTION_LIMIT, leg.floats_at(g)[:2])
            if not math.isnan(acceleration) and (tight := self._too_tight(now, max(g - now.s, least))):
                return tight
            outcome = certify(state, Candidate(leg.direction, draft[:, :2], schedule), self._space)
            if isinstance(outcome, Certificate):
                self._braking = braking
                return Stop(outcome, draft, g)
            if (
                outcome.reason is not Reason.STEERING_LIMIT
                or now.motion.is_parked
                or braking == GENTLEST * self._hardest
            ):
                break
        assert isinstance(outcome, Refusal)
        return outcome

    def _too_tight(self, now: Situation, distance: float) -> Refusal | None:
        first, leg, (left, right) = max(int(now.place.row), 0), now.route.leg, now.limits.tightest
        bends = now.route.shape[first : first + int((distance + self._margin) / leg.spacing) + 2, CURVATURE].tolist()
        if bends and (max(bends) > left or min(bends) < -right):
            row = next(row for row, bend in enumerate(bends) if not -right <= bend <= left)
            return Refusal(Reason.STEERING_LIMIT, leg.floats_at(leg.start + (first + row) * leg.spacing)[:2])
        return None

    def _look(self, now: Situation, stop: Stop, acceleration: float, later: float = 0.0) -> Refusal | None:
        """Look as far as an ordinary stop would go, `later` (s) on. Set the barrier, and return what is in the way."""
        motion = now.motion
        gentle = later * motion.speed + ordinary_stop(self._comfort, motion.speed, max(acceleration, 0.0))
        horizon = motion.position + gentle + self._least_step + (STAND_OFF + 2) * self._spacing
        room, ahead = self.outlook.look(now, stop.certificate, min(horizon, now.route.leg.end) - stop.g)
        self._barrier, self._clear = stop.g + room - STAND_OFF * self._spacing, None
        if now.route.leg.end - self._barrier < DOCKED * self._spacing and self.drafter.tight.holds(now.route, now.s):
            self._barrier, ahead = math.inf, None
        self._in_way = self._limiting.of_refusal(ahead, now.outset.pose)
        if self._in_way in RECEDING:
            self._barrier += max(motion.position + gentle - later * motion.speed - stop.g, 0.0)
        return ahead

    def _keep_watch(self, now: Situation, stop: Stop, acceleration: float) -> Refusal | None:
        """Look ahead of a car that drives as it wants to. At a steady speed, a look that found room holds a while."""
        clear, stamp, still, ahead = self._clear, now.outset.state.stamp, self._inputs.is_still, None
        steady = still and abs(acceleration) < STEADY * self._comfort.acceleration
        if not (steady and clear and clear[0] is now.route and 0 <= stamp - clear[1] < GLANCE - 1e-3):
            ahead = self._look(now, stop, acceleration, GLANCE * steady)
        self._inputs.has_room = still and ahead is None and not self.outlook.is_threading
        self._clear = (self._clear or (now.route, stamp)) if steady and self._inputs.has_room else None
        return ahead

    def _set_off(self, now: Situation) -> tuple[Stop | None, Refusal | None]:
        """A parked car sets off only for a step that is worth it, or it would inch on at every obstacle."""
        motion, end, refusal = now.motion, now.route.leg.end, None
        wanted = ordinary_acceleration(self._train, self._comfort, motion, way := self._way(now, end))
        self._tried = now, way, None
        ready = abs(now.target - now.outset.start[7]) <= self._unturned or not now.outset.standing
        if ready and wanted > 0 and end - motion.position >= ARRIVED * self._least_step:
            least = min(self._least_step + (STAND_OFF + 1) * self._spacing, end - now.s)
            for share in GENTLER:
                outcome = self._certify(now, share * wanted, least)
                if isinstance(outcome, Stop) or outcome.reason is not Reason.MOTION_LIMIT:
                    break
            refusal = self._look(now, outcome, share * wanted) if isinstance(outcome, Stop) else outcome
            if isinstance(outcome, Stop) and self._barrier - motion.position > self._least_step:
                return outcome, None
        self._tried, outcome = (now, way, refusal), self._certify(now, math.nan)
        return (outcome, refusal) if isinstance(outcome, Stop) else (None, refusal or outcome)

    def _drive_on(self, now: Situation) -> tuple[Stop | None, Refusal | None]:
        """Try ordinary driving, then the hardest braking, and then what lies between."""
        train, motion, leg = self._train, now.motion, now.route.leg
        end = leg.end + self._shortening * min(motion.speed / (self._comfort.braking * train.lag + 1e-9), 1.0) ** 2
        end = min(end, self._barrier) if self._leg_id == now.route.leg_id else end
        way, braking = self._way(now, end), self._braking
        wanted, hardest = accelerations(train, self._comfort, motion, way, braking, leg.end + self._least_step)
        outcome = self._certify(now, wanted)
        self._tried = now, way, outcome if isinstance(outcome, Refusal) else None
        if isinstance(outcome, Stop):
            return outcome, self._keep_watch(now, outcome, wanted)
        refusal, best = outcome, self._certify(now, hardest) if hardest < wanted else outcome
        if isinstance(best, Refusal):
            return None, best
        for _ in range(1 if len(best.certificate.feedback) else BISECTIONS):
            if isinstance(outcome := self._certify(now, middle := (hardest + wanted) / 2), Stop):
                best, hardest = outcome, middle
            else:
                refusal, wanted = outcome, middle
        self._look(now, best, hardest)
        return best, refusal

    def _way(self, now: Situation, end: float) -> Road:
        leg, top = now.route.leg, now.limits.speed
        wary = wary_speed(self._people, now.motion.speed, self._slack, self._braking, top)
        return Road(now.route.shape, leg.start, leg.spacing, end, min(top, wary), self._margin)
