import math

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.leg import Leg
from govnav.propose.frenet import project

RADIUS = 1.2


def circle(direction):
    """A turn and a half to the left, about (0, RADIUS)."""
    yaw = direction * np.arange(380) * 0.03 / RADIUS
    nodes = np.column_stack([RADIUS * np.sin(yaw), RADIUS * (1 - np.cos(yaw)), yaw, np.full(380, 1 / RADIUS)])
    return Leg(direction, 0.03, 0.0, 11.0, nodes)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("s", [-0.01, 0.1, 2.0, 0.1 + math.tau * RADIUS])
@pytest.mark.parametrize(("inside", "guess"), [(0.1, 0.0), (-0.2, 0.3), (0.3, 1.2), (0.0, -1.0)])
def test_the_offset_from_a_circle_is_found_on_the_lap_that_is_near(direction, s, inside, guess):
    yaw, radius = direction * s / RADIUS, RADIUS - inside
    pose = Pose(radius * math.sin(yaw), RADIUS - radius * math.cos(yaw), yaw + 0.05)
    assert project(circle(direction), pose, s + guess) == pytest.approx((s, direction * inside, 0.05), abs=3e-4)
