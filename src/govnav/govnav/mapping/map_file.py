"""Maps on disk, as the YAML file and image that Nav2's map_server uses."""

from __future__ import annotations

import hashlib
import io
import logging
import math
import re
import warnings
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError
from pydantic import BaseModel, BeforeValidator, Field, model_validator

from govnav.errors import InputError
from govnav.file_keys import check_keys
from govnav.files import describe, read_yaml, require_decoded, suggest, write_atomically
from govnav.geometry import Pose
from govnav.grid_map import MAX_CELLS, GridMap

_UNKNOWN_GREY = 205

_log = logging.getLogger(__name__)


Number = Annotated[float, BeforeValidator(lambda value: str(value) if isinstance(value, bool) else value)]
"""It may be in quotes, but `true` is not one."""
Coordinate = Annotated[Number, Field(gt=-1e8, lt=1e8)]


def _read_mode(mode: object) -> str:
    word = str(mode).strip().lower()
    return word if mode and word not in ("no", "off") else "trinary"


_Mode = Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(_read_mode)]


class _Image(BaseModel):
    image: str = Field(pattern=r"\S", description="a file name")


class _Keys(_Image):
    """A map's YAML file, with what each key must be. Other keys are allowed, as in map_server."""

    resolution: Number = Field(ge=1e-4, le=100, description="from 0.0001 to 100 metres per cell")
    origin: tuple[Coordinate, Coordinate, Number] = Field(
        description="three numbers, [x, y, yaw], finite and below 1e8"
    )
    negate: bool | float = Field(description="0 or 1")
    occupied_thresh: Number = Field(description="a number")
    free_thresh: Number = Field(description="a number")
    mode: _Mode = Field("trinary", description="trinary, scale or raw")

    @model_validator(mode="after")
    def _is_usable(self) -> _Keys:
        free, occupied = self.free_thresh, self.occupied_thresh
        if self.mode != "raw" and not 0 <= free <= occupied <= 1:
            raise ValueError(f"need 0 <= free_thresh <= occupied_thresh <= 1, but they are {free:g}, {occupied:g}")
        if abs(self.origin[2]) >= 1e8:
            raise ValueError(f"the origin's yaw must be finite and below 1e8, not {self.origin[2]:g}")
        return self


def load_map(path: str | Path, *, shaded: bool = False) -> GridMap:
    """Return the map with the cells that map_server would publish. Raises `InputError`; oddities are logged.

    With `shaded`, a trinary map keeps the greys between its thresholds, as in the mode `scale`.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path} is an image; give the map's YAML file")
    content = read_yaml(path, "map file")
    keys = check_keys(_Keys, content, path)
    for key in () if "mode" in content else content:
        if hint := suggest(key, ["mode"]):
            _log.warning("%s: unknown key '%s'%s", path, key, hint)
    origin = _origin(path, *keys.origin)
    mode = "scale" if shaded and keys.mode == "trinary" else keys.mode
    table = _occupancy_of_greys(keys, mode)
    grey, transparent = _read_image(_find_image(path, keys.image))
    if mode == "trinary" and table[_UNKNOWN_GREY] == 0 and (grey == _UNKNOWN_GREY).any():
        _log.warning("%s: free_thresh makes unknown grey (205) free space; 0.196 would keep it unknown", path)
    cells = table[grey]
    if transparent is not None and mode != "raw":
        cells[transparent] = -1
    return GridMap(cells=np.ascontiguousarray(cells[::-1]), resolution=keys.resolution, origin=origin)


def save_map(grid: GridMap, path: str | Path) -> None:
    """Write the YAML file `path` and a PNG image beside it, which load back as the same map.

    However the save is interrupted, `path` loads as either the earlier map or the new one.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"a map's file name must end in .yaml, and {path} does not")
    raw = bool(((grid.cells > 0) & (grid.cells < 100)).any())
    greys = np.arange(256, dtype=np.uint8)
    if not raw:
        greys[[0, 100, 255]] = 254, 0, _UNKNOWN_GREY
    picture = io.BytesIO()
    Image.fromarray(greys[grid.cells[::-1].astype(np.uint8)]).save(picture, "PNG")

    # Two files cannot be replaced at once, so the YAML points at a spare image while the real one is replaced.
    spare = path.with_suffix(f".{hashlib.sha256(picture.getvalue()).hexdigest()[:12]}.png")
    for image in (spare, saved_files(path)[1]):
        write_atomically(image, picture.getvalue(), durable=True)
        write_atomically(path, _saved_yaml(image.name, raw, grid.resolution, grid.origin), durable=True)
    spare.unlink(missing_ok=True)


def saved_files(path: Path) -> tuple[Path, Path]:
    """Return the YAML file and the image that `save_map` writes for this name."""
    return path, path.with_suffix(".png")


def is_saved_map(path: Path) -> bool:
    """Return whether a YAML file, or the image beside it, is as `save_map` left it.

    Other programs format the YAML differently, and image editors add their own metadata.
    """
    try:
        if path.suffix == ".png":
            with Image.open(path) as image:
                plain = (image.format, image.mode) == ("PNG", "L") and not image.info
            return plain and any(is_saved_map(path.with_suffix(suffix)) for suffix in (".yaml", ".yml"))
        meta = read_yaml(path, "map file")
        text = _saved_yaml(meta["image"], meta["mode"] == "raw", meta["resolution"], meta["origin"])
        named = re.fullmatch(rf"{re.escape(path.stem)}(\.[0-9a-f]{{12}})?\.png", meta["image"])
        return named is not None and path.read_bytes() == text.encode()
    except (OSError, ValueError, KeyError, TypeError, Image.DecompressionBombError):
        return False


def image_of(path: Path) -> Path | None:
    """Return the image that a map's YAML file names, or None if the file is no map or the image is missing."""
    try:
        return _find_image(path, check_keys(_Image, read_yaml(path, "map file"), path).image)
    except InputError:
        return None


def _saved_yaml(image: str, raw: bool, resolution: float, origin: Iterable[float]) -> str:
    meta = {
        "image": image,
        "mode": "raw" if raw else "trinary",
        "resolution": float(resolution),
        "origin": [float(value) for value in origin],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    return yaml.safe_dump(meta, sort_keys=False, default_flow_style=None)


def _origin(path: Path, x: float, y: float, yaw: float) -> Pose:
    if math.isnan(yaw):
        _log.warning("%s: the origin's yaw is not a number; using 0", path)
        yaw = 0.0
    if abs(yaw) > 6.3:
        _log.warning("%s: the origin's yaw of %g looks like degrees, but is read as radians", path, yaw)
    return Pose(x, y, yaw)


def _occupancy_of_greys(keys: _Keys, mode: str) -> NDArray[np.int8]:
    """Return the cell value of each of the 256 greys, worked out in single precision as map_server does."""
    free, occupied = keys.free_thresh, keys.occupied_thresh
    greys = np.arange(256)
    if mode == "raw":
        return np.where(greys <= 100, greys, -1).astype(np.int8)
    shade = greys.astype(np.float32) / np.float32(255)
    p = shade if keys.negate else np.float32(1) - shade
    between = np.floor((p - free) / (occupied - free) * 100 + 0.5) if mode == "scale" and free < occupied else -1
    return np.where(p <= np.float32(free), 0, np.where(p >= np.float32(occupied), 100, between)).astype(np.int8)


def _find_image(path: Path, name: str) -> Path:
    name = require_decoded(name, str(path))
    windows = PureWindowsPath(name)
    try:
        for image in (path.parent / name, path.parent / windows.as_posix()):
            if image.is_file():
                return image
        beside = path.parent / windows.name
        if windows.anchor and beside.is_file():
            _log.warning("%s: the image %s does not exist; using %s", path, name, beside)
            return beside
    except OSError as error:
        raise InputError(f"{path}: cannot read the image {name}: {describe(error)}") from None
    raise InputError(f"{path}: the image {name} does not exist")


def _read_image(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """Return the image's greys and, if it has transparency, where it is not opaque."""
    too_large = InputError(f"{path}: a map may have at most {MAX_CELLS:,} cells")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path) as image:
                if image.width * image.height > MAX_CELLS:
                    raise too_large
                if image.mode.startswith("I"):  # 16 bits, which Pillow's own conversion clips instead of scaling
                    deep = np.asarray(image).clip(0, 65535).astype(np.uint32)
                    key = image.info.get("transparency")
                    return ((deep + 128) // 257).astype(np.uint8), None if key is None else deep == key
                if not image.has_transparency_data:
                    return np.asarray(image.convert("L")), None
                colours = image.convert("RGBA")
                return np.asarray(colours.convert("L")), np.asarray(colours.getchannel("A")) < 255
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        raise InputError(f"{path} is not an image; a map is usually a PGM or PNG file") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"cannot read the image {path}: {describe(error)}") from None
