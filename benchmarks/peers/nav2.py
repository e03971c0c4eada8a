"""Nav2's servers as child processes, wherever ROS finds them."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

TRACKERS = {
    "pursuit": "nav2_regulated_pure_pursuit_controller",
    "mppi": "nav2_mppi_controller",
}
SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "velocity_smoother": "nav2_velocity_smoother",
    "bt_navigator": "nav2_bt_navigator",
}
"""Each node's package, in the order in which they are activated."""
DRIVE_TOPIC = "cmd_vel_smoothed"
HERE = Path(__file__).parent


def missing_packages() -> list[str]:
    """Return those of Nav2's packages that are needed and not installed."""
    from ament_index_python import get_packages_with_prefixes

    return sorted({*SERVERS.values(), *TRACKERS.values(), "nav2_smac_planner"} - set(get_packages_with_prefixes()))


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: copy.copy(value)}
    return flat


def settings(tracker: str, changes: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """Return each node's parameters. A change is written `NODE.KEY=YAML`, where NODE may be cut short."""
    content = yaml.safe_load((HERE / "nav2.yaml").read_text())
    content["controller_server"] |= content[tracker]
    content["bt_navigator"]["default_nav_to_pose_bt_xml"] = str(HERE / "nav2_tree.xml")
    nodes = {name: _flatten(values) for name, values in content.items() if name not in TRACKERS}
    for change in changes:
        (node, _, key), value = change.partition("=")[0].partition("."), yaml.safe_load(change.partition("=")[2])
        next(values for name, values in nodes.items() if name.startswith(node))[key] = value
    return nodes


def commands(nodes: Mapping[str, Mapping[str, Any]], folder: Path) -> dict[str, list[str]]:
    """Write the parameters into a folder, and return the command that runs each server."""
    from ament_index_python import get_package_prefix

    # No lifecycle manager is at the other end of the bonds.
    content = {
        f"/{name}": {"ros__parameters": {**values, "bond_heartbeat_period": 0.0}} for name, values in nodes.items()
    }
    (path := folder / "nav2.yaml").write_text(yaml.safe_dump(content))
    arguments = ["--ros-args", "--params-file", str(path)]
    return {
        name: [f"{get_package_prefix(package)}/lib/{package}/{name}", *arguments] for name, package in SERVERS.items()
    }
