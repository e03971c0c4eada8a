"""The `terrain` key of a map's YAML file, which gives the simulated world heights. map_server ignores it."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Annotated

import yaml
from pydantic import BaseModel, ConfigDict, Field, model_validator

from govnav.file_keys import check_keys
from govnav.files import read_yaml, suggest
from govnav.mapping.map_file import Coordinate, Number

MAX_BOXES = 200
"""Of each kind. Every ray is tested against every box."""

_Place = Annotated[Coordinate, Field(description="a number of metres")]
_Size = Annotated[Coordinate, Field(ge=1e-3, description="a number of metres, from 0.001")]


class _Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Rectangle(_Keys):
    """It is centred on (x, y) in the map, and its `length` (m) lies along `yaw` (rad)."""

    x: _Place
    y: _Place
    length: _Size
    width: _Size
    yaw: Number = Field(default=0.0, ge=-6.3, le=6.3, description="an angle in radians")


class Patch(Rectangle):
    """Ground that has this `height` (m) at its middle, and rises by `slope` for each metre along its length."""

    height: _Place
    slope: Coordinate = Field(default=0.0, description="a number, the rise over the run")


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


class _MapFile(BaseModel):
    terrain: Heights


def load_heights(path: Path) -> Heights | None:
    """Return those in a map's YAML file, or None if it has none. Raises `InputError`."""
    content = read_yaml(path.expanduser(), "map file")
    for key in content:
        misspelt = suggest(key, ["terrain"]) * ("terrain" not in content)
        if hint := misspelt or "; indent it under 'terrain'" * (key in Heights.model_fields):
            logging.getLogger(__name__).warning("%s: unknown key '%s'%s", path, key, hint)
    return check_keys(_MapFile, content, path).terrain if "terrain" in content else None
