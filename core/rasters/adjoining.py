"""Adjoining DEMs, read as one. Each keeps its own nodata, and where two have data the earlier one counts."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..common.errors import FlowtileError
from ..common.wording import counted
from .grid import ALIGN_REMEDY, Grid
from .height_unit import height_unit
from .reading import Values
from .source import Source

MOST_OPEN = 16  # For each thread. macOS lets a program have 256 files open.


def _corner_on(grid: Grid, part: Source, first_name: str) -> tuple[int, int]:
    """The row and the column of ``grid``, or beyond it, at which a part begins."""
    if grid.stored_transform is None or part.grid.stored_transform is None:
        raise FlowtileError(f"{first_name} and {part.name} cannot be joined unless both have a position on the map.")
    top = round((grid.north - part.grid.north) / grid.cell_height)
    left = round((part.grid.west - grid.west) / grid.cell_width)
    if not _window_of(grid, top, left, part.grid.rows, part.grid.columns).coincides_with(part.grid):
        raise FlowtileError(
            f"{part.name} ({part.grid}) does not continue the grid of {first_name} ({grid}): their CRS, cell size and "
            f"cell borders must agree. {ALIGN_REMEDY}"
        )
    return top, left


def _window_of(grid: Grid, top: int, left: int, height: int, width: int) -> Grid:
    """North-up. It may reach beyond the grid."""
    west = grid.west + left * grid.cell_width
    north = grid.north - top * grid.cell_height
    return Grid(height, width, (west, grid.cell_width, 0, north, 0, -grid.cell_height), grid.wkt)


def _check_units(parts: Sequence[Source]) -> None:
    named = [(part, unit) for part in parts if (unit := height_unit(part, 1)).origin]
    for part, unit in named[1:]:
        first, first_unit = named[0]
        if not math.isclose(unit.metres, first_unit.metres, rel_tol=1e-4):
            raise FlowtileError(
                f"{first.name} is in {first_unit.name} and {part.name} in {unit.name}. Convert one of them with the "
                "Raster calculator."
            )


class Adjoining(Source):
    def __init__(self, parts: Sequence[Source]) -> None:
        first = parts[0]
        _check_units(parts)
        corners = np.array([_corner_on(first.grid, part, first.name) for part in parts], np.int64)
        sizes = np.array([(part.grid.rows, part.grid.columns) for part in parts], np.int64)
        origin = corners.min(axis=0)
        self._starts = corners - origin
        self._stops = self._starts + sizes
        self.grid = _window_of(first.grid, *origin.tolist(), *self._stops.max(axis=0).tolist())
        self.name = f"{first.name} with {counted(len(parts) - 1, 'adjoining DEM')}"
        self.coverage = min(1.0, sum(part.grid.cells for part in parts) / self.grid.cells)
        self._take_values_of(parts)
        self._take_storage_of(parts)
        self._open: deque[int] = deque()

    def _take_values_of(self, parts: Sequence[Source]) -> None:
        first = parts[0]
        packed_alike = all((part.scale, part.offset) == (first.scale, first.offset) for part in parts)
        self._readers = [Values(part, unpacked=not packed_alike) for part in parts]
        self.dtype = np.dtype(np.float64)
        if packed_alike:
            self.dtype = np.result_type(*{part.dtype for part in parts})
            self.scale = first.scale
            self.offset = first.offset
            self.not_nodata = first.not_nodata
            if all(part.nodata == first.nodata for part in parts):
                self._declare_nodata(first.nodata)
        self.unit = next((part.unit for part in parts if part.unit), "")
        self.tags = {}

    def _take_storage_of(self, parts: Sequence[Source]) -> None:
        """The part that is hardest to read decides how all are read."""
        self.files = tuple(file for part in parts for file in part.files)
        self.block = max((part.block for part in parts if part.block), key=math.prod, default=None)
        self.sequential = any(part.sequential for part in parts)
        self.remote = any(part.remote for part in parts)
        self.compressed = any(part.compressed for part in parts)

    def _parts_in(self, top: int, left: int, height: int, width: int) -> list[int]:
        overlaps = (self._starts < (top + height, left + width)) & (self._stops > (top, left))
        return np.flatnonzero(overlaps.all(axis=1)).tolist()

    def is_empty(self, top: int, left: int, height: int, width: int) -> bool:
        return not self._parts_in(top, left, height, width)

    def read(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        values = np.full((height, width), np.nan, np.result_type(self.dtype, np.float32))
        for number in reversed(self._parts_in(top, left, height, width)):
            first_row, first_column = self._starts[number].tolist()
            of_part = self._readers[number].window(top - first_row, left - first_column, height, width)
            np.copyto(values, of_part, where=~np.isnan(of_part))
            self._close_the_oldest_after(number)
        hidden = np.isnan(values)
        values[hidden] = 0
        return values.astype(self.dtype, copy=False), hidden

    def _close_the_oldest_after(self, number: int) -> None:
        if number not in self._open:
            self._open.append(number)
            if len(self._open) > MOST_OPEN:
                self._readers[self._open.popleft()].source.close()

    def close(self) -> None:
        for reader in self._readers:
            reader.source.close()
