"""Calibrating 3D sensors. The floor shows each one's height and tilt, and its upright surfaces the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from govnav.errors import InputError
from govnav.geometry import wrap
from govnav.vehicle import Lidar, Vehicle
from govnav_tools.calibration import lidar as messages
from govnav_tools.calibration.bag import CloudDrive, Recording
from govnav_tools.calibration.keys import Values, trial
from govnav_tools.calibration.matching import follow
from govnav_tools.calibration.mounting import fit_mounting
from govnav_tools.calibration.sensors import CLOCK_SHOWN, FITTING_RATE, TAPE

ONLY_3D = {"z", "roll", "pitch", "rows", "lowest", "highest", "optical"}
BY_MATCHING = ("x", "y", "yaw", "stamp_delay", "stamp_error")
"""The keys of a 3D sensor that are measured as a planar lidar's are."""
_DIGITS = 4


def planar_twin(vehicle: Vehicle) -> Vehicle:
    """Return the vehicle with no 3D sensor. If its first is one, the scans that are made of its clouds stand for it."""
    if not vehicle.sees_in_3d:
        return vehicle
    lidar = vehicle.lidar
    if lidar.is_3d:
        lidar = Lidar.model_validate(lidar.model_dump(exclude={*ONLY_3D, "beams", "masked"}, exclude_unset=True))
    return vehicle.model_copy(
        update={"lidar": lidar, "other_lidars": tuple(e for e in vehicle.other_lidars if not e.is_3d)}
    )


def calibrate_clouds(
    recordings: Sequence[Recording], stated: Vehicle, twin: Vehicle, tighten: bool
) -> tuple[tuple[Lidar, ...], list[str]]:
    """Return all the vehicle's lidars and some warnings, given its `twin` as the same recordings have calibrated it.

    The file's 3D sensors take the clouds' topics in order, and further topics become further `other_lidars`.
    """
    topics = list(dict.fromkeys(drive.topic for each in recordings for drive in each.clouds))
    first = any(each.clouds and each.scans is each.clouds[0].scans for each in recordings)
    lidars, warnings = [twin.lidar, *stated.other_lidars], []
    places = [index for index, each in enumerate(stated.lidars) if each.is_3d or (first and not index)]
    if len(places) > len(topics):
        raise InputError(
            f"the file has {len(places)} 3D sensor{'s' * (len(places) > 1)}, and the recordings have clouds on "
            f"{', '.join(topics) or 'no topic'}: record each sensor's PointCloud2"
        )
    for order, topic in enumerate(topics):
        drives = [(each, drive) for each in recordings for drive in each.clouds if drive.topic == topic]
        index = places[order] if order < len(places) else len(lidars)
        given = stated.lidars[index] if index < len(stated.lidars) else Lidar.model_validate({})
        keys = _own_keys([drive for _, drive in drives], given, tighten)
        if index:
            found, doubts = _against_wheels(drives, twin, given if given.is_3d else None)
            warnings += doubts
        else:
            found = {key: getattr(twin.lidar, key) for key in BY_MATCHING}
        ages = np.concatenate([drive.ages for each, drive in drives if each.latencies is not None] or [np.zeros(0)])
        found["latency"] = messages.usual_latency(ages + found["stamp_delay"]) if len(ages) else given.latency
        keys = {k: round(v, _DIGITS) + 0.0 if isinstance(v, float) else v for k, v in (keys | found).items()}
        keys["sweep_time"] = min(keys["sweep_time"], math.floor(1e4 / keys["rate"]) / 1e4)
        lidars[index : index + 1] = [given.model_copy(update=keys | {"calibrated": True, "backwards": False})]
        if keys["field_of_view"] > math.pi and not drives[0][1].sweep_time:
            warnings.append(
                f"the points on {topic} have no times. For a lidar, choose a point type that has them in its driver, "
                "or set its sweep_time in the vehicle file to the duration of one cloud"
            )
        warnings.append(f"{topic} is the file's {f'other_lidars.{index - 1}' if index else 'lidar'}")
    return tuple(lidars), warnings


def _own_keys(drives: Sequence[CloudDrive], given: Lidar, tighten: bool) -> Values:
    """What the clouds show with no matching. A bound that the file states is lowered only to `tighten` it."""
    keys = drives[0].lidar.model_dump(exclude_unset=True)
    stated = given.model_fields_set if given.is_3d else given.model_fields_set & {"range", "sweep_time"}
    for key in ("range_error", "far_error"):
        keys[key] = max(
            *(getattr(drive.lidar, key) for drive in drives), getattr(given, key) * (key in stated and not tighten)
        )
    keys["range"] = given.range if "range" in stated else max(drive.lidar.range for drive in drives)
    keys["rate"] = messages.measure_rate([np.array([scan.stamp for _, scan in drive.scans]) for drive in drives])
    return keys | {"sweep_time": drives[0].sweep_time or given.sweep_time}


def _against_wheels(
    drives: Sequence[tuple[Recording, CloudDrive]], twin: Vehicle, given: Lidar | None
) -> tuple[Values, list[str]]:
    """Fit a further sensor's place and clock to the wheels, which the first has calibrated."""
    topic, own = drives[0][1].topic, drives[0][1].lidar
    prior = given if given and given.calibrated else own
    found: Values = {key: getattr(prior, key) for key in ("x", "y", "yaw")}
    found |= {key: getattr(given or own, key) for key in ("stamp_delay", "stamp_error")}
    recordings = [replace(each, scans=drive.scans) for each, drive in drives]
    lidar = Lidar.model_validate(
        found | {"calibrated": True, "range_error": own.range_error, "far_error": own.far_error}
    )
    car = twin.model_copy(update={"lidar": lidar, "other_lidars": ()})
    try:
        car = trial(car, messages.measure_layout(recordings, car))
        car = start = trial(car, messages.measure_latencies(recordings, car))
        for _ in range(2):
            if not (traces := follow(recordings, car, FITTING_RATE)):
                raise InputError("no clouds match")
            mounting = fit_mounting(traces, car, start, [f"wheels.{key}" for key, _ in car.wheels])
            car = trial(car, {key: value for key, value in mounting.values.items() if key.startswith("lidar.")})
        shown = mounting.uncertainty["lidar.stamp_delay"] <= CLOCK_SHOWN
    except InputError:
        shown = False
    if not shown:
        return found, [
            (
                f"{topic} saw too few walls to measure its delay and position, so its stamps and the x, y and yaw on "
                "/tf are used as they are: record again close to walls and furniture"
            )
        ]
    for key in ("x", "y"):  # The tyres' slip blurs the place, so /tf is kept where it agrees.
        if abs(getattr(car.lidar, key) - found[key]) > TAPE * car.body.wheelbase + mounting.uncertainty[f"lidar.{key}"]:
            found[key] = getattr(car.lidar, key)
    return found | {"yaw": wrap(car.lidar.yaw), "stamp_delay": car.lidar.stamp_delay}, []
