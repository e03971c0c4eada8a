import sys
from pathlib import Path

import pytest

from govnav.errors import InputError
from govnav_ros.parameter_file import main, read_sections, resolve

CONFIG = Path(__file__).parents[2] / "config"


def write(folder, *sections):
    """Write a file of (pattern, parameters) pairs."""
    path = folder / "params.yaml"
    path.write_text("".join(f"{pattern}:\n  ros__parameters: {{{values}}}\n" for pattern, values in sections))
    return path


@pytest.mark.parametrize(
    ("pattern", "values", "namespace", "cause"),
    [
        ("govnav", "vehicle: mine.yaml", "", "'/govnav' matches no node, so it would be ignored; did you mean '/**'"),
        ("navigation", "drive_topic: motor", "", "matches no node"),
        ("governer_node", "transform_timeout: 2", "", "did you mean '/governor_node'"),
        ("planner_node", "keep_out: pond.yaml", "red", "did you mean '/red/planner_node'"),
        ("/red/**", "keep_out: pond.yaml", "", "matches no node"),
        ("/*", "keep_out: pond.yaml", "red", "matches no node"),
        ("local_costmap", "keep_out: pond.yaml, width: 3", "", "matches no node"),
        ("odometry_node", "keep_out: pond.yaml", "", "keep_out, which odometry_node does not take"),
        ("/**", "keepout: pond.yaml", "", "did you mean 'keep_out'"),
        ("governor_node", "vehicle: mine.yaml", "", "different vehicles"),
    ],
)
def test_what_ros_would_ignore_is_refused(tmp_path, pattern, values, namespace, cause):
    with pytest.raises(InputError) as error:
        resolve(write(tmp_path, (pattern, values)), namespace, {})
    assert cause in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/**:\n\tros__parameters:\n\t\tlaw: path\n", "line 2.*tabs"),
        ("/**:\n  ros_parameters:\n    law: path\n", "not a ROS parameter file"),
        ("/**:\n  ros__parameters:\n    other_scan_topics: [rear, 2]\n", "same type"),
        ("ros__parameters:\n  law: path\n", "not a ROS parameter file"),
    ],
)
def test_what_ros_cannot_read_is_refused(tmp_path, text, cause):
    (path := tmp_path / "params.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        resolve(path, "", {})


@pytest.mark.parametrize(
    ("pattern", "values", "name"),
    [
        ("governor_node", "keep_out: pond.yaml", "guard_node"),
        ("guard_node", "steer: false", "collision_monitor"),
        ("guard_node", "drive_topic: motor", "guard_node"),
    ],
)
def test_what_would_miss_the_guard_or_its_watchdog_is_refused(tmp_path, pattern, values, name):
    with pytest.raises(InputError, match=f"{values.partition(':')[0]} would miss the guard"):
        resolve(write(tmp_path, (pattern, values)), "", {}, name)
    assert len(resolve(write(tmp_path, ("/**", values)), "", {}, name)) == 1


def test_a_node_can_read_the_lists_that_ros2_launch_writes(tmp_path):
    path = write(tmp_path, ("/**", "start: !!python/tuple [1.0, 2.0]"))
    assert read_sections(path) == {"/**": {"start": ["1.0", "2.0"]}}


def test_other_packages_and_other_cars_may_share_the_file(tmp_path):
    path = write(
        tmp_path,
        ("/**/amcl", "scan_topic: scan, max_particles: 500"),
        ("lifecycle_manager", "autostart: true"),
        ("planner_server", "use_sim_time: false"),
        ("/blue/**", "vehicle: blue.yaml"),
        ("/red/*", "vehicle: red.yaml, law: cartesian"),
    )
    path.write_text(path.read_text() + "red:\n  governor_node:\n    ros__parameters: {bound: lyapunov}\n")
    assert resolve(path, "red", {"law": "path"}) == {"vehicle": "red.yaml", "law": "path", "bound": "lyapunov"}


@pytest.mark.parametrize(
    ("arguments", "vehicle"),
    [
        ([], "f1tenth"),
        (["--real"], None),
        (["--real", "--use_sim_time=true"], None),
        (["--real", f"--params_file={CONFIG}/f1tenth_stock.yaml"], None),
        (["--real", f"--params_file={CONFIG}/f1tenth_stock.yaml", "--vehicle=mine.yaml"], "mine.yaml"),
        (["--real", f"--params_file={CONFIG}/golf_cart.yaml", "--use_sim_time=true"], "golf_cart"),
        (["--real", f"--params_file={CONFIG}/f1tenth_gym_ros.yaml"], "f1tenth_gym"),
    ],
)
def test_a_real_car_is_not_launched_as_a_simulated_one_by_default(arguments, vehicle, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["check_parameters", *arguments])
    if vehicle:
        main()
        assert capsys.readouterr().out == f"{vehicle}\n"
        return
    with pytest.raises(SystemExit, match="2"):
        main()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ") and "govnav calibrate" in line


@pytest.mark.parametrize(("word", "value"), [("yes", True), ("true", True), ("off", False), ("False", False)])
def test_switches_and_dates_mean_what_they_do_to_ros(tmp_path, word, value):
    (path := tmp_path / "a.yaml").write_text(f"/**:\n  ros__parameters: {{use_sim_time: {word}, record: 2025-03-01}}\n")
    assert resolve(path, "", {}) == {"use_sim_time": value, "record": "2025-03-01"}
