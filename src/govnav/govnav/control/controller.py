"""Feedback linearization in the coordinates of the path."""

from __future__ import annotations

import math

import numpy as np

from govnav.control.base_controller import SETTLED, SHARED_COMMANDS, BaseController
from govnav.control.estimator import REST, Estimate
from govnav.control.finish import Finish
from govnav.control.model import decay
from govnav.geometry import sum_of_squares
from govnav.messages import Command, ControllerState, Reference
from govnav.path.errors import Errors
from govnav.path.speed_profile import SpeedProfile
from govnav.propose.frenet import Offset, project
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import LEVELS, across_gains
from govnav.vehicle.timing import blind_time

NO_CURVATURES = np.zeros(0)


class PathController(BaseController):
    """Drives along the reference's leg, at its speeds, to `g`, and stops there."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._gains = [across_gains(vehicle, level).tolist() for level in range(LEVELS)]
        self._shared = SHARED_COMMANDS + math.ceil(blind_time(vehicle) / self._period)
        self._profile: SpeedProfile | None = None
        self._curvatures = NO_CURVATURES
        self._lock, self._left = vehicle.lock, decay(self._period, vehicle.drive.lag)
        self._finish = Finish(vehicle)
        self._new_leg = False
        self._s = self._excess = 0.0
        self._valid_from = self._settled_from = -math.inf

    def take_over(self, state: ControllerState, reference: Reference | None, now: float) -> None:
        """Brake in the place of a controller that has fallen silent, along the leg that it was following."""
        super().take_over(state, reference, now)
        self._reference = reference or Reference(-math.inf)
        if len(state.errors):
            errors = Errors.of(state)
            self._excess, self._s = errors.excess, errors.s

    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command, and the state from which it was computed."""
        elapsed = max(now - self._stamp, self._period)
        throttle, car = self._throttle, self._begin(now)
        if self._braking:
            self._curvatures = NO_CURVATURES  # They were meant for other speeds, so the feedback steers.
        was_parked, offset = throttle.parked, self._follow(now, car, elapsed)
        reference = self._reference
        direction = reference.leg.direction if reference.leg else int(math.copysign(1, car.speed))

        position, slope = throttle.position(offset.s, direction * car.speed), throttle.slope
        speed = throttle.brake(direction * car.speed) if self._braking else self._track(now, position)
        finishing = self._finish.command(direction * car.speed)
        if throttle.parked and not (self._braking or car.doubt):
            speed += finishing
        jerk = 0.0 if throttle.parked else (throttle.slope - slope) / elapsed
        at_rest = throttle.idle and car.still and speed == 0
        if self._braking or throttle.parked != was_parked or at_rest != self._at_rest:
            self._valid_from = now
        self._braking, self._at_rest = self._braking and not at_rest, at_rest
        if not at_rest and not self._vehicle.steering.at_rest:
            speed = max(speed, 0.1 * REST * self._vehicle.top_speed)  # An exact zero would centre the wheels.

        excess = self._steer(car, offset, at_rest, speed)
        turning = at_rest and abs(self._steering - car.steering) > SETTLED
        if turning:
            self._settled_from = now + self._period / 2
        actuators = self._estimator.actuators
        steering = actuators.send(now, direction * speed, actuators.steering_command(now, self._steering))
        steering_rate = (actuators.state(now + self._period)[1] - car.steering) / self._period
        acceleration = direction * throttle.slope
        sent = self._send(direction * speed / (1 + reference.trim), steering)
        command = Command(now, *sent, acceleration, direction * jerk, steering_rate)

        position = throttle.position(offset.s, direction * car.speed)
        g = position if throttle.parked else reference.g
        errors = Errors(
            position - g, throttle.speed, throttle.slope, offset.e, math.sin(offset.heading), excess, offset.s
        )
        return command, ControllerState(
            stamp=now,
            reason=car.fault or car.doubt or self._reason(now, turning),
            pose=car.pose,
            speed=car.speed,
            acceleration=acceleration,
            steering=car.steering,
            at_rest=at_rest,
            reference_basis=reference.basis,
            leg_id=reference.leg_id,
            g=g,
            level=reference.level,
            errors=np.array(errors),
            commands=actuators.recent(self._shared),
            surprise=car.surprise,
            odometry_age=car.age,
        )

    def _is_usable(self, reference: Reference) -> bool:
        leg, speeds, curvatures = reference.leg, reference.speeds, reference.curvatures
        if leg is None or len(leg.nodes) < 2 or speeds.ndim != 1 or curvatures.shape not in ((0,), (len(leg.nodes),)):
            return False
        listed = speeds.tolist()
        numbers = reference.g + reference.basis + leg.start + sum(listed)
        return (
            math.isfinite(numbers + sum_of_squares(leg.nodes) + sum_of_squares(curvatures))
            and leg.spacing > 0
            and abs(leg.direction) == 1
            and 0 <= reference.level < LEVELS
            and abs(reference.trim) < 0.5
            and min(listed, default=0.0) >= 0
        )

    def _forget(self, now: float) -> None:
        self._reference = Reference(-math.inf, leg=self._reference.leg, leg_id=self._reference.leg_id)
        self._profile, self._curvatures = None, NO_CURVATURES
        self._valid_from = self._settled_from = now
        self._throttle.park()

    def _follow(self, now: float, car: Estimate, elapsed: float) -> Offset:
        """Put the offered reference in force if it is still what was certified, and return the offset from its leg."""
        offered = self._take_offer(now, self._valid_from)
        fresh = offered is not None and (len(offered.curvatures) > 0 or offered.basis >= self._settled_from)
        same_leg = offered is not None and offered.leg_id == self._reference.leg_id
        profile = SpeedProfile(offered, self._vehicle) if offered and fresh and len(offered.speeds) else None
        if profile and not (
            (same_leg or self._at_rest)
            and profile.can_take_over(now, self._throttle.speed, self._throttle.slope, elapsed)
        ):
            fresh = False
        if offered and offered.leg and fresh and (same_leg or self._at_rest):
            self._reference, self._profile, self._curvatures = offered, profile, offered.curvatures
            if not same_leg:
                self._s, self._excess, self._new_leg = offered.g, 0.0, True
        if (leg := self._reference.leg) is None:
            return Offset(0.0, 0.0, 0.0)
        offset = project(leg, car.pose, self._s + abs(car.speed) * self._period)
        self._s, speed = offset.s, leg.direction * car.speed
        if fresh and profile:
            self._throttle.start()
            self._throttle.acceleration = 0.0  # The profile has taken over what the feedback was adding.
        elif fresh and same_leg and self._reference.g - self._throttle.position(offset.s, speed) > self._least_step:
            self._throttle.start()
        return offset

    def _track(self, now: float, position: float) -> float:
        """Return the speed command for a chain at this arc length."""
        if self._profile is None:
            return self._throttle.command(position - self._reference.g, self._reference.level)[0]
        if self._profile.has_ended(now):
            self._throttle.park()
        (place, speed), (_, later) = self._profile.at(now), self._profile.at(now + self._period)
        return self._throttle.command(position - place, self._reference.level, (speed, later))[0]

    def _steer(self, car: Estimate, offset: Offset, at_rest: bool, speed: float) -> float:
        """Set the wheels' target for the next tick, and return the excess curvature that it was computed from.

        The chain runs on distance, so the wheels keep still when the car does, and nothing is divided by the speed.
        """
        leg, servo, wheelbase = self._reference.leg, self._vehicle.steering, self._vehicle.body.wheelbase
        centred = at_rest and not servo.at_rest
        if centred:
            self._steering = servo.bias
        if leg is None:
            return 0.0
        e, sin, cos = offset.e, math.sin(offset.heading), max(math.cos(offset.heading), 0.5)
        next_speed = speed + (abs(car.speed) - speed) * self._left
        distance = 0.0 if at_rest else self._period * (abs(car.speed) + next_speed) / 2
        curvature = leg.direction * leg.floats_at(offset.s + distance)[3]
        path = curvature * cos / max(1 - curvature * (e + sin * distance), 0.5)
        if centred:
            self._excess = (leg.direction * math.tan(servo.bias) / wheelbase - path) * cos
            return self._excess
        excess = self._excess
        if at_rest and not self._new_leg:  # A standing car does not steer after the noise in its pose.
            return excess
        if len(self._curvatures):
            self._excess = (leg.direction * leg.value_at(self._curvatures, offset.s + distance) - path) * cos
        else:
            self._excess = _propagate(self._gains[self._reference.level], (e, sin, excess), distance)
        left, right = self._lock
        self._steering = min(max(math.atan(leg.direction * wheelbase * (path + self._excess / cos)), -right), left)
        self._new_leg = False
        return excess

    def _reason(self, now: float, turning: bool) -> Reason:
        if self._is_unheard(now):
            return Reason.REFERENCE_STALE
        if self._reference.leg is None:
            return Reason.NO_PLAN
        return Reason.STEERING if turning else Reason.ARRIVED if self._at_rest else Reason.DRIVING


def _propagate(gains: list[float], state: tuple[float, float, float], distance: float) -> float:
    """Return the last state of the lateral chain after `distance`, by the series of its matrix exponential."""
    first, second, third = state
    total = third
    for order in range(1, 8):
        share = distance / order
        rate = -(gains[0] * first + gains[1] * second + gains[2] * third)
        first, second, third = share * second, share * third, share * rate
        total += third
    return total
