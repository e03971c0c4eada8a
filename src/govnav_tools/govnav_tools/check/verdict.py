"""Whether a car is ready, by its recordings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Matching
from govnav.reasons import Reason
from govnav.vehicle import Vehicle, Wheels
from govnav.vehicle_file import change_vehicle
from govnav_tools.calibration import drift
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.calibrate import Calibration, measure
from govnav_tools.calibration.clouds import calibrate_clouds, planar_twin
from govnav_tools.calibration.keys import by_section, trial
from govnav_tools.calibration.passage import RECORD, too_uncertain
from govnav_tools.check.changes import Change, contradictions, find_changes
from govnav_tools.check.replay import AHEAD, Replay, Stop, replay
from govnav_tools.check.response import watch_response

MOST_BLOCKED = 0.15
"""The share of the way. Someone who drives by hand goes nearer to things than govnav would."""
MOST_FREE_BEHIND_WALLS = 0.01
MOST_FAULTS = 1.0
"""A minute, and as many in a shorter drive."""
MOST_SURPRISED = 0.05
"""The share of the time in which the car's response may be outside the file's bounds."""

_RESPONSES = (Reason.STEERING_RESPONSE, Reason.SPEED_RESPONSE)
_REMEDIES = {
    Reason.SCAN_STALE: "the lidar's driver, or the computer, stalls",
    Reason.SCAN_INVALID: "the lidar sends scans with no return",
    Reason.CLOUD_STALE: "the 3D sensor's driver, or the computer, stalls",
    Reason.ODOMETRY_STALE: "the odometry's driver, or the computer, stalls",
    Reason.ODOMETRY_JUMP: "use odometry that is continuous, and drive no faster than drive.forward",
    Reason.ODOMETRY_SPEED: "the odometry's twist must be in the car's own frame",
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """`problems` are what went wrong in the replay, and `notes` what the user should know in any case."""

    vehicle: Vehicle
    changes: list[Change]
    problems: list[str]
    notes: list[str]
    figures: dict[str, float]
    replays: list[Replay]
    calibration: Calibration
    drifts: drift.Drifts

    @property
    def ready(self) -> bool:
        """Whether the recordings agree with the file, and govnav would have driven."""
        return not self.changes and not self.problems

    def changed(self) -> Vehicle:
        """Return the vehicle with the changes made."""
        return change_vehicle(self.vehicle, **by_section({change.key: change.new for change in self.changes}))

    def as_json(self) -> dict[str, Any]:
        """Return all but the pictures."""
        stops = [
            {"bag": each.recording.name, "reason": stop.reason.value}
            | {key: round(value, 2) for key, value in zip(("time", "x", "y"), (stop.start, *stop.pose), strict=False)}
            for each in self.replays
            for stop in each.stops
        ]
        changes = [change._asdict() for change in self.changes]
        texts = {"problems": self.problems, "notes": self.notes}
        return {"ready": self.ready, "changes": changes} | texts | self.figures | {"stops": stops}


def check(recordings: Sequence[Recording], vehicle: Vehicle) -> Verdict:
    """Replay the recordings, and compare the file with a new calibration. Raises `InputError`."""
    if not any(recording.scans for recording in recordings):
        raise InputError("there are no scans to replay: record the lidar's topic too")
    whole, vehicle = vehicle, planar_twin(vehicle)
    found = measure(recordings, vehicle)
    lidars = calibrate_clouds(recordings, whole, trial(vehicle, found.chosen), True)[0] if whole.sees_in_3d else ()
    assert found.sensors
    if found.twist:
        recordings = [found.twist.read(each) for each in recordings]
    sensors, notes = found.sensors, [each for each in found.warnings if each not in found.braking.doubts]
    replays = [replay(_mounted(each, vehicle), whole) for each in recordings if each.scans]
    bumps = [[(e.start, e.end) for e in found.events if e.recording == each.recording.name] for each in replays]

    judged = surprised = 0.0
    for each, stretches in zip(replays, bumps, strict=True):
        if found.actuators and len(each.recording.commands):
            seconds, share = watch_response(each, vehicle, found.actuators.fit.parameters.drive_rate, stretches)
            judged, surprised = judged + seconds, surprised + share
    faults = Counter(
        stop.reason
        for each, stretches in zip(replays, bumps, strict=True)
        for stop in each.stops
        if stop.reason.is_fault and not _follows_a_bump(stop, stretches)
    )
    figures = _figures(replays) | ({"surprised_percent": round(100 * surprised / judged, 1)} if judged else {})
    allowed = MOST_FAULTS * max(figures["seconds"] / 60, 1.0)
    responds = surprised <= MOST_SURPRISED * judged and sum(faults[reason] for reason in _RESPONSES) <= allowed

    wheels = vehicle.wheels if vehicle.odometry.scan_matching else Wheels.model_validate({})
    stated = vehicle.model_copy(update={"lidar": sensors.vehicle.lidar, "wheels": wheels})
    drifts = drift.measure_drifts(sensors.traces, stated, events=sensors.drifts.events)
    changes = find_changes(recordings, vehicle, found, drifts, responds)
    changes = [each for each in changes if not (whole.lidar.is_3d and each.key.startswith("lidar."))]
    problems = found.braking.refusals + found.braking.doubts + list(contradictions(whole, lidars))
    if cause := too_uncertain(vehicle):
        problems.append(cause)
    elif cause := too_uncertain(trial(vehicle, {change.key: change.new for change in changes})):
        problems.append(f"with the changes that these recordings ask for, {cause}: {RECORD}")
        changes = []
    problems += _problems(figures, faults if faults.total() > allowed else Counter())
    return Verdict(whole, changes, problems, notes, figures, replays, found, drifts)


def _mounted(recording: Recording, vehicle: Vehicle) -> Recording:
    """The recording with the file's mounting, where /tf has none."""
    if recording.mount:
        return recording
    mount = Pose(vehicle.lidar.x, vehicle.lidar.y, vehicle.lidar.yaw)
    return replace(recording, scans=[(arrival, replace(scan, mount=mount)) for arrival, scan in recording.scans])


def _follows_a_bump(stop: Stop, bumps: list[tuple[float, float]]) -> bool:
    return any(start <= stop.start <= end + AHEAD for start, end in bumps)


def _figures(replays: Sequence[Replay]) -> dict[str, float]:
    seconds, metres, blocked, behind, free = (
        sum(getattr(each, name) for each in replays)
        for name in ("seconds", "metres", "blocked", "behind_walls", "free_behind_walls")
    )
    if not metres:
        raise InputError("the recordings are too short to replay: drive for half a minute or more")
    matching = [sample.matching is Matching.MATCHED for each in replays for sample in each.odometry]
    faults = sum(stop.reason.is_fault for each in replays for stop in each.stops)
    return {
        "seconds": round(seconds, 1),
        "metres": round(metres, 1),
        "matched_percent": round(100 * sum(matching) / len(matching), 1),
        "blocked_percent": round(100 * blocked / metres, 1),
        "free_behind_walls_percent": round(100 * free / max(behind, 1), 2),
        "faults_per_minute": round(60 * faults / seconds, 1),
    }


def _problems(figures: dict[str, float], faults: Counter[Reason]) -> list[str]:
    problems = []
    if (share := figures["free_behind_walls_percent"]) > 100 * MOST_FREE_BEHIND_WALLS:
        problems.append(f"{share:g}% of the points just behind walls were wrongly taken to be free space")
    if (share := figures["blocked_percent"]) > 100 * MOST_BLOCKED:
        problems.append(
            f"for {share:g}% of the distance, govnav could not prove that the car's own path was free. If the car "
            "kept clear of obstacles, look in the report for beams that hit the car or have no return"
        )
    for reason, count in faults.most_common():
        remedy = f" ({_REMEDIES[reason]})" if reason in _REMEDIES else ""
        problems.append(f"{count} stop{'s' * (count > 1)} for {reason.value}: {reason.text}{remedy}")
    return problems
