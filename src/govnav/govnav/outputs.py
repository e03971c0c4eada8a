"""The check that a command makes before it writes: that it replaces nothing but its own earlier output."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from govnav.errors import InputError
from govnav.files import describe
from govnav.mapping.map_file import image_of, is_saved_map

HEAD = 1 << 16
"""Bytes at a file's start, by which its writer is known."""


def refuse_to_replace(
    targets: Iterable[Path], inputs: Iterable[str | Path | None], is_own: Callable[[Path], bool] = is_saved_map
) -> None:
    """Raise `InputError` if writing the `targets` would lose one of the `inputs`, or a file from another writer.

    An input is known under any name or link, and a map's image is an input with it. Inputs that are not files, such as
    presets and options that were not given, are skipped. `is_own` says whether a file is the caller's earlier output:
    by default, whether it is either of the `saved_files` of a map.
    """
    existing = [target for target in targets if os.path.lexists(target)]
    if not existing:
        return
    read = {}
    for path in {Path(each).expanduser() for each in inputs if each}:
        if os.path.isfile(path):
            read[_identity(path)] = f"the input {path}"
            if image := image_of(path):
                read[_identity(image)] = f"the image of the input {path}"
    for target in existing:
        if os.path.isfile(target) and (name := read.get(_identity(target))):
            raise InputError(f"writing {target} would replace {name}; write somewhere else")
    for target in existing:
        if target.is_symlink() or not target.is_file() or (target.stat().st_size and not is_own(target)):
            raise InputError(
                f"{target} exists, and is not this command's own earlier output; move it, or write somewhere else"
            )


def make_folder(folder: Path) -> None:
    """Make sure that the folder can be written, before any time is spent on what goes in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, ValueError) as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else describe(error)
        raise InputError(f"cannot write to the folder {folder}: {cause}") from None


def begins_with(path: Path, pattern: str) -> bool:
    """Return whether a file can be read, and its start matches a regular expression."""
    try:
        with open(path, encoding="utf-8", errors="replace", newline="") as file:
            return re.match(pattern, file.read(HEAD)) is not None
    except OSError:
        return False


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
