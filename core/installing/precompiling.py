"""Having the kernels compiled before the user needs them: once, by another Python, at low priority.

Nothing waits for it. A run that needs a kernel sooner compiles that itself, and takes any that are done from the cache.
"""

from __future__ import annotations

import hashlib
import sys
from pathlib import Path

import numpy as np

from ..common import system
from ..common.errors import Cancelled, FlowtileError
from ..common.libraries import installed_numba
from ..common.options import Feedback
from ..engine.kernel_cache import cache_folder, cache_root
from ..engine.scratch import disk_errors, scratch_folder

PROGRESS = "Done: "  # What ``rehearsals.py`` prints, with its share so far.


def _marker() -> Path | None:
    """Return the file which says that compiling is done. None where no kernel could be kept."""
    cache = cache_folder()
    if cache is None:
        return None
    # Numba compiles anew for other libraries, and for the same source in another place or unpacked again.
    facts = sys.implementation.cache_tag, installed_numba(), np.__version__, __file__, Path(__file__).stat().st_mtime
    return cache / f"precompiled-{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"


def is_due() -> bool:
    marker = _marker()
    return marker is not None and not marker.exists() and system.python_program() is not None


def precompile(feedback: Feedback) -> None:
    """Compile the kernels ahead.

    That is due again after a Cancel or a kill, but not after an error, which would recur.
    """
    marker = _marker()
    if marker is None:
        return

    def watch(lines: list[str]) -> None:
        if feedback.cancelled():
            raise Cancelled
        shares = [line.removeprefix(PROGRESS) for line in lines if line.startswith(PROGRESS)]
        feedback.progress(float(shares[-1]) if shares else 0.0)

    rehearsals = __name__.rsplit(".", 2)[0] + ".rehearsals"
    environment = {**system.search_path(), "NUMBA_CACHE_DIR": str(cache_root())}
    with disk_errors(marker.parent), scratch_folder(marker.parent) as work:
        status, lines = system.run_python(["-m", rehearsals], work, environment, watch, at_low_priority=True)
        if status == 0 or any(line.startswith("Traceback") for line in lines):
            marker.touch()
    if status:
        failure = f"Compiling ahead ended with status {status}, so each first run compiles for itself."
        raise FlowtileError("\n".join([failure, *lines[-20:]]))
