"""Maps load as map_server loads them, and save without loss."""

import os

import numpy as np
import pytest
import yaml
from PIL import Image

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map

GREYS = np.array([[0, 205, 254], [255, 89, 90]], np.uint8)
CELLS = [[0, 100, -1], [100, -1, 0]]
KEYS = {"resolution": "5e-2", "origin": "[1, -2, 0.5]", "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}


def write(folder, picture=None, file="map.png", **keys):
    picture = Image.fromarray(GREYS) if picture is None else picture
    if isinstance(picture, bytes):
        (folder / file).write_bytes(picture)
    else:
        picture.save(folder / file)
    lines = (f"{key}: {value}\n" for key, value in ({"image": file} | KEYS | keys).items() if value is not None)
    (folder / "map.yaml").write_text("".join(lines))
    return folder / "map.yaml"


def same(a, b):
    return np.array_equal(a.cells, b.cells) and (a.resolution, a.origin) == (b.resolution, b.origin)


@pytest.mark.parametrize(
    ("picture", "file"),
    [
        *((Image.fromarray(GREYS).convert(mode), "map.png") for mode in ("L", "LA", "P", "RGB", "RGBA")),
        (Image.fromarray(GREYS), "map.bmp"),
        (Image.fromarray(GREYS.astype(np.uint16) * 257), "map.png"),
        (b"P5\n# CREATOR: map_saver\n3 2\n255\n" + GREYS.tobytes(), "map.pgm"),
        (b"P5 3 2 65535\n" + (GREYS.astype(np.uint16) * 257).astype(">u2").tobytes(), "map.pgm"),
        (b"P2\r\n3 2\r\n255\r\n0 205 254\r\n255 89 90\r\n", "map.pgm"),
        (b"P2 3 2 1000 0 804 996 1000 349 353", "map.pgm"),
    ],
)
def test_image_forms(tmp_path, picture, file):
    assert same(load_map(write(tmp_path, picture, file)), GridMap(np.int8(CELLS), 0.05, Pose(1, -2, 0.5)))


@pytest.mark.parametrize("file", ["map.png", "map.pbm"])
def test_one_bit(tmp_path, file):
    assert load_map(write(tmp_path, Image.fromarray(GREYS > 128), file)).cells.tolist() == [[0, 100, 100], [100, 0, 0]]


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"negate": "true"}, [[100, -1, -1], [0, 100, 100]]),
        ({"negate": 1}, [[100, -1, -1], [0, 100, 100]]),
        ({"mode": "SCALE", "free_thresh": 0, "occupied_thresh": 1}, [[0, 65, 65], [100, 20, 0]]),
        ({"mode": "Raw", "negate": 1}, [[-1, 89, 90], [0, -1, -1]]),
        ({"free_thresh": 0, "occupied_thresh": 1}, [[0, -1, -1], [100, -1, -1]]),
        ({"starting_positions": [[1, 2]]}, CELLS),
        *(({"mode": unset}, CELLS) for unset in ("", "off", "No", "false")),
    ],
)
def test_modes_and_thresholds(tmp_path, keys, cells):
    assert load_map(write(tmp_path, **keys)).cells.tolist() == cells


def test_transparency_is_unknown_except_in_raw(tmp_path):
    picture = Image.fromarray(np.uint8([[[255, 254], [255, 255], [7, 0]]]))
    assert load_map(write(tmp_path, picture)).cells.tolist() == [[-1, 0, -1]]
    assert load_map(write(tmp_path, picture, mode="raw")).cells.tolist() == [[-1, -1, 7]]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"origin": "[0, 0, -nan]"}, "yaw is not a number"),
        ({"origin": "[0, 0, 90]"}, "degrees"),
        ({"image": "/robot/maps/map.png"}, "does not exist; using"),
        ({"image": r"C:\Users\robot\map.png"}, "does not exist; using"),
        ({"free_thresh": 0.25}, "unknown grey"),
        ({"moed": "raw"}, "did you mean 'mode'"),
    ],
)
def test_oddities_warn_and_go_on(tmp_path, caplog, keys, warning):
    grid = load_map(write(tmp_path, **keys))
    assert grid.cells[0].tolist() == CELLS[0] and np.isfinite(grid.origin).all()
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"resolution": None}, "'resolution' is missing"),
        ({"resolution": None, "resoluton": 1}, "did you mean 'resolution'"),
        ({"resolution": "0,05"}, "decimals with a point"),
        ({"resolution": 0}, "resolution must be"),
        ({"origin": "[0, 0]"}, "three numbers"),
        ({"origin": "[.nan, 0, 0]"}, "finite"),
        ({"free_thresh": 25}, "free_thresh"),
        ({"negate": "maybe"}, "negate"),
        ({"mode": "trinery"}, "did you mean 'trinary'"),
        ({"image": "elsewhere/map.png"}, "does not exist"),
        ({"image": "x" * 300}, "image"),
        ({"picture": b"hello"}, "not an image"),
        ({"picture": b"P5 30 20 255 abc"}, "cannot read the image"),
        ({"picture": b"P5 13000 13000 255 "}, "at most 150,000,000"),
        ({"picture": b"P5 90000 90000 255 "}, "at most 150,000,000"),
    ],
)
def test_bad_maps_name_the_cause(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_map(write(tmp_path, **keys))


@pytest.mark.parametrize("values", [(-1, 0, 100), range(-1, 101)])
def test_a_saved_map_loads_back_the_same(tmp_path, values):
    grid = GridMap(np.random.default_rng(0).choice(np.int8(values), (30, 40)), 1 / 30, Pose(-1e-7, 1 / 3, 3.0))
    save_map(grid, tmp_path / "new" / "my: map.v2.yaml")
    assert same(load_map(tmp_path / "new" / "my: map.v2.yaml"), grid)
    assert sorted(os.listdir(tmp_path / "new")) == ["my: map.v2.png", "my: map.v2.yaml"]


@pytest.mark.parametrize("steps", range(4))
def test_an_interrupted_save_leaves_one_whole_map(tmp_path, monkeypatch, steps):
    old, new = GridMap(np.int8(CELLS), 0.05, Pose(0, 0, 0)), GridMap(np.int8([[0, 100]]), 0.1, Pose(1, 1, 0))
    save_map(old, tmp_path / "map.yaml")
    allowed = [os.replace] * steps

    def interrupted(source, target):
        if not allowed:
            raise KeyboardInterrupt
        allowed.pop()(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save_map(new, tmp_path / "map.yaml")
    assert same(load_map(tmp_path / "map.yaml"), old if steps < 2 else new)


def test_real_maps(shared):
    paths = sorted((shared / "data/maps").glob("*/*.yaml"))
    assert len(paths) > 10
    for path in paths:
        meta, grid = yaml.safe_load(path.read_text()), load_map(path)
        grey = np.asarray(Image.open(path.parent / os.path.basename(meta["image"])).convert("L"))[::-1] / 255
        p = grey if meta["negate"] else 1 - grey
        between = 100 * p if meta.get("mode") == "scale" else -1
        expected = np.where(p <= meta["free_thresh"], 0, np.where(p >= meta["occupied_thresh"], 100, between))
        assert abs(grid.cells - expected).max() <= 0.5, path
        assert (grid.resolution, list(grid.origin)) == (meta["resolution"], meta["origin"])
