"""Suites: tables of cases, as CSV files."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from govnav.errors import InputError
from govnav.files import read_text, require_decoded, sniff_delimiter, suggest
from govnav.geometry import Pose
from govnav.planning import Goal
from govnav_sim.case import Case, Outcome
from govnav_sim.obstacles import Obstacle

MAX_SUITE_BYTES = 16 << 20

_REQUIRED = ("name", "map", "start_x", "start_y", "start_yaw", "goal_x", "goal_y")
_OPTIONAL = ("goal_yaw", "time_limit", "expect", "reference_length", "obstacles")
_RESERVED_NAMES = (".", "..", "summary.csv", "summary.json")
_HEADER_WITHIN = 20  # lines
_NAMES = "|".join((*_REQUIRED, *_OPTIONAL)).replace("_", "[ _-]+")
_COLUMN = re.compile(rf'(?<![^,;\t|])[" ]*(?:{_NAMES})[" \t]*([,;\t|]|$)', re.IGNORECASE)
"""Finds what follows each known column's name. Titles and other columns may hold any punctuation."""


def load_suite(path: str | Path) -> list[Case]:
    """Return the suite's cases. Raises `InputError` with the line of the first that cannot be used."""
    path = Path(path)
    cases: dict[str, Case] = {}
    for line, row, delimiter in _rows(path):
        try:
            case = _case(path.parent, row, delimiter)
            if cases.setdefault(unicodedata.normalize("NFC", case.name).casefold(), case) is not case:
                raise InputError(f"the name {case.name!r} is used twice")
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if not cases:
        raise InputError(f"{path}: the suite has no cases")
    return list(cases.values())


def check_name(name: str) -> str:
    """Return the name if it can only mean a new folder directly inside another, and raise `InputError` otherwise."""
    control = any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name)
    if not name or control or name.casefold() in _RESERVED_NAMES or re.search(r"[/\\]", name):
        raise InputError(f"the name {name!r} cannot be a folder's name")
    if len(name.encode()) > 200:
        raise InputError(f"the name {name[:40]!r}... is longer than 200 bytes")
    return name


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str], str]]:
    """Yield the line number, the cells by column and the delimiter, of each row that is not blank or a comment."""
    lines = read_text(path, "suite", MAX_SUITE_BYTES).split("\n")
    try:
        first, delimiter, header = _find_header(path, lines)
        body = io.StringIO("\n".join(lines[first + 1 :]))
        reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
        for raw in reader:
            line, cells = first + 1 + reader.line_num, [cell.strip() for cell in raw]
            if not any(cells) or (cells[0].startswith("#") and len(cells) < len(_REQUIRED)):
                continue
            if any(cells[len(header) :]):
                raise InputError(f"{path}, line {line}: more cells than columns; write decimals with a point")
            yield line, dict(zip(header, cells, strict=False)), delimiter
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the header's line index, its delimiter and its columns. A spreadsheet may have put a title above it."""
    known = (*_REQUIRED, *_OPTIONAL)
    marks = [_COLUMN.findall(line) for line in lines[:_HEADER_WITHIN]]
    index = marks.index(max(marks, key=len))
    delimiter = sniff_delimiter("".join(marks[index]))
    row = next(csv.reader([lines[index]], delimiter=delimiter, skipinitialspace=True))
    header = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in row]
    absent = [name for name in known if name not in header]
    for name in header:
        if name in known and header.count(name) > 1:
            raise InputError(f"{path}: the column '{name}' is given twice")
        if name not in known and (hint := suggest(name, absent)):
            raise InputError(f"{path}: unknown column {name!r}{hint}")
    if missing := [name for name in _REQUIRED if name in absent]:
        raise InputError(f"{path}: a suite's header must have the columns {', '.join(missing)}")
    return index, delimiter, header


def _case(folder: Path, row: dict[str, str], delimiter: str) -> Case:
    if empty := [column for column in _REQUIRED if not row.get(column)]:
        raise InputError(f"{empty[0]} is empty")

    def number(column: str) -> float:
        text = row[column]
        try:
            # Spreadsheets that separate cells with semicolons do so because the comma is their decimal mark.
            return float(text.replace(",", ".") if delimiter == ";" else text)
        except ValueError:
            hint = "; write decimals with a point, and no thousands separator" if "," in text else ""
            raise InputError(f"{column} must be a number, not {text[:40]!r}{hint}") from None

    def optional(column: str) -> float | None:
        return number(column) if row.get(column) else None

    expect, outcomes = row.get("expect", "").lower() or "reached", [outcome.value for outcome in Outcome]
    if expect not in outcomes:
        raise InputError(f"expect must be one of {', '.join(outcomes)}, not {expect!r}{suggest(expect, outcomes)}")
    return Case(
        name=check_name(require_decoded(row["name"], "name")),
        map=folder / require_decoded(row["map"], "map").replace("\\", "/"),
        start=Pose(number("start_x"), number("start_y"), number("start_yaw")),
        goal=Goal(number("goal_x"), number("goal_y"), optional("goal_yaw")),
        time_limit=optional("time_limit"),
        expect=Outcome(expect),
        reference_length=optional("reference_length"),
        obstacles=tuple(Obstacle.parse(text) for text in row.get("obstacles", "").split()),
    )
