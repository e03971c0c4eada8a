"""`govnav world` and `govnav model`: files for Gazebo."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_tools.commands.run_options import VehicleOption

OutOption = Annotated[Path, typer.Option("--out", metavar="FILE.sdf", help="The file to write.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


def world(
    map_name: Annotated[str, typer.Argument(metavar="MAP.yaml", help="A map_server file, or a shipped map's name.")],
    out: OutOption,
    vehicle: VehicleOption = "f1tenth",
    force: ForceOption = False,
) -> None:
    """Turn a map into a Gazebo world, with walls that are high enough for the vehicle's lidar."""
    from govnav.mapping.map_file import load_map
    from govnav_ros.gazebo_joints import Chassis
    from govnav_sim.shipped import find_case
    from govnav_tools.gazebo.world import world_sdf

    is_name = map_name.isidentifier() and not Path(map_name).is_file()
    grid = load_map(find_case(map_name).map if is_name else Path(map_name).expanduser())
    _write(out, world_sdf(grid, height=3 * Chassis.inside(load_vehicle(vehicle).body).lidar_height), force)


def model(
    out: OutOption,
    vehicle: VehicleOption = "f1tenth",
    force: ForceOption = False,
    vehicle_out: Annotated[
        Path | None, typer.Option(metavar="FILE.yaml", help="Also write the vehicle file that is true of the model.")
    ] = None,
) -> None:
    """Write a vehicle's Gazebo model."""
    from govnav_tools.gazebo.car import car_sdf
    from govnav_tools.gazebo.vehicle import in_gazebo

    car = load_vehicle(vehicle)
    if vehicle_out is not None:
        _check_is_new(vehicle_out, force)
    _write(out, car_sdf(car), force)
    if vehicle_out is not None:
        save_vehicle(in_gazebo(car), vehicle_out, f"{Path(vehicle).name!a} with the sensors that it has in Gazebo")


def _check_is_new(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists: choose another name, or replace it with --force")


def _write(path: Path, text: str, force: bool) -> None:
    _check_is_new(path, force)
    write_atomically(path, text)
    typer.echo(f"Wrote {path}")
