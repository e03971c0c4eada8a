"""Backing up to look again at ground that passed out of a 3D sensor's view before it had a return."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Pose
from govnav.mapping.obstacles import Box, clearances
from govnav.messages import GovernorState
from govnav.planning.path import assess, roll_out
from govnav.planning.pipeline import Draft, first_curvature, with_ends
from govnav.planning.search.hybrid import Scene, Start
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.sight import derive_sizes, ground_margin


def look_again(vehicle: Vehicle, scene: Scene, start: Start, state: GovernorState) -> Draft | None:
    """Return a straight that brings the place which the governor refuses back into view, if that may help.

    It does not if the map shows a drop there, or if something is in the way behind the car.
    """
    if state.reason is not Reason.NO_GROUND or state.refused_at is None or scene.rules.reverse == math.inf:
        return None
    rules, way, here, margin = scene.rules, leading_direction(vehicle), Pose(*start[:3]), 2 * ground_margin(vehicle)
    place = Pose(*state.refused_at, 0.0)
    ahead, blind = way * here.inverse().compose(place).x, derive_sizes(vehicle).blind
    is_drop = clearances(scene.obstacles, Box(0.0, 0.0, 0.0), np.array([place]), 2 * margin)[0] < margin
    if is_drop or not 0 < ahead < blind - 2 * rules.spacing:
        return None
    scene = with_ends(scene, start, start.x, start.y, math.inf)
    path = roll_out(here, np.array([[0.0, way * (ahead - blind)]]), first_curvature(start, -way, rules), rules)
    if assess(path, scene.obstacles, rules, scene.ends)[:, 1].min() < 0:
        return None
    return Draft(path, scene.ends, complete=False, exploring=True, retreat=True)
