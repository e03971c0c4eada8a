"""What the controllers of both laws share: their inputs, a reference's lifetime, and braking for another."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from govnav.control.estimator import Estimate, Estimator
from govnav.control.outlet import Outlet
from govnav.messages import Command, ControllerState, Odometry, Reference
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import SILENT_PERIODS, lifetime

SETTLED = 0.001
"""rad from their target within which the wheels are ready to set off."""
SHARED_COMMANDS = 6
"""Commands in each state, on top of those that no measurement may have shown yet."""


def least_step(vehicle: Vehicle) -> float:
    """Return the shortest distance (m) for which a parked car sets off. Noise alone never amounts to it."""
    drive = vehicle.drive
    noise = 2 * math.sqrt(2) * vehicle.odometry.position_error
    return max(noise, 0.03 * vehicle.body.wheelbase, drive.dead_band / vehicle.timing.rate)


class BaseController(ABC):
    """Drives to the last reference that came in time, and stops there. On a fault, or when told to, it brakes."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._period = vehicle, 1 / vehicle.timing.rate
        self._estimator, self._outlet = Estimator(vehicle), Outlet(vehicle)
        self._lifetime = lifetime(vehicle)
        self._reference = Reference(-math.inf)
        self._offered: Reference | None = None
        self._braking, self._at_rest = False, True
        self._steering = 0.0
        self._stamp = self._heard = -math.inf

    @property
    def holding(self) -> float:
        """The speed (m/s) that is commanded against a slope."""
        return self._estimator.hold.speed

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._estimator.add(odometry)

    def on_reference(self, reference: Reference) -> None:
        """Take a reference. One that is malformed, or comes too late to be what was certified, is ignored."""
        self._heard = self._stamp
        if reference.brake:
            self._braking, self._offered = True, None
        elif self._is_usable(reference) and (self._offered is None or reference.basis > self._offered.basis):
            self._offered = reference

    def take_over(self, state: ControllerState, reference: Reference | None, now: float) -> None:
        """Brake in the place of a controller that has fallen silent, from its last state and its reference."""
        self._estimator.take_over(state, now)
        self._steering, self._stamp, self._braking = state.steering, now, True

    @abstractmethod
    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command, and the state from which it was computed."""

    @abstractmethod
    def _is_usable(self, reference: Reference) -> bool:
        """Return whether a reference is well formed for this law."""

    @abstractmethod
    def _forget(self, now: float) -> None:
        """Drop what was timed by a clock that has since gone back."""

    def _begin(self, now: float) -> Estimate:
        """Move on to this tick, and return where the car will be when its command takes effect."""
        car = self._estimator.update(now, self._braking)
        if now < self._stamp:
            self._offered, self._heard = None, now
            self._forget(now)
        self._stamp = now
        self._braking = self._braking or car.fault is not None
        return car

    def _brake(self, speed: float) -> float:
        """Return the command that slows a car from this speed at the emergency rate."""
        drive = self._vehicle.drive
        return math.copysign(max(abs(speed) - drive.braking * max(drive.lag, self._period), 0.0), speed)

    def _send(self, speed: float, steering: float) -> tuple[float, float]:
        """Return the speed and the steering that go to the car, for those that its model has been given."""
        return self._outlet.send(speed, steering, self._braking, self._estimator.hold.apply)

    def _take_offer(self, now: float, earliest: float) -> Reference | None:
        """Return the offered reference if it is new, still alive, and made from a state no older than `earliest`."""
        offered, self._offered = self._offered, None
        if offered is None or self._braking or offered.basis <= self._reference.basis:
            return None
        return offered if max(earliest - 1e-9, now - self._lifetime) <= offered.basis <= now else None

    def _is_unheard(self, now: float) -> bool:
        """Return whether the governor has fallen silent."""
        return now - self._heard > 2 * SILENT_PERIODS * self._period
