"""All that differs between Linux, Windows and macOS."""

from __future__ import annotations

import ctypes
import os
import re
import shutil
import subprocess  # nosec B404
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Callable

if sys.platform != "win32":
    import fcntl
    import resource

# Windows lets no file be renamed or removed while it is open or mapped.
OPEN_FILES_ARE_LOCKED = sys.platform == "win32"
OWNER = "owner"
NEARLY_NO_SPACE = 2**20
LOWEST_PRIORITY = 19
WATCH_SECONDS = 0.1


def user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def user_data() -> Path:
    """Return the folder for what cannot be made again without a network. On Windows it does not roam."""
    if sys.platform == "win32":
        return user_cache()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def python_program() -> str | None:
    """Return the Python that runs this code. Inside QGIS, sys.executable may be QGIS itself."""
    prefix = Path(sys.prefix)
    beside = Path(sys.executable).parent
    versioned = "python{}.{}".format(*sys.version_info)
    places = (
        prefix / "python.exe",
        prefix / "Scripts" / "python.exe",
        prefix / "bin" / versioned,
        beside / "bin" / "python3",
        beside / "python",
    )
    return next((str(place) for place in places if os.path.exists(place)), None)


def run_python(
    arguments: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    watch: Callable[[list[str]], None],
    at_low_priority: bool = False,
) -> tuple[int, list[str]]:
    """Run another Python in a folder, with no window. Returns its exit status and the lines that it printed.

    ``watch`` gets the lines so far, several times a second. If it raises, the program is stopped.
    """
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | (subprocess.IDLE_PRIORITY_CLASS if at_low_priority else 0)
    lines: list[str] = []
    with subprocess.Popen(  # nosec B603
        [python_program() or "python3", "-u", *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONIOENCODING": "utf-8", **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        creationflags=flags,
    ) as process:
        reader = threading.Thread(target=_collect, args=(process.stdout, lines), name="flowtile-output")
        reader.start()
        try:
            if at_low_priority and sys.platform != "win32":
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, process.pid, LOWEST_PRIORITY)
            while reader.is_alive():
                watch(lines)
                reader.join(WATCH_SECONDS)
            process.wait()
        finally:
            process.kill()
            reader.join()
    return process.returncode, lines


def _collect(output: IO[str], lines: list[str]) -> None:
    for line in output:
        lines.append(line.rstrip())


def search_path(*first: Path) -> dict[str, str]:
    """Return the environment in which another Python imports what this one would. QGIS adds to its path as it runs."""
    entries = [*map(str, first), *sys.path]
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, entries))}


def library_behind(module_file: str, windows_name: str) -> ctypes.CDLL:
    """Load the C library that a compiled module uses. Only on Windows must it be asked for by its own name."""
    return ctypes.CDLL(windows_name if sys.platform == "win32" else module_file)


def _printed_by(*command: str) -> str:
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=10)  # nosec B603
        return done.stdout + done.stderr
    return ""


class MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total", ctypes.c_uint64),
        ("available", ctypes.c_uint64),
        ("unused", ctypes.c_uint64 * 5),
    )


def free_in_vm_stat(report: str) -> int | None:
    """Read the free memory of macOS, which keeps its file cache in inactive pages and gives those up on demand."""
    page = re.search(r"page size of (\d+)", report)
    counts = re.findall(r"Pages (?:free|inactive|speculative): +(\d+)", report)
    return int(page[1]) * sum(map(int, counts)) if page and counts else None


def free_memory() -> int | None:
    if sys.platform == "win32":
        status = MemoryStatus(ctypes.sizeof(MemoryStatus))
        return status.available if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)) else None
    if sys.platform == "darwin":
        return free_in_vm_stat(_printed_by("/usr/bin/vm_stat"))
    with suppress(OSError, IndexError):
        return int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]) * 1024
    return None


def free_address_space() -> int | None:
    """Return the address space left under a limit, as computing centres set. None where there is no limit."""
    if sys.platform == "linux" and (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        with suppress(OSError):
            return max(limit - int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize(), 1)
    return None


def startable_threads(wanted: int) -> int:
    """Find how many of the wanted threads the system allows at once."""
    is_over = threading.Event()
    started: list[threading.Thread] = []
    with suppress(RuntimeError):
        while len(started) < wanted:
            thread = threading.Thread(target=is_over.wait)
            thread.start()
            started.append(thread)
    is_over.set()
    for thread in started:
        thread.join()
    return len(started)


def signature_forbids_compiling(signature: str) -> bool:
    """Tell whether macOS would kill a program that runs code made in memory, as its hardened runtime does.

    allow-jit is not enough: it covers only memory mapped with MAP_JIT, which LLVM does not use.
    """
    entitled = re.search(r"cs\.(allow-unsigned-executable-memory|disable-executable-page-protection)", signature)
    return bool(re.search(r"flags=\w+\([^)]*runtime", signature)) and not entitled


def compiling_is_forbidden() -> bool:
    command = "/usr/bin/codesign", "--display", "--verbose", "--entitlements", "-", str(os.getpid())
    return sys.platform == "darwin" and signature_forbids_compiling(_printed_by(*command))


def disk_is_full(path: Path) -> bool:
    for place in (path, path.parent):
        with suppress(OSError):
            return shutil.disk_usage(place).free < NEARLY_NO_SPACE
    return False


def same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    with suppress(OSError, ValueError):
        first = os.stat(one)
        second = os.stat(other)
        # Some network drives on Windows, such as WebDAV, give every file the number 0.
        if first.st_ino and second.st_ino:
            return os.path.samestat(first, second)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def is_held_open(path: Path) -> bool:
    try:
        if OPEN_FILES_ARE_LOCKED:
            os.rename(path, path)
    except OSError:
        return True
    return False


def claim(folder: Path) -> IO[bytes]:
    """Mark a folder as in use, until the file that it returns is closed or the process dies."""
    if OPEN_FILES_ARE_LOCKED:
        return open(folder / OWNER, "wb")
    # Locked before it has its name, so that no sweep finds it free.
    owner = open(folder / "unlocked", "wb")  # noqa: SIM115
    with suppress(OSError):
        fcntl.flock(owner, fcntl.LOCK_EX)
        os.rename(owner.name, folder / OWNER)
    return owner


def fail_if_claimed(folder: Path) -> None:
    if OPEN_FILES_ARE_LOCKED:
        (folder / OWNER).unlink()
        return
    with open(folder / OWNER, "r+b") as owner:
        fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
