"""`govnav doctor` as a process, beside a car with one fault of each kind, and beside a sound one."""

import subprocess
import sys
import time

import pytest
from ackermann_msgs.msg import AckermannDriveStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from govnav.geometry import Pose
from govnav.vehicle_file import parse_vehicle, save_vehicle
from govnav_ros.convert import header
from govnav_ros.inbox import latched
from govnav_tools.doctor import packages
from govnav_tools.doctor.findings import CAR_NODES, diagnose
from govnav_tools.doctor.survey import Endpoint, Survey, Topic
from perception.terrains import CARS, TALL
from ros.rig import Rig, room


def consult(rig, step, *arguments):
    command = [sys.executable, "-m", "govnav_tools.cli", "doctor", "--seconds", "2", *arguments]
    with subprocess.Popen(command, env=rig.environment, stdout=subprocess.PIPE, text=True) as doctor:
        while doctor.poll() is None:
            step()
            time.sleep(0.02)
        return doctor.returncode, doctor.stdout.read()


def test_a_sound_system_has_no_problem(tmp_path):
    with Rig(tmp_path, room(), Pose(3.0, 0.0, 0.0), namespace="car") as rig:
        rig.start().wait_until_ready()
        status, text = consult(rig, rig.step, "--namespace", "car")
    assert (status, text.splitlines()[-1]) == (0, "No problems found."), text
    assert "not running" not in text


def test_each_fault_of_a_car_is_named(tmp_path):
    with Rig(tmp_path, room(), Pose(3.0, 0.0, 0.0), car=lambda *_: None) as rig:
        node = rig.node
        scans, odometry = node.create_publisher(LaserScan, "scan", 1), node.create_publisher(Odometry, "vesc/odom", 1)
        node.create_publisher(AckermannDriveStamped, "drive", 1)
        node.create_subscription(AckermannDriveStamped, "drive", print, latched())

        def step():
            time.sleep(0.08)
            scans.publish(LaserScan(header=header(time.time() - 30, "laser")))
            odometry.publish(Odometry())

        status, text = consult(rig, step)
    assert status == 1
    for expected in (
        "set odom_topic to one of /vesc/odom",
        "s old: check use_sim_time",
        "Hz, and lidar.rate is 40",
        "no transform joins 'laser'",
        "rig publishes on /drive too",
        "qos: rig takes only transient-local",
        "6 problems found.",
    ):
        assert expected in text, text


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({}, "set output to twist"),
        ({"use_sim_time": True}, "/clock is silent"),
        ({}, "bound_server is not running"),
        ({}, "planner_node runs 2 times"),
        ({}, "the nodes disagree on law"),
        ({}, "'base_link' has several parents"),
        ({}, "planner_server publishes on /plan"),
    ],
)
def test_what_is_wrong_between_nodes(values, expected):
    topics = {key: Topic(f"/{key}") for key in ("odom", "scan", "drive", "plan", "clock")}
    topics["drive"].subscriptions.append(Endpoint("motor", "geometry_msgs/msg/Twist"))
    topics["plan"].publishers += [Endpoint(name, "nav_msgs/msg/Path") for name in ("planner_node", "planner_server")]
    parameters = {"governor_node": {"law": "path"}, "planner_node": {"law": "cartesian"}}
    survey = Survey(["planner_node", *parameters], parameters, topics, parents={"base_link": {"odom", "map"}})
    assert any(expected in finding.text for finding in diagnose(survey, values) if finding.problem)


@pytest.mark.parametrize("nodes", [["guard_node", "watchdog_node"], [*CAR_NODES, "bound_server"]])
def test_a_watchdog_is_no_problem_beside_the_guard_or_beside_managed_nodes(nodes):
    topics = {key: Topic(f"/{key}") for key in ("odom", "scan", "drive", "plan", "clock")}
    topics["drive"].publishers += [Endpoint(name, "") for name in (nodes[0], "watchdog_node")]
    parameters = {name: {"autostart": name == "watchdog_node"} for name in nodes if name in CAR_NODES}
    found = {each.name for each in diagnose(Survey(nodes, parameters, topics), {}) if each.problem}
    assert not found & {"nodes", "parameters", "second_publisher"}


def test_each_sensor_of_the_vehicle_file_is_checked(tmp_path):
    lidars = [CARS[name].lidar.model_dump(exclude_unset=True) for name in ("rings", "camera")]
    save_vehicle(parse_vehicle(TALL.model_dump() | {"other_lidars": lidars}), tmp_path / "car.yaml")
    topics = {key: Topic(f"/{key}") for key in ("odom", "scan", "scan_2", "scan_3", "drive", "plan", "clock")}
    cloud, slow = "sensor_msgs/msg/PointCloud2", [0.0, 0.25, 0.5, 0.75]
    topics["scan"].publishers.append(Endpoint("driver", cloud))
    topics["odom"].publishers.append(Endpoint("driver", "livox_ros_driver2/msg/CustomMsg"))
    topics["scan_2"] = Topic(
        "/scan_2", [Endpoint("driver", cloud)], [], [t + 900 for t in slow], slow, "roof", "a cloud has no return"
    )
    survey = Survey([], {}, topics, others=dict.fromkeys(("/scan_2", "/depth", "/governor_node/returns"), cloud))
    text = "\n".join(each.text for each in diagnose(survey, {"vehicle": str(tmp_path / "car.yaml")}) if each.problem)
    for expected in (
        "LaserScan: lidar.rows is over 1",
        "4.0 Hz, and other_lidars.0.rate is 10",
        "set xfer_format to 0",
        "needs timestamp_mode",
        "on /scan_2, a cloud has no return",
        "no transform joins 'roof'",
        "set other_scan_topics to one of /depth\n",
    ):
        assert expected in text, text


def test_a_package_that_does_not_load_is_named(monkeypatch):
    assert list(packages.check_packages()) == []
    monkeypatch.setitem(sys.modules, "nav2_msgs.msg", None)
    [finding] = packages.check_packages()
    assert finding.text.startswith("nav2_msgs cannot be loaded")
