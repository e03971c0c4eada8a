"""Whether /tf and the vehicle file agree on where the sensors are."""

from __future__ import annotations

import math
from collections.abc import Mapping

from govnav.geometry import Pose, wrap
from govnav.vehicle import Lidar, Vehicle
from govnav_ros.health import OK, WARN, Condition

TOLERANCE = 0.02
"""m and rad by which /tf may differ from a calibrated mounting without a warning."""

Mount = tuple[float, ...]
"""A scan's or a cloud's."""


def compare_mountings(vehicle: Vehicle, mounts: Mapping[int, Mount]) -> Condition | None:
    """Return how /tf's `mounts`, by sensor, compare with the calibrated ones, if there are any."""
    calibrated = [index for index in sorted(mounts) if vehicle.lidars[index].calibrated]
    for index in calibrated:
        lidar, mount = vehicle.lidars[index], mounts[index]
        if text := _compare_3d(lidar, mount) if lidar.is_3d else _compare_planar(lidar, Pose(*mount)):
            name = f"other_lidars.{index - 1}" if index else "the lidar"
            return Condition(WARN, "mounting_overridden", f"/tf puts {name} {text} is used instead")
    return Condition(OK, "mounting_agrees", "/tf agrees with the lidar's calibrated mounting") if calibrated else None


def _compare_planar(lidar: Lidar, mount: Pose) -> str:
    if max(math.hypot(mount.x - lidar.x, mount.y - lidar.y), abs(wrap(mount.yaw - lidar.yaw))) < TOLERANCE:
        return ""
    return (
        f"at ({mount.x:.3f}, {mount.y:.3f}, {mount.yaw:.3f} rad) from the rear axle; "
        f"the calibrated ({lidar.x:.3f}, {lidar.y:.3f}, {lidar.yaw:.3f} rad)"
    )


def _compare_3d(lidar: Lidar, mount: Mount) -> str:
    from govnav.perception.cloud import mounting  # A car without a 3D sensor loads none of its kernels.
    from govnav.vehicle.sight import rotation

    (x, y, _), to_car = mounting(lidar, mount)
    cosine = ((to_car * rotation(*mount[3:])).sum() - 1) / 2
    shift, turn = math.hypot(mount[0] - x, mount[1] - y), math.acos(min(max(cosine, -1.0), 1.0))
    return f"{shift:.3f} m and {turn:.3f} rad from its calibrated mounting, which" * (max(shift, turn) >= TOLERANCE)
