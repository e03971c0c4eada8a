"""The candidates for another driver's command: that command if it will do, and else the nearest that does."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.certify.certifier import Space, assumptions, certify, reference_for
from govnav.certify.single_track import lags_in
from govnav.certify.types import Candidate, Certificate, Refusal, State
from govnav.control.base_controller import least_step
from govnav.geometry import Array
from govnav.messages import Change, ControllerState, DriverCommand, Intervention
from govnav.perception.inputs import Inputs
from govnav.propose import throttle
from govnav.propose.commitments import Commitment, Commitments
from govnav.propose.creep import Creep
from govnav.propose.cruise import Comfort
from govnav.propose.derating import Derating
from govnav.propose.drafting import Drafter, Outset
from govnav.propose.guarding.account import LIMITS, Outcome, account
from govnav.propose.guarding.arc import Arc
from govnav.propose.guarding.envelope import Envelope
from govnav.propose.guarding.escape import LEAVE, NOW, SPEED, Question, find, steer_along
from govnav.propose.guarding.surroundings import survey
from govnav.propose.guarding.wishes import Wish, Wishes
from govnav.propose.schedule import Schedules
from govnav.propose.steering import angle_for, servo_command
from govnav.propose.stop import HOLD, Motion, stop_speeds
from govnav.propose.stop_search import EASINGS
from govnav.propose.throttle import throttle_for
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import derive_tuning

ANTICIPATION, FURTHEST = 0.3, 1.0
"""s, and the most wheelbases, for which an escape holds the present steering. More makes corrections earlier."""
REACTION = 0.2
"""s that ordinary braking is given to build up."""
TURNING, SLOWING = 0.8, 0.7
"""The shares of `drive.lateral_acceleration`, and of a hard stop's braking, that an escape counts on."""
AMBITION, PLENTY = 0.5, 1.15
"""s of speeding up that an escape looks ahead to, and the factor on its speed and its zone that it keeps in hand."""
CRAWL = 0.75
"""Wheelbases per second at which the car may pass closer to things than it ordinarily does."""
PACE = 0.5
"""The share of its rate at which the steering moves if a step of it cannot be certified."""


class Try(NamedTuple):
    """An unsigned speed command, a wheel angle, and the escape that follows them."""

    speed: float
    angle: float
    escape: Array


class Shield:
    """Adds to `commitments` a stop that begins with the `driver`'s command, or with the least change of it.

    The command lasts for `timeout` (s). `reason` says what the shield last did, `refusal` what last held the car back,
    and `intervention` what was changed.
    """

    def __init__(
        self, vehicle: Vehicle, inputs: Inputs, space: Space, commitments: Commitments, derating: Derating, creep: Creep
    ) -> None:
        self.driver, self.may_steer, self.timeout = DriverCommand(-math.inf, 0.0, 0.0), True, 0.0
        self.reason, self.refusal = Reason.COMMAND_STALE, Refusal(Reason.MOTION_LIMIT, (0.0, 0.0))
        self.intervention = Intervention(self.driver, 0.0, 0.0, Change.STOPPED, self.reason.value)
        self._vehicle, self._inputs, self._space = vehicle, inputs, space
        self._commitments, self._creep, self._leading = commitments, creep, leading_direction(vehicle)
        self._drafter, self._comfort, self._envelope = Drafter(vehicle), Comfort.of(vehicle), Envelope(vehicle)
        self._wishes = Wishes(vehicle, inputs.restrictions, derating, self._envelope)
        self._margin, self._least_step = derive_tuning(vehicle).start_margin / 2, least_step(vehicle)
        self._escape, self._steered_by, self._braked = np.zeros(SPEED + 1), 0.0, False

    def advance(self, told: ControllerState, state: State, earlier: Array | None, schedules: Schedules) -> None:
        """Make at most one commitment, given what the controller has `told`, and the draft that it is following."""
        standing, inputs = self._commitments.is_standing(told), self._inputs
        outset, unfit = self._drafter.outset(state, earlier, 0, standing), self._unfit(state.stamp + state.car.period)
        self._envelope.follow(state)
        wish = self._wishes.of(self.driver, unfit, outset, self._creep.speed if inputs.creeping else math.inf)
        question = self._question(outset, wish)
        escape = self._search(outset, wish, question)

        made, refusal = None, None
        for tried in self._tries(outset, wish, escape):
            result = self._certify(outset, wish, question, tried, schedules)
            if isinstance(result, Commitment):
                self._commitments.in_flight.append(made := result)
                break
            refusal = refusal or result
        if refusal and refusal.reason not in LIMITS and wish.moving > question.crawl:
            self._envelope.alarm(wish.direction)
        if standing and wish.speed > 0 and not (made and made.moves):
            refusal = refusal or self._in_way(outset, wish)
        self._note_creeping(told, outset, wish, made, refusal)

        speed, angle = self._sent(outset)
        free = self._pulsed(wish.command, wish, state.car.dead_band)
        self._braked = max(wish.direction * speed, 0.0) < free - 1e-9 or (made is None and not standing)
        turned = abs(angle - wish.angle) > 1e-9 and bool(speed or self._vehicle.steering.at_rest)
        paced = turned and made is not None and tried.escape.item(NOW) == wish.curvature
        outcome = Outcome(self._wishes.as_sent(speed, angle, state), self._braked, turned and not paced, paced, refusal)
        self.intervention = account(self.driver, wish, outcome, outset.pose, question.reach, inputs, self._comfort)
        self._escape, self._steered_by, self.refusal = (
            escape,
            escape.item(NOW) - wish.curvature,
            refusal or self.refusal,
        )
        self.reason = unfit or (Reason.CREEPING if self._creep.is_unproved else Reason.GUARDING)
        if standing and refusal and not (speed or unfit):
            self.reason = refusal.reason

    def _unfit(self, now: float) -> Reason | None:
        if not abs(now - self.driver.stamp) <= self.timeout:
            return Reason.COMMAND_STALE
        finite = math.isfinite(self.driver.speed) and math.isfinite(self.driver.steering)
        return None if finite else Reason.COMMAND_INVALID

    def _question(self, outset: Outset, wish: Wish) -> Question:
        car, envelope, limits, speed = outset.state.car, self._envelope, wish.limits, wish.moving
        braking = min(self._comfort.braking, limits.slowing, SLOWING * envelope.recent)
        wanted = min(max(wish.speed, wish.command), speed + AMBITION * self._comfort.acceleration)
        enough = PLENTY * max(wanted, speed, self._least_step / REACTION, 3 * car.creep)
        return Question(
            direction=float(wish.direction),
            speed=speed,
            wanted=wanted,
            enough=enough,
            asked=wish.curvature,
            before=self._steered_by,
            reach=enough * (REACTION + enough / (2 * braking)) + 2 * self._margin + car.wheelbase,
            hold=speed * (HOLD + outset.state.late) * car.period + min(speed * ANTICIPATION, FURTHEST * car.wheelbase),
            braking=braking,
            turning=TURNING * min(self._vehicle.drive.lateral_acceleration, limits.turning),
            reaction=REACTION,
            slowing=min(envelope.recent, self._comfort.braking),
            margin=self._margin,
            crawl=CRAWL * car.wheelbase,
            recedes=float(wish.direction == self._leading),
            wider=PLENTY * envelope.wider[wish.direction],
            longer=envelope.longer,
            band=envelope.band,
            bend=envelope.bend,
        )

    def _search(self, outset: Outset, wish: Wish, question: Question) -> Array:
        """Return the best escape. A parked car sets off only for a step that is worth it."""
        state, body = outset.state, wish.body
        if question.wanted <= 0:
            return np.array([*[wish.curvature] * SPEED, math.inf])
        around = survey(self._inputs, outset.pose, wish.direction, question.reach + 1.5 * max(body.ahead, body.behind))
        assumed, table = assumptions(state.car, state.sensors), self._envelope.table
        escape = find(assumed, outset.start, question, around, body, table, self._escape, self.may_steer)
        escape[SPEED] *= escape[SPEED] >= max(self._least_step / REACTION * outset.standing, 3 * state.car.creep)
        return escape

    @staticmethod
    def _pulsed(command: float, wish: Wish, dead_band: float) -> float:
        """Return a command that is outside the motor's dead band."""
        if command >= dead_band:
            return command
        return dead_band * (1 + 1e-6) if wish.speed > 0 and command > wish.moving else 0.0

    def _tries(self, outset: Outset, wish: Wish, escape: Array) -> Iterator[Try]:
        """Yield what to try, from what is nearest to the driver's wish to what is most likely to hold."""
        car, speed, lead, allowed = outset.state.car, wish.moving, self._wishes.lead, escape.item(SPEED)
        step, command = self._drafter.train.period * self._drafter.train.jerk, wish.command
        slowest = speed + lead * max(min(wish.slope, 0.0) - step, -self._envelope.left(speed, escape.item(NOW)))
        if self._braked or allowed < command:  # What the guard adds keeps to `drive.jerk`.
            fastest = speed + lead * (wish.slope * (not outset.standing) + step)
            command = min(command, max(min(allowed, fastest), slowest)) * (allowed > 0 or speed > 3 * car.creep)
        angle = wish.angle if escape.item(NOW) == wish.curvature else angle_for(car, escape.item(NOW))
        yield (first := Try(self._pulsed(command, wish, car.dead_band), angle, escape))

        wheels, slowest = lags_in(outset.start[3:]).wheels, min(max(slowest, 0.0), command)
        paced = servo_command(car, wheels, angle, PACE)[0]
        angle = paced if abs(paced - wheels) < abs(angle - wheels) else angle
        if car.dead_band <= (middle := (command + slowest) / 2) < command - 1e-3 and not outset.standing:
            yield Try(middle, angle, escape)
        slowest *= slowest >= car.dead_band
        if (slowest, angle) != first[:2]:
            yield Try(slowest, angle, escape)
        if self.may_steer and not outset.standing:
            leaving = np.array([escape[LEAVE], *escape[LEAVE:]])
            yield Try(slowest, servo_command(car, wheels, angle_for(car, escape.item(LEAVE)), PACE)[0], leaving)

    def _certify(
        self, outset: Outset, wish: Wish, question: Question, tried: Try, schedules: Schedules
    ) -> Commitment | Refusal:
        """Certify a command and the stop after it. If the tyres cannot hold that stop, try a gentler one."""
        state, way, last = outset.state, wish.direction, math.nan
        curvature = max(*np.abs(tried.escape[: LEAVE + 1]).tolist(), abs(lags_in(outset.start[3:]).curvature))
        for share in EASINGS if tried.speed else EASINGS[:1]:
            if (braking := self._envelope.braking(wish.moving, curvature, share)) == last:
                break
            draft, last = self._draft(outset, wish, question, tried, braking), braking
            outcome = certify(state, Candidate(way, draft[:, :2], schedules.at(way * wish.moving)), self._space)
            if isinstance(outcome, Certificate) or outcome.reason is not Reason.STEERING_LIMIT:
                break
        if isinstance(outcome, Refusal):
            return outcome
        if restrictions := self._inputs.restrictions:
            ahead = outcome.funnel[len(state.committed) :]
            speeds = np.diff(ahead[:, types.DISTANCE]) / np.diff(ahead[:, types.TIME]) - state.car.creep
            if point := restrictions.first_speeding(ahead[1:, types.X : types.Y + 1], speeds):
                return Refusal(Reason.MOTION_LIMIT, point)
        if tried.speed:
            self._envelope.learn(outcome, wish.moving, curvature, last)
        draft, self._wishes.slack = np.concatenate((outset.earlier, draft)), outcome.slack
        return Commitment(outcome, reference_for(outcome, way * draft[:, throttle.SLOPE]), draft)

    def _draft(self, outset: Outset, wish: Wish, question: Question, tried: Try, braking: float) -> Array:
        """A driver who asks for no speed gets none. The guard's own stops, and one before a reverse, are finished."""
        state, train, pedal, angle = outset.state, self._drafter.train, self._drafter.throttle, tried.angle
        speeds, ticks, last = np.array([wish.moving]), HOLD + state.late, outset.earlier[-1].copy()
        last[throttle.DEBT] = last[throttle.PULSING] = 0.0
        if tried.speed:
            motion, acceleration = Motion(0.0, wish.moving, wish.slope, state.late), tried.speed - wish.moving
            speeds = stop_speeds(train, motion, acceleration / self._wishes.lead, ticks, train.jerk, braking)
        elif wish.moving < state.car.creep or not (wish.speed or wish.cause):
            pedal = pedal._replace(finish=0.0)
            centred = wish.moving < state.car.creep and not self._vehicle.steering.at_rest
            angle = self._vehicle.steering.bias if centred else angle
        draft = throttle_for(train, pedal, speeds, last, wish.moving, wish.slope)
        draft[0, throttle.COMMAND] = tried.speed or draft[0, throttle.COMMAND]
        steer_along(assumptions(state.car, state.sensors), outset.start, draft, question, tried.escape, angle, ticks)
        return draft

    def _steps_ahead(self, outset: Outset, wish: Wish, steps: int, wider: float) -> Array:
        length = self._margin + steps * self._least_step
        return Arc.of(outset.pose, wish.direction, wish.curvature, length, wish.body, wider).bodies

    def _in_way(self, outset: Outset, wish: Wish) -> Refusal | None:
        """Return what keeps a parked car from setting off, although no candidate was refused."""
        blocked = self._inputs.first_blocked(self._steps_ahead(outset, wish, 3, self._margin), wish.direction)
        return Refusal(blocked.reason, blocked.point) if blocked else None

    def _note_creeping(
        self, told: ControllerState, outset: Outset, wish: Wish, made: Commitment | None, refusal: Refusal | None
    ) -> None:
        """The car creeps at once the way that it does not lead with, and else only past what is beside it."""
        way, inputs = wish.direction, self._inputs
        leads = way == self._leading
        leaning = inputs.creeping and not leads and inputs.needs_memory(self._steps_ahead(outset, wish, 6, 0.0), way)
        intent, insistence = way * (wish.speed > 0), math.inf if leads else 0.0
        self._creep.note(told, intent, way, made, refusal, outset.standing, leaning, insistence)

    def _sent(self, outset: Outset) -> tuple[float, float]:
        """Return the speed and the wheel angle that the car is to be sent in the first tick that was open."""
        state = outset.state
        row = self._commitments.row_at(state.stamp + (state.late + 1) * state.car.period)
        if row is None:
            return 0.0, outset.earlier.item(-1, throttle.ANGLE)
        return row.item(throttle.COMMAND), row.item(throttle.ANGLE)
