"""D8: each cell points to the neighbour with the greatest drop divided by distance."""

from __future__ import annotations

import math

import numpy as np

from ..common.codes import COAST, NODATA, OUTLET, UNDEFINED
from ..engine.jit import helper, kernel
from ..engine.layouts import Padded, PerRow, Row, Strip
from ..engine.neighbours import FIRST_WAY, centres, three_rows, window
from ..engine.tiling import Tile
from ..rasters.grid import Grid

Distances = tuple[float, ...]  # In metres, by direction.


@helper
def _slope(drop: float, towards: int, distance: Distances | None) -> float:
    """With no ``distance``, among square cells. They need no slow division, and their size decides no tie."""
    if distance is None:
        return drop * math.sqrt(0.5) if towards & 1 else drop
    return drop / distance[towards]


@helper
def _point_row(above: Row, middle: Row, below: Row, distance: Distances | None, out: Row) -> None:
    for i in range(out.size):
        centre, around = window(above, middle, below, i)
        height = np.float64(centre)
        best = 0.0
        code = UNDEFINED
        for towards in range(8):
            slope = _slope(height - around[towards], towards, distance)
            steeper = slope > best  # False for NaN, so nodata takes no part.
            best = slope if steeper else best
            code = towards if steeper else code
        out[i] = code if height == height else NODATA


@kernel
def _point_in_squares(heights: Padded, codes: Padded) -> None:
    for row in range(1, len(codes) - 1):
        _point_row(heights[row - 1], heights[row], heights[row + 1], None, codes[row, 1:-1])


@kernel
def _point(heights: Padded, distances: PerRow, codes: Padded) -> None:
    for row in range(1, len(codes) - 1):
        to = distances[row - 1]
        distance = to[0], to[1], to[2], to[3], to[4], to[5], to[6], to[7]  # A tuple stays in registers.
        _point_row(heights[row - 1], heights[row], heights[row + 1], distance, codes[row, 1:-1])


def steepest_descent(grid: Grid, tile: Tile, heights: np.ndarray) -> np.ndarray:
    """Padded codes, from padded heights whose ring holds the neighbouring tiles' cells."""
    codes = np.full(tile.padded, NODATA, np.uint8)
    if grid.has_square_cells:
        _point_in_squares(heights, codes)
    else:
        _point(heights, grid.neighbour_distances(tile.top, tile.height), codes)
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
