"""The keep-out test, against points sampled from the polygons."""

import numpy as np
import pytest

from govnav.geometry import Pose, transform
from govnav.grid_map import GridMap
from govnav.safety.keep_out import KeepOut
from govnav.safety.masks import SpeedMask
from govnav.vehicle_file import load_vehicle

CAR = load_vehicle()


@pytest.mark.parametrize("seed", range(3))
def test_a_rectangle_touches_a_turned_mask_if_and_only_if_a_point_of_it_is_in_a_cell(seed):
    rng = np.random.default_rng(seed)
    cells = (100 * (rng.random((20, 30)) < 0.02)).astype(np.int8)
    mask = KeepOut(GridMap(cells, 0.1, Pose(*rng.uniform(-1, 1, 3))), CAR)
    mask.anchor = Pose(*rng.uniform(-3, 3, 3))
    unit = np.stack(np.meshgrid(*[np.linspace(-1, 1, 81)] * 2), -1).reshape(-1, 2)

    def sampled(pose, half):
        columns, rows = np.floor(transform(pose, unit * half) / 0.1).astype(int).T + 20
        return np.pad(cells, 20)[rows, columns].any()

    found = []
    for _ in range(150):
        pose, half = Pose(*rng.uniform((-0.5, -0.5, -3), (3.5, 2.5, 3))), rng.uniform(0.02, 0.4, 2)
        corners = transform(mask.corner.compose(pose), half * [[-1, -1], [1, -1], [1, 1], [-1, 1]])
        found.append(mask.first_touch(corners[None]) is not None)
        assert sampled(pose, half) <= found[-1] <= sampled(pose, half + 0.015)
    assert 15 < sum(found) < 135


def test_a_speed_mask_is_read_as_nav2_reads_it():
    grid, points = GridMap(np.array([[0, 40, -1, 100]], np.int8), 1.0, Pose(0, 0, 0)), np.c_[0.5:5, [0.5] * 5]
    assert SpeedMask(grid).limits(Pose(0, 0, 0), points, 2.0) == pytest.approx([np.inf, 1.2, np.inf, np.inf, np.inf])
    assert SpeedMask(grid, 0.1, 0.01, False).limits(Pose(0, 0, 0), points, 2.0)[[1, 3]] == pytest.approx([0.5, 1.1])
