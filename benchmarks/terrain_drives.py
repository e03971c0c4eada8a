"""Short drives at random kerbs, drops, ramps and overhangs, none smaller than a car's 3D sensor is promised to find."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.perception.start_patch import WIDER
from govnav.planning import Goal
from govnav.vehicle import Vehicle
from govnav.vehicle.sight import derive_sizes
from govnav.vehicle_file import change_vehicle, load_vehicle, parse_vehicle
from govnav_sim.audit import smallest_found
from govnav_sim.case import Case
from govnav_sim.terrain import body_height, body_step
from govnav_sim.terrain_file import Heights, Overhang, Patch, Rectangle

FEATURES = "kerb", "drop", "trench", "beam", "ramp_up", "ramp_down", "bank", "bumps"
"""What lies across the way. Pits, blocks and hanging boxes are strewn before it and behind it."""
SLOPE_NOISE = 0.06
"""By so much a ramp must be gentler than `ground.slope`."""

_ROOM = 30  # of the car's widths, from the start to the walls
_SPINNING = {"field_of_view": 6.283, "rate": 10.0, "sweep_time": 0.1, "range_error": 0.02}
_CAMERA = {"field_of_view": 1.5, "beams": 106, "rows": 60, "lowest": -0.5, "highest": 0.5, "optical": True}
_CAMERA |= {"pitch": 0.2, "range": 8.0, "dark_range": 8.0, "range_error": 0.01, "far_error": 0.005, "sweep_time": 0.0}
_DRIFT = {"distance": 0.03, "sideways": 0.005, "skid": 0.02, "heading": 0.005, "turn": 0.02, "gyro": 0.001}
_DRIFT |= {"matched_position": 0.005, "matched_heading": 0.002}
_LIVOX = {"beams": 200, "rows": 40, "lowest": -0.12, "highest": 0.9, "pitch": 0.4}


def terrain_cars() -> list[tuple[Vehicle, bool]]:
    """Return a 1:10 car and the Hunter, each with three kinds of sensor, and whether its beams are scattered.

    Then follow a car that has a planar lidar as well, and two whose odometry drifts and is corrected from their clouds.
    The audit's ranges err together over whole sectors, which moves a match by as much, so their files state that.
    """
    rings = _SPINNING | {"x": 0.2, "z": 0.28, "beams": 480, "rows": 16, "lowest": -0.26, "highest": 0.26}
    small = change_vehicle(load_vehicle("f1tenth"), body={"height": 0.3, "step": 0.03}, lidar=rings)
    cars = []
    for car in (small, load_vehicle("hunter")):
        for name, keys in (("rings", {}), ("scattered", _LIVOX), ("camera", _CAMERA | {"x": car.body.front})):
            named = change_vehicle(car, lidar=keys).model_copy(update={"name": f"{car.name}_{name}"})
            cars.append((named, name == "scattered"))
    both = change_vehicle(small, lidar=_LIVOX).model_dump() | {"name": "f1tenth_both"}
    both["other_lidars"] = [load_vehicle("f1tenth").lidar.model_dump() | {"beams": 541, "rate": 10.0}]
    matched = {"scan_matching": True, "position_error": _SPINNING["range_error"]}
    for car, scattered in (cars[1], cars[3]):
        drifting = change_vehicle(car, odometry=matched, drift=_DRIFT)
        cars.append((drifting.model_copy(update={"name": f"{car.name}_drifting"}), scattered))
    return [*cars, (parse_vehicle(both), True)]


def _across(feature: str, vehicle: Vehicle, near: float, rng: np.random.Generator) -> list[Patch | Overhang]:
    """Return the boxes of a feature, whose near edge is this far (m) from the start at the least."""
    width, height, step = vehicle.body.width, body_height(vehicle.body), body_step(vehicle.body)
    thinnest, hole = smallest_found(vehicle)
    edge = Pose(0.0, 0.0, rng.uniform(-0.7, 0.7)).compose(Pose(near, rng.uniform(-2, 2) * width, 0.0))
    breadth, rise = rng.uniform(4, 12) * width, step * math.exp(rng.uniform(math.log(1.5), math.log(10)))

    def box(first: float, length: float) -> dict[str, float]:
        return edge.compose(Pose(first + length / 2, 0.0, 0.0))._asdict() | {"length": length, "width": breadth}

    if feature == "beam":
        bottom, (length, thickness) = rng.uniform(0.2, 0.95) * height, thinnest * rng.uniform(1, (4, 1.5))
        return [Overhang(**box(0.0, length), bottom=bottom, top=bottom + thickness)]
    if feature == "bumps":
        return [Patch(**box(3 * k * width, 2 * width), height=step * rng.uniform(-0.6, 0.6)) for k in range(3)]
    if feature in ("kerb", "drop", "trench"):
        length = {"kerb": thinnest * rng.uniform(1, 8), "drop": 8 * width, "trench": hole * rng.uniform(1, 1.5)}
        return [Patch(**box(0.0, length[feature]), height=rise if feature == "kerb" else -rise)]
    length, slope = rng.uniform(3, 6) * width, rng.uniform(0.04, vehicle.slope - SLOPE_NOISE)
    slope = {"ramp_up": slope, "ramp_down": -slope, "bank": rng.choice([-1, 1]) * rng.uniform(0.55, 1.0)}[feature]
    top = slope * length
    return [Patch(**box(0.0, length), height=top / 2, slope=slope), Patch(**box(length, 5 * width), height=top)]


def _distance(box: Rectangle, x: float, y: float) -> float:
    along, across, _ = Pose(box.x, box.y, box.yaw).inverse().compose(Pose(x, y, 0.0))
    return math.hypot(max(abs(along) - box.length / 2, 0.0), max(abs(across) - box.width / 2, 0.0))


def _heights(boxes: list[Patch | Overhang]) -> Heights:
    ground, overhangs = (tuple(box for box in boxes if isinstance(box, kind)) for kind in (Patch, Overhang))
    return Heights.model_validate({"ground": ground, "overhangs": overhangs})


def draw_terrain(feature: str, vehicle: Vehicle, clear: float, rng: np.random.Generator) -> Heights:
    """Return a terrain that is level within `clear` (m) of the origin. No two things leave a slot between them."""
    body, (thinnest, hole) = vehicle.body, smallest_found(vehicle)
    boxes = _across(feature, vehicle, clear + rng.uniform(0, 1.5) * body.width, rng)
    for _ in range(8):
        kind, place = rng.integers(3), (clear + rng.uniform(0, 7) * body.width) * np.exp(1j * rng.uniform(-0.9, 0.9))
        length, width = (hole if kind == 0 else thinnest) * rng.uniform(1, (1.3, 3))
        x, y, radius = place.real, place.imag, math.hypot(length, width) / 2
        if abs(place) - radius < clear or any(_distance(box, x, y) < radius + hole for box in boxes):
            continue
        keys = {"x": x, "y": y, "yaw": rng.uniform(-3, 3), "length": length, "width": width}
        size, bottom = thinnest * rng.uniform(1, 2), rng.uniform(0.2, 0.95) * body_height(body)
        if kind == 2:
            boxes.append(Overhang(**keys, bottom=bottom, top=bottom + size))
        else:
            boxes.append(Patch(**keys, height=size if kind else -size))
    return _heights(boxes)


def write_terrain_drive(number: int, feature: str, vehicle: Vehicle, folder: Path) -> Case:
    """Write the map with this number, and return a drive on it that lasts until the car is well among its things."""
    body, rng = vehicle.body, np.random.default_rng(number)
    clear = WIDER * (derive_sizes(vehicle).blind + body.rear)  # The patch that is assumed at start-up.
    path, cell = folder / f"{feature}_{number}.yaml", body.width / 2
    room = np.zeros((4 * _ROOM, 4 * _ROOM), np.int8)
    save_map(GridMap(room, cell, Pose(-2 * _ROOM * cell, -2 * _ROOM * cell, 0.0)), path)
    path.write_text(path.read_text() + draw_terrain(feature, vehicle, clear, rng).as_yaml())
    goal = Goal(round(clear + 9 * body.width, 2), round(rng.uniform(-2, 2) * body.width, 2))
    limit = 0.3 + vehicle.top_speed / vehicle.drive.acceleration + (clear + 4 * body.width) / vehicle.top_speed
    return Case(path.stem, path, Pose(0.0, 0.0, 0.0), goal, round(limit, 1))
