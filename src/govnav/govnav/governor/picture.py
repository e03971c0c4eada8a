"""A certificate, as markers and reports show it."""

from __future__ import annotations

import numpy as np

from govnav.geometry import Pose
from govnav.governor.certifier import Certifier, Tube
from govnav.governor.zone import trapezoids
from govnav.messages import Ellipse, View
from govnav.sensing.free_space import FreeSpace

WIDEST = 4.0
"""Half widths of the car up to which the clearance is measured."""


def picture(tube: Tube, certifier: Certifier, free_space: FreeSpace) -> View:
    """Return a certificate's view. The ellipsoid is the bank's bound along the path, and the widest swing across."""
    leg = tube.leg
    body, centre = certifier.bodies[leg.direction], Pose(*leg.at(tube.g)[:3].tolist())
    bound = float(np.abs(tube.swing[:, :4]).max())
    row = (tube.first - leg.start) / leg.spacing
    slack, step = 0.0, WIDEST * body[2]
    for _ in range(6):
        step /= 2
        wider = trapezoids(tube.swing, leg.nodes, row, leg.direction, body, leg.spacing, slack + step)
        slack += step * (free_space.first_blocked(wider) is None)
    along = certifier.along.radius(tube.state, tube.level)
    radius = free_space.distance((centre.x, centre.y), 2 * WIDEST * body[2])
    goal = (centre.x, centre.y)
    return View(tube.zone, Ellipse(centre, along, bound), Ellipse(centre, radius, radius), goal, bound, bound + slack)
