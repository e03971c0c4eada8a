"""The `terrain` key of a map's YAML file, which gives the simulated world heights. map_server ignores it."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Annotated

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from govnav.errors import InputError
from govnav.files import read_yaml, suggest

MAX_BOXES = 200
"""Of each kind. Every ray is tested against every box."""

_Place = Annotated[float, Field(strict=True, gt=-1e8, lt=1e8)]
_Size = Annotated[float, Field(strict=True, ge=1e-3, lt=1e8)]


class _Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Rectangle(_Keys):
    """It is centred on (x, y) in the map, and its `length` (m) lies along `yaw` (rad)."""

    x: _Place
    y: _Place
    length: _Size
    width: _Size
    yaw: float = Field(0.0, strict=True, ge=-6.3, le=6.3)


class Patch(Rectangle):
    """Ground that has this `height` (m) at its middle, and rises by `slope` for each metre along its length."""

    height: _Place
    slope: _Place = 0.0


class Overhang(Rectangle):
    """A box between two heights (m), which count from the map's zero and not from the ground below it."""

    bottom: _Place
    top: _Place

    @model_validator(mode="after")
    def _has_thickness(self) -> Overhang:
        if self.top <= self.bottom:
            raise ValueError(f"top ({self.top:g}) must be above bottom ({self.bottom:g})")
        return self


class Heights(_Keys):
    """The ground is at zero but for its patches, of which a later one replaces an earlier."""

    ground: tuple[Patch, ...] = Field((), max_length=MAX_BOXES)
    overhangs: tuple[Overhang, ...] = Field((), max_length=MAX_BOXES)

    def as_yaml(self) -> str:
        """Return the lines to add to a map's file."""
        content = {"terrain": self.model_dump(mode="json", exclude_defaults=True)}
        return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=120)


def load_heights(path: Path) -> Heights | None:
    """Return those in a map's YAML file, or None if it has none. Raises `InputError`."""
    content = read_yaml(path.expanduser(), "map file")
    if "terrain" not in content:
        for key in content:
            if hint := suggest(key, ["terrain"]) or "; it belongs under 'terrain'" * (key in Heights.model_fields):
                logging.getLogger(__name__).warning("%s: unknown key '%s'%s", path, key, hint)
        return None
    try:
        return Heights.model_validate(content["terrain"])
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    *_, key = where = ("terrain", *first["loc"])
    place = "".join(f", entry {part + 1}" if isinstance(part, int) else f", {part}" for part in where)
    known = Heights if len(where) == 2 else Patch if "ground" in where else Overhang
    problem = {
        "extra_forbidden": "unknown key"
        + (suggest(key, known.model_fields) or f"; use {', '.join(known.model_fields)}"),
        "missing": "this key is missing",
        "model_type": "must hold 'key: value' pairs",
        "tuple_type": "must be a list",
        "too_long": f"may have at most {MAX_BOXES} entries",
    }.get(first["type"], first["msg"].removeprefix("Value error, ").replace("Input should", "must"))
    raise InputError(f"{path}{place}: {problem}" + "; it is in radians" * (key == "yaw"))
