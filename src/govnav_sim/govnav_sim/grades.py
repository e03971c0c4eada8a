"""Grades of sensors that real cars have, each with the vehicle file that is true of it."""

from __future__ import annotations

from enum import Enum
from typing import Any

from govnav.vehicle import Vehicle
from govnav.vehicle_file import parse_vehicle
from govnav_sim.flaws import NO_FLAWS, Flaws


class Grade(str, Enum):
    """`STATED` leaves the sensors as the vehicle file describes them."""

    STATED = "stated"
    HOKUYO = "hokuyo"
    RPLIDAR = "rplidar"
    LD19 = "ld19"
    VESC = "vesc"
    RACECAR = "racecar"
    UNMATCHED = "unmatched"
    RACER = "racer"

    @property
    def flaws(self) -> Flaws:
        """What the grade's lidar does that no vehicle file states."""
        return _FLAWS.get(self, NO_FLAWS)


_FLAWS = {
    Grade.HOKUYO: Flaws(dropouts=0.01, mixed=0.05, dark=0.15, gaussian=True),
    Grade.RPLIDAR: Flaws(dropouts=0.08, mixed=0.005, dark=0.2, gaussian=True, blind=0.15),
    Grade.LD19: Flaws(dropouts=0.04, mixed=0.05, dark=0.2, gaussian=True),
    Grade.VESC: Flaws(dropouts=0.01, mixed=0.05, dark=0.15, gaussian=True),
    Grade.RACECAR: Flaws(dropouts=0.02, mixed=0.1, dark=0.15, gaussian=True),
    Grade.UNMATCHED: Flaws(gaussian=True),
    Grade.RACER: Flaws(dropouts=0.01, mixed=0.05, dark=0.15, gaussian=True),
}

_HOKUYO = {"model": "hokuyo", "stamp_delay": 0.0, "range_error": 0.025, "latency": 0.01}
_GRAZED = {"masked": [[-2.36, -2.235], [2.235, 2.36]]}
_MATCHED = {"position_error": 0.01, "heading_error": 0.01}
_TYRES = {"slip": 0.018, "understeer": 0.003}

_KEYS: dict[Grade, dict[str, dict[str, Any]]] = {
    Grade.HOKUYO: {
        "odometry": _MATCHED,
        "wheels": {"scale": 1.04, "gyro_bias": 0.005, "slip": 0.018},
        "drift": {"distance": 0.03, "skid": 0.02, "heading": 0.005, "turn": 0.02, "gyro": 0.002},
        "lidar": _HOKUYO,
    },
    Grade.RPLIDAR: {
        "odometry": _MATCHED | {"latency": 0.128},
        "wheels": {"scale": 0.96, "curvature_bias": 0.011, "gyro_bias": -0.003, "slip": 0.018},
        "drift": {"distance": 0.02, "skid": 0.02, "heading": 0.011, "turn": 0.02, "gyro": 0.002},
        "lidar": {"model": "rplidar", "rate": 7.4, "far_error": 0.003, "stamp_delay": 0.17, "latency": 0.05},
    },
    Grade.LD19: {
        "odometry": _MATCHED | {"rate": 30.0, "latency": 0.03},
        "wheels": {"scale": 1.08, "turn_scale": 0.97, "gyro_bias": 0.01, "slip": 0.018},
        "drift": {"distance": 0.04, "skid": 0.02, "heading": 0.01, "turn": 0.03, "gyro": 0.003},
        "lidar": {"model": "ld19", "range_error": 0.03},
    },
    Grade.VESC: {
        "steering": {"bias": 0.02},
        "drive": {"gain": 0.95, "gain_error": 0.03},
        "timing": {"delay": 0.08, "delay_error": 0.01, "motor_lead": 0.04},
        "odometry": _MATCHED,
        "wheels": _TYRES | {"scale": -0.95, "turn_scale": -0.72, "curvature_bias": 0.06, "delay": 0.08},
        "drift": {"distance": 0.04, "skid": 0.03, "heading": 0.03, "turn": 0.06, "gyro": 0.0},
        "lidar": _HOKUYO,
    },
    Grade.RACECAR: {
        "steering": {"bias": 0.048, "lag": 0.043},
        "drive": {"gain": 0.955, "gain_error": 0.03},
        "timing": {"delay": 0.248, "delay_error": 0.01, "motor_lead": 0.16},
        "odometry": _MATCHED,
        "wheels": _TYRES | {"scale": 0.85, "turn_scale": 0.85, "curvature_bias": 0.097, "delay": 0.248},
        "drift": {"distance": 0.08, "skid": 0.04, "heading": 0.04, "turn": 0.08, "gyro": 0.0},
        "lidar": _HOKUYO | _GRAZED,
    },
    Grade.UNMATCHED: {
        "odometry": {"scan_matching": False},
        "wheels": {},
        "drift": {"distance": 0.04, "skid": 0.02, "heading": 0.011, "turn": 0.02, "gyro": 0.001},
        "lidar": {"range_error": 0.03},
    },
    Grade.RACER: {
        "steering": {"bias": 0.02},
        "drive": {"gain": 0.97, "gain_error": 0.02},
        "tyres": {"least_slip": 0.0152, "slip": 0.0205, "known_understeer": 0.0028, "understeer": 0.001}
        | {"least_yaw_lag": 0.0081, "yaw_lag": 0.011, "least_transfer": 0.039, "transfer": 0.053},
        "odometry": _MATCHED | {"heading_error": 0.005},
        "wheels": _TYRES | {"scale": 0.97, "turn_scale": 0.94, "curvature_bias": 0.06, "delay": 0.04},
        "drift": {"distance": 0.03, "skid": 0.03, "heading": 0.03, "turn": 0.06, "gyro": 0.0},
        "imu": {"rate": 100.0, "axis": (0.0, 0.0, 0.99), "bias": 0.004, "delay": 0.005, "latency": 0.005}
        | {"scale_error": 0.01, "bias_error": 0.003},
        "lidar": _HOKUYO | {"range": 20.0},
    },
}
_SENSORS = ("odometry", "wheels", "drift", "lidar")
_KEPT = ("x", "y", "yaw", "calibrated", "thinnest_obstacle")


def graded(vehicle: Vehicle, grade: Grade) -> Vehicle:
    """Return the car with a grade's sensors in place of its own. The lidars stay where they are mounted."""
    if grade is Grade.STATED:
        return vehicle
    content = vehicle.model_dump(exclude={"imu"})
    for name, keys in _KEYS[grade].items():
        kept = {key: value for key, value in content.get(name, {}).items() if name not in _SENSORS or key in _KEPT}
        content[name] = kept | keys
    content["other_lidars"] = [
        {key: other[key] for key in _KEPT} | _KEYS[grade]["lidar"] for other in content["other_lidars"]
    ]
    timing, wheels = content["timing"], content["wheels"]
    timing["motor_lead"] = round(timing["motor_lead"] * timing["rate"]) / timing["rate"]
    if "delay" in wheels:
        wheels["delay"] = timing["delay"]
        wheels["lag"] = content["steering"]["lag"]
    return parse_vehicle(content)
