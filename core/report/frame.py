"""The part of the raster that a map shows. Positions are rows and columns, whole at cell centres."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..engine.lists import starts_of
from ..rasters.grid import Grid

SUBJECT_SHARE = 0.8  # Of a map's side. The rest shows the surroundings.
FEWEST_CELLS = 16  # Across a map.


class Frame(NamedTuple):
    width: int  # In pixels.
    height: int
    middle_row: float
    middle_column: float
    cell_width: float  # In pixels.
    cell_height: float
    metres_per_pixel: float

    @classmethod
    def round(cls, grid: Grid, rows: np.ndarray, columns: np.ndarray, width: int, height: int) -> Frame:
        """Frame some positions, in a map of so many pixels."""
        row = (rows.min() + rows.max()) / 2
        column = (columns.min() + columns.max()) / 2
        across, down = grid.cell_sides(row).tolist()
        scale = max(np.ptp(columns) * across / width, max(np.ptp(rows), FEWEST_CELLS) * down / height) / SUBJECT_SHARE
        return cls(width, height, row, column, across / scale, down / scale, scale)

    def pixels(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        x = self.width / 2 + (columns - self.middle_column) * self.cell_width
        y = self.height / 2 + (rows - self.middle_row) * self.cell_height
        return x, y

    def shows(self, rows: Any, columns: Any) -> Any:
        x, y = self.pixels(rows, columns)
        return (x >= 0) & (x <= self.width) & (y >= 0) & (y <= self.height)

    def cells(self, grid: Grid) -> tuple[range, range]:
        """Return the rows and the columns of the raster that it shows."""

        def span(middle: float, cells: float, count: int) -> range:
            return range(max(int(middle - cells / 2), 0), min(int(middle + cells / 2) + 2, count))

        rows = span(self.middle_row, self.height / self.cell_height, grid.rows)
        return rows, span(self.middle_column, self.width / self.cell_width, grid.columns)

    def traces(self, rows: np.ndarray, columns: np.ndarray, starts: np.ndarray) -> Iterator[tuple[int, str]]:
        """Yield the number and the path data of each line that is larger than a dot, to half a pixel."""
        x, y = np.round(2 * np.array(self.pixels(rows, columns))) / 2
        is_new = (np.diff(x, prepend=np.nan) != 0) | (np.diff(y, prepend=np.nan) != 0)
        is_new[starts] = True
        sizes = np.add.reduceat(is_new.astype(np.int64), starts)
        vertices = np.column_stack([x, y])[is_new]
        firsts = starts_of(sizes)
        for line in np.flatnonzero(sizes > 1).tolist():
            own = vertices[firsts[line] : firsts[line] + sizes[line]]
            yield line, "M" + " ".join(f"{value:g}" for value in own.ravel().tolist())
