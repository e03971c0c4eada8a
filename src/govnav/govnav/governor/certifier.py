"""The fastest stop that is sure to end in free space, within all the car's limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from govnav.chains import LEVELS, STATIONS_PER_WHEELBASE, across_gains, level_speed, stop_time
from govnav.compiled import kernel
from govnav.control.path_controller import least_step
from govnav.geometry import Array
from govnav.governor import across
from govnav.governor.pace import Comfort, Way, ordinary_acceleration, ordinary_stop
from govnav.governor.route import Route
from govnav.governor.senses import Senses
from govnav.governor.zone import swings, trapezoids
from govnav.leg import Leg
from govnav.messages import ControllerState
from govnav.path.along import Along, Past, Travel
from govnav.path.stop import HOLD, Drivetrain, Motion, stop_length, stop_speeds
from govnav.reasons import Reason
from govnav.timing import LATE_TICKS
from govnav.vehicle import Vehicle

STAND_OFF = 2
"""Free stations that the zone leaves before it, so that a car that is stopped by an obstacle has room to leave."""
HARD_BRAKING = 0.8
"""The most of `drive.braking` that a stop plans to use. The feedback may need the rest, or more."""
BISECTIONS = 2
STANDING = np.zeros(2)


class Limits(NamedTuple):
    """The speed (m/s), and the curvatures (1/m) to the left and to the right, that the car may use now."""

    speed: float
    left: float
    right: float


class Pending(NamedTuple):
    """What earlier references may do before a new one arrives: the `jerks` of a `Motion`, and the gains of `levels`."""

    jerks: Array
    levels: set[int]


class Refusal(NamedTuple):
    """Why a stop cannot be certified, and where."""

    reason: Reason
    point: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Tube:
    """A certificate: a car that is given these `speeds` at `stamp`, and nothing more, stays in `zone` until at rest.

    Row `i` of `zone` and `swing` is for arc length `first + i * spacing`. `travel` and `lateral` are the two chains'
    bounds from arc length `s` on. `noise` (m) is how far beyond `swing` a true car may seem to be.
    If `ahead` names an obstacle beyond the zone, the car had best stop by arc length `barrier`.
    """

    stamp: float
    leg: Leg
    g: float
    level: int
    speeds: Array
    s: float
    first: float
    zone: Array
    swing: Array
    noise: float
    travel: Travel
    lateral: across.Lateral
    barrier: float
    ahead: Refusal | None

    @property
    def reach(self) -> float:
        """The last arc length at which the car can be, or seem to be."""
        return self.s + self.travel.reach + self.travel.noise


class _Task(NamedTuple):
    """What all the candidates of one tick share."""

    route: Route
    state: ControllerState
    motion: Motion
    past: Past
    limits: Limits
    levels: set[int]


@kernel
def _next_guess(assumed: Array, found: Array) -> tuple[Array, bool]:
    """Return slips that the next bound is likely to confirm, and whether those that were assumed held."""
    guess, held = np.empty(len(assumed)), True
    for station in range(len(assumed)):
        guess[station] = 1.15 * found[min(station + 2, len(found) - 1)]
        held = held and (station >= len(found) or found[station] <= assumed[station])
    return guess, held


class Certifier:
    """Bounds both chains for a stop, and looks for the one that lets the car go on fastest."""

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
        self._train, self._comfort, self._least_step = Drivetrain.of(vehicle), Comfort.of(vehicle), least_step(vehicle)
        self._soon, self._band = stop_time(vehicle, 0) / 2, level_speed(vehicle, 0)
        self._slips, self._feedback = np.full(self._stations, drive.gain_error), 0.0
        """Guesses from the last certificate, which the next must confirm."""
        self._barrier = (0, math.inf, 0.0)
        """The leg's id, the arc length on it that the car had best stop by, and the last certificate's margin."""

    def switching(self, state: ControllerState) -> float:
        """Return the distance (m) that the car may cover before a reference takes effect."""
        late = (LATE_TICKS + 0.5) / self._vehicle.timing.rate
        return 0.0 if state.at_rest else late * (abs(state.speed) + self._vehicle.drive.acceleration * late)

    def stopping(self, state: ControllerState) -> float:
        """Return the arc length by which ordinary braking stops the car."""
        ahead, speed, acceleration = state.errors[:3].tolist()
        return float(state.g + ahead + (ordinary_stop(self._comfort, speed, acceleration) if speed else 0.0))

    def _level_for(self, state: ControllerState) -> int:
        """Return the level whose lateral gains suit the car's speed. Every level is sound at every speed."""
        (_, speed, acceleration), level = state.errors[:3].tolist(), state.level
        bands = max((speed + acceleration * self._soon) / self._band, 0.0)
        return (
            0 if state.at_rest else level + int(level < LEVELS - 1 and bands > level + 1.1) - int(bands < level - 0.1)
        )

    def choose(
        self, route: Route, state: ControllerState, pending: Pending, limits: Limits
    ) -> tuple[Tube | None, Refusal | None]:
        """Return the certificate that gets the car on fastest, if any holds, and what keeps it from going faster."""
        (ahead, speed, acceleration), level = state.errors[:3].tolist(), self._level_for(state)
        motion = Motion(state.g + ahead, speed, acceleration, pending.jerks * (speed != 0 or acceleration != 0))
        task = _Task(route, state, motion, self._past(state, motion), limits, pending.levels)
        tube, refusal = self._set_off(task, level) if motion.is_parked else self._drive_on(task, level)
        if tube is not None:
            self._barrier = route.leg_id, tube.barrier, tube.reach - tube.g
        return tube, refusal

    def _set_off(self, task: _Task, level: int) -> tuple[Tube | None, Refusal | None]:
        """A parked car sets off only for a step that is worth it, or it would inch on at every obstacle."""
        motion, leg, refusal = task.motion, task.route.leg, None
        wanted = ordinary_acceleration(self._train, self._comfort, motion, self._way(task, leg.end))
        if wanted > 0 and leg.end - motion.position > self._least_step:
            outcome = self._certify(task, level, wanted)
            if isinstance(outcome, Tube) and outcome.barrier - motion.position > self._least_step:
                return outcome, None
            refusal = outcome.ahead if isinstance(outcome, Tube) else outcome
        outcome = self._certify(task, level, None)
        return (outcome, refusal) if isinstance(outcome, Tube) else (None, refusal or outcome)

    def _drive_on(self, task: _Task, level: int) -> tuple[Tube | None, Refusal | None]:
        """Try ordinary driving, then the hardest braking, and then what lies between."""
        train, motion, leg, (leg_id, barrier, _) = self._train, task.motion, task.route.leg, self._barrier
        end = min(leg.end, barrier) if leg_id == task.route.leg_id else leg.end
        wanted = ordinary_acceleration(train, self._comfort, motion, self._way(task, end))
        before = motion.acceleration + train.period * motion.pending.sum()
        hardest = min(max(before - train.period * train.jerk, -self._braking), wanted)
        if motion.position + stop_length(train, self._speeds(motion, wanted)) > leg.end + self._lookout(motion):
            wanted = hardest
        for each in dict.fromkeys((level, task.state.level)):
            if isinstance(outcome := self._certify(task, each, wanted), Tube):
                return outcome, outcome.ahead
            refusal = outcome
        best = self._certify(task, task.state.level, hardest) if hardest < wanted else refusal
        if isinstance(best, Refusal):
            return None, best
        for _ in range(BISECTIONS):
            if isinstance(outcome := self._certify(task, best.level, middle := (hardest + wanted) / 2), Tube):
                best, hardest = outcome, middle
            else:
                refusal, wanted = outcome, middle
        return best, refusal

    def _lookout(self, motion: Motion) -> float:
        """Return how far (m) the car may overshoot the end of its leg before it brakes hard for it."""
        return self._least_step + HOLD * self._train.period * motion.speed

    @property
    def _braking(self) -> float:
        most = self._vehicle.drive.braking
        return min(HARD_BRAKING * most, max(most - 1.1 * self._feedback, 0.2 * most))

    def _speeds(self, motion: Motion, acceleration: float) -> Array:
        return stop_speeds(
            self._train, motion, acceleration, HOLD + len(motion.pending), self._train.jerk, self._braking
        )

    def _way(self, task: _Task, end: float) -> Way:
        leg = task.route.leg
        return Way(task.route.shape, leg.start, leg.spacing, end, *task.limits, self._barrier[2])

    def _past(self, state: ControllerState, motion: Motion) -> Past:
        speeds = [*np.abs(state.commands[:, 3]).tolist(), abs(state.speed)]
        slopes = [(b - a) / self._train.period for a, b in pairwise(speeds)] + [motion.acceleration, 0.0]
        return Past(motion.position - float(state.errors[6]), speeds[-1], max(speeds), -min(slopes), max(slopes))

    def _certify(self, task: _Task, level: int, acceleration: float | None) -> Tube | Refusal:
        """Return the certificate for a stop that begins with this acceleration, or for staying parked."""
        bounds = self._bound_chains(task, level, acceleration)
        if isinstance(bounds, Refusal):
            return bounds
        speeds, travel, start, lateral = bounds
        route, motion, timing, spacing = task.route, task.motion, self._vehicle.timing, self.spacing
        leg, s, body = route.leg, float(task.state.errors[6]), self.bodies[route.leg.direction]
        g = motion.position + stop_length(self._train, speeds)
        behind = math.ceil((start.speed * (timing.delay + timing.delay_error) + travel.noise) / spacing - 0.5)
        if start.row < behind or start.row + len(lateral.nominal) + 1 >= len(leg.nodes):
            return self._refuse(Reason.MOTION_LIMIT, route, g)

        # Beyond the zone, look as far as an ordinary stop would go, as if the car swung no further.
        count, margin = behind + len(travel.speeds), s + travel.reach - g
        gentler = motion.position + ordinary_stop(self._comfort, speeds[1], max(acceleration or 0.0, 0.0)) - g
        further = min(max(gentler, 0.0) + self._least_step + (STAND_OFF + 2) * spacing, leg.end - g)
        further = min(int(further / spacing), len(leg.nodes) - int(start.row) - len(travel.speeds) - 1)
        swing = swings(lateral, len(travel.speeds), behind, max(further, 0), body, spacing)
        zone = trapezoids(swing, leg.nodes, start.row - behind, leg.direction, body, spacing, 0.0)
        barrier, ahead = math.inf, None
        if (blocked := self._free_space.first_blocked(zone)) is not None:
            ahead = Refusal(Reason.OBSTACLE if blocked.occupied else Reason.UNOBSERVED, blocked.point)
            if blocked.index < count:
                return ahead
            barrier = s + (blocked.index - behind - 0.5 - STAND_OFF) * spacing - margin
        offset_noise, heading_noise, _, _ = lateral.noises.max(axis=0).tolist()
        return Tube(
            stamp=task.state.stamp,
            leg=leg,
            g=g,
            level=level,
            speeds=speeds[:0] if acceleration is None else speeds,
            s=s,
            first=s - behind * spacing,
            zone=zone[:count],
            swing=swing[:count],
            noise=offset_noise + max(self._vehicle.body.front, self._vehicle.body.rear) * heading_noise,
            travel=travel,
            lateral=lateral,
            barrier=barrier,
            ahead=ahead,
        )

    def _bound_chains(
        self, task: _Task, level: int, acceleration: float | None
    ) -> tuple[Array, Travel, across.Start, across.Lateral] | Refusal:
        """Return the stop's speeds and both bounds.

        The longitudinal bound assumes a `slip` that only the lateral one can confirm, and the stop's braking leaves
        room for a feedback that only the longitudinal one can. So it may take a few rounds.
        """
        route, drive, s = task.route, self._vehicle.drive, float(task.state.errors[6])
        for _ in range(4):
            assumed, speeds = self._slips, STANDING if acceleration is None else self._speeds(task.motion, acceleration)
            travel = self.along.bound(speeds, level, task.past, assumed, self._drift.rates.distance)
            if travel is None:
                self._slips = np.full(self._stations, drive.gain_error)
                break
            self._feedback = travel.feedback
            if travel.braking > drive.braking:
                continue
            bounds, start = travel.speeds, self._start(task, level, travel, self.along.duration(speeds))
            if acceleration is not None and task.motion.is_parked:
                worthwhile = min(self._least_step + STAND_OFF * self.spacing, route.leg.end - s - travel.reach)
                bounds = np.concatenate((bounds, np.zeros(max(int(worthwhile / self.spacing), 0))))
            chain = self._chains[route.leg.direction, level]
            lateral = across.march(chain, self._car, start, route.shape, bounds, travel.loads, self.spacing)
            if lateral.broken != across.HOLDS:
                reason = Reason.STEERING_LIMIT if lateral.broken == across.STEERING_BROKEN else Reason.MOTION_LIMIT
                return self._refuse(reason, route, s + (len(lateral.nominal) - 1) * self.spacing)
            self._slips, confirmed = _next_guess(assumed, lateral.slips[: len(travel.speeds)])
            if confirmed:
                return speeds, travel, start, lateral
        return self._refuse(Reason.MOTION_LIMIT, route, s)

    def _start(self, task: _Task, level: int, travel: Travel, duration: float) -> across.Start:
        leg, state = task.route.leg, task.state
        left, right = (task.limits.left, task.limits.right)[:: leg.direction]
        return across.Start(
            row=(float(state.errors[6]) - leg.start) / self.spacing,
            direction=leg.direction,
            errors=state.errors[3:6],
            speed=task.past.fastest,
            noise=travel.noise,
            gain_change=reduce(np.maximum, (self._gain_changes[level][old] for old in task.levels)),
            switching=self.switching(state),
            most_left=left,
            most_right=right,
            drift=self._drift.rates,
            duration=duration,
        )

    @staticmethod
    def _refuse(reason: Reason, route: Route, s: float) -> Refusal:
        return Refusal(reason, route.leg.floats_at(s)[:2])
