"""Real ways to run out of room, the files that are open, and the names that they may have."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest


@contextmanager
def room_for(size):
    """The system refuses to let any file grow beyond this."""
    resource = pytest.importorskip("resource", reason="Windows has no limit on the size of a file")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def leaving_free(disk, size):
    """The small disk has only about so many bytes left."""
    used = shutil.disk_usage(disk).used
    subprocess.run(["mount", "-o", f"remount,size={used + max(size, 4096)}", disk], check=True)
    try:
        yield
    finally:
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)


def held_files():
    """On Linux, all that this process has open or mapped, whether through Python, GDAL, SQLite or Qt."""
    names = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            names.add(os.readlink(f"/proc/self/fd/{descriptor}"))
    return {name for name in names if os.path.isfile(name)}


def held_in(folder):
    """Those in a folder. Windows tells by refusing to rename them."""
    if os.name != "nt":
        return [name for name in held_files() if name.startswith(str(folder))]
    held = []
    for file in filter(Path.is_file, folder.rglob("*")):
        try:
            file.rename(f"{file}.renamed").rename(file)
        except PermissionError:
            held.append(file)
    return held


def file_name(text):
    """Without the signs that Windows allows in none."""
    return re.sub('["<>]', "", text) if os.name == "nt" else text
