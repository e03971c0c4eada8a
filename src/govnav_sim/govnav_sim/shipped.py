"""The maps that come with govnav, and a drive on each."""

from __future__ import annotations

import os
from pathlib import Path

from govnav.errors import GovnavError, InputError
from govnav.files import suggest
from govnav.vehicle import Vehicle
from govnav_sim.case import Case
from govnav_sim.suite import load_suite

_SMALL_CAR = 0.4  # m wide, the most that the indoor maps leave room for
_ROVER = 1.0  # m wide, the most that the outdoor scene does


def maps_folder() -> Path:
    """Return the folder of shipped maps, in a wheel, a checkout or a ROS install."""
    package = Path(__file__).resolve().parent
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    places = [package, *package.parents[2:3], *(Path(prefix, "share", "govnav_bringup") for prefix in prefixes)]
    for place in places:
        if (place / "maps" / "suite.csv").is_file():
            return place / "maps"
    raise GovnavError("the shipped maps are not installed; give a map file, or build govnav_bringup")


def shipped_cases() -> dict[str, Case]:
    """Return the shipped cases by name."""
    return {case.name: case for path in sorted(maps_folder().glob("*.csv")) for case in load_suite(path)}


def find_case(name: str) -> Case:
    """Return the shipped case of this name. Each shipped map has a case of its own name."""
    cases = shipped_cases()
    if name not in cases:
        hint = suggest(name, cases) or f"; they are {', '.join(cases)}"
        raise InputError(f"{name!r} is neither a map file nor a shipped map{hint}")
    return cases[name]


def demo_case(vehicle: Vehicle) -> Case:
    """Return a shipped case that suits the vehicle's size and sensors."""
    if vehicle.sees_in_3d and _SMALL_CAR < vehicle.body.width <= _ROVER:
        return find_case("depot")
    return find_case("corridor" if vehicle.body.width <= _SMALL_CAR else "yard")
