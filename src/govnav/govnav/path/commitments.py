"""The references that have been sent, and which of them the controller is following."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from govnav.messages import ControllerState, Reference
from govnav.path.certifier import Pending, Tube
from govnav.path.errors import Errors
from govnav.path.speed_profile import SpeedProfile
from govnav.path.steering import Steering
from govnav.path.stop import Drivetrain
from govnav.propose.route import Route
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import LATE_TICKS, lifetime


class Commitment(NamedTuple):
    """A reference, its route and its certificate. A car that stands keeps its last certificate, if it has one."""

    reference: Reference
    route: Route
    tube: Tube | None
    steering: Steering | None = None


class Commitments:
    """A reference may be lost or late, so only the controller's own word says which is `in_force`.

    Those `in_flight` have been sent since, and may yet take effect.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.in_force: Commitment | None = None
        self.in_flight: list[Commitment] = []
        self._period, self._lifetime = 1 / vehicle.timing.rate, lifetime(vehicle)
        self._vehicle, self._jerk, self._late = vehicle, Drivetrain.of(vehicle).jerk, 0

    @property
    def newest(self) -> Commitment | None:
        """The last one sent that has not expired."""
        return self.in_flight[-1] if self.in_flight else self.in_force

    @property
    def settled(self) -> bool:
        """Whether the controller will follow the same leg, whichever references reach it."""
        held = self.in_force
        return not self.in_flight or (held is not None and all(new.route is held.route for new in self.in_flight))

    def confirm(self, state: ControllerState) -> None:
        """Take the controller's word."""
        before, basis, self.in_force = self.in_force, state.reference_basis, None
        for each in (before, *self.in_flight):
            if each is not None and abs(each.reference.basis - basis) < 1e-6:
                self.in_force = each
                if each is not before:
                    self._late = round((state.stamp - basis) / self._period) - 1
                break
        earliest = max(basis + 1e-6, state.stamp - self._lifetime)
        self.in_flight = [each for each in self.in_flight if earliest < each.reference.basis <= state.stamp]

    def furthest_g(self, state: ControllerState) -> float:
        """Return the furthest `g` that the controller has, or may yet get."""
        return max([state.g, *(each.reference.g for each in self.in_flight)])

    @property
    def may_set_off(self) -> bool:
        """Whether a reference that is on its way would move the car."""
        return any(len(each.reference.speeds) for each in self.in_flight)

    def pending(self, state: ControllerState) -> Pending:
        """Return what the car will be given before a new reference arrives, if the link stays as slow."""
        jerks = np.zeros(min(max(len(self.in_flight), self._late), LATE_TICKS - 1))
        if len(jerks):
            jerks[:] = np.clip(list(self._foresee(state, len(jerks))), -self._jerk, self._jerk)
        sent = (self.in_force, *self.in_flight)
        return Pending(
            jerks, [each.steering for each in sent if each and each.steering and each.route.leg_id == state.leg_id]
        )

    def _foresee(self, state: ControllerState, ticks: int) -> Iterator[float]:
        """Yield the jerk of each of the next ticks, as the controller takes or turns down references that late."""
        period, errors, driven = self._period, Errors.of(state), self._profile(self.in_force)
        now, speed, slope = state.stamp, errors.speed, errors.acceleration
        for _ in range(ticks):
            now, speed, change = now + period, speed + period * slope, 0.0
            due = (each for each in reversed(self.in_flight) if now - each.reference.basis > (ticks + 0.5) * period)
            if (offered := self._profile(next(due, None))) and offered.can_take_over(now, speed, slope, period):
                driven, change = offered, offered.slope_at(now) - slope
            elif driven and not driven.has_ended(now):
                change = driven.slope_at(now) - driven.slope_at(now - period)
            slope += change
            yield change / period

    def _profile(self, each: Commitment | None) -> SpeedProfile | None:
        return SpeedProfile(each.reference, self._vehicle) if each and len(each.reference.speeds) else None

    def clear(self) -> None:
        """Forget them all."""
        self.in_force, self.in_flight = None, []
