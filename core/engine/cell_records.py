"""Sparse records about cells, of any number, in a scratch file from which an action reads those of its own tiles."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .lists import ranges, starts_of
from .scratch import disk_errors, read_bytes
from .tiling import Tile, Tiling

RECORDS_IN_MEMORY = 2**19
PLACE = [("row", np.int32), ("column", np.int32)]


def records(**fields: np.ndarray) -> np.ndarray:
    """Make records from ``row``, ``column`` and any other fields, in that order."""
    made = np.empty(len(fields["row"]), [*PLACE, *((name, values.dtype) for name, values in list(fields.items())[2:])])
    for name, values in fields.items():
        made[name] = values
    return made


def cells_of_runs(runs: np.ndarray, width: int) -> np.ndarray:
    """List the cells of runs along the rows of a window, as indices into it when it is raveled."""
    return ranges(runs["row"].astype(np.int64) * width + runs["column"], runs["length"])


class CellRecords:
    """The driver adds records and closes it. After that it pickles small, and actions may read it."""

    def __init__(self, path: Path, tiling: Tiling) -> None:
        self._path = path
        self._tiling = tiling
        self._dtype = np.dtype(PLACE)
        self._waiting: list[np.ndarray] = []
        self._runs = np.empty((3, 0), np.int64)  # The tile, the first record and the count of each run in the file.
        self.count = self._written = 0

    def add(self, more: np.ndarray) -> None:
        self._dtype = more.dtype
        # As raw bytes, which NumPy copies many times faster.
        self._waiting.append(more.view(f"V{more.itemsize}"))
        self.count += more.size
        if self.count - self._written >= RECORDS_IN_MEMORY:
            self._flush()

    def _flush(self) -> None:
        raw = np.concatenate(self._waiting)
        self._waiting = []
        numbers = self._tiling.number_at(raw.view(self._dtype)["row"], raw.view(self._dtype)["column"])
        with disk_errors(self._path.parent.parent), open(self._path, "ab") as file:
            file.write(raw.take(numbers.argsort(kind="stable")).view(np.uint8).data)
        counts = np.bincount(numbers)
        runs = np.array([np.arange(counts.size), self._written + starts_of(counts), counts])
        self._runs = np.hstack([self._runs, runs[:, counts > 0]])
        self._written = self.count

    def close(self) -> CellRecords:
        if self.count > self._written:
            self._flush()
        self._waiting = []
        self._runs = self._runs[:, self._runs[0].argsort(kind="stable")]
        return self

    def tiles(self) -> list[int]:
        """List the numbers of the tiles that have records."""
        return np.unique(self._runs[0]).tolist()

    def within(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        """Read the records of a window, with rows and columns that count from its corner."""
        size = self._dtype.itemsize
        parts = [np.empty(0, np.uint8)]
        for number in self._tiling.overlapping(top, left, height, width):
            first, stop = np.searchsorted(self._runs[0], [number, number + 1])
            parts += [
                read_bytes(self._path, start * size, count * size) for start, count in self._runs[1:, first:stop].T
            ]
        found = np.concatenate(parts).view(self._dtype)
        rows, columns = found["row"], found["column"]
        rows -= top
        columns -= left
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        return found if inside.all() else found[inside]

    def runs_within(self, top: int, left: int, height: int, width: int) -> np.ndarray:
        """Read the records that have a ``length`` along their row, within one tile, as far as they are in a window."""
        before = max(left, 0) % self._tiling.width  # A run that begins so far to the left may reach the window.
        runs = self.within(top, left - before, height, width + before)
        first = np.maximum(runs["column"] - before, 0)
        runs["length"] = np.minimum(runs["column"] - before + runs["length"], width) - first
        runs["column"] = first
        return runs[runs["length"] > 0]

    def of_tile(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Read a tile's records, with the raster's rows and columns; and their cells in the padded tile."""
        found = self.within(tile.top, tile.left, tile.height, tile.width)
        found["row"] += tile.top
        found["column"] += tile.left
        return found, tile.cell(found["row"], found["column"])
