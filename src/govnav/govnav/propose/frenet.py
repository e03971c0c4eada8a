"""A pose in the coordinates of a leg."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav.geometry import Pose, wrap
from govnav.leg import Leg

ATTEMPTS = 8


class Offset(NamedTuple):
    """Arc length `s`, offset `e` to the left of the direction of travel, and heading error (rad)."""

    s: float
    e: float
    heading: float


def project(leg: Leg, pose: Pose, near: float) -> Offset:
    """Return the pose's offset from the part of the leg around arc length `near`.

    Only that part is looked at, so a leg that crosses itself or doubles back is never cut short.
    """
    first, last = leg.start, leg.start + leg.spacing * (len(leg.nodes) - 1)
    s = min(max(near, first), last)
    for attempt in range(ATTEMPTS):
        x, y, yaw, curvature = leg.floats_at(s)
        cos, sin = leg.direction * math.cos(yaw), leg.direction * math.sin(yaw)
        along, e = cos * (pose.x - x) + sin * (pose.y - y), cos * (pose.y - y) - sin * (pose.x - x)
        step = along / max(1 - leg.direction * curvature * e, 0.5)
        nearer = min(max(s + step, first), last)
        if abs(nearer - s) < 0.1 * leg.spacing or attempt == ATTEMPTS - 1:
            break
        s = nearer
    return Offset(s + step, e, wrap(pose.yaw - yaw - leg.direction * curvature * step))
