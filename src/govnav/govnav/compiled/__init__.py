"""Kernels: functions that numba compiles on first use, and a disk cache that never serves an outdated one.

numba's own cache looks only at the file that holds a function, and so misses a change to a callee or a constant in
another. Here each kernel is cached in a folder that is named by its `Fingerprint`.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import models, register_model, typeof_impl

from govnav.compiled import cache
from govnav.compiled.fingerprint import Fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

_COLLECTING = 100_000, 10, 1000
"""The garbage collector's thresholds while compiling. With Python's own, an eighth of the time goes on collecting."""
_turn = threading.RLock()
"""Held to load or compile. The cache's locks are between processes, and do not keep threads apart."""


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it. Annotate the named tuples among its arguments."""
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function))  # type: ignore[attr-defined]


def leaf(function: Function) -> Function:
    """Like `kernel`, for a function that neither makes nor returns an array: it then counts no references.

    That takes 15% off the time of a funnel (547 against 643 µs, side by side). numba documents `_nrt` under
    `register_jitable`, and raises an error for an option that it does not know.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function, _nrt=False))  # type: ignore[attr-defined]


class _NewSignatureError(Exception):
    """A kernel has been given types that are not in memory, and would be compiled without its folder's lock."""


class Kernel:
    """A function that Python calls through numba's cache, and that is compiled into the kernels which call it."""

    __wrapped__: Callable[..., Any]
    __name__: str

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        functools.update_wrapper(self, function)
        self.targetoptions: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "no_cfunc_wrapper": True,
            **options,
        }
        self._dispatcher: Any = _missing
        self._version: Path | None = None

    @property
    def signatures(self) -> list[Any]:
        """The argument types for which Python can call it with nothing to load or compile."""
        return list(getattr(self._dispatcher, "signatures", ()))

    @functools.cached_property
    def callee(self) -> Any:
        """What other kernels call. It needs no entry from Python, and no cache but theirs."""
        options: dict[str, Any] = {"no_cpython_wrapper": True, **self.targetoptions}
        return numba.njit(**options)(self.__wrapped__)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run the machine code for these arguments' types."""
        try:
            return self._dispatcher(*args, **kwargs)
        except _NewSignatureError:
            pass
        with _turn, _collecting_seldom():
            return self._load_and_call(args, kwargs)

    def _load_and_call(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        fingerprint = Fingerprint(self)
        types = [numba.typeof(each) for each in (*args, *kwargs.values())]
        if unknown := {each for each in _named_tuples(types) if each not in fingerprint.seen}:
            self._do_without_cache(f"its annotations do not name {unknown.pop().__name__}")
        elif fingerprint.is_patched or (self._version and self._version.name != fingerprint.digest):
            self._do_without_cache("something that it uses was changed while the program ran")
        elif self._dispatcher is _missing:
            self._use_cache(fingerprint.digest)
        if self._version:
            try:
                with cache.opened(self._version), _guard.admitting(self._dispatcher):
                    return self._dispatcher(*args, **kwargs)
            except OSError as error:
                self._do_without_cache(f"its cache cannot be written: {error.strerror}")
        return self._dispatcher(*args, **kwargs)

    def _use_cache(self, digest: str) -> None:
        folder = cache.find_folder(self.__wrapped__)
        if folder is None:
            return self._do_without_cache("no folder can be written: set NUMBA_CACHE_DIR to one that can")
        config, version = cast(Any, numba.config), folder / digest
        usual, config.CACHE_DIR = config.CACHE_DIR, str(version)
        try:
            dispatcher = numba.njit(cache=True, **self.targetoptions)(self.__wrapped__)
        except RuntimeError as error:  # numba has found no folder at all.
            return self._do_without_cache(str(error))
        finally:
            config.CACHE_DIR = usual
        if Path(dispatcher.stats.cache_path).parent != version:
            return self._do_without_cache(f"numba would not use {version}")
        _guard.cached.add(dispatcher)
        self._dispatcher, self._version = dispatcher, version
        return None

    def _do_without_cache(self, reason: str) -> None:
        warnings.warn(f"A kernel is compiled at every start, since {reason}", RuntimeWarning, stacklevel=1)
        self._dispatcher, self._version = numba.njit(**self.targetoptions)(self.__wrapped__), None


class _CalleeType(numba.types.Dispatcher):
    """A kernel's type within other kernels. numba's own would compile it again for each constant that it is given."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return super().get_call_type(context, tuple(map(numba.types.unliteral, args)), kws)


register_model(_CalleeType)(models.OpaqueModel)
typeof_impl.register(Kernel)(lambda value, context: _CalleeType(value.callee))


def _missing(*args: Any, **kwargs: Any) -> Any:
    raise _NewSignatureError


def _named_tuples(types: Any) -> Iterator[type]:
    """Yield the classes of the named tuples within numba's types. The order of their fields is compiled in."""
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield each.instance_class  # type: ignore[attr-defined]
        if isinstance(each, numba.types.BaseTuple):
            yield from _named_tuples(each)
        elif isinstance(each, (numba.types.ListType, numba.types.List)):
            yield from _named_tuples([each.dtype])


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(*_COLLECTING)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _Guard(event.Listener):
    """Sends a call back to its `Kernel` if numba is about to write to a folder that is not open."""

    def __init__(self) -> None:
        self.cached: set[object] = set()
        self._admitted: tuple[object, int] | None = None

    @contextlib.contextmanager
    def admitting(self, dispatcher: object) -> Iterator[None]:
        self._admitted = dispatcher, threading.get_ident()
        try:
            yield
        finally:
            self._admitted = None

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]  # type: ignore[index]
        if dispatcher in self.cached and self._admitted != (dispatcher, threading.get_ident()):
            raise _NewSignatureError

    def on_end(self, ended: event.Event) -> None:
        pass


_guard = _Guard()
event.register("numba:compile", _guard)
