"""The folders that hold compiled kernels: one for each kernel, and in it one for each fingerprint."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import platformdirs

if sys.platform != "win32":
    import fcntl

KEPT = 3
"""Versions of each kernel, so that going back to a branch or to another Python does not compile it again."""
_SEAL = "sha256"


def find_folder(function: Callable[..., Any]) -> Path | None:
    """Return the kernel's folder in the first place that can be written, if any can."""
    chosen, beside = os.environ.get("NUMBA_CACHE_DIR"), Path(inspect.getfile(function)).with_name("__pycache__")
    for root in (*([Path(chosen)] if chosen else []), beside, platformdirs.user_cache_path("govnav")):
        folder = root.absolute() / "kernels" / f"{function.__module__}.{function.__name__}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                (folder / "lock").open("a").close()
                return folder
    return None


@contextlib.contextmanager
def opened(version: Path) -> Iterator[None]:
    """Give numba sole use of the folder of a kernel's version, which is emptied unless it is as it was last left.

    numba neither locks its files nor checks them. Two processes could file two signatures under one name, and a power
    cut could leave half a file of machine code. With the lock, a process also waits for a kernel that another compiles.
    """
    version.parent.mkdir(parents=True, exist_ok=True)
    with (version.parent / "lock").open("a") as lock:
        if sys.platform != "win32":
            fcntl.lockf(lock, fcntl.LOCK_EX)
        before = _checksum(version)
        if not before or before != _read_seal(version):
            shutil.rmtree(version, ignore_errors=True)
            before = b""
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # Without its seal, the kernel is compiled again.
                if (after := _checksum(version)) != before:
                    (version / _SEAL).write_bytes(after)
                    _prune(version)


def _read_seal(version: Path) -> bytes:
    try:
        return (version / _SEAL).read_bytes()
    except OSError:
        return b""


def _checksum(version: Path) -> bytes:
    """Return a line for each of numba's files, with its hash and its name. If one cannot be read, return nothing."""
    try:
        lines = [f"{hashlib.sha256(file.read_bytes()).hexdigest()} {file.name}\n" for file in version.glob("*/*")]
    except OSError:
        return b""
    return "".join(sorted(lines)).encode()


def _prune(newest: Path) -> None:
    others = [each for each in newest.parent.iterdir() if each.is_dir() and each != newest]
    for old in sorted(others, key=os.path.getmtime, reverse=True)[KEPT - 1 :]:
        shutil.rmtree(old, ignore_errors=True)
