"""The rooms that the controller has been offered, and in which of them the car may be."""

from __future__ import annotations

import math
from dataclasses import dataclass

from govnav.geometry import Array
from govnav.messages import ControllerState, Reference
from govnav.timing import LATE_TICKS
from govnav.vehicle import Timing


@dataclass(frozen=True, eq=False)
class Grant:
    """A reference that has been sent, and the polygon that holds the body while the axle is in its room."""

    reference: Reference
    zone: Array


class Grants:
    """`open` holds the grant in force for a moving car, and then those that the controller may yet take."""

    def __init__(self, timing: Timing) -> None:
        self.open: list[Grant] = []
        self._superseded: list[tuple[float, Grant]] = []
        self._lifetime = (LATE_TICKS + 0.5) / timing.rate
        # The controller's state is one delay ahead of the car, which is still in the room that the controller has left.
        self._afterlife = timing.delay + timing.delay_error + 1 / timing.rate
        self._doubted = -math.inf

    @property
    def occupied(self) -> list[Grant]:
        """The grants in whose rooms the car is, or may yet be."""
        return [*self.open, *(grant for _, grant in self._superseded)]

    @property
    def cover_the_car(self) -> bool:
        """Whether there are grants, and all are from after the last fault."""
        return bool(self.open) and all(grant.reference.basis > self._doubted for grant in self.occupied)

    def confirm(self, state: ControllerState) -> bool:
        """Take the controller's word. Return False, and drop the open grants, if the car moves under none of them."""
        kept, known = [], state.at_rest
        for grant in self.open:
            basis = grant.reference.basis
            if abs(basis - state.reference_basis) < 1e-6:
                known = True
                if not state.at_rest:
                    kept.append(grant)
            elif basis < state.reference_basis:
                self._superseded.append((state.stamp + self._afterlife, grant))
            elif basis > state.stamp - self._lifetime:
                kept.append(grant)
        self.open = kept if known else []
        self._superseded = [each for each in self._superseded if each[0] > state.stamp]
        return known

    def doubt(self, now: float) -> None:
        """Void every grant made so far."""
        self._doubted = now

    def clear(self) -> None:
        """Forget them all."""
        self.open, self._superseded = [], []
