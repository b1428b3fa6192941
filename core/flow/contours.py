"""The specific catchment area: the area that drains through a cell, for each metre of contour that the cell holds.

A square cell holds one side of contour, whichever way the water goes. A stretched one holds its width where water runs
north or south, its height where it runs east or west, and between those what the same stretch makes of a circle.
"""

from __future__ import annotations

import math

import numpy as np

from ..common.codes import CODE_BITS, COLUMN_STEP, FLAT, ROW_STEP, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, PerRow
from ..engine.tiling import Tile
from ..rasters.grid import Grid


@helper
def _rise_across(before: float, here: float, after: float) -> float:
    """For one cell's length. Beside nodata it goes by one side alone."""
    if before == before and after == after:
        return (np.float64(after) - before) / 2
    if after == after:
        return np.float64(after) - here
    return np.float64(here) - before if before == before else 0.0


@kernel
def _divide_by_contours(heights: Padded, marked: Padded, widths: PerRow, cell_heights: PerRow, areas: Padded) -> None:
    for row in range(1, widths.size + 1):
        width, height = widths[row - 1], cell_heights[row - 1]
        for column in range(1, areas.shape[1] - 1):
            here = heights[row, column]
            east = _rise_across(heights[row, column - 1], here, heights[row, column + 1]) / width
            south = _rise_across(heights[row - 1, column], here, heights[row + 1, column]) / height
            code = marked[row, column] & CODE_BITS
            if code < UNDEFINED and (marked[row, column] & FLAT or (east == 0 and south == 0)):
                east, south = COLUMN_STEP[code] * width, ROW_STEP[code] * height
            steepness = east**2 + south**2
            squared = ((height * east) ** 2 + (width * south) ** 2) / steepness if steepness > 0 else width * height
            areas[row, column] /= math.sqrt(squared)


def make_specific(grid: Grid, tile: Tile, heights: np.ndarray, marked: np.ndarray, square_metres: np.ndarray) -> None:
    """In place. All are padded, ``heights`` with a halo, and ``marked`` are the kept D8 codes."""
    cell_areas = grid.cell_areas(tile.top, tile.height)
    if grid.has_square_cells and grid.has_equal_cells:
        square_metres *= 1 / math.sqrt(cell_areas[0])
        return
    rows = np.arange(tile.top, tile.top + tile.height)
    cell_heights = grid.distance(rows - 0.5, 0, rows + 0.5, 0)
    _divide_by_contours(heights, marked, cell_areas / cell_heights, cell_heights, square_metres)
