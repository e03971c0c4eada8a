"""A table of numbers in a text file, as loggers and spreadsheets write it."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from govnav.errors import InputError
from govnav.files import sniff_delimiter
from govnav.geometry import Array

_AFTER_NUMBER = re.compile(r"(?<=[\d.]) *([,;|\t ])")
"""Finds what follows each number in a row. Its text may hold any punctuation."""
_COMMENT = re.compile(r'[ \t"]*#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])')
"""A line that begins with `#`, unless that is a spreadsheet's error, such as `#REF!`."""
_PREAMBLE = 100  # lines that may come before the first numbers


@dataclass(frozen=True)
class Table:
    """`cells` holds each row's text, and `rows` its line in the file, from 1.

    `names` are the header's cells in lower case, with `_` between their words. They are empty without a header.
    """

    path: Path
    names: list[str]
    cells: list[list[str]]
    rows: list[int]
    delimiter: str

    def text(self, column: int) -> list[str]:
        """Return a column's cells. Those that a short row lacks are empty."""
        return [row[column] if column < len(row) else "" for row in self.cells]

    def numbers(self, column: int) -> Array:
        """Return a column's values, with NaN for any cell that is not a number."""
        values = (_number(cell, self.delimiter) for cell in self.text(column))
        return np.array([math.nan if value is None else value for value in values])

    def require(self, good: np.ndarray, column: int, demand: str) -> None:
        """Raise `InputError` with the first row that is not `good`, the `demand` on this column, and its cell."""
        if not good.all():
            index = int(good.argmin())
            cell = self.text(column)[index]
            hint = "; write decimals with a point, and no thousands separator" if "," in cell else ""
            found = repr(cell[:40]) if cell else "empty"
            raise InputError(f"{self.path}, row {self.rows[index]}: {demand}, and is {found}{hint}")


def parse_table(path: Path, text: str, is_header: Callable[[list[str]], bool]) -> Table:
    """Return the header and the rows below it. Blank rows, comments and repeated headers are left out.

    The header is the last line above the numbers whose names `is_header` accepts, even in a comment, or else the
    last that is not a comment and has a name for each column. Other lines above the numbers are titles.
    """
    lines = text.split("\n")
    try:
        first, delimiter = _find_numbers(path, lines[:_PREAMBLE])
        first, names = _find_header(lines[:first], delimiter, len(_split(lines[first], delimiter)), is_header)
        split = [(row, _split(line, delimiter)) for row, line in enumerate(lines[first:], first + 1) if _is_data(line)]
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None
    kept = [(row, cells) for row, cells in split if cells and not (cells[0][:1].isalpha() and _names(cells) == names)]
    for row, cells in kept:
        if names and len(cells) > len(names) and delimiter == "," and "." not in lines[row - 1]:
            raise InputError(f"{path}, row {row}: more cells than columns; write decimals with a point")
    return Table(path, names, [cells for _, cells in kept], [row for row, _ in kept], delimiter)


def _find_numbers(path: Path, lines: list[str]) -> tuple[int, str]:
    """Return the index of the first line that holds two numbers, and what separates them."""
    for index, line in enumerate(lines):
        unquoted = re.sub('"[^"]*"', "0", line).rstrip(" \t;|")
        delimiter = sniff_delimiter("".join(_AFTER_NUMBER.findall(unquoted)))
        cells = _split(line, delimiter)
        # Spaces also separate the words of a title, so there every cell must be a number.
        needed = max(2, len(cells)) if delimiter == " " else 2
        if _is_data(line) and sum(_number(cell, ";") is not None for cell in cells) >= needed:
            return index, delimiter
    raise InputError(f"{path}: no row of numbers was found, with commas, semicolons, tabs or spaces between them")


def _find_header(
    lines: list[str], delimiter: str, width: int, is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str]]:
    """Return the index of the first line of the table's body, and the names above it."""
    for index, line in reversed(list(enumerate(lines))):
        for each in (delimiter, sniff_delimiter(line.strip())):  # One that was added by hand may have its own.
            names = _names(_split(line.lstrip("#% "), each))
            if is_header(names) and (each != " " or len(names) <= width):
                return index + 1, names
    for index, line in reversed(list(enumerate(lines))):
        cells = _split(line, delimiter)
        if _is_data(line) and (len(cells) == width if delimiter == " " else len(cells) >= width):
            is_faulty_row = any(_number(cell, delimiter) is not None for cell in cells)
            return (index, []) if is_faulty_row else (index + 1, _names(cells))
    return len(lines), []


def _is_data(line: str) -> bool:
    return not _COMMENT.match(line)


def _split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without the empty ones at its end."""
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(cells: list[str]) -> list[str]:
    return [re.sub("[^a-z0-9]+", "_", cell.lower().replace("°", " deg")).strip("_") for cell in cells]


def _number(cell: str, delimiter: str) -> float | None:
    try:
        return float(cell if delimiter == "," else cell.replace(",", "."))
    except ValueError:
        return None
