"""The candidates for another driver's command: that command if it will do, and else the nearest that does."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.certify.certifier import Space, assumptions, certify, reference_for
from govnav.certify.single_track import steered
from govnav.certify.types import Candidate, Certificate, Refusal, State
from govnav.control.base_controller import least_step
from govnav.geometry import Array
from govnav.limits import Limit
from govnav.messages import Change, ControllerState, DriverCommand, Intervention
from govnav.perception.inputs import Inputs
from govnav.propose import throttle
from govnav.propose.commitments import Commitment, Commitments
from govnav.propose.creep import Creep
from govnav.propose.cruise import Comfort, ordinary_stop
from govnav.propose.derating import Derating, Limits
from govnav.propose.drafting import Drafter, Outset
from govnav.propose.guarding import envelope as tables
from govnav.propose.guarding.arc import Arc
from govnav.propose.guarding.escape import Question, find, steer_along
from govnav.propose.guarding.surroundings import survey
from govnav.propose.limiting import Cause, Limiting
from govnav.propose.schedule import HARD_BRAKING, Schedules
from govnav.propose.steering import angle_for, servo_command
from govnav.propose.stop import HOLD, Motion, stop_speeds
from govnav.propose.stop_search import EASINGS, GENTLEST, WARY
from govnav.propose.swing import Extent
from govnav.propose.throttle import throttle_for
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.tuning import derive_tuning

ANTICIPATION = 0.05
"""s for which an escape holds the present steering, beyond the ticks that it must. More makes corrections earlier."""
REACTION = 0.2
"""s that ordinary braking is given to build up."""
OVERTURNING = 1.1
"""The share of `drive.lateral_acceleration` at which a driver's steering is clipped."""
CRAWL, FIRM, TURN, BRAKE, SPAREG = 0.75, 0.05, 0.8, 0.7, 0.93
C1, C2, C3, C4 = 0.1, 0.1, 0.3, 0.005
ADAPTING, ALARM, PLENTY = 0.1, 1.03, 1.1
"""The share of the way that the zones' assumed width goes to a certificate's, and its growth on a refusal. Escapes leave
room for zones that are so much wider than that."""


class Wish(NamedTuple):
    """A command in the model's terms, within the car's limits: a `direction`, a speed (m/s) and a wheel angle (rad).

    `cause` is the limit that changed it. The car slows by at most `braking` (m/s²) for it.
    """

    direction: int
    speed: float
    angle: float
    braking: float
    cause: Cause | None


class Try(NamedTuple):
    """An unsigned speed command, a wheel angle, and the escape that follows them."""

    speed: float
    angle: float
    escape: Array


class Shield:
    """Adds to `commitments` a stop that begins with the `driver`'s command, or with the least change of it.

    `reason` says what it last did, `refusal` what last held the car back, and `intervention` what it changed.
    """

    def __init__(
        self, vehicle: Vehicle, inputs: Inputs, space: Space, commitments: Commitments, derating: Derating, creep: Creep
    ) -> None:
        self.driver, self.may_steer, self.timeout = DriverCommand(-math.inf, 0.0, 0.0), True, 0.0
        self.reason, self.refusal = Reason.GUARDING, Refusal(Reason.MOTION_LIMIT, (0.0, 0.0))
        self.intervention = Intervention(self.driver, 0.0, 0.0)
        self._vehicle, self._inputs, self._space = vehicle, inputs, space
        self._commitments, self._derating, self._creep = commitments, derating, creep
        self._drafter, self._comfort, self._limiting = Drafter(vehicle), Comfort.of(vehicle), Limiting(vehicle)
        body, tuning, train = vehicle.body, derive_tuning(vehicle), self._drafter.train
        self._bodies = {way: Extent(*(body.front, body.rear)[::way], body.width / 2) for way in (1, -1)}
        self._lead = train.period / (1 - train.left)
        """s. A command that is this times an acceleration above the speed gives that acceleration for a tick."""
        self._beside = tuning.start_margin / 2
        self._short, self._least_step = tuning.start_margin / 2, least_step(vehicle)
        self._tables: tuple[Schedules, Array] | None = None
        self._escape, self._before, self._wider = np.zeros(4), 0.0, {1: 1.0, -1: 1.0}
        self._longer, self._firmer, self._slowing = 1.0, 1.0, self._comfort.braking
        self._ease = 6.0
        self._slack, self._direction, self._restrained = math.inf, 1, False

    def prepare(self, state: State, schedules: Schedules) -> Array:
        """Return the envelope of stops under these schedules."""
        if self._tables is None or self._tables[0] is not schedules:
            self._tables = schedules, tables.envelope(self._vehicle, state.sensors, schedules)
        return self._tables[1]

    def unfit(self, now: float) -> Reason | None:
        """Return why the driver's command cannot be used, if it cannot."""
        if not abs(now - self.driver.stamp) <= self.timeout:
            return Reason.COMMAND_STALE
        return (
            None if math.isfinite(self.driver.speed) and math.isfinite(self.driver.steering) else Reason.COMMAND_INVALID
        )

    def advance(self, told: ControllerState, state: State, earlier: Array | None, schedules: Schedules) -> None:
        """Make at most one commitment, given what the controller has `told`, and the draft that it is following."""
        standing = told.at_rest and not self._commitments.may_set_off(told.stamp)
        outset, table = self._drafter.outset(state, earlier, 0, standing), self.prepare(state, schedules)
        unfit = self.unfit(state.stamp + state.car.period)
        wish = self._wish(outset, table, unfit)
        way, limits = wish.direction, self._derating.limits(wish.direction)
        question = self._question(outset, wish, limits)
        speed, body = question.speed, self._bodies[way]

        escape, arc = np.array([question.asked] * 3 + [math.inf]), None
        if question.wanted > 0:
            around = survey(self._inputs, outset.pose, way, question.reach + max(body.ahead, body.behind) * 1.5)
            steers = self.may_steer and (wish.speed > 0 or not standing)
            escape = find(
                assumptions(state.car, state.sensors), outset.start, question, around, body, table, self._escape, steers
            )
        allowed = escape.item(3)
        if allowed < (self._least_step / REACTION if standing else 3 * state.car.creep):
            allowed = 0.0

        refusal, made, tried = None, None, None
        for tried in self._tries(outset, wish, question, escape, allowed):
            outcome = self._certify(outset, table, schedules, question, tried)
            if isinstance(outcome, Commitment):
                made = outcome
                break
            refusal = refusal or outcome
        self._adapt(table, question, made, refusal)
        self._escape, self._before = escape, escape.item(0) - question.asked
        if made:
            self._commitments.in_flight.append(made)

        sent = self._sent(outset, made)
        turned = abs(sent[1] - wish.angle) > 1e-9 and not (standing and not self._vehicle.steering.at_rest)
        self._restrained = way * sent[0] < self._within(wish.speed, speed, wish.braking, limits) - 1e-9
        self._restrained = (
            self._restrained
            and (wish.speed > 0 or speed > state.car.creep)
            and (allowed < wish.speed or refusal is not None or not made)
        )
        met = None
        if self._restrained or turned or self._inputs.creeping:
            arc = Arc.of(outset.pose, way, question.asked, question.reach, body, 0.0)
            met = arc.first_blocked(self._inputs, way)
        if standing and wish.speed > 0 and not (made and made.moves) and (refusal is None or met):
            near = Arc.of(outset.pose, way, question.asked, self._short + 3 * self._least_step, body, self._beside)
            if blocked := self._inputs.first_blocked(near.bodies, way):
                refusal = refusal or Refusal(blocked.reason, blocked.point)
        leaning = self._inputs.creeping and self._inputs.needs_memory(
            Arc.of(outset.pose, way, question.asked, self._short + 6 * self._least_step, body, self._beside).bodies, way
        )
        self._creep.note(
            told,
            way * (wish.speed > 0),
            way,
            made,
            refusal,
            standing,
            leaning,
            math.inf if way == leading_direction(self._vehicle) else 0.0,
        )
        self._account(outset, wish, question, sent, turned, refusal, met, unfit)

    def _wish(self, outset: Outset, table: Array, unfit: Reason | None) -> Wish:
        """Bring the driver's command within the limits. A car that moves the other way must stop first."""
        vehicle, state, moving, car = self._vehicle, outset.state, outset.start.item(3), outset.state.car
        asked = self.driver.speed * vehicle.drive.gain * (1 + state.trim)
        angle, cause = self.driver.steering * vehicle.steering.gain + vehicle.steering.bias, None
        if unfit:
            asked, angle = 0.0, outset.earlier.item(-1, throttle.TARGET)
        if abs(moving) >= car.creep or asked:
            self._direction = 1 if (moving if abs(moving) >= car.creep else asked) > 0 else -1
        way, limits = self._direction, self._derating.limits(self._direction)
        turning = min(vehicle.drive.lateral_acceleration, limits.turning)

        most = math.atan(car.wheelbase * OVERTURNING * turning / max(moving**2, 1e-9))
        locked = min(max(angle, car.lock.low), car.lock.high)
        gripped = min(max(locked, -most), most)
        if abs(locked - angle) > 1e-9:
            cause = Limit.LOCK
        curvature = abs(steered(car, locked))
        caps: list[tuple[float, Cause]] = [
            (
                limits.speed * (1 + car.speed_error * (limits.speed in (vehicle.drive.forward, vehicle.drive.reverse))),
                self._derating.cap(way),
            ),
            (math.sqrt((1 + OVERTURNING) / 2 * turning / (curvature + 1e-9)), Limit.BEND),
            (
                self._masked_speed(outset, way, steered(car, gripped)),
                Limit.KEEP_OUT if self._inputs.restrictions.is_inside else Limit.SPEED_MASK,
            ),
            (self._creep.speed if self._inputs.creeping else math.inf, Limit.CREEP),
            (self._wary_speed(abs(moving), limits), Limit.PEOPLE),
        ]
        speed, (cap, limit) = max(way * asked, 0.0), min(caps, key=lambda each: each[0])
        if speed > cap or gripped != locked:
            speed, cause = min(speed, cap), limit if speed > cap else Limit.BEND
        elif way * asked < 0:
            cause = Limit.STOP_AHEAD
        elif 0 < speed < car.dead_band:
            speed, cause = 0.0, Limit.DEAD_BAND
        braking = self._braking(table, abs(moving), moving**2 * abs(outset.start.item(10)), car.drive.limit)
        if unfit:
            braking, cause = min(braking, self._comfort.braking), unfit
        return Wish(way, speed, gripped, braking, cause)

    def _masked_speed(self, outset: Outset, way: int, curvature: float) -> float:
        if not (restrictions := self._inputs.restrictions):
            return math.inf
        arc = Arc.of(outset.pose, way, curvature, restrictions.reach, self._bodies[way], 0.0)
        return restrictions.speed_along(arc.poses, arc.spacing)

    def _wary_speed(self, speed: float, limits: Limits) -> float:
        """Return the speed (m/s) that would use up most of the last certificate's slack against `people.speed`."""
        people = self._vehicle.people.speed
        if not (people and speed):
            return math.inf
        cost = (people + speed) / (HARD_BRAKING * self._vehicle.drive.braking) + WARY
        return max(speed + (self._slack - WARY * speed) / cost, 0.05 * limits.speed)

    def _braking(self, table: Array, speed: float, turning: float, limit: float) -> float:
        """Return the braking (m/s²) that the tyres leave at a speed (m/s) and a lateral acceleration (m/s²)."""
        vehicle = self._vehicle
        row, column = (
            tables.SPEEDS * speed / vehicle.top_speed,
            tables.TURNINGS * turning / vehicle.drive.lateral_acceleration,
        )
        return min(tables.entry(table, row, column, tables.BRAKING), HARD_BRAKING * limit)

    def _question(self, outset: Outset, wish: Wish, limits: Limits) -> Question:
        vehicle, car, way = self._vehicle, outset.state.car, wish.direction
        speed = max(way * outset.start.item(3), 0.0)
        braking = min(self._comfort.braking, limits.slowing, BRAKE * self._ease)
        wanted = max(wish.speed, speed - wish.braking * self._lead)
        wanted = min(wanted, speed + 0.5 * self._comfort.acceleration)
        enough = 1.15 * max(wanted, speed)
        hold = speed * (ANTICIPATION + (HOLD + outset.state.late) * car.period)
        reach = enough * (REACTION + enough / (2 * braking)) + 2 * self._short + car.wheelbase / 2
        return Question(
            direction=float(way),
            speed=speed,
            wanted=wanted,
            enough=enough,
            asked=steered(car, wish.angle),
            before=self._before,
            reach=reach,
            hold=hold,
            braking=braking,
            turning=min(vehicle.drive.lateral_acceleration, limits.turning) * TURN,
            reaction=REACTION,
            beside=self._beside,
            short=self._short,
            wider=PLENTY * self._wider[way],
            longer=self._longer,
            slowing=self._slowing,
            tight=self._beside / 2,
            crawl=CRAWL * car.wheelbase,
            recedes=float(way == leading_direction(vehicle)),
            c1=C1, c2=C2, c3=C3, c4=C4,
            band=vehicle.top_speed / tables.SPEEDS,
            bend=vehicle.drive.lateral_acceleration,
        )

    def _within(self, command: float, speed: float, braking: float, limits: Limits) -> float:
        """Return the nearest speed command that keeps to the car's acceleration, and to this braking (m/s²)."""
        speeding = min(self._comfort.acceleration, limits.acceleration)
        return min(max(command, speed - braking * self._lead), speed + speeding * self._lead)

    def _tries(self, outset: Outset, wish: Wish, question: Question, escape: Array, allowed: float) -> Iterator[Try]:
        """Yield what to try, from what is nearest to the driver's wish to what is most likely to hold."""
        car, train, speed, limits = (
            outset.state.car,
            self._drafter.train,
            question.speed,
            self._derating.limits(wish.direction),
        )
        slope, step = wish.direction * outset.start.item(4), train.period * train.jerk
        command = self._within(wish.speed, speed, wish.braking, limits)
        if self._restrained or allowed < command:  # What the guard adds keeps to `drive.jerk`.
            accelerating = min(
                max((allowed - speed) / self._lead, min(slope, 0.0) - step),
                max(slope, 0.0 if outset.standing else slope) + step,
            )
            command = min(
                command,
                self._within(
                    speed + self._lead * accelerating,
                    speed,
                    self._braking(self._tables[1], speed, speed**2 * abs(escape.item(0)), car.drive.limit),
                    limits,
                ),
            )
        command = command if allowed or speed > 3 * car.creep else 0.0
        if command < car.dead_band:
            command = car.dead_band * (1 + 1e-6) * (wish.speed > 0 and command > speed)
        command = max(command, 0.0)
        angle = wish.angle if escape.item(0) == question.asked else angle_for(car, escape.item(0))
        yield Try(command, angle, escape)

        wheels = outset.start.item(7)
        paced = servo_command(car, wheels, angle, 0.5)[0]
        angle = paced if abs(angle - wheels) > abs(paced - wheels) else angle
        hardest = max(min(command, speed + self._lead * max(min(slope, 0.0) - step, -wish.braking)), 0.0)
        if car.dead_band <= (middle := (command + hardest) / 2) < command - 1e-3:
            yield Try(middle, angle, escape)
        hardest *= hardest >= car.dead_band
        yield Try(hardest, angle, escape)
        if self.may_steer and speed > 0:
            leaving = np.array([escape[1], escape[1], escape[2], escape[3]])
            yield Try(hardest, servo_command(car, wheels, angle_for(car, escape.item(1)), 0.5)[0], leaving)

    def _certify(
        self, outset: Outset, table: Array, schedules: Schedules, question: Question, tried: Try
    ) -> Commitment | Refusal:
        """Certify a command and the stop after it. If the tyres cannot hold that stop, try a gentler one."""
        state, train, way, speed = outset.state, self._drafter.train, int(question.direction), question.speed
        motion = Motion(0.0, speed, way * outset.start.item(4), state.late)
        turning = speed**2 * max(abs(tried.escape.item(0)), abs(tried.escape.item(1)), abs(outset.start.item(10)))
        firmest, hardest = (
            self._braking(table, speed, turning, state.car.drive.limit),
            HARD_BRAKING * state.car.drive.limit,
        )
        angle, pedal = tried.angle, self._drafter.throttle
        if not (tried.speed or self._vehicle.steering.at_rest) and speed < state.car.creep:
            angle = self._vehicle.steering.bias
        pedal = pedal if tried.speed else pedal._replace(finish=0.0)
        for share in EASINGS:
            braking = min(max(share * self._firmer * firmest, GENTLEST * hardest), hardest)
            speeds = (
                stop_speeds(train, motion, (tried.speed - speed) / self._lead, HOLD + state.late, train.jerk, braking)
                if tried.speed
                else np.array([speed])
            )
            draft = throttle_for(train, pedal, speeds, np.zeros(throttle.TARGET + 1), speed, motion.acceleration)
            draft[0, throttle.COMMAND] = tried.speed
            steer_along(
                assumptions(state.car, state.sensors),
                outset.start,
                draft,
                way,
                angle,
                HOLD + state.late,
                tried.escape,
                question.hold,
                question.reach,
            )
            outcome = certify(state, Candidate(way, draft[:, :2], schedules.at(way * speed)), self._space)
            if isinstance(outcome, Certificate):
                ahead = outcome.funnel[len(state.committed) :]
                speeds = np.diff(ahead[:, types.DISTANCE]) / np.diff(ahead[:, types.TIME]) - state.car.creep
                if point := self._inputs.restrictions.first_speeding(ahead[1:, types.X : types.Y + 1], speeds):
                    return Refusal(Reason.MOTION_LIMIT, point)
                spare = SPAREG - outcome.funnel[:, types.GRIP].max() / state.car.tyres.grip
                self._firmer = (
                    min(max(braking / firmest + min(spare, FIRM), 0.4), 2.5)
                    if braking < hardest
                    else max(min(self._firmer, 1.0), braking / firmest + min(spare, 0))
                )
                self._ease += 0.1 * (braking - self._ease)
                self._slowing = min(braking, self._comfort.braking)
                draft = np.concatenate((outset.earlier, draft))
                return Commitment(outcome, reference_for(outcome, way * draft[:, throttle.SLOPE]), draft)
            if outcome.reason is not Reason.STEERING_LIMIT or not tried.speed or braking == GENTLEST * hardest:
                break
        assert isinstance(outcome, Refusal)
        return outcome

    def _adapt(self, table: Array, question: Question, made: Commitment | None, refusal: Refusal | None) -> None:
        """Bring the zones that the search assumes into line with those that are certified."""
        way, wider = int(question.direction), self._wider[int(question.direction)]
        if made and made.moves:
            certificate, self._slack = made.certificate, made.certificate.slack
            funnel = certificate.funnel
            turning = float((funnel[:, types.FASTEST] ** 2 * np.abs(funnel[:, types.BEND])).max())
            expected = tables.entry(
                table, question.speed / question.band, tables.TURNINGS * turning / question.bend, tables.WIDENING
            )
            length = tables.entry(
                table, question.speed / question.band, tables.TURNINGS * turning / question.bend, tables.LENGTH
            )
            self._longer += ADAPTING * (
                (tables.extent(funnel, len(certificate.state.committed))[0] + 0.3) / (length + 0.3) - self._longer
            )
            wider += ADAPTING * (
                (tables.extent(funnel, 0)[1] + self._beside / 2) / (expected + self._beside / 2) - wider
            )
        if (
            refusal
            and refusal.reason not in (Reason.STEERING_LIMIT, Reason.MOTION_LIMIT)
            and question.speed > question.crawl
        ):
            wider *= ALARM
        self._wider[way] = min(max(wider, 0.3), 3.0)

    def _sent(self, outset: Outset, made: Commitment | None) -> tuple[float, float]:
        """Return the speed and the wheel angle that the car is to be sent in the first tick that was open."""
        if made:
            return made.certificate.candidate.commands.item(0, 0), made.certificate.candidate.commands.item(0, 1)
        row = self._commitments.row_at(outset.state.stamp + (outset.state.late + 1) * outset.state.car.period)
        return (0.0, outset.start.item(7)) if row is None else (row.item(throttle.COMMAND), row.item(throttle.ANGLE))

    def _account(self, outset, wish, question, sent, turned, refusal, met, unfit) -> None:
        vehicle, driver = self._vehicle, self.driver
        speed = sent[0] / (vehicle.drive.gain * (1 + outset.state.trim))
        steering = (sent[1] - vehicle.steering.bias) / vehicle.steering.gain
        change, cause, point, crash = Change.PASSED, wish.cause, None, None
        if cause or abs(speed - driver.speed) > 1e-9:
            change = Change.CLIPPED
            cause = cause or (Limit.ACCELERATION if abs(speed) < abs(driver.speed) else Limit.BRAKING)
        if self._restrained or turned:
            change = Change.BRAKED if self._restrained else Change.STEERED
            if met and (refusal is None or met[0].occupied):
                refusal = Refusal(met[0].reason, met[0].point)
            cause = refusal.reason if refusal else Limit.NARROW_GAP
            point = refusal and refusal.point
            if (
                met
                and (met[0].occupied or met[0].kept_out)
                and met[1] < ordinary_stop(self._comfort, question.wanted, 0.0)
            ):
                crash = met[2]
        if unfit:
            change, cause = Change.STOPPED, unfit
        self.refusal = refusal or self.refusal
        self.intervention = Intervention(driver, speed, steering, change, cause.value if cause else "", point, crash)
        held = outset.standing and not sent[0] and self._restrained and refusal is not None
        self.reason = unfit or (
            self.refusal.reason if held else Reason.CREEPING if self._creep.is_unproved else Reason.GUARDING
        )
