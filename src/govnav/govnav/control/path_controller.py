"""Feedback linearization in the coordinates of the path."""

from __future__ import annotations

import math

import numpy as np

from govnav.actuation.outlet import Outlet
from govnav.chains import LEVELS, across_gains
from govnav.control.actuators import decay
from govnav.control.estimator import REST, Estimate, Estimator
from govnav.control.frenet import Offset, project
from govnav.control.profile import Profile, handover_speed
from govnav.control.throttle import Throttle
from govnav.messages import Command, ControllerState, Odometry, Reference
from govnav.reasons import Reason
from govnav.timing import SILENT_PERIODS, blind_time, lifetime
from govnav.vehicle import Vehicle

SETTLED = 0.001
"""rad from their target within which the wheels are ready to set off."""
SHARED_COMMANDS = 6
"""Commands in each state, on top of those that no measurement may have shown yet."""
NO_CURVATURES = np.zeros(0)


def least_step(vehicle: Vehicle) -> float:
    """Return the shortest distance (m) for which a parked car sets off. Noise alone never amounts to it."""
    drive = vehicle.drive
    noise = 2 * math.sqrt(2) * vehicle.odometry.position_error
    return max(noise, 0.03 * vehicle.body.wheelbase, drive.dead_band / vehicle.timing.rate)


class PathController:
    """Drives along the reference's leg, at its speeds, to `g`, and stops there.

    Its `errors` are (s - g, v, a, e, sin(heading error), excess curvature, s), along the direction of travel.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._period = 1 / vehicle.timing.rate
        self._estimator = Estimator(vehicle)
        self._throttle, self._outlet = Throttle(vehicle), Outlet(vehicle)
        self._gains = [across_gains(vehicle, level).tolist() for level in range(LEVELS)]
        self._least_step, self._lifetime = least_step(vehicle), lifetime(vehicle)
        self._shared = SHARED_COMMANDS + math.ceil(blind_time(vehicle) / self._period)
        self._reference = Reference(-math.inf)
        self._offered: Reference | None = None
        self._profile: Profile | None = None
        self._curvatures = NO_CURVATURES
        self._handover = handover_speed(vehicle)
        self._braking = self._new_leg = False
        self._s = self._excess = self._steering = 0.0
        self._stamp = self._heard = self._valid_from = self._settled_from = -math.inf
        self._was_at_rest = True

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._estimator.add(odometry)

    def on_reference(self, reference: Reference) -> None:
        """Take a reference. One that comes too late to be what was certified is ignored."""
        self._heard = self._stamp
        if reference.brake:
            self._braking, self._offered = True, None
        elif _is_usable(reference) and (self._offered is None or reference.basis > self._offered.basis):
            self._offered = reference

    def take_over(self, state: ControllerState, reference: Reference | None, now: float) -> None:
        """Brake in the place of a controller that has fallen silent, along the leg that it was following."""
        self._estimator.take_over(state, now)
        self._reference = reference or Reference(-math.inf)
        self._excess, self._s = state.errors[5:7].tolist() if len(state.errors) else (0.0, 0.0)
        self._steering, self._stamp, self._braking = state.steering, now, True

    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command, and the state from which it was computed."""
        throttle, car = self._throttle, self._estimator.update(now, self._braking)
        if now < self._stamp:
            self._reference = Reference(-math.inf, leg=self._reference.leg, leg_id=self._reference.leg_id)
            self._offered, self._profile, self._curvatures, self._heard = None, None, NO_CURVATURES, now
            throttle.park()
        throttle.advance(min(max(now - self._stamp, 0.0), SILENT_PERIODS * self._period))
        self._stamp = now
        self._braking = self._braking or car.fault is not None
        if self._braking:
            self._curvatures = NO_CURVATURES  # They were meant for other speeds, so the feedback steers.
        was_parked, offset = throttle.parked, self._follow(now, car)
        reference = self._reference
        direction = reference.leg.direction if reference.leg else int(math.copysign(1, car.speed))

        position, slope = throttle.position(offset.s, direction * car.speed), throttle.slope
        speed = throttle.brake(direction * car.speed) if self._braking else self._track(now, position)
        jerk = 0.0 if throttle.parked else (throttle.slope - slope) / self._period
        at_rest = throttle.idle and car.still and speed == 0
        if self._braking or throttle.parked != was_parked or at_rest != self._was_at_rest:
            self._valid_from = now
        self._braking, self._was_at_rest = self._braking and not at_rest, at_rest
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
        sent = self._outlet.send(direction * speed / (1 + reference.trim), steering, self._braking)
        command = Command(now, *sent, acceleration, direction * jerk, steering_rate)

        position = throttle.position(offset.s, direction * car.speed)
        g = position if throttle.parked else reference.g
        along = [position - g, throttle.speed, throttle.slope]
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
            errors=np.array([*along, offset.e, math.sin(offset.heading), excess, offset.s]),
            commands=actuators.recent(self._shared),
            surprise=car.surprise,
        )

    def _follow(self, now: float, car: Estimate) -> Offset:
        """Put the offered reference in force if it is still what was certified, and return the offset from its leg."""
        offered, self._offered = self._offered, None
        fresh = (
            offered is not None
            and not self._braking
            and offered.basis > self._reference.basis
            and max(self._valid_from, now - self._lifetime) <= offered.basis <= now
            and (len(offered.curvatures) > 0 or offered.basis >= self._settled_from)
        )
        same_leg = offered is not None and offered.leg_id == self._reference.leg_id
        profile = Profile(offered, self._vehicle) if offered and fresh and len(offered.speeds) else None
        if profile and not (same_leg and abs(profile.at(now)[1] - self._throttle.speed) <= self._handover):
            fresh = False
        if offered and offered.leg and fresh and (same_leg or self._was_at_rest):
            self._reference, self._profile, self._curvatures = offered, profile, offered.curvatures
            if not same_leg:
                self._s, self._excess, self._new_leg = offered.g, 0.0, True
        if (leg := self._reference.leg) is None:
            return Offset(0.0, 0.0, 0.0)
        offset = project(leg, car.pose, self._s + abs(car.speed) * self._period)
        self._s = offset.s
        position = self._throttle.position(offset.s, leg.direction * car.speed)
        if fresh and profile:
            self._throttle.start()
            self._throttle.acceleration = 0.0  # The profile has taken over what the feedback was adding.
        elif fresh and same_leg and self._reference.g - position > self._least_step:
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
        next_speed = speed + (abs(car.speed) - speed) * decay(self._period, self._vehicle.drive.lag)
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
        left, right = self._vehicle.lock
        self._steering = min(max(math.atan(leg.direction * wheelbase * (path + self._excess / cos)), -right), left)
        self._new_leg = False
        return excess

    def _reason(self, now: float, turning: bool) -> Reason:
        if now - self._heard > 2 * SILENT_PERIODS * self._period:
            return Reason.REFERENCE_STALE
        if self._reference.leg is None:
            return Reason.NO_PLAN
        return Reason.STEERING if turning else Reason.ARRIVED if self._was_at_rest else Reason.DRIVING


def _is_usable(reference: Reference) -> bool:
    leg, speeds, curvatures = reference.leg, reference.speeds, reference.curvatures
    if leg is None or len(leg.nodes) < 2 or speeds.ndim != 1 or curvatures.shape not in ((0,), (len(leg.nodes),)):
        return False
    listed = speeds.tolist()
    numbers = reference.g + reference.basis + leg.start + leg.nodes.sum() + sum(listed) + sum(curvatures.tolist())
    return (
        math.isfinite(numbers)
        and leg.spacing > 0
        and abs(leg.direction) == 1
        and 0 <= reference.level < LEVELS
        and abs(reference.trim) < 0.5
        and min(listed, default=0.0) >= 0
    )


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
