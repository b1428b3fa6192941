"""The water in one tile, given the level at which it stands over each pit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..engine.jit import kernel
from ..engine.layouts import Lookup, Padded, PerItem, PerRow, Raveled
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from .watersheds import PaintedTile

DRY = -np.inf  # As a level.
NO_DEPTH = -1


def wet_cell_type(heights: np.dtype) -> np.dtype:
    return np.dtype([("pond", np.int32), ("row", np.int32), ("height", heights)])


class Water(NamedTuple):
    """An item for each pit in a tile's table."""

    square_metres: np.ndarray
    volume: np.ndarray  # In square metres times stored heights.


@kernel
def _measure(index: Padded, heights: Padded, levels: Lookup, row_areas: PerRow, water: Water) -> None:
    for row in range(1, row_areas.size + 1):
        for column in range(1, index.shape[1] - 1):
            pit = index[row, column]
            depth = levels[pit] - heights[row, column]
            if depth > 0:
                water.square_metres[pit] += row_areas[row - 1]
                water.volume[pit] += row_areas[row - 1] * depth


def measure(grid: Grid, tile: Tile, painted: PaintedTile, levels: np.ndarray) -> Water:
    water = Water(np.zeros(levels.size), np.zeros(levels.size))
    _measure(painted.index, painted.heights, levels, grid.cell_areas(tile.top, tile.height), water)
    return water


@kernel
def _list_wet(index: Padded, heights: Padded, levels: Lookup, pits: Lookup, top: int, cells: PerItem) -> int:
    count = np.uint64(0)
    for row in range(1, index.shape[0] - 1):
        for column in range(1, index.shape[1] - 1):
            if levels[index[row, column]] > heights[row, column]:
                cells[count].pond = pits[index[row, column]]
                cells[count].row = top + row - 1
                cells[count].height = heights[row, column]
                count += np.uint64(1)
    return np.int64(count)


def wet_cells(tile: Tile, painted: PaintedTile, levels: np.ndarray, pits: np.ndarray) -> np.ndarray:
    """Records, in which each cell's pond is its pit."""
    cells = np.empty(tile.height * tile.width, wet_cell_type(painted.heights.dtype))
    count = _list_wet(painted.index, painted.heights, levels, pits, tile.top, cells)
    return cells[:count]


@kernel
def _label_wet(index: Raveled, heights: Raveled, levels: Lookup, labels: Lookup, out: Raveled) -> None:
    for i in range(out.size):
        out[i] = labels[index[i]] * (levels[index[i]] > heights[i])


def labelled(painted: PaintedTile, levels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Padded, with the label of its pit for each cell under water, and 0 for the others."""
    out = np.empty(painted.index.shape, np.uint32)
    _label_wet(painted.index.ravel(), painted.heights.ravel(), levels, labels, out.ravel())
    return out


@kernel
def _find_depths(index: Raveled, heights: Raveled, codes: Raveled, levels: Lookup, scale: float, out: Raveled) -> None:
    for i in range(out.size):
        depth = (levels[index[i]] - heights[i]) * scale
        depth = depth if depth > 0 else 0.0
        out[i] = NO_DEPTH if codes[i] == NODATA else depth


def depths(painted: PaintedTile, levels: np.ndarray, scale: float, dtype: np.dtype) -> np.ndarray:
    """Padded, and in the DEM's unit."""
    index, heights, codes = painted
    out = np.empty(index.shape, dtype)
    _find_depths(index.ravel(), heights.ravel(), codes.ravel(), levels, float(scale), out.ravel())
    return out
