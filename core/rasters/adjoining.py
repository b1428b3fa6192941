"""Adjoining DEMs, read as one. Each keeps its own nodata, and where two have data the earlier one counts.

Padding is no data: a 0 gives way to a later DEM if its own has a 0 at its border, in the same row or column.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..common.errors import FlowtileError
from ..common.wording import counted
from .elevation_unit import elevation_unit
from .grid import ALIGN_REMEDY, Grid
from .reading import Values
from .resampled import Resampled
from .source import Source

MOST_OPEN = 16  # For each thread. macOS lets a program have 256 files open.


def _wests_side_by_side(parts: Sequence[Source]) -> np.ndarray:
    """Find each part's west edge. Some move by whole turns of the globe, if that makes the mosaic narrower."""
    wests, easts = np.array([(part.grid.west, part.grid.east) for part in parts]).T
    turn = parts[0].grid.ground.turn
    if turn is None:
        return wests
    # Going east round the globe, the mosaic begins after the widest gap.
    cell_width = parts[0].grid.cell_width
    turns = np.floor((wests - wests[0] + cell_width) / turn)
    order = np.argsort(wests - turn * turns)
    reached = np.maximum.accumulate((easts - turn * turns)[order])
    gaps = np.append((wests - turn * turns)[order][1:], wests[0] + turn) - reached
    turns[order[gaps.argmax() + 1 :]] += 1
    is_narrower = turn - gaps.max() < easts.max() - wests.min() - cell_width
    return wests - turn * turns if is_narrower else wests


def _corner_on(grid: Grid, part: Source, west: float, first_name: str) -> tuple[int, int]:
    """Find the row and the column of ``grid``, or beyond it, at which a part begins that has moved to ``west``."""
    if grid.stored_transform is None or part.grid.stored_transform is None:
        raise FlowtileError(f"{first_name} and {part.name} cannot be joined unless both have a position on the map.")
    top = round((grid.north - part.grid.north) / grid.cell_height)
    left = round((west - grid.west) / grid.cell_width)
    if not _window_of(grid, top, left, part.grid.rows, part.grid.columns).coincides_with(part.grid):
        raise FlowtileError(
            f"{part.name} ({part.grid}) does not continue the grid of {first_name} ({grid}): their CRS, cell size and "
            f"cell borders must agree. {ALIGN_REMEDY}"
        )
    return top, left


def _window_of(grid: Grid, top: int, left: int, height: int, width: int) -> Grid:
    """Read a north-up window, which may reach beyond the grid."""
    west = grid.west + left * grid.cell_width
    north = grid.north - top * grid.cell_height
    return Grid(height, width, (west, grid.cell_width, 0, north, 0, -grid.cell_height), grid.wkt)


def _check_units(parts: Sequence[Source]) -> None:
    named = [(part, unit) for part in parts if (unit := elevation_unit(part, 1)).origin]
    for part, unit in named[1:]:
        first, first_unit = named[0]
        if not math.isclose(unit.metres, first_unit.metres, rel_tol=1e-4):
            raise FlowtileError(
                f"{first.name} is in {first_unit.name} and {part.name} in {unit.name}. Convert one of them with the "
                "Raster calculator."
            )


def _zeros_at_border(reader: Values, zero: float) -> tuple[np.ndarray, np.ndarray]:
    """Tell whether each row begins or ends with a zero, and the same for each column."""
    rows, columns = reader.grid.rows, reader.grid.columns
    sides = np.hstack([reader.window(0, column, rows, 1) for column in (0, columns - 1)])
    ends = np.vstack([reader.window(row, 0, 1, columns) for row in (0, rows - 1)])
    return (sides == zero).any(axis=1), (ends == zero).any(axis=0)


def _is_wider(grid: Grid, finest: Grid) -> bool:
    """Tell whether a grid has the rows of the ``finest``, but fewer columns to a degree."""
    same_height = math.isclose(grid.cell_height, finest.cell_height, rel_tol=1e-6)
    are_lat_lon = grid.ground.geographic and finest.ground.geographic
    return are_lat_lon and same_height and grid.cell_width > 1.01 * finest.cell_width


def _mosaic(parts: Sequence[Source]) -> Source:
    return Adjoining(parts) if len(parts) > 1 else parts[0]


def joined(parts: Sequence[Source]) -> tuple[Source, list[str]]:
    """Join some DEMs as one mosaic. Also returns notes for the log."""
    _check_units(parts)
    finest = min((part.grid for part in parts), key=lambda grid: grid.cell_width)
    by_width: dict[float, list[Source]] = {}
    for part in parts:
        times_as_wide = round(part.grid.cell_width / finest.cell_width, 2) if _is_wider(part.grid, finest) else 1
        by_width.setdefault(times_as_wide, []).append(part)
    # Those of one width are joined first, so that elevations are interpolated across their seams too.
    zones = []
    notes = []
    for times_as_wide, alike in by_width.items():
        zone = _mosaic(alike)
        if times_as_wide > 1:
            notes.append(
                f"The cells of {zone.name} are {times_as_wide:g} times as wide as the narrowest, so its elevations are "
                "interpolated along its rows onto that finer grid."
            )
            zone = Resampled(zone, finest)
        zones.append(zone)
    whole = _mosaic(zones)
    if len(zones) > 1:
        whole.name = _name_of(parts)
    return whole, notes


def _name_of(parts: Sequence[Source]) -> str:
    return f"{parts[0].name} with {counted(len(parts) - 1, 'adjoining DEM')}"


class Adjoining(Source):
    def __init__(self, parts: Sequence[Source]) -> None:
        first = parts[0]
        wests = _wests_side_by_side(parts).tolist()
        corners = np.array([_corner_on(first.grid, *placed, first.name) for placed in zip(parts, wests)], np.int64)
        sizes = np.array([(part.grid.rows, part.grid.columns) for part in parts], np.int64)
        origin = corners.min(axis=0)
        self._starts = corners - origin
        self._stops = self._starts + sizes
        self.grid = _window_of(first.grid, *origin.tolist(), *self._stops.max(axis=0).tolist())
        self.name = _name_of(parts)
        self.coverage = min(1.0, sum(part.grid.cells for part in parts) / self.grid.cells)
        self._take_values_of(parts)
        self.take_storage_of(parts)
        self._zero_borders: dict[int, tuple[np.ndarray, np.ndarray]] = {}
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

    def _parts_in(self, top: int, left: int, height: int, width: int) -> list[int]:
        overlaps = (self._starts < (top + height, left + width)) & (self._stops > (top, left))
        return np.flatnonzero(overlaps.all(axis=1)).tolist()

    def is_empty(self, top: int, left: int, height: int, width: int) -> bool:
        return not self._parts_in(top, left, height, width)

    def read(
        self, top: int, left: int, height: int, width: int, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        values = np.full((height, width), np.nan, np.result_type(self.dtype, np.float32))
        numbers = self._parts_in(top, left, height, width)
        for number in reversed(numbers):
            first_row, first_column = self._starts[number].tolist()
            of_part = self._readers[number].window(top - first_row, left - first_column, height, width)
            if number != numbers[-1]:
                of_part[self._padding(number, top - first_row, left - first_column, of_part, values)] = np.nan
            np.copyto(values, of_part, where=~np.isnan(of_part))
            self._close_the_oldest_after(number)
        hidden = np.isnan(values)
        values[hidden] = 0
        return values.astype(self.dtype, copy=False), hidden

    def _padding(
        self, number: int, top: int, left: int, of_part: np.ndarray, later: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the cells of a window of one part at which its padding hides the elevations of ``later`` ones."""
        zero = self._readers[number].dtype.type(-self.offset / self.scale)
        rows, columns = np.nonzero((of_part == zero) & (later != zero) & ~np.isnan(later))
        if not rows.size:
            return rows, columns
        if number not in self._zero_borders:
            self._zero_borders[number] = _zeros_at_border(self._readers[number], zero)
        by_row, by_column = self._zero_borders[number]
        is_padding = by_row[rows + top] | by_column[columns + left]
        return rows[is_padding], columns[is_padding]

    def _close_the_oldest_after(self, number: int) -> None:
        if number not in self._open:
            self._open.append(number)
            if len(self._open) > MOST_OPEN:
                self._readers[self._open.popleft()].source.close()

    def close(self) -> None:
        for reader in self._readers:
            reader.source.close()
