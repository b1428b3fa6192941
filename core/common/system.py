"""All that differs between Linux, Windows and macOS."""

from __future__ import annotations

import ctypes
import os
import re
import subprocess  # nosec B404
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

OWNER = "owner"


def user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    """macOS keeps its file cache in inactive pages, which it gives up on demand."""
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


def signature_forbids_compiling(signature: str) -> bool:
    """Under its hardened runtime, macOS kills a program that runs code made in memory, unless it is entitled to.

    allow-jit is not enough: it covers only memory mapped with MAP_JIT, which LLVM does not use.
    """
    entitled = re.search(r"cs\.(allow-unsigned-executable-memory|disable-executable-page-protection)", signature)
    return bool(re.search(r"flags=\w+\([^)]*runtime", signature)) and not entitled


def compiling_is_forbidden() -> bool:
    command = "/usr/bin/codesign", "--display", "--verbose", "--entitlements", "-", str(os.getpid())
    return sys.platform == "darwin" and signature_forbids_compiling(_printed_by(*command))


def is_held_open(path: Path) -> bool:
    """Only Windows refuses to replace a file that is open."""
    try:
        if sys.platform == "win32":
            os.rename(path, path)
    except OSError:
        return True
    return False


if sys.platform == "win32":

    def claim(folder: Path) -> IO[bytes]:
        return open(folder / OWNER, "wb")

    def fail_if_claimed(folder: Path) -> None:
        (folder / OWNER).unlink()

else:
    import fcntl

    def claim(folder: Path) -> IO[bytes]:
        # Locked before it has its name, so that no sweep finds it free.
        owner = open(folder / "unlocked", "wb")  # noqa: SIM115
        with suppress(OSError):
            fcntl.flock(owner, fcntl.LOCK_EX)
            os.rename(owner.name, folder / OWNER)
        return owner

    def fail_if_claimed(folder: Path) -> None:
        with open(folder / OWNER, "r+b") as owner:
            fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
