"""Checking a drive's certificates again."""

from __future__ import annotations

import json
import mmap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from govnav.errors import InputError
from govnav.files import describe, read_text
from govnav.records.verify import verify
from govnav.records.wire import FILE, MAGIC, Damage, Entry, read
from govnav.vehicle import Vehicle
from govnav.vehicle_file import parse_vehicle

LISTED = 20
"""Problems that are printed. The JSON has them all."""


@dataclass
class Problem:
    """What is wrong with the certificates from `first` to `last`, the first of which came at `time` (s).

    They count from 1 in the file's order. Bytes that cannot be read have no numbers.
    """

    cause: str
    first: int | None = None
    last: int | None = None
    time: float | None = None

    def __str__(self) -> str:
        if self.first is None:
            return self.cause
        which = f"certificate {self.first}" if self.first == self.last else f"certificates {self.first} to {self.last}"
        return f"{which}, at {self.time:.2f} s: {self.cause}"


@dataclass
class Findings:
    """Of the `count` records that could be read, so many `hold`. The governor was `unsure` of some of those.

    Others are `creeping` stops that fit what was remembered. `vehicles` are those that the drive was made with.
    """

    path: Path
    count: int = 0
    hold: int = 0
    unsure: int = 0
    creeping: int = 0
    problems: list[Problem] = field(default_factory=list)
    vehicles: list[Vehicle] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        """Return all but the vehicles."""
        counts = {name: getattr(self, name) for name in ("count", "hold", "unsure", "creeping")}
        return {"file": str(self.path), **counts, "problems": [vars(each) for each in self.problems]}

    def as_text(self) -> str:
        """Return what to print."""
        lines = [f"{self.path}: {self.hold} of {self.count - self.creeping} certificates hold"]
        if self.unsure:
            lines.append(
                f"{self.unsure} of them were not relied on, since they came just after a takeover or on a slippery "
                "floor"
            )
        if self.creeping:
            lines.append(
                f"{self.creeping} more stops have no certificate, since the car was creeping through space that it "
                "had seen earlier"
            )
        lines += map(str, self.problems[:LISTED])
        if len(self.problems) > LISTED:
            lines.append(f"and {len(self.problems) - LISTED} more problems, which --json lists")
        return "\n  ".join(lines)


def find_certificates(path: Path) -> Path | None:
    """Return the file of certificates that a path is, or that its folder has or should have."""
    if path.is_dir():
        return path / FILE if (path / FILE).exists() or _expected(path) else None
    return path if path.suffix == Path(FILE).suffix else None


def check_certificates(path: Path) -> Findings:
    """Verify each record of a file. Raises `InputError` if it is unreadable, or of another version."""
    findings, expected = Findings(path), _expected(path.parent) if path.name == FILE else None
    if path.exists() or not expected:
        _check(_read(path), findings)
    if expected is not None and expected != findings.count:
        findings.problems.append(Problem(f"result.json counts {expected} records, and {findings.count} can be read"))
    elif expected is None and not findings.count and not findings.problems:
        findings.problems.append(Problem("the file holds no record"))
    return findings


def _read(path: Path) -> Iterator[Entry | Damage]:
    try:
        with open(path, "rb") as file:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if path.stat().st_size else b""
    except OSError as error:
        raise InputError(f"cannot read the certificates {path}: {describe(error)}") from None
    if data[: MAGIC.rindex(b" ")] == MAGIC[: MAGIC.rindex(b" ")] and data.find(MAGIC) < 0 < len(data) - len(MAGIC):
        raise InputError(f"{path} is from another version of govnav, or was copied as text: this one cannot check it")
    return read(data)


def _check(entries: Iterable[Entry | Damage], findings: Findings) -> None:
    problems, last, start, unread = findings.problems, None, None, ""
    for entry in entries:
        if isinstance(entry, Damage):
            if entry.cause != unread:
                problems.append(Problem(f"damaged from byte {entry.offset}: {entry.cause}"))
            unread = entry.cause
            continue
        record, unread, findings.count = entry.record, "", findings.count + 1
        start = record.state.stamp if start is None else start
        here, time = findings.count, round(record.state.stamp - start, 3)
        if last and last.began == entry.began and (skipped := entry.number - last.number - 1):
            gap = f"the {skipped} before it cannot be found" if skipped > 0 else "it is repeated, or out of order"
            problems.append(Problem(gap, here, here, time))
        try:
            if not last or last.vehicle is not entry.vehicle or not findings.vehicles:
                findings.vehicles.append(parse_vehicle(entry.vehicle))
            cause, last = verify(record, findings.vehicles[-1]), entry
        except InputError as error:
            cause = f"its vehicle file is not valid: {error}"
        if cause is None:
            findings.creeping += record.creeping
            findings.hold += not record.creeping
            findings.unsure += record.unsure and not record.creeping
        elif problems and (problems[-1].cause, problems[-1].last) == (cause, here - 1):
            problems[-1].last = here
        else:
            problems.append(Problem(cause, here, here, time))


def _expected(folder: Path) -> int | None:
    """Return how many records a run's result counts. A drive that was cut short has no result."""
    try:
        return int(json.loads(read_text(folder / "result.json", "result", 1 << 20))["certificates"])
    except (InputError, ValueError, LookupError, TypeError):
        return None
