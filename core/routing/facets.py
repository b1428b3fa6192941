"""The steepest of the eight triangular facets round a cell (Tarboton 1997): its slope, and whom it leads to."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..engine.jit import helper, kernel
from ..engine.neighbours import window
from ..engine.tiling import Tile
from ..rasters.grid import Grid

# Anticlockwise from east: the straight and the diagonal neighbour of each facet.
STRAIGHT, DIAGONAL = (0, 2, 2, 4, 4, 6, 6, 0), (1, 1, 3, 3, 5, 5, 7, 7)
EAST, NORTH, SOUTH = range(3)
# A later facet must be steeper by more than rounding can make it.
TIE = 1 + 1e-12


@lru_cache(maxsize=8)
def cell_sides(grid: Grid, top: int, height: int) -> np.ndarray:
    """For each row, the metres to the next cell EAST, NORTH and SOUTH."""
    rows = np.arange(top, top + height)[:, None]
    return grid.distance(rows, 0, rows + np.array([0, -1, 1]), np.array([1, 0, 0])).clip(1e-9)


@helper
def _steeper(
    so_far: tuple[float, int],
    height: float,
    straight: float,
    diagonal: float,
    per_metre: tuple[float, float, float],
    facet: int,
) -> tuple[float, int]:
    """``so_far`` are a squared slope and its receivers as bits. NaN loses every comparison, so nodata takes no part."""
    along, across, aslant = (
        (height - straight) * per_metre[0],
        (straight - diagonal) * per_metre[1],
        (height - diagonal) * per_metre[2],
    )
    slope, receivers = along * along if along > 0 else 0.0, 1 << STRAIGHT[facet]
    by_diagonal = aslant * abs(aslant) > slope
    slope, receivers = aslant * aslant if by_diagonal else slope, 1 << DIAGONAL[facet] if by_diagonal else receivers
    between = (across > 0) & (across * per_metre[1] < along * per_metre[0])
    slope = along * along + across * across if between else slope
    receivers = 1 << STRAIGHT[facet] | 1 << DIAGONAL[facet] if between else receivers
    steeper = slope > so_far[0] * TIE
    return slope if steeper else so_far[0], receivers if steeper else so_far[1]


@kernel
def _find(
    heights: np.ndarray, sides: np.ndarray, factor: float, slopes: np.ndarray | None, receivers: np.ndarray | None
) -> None:
    for row in range(sides.shape[0]):
        east, north, south = 1 / sides[row, EAST], 1 / sides[row, NORTH], 1 / sides[row, SOUTH]
        upper, lower = (
            1 / math.hypot(sides[row, EAST], sides[row, NORTH]),
            1 / math.hypot(sides[row, EAST], sides[row, SOUTH]),
        )
        above, middle, below = heights[row], heights[row + 1], heights[row + 2]
        for i in range(middle.size - 2):
            centre, z = window(above, middle, below, i)
            here, best = np.float64(centre), (0.0, 0)
            best = _steeper(best, here, np.float64(z[0]), np.float64(z[1]), (east, north, upper), 0)
            best = _steeper(best, here, np.float64(z[2]), np.float64(z[1]), (north, east, upper), 1)
            best = _steeper(best, here, np.float64(z[2]), np.float64(z[3]), (north, east, upper), 2)
            best = _steeper(best, here, np.float64(z[4]), np.float64(z[3]), (east, north, upper), 3)
            best = _steeper(best, here, np.float64(z[4]), np.float64(z[5]), (east, south, lower), 4)
            best = _steeper(best, here, np.float64(z[6]), np.float64(z[5]), (south, east, lower), 5)
            best = _steeper(best, here, np.float64(z[6]), np.float64(z[7]), (south, east, lower), 6)
            best = _steeper(best, here, np.float64(z[0]), np.float64(z[7]), (east, south, lower), 7)
            if slopes is not None:
                slopes[row + 1, i + 1] = math.sqrt(best[0]) * factor
            if receivers is not None:
                receivers[row + 1, i + 1] = best[1]


def slopes_of(grid: Grid, tile: Tile, heights: np.ndarray, metres_per_unit: float) -> np.ndarray:
    """In m/m, and 0 where no neighbour is lower. ``heights`` have a halo; the result's ring is not set."""
    slopes = np.empty(tile.padded)
    _find(heights, cell_sides(grid, tile.top, tile.height), float(metres_per_unit), slopes, None)
    return slopes


def facet_receivers(grid: Grid, tile: Tile, heights: np.ndarray) -> np.ndarray:
    """A bit for each code."""
    receivers = np.zeros(tile.padded, np.uint8)
    _find(heights, cell_sides(grid, tile.top, tile.height), 1.0, None, receivers)
    return receivers
