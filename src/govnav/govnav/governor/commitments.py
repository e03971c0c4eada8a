"""The references that have been sent, and which of them the controller is following."""

from __future__ import annotations

from dataclasses import dataclass

from govnav.governor.certifier import Tube
from govnav.governor.route import Route
from govnav.messages import ControllerState, Reference
from govnav.timing import LATE_TICKS


@dataclass(frozen=True, eq=False)
class Commitment:
    """A reference, its route and its certificate. A car that stands keeps its last certificate, if it has one."""

    reference: Reference
    route: Route
    tube: Tube | None


class Commitments:
    """A reference may be lost or late, so only the controller's own word says which is `in_force`.

    Those `in_flight` have been sent since, and may yet take effect.
    """

    def __init__(self, period: float) -> None:
        self.in_force: Commitment | None = None
        self.in_flight: list[Commitment] = []
        self._lifetime = (LATE_TICKS + 0.5) * period

    @property
    def newest(self) -> Commitment | None:
        """The last one sent that has not expired."""
        return self.in_flight[-1] if self.in_flight else self.in_force

    @property
    def settled(self) -> bool:
        """Whether the controller will follow the same leg with the same gains, whichever references reach it."""
        old = self.in_force
        return all(
            old is not None and new.route is old.route and new.reference.level == old.reference.level
            for new in self.in_flight
        )

    def confirm(self, state: ControllerState) -> None:
        """Take the controller's word."""
        known = [each for each in (self.in_force, *self.in_flight) if each is not None]
        self.in_force = next((each for each in known if abs(each.reference.basis - state.reference_basis) < 1e-6), None)
        earliest = max(state.reference_basis + 1e-6, state.stamp - self._lifetime)
        self.in_flight = [each for each in self.in_flight if earliest < each.reference.basis <= state.stamp]

    def least_g(self, state: ControllerState) -> float:
        """Return the furthest `g` that the controller has, or may yet get."""
        return max([state.g, *(each.reference.g for each in self.in_flight)])

    def clear(self) -> None:
        """Forget them all."""
        self.in_force, self.in_flight = None, []
