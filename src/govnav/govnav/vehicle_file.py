"""Reading, checking and writing vehicle files, and the presets."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from govnav.errors import InputError
from govnav.files import read_yaml, require_decoded, suggest, write_atomically
from govnav.perception.lidar_models import PROFILES, profile_keys, unmeasured_keys
from govnav.vehicle import Lidar, Section, Vehicle
from govnav.vehicle.feasibility import impossibilities
from govnav.vehicle.plausibility import lookup, wrong_units

PRESETS = Path(__file__).parent / "vehicles"

SECTIONS: dict[str, type[Section]] = {
    name: field.annotation
    for name, field in Vehicle.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
}

_MASKS = "lidar.masked must be a list of [from, to] pairs of angles in radians, such as [[2.2, 2.36], [-2.36, -2.2]]"
_AXIS = "imu.axis must be a list of three numbers, such as [0, 0, 1]"
_FAMILIES = {model: model for model in PROFILES} | {"ld06": "ld19", "ust": "hokuyo", "utm": "hokuyo", "urg": "hokuyo"}
_UNKNOWN_KEY = ("extra_forbidden", "invalid_key")


def preset_names() -> list[str]:
    """Return the names of the presets."""
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def load_vehicle(name_or_file: str | Path = "f1tenth") -> Vehicle:
    """Return the preset of this name, or the vehicle in this file. Raises `InputError`."""
    name, presets = str(name_or_file), preset_names()
    path = PRESETS / f"{name}.yaml" if name in presets else Path(name).expanduser()
    if name.replace("-", "_").isidentifier() and len(name) < 100 and not path.is_file():
        hint = suggest(name, presets) or f"; the presets are {', '.join(presets)}"
        raise InputError(f"{name!r} is neither a vehicle file nor a preset{hint}")
    content = read_yaml(path, "vehicle file")
    try:
        return parse_vehicle(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_vehicle(vehicle: Vehicle, path: str | Path, comment: str = "") -> None:
    """Write a vehicle file that has every key, under the lines of `comment`."""
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    write_atomically(Path(path), heading + yaml.safe_dump(vehicle_content(vehicle), sort_keys=False))


def vehicle_content(vehicle: Vehicle) -> dict[str, Any]:
    """Return every key of a vehicle, as `parse_vehicle` takes them."""
    content = vehicle.model_dump(mode="json", exclude_none=True)
    content["goal"]["patience"] = vehicle.goal.patience  # JSON has no infinity.
    return content


def change_vehicle(vehicle: Vehicle, **sections: Mapping[str, Any]) -> Vehicle:
    """Return the vehicle with some keys replaced, and checked: `change_vehicle(car, drive={"forward": 4.0})`.

    Another `lidar.model` also replaces the lidar's keys that are still at their defaults, and a shorter
    `lidar.range` shortens the dark range.
    """
    content, lidar, changed = vehicle.model_dump(), vehicle.lidar, sections.get("lidar", {})
    if changed.get("model", lidar.model) != lidar.model:
        defaults = Lidar.model_validate(unmeasured_keys(lidar))
        content["lidar"] = {key: value for key, value in lidar if value != getattr(defaults, key)}
    if lidar.dark_range is not None and isinstance(reach := changed.get("range"), int | float) and reach > 0:
        content["lidar"]["dark_range"] = min(lidar.dark_range, reach)
    return parse_vehicle(content | {name: {**content.get(name, {}), **keys} for name, keys in sections.items()})


def parse_vehicle(content: Mapping[Any, Any]) -> Vehicle:
    """Return the vehicle that a file's content describes. Raises `InputError` for the first thing wrong with it."""
    if content.get("format", 1) not in (1, "1"):
        raise InputError(f"this govnav reads vehicle files of format 1, not {reprlib.repr(content['format'])}")
    content = {key: {} if value is None and key in SECTIONS else value for key, value in content.items()}
    content["format"], content["other_lidars"] = 1, content.get("other_lidars") or ()
    if isinstance(name := content.get("name", ""), int | float | None):
        content["name"] = "" if name is None else str(name)
    try:
        vehicle = Vehicle.model_validate(content)
    except ValidationError as error:
        # A misspelt key is both unknown and missing, and the first is the cause.
        problem = min(error.errors(), key=lambda problem: problem["type"] not in _UNKNOWN_KEY)
        raise InputError(_explain(problem)) from None
    require_decoded(vehicle.name, "name")
    first, *others = map(_with_profile, vehicle.lidars)
    vehicle = vehicle.model_copy(update={"lidar": first, "other_lidars": tuple(others)})
    for name in SECTIONS:
        for key, value in content.get(name, {}).items():
            if isinstance(value, bool) and not isinstance(lookup(vehicle, f"{name}.{key}"), bool):
                raise InputError(f"{name}.{key} must be a number, not {str(value).lower()}")
    if any(isinstance(angle, bool) for pair in content.get("lidar", {}).get("masked", ()) for angle in pair):
        raise InputError(_MASKS)
    if any(isinstance(share, bool) for share in content.get("imu", {}).get("axis", ())):
        raise InputError(_AXIS)
    for index in range(len(vehicle.lidars)):
        for check in (wrong_units, _contradictions):
            if text := next(check(vehicle.with_lidar(index)), None):
                raise InputError(text.replace("lidar.", f"other_lidars.{index - 1}.") if index else text)
    if text := next(impossibilities(vehicle), None):
        raise InputError(text)
    return vehicle


def _with_profile(lidar: Lidar) -> Lidar:
    """Return the lidar with its model's figures for the keys that the file leaves out."""
    stated = lidar.model_dump(exclude_unset=True)
    return lidar if lidar.model is None else lidar.model_copy(update=profile_keys(lidar.model, stated) | stated)


def _explain(problem: Mapping[str, Any]) -> str:
    *parents, last = problem["loc"]
    key, value = ".".join(map(str, problem["loc"])), problem["input"]
    if "masked" in problem["loc"][1:]:
        return _MASKS
    if problem["loc"][:2] == ("imu", "axis"):
        return _AXIS
    if last == "model" and parents[:1] in (["lidar"], ["other_lidars"]):
        return _explain_model(value)
    if problem["type"] == "missing":
        return f"the key '{key}' is missing"
    if problem["type"] in _UNKNOWN_KEY:
        siblings = (SECTIONS.get(parents[0], Lidar) if parents else Vehicle).model_fields
        homes = [name for name, section in SECTIONS.items() if last in section.model_fields]
        if homes:
            return f"unknown key '{key}'; did you mean it to be under '{' or '.join(homes)}'?"
        if str(last).isdigit():
            return f"unknown key '{key}'; write decimals with a point"
        return f"unknown key '{key}'{suggest(last, siblings) or '; the keys here are ' + ', '.join(siblings)}"
    if key == "other_lidars":
        return "other_lidars must be a list, with the keys of 'lidar' for each"
    if problem["type"] == "model_type":
        return f"{key} must hold 'key: value' lines, not {reprlib.repr(value)}"
    if problem["type"] == "float_parsing":
        hint = "write decimals with a point" if "," in value else "give it in SI units, without the unit"
        return f"{key} must be a number, not {reprlib.repr(value)}; {hint}"
    shown = "empty" if value is None else reprlib.repr(value)
    return f"{key} {problem['msg'].replace('Input should', 'must')}, not {shown}"


def _explain_model(value: object) -> str:
    name = str(value).lower()
    family = next((model for word, model in _FAMILIES.items() if word in name), None)
    hint = f"; did you mean '{family}'?" if family else suggest(name, PROFILES)
    return f"lidar.model must be one of {', '.join(PROFILES)}, or left out, not {reprlib.repr(value)}{hint}"


def _contradictions(vehicle: Vehicle) -> Iterator[str]:
    body, drive, timing, lidar = vehicle.body, vehicle.drive, vehicle.timing, vehicle.lidar
    if body.front < body.wheelbase:
        yield f"body.front ({body.front:g}) is less than body.wheelbase; it is measured from the rear axle"
    if vehicle.steering.straight_play is not None and vehicle.steering.play is None:
        yield "steering.straight_play is a part of steering.play, so state that too"
    if min(vehicle.lock) <= vehicle.steering.error:
        yield "steering.bias and steering.error leave no steering to one side"
    if max(vehicle.lock) + vehicle.steering.error > 1.5:
        yield f"steering.gain ({vehicle.steering.gain:g}) would turn the wheels sideways at full lock"
    if drive.braking < drive.acceleration:
        yield f"drive.braking ({drive.braking:g}) is less than drive.acceleration, which covers ordinary braking too"
    for key in ("slip", "yaw_lag", "transfer"):
        if (least := getattr(vehicle.tyres, f"least_{key}")) > (most := getattr(vehicle.tyres, key)):
            yield f"tyres.least_{key} ({least:g}) is more than tyres.{key} ({most:g}), which is the most that it can be"
    if vehicle.tyres.known_understeer + vehicle.tyres.understeer + vehicle.tyres.slip < 0:
        yield "tyres.known_understeer is so far below zero that the front tyres would slip into the bend"
    if vehicle.grip < (most := max(drive.acceleration, drive.lateral_acceleration)):
        yield f"tyres.grip ({vehicle.grip:g}) is less than the {most:g} m/s² that drive asks of the tyres"
    if drive.dead_band >= drive.forward:
        yield f"the motor stalls at top speed: drive.dead_band ({drive.dead_band:g}) is not below drive.forward"
    if 0 < drive.reverse < drive.dead_band:
        yield f"the motor stalls in reverse: drive.reverse ({drive.reverse:g}) is below drive.dead_band"
    if lidar.sweep_time * lidar.rate > 1 + 1e-9:
        yield f"lidar.sweep_time ({lidar.sweep_time:g} s) is longer than the time between scans at lidar.rate"
    if lidar.is_3d and not lidar.lowest < lidar.highest:
        yield "a sensor with several lidar.rows needs lidar.lowest and lidar.highest, the first below the second"
    if lidar.is_3d and not lidar.z > 0:
        yield "a sensor with several lidar.rows needs lidar.z, its height above the ground"
    if lidar.is_3d and lidar.model:
        yield f"lidar.model ({lidar.model}) is a planar lidar's, so lidar.rows must be 1"
    if body.height and body.step and body.step > body.height / 2:
        yield f"body.step ({body.step:g} m) is more than half of body.height; give both in metres"
    if lidar.dark_range is not None and lidar.dark_range > lidar.range:
        yield f"lidar.dark_range ({lidar.dark_range:g} m) is beyond lidar.range ({lidar.range:g} m)"
    if abs(timing.motor_lead) > timing.delay + 1e-9:
        yield f"timing.motor_lead ({timing.motor_lead:g} s) is more than timing.delay, which is the slower one's delay"
    if abs(math.remainder(timing.motor_lead * timing.rate, 1)) > 0.01:
        yield f"timing.motor_lead ({timing.motor_lead:g} s) must be whole ticks of {1 / timing.rate:.4g} s"
    if vehicle.goal.position <= math.sqrt(2) * vehicle.odometry.position_error:
        yield f"goal.position ({vehicle.goal.position:g} m) is finer than odometry.position_error can tell"
    if vehicle.goal.heading <= vehicle.odometry.heading_error:
        yield f"goal.heading ({vehicle.goal.heading:g} rad) is finer than odometry.heading_error can tell"
