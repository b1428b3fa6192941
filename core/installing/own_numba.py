"""The copy of Numba that Flowtile has installed for itself.

Each installation has a new folder, since Windows cannot replace one that is loaded. A folder counts only while it holds
the file READY.
"""

from __future__ import annotations

import importlib
import os
import shutil
import sys
import sysconfig
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..common.libraries import version_of
from ..common.system import python_program, user_data
from ..engine.scratch import PREFIX, remove_leftovers

PACKAGES = ("numba", "llvmlite")
READY = "ready"


def home() -> Path:
    return user_data() / "flowtile-numba"


def is_conda(prefix: Path) -> bool:
    return (prefix / "conda-meta").is_dir()


def can_install() -> bool:
    """Tell whether pip may install Numba. A conda environment has packages of its own, which pip's would not match."""
    return not is_conda(Path(sys.prefix)) and python_program() is not None and find_spec("pip") is not None


def _name_of_build() -> str:
    """Name the build of Numba, which differs for another Python, processor or NumPy."""
    return "{}-{}-numpy{}.{}".format(
        sys.implementation.cache_tag, sysconfig.get_platform(), *version_of(np.__version__)
    )


def new_folder_name() -> Path:
    return home() / f"{_name_of_build()}-{os.urandom(4).hex()}"


def installed() -> Path | None:
    """Find the folder of the newest Numba that suits this Python."""
    with suppress(OSError, RuntimeError, ValueError):
        return max(home().glob(f"{_name_of_build()}-*/{READY}"), key=os.path.getmtime).parent
    return None


def all_installed() -> list[Path]:
    """List the folders of every Numba, also those for a QGIS that has since been upgraded."""
    with suppress(OSError, RuntimeError):
        return [marker.parent for marker in home().glob(f"*/{READY}")]
    return []


def loaded_from() -> Path | None:
    """Find the folder from which this process has imported any part of Numba, even in a failed attempt."""
    for name in sorted(sys.modules.copy()):
        package = name.partition(".")[0]
        if package in PACKAGES and (file := getattr(sys.modules.get(name), "__file__", None)):
            return next((folder.parent for folder in Path(file).parents if folder.name == package), Path(file).parent)
    return None


def activate() -> None:
    """Let Python find it, and before any other: that one did not work. Nothing changes once a Numba is loaded."""
    folder = installed()
    if folder and str(folder) not in sys.path and loaded_from() is None:
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()


def remove(folders: list[Path]) -> None:
    """Remove some copies of Numba. One that is in use goes with a later ``sweep``."""
    for folder in folders:
        (folder / READY).unlink(missing_ok=True)
        if folder != loaded_from() and str(folder) in sys.path:
            sys.path.remove(str(folder))
    sweep()


def sweep() -> None:
    """Delete what has been removed, and what a killed installation has left."""
    with suppress(OSError, RuntimeError):
        remove_leftovers(home())
        for folder in home().iterdir():
            if not (folder.name.startswith(PREFIX) or (folder / READY).exists() or folder == loaded_from()):
                shutil.rmtree(folder, ignore_errors=True)
        home().rmdir()  # It fails unless that is empty.
