"""The paper's feedback linearization on a real car, which brakes before the bound could become false."""

from __future__ import annotations

import math

import numpy as np

from govnav.cartesian import linearization
from govnav.cartesian.operating_profile import OperatingProfile
from govnav.cartesian.throttle import Throttle
from govnav.cartesian.zone import is_straight, stops_within
from govnav.control.base_controller import SETTLED, SHARED_COMMANDS, BaseController, least_step
from govnav.control.estimator import REST, Estimate
from govnav.control.model import decay
from govnav.messages import Command, ControllerState, Reference
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import SILENT_PERIODS


class CartesianController(BaseController):
    """Drives forwards to the reference's `point`, and never lets the rear axle leave the reference's room.

    Theorem 3 keeps the car there while the law's commands are met. They are not met at the steering limit, nor near
    zero speed, so each command is sent only if the car could still brake inside the room after it. Otherwise the car
    brakes to rest, for the reason `STEERING_LIMIT`, `SINGULAR` or, if the law was met, `TRACKING_ERROR`.

    Its `errors` are (x - gx, y - gy, vx, vy, ax, ay).
    """

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._profile, self._throttle = OperatingProfile(vehicle), Throttle(vehicle)
        self._least_step = least_step(vehicle)
        self._shared = SHARED_COMMANDS + math.ceil(vehicle.timing.delay / self._period)
        self._cause = Reason.DRIVING
        self._stopped = -math.inf

    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command, and the state from which it was computed."""
        self._throttle.advance(min(max(now - self._stamp, 0.0), SILENT_PERIODS * self._period))
        throttle, car, servo = self._throttle, self._begin(now), self._vehicle.steering
        self._adopt(now, car)
        acceleration = throttle.acceleration

        speed, jerk = (0.0, 0.0) if self._braking else self._drive(car)
        if self._braking:
            throttle.cut()
            speed, jerk = self._brake(car.speed), 0.0
        at_rest = throttle.idle and car.still and speed == 0
        if self._braking or not at_rest:
            self._stopped = now + self._period / 2
        self._braking, self._at_rest = self._braking and not at_rest, at_rest
        if not servo.at_rest:
            self._steering = servo.bias if at_rest else self._steering
            speed = speed or (0.0 if at_rest else 0.1 * REST * self._vehicle.drive.forward)  # Zero centres the wheels.

        actuators = self._estimator.actuators
        steering = actuators.send(now, speed, actuators.steering_command(now, self._steering))
        steering_rate = (actuators.state(now + self._period)[1] - car.steering) / self._period
        errors = linearization.coordinates(
            linearization.CarState(*car.pose, car.steering, car.speed, acceleration), self._vehicle.body.wheelbase
        )
        errors[:2] -= self._reference.point
        sent = self._send(speed, steering)
        return Command(now, *sent, throttle.acceleration, jerk, steering_rate), ControllerState(
            stamp=now,
            reason=car.fault or car.doubt or self._reason(now, car),
            pose=car.pose,
            speed=car.speed,
            acceleration=acceleration,
            steering=car.steering,
            at_rest=at_rest,
            reference_basis=self._reference.basis,
            errors=errors,
            commands=actuators.recent(self._shared),
            surprise=car.surprise,
        )

    def _is_usable(self, reference: Reference) -> bool:
        along, across = reference.room
        return (
            math.isfinite(reference.basis + reference.heading + sum(reference.point) + along) and along >= across >= 0
        )

    def _forget(self, now: float) -> None:
        self._reference, self._stopped = Reference(-math.inf), now

    def _adopt(self, now: float, car: Estimate) -> None:
        """Put the offered reference in force if the car can stop in its room, and set off if it lies ahead."""
        if (offered := self._take_offer(now, self._stopped if self._at_rest else -math.inf)) is None:
            return
        straight = is_straight(offered)
        if straight and not (self._at_rest or is_straight(self._reference)):
            return
        if not stops_within(self._profile, offered, car.pose, abs(car.speed), (car.steering, self._steering)):
            return
        self._reference = offered
        if straight:
            self._steering = 0.0 if self._vehicle.steering.at_rest or not self._at_rest else self._steering
        ready = not self._at_rest or abs(self._steering - car.steering) <= SETTLED
        if ready and self._shortfall(car) > self._least_step:
            self._throttle.start()

    def _shortfall(self, car: Estimate) -> float:
        """Return how far (m) `g` is ahead of the throttle's chain."""
        (x, y, yaw), (gx, gy) = car.pose, self._reference.point
        return -self._throttle.position((x - gx) * math.cos(yaw) + (y - gy) * math.sin(yaw), car.speed)

    def _drive(self, car: Estimate) -> tuple[float, float]:
        """Return the law's speed command and jerk, and set the wheels' target; or begin to brake."""
        throttle, profile, reference = self._throttle, self._profile, self._reference
        if throttle.idle:
            return 0.0, 0.0
        target, self._cause = (0.0, Reason.DRIVING) if is_straight(reference) else self._steer(car)
        # The jerk's row of the law is the throttle's chain, plus a term for the turning of the velocity.
        turning = throttle.speed**3 * (math.tan(self._steering) / self._vehicle.body.wheelbase) ** 2
        speed, jerk = throttle.command(-self._shortfall(car) - turning / profile.gains[0])
        reached = speed + (car.speed - speed) * decay(self._period, self._vehicle.drive.lag)
        if stops_within(profile, reference, car.pose, max(abs(car.speed), reached), (car.steering, target)):
            self._steering = target
        else:
            self._braking = True
            self._cause = Reason.TRACKING_ERROR if self._cause is Reason.DRIVING else self._cause
        return speed, jerk

    def _steer(self, car: Estimate) -> tuple[float, Reason]:
        """Return the wheels' target for the next tick, and what keeps it from being the law's, if anything does.

        Below the singular speed the wheels turn as far per metre as the law would turn them at that speed.
        """
        profile, speed = self._profile, max(car.speed, 0.0)
        slow = speed < profile.singular_speed
        motion = (profile.singular_speed, 0.0) if slow else (speed, self._throttle.acceleration)
        state = linearization.CarState(*car.pose, self._steering, *motion)
        rate = linearization.control(
            state, self._vehicle.body.wheelbase, profile.gains, np.array(self._reference.point)
        )[1]
        wanted = self._steering + float(rate) * self._period * speed / state.speed
        (left, right), reach = profile.lock(speed), self._vehicle.steering.rate * self._period
        target = min(max(min(max(wanted, -right), left), self._steering - reach), self._steering + reach)
        return target, Reason.STEERING_LIMIT if target != wanted else Reason.SINGULAR if slow else Reason.DRIVING

    def _reason(self, now: float, car: Estimate) -> Reason:
        if self._is_unheard(now):
            return Reason.REFERENCE_STALE
        if not self._at_rest:
            return self._cause
        if abs(self._steering - car.steering) > SETTLED:
            return Reason.STEERING
        return Reason.NO_PLAN if self._reference.basis == -math.inf else Reason.ARRIVED
