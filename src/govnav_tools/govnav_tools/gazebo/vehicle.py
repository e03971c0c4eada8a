"""The vehicle file that is true of a vehicle's Gazebo model.

Gazebo's odometry is the true pose, with a speed that is a mean over ten steps and so 12.5 ms late. Its lidar takes a
scan in an instant, sees every surface, and reads each range from the nearest pixel of a rendered cube, which counts as
an error of heading of half a pixel.
"""

from __future__ import annotations

from govnav.vehicle import Drift, Lidar, Vehicle
from govnav.vehicle_file import parse_vehicle
from govnav_tools.gazebo.sensors import as_rendered, pixels

SPEED_LAG = 0.0125
"""s by which the odometry's speed trails, since Gazebo averages it over ten steps."""
ODOMETRY_LATENCY, SCAN_LATENCY = 0.015, 0.05
"""s of simulated time."""

_KEPT = {"x", "y", "yaw", "field_of_view", "beams", "range", "rate", "range_error", "thinnest_obstacle"}
_KEPT_IN_3D = _KEPT | {"z", "roll", "pitch", "rows", "lowest", "highest"}


def in_gazebo(vehicle: Vehicle) -> Vehicle:
    """Return the car with Gazebo's sensors, which lack the quirks of its real ones and have some of their own.

    The figures are those that `govnav calibrate` finds, and `make test-gazebo` checks them with it.
    """
    content, odometry = vehicle.model_dump(), vehicle.odometry
    lidars = [as_rendered(vehicle, each) for each in vehicle.lidars]
    # A range is read from the nearest pixel of a cube's face, which is as if the beam were turned.
    turned = [2 / pixels(each) for each in lidars if not (each.is_3d and each.optical)]
    content["lidar"], *content["other_lidars"] = map(_keys, lidars)
    content["wheels"], content["drift"] = {}, dict.fromkeys(Drift.model_fields, 0.0)
    content["odometry"] |= {
        "scan_matching": False,
        "latency": ODOMETRY_LATENCY,
        "heading_error": max([odometry.heading_error, *turned]),
        "speed_error": max(odometry.speed_error, 1.2 * SPEED_LAG * vehicle.drive.braking),
    }
    # Its joints' errors change with the load, so none of them can be learnt.
    content["steering"] |= {"play": None, "straight_play": None}
    content["timing"]["motor_lead"] = 0.0
    return parse_vehicle(content)


def _keys(lidar: Lidar) -> dict[str, object]:
    """Physics goes on while a cloud is rendered, until the next is due."""
    keys = lidar.model_dump(include=_KEPT_IN_3D if lidar.is_3d else _KEPT)
    return keys | {"dark_range": lidar.range, "latency": SCAN_LATENCY + lidar.is_3d / lidar.rate}
