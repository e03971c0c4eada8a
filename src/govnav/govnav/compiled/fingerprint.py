"""A hash of all that numba builds into a kernel.

It is taken from the objects in memory, which are what numba compiles. So it cannot be misled by a file's date, by stale
bytecode, or by a file that is updated while the program runs.
"""

from __future__ import annotations

import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

import llvmlite
import numba
import numpy as np

_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
"""Their code is covered by their versions."""
_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_first_values: dict[tuple[str, str], object] = {}


class Fingerprint:
    """Covers a function's code and, recursively, the functions, constants and named tuples that it names.

    Attributes:
        digest: the hash, in hexadecimal.
        seen: the functions and classes that it covers.
        is_patched: whether a name has changed its value since an earlier fingerprint. numba may then have compiled a
            callee with either value.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.seen: set[object] = set()
        self.is_patched = False
        self.digest = hashlib.sha256(repr((_VERSIONS, self._describe(function))).encode()).hexdigest()[:32]

    def _describe(self, value: Any) -> object:
        if isinstance(value, np.ndarray):
            return value.dtype.descr, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, tuple):
            return self._describe(type(value)), [self._describe(each) for each in value]
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        if isinstance(value, CodeType):
            starred = value.co_flags & inspect.CO_VARARGS  # Under a profiler, numba overwrites the other flags.
            arguments = value.co_argcount, value.co_kwonlyargcount, starred, value.co_varnames
            return value.co_code, value.co_names, arguments, self._describe(value.co_consts)
        if isinstance(value, ModuleType):
            return value.__name__
        if get_args(value):
            return self._describe(get_args(value))
        if callable(value) and hasattr(value, "__qualname__"):
            return self._definition(value)
        return repr(value)  # If this holds an address, the cache is only ever missed.

    def _definition(self, value: Any) -> object:
        """Describe a function or a class: in full when it is first met, and by name after that."""
        module = getattr(value, "__module__", None) or "builtins"
        name = module, value.__qualname__
        if value in self.seen or module.partition(".")[0] in _LIBRARIES:
            return name
        self.seen.add(value)
        if isinstance(value, EnumMeta):
            return name, repr(dict(value.__members__))
        if hasattr(value, "_fields"):
            fields = self._named(_annotated(value), vars(sys.modules[module]))
            return name, value._fields, self._describe(tuple(value._field_defaults.items())), fields
        if hasattr(value, "__wrapped__"):
            options = sorted(getattr(value, "targetoptions", {}).items())
            return name, options, self._describe(value.__wrapped__)
        return (name, self._function(value)) if isinstance(value, FunctionType) else name

    def _function(self, function: FunctionType) -> object:
        code, cells = function.__code__, tuple(cell.cell_contents for cell in function.__closure__ or ())
        own = self._describe((code, cells, function.__defaults__, tuple((function.__kwdefaults__ or {}).items())))
        return own, self._named(_names(code) | _annotated(function), function.__globals__)

    def _named(self, names: set[str], scope: Mapping[str, Any], within: Iterable[ModuleType] = ()) -> object:
        """Describe what these names may stand for in a scope, and in the modules that they lead to."""
        found = []
        for name in sorted(names & scope.keys()):
            value = scope[name]
            self.is_patched |= _first_values.setdefault((scope["__name__"], name), value) is not value
            found.append((name, self._describe(value)))
            if isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES:
                found.append((name, value in within or self._named(names, vars(value), (*within, value))))
        return found


def _names(code: CodeType) -> set[str]:
    """Return the names of the globals and attributes that code uses."""
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if inspect.iscode(each)))


def _annotated(value: Any) -> set[str]:
    """Return the names in the annotations of a function or a class."""
    return set(re.findall(r"\w+", repr(list(getattr(value, "__annotations__", {}).values()))))
