"""`govnav calibrate`: a vehicle file from a recorded drive."""

from __future__ import annotations

import logging
import math
import os
from pathlib import Path
from typing import Annotated

import typer

from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.vehicle_file import change_vehicle, load_vehicle, save_vehicle


def calibrate(
    bag: Annotated[Path, typer.Argument(metavar="BAG", help="A rosbag2 folder, or a .db3, .mcap or ROS 1 .bag file.")],
    vehicle: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="The car as measured by hand. Its wheelbase must be right.")
    ] = "f1tenth",
    out: Annotated[
        Path, typer.Option(metavar="FILE.yaml|DIR", help="A new vehicle file. The plot goes beside it.")
    ] = Path("calibrated.yaml"),
    drive_topic: Annotated[str | None, typer.Option(metavar="TOPIC", help="Where govnav will send commands.")] = None,
    odom_topic: Annotated[str | None, typer.Option(metavar="TOPIC", help="The odometry that govnav will use.")] = None,
    rear_axle_offset: Annotated[
        float, typer.Option(metavar="M", help="The x of the rear axle in the odometry's child frame.")
    ] = 0.0,
    start: Annotated[float, typer.Option(metavar="SECONDS", help="Leave out what comes before.")] = 0.0,
    end: Annotated[float | None, typer.Option(metavar="SECONDS", help="Leave out what comes after.")] = None,
    tighten: Annotated[
        bool, typer.Option("--tighten", help="Also lower error bounds to what this one drive showed.")
    ] = False,
) -> None:
    """Measure a car's delay, lags, steering, dead band and error bounds from a recorded drive.

    Writes a vehicle file and a plot, and never replaces a file.
    """
    from govnav_tools.calibration import calibrate as calibration
    from govnav_tools.calibration.bag import Selection, read_bag
    from govnav_tools.calibration.plot import plot

    file = out if out.suffix.lower() in (".yaml", ".yml") else out / "vehicle.yaml"
    picture = file.with_suffix(".png")
    for path in (file, picture):
        if os.path.lexists(path):
            raise InputError(f"{path} exists: choose another --out")
    if not math.isfinite(rear_axle_offset):
        raise InputError(f"--rear-axle-offset must be finite, not {rear_axle_offset}")
    before = load_vehicle(vehicle)
    selection = Selection(odom_topic, drive_topic, rear_axle_offset, start, math.inf if end is None else end)
    result = calibration.calibrate(read_bag(bag, before.body, selection), before, tighten)

    sections: dict[str, dict[str, float]] = {}
    for key, value in result.chosen.items():
        section, name = key.split(".")
        sections.setdefault(section, {})[name] = value
    try:
        after = change_vehicle(before, **sections)
    except InputError as error:
        raise InputError(f"what was measured does not fit the rest of {vehicle}: {error}") from None
    topics = f"{result.recording.command_topic} against {result.recording.odometry_topic}"
    source = f"{result.windows.driving_time:.0f} s of driving, {topics}"
    write_atomically(picture, plot(result))
    save_vehicle(after, file, f"Calibrated from {bag.name!a}: {source}")

    typer.echo(f"{source}, with a wheelbase of {before.body.wheelbase:g} m\n")
    typer.echo(f"{'':24}{'was':>10}{'measured':>10}{'written':>10}")
    for key in sorted(result.chosen):
        values = calibration.lookup(before, key), result.measured[key], result.chosen[key]
        typer.echo(f"{key:24}" + "".join(f"{value:10.4f}" for value in values))
    typer.echo(f"\nWrote {file} and {picture}")
    for warning in result.warnings:
        logging.getLogger("govnav").warning(warning)
