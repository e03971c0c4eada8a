"""A vehicle's values by keys like `steering.lag`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from govnav.vehicle import Vehicle

Values = dict[str, Any]


def is_stated(vehicle: Vehicle, key: str) -> bool:
    """Return whether the file gave this key, rather than leaving it to its default."""
    section, name = key.split(".")
    return name in getattr(vehicle, section).model_fields_set


def by_section(values: Mapping[str, Any]) -> dict[str, Values]:
    """Return the values as `change_vehicle` takes them."""
    sections: dict[str, Values] = {}
    for key, value in values.items():
        section, name = key.split(".")
        sections.setdefault(section, {})[name] = value
    return sections


def trial(vehicle: Vehicle, values: Mapping[str, Any]) -> Vehicle:
    """Return the vehicle with these values, unchecked."""
    sections = by_section(values).items()
    return vehicle.model_copy(update={name: getattr(vehicle, name).model_copy(update=keys) for name, keys in sections})


def show(value: Any) -> str:
    """Return a value as it would be written in the file."""
    if value is None:
        return "null"
    if isinstance(value, tuple):
        return f"[{', '.join(map(show, value))}]"
    return str(value).lower() if isinstance(value, bool) else f"{value:.4g}"
