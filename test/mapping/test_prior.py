import numpy as np
import pytest
from scipy.spatial import KDTree

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping import prior

ORIGIN = Pose(0.0, 0.0, 0.0)


@pytest.mark.parametrize("resolution", [0.01, 0.05, 0.4])
@pytest.mark.parametrize("band", [4, 5, 512])
def test_the_outline_is_as_far_from_free_space_as_the_solid_cells_are(resolution, band, monkeypatch):
    monkeypatch.setattr(prior, "BAND", band)
    rng = np.random.default_rng(band)
    cells = rng.choice(np.array([-1, 0, 50, 100], np.int8), (20, 13), p=[0.3, 0.3, 0.3, 0.1])
    places = rng.uniform(-3, 23, (500, 2))
    centres = np.argwhere(cells == 100)[:, ::-1] + 0.5
    exact = resolution * np.linalg.norm(np.maximum(np.abs(places[:, None] - centres) - 0.5, 0), axis=2).min(axis=1)
    found = KDTree(prior.outline(GridMap(cells, resolution, ORIGIN), 0.05)).query(resolution * places)[0]
    assert np.all(found[exact > 0] > exact[exact > 0] - 1e-9)
    assert np.all(found[exact > 0] < np.hypot(exact[exact > 0], 0.03) + (0.02 if resolution < 0.02 else 0))


def test_the_map_is_placed_by_its_origin_and_the_anchor():
    cells = np.zeros((10, 200), np.int8)
    cells[2, 5] = cells[2, 190] = 100
    origin, anchor = Pose(1.0, 2.0, 0.5), Pose(-7.0, 3.0, 2.0)
    known = prior.Prior(GridMap(cells, 0.1, origin), 0.1)
    x, y, _ = anchor.compose(origin).compose(Pose(0.55, 0.25, 0.0))
    assert known.is_solid(anchor, x, y) and not known.is_solid(anchor, x + 0.2, y) and not known.is_solid(ORIGIN, x, y)
    assert known.points(anchor, x, y, 1.0).mean(axis=0) == pytest.approx([x, y])
    assert len(known.points(anchor, x, y, np.inf)) == 8


@pytest.mark.parametrize(
    ("cells", "resolution", "origin", "cause"),
    [
        (np.zeros((0, 3), np.int8), 0.05, ORIGIN, "rows and columns"),
        (np.zeros((3, 3)), 0.05, ORIGIN, "int8"),
        (np.broadcast_to(np.int8(0), (20_000, 20_000)), 0.05, ORIGIN, "limit"),
        (np.zeros((3, 3), np.int8), np.nan, ORIGIN, "resolution"),
        (np.zeros((3, 3), np.int8), 0.05, Pose(0.0, np.inf, 0.0), "origin"),
    ],
)
def test_a_map_that_cannot_be_used_is_refused(cells, resolution, origin, cause):
    with pytest.raises(InputError, match=cause):
        GridMap(cells, resolution, origin)
