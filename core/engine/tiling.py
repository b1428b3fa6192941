"""Cutting a raster into tiles.

Kernels see a tile *padded* with a ring of one cell and *raveled* into one dimension, so a neighbour is one addition
away and needs no bounds test. A *cell* in a kernel is an index into that raveled array.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

Area = tuple[slice, slice]
NO_CELLS = np.empty(0, np.int64)


class Tile(NamedTuple):
    number: int
    top: int
    left: int
    height: int
    width: int

    @property
    def padded(self) -> tuple[int, int]:
        return self.height + 2, self.width + 2

    def widened(self, margin: int) -> tuple[int, int, int, int]:
        """Return the top, left, height and width of a window with a margin on every side."""
        return self.top - margin, self.left - margin, self.height + 2 * margin, self.width + 2 * margin

    def position(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the raster rows and columns of padded cells."""
        row, column = np.divmod(np.asarray(cell, np.int64), self.width + 2)
        return self.top + row - 1, self.left + column - 1

    def cell(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (row - self.top + 1) * (self.width + 2) + column - self.left + 1


class Tiling(NamedTuple):
    """Tiles in row-major order. A tuple, so that kernels can take it."""

    rows: int
    columns: int
    height: int
    width: int
    across: int
    down: int

    @classmethod
    def of(cls, rows: int, columns: int, height: int, width: int) -> Tiling:
        height, width = min(height, rows), min(width, columns)
        return cls(rows, columns, height, width, -(-columns // width), -(-rows // height))

    @property
    def tile_count(self) -> int:
        return self.across * self.down

    @property
    def tile_cells(self) -> int:
        return self.height * self.width

    def tile(self, number: int) -> Tile:
        top, left = number // self.across * self.height, number % self.across * self.width
        return Tile(number, top, left, min(self.height, self.rows - top), min(self.width, self.columns - left))

    def tiles(self) -> Iterator[Tile]:
        return map(self.tile, range(self.tile_count))

    def scattered(self) -> Iterator[Tile]:
        """Yield every tile once, in jumps of the golden ratio, so that any first few are spread over the raster."""
        jump = max(1, round(self.tile_count * 0.618))
        while math.gcd(jump, self.tile_count) > 1:
            jump += 1
        return (self.tile(number * jump % self.tile_count) for number in range(self.tile_count))

    def overlapping(self, top: int, left: int, height: int, width: int) -> list[int]:
        """List the numbers of the tiles that share a cell with a window, which may reach beyond the raster."""
        downs = range(max(top // self.height, 0), min((top + height - 1) // self.height + 1, self.down))
        acrosses = range(max(left // self.width, 0), min((left + width - 1) // self.width + 1, self.across))
        return [down * self.across + across for down in downs for across in acrosses]

    def overlaps(self, top: int, left: int, height: int, width: int) -> Iterator[tuple[Tile, Area, Area]]:
        """Yield the tiles of a window, each with the shared cells: as a part of the tile, and of the window."""
        for tile in map(self.tile, self.overlapping(top, left, height, width)):
            first_row = max(top, tile.top)
            stop_row = min(top + height, tile.top + tile.height)
            first_column = max(left, tile.left)
            stop_column = min(left + width, tile.left + tile.width)
            in_tile = np.s_[
                first_row - tile.top : stop_row - tile.top, first_column - tile.left : stop_column - tile.left
            ]
            in_window = np.s_[first_row - top : stop_row - top, first_column - left : stop_column - left]
            yield tile, in_tile, in_window

    def holds(self, row: Any, column: Any) -> Any:
        """Tell whether cells lie on the raster."""
        return (row >= 0) & (row < self.rows) & (column >= 0) & (column < self.columns)

    def number_at(self, row: Any, column: Any) -> Any:
        return row // self.height * self.across + column // self.width


def inside(padded: np.ndarray) -> np.ndarray:
    return padded[1:-1, 1:-1]


def raveled(array: np.ndarray | None) -> np.ndarray | None:
    """Ravel an array that a kernel can do without."""
    return None if array is None else array.ravel()
