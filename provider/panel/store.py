"""The folders in which routings are kept: beside the project if it has a file, and else in the user's cache.

Each lists the saved projects that use it. One that none uses goes when the panel is done with it.
"""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QTimer

from ...algorithms.panel_steps import ACCUMULATION_FILE, CROSSINGS_FILE, DIRECTIONS_FILE, RIVERS_FILE, routings_in_cache
from ...core import FlowtileError
from ...core.common.system import OPEN_FILES_ARE_LOCKED, same_file
from ...core.engine.scratch import PREFIX as SCRATCH_PREFIX
from ...core.engine.scratch import disk_errors, remove_aside
from ...core.jobs.publishing import Publisher

USERS = "projects.txt"
WATER_PREFIX = "water-"
OUR_FILES = DIRECTIONS_FILE, ACCUMULATION_FILE, RIVERS_FILE, CROSSINGS_FILE, WATER_PREFIX  # How their names begin.
MOST_BYTES_TO_COPY = 500e6  # The user waits for that, as the project is saved.
ABANDONED_AFTER_SECONDS = 7 * 24 * 3600
PAUSES = (1, 5, 20, 70)  # In seconds. QGIS keeps a removed layer's file open for up to a minute.


def _stores(project: QgsProject) -> list[Path]:
    in_cache = routings_in_cache()
    file = Path(project.absoluteFilePath())
    has_file = file.name and file.parent.is_dir() and not project.projectStorage()
    return [file.with_name(f"{file.stem}_flowtile"), in_cache] if has_file else [in_cache]


def _folders(project: QgsProject) -> list[Path]:
    return [listing.parent for store in _stores(project) for listing in store.glob(f"*/{USERS}")]


def _users(folder: Path) -> set[str]:
    """List the projects that use a folder. A damaged line names no project, and does no harm."""
    try:
        return set((folder / USERS).read_text(encoding="utf-8", errors="replace").splitlines())
    except FileNotFoundError:
        return set()


def _set_users(folder: Path, users: set[str]) -> None:
    with ExitStack() as cleanup:
        publisher = Publisher(cleanup)
        publisher.claim(folder / USERS).draft.write_text("\n".join(sorted(users)), encoding="utf-8", errors="replace")
        publisher.publish()


def _remove(folder: Path) -> None:
    """Remove what Flowtile wrote. The list goes last, so that what is held open is found again by a later sweep."""
    for entry in folder.iterdir():
        if entry.name.startswith(SCRATCH_PREFIX):
            shutil.rmtree(entry)
        elif entry.name.startswith(OUR_FILES):
            entry.unlink()
    (folder / USERS).unlink(missing_ok=True)
    # Each fails if it holds anything else.
    folder.rmdir()
    folder.parent.rmdir()


def _sweep(project: QgsProject) -> None:
    """Remove what a crash has left, or a project that is gone."""
    for folder in _folders(project):
        with suppress(OSError):
            is_old = time.time() - (folder / USERS).stat().st_mtime > ABANDONED_AFTER_SECONDS
            if is_old and not any(map(os.path.exists, _users(folder))):
                _remove(folder)


def _made_in(store: Path) -> Path:
    folder = store / os.urandom(4).hex()
    folder.mkdir(parents=True)
    _set_users(folder, set())
    return folder


def new_folder(project: QgsProject) -> Path:
    _sweep(project)
    *preferred, last = _stores(project)
    for store in preferred:
        with suppress(OSError, FlowtileError):
            return _made_in(store)
    with disk_errors(last):
        return _made_in(last)


def _copy_routing(source: Path, target: Path) -> bool:
    """Link or copy a routing's files, with their times. Returns False if that would take too long."""
    to_copy = []
    for file in source.iterdir():
        if file.name.startswith(OUR_FILES) and not file.name.endswith(("-wal", "-shm")):
            to_copy.append(file)
            with suppress(OSError):
                if file.suffix == ".tif":  # A database must not have two names.
                    os.link(file, target / file.name)
                    to_copy.pop()
    if sum(file.stat().st_size for file in to_copy) > MOST_BYTES_TO_COPY:
        return False
    for file in to_copy:
        shutil.copy2(file, target)
    return True


def copy_beside(project: QgsProject, folder: Path) -> Path | None:
    """Put a routing beside the project's file, to be handed on with it. None if it is there, or cannot be."""
    *beside, _ = _stores(project)
    if not beside or (beside[0].exists() and same_file(beside[0], folder.parent)):
        return None
    with suppress(OSError, FlowtileError), ExitStack() as undo:
        copy = _made_in(beside[0])
        undo.callback(discard, copy)
        if _copy_routing(folder, copy):
            undo.pop_all()
            return copy
    return None


def drop_water(folder: Path, but: str, saved_as: str = "") -> None:
    """Remove the depths of other rains, unless a project may show them. The one just ``saved_as`` does not."""
    with suppress(OSError):
        for file in [] if _users(folder) - {saved_as} else folder.glob(f"{WATER_PREFIX}*"):
            if not (but and file.name.startswith(but)):
                file.unlink()


def note_use(folder: Path) -> None:
    with suppress(OSError):
        os.utime(folder / USERS)


def discard(folder: Path, pauses: Sequence[int] = PAUSES) -> None:
    """Remove a folder, unless a saved project uses it. What Windows will not yet let go of is tried again."""
    try:
        if _users(folder):
            return
        if OPEN_FILES_ARE_LOCKED:  # A refusal must be heard here.
            _remove(folder)
        else:
            remove_aside(folder, partial(_remove, folder))
    except OSError:
        if (folder / USERS).exists():
            with suppress(OSError):
                os.utime(folder / USERS, (0, 0))  # So that the next sweep takes it, if QGIS closes first.
            if pauses:
                QTimer.singleShot(1000 * pauses[0], partial(discard, folder, pauses[1:]))


def keep_for(project: QgsProject, folder: Path | None) -> None:
    """Note that the project's file now uses this folder, and no other."""
    file = project.absoluteFilePath() or project.fileName()
    if not file:
        return
    for other in set(_folders(project)) - {folder}:
        with suppress(OSError, FlowtileError):
            if file in (users := _users(other)):
                _set_users(other, users - {file})
                discard(other)
    if folder:
        with suppress(OSError, FlowtileError):
            if file not in (users := _users(folder)):
                _set_users(folder, users | {file})
