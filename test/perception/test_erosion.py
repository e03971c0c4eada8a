"""Shrinking sets of cells, against the slow and obvious way."""

import math

import numpy as np
import pytest
from scipy.ndimage import distance_transform_cdt, distance_transform_edt, maximum_filter

from govnav.perception.bit_grid import SIDE, WORDS
from govnav.perception.drift import Error
from govnav.perception.erosion import erode, erode_along

SHAPE = (150, 192)


def blobs(seed):
    cells = ~maximum_filter(np.random.default_rng(seed).random(SHAPE) < 0.0006, 3)
    cells[[0, -1]] = cells[:, [0, -1]] = False
    return cells


def pack(cells):
    return np.packbits(cells, axis=1, bitorder="little").view(np.int64)


def unpack(words):
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").astype(bool)


@pytest.mark.parametrize("error", [Error(0.4, 0.0), Error(0.0, 0.02), Error(2.3, 0.03), Error(0.2, 0.3)])
@pytest.mark.parametrize("seed", range(2))
def test_no_cell_is_kept_that_an_obstacle_may_have_drifted_into(seed, error):
    cells, (rows, columns) = blobs(seed), np.indices(SHAPE) + 0.5
    words = pack(cells)
    erode(words, np.array([0, 0, 191, 149]), 70.3, 60.8, error, 8)
    kept, needed = unpack(words), error.at(np.hypot(columns - 70.3, rows - 60.8) + 0.71)
    gap = distance_transform_edt(~maximum_filter(~cells, 3))  # Between the cells' edges.
    assert not (kept & (gap < needed - 0.71 * error.heading)).any()
    ample = needed + 14 * error.heading + 1
    assert kept[(distance_transform_cdt(cells) > ample) & (ample < 8)].all() and kept.any()


@pytest.mark.parametrize("cells", [1, 2, 7, 32, 63, 64])
def test_an_even_error_takes_whole_cells_off_across_the_ends_of_the_torus(cells):
    shape = np.ones((200, 320), bool)
    shape[60, 250] = shape[170, 63] = False
    plane, where = np.zeros((SIDE, WORDS), np.int64), np.ix_(np.arange(-90, 110), np.arange(-2, 3))
    plane[where] = pack(shape)
    box = erode(plane, np.array([-128, -90, 191, 109]), 0.0, 0.0, Error(cells - 0.5, 0.0), 64)
    kept = distance_transform_cdt(np.pad(shape, 1))[1:-1, 1:-1] > cells
    assert (unpack(np.ascontiguousarray(plane[where])) == kept).all()
    rows, columns = np.nonzero(kept)
    assert box == ((columns.min() & ~63) - 128, rows.min() - 90, (columns.max() | 63) - 128, rows.max() - 90)


@pytest.mark.parametrize("angle", [0.0, 0.02, 0.7, 1.58, 2.5])
def test_a_slide_takes_cells_off_along_it_and_hardly_any_across(angle):
    cells, step = blobs(0), 12.4 * np.array([math.cos(angle), math.sin(angle)])
    kept = unpack(erode_along(pack(cells), *step))
    points, padded = np.argwhere(cells)[:, ::-1], np.pad(cells, 16)
    stays = np.ones(len(points), bool)
    corners = np.array([(0.001, 0.001), (0.001, 0.999), (0.999, 0.001), (0.999, 0.999)])
    moves = np.floor(corners[:, None] + np.linspace(-1, 1, 301)[:, None] * step).astype(int)
    for move in np.unique(moves.reshape(-1, 2), axis=0):
        column, row = (points + move).T + 16
        stays &= padded[row, column]
    assert not (kept[cells] & ~stays).any()
    assert kept.sum() > 0.98 * stays.sum()
