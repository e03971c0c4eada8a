"""The keys of a vehicle file that recordings contradict."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from govnav.geometry import wrap
from govnav.vehicle import Lidar, Vehicle
from govnav.vehicle.plausibility import lookup
from govnav.vehicle.sight import angles_of, rotation
from govnav_tools.calibration import drift
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.braking import judge_stops
from govnav_tools.calibration.calibrate import Calibration
from govnav_tools.calibration.locks import LOCKS
from govnav_tools.calibration.sensors import Sensors

TOLERANCE = 1.3
"""Times a bound of the file. A measured one holds a margin, and varies from drive to drive."""
EXCEEDED = 0.08
"""The share of windows in which the wheels may drift by more than the file allows."""

_ACTUATORS = ("steering.", "drive.gain", "drive.lag", "drive.dead_band", "timing.", "tyres.")
_BRAKING = ("drive.braking", "drive.acceleration")
_ODOMETRY = ("odometry.position_error", "odometry.heading_error", "odometry.speed_error")
# What a measured bound may exceed the file's by in any case, and what it means if it does.
_BOUNDS = {
    "lidar.range_error": (0.002, "the ranges are noisier than the file says"),
    "lidar.far_error": (0.001, "far ranges are noisier than the file says"),
    "lidar.latency": (0.015, "scans come later than the file says"),
    "lidar.stamp_error": (0.01, "the scans' stamps wander"),
    "odometry.latency": (0.003, "odometry comes later than the file says"),
    "odometry.position_error": (0.002, "the position is less certain than the file says"),
    "odometry.heading_error": (0.002, "the heading is less certain than the file says"),
    "odometry.speed_error": (0.02, "the speed is less certain than the file says"),
}


class Change(NamedTuple):
    """A key, its value in the file, the value to give it, and why."""

    key: str
    old: Any
    new: Any
    why: str


def find_changes(
    recordings: Sequence[Recording], vehicle: Vehicle, found: Calibration, drifts: drift.Drifts, responds: bool
) -> list[Change]:
    """Return what to change, given a new calibration, the file's wheels against it, and the monitor's verdict.

    Values that were fitted together are changed together.
    """
    assert found.sensors
    reasons = dict(_lidar(recordings, vehicle, found, found.sensors))
    for key, (least, why) in _BOUNDS.items():
        if found.measured.get(key, 0.0) > TOLERANCE * lookup(vehicle, key) + least:
            reasons[key] = why
    clock = "lidar.stamp_delay" in reasons
    if clock:
        reasons.setdefault(
            "lidar.latency", "the latency is counted from the stamp, which lidar.stamp_delay now corrects differently"
        )
    if (share := exceeded(drifts, vehicle)) > EXCEEDED or (clock and found.chosen["wheels.delay"]):
        why = f"the wheels drift beyond the file's bounds in {share:.0%} of the drive"
        why = why if share > EXCEEDED else "this was measured together with lidar.stamp_delay, which changes"
        keys = [key for key in found.chosen if key.startswith(("wheels.", "drift.", "odometry.scan_", *_ODOMETRY))]
        reasons = dict.fromkeys(keys, why) | reasons
    if not found.actuators:
        keys = [key for key in found.chosen if key.startswith(_ACTUATORS)]
        late = [key for key in keys if found.chosen[key] > TOLERANCE * lookup(vehicle, key) + 0.01]
        reasons |= dict.fromkeys(late, "the car responds to commands later than the file says")
        if found.chosen["drive.braking"] < 0.7 * vehicle.drive.braking:
            reasons |= dict.fromkeys(
                _BRAKING, "the car never braked as hard as the file says, and the bag has no commands to show why"
            )
    else:
        fit, braking = found.actuators.fit, vehicle.drive.braking
        keys = [key for key in found.chosen if key.startswith(_ACTUATORS)]
        if found.chosen.keys() & LOCKS:
            reasons |= dict.fromkeys(keys, "the largest steering angle is not what the file says")
        elif not responds:
            reasons |= dict.fromkeys(keys, "the car does not respond to its commands as the file says")
        if "steering.at_rest" in found.chosen:
            wheels = "keeps the wheels turned" if found.chosen["steering.at_rest"] else "centres the wheels"
            reasons["steering.at_rest"] = f"at a zero speed the car {wheels}"
        # A drive that never asked for hard braking says nothing against it.
        if max(fit.parameters.drive_rate + fit.uncertainty.drive_rate, found.measured["drive.braking"]) < 0.9 * braking:
            reasons |= dict.fromkeys(_BRAKING, "the car brakes less hard than the file says")
    if (stops := judge_stops(found.sensors, vehicle)).reasons or stops.refusals:
        keys = [key for key in found.chosen if key.startswith(_ACTUATORS)]
        reasons = dict.fromkeys((*keys, *_BRAKING), "the car takes longer to stop than the file says") | reasons
    if found.braking.reasons and found.chosen["drive.braking"] < 0.9 * vehicle.drive.braking:
        reasons |= dict.fromkeys(_BRAKING, found.braking.reasons[0])
    if reasons.keys() & _ODOMETRY:
        reasons |= dict.fromkeys(
            ("goal.position", "goal.heading"), "the odometry is too uncertain for a smaller goal tolerance"
        )
    changes = [Change(k, lookup(vehicle, k), found.chosen[k], why) for k, why in reasons.items() if k in found.chosen]
    return sorted(change for change in changes if change.old != change.new)


def contradictions(vehicle: Vehicle, measured: Sequence[Lidar]) -> Iterator[str]:
    """Yield a sentence for each 3D sensor that the recordings show to be otherwise than the file says."""
    for index, (old, new) in enumerate(zip(vehicle.lidars, measured, strict=False)):
        if not old.is_3d:
            continue
        room, turned = (
            vehicle.body.width / 10,
            rotation(old.roll, old.pitch, old.yaw).T @ rotation(new.roll, new.pitch, new.yaw),
        )
        limits = {"x": room, "y": room, "z": (vehicle.body.step or 0.0) / 2, "stamp_delay": 0.015 + old.stamp_error}
        limits |= {"rate": 0.1 * old.rate, "lowest": 0.03, "highest": 0.03, "field_of_view": 0.06}
        keys = [key for key, most in limits.items() if abs(getattr(new, key) - getattr(old, key)) > most]
        keys += ["roll, pitch or yaw"] * bool(np.linalg.norm(angles_of(turned)) > 0.015)
        for key in ("range_error", "far_error", "latency"):
            keys += [key] * (getattr(new, key) > TOLERANCE * getattr(old, key) + _BOUNDS[f"lidar.{key}"][0])
        if keys:
            name = f"other_lidars.{index - 1}" if index else "lidar"
            yield f"the clouds show that {name} has another {', '.join(keys)} than the file says: calibrate again"


def exceeded(drifts: drift.Drifts, vehicle: Vehicle) -> float:
    """Return the share of the windows in which the wheels drift beyond the file's bounds, in the worst direction."""
    shares = [0.0]
    for axis, keys in enumerate(drift.KEYS):
        if (shown := drift.judged(drifts, axis, vehicle)).sum() >= 20:
            allowed = drifts.causes(axis) @ [lookup(vehicle, key) for key in keys]
            shares.append(float(np.mean((drifts.excess(axis) > allowed)[shown])))
    return max(shares)


def _lidar(
    recordings: Sequence[Recording], vehicle: Vehicle, found: Calibration, sensors: Sensors
) -> Iterator[tuple[str, str]]:
    lidar, new, doubt = vehicle.lidar, sensors.vehicle.lidar, sensors.mounting.uncertainty
    rates = [key for key in ("lidar.rate", "odometry.rate") if abs(found.chosen[key] / lookup(vehicle, key) - 1) > 0.1]
    yield from ((key, "the messages come at another rate than the file says") for key in rates)
    layout = ("lidar.beams", "lidar.field_of_view", "lidar.sweep_time")
    if "lidar.rate" in rates or any(not math.isclose(found.chosen[k], lookup(vehicle, k), rel_tol=0.1) for k in layout):
        yield from (
            (key, "the scans have another number of beams, field of view or sweep time than the file says")
            for key in (*layout, "lidar.rate")
        )
    if new.range < 0.9 * lidar.range:
        yield "lidar.range", "the lidar's range is shorter than the file says"
    if new.invalid_is_clear != lidar.invalid_is_clear:
        yield "lidar.invalid_is_clear", "the driver sends 0 or NaN for no return"
    if new.backwards != lidar.backwards:
        yield "lidar.backwards", "scans match better if their beams are taken to fire in the other order"
    if new.masked != lidar.masked:
        yield "lidar.masked", "some beams hit the car, or never have a return"
    if abs(new.stamp_delay - lidar.stamp_delay) > 0.01 + doubt["lidar.stamp_delay"] + lidar.stamp_error / 2:
        yield "lidar.stamp_delay", "the scans were taken at another time than the file and their stamps say"

    by_tf = None if lidar.calibrated else next((each.mount for each in recordings if each.mount), None)
    x, y, yaw = by_tf or (lidar.x, lidar.y, lidar.yaw)
    room = vehicle.body.width / 20
    errors = {"x": (new.x - x, room), "y": (new.y - y, room), "yaw": (wrap(new.yaw - yaw), 0.01)}
    if any(abs(error) > least + doubt[f"lidar.{name}"] for name, (error, least) in errors.items()):
        why = f"the scans put the lidar elsewhere than {'/tf' if by_tf else 'the file'} does"
        yield from ((f"lidar.{name}", why) for name in (*errors, "calibrated"))
