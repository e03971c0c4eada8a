"""From recorded drives to a vehicle file.

Rates and the lidar's geometry are read from the messages, and its noise is three standard deviations of how rough flat
surfaces look. The mounting, the stamp's delay and `wheels` are fitted together, so that wheels and matched scans agree.
`drift` is 1.15 times what covers 99% of the stretches that are about as long as a stop. The car's model is fitted to
the distance and turn of every half second, and its errors are three standard errors, widened to explain 99% of those.
The gyro is fitted to the matched turns, and a single-track model to both, which gives the tyres' intervals.
The dead band is the slowest command that moved the car, if a slower one did not. Last, every stop is held against
the result, including those that the fits left out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from govnav.errors import InputError
from govnav.vehicle import Lidar, Vehicle
from govnav.vehicle.plausibility import lookup
from govnav.vehicle_file import change_vehicle, parse_vehicle
from govnav_tools.calibration.actuators import Actuators, against_matches, against_odometry, matched_drives
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.braking import Braking, limit_braking
from govnav_tools.calibration.clouds import calibrate_clouds, planar_twin
from govnav_tools.calibration.drift import stretches_of
from govnav_tools.calibration.effort import too_gentle
from govnav_tools.calibration.error_bounds import PLAY
from govnav_tools.calibration.events import Event, overlaps
from govnav_tools.calibration.gyro import GyroFit, calibrate_gyro
from govnav_tools.calibration.keys import Values, by_section, is_stated, trial
from govnav_tools.calibration.passage import RECORD, too_uncertain
from govnav_tools.calibration.sensors import Sensors, calibrate_sensors, without_guesses
from govnav_tools.calibration.twist import Meaning, find_meaning
from govnav_tools.calibration.tyres import as_keys, keep_given

_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Calibration:
    """`measured` is what the drives showed and `chosen` what to write, by keys like `steering.lag`."""

    sensors: Sensors | None
    actuators: Actuators | None
    braking: Braking
    measured: Values
    chosen: Values
    warnings: list[str]
    twist: Meaning | None
    """What Twist commands mean to the car, if it was sent any."""
    lidars: tuple[Lidar, ...] = ()
    """All the vehicle's, if it has 3D sensors. They then replace the `lidar` keys that were chosen."""

    def apply(self, vehicle: Vehicle) -> Vehicle:
        """Return the vehicle with the chosen values. Raises `InputError` if they contradict its others."""
        if not self.lidars:
            return change_vehicle(vehicle, **by_section(self.chosen))
        first, *others = (each.model_dump() for each in self.lidars)
        return parse_vehicle(trial(vehicle, self.chosen).model_dump() | {"lidar": first, "other_lidars": others})

    @property
    def events(self) -> list[Event]:
        """The bumps and skids that were left out."""
        return (self.sensors.drifts.events if self.sensors else []) + (self.actuators.events if self.actuators else [])


def calibrate(recordings: Recording | Sequence[Recording], vehicle: Vehicle, tighten: bool = False) -> Calibration:
    """Measure the car that `vehicle` describes roughly. Its body and steering rate are taken as given.

    Raises `InputError`, also if no file would make the car both stop in time and pass a door.
    """
    recordings = [recordings] if isinstance(recordings, Recording) else recordings
    stated, vehicle = vehicle, planar_twin(vehicle)
    result = measure(recordings, vehicle, tighten)
    if result.braking.refusals:
        raise InputError(result.braking.refusals[0])
    if cause := too_uncertain(trial(vehicle, result.chosen)):
        raise _refusal(
            f"these recordings give no file to drive with, because {cause}. To get one, {RECORD}", result.twist
        )
    if stated.sees_in_3d or any(each.clouds for each in recordings):
        lidars, warnings = calibrate_clouds(recordings, stated, trial(vehicle, result.chosen), tighten)
        return replace(result, lidars=lidars, warnings=result.warnings + warnings)
    return result


def measure(recordings: Sequence[Recording], vehicle: Vehicle, tighten: bool = False) -> Calibration:
    """Return what the drives showed, whether or not a car could drive with it. Raises `InputError`."""
    warnings = [warning for recording in recordings for warning in recording.warnings]
    sensors, actuators, gyro, estimates = None, None, GyroFit(), {}
    if scanned := [recording for recording in recordings if recording.scans]:
        warnings += [f"skipping {each.name}, which holds no scans" for each in recordings if not each.scans]
        sensors = calibrate_sensors(scanned, vehicle)
        gyro = calibrate_gyro(sensors)
        estimates, warnings = sensors.estimates | gyro.estimates, warnings + sensors.warnings + gyro.warnings
        if twist := find_meaning(matched_drives(sensors), vehicle):
            traces = [replace(trace, recording=twist.read(trace.recording)) for trace in sensors.traces]
            sensors = replace(sensors, traces=traces, vehicle=trial(sensors.vehicle, twist.changes(vehicle)))
        try:
            if not any(len(trace.recording.commands) for trace in sensors.traces):
                raise InputError("no drive commands were recorded")
            actuators = against_matches(sensors, gyro.headings)
        except InputError as error:
            warnings.append(f"only the sensors are calibrated, and not the steering or the motor: {error}")
            estimates |= _servo_by_heading(sensors.vehicle)
    else:
        if twist := find_meaning([(each, np.ones(len(each.odometry), bool)) for each in recordings], vehicle):
            recordings = [twist.read(each) for each in recordings]
        try:
            actuators = against_odometry(list(recordings), trial(vehicle, twist.changes(vehicle) if twist else {}))
        except InputError as error:
            raise _refusal(str(error), twist) from None
        warnings += [] if is_stated(vehicle, "lidar.rate") else ["with no scans, the lidar and drift are not measured"]
        if any(recording.imu for recording in recordings):
            warnings.append("the IMU is not calibrated, since only scans can confirm it: record the lidar's topic too")
    if actuators:
        estimates, warnings = estimates | actuators.estimates, warnings + actuators.warnings
    if twist:
        estimates |= twist.changes(vehicle) if actuators else {}
        warnings.append(str(twist))

    measured = {key: round(v, _DIGITS) + 0.0 if isinstance(v, float) else v for key, v in estimates.items()}
    bounds = {key: _round_up(v) for part in (sensors, gyro, actuators) if part for key, v in part.bounds.items()}
    chosen = measured | {key: max(v, 0.0 if tighten else _floor(key, vehicle, sensors)) for key, v in bounds.items()}
    measured |= bounds
    if sensors and actuators:
        kept = actuators.tyres if tighten else keep_given(actuators.tyres, vehicle.tyres, not sensors.is_full)
        measured, chosen = measured | as_keys(actuators.tyres), chosen | as_keys(kept)
    if actuators:
        # What the fit leaves over may all be play. Only the room that the file allows beyond that can be learnt.
        play = _round_up(bounds["steering.error"] * PLAY)
        measured["steering.play"] = min(play, chosen["steering.error"])
        chosen["steering.play"] = max(measured["steering.play"], 0.0 if tighten else vehicle.steering.play or 0.0)
        # A play that was cut short has no margin to give up.
        curve = actuators.errors.curve if play <= chosen["steering.error"] else 0.0
        straight = min(_round_up((bounds["steering.error"] - curve) * PLAY), measured["steering.play"])
        given = 0.0 if tighten or vehicle.steering.play is None else vehicle.straight_play
        measured["steering.straight_play"], chosen["steering.straight_play"] = straight, max(straight, given)

    braking = limit_braking(recordings, sensors, trial(vehicle, chosen))
    measured, chosen = measured | braking.values, chosen | braking.values
    result = Calibration(sensors, actuators, braking, measured, chosen, warnings, twist)
    _report_braking(result, vehicle)
    _report_effort(result, recordings, vehicle)
    _widen_goal(result, vehicle)
    if events := result.events:
        places = ", ".join(f"{e.start:.1f} s" + f" of {e.recording}" * (len(recordings) > 1) for e in events[:4])
        warnings.append(f"left out what looks like a bump or a skid at {places}{' and more' * (len(events) > 4)}")
    return result


def _refusal(cause: str, twist: Meaning | None) -> InputError:
    """Twists whose meaning is only assumed may be what went wrong."""
    return InputError(f"{cause}. Also, {twist}" if twist and twist.is_angle is None else cause)


def _round_up(value: float) -> float:
    return math.ceil(value * 10**_DIGITS) / 10.0**_DIGITS


def _floor(key: str, vehicle: Vehicle, sensors: Sensors | None) -> float:
    """The least that a bound is written as without `tighten`, since a drive shows only the errors that occurred in it.

    That is the file's value. But the sensors' defaults are guesses at an unknown car, and give way to a full drive.
    """
    if not sensors or not (key in sensors.bounds or key.startswith("imu.")):
        return float(lookup(vehicle, key))
    guessed = sensors.is_full and not is_stated(vehicle, key)
    return 0.0 if guessed else float(lookup(without_guesses(vehicle), key))


def _servo_by_heading(vehicle: Vehicle) -> Values:
    """A heading that is computed from the steering command shows that the servo is at least so slow."""
    wheels, lead = vehicle.wheels, min(vehicle.timing.motor_lead, 0.0)
    least = {"timing.delay": wheels.delay - lead, "steering.lag": wheels.lag}
    return {key: value for key, value in least.items() if value > lookup(vehicle, key)}


def _report_braking(result: Calibration, vehicle: Vehicle) -> None:
    braking, stated = result.braking, vehicle.drive.braking
    if braking.shown is not None:
        result.measured.setdefault("drive.braking", braking.shown)
        result.chosen.setdefault("drive.braking", stated)
    result.warnings.extend(
        f"the new file allows for the worst stop that was recorded: {reason}" for reason in braking.reasons
    )
    result.warnings.extend(braking.doubts)


def _report_effort(result: Calibration, recordings: Sequence[Recording], vehicle: Vehicle) -> None:
    drives = [(each.odometry, np.ones(len(each.odometry), bool)) for each in recordings]
    if sensors := result.sensors:
        drives = []
        for trace in sensors.traces:
            rows, known = trace.hindsight(sensors.vehicle)
            drives.append((rows, known & ~overlaps(rows[:, 0], rows[:, 0], stretches_of(trace, result.events))))
    # A car that slid or stopped badly has shown all the braking that it has, and a doubt has its own sentence.
    braking = result.braking
    result.warnings.extend(too_gentle(drives, vehicle, None if braking.reasons or braking.doubts else braking.shown))


def _widen_goal(result: Calibration, vehicle: Vehicle) -> None:
    """Keep the goal's tolerances at what the pose can tell."""
    for key, error, times in (("goal.position", "position", 3.0), ("goal.heading", "heading", 2.0)):
        if (least := round(times * result.chosen.get(f"odometry.{error}_error", 0.0), _DIGITS)) > lookup(vehicle, key):
            result.measured[key] = result.chosen[key] = least
