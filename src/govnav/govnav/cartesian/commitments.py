"""The rooms that the controller has been offered, and in which of them the car may be."""

from __future__ import annotations

import math
from dataclasses import dataclass

from govnav.geometry import Array
from govnav.messages import ControllerState, Reference
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import lifetime


@dataclass(frozen=True, eq=False)
class Commitment:
    """A reference that has been sent, and the polygon that holds the body while the axle is in its room."""

    reference: Reference
    zone: Array


class Commitments:
    """`open` holds the commitment in force for a moving car, and then those that the controller may yet take."""

    def __init__(self, vehicle: Vehicle) -> None:
        timing = vehicle.timing
        self.open: list[Commitment] = []
        self._superseded: list[tuple[float, Commitment]] = []
        self._lifetime = lifetime(vehicle)
        # The controller's state is one delay ahead of the car, which is still in the room that the controller has left.
        self._afterlife = timing.delay + timing.delay_error + 1 / timing.rate
        self._doubted = -math.inf

    @property
    def occupied(self) -> list[Commitment]:
        """The commitments in whose rooms the car is, or may yet be."""
        return [*self.open, *(commitment for _, commitment in self._superseded)]

    @property
    def cover_the_car(self) -> bool:
        """Whether there are commitments, and all are from after the last fault."""
        return bool(self.open) and all(commitment.reference.basis > self._doubted for commitment in self.occupied)

    def confirm(self, state: ControllerState) -> bool:
        """Take the controller's word. Return False, and drop those open, if the car moves under none of them."""
        kept, known = [], state.at_rest
        for commitment in self.open:
            basis = commitment.reference.basis
            if abs(basis - state.reference_basis) < 1e-6:
                known = True
                if not state.at_rest:
                    kept.append(commitment)
            elif basis < state.reference_basis:
                self._superseded.append((state.stamp + self._afterlife, commitment))
            elif basis > state.stamp - self._lifetime:
                kept.append(commitment)
        self.open = kept if known else []
        self._superseded = [each for each in self._superseded if each[0] > state.stamp]
        return known

    def doubt(self, now: float) -> None:
        """Void every commitment made so far."""
        self._doubted = now

    def clear(self) -> None:
        """Forget them all."""
        self.open, self._superseded = [], []
