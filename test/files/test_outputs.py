"""Nothing replaces an input, a recording, or a file that govnav did not write."""

import numpy as np
import pytest
from PIL import Image

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map, saved_files
from govnav.outputs import refuse_to_replace

GRID = GridMap(np.array([[0, 100], [-1, 0]], np.int8), 0.05, Pose(-1.25, 1e-7, 0.3))
BY_NAV2 = """image: {}
mode: trinary
resolution: 0.05
origin: [-1.25, -2.5, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
"""


@pytest.fixture
def saved(tmp_path):
    save_map(GRID, tmp_path / "hall.yaml")
    return saved_files(tmp_path / "hall.yaml")


def test_a_saved_map_may_be_saved_again(saved, tmp_path):
    refuse_to_replace([*saved, tmp_path / "new.yaml"], [None, "", "f1tenth", tmp_path])


def test_an_input_is_known_by_any_name_and_by_its_image(saved, tmp_path):
    (tmp_path / "link.yaml").symlink_to(saved[0])
    (tmp_path / "folder").symlink_to(tmp_path)
    (tmp_path / "other.yaml").write_text(BY_NAV2.format("hall.png"))
    for name in ("hall.yaml", "link.yaml", "folder/hall.yaml", "other.yaml"):
        with pytest.raises(InputError, match=f"would replace .*{name}"):
            refuse_to_replace(saved, [str(tmp_path / name)])


@pytest.mark.parametrize(
    "change",
    [
        lambda yaml, png: yaml.write_text(BY_NAV2.format(png.name)),
        lambda yaml, png: yaml.write_text(yaml.read_text() + "# the door is wider\n"),
        lambda yaml, png: yaml.write_text("body: {width: 0.3}\n"),
        lambda yaml, png: yaml.unlink(),
        lambda yaml, png: Image.new("L", (2, 2)).save(png, dpi=(72, 72)),
        lambda yaml, png: png.write_text("notes"),
        lambda yaml, png: png.symlink_to(png.rename(png.with_name("elsewhere.png"))),
        lambda yaml, png: (png.unlink(), png.mkdir()),
    ],
)
def test_what_someone_else_wrote_or_edited_is_kept(saved, change):
    change(*saved)
    with pytest.raises(InputError, match="own earlier output"):
        refuse_to_replace(saved, [])
