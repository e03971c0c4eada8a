"""What `lidar.model` fills in: a common unit of each family, under its driver's defaults. See docs/lidars.md.

Rates, beams, ranges and latencies are typical of each family. The rest was read in the drivers. Until its delay is
measured, a stamp may be anywhere from the earliest to the latest that its driver can make it.

- hokuyo stamps the time of the read, plus the mirror's time from straight behind to the first beam. The read follows
  the sweep, so that is 7/8 of a turn late, plus the transfer; with `calibrate_time`, it is on time. A 0 becomes NaN.
  ros-drivers/urg_node 369ee4d, src/urg_c_wrapper.cpp; Hokuyo-aut/urg_node2 f02d8af, src/urg_node2.cpp.
- rplidar stamps when the node began to wait for the turn. That is on time if nothing holds the turn up on its way, and
  was 170 ms after the first beam in a TurtleBot 4's recording. Its time_increment is positive, but it fires backwards.
  Slamtec/sllidar_ros2 3430009, src/sllidar_node.cpp; Slamtec/rplidar_ros 1597018, src/rplidar_node.cpp.
- ld19 stamps when the node, which looks every 0.1 s, found the finished turn. That starts and ends straight ahead.
  ldrobotSensorTeam/ldlidar_stl_ros2 bf668a8, src/demo.cpp and ldlidar_driver/src/dataprocess/lipkg.cpp.
- sick stamps the mirror's zero index, which is before the first beam, on a clock that is late by the transfer. Only
  lidars that send LMDscandata are meant, not the multiScan or picoScan.
  SICKAG/sick_scan_xd 2d47966, driver/src/sick_lmd_scandata_parser.cpp.
- ydlidar stamps the device's own time, or the arrival of the first packet, which is late by the beams that it holds.
  It sends 0 for any range out of bounds.
  YDLIDAR/ydlidar_ros2_driver 6b9f249 and 06918ab; YDLIDAR/YDLidar-SDK 01cdda4, src/CYdLidar.cpp.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from govnav.vehicle import Lidar, LidarModel


class Profile(NamedTuple):
    """`late` holds the least and the most by which a stamp follows the first beam.

    That and `latency` are in turns of the mirror or head, so that they follow a stated rate.
    """

    field_of_view: float
    beams: int
    range: float
    rate: float
    range_error: float
    backwards: bool
    invalid_is_clear: bool
    late: tuple[float, float]
    latency: float


_LDLIDAR_POLL = 0.1
"""s between the moments at which ldlidar_stl_ros2 looks for a finished turn, and stamps it."""
_SLLIDAR_LATE = 0.18
"""s, a little more than was recorded. That may have been the link's doing, so it is allowed for at any rate."""

PROFILES: dict[LidarModel, Profile] = {
    "hokuyo": Profile(1.5 * math.pi, 1081, 10.0, 40.0, 0.04, False, False, late=(-0.125, 1.5), latency=1.0),
    "rplidar": Profile(math.tau, 1080, 12.0, 7.0, 0.03, True, False, late=(0.0, 1.3), latency=0.5),
    "ld19": Profile(math.tau, 450, 12.0, 10.0, 0.045, True, True, late=(1.0, 1.0), latency=0.25),
    "sick": Profile(1.5 * math.pi, 811, 10.0, 15.0, 0.06, False, True, late=(-0.125, 0.25), latency=1.0),
    "ydlidar": Profile(math.tau, 625, 10.0, 8.0, 0.04, True, True, late=(0.0, 0.25), latency=0.5),
}


def profile_keys(model: LidarModel, stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model's keys of the `lidar` section. Its times follow the `stated` rate and field of view, if any.

    A stated `stamp_delay` has been measured, which leaves only the stamp's wander as its error.
    """
    profile = PROFILES[model]
    turn = 1 / stated.get("rate", profile.rate)
    sweep = turn * min(stated.get("field_of_view", profile.field_of_view) / math.tau, 1.0)
    poll = _LDLIDAR_POLL if model == "ld19" else 0.0
    earliest, latest = (turns * turn for turns in profile.late)
    latest = max(latest, _SLLIDAR_LATE) if model == "rplidar" else latest
    unknown = 0.0 if "stamp_delay" in stated else latest - earliest
    keys = {key: value for key, value in profile._asdict().items() if key != "late"}
    return keys | {
        "sweep_time": sweep,
        "stamp_delay": (earliest + latest + poll) / 2,
        "stamp_error": (unknown + poll) / 2,
        # sllidar's stamp is a whole turn before its scan arrives, so a late stamp means a late scan.
        "latency": profile.latency * turn + poll + (latest if model == "rplidar" else 0.0),
    }


def unmeasured_keys(lidar: Lidar) -> dict[str, Any]:
    """Return what a lidar's profile gives at its rate and field of view, or nothing if it has none."""
    return profile_keys(lidar.model, lidar.model_dump(include={"rate", "field_of_view"})) if lidar.model else {}
