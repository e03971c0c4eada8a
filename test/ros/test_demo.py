"""`make demo` and `govnav up`, on the system clock, as a user runs them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from govnav_sim.ros.processes import SIMULATOR, STACK
from govnav_sim.shipped import find_case
from ros.rig import ROOT, started

UP = [sys.executable, "-m", "govnav_tools.cli", "up"]


def commands_in(session):
    """Return the command line of each living process of this session."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, _, its_session = stat.read_text().rpartition(")")[2].split()[:4]
            if int(its_session) == session and state != "Z":
                found.append((stat.parent / "cmdline").read_text().replace("\0", " "))
    return found


def demo(out):
    # The environment is the one that these tests run in, so it is not set up again.
    return ["make", "--assume-old=setup", "demo", f"OUT={out}"]


def test_make_demo_reaches_the_goal_in_two_processes_and_leaves_none(tmp_path):
    with started(demo(tmp_path), "driving to") as process:
        running = commands_in(process.pid)
        output = process.communicate(timeout=600)[0]
        assert (process.returncode, "Traceback" in output) == (0, False), output[-5000:]
        assert not commands_in(process.pid)
    assert "odometry_stale" not in output.partition("reached: at rest")[2]
    assert all(sum(f".{name} " in command for command in running) == 1 for name in (*STACK, SIMULATOR))
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["outcome"], result["least_clearance"] > 0, result["zones_checked"] > 50) == ("reached", True, True)
    assert 0 < result["seconds_by_reason"]["driving"] < result["time"]
    trajectory, case = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1), find_case("corridor")
    assert tuple(trajectory[0, 1:4]) == pytest.approx(case.start)
    assert np.hypot(*(trajectory[-1, 1:3] - (case.goal.x, case.goal.y))) <= 0.15
    assert trajectory[-1, 5] == 0
    assert "<html" in (tmp_path / "report.html").read_text()


def test_ctrl_c_in_the_middle_of_the_demo_leaves_no_process_and_no_traceback(tmp_path):
    with started(demo(tmp_path), "[governor_node]: driving") as process:
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate(timeout=60)[0]
        assert not commands_in(process.pid)
    assert process.returncode != 0
    assert "Traceback" not in output
    assert json.loads((tmp_path / "result.json").read_text())["text"] == "interrupted"


def test_without_a_car_the_log_says_what_is_missing_and_killing_up_takes_the_nodes_along():
    command = [*UP, "--config", "config/f1tenth_gym_ros.yaml", "--namespace", "a"]
    with started(command, "waiting for recent odometry on /a/ego_racecar/odom: nothing has come") as process:
        process.kill()
        process.communicate(timeout=60)
        deadline = time.monotonic() + 60
        while commands_in(process.pid):
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--config", "missing.yaml"], "missing.yaml"),
        (["--config", "src/govnav/govnav/vehicles/f1tenth.yaml"], "not a ROS parameter file"),
        (["-p", "vehicel:=f1tenth"], "did you mean 'vehicle'"),
        (["-p", "vehicle:=tank"], "tank"),
        (["-p", "output:=morse"], "parameter output is 'morse'"),
        (["-p", "scan_topic:=my scan"], "scan_topic"),
        (["-p", "law"], "NAME:=VALUE"),
        (["--namespace", "1/x"], "not a ROS namespace"),
        (["--sensors", "vesc"], "--sensors needs --sim"),
        (["--sim", "-p", "sensors:=vsec"], "parameter sensors is 'vsec'"),
        (["--record", "README.md"], "it is a file"),
        (["--out", "x"], "--out needs --sim"),
        (["--sim", "-p", "world:=coridor"], "did you mean 'corridor'"),
        (["--sim", "-p", "start:=[1.0,2.0]"], "parameter start"),
        (["--sim", "-p", "start:=[-9.0,2.0,0.0]"], "the start"),
        (["-p", "map:=missing.yaml"], "missing.yaml"),
        (["-p", "peers:=10.0.0.300"], "the peer '10.0.0.300'"),
        ([], "no vehicle is given: measure the car"),
        (["--config", "config/ros2_control.yaml"], "is a simulated car: measure the car"),
        (["--sim", "--out", "x", "--record", "./x"], "a folder each"),
    ],
)
def test_bad_input_is_one_line_and_starts_nothing(arguments, cause, capsys, monkeypatch):
    from govnav_tools.cli import main

    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(os, "execv", None)
    with pytest.raises(SystemExit) as exit_:
        main(["up", *arguments])
    (line,) = capsys.readouterr().err.splitlines()
    assert exit_.value.code == 2
    assert cause in line


@pytest.mark.parametrize("option", ["--out", "--record"])
@pytest.mark.parametrize("kept", ["bag/drive.db3", "report.html"])
def test_a_folder_with_a_recording_or_with_someones_files_is_not_written_to(option, kept, tmp_path, capsys):
    from govnav_tools.cli import main

    (tmp_path / kept).parent.mkdir(exist_ok=True)
    (tmp_path / kept).write_text("precious")
    with pytest.raises(SystemExit, match="2"):
        main(["up", "--sim", option, str(tmp_path)])
    assert str(tmp_path) in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["precious"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/**:\n  ros__parameters: {autostart: 7}", "parameter autostart is 7"),
        ("/**:\n\tros__parameters: {autostart: true}", "tabs"),
        ("car:\n  ros__parameters: {keep_out: pond.yaml}", "matches no node"),
    ],
)
def test_a_node_alone_reports_bad_input_in_one_line(text, cause, tmp_path):
    (tmp_path / "params.yaml").write_text(text)
    command = [sys.executable, "-m", "govnav_ros.bound_server", "--ros-args", "--params-file", "params.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line.startswith("error: "), cause in line) == (2, True, True)
