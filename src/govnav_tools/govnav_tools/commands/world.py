"""`govnav world` and `govnav model`: files for Gazebo."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_tools.commands.run_options import VehicleOption

OutOption = Annotated[Path, typer.Option("--out", metavar="FILE.sdf", help="The file to write.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace a file that govnav wrote earlier.")]

_SDF = r'<\?xml version="1.0"\?>\n<sdf version="[\d.]+">\n  <(world name="govnav"|model name="car")>'
_IN_GAZEBO = "with the sensors that it has in Gazebo"


def world(
    map_name: Annotated[
        str, typer.Argument(metavar="MAP.yaml", help="A map_server file, or the name of a built-in map.")
    ],
    out: OutOption,
    vehicle: VehicleOption = "f1tenth",
    force: ForceOption = False,
) -> None:
    """Turn a map into a Gazebo world, with its heights, and walls that are high enough for the vehicle's lidars."""
    from govnav.mapping.map_file import load_map
    from govnav_sim.shipped import find_case
    from govnav_sim.terrain_file import load_heights
    from govnav_tools.gazebo.world import wall_height, world_sdf

    is_name = map_name.isidentifier() and not Path(map_name).is_file()
    path = find_case(map_name).map if is_name else Path(map_name).expanduser()
    grid, car = load_map(path), load_vehicle(vehicle)
    _check(out, [path, vehicle], _SDF, force)
    _write(out, world_sdf(grid, wall_height(car), load_heights(path)))


def model(
    out: OutOption,
    vehicle: VehicleOption = "f1tenth",
    force: ForceOption = False,
    vehicle_out: Annotated[
        Path | None, typer.Option(metavar="FILE.yaml", help="Also write a vehicle file that describes the model.")
    ] = None,
    bridge_out: Annotated[
        Path | None, typer.Option(metavar="FILE.yaml", help="Also write ros_gz_bridge's configuration for the model.")
    ] = None,
) -> None:
    """Write a vehicle's Gazebo model."""
    from govnav_tools.gazebo.car import car_sdf
    from govnav_tools.gazebo.sensors import BRIDGE_HEADING, bridge_yaml
    from govnav_tools.gazebo.vehicle import in_gazebo

    car = load_vehicle(vehicle)
    _check(out, [vehicle], _SDF, force)
    if vehicle_out is not None:
        _check(vehicle_out, [vehicle], f"# .* {_IN_GAZEBO}\n", force)
        if os.path.realpath(vehicle_out) == os.path.realpath(out):
            raise InputError(f"--out and --vehicle-out are both {out}")
    if bridge_out is not None:
        _check(bridge_out, [vehicle], re.escape(BRIDGE_HEADING), force)
        if os.path.realpath(bridge_out) in map(os.path.realpath, (out, vehicle_out or out)):
            raise InputError(f"--bridge-out and another output are both {bridge_out}")
    _write(out, car_sdf(car))
    if bridge_out is not None:
        _write(bridge_out, bridge_yaml(car))
    if vehicle_out is not None:
        save_vehicle(in_gazebo(car), vehicle_out, f"{Path(vehicle).name!a} {_IN_GAZEBO}")


def _check(path: Path, inputs: list[str | Path], beginning: str, force: bool) -> None:
    """Raise `InputError` unless the file is new, or is with `force` earlier output, which has this `beginning`."""
    from govnav.outputs import begins_with, refuse_to_replace

    refuse_to_replace([path], inputs, lambda path: begins_with(path, beginning))
    if path.exists() and not force:
        raise InputError(f"{path} exists: choose another name, or replace it with --force")


def _write(path: Path, text: str) -> None:
    write_atomically(path, text)
    typer.echo(f"Wrote {path}")
