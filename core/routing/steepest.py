"""D8: each cell points to the neighbour with the greatest drop divided by distance."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..common.codes import COAST, NODATA, OUTLET, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerRow, Row, Strip
from ..engine.neighbours import FIRST_WAY, centres, three_rows, window
from ..engine.tiling import Tile
from ..rasters.grid import Grid


@helper
def _point_row(above: Row, middle: Row, below: Row, nearness: Lookup, out: Row) -> None:
    factor = nearness[0], nearness[1], nearness[2], nearness[3], nearness[4], nearness[5], nearness[6], nearness[7]
    for i in range(out.size):
        centre, around = window(above, middle, below, i)
        height = np.float64(centre)
        best = 0.0
        code = UNDEFINED
        for towards in range(8):
            slope = (height - around[towards]) * factor[towards]
            steeper = slope > best  # False for NaN, so nodata takes no part.
            best = slope if steeper else best
            code = towards if steeper else code
        out[i] = code if height == height else NODATA


@kernel
def _point(heights: Padded, nearness: PerRow, codes: Padded) -> None:
    for row in range(nearness.shape[0]):
        _point_row(heights[row], heights[row + 1], heights[row + 2], nearness[row], codes[row + 1, 1:-1])


@lru_cache(maxsize=4)
def _nearness_in_squares(height: int) -> np.ndarray:
    return np.tile([1, math.sqrt(0.5)], (height, 4))  # Whatever their size, so that ties do not depend on it.


def _nearness(grid: Grid, tile: Tile) -> np.ndarray:
    """For each row and direction, a factor that goes with one over the distance, since dividing is slow.

    It is scaled by the cell's area: then sides in whole metres give whole factors, and equal slopes still tie.
    """
    if grid.has_square_cells:
        return _nearness_in_squares(tile.height)
    distances = grid.neighbour_distances(tile.top, tile.height).clip(1e-9)  # At a pole they are 0.
    return distances[:, :1] * distances[:, 2:3] / distances


def steepest_descent(grid: Grid, tile: Tile, heights: np.ndarray) -> np.ndarray:
    """Padded codes, from padded heights whose ring holds the neighbouring tiles' cells."""
    codes = np.full(tile.padded, NODATA, np.uint8)
    _point(heights, _nearness(grid, tile), codes)
    return codes


@kernel
def _mark_sea(above: Strip, middle: Strip, below: Strip, codes: Strip) -> None:
    for i in range(codes.size):
        is_sea, around = window(above, middle, below, i)
        seaward = np.int32(0)
        for towards in range(8):
            seaward = np.int32(seaward | around[towards] << towards)
        # The mouth of a burnt river may be no higher than the sea.
        code = FIRST_WAY[seaward] if codes[i] == UNDEFINED else codes[i]
        into_sea = seaward >> code & 1
        codes[i] = NODATA if is_sea else code + into_sea * (OUTLET + COAST)


def end_at_sea(sea: np.ndarray, codes: np.ndarray) -> None:
    """The sea becomes nodata only now, so that a river has run down into it and not along its shore."""
    _mark_sea(*three_rows(sea.view(np.uint8)), centres(codes))
