"""Room for intermediates, which is given back even after a killed process."""

from __future__ import annotations

import hashlib
import os
import platform
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from ..common.errors import FlowtileError

# Locks may not reach other machines that share a folder, so each machine sweeps only its own leftovers.
PREFIX = f".flowtile-{hashlib.sha256(platform.node().encode()).hexdigest()[:6]}-"
OWNER = "owner"
PAGE = 4096


@contextmanager
def disk_errors(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FlowtileError(
            f"Cannot write to {path}: {error.strerror or error}. Choose a writable folder with more free space."
        ) from error


if sys.platform == "win32":

    def _claim(folder: Path) -> IO[bytes]:
        return open(folder / OWNER, "wb")

    def _fail_if_claimed(folder: Path) -> None:
        (folder / OWNER).unlink()

else:
    import fcntl

    def _claim(folder: Path) -> IO[bytes]:
        # Locked before it has its name, so that no sweep finds it free.
        owner = open(folder / "unlocked", "wb")  # noqa: SIM115
        with suppress(OSError):
            fcntl.flock(owner, fcntl.LOCK_EX)
            os.rename(owner.name, folder / OWNER)
        return owner

    def _fail_if_claimed(folder: Path) -> None:
        with open(folder / OWNER, "r+b") as owner:
            fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def scratch_folder(parent: str | Path) -> Iterator[Path]:
    """A new hidden folder. Folders in the same place whose process has died are removed first."""
    for leftover in Path(parent).glob(PREFIX + "*"):
        with suppress(OSError):
            _fail_if_claimed(leftover)
            shutil.rmtree(leftover)
    # Not mkdtemp: its mode would shut out cluster workers, and on Windows it would pass on to the results.
    folder = Path(parent, PREFIX + os.urandom(6).hex())
    with disk_errors(parent):
        folder.mkdir()
    try:
        with disk_errors(parent):
            owner = _claim(folder)
        with owner:
            yield folder
    finally:
        with suppress(OSError):
            # A cluster task that outlives a Cancel can add nothing under the new name.
            folder = folder.rename(f"{folder}-done")
        shutil.rmtree(folder, ignore_errors=True)


class Spool:
    """Numbered 2-D arrays of one type and greatest size, in memory or in one file."""

    def __init__(self, count: int, cells: int, dtype: np.dtype | type) -> None:
        self.dtype = np.dtype(dtype)
        self._count = count
        self._slot_bytes = cells * self.dtype.itemsize
        self._memory = np.empty(0, np.uint8)
        self._path: Path | None = None

    @property
    def size(self) -> int:
        return self._count * self._slot_bytes

    def keep_in_memory(self) -> None:
        self._memory = np.empty(self.size, np.uint8)

    def keep_in_file(self, path: Path, shared: bool) -> None:
        if shared:
            # Machines that write to one page of a network file can undo each other's bytes.
            self._slot_bytes += -self._slot_bytes % PAGE
        self._path = path
        with disk_errors(path.parent.parent):
            path.touch()

    def put(self, number: int, array: np.ndarray) -> None:
        data = np.ascontiguousarray(array, self.dtype).reshape(-1).view(np.uint8)
        start = number * self._slot_bytes
        if self._path is None:
            self._memory[start : start + data.size] = data
            return
        with disk_errors(self._path.parent.parent), open(self._path, "r+b") as file:
            file.seek(start)
            file.write(data.data)

    def get(self, number: int, shape: tuple[int, int]) -> np.ndarray:
        array = np.empty(shape, self.dtype)
        self.read_rows(number, 0, array)
        return array

    def read_rows(self, number: int, first_row: int, out: np.ndarray) -> None:
        data = out.reshape(-1).view(np.uint8)
        start = number * self._slot_bytes + first_row * out.shape[1] * self.dtype.itemsize
        if self._path is None:
            data[:] = self._memory[start : start + data.size]
            return
        with suppress(OSError), open(self._path, "rb") as file:
            file.seek(start)
            if file.readinto(data.data) == data.size:
                return
        raise FlowtileError(f"The scratch file {self._path} was lost during the run. Check the disk and run again.")
