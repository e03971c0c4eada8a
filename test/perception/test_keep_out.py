"""Keep-outs and speed masks, against sampled points and plain geometry."""

import numpy as np
import pytest
from PIL import Image

from govnav.errors import InputError
from govnav.geometry import Pose, transform
from govnav.grid_map import GridMap
from govnav.mapping.forbidden import Forbidden
from govnav.mapping.mask_files import beyond_map, load_masks
from govnav.perception.keep_out import KeepOut
from govnav.perception.masks import Masks, SpeedMask
from govnav.vehicle_file import change_vehicle, load_vehicle

CAR = load_vehicle()
SEEING = change_vehicle(CAR, lidar={"field_of_view": 2 * np.pi})
BODY = np.array([[-0.125, -0.155], [0.455, -0.155], [0.455, 0.155], [-0.125, 0.155]])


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


def test_a_speed_mask_is_read_as_nav2_reads_it_but_for_black():
    grid, points = GridMap(np.array([[0, 40, -1, 100]], np.int8), 1.0, Pose(0, 0, 0)), np.c_[0.5:5, [0.5] * 5]
    assert SpeedMask(grid).limits(Pose(0, 0, 0), points, 2.0) == pytest.approx([np.inf, 1.2, np.inf, 0.1, np.inf])
    assert SpeedMask(grid, 0.1, 0.01, False).limits(Pose(0, 0, 0), points, 2.0)[[1, 3]] == pytest.approx([0.5, 1.1])


def speed_mask(folder, greys, mode):
    Image.fromarray(np.array([greys], np.uint8)).save(folder / "slow.png")
    keys = "image: slow.png, resolution: 1, origin: [0, 0, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.196"
    (folder / "slow.yaml").write_text(f"{{{keys}, mode: {mode}}}")
    return load_masks(None, folder / "slow.yaml").speed


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_darker_is_never_faster(tmp_path, mode):
    limits = speed_mask(tmp_path, range(256), mode).limits(Pose(0, 0, 0), np.c_[0.5:256, [0.5] * 256], 2.0)
    assert (limits[1:] >= limits[:-1]).all() and 0 < limits[0] < limits[128] < 1 and limits[255] == np.inf


def test_a_speed_mask_that_limits_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="must limit something"):
        speed_mask(tmp_path, [255, 205], "trinary")
    with pytest.raises(InputError, match="allow the top speed"):
        SpeedMask(GridMap(np.array([[0, 100]], np.int8), 1.0, Pose(0, 0, 0)), base=0.0, multiplier=1.0)


def strip(thickness, size=0.05):
    """Return a keep-out that lies along the x axis, below it."""
    return GridMap(np.full((round(thickness / size), round(12 / size)), 100, np.int8), size, Pose(-6, -thickness, 0))


def allows(mask, pose, dx=0.0, dy=0.0, steps=40):
    """Return whether the body may slide that far."""
    return mask.first_touch(transform(pose, BODY) + np.linspace(0, 1, steps)[:, None, None] * [dx, dy]) is None


@pytest.mark.parametrize("size", [0.025, 0.1, 0.5])
@pytest.mark.parametrize("thin", [False, True])
def test_a_car_on_an_edge_may_go_out_or_along_but_neither_deeper_nor_back_in(size, thin):
    rng = np.random.default_rng(0)
    for _ in range(12):
        mask, yaw = KeepOut(strip(size if thin else 6.0, size), SEEING), rng.uniform(-np.pi, np.pi)
        depth = rng.uniform(-0.04, 0.15 if thin else 1.5)
        pose = Pose(0, -depth - transform(Pose(0, 0, yaw), BODY)[:, 1].min(), yaw)
        mask.follow(pose)
        assert allows(mask, pose, dy=2) and allows(mask, pose, dx=1) and allows(mask, pose, dx=-1)
        assert not allows(mask, pose, dy=-0.17)
        for out in (depth / 2, depth + 0.2):
            mask.follow(later := pose._replace(y=pose.y + out))
            assert allows(mask, later, dy=1) and not allows(mask, later, dy=-0.21)
        assert not mask.pardons


def test_a_jittering_localization_neither_traps_a_car_nor_lets_it_creep_in():
    mask, pose, rng = KeepOut(strip(3.0), CAR), Pose(0, 0.6, -np.pi / 2), np.random.default_rng(0)
    for _ in range(300):
        mask.anchor = Pose(*rng.uniform(-0.04, 0.04, 2), 0)
        mask.follow(pose)
        assert allows(mask, pose, dy=0.5)
        pose = pose._replace(y=pose.y - 0.01 * allows(mask, pose, dy=-0.02, steps=2))
    assert -0.05 < pose.y - 0.455 < 0.05


def test_a_car_that_is_pushed_deeper_may_still_leave():
    mask = KeepOut(strip(3.0), SEEING)
    for y in (1.0, 0.1, -0.2, -0.5):
        mask.follow(Pose(0, y, 0))
        assert allows(mask, Pose(0, y, 0), dy=1)


def test_the_way_out_leads_off_a_mask_but_never_off_a_map_to_stay_on():
    known = GridMap(np.pad(np.zeros((40, 40), np.int8), 20, constant_values=-1), 0.1, Pose(-4, -4, 0))
    for grid, pose in ((strip(3.0), Pose(0, -0.4, 0)), (beyond_map(known), Pose(0, -3.6, 0))):
        forbidden = Forbidden(SEEING)
        forbidden.use(Masks((grid,)))
        forbidden.restrictions.follow(pose)
        assert min(y for _, y in forbidden.ways_out(pose)) > pose.y + 1
        assert allows(forbidden.restrictions, pose, dy=2.5)
