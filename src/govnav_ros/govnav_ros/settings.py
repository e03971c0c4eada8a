"""The nodes' parameters, each declared once. This module needs no ROS."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from govnav.errors import InputError
from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import COMMAND_TIMEOUT
from govnav.vehicle_file import load_vehicle

_TOPIC = r"^(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*$"
_Settings = TypeVar("_Settings", bound="Settings")


class Output(str, Enum):
    """The type of message that the car takes."""

    ACKERMANN = "ackermann"
    TWIST = "twist"
    TWIST_STAMPED = "twist_stamped"
    TWIST_STEERING = "twist_steering"

    @property
    def is_yaw_rate(self) -> bool:
        """Whether the car works out its steering from the ratio of a yaw rate to the speed."""
        return self in (Output.TWIST, Output.TWIST_STAMPED)


class Settings(BaseModel):
    """What every node takes."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    autostart: bool = Field(True, description="Configure and activate without a lifecycle manager")
    peers: str = Field("", description="Other computers to talk to: names, IPv4 addresses or subnets, or `any`")

    @classmethod
    def parse(cls: type[_Settings], values: Mapping[str, Any]) -> _Settings:
        """Return the settings with these values. Raises `InputError`; names of other nodes' parameters are ignored."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            first = error.errors()[0]
            cause = "Input should be a ROS name" if first["type"] == "string_pattern_mismatch" else first["msg"]
            raise InputError(f"parameter {first['loc'][0]} is {first['input']!r}: {cause.lower()}") from None


class CarSettings(Settings):
    """What the odometer, the planner, the governor and the controller must agree on."""

    vehicle: str = Field("f1tenth", description="A vehicle file, or the name of a built-in one")
    law: Law = Field(Law.PATH, description="The control law: `path` or `cartesian`")
    output: Output = Field(
        Output.ACKERMANN, description="The drive message: `ackermann`, `twist`, `twist_stamped` or `twist_steering`"
    )
    drive_topic: str = Field("drive", pattern=_TOPIC, description="The topic on which the car takes its commands")
    odom_topic: str = Field("odom", pattern=_TOPIC, description="The topic of the car's odometry")
    scan_topic: str = Field("scan", pattern=_TOPIC, description="The topic of the lidar's scans or clouds")
    other_scan_topics: list[Annotated[str, Field(pattern=_TOPIC)]] | None = Field(
        None, description="The topics of the vehicle file's `other_lidars`; by default `scan_2`, `scan_3` and so on"
    )
    imu_topic: str = Field("imu", pattern=_TOPIC, description="The IMU's topic, if the vehicle file has an `imu`")
    base_frame: str = Field("base_link", min_length=1, description="A frame on the car with x forward and z up")
    rear_axle_offset: float = Field(0.0, ge=-10, le=10, description="The rear axle's x (m) in `base_frame`")
    transform_timeout: float = Field(1.0, gt=0, le=60, description="The age (s) at which a transform is stale")

    def load_vehicle(self) -> Vehicle:
        """Return the vehicle. A yaw rate at rest says nothing of the steering, so such a car cannot steer at rest."""
        vehicle = load_vehicle(self.vehicle)
        self.scan_topics(vehicle)
        if not self.output.is_yaw_rate:
            return vehicle
        return vehicle.model_copy(update={"steering": vehicle.steering.model_copy(update={"at_rest": False})})

    def scan_topics(self, vehicle: Vehicle) -> list[str]:
        """Return the topic of each lidar. Raises `InputError`."""
        count = len(vehicle.other_lidars)
        others = self.other_scan_topics or [f"scan_{index + 2}" for index in range(count)]
        if len(others) != count:
            raise InputError(f"other_scan_topics names {len(others)}, but the vehicle file has {count} other_lidars")
        return [self.scan_topic, *others]


class MapSettings(CarSettings):
    """What the planner and the governor are told of the place."""

    map: str = Field("", description="A map_server YAML file to use as the prior map; empty for none")
    map_topic: str = Field("map", pattern=_TOPIC, description="The topic of a prior map, if `map` is empty")
    map_frame: str = Field("map", min_length=1, description="The localization's frame, and that of map and mask files")
    stay_on_map: bool = Field(False, description="Keep the car within the prior map's known cells")
    keep_out: str = Field("", description="A map_server YAML file whose occupied cells the car never enters")
    speed_mask: str = Field("", description="A map_server YAML file; a cell's occupancy, in %, is taken off the speed")
    filter_info_topics: list[Annotated[str, Field(pattern=_TOPIC)]] | None = Field(
        None, description="Nav2's `CostmapFilterInfo` topics. The car stands until each one's mask has come"
    )

    @property
    def files(self) -> list[str]:
        """The files that the nodes read, which none of them may replace."""
        return [self.vehicle, self.map, self.keep_out, self.speed_mask]


class GovernorSettings(MapSettings):
    """`governor_node`."""

    bound: Literal["sdp", "lyapunov"] = Field(
        "sdp", description="`sdp` asks `bound_server` for narrower safe zones; `lyapunov` needs no solver"
    )


class GuardSettings(MapSettings):
    """`guard_node`."""

    input_topic: str = Field("drive_raw", pattern=_TOPIC, description="The topic of your driver's commands")
    input: Output | None = Field(None, description="Their type, named as for `output`; by default the same")
    steer: bool = Field(True, description="`false` forbids the guard to steer, so that it only brakes")
    command_timeout: float = Field(
        COMMAND_TIMEOUT,
        gt=0,
        le=60,
        description="The time (s) without a new command after which the car stops",
    )


class PlannerSettings(MapSettings):
    """`planner_node`."""

    save_directory: str = Field("~/.ros/govnav", min_length=1, description="Where `save_map` and `save_route` write")
    route: str = Field("", description="A route file, or a saved route's name, to drive once the car is localized")
    laps: float | None = Field(
        None, ge=1, allow_inf_nan=True, description="How many laps of that route to drive; `inf` for no end"
    )
    dock_backwards: bool = Field(False, description="Enter docks in reverse, and leave them forwards")

    @property
    def files(self) -> list[str]:
        return [*super().files, *((self.route, str(self.saved_route(self.route))) if self.route else ())]

    @property
    def folder(self) -> Path:
        """`save_directory`, as an absolute path."""
        return Path(os.path.expanduser(self.save_directory)).resolve()

    def saved_route(self, name: str) -> Path:
        """Return the file that a name stands for. A relative one is in `save_directory`, and may lack its `.csv`."""
        path = self.folder / os.path.expanduser(name)
        return path if os.path.isfile(path) or path.suffix == ".csv" else Path(f"{path}.csv")

    def file_to_save(self, what: str, name: str, suffix: str) -> Path:
        """Return the file in `save_directory` for a name that a client gave. Raises `InputError`."""
        if not re.fullmatch(r"\w[\w.-]{0,99}", stem := name.removesuffix(suffix)):
            raise InputError(f"a {what}'s name has letters, digits, '_', '-' and '.' only, not {name!r}")
        return self.folder / f"{stem}{suffix}"
