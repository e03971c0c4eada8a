"""`govnav up`: govnav's nodes, without `ros2 launch`."""

from __future__ import annotations

import importlib.util
import json
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from govnav.errors import InputError
from govnav.vehicle_file import save_vehicle
from govnav_sim.grades import Grade
from govnav_tools.commands.parameters import Config, Namespace, Parameters, check_namespace, read_parameters, split

if TYPE_CHECKING:
    from govnav_sim.ros.settings import SimSettings


def up(
    config: Config = None,
    parameter: Parameters = None,
    namespace: Namespace = "",
    sim: Annotated[bool, typer.Option("--sim", help="Also start the simulator, and drive to its goal.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="With --sim, the run's folder.")] = None,
    sensors: Annotated[
        Grade | None, typer.Option(metavar="GRADE", help="With --sim, a grade of sensors, as for `govnav sim`.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for a bag and a report of the drive.")
    ] = None,
) -> None:
    """Run the odometer, planner, governor, bound server and controller as ROS 2 nodes, until Ctrl-C.

    A process that dies is started again. With --sim, exits 0 at the goal or the end of the route, and otherwise 1.
    """
    from govnav_ros.route_source import LAUNCH_FOLDER
    from govnav_sim.ros.processes import RECORDER, SIMULATOR, STACK, node_command
    from govnav_sim.ros.supervisor import become_supervisor

    overrides = dict(map(split, parameter or ()))
    if out is not None and not sim:
        raise InputError("--out needs --sim")
    if sensors is not None:
        overrides["sensors"] = sensors.value
    check_namespace(namespace)
    if sim:
        overrides = {"demo": "true", **({"out": json.dumps(str(out), ensure_ascii=False)} if out else {}), **overrides}
    if record is not None:
        overrides["record"] = json.dumps(str(record), ensure_ascii=False)
    settings, recording = _check(config, overrides, namespace, sim)
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{severity}] [{name}]: {message}")
    names = (*STACK, *[SIMULATOR] * sim, *[RECORDER] * recording)

    typer.echo(f"Starting {', '.join(names)}. Without `govnav prepare`, the first start takes minutes.")
    with tempfile.TemporaryDirectory(prefix="govnav_") as folder:  # Once it has started, the supervisor removes this.
        os.environ[LAUNCH_FOLDER] = folder
        if settings.sensors is not Grade.STATED:
            save_vehicle(settings.load_vehicle(), graded := Path(folder, "vehicle.yaml"))
            overrides["vehicle"] = json.dumps(str(graded), ensure_ascii=False)
        commands = {name: node_command(name, overrides, config, namespace) for name in names}
        become_supervisor(commands, Path(folder), out and out / "report.html")


def _check(config: Path | None, overrides: dict[str, str], namespace: str, sim: bool) -> tuple[SimSettings, bool]:
    """Find bad input once, here, instead of in every node. Return the settings, and whether to record."""
    from govnav.mapping.map_file import load_map
    from govnav_ros.network import read_peers
    from govnav_ros.parameter_file import require_vehicle
    from govnav_ros.route_source import launch_route
    from govnav_ros.settings import PlannerSettings
    from govnav_sim.ros.settings import RecorderSettings, SimSettings
    from govnav_sim.simulator import check_start
    from govnav_sim.world import World

    values = read_parameters(config, overrides, namespace)
    planner = PlannerSettings.parse(values)
    drift = planner.load_vehicle().drift
    read_peers(planner.peers)
    if planner.map:
        load_map(planner.map)
    launch_route(planner, lambda _: None)
    settings = SimSettings.parse(values)
    if settings.sensors is not Grade.STATED and not sim:
        raise InputError("--sensors needs --sim")
    if sim:
        case = settings.case()
        check_start(World(load_map(case.map)), planner.load_vehicle(), case.start)
    for module in ("rclpy", "govnav_msgs"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"ROS's {module} is not found; in a checkout, run scripts/setup and '. scripts/activate'")
    if (recorder := RecorderSettings.parse(values)).record:
        if sim and settings.out and Path(settings.out).resolve() == Path(recorder.record).expanduser().resolve():
            raise InputError("the simulated run would replace the recording: give --out and --record a folder each")
        recorder.prepare_folder()
    if sim and settings.out:
        settings.prepare_out()
    if not sim:
        require_vehicle(values, named="vehicle" in overrides)
    if not sim and drift.distance == drift.heading == 0:
        typer.echo(
            f"warning: the vehicle '{planner.vehicle}' is a simulated car, whose odometry never drifts. For a real "
            "one, make a vehicle file with `govnav calibrate`, and pass it as -p vehicle:=FILE",
            err=True,
        )
    return settings, bool(recorder.record)
