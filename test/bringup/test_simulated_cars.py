"""The check behind robot.launch.py's warning, and RViz's configuration. They need no `ros2 launch`."""

import runpy
from pathlib import Path

import pytest
import yaml

from govnav.vehicle_file import PRESETS, preset_names

MODULE = Path(__file__).parents[2] / "src/govnav_bringup/govnav_bringup/presets.py"
describes_simulated_car = runpy.run_path(str(MODULE))["describes_simulated_car"]


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_is_a_simulated_car_and_so_is_a_copy_until_it_admits_drift(name, tmp_path):
    text, copy = (PRESETS / f"{name}.yaml").read_text(), tmp_path / "car.yaml"
    copy.write_text(text)
    assert describes_simulated_car(name) and describes_simulated_car(str(copy))
    copy.write_text("".join(line for line in text.splitlines(True) if not line.startswith("drift")))
    assert not describes_simulated_car(str(copy))


@pytest.mark.parametrize("content", [None, b"", b"[", b"drift: 3", b"\xff\x00"])
def test_a_file_that_cannot_be_read_is_left_to_the_nodes(content, tmp_path):
    if content is not None:
        (tmp_path / "car.yaml").write_bytes(content)
    assert not describes_simulated_car(str(tmp_path / "car.yaml"))


def test_without_a_planner_rviz_has_no_map_and_no_tool_for_goals():
    configure = runpy.run_path(str(MODULE))["rviz_configuration"]
    view = yaml.safe_load(configure(MODULE.parents[3] / "config/govnav.rviz", "f1tenth", "", planner=False))
    displays, tools = (view["Visualization Manager"][key] for key in ("Displays", "Tools"))
    shown = "returns", "too_high", "too_low", "no_ground", "markers"
    assert [each["Topic"]["Value"] for each in displays] == [f"governor_node/{name}" for name in shown]
    assert not any("Topic" in each for each in tools)


def test_rviz_starts_in_the_frame_that_was_asked_for_which_takes_no_namespace():
    configure = runpy.run_path(str(MODULE))["rviz_configuration"]
    for frame, fixed in ("", "car1/govnav_world"), ("map", "map"):
        view = yaml.safe_load(configure(MODULE.parents[3] / "config/govnav.rviz", "f1tenth", "car1", frame=frame))
        assert view["Visualization Manager"]["Global Options"]["Fixed Frame"] == fixed
