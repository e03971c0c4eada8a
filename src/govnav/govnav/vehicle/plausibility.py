"""Values whose size shows that they were written in another unit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

from govnav.vehicle import Vehicle

# Beyond these sizes a value is not a car's, and has most likely been written in another unit.
_DEGREES = {
    "steering.left": 1.4,
    "steering.right": 1.4,
    "steering.rate": 25.0,
    "steering.bias": 0.3,
    "steering.error": 0.3,
    "steering.play": 0.5,
    "steering.straight_play": 0.5,
    "odometry.heading_error": 0.2,
    "wheels.gyro_bias": 0.5,
    "imu.bias": 0.5,
    "imu.bias_error": 0.2,
    "imu.heading_error": 0.1,
    "drift.gyro": 0.5,
    "drift.heading": 3.0,
    "drift.matched_heading": 0.5,
    "lidar.yaw": 6.3,
    "lidar.roll": 6.3,
    "lidar.pitch": 1.571,
    "lidar.lowest": 1.571,
    "lidar.highest": 1.571,
    "lidar.field_of_view": 6.3,
    "goal.heading": 3.15,
}
_TOO_LARGE = (
    ("metres", 25.0, ("body.front", "body.rear", "lidar.x", "lidar.y")),
    ("metres", 10.0, ("body.wheelbase", "body.width")),
    ("metres", 1.0, ("odometry.position_error", "lidar.range_error")),
    ("metres", 1000.0, ("lidar.range",)),
    ("seconds", 2.0, ("steering.lag", "steering.lag_error", "drive.lag")),
    ("seconds", 1.0, ("timing.delay",)),
    ("seconds", 0.5, ("timing.delay_error", "drive.lag_error")),
    ("seconds", 60.0, ("tuning.stop_time",)),
    ("for each m/s² or m/s", 0.5, ("tyres.slip", "tyres.yaw_lag", "tyres.understeer", "tyres.known_understeer")),
    ("seconds", 0.25, ("imu.delay", "imu.latency")),
    ("Hz", 10000.0, ("imu.rate",)),
    ("a fraction, not a percentage", 0.5, ("imu.scale_error",)),
    ("seconds", 1.0, ("odometry.latency", "wheels.delay", "lidar.stamp_delay", "lidar.latency")),
    ("seconds", 2.0, ("wheels.lag",)),
    ("seconds", 0.25, ("lidar.stamp_error",)),
    ("rad per m/s²", 0.5, ("wheels.slip", "wheels.understeer")),
    ("rad/m", 3.0, ("wheels.curvature_bias",)),
    ("metres per radian", 5.0, ("drift.skid",)),
    ("m/s", 50.0, ("drive.forward", "drive.reverse", "people.speed")),
    ("m/s²", 50.0, ("drive.acceleration", "drive.lateral_acceleration", "drive.braking", "tyres.grip")),
    ("Hz", 1000.0, ("timing.rate", "odometry.rate", "lidar.rate")),
    ("a fraction, not a percentage", 0.5, ("drive.gain_error", "drift.matched_position", "tyres.transfer")),
    ("a fraction, not a percentage", 1.0, ("drift.distance", "drift.sideways", "drift.turn")),
)
_SMALLEST = {
    **dict.fromkeys(("body.wheelbase", "body.width"), 0.02),
    **dict.fromkeys(("steering.rate", "drive.forward", "drive.acceleration", "drive.lateral_acceleration"), 0.01),
    "body.step": 0.005,
    "drive.jerk": 0.05,
    "tyres.grip": 0.1,
    "tuning.clearance": 0.001,
    "timing.rate": 5.0,
    "odometry.rate": 1.0,
    "lidar.rate": 1.0,
}
_RATIOS = ("drive.gain", "wheels.scale", "wheels.turn_scale")


def lookup(vehicle: Vehicle, key: str) -> Any:
    """Return the value of a key, such as `steering.lag`."""
    return reduce(getattr, key.split("."), vehicle)


def widest_tolerance(vehicle: Vehicle) -> float:
    """Return the largest distance (m) from a goal that can be meant as being there."""
    return max(5 * (vehicle.body.front + vehicle.body.rear), 1.0)


def excesses(vehicle: Vehicle) -> Iterator[tuple[str, float, str]]:
    """Yield each key that is too large for any vehicle, or for one of this size, with its limit and its unit."""
    body = vehicle.body
    length = body.front + body.rear
    # The least limit of each row lets the smallest vehicle keep its defaults.
    by_size = (
        ("metres, on this wheelbase", 6 * body.wheelbase, ("body.front", "body.rear", "body.width")),
        ("metres, for a vehicle this long", widest_tolerance(vehicle), ("goal.position",)),
        ("metres, for a vehicle this long", max(20 * length, 5.0), ("goal.leeway",)),
        ("metres, for a vehicle this long", 4 * length, ("body.height", "lidar.z")),
        ("metres, for a vehicle this long", length / 2, ("body.step",)),
        ("metres, for a vehicle this long", max(3 * length, 0.5), ("tuning.clearance",)),
        ("metres, for a vehicle this wide", max(3 * body.width, 0.5), ("lidar.thinnest_obstacle",)),
        ("metres, for a vehicle this wide", max(body.width, 0.2), ("odometry.position_error", "lidar.range_error")),
        ("metres per radian, for a vehicle this long", max(length, 0.25), ("drift.skid",)),
        ("m/s, for a vehicle this long", max(40 * length, 10.0), ("drive.forward", "drive.reverse")),
        ("m/s, for a vehicle this fast", max(vehicle.top_speed, 0.75), ("odometry.speed_error",)),
    )
    angles = (("rad", largest, (key,)) for key, largest in _DEGREES.items())
    for unit, largest, keys in (*angles, *_TOO_LARGE, *by_size):
        yield from ((key, largest, unit) for key in keys if abs(lookup(vehicle, key) or 0.0) > largest)


def wrong_units(vehicle: Vehicle) -> Iterator[str]:
    """Yield a sentence for each value whose size shows a mistake."""
    for key, largest, unit in excesses(vehicle):
        value = lookup(vehicle, key)
        if key in _DEGREES:
            yield f"{key} is {value:g}, which looks like degrees; in radians that is {math.radians(value):.4f}"
        else:
            yield f"{key} is {value:g}, and may be at most {largest:.4g} ({unit})"
    if vehicle.body.width < vehicle.body.wheelbase / 8:
        yield f"body.width is {vehicle.body.width:g}, which is too narrow for body.wheelbase; give both in metres"
    for key, smallest in _SMALLEST.items():
        if (value := lookup(vehicle, key)) is not None and value < smallest:
            yield f"{key} is {value:g}, and must be at least {smallest:g}"
    if 0 < vehicle.steering.lag < 1e-6:
        yield f"steering.lag is {vehicle.steering.lag:g}; write 0 for none"
    for key in _RATIOS:
        if not 0.1 <= abs(value := lookup(vehicle, key)) <= 10:
            yield f"{key} is {value:g}; it is a ratio, 1 if nothing is wrong, and its size must be from 0.1 to 10"
    if 0 < vehicle.imu.rate < 10:
        yield f"imu.rate is {vehicle.imu.rate:g}, and must be at least 10 (Hz), or 0 for no IMU"
    if not 0.005 <= (size := math.hypot(*vehicle.imu.axis)) <= 10:
        yield f"imu.axis has a length of {size:g}; it is near 1 for an IMU that sends rad/s, and 0.01745 for degrees"
    for low, high in vehicle.lidar.masked:
        if max(abs(low), abs(high)) > 2 * math.tau or high - low >= math.tau:
            yield f"lidar.masked has [{low:g}, {high:g}], which looks like degrees; give radians, within one turn"
        elif low >= high:
            yield f"lidar.masked has [{low:g}, {high:g}], which is empty; to cross ±π, end it at {high + math.tau:.4f}"
