"""Perception's free space, as `certify` asks about it."""

from __future__ import annotations

import math

from govnav.certify.people import Proof, Sighting
from govnav.geometry import Array
from govnav.perception.inputs import Inputs
from govnav.perception.proved_space import Blocked
from govnav.vehicle import Vehicle


class SensedSpace:
    """A `Space` that answers from the governor's inputs as they are now."""

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        self.people, self._vehicle, self._inputs = vehicle.people.speed, vehicle, inputs

    def first_blocked(self, polygons: Array, direction: int = 0) -> Blocked | None:
        """Return the first of these convex polygons that a car which moves this way (1, -1 or 0) may not enter."""
        return self._inputs.first_blocked(polygons, direction)

    def sightings(self) -> list[Sighting]:
        """Return what each lidar's newest sweep has shown."""
        drift, found = self._inputs.drift, []
        for sweep, outline, spikes, mark in self._inputs.free_space.newest.values():
            ends = sweep.rays[[0, -1], :2]
            origin = float(ends[:, 0].mean()), float(ends[:, 1].mean())
            proof = Proof(outline, spikes, origin, math.dist(*ends) / 2 + 0.01 * self._vehicle.body.wheelbase)
            stamp = sweep.stamp - self._vehicle.lidars[sweep.lidar].stamp_error
            found.append(Sighting(proof, stamp, *drift.latest.since(mark).plus(drift.uncounted)))
        return found
