"""A driver's command, in the model's terms and within the car's limits."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.certify.single_track import lags_in, steered
from govnav.certify.types import State
from govnav.limits import Limit
from govnav.messages import DriverCommand
from govnav.perception.restrictions import Restrictions
from govnav.propose import throttle
from govnav.propose.cruise import Comfort, wary_speed
from govnav.propose.derating import Derating, Limits
from govnav.propose.drafting import Outset
from govnav.propose.guarding.arc import Arc
from govnav.propose.guarding.envelope import Envelope
from govnav.propose.limiting import Cause
from govnav.propose.stop import Drivetrain
from govnav.propose.swing import Extent
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

SLOWED, CLIPPED = 1.05, 1.1
"""The shares of `drive.lateral_acceleration` to which a driver's speed is held in a bend, and at which the steering is
clipped until the car has slowed."""


class Wish(NamedTuple):
    """A `direction`, an unsigned `speed` (m/s), and a wheel `angle` (rad) that gives a `curvature` (1/m).

    The car's model is `moving` (m/s) that way with a `slope` (m/s²), and is to be sent the `command` (m/s) for it.
    `cause` is the limit that made this differ from what the driver asked for. The rest are the `limits` of the moment,
    the most `braking` (m/s²) for the wish, and the `body` as it is seen the way it goes.
    """

    direction: int
    speed: float
    angle: float
    curvature: float
    moving: float
    slope: float
    command: float
    cause: Cause | None
    limits: Limits
    braking: float
    body: Extent


class Wishes:
    """Makes each tick's `Wish`. `slack` (m) is the last certificate's against `people.speed`."""

    def __init__(self, vehicle: Vehicle, restrictions: Restrictions, derating: Derating, envelope: Envelope) -> None:
        self._vehicle, self._restrictions, self._derating, self._envelope = vehicle, restrictions, derating, envelope
        self._comfort, self._direction, self.slack = Comfort.of(vehicle), 1, math.inf
        train = Drivetrain.of(vehicle)
        self.lead = train.period / (1 - train.left)
        """s. A command that is this times an acceleration above the speed gives that acceleration for a tick."""

    def as_sent(self, speed: float, angle: float, state: State) -> tuple[float, float]:
        """Return the speed and the steering that go to the car, for those that its model is given."""
        servo = self._vehicle.steering
        return speed / (self._vehicle.drive.gain * (1 + state.trim)), (angle - servo.bias) / servo.gain

    def of(self, driver: DriverCommand, unfit: Reason | None, outset: Outset, creep: float) -> Wish:
        """Return the wish for a command, or for an ordinary stop if that is `unfit`. `creep` (m/s) may limit it.

        A car that moves the other way stops first.
        """
        vehicle, car, lags = self._vehicle, outset.state.car, lags_in(outset.start[3:])
        asked = driver.speed * vehicle.drive.gain * (1 + outset.state.trim)
        angle = driver.steering * vehicle.steering.gain + vehicle.steering.bias
        if unfit:
            asked, angle = 0.0, outset.earlier.item(-1, throttle.TARGET)
        if (going := lags.speed if abs(lags.speed) >= car.creep else asked) != 0:
            self._direction = 1 if going > 0 else -1
        way, limits = self._direction, self._derating.limits(self._direction)
        moving, (ahead, behind) = max(way * lags.speed, 0.0), (car.front, car.rear)[::way]
        body = Extent(ahead, behind, car.half_width)

        turning = min(vehicle.drive.lateral_acceleration, limits.turning)
        most = math.atan(car.wheelbase * CLIPPED * turning / (moving**2 + 1e-9))
        locked = min(max(angle, car.lock.low), car.lock.high)
        gripped, top = min(max(locked, -most), most), self._derating.cap(way)
        curvature = steered(car, gripped)
        caps: list[tuple[float, Cause]] = [
            # The file's own top speed is not known any better than the motor is.
            (limits.speed * (1 + car.speed_error * (top in (Limit.FORWARD, Limit.REVERSE))), top),
            (math.sqrt(SLOWED * turning / (abs(steered(car, locked)) + 1e-9)), Limit.BEND),
            (creep, Limit.CREEP),
            (wary_speed(vehicle.people.speed, moving, self.slack, self._envelope.recent, limits.speed), Limit.PEOPLE),
        ]
        if restrictions := self._restrictions:
            arc = Arc.of(outset.pose, way, curvature, restrictions.reach, body, 0.0)
            masked = Limit.KEEP_OUT if restrictions.is_inside else Limit.SPEED_MASK
            caps.append((restrictions.speed_along(arc.poses, arc.spacing), masked))
        cap, limit = min(caps, key=lambda each: each[0])
        speed = min(max(way * asked, 0.0), cap)
        speed *= speed >= car.dead_band or cap < way * asked

        braking = min(self._envelope.left(moving, lags.curvature), self._comfort.braking if unfit else math.inf)
        speeding = min(self._comfort.acceleration, limits.acceleration)
        command = min(max(speed, moving - braking * self.lead), moving + speeding * self.lead)
        causes: tuple[tuple[bool, Cause | None], ...] = (
            (unfit is not None, unfit),
            (way * asked > cap, limit),
            (gripped != locked, Limit.BEND),
            (way * asked < 0, Limit.OTHER_WAY),
            (command != speed, Limit.ACCELERATION if command < speed else Limit.BRAKING),
            (speed < way * asked, Limit.DEAD_BAND),
            (abs(locked - angle) > 1e-9, Limit.LOCK),
        )
        cause = next((cause for applies, cause in causes if applies), None)
        slope = way * lags.acceleration
        return Wish(way, speed, gripped, curvature, moving, slope, command, cause, limits, braking, body)
