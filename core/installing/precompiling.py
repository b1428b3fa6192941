"""Having the kernels compiled before the user needs them: once, by another Python, at low priority.

Nothing waits for it. A run that needs a kernel sooner compiles that itself, and takes any that are done from the cache.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

from ..common import system
from ..common.errors import Cancelled, FlowtileError
from ..common.libraries import installed_numba
from ..common.options import Feedback
from ..engine.kernel_cache import cache_folder
from ..engine.scratch import disk_errors, scratch_folder

PROGRESS = "Done: "  # What ``rehearsals.py`` prints, with its share so far.


def _marker() -> Path | None:
    """Another Python, Numba or NumPy compiles everything anew. None where nothing could be kept."""
    cache = cache_folder()
    return cache and cache / f"precompiled-{sys.implementation.cache_tag}-{installed_numba()}-{np.__version__}"


def is_due() -> bool:
    marker = _marker()
    return marker is not None and not marker.exists() and system.python_program() is not None


def precompile(feedback: Feedback) -> None:
    """After a Cancel it is due again. After a failure it is not, since it would only fail again."""
    marker = _marker()
    if marker is None:
        return

    def watch(lines: list[str]) -> None:
        if feedback.cancelled():
            raise Cancelled
        shares = [line.removeprefix(PROGRESS) for line in lines if line.startswith(PROGRESS)]
        feedback.progress(float(shares[-1]) if shares else 0.0)

    rehearsals = __name__.rsplit(".", 2)[0] + ".rehearsals"
    environment = {**system.search_path(), "NUMBA_CACHE_DIR": str(marker.parents[2])}
    with disk_errors(marker.parent), scratch_folder(marker.parent) as work:
        status, lines = system.run_python(["-m", rehearsals], work, environment, watch, at_low_priority=True)
        marker.touch()
    if status:
        raise FlowtileError("Compiling ahead failed, so each first run compiles for itself.\n" + "\n".join(lines[-20:]))
