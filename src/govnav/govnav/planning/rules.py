"""What a path must keep to and what it costs, scaled from the vehicle.

Costs are times, written as the metres that the car would cover in them at top speed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.compiled import leaf
from govnav.mapping.obstacles import Box
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import sees
from govnav.vehicle.tuning import derive_tuning, wariness

CRAWL = 2.5
"""The extra cost of a metre at the least clearance."""
TURN = 2.0
"""The extra cost of a metre at the largest curvature. A bend slows the car, and widens its zone."""


class Rules(NamedTuple):
    """Lengths are in m, curvatures in 1/m and angles in rad."""

    body: Box
    spacing: float
    """Between the rows of a path."""
    least: float
    """The clearance that a path must keep."""
    ample: float
    """The clearance beyond which more is worth nothing."""
    faded: float
    """What drift may have taken off the edges of the space that the car backs through, if no lidar looks that way."""
    left: float
    right: float
    slope: float
    """1/m², the fastest change of curvature."""
    radius: float
    """Of the tightest turn that can be made both ways."""
    reverse: float
    """The cost of a metre backwards; infinite if the car may not reverse."""
    cusp: float
    """The cost of changing direction."""
    steers_at_rest: bool
    position_tolerance: float
    heading_tolerance: float
    """How far the measured pose may be from the goal, for the true pose to be within the vehicle's tolerance."""


def derive_rules(vehicle: Vehicle, curvature: tuple[float, float] | None = None) -> Rules:
    """Return the rules for a vehicle, whose curvature (left, right) may be limited further."""
    tuning, body, drive = derive_tuning(vehicle), vehicle.body, vehicle.drive
    left, right = map(min, tuning.max_curvature, curvature or tuning.max_curvature)
    radius, least = 1 / min(left, right), vehicle.tuning.clearance or tuning.clearance
    # A car that is guarded against movers needs room for them in its shortest stop, and can back only where it looks.
    wary = wariness(vehicle)
    backs = drive.reverse > 0 and (sees(vehicle, -1) or not wary)
    least += wary
    # A dead end is found at about the lidar's range, and its mouth was proved that far out and back ago.
    drift, deep = vehicle.drift, vehicle.lidar.range
    faded = min(2 * deep * drift.matched_position + deep**2 * drift.matched_heading, body.width / 2)
    return Rules(
        body=Box(body.rear, body.front, body.width / 2),
        spacing=tuning.map_resolution,
        least=least,
        ample=max(min(tuning.fast_clearance, 2 * radius), least) + 0.2 * body.width + wary,
        faded=0.0 if sees(vehicle, -1) else faded,
        left=left,
        right=right,
        slope=tuning.max_curvature_slope,
        radius=radius,
        reverse=min(max(drive.forward / drive.reverse, 1.5), 3.0) if backs else math.inf,
        cusp=3.5 * radius,
        steers_at_rest=vehicle.steering.at_rest,
        position_tolerance=0.97 * vehicle.goal.position - math.sqrt(2) * vehicle.odometry.position_error,
        heading_tolerance=0.97 * vehicle.goal.heading - vehicle.odometry.heading_error,
    )


@leaf
def wanted_clearance(rules: Rules, direction: float) -> float:
    """Return the clearance beyond which more is worth nothing to a car that goes this way."""
    return rules.ample if direction > 0 else rules.ample + rules.faded


@leaf
def crowding(rules: Rules, clearance: float) -> float:
    """Return the extra cost of a metre at this clearance."""
    lack = min(max(rules.ample - clearance, 0.0) / (rules.ample - rules.least), 1.3)
    return CRAWL * lack * lack * lack


@leaf
def pace(rules: Rules, clearance: float, curvature: float, direction: float) -> float:
    """Return the cost of a metre."""
    base, proved = (1.0, clearance) if direction > 0 else (rules.reverse, clearance - rules.faded)
    return base + crowding(rules, proved) + TURN * (curvature * rules.radius) ** 2


class Ends(NamedTuple):
    """A path's first and last positions, with the clearance that the body has there."""

    start_x: float
    start_y: float
    start_clearance: float
    goal_x: float
    goal_y: float
    goal_clearance: float


ANYWHERE = Ends(0.0, 0.0, math.inf, 0.0, 0.0, math.inf)
"""Ends that excuse no lack of clearance."""


@leaf
def needed_clearance(rules: Rules, ends: Ends, x: float, y: float) -> float:
    """Return the clearance to keep at a position. It is less near an end that has less itself."""
    length, give = rules.body.front + rules.body.rear, 0.25 * rules.least
    needed = rules.least
    if ends.start_clearance - give < needed:
        away = math.hypot(x - ends.start_x, y - ends.start_y)
        needed = min(needed, ends.start_clearance - give + 0.08 * max(away - length, 0.0))
    if ends.goal_clearance - give < needed:
        away = math.hypot(x - ends.goal_x, y - ends.goal_y)
        needed = min(needed, ends.goal_clearance - give + 0.08 * max(away - length, 0.0))
    return max(needed, 0.1 * rules.least)
