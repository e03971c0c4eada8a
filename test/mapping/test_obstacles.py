import numpy as np
import pytest

from govnav.mapping.obstacles import Box, clearances, index_points, nearest_point

BODY = Box(0.125, 0.455, 0.155)


@pytest.mark.parametrize(("count", "size"), [(0, 0.3), (1, 0.3), (40, 0.11), (400, 0.31), (400, 7.0)])
def test_distances_are_those_of_looking_at_every_point(count, size):
    rng = np.random.default_rng(count)
    points, poses = rng.uniform(-3, 3, (count, 2)), rng.uniform(-5, 5, (300, 3))
    obstacles = index_points(points, size)
    local = (points @ [1, 1j] - (poses[:, :2] @ [1, 1j])[:, None]) * np.exp(-1j * poses[:, 2:])
    inside = np.clip(local.real, -BODY.rear, BODY.front) + 1j * np.clip(local.imag, -BODY.side, BODY.side)
    assert clearances(obstacles, BODY, poses, 0.6) == pytest.approx(np.abs(local - inside).min(axis=1, initial=0.6))
    nearest = [nearest_point(obstacles, x, y, 0.6)[0] for x, y, _ in poses]
    assert nearest == pytest.approx(np.abs(local).min(axis=1, initial=0.6))
