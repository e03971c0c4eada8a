"""The arguments that `govnav calibrate` and `govnav check` share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

Bags = Annotated[
    list[Path], typer.Argument(metavar="BAG...", help="rosbag2 folders, or .db3, .mcap or ROS 1 .bag files.")
]
DriveTopic = Annotated[
    str | None, typer.Option(metavar="TOPIC", help="The topic of the drive commands, if the bag has several.")
]
OdomTopic = Annotated[
    str | None, typer.Option(metavar="TOPIC", help="The topic of the odometry, if the bag has several.")
]
ScanTopic = Annotated[
    str | None, typer.Option(metavar="TOPIC", help="The topic of the planar lidar, if the bag has several.")
]
CloudTopics = Annotated[
    list[str] | None,
    typer.Option(
        "--cloud-topic",
        metavar="TOPIC",
        help="The topic of a 3D sensor. Give it once for each. Default: every PointCloud2 topic.",
    ),
]
RearAxleOffset = Annotated[
    float,
    typer.Option(
        metavar="M",
        help="How far the rear axle is ahead of the odometry's child frame. It is negative if the axle is behind.",
    ),
]
Start = Annotated[
    float, typer.Option(metavar="SECONDS", help="Ignore each bag before this time, counted from its start.")
]
End = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Ignore each bag after this time, counted from its start.")
]
