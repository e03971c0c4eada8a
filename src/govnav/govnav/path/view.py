"""A certificate, as markers and reports show it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Ellipse, View
from govnav.path.certifier import Certifier, Tube
from govnav.path.ellipses import stop_ellipses
from govnav.path.zone import trapezoids
from govnav.perception.free_space import FreeSpace
from govnav.perception.inputs import Inputs
from govnav.vehicle import Vehicle

WIDEST = 4.0
"""Half widths of the car up to which the clearance is measured."""


class TubeView(View):
    """A certificate's view. What only people look at is worked out when it is first asked for."""

    _tube: Tube
    _certifier: Certifier
    _free_space: FreeSpace
    _vehicle: Vehicle
    _drift: float

    @classmethod
    def of(cls, tube: Tube, certifier: Certifier, inputs: Inputs, vehicle: Vehicle) -> View:
        """Return the view of this certificate."""
        view = cls.__new__(cls)
        vars(view).update(_tube=tube, _certifier=certifier, _free_space=inputs.free_space, zone=tube.zone)
        vars(view).update(_vehicle=vehicle, _drift=inputs.drift.rates.distance)
        vars(view).update(bound=float(np.abs(tube.swing[:, :4]).max()), projected_goal=tube.leg.floats_at(tube.g)[:2])
        return view

    @cached_property
    def stop(self) -> Array:  # type: ignore[override]
        """The ellipses along the committed stop."""
        return stop_ellipses(self._tube, self._vehicle, self._drift)

    @cached_property
    def ellipsoid(self) -> Ellipse:  # type: ignore[override]
        """The ellipse in which the rear axle comes to rest."""
        _, x, y, yaw, along, across = self.stop[-1].tolist()
        return Ellipse(Pose(x, y, yaw), along, across)

    @cached_property
    def free_space(self) -> Ellipse:  # type: ignore[override]
        """The largest free disc about `g`."""
        radius = self._free_space.distance(self.projected_goal, 2 * WIDEST * self._certifier.bodies[1].half_width)
        return Ellipse(Pose(*self.projected_goal, 0.0), radius, radius)

    @cached_property
    def clearance(self) -> float:  # type: ignore[override]
        """The bound, plus the most by which the zone could be widened."""
        swing, leg = self._tube.swing, self._tube.leg
        body, row = self._certifier.bodies[leg.direction], (self._tube.first - leg.start) / leg.spacing
        slack, step = 0.0, WIDEST * body.half_width
        for _ in range(6):
            step /= 2
            wider = trapezoids(swing, 0, leg.nodes, row, leg.direction, body, leg.spacing, slack + step)
            slack += step * (self._free_space.first_blocked(wider) is None)
        return float(self.bound + slack)
