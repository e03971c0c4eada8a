"""The references that have been sent, and which of them the controller is following."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.certify.types import Certificate
from govnav.geometry import Array
from govnav.messages import ControllerState, Reference
from govnav.propose.throttle import ANGLE, COMMAND, SPEED
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import LATE_TICKS, lifetime

WARY = 1.0
"""s for which references are expected to be as late as one was."""


class Commitment(NamedTuple):
    """A certificate with its reference, and the `draft` of each of its ticks.

    One that was made on the leg `leg_id` of a plan ends at the arc length `g`.
    """

    certificate: Certificate
    reference: Reference
    draft: Array
    leg_id: int = 0
    g: float = -math.inf

    @property
    def moves(self) -> bool:
        """Whether its own ticks have a speed profile."""
        return bool(self.draft[self.certificate.state.late + 1, SPEED])


class Commitments:
    """A reference may be lost or late, so only the controller's own word says which is `in_force`.

    Those `in_flight` have been sent since, and may yet take effect. The controller takes one only if it has been sent
    the same commands so far. So a new one repeats its forerunner for as many ticks as it is likely to be `late`.
    In `lockstep` with the controller, none is.
    """

    def __init__(self, vehicle: Vehicle, lockstep: bool = False) -> None:
        self._lockstep = lockstep
        self.in_force: Commitment | None = None
        self.in_flight: list[Commitment] = []
        self.late, self._last_late = 0, [math.inf] * LATE_TICKS
        self._period, self._lifetime = 1 / vehicle.timing.rate, lifetime(vehicle)

    @property
    def newest(self) -> Commitment | None:
        """The last one sent that can still take effect."""
        return self.in_flight[-1] if self.in_flight else self.in_force

    def confirm(self, state: ControllerState) -> None:
        """Take the controller's word."""
        before, basis, now, self.in_force = self.in_force, state.reference_basis, state.stamp, None
        for each in (before, *self.in_flight):
            if each is not None and abs(each.reference.basis - basis) < 1e-6:
                self.in_force = each
                if each is not before:
                    self._last_late[min(max(self._age(each, now) - 1, 0), LATE_TICKS - 1)] = now
                break
        earliest, waiting, self.in_flight = max(basis + 1e-6, now - self._lifetime), self.in_flight, []
        if self._lockstep:
            return
        for each in (each for each in waiting if earliest < each.reference.basis <= now):
            if self._age(each, now) > (late := each.certificate.state.late) and not state.reason.is_fault:
                self._last_late[min(late + 1, LATE_TICKS - 1)] = now
            if self._agrees(each, state):
                self.in_flight.append(each)
        self.late = max((late for late, at in enumerate(self._last_late) if 0 <= now - at < WARY), default=0)

    def coming(self, now: float) -> Array | None:
        """Return the rows of a draft for this tick and for each late one, if any commitment has them."""
        if (each := self.newest) is None:
            return None
        age = self._age(each, now)
        return each.draft.take(range(age, age + self.late + 1), axis=0, mode="clip")

    def row_at(self, stamp: float) -> Array | None:
        """Return the row of the newest draft for the tick at a time."""
        return (each := self.newest) and each.draft[min(self._age(each, stamp), len(each.draft) - 1)]

    def furthest_g(self) -> float:
        """Return the furthest `g` that the controller has, or may yet get."""
        return max((each.g for each in (self.in_force, *self.in_flight) if each), default=-math.inf)

    def is_standing(self, state: ControllerState) -> bool:
        """Return whether the car is at rest, and no reference that is on its way would move it."""
        return state.at_rest and not any(
            each.draft[self._age(each, state.stamp) :, COMMAND].any() for each in self.in_flight
        )

    def clear(self) -> None:
        """Forget them all."""
        self.in_force, self.in_flight = None, []

    def _age(self, each: Commitment, now: float) -> int:
        return round((now - each.reference.basis) / self._period)

    def _agrees(self, each: Commitment, state: ControllerState) -> bool:
        """Return whether a commitment has the command that the controller has just sent."""
        own, sent = each.draft[min(self._age(each, state.stamp), len(each.draft) - 1)], state.commands[-1, 1:3]
        if held := self.in_force:
            sent = held.draft[min(self._age(held, state.stamp), len(held.draft) - 1)]
        return bool(np.abs(own[COMMAND : ANGLE + 1] - sent[:2]).sum() < 1e-9)
