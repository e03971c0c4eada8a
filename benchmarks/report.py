"""What the benchmarks share: tables, stored rows and the way they end."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from govnav.errors import GovnavError
from govnav.files import describe

Row = dict[str, Any]
Item = TypeVar("Item")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)


def spread(items: Sequence[Item], count: int | None) -> list[Item]:
    """Return at most `count` items, evenly spread over the sequence."""
    if count is None or count >= len(items):
        return list(items)
    return [items[(2 * index + 1) * len(items) // (2 * count)] for index in range(count)]


class Journal:
    """Rows by key, appended to a file as they come, so that an interrupted benchmark can go on."""

    def __init__(self, path: Path, resume: bool) -> None:
        self.rows: dict[str, Row] = {}
        self._path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        text = path.read_text() if resume and path.exists() else ""
        text = text[: text.rfind("\n") + 1]  # without a line that was cut short
        self.rows.update(json.loads(line) for line in text.splitlines())
        with path.open("a") as file:
            file.truncate(len(text.encode()))

    def add(self, key: str, row: Row) -> None:
        """Keep a row."""
        self.rows[key] = row
        with self._path.open("a") as file:
            file.write(json.dumps([key, row]) + "\n")


def command(main: Callable[[], int | None]) -> None:
    """Run a benchmark's `main`, and exit with its status, or with 2 and one line on bad input."""
    try:
        sys.exit(main())
    except GovnavError as error:
        print(f"error: {error}", file=sys.stderr)
    except OSError as error:
        print(f"error: {error.filename}: {describe(error)}", file=sys.stderr)
    except KeyboardInterrupt:
        sys.exit(130)
    sys.exit(2)
