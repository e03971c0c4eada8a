"""Whether everything that the nodes import is there, and loads."""

from __future__ import annotations

import importlib
from collections.abc import Iterator

from govnav.files import describe
from govnav_tools.doctor.survey import Finding

PYTHON = ("numba", "scipy.linalg", "osqp", "clarabel", "cvxpy", "rosbags")
ROS = ("rclpy", "tf2_ros")
MESSAGES = {
    "govnav_msgs": "Odometry",
    "ackermann_msgs": "AckermannDriveStamped",
    "bond": "Status",
    "diagnostic_msgs": "DiagnosticArray",
    "nav2_msgs": "SpeedLimit",
    "nav_msgs": "Odometry",
    "sensor_msgs": "LaserScan",
    "visualization_msgs": "Marker",
}


def check_packages() -> Iterator[Finding]:
    """Name each package that cannot be used. A message's compiled part is loaded too, which an import does not do."""
    for name in (*PYTHON, *ROS, *MESSAGES):
        try:
            if name in MESSAGES:
                kind = getattr(importlib.import_module(f"{name}.msg"), MESSAGES[name])
                type(kind).__import_type_support__()
            else:
                importlib.import_module(name)
        except Exception as error:  # A package that does not suit its neighbours raises anything.
            yield Finding(
                "package",
                f"{name} cannot be loaded ({describe(error)}): install govnav, then '. scripts/activate'",
            )
            if name == "rclpy":
                return
