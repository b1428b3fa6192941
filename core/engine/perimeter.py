"""The cells through which tiles meet (Barnes 2017).

A tile's *rim* is its own outermost cells; its *ring* is the padding, which lies on the rims of its neighbours. Every
tile has the same number of *slots* for rim cells (top, bottom, left, right), so that a *node*, a slot of any tile, is
found by arithmetic alone. Corners and small tiles leave some slots unused.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .jit import helper, kernel
from .layouts import Cells, PerItem, PerNode
from .tiling import Tile, Tiling

NOWHERE = -1
UNUSED = 0  # The cell of an unused slot: a corner of the ring, which holds no data.


@helper
def slot_count(tiling: Tiling) -> int:
    return 2 * (tiling.height + tiling.width)


def per_node(tiling: Tiling, dtype: np.dtype | type, value: float = 0) -> np.ndarray:
    """Make an array with a row for each tile and a column for each slot."""
    shape = tiling.tile_count, slot_count(tiling)
    return np.full(shape, value, dtype) if value else np.zeros(shape, dtype)


@helper
def node_at(tiling: Tiling, row: int, column: int) -> int:
    """Return the node of a raster cell that lies on some rim, or NOWHERE off the raster."""
    if not (0 <= row < tiling.rows and 0 <= column < tiling.columns):
        return NOWHERE
    down, across = row // tiling.height, column // tiling.width
    inner_row = row - down * tiling.height
    inner_column = column - across * tiling.width
    if inner_row == 0:
        slot = inner_column
    elif inner_row == tiling.height - 1 or row == tiling.rows - 1:
        slot = tiling.width + inner_column
    elif inner_column == 0:
        slot = 2 * tiling.width + inner_row
    else:
        slot = 2 * tiling.width + tiling.height + inner_row
    return (down * tiling.across + across) * slot_count(tiling) + slot


@helper
def position_of(tiling: Tiling, number: int, slot: int) -> tuple[int, int]:
    """Return the raster row and column of a used slot of a tile."""
    top = number // tiling.across * tiling.height
    left = number % tiling.across * tiling.width
    if slot < tiling.width:
        return top, left + slot
    if slot < 2 * tiling.width:
        return min(top + tiling.height, tiling.rows) - 1, left + slot - tiling.width
    if slot < 2 * tiling.width + tiling.height:
        return top + slot - 2 * tiling.width, left
    return top + slot - 2 * tiling.width - tiling.height, min(left + tiling.width, tiling.columns) - 1


@helper
def _pitch(tiling: Tiling, across: int) -> int:
    return min(tiling.width, tiling.columns - across * tiling.width) + 2


@helper
def cell_at(tiling: Tiling, row: int, column: int) -> tuple[int, int]:
    """Return the number of the tile that holds a raster row and column, and their cell in it, padded and raveled."""
    down, inner_row = divmod(row, tiling.height)
    across, inner_column = divmod(column, tiling.width)
    return down * tiling.across + across, (inner_row + 1) * _pitch(tiling, across) + inner_column + 1


@helper
def place_of(tiling: Tiling, number: int, cell: int) -> tuple[int, int]:
    """Do the reverse of ``cell_at``. For a cell of the ring, that row and column lie in another tile."""
    down, across = divmod(number, tiling.across)
    padded_row, padded_column = divmod(cell, _pitch(tiling, across))
    return down * tiling.height + padded_row - 1, across * tiling.width + padded_column - 1


def rim_cells(tiling: Tiling, tile: Tile) -> np.ndarray:
    """Return the padded cell of each slot."""
    return _rim_cells(tiling.height, tiling.width, tile.height, tile.width)


@lru_cache(maxsize=16)
def _rim_cells(full_height: int, full_width: int, height: int, width: int) -> np.ndarray:
    cells = np.full(2 * (full_height + full_width), UNUSED, np.int64)
    top, bottom, left, right = np.split(cells, [full_width, 2 * full_width, 2 * full_width + full_height])
    pitch = width + 2
    top[:width] = pitch + np.arange(1, width + 1)
    left[1 : height - 1] = np.arange(2, height) * pitch + 1
    if height > 1:
        bottom[:width] = top[:width] + (height - 1) * pitch
    if width > 1:
        right[1 : height - 1] = left[1 : height - 1] + width - 1
    return cells


@lru_cache(maxsize=16)
def ring_cells(height: int, width: int) -> np.ndarray:
    pitch = width + 2
    top = np.arange(pitch, dtype=np.int64)
    left = np.arange(1, height + 1, dtype=np.int64) * pitch
    return np.concatenate([top, top + (height + 1) * pitch, left, left + pitch - 1])


def set_ring(padded: np.ndarray, value: float) -> None:
    padded.ravel()[ring_cells(padded.shape[0] - 2, padded.shape[1] - 2)] = value


@kernel
def _gather(tiling: Tiling, tile: Tile, cells: Cells, values: PerNode, off_raster: float, out: PerItem) -> None:
    for i in range(cells.size):
        row = cells[i] // (tile.width + 2)
        node = node_at(tiling, tile.top + row - 1, tile.left + cells[i] - row * (tile.width + 2) - 1)
        out[i] = off_raster if node == NOWHERE else values[node]


def ring_values(tiling: Tiling, tile: Tile, values: np.ndarray, off_raster: float) -> np.ndarray:
    """Look up what a per-node array holds for each of a tile's ring cells."""
    cells = ring_cells(tile.height, tile.width)
    found = np.empty(cells.size, values.dtype)
    _gather(tiling, tile, cells, values.ravel(), values.dtype.type(off_raster), found)
    return found
