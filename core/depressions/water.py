"""The water in one tile, given the level at which it stands over each pit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.codes import NODATA
from ..engine.jit import kernel
from ..engine.layouts import Lookup, Padded, PerItem, PerRow, Raveled
from ..engine.tiling import Tile
from ..rasters.grid import Grid
from .pit_basins import PaintedTile

DRY = -np.inf  # As a level.
NO_DEPTH = -1


def wet_cell_type(elevations: np.dtype) -> np.dtype:
    return np.dtype([("pond", np.int32), ("row", np.int32), ("elevation", elevations)])


class Water(NamedTuple):
    """The water over each pit in a tile's table."""

    square_metres: np.ndarray
    volume: np.ndarray  # In square metres times stored elevations.


@kernel
def _measure(index: Padded, elevations: Padded, levels: Lookup, row_areas: PerRow, water: Water) -> None:
    for row in range(1, row_areas.size + 1):
        for column in range(1, index.shape[1] - 1):
            pit = index[row, column]
            depth = levels[pit] - elevations[row, column]
            if depth > 0:
                water.square_metres[pit] += row_areas[row - 1]
                water.volume[pit] += row_areas[row - 1] * depth


def measure(grid: Grid, tile: Tile, painted: PaintedTile, levels: np.ndarray) -> Water:
    water = Water(np.zeros(levels.size), np.zeros(levels.size))
    _measure(painted.index, painted.elevations, levels, grid.cell_areas(tile.top, tile.height), water)
    return water


@kernel
def _list_wet(index: Padded, elevations: Padded, levels: Lookup, pits: Lookup, top: int, cells: PerItem) -> int:
    count = np.uint64(0)
    for row in range(1, index.shape[0] - 1):
        for column in range(1, index.shape[1] - 1):
            if levels[index[row, column]] > elevations[row, column]:
                cells[count].pond = pits[index[row, column]]
                cells[count].row = top + row - 1
                cells[count].elevation = elevations[row, column]
                count += np.uint64(1)
    return np.int64(count)


def wet_cells(tile: Tile, painted: PaintedTile, levels: np.ndarray, pits: np.ndarray) -> np.ndarray:
    """List the cells under water, each with its pit for a pond."""
    cells = np.empty(tile.height * tile.width, wet_cell_type(painted.elevations.dtype))
    count = _list_wet(painted.index, painted.elevations, levels, pits, tile.top, cells)
    return cells[:count]


@kernel
def _label_wet(index: Raveled, elevations: Raveled, levels: Lookup, labels: Lookup, out: Raveled) -> None:
    for i in range(out.size):
        out[i] = labels[index[i]] * (levels[index[i]] > elevations[i])


def labelled(painted: PaintedTile, levels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give each cell under water the label of its pit, and the others 0. The result is padded."""
    out = np.empty(painted.index.shape, np.uint32)
    _label_wet(painted.index.ravel(), painted.elevations.ravel(), levels, labels, out.ravel())
    return out


@kernel
def _find_depths(
    index: Raveled, elevations: Raveled, codes: Raveled, levels: Lookup, scale: float, out: Raveled
) -> None:
    for i in range(out.size):
        depth = (levels[index[i]] - elevations[i]) * scale
        depth = depth if depth > 0 else 0.0
        out[i] = NO_DEPTH if codes[i] == NODATA else depth


def depths(painted: PaintedTile, levels: np.ndarray, scale: float, dtype: np.dtype) -> np.ndarray:
    """Return the padded depths of the water, in the DEM's unit."""
    index, elevations, codes = painted
    out = np.empty(index.shape, dtype)
    _find_depths(index.ravel(), elevations.ravel(), codes.ravel(), levels, float(scale), out.ravel())
    return out
