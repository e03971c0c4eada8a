"""What the front end makes of a sensor's message: beams that can be trusted, in the odometry's frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose
from govnav.messages import Scan
from govnav.vehicle import Vehicle

MAX_BEAMS = 20_000


class Rays(NamedTuple):
    """A cloud's rays in the `odom` frame, with heights from the plane of the wheels. The first are its `returns`.

    `rows` hold the (x, y, z) of a ray's start and of its end, and its time from -0.5 to 0.5 of the sweep. `car` is the
    rear axle's pose in the middle of that.
    """

    rows: Array
    returns: int
    car: Pose


@dataclass(eq=False)
class Sweep:
    """A scan's beams in the `odom` frame, each from where the lidar was when it fired, in the driver's order.

    `rays` holds rows of (x, y, cos, sin). A beam is free along its `length` (m), and ends on an obstacle where `hit`.
    An invalid beam has length 0 and no hit. `increment` (rad, signed) is the turn from one beam to the next, and
    `epoch` that of the odometry history which placed them. A hit at `range_min` may be anywhere nearer.

    The beams took `duration` (s), from a lidar `lever` (m) from the rear axle, or where the vehicle file says if None.
    The slacks (m, rad) bound what interpolating, and the stamp's error, add to the pose's error.

    `stamp` is when the earliest beam fired. A beam that is `blind` does not show what is within `range_min`.
    `seam` joins the beams on both sides of the place where a spinning lidar began this sweep and ended the last.
    `lidar` is the scan's.

    A hit that is `dark` had no return, and was inferred. `presumed` holds longer lengths, within which nothing gives a
    return. They free nothing, but the car may creep on them. A sweep that is `displaced` shows another place than the
    last, although the car has stood.

    A 3D sensor's sweep shows only upright surfaces, which serve to match and to track. Its proof is in its `cloud`.
    Each surface may be misplaced by its `sway` (m), since the car's tilt is in doubt.
    """

    stamp: float
    rays: Array
    length: Array
    hit: NDArray[np.bool_]
    increment: float
    epoch: int
    range_min: float = 0.0
    duration: float = 0.0
    lever: float | None = None
    position_slack: float = 0.0
    heading_slack: float = 0.0
    blind: NDArray[np.bool_] | None = None
    seam: Sweep | None = None
    lidar: int = 0
    dark: NDArray[np.bool_] | None = None
    presumed: Array | None = None
    displaced: bool = False
    cloud: Rays | None = None
    sway: Array | None = None

    @property
    def is_closed(self) -> bool:
        """Whether the beams go all the way round."""
        return abs(self.increment) * len(self.length) > 0.95 * math.tau

    def points(self) -> Array:
        """Return the hits as rows of (x, y)."""
        rays = self.rays[self.hit]
        return np.asarray(rays[:, :2] + rays[:, 2:] * self.length[self.hit, None])


def edge_depth(vehicle: Vehicle) -> float:
    """Return the jump (m) from one range to the next that marks the edge of an obstacle."""
    return max(2 * vehicle.lidar.range_error, vehicle.body.width / 4)


def as_fired(scan: Scan, vehicle: Vehicle) -> Scan:
    """Return a driver's scan with its true mounting, and such that beam `i` fired at `stamp + i * time_increment`."""
    lidar, gaps = vehicle.lidars[scan.lidar], len(scan.ranges) - 1
    stamp, wait = scan.stamp - lidar.stamp_delay, scan.time_increment or lidar.sweep_time / gaps
    if lidar.backwards:
        stamp, wait = stamp + abs(wait) * gaps, -abs(wait)
    mount = Pose(lidar.x, lidar.y, lidar.yaw) if lidar.calibrated else scan.mount
    return Scan(
        stamp,
        scan.angle_min,
        scan.angle_increment,
        wait,
        scan.range_min,
        scan.range_max,
        scan.ranges,
        mount,
        scan.lidar,
    )
