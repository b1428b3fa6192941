"""Compiling kernels, and keeping them for the next run."""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

import numba
from numba.core import event
from numba.extending import register_jitable

from .kernel_cache import cache_folder
from .numba_internals import aborts_on_shared_typing, cache_in, known_switches, type_in_turn, type_once
from .tiling import Tiling

OPTIONS = {"error_model": "numpy", **known_switches()}
CORE_PACKAGE = __name__.rsplit(".", 2)[0]
type_once(Tiling.of(1, 1, 1, 1))  # Most tiles' kernels take one.


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the cycle collector, which would take a sixth of the time of compiling."""
    if not gc.isenabled():  # Whoever paused it will start it again.
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It runs without the GIL."""
    compiled = numba.njit(nogil=True, **OPTIONS)(function)
    compiled.compile = _collector_paused()(compiled.compile)
    if folder := cache_folder(bool(numba.config.BOUNDSCHECK)):
        cache_in(str(folder), compiled)
    if aborts_on_shared_typing():
        type_in_turn(compiled)
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self.announced = threading.Lock()

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(CORE_PACKAGE)
        if ours and self.announced.acquire(blocking=False):
            self._announce()

    def on_end(self, ended: Any) -> None:
        """Do nothing: only the start is news."""


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    listener = _FirstCompilation(announce)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.announced.locked():
            # Compiling leaves cycles that hold the frames of all its callers, with their files and QGIS's objects.
            gc.collect()
