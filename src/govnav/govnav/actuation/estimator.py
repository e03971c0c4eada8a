"""Where the car will be when the next command takes effect, and whether that can be trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.actuation.model import Actuators
from govnav.actuation.response import ResponseMonitor
from govnav.derived.timing import HOLD, SILENT_PERIODS, longest_tick, odometry_timeout, oldest_odometry
from govnav.geometry import Pose
from govnav.messages import ControllerState, Odometry
from govnav.reasons import Reason
from govnav.sensing.history import History
from govnav.vehicle import Vehicle

REST = 0.005
"""The share of top speed below which the model of the car is at rest."""


class Estimate(NamedTuple):
    """The car one delay from now.

    On a `fault` it must brake. With a `doubt` it may go on, but is not certified. After a `surprise` it should slow.
    `age` (s) is that of the measurement from which it was predicted.
    """

    pose: Pose
    speed: float
    steering: float
    still: bool
    fault: Reason | None
    doubt: Reason | None
    surprise: Reason | None = None
    age: float = math.inf


class Estimator:
    """Predicts from odometry and the commands sent. While odometry is missing or has jumped, from the commands alone.

    Whoever owns it tells `actuators` of each command.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.actuators = Actuators(vehicle)
        self._vehicle = vehicle
        self._history = History(vehicle)
        self._response = ResponseMonitor(vehicle)
        self._epoch = self._history.epoch
        self._pose = Pose(0.0, 0.0, 0.0)
        self._stamp: float | None = None
        self._fault: Reason | None = None
        self._fault_until = self._rolling_until = -math.inf
        self._longest_tick, self._timeout = longest_tick(vehicle) + 1e-6, odometry_timeout(vehicle)
        self._oldest, self._silence = oldest_odometry(vehicle) + 1e-6, SILENT_PERIODS / vehicle.timing.rate
        self._creep = creep = REST * vehicle.top_speed
        drive = vehicle.drive
        self._unclear = vehicle.odometry.speed_error + 5 * creep
        """m/s up to which one measurement does not show that the car moves."""
        self._coasting = (drive.lag + drive.lag_error) * math.log(
            (self._unclear + vehicle.odometry.speed_error) / creep
        )

    def add(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._history.add(odometry)

    def take_over(self, state: ControllerState, now: float) -> None:
        """Continue from the last state of another controller, whose last command the car has been holding."""
        self.actuators.restore(state.commands)
        self._pose = self.actuators.predict(state.pose, state.stamp + self._vehicle.timing.delay, now)
        self._stamp = now

    def update(self, now: float, braking: bool = False) -> Estimate:
        """Return the estimate for the tick at `now`. Emergency `braking` reaches the motor sooner than is modelled."""
        car, surprise = self._vehicle, None
        if braking and car.timing.motor_lead > 0:
            self._response.reset()
        self._history.drop_future(now)
        odometry = self._history.latest
        elapsed = self._tick(now, odometry)
        doubt = Reason.CONTROLLER_LATE if elapsed > self._longest_tick else None
        speed, steering = self.actuators.state(now)
        still = abs(speed) < self._creep

        age = now - odometry.stamp if odometry else math.inf
        silent = age > self._timeout
        if self._history.epoch != self._epoch:
            self._raise(Reason.ODOMETRY_JUMP, now)
            if still:
                self._epoch = self._history.epoch
        elif silent:
            self._raise(Reason.ODOMETRY_STALE, now, HOLD if not still else 0.0)
        elif age > self._oldest:
            doubt = Reason.ODOMETRY_STALE

        if odometry is None or silent or self._history.epoch != self._epoch:
            self._pose = self.actuators.predict(self._pose, now - elapsed + car.timing.delay, now)
            self._response.reset()
        else:
            self._pose = self.actuators.predict(odometry.pose, odometry.stamp, now)
            if still and abs(odometry.speed) > self._unclear:
                self._rolling_until = now + self._coasting  # A car that trails its model goes on unseen for a while.
            still = still and now > self._rolling_until
            if now > self._fault_until and (finding := self._response.check(odometry, self.actuators)):
                surprise = finding.reason
                if finding.is_fault:
                    self._raise(finding.reason, now)
        if self._fault is not None and now <= self._fault_until:
            self._response.reset()
            return Estimate(self._pose, speed, steering, still, self._fault, doubt)
        return Estimate(self._pose, speed, steering, still, None, doubt, surprise, age)

    def _tick(self, now: float, odometry: Odometry | None) -> float:
        """Return the time since the last tick. After a break, the commands sent no longer tell what the car does."""
        last, self._stamp = self._stamp, now
        if last is not None and 0 <= now - last <= self._silence:
            return now - last
        speed, steering = (0.0, 0.0) if last is None else self.actuators.state(last)
        moving = abs(speed) >= self._creep
        if last is not None and now < last:
            self._fault_until = self._rolling_until = -math.inf
            self._raise(Reason.CLOCK_JUMP, now)
        elif moving:
            self._raise(Reason.CONTROLLER_LATE, now)
            fresh = odometry is not None and now - odometry.stamp < self._timeout
            speed = math.copysign(min(abs(speed), abs(odometry.speed)), speed) if odometry and fresh else 0.0
        self.actuators.reset(now, speed, steering)
        self._response.reset()
        return 0.0

    def _raise(self, reason: Reason, now: float, hold: float = HOLD) -> None:
        """Report a fault. The first cause keeps its name, since later ones may be its effects."""
        if now > self._fault_until:
            self._fault = reason
        if reason is self._fault:
            self._fault_until = max(self._fault_until, now + hold)
