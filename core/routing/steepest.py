"""D8: each cell points to the neighbour with the greatest drop divided by distance."""

from __future__ import annotations

import math

import numpy as np

from ..common.codes import COAST, NODATA, OUTLET, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Lookup, Padded, PerRow, Row, Strip
from ..engine.neighbours import FIRST_WAY, centres, three_rows, window
from ..engine.tiling import Tile
from ..rasters.grid import Grid


@helper
def _point_row(above: Row, middle: Row, below: Row, distance: Lookup, out: Row) -> None:
    away = distance[0], distance[1], distance[2], distance[3], distance[4], distance[5], distance[6], distance[7]
    for i in range(out.size):
        centre, around = window(above, middle, below, i)
        height = np.float64(centre)
        best = 0.0
        code = UNDEFINED
        for towards in range(8):
            slope = (height - around[towards]) / away[towards]
            steeper = slope > best  # False for NaN, so nodata takes no part.
            best = slope if steeper else best
            code = towards if steeper else code
        out[i] = code if height == height else NODATA


@kernel
def _point(heights: Padded, distances: PerRow, codes: Padded) -> None:
    for row in range(distances.shape[0]):
        _point_row(heights[row], heights[row + 1], heights[row + 2], distances[row], codes[row + 1, 1:-1])


def steepest_descent(grid: Grid, tile: Tile, heights: np.ndarray) -> np.ndarray:
    """Padded codes, from padded heights whose ring holds the neighbouring tiles' cells."""
    codes = np.full(tile.padded, NODATA, np.uint8)
    if grid.has_square_cells:
        distances = np.tile([1, math.sqrt(2)], (tile.height, 4))  # Exactly, so that ties do not depend on their size.
    else:
        distances = grid.neighbour_distances(tile.top, tile.height)
    _point(heights, distances, codes)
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
