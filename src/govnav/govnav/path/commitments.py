"""The references that have been sent, and which of them the controller is following."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from govnav.derived.timing import LATE_TICKS, lifetime
from govnav.messages import ControllerState, Reference
from govnav.path.certifier import Pending, Tube
from govnav.path.route import Route
from govnav.path.steering import Steering
from govnav.vehicle import Vehicle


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
        self._late = 0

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
        if len(jerks) and (newest := self.newest):
            since = max(round((state.stamp - newest.reference.basis) / self._period), 0)
            planned = np.diff(newest.reference.speeds[since : since + len(jerks) + 2], 2)
            jerks[: len(planned)] = planned / self._period**2
        sent = (self.in_force, *self.in_flight)
        return Pending(
            jerks, [each.steering for each in sent if each and each.steering and each.route.leg_id == state.leg_id]
        )

    def clear(self) -> None:
        """Forget them all."""
        self.in_force, self.in_flight = None, []
