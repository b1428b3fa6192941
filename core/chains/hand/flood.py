"""The flood after all the drainage has risen by the same height."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine.jit import kernel
from ...engine.layouts import Padded, PerRow, Unpadded
from ...engine.tiling import Tile
from ...rasters.grid import Grid


class Flood(NamedTuple):
    depths: np.ndarray  # Unpadded, and NaN where the land stays dry.
    square_metres: float


@kernel
def _subtract_from(rise: float, heights: Padded, depths: Unpadded, wet_cells: PerRow) -> None:
    for row in range(depths.shape[0]):
        above = heights[row + 1, 1:]
        count = 0
        for column in range(depths.shape[1]):
            depth = rise - above[column]
            depths[row, column] = depth if depth > 0 else np.nan
            count += depth > 0
        wet_cells[row] = count


def flood_of(grid: Grid, tile: Tile, above_drainage: np.ndarray, rise: float) -> Flood:
    depths = np.empty((tile.height, tile.width), np.float32)
    wet_cells = np.empty(tile.height)
    # In Float32, as the heights are stored, so that land exactly at the rise stays dry.
    _subtract_from(np.float32(rise), above_drainage, depths, wet_cells)
    return Flood(depths, float(wet_cells @ grid.cell_areas(tile.top, tile.height)))
