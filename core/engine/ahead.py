"""Compiling on more than one core. Numba compiles one kernel at a time in a process, however many threads want one.

So while a first run compiles its early stages, other Pythons rehearse the later ones, and leave their kernels in the
cache. Nothing waits for them: if one is slow or fails, the run compiles those kernels itself.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numba

from ..common import system
from ..common.errors import FlowtileError
from .jit import CORE_PACKAGE, cache_folder
from .limits import available_memory
from .scratch import remove_leftovers, scratch_folder

Rehearsal = Sequence[str]  # The arguments of ``rehearsals.py``.
MEMORY_EACH = 2**30  # About four times what one takes.


@contextmanager
def compiling_ahead(rehearsals: Sequence[Rehearsal], threads: int) -> Iterator[None]:
    """Starts as many as there is room for beside the run, each only once for a cache. None outlives the block."""
    cache = cache_folder()
    python = system.python_program()
    room = min(threads, available_memory() // MEMORY_EACH) - 1
    if not cache or not python or room < 1:
        yield
        return
    remove_leftovers(cache)
    with ExitStack() as started:
        for rehearsal in rehearsals[:room]:
            with suppress(OSError, FlowtileError):
                started.enter_context(_first_time(_marker(cache, rehearsal)))
                folder = started.enter_context(scratch_folder(cache))
                command = [python, "-m", f"{CORE_PACKAGE}.rehearsals", *rehearsal]
                started.enter_context(system.in_background(command, folder, _environment(cache)))
        yield


def _marker(cache: str, rehearsal: Rehearsal) -> Path:
    """Another Python or Numba compiles everything anew."""
    return Path(cache, "-".join(["rehearsed", *rehearsal, str(sys.implementation.cache_tag), numba.__version__]))


@contextmanager
def _first_time(marker: Path) -> Iterator[None]:
    """Raises FileExistsError at any later time. A run that was cancelled, or failed, does not count."""
    marker.touch(exist_ok=False)
    try:
        yield
    except BaseException:
        with suppress(OSError):
            marker.unlink()
        raise


def _environment(cache: str) -> dict[str, str]:
    """QGIS adds to the search path as it runs, and both settings may be relative to the working folder."""
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": str(Path(cache).absolute().parents[1]),
    }
