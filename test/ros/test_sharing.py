"""What nodes do differently because they share a process. test_faults.py has the loss of each process."""

import json
import re
import signal
import subprocess
import time

import pytest

from govnav.geometry import Pose
from govnav.vehicle_file import change_vehicle, load_vehicle, save_vehicle
from govnav_ros.errands import Ending
from govnav_ros.parameter_file import given_parameters
from govnav_ros.results import Codes, fill_result
from govnav_ros.understudy import LASTING
from govnav_sim.ros.processes import node_command
from ros.rig import ROOT, Rig, room, started


def test_a_file_from_before_the_watchdog_still_has_it_brake_the_car_on_the_controllers_topic(tmp_path):
    """With scan matching, which only a shared process hands over directly, and under the cartesian law."""
    drift = {"distance": 0.02, "heading": 0.01, "matched_position": 0.002, "matched_heading": 0.001}
    save_vehicle(change_vehicle(load_vehicle(), odometry={"scan_matching": True}, drift=drift), tmp_path / "car.yaml")
    told = {"vehicle": str(tmp_path / "car.yaml"), "drive_topic": "motor", "law": "cartesian"}
    names = "ackermann_fl_controller", "governor_node", "odometry_node", "planner_node"
    sections = {"/**": {"bound": "lyapunov"}} | dict.fromkeys(names, told)
    (file := tmp_path / "params.yaml").write_text(json.dumps({k: {"ros__parameters": v} for k, v in sections.items()}))
    with Rig(tmp_path, room(), Pose(-6.0, 3.0, 0.0), true_vehicle=load_vehicle(), **told) as rig:
        rig.parameters, rig.config = {"use_sim_time": True}, file
        rig.start().wait_until_ready().navigate(5.0, 3.0)
        rig.run_until(lambda: rig.speed > 0.5 and "scans_matched" in rig.reported, 20)

        def listeners(topic):
            return {each.node_name for each in rig.node.get_subscriptions_info_by_topic(topic)} - {"rig"}

        rig.await_graph(lambda: listeners("/scan") == {"odometry_node", "planner_node"})
        assert listeners("/reference") == {"watchdog_node"}
        rig.signal("control_nodes", signal.SIGKILL)
        rig.run_until(lambda: "controller_stale" in rig.reported and rig.simulator.plant.at_rest, 4)


def test_a_command_line_overrides_a_files_common_section_but_not_a_later_one(tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text("/**: {ros__parameters: {law: path, output: twist}}\ncar/a: {ros__parameters: {law: cartesian}}")
    arguments = ["--ros-args", "--params-file", str(file), "-p", "law:=path", "-p", "vehicle:=x"]
    assert given_parameters(arguments, "/car", "a") == {"law": "cartesian", "output": "twist", "vehicle": None}
    assert given_parameters(arguments, "/", "a") == {"law": None, "output": "twist", "vehicle": None}


def test_one_name_for_several_nodes_is_refused():
    command = [*node_command("control_nodes", {}), "-r", "__node:=govnav"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 2 and "cannot give them all one name" in ended.stderr


@pytest.mark.parametrize("executable", ["ackermann_fl_controller", "gazebo_adapter"])
def test_ctrl_c_ends_a_process_cleanly_however_often_it_comes(executable):
    with started(node_command(executable, {}), "waiting for") as child:
        while child.poll() is None:
            child.send_signal(signal.SIGINT)
            time.sleep(0.002)
    assert child.returncode == 0


def test_the_governor_would_answer_for_each_action_that_drives_with_a_code_that_the_planner_uses():
    class Result:
        error_code = 0

    sources = "".join(path.read_text() for path in ROOT.glob("src/govnav_ros/govnav_ros/*.py"))
    served = re.findall(r'drives\.serve\("\w*", (\w+), ', sources)
    assert len(served) >= 10 and {kind for kind, _ in LASTING.values()} >= {*served}
    codes = {fill_result(Result(), Ending.ABANDONED, "", each).error_code for each in Codes}
    assert {code for _, code in LASTING.values()} == codes
