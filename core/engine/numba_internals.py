"""All that Flowtile uses of Numba beyond its documented API, and what it does where a release lacks that.

The switches make kernels quicker to compile (see docs/architecture.md). Without them the results are the
same. Without the cache, each session compiles anew: Numba's own would not notice a changed helper.
"""

from __future__ import annotations

import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

SWITCHES = {
    # Kernels allocate nothing. Without Numba's runtime, no array that is passed or sliced costs an atomic count.
    "_nrt": False,
    # Nothing calls a kernel from C.
    "no_cfunc_wrapper": True,
}


def known_switches() -> dict[str, bool]:
    """Return the switches that this Numba takes. It would refuse to compile with any other."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in SWITCHES.items() if hasattr(CPUTargetOptions, name)}


def type_once(example: tuple[Any, ...]) -> None:
    """Fix Numba's type for a named tuple whose fields always have the types of this example's.

    Numba 0.56 forgets the type of a long one, and works it out in Python at every call. A Numba that does not look
    for this attribute is only slower.
    """
    kind: Any = type(example)
    kind._numba_type_ = numba.typeof(example)


@cache
def aborts_on_shared_typing() -> bool:
    """Tell whether this Numba ends the process when two threads meet a new type of argument at once.

    Both add it to a table. That is harmless unless the table was built with its assertions, as Debian 13's is.
    """
    try:
        from numba import _dispatcher

        return b"entry == NULL" in Path(_dispatcher.__file__).read_bytes()
    except (ImportError, OSError):
        return False


try:
    from numba.core.registry import CPUDispatcher
except ImportError:
    CPUDispatcher = object


class _NewTypeError(Exception):
    """A call has an argument whose type Numba has to work out."""


class _TypedInTurn(CPUDispatcher):
    """A compiled function whose calls with new types are made one at a time. All others run side by side."""

    _turn = threading.Lock()
    _thread_with_turn: int | None = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().__call__(*arguments, **keywords)
        except _NewTypeError:
            pass
        with _TypedInTurn._turn:
            _TypedInTurn._thread_with_turn = threading.get_ident()
            try:
                return super().__call__(*arguments, **keywords)
            finally:
                _TypedInTurn._thread_with_turn = None

    def typeof_pyval(self, value: Any) -> Any:
        # Waiting here would be too late: Numba has already missed the type in its table, and only an error stops it.
        if _TypedInTurn._thread_with_turn != threading.get_ident():
            raise _NewTypeError
        return super().typeof_pyval(value)


def type_in_turn(compiled: Any) -> None:
    """Let only one thread at a time work out the types of a compiled function's arguments."""
    if type(compiled) is CPUDispatcher:  # With NUMBA_DISABLE_JIT it is a plain function.
        compiled.__class__ = _TypedInTurn


try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object


class _ForgivingCache(FunctionCache):
    """A file cut short by a crash or a full disk costs one more compilation, and no run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            found = super().load_overload(signature, context)
            # Two processes that compile a kernel for different types at once can give both the same file.
            if found is None or tuple(found.signature.args) == tuple(signature):
                return found
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def cache_in(folder: str, compiled: Any) -> None:
    """Keep a compiled function in a folder of our own, if this Numba allows it."""
    config: Any = numba.config
    # Numba has no cache folder per function, but reads this setting only while it makes a cache.
    shared_folder = config.CACHE_DIR
    config.CACHE_DIR = folder
    try:
        with suppress(TypeError, AttributeError):
            compiled._cache = _ForgivingCache(compiled.py_func)
    finally:
        config.CACHE_DIR = shared_folder
