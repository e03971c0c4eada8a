"""From recorded drives to a vehicle file.

Rates and the lidar's geometry are read from the messages, and its noise is three standard deviations of how rough flat
surfaces look. The mounting, the stamp's delay and `wheels` are fitted together, so that wheels and matched scans agree.
`drift` is 1.15 times what covers 99% of the stretches that are about as long as a stop. The car's model is fitted to
the distance and turn of every half second, and its errors are three standard errors, widened to explain 99% of those.
The dead band is the slowest command that moved the car, if a slower one did not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from govnav.errors import InputError
from govnav.vehicle import Vehicle
from govnav.vehicle_file import change_vehicle
from govnav_tools.calibration.actuators import Actuators, against_matches, against_odometry
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.drift import measure_braking
from govnav_tools.calibration.events import Event
from govnav_tools.calibration.keys import Values, by_section, is_stated, lookup
from govnav_tools.calibration.sensors import Sensors, calibrate_sensors

__all__ = ["Calibration", "calibrate", "lookup"]

PLAY = 1.5
"""The multiple of the steering's measured error that is written as its play: another drive may be rougher."""
_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Calibration:
    """`measured` is what the drives showed and `chosen` what to write, by keys like `steering.lag`."""

    sensors: Sensors | None
    actuators: Actuators | None
    measured: Values
    chosen: Values
    warnings: list[str]

    def apply(self, vehicle: Vehicle) -> Vehicle:
        """Return the vehicle with the chosen values. Raises `InputError` if they contradict its others."""
        return change_vehicle(vehicle, **by_section(self.chosen))

    @property
    def events(self) -> list[Event]:
        """The bumps and skids that were left out."""
        return (self.sensors.drifts.events if self.sensors else []) + (self.actuators.events if self.actuators else [])


def calibrate(recordings: Recording | Sequence[Recording], vehicle: Vehicle, tighten: bool = False) -> Calibration:
    """Measure the car that `vehicle` describes roughly. Its body, locks and steering rate are taken as given.

    A drive shows only the errors that occurred in it. So without `tighten`, no bound that the file states is lowered,
    nor any default of the actuators and tyres, which are those of a very good car. Raises `InputError`.
    """
    recordings = [recordings] if isinstance(recordings, Recording) else list(recordings)
    warnings = [warning for recording in recordings for warning in recording.warnings]
    sensors, actuators, estimates = None, None, {}
    if scanned := [recording for recording in recordings if recording.scans]:
        warnings += [f"skipping {each.name}, which holds no scans" for each in recordings if not each.scans]
        sensors = calibrate_sensors(scanned, vehicle)
        estimates, warnings = dict(sensors.estimates), warnings + sensors.warnings
        try:
            if not any(len(trace.recording.commands) for trace in sensors.traces):
                raise InputError("no drive commands were recorded")
            actuators = against_matches(sensors, tighten)
        except InputError as error:
            warnings.append(f"only the sensors are calibrated, and not the steering or the motor: {error}")
    else:
        actuators = against_odometry(recordings, vehicle)
        warnings += [] if is_stated(vehicle, "lidar.rate") else ["with no scans, the lidar and drift are not measured"]
    if actuators:
        estimates, warnings = estimates | actuators.estimates, warnings + actuators.warnings

    measured = {key: round(v, _DIGITS) + 0.0 if isinstance(v, float) else v for key, v in estimates.items()}
    chosen = dict(measured)
    for part in (sensors, actuators):
        for key, value in part.bounds.items() if part else ():
            measured[key] = chosen[key] = math.ceil(value * 10**_DIGITS) / 10**_DIGITS
            if not tighten and (part is actuators or is_stated(vehicle, key)):
                chosen[key] = max(measured[key], lookup(vehicle, key))
    if actuators:
        # What the fit leaves over may all be play. Only the room that the file allows beyond that can be learnt.
        measured["steering.play"] = chosen["steering.play"] = (
            math.ceil(actuators.bounds["steering.error"] * PLAY * 10**_DIGITS) / 10**_DIGITS
        )
    result = Calibration(sensors, actuators, measured, chosen, warnings)
    if sensors:
        _limit_braking(result, vehicle, measure_braking(sensors.traces, sensors.vehicle, sensors.drifts.events))
    _widen_goal(result, vehicle)
    if events := result.events:
        places = ", ".join(f"{e.start:.1f} s" + f" of {e.recording}" * (len(recordings) > 1) for e in events[:4])
        warnings.append(f"left out what looks like a bump or a skid at {places}{' and more' * (len(events) > 4)}")
    return result


def _limit_braking(result: Calibration, vehicle: Vehicle, shown: float) -> None:
    """Count on no more braking than the car showed, unless it never slowed down."""
    drive, shown = vehicle.drive, math.floor(100 * shown) / 100
    advice = "stop sharply from full speed in a recording, and calibrate again from the first file"
    result.measured["drive.braking"] = shown
    result.chosen["drive.braking"] = min(shown, drive.braking) if shown > 0.1 * drive.braking else drive.braking
    if shown <= 0.1 * drive.braking:
        result.warnings.append(f"the car hardly braked, so nothing confirms drive.braking: {advice}")
    elif shown < 0.7 * drive.braking:
        result.warnings.append(f"the car braked at no more than {shown:g} m/s². If it can do better, {advice}")
    if result.chosen["drive.braking"] < drive.acceleration:
        result.measured["drive.acceleration"] = result.chosen["drive.acceleration"] = shown


def _widen_goal(result: Calibration, vehicle: Vehicle) -> None:
    """Keep the goal's tolerances at what the pose can tell."""
    for key, error, times in (("goal.position", "position", 3.0), ("goal.heading", "heading", 2.0)):
        if (least := round(times * result.chosen.get(f"odometry.{error}_error", 0.0), _DIGITS)) > lookup(vehicle, key):
            result.measured[key] = result.chosen[key] = least
