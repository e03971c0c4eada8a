"""The braking that a vehicle file may count on: no more than the car's best stop, and enough room for its worst."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from govnav.vehicle import Vehicle
from govnav_tools.calibration import stops
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.drift import measure_braking
from govnav_tools.calibration.events import slope, travelled
from govnav_tools.calibration.keys import Values, trial
from govnav_tools.calibration.sensors import Sensors

HARDLY = 0.1
"""The share of `drive.braking` below which a car has not braked at all."""
CLOCK = 0.02
"""s, the most of a slide that is put down to the lidar's clock."""
ADVICE = "record a stop from full speed by letting go of the throttle, and calibrate again from your tape-measure file"


@dataclass(eq=False)
class Braking:
    """The keys that cover every stop, and the hardest braking that was `shown`, if scans could show it.

    `reasons` name the stops that needed them. `doubts` are what is left open, and `refusals` what no file covers.
    """

    values: Values = field(default_factory=dict)
    shown: float | None = None
    reasons: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)

    def take(self, limits: stops.Limits, vehicle: Vehicle) -> None:
        """Keep the limits that are stricter than the vehicle's."""
        if limits.braking < vehicle.drive.braking:
            self.values["drive.braking"] = limits.braking
        if limits.braking < vehicle.drive.acceleration:
            self.values["drive.acceleration"] = limits.braking
        if limits.delay_error > vehicle.timing.delay_error + 1e-4:
            self.values["timing.delay_error"] = limits.delay_error
        self.reasons += limits.reasons
        self.refusals += [limits.refusal] if limits.refusal else []


def limit_braking(recordings: Sequence[Recording], sensors: Sensors | None, vehicle: Vehicle) -> Braking:
    """Return what the vehicle must change to count on no more braking than the car showed, in every stop."""
    result = Braking()
    if sensors:
        tracks = [stops.Track(trace.recording, *trace.hindsight(sensors.vehicle)) for trace in sensors.traces]
        _limit_by_scans(result, tracks, sensors, vehicle)
    else:
        tracks = [stops.Track(each, each.odometry, np.ones(len(each.odometry), bool)) for each in recordings]
    vehicle = trial(vehicle, result.values)
    return _limit_by_commands(result, tracks, vehicle)


def judge_stops(sensors: Sensors, vehicle: Vehicle) -> Braking:
    """Return what the vehicle must change to cover the stops that were commanded, and nothing else."""
    tracks = [stops.Track(trace.recording, *trace.hindsight(sensors.vehicle)) for trace in sensors.traces]
    return _limit_by_commands(Braking(), tracks, vehicle)


def _limit_by_scans(result: Braking, tracks: Sequence[stops.Track], sensors: Sensors, vehicle: Vehicle) -> None:
    car, drive = sensors.vehicle, vehicle.drive
    slides = [
        slide
        for track, trace in zip(tracks, sensors.traces, strict=True)
        for slide in stops.find_slides(track, trace.wheels(car), car)
    ]
    grip = stops.limit_by_slides(slides, car, min(sensors.mounting.uncertainty["lidar.stamp_delay"], CLOCK))
    result.take(grip, vehicle)
    hardest = math.floor(100 * measure_braking(sensors.traces, car, sensors.drifts.events)) / 100
    # A car that slid has shown all the braking that it has.
    result.shown = grip.braking if grip.reasons else hardest
    if result.shown > HARDLY * drive.braking:
        result.take(stops.Limits(result.shown, 0.0, []), vehicle)
    elif any(_rolled_out(track, vehicle) for track in tracks):
        cause = f"the car never slowed by more than {hardest:g} m/s², so its motor may only coast"
        result.refusals.append(f"{cause}: {ADVICE}. If it does coast, set the motor's controller to brake")
    else:
        result.doubts.append(f"the car hardly braked, so nothing confirms drive.braking: {ADVICE}")


def _limit_by_commands(result: Braking, tracks: Sequence[stops.Track], vehicle: Vehicle) -> Braking:
    told = [stop for track in tracks for stop in stops.find_stops(track, vehicle)]
    result.take(stops.limit_by_stops(told, vehicle), vehicle)
    dead_band = vehicle.drive.dead_band
    commanded = any(len(track.recording.commands) for track in tracks)
    if dead_band and commanded and not any(stop.is_released(dead_band) for stop in told):
        result.doubts.append(
            "the motor does not turn for commands below drive.dead_band, and no recorded stop shows whether it "
            f"brakes or coasts then: {ADVICE}"
        )
    return result


def _rolled_out(track: stops.Track, vehicle: Vehicle) -> bool:
    """Whether the car lost half of a fair speed."""
    speed = np.abs(slope(track.rows[:, 0], travelled(track.rows), 0.5))[track.known]
    fastest = np.maximum.accumulate(speed)
    return bool(((fastest > vehicle.drive.forward / 4) & (speed < fastest / 2)).any())
