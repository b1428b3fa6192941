"""What `make test-windows` cannot show: Wine has no QGIS, and no network drive."""

import ctypes
import errno
import gc
import os
import sys
from contextlib import contextmanager

from disks import held_files

UNDER_WINE = os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version")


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
