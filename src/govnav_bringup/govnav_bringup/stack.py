"""The arguments and nodes that every launch file has."""

from __future__ import annotations

import math
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_prefix, get_package_share_directory
from launch import Action, LaunchContext
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.event_handlers import OnShutdown
from launch.events.process import ProcessExited
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from govnav_bringup.presets import describes_simulated_car, rviz_configuration

BAD_INPUT = 2
"""The status with which a node exits when its parameters or files cannot be used."""


def share(*parts: str) -> Path:
    """Return the path of an installed file."""
    return Path(get_package_share_directory("govnav_bringup"), *parts)


def execute(package: str, executable: str, *arguments: str | Path) -> str:
    """Run one of govnav's commands, which have the Python packages that this process may lack. Return its output."""
    command = Path(get_package_prefix(package), "lib", package, executable)
    result = subprocess.run([command, *arguments], capture_output=True, text=True)
    if result.returncode:
        raise ValueError(result.stderr.strip())
    return result.stdout.strip()


def temporary_folder(context: LaunchContext) -> Path:
    """Return a new folder that lasts as long as the launch."""
    folder = Path(tempfile.mkdtemp(prefix="govnav_"))
    remove = OpaqueFunction(function=lambda _: shutil.rmtree(folder, ignore_errors=True))
    context.register_event_handler(OnShutdown(on_shutdown=[remove]))
    return folder


def argument(name: str, default: str, description: str) -> DeclareLaunchArgument:
    """Declare an argument."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def common_arguments(use_sim_time: str, without: tuple[str, ...] = ()) -> list[DeclareLaunchArgument]:
    """Declare the arguments of the nodes and RViz. One that is left empty keeps the value in `params_file`."""
    declared = [
        argument("vehicle", "", "A vehicle file or preset. Empty: as in params_file; a simulator then takes f1tenth."),
        argument("params_file", "", "A ROS parameter file, or the name of one in config/ without .yaml."),
        argument("namespace", "", "For all nodes, topics and actions. /tf, /clock and /diagnostics stay global."),
        argument("peers", "", "Other computers to talk to: names, IPv4 addresses or subnets, or any. Empty: none."),
        argument("use_sim_time", use_sim_time, "true to follow /clock. Empty: as in params_file, or false."),
        argument("law", "", "path or cartesian. Empty: as in params_file, or path."),
        argument("bound", "", "sdp or lyapunov. Empty: as in params_file, or sdp."),
        argument("imu_topic", "", "The IMU's topic, if the vehicle file has one. Empty: as in params_file, or imu."),
        argument("keep_out", "", "A map_server YAML file whose occupied cells the car never enters."),
        argument(
            "speed_mask", "", "A map_server YAML file; each cell takes its occupancy, in per cent, off the speed."
        ),
        argument("stay_on_map", "", "true never to enter the prior map's unknown cells."),
        argument("route", "", "A route file, or a saved route's name, to drive once the car is localized."),
        argument("laps", "", "How often to drive it as a loop; inf for no end. Empty: once, to its last point."),
        argument("autostart", "", "false to leave the nodes to a lifecycle manager."),
        argument("record", "", "A new folder for a bag and a report of the drive, written until Ctrl-C."),
        argument("rviz", "false", "true to start RViz."),
        argument("rviz_frame", "", "RViz's fixed frame, in which it sends goals. Empty: the one that govnav works in."),
    ]
    return [each for each in declared if each.name not in without]


class Launch:
    """Reads the arguments of one launch, and makes its nodes. A bad argument raises `ValueError`.

    `guard` is the name of the guard's node, in a launch that has one.
    """

    def __init__(self, context: LaunchContext, *, real: bool = False, guard: str = "") -> None:
        self._context, self._arguments = context, context.launch_configurations
        self.params_file = self._find_params_file()
        self.common: dict[str, Any] = self.given("vehicle", "law", "bound", "peers", "imu_topic")
        self.common |= {name: self.flag(name) for name in self.given("use_sim_time")}
        checked = self.given("namespace", "vehicle", "use_sim_time") | {"params_file": self.params_file or ""}
        options = [f"--{name}={value}" for name, value in (checked | {"guard": guard}).items()]
        self.vehicle = execute("govnav_ros", "check_parameters", *options, *["--real"] * real)
        """The vehicle that the nodes would use."""
        if real and describes_simulated_car(self.vehicle):
            get_logger("govnav").warning(
                f"the vehicle '{self.vehicle}' is a simulated car, whose odometry never drifts. On a real car its "
                "certificates are false: make a vehicle file with `govnav calibrate`, and pass it as vehicle:=FILE"
            )

    def text(self, name: str) -> str:
        """Return an argument as it was typed."""
        return self._arguments.get(name, "").strip()

    def given(self, *names: str) -> dict[str, str]:
        """Return those of these arguments that are not empty."""
        return {name: self.text(name) for name in names if self.text(name)}

    def flag(self, name: str) -> bool:
        """Return an argument that is true or false."""
        word = self.text(name).lower()
        if word not in ("true", "false", "1", "0"):
            raise ValueError(f"{name} must be true or false, not {self.text(name)!r}")
        return word in ("true", "1")

    def numbers(self, name: str, form: str) -> list[float]:
        """Return an argument of a form like "X Y [YAW]". It may be written with commas, and as a list."""
        try:
            values = [float(word) for word in self.text(name).strip("[]").replace(",", " ").split()]
        except ValueError:
            values = []
        most = len(form.split())
        if not (most - form.count("[") <= len(values) <= most and all(map(math.isfinite, values))):
            raise ValueError(f"{name} takes the numbers {form}, not {self.text(name)!r}")
        return values

    def node(self, package: str, executable: str, parameters: Mapping[str, Any], **options: Any) -> Node:
        """Return a node in the namespace, with `params_file`, then the common arguments, then these parameters."""
        typed = {
            name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
            for name, value in {**self.common, **parameters}.items()
        }
        return Node(
            package=package,
            executable=executable,
            namespace=self.text("namespace") or None,
            parameters=[entry for entry in (self.params_file, typed) if entry],
            output="screen",
            **options,
        )

    def restarting(self, executable: str, parameters: Mapping[str, Any], **options: Any) -> Node:
        """Return an executable of govnav_ros that starts again when it dies, unless its input was bad."""
        parameters = {**{name: self.flag(name) for name in self.given("autostart")}, **parameters}
        options |= {"respawn": True, "respawn_delay": 1.0, "on_exit": _check_exit}
        return self.node("govnav_ros", executable, parameters, **options)

    def place(self, prior_map: str) -> dict[str, Any]:
        """Return the parameters of the map and the masks."""
        place: dict[str, Any] = self.given("keep_out", "speed_mask") | ({"map": prior_map} if prior_map else {})
        return place | {name: self.flag(name) for name in self.given("stay_on_map")}

    def stack(self, prior_map: str = "") -> list[Action]:
        """Return govnav's two processes, and the recorder and RViz if they were asked for."""
        place = self.place(prior_map)
        # By this folder a planner knows that it has been started again, and does not begin the route again.
        launch = {"GOVNAV_LAUNCH_FOLDER": str(temporary_folder(self._context))}
        return [
            self.restarting("control_nodes", place),
            self.restarting("planning_nodes", place | self.given("route", "laps"), additional_env=launch),
            *self.onlookers({}, planner=True),
        ]

    def onlookers(self, recording: Mapping[str, Any], *, planner: bool) -> list[Action]:
        """Return the recorder, with these further parameters, and RViz, if they were asked for."""
        nodes = []
        if self.text("record"):
            parameters = {**recording, **self.given("record")}
            nodes.append(self.node("govnav_sim", "recorder_node", parameters, on_exit=_check_exit))
        if self.flag("rviz"):
            file = temporary_folder(self._context) / "govnav.rviz"
            template, namespace, frame = share("config", "govnav.rviz"), self.text("namespace"), self.text("rviz_frame")
            file.write_text(rviz_configuration(template, self.vehicle, namespace, frame=frame, planner=planner))
            nodes.append(self.node("rviz2", "rviz2", {}, arguments=["-d", str(file)]))
        return nodes

    def _find_params_file(self) -> Path | None:
        name = self.text("params_file")
        if not name:
            return None
        # launch_ros would only warn of a missing file, and start the car on defaults.
        for path in (Path(name).expanduser(), share("config", f"{name}.yaml")):
            if path.is_file():
                return path.resolve()
        raise ValueError(f"params_file {name!r} is neither a file nor a preset in {share('config')}")


def _check_exit(event: ProcessExited, context: LaunchContext) -> None:
    if event.returncode == BAD_INPUT and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} could not start: see its `error:` line above")
