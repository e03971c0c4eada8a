"""`govnav check`: whether a car is ready, by its recordings, and whether a drive's certificates hold."""

from __future__ import annotations

import itertools
import json
import logging
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from govnav.errors import InputError
from govnav.files import write_atomically
from govnav.vehicle_file import load_vehicle, save_vehicle, vehicle_content
from govnav_tools.commands.bag_options import CloudTopics, DriveTopic, End, OdomTopic, RearAxleOffset, ScanTopic, Start


def check(
    bags: Annotated[
        list[Path],
        typer.Argument(
            metavar="BAG...",
            help="rosbag2 folders, .db3, .mcap or ROS 1 .bag files, or folders that govnav recorded or simulated.",
        ),
    ],
    vehicle: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="The vehicle file to check. Without it, only the recorded certificates are checked.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder for report.html, and for a corrected copy of the vehicle file."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
    drive_topic: DriveTopic = None,
    odom_topic: OdomTopic = None,
    scan_topic: ScanTopic = None,
    cloud_topics: CloudTopics = None,
    rear_axle_offset: RearAxleOffset = 0.0,
    start: Start = 0.0,
    end: End = None,
) -> int:
    """Replay recorded drives, and say whether the car is ready or what to change in its file.

    If govnav recorded the drive, the certificate of each tick is also verified again. The exit status is 0 if the car
    is ready and every certificate holds, and otherwise 1.
    """
    from govnav_tools.check.certificates import check_certificates, find_certificates

    if out and os.path.lexists(out) and not out.is_dir():
        raise InputError(f"{out} is not a folder: choose another --out")
    car, files = None if vehicle is None else load_vehicle(vehicle), {path: find_certificates(path) for path in bags}
    bags = [path for path in bags if not files[path] or (car and (path / "bag").is_dir())]
    if bags and car is None:
        raise InputError(f"there are no certificates in {bags[0]}; to replay a bag, give --vehicle")
    if out and not bags:
        raise InputError("--out is for the report of a replay, which needs a bag and --vehicle")

    found = [check_certificates(file) for file in files.values() if file]
    fails, kept = any(each.problems for each in found), [each.as_json() for each in found]
    for each in found:
        if not as_json:
            typer.echo(each.as_text())
        if car and any(vehicle_content(driven) != vehicle_content(car) for driven in each.vehicles):
            text = "%s was not driven with %s, so its certificates are checked against the vehicle file that it had"
            logging.getLogger("govnav").warning(text, each.path.parent, vehicle)
    if vehicle is None or car is None or not bags:
        if as_json:
            typer.echo(json.dumps({"certificates": kept}, indent=1))
        return int(fails)

    from govnav_tools.calibration.bag import Selection, read_bags
    from govnav_tools.check import report, verdict

    selection = Selection(
        odom_topic, drive_topic, rear_axle_offset, start, math.inf if end is None else end, scan_topic
    )
    selection = replace(selection, cloud_topics=cloud_topics or (), clouds_first=car.lidar.is_3d)
    recordings, skipped = read_bags(bags, car.body, selection)
    result = verdict.check(recordings, car)
    result.notes[:0] = skipped
    result.problems.extend(f"the certificates in {each.path} do not all hold" for each in found if each.problems)
    content = result.as_json() | ({"certificates": kept} if kept else {})
    typer.echo(json.dumps(content, indent=1) if as_json else report.as_text(result))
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
