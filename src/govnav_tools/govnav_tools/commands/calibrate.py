"""`govnav calibrate`: a vehicle file from recorded drives."""

from __future__ import annotations

import logging
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_tools.commands.bag_options import (
    Bags,
    CloudTopics,
    DriveTopic,
    End,
    OdomTopic,
    RearAxleOffset,
    ScanTopic,
    Start,
)


def calibrate(
    bags: Bags,
    vehicle: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE", help="The vehicle file with your tape measurements. Its wheelbase must be right."
        ),
    ] = "f1tenth",
    out: Annotated[
        Path, typer.Option(metavar="FILE.yaml|DIR", help="The vehicle file to write. A plot is saved beside it.")
    ] = Path("calibrated.yaml"),
    drive_topic: DriveTopic = None,
    odom_topic: OdomTopic = None,
    scan_topic: ScanTopic = None,
    cloud_topics: CloudTopics = None,
    imu_topic: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="The topic of the IMU, if the bag has several.")
    ] = None,
    rear_axle_offset: RearAxleOffset = 0.0,
    start: Start = 0.0,
    end: End = None,
    tighten: Annotated[
        bool,
        typer.Option(
            "--tighten", help="Let the error bounds fall to what these drives showed. Otherwise they can only rise."
        ),
    ] = False,
) -> None:
    """Measure a car's lidars, IMU, odometry, drift, steering, motor and tyres from recorded drives.

    Writes a vehicle file and a plot, and never replaces a file.
    """
    from govnav.vehicle.plausibility import lookup
    from govnav_tools.calibration import calibrate as calibration
    from govnav_tools.calibration.bag import Selection, read_bags
    from govnav_tools.calibration.keys import show
    from govnav_tools.calibration.plot import plot

    file = out if out.suffix.lower() in (".yaml", ".yml") else out / "vehicle.yaml"
    picture = file.with_suffix(".png")
    for path in (file, picture):
        if os.path.lexists(path):
            raise InputError(f"{path} exists: choose another --out")
    before = load_vehicle(vehicle)
    selection = Selection(
        odom_topic, drive_topic, rear_axle_offset, start, math.inf if end is None else end, scan_topic, imu_topic
    )
    selection = replace(selection, cloud_topics=cloud_topics or (), clouds_first=before.lidar.is_3d)
    recordings, skipped = read_bags(bags, before.body, selection)
    result = calibration.calibrate(recordings, before, tighten)
    try:
        after = result.apply(before)
    except InputError as error:
        raise InputError(f"the measured values contradict other keys of {vehicle}: {error}") from None

    first, seconds = recordings[0], sum(each.odometry[-1, 0] - each.odometry[0, 0] for each in recordings)
    source = f"{seconds:.0f} s of {first.odometry_topic}" + " with scans" * (
        bool(result.sensors) and not after.lidar.is_3d
    )
    source += f" {'with' if after.lidar.is_3d else 'and'} clouds" * after.sees_in_3d
    source += " and an IMU" * bool(result.chosen.get("imu.rate"))
    source += f", commanded on {result.actuators.recording.command_topic}" if result.actuators else ""
    others = f" and {len(recordings) - 1} more" if len(recordings) > 1 else ""
    write_atomically(picture, plot(result))
    save_vehicle(after, file, f"Calibrated from {first.name!a}{others}: {source}")

    typer.echo(f"{source}, with a wheelbase of {before.body.wheelbase:g} m\n")
    typer.echo(f"{'':24}{'was':>10}{'measured':>10}{'written':>10}")
    for key in sorted(key for key in result.chosen if not (after.lidar.is_3d and key.startswith("lidar."))):
        values = lookup(before, key), result.measured[key], result.chosen[key]
        typer.echo(f"{key:24}" + "".join(f" {show(value):>9}" for value in values))
    for index, lidar in enumerate(result.lidars):
        name = f"other_lidars.{index - 1}" if index else "lidar"
        for key in sorted(lidar.model_fields_set) if lidar.is_3d else ():
            typer.echo(f"{f'{name}.{key}':34}{show(getattr(lidar, key)):>20}")
    typer.echo(f"\nWrote {file} and {picture}")
    for warning in skipped + result.warnings:
        logging.getLogger("govnav").warning("%s", warning)
