"""The launch files under `ros2 launch`. The wheels that CI uses lack it, so source a ROS install to run these."""

import contextlib
import json
import math
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
import yaml

pytestmark = pytest.mark.skipif(shutil.which("ros2") is None, reason="needs the ros2 command of a ROS install")

CHECKOUT = Path(__file__).resolve().parents[2]
PATIENCE = 600  # s, which includes compiling


@pytest.fixture(autouse=True)
def _private_network(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", "18")
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")


@contextlib.contextmanager
def running(log, *arguments):
    """Run a `ros2` command, end it as Ctrl-C would, and check that it leaves no process behind."""
    with log.open("w") as output:
        process = subprocess.Popen(["ros2", *arguments], stdout=output, stderr=output, start_new_session=True)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGINT)
        process.wait(60)
        print(log.read_text())
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


def launching(folder, name, *arguments):
    return running(folder / "launch.log", "launch", "govnav_bringup", f"{name}.launch.py", *arguments)


def wait_for(log, text):
    deadline = time.monotonic() + PATIENCE
    while text not in (written := log.read_text()):
        assert time.monotonic() < deadline and "process has died" not in written
        time.sleep(0.2)


def ros2(*arguments):
    return subprocess.run(["ros2", *arguments], capture_output=True, text=True, timeout=PATIENCE, check=True).stdout


def assert_drives_to(folder, namespace, x, y):
    wait_for(folder / "launch.log", "governor_node]: no_plan")
    goal = {"pose": {"header": {"frame_id": "map"}, "pose": {"position": {"x": x, "y": y}}}}
    answer = ros2(
        "action", "send_goal", f"{namespace}/navigate_to_pose", "nav2_msgs/action/NavigateToPose", json.dumps(goal)
    )
    assert "SUCCEEDED" in answer
    field = ("--once", "--no-daemon", "--no-lost-messages", "--field", "pose.pose.position")
    seen = next(yaml.safe_load_all(ros2("topic", "echo", *field, f"{namespace}/odom", "nav_msgs/msg/Odometry")))
    assert math.dist((seen["x"], seen["y"]), (x, y)) < 0.15


def test_sim_reaches_a_goal_from_the_command_line(tmp_path):
    with launching(tmp_path, "sim", "map:=rooms", "use_sim_time:=true"):
        assert_drives_to(tmp_path, "", 6.0, 4.5)


def test_robot_reaches_a_goal_in_a_namespace_with_a_preset_and_a_prior_map(tmp_path):
    car = ("-r", "__ns:=/blue", "-p", "world:=rooms", "-p", "vehicle:=f1tenth_stock", "-p", "use_sim_time:=true")
    arguments = ("namespace:=blue", "params_file:=f1tenth_stock", f"map:={CHECKOUT}/maps/rooms.yaml")
    with (
        running(tmp_path / "car.log", "run", "govnav_sim", "sim_node", "--ros-args", *car),
        launching(tmp_path, "robot", *arguments, "use_sim_time:=true"),
    ):
        assert_drives_to(tmp_path, "/blue", 6.0, 4.5)


def test_sim_with_a_goal_ends_by_itself_and_leaves_a_run(tmp_path):
    arguments = ("map:=hall", "start:=3, 13, 0", "goal:=6 13", f"out:={tmp_path}/run", "use_sim_time:=true")
    with launching(tmp_path, "sim", *arguments) as process:
        assert process.wait(PATIENCE) == 0
    assert json.loads((tmp_path / "run" / "result.json").read_text())["outcome"] == "reached"


@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("robot", "params_file:=missing.yaml", "neither a file nor a preset"),
        ("robot", "vehicle:=f1tent", "did you mean 'f1tenth'"),
        ("robot", "law:=path", "make a vehicle file with `govnav calibrate`"),
        ("guard", "steer:=false", "make a vehicle file with `govnav calibrate`"),
        ("sim", "rviz:=maybe", "rviz must be true or false"),
        ("sim", "start:=1 2", "start takes the numbers X Y YAW"),
        ("gazebo", "known_map:=true", "known_map needs map"),
    ],
)
def test_bad_input_ends_the_launch_with_its_cause(tmp_path, name, argument, cause):
    with launching(tmp_path, name, argument) as process:
        assert process.wait(PATIENCE) != 0
    assert cause in (tmp_path / "launch.log").read_text()
