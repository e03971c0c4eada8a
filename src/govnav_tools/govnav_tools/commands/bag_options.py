"""The arguments that `govnav calibrate` and `govnav check` share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

Bags = Annotated[
    list[Path], typer.Argument(metavar="BAG...", help="rosbag2 folders, or .db3, .mcap or ROS 1 .bag files.")
]
DriveTopic = Annotated[str | None, typer.Option(metavar="TOPIC", help="Where govnav will send commands.")]
OdomTopic = Annotated[str | None, typer.Option(metavar="TOPIC", help="The odometry that govnav will use.")]
ScanTopic = Annotated[str | None, typer.Option(metavar="TOPIC", help="The scans that govnav will use.")]
CloudTopics = Annotated[
    list[str] | None,
    typer.Option("--cloud-topic", metavar="TOPIC", help="The clouds that govnav will use, once for each 3D sensor."),
]
RearAxleOffset = Annotated[
    float, typer.Option(metavar="M", help="The x of the rear axle in the odometry's child frame.")
]
Start = Annotated[float, typer.Option(metavar="SECONDS", help="Leave out what comes before, in each bag.")]
End = Annotated[float | None, typer.Option(metavar="SECONDS", help="Leave out what comes after, in each bag.")]
