"""Where to keep out of the way of what comes head-on, which no slowing down lets by."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.planning.rules import Rules

HEAD_ON = 0.7
"""The cosine of the largest angle between a mover's way and the way to the car, at which it is met and not crossed."""
NOTICE, PASSING = 5.0, 1.0
"""s before a meeting from which a lane is kept clear, and to either side of it for which it is."""
ROOM = 0.25
"""m by which a lane is wider than what moves in it, on each side."""
NO_POINTS = np.zeros((0, 2))


def lanes(movers: Array, pose: Pose, speed: float, rules: Rules) -> Array:
    """Return rows of (x, y) that outline where oncoming movers will be when a car at this speed (m/s) meets them."""
    found = [NO_POINTS]
    heading = complex(math.cos(pose.yaw), math.sin(pose.yaw))
    for x, y, vx, vy, radius in movers.tolist():
        velocity, offset = complex(vx, vy), complex(x - pose.x, y - pose.y)
        closing = speed - (velocity / heading).real
        meeting = (offset / heading).real / max(closing, 1e-6)
        if (velocity / heading).real > -HEAD_ON * abs(velocity) or not 0 < meeting < NOTICE:
            continue
        times = np.arange(max(meeting - PASSING, 0.0), meeting + PASSING, 2 * rules.spacing / abs(velocity))
        across = (
            1j
            * velocity
            / abs(velocity)
            * np.linspace(-1, 1, 2 + math.ceil((radius + ROOM) / rules.body.side))
            * (radius + ROOM)
        )
        points = (offset + times[:, None] * velocity + across).ravel()
        # What is too near to steer round is left to the governor.
        points = points[np.abs(points) > rules.body.front + 1.2 * rules.radius] + complex(pose.x, pose.y)
        found.append(np.column_stack([points.real, points.imag]))
    return np.concatenate(found)
