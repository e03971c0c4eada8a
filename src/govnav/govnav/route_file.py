"""Route files: the CSV files of race lines, loggers and spreadsheets, and govnav's own."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from govnav.errors import InputError
from govnav.files import read_text, suggest, write_atomically
from govnav.geometry import Array
from govnav.number_table import Table, parse_table
from govnav.outputs import begins_with, refuse_to_replace
from govnav.planning.route import Route

MAX_ROUTE_BYTES = 64 << 20

_log = logging.getLogger(__name__)

_SIGNATURE = "# govnav route"
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 0.001}
_KMH = 1 / 3.6
_COLUMNS = {
    "x": ("(.*_)?(pos|pose|position|translation)_x|x(_pos|_position|_ref)?", _METRES),
    "y": ("(.*_)?(pos|pose|position|translation)_y|y(_pos|_position|_ref)?", _METRES),
    "latitude": ("(.*_)?latitude|lat", {"deg": 1.0}),
    "longitude": ("(.*_)?longitude|lon|long|lng", {"deg": 1.0}),
    # TUM's psi is left out. It is the line's own tangent, and its zero is north in some files and east in others.
    "heading": ("heading|theta|(.*orientation_)?yaw", {"rad": 1.0, "deg": math.pi / 180}),
    "speed": (
        "speed|velocity|vel|v|vx(_ref|_racetraj)?|(.*_)?twist_linear_x",
        {"mps": 1.0, "m_s": 1.0, "kmh": _KMH, "km_h": _KMH, "kmph": _KMH, "kph": _KMH, "mph": 0.44704},
    ),
    "direction": ("direction", {}),
    "stop": ("stop", {"s": 1.0}),
}
"""The names of each column, and the units that may follow them, each with its size in SI units."""
_OFFSET = "x_normvec_m", "y_normvec_m", "alpha_m"
"""The columns by which TUM's `traj_ltpl` files give the race line: as a distance along the centre line's normal."""
_DIRECTIONS = {"forward": 1.0, "forwards": 1.0, "backward": -1.0, "backwards": -1.0, "reverse": -1.0}

_FURTHEST = 1e8  # m from the origin: beyond any coordinate on Earth, and below any time since 1973
_SHORTEST = 0.1  # m across, the least for a route. In degrees, it would be a route of 10 km.
_STANDING = 0.05  # m/s, below which a logged speed is the noise of a car at rest
_STRETCH = 0.25  # m, over which a line's direction shows through a logger's noise
_TRAVEL = 0.5  # m, the least range of a column that could be a coordinate
_BEYOND_SPEEDS = 10.0  # a range that neither a heading in radians nor a small car's speed has

Notify = Callable[[str], None]
Columns = dict[str, tuple[int, float]]
"""Each column's index, and the factor that takes it to SI units."""


class GeographicRouteError(InputError):
    """The file is in latitude and longitude, and nothing was given to place it on the map."""


def load_route(
    path: str | Path,
    laps: float | None = None,
    *,
    to_map: Callable[[Array], Array] | None = None,
    notify: Notify = _log.warning,
) -> Route:
    """Return the route in a file, to be driven once or for so many `laps`. Raises `InputError` with row and cause.

    `to_map` turns rows of (latitude, longitude) in degrees into rows of (x, y). Without it, such a file raises
    `GeographicRouteError`. `notify` is given a sentence about anything in the file that is not used as it stands.
    """
    if laps is not None and not (laps == math.inf or (laps >= 1 and laps == int(laps))):
        raise InputError(f"the laps must be a whole number from 1, or inf, not {laps:g}")
    path = Path(path)

    def tell(text: str) -> None:
        notify(f"{path}: {text}")

    text = read_text(path, "route", MAX_ROUTE_BYTES)
    table = parse_table(path, text, _is_header)
    if len(table.cells) > 2 and _is_cut_short(table, text):
        tell(f"row {table.rows[-1]} was cut short, and is left out")
        table = replace(table, cells=table.cells[:-1], rows=table.rows[:-1])
    columns = _named_columns(table, tell) if table.names else _unnamed_columns(table, tell)
    axes = ("x", "y") if "x" in columns else ("latitude", "longitude")
    table = _with_positions(table, [columns[axis][0] for axis in axes])
    points = np.column_stack([_coordinates(table, axis, *columns[axis]) for axis in axes])
    if set(_OFFSET) <= set(table.names):
        *normal, offset = (_coordinates(table, name, table.names.index(name), 1.0) for name in _OFFSET)
        points += (np.array(normal) * offset).T
    if "x" not in columns:
        if to_map is None:
            raise GeographicRouteError(f"{path}: the route is in latitude and longitude")
        points = np.asarray(to_map(points), dtype=float)
    if (across := math.hypot(*np.ptp(points, axis=0))) < _SHORTEST:
        hint = "; if it is in degrees, put 'latitude,longitude' in its first line" * (across > 0 and "x" in columns)
        raise InputError(f"{path}: the route is only {across:.2g} m across{hint}")

    speeds, directions = _speeds(table, *columns["speed"], tell) if "speed" in columns else (None, None)
    if "direction" in columns:
        directions = _directions(table, columns["direction"][0])
    headings = _headings(table, *columns["heading"], points, directions, tell) if "heading" in columns else None
    stops = _stops(table, columns["stop"][0]) if "stop" in columns else None
    return Route(points, headings, speeds, directions, stops, laps, np.array(table.rows))


def save_route(path: str | Path, route: Route) -> None:
    """Write a route, without its laps. Raises `InputError` rather than replace anything but a route saved here."""
    columns = {"x_m": route.points[:, 0], "y_m": route.points[:, 1], "heading_rad": route.headings}
    columns |= {"speed_mps": route.speeds, "direction": route.directions, "stop_s": route.stops}
    given = {name: values for name, values in columns.items() if values is not None}
    rows = (
        ",".join("" if math.isnan(value) else f"{value:.4f}".rstrip("0").rstrip(".") for value in row)
        for row in np.column_stack(list(given.values())).tolist()
    )
    refuse_to_replace([Path(path)], [], is_saved_route)
    write_atomically(Path(path), "\n".join([_SIGNATURE, ",".join(given), *rows, ""]), durable=True)


def is_saved_route(path: Path) -> bool:
    """Return whether `save_route` wrote this file."""
    return begins_with(path, _SIGNATURE + "\n")


def _match(name: str) -> tuple[str, float] | None:
    """Return the column that a header's name stands for, and its unit's size."""
    for column, (pattern, units) in _COLUMNS.items():
        if found := re.fullmatch(f"(?:{pattern})(?:_(?P<unit>{'|'.join(units)}))?", name):
            return column, units.get(found["unit"], 1.0)
    return None


def _is_header(names: list[str]) -> bool:
    found = {match[0] for name in names if (match := _match(name))}
    return found >= {"x", "y"} or found >= {"latitude", "longitude"}


def _is_cut_short(table: Table, text: str) -> bool:
    """Return whether a logger was stopped in the middle of the last row."""
    last = text[text.rfind("\n") + 1 :]
    cells = last.count(table.delimiter) + 1
    return table.rows[-1] > text.count("\n") and cells < min(map(len, table.cells[:-1]))


def _named_columns(table: Table, tell: Notify) -> Columns:
    names = table.names
    if not _is_header(names):
        raise InputError(
            f"{table.path}: a route's header must name x and y, or latitude and longitude, not {', '.join(names)[:200]}"
        )
    columns: Columns = {}
    for index, name in enumerate(names):
        if (match := _match(name)) is None:
            if hint := suggest(name, ("speed", "velocity", "heading", "direction")):
                tell(f"the column '{name}' is not used{hint}")
        elif name.startswith("vx") and name.replace("vx", "vy") in names:
            tell(f"'{name}' is not used, since it may be along the map's x axis; name it 'speed' if it is the car's")
        elif match[0] in columns:
            twice = f"'{names[columns[match[0]][0]]}' and '{name}' could both be the {match[0]}"
            raise InputError(f"{table.path}: the columns {twice}; rename one of them")
        else:
            columns[match[0]] = index, match[1]
    if "velocity" in names and "change_flag" in names:
        tell("'velocity' is read in km/h, as Autoware writes it; name it 'velocity_mps' if it is in m/s")
        columns["speed"] = names.index("velocity"), _KMH
    if "x" not in columns or "y" not in columns:  # A compass's heading is not the map's.
        columns = {name: column for name, column in columns.items() if name not in ("x", "y", "heading")}
    return columns


def _unnamed_columns(table: Table, tell: Notify) -> Columns:
    """Return the positions' columns in a file without a header, unless other columns could as well be those."""
    if (x := _echoed_position(table)) is not None:
        return {"x": (x, 1.0), "y": (x + 1, 1.0)}
    width = max(map(len, table.cells))
    first, *others = table.cells
    if first == [str(column) for column in range(width)] and len(others) > 9 and all("." in row[0] for row in others):
        raise InputError(f"{table.path}, row {table.rows[0]}: this numbers the columns; name them, such as 'x,y,speed'")
    if width > 2 and (doubt := _doubt(table)):
        raise InputError(
            f"{table.path}: the file has no header, and {doubt}; name its columns in a first line, "
            "such as 't,x,y' or 'x,y,speed'"
        )
    if width > 2:
        tell(
            "only the first two columns are used, as x and y, since the others have no names; "
            "to use them, name them in a first line, such as 'x,y,speed' or 'x,y,heading,speed'"
        )
    return {"x": (0, 1.0), "y": (1, 1.0)}


def _echoed_position(table: Table) -> int | None:
    """Return the column of x if `ros2 topic echo --csv` wrote this pose: stamp, frames, position and quaternion."""
    row = table.cells[0]
    if len(row) < 10 or not (row[0].isdigit() and row[1].isdigit()):
        return None
    head = replace(table, cells=[row])
    values = np.concatenate([head.numbers(column) for column in range(11)])
    first = 4 if math.isnan(values[3]) else 3
    return first if math.isnan(values[2]) and abs(np.sum(values[first + 3 : first + 7] ** 2) - 1) < 1e-3 else None


def _doubt(table: Table) -> str | None:
    """Return why the first two of three or more columns may not be the positions."""
    rows = np.column_stack([table.numbers(column) for column in range(3)])
    if not (np.abs(rows[:, 0]) <= _FURTHEST).any():
        return f"its first column holds {table.cells[0][0][:40]!r}, which is not a coordinate"
    if table.delimiter == "," and len(table.cells[0]) > 3 and not any("." in "".join(row) for row in table.cells):
        return "no number has a decimal point, so some of its commas could be decimal marks"
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 3:
        return None
    ranges = np.ptp(rows, axis=0)
    if ranges[1] == 0 and ranges[2] > _BEYOND_SPEEDS:
        return "its second column is constant, so it could be a height, with the positions on either side"
    # A clock may start anywhere, but beside only one column that moves it is suspected only if it starts as counts do.
    moving = int(np.sum(ranges[1:] > _TRAVEL))
    if (np.diff(rows[:, 0]) > 0).all() and moving >= (1 if 0 <= rows[0, 0] <= 1 else 2):
        is_heading = np.mean(_alignment(rows[:, :2], rows[:, 2]) > math.cos(0.1)) > 0.8
        return None if is_heading else "its first column only grows, so it could be a time, a count or an arc length"
    return None


def _with_positions(table: Table, axes: list[int]) -> Table:
    """Leave out the rows with neither coordinate, which in an export of several topics belong to the others."""
    kept = [index for index, pair in enumerate(zip(*map(table.text, axes), strict=True)) if any(pair)]
    if len(kept) < 2:
        raise InputError(f"{table.path}: a route needs at least two rows with a position, and this has {len(kept)}")
    return replace(table, cells=[table.cells[index] for index in kept], rows=[table.rows[index] for index in kept])


def _coordinates(table: Table, axis: str, column: int, unit: float) -> Array:
    values, limit = table.numbers(column) * unit, {"latitude": 90, "longitude": 180}.get(axis, _FURTHEST)
    table.require(np.isfinite(values), column, f"{axis} must be a number")
    table.require(np.abs(values) <= limit, column, f"{axis} must be within ±{limit:,.0f}")
    return values


def _optional(table: Table, name: str, column: int) -> Array:
    """Return a column of finite numbers, with NaN where a cell is empty or says so."""
    values, blank = table.numbers(column), np.array([cell.lower() in ("", "nan") for cell in table.text(column)])
    table.require(np.isfinite(values) | blank, column, f"the {name} must be a number or empty")
    return values


def _speeds(table: Table, column: int, unit: float, tell: Notify) -> tuple[Array | None, Array | None]:
    """Return the speeds, and the directions if some are negative. Where the car stood, they are those beside it."""
    signed = _optional(table, "speed", column) * unit
    sizes = np.abs(signed)
    least = min(_STANDING, np.nanmax(sizes, initial=0.0) / 10)
    moving, standing = np.flatnonzero(sizes > least), sizes <= least
    if not len(moving):
        tell("the speeds are not used, since none is above zero")
        return None, None
    following = np.searchsorted(moving, np.arange(len(sizes)))
    before, after = moving[np.maximum(following - 1, 0)], moving[np.minimum(following, len(moving) - 1)]
    if len(pauses := np.flatnonzero(standing & (before != after) & (signed[before] * signed[after] > 0))):
        tell(f"the car drives on where the speed is zero, as in row {table.rows[pauses[0]]}; a column 'stop' stops it")
    speeds = np.where(standing, np.minimum(sizes[before], sizes[after]), sizes)
    return speeds, np.sign(signed[after]) if (signed[moving] < 0).any() else None


def _directions(table: Table, column: int) -> Array:
    words = np.array([_DIRECTIONS.get(cell.lower(), math.nan) for cell in table.text(column)])
    values = np.where(np.isnan(words), table.numbers(column), words)
    table.require(np.abs(values) == 1, column, "the direction must be 1 (forwards) or -1 (backwards)")
    return values


def _stops(table: Table, column: int) -> Array:
    values = np.where([not cell for cell in table.text(column)], 0.0, table.numbers(column))
    table.require(values >= 0, column, "the stop must be a number of seconds, inf or empty")
    return values


def _headings(
    table: Table, column: int, unit: float, points: Array, directions: Array | None, tell: Notify
) -> Array | None:
    """Return the headings if they lie along the line, as a car's must. Many files have a placeholder, or degrees."""
    headings = _optional(table, "heading", column) * unit
    alignment = _alignment(points, headings if directions is None else headings + np.pi * (directions < 0))
    askew = np.abs(alignment) < math.cos(math.pi / 4)
    is_constant = len(np.unique(headings)) == 1
    if askew.sum() > (0 if is_constant else 0.1) * np.isfinite(alignment).sum():
        name = table.names[column]
        tell(f"'{name}' is not used, since it does not point along the line; in degrees, name it 'heading_deg'")
        return None
    if directions is not None and np.sum(alignment < 0) > np.sum(alignment > 0):
        raise InputError(
            f"{table.path}: the headings say that the car drove one way, and the directions or the speeds' signs "
            "say the other; correct or rename one of these columns"
        )
    return headings


def _alignment(points: Array, headings: Array) -> Array:
    """Return the cosine between each stretch of a line and the heading that fits it best, at an end or between."""
    ends, places = [0], points.tolist()
    for index, place in enumerate(places):
        if math.dist(place, places[ends[-1]]) >= _STRETCH:
            ends.append(index)
    dx, dy = np.diff(points[ends], axis=0).T
    firsts, lasts = np.array(ends[:-1], int), np.array(ends[1:], int)
    cosines = np.cos(np.arctan2(dy, dx) - headings[np.array([firsts, (firsts + lasts) // 2, lasts])])
    return cosines[np.nan_to_num(np.abs(cosines), nan=-1).argmax(axis=0), np.arange(len(dx))]
