"""From a 3D sensor's `PointCloud2` to a `Cloud`. Only a car that has such a sensor loads this."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from sensor_msgs.msg import PointCloud2

from govnav.errors import GovnavError, InputError
from govnav.geometry import Array
from govnav.messages import Cloud
from govnav.point_cloud import MAX_POINTS, TooManyPoints, decode
from govnav.vehicle import Lidar
from govnav.vehicle.sight import angles_of
from govnav_ros.convert import seconds
from govnav_ros.frames import FrameError, Frames

_decoded: deque[tuple[PointCloud2, tuple[Array, Array]]] = deque(maxlen=1)


def _decode(message: PointCloud2) -> tuple[Array, Array]:
    """The odometer and the governor of one process get the same message, one after the other."""
    if (found := next((arrays for last, arrays in _decoded.copy() if last is message), None)) is None:
        _decoded.append((message, found := decode(message)))
    return found


def read_cloud(message: PointCloud2, frames: Frames, lidar: Lidar, index: int) -> tuple[Cloud, GovnavError | None]:
    """Return the cloud of the vehicle's sensor `index`. With an error, it is one that the parts refuse by name.

    The height is the vehicle file's, since /tf does not say how far the base frame is above the ground.
    """
    stamp = seconds(message.header.stamp)
    try:
        place = frames.mounting(message.header.frame_id)
        points, times = _decode(message)
        if not len(points):
            raise InputError("a cloud has no return")
    except (FrameError, InputError) as error:
        nothing: Array = np.broadcast_to(0.0, ((MAX_POINTS + 1) * isinstance(error, TooManyPoints), 3))
        return Cloud(stamp, nothing, nothing[:, 0], (math.nan, 0.0, 0.0, 0.0, 0.0, 0.0), index), error
    return Cloud(stamp, points, times, (place.item(0, 3), place.item(1, 3), lidar.z, *angles_of(place)), index), None
