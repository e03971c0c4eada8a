"""The points of a `sensor_msgs/PointCloud2`, from rclpy or from a bag, with no need of ROS.

| Driver | The stamp | A point's time | No return |
|---|---|---|---|
| velodyne 2.4 | The last packet's, by default | `time`: float32, s from the stamp, so negative | NaN, or left out |
| ouster-ros 0.15 | The first column's | `t`: uint32, ns from the stamp; none in the `xyz...` types | NaN, or left out |
| livox_ros_driver2 1.2.6 | The first point's | `timestamp`: float64, ns on the stamp's clock | Zero |
| realsense-ros 4.56 | The image's | None, since an image is taken at once | Zero, or left out |

Livox's `tag` is not read. A return that it doubts may still be of an obstacle.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array

MAX_POINTS = 2_000_000
"""In one cloud. That is a depth image of 1920 by 1040 pixels."""
LONGEST_SWEEP = 1.0
"""s within which of its stamp every point of a cloud must have been taken."""

_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))
_TIMES = ("time", "t", "timestamp")


class TooManyPoints(InputError):
    """A cloud that would take too long to read."""


def decode(message: Any) -> tuple[Array, Array]:
    """Return the returns as rows of (x, y, z), and the seconds after the stamp of each. Raises `InputError`."""
    height, width, step, row_step = message.height, message.width, message.point_step, message.row_step
    if height * width > MAX_POINTS:
        raise TooManyPoints(f"a cloud has {height * width} points, and may have at most {MAX_POINTS}")
    fields, data = {field.name: field for field in message.fields}, np.frombuffer(message.data, np.uint8)
    if not height * width:
        return np.zeros((0, 3)), np.zeros(0)
    # One row is read whatever its `row_step`, which some drivers leave as it was before they dropped points.
    if (height > 1 and row_step < width * step) or len(data) < (height - 1) * row_step + width * step:
        raise InputError(f"a cloud's {len(data)} bytes do not hold its {height} by {width} points of {step} bytes")

    def column(name: str) -> Array:
        if name not in fields:
            raise InputError(f"a cloud has no field '{name}', only {', '.join(fields) or 'none'}")
        field = fields[name]
        kind = np.dtype(("<", ">")[bool(message.is_bigendian)] + _TYPES.get(field.datatype, "V0"))
        if not 0 < kind.itemsize <= step - field.offset or (name in "xyz" and kind.kind != "f"):
            raise InputError(f"a cloud's field '{name}' has datatype {field.datatype} at byte {field.offset} of {step}")
        with np.errstate(invalid="ignore"):
            return np.ndarray((height, width), kind, data, field.offset, (row_step, step)).astype(float).ravel()

    x, y, z = map(column, "xyz")
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(x) + np.abs(y) + np.abs(z)
    valid = (size > 0) & (size < np.inf)
    points = np.column_stack([x[valid], y[valid], z[valid]])
    if (name := next((name for name in _TIMES if name in fields), None)) is None:
        return points, np.zeros(len(points))
    times, stamp = column(name)[valid], message.header.stamp
    if name == "timestamp":  # Livox counts in nanoseconds, and other makers in seconds.
        since = stamp.sec + stamp.nanosec * 1e-9
        times = times - since if (np.abs(times - since) < LONGEST_SWEEP).all() else times * 1e-9 - since
    elif _TYPES[fields[name].datatype][0] != "f":
        times *= 1e-9
    if not (np.abs(times) < LONGEST_SWEEP).all():
        raise InputError(f"a cloud's field '{name}' puts points more than {LONGEST_SWEEP:g} s from its stamp")
    return points, times
