"""The folder in which compiled kernels are kept. Finding it needs no Numba."""

from __future__ import annotations

import os
import shutil
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..common.system import user_cache
from ..common.version import fingerprint

UNUSED_CACHE_SECONDS = 30 * 24 * 3600


def _try_writing(folder: Path) -> None:
    """Write a file to try a folder.

    On Windows, tempfile takes a refusal for a name in use, and tries two billion more.
    """
    probe = folder / os.urandom(8).hex()
    probe.touch(exist_ok=False)
    probe.unlink()


def cache_root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache()).absolute()


@cache
def cache_folder(checks_bounds: bool = False) -> Path | None:
    """Find a writable folder for this very source code.

    Numba watches only the file that defines a kernel, not the helpers and constants that it takes from others.
    """
    try:
        root = cache_root() / "flowtile"
        folder = root / (fingerprint() + ("-checked" if checks_bounds else ""))
        folder.mkdir(parents=True, exist_ok=True)
        _try_writing(folder)
        os.utime(folder)
    except (OSError, RuntimeError):
        return None
    with suppress(OSError):
        for other in root.iterdir():
            if time.time() - other.stat().st_mtime > UNUSED_CACHE_SECONDS:
                shutil.rmtree(other, ignore_errors=True)
    return folder
