"""Where the car will be when the next command takes effect, and whether that can be trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.control.hold import Hold, Rolling
from govnav.control.model import Actuators
from govnav.control.response import WATCHED, ResponseMonitor
from govnav.control.strides import Strides
from govnav.control.takeover import Takeover
from govnav.geometry import Pose
from govnav.messages import ControllerState, Odometry
from govnav.perception.history import History
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD, SILENT_PERIODS, longest_tick, odometry_timeout, oldest_odometry

REST = 0.005
"""The share of top speed below which the model of the car is at rest."""


class Estimate(NamedTuple):
    """The car one delay from now.

    On a `fault` it must brake. With a `doubt` it may go on, but is not certified. After a `surprise` it should slow.
    The surprise is `TAKEN_OVER` from that fault until the car is seen to follow its commands again.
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

    Whoever owns it tells `actuators` of each command, and passes each speed through `hold`.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.actuators, self.hold = Actuators(vehicle), Hold(vehicle)
        self._strides, self._rolling, self._takeover = Strides(vehicle), Rolling(vehicle), Takeover(vehicle)
        self._vehicle, self._surprised_at = vehicle, -math.inf
        self._history = History(vehicle)
        self._response = ResponseMonitor(vehicle)
        self._epoch = self._history.epoch
        self._pose = Pose(0.0, 0.0, 0.0)
        self._stamp: float | None = None
        self._fault: Reason | None = None
        self._fault_until = self._rolling_until = self._stopping_until = -math.inf
        self._longest_tick, self._timeout = longest_tick(vehicle) + 1e-6, odometry_timeout(vehicle)
        self._oldest, self._silence = oldest_odometry(vehicle) + 1e-6, SILENT_PERIODS / vehicle.timing.rate
        self._creep = creep = REST * vehicle.top_speed
        drive = vehicle.drive
        self._unclear = vehicle.odometry.speed_error + 5 * creep
        """m/s up to which one measurement does not show that the car moves."""
        self._pulse = drive.dead_band * min(1 / vehicle.timing.rate / max(drive.lag, 1e-9), 1.0)
        """m/s that one of the hold's pulses adds."""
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
        if early := braking and car.timing.motor_lead > 0:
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
            self._interrupt()
        else:
            self._pose = self.actuators.predict(odometry.pose, odometry.stamp, now)
            if self._watch(now, odometry, still, early):
                still, doubt = False, doubt or Reason.ROLLING
                self._response.reset()
            elif now > self._fault_until:
                surprise = self._judge(now, odometry)
            if still and abs(odometry.speed) > self._unclear + self._pulse * bool(self.hold.speed):
                self._stopping_until = now + self._coasting  # A car that trails its model goes on unseen for a while.
            still = still and now > self._stopping_until
        stopping = braking or now <= self._fault_until
        if stopping and abs(now - self._surprised_at) < HOLD and self.hold.speed * speed > 0:
            self.hold.let_go()  # What urges a weak or stalled motor on would lengthen its stop.
        if self._takeover.is_doubted:
            surprise = Reason.TAKEN_OVER
        if self._fault is not None and now <= self._fault_until:
            self._response.reset()
            return Estimate(self._pose, speed, steering, still, self._fault, doubt)
        return Estimate(self._pose, speed, steering, still, None, doubt, surprise, age)

    def _watch(self, now: float, odometry: Odometry, still: bool, early: bool) -> bool:
        """Hold the car and look for a takeover. Return whether the car moves although its model is `still`."""
        if stride := self._strides.add(odometry, self.actuators):
            timed = not early or abs(stride.model) < self._creep
            if timed:
                self._rolling.add(stride, still)
            if timed and not (self._takeover.is_doubted and abs(stride.model) > self._creep):
                self.hold.add(stride, still and not self._rolling and not self._takeover.is_doubted)
            if pause := self._takeover.check(stride, timed):
                self.hold.let_go(HOLD if still else 0.0)
                self._raise(Reason.TAKEN_OVER, now, pause)
        # The measurement is one delay and more behind the model, so a car that is still stopping shows some speed.
        if still and abs(odometry.speed) > self._unclear + self._pulse + (abs(stride.model) if stride else math.inf):
            self._rolling_until = now + self._coasting
        rolling = still and (now <= self._rolling_until or bool(self._rolling))
        if (rolling or not still) and self._fault is Reason.TAKEN_OVER and now <= self._fault_until:
            self._raise(Reason.TAKEN_OVER, now, 2 * self._longest_tick)
        return rolling

    def _judge(self, now: float, odometry: Odometry) -> Reason | None:
        """Compare the car's response with its file, and return any surprise."""
        if (finding := self._response.check(odometry, self.actuators)) is None:
            return None
        self._surprised_at = now
        if self._takeover.is_doubted and finding.reason is not Reason.ODOMETRY_SPEED:
            self._response.reset()
        elif finding.is_fault:
            self._raise(finding.reason, now)
        return finding.reason

    def _interrupt(self) -> None:
        """Note that measurements and commands cannot be compared across this moment."""
        self._response.reset()
        self._strides.reset()
        self._takeover.reset()
        self.hold.let_go()

    def _tick(self, now: float, odometry: Odometry | None) -> float:
        """Return the time since the last tick. After a break, the commands sent no longer tell what the car does."""
        last, self._stamp = self._stamp, now
        if last is not None and 0 <= now - last <= self._silence:
            return now - last
        speed, steering = (0.0, 0.0) if last is None else self.actuators.state(last)
        moving = abs(speed) >= self._creep
        if last is not None and now < last:
            self._fault_until = self._rolling_until = self._stopping_until = -math.inf
            self._raise(Reason.CLOCK_JUMP, now)
        elif moving:
            self._raise(Reason.CONTROLLER_LATE, now)
            fresh = odometry is not None and now - odometry.stamp < self._timeout
            speed = math.copysign(min(abs(speed), abs(odometry.speed)), speed) if odometry and fresh else 0.0
        self.actuators.reset(now, speed, steering)
        self._interrupt()
        return 0.0

    def _raise(self, reason: Reason, now: float, hold: float = HOLD) -> None:
        """Report a fault. The first cause keeps its name, since later ones may be its effects.

        A takeover explains a poor response, so it takes that fault's place.
        """
        if now > self._fault_until or (reason is Reason.TAKEN_OVER and self._fault in WATCHED):
            self._fault = reason
        if reason is self._fault:
            self._fault_until = max(self._fault_until, now + hold)
