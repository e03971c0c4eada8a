"""numba's disk cache for kernels that call each other across files."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.typed import List

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _fingerprint(module: str) -> bytes:
    """Return a hash of a module's source and of the modules with kernels that it imports; nothing if it has none."""
    source = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    text = source.read_text(encoding="utf-8") if source.is_file() else ""
    imported = re.findall(r"^from (govnav\.[\w.]+) import", text, re.MULTILINE)
    if __name__ not in imported:
        return b""
    return hashlib.sha256(text.encode() + b"".join(map(_fingerprint, imported))).digest()


def _forgiving(load: Callable[[], dict[Any, Any]]) -> Callable[[], dict[Any, Any]]:
    """Make an index count as empty if it names a type that an update has moved. numba reads it before its stamp."""

    def attempt() -> dict[Any, Any]:
        try:
            return load()
        except (AttributeError, ImportError):
            return {}

    return attempt


def _compile(function: Function, **options: bool) -> Function:
    flags: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher: Any = njit(**flags)(function)
    # numba looks only at the caller's file, and would keep a callee's old code after an update.
    with contextlib.suppress(AttributeError):
        index = dispatcher._cache._cache_file
        index._source_stamp, index._load_index = _fingerprint(function.__module__), _forgiving(index._load_index)
    # numba would otherwise compile a callee again for each constant that it is called with.
    with contextlib.suppress(AttributeError):
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it until its file or that of any kernel it calls changes."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Like `kernel`, for a function that neither makes nor returns an array: it then counts no references.

    A private one can be called only by other kernels, which shortens compiling.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=function.__name__.startswith("_"))


@kernel
def packed(value: Value) -> Sequence[Value]:
    """Return a list of one value. A kernel takes that at once, where it would inspect a tuple field by field."""
    pack = List()
    pack.append(value)
    return pack  # type: ignore[no-any-return]
