"""Room for intermediates, which is given back even after a killed process."""

from __future__ import annotations

import hashlib
import os
import platform
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import Callable

import numpy as np

from ..common import system
from ..common.errors import FlowtileError, cannot_write

# Locks may not reach other machines that share a folder, so each machine sweeps only its own leftovers.
PREFIX = f".flowtile-{hashlib.sha256(platform.node().encode()).hexdigest()[:6]}-"
PAGE = 4096
LARGE_ARRAYS_IN_MEMORY = 128 * 2**20
LISTS_IN_MEMORY = 16 * 2**20
BYTES_WORTH_A_THREAD = 64 * 2**20
_ITEMS_PER_WRITE = 2**20
KEEP = "keep"


@contextmanager
def disk_errors(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error.strerror or str(error)) from error


def remove_leftovers(parent: str | Path) -> None:
    """Remove the scratch folders whose process has died."""
    for leftover in Path(parent).glob(PREFIX + "*"):
        with suppress(OSError):
            system.fail_if_claimed(leftover)
            if not (leftover / KEEP).exists():
                _remove(leftover)


@contextmanager
def scratch_folder(parent: str | Path) -> Iterator[Path]:
    """Make a new hidden folder."""
    remove_leftovers(parent)
    # Not mkdtemp: its mode would shut out cluster workers, and on Windows it would pass on to the results.
    folder = Path(parent, PREFIX + os.urandom(6).hex())
    with disk_errors(parent):
        folder.mkdir()
    try:
        with disk_errors(parent):
            owner = system.claim(folder)
        with owner:
            yield folder
    finally:
        if not (folder / KEEP).exists():
            with suppress(OSError):
                # A cluster task that outlives a Cancel can add nothing under the new name.
                folder = folder.rename(f"{folder}-done")
            _remove(folder)


def _remove(folder: Path) -> None:
    """Remove a folder. What another program holds open stays, marked as unclaimed, for the next sweep."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        (folder / system.OWNER).touch()


def remove_aside(folder: Path, remove: Callable[[], None]) -> None:
    """Call what removes a folder's files: on a thread if they are large, since freeing a GB may take a second."""
    with os.scandir(folder) as entries:
        is_large = any(total > BYTES_WORTH_A_THREAD for total in accumulate(entry.stat().st_size for entry in entries))
    if not is_large:
        remove()
        return
    pool = ThreadPoolExecutor(1, thread_name_prefix="flowtile-removing")
    pool.submit(remove)  # What it fails to remove is left to a later sweep.
    pool.shutdown(wait=False)


def spare_from_removal(folder: Path) -> None:
    """Keep a scratch folder that holds the only copy of a user's file."""
    with suppress(OSError):
        (folder / KEEP).touch()


class TileStore:
    """Keeps a 2-D array for each tile, of one type and greatest size, in memory or in one file."""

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

    def release(self) -> None:
        self._memory = np.empty(0, np.uint8)

    def keep_in_file(self, path: Path, shared: bool) -> None:
        if shared:
            # Machines that write to one page of a network file can undo each other's bytes.
            self._slot_bytes += -self._slot_bytes % PAGE
        self._path = path
        self._blamed = path.parent.parent  # The folder that the user chose.
        with disk_errors(self._blamed):
            path.touch()

    def put(self, number: int, array: np.ndarray) -> None:
        data = np.ascontiguousarray(array, self.dtype).reshape(-1).view(np.uint8)
        start = number * self._slot_bytes
        if self._path is None:
            self._memory[start : start + data.size] = data
            return
        with disk_errors(self._blamed), open(self._path, "r+b", buffering=0) as file:
            file.seek(start)
            while data.size:  # With no buffer, which is quicker to open, a write may take only a part.
                data = data[file.write(data.data) :]

    def mapped(self) -> np.ndarray:
        """Map a row for each array, for a kernel that wanders from tile to tile.

        Only the pages that it touches are read.
        """
        data = self._memory
        if self._path is not None:
            with disk_errors(self._blamed):  # Mapping lengthens the file.
                data = np.asarray(np.memmap(self._path, np.uint8, "r+", shape=self.size))
        return data.view(self.dtype).reshape(self._count, -1)

    def get(self, number: int, shape: tuple[int, int]) -> np.ndarray:
        """Return a copy, for the caller to change."""
        stored = self.rows(number, 0, shape)
        return stored.copy() if self._path is None else stored

    def rows(self, number: int, first: int, shape: tuple[int, int]) -> np.ndarray:
        """Return some rows of an array, only to read."""
        row_bytes = shape[1] * self.dtype.itemsize
        start = number * self._slot_bytes + first * row_bytes
        size = shape[0] * row_bytes
        data = self._memory[start : start + size] if self._path is None else read_bytes(self._path, start, size)
        return data.view(self.dtype).reshape(shape)


class ScratchArray:
    """Numbers or records of one type, added by the driver to a scratch file and then read in any order."""

    def __init__(self, path: Path, dtype: np.dtype | type | None = None) -> None:
        """Name the file. With no ``dtype``, the first values set it."""
        self._path = path
        self._dtype = dtype
        self.size = 0

    def add(self, values: np.ndarray) -> None:
        self._dtype = values.dtype if self._dtype is None else self._dtype
        with disk_errors(self._path.parent.parent), open(self._path, "ab") as file:
            file.write(np.ascontiguousarray(values, self._dtype).view(np.uint8).data)
        self.size += values.size

    def mapped(self, to_change: bool = False) -> np.ndarray:
        """Map it anew for each batch, so that the pages read do not pile up."""
        if not self.size:
            return np.empty(0, self._dtype)
        return np.asarray(np.memmap(self._path, self._dtype, "r+" if to_change else "c"))


class ListsByTile:
    """An array of any length for each tile, from the calling thread. The first are in memory, the rest in a file."""

    def __init__(self, folder: Callable[[], Path], name: str) -> None:
        self._path = lambda: folder() / name
        self._room = LISTS_IN_MEMORY
        self._in_memory: dict[int, np.ndarray] = {}
        self._in_file: dict[int, tuple[int, int, np.dtype]] = {}  # The first byte, the bytes and the type.
        self._on_disk: ScratchArray | None = None

    def put(self, number: int, array: np.ndarray) -> None:
        if array.nbytes <= self._room:
            self._in_memory[number] = array
            self._room -= array.nbytes
            return
        self._on_disk = self._on_disk or ScratchArray(self._path(), np.uint8)
        self._in_file[number] = self._on_disk.size, array.nbytes, array.dtype
        self._on_disk.add(array.view(np.uint8))

    def get(self, number: int) -> np.ndarray:
        if number in self._in_memory:
            return self._in_memory[number]
        start, size, dtype = self._in_file[number]
        return read_bytes(self._path(), start, size).view(dtype)


class LargeArrays:
    """Arrays whose size goes with the terrain. The first are in memory, and the rest in mapped files."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes = 0

    def zeros(self, count: int, dtype: np.dtype | type) -> np.ndarray:
        self._bytes += count * np.dtype(dtype).itemsize
        if self._bytes <= LARGE_ARRAYS_IN_MEMORY:
            return np.zeros(count, dtype)
        # Written out, since a mapped file that meets a full disk kills the process.
        on_disk = ScratchArray(self._path.with_name(f"{self._path.name}{self._bytes}"), dtype)
        while on_disk.size < count:
            on_disk.add(np.zeros(min(count - on_disk.size, _ITEMS_PER_WRITE), dtype))
        return on_disk.mapped(to_change=True)


def read_bytes(path: Path, start: int, size: int) -> np.ndarray:
    data = np.empty(size, np.uint8)
    with suppress(OSError), open(path, "rb", buffering=0) as file:
        file.seek(start)
        done = 0
        while done < size and (count := file.readinto(data.data[done:])):
            done += count
        if done == size:
            return data
    raise lost_file(path)


def lost_file(path: Path) -> FlowtileError:
    return FlowtileError(f"The scratch file {path} was lost during the run. Check the disk and run again.")
