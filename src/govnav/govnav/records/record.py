"""All that is needed to make a certificate again: the arguments of `certify`, and what the governor made of them."""

from __future__ import annotations

from typing import NamedTuple, Protocol, runtime_checkable

from govnav.certify.people import Sighting
from govnav.certify.space import SensedSpace
from govnav.certify.types import Candidate, Certificate, State
from govnav.geometry import Array
from govnav.messages import Reference
from govnav.perception.inputs import Inputs
from govnav.perception.patch import Patch, of_keep_out
from govnav.perception.proved_space import Blocked, entered
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import derive_tuning


class Record(NamedTuple):
    """A `reference` that was sent, and its `zone`. They follow from the `state`, the `candidate` and the rest.

    `free` is the proved space round the zone or, for a `creeping` car, the remembered space, which proves nothing.
    The governor was `unsure` if it doubted the state's bounds, after a takeover or on a slippery floor.
    """

    state: State
    candidate: Candidate
    free: Patch
    keep_outs: list[Patch]
    sightings: list[Sighting]
    creeping: bool
    unsure: bool
    zone: Array
    reference: Reference

    @classmethod
    def of(
        cls, certificate: Certificate, sent: Reference, vehicle: Vehicle, inputs: Inputs, unproved: bool, unsure: bool
    ) -> Record:
        """Return the record of a certificate that has just been made from these inputs.

        Only a stop that the governor has reported as `unproved` may rest on remembered space.
        """
        state, candidate, zone = certificate.state, certificate.candidate, certificate.zone
        direction = candidate.direction if candidate.commands[:, 0].any() else 0
        creeping = unproved and inputs.free_space.first_blocked(zone, direction) is not None
        free = inputs.free_space.patch(zone, direction, creeping)
        keep_outs = [patch for each in inputs.restrictions.keep_outs for patch in of_keep_out(each, zone)]
        sightings = SensedSpace(vehicle, inputs).sightings() if vehicle.people.speed else []
        return cls(state, candidate, free, keep_outs, sightings, creeping, unsure, zone, sent)


@runtime_checkable
class Recordable(Protocol):
    """A governor whose certificates come from `certify`."""

    def record(self, reference: Reference | None) -> Record | None:
        """Return the record of the last step's reference, if that was new. Ask before giving any other input."""


class RecordedSpace:
    """A `Space` that answers from a record alone."""

    def __init__(self, record: Record, vehicle: Vehicle) -> None:
        self.people, self._record, self._vehicle = vehicle.people.speed, record, vehicle

    def first_blocked(self, polygons: Array, direction: int = 0) -> Blocked | None:
        """Return what keeps a car that moves this way (1, -1 or 0) out of these convex polygons, if anything does."""
        record, vehicle, asked = self._record, self._vehicle, polygons
        if record.creeping:
            asked = entered(polygons, record.state.pose, direction, vehicle.body, derive_tuning(vehicle).start_margin)
        if point := record.free.first_blocked(asked):
            return Blocked(0, point, occupied=False)
        point = next(filter(None, (each.first_blocked(polygons) for each in record.keep_outs)), None)
        return point and Blocked(0, point, occupied=False, kept_out=True)

    def sightings(self) -> list[Sighting]:
        """Return what each lidar's newest sweep had shown."""
        return self._record.sightings
