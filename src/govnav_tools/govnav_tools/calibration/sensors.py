"""Calibrating the lidar and the odometry against each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from govnav.errors import InputError
from govnav.geometry import wrap
from govnav.perception.lidar_models import profile_keys, unmeasured_keys
from govnav.vehicle import Vehicle
from govnav.vehicle.plausibility import lookup
from govnav_tools.calibration import drift, lidar, masks
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.events import slope, travelled
from govnav_tools.calibration.keys import Values, is_stated, show, trial
from govnav_tools.calibration.matching import Trace, follow
from govnav_tools.calibration.mounting import Mounting, fit_mounting
from govnav_tools.calibration.signs import find_signs
from govnav_tools.calibration.wander import measure_wander

FITTING_RATE = 13.0
"""Hz of scans that are enough to fit with."""
TAPE = 0.04
"""Of the wheelbase. The tyres' slip blurs the lidar's place by about this, so a tape that agrees so well is kept."""
FULL_LENGTHS, FULL_TURN = 50.0, 2 * math.tau
"""Lengths of the car, and radians to either side, that a full drive covers."""
CLOCK_SHOWN = 0.04
"""s, the uncertainty within which a drive has shown `lidar.stamp_delay`."""
NEGATED = (
    "the odometry runs backwards, as that of a stock F1TENTH's vesc_to_odom does. govnav cancels this, but the odom "
    "frame stays mirrored for RViz, goals and localization: negate speed_to_erpm_gain for vesc_to_odom_node alone, "
    "then record and calibrate again"
)

_TAPED = ("lidar.x", "lidar.y")
# Wheels that may be wrong in every way, so that the matcher searches widely and trusts them little.
_UNKNOWN = {
    "drift.distance": 0.3,
    "drift.sideways": 0.1,
    "drift.skid": 0.2,
    "drift.heading": 0.3,
    "drift.turn": 0.5,
    "drift.gyro": 0.05,
    "odometry.scan_matching": True,
    "lidar.calibrated": True,
}


@dataclass(frozen=True, eq=False)
class Sensors:
    """What the scans and the odometry showed. `vehicle` holds all of it, and `traces` were made with that."""

    estimates: Values
    bounds: dict[str, float]
    mounting: Mounting
    drifts: drift.Drifts
    traces: list[Trace]
    vehicle: Vehicle
    warnings: list[str]

    @property
    def is_full(self) -> bool:
        """Whether the car drove and turned enough for its measured bounds to replace the defaults.

        Scans whose stamps wander are too blunt a measure for that.
        """
        if self.vehicle.lidar.stamp_error:
            return False
        body, drives = self.vehicle.body, (travelled(trace.recording.odometry[::5]) for trace in self.traces)
        driven = abs(self.vehicle.wheels.scale) * sum(float(np.abs(np.diff(drive)).sum()) for drive in drives)
        return driven >= FULL_LENGTHS * (body.front + body.rear) and _turned(self.traces) >= FULL_TURN


def without_guesses(vehicle: Vehicle) -> Vehicle:
    """Return the vehicle without the room that its lidar's profile leaves for times that nobody has measured."""
    lidar, guesses = vehicle.lidar, unmeasured_keys(vehicle.lidar)
    if not lidar.model or not math.isclose(lidar.stamp_error, guesses["stamp_error"]):
        return vehicle
    wander = profile_keys(lidar.model, lidar.model_dump())["stamp_error"]
    latency = 0.0 if math.isclose(lidar.latency, guesses["latency"]) else lidar.latency
    return trial(vehicle, {"lidar.stamp_error": wander, "lidar.latency": latency})


def calibrate_sensors(recordings: Sequence[Recording], vehicle: Vehicle) -> Sensors:
    """Match the scans, fit the lidar and the wheels to the matches, and match again. Raises `InputError`."""
    stated, vehicle = vehicle, without_guesses(vehicle)
    fastest = max(np.abs(slope(each.odometry[:, 0], travelled(each.odometry), 0.5)).max() for each in recordings)
    lenient = {"drive.forward": max(vehicle.drive.forward, min(float(fastest), 5 * vehicle.drive.forward))}
    estimates = lidar.measure_layout(recordings, vehicle) | _first_mount(recordings, vehicle)
    car = trial(vehicle, estimates | _UNKNOWN | lenient)
    car = trial(car, {"lidar.masked": car.lidar.masked + masks.find_beams_on_the_car(recordings, car)})
    bounds = lidar.measure_noise(recordings, car)
    car = trial(car, {"lidar.stamp_delay": max(car.lidar.stamp_delay, lidar.least_stamp_delay(recordings, car))})
    signs, warnings = _orient(recordings, car)
    car = prior = trial(car, bounds | signs | lidar.measure_latencies(recordings, car))

    held: list[str] = []
    for turn in range(3):
        traces = follow(recordings, car, FITTING_RATE)
        if turn == 1 and car.lidar.sweep_time > 0:
            other = trial(car, {"lidar.backwards": not car.lidar.backwards})
            if _misfit(others := follow(recordings, other, FITTING_RATE)) < 0.97 * _misfit(traces):
                car, traces = other, others
        mounting = fit_mounting(_matched(traces), car, prior, held)
        car = trial(car, mounting.values)
        near = [key for key in _TAPED if abs(lookup(car, key) - lookup(prior, key)) < TAPE * car.body.wheelbase]
        held = near if turn else []
        car = trial(car, lidar.measure_latencies(recordings, car))

    unmasked = trial(car, {"lidar.masked": vehicle.lidar.masked})
    masked = vehicle.lidar.masked + masks.find_beams_on_the_car(recordings, unmasked)
    hidden, untried = masks.find_hidden_beams(traces, trial(car, {"lidar.masked": masked}))
    car = trial(car, {"lidar.masked": masked + hidden})
    if untried:
        warnings.append(
            f"the beams at {show(untried)} rad never had a return, but never pointed at anything in range either. If "
            "the car's body hides them, list them in lidar.masked. Otherwise record a full circle near a wall"
        )
    estimates |= mounting.values | {
        "lidar.yaw": wrap(car.lidar.yaw),
        "lidar.calibrated": True,
        "lidar.backwards": car.lidar.backwards,
        "lidar.masked": car.lidar.masked,
        "lidar.invalid_is_clear": vehicle.lidar.invalid_is_clear or masks.sends_invalid_for_clear(recordings, car),
        "odometry.scan_matching": True,
    }
    car = trial(car, estimates)
    drifts = drift.measure_drifts(traces, trial(car, {"drive.forward": vehicle.drive.forward}), passing=False)
    bounds |= lidar.measure_latencies(recordings, car) | drift.bound_drift(drifts, car)
    wander, clock = measure_wander(traces, car, drifts.events), mounting.uncertainty["lidar.stamp_delay"]
    wander += min(clock, wander / 2)  # The middle of a slow wander is itself uncertain.
    if clock > CLOCK_SHOWN:
        wander = max(wander, min(clock, stated.lidar.stamp_error))
        warnings.append(
            f"lidar.stamp_delay could be measured only to within {clock:.2f} s: record a drive that changes speed and "
            "steering more often"
        )
    if wander or stated.lidar.stamp_error:
        bounds["lidar.stamp_error"] = wander
    car = trial(vehicle, estimates | bounds)
    car = trial(car, {"lidar.stamp_error": max(wander, vehicle.lidar.stamp_error)})
    final = _matched(follow(recordings, trial(car, lenient)))
    bounds |= drift.bound_live_errors(drift.live_errors(final, car, drifts.events), drifts.noise, car, clock)
    drifts = drift.measure_drifts(final, trial(car, bounds))
    bounds |= drift.bound_drift(drifts, car) | drift.bound_matched_drift(traces, final, car, drifts.noise)
    warnings += [
        f"no scans matched in {each.name}" for each in recordings if all(t.recording is not each for t in final)
    ]
    if "drift.distance" not in bounds:
        warnings.append(
            "the scans showed little but a corridor, so the wheels' scale and drift.distance are not measured"
        )
    if mounting.uncertainty["lidar.x"] > 0.1 * vehicle.body.wheelbase or _turned(final) < math.pi / 2:
        warnings.append("the car turned too little to show where the lidar is: check lidar.x and lidar.y with a tape")
    return Sensors(estimates, bounds, mounting, drifts, final, trial(car, bounds), warnings)


def _first_mount(recordings: Sequence[Recording], vehicle: Vehicle) -> Values:
    """The tape's values, and those of /tf where the file is silent."""
    mount = next((recording.mount for recording in recordings if recording.mount), None)
    if mount is None or vehicle.lidar.calibrated:
        return {}
    values = {f"lidar.{name}": value for name, value in mount._asdict().items()}
    return {
        key: value for key, value in values.items() if not (is_stated(vehicle, key) and getattr(vehicle.lidar, key[6:]))
    }


def _orient(recordings: Sequence[Recording], vehicle: Vehicle) -> tuple[Values, list[str]]:
    """The signs of the wheels, and the side that the lidar faces."""
    scale, turn = find_signs(recordings, vehicle)
    values: Values = {}
    warnings = []
    if scale != turn and scale * _agreement(recordings, default=turn) < 0:
        scale, values["lidar.yaw"] = -scale, wrap(vehicle.lidar.yaw + math.pi)
        warnings.append(
            "the lidar faces the opposite way to what the vehicle file and /tf say, so lidar.yaw is turned by half a "
            "turn in the new file"
        )
    if scale < 0:
        warnings.append(NEGATED)
    if scale != turn:
        warnings.append(
            "the odometry and the scans turn in opposite directions: if the lidar is mounted upside down, give its "
            "frame a roll of 180 degrees on /tf"
        )
    wheels = vehicle.wheels
    values |= {"wheels.scale": scale * abs(wheels.scale), "wheels.turn_scale": turn * abs(wheels.turn_scale)}
    return values, warnings


def _agreement(recordings: Sequence[Recording], default: float) -> float:
    """Positive if the odometry goes forwards when the car is told to."""
    commanded = [recording for recording in recordings if len(recording.commands)]
    total = sum(np.interp(r.commands[:, 0], *r.odometry[:, [0, 4]].T) @ r.commands[:, 1] for r in commanded)
    return float(total) or default


def _turned(traces: Sequence[Trace]) -> float:
    return sum(float(np.abs(np.diff(trace.recording.odometry[::5, 3])).sum()) for trace in traces)


def _misfit(traces: Sequence[Trace]) -> float:
    return float(np.concatenate([trace.misfit for trace in traces]).mean()) if traces else math.inf


def _matched(traces: list[Trace]) -> list[Trace]:
    if not traces:
        raise InputError("no scans match each other: drive among walls and furniture that the lidar sees")
    return traces
