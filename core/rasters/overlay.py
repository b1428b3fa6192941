"""An *overlay* is a raster on any grid and in any CRS, which is read at the cells of the job's grid.

Each sample takes the value of the overlay's cell that it falls in. Where the overlay is finer, a cell has several.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..engine.tiling import Tile, Tiling
from .grid import Grid
from .ground import reprojected, spatial_reference
from .reading import Values

# Places are reprojected on every so many rows and columns, and interpolated between. So no tile shows.
LATTICE_CELLS = 16
MOST_SAMPLES_ACROSS = 32  # In one cell.
BLOCK = 512  # The side of a block, in samples and at most in the overlay's cells.
SURVEYED_ACROSS = 65
NUDGE = 1e-6  # In cells: a sample on the border of two goes the same way however it rounds.


def _interpolated(lattice: np.ndarray, places: np.ndarray, first: int) -> np.ndarray:
    """Interpolate the rows of a lattice, which begins at its row ``first``, at some places that count in cells."""
    before, share = np.divmod(places / LATTICE_CELLS, 1)
    index = before.astype(np.int64) - first
    return lattice[index] + share[:, None] * (lattice[index + 1] - lattice[index])


class Overlay:
    """Positions on either grid are rows and columns that are whole at the corners of cells."""

    def __init__(self, reader: Values, grid: Grid) -> None:
        self.reader = reader
        self._grid = grid
        own = reader.grid
        self._columns_per_turn = own.ground.turn / own.cell_width if own.ground.turn else None
        self._middle_x = float(self._on_its_map(np.array([grid.rows / 2]), np.array([grid.columns / 2]))[0][0, 0])
        rows, columns = self._positions(grid.rows / 2 + np.arange(2), grid.columns / 2 + np.arange(2))
        sides = [np.hypot(np.diff(rows, axis=axis), np.diff(columns, axis=axis)).max() for axis in (0, 1)]
        its_cells = max(np.nan_to_num(max(sides)), 1)  # Across one cell of the grid.
        self.samples_across = min(math.ceil(its_cells - 0.01), MOST_SAMPLES_ACROSS)
        self._block_side = max(int(BLOCK / its_cells), 1)

    def _on_its_map(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find x and y for each pair of some rows and columns."""
        grid, own = self._grid, self.reader.grid
        x, y = np.meshgrid(*grid.centre(rows - 0.5, columns - 0.5))
        if grid.wkt and own.wkt and grid.wkt != own.wkt:
            points = np.column_stack([x.ravel(), y.ravel()])
            x, y = reprojected(points, spatial_reference(grid.wkt), spatial_reference(own.wkt)).T.reshape(2, *x.shape)
        return x, y

    def _positions(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the overlay's own row and column for each pair. Longitudes do not jump, so columns may be a turn off."""
        own = self.reader.grid
        x, y = self._on_its_map(rows, columns)
        if turn := own.ground.turn:
            x = x - turn * np.round((x - self._middle_x) / turn)
        return (own.north - y) / own.cell_height + NUDGE, (x - own.west) / own.cell_width + NUDGE

    def _values_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        own = self.reader.grid
        columns = columns % self._columns_per_turn if self._columns_per_turn else columns
        is_on_it = (rows >= 0) & (rows < own.rows) & (columns >= 0) & (columns < own.columns)
        values = np.full(rows.shape, np.nan)
        if is_on_it.any():
            rows, columns = rows[is_on_it].astype(np.int64), columns[is_on_it].astype(np.int64)
            top, left = int(rows.min()), int(columns.min())
            window = self.reader.window(top, left, int(rows.max()) + 1 - top, int(columns.max()) + 1 - left)
            values[is_on_it] = window[rows - top, columns - left]
        return values

    def samples(self, tile: Tile, is_wanted: np.ndarray) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
        """Yield each block of a tile that has a wanted cell, as its slices, with its samples. NaN is nodata."""
        first_row, first_column = tile.top // LATTICE_CELLS, tile.left // LATTICE_CELLS
        lattice = self._positions(
            LATTICE_CELLS * np.arange(first_row, (tile.top + tile.height) // LATTICE_CELLS + 2),
            LATTICE_CELLS * np.arange(first_column, (tile.left + tile.width) // LATTICE_CELLS + 2),
        )
        in_cell = (np.arange(self.samples_across) + 0.5) / self.samples_across
        blocks = Tiling.of(tile.height, tile.width, self._block_side, self._block_side)
        for _, top, left, height, width in map(blocks.tile, range(blocks.tile_count)):
            block = np.s_[top : top + height, left : left + width]
            if is_wanted[block].any():
                rows = np.add.outer(tile.top + top + np.arange(height), in_cell).ravel()
                columns = np.add.outer(tile.left + left + np.arange(width), in_cell).ravel()
                along_rows = (_interpolated(axis.T, columns, first_column).T for axis in lattice)
                yield block, self._values_at(*(_interpolated(axis, rows, first_row) for axis in along_rows))

    def windows_over_grid(self) -> Iterator[np.ndarray]:
        """Yield all its values that lie over the grid, and some beside it."""
        grid, own = self._grid, self.reader.grid
        rows, columns = self._positions(*(np.linspace(0, size, SURVEYED_ACROSS) for size in (grid.rows, grid.columns)))
        is_placed = np.isfinite(rows + columns)
        if not is_placed.any():
            return
        top, bottom = rows[is_placed].min(), rows[is_placed].max()
        left, right = columns[is_placed].min(), columns[is_placed].max()
        spans = [(left, right)]
        if turn := self._columns_per_turn:
            spans = [(left + shift, right + shift) for shift in turn * (np.array([0, -1]) - left // turn)]
        for span in spans:
            first_row, stop_row = _cells_between(top, bottom, own.rows)
            first_column, stop_column = _cells_between(*span, own.columns)
            for row in range(first_row, stop_row, 2 * BLOCK):
                for column in range(first_column, stop_column, 2 * BLOCK):
                    height, width = min(2 * BLOCK, stop_row - row), min(2 * BLOCK, stop_column - column)
                    yield self.reader.window(row, column, height, width)


def _cells_between(start: float, end: float, count: int) -> tuple[int, int]:
    """Return the first of some cells that lies between two positions, and the one after the last."""
    return max(math.floor(start), 0), min(math.ceil(end - 2 * NUDGE), count)
