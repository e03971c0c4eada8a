"""`govnav check`: whether a car is ready, by its recordings."""

from __future__ import annotations

import itertools
import json
import logging
import math
import os
from pathlib import Path
from typing import Annotated

import typer

from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_tools.commands.bag_options import Bags, DriveTopic, End, OdomTopic, RearAxleOffset, ScanTopic, Start


def check(
    bags: Bags,
    vehicle: Annotated[str, typer.Option(metavar="NAME|FILE", help="The file that the car is to drive with.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write report.html, and the file with any changes made, here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
    drive_topic: DriveTopic = None,
    odom_topic: OdomTopic = None,
    scan_topic: ScanTopic = None,
    rear_axle_offset: RearAxleOffset = 0.0,
    start: Start = 0.0,
    end: End = None,
) -> int:
    """Replay recorded drives, and say whether the car is ready or what to change in its file.

    Exits with 0 if it is ready, and with 1 if not.
    """
    from govnav_tools.calibration.bag import Selection, read_bags
    from govnav_tools.check import report, verdict

    if out and os.path.lexists(out) and not out.is_dir():
        raise InputError(f"{out} is not a folder: choose another --out")
    car = load_vehicle(vehicle)
    selection = Selection(
        odom_topic, drive_topic, rear_axle_offset, start, math.inf if end is None else end, scan_topic
    )
    recordings, skipped = read_bags(bags, car.body, selection)
    result = verdict.check(recordings, car)
    result.notes[:0] = skipped
    typer.echo(json.dumps(result.as_json(), indent=1) if as_json else report.as_text(result))
    for note in result.notes:
        logging.getLogger("govnav").warning("%s", note)

    if out:
        written = [_unused(out, "report", ".html")]
        if result.changes:
            written.append(_unused(out, "changed", ".yaml"))
            save_vehicle(
                result.changed(), written[1], f"{Path(vehicle).name!a} with the changes that govnav check named"
            )
        write_atomically(written[0], report.as_page(result, written[1].name if result.changes else None))
        typer.echo(f"\nWrote {' and '.join(map(str, written))}", err=as_json)
    return int(not result.ready)


def _unused(folder: Path, stem: str, suffix: str) -> Path:
    """A name that replaces nothing: the folder may hold a drive's own report, or a file that was edited since."""
    names = (folder / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
