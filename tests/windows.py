"""Windows's rules, on Linux."""

import errno
import gc
import os
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np


def held_files():
    """All that this process has open or mapped, whether through Python, GDAL, SQLite or Qt."""
    names = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            names.add(os.readlink(f"/proc/self/fd/{descriptor}"))
    return {name for name in names if os.path.isfile(name)}


@contextmanager
def locking_open_files(monkeypatch):
    """Fails any rename or removal of a file that is held, or of a folder with one in it. Yields their names."""
    refusals = []

    def guarded(function):
        def call(*paths, **keywords):
            parent = os.readlink(f"/proc/self/fd/{keywords['dir_fd']}") if keywords.get("dir_fd") else ""
            for path in (os.path.abspath(os.path.join(parent, path)) for path in paths):
                if held := [name for name in held_files() if f"{name}/".startswith(f"{path}/")]:
                    # That is how Flowtile asks whether a file or a scratch folder is in use.
                    if sys._getframe(1).f_code.co_name != "is_held_open" and os.path.basename(path) != "owner":
                        refusals.extend(held)
                    raise PermissionError(errno.EACCES, "It is being used by another process", path)
            return function(*paths, **keywords)

        return call

    for name in ("rename", "replace", "remove", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr("flowtile.core.common.system.OPEN_FILES_ARE_LOCKED", True, raising=False)
    gc.disable()
    try:
        yield refusals
    finally:
        gc.enable()


def number_no_files(monkeypatch):
    """As a WebDAV drive does."""
    stat = os.stat

    def without_number(*arguments, **keywords):
        found = stat(*arguments, **keywords)
        return os.stat_result((found.st_mode, 0, *found[2:]))

    monkeypatch.setattr(os, "stat", without_number)


def default_to_32_bits(monkeypatch):
    """As NumPy 1 does, for the whole numbers that Flowtile gives no type."""

    def is_wide(value):
        if isinstance(value, (list, tuple)):
            return any(map(is_wide, value))
        return value is np.int64 or getattr(value, "dtype", None) in (np.int64, np.uint32)

    def narrowing(function):
        def call(*arguments, **keywords):
            result = function(*arguments, **keywords)
            ours = sys._getframe(1).f_globals["__name__"].startswith("flowtile.")
            if not ours or result.dtype != np.int64 or is_wide([*arguments, *keywords.values()]):
                return result
            narrow = result.astype(np.int32)
            return result if function is array and (narrow != result).any() else narrow

        return call

    array = np.array
    for name in ("arange", "array", "cumsum", "full"):
        monkeypatch.setattr(np, name, narrowing(getattr(np, name)))
