"""ROS parameter files, checked for what ROS would refuse with a traceback, or ignore without a word."""

from __future__ import annotations

import argparse
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from govnav.errors import InputError
from govnav.files import describe, read_yaml
from govnav.vehicle_file import preset_names
from govnav_ros.settings import CarSettings, GovernorSettings, GuardSettings, PlannerSettings, Settings

Sections = dict[str, dict[str, Any]]
"""Parameters, by the pattern of the nodes that they are for."""

_KNOWN = {*GovernorSettings.model_fields, *GuardSettings.model_fields, *PlannerSettings.model_fields}
NODES: dict[str, set[str]] = {
    "governor_node": {*GovernorSettings.model_fields},
    "planner_node": {*PlannerSettings.model_fields},
    "ackermann_fl_controller": {*CarSettings.model_fields},
    "odometry_node": {*CarSettings.model_fields},
    "bound_server": {*Settings.model_fields},
    "guard_node": {*GuardSettings.model_fields},
    "watchdog_node": {*CarSettings.model_fields},
    **dict.fromkeys(("sim_node", "recorder_node", "gazebo_adapter"), _KNOWN),
}
"""The parameters that each may take."""
_CAR_NODES = list(NODES)[:4]
_VITAL = ("vehicle", "keep_out", "speed_mask", "stay_on_map", "filter_info_topics", "rear_axle_offset")
"""These protect the car, and no other package's node has them."""
_COMMON = {
    "autostart",
    "base_frame",
    "dock_backwards",
    "imu_topic",
    "laps",
    "route",
    "input",
    "input_topic",
    "command_timeout",
    "map_frame",
    "map_topic",
    "odom_topic",
    "scan_topic",
    "transform_timeout",
}
"""Nav2, slam_toolbox and other packages have these too."""

_MAKE_A_FILE = (
    "measure the car, make a vehicle file with `govnav calibrate`, and pass it as vehicle:=FILE (docs/first-drive.md)"
)


def read_sections(path: Path) -> Sections:
    """Return a file's sections, in its order, with every value as text. Raises `InputError`."""
    try:
        data = path.read_bytes()
        # ROS reads with libyaml, which forgives no tab, but any tag: `ros2 launch` writes Python's.
        content = yaml.load(data, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except OSError as error:
        raise InputError(f"cannot read the parameter file {path}: {describe(error)}") from None
    except yaml.YAMLError as error:
        line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        hint = "; indent with spaces, not tabs" if b"\t" in data else ""
        raise InputError(f"{path}{line}: not valid YAML: {getattr(error, 'problem', describe(error))}{hint}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a ROS parameter file: it has no sections")
    return _sections(path, content)


def _sections(path: Path, content: dict[Any, Any]) -> Sections:
    if "body" in content:
        raise InputError(f"{path} is not a ROS parameter file; a vehicle file goes in vehicle:=FILE")
    sections: Sections = {}
    for pattern, values in _walk(path, "", content):
        sections.setdefault(pattern, {}).update(values)
    return sections


def _walk(path: Path, pattern: str, content: dict[Any, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in content.items():
        if key == "ros__parameters" and pattern and isinstance(value, dict):
            yield pattern, value
        elif key != "ros__parameters" and isinstance(value, dict):
            yield from _walk(path, f"{pattern}/{str(key).strip('/')}", value)
        else:
            where = f"{pattern}: {key}" if pattern else key
            raise InputError(f"{path} is not a ROS parameter file: '{where}' is not under NODE: ros__parameters:")


def _matches(pattern: str, namespace: str, node: str) -> bool:
    """As in rclpy, `/*` stands for one part of a node's full name, and `/**` for any number."""
    form = re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return re.fullmatch(form, f"/{namespace.strip('/')}/{node}".replace("//", "/")) is not None


def given_parameters(arguments: Sequence[str], namespace: str, node: str) -> dict[str, Any]:
    """Return what a command line gives a node: each value of a file as text, and None for each of `-p`."""
    sections: Sections = {}
    for flag, value in pairwise(arguments):
        if flag == "--params-file":
            for pattern, section in read_sections(Path(value)).items():
                sections.setdefault(pattern, {}).update(section)
        elif flag in ("-p", "--param"):
            sections.setdefault("/**", {})[value.partition(":=")[0]] = None
    matching = (section for pattern, section in sections.items() if _matches(pattern, namespace, node))
    return {str(name): value for section in matching for name, value in section.items()}


def check_sections(path: Path, sections: Sections, namespace: str) -> None:
    """Raise `InputError` if a parameter that is meant for govnav would reach no node that takes it.

    Sections for other packages' nodes may share the file, and so may those of other cars, in other namespaces.
    """
    own = f"/{namespace.strip('/')}/"
    is_fleets = any(pattern.startswith(own) for pattern in sections)
    for pattern, values in sections.items():
        names, section = [str(name) for name in values if name != "use_sim_time"], f"{path}: the section '{pattern}'"
        if nodes := [node for node in NODES if _matches(pattern, namespace, node)]:
            for name in names:
                if name in _KNOWN and not any(name in NODES[node] for node in nodes):
                    raise InputError(f"{section} sets {name}, which {nodes[0]} does not take; put it under '/**'")
                if name not in _KNOWN and (close := difflib.get_close_matches(name, _VITAL, 1, 0.85)):
                    raise InputError(f"{section} has the unknown parameter '{name}'; did you mean '{close[0]}'?")
        elif not (is_fleets and re.match(r"/\w+/", pattern) and not pattern.startswith(own)):
            alike = difflib.get_close_matches(pattern.rpartition("/")[2], list(NODES), 1, 0.9)
            only_ours = _KNOWN.issuperset(names) and not _COMMON.issuperset(names)
            if alike or only_ours or any(name in _VITAL for name in names):
                meant = f"{own}{alike[0]}".replace("//", "/") if alike else "/**"
                raise InputError(f"{section} matches no node, so it would be ignored; did you mean '{meant}'?")


def resolve(path: Path | None, namespace: str, overrides: Mapping[str, Any], guard: str = "") -> dict[str, Any]:
    """Return what govnav's nodes get from a file and the command line, taken together. Raises `InputError`.

    `guard` is the name of the guard's node, if that is to run.
    """
    sections: Sections = {}
    if path:
        check_sections(path, read_sections(path), namespace)
        _let_ros_read(path)
        sections = _sections(path, read_yaml(path, "parameter file"))
    # ROS merges the command line into `/**`, wherever that stands in the file, and a later section wins.
    sections.setdefault("/**", {}).update(overrides)
    told: Sections = {node: {} for node in (*NODES, *filter(None, [guard]))}
    for node, values in told.items():
        for pattern, section in sections.items():
            values.update(section if _matches(pattern, namespace, node) else {})
    first, *others = _CAR_NODES
    for node in (node for node in others if told[node].get("vehicle") != told[first].get("vehicle")):
        raise InputError(f"{path} gives {first} and {node} different vehicles; name the vehicle under '/**' alone")
    merged = {name: value for values in reversed(told.values()) for name, value in values.items()}
    if guard:
        _check_guard(path, merged, told[guard], told["watchdog_node"])
        merged |= told[guard]
    if "use_sim_time" in merged:
        merged["use_sim_time"] = str(merged["use_sim_time"]).lower() in ("true", "yes", "y", "on", "1")
    return merged


def _check_guard(
    path: Path | None, meant: Mapping[str, Any], guard: Mapping[str, Any], watchdog: Mapping[str, Any]
) -> None:
    """What a file gives only to nodes that do not run would not protect the car."""
    for name in sorted(meant.keys() & NODES["guard_node"] - {*Settings.model_fields}):
        if name not in guard or (name in NODES["watchdog_node"] and watchdog.get(name) != guard[name]):
            raise InputError(f"{path}: {name} would miss the guard or its watchdog; put it under '/**' alone")


def _let_ros_read(path: Path) -> None:
    """ROS's own parser also refuses aliases, empty values and lists of mixed types. This opens no socket."""
    try:
        from rclpy.context import Context
    except ImportError:  # The caller says so.
        return
    context = Context()
    try:
        context.init(["--ros-args", "--params-file", str(path)], initialize_logging=False)
    except RuntimeError as error:
        cause = " ".join(str(error).split()).partition("Error: ")[2].partition(", at /")[0]
        raise InputError(f"{path}: ROS cannot read this file: {cause or describe(error)}") from None
    context.shutdown()


def require_vehicle(values: Mapping[str, Any], *, named: bool) -> None:
    """Raise `InputError` if a real car would be driven as a built-in one that the command line has not `named`."""
    if not (vehicle := values.get("vehicle")):
        raise InputError(f"no vehicle is given: {_MAKE_A_FILE}")
    is_simulated = vehicle == "f1tenth_gym" or values.get("use_sim_time") is True
    if vehicle in preset_names() and not (named or is_simulated):
        raise InputError(f"the parameter file's vehicle, '{vehicle}', is a simulated car: {_MAKE_A_FILE}")


def main() -> None:
    """Check a launch's parameters once, before any node does, and print its vehicle."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    for name in ("params_file", "namespace", "vehicle", "use_sim_time", "guard"):
        parser.add_argument(f"--{name}", default="")
    parser.add_argument("--real", action="store_true")
    given = parser.parse_args()
    overrides = {"vehicle": given.vehicle} if given.vehicle else {}
    if given.use_sim_time:
        overrides["use_sim_time"] = given.use_sim_time
    try:
        values = resolve(
            Path(given.params_file) if given.params_file else None, given.namespace, overrides, given.guard
        )
        if given.real:
            require_vehicle(values, named=bool(given.vehicle))
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
    print(values.get("vehicle", CarSettings.parse({}).vehicle))
