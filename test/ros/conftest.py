"""Tests of the ROS nodes. All but a few start them as real processes, which talk DDS to this computer only."""

import importlib.util
import os

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

HAS_ROS = all(importlib.util.find_spec(name) for name in ("rclpy", "govnav_msgs", "nav2_msgs"))


class _WithoutRos(pytest.Module):
    def collect(self):
        if os.environ.get("CI"):
            raise self.CollectError("ROS is missing, so its tests cannot run")
        pytest.skip("needs ROS: run scripts/setup, then '. scripts/activate'")


def pytest_pycollect_makemodule(module_path, parent):
    return None if HAS_ROS else _WithoutRos.from_parent(parent, path=module_path)


@pytest.fixture(autouse=True, scope="session")
def _logs_and_latches_in_a_temporary_folder(tmp_path_factory):
    os.environ["ROS_HOME"] = os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_home"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Show the nodes' logs with a failure."""
    report = yield
    if report.failed and (rig := getattr(item, "funcargs", {}).get("rig")):
        report.sections.append(("the nodes' logs", rig.log()[-6000:]))
    return report
